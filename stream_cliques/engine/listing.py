"""The listing of cliques: a search as runs close, and on request one as groups form."""

from collections import deque

from stream_cliques.engine.contract import NEVER, Found, Parameters, Report
from stream_cliques.engine.graph import Graph
from stream_cliques.engine.results import Results
from stream_cliques.engine.search import Search
from stream_cliques.engine.windows import Pair


class Listing:
    """It takes runs as a `RunConsumer` does, but its state is a part of the snapshot itself."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._formed_delay = parameters.formed_delay
        self._is_wanted = parameters.report != Report.NOTHING or parameters.report_formed
        self._graph = Graph()
        self._unannounced: deque[tuple[int, Pair]] = deque()
        self.cliques = Results(parameters, keep=parameters.report == Report.CLIQUES)
        self.formed = Results(parameters, keep=True)
        self.overflows: list[int] = []
        self.is_cancelled = False

    def opened(self, pair: Pair, unannounced_since: int = -NEVER) -> None:
        if self._is_wanted:
            self._graph.link(pair.u, pair.v, pair.since)
        if self._parameters.report_formed and pair.since >= unannounced_since:
            self._unannounced.append((pair.since, pair))

    def closed(self, pairs: list[Pair], end: int) -> None:
        try:
            if self._parameters.report != Report.NOTHING:
                # In a log shorter than delta, clipped runs open after they end.
                newest_present = max(end, self._parameters.earliest_since)
                self._search(pairs, min(end - self._parameters.min_held, newest_present), end, self.cliques)
        finally:
            for pair in pairs if self._is_wanted else ():
                self._graph.unlink(pair.u, pair.v)

    @property
    def unannounced_since(self) -> int:
        return self._unannounced[0][0] if self._unannounced else NEVER

    def due(self) -> int:
        return min(NEVER, self._unannounced[0][0] + self._formed_delay) if self._unannounced else NEVER

    def act(self, instant: int) -> None:
        since, opened = self.unannounced_since, []
        while self.unannounced_since == since:
            _, pair = self._unannounced.popleft()
            if pair.since == since:
                opened.append(pair)
        self._search(opened, since, instant, self.formed)

    def announce_the_rest(self, time: int) -> None:
        """Something is left only by a log shorter than delta, whose runs count as opening after its end."""
        if self._unannounced and time - self.unannounced_since >= self._parameters.min_held:
            self.act(time)
        self._unannounced.clear()

    def _search(self, pairs: list[Pair], youngest: int, end: int, results: Results) -> None:
        edges = [(pair.since, pair.u, pair.v) for pair in pairs]

        def report(members: tuple[int, ...], since: int) -> None:
            if self.is_cancelled:
                raise KeyboardInterrupt
            results.add(members, since)

        def search() -> None:
            Search(self._graph, youngest, self._parameters.min_size, report).run(edges)

        if edges and not results.collect(end, search):
            self.overflows.append(end)

    def groups(self, pairs: list[Pair], now: int) -> Found | None:
        """The maximal cliques of some runs, whenever each opened. None if there are too many."""
        graph, results = Graph(), Results(self._parameters, keep=True)
        since = {(u, v): pair.since for pair in pairs for u, v in ((pair.u, pair.v), (pair.v, pair.u))}
        for pair in pairs:
            graph.link(pair.u, pair.v, 0)

        def report(members: tuple[int, ...], _level: int) -> None:
            results.add(members, max(since[u, v] for u in members for v in members if u < v))

        def search() -> None:
            Search(graph, 0, self._parameters.min_size, report).run((0, p.u, p.v) for p in pairs)

        return results.take() if results.collect(now, search) else None
