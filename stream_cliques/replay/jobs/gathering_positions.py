"""Where a gathering was: the mean of its members' fixes while they attended it.

As with the links, the fixes wait in a temporary file until it is known which gatherings are wanted.
"""

import math
import tempfile
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.batch import Batch, Floats
from stream_cliques.model.gathering import Gathering
from stream_cliques.model.labels import Labels
from stream_cliques.model.times import UNIT, read_time
from stream_cliques.output.report import Plan
from stream_cliques.read.shapes.positions import EARTH_RADIUS

CHUNK_ROWS, MOST_DRAWN_FIXES = 500_000, 5000
_FIX = np.dtype([("node", np.int32), ("time", np.float64), ("x", np.float64), ("y", np.float64)])


class GatheringPositions:
    """Degrees are kept with the longitude as x."""

    def __init__(self, step: int, within: int) -> None:
        self._step, self._within = step / UNIT, within / UNIT
        self._labels, self._file = Labels(), tempfile.TemporaryFile()  # noqa: SIM115 - see `close`
        self._first_longitude: float | None = None

    def close(self) -> None:
        self._file.close()

    def add(self, fixes: Batch) -> None:
        if fixes.points is None or not len(fixes):
            return
        labels, places, _ = fixes.coded
        rows = np.empty(len(fixes), _FIX)
        rows["node"] = np.array(list(map(self._labels.__getitem__, labels)), np.int32)[places]
        rows["time"] = fixes.ticks / 10.0**fixes.decimals
        if "lon" in (fixes.points.dtype.names or ()):
            if self._first_longitude is None:
                self._first_longitude = float(fixes.points["lon"][0])
            # Counted from the first, so that a mean across the date line is not on the far side of the earth.
            rows["x"] = _signed(fixes.points["lon"] - self._first_longitude)
            rows["y"] = fixes.points["lat"]
        else:
            rows["x"], rows["y"] = fixes.points["x"], fixes.points["y"]
        self._file.write(rows.tobytes())

    def plan(self, gatherings: Sequence[Gathering]) -> Plan | None:
        """None for a log without fixes."""
        if not self._file.tell():
            return None
        self._file.flush()
        fixes = np.memmap(self._file, _FIX, "r")
        means = self._means(fixes, gatherings)
        drawn = fixes[np.linspace(0, len(fixes) - 1, min(len(fixes), MOST_DRAWN_FIXES)).astype(np.int64)]
        drawn_points = np.column_stack([drawn["x"], drawn["y"]])
        if self._first_longitude is None:
            return Plan(drawn_points, means, [f"x {x:.7g}, y {y:.7g}" for x, y in means.tolist()], None)
        texts = [f"{y:.5f}, {_signed(x + self._first_longitude):.5f}" for x, y in means.tolist()]
        metres = math.radians(EARTH_RADIUS) * np.array([math.cos(math.radians(np.median(drawn["y"]))), 1])
        return Plan(drawn_points * metres, means * metres, texts, "m")

    def _means(self, fixes: NDArray[np.void], gatherings: Sequence[Gathering]) -> Floats:
        stays = [
            (number, self._labels[member], *(read_time(time)[0] / UNIT for time in times))
            for number, each in enumerate(gatherings)
            for member, times in each.attendance.items()
        ]
        owners, nodes, firsts, lasts = np.array(stays, np.float64).reshape(-1, 4).T
        # Attendance is on the step's grid, so its last fixes can be up to a step later.
        stops = lasts + self._step if self._step else np.nextafter(lasts, np.inf)
        sums = _sums(fixes, nodes, firsts, stops)
        # A contact can come `within` after a member's fix, so that they have none while they attend.
        lacks = sums[:, 2] == 0
        if lacks.any():
            sums[lacks] = _sums(fixes, nodes[lacks], firsts[lacks] - self._within, stops[lacks])
            sums[lacks] /= np.maximum(1, sums[lacks, 2:])
        totals = np.zeros((len(gatherings), 3))
        np.add.at(totals, owners.astype(np.int64), sums)
        return totals[:, :2] / totals[:, 2:]


def _sums(fixes: NDArray[np.void], nodes: Floats, firsts: Floats, stops: Floats) -> Floats:
    """For each node and period, the sums of x and of y, and the number of its fixes."""
    # NumPy orders complex numbers by their real part first, so one search finds a node and a time.
    lows, highs = nodes + 1j * np.nextafter(firsts, -np.inf), nodes + 1j * stops
    sums = np.zeros((len(nodes), 3))
    for first in range(0, len(fixes), CHUNK_ROWS):
        chunk = fixes[first : first + CHUNK_ROWS]
        order = np.argsort(keys := chunk["node"] + 1j * chunk["time"])
        terms = np.column_stack([chunk["x"], chunk["y"], np.ones(len(chunk))])[order]
        before = np.vstack([np.zeros(3), np.cumsum(terms, axis=0)])
        sums += before[np.searchsorted(keys[order], highs)] - before[np.searchsorted(keys[order], lows)]
    return sums


def _signed(degrees: Floats | float) -> Floats | float:
    return (degrees + 180) % 360 - 180
