"""Who spent how long with whom, from the attendance of gatherings.

Two people are together while both attend one gathering. Time that several gatherings cover counts once.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.contacts import Ints
from stream_cliques.model.intervals import ranges
from stream_cliques.model.times import UNIT

_PAIRS_AT_A_TIME = 500_000  # of stays at one gathering


class Together(NamedTuple):
    """A row for each member and companion, in that order."""

    members: Ints  # places among those who were asked for
    companions: Ints
    durations: NDArray[np.float64]  # in the log's unit, or in seconds for dates
    gatherings: Ints


class Attendance:
    """The stays of all members of some gatherings, at about 50 bytes each. People are numbers."""

    def __init__(self, since: int | None = None, until: int | None = None) -> None:
        """Only the time from the moment `since` and before `until` counts."""
        self._since, self._until = since, until
        self._zero: int | None = None  # floats are exact enough near it, also for nanoseconds since 1970
        self._count = 0
        self._stays: list[tuple[NDArray[Any], ...]] = [(*[np.empty(0, np.int64)] * 2, *[np.empty(0)] * 2)]

    def add(self, gatherings: Ints, people: Ints, firsts: Ints, lasts: Ints, tick: int) -> None:
        """`gatherings` numbers those of this call in order. The times are multiples of the moment `tick`."""
        kept = np.ones(len(people), np.bool_)
        if self._since is not None:
            kept &= lasts >= -(-self._since // tick)
        if self._until is not None:
            kept &= firsts < -(-self._until // tick)
        if not kept.any():
            return
        zero = self._zero = int(firsts[kept][0]) * tick if self._zero is None else self._zero
        starts, ends = ((each[kept] - zero // tick) / (UNIT / tick) for each in (firsts, lasts))
        if self._since is not None:
            starts = np.maximum(starts, (self._since - zero) / UNIT)
        if self._until is not None:
            ends = np.minimum(ends, (self._until - zero) / UNIT)
        self._stays.append((gatherings[kept] + self._count, people[kept], starts, ends))
        self._count += int(gatherings[-1]) + 1

    @property
    def people(self) -> Ints:
        return np.unique(np.concatenate([each[1] for each in self._stays]))

    def together(self, everybody: Ints, members: Ints) -> Iterator[tuple[int, Together]]:
        """For some members at a time, and up to which. Both are places in `everybody`, which is in order."""
        gatherings, people, starts, ends = map(np.concatenate, zip(*self._stays, strict=True))
        people = np.searchsorted(everybody, people)
        times, ranks = np.unique(np.concatenate([starts, ends]), return_inverse=True)
        starts, ends = ranks[: len(starts)], ranks[len(starts) :]
        sizes = np.bincount(gatherings)
        first_stays = np.cumsum(sizes) - sizes
        by_person, stays = np.argsort(people, kind="stable"), np.bincount(people, minlength=len(everybody))
        first_own = np.cumsum(stays) - stays
        work = np.cumsum(np.bincount(people, sizes[gatherings], len(everybody))[members] + 1)
        most = max(1, 2**62 // max(1, len(everybody) * len(times)))  # so that one number can order the rows
        done = 0
        while done < len(members):
            stop = int(np.searchsorted(work, (work[done - 1] if done else 0) + _PAIRS_AT_A_TIME))
            some = members[done : max(done + 1, min(stop, done + most))]
            asked, places = ranges(first_own[some], stays[some])
            own = by_person[places]
            beside, others = ranges(first_stays[gatherings[own]], sizes[gatherings[own]])
            asked, own = asked[beside], own[beside]
            firsts, lasts = np.maximum(starts[own], starts[others]), np.minimum(ends[own], ends[others])
            rows = np.flatnonzero((firsts <= lasts) & (own != others))
            pairs = asked[rows] * len(everybody) + people[others[rows]]
            pairs, durations, counts = _covered(pairs, firsts[rows], lasts[rows], times)
            yield (
                done + len(some),
                Together(done + pairs // len(everybody), pairs % len(everybody), durations, counts),
            )
            done += len(some)


def _covered(
    pairs: Ints, firsts: Ints, lasts: Ints, times: NDArray[np.float64]
) -> tuple[Ints, NDArray[np.float64], Ints]:
    """Each pair, the time that its intervals cover, and their number. Their ends are places in `times`."""
    order = np.argsort(pairs * len(times) + firsts)
    pairs, firsts, lasts = pairs[order], firsts[order], lasts[order]
    is_first = np.diff(pairs, prepend=-1) != 0
    groups = np.cumsum(is_first) - 1
    lift = groups * len(times)  # puts each pair's times above all earlier ones
    reached = np.roll(np.maximum.accumulate(lasts + lift), 1) - lift
    fresh = np.where(is_first, firsts, np.maximum(firsts, reached))
    durations = np.bincount(groups, np.maximum(0, times[lasts] - times[fresh])).astype(np.float64).round(9)
    return pairs[is_first], durations, np.bincount(groups)
