"""Intervals in groups, such as those of each pair, a whole column at a time."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.batch import DOWN, OPEN, Batch, Ints, is_time


def pairs_and_times(batch: Batch) -> tuple[Ints, Ints, Ints | None]:
    """Of a whole log: each contact's pair, its start, and its end if it lasts. Downs become ends.

    A pair is `lower * len(labels) + higher`, of two places among the labels of `batch.coded`.
    """
    _, us, vs = batch.coded
    pairs = _pairs(batch)
    starts, ends, kept = batch.ticks, batch.ends, us != vs
    if ends is not None:
        kept &= ends != DOWN
        last = np.where(is_time(ends), ends, starts).max()
        ends = np.where(ends == OPEN, _next_down(pairs, starts, ends == DOWN, last), ends)
    return pairs[kept], starts[kept], None if ends is None else ends[kept]


def lengths_of_lasting(batch: Batch) -> tuple[Ints, Ints]:
    """Of a whole log: how long the contacts last that have an end or a down, and those that have none."""
    assert batch.ends is not None
    pairs = _pairs(batch)
    starts, last = batch.ticks, np.where(is_time(batch.ends), batch.ends, batch.ticks).max()
    ends = np.where(batch.ends == OPEN, _next_down(pairs, starts, batch.ends == DOWN, OPEN), batch.ends)
    return (ends - starts)[is_time(ends)], (last - starts)[ends == OPEN]


def _pairs(batch: Batch) -> Ints:
    labels, us, vs = batch.coded
    pairs: Ints = np.minimum(us, vs).astype(np.int64) * len(labels) + np.maximum(us, vs)
    return pairs


def _next_down(pairs: Ints, times: Ints, is_down: NDArray[np.bool_], last: int) -> Ints:
    """For each row, the time of its pair's next down, or else `last`."""
    order = np.argsort(pairs, kind="stable")
    places = np.where(is_down[order], np.arange(len(order)), len(order) - 1)
    following = order[np.minimum.accumulate(places[::-1])[::-1]]
    ends = np.empty_like(times)
    ends[order] = np.where((pairs[following] == pairs[order]) & is_down[following], times[following], last)
    return ends


def uncovered_starts(starts: NDArray[Any], ends: NDArray[Any], is_first: NDArray[np.bool_]) -> NDArray[Any]:
    """For intervals in order of group and start: where each passes the end of all before it in its group."""
    later: NDArray[Any] = np.maximum(starts, np.roll(running_maxima(ends, is_first), 1))
    return np.where(is_first, starts, later)


def running_maxima(values: NDArray[Any], is_first: NDArray[np.bool_]) -> NDArray[Any]:
    """The largest value so far, starting afresh at each row that `is_first` of its group."""
    distinct, ranks = np.unique(values, return_inverse=True)
    lift = np.cumsum(is_first) * len(distinct)  # puts each group's ranks above all earlier ones
    maxima: NDArray[Any] = distinct[np.maximum.accumulate(ranks + lift) - lift]
    return maxima


def ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """The numbers in some ranges, end to end, after the range that each belongs to."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts - np.cumsum(counts) + counts)[owners]


def merged(groups: Ints, firsts: Ints, lasts: Ints, gap: int) -> tuple[Ints, Ints, Ints]:
    """Join the intervals of a group that are at most `gap` apart. Each group's must come in order of start.

    The result is in order of group and start.
    """
    if not len(groups):
        return groups, firsts, lasts
    order = np.argsort(groups, kind="stable")
    groups, firsts, lasts = groups[order], firsts[order], lasts[order]
    is_first = np.append(True, groups[1:] != groups[:-1])
    if (~is_first[1:] & (lasts[1:] < lasts[:-1])).any():  # one lies within another
        lasts = running_maxima(lasts, is_first)
    is_first[1:] |= firsts[1:] - lasts[:-1] > min(gap, 2**62)
    return groups[is_first], firsts[is_first], lasts[np.roll(is_first, -1)]


def strides(ticks: Ints, tick: int, origin: int, stride: int) -> Ints:
    """How many whole strides lie between the moment `origin` and each multiple of the moment `tick`."""
    exact = math.gcd(stride, tick, origin)
    return (ticks * (tick // exact) - origin // exact) // (stride // exact)
