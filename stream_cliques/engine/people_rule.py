"""When enough of a gathering's present members have each been seen in it for long enough."""

from collections import defaultdict

from stream_cliques.engine.consumer import Saveable
from stream_cliques.engine.contract import Change, RuleParameters, Tuples
from stream_cliques.engine.gathering import FollowedGathering, Member
from stream_cliques.engine.headcount import Headcount, Marks
from stream_cliques.engine.windows import Pair


class PeopleRule(Saveable):
    """Once a gathering has fired, each present member has a stay, which is named by its serial.

    It fires until it ends, or until fewer than two of those who count have stayed from one look to the next.
    """

    def __init__(self, rule: RuleParameters, changes: Tuples) -> None:
        self._rule, self._changes, self._marks = rule, changes, Marks(rule)
        self._long_enough = defaultdict[FollowedGathering, Headcount](lambda: Headcount(self._marks))
        self._firing: set[int] = set()

    def count(self, gathering: FollowedGathering, member: Member, sign: int) -> None:
        """Called with -1 before each change to a member, and with 1 after it."""
        if member.edges > 0 and member.last - member.first >= self._rule.delay:
            self._long_enough[gathering].add(member.node, sign)

    def met(self, gathering: FollowedGathering, instant: int) -> None:
        if gathering.serial not in self._firing and self._long_enough[gathering].reaches(self._rule.size):
            self._firing.add(gathering.serial)
            self._report_group(gathering, set(gathering.members), instant)

    def grew(self, gathering: FollowedGathering, newcomers: set[int], instant: int) -> None:
        if gathering.serial in self._firing and self._goes_on(gathering, newcomers):
            self._report_group(gathering, newcomers, instant)

    def _goes_on(self, gathering: FollowedGathering, newcomers: set[int]) -> bool:
        excluded = self._marks.excluded
        return not excluded or len(set(self._stayed(gathering, newcomers)) - excluded) >= 2

    def _stayed(self, gathering: FollowedGathering, newcomers: set[int]) -> list[int]:
        return [node for node, member in gathering.members.items() if member.edges and node not in newcomers]

    def _report_group(self, gathering: FollowedGathering, joining: set[int], instant: int) -> None:
        members, serial = gathering.members.values(), gathering.serial
        self._changes.append((Change.GROUP, instant, min(member.first for member in members), 0))
        for node in (member.node for member in members if member.edges):
            self._changes.append((Change.JOINS if node in joining else Change.REMAINS, instant, serial, node))

    def left(self, gathering: FollowedGathering, node: int, last_instant: int) -> None:
        if gathering.serial in self._firing:
            self._changes.append((Change.LEAVES, last_instant, gathering.serial, node))

    def changed(self, gathering: FollowedGathering, newcomers: set[int], last_instant: int) -> None:
        """Called after all of a look's `grew` and `left`."""
        if gathering.serial in self._firing and not self._goes_on(gathering, newcomers):
            for node in self._stayed(gathering, newcomers):
                self.left(gathering, node, last_instant)
            self._firing.remove(gathering.serial)

    def ended(self, gathering: FollowedGathering) -> None:
        self._firing.discard(gathering.serial)
        self._long_enough.pop(gathering, None)

    def state(self) -> list[Tuples]:
        return [[(serial,) for serial in sorted(self._firing)]]

    def restore(self, runs: list[Pair], state: list[Tuples]) -> None:
        self._firing = {serial for (serial,) in state[0]}
