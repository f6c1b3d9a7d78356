"""Chains the parts of the open graph into gatherings, and keeps their attendance. No clique is listed.

The graph is looked at whenever it has changed. A part continues a gathering if they share more edges than
either shares with any other. At step 0, runs that end at an instant are gone in a look just after it.
The work of a look follows the edges that came, went or changed part, not the size of the graph.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import islice
from typing import Any, TypeVar

from stream_cliques.engine.consumer import RunConsumer
from stream_cliques.engine.contract import NEVER, NO_ROW, Parameters, Tuples
from stream_cliques.engine.gathering import FollowedGathering, GatheringTables, Member, Name
from stream_cliques.engine.parts import Chains, Part, Parts
from stream_cliques.engine.people_rule import PeopleRule
from stream_cliques.engine.windows import Pair, Windows

Scored = TypeVar("Scored", bound=Hashable)


class Gatherings(RunConsumer):
    def __init__(self, parameters: Parameters, windows: Windows, rules: Sequence[PeopleRule]) -> None:
        self._step, self._min_peak = parameters.step, parameters.min_peak or NEVER
        self._windows, self._rules = windows, rules
        self._parts = Chains() if parameters.chain else Parts()
        self._gathering_of: dict[Pair, FollowedGathering] = {}
        self._owner: dict[Part, FollowedGathering] = {}
        self._opened: list[Pair] = []
        self._opened_at = self._looked_at = -NEVER
        self._next_serial = 0
        self.reported = GatheringTables()

    def opened(self, pair: Pair) -> None:
        self._opened.append(pair)
        self._opened_at = pair.since

    def closed(self, pairs: list[Pair], end: int) -> None:
        self._look(end + self._step, pairs, is_between=not self._step)

    def due(self) -> int:
        if self._opened:
            return self._opened_at
        return newest if (newest := self._windows.newest) > self._looked_at else NEVER

    def act(self, instant: int) -> None:
        self._look(instant, [], is_between=False)

    def _look(self, instant: int, closed: list[Pair], is_between: bool) -> None:
        if not is_between:
            for pair in self._opened:
                self._parts.add(pair)
            self._opened.clear()
        for pair in closed:
            self._parts.remove(pair)
        if closed or self._parts.moved:
            self._follow_parts(instant, closed, is_between)
        if not is_between:
            self._looked_at = instant
            self._count_contacts(instant)

    def _follow_parts(self, instant: int, closed: list[Pair], is_between: bool) -> None:
        shared, before, parts = self._overlaps(closed)
        best_part = _unique_best((gathering, part, count) for (gathering, part), count in shared.items())
        best_gathering = _unique_best((part, gathering, count) for (gathering, part), count in shared.items())
        going_on = {each for each in before if best_gathering.get(best_part.get(each)) is each}
        changed = set(self._parts.moved)
        for part in parts:
            if not part.edges:
                del self._owner[part]
                continue
            parent = best_gathering[part] if best_gathering.get(part) in going_on else None
            if parent is not None and best_part[parent] is part:
                heir = parent
            else:
                name = Name(instant, is_between, tuple({node for e in part.edges for node in (e.u, e.v)}))
                heir = FollowedGathering(
                    self._next_serial, name, part, None if parent is None else parent.name
                )
                self._next_serial += 1
            if self._owner.get(part) is not heir:
                changed |= part.edges
                self._owner[part], heir.part = heir, part
        for gathering, node in self._rehouse(changed, closed, instant):
            gathering.members[node].edges += gathering not in going_on  # marks those of its last look
        for gathering in before - going_on:
            taker = self._owner.get(best_part.get(gathering))  # type: ignore[arg-type]
            if gathering.peak >= self._min_peak and not gathering.is_fading:
                self.reported.add(gathering, instant - self._step, taker.name if taker else None)
            for rule in self._rules:
                rule.ended(gathering)

    def _overlaps(
        self, closed: list[Pair]
    ) -> tuple[Counter[tuple[FollowedGathering, Part]], set[FollowedGathering], set[Part]]:
        """The edges that each gathering shares with each part, and those of each that changed."""
        gathering_of, part_of = self._gathering_of, self._parts.part_of
        moved = [edge for edge in self._parts.moved if edge in gathering_of]
        shared = Counter((gathering_of[edge], part_of[edge]) for edge in moved)
        lost = Counter(gathering_of[edge] for edge in moved + closed if edge in gathering_of)
        parts = {part_of[edge] for edge in self._parts.moved}
        before = {*lost, *(self._owner[part] for part in parts if part in self._owner)}
        for gathering in before:
            shared[gathering, gathering.part] += gathering.edges - lost[gathering]
        return +shared, before, parts | {gathering.part for gathering in before}

    def _rehouse(
        self, changed: set[Pair], closed: list[Pair], instant: int
    ) -> list[tuple[FollowedGathering, int]]:
        """Returns who has left which gathering.

        Edges enter before others leave, so that a member who swaps one for another stays present.
        """
        leaving = [(self._gathering_of.pop(edge), edge) for edge in closed if edge in self._gathering_of]
        newcomers: dict[FollowedGathering, set[int]] = {}
        for edge in changed:
            old, new = self._gathering_of.get(edge), self._owner[self._parts.part_of[edge]]
            if old is not new:
                leaving += [(old, edge)] if old else []
                self._gathering_of[edge] = new
                for node in self._change_edges(new, edge, 1):
                    newcomers.setdefault(new, set()).add(node)
        gone = [(old, node) for old, edge in leaving for node in self._change_edges(old, edge, -1)]
        self._parts.moved.clear()
        for gathering in newcomers:
            gathering.peak = max(gathering.peak, gathering.present)
        for rule in self._rules:
            for gathering, nodes in newcomers.items():
                rule.grew(gathering, nodes, instant)
            for gathering, node in gone:
                rule.left(gathering, node, instant - self._step)
            for gathering in dict.fromkeys([*newcomers, *(each for each, _ in gone)]):
                rule.changed(gathering, newcomers.get(gathering, set()), instant - self._step)
        return gone

    def _change_edges(self, gathering: FollowedGathering, edge: Pair, sign: int) -> list[int]:
        """Let an edge enter or leave. Returns the members who arrive or depart with it."""
        first, last = self._entering(gathering, edge) if sign > 0 else (NEVER, -NEVER)
        if sign < 0:
            self._leaving(gathering, edge)
        nodes = [
            n for n in (edge.u, edge.v) if self._update(gathering, n, first, last, sign).edges == (sign > 0)
        ]
        gathering.edges += sign
        gathering.present += sign * len(nodes)
        return nodes

    def _entering(self, gathering: FollowedGathering, edge: Pair) -> tuple[int, int]:
        """The first and last contact in its window."""
        return self._windows.oldest(edge), edge.latest

    def _leaving(self, gathering: FollowedGathering, edge: Pair) -> None:
        """Plain contacts have all been counted by now."""

    def _update(self, gathering: FollowedGathering, node: int, first: int, last: int, edges: int) -> Member:
        member = gathering.members.get(node) or gathering.members.setdefault(node, Member(node))
        for rule in self._rules:
            rule.count(gathering, member, -1)
        member.first, member.last = min(member.first, first), max(member.last, last)
        member.edges += edges
        for rule in self._rules:
            rule.count(gathering, member, 1)
        return member

    def _count_contacts(self, instant: int) -> None:
        met: dict[FollowedGathering, None] = {}
        for pair in self._windows.met_at(instant):
            if gathering := self._gathering_of.get(pair):
                met[gathering] = None
                self._update(gathering, pair.u, NEVER, instant, 0)
                self._update(gathering, pair.v, NEVER, instant, 0)
        for rule in self._rules:
            for gathering in met:
                rule.met(gathering, instant)

    def open_ones(self) -> list[Tuples]:
        """Those that would be reported if they ended now."""
        worthy = (each for each in self._owner.values() if each.peak >= self._min_peak and not each.is_fading)
        return self._tables(worthy)

    def _tables(self, gatherings: Iterable[FollowedGathering]) -> list[Tuples]:
        lasts = (member.last for each in self._owner.values() for member in each.members.values())
        writer, ended = GatheringTables(), max([self._looked_at, *lasts])  # a contact can outlast the look
        for gathering in gatherings:
            writer.add(gathering, ended)
        return writer.tables

    def nodes(self) -> Iterable[int]:
        for gathering in self._owner.values():
            yield from gathering.members
            yield from gathering.name.founders
            yield from gathering.split_from.founders if gathering.split_from else ()

    def state(self) -> list[Tuples]:
        edges: Tuples = [(pair.u, pair.v, row) for row, part in enumerate(self._owner) for pair in part.edges]
        clock = self._opened_at, self._looked_at, self._next_serial
        return [*self._tables(self._owner.values()), edges, [clock]]

    def restore(self, runs: list[Pair], state: list[Tuples]) -> None:
        rows, attendance, name_rows, founders, edges, [clock] = state
        self._opened_at, self._looked_at, self._next_serial = clock
        nodes, members = (node for (node,) in founders), iter(attendance)
        names = [
            Name(formed, bool(between), tuple(islice(nodes, count))) for formed, between, count in name_rows
        ]
        gatherings = []
        for name, parent, _, _, peak, size, serial in rows:
            gathering = FollowedGathering(
                serial, names[name], Part(), None if parent == NO_ROW else names[parent]
            )
            present = [self._update(gathering, *member).edges for member in islice(members, size)]
            gathering.peak, gathering.present = peak, sum(map(bool, present))
            gatherings.append(gathering)
        self._gathering_of = {self._windows.pair(u, v): gatherings[row] for u, v, row in edges}
        for pair in runs:
            self._parts.add(pair) if pair in self._gathering_of else self._opened.append(pair)
        self._parts.moved.clear()
        for pair, gathering in self._gathering_of.items():
            gathering.edges += 1
            gathering.part = self._parts.part_of[pair]
            self._owner[gathering.part] = gathering


def _unique_best(scores: Iterable[tuple[Scored, Any, int]]) -> dict[Scored | None, Any]:
    """For each key, the candidate with the highest score, or None at a tie."""
    best: dict[Scored | None, Any] = {}
    highest: Counter[Scored] = Counter()
    for key, candidate, score in scores:
        if score >= highest[key]:
            best[key] = candidate if score > highest[key] else None
            highest[key] = score
    return best
