"""Proposes `--radius`, `--within` and `--align` for positions, from where and when nodes are fixed."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.batch import Batch, Ints
from stream_cliques.model.times import UNIT, time_text
from stream_cliques.read.shapes.positions import in_space
from stream_cliques.replay.rhythm.proposal import best_cut, rounded_up

_SAMPLED_FIXES = 1000
_NEIGHBOURS = (
    8  # of each fix: enough to reach past a small group, and few enough that strangers do not swamp it
)
_LEAST_CONTRAST = 4  # between the typical distances within and between groups
_LEAST_NEAR_SHARE = 0.1  # a few fixes that coincide are no kind of their own
_LEAST_CUT_SHARE = 0.05  # of the rounds


class Spacing(NamedTuple):
    radius: float
    has_two_kinds: bool  # of distances: within groups, and between them


def _rounds(ticks: Ints, gap: int) -> tuple[Ints, Ints]:
    """The first and the last time of each round of fixes, where a node's fixes are `gap` apart."""
    times = np.unique(ticks)
    is_first = np.append(True, np.diff(times) > gap // 4)
    return times[is_first], times[np.roll(is_first, -1)]


def round_length(ticks: Ints, gap: int) -> int | None:
    """How long a round of fixes takes, if the nodes take theirs together, as collars do on the hour."""
    firsts, lasts = _rounds(ticks, gap)
    length = int(np.quantile(lasts - firsts, 0.95, method="higher"))
    return length if length <= gap // 4 and len(firsts) < 0.75 * len(ticks) else None


def better_align(fixes: Batch | None, step: int | None) -> str | None:
    """A time for --align, if the grid through 0 cuts rounds in two, as when some collars fire early."""
    if not fixes or not step or round_length(fixes.ticks, gap := min(step // fixes.tick, 2**62)) is None:
        return None
    firsts, lasts = ([time * fixes.tick for time in each.tolist()] for each in _rounds(fixes.ticks, gap))

    def cut_by(align: int) -> int:
        return sum((a - align) // step != (b - align) // step for a, b in zip(firsts, lasts, strict=True))

    if (cut := cut_by(0)) < _LEAST_CUT_SHARE * len(firsts):
        return None
    stride = step // (10 if step % (12 * UNIT) else 12)  # twelfths of hours and minutes are round times
    best = min(range(0, -step, -stride), key=cut_by)  # of equals, the one that moves the grid least
    if 2 * cut_by(best) >= cut:
        return None
    return time_text(fixes.style.time(firsts[0] - (firsts[0] - best) % step))


def spacing_of(fixes: Batch, within: int) -> Spacing:
    """The radius takes in nearly all distances of the shorter kind, or else the usual nearest neighbour."""
    nearest = _nearest_distances(fixes, within)
    if not len(distances := np.concatenate([np.empty(0), *nearest])):
        return Spacing(1, False)
    lengths, counts = np.unique(distances, return_counts=True)
    if len(lengths) > 1:
        place, contrast = best_cut(lengths, counts)
        near = distances[distances <= lengths[place]]
        if contrast >= math.log(_LEAST_CONTRAST) and len(near) >= _LEAST_NEAR_SHARE * len(distances):
            return Spacing(_round(float(np.quantile(near, 0.95))), True)
    return Spacing(_round(float(np.median([each[0] for each in nearest if len(each)]))), False)


def _nearest_distances(fixes: Batch, within: int) -> list[NDArray[np.float64]]:
    fixes = fixes[np.argsort(fixes.ticks, kind="stable")]
    assert fixes.points is not None
    points, nodes, places = in_space(fixes.points), fixes.coded_nodes[1], fixes.coded_places[1]
    rows = np.unique(np.linspace(0, len(fixes) - 1, _SAMPLED_FIXES).astype(np.int64))
    firsts = np.searchsorted(fixes.ticks, fixes.ticks[rows] - min(within // fixes.tick, 2**61))
    stops, found = np.searchsorted(fixes.ticks, fixes.ticks[rows], "right"), []
    for row, first, stop in zip(rows, firsts, stops, strict=True):
        others = stop - 1 - np.unique(nodes[first:stop][::-1], return_index=True)[1]
        others = others[(nodes[others] != nodes[row]) & (places[others] == places[row])]
        distances = np.linalg.norm(points[others] - points[row], axis=1)
        found.append(np.sort(distances[distances > 0])[:_NEIGHBOURS])
    return found


def _round(distance: float) -> float:
    rounded = rounded_up(max(10, int(distance * UNIT)), 1, None)
    return rounded / UNIT if rounded % UNIT else rounded // UNIT
