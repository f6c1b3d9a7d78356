"""Lists a site's cliques a slice at a time, so that alerts and signals never wait behind a crowd.

The lister's stream may fall behind the site's. A search that is too long for one slice is done by a twin
engine, on a thread if the driver supplies one, and its results are handed on in pages. Until the last page
the stream itself stays just before that search, so a checkpoint needs only the number of results that have
been handed on.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from stream_cliques.engine import ordering_for
from stream_cliques.engine.contract import Found, Stall
from stream_cliques.model.arrays import to_arrow, to_numpy
from stream_cliques.search.driver import OutOfAllowance
from stream_cliques.search.findings import Results
from stream_cliques.stream.stream import Stream

SLICE_CLIQUES = 50_000  # a few tenths of a second of making, writing and storing events
PAGE_CLIQUES = 10_000
MOST_LAG = 300_000  # contacts; each checkpoint holds them, so past this the watch stops reading for a while

Beside: TypeAlias = Callable[[Callable[[], None]], None]  # runs a function, and need not wait for it


class _LongSearch:
    def __init__(self, stream: Stream, stall: Stall, beside: Beside | None) -> None:
        self.stall, self.twin = stall, stream.driver.twin().resume(stream.driver.state())
        self._labelling = stream.labelling
        self._error: BaseException | None = None
        self._is_cancelled = self.is_done = False
        self._run() if beside is None else beside(self._run)

    def _run(self) -> None:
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
    def __init__(self, stream: Stream, beside: Beside | None, saved: list[Any] | None = None) -> None:
        self.stream, self._beside = stream, beside
        self.is_behind = self._was_behind = bool(saved) or stream.is_closed or bool(stream.queue)
        self._lag = 0
        self._search: _LongSearch | None = None
        self._stall: Stall | None = Stall(*saved[0]) if saved else None
        self._handed_on: int = saved[1] if saved else 0
        stream.driver.allow(0 if saved else SLICE_CLIQUES)  # 0 leads straight back to the long search

    def state(self) -> list[Any] | None:
        return [self._stall, self._handed_on] if self._handed_on else None

    @property
    def is_searching(self) -> bool:
        """Whether `take` has nothing until a search beside the caller is done."""
        return self._search is not None and not self._search.is_done

    @property
    def wants_input(self) -> bool:
        return not self.is_behind or (self._lag <= MOST_LAG and not self.stream.is_closed)

    def keep_up(self) -> None:
        """Work within what is left of this slice."""
        if not self.is_behind:
            self._work()

    def _work(self) -> None:
        with suppress(OutOfAllowance):
            self.stream.work()
        stall = self.stream.driver.stall
        self.is_behind = stall is not None
        if stall != self._stall:
            self._stall, self._handed_on = stall, 0
        elif stall is not None:  # a whole slice was not enough for it
            self._search = _LongSearch(self.stream, stall, self._beside)

    def take(self) -> Results:
        """The results of this slice. The next one begins."""
        self._lag = self.stream.counts.waiting if self.is_behind else 0
        if self._search is not None:
            return Results() if self.is_searching else self._next_page(self._search)
        if self._was_behind:
            self._work()
        self._was_behind = self.is_behind
        self.stream.driver.allow(SLICE_CLIQUES)
        return self.stream.take_results()

    def _next_page(self, search: _LongSearch) -> Results:
        results, is_last = search.page(self._handed_on)
        self._handed_on += PAGE_CLIQUES
        if is_last:
            self.stream.driver.allow(SLICE_CLIQUES)
            self.stream.driver.resume(search.twin.state())
            self._search, self._stall, self._handed_on = None, None, 0
        return results

    def search_here(self) -> None:
        """From now on, with no thread."""
        self._beside = None
        if self.is_searching:
            self.cancel()
            self._search = None
            self.stream.driver.allow(0)

    def cancel(self) -> None:
        if self._search is not None:
            self._search.cancel()
