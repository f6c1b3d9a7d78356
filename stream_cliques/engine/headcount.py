"""How far some nodes go towards meeting a rule."""

from collections import Counter

from stream_cliques.engine.contract import RuleParameters


class Marks:
    """What a rule says of each node."""

    def __init__(self, rule: RuleParameters) -> None:
        self.needs = list(map(set, rule.needs))
        self.excluded, self.centres = set(rule.excluded), set(rule.centres)

    def needs_met_by(self, node: int) -> list[int]:
        return [place for place, need in enumerate(self.needs) if node in need]


class Headcount:
    def __init__(self, marks: Marks) -> None:
        self._marks = marks
        self._counted = 0
        self._meeting: Counter[int] = Counter()  # by need

    def add(self, node: int, sign: int, *, may_count: bool = True) -> None:
        self._counted += sign * (may_count and node not in self._marks.excluded)
        for need in self._marks.needs_met_by(node):
            self._meeting[need] += sign

    def reaches(self, size: int) -> bool:
        return self._counted >= size and all(self._meeting[need] for need in range(len(self._marks.needs)))
