"""Gatherings of spans. They come out as those of a contact at every instant, with no visit to each.

An edge is *under way* from a look at which it has a contact that goes on, until that contact ends or the edge
leaves. Meanwhile the `last` of its members lags. Timers bring it up to date where it matters: at the end of
the contact, and when a member has been there for as long as a people rule asks.
"""

from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import count

from stream_cliques.engine.contract import NEVER, Parameters, RuleKind, Tuples
from stream_cliques.engine.gathering import FollowedGathering, Member
from stream_cliques.engine.gatherings import Gatherings
from stream_cliques.engine.people_rule import PeopleRule
from stream_cliques.engine.spans import Spans
from stream_cliques.engine.windows import Pair


class LastingGatherings(Gatherings):
    def __init__(self, parameters: Parameters, spans: Spans, rules: Sequence[PeopleRule]) -> None:
        super().__init__(parameters, spans, rules)
        self._spans, self._delta = spans, parameters.delta
        self._delays = {rule.delay for rule in parameters.rules if rule.kind == RuleKind.PEOPLE}
        self._instant, self._is_between = -NEVER, False
        self._entered: list[Pair] = []
        self._ends: list[tuple[int, int, Pair]] = []
        self._ripenings: list[tuple[int, int, FollowedGathering, Member]] = []
        self._serials = count()

    def due(self) -> int:
        return min(super().due(), self._ends[0][0] if self._ends else NEVER, self.next_ripening())

    def next_ripening(self) -> int:
        return self._ripenings[0][0] if self._ripenings else NEVER

    def _look(self, instant: int, closed: list[Pair], is_between: bool) -> None:
        self._instant, self._is_between = instant, is_between
        super()._look(instant, closed, is_between)
        if is_between:
            self._count_contacts(instant)

    def _entering(self, gathering: FollowedGathering, edge: Pair) -> tuple[int, int]:
        self._entered.append(edge)
        first = self._spans.first_from(edge, self._instant - self._delta, self._is_between)
        for node in edge.u, edge.v:
            member = gathering.members.setdefault(node, Member(node))
            if first < member.first:
                self._await_ripening(gathering, member, first, self._instant)
        return first, self._spans.last_until(edge, self._instant)

    def _await_ripening(
        self, gathering: FollowedGathering, member: Member, first: int, earliest: int
    ) -> None:
        for delay in self._delays:
            instant = min(NEVER, max(earliest, first + delay))
            heappush(self._ripenings, (instant, next(self._serials), gathering, member))

    def _leaving(self, gathering: FollowedGathering, edge: Pair) -> None:
        if self._spans.track(edge).is_under_way:
            self._mark(gathering, edge, self._instant - self._step, is_under_way=False)

    def _mark(self, gathering: FollowedGathering, edge: Pair, last: int, is_under_way: bool) -> None:
        track = self._spans.track(edge)
        change, track.is_under_way = is_under_way - track.is_under_way, is_under_way
        gathering.under_way += change
        for node in edge.u, edge.v:
            self._update(gathering, node, NEVER, last, 0).under_way += change

    def _await_end(self, edge: Pair, end: int) -> None:
        track = self._spans.track(edge)
        if end not in (NEVER, track.awaited):
            track.awaited = end
            heappush(self._ends, (end, next(self._serials), edge))

    def _count_contacts(self, instant: int) -> None:
        met: dict[FollowedGathering, None] = {}
        grown = dict.fromkeys(self._gathering_of[edge] for edge in self._entered)
        edges, self._entered = self._entered, []
        if not self._is_between:
            edges += self._spans.met_at(instant)
        while self._ends and self._ends[0][0] <= instant:
            edges.append(heappop(self._ends)[2])
        for edge in edges:
            gathering = self._gathering_of.get(edge)
            if gathering and self._spans.last_until(edge, instant) == instant:
                end = self._spans.last_until(edge, NEVER)
                self._mark(gathering, edge, instant, is_under_way=end > instant)
                if end > instant:
                    self._await_end(edge, end)
                if not self._is_between:
                    met[gathering] = None
        while self.next_ripening() <= instant:
            _, _, gathering, member = heappop(self._ripenings)
            if member.under_way:
                self._update(gathering, member.node, NEVER, instant, 0)
                grown[gathering] = None
        for rule in self._rules:
            for gathering in met | {each: None for each in grown if each.under_way}:
                rule.met(gathering, instant)

    def catch_up(self, now: int) -> None:
        """Bring attendance up to just before `now`, for those who read it."""
        for gathering in self._owner.values():
            for member in gathering.members.values() if gathering.under_way else ():
                if member.under_way:
                    self._update(gathering, member.node, NEVER, now - self._step, 0)

    def restore(self, runs: list[Pair], state: list[Tuples]) -> None:
        super().restore(runs, state)
        for track in self._spans.pairs.values():
            was_under_way, track.is_under_way = track.is_under_way, False
            if was_under_way and track in self._gathering_of:
                self._mark(self._gathering_of[track], track, -NEVER, is_under_way=True)
                self._await_end(track, self._spans.last_until(track, NEVER))
        for gathering in self._owner.values():
            for member in gathering.members.values():
                self._await_ripening(gathering, member, member.first, -NEVER)
        while self.next_ripening() <= self._looked_at:
            heappop(self._ripenings)
