"""Who spent how long with whom, from the attendance of gatherings.

Two people are together while both attend one gathering. Time that several gatherings cover counts once.
Of that time, the *direct* part is what the pair's own contacts span.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.batch import Ints
from stream_cliques.model.intervals import ranges
from stream_cliques.model.times import UNIT

_PAIRS_AT_A_TIME = 500_000  # of stays at one gathering


class Together(NamedTuple):
    """A row for each member and companion, in that order."""

    members: Ints  # places among those who were asked for
    companions: Ints
    durations: NDArray[np.float64]  # in the log's unit, or in seconds for dates
    direct: NDArray[np.float64]
    gatherings: Ints


class DirectTime:
    """The spans of all pairs. A pair is `lower * len(everybody) + higher`, of two places in `everybody`."""

    def __init__(self, pairs: Ints, firsts: NDArray[np.float64], lasts: NDArray[np.float64]) -> None:
        order = np.argsort(pairs, kind="stable")
        # NumPy orders complex numbers by their real part first, so one search finds a pair and a time.
        self._keys = np.append(-1, pairs[order] + 1j * firsts[order])
        self._lengths = np.append(0, (lasts - firsts)[order])
        self._before = np.cumsum(self._lengths) - self._lengths

    def between(
        self, pairs: Ints, firsts: NDArray[np.float64], lasts: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        return self._up_to(pairs, lasts) - self._up_to(pairs, firsts)

    def _up_to(self, pairs: Ints, times: NDArray[np.float64]) -> NDArray[np.float64]:
        spans = np.searchsorted(self._keys, pairs + 1j * times, "right") - 1
        keys, lengths = self._keys[spans], self._lengths[spans]
        total: NDArray[np.float64] = self._before[spans] + np.where(
            keys.real == pairs, np.minimum(lengths, times - keys.imag), lengths
        )
        return total


class Attendance:
    """The stays of all members of some gatherings, at about 50 bytes each. People are numbers."""

    def __init__(self, zero: int) -> None:
        """Times are floats from the moment `zero`, which is exact enough even for nanoseconds."""
        self._zero, self._count = zero, 0
        self._stays: list[tuple[NDArray[Any], ...]] = [(*[np.empty(0, np.int64)] * 2, *[np.empty(0)] * 2)]

    def add(self, gatherings: Ints, people: Ints, firsts: Ints, lasts: Ints, tick: int) -> None:
        """`gatherings` numbers those of this call in order. The times are multiples of the moment `tick`."""
        if len(people):
            starts, ends = ((each - self._zero // tick) / (UNIT / tick) for each in (firsts, lasts))
            self._stays.append((gatherings + self._count, people, starts, ends))
            self._count += int(gatherings[-1]) + 1

    def _all_stays(self) -> tuple[NDArray[Any], ...]:
        self._stays = (
            [tuple(map(np.concatenate, zip(*self._stays, strict=True)))] if self._stays[1:] else self._stays
        )
        return self._stays[0]

    @property
    def extent(self) -> tuple[int, int]:
        """Two moments between which all stays lie."""
        return self._zero, self._zero + int(self._all_stays()[3].max(initial=0) * UNIT * (1 + 1e-15))

    @property
    def people(self) -> Ints:
        return np.unique(np.concatenate([each[1] for each in self._stays]))

    def together(
        self, everybody: Ints, members: Ints, since: int | None, until: int | None, direct: DirectTime
    ) -> Iterator[tuple[int, Together]]:
        """For some members at a time, and up to which. Both are places in `everybody`, which is in order.

        Only the time from the moment `since` and before `until` counts.
        """
        gatherings, people, starts, ends = self._all_stays()
        first = -np.inf if since is None else (since - self._zero) / UNIT
        stop_time = np.inf if until is None else (until - self._zero) / UNIT
        kept = np.flatnonzero((ends >= first) & (starts < stop_time))
        starts, ends = np.maximum(starts[kept], first), np.minimum(ends[kept], stop_time)
        gatherings, people = gatherings[kept], people[kept]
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
            pairs, groups, firsts, lasts = _disjoint(pairs, firsts[rows], lasts[rows], times)
            asked, others = np.divmod(pairs, len(everybody))
            unordered = np.minimum(some[asked], others) * len(everybody) + np.maximum(some[asked], others)
            lengths = (
                lasts - firsts,
                np.clip(direct.between(unordered[groups], firsts, lasts), 0, lasts - firsts),
            )
            durations, direct_parts = (
                np.bincount(groups, each).astype(np.float64).round(9) for each in lengths
            )
            yield (
                done + len(some),
                Together(done + asked, others, durations, direct_parts, np.bincount(groups)),
            )
            done += len(some)


def _disjoint(
    pairs: Ints, firsts: Ints, lasts: Ints, times: NDArray[np.float64]
) -> tuple[Ints, Ints, NDArray[Any], NDArray[Any]]:
    """The distinct pairs. Then for each interval which of those it has, and what no earlier one covers of it.

    The ends that are given are places in `times`.
    """
    order = np.argsort(pairs * len(times) + firsts)
    pairs, firsts, lasts = pairs[order], firsts[order], lasts[order]
    is_first = np.diff(pairs, prepend=-1) != 0
    groups = np.cumsum(is_first) - 1
    lift = groups * len(times)  # puts each pair's times above all earlier ones
    reached = np.roll(np.maximum.accumulate(lasts + lift), 1) - lift
    fresh = np.where(is_first, firsts, np.maximum(firsts, reached))
    return pairs[is_first], groups, times[np.minimum(fresh, lasts)], times[lasts]
