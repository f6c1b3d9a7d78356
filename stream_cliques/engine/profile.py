"""How much one pair is in contact at each instant, and from that the sum in any window.

Instants are numbered here, one after another. The *rate* at an instant is the weight of the pair's contact
there. It changes only where a contact begins or ends, so the cost follows those places, not the lengths.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

ENDLESS = 2**64 - 1


class Measure(NamedTuple):
    width: int  # the instants in a window
    gamma: int  # as a weight
    adds_repeats: bool

    def combined(self, rate: int, weight: int) -> int:
        """No rate needs to exceed gamma, and stopping there lets more of them merge."""
        return min(self.gamma, rate + weight if self.adds_repeats else max(rate, weight))


@dataclass(slots=True)
class Level:
    """A rate that lasts until the next level. It leaves out the contact that is up."""

    first: int
    rate: int
    before: int = 0  # the sum of all earlier instants


class Profile:
    """The last level has rate 0. A contact that is up has no end yet, and so is kept out of the levels."""

    __slots__ = ("_measure", "levels", "up_from", "up_weight")

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        self.levels: list[Level] = []
        self.up_from, self.up_weight = ENDLESS, 0

    @property
    def is_up(self) -> bool:
        return self.up_from != ENDLESS

    def add_latest(self, first: int, stop: int, weight: int) -> None:
        """`add` for a contact that begins no earlier than any other.

        From there on the rates can only fall, so those that outweigh it are passed over in one search.
        """
        levels, count = self.levels, self._count_to(first)
        if count and not self._measure.adds_repeats and levels[count - 1].rate > weight:
            first = levels[bisect_left(levels, -weight, count, key=lambda level: -level.rate)].first
        self.add(first, stop, weight)

    def add(self, first: int, stop: int, weight: int) -> None:
        """A contact from `first` to just before `stop`."""
        if first >= stop or not weight:
            return
        levels, count = self.levels, len(self.levels)
        start = self._split(first)
        is_new, end = len(levels) > count, self._split(stop)
        for level in levels[start:end]:
            level.rate = self._measure.combined(level.rate, weight)
        # Contacts that only touch stay apart, since step 0 may yet come and see the gap between them.
        for place in range(end, start - is_new, -1):
            if place and levels[place].rate == levels[place - 1].rate and levels[place].first != self.up_from:
                del levels[place]
        self._sum_from(start)

    def up(self, instant: int, weight: int) -> None:
        weight = self._measure.combined(self.up_weight, weight)
        if not self.is_up or weight != self.up_weight:
            self.down(instant)
            self.up_from, self.up_weight = instant, weight
            self._sum_from(self._split(instant) + 1)

    def down(self, stop: int) -> None:
        first, weight = self.up_from, self.up_weight
        self.up_from, self.up_weight = ENDLESS, 0
        if weight:
            first = max(first, self.levels[0].first)
            self.add(first, stop, weight)
            self._sum_from(self._count_to(first))

    def rate_at(self, instant: int) -> int:
        return self._rate(self._count_to(instant))

    def sum_at(self, instant: int) -> int:
        """Of the window that ends there."""
        return self._sum_to(instant) - self._sum_to(instant - self._measure.width)

    def next_change(self, instant: int, holds: bool, patience: int) -> tuple[int, bool]:
        """The first instant from this one on at which `holds` is untrue, and True.

        After `patience` levels it gives the first instant that it has not judged, and False.
        """
        width, gamma, _ = self._measure
        total = self.sum_at(instant)
        if (total >= gamma) != holds:
            return instant, True
        while patience:
            instant, patience = instant + 1, patience - 1
            entering, leaving = self._count_to(instant), self._count_to(instant - width)
            is_last = entering == len(self.levels)
            if is_last and (leaving == entering or not (holds or self.up_weight)):
                return ENDLESS, False
            stop = self.levels[leaving].first + width
            stop = stop if is_last else min(stop, self.levels[entering].first)
            slope = self._rate(entering) - self._rate(leaving)
            after = total + slope * (stop - instant)
            if (after >= gamma) != holds:
                return instant + (total - gamma if holds else gamma - total - 1) // abs(slope), True
            instant, total = stop - 1, after
        return instant + 1, False

    def first_from(self, instant: int) -> int:
        """The first contact that is no earlier. There must be one."""
        count = self._count_to(instant)
        while not self._rate(count):
            instant, count = self.levels[count].first, count + 1
        return instant

    def last_until(self, instant: int) -> int:
        """The last contact that is no later, or 0."""
        count = self._count_to(instant)
        while count and not self._rate(count):
            instant, count = self.levels[count - 1].first - 1, count - 1
        return instant if count else 0

    def forget_before(self, instant: int) -> None:
        """Only once that frees half of the levels, which keeps it cheap."""
        if 2 * (count := self._count_to(instant) - 1) >= len(self.levels):
            del self.levels[:count]

    def thin_out(self, instant: int, asked: list[int]) -> None:
        """Before an instant, keep only what `first_from` needs at some others, which are in order."""
        levels, kept = self.levels, []
        is_seeking = bool(levels and asked) and asked[0] < levels[0].first
        count = max(0, self._count_to(instant) - 1)
        for place in range(count):
            first, stop = levels[place].first, levels[place + 1].first
            if is_seeking or bisect_right(asked, first - 1) < bisect_right(asked, stop - 1):
                kept.append(levels[place])
                is_seeking = not self._rate(place + 1)
        levels[:count] = kept

    def stretches(self) -> Iterator[tuple[int, int, int]]:
        """First, last and rate, without the contact that is up."""
        for level, following in zip(self.levels, self.levels[1:], strict=False):
            if level.rate:
                yield level.first, following.first - 1, level.rate

    def _count_to(self, instant: int) -> int:
        """How many levels have begun by then."""
        return bisect_right(self.levels, instant, key=attrgetter("first"))

    def _rate(self, count: int) -> int:
        if not count:
            return 0
        level = self.levels[count - 1]
        return (
            level.rate if level.first < self.up_from else self._measure.combined(level.rate, self.up_weight)
        )

    def _sum_to(self, instant: int) -> int:
        if not (count := self._count_to(instant)):
            return self.levels[0].before if self.levels else 0
        level = self.levels[count - 1]
        return level.before + self._rate(count) * (instant + 1 - level.first)

    def _split(self, instant: int) -> int:
        """The place of the level that begins there, which is made if need be."""
        count = self._count_to(instant)
        if count and self.levels[count - 1].first == instant:
            return count - 1
        rate = self.levels[count - 1].rate if count else 0
        self.levels.insert(count, Level(instant, rate, self._sum_to(instant - 1)))
        return count

    def _sum_from(self, start: int) -> None:
        for place in range(max(1, start), len(self.levels)):
            previous, level = self.levels[place - 1], self.levels[place]
            level.before = previous.before + self._rate(place) * (level.first - previous.first)
