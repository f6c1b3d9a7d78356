"""When one node has enough partners, each in a run whose contacts span long enough. No clique is listed.

Such a run is *ripe* until it closes. A run's contacts begin with the oldest in the window at its opening.
"""

from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count

from stream_cliques.engine.consumer import RunConsumer
from stream_cliques.engine.contract import NEVER, Change, Parameters, RuleParameters, Tuples
from stream_cliques.engine.headcount import Headcount, Marks
from stream_cliques.engine.spans import Spans
from stream_cliques.engine.windows import Pair, Windows


@dataclass
class _Centre:
    headcount: Headcount
    ripe: dict[int, int] = field(default_factory=dict)  # each partner's first contact
    is_firing: bool = False


class AroundRule(RunConsumer):
    def __init__(
        self, parameters: Parameters, rule: RuleParameters, windows: Windows, changes: Tuples
    ) -> None:
        self._parameters, self._rule, self._windows, self._changes = parameters, rule, windows, changes
        self._spans = windows if isinstance(windows, Spans) else None
        self._marks = Marks(rule)
        self._centres: dict[int, _Centre] = {}  # those with a ripe run
        self._opened: list[Pair] = []
        self._opened_at = self._looked_at = -NEVER
        self._unripe: dict[Pair, int] = {}  # each run's first contact
        self._timers: list[tuple[int, int, Pair]] = []  # a contact that lasts ripens with no further row
        self._serials = count()

    def opened(self, pair: Pair) -> None:
        if not self._marks.centres.isdisjoint((pair.u, pair.v)):
            self._opened.append(pair)
            self._opened_at = max(self._opened_at, pair.since, self._windows.newest)

    def due(self) -> int:
        newest = self._windows.newest
        of_rows = newest if self._unripe and newest > self._looked_at else NEVER
        return min(self._opened_at if self._opened else NEVER, of_rows, self.next_ripening())

    def next_ripening(self) -> int:
        return self._timers[0][0] if self._timers else NEVER

    def act(self, instant: int) -> None:
        self._looked_at, pairs = max(self._looked_at, instant), [*self._windows.met_at(instant)]
        if instant >= self._opened_at:
            for pair in self._opened:
                self._await(pair, self._first(pair, instant), instant)
            pairs, self._opened = pairs + self._opened, []
        while self.next_ripening() <= instant:
            pairs.append(heappop(self._timers)[2])
        newcomers: dict[int, set[int]] = {}
        for pair in pairs:
            if pair in self._unripe and self._last(pair, instant) - self._unripe[pair] >= self._rule.delay:
                first = self._unripe.pop(pair)
                for node, partner in (pair.u, pair.v), (pair.v, pair.u):
                    if node in self._marks.centres:
                        self._add_partner(node, partner, first)
                        newcomers.setdefault(node, set()).add(partner)
        for node, partners in newcomers.items():
            self._report_group(node, partners, instant)

    def _first(self, pair: Pair, instant: int) -> int:
        if not pair.count:
            return instant
        if self._spans:
            return self._spans.first_from(pair, instant - self._parameters.delta)
        return self._windows.oldest(pair)

    def _last(self, pair: Pair, instant: int) -> int:
        return self._spans.last_until(pair, instant) if self._spans else pair.latest

    def _await(self, pair: Pair, first: int, earliest: int) -> None:
        self._unripe[pair] = first
        if self._spans:
            instant = min(NEVER, max(earliest, first + self._rule.delay))
            heappush(self._timers, (instant, next(self._serials), pair))

    def _add_partner(self, node: int, partner: int, first: int) -> None:
        if node not in self._centres:
            self._centres[node] = _Centre(Headcount(self._marks))
            self._centres[node].headcount.add(node, 1, may_count=False)
        self._centres[node].ripe[partner] = first
        self._centres[node].headcount.add(partner, 1)

    def _report_group(self, node: int, newcomers: set[int], instant: int) -> None:
        centre = self._centres[node]
        if centre.is_firing or centre.headcount.reaches(self._rule.size):
            self._changes.append((Change.GROUP, instant, min(centre.ripe.values()), 0))
            for member in node, *centre.ripe:
                stays = centre.is_firing and member not in newcomers
                self._changes.append((Change.REMAINS if stays else Change.JOINS, instant, node, member))
            centre.is_firing = True

    def closed(self, pairs: list[Pair], end: int) -> None:
        if self._opened:
            self._opened = [pair for pair in self._opened if pair.count >= self._parameters.gamma]
        for pair in pairs:
            self._unripe.pop(pair, None)
            for node, partner in (pair.u, pair.v), (pair.v, pair.u):
                if node in self._centres and partner in self._centres[node].ripe:
                    self._remove_partner(node, partner, end)

    def _remove_partner(self, node: int, partner: int, end: int) -> None:
        centre = self._centres[node]
        del centre.ripe[partner]
        centre.headcount.add(partner, -1)
        if centre.is_firing:
            centre.is_firing = centre.headcount.reaches(self._rule.size)
            leaving = [partner] if centre.is_firing else [partner, *centre.ripe, node]
            self._changes += [(Change.LEAVES, end, node, member) for member in leaving]
        if not centre.ripe:
            del self._centres[node]

    def state(self) -> list[Tuples]:
        rows: Tuples = [(pair.u, pair.v, first, False, False) for pair, first in self._unripe.items()]
        for node, centre in self._centres.items():
            rows += [(node, partner, first, True, centre.is_firing) for partner, first in centre.ripe.items()]
        return [rows]

    def restore(self, runs: list[Pair], state: list[Tuples]) -> None:
        known = set()
        for node, partner, first, is_ripe, is_firing in state[0]:
            known.add(pair := self._windows.pair(node, partner))
            if is_ripe:
                self._add_partner(node, partner, first)
                self._centres[node].is_firing = bool(is_firing)
            else:
                self._await(pair, first, pair.since)
        for pair in runs:
            if pair not in known:
                self.opened(pair)
