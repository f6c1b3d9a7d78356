"""Contacts that wait for their turn."""

from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from typing import Any

# Each is (u, v), or (u, v, end, weight) where the end is a moment, OPEN or DOWN.
Pairs = list[tuple[Any, ...]]


class ReorderBuffer:
    """Holds contacts by moment until no earlier one can come."""

    def __init__(self) -> None:
        self._pairs_at: dict[int, Pairs] = {}
        self._moments: list[int] = []  # a heap
        self.latest: int | None = None

    def pairs_at(self, moment: int) -> Pairs:
        """The list to which contacts at this moment are appended."""
        if moment not in self._pairs_at:
            self._pairs_at[moment] = []
            heappush(self._moments, moment)
            self.latest = moment if self.latest is None else max(self.latest, moment)
        return self._pairs_at[moment]

    def release(self, through: int, take: Callable[[tuple[int, Pairs]], None]) -> None:
        while self._moments and self._moments[0] <= through:
            moment = heappop(self._moments)
            take((moment, self._pairs_at.pop(moment)))
        if not self._moments:
            self.latest = None

    def __iter__(self) -> Iterator[tuple[int, Pairs]]:
        yield from sorted(self._pairs_at.items())
