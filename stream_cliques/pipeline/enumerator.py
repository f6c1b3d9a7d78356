"""The clique enumerator, which lists a site's cliques a slice at a time.

A crowd can have millions of cliques, and alerts and signals must not wait for them. So this search may fall
behind the site, with the contacts in a queue. One instant's search that is too long for a slice is done by a
twin engine, which the driver may run on a thread, and its results are handed on in pages. Until the last page
the search itself stays just before that instant, so a checkpoint needs only the number of results handed on.
"""

from collections import deque
from typing import Any

import numpy as np

from stream_cliques.engine import ordering_for
from stream_cliques.engine.contract import Found, Stall
from stream_cliques.model.arrays import to_arrow, to_numpy
from stream_cliques.search.driver import OutOfAllowance, Piece
from stream_cliques.search.findings import Results
from stream_cliques.search.search import Search

SLICE_CLIQUES = 50_000  # a few tenths of a second of making, writing and storing events
PAGE_CLIQUES = 10_000
MOST_LAG = 300_000  # contacts; each checkpoint holds them, so past this the watch stops reading for a while


class LongSearch:
    def __init__(self, search: Search, stall: Stall) -> None:
        self.stall, self.twin = stall, search.driver.twin().resume(search.driver.state())
        self._labelling = search.labelling
        self._error: BaseException | None = None
        self._is_cancelled = self.is_done = False

    def run(self) -> None:
        try:
            engine = self.twin.engine
            engine.search(*self.stall)
            self._overflows = self._labelling.overflows(engine.take_overflows())
            self._put_in_order(
                Found(*(engine.take_cliques() if self.stall.is_closing else engine.take_formed()))
            )
        except BaseException as error:
            self._error = error
        self.is_done = True

    def _put_in_order(self, found: Found) -> None:
        """By the labels, so that the pages are the same after a restart, which numbers nodes afresh."""
        starts, ends, sizes, members, lasts = map(np.frombuffer, found, "qqIIq")
        coded = to_arrow(members).dictionary_encode()
        del found, members
        labels = list(map(self._labelling.names.__getitem__, coded.dictionary.to_pylist()))
        rank = np.argsort(sorted(range(len(labels)), key=labels.__getitem__)).astype(np.uint32)
        self._found = Found(starts.copy(), ends, sizes.copy(), rank[to_numpy(coded.indices)], lasts.copy())
        del coded
        ordering_for(self._labelling.engine)(self._found, self._check)
        self._labelling = self._labelling._replace(names=dict(enumerate(sorted(labels))))
        self._offsets = np.concatenate([[0], np.cumsum(self._found.sizes, dtype=np.int64)])

    def _check(self) -> None:
        if self._is_cancelled:
            raise KeyboardInterrupt

    def page(self, first: int) -> tuple[Results, bool]:
        """Once it is done: the results from a place on, and whether they are the last."""
        if self._error is not None:
            raise self._error
        count = len(self._found.sizes)
        first, stop = min(first, count), min(first + PAGE_CLIQUES, count)
        members = self._found.members[self._offsets[first] : self._offsets[stop]]
        page = Found._make(
            [*(column[first:stop] for column in self._found[:3]), members, self._found.lasts[first:stop]]
        )
        results = Results(overflows=[] if first else self._overflows)
        if self.stall.is_closing:
            results.cliques += self._labelling.cliques(page)
        else:
            results.formed += self._labelling.groups(page)
        return results, stop == count

    def cancel(self) -> None:
        self._is_cancelled = True
        self.twin.cancel()


class CliqueEnumerator:
    def __init__(self, search: Search) -> None:
        self.search = search
        self.queue: deque[Piece] = deque()
        self._watermark: int | None = None
        self._is_closed = False
        self.is_behind = self._was_behind = False
        self._lag = 0
        self._stall: Stall | None = None  # the search at which the last slice ended
        self._long_search: LongSearch | None = None
        self._is_long_search_new = False
        self._handed_on = 0  # of its results
        search.driver.allow(SLICE_CLIQUES)

    def advance(self, watermark: int) -> None:
        self._watermark = watermark
        self._keep_up()

    def finish(self) -> None:
        self._is_closed = True
        self._keep_up()

    def _keep_up(self) -> None:
        """Work within what is left of this slice."""
        if not self.is_behind:
            self._work()

    def _work(self) -> None:
        try:
            while self.queue:
                self._feed(self.queue.popleft())
            if self._is_closed:
                self.search.finish()
            elif self._watermark is not None:
                self.search.advance(self._watermark)
        except OutOfAllowance:
            stall = self.search.driver.stall
        else:
            stall = None
        self.is_behind = stall is not None
        if stall != self._stall:
            self._stall, self._handed_on = stall, 0
        elif stall is not None:  # a whole slice was not enough for it
            self._long_search, self._is_long_search_new = LongSearch(self.search, stall), True

    def _feed(self, piece: Piece) -> None:
        try:
            self.search.feed(piece)
        finally:
            if (position := self.search.driver.position) < len(piece):
                self.queue.appendleft(piece[position:])

    @property
    def waiting(self) -> int:
        return sum(map(len, self.queue))

    @property
    def wants_input(self) -> bool:
        return not self.is_behind or (self._lag <= MOST_LAG and not self._is_closed)

    @property
    def is_searching(self) -> bool:
        """Whether `take` has nothing until a long search is done."""
        return self._long_search is not None and not self._long_search.is_done

    def take_long_search(self) -> LongSearch | None:
        """One that somebody must now run."""
        is_new, self._is_long_search_new = self._is_long_search_new, False
        return self._long_search if is_new else None

    def take(self) -> Results:
        """The results of this slice. The next one begins."""
        self._lag = self.waiting if self.is_behind else 0
        if self._long_search is not None:
            return Results() if self.is_searching else self._next_page(self._long_search)
        if self._was_behind:
            self._work()
        self._was_behind = self.is_behind
        self.search.driver.allow(SLICE_CLIQUES)
        return self.search.take_results()

    def _next_page(self, long_search: LongSearch) -> Results:
        results, is_last = long_search.page(self._handed_on)
        self._handed_on += PAGE_CLIQUES
        if is_last:
            self.search.driver.allow(SLICE_CLIQUES)
            self.search.driver.resume(long_search.twin.state())
            self._long_search, self._stall, self._handed_on = None, None, 0
        return results

    def cancel(self) -> None:
        """End a long search that is running. The next slice leads straight back to it."""
        if self._long_search is not None and self.is_searching:
            self._long_search.cancel()
            self._long_search = None
            self.search.driver.allow(0)

    def state(self) -> dict[str, Any] | None:
        if self._stall is None or not self._handed_on:
            return None
        return self._stall._asdict() | {"handed_on": self._handed_on}

    def restore(self, state: dict[str, Any] | None, watermark: int | None, *, is_closed: bool) -> None:
        """Call it once the search and the queue are filled."""
        self._watermark, self._is_closed = watermark, is_closed
        self.is_behind = self._was_behind = state is not None or is_closed or bool(self.queue)
        if state is not None:
            self._stall, self._handed_on = Stall(state["is_closing"], state["instant"]), state["handed_on"]
            self.search.driver.allow(0)
        self._keep_up()
