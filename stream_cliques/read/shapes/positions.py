"""Fixes become the contacts of those who were near each other.

Of one node's fixes at one instant the last counts, so an instant is paired only once time has passed it.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_cliques.engine import choose_engine, pairing_for
from stream_cliques.engine.near_fixes import Fixes, Nearness
from stream_cliques.model import kernels
from stream_cliques.model.arrays import to_arrow, to_numpy
from stream_cliques.model.batch import OPEN, Batch, Ints, rows_before
from stream_cliques.model.labels import Labels
from stream_cliques.model.times import time_text
from stream_cliques.read.shapes import pieces, remembered
from stream_cliques.read.shapes.options import MAX_NODES, ShapeOptions
from stream_cliques.read.shapes.pairer import Excess, Pairer

EARTH_RADIUS = 6_371_008.8  # metres
# So that rounding cannot part two fixes that are exactly the radius apart: a share of it, and on Earth
# metres.
_TOLERANCE, _TOLERANCE_ON_EARTH = 1e-9, 1e-7
# A log is refused if it would make so many contacts, from so many neighbours for each fix.
MOST_CONTACTS, _MANY_NEIGHBOURS = 10**9, 100


class Positions(Pairer):
    def __init__(self, labels: Labels, options: ShapeOptions) -> None:
        super().__init__(labels)
        self._options, self._radius = options, float(options.radius or 0)
        engine = "python" if options.engine == "reference" else choose_engine(options.engine)
        self._near_pairs = pairing_for(engine)
        self._fixes: Batch | None = None  # in time order: those that can still be met, then the unpaired
        self._paired = 0  # of those
        self._fixes_so_far = self._contacts_so_far = 0

    def contacts(self, rows: Batch) -> Iterator[Batch]:
        self.sighted.append(rows)
        self._fixes = remembered.with_rows(self._fixes, remembered.bare(rows))
        return self.pass_time(rows.moment(-1))

    def pass_time(self, moment: int) -> Iterator[Batch]:
        if (fixes := self._fixes) is None or not len(fixes):
            return
        stop = rows_before(fixes.ticks, fixes.tick, moment)
        if stop > self._paired:
            yield from self._pairs(fixes[:stop], self._paired)
        elif stop == 0 or fixes.moment(0) >= moment - self._options.within_moment:
            return
        recent = np.arange(rows_before(fixes.ticks, fixes.tick, moment - self._options.within_moment), stop)[
            ::-1
        ]
        latest = np.sort(recent[np.unique(fixes.u[recent], return_index=True)[1]])
        self._fixes, self._paired = fixes[np.append(latest, np.arange(stop, len(fixes)))], len(latest)

    def finish(self) -> Iterator[Batch]:
        due = self.next_due()
        return iter(()) if due is None else self.pass_time(due + 1)

    def next_due(self) -> int | None:
        fixes = self._fixes
        return None if fixes is None or self._paired == len(fixes) else fixes.moment(-1)

    def _pairs(self, fixes: Batch, position: int) -> Iterator[Batch]:
        assert fixes.points is not None
        points, radius = in_space(fixes.points), self._radius * (1 + _TOLERANCE)
        if fixes.points.dtype.names == ("lat", "lon"):
            radius = chord(radius) + _TOLERANCE_ON_EARTH
        cell = max(2.01 * radius, 1e-12 * float(np.abs(points).max()), 1e-100)
        within = min(self._options.within_moment // fixes.tick, OPEN)
        nearness = Nearness(within, radius, cell, self._options.max_nodes - 1, pieces.PIECE_PAIRS)
        # The engine keeps an array by node, so they are numbered from 0 here.
        nodes = to_numpy(kernels.encoded(to_arrow(fixes.u)).indices).astype(np.int64)
        columns = Fixes(nodes, np.asarray(fixes.places, np.int64), np.ascontiguousarray(fixes.ticks), points)
        while position < len(fixes):
            *tables, reached = self._near_pairs(columns, nearness, position)
            own, other, crowded = (np.frombuffer(table, np.int64) for table in tables)
            self._fixes_so_far += reached - position
            self._contacts_so_far += len(own)
            position = reached
            if len(crowded):
                self._leave_out(fixes, crowded)
            if self._only_at and len(own):
                is_here = self._is_at_places(fixes[own])
                own, other = own[is_here], other[is_here]
            if len(own):
                yield replace(
                    fixes, u=fixes.u[own], v=fixes.u[other], ticks=fixes.ticks[own], places=None, points=None
                )

    def rows_for_places(self, rows: Batch) -> Batch:
        """A fix elsewhere still replaces its node's earlier one."""
        return rows

    def _leave_out(self, fixes: Batch, crowded: Ints) -> None:
        rows = fixes[crowded].rows()
        reason = (
            f"over {self._options.max_nodes:,} nodes are within --radius {self._radius:g} of one fix at "
            f"{time_text(rows[0].time)}, which is the limit of --max-nodes. Lower the radius."
        )
        self.excess.append(Excess(rows, reason))

    def why_too_many(self, rows: float) -> str | None:
        neighbours = self._contacts_so_far / max(1, self._fixes_so_far)
        has_own_limit = self._options.max_nodes != MAX_NODES
        if has_own_limit or neighbours < _MANY_NEIGHBOURS or neighbours * rows < MOST_CONTACTS:
            return None
        return (
            f"--radius {self._radius:g} gives each fix about {neighbours:,.0f} neighbours, and the log over "
            f"{math.floor(neighbours * rows / 1e9):,} billion contacts. Lower the radius, and check its "
            "unit. If "
            "the crowd is real, say how large it can be with --max-nodes."
        )

    def nodes(self) -> Iterable[int]:
        return () if self._fixes is None else self._fixes.nodes()

    def state(self) -> dict[str, Any]:
        return {"fixes": remembered.saved(self._fixes), "paired": self._paired}

    def restore(self, state: dict[str, Any]) -> None:
        self._fixes = remembered.restored(state.get("fixes", []), self.labels)
        self._paired = state.get("paired", 0)


def in_space(points: NDArray[np.void]) -> NDArray[np.float64]:
    """A row of floats for each.

    Degrees become metres from the Earth's centre, which has no date line or pole.
    """
    if points.dtype.names != ("lat", "lon"):
        return np.ascontiguousarray(points).view(np.float64).reshape(len(points), -1)
    lat, lon = np.radians(points["lat"]), np.radians(points["lon"])
    directions = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return np.column_stack([EARTH_RADIUS * each for each in directions])


def chord(metres: float) -> float:
    """The straight distance between two points that are so far apart along a great circle."""
    return 2 * EARTH_RADIUS * math.sin(min(metres / (2 * EARTH_RADIUS), math.pi / 2))
