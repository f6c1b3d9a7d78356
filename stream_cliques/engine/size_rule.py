"""Who is in a group of a rule's size that has held long enough, found without listing the groups.

An edge enters the rule's graph once its run is `delay` old. A clique there is a *witness* for its members.
A member *stays* while some witness holds it, so only the edges of the one in hand need watching.

Someone can be in two incidents at once, and leave them at different times. So stays belong to *circles*: sets
of groups that are sure to be one incident, because they share two members. A node's stay covers its cliques
whose youngest edge opened from the stay's `level` until the level of its next stay.
"""

from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from stream_cliques.engine.consumer import RunConsumer
from stream_cliques.engine.contract import NEVER, Change, Parameters, RuleParameters, Tuples
from stream_cliques.engine.headcount import Marks
from stream_cliques.engine.windows import Pair, Windows
from stream_cliques.engine.witnesses import OutOfWork, WitnessSearch


@dataclass(eq=False)
class _Circle:
    merged_into: "_Circle | None" = None


@dataclass(eq=False)
class _Stay:
    node: int
    level: int
    first_circle: _Circle
    witness: list[int] = field(default_factory=list)  # empty while the bound on work leaves it in doubt

    @property
    def circle(self) -> _Circle:
        while self.first_circle.merged_into is not None:
            self.first_circle = self.first_circle.merged_into
        return self.first_circle


class SizeRule(RunConsumer):
    def __init__(
        self, parameters: Parameters, rule: RuleParameters, windows: Windows, changes: Tuples
    ) -> None:
        self._parameters, self._rule, self._windows, self._changes = parameters, rule, windows, changes
        self._marks = marks = Marks(rule)
        self._ignored = marks.excluded.difference(*marks.needs)  # of no use to any group
        self._near: dict[int, set[int]] = {}
        self._ageing: deque[tuple[int, Pair]] = deque()
        self._stays: dict[int, list[_Stay]] = {}
        self._relying_on: dict[int, dict[_Stay, None]] = {}  # the stays whose witness holds a node
        self._search = WitnessSearch()
        self._began = self._refilled = -NEVER
        self._has_warned = False

    def opened(self, pair: Pair) -> None:
        self._ageing.append((self._since(pair.u, pair.v), pair))

    def due(self) -> int:
        return min(NEVER, self._ageing[0][0] + self._rule.delay) if self._ageing else NEVER

    def act(self, instant: int) -> None:
        level, edges = self._ageing[0][0], []
        while self._ageing and self._ageing[0][0] == level:
            _, pair = self._ageing.popleft()
            if pair.since <= level:
                self._link(pair)
                edges.append((pair.u, pair.v))
        self._refill(instant)
        if any(self._is_news(u, v, instant) for u, v in edges):
            self._report_groups(edges, level, instant)

    def _is_news(self, u: int, v: int, instant: int) -> bool:
        """False if the edge's groups lie within one circle, as in a room whose people are all known."""
        self._search.begin_question()
        try:
            circle = self._only_circle(u)
            if circle is None or self._only_circle(v) is not circle:
                return bool(self._witness([u, v]))
            others = (w for w in self._near[u] & self._near[v] if self._only_circle(w) is not circle)
            return any(self._witness([u, v, w]) for w in others)
        except OutOfWork:
            self._warn(instant)
            return False

    def _only_circle(self, node: int) -> _Circle | None:
        circles = {stay.circle for stay in self._stays.get(node, ())}
        return circles.pop() if len(circles) == 1 else None

    def _report_groups(self, edges: list[tuple[int, int]], level: int, instant: int) -> None:
        group_of: dict[int, set[int]] = {}  # overlapping cliques are one group
        witness_of: dict[int, list[int]] = {}

        def vouch(seeds: list[int]) -> bool:
            if group_of.get(seeds[0], set()).issuperset(seeds):
                return True
            witness = self._witness(seeds) or []
            for node in witness:
                witness_of.setdefault(node, witness)
                small, large = sorted((group_of.setdefault(n, {n}) for n in (node, seeds[0])), key=len)
                if small is not large:
                    large |= small
                    group_of.update(dict.fromkeys(small, large))
            return bool(witness)

        for u, v in edges:
            self._search.begin_question()
            try:
                if vouch([u, v]):
                    for w in (self._near[u] & self._near[v]) - group_of[u]:
                        vouch([u, v, w])
            except OutOfWork:
                self._warn(instant)
        groups = list({id(group): group for group in group_of.values()}.values())
        for group, circles in zip(groups, list(map(self._circles_joined_by, groups)), strict=True):
            circle = _Circle()
            for other in circles:
                while other.merged_into is not None:
                    other = other.merged_into
                if other is not circle:
                    other.merged_into = circle
            self._changes.append((Change.GROUP, instant, level, 0))
            for node in group:
                stays = self._stays.setdefault(node, [])
                is_new = not stays or stays[-1].circle is not circle
                if is_new:
                    stays.append(_Stay(node, level, circle))
                    self._rely(stays[-1], witness_of[node])
                self._changes.append((Change.JOINS if is_new else Change.REMAINS, instant, level, node))

    def _circles_joined_by(self, group: set[int]) -> list[_Circle]:
        shared = Counter(c for node in group for c in {stay.circle for stay in self._stays.get(node, ())})
        return [circle for circle, count in shared.items() if count >= 2]

    def closed(self, pairs: list[Pair], end: int) -> None:
        edges = [(pair.u, pair.v) for pair in pairs if pair.v in self._near.get(pair.u, ())]
        shaken: dict[_Stay, None] = {}
        for u, v in edges:
            self._near[u].remove(v)
            self._near[v].remove(u)
            shaken |= {stay: None for stay in self._relying_on.get(u, ()) if v in stay.witness}
            shaken |= {stay: None for n in (u, v) for stay in self._stays.get(n, ()) if not stay.witness}
        self._refill(end)
        for stay in shaken:
            try:
                if not self._renew(stay):
                    self._changes.append((Change.LEAVES, end, stay.level, stay.node))
                    self._stays[stay.node].remove(stay)
                    if not self._stays[stay.node]:
                        del self._stays[stay.node]
            except OutOfWork:
                self._warn(end)
        for node in {node for edge in edges for node in edge if not self._near[node]}:
            del self._near[node]

    def _renew(self, stay: _Stay) -> bool:
        self._rely(stay, [])
        self._search.begin_question()
        stays = self._stays[stay.node]
        place = stays.index(stay)
        before = stays[place + 1].level if place + 1 < len(stays) else NEVER
        seeds = self._seeds_since(stay.node, stay.level, before) if place else iter([[stay.node]])
        self._rely(stay, next(filter(None, (self._witness(each, before) for each in seeds)), []))
        return bool(stay.witness)

    def _seeds_since(self, node: int, level: int, before: int) -> Iterator[list[int]]:
        """The node with each edge around it that opened in a range of time."""
        near = self._neighbours(node, before)
        yield from ([node, other] for other in near if self._since(node, other) >= level)
        for a in near:
            self._search.spend(len(near))
            yield from (
                [node, a, b]
                for b in near & self._neighbours(a, before)
                if a < b and self._since(a, b) >= level
            )

    def _witness(self, seeds: list[int], before: int = NEVER) -> list[int] | None:
        """A clique that holds the seeds and meets the rule, of edges that opened before a time."""
        if not self._ignored.isdisjoint(seeds):
            return None
        candidates = set.intersection(*sorted((self._neighbours(node, before) for node in seeds), key=len))
        counting = candidates - self._marks.excluded
        missing = self._rule.size - len(set(seeds) - self._marks.excluded)
        if unmet := [need & candidates for need in self._marks.needs if need.isdisjoint(seeds)]:
            if len(counting) < missing or not all(unmet):
                return None
            self._search.spend(len(unmet[0]) * (len(unmet) - 1))
            return next(filter(None, (self._witness([*seeds, node], before) for node in unmet[0])), None)
        near = self._near if before == NEVER else {n: self._neighbours(n, before) for n in counting}
        rest = self._search.find(near, counting, missing)
        return None if rest is None else seeds + rest

    def _neighbours(self, node: int, before: int) -> set[int]:
        near = self._near.get(node, set())
        return near if before == NEVER else {other for other in near if self._since(node, other) < before}

    def _since(self, u: int, v: int) -> int:
        return max(self._windows.pair(u, v).since, self._began)

    def _link(self, pair: Pair) -> None:
        self._near.setdefault(pair.u, set()).add(pair.v)
        self._near.setdefault(pair.v, set()).add(pair.u)

    def _rely(self, stay: _Stay, witness: list[int]) -> None:
        for node in stay.witness:
            del self._relying_on[node][stay]
            if not self._relying_on[node]:
                del self._relying_on[node]
        stay.witness = witness
        for node in witness:
            self._relying_on.setdefault(node, {})[stay] = None

    def _refill(self, instant: int) -> None:
        if self._refilled == -NEVER or instant > self._refilled + self._parameters.delta:
            self._refilled, self._search.reserve, self._has_warned = instant, self._rule.most_work, False

    def _warn(self, instant: int) -> None:
        if not self._has_warned:
            self._has_warned = True
            self._changes.append((Change.UNDECIDED, instant, 0, 0))

    def state(self) -> list[Tuples]:
        numbers: dict[_Circle, int] = {}
        stays = [stay for stays in self._stays.values() for stay in stays]
        return [
            [(self._began, self._ageing[0][0] if self._ageing else NEVER)],
            [(stay.node, stay.level, numbers.setdefault(stay.circle, len(numbers))) for stay in stays],
        ]

    def restore(self, runs: list[Pair], state: list[Tuples]) -> None:
        [(self._began, ageing_from)], stays = state
        for pair in runs:
            self._link(pair) if self._since(pair.u, pair.v) < ageing_from else self.opened(pair)
        circles: dict[int, _Circle] = {}
        for node, level, number in sorted(stays):
            self._stays.setdefault(node, []).append(_Stay(node, level, circles.setdefault(number, _Circle())))
        self._search.reserve = self._rule.most_work
        for stay in [stay for stays in self._stays.values() for stay in stays]:
            with suppress(OutOfWork):
                self._renew(stay)
