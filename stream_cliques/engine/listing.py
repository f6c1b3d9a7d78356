"""The listing of cliques: a search as runs close, and on request one as groups form."""

from collections import deque
from itertools import takewhile

from stream_cliques.engine.contract import NEVER, Found, Parameters, Reporting, Stall
from stream_cliques.engine.crowds import Crowds
from stream_cliques.engine.graph import Graph
from stream_cliques.engine.results import ResultBuffers, Stalled
from stream_cliques.engine.search import Enumeration
from stream_cliques.engine.tight import Tightener
from stream_cliques.engine.windows import Pair, Windows


class Listing:
    """It takes runs as a `RunConsumer` does, but its state is a part of the snapshot itself."""

    def __init__(self, parameters: Parameters, windows: Windows, tightener: Tightener | None) -> None:
        self._parameters, self._tightener = parameters, tightener
        self._formed_delay = parameters.formed_delay
        self._is_wanted = parameters.report != Reporting.NOTHING or parameters.report_formed
        self._graph = Graph()
        self._unannounced: deque[tuple[int, Pair]] = deque()
        self.cliques = ResultBuffers(parameters, parameters.report == Reporting.CLIQUES, tightener)
        self.formed = ResultBuffers(parameters, keep=True)
        self.overflows: list[tuple[int, list[int]]] = []
        self.crowds = Crowds(windows)
        self.allowance = NEVER
        self.stall: Stall | None = None
        self.is_cancelled = False

    def opened(self, pair: Pair, unannounced_since: int = -NEVER) -> None:
        if self._tightener:
            self._tightener.opened(pair)
        if self._is_wanted:
            self._graph.link(pair.u, pair.v, pair.since)
            self.crowds.opened(pair)
        if self._parameters.report_formed and pair.since >= unannounced_since:
            self._unannounced.append((pair.since, pair))

    def closed(self, pairs: list[Pair], end: int) -> None:
        try:
            if self._parameters.report != Reporting.NOTHING:
                # In a log shorter than delta, clipped runs open after they end.
                newest_present = max(end, self._parameters.earliest_since)
                self._search(pairs, min(end - self._parameters.min_held, newest_present), end, self.cliques)
        finally:
            if self._tightener and not self.stall:
                self._tightener.closed(pairs, end)
            if self._is_wanted and not self.stall:
                self.crowds.closed(pairs)
                for pair in pairs:
                    self._graph.unlink(pair.u, pair.v)

    @property
    def unannounced_since(self) -> int:
        return self._unannounced[0][0] if self._unannounced else NEVER

    def due(self) -> int:
        return min(NEVER, self._unannounced[0][0] + self._formed_delay) if self._unannounced else NEVER

    def act(self, instant: int) -> None:
        since = self.unannounced_since
        due = list(takewhile(lambda opening: opening[0] == since, self._unannounced))
        try:
            self._search([pair for _, pair in due if pair.since == since], since, instant, self.formed)
        finally:
            for _ in () if self.stall else due:
                self._unannounced.popleft()

    def announce_the_rest(self, time: int) -> None:
        """Something is left only by a log shorter than delta, whose runs count as opening after its end."""
        if self._unannounced and time - self.unannounced_since >= self._parameters.min_held:
            self.act(time)
        if not self.stall:
            self._unannounced.clear()

    def _search(self, pairs: list[Pair], youngest: int, end: int, results: ResultBuffers) -> None:
        """All of an instant's results and overflows, or else a stall and no change."""
        count, undo, pairs = results.count, results.undoing(), self.crowds.awake(pairs)
        try:
            if pairs and not self._collect(pairs, youngest, end, results):
                self._overflow(pairs, youngest, end, results)
            self.allowance -= results.count - count
        except Stalled:
            undo()
            self.stall = Stall(results is self.cliques, end)

    def _overflow(self, pairs: list[Pair], youngest: int, end: int, results: ResultBuffers) -> None:
        if not self._parameters.rests_crowds:
            self.overflows.append((end, []))
            return
        parts = self.crowds.by_part(pairs)
        crowds = [
            part for part in parts if len(parts) == 1 or not self._collect(part, youngest, end, results)
        ]
        self.overflows += [(end, self.crowds.rest(part[0])) for part in crowds]

    def _collect(self, pairs: list[Pair], youngest: int, end: int, results: ResultBuffers) -> bool:
        edges = [(pair.since, pair.u, pair.v) for pair in pairs]

        def report(members: tuple[int, ...], since: int) -> None:
            if self.is_cancelled:
                raise KeyboardInterrupt
            results.add(members, since)

        def search() -> None:
            Enumeration(self._graph, youngest, self._parameters.min_size, report).run(edges)

        return results.collect(end, search, self.allowance)

    def groups(self, pairs: list[Pair], now: int, most: int) -> Found | None:
        """The maximal cliques of some runs, whenever each opened. None if there are too many."""
        graph, results = Graph(), ResultBuffers(self._parameters, keep=True)
        since = {(u, v): pair.since for pair in pairs for u, v in ((pair.u, pair.v), (pair.v, pair.u))}
        for pair in pairs:
            graph.link(pair.u, pair.v, 0)

        def report(members: tuple[int, ...], _level: int) -> None:
            results.add(members, max(since[u, v] for u in members for v in members if u < v))

        def search() -> None:
            Enumeration(graph, 0, self._parameters.min_size, report).run((0, p.u, p.v) for p in pairs)

        try:
            return results.take() if results.collect(now, search, most) else None
        except Stalled:
            return None
