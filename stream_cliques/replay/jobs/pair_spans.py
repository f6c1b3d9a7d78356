"""The stretches of time that each pair's own contacts span, leaving out each long gap."""

import math

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.batch import Ints
from stream_cliques.model.intervals import merged, strides
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import UNIT


class PairSpans:
    """Times are rounded down to the step's grid, and count `_unit` from the `origin`."""

    def __init__(self, settings: Settings, origin: int, longest_gap: int) -> None:
        self._settings, self.origin, self.longest_gap = settings, origin, longest_gap
        self._unit = settings.step or math.gcd(origin, UNIT)
        # Pairs, with each span's first and last time. The first of these is merged.
        self._spans: list[tuple[Ints, ...]] = [(np.empty(0, np.int64),) * 3]

    def add(self, pairs: Ints, starts: Ints, ends: Ints, tick: int) -> None:
        """Contacts in time order, at multiples of the moment `tick`."""
        if not self._settings.step and tick < self._unit:
            factor, self._unit = self._unit // math.gcd(self._unit, tick), math.gcd(self._unit, tick)
            self._spans = [(each, firsts * factor, lasts * factor) for each, firsts, lasts in self._spans]
        starts, lasts = (strides(each, tick, self.origin, self._unit) for each in (starts, ends))
        self._spans.append(self._merged(pairs, starts, lasts))
        if sum(len(each[0]) for each in self._spans[1:]) > 2 * len(self._spans[0][0]):
            self._merge()

    def _merged(self, pairs: Ints, firsts: Ints, lasts: Ints) -> tuple[Ints, ...]:
        return merged(pairs, firsts, lasts, self.longest_gap // self._unit)

    def _merge(self) -> None:
        self._spans = [self._merged(*map(np.concatenate, zip(*self._spans, strict=True)))]

    def finish(self) -> tuple[Ints, NDArray[np.float64], NDArray[np.float64]]:
        """In order of pair and time, in the log's unit from the `origin`."""
        self._merge()
        pairs, firsts, lasts = self._spans[0]
        per_unit = UNIT / self._unit
        return pairs, firsts / per_unit, lasts / per_unit
