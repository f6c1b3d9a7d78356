"""Labels to node numbers and back, for as long as a node has a window."""

from collections.abc import Hashable, Iterable
from typing import Any

from stream_cliques.errors import ContactError, shown


class Labels(dict[Hashable, int]):
    """`labels[label]` is its node, numbered on first use, and `labels.names[node]` is its label."""

    def __init__(self, names: Iterable[tuple[int, Hashable]] = ()) -> None:
        self.names: dict[int, Any] = dict(names)
        super().__init__((label, node) for node, label in self.names.items())
        self._free = [node for node in range(max(self.names, default=0)) if node not in self.names]

    def __missing__(self, label: Hashable) -> int:
        check_label(label)
        node = self._free.pop() if self._free else len(self)
        self[label] = node
        self.names[node] = label
        return node

    def keep_only(self, nodes: Iterable[int]) -> None:
        for node in self.names.keys() - nodes:
            del self[self.names.pop(node)]
            self._free.append(node)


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
