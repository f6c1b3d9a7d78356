"""Pushed contacts that wait for `lateness`."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sortedcontainers import SortedDict

# Each is (u, v), or (u, v, end, weight) where the end is a moment, OPEN or DOWN.
Pairs = list[tuple[Any, ...]]


class ReorderBuffer:
    """Holds contacts by moment until no earlier one can come."""

    def __init__(self) -> None:
        self._pairs_at: SortedDict[int, Pairs] | None = None  # most streams never need one
        self.latest: int | None = None

    def pairs_at(self, moment: int) -> Pairs:
        """The list to which contacts at this moment are appended."""
        if self._pairs_at is None:
            from sortedcontainers import SortedDict

            self._pairs_at = SortedDict()
        if moment not in self._pairs_at:
            self._pairs_at[moment] = []
            self.latest = moment if self.latest is None else max(self.latest, moment)
        return self._pairs_at[moment]

    def release(self, through: int, take: Callable[[tuple[int, Pairs]], None]) -> None:
        if waiting := self._pairs_at:
            for _ in range(waiting.bisect_right(through)):
                take(waiting.popitem(0))
        if not waiting:
            self.latest = None

    def __iter__(self) -> Iterator[tuple[int, Pairs]]:
        return iter(self._pairs_at.items() if self._pairs_at else ())
