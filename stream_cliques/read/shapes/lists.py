"""Rows that hold a list, of peers or of members, become one row for each item."""

from collections.abc import Sequence
from itertools import chain, repeat
from typing import Any

import numpy as np

from stream_cliques.model.batch import Ints
from stream_cliques.read.arrays import Faults
from stream_cliques.read.json_values import value_at


def items_at(value: Any, path: str) -> Any:
    """What `*` or `*.id` finds in a list or a map. `*` gives a map's keys, and `*.` its values."""
    if isinstance(value, list | tuple) and value and isinstance(value[0], tuple):
        value = dict(value)  # as Arrow spells a map
    if isinstance(value, dict):
        present = {key: item for key, item in value.items() if item is not None}
        value = list(present if path == "*" else present.values())
    if not isinstance(value, list | tuple):
        return [] if value is None else value
    if path in ("*", "*."):
        return value
    key = path.removeprefix("*.")
    return [value_at(item, key) for item in value]


def split_items(value: Any, mark: str | None) -> Any:
    """A cell's items. In text, they lose the brackets and quotes of a list that Python or JSON wrote."""
    if mark is None or not isinstance(value, str | None):
        return value
    text = (value or "").strip()
    if text[:1] + text[-1:] in ("[]", "{}", "()"):
        return [bare for item in text[1:-1].split(mark) if (bare := item.strip().strip("'\""))]
    return list(filter(str.strip, text.split(mark)))


def filled_cells(cells: Sequence[Any], mark: str | None) -> list[Any]:
    """The items in the rest of a row."""
    filled = (split_items(cell, mark) for cell in cells if cell is not None and cell != "")
    return [item for cell in filled for item in (cell if isinstance(cell, list | tuple) else [cell])]


def spread(lists: list[Any], faults: Faults, most: int) -> tuple[list[Any], Ints]:
    """All the items, and how many each row has. A bad row has one, so that it is reported."""
    lists = [each if isinstance(each, list | tuple) else [each] for each in lists]
    sizes = np.fromiter(map(len, lists), np.int64, len(lists))
    for row in np.flatnonzero(sizes > most).tolist():
        faults[row] = (
            f"the row lists {sizes[row]:,} nodes, and the limit of --max-nodes is {most:,}. Check --columns."
        )
    for row in faults:
        lists[row], sizes[row] = [None], 1
    return list(chain.from_iterable(lists)), sizes


def spread_alongside(values: list[Any], sizes: Ints, faults: Faults) -> list[Any]:
    """A value for each item: from a list as long as the row's own, or the row's one value again and again."""
    items: list[Any] = []
    for row, (value, size) in enumerate(zip(values, sizes.tolist(), strict=True)):
        if not isinstance(value, list | tuple):
            items += repeat(value, size)
        elif len(value) == size:
            items += value
        else:
            items += repeat(None, size)
            if size:
                faults.setdefault(row, f"the row lists {size} nodes, but {len(value)} values beside them.")
    return items
