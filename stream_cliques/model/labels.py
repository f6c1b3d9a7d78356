"""Labels to node numbers and back, for as long as a node has a window."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from stream_cliques.errors import ContactError, shown

FIRST_NUMBERED = 2**31  # the node of the label "0"
_PLAIN_NUMBER = re.compile("0|[1-9][0-9]{0,9}").fullmatch


@dataclass(frozen=True)
class PinnedId:
    """Stands for the founders of a gathering, once their labels may no longer be kept."""

    id: str


class _Names(dict[int, Any]):
    def __missing__(self, node: int) -> str:
        if node < FIRST_NUMBERED:
            raise KeyError(node)
        return str(node - FIRST_NUMBERED)


class Labels(dict[Hashable, int]):
    """`labels[label]` is its node, numbered on first use, and `labels.names[node]` is its label.

    With `spell_numbers`, the plain spelling of a number has a fixed node. A column of such labels then needs
    no lookups, and nothing has to be remembered for them.
    """

    def __init__(self, names: Iterable[tuple[int, Hashable]] = ()) -> None:
        self.names: dict[int, Any] = _Names(names)
        super().__init__((label, node) for node, label in self.names.items())
        self._free = [node for node in range(max(self.names, default=0)) if node not in self.names]
        self._spells_numbers = False
        self._numbers_in_table: set[Hashable] = set()

    def spell_numbers(self) -> None:
        self._spells_numbers = True
        self._numbers_in_table = {label for label in self if number_in(label) is not None}

    @property
    def numbers_are_nodes(self) -> bool:
        """Not while a restored stream still knows some number by a node of the table."""
        return self._spells_numbers and not self._numbers_in_table

    def __missing__(self, label: Hashable) -> int:
        if self._spells_numbers and (number := number_in(label)) is not None:
            return FIRST_NUMBERED + number
        check_label(label)
        node = self._free.pop() if self._free else len(self)
        self[label] = node
        self.names[node] = label
        return node

    def keep_only(self, nodes: Iterable[int]) -> None:
        for node in self.names.keys() - nodes:
            del self[label := self.names.pop(node)]
            self._numbers_in_table.discard(label)
            self._free.append(node)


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
