"""Contacts that wait for their turn."""

from collections import deque
from collections.abc import Hashable, Iterator

Pairs = list[tuple[Hashable, Hashable]]


class ReorderBuffer:
    """Holds contacts by moment until no earlier one can come."""

    def __init__(self) -> None:
        from sortedcontainers import SortedDict  # here, to keep the package quick to import

        self._pairs_at = SortedDict()

    def pairs_at(self, moment: int) -> Pairs:
        """The list to which contacts at this moment are appended."""
        pairs: Pairs = self._pairs_at.setdefault(moment, [])
        return pairs

    def release(self, through: int, into: deque[tuple[int, Pairs]]) -> None:
        while self._pairs_at and self._pairs_at.peekitem(0)[0] <= through:
            into.append(self._pairs_at.popitem(0))

    def __iter__(self) -> Iterator[tuple[int, Pairs]]:
        yield from self._pairs_at.items()
