"""Proposes `--radius` and `--within` for positions, from how near the nodes come and when they are fixed."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.contacts import Contacts, Ints
from stream_cliques.model.times import UNIT
from stream_cliques.records.shapes.positions import in_space
from stream_cliques.replay.inspect.proposal import best_cut, rounded_up

_SAMPLED_FIXES = 1000
_NEIGHBOURS = (
    8  # of each fix: enough to reach past a small group, and few enough that strangers do not swamp it
)
_LEAST_CONTRAST = 4  # between the typical distances within and between groups
_LEAST_NEAR_SHARE = 0.1  # a few fixes that coincide are no kind of their own


class Spacing(NamedTuple):
    radius: float
    has_two_kinds: bool  # of distances: within groups, and between them


def round_length(ticks: Ints, gap: int) -> int | None:
    """How long a round of fixes takes, if the nodes take theirs together, as collars do on the hour."""
    times = np.unique(ticks)
    is_first = np.append(True, np.diff(times) > gap // 4)
    lengths = times[np.roll(is_first, -1)] - times[is_first]
    length = int(np.quantile(lengths, 0.95, method="higher"))
    return length if length <= gap // 4 and is_first.sum() < 0.75 * len(ticks) else None


def spacing_of(fixes: Contacts, within: int) -> Spacing:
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


def _nearest_distances(fixes: Contacts, within: int) -> list[NDArray[np.float64]]:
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
