"""The grid on which a log's times lie. It is often the scan interval, which the user may want as --step."""

import math

import numpy as np

from stream_cliques.model.batch import Batch


class Grid:
    """`size` is the greatest common divisor of the differences between times, as a moment."""

    def __init__(self) -> None:
        self.size = 0
        self.times_seen = 0  # changes of time, as far as they were looked at
        self._last: int | None = None

    def add(self, contacts: Batch) -> None:
        """They may come in any order."""
        first, tick = contacts.moment(0), contacts.tick
        if first != self._last:
            self.times_seen += 1
            self.size = math.gcd(self.size, 0 if self._last is None else first - self._last)
        self._last = contacts.moment(-1)
        if not self.size or tick % self.size:
            ticks = contacts.ticks
            others = ticks[np.append(True, ticks[1:] != ticks[:-1])]
            self.times_seen += len(others) - 1
            differences = (others - others.min()).view(np.uint64)  # in which none overflows
            self.size = math.gcd(self.size, int(np.gcd.reduce(differences)) * tick)
