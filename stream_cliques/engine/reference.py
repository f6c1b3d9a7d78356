"""Algorithms 1 and 2 of Banerjee and Pal, in batch, with the paper's Remark.

It is slow, and it shares no logic with the engines: it grows seed cliques by nodes and by time until none
can grow. All times are integers.
"""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations

from stream_cliques.errors import TooManyCliquesError

Candidate = tuple[frozenset[int], int, int]

# The algorithm visits every subset of a group, so a crowd of thirty would exhaust any memory.
MOST_MEMBERS = 18
MOST_CANDIDATES_PER_END = 1_000_000


class Reference:
    """`step` holds for windows that end before `exact_from`; from there on every instant is checked."""

    def __init__(
        self,
        contacts: Iterable[tuple[int, int, int]],
        delta: int,
        gamma: int,
        step: int,
        *,
        exact_from: int | None = None,
        clip: bool = False,
        count_repeats: bool = False,
    ) -> None:
        self._delta, self._gamma, self._step, self._exact_from = delta, gamma, step, exact_from
        self.iterations = self.repeats = 0
        self._times: dict[int, dict[int, list[int]]] = defaultdict(dict)  # the paper's dictionary D
        every_time = []
        for u, v, time in contacts:
            times = self._times[u][v] = self._times[v].setdefault(u, [])
            if times and times[-1] == time and not count_repeats:
                self.repeats += 1
            else:
                times.append(time)
                every_time.append(time)
        margin = 0 if clip else delta
        self._first = min(every_time, default=0) - margin
        self._last = max(every_time, default=0) + margin

    def maximal_cliques(self) -> list[Candidate]:
        """Algorithm 2."""
        seen = set(self._seeds())
        waiting, maximal = list(seen), []
        per_end: Counter[int] = Counter()
        while waiting:
            self.iterations += 1
            candidate = waiting.pop()
            grown = list(self._grown(*candidate))
            if not grown:
                maximal.append(candidate)
            for larger in grown:
                if larger not in seen:
                    seen.add(larger)
                    waiting.append(larger)
                    per_end[larger[2]] += 1
            if len(candidate[0]) > MOST_MEMBERS or per_end[candidate[2]] > MOST_CANDIDATES_PER_END:
                raise TooManyCliquesError(
                    "the reference engine tries every subset of a group, and this log has a crowd too large "
                    "for that. Use the native engine or `gatherings`, raise gamma or lower delta."
                )
        return maximal

    def _seeds(self) -> Iterator[Candidate]:
        """Algorithm 1: a window at each end of every gamma contacts in a row, moved inside the bounds."""
        for u, neighbours in self._times.items():
            for v, times in neighbours.items():
                for first, last in zip(times, times[self._gamma - 1 :], strict=False):
                    if u < v and last - first <= self._delta:
                        for start in first, last - self._delta:
                            start = max(self._first, min(start, self._last - self._delta))
                            yield frozenset((u, v)), start, min(start + self._delta, self._last)

    def _grown(self, members: frozenset[int], start: int, end: int) -> Iterator[Candidate]:
        neighbours = [self._times[member] for member in members]
        for node in min(neighbours, key=len):
            if all(node in near and self._holds(near[node], start, end) for near in neighbours):
                yield members | {node}, start, end
        pairs = [self._times[u][v] for u, v in combinations(members, 2)]
        earlier = max(self._first, *(self._earliest_start(times, start) for times in pairs))
        if earlier < start:
            yield members, earlier, end
        later = min(self._last, *(self._latest_end(times, end) for times in pairs))
        if later > end:
            yield members, start, later

    def _earliest_start(self, times: list[int], start: int) -> int:
        occurrence = times[bisect_left(times, start) + self._gamma - 1]
        start = occurrence - self._delta
        step = self._step_into(occurrence)
        return start - step if self._has_enough(times, start - step) else start  # the Remark

    def _latest_end(self, times: list[int], end: int) -> int:
        occurrence = times[bisect_right(times, end) - self._gamma]
        end = occurrence + self._delta
        step = self._step_into(end + self._step)
        return end + step if self._has_enough(times, occurrence + step) else end  # the Remark

    def _holds(self, times: list[int], start: int, end: int) -> bool:
        """Every window is checked by the first one and those that have just lost a contact."""
        if not self._has_enough(times, start):
            return False
        for lost in times[bisect_left(times, start) : bisect_left(times, end - self._delta)]:
            window_end = lost + self._delta + self._step_into(lost + self._delta + self._step)
            if bisect_right(times, window_end) - bisect_right(times, lost) < self._gamma:
                return False
        return True

    def _has_enough(self, times: list[int], start: int) -> bool:
        return bisect_right(times, start + self._delta) - bisect_left(times, start) >= self._gamma

    def _step_into(self, window_end: int) -> int:
        return self._step if self._exact_from is None or window_end < self._exact_from else 0
