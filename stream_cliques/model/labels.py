"""The table of labels. An engine knows nodes only by number, and this gives each label its number."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from stream_cliques.errors import ContactError, shown

FIRST_NUMBERED = 2**31  # the node of the label "0"
FEWEST_TO_SWEEP = 10_000  # labels; a smaller table is not worth the search for those that are out of use
_PLAIN_NUMBER = re.compile("0|[1-9][0-9]{0,9}").fullmatch

NumberType = type[str] | type[int]


@dataclass(frozen=True)
class PinnedId:
    """Stands for the founders of a gathering, once their labels may no longer be kept."""

    id: str


class Names(dict[int, Any]):
    """The label of each node. Those from FIRST_NUMBERED on are numbers, and are not stored."""

    def __init__(self, names: Iterable[tuple[int, Any]], numbers: NumberType) -> None:
        super().__init__(names)
        self.numbers = numbers

    def __missing__(self, node: int) -> str | int:
        if node < FIRST_NUMBERED:
            raise KeyError(node)
        return self.numbers(node - FIRST_NUMBERED)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a copy, since another thread may be adding labels."""
        return Names, (list(self.copy().items()), self.numbers)


class Labels(dict[Hashable, int]):
    """`labels[label]` is its node, numbered from 0 on first use, and `labels.names[node]` is its label.

    Many logs have whole numbers as labels. Give `numbers` as `str` if they are spelled like "7", or as `int`.
    Each then has a fixed node, so that a column of them needs no lookups and the table does not grow.
    """

    def __init__(
        self, names: Iterable[tuple[int, Hashable]] = (), *, numbers: NumberType | None = None
    ) -> None:
        self.numbers = numbers
        self.names = Names(names, numbers or str)
        super().__init__((label, node) for node, label in self.names.items())
        self._next_node = 0
        self._size_after_sweep = 0
        self.recent_columns: tuple[Any, Any] | None = None  # their distinct labels in Arrow, and their nodes

    def __missing__(self, label: Hashable) -> int:
        if self.numbers is str and (number := number_in(label)) is not None:
            return FIRST_NUMBERED + number
        if self.numbers is int and type(label) is int and 0 <= label < FIRST_NUMBERED:
            return FIRST_NUMBERED + label
        check_label(label)
        # A freed node is not used again until the numbers wrap around, so a stale one raises a KeyError.
        node = self._next_node
        while node in self.names:
            node = (node + 1) % FIRST_NUMBERED
        self._next_node = (node + 1) % FIRST_NUMBERED
        self[label] = node
        self.names[node] = label
        return node

    @property
    def needs_sweep(self) -> bool:
        """Whether `keep_only` is worth calling. Waiting for the table to double spreads its cost thinly."""
        return len(self) >= FEWEST_TO_SWEEP and len(self) > 2 * self._size_after_sweep

    def keep_only(self, nodes: Iterable[int]) -> None:
        """Forget the labels of all other nodes. Whoever holds the earlier `names` can still read them."""
        known = self.names
        self.names = Names(((node, known[node]) for node in known.keys() & nodes), known.numbers)
        self.clear()
        self.update(zip(self.names.values(), self.names, strict=True))
        self._size_after_sweep, self.recent_columns = len(self), None


def number_in(label: Hashable) -> int | None:
    is_plain = type(label) is str and _PLAIN_NUMBER(label) and int(label) < FIRST_NUMBERED
    return int(label) if is_plain else None  # type: ignore[call-overload]


def spellings(member: Hashable) -> tuple[Hashable, ...]:
    """The labels that a user may mean. Text such as "100" also names the integer."""
    is_integer = isinstance(member, str) and re.fullmatch("0|-?[1-9][0-9]{0,18}", member)
    return (member, int(str(member))) if is_integer else (member,)


def check_label(label: Any) -> None:
    try:
        hash(label)
        if label == label:
            return
    except TypeError:
        pass
    raise ContactError(
        f"{shown(label)} cannot be a label. A label must be hashable and equal to itself, "
        "such as a str, an int or a tuple."
    )
