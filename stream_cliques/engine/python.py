"""The engine to read: it orders the events of the windows and starts the searches.

For one instant x the order is: groups that have held until x are reported, contacts that count until x
expire, and one step later the runs that ended at x are searched and leave the graph.
"""

from array import array
from collections import deque

from stream_cliques.engine.contract import NEVER, Column, Found, Parameters, Report, Snapshot, Tally, values
from stream_cliques.engine.graph import Graph
from stream_cliques.engine.results import Results
from stream_cliques.engine.search import Search
from stream_cliques.engine.windows import Pair, Windows


class PythonEngine:
    """Implements `contract.Engine`."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._formed_delay = parameters.formed_delay
        self._windows = Windows(parameters)
        self._graph = Graph()
        self._cliques = Results(parameters, keep=parameters.report == Report.CLIQUES)
        self._formed = Results(parameters, keep=True)
        self._unannounced: deque[tuple[int, Pair]] = deque()
        self._overflows: list[int] = []
        self._now = -NEVER
        self._self_contacts = 0
        self._cancelled = False

    def add(self, u: int, v: int, /) -> None:
        if u == v:
            self._self_contacts += 1
        elif (opened := self._windows.add(u, v, self._now)) is not None:
            self._graph.link(u, v, opened.since)
            if self._parameters.report_formed:
                self._unannounced.append((opened.since, opened))

    def advance(self, time: int, ceiling: int) -> bool:
        windows = self._windows
        while not self._must_pause():
            expiry = windows.next_expiry()
            held_until = self._unannounced[0][0] + self._formed_delay if self._unannounced else NEVER
            if windows.ended and windows.ended_at + self._parameters.step < time:
                self._close_ended_runs()
            elif held_until < time and held_until <= min(expiry, ceiling):
                self._announce(held_until)
            elif expiry < time and expiry < ceiling:
                windows.expire()
            else:
                self._now = time
                return True
        return False

    def feed(self, us: Column, vs: Column, times: Column, position: int) -> int:
        us, vs, times = memoryview(us), memoryview(vs), memoryview(times)
        for place in range(position, len(times)):
            if times[place] != self._now and not self.advance(times[place], NEVER):
                return place
            self.add(us[place], vs[place])
        return len(times)

    def finish(self, time: int) -> bool:
        if not self.advance(NEVER, time):
            return False
        # Left only by a log shorter than delta, whose runs all count as opening after its end.
        if self._unannounced and time - self._unannounced[0][0] >= self._parameters.min_held:
            self._announce(time)
        self._unannounced.clear()
        self._windows.end_all(time)
        self._close_ended_runs()
        return True

    def _must_pause(self) -> bool:
        held = len(self._cliques.found.members) + len(self._formed.found.members)
        return bool(self._overflows) or held >= self._parameters.pause_at_members

    def _close_ended_runs(self) -> None:
        closing, end = self._windows.closing(), self._windows.ended_at
        try:
            youngest = end - self._parameters.min_held
            # In a log shorter than delta, clipped runs open after they end.
            newest_present = max(end, self._parameters.earliest_since)
            self._search(closing, min(youngest, newest_present), end, self._cliques)
        finally:
            for pair in closing:
                self._graph.unlink(pair.u, pair.v)
            self._windows.close(closing)

    def _announce(self, held_until: int) -> None:
        since = self._unannounced[0][0]
        opened = []
        while self._unannounced and self._unannounced[0][0] == since:
            _, pair = self._unannounced.popleft()
            if pair.since == since:
                opened.append(pair)
        self._search(opened, since, held_until, self._formed)

    def _search(self, pairs: list[Pair], youngest: int, end: int, results: Results) -> None:
        if not pairs or self._parameters.report == Report.NOTHING:
            return
        edges = [(pair.since, pair.u, pair.v) for pair in pairs]

        def report(members: tuple[int, ...], since: int) -> None:
            if self._cancelled:
                raise KeyboardInterrupt
            results.add(members, since)

        def search() -> None:
            Search(self._graph, youngest, self._parameters.min_size, report).run(edges)

        if not results.collect(end, search):
            self._overflows.append(end)

    def has_results(self) -> bool:
        return bool(self._cliques.found.starts or self._formed.found.starts or self._overflows)

    def take_cliques(self) -> Found:
        return self._cliques.take()

    def take_formed(self) -> Found:
        return self._formed.take()

    def take_overflows(self) -> list[int]:
        overflows, self._overflows = self._overflows, []
        return overflows

    def tally(self) -> Tally:
        windows, cliques = self._windows, self._cliques
        counts = windows.used, windows.repeats, self._self_contacts
        return Tally(*counts, cliques.count, cliques.max_size, cliques.max_duration)

    def window_size(self) -> int:
        return self._windows.size

    def nodes(self) -> Column:
        return array("I", [node for key in self._windows.pairs for node in key])

    def snapshot(self) -> Snapshot:
        contacts, runs = list(self._windows.contacts()), self._windows.runs()
        return Snapshot(
            array("I", [pair.u for pair, _ in contacts]),
            array("I", [pair.v for pair, _ in contacts]),
            array("q", [time for _, time in contacts]),
            array("I", [pair.u for pair in runs]),
            array("I", [pair.v for pair in runs]),
            array("q", [pair.since for pair in runs]),
            self._windows.ended_at if self._windows.closing() else 0,
            self._unannounced[0][0] if self._unannounced else NEVER,
        )

    def restore(self, snapshot: Snapshot) -> None:
        windows = self._windows
        for u, v, time in zip(*map(values, snapshot[:3], "IIq"), strict=True):
            windows.enqueue(windows.pair(u, v), time)
        windows.ended_at = snapshot.ended_at
        runs = zip(*map(values, snapshot[3:6], "IIq"), strict=True)
        for u, v, since in sorted(runs, key=lambda run: run[2]):
            pair = windows.pair(u, v)
            pair.since = since
            self._graph.link(u, v, since)
            if pair.count < self._parameters.gamma:
                windows.ended.append(pair)
            if self._parameters.report_formed and since >= snapshot.unannounced_since:
                self._unannounced.append((since, pair))

    def cancel(self) -> None:
        self._cancelled = True
