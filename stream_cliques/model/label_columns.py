"""Whole columns of labels to nodes and back, through a table of `Labels`."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stream_cliques.model import kernels
from stream_cliques.model.arrays import TEXT, taken, texts, to_arrow, to_numpy
from stream_cliques.model.labels import FIRST_NUMBERED, Labels, Names

Nodes: TypeAlias = NDArray[np.uint32]

_POWERS_OF_TEN = 10 ** np.arange(10, dtype=np.int64)


def nodes_of(column: Any, labels: Labels, *, as_text: bool) -> Nodes:
    """Number a list or an Arrow array. With `as_text`, the integer 7 in an array is the label "7"."""
    if isinstance(column, list):
        return np.array([labels[label] for label in column], np.uint32)
    is_integer = pa.types.is_integer(column.type)
    if is_integer and labels.numbers is (str if as_text else int):
        numbers = to_numpy(column)
        if 0 <= np.bitwise_or.reduce(numbers) < np.int64(FIRST_NUMBERED):
            nodes: Nodes = numbers.astype(np.uint32)
            return np.add(nodes, np.uint32(FIRST_NUMBERED), out=nodes)
    return _looked_up(kernels.cast(column, TEXT) if as_text and is_integer else column, labels)


def _looked_up(column: pa.Array, labels: Labels) -> Nodes:
    """Python looks up only the labels that the last few columns did not have. Arrow finds the others."""
    known, nodes = labels.recent_columns or (column[:0], np.empty(0, np.uint32))
    if known.type != column.type or len(known) > len(column):
        known, nodes = column[:0], nodes[:0]
    # Encoding numbers the values in order of appearance, so the known labels keep their places.
    encoded = kernels.encoded(pa.concat_arrays([known, column]))
    new = encoded.dictionary[len(known) :].to_pylist()
    nodes = np.append(nodes, np.fromiter(map(labels.__getitem__, new), np.uint32, len(new)))
    labels.recent_columns = encoded.dictionary, nodes
    found: Nodes = nodes.take(to_numpy(encoded.indices)[len(known) :])
    return found


@dataclass(frozen=True)
class ArrowNames:
    """Spells nodes as an Arrow column of one `kind`, for tables and for the writers of files."""

    names: Names
    kind: pa.DataType

    def labels(self, nodes: NDArray[np.integer]) -> pa.Array:
        is_number = nodes >= FIRST_NUMBERED
        if is_number.all() and len(nodes):
            return self._numbers(nodes)
        listed = list(map(self.names.__getitem__, nodes[~is_number].tolist()))
        others = texts(listed, self.kind) if self.kind in (TEXT, pa.string()) else pa.array(listed, self.kind)
        if not is_number.any():
            return others
        numbers = self._numbers(nodes[is_number])
        places = np.where(is_number, np.cumsum(is_number), len(numbers) + np.cumsum(~is_number)) - 1
        return taken(pa.concat_arrays([numbers, others]), places)

    def _numbers(self, nodes: NDArray[np.integer]) -> pa.Array:
        return kernels.cast(to_arrow(nodes - np.uint32(FIRST_NUMBERED)), self.kind)

    def in_order(self, nodes: Nodes) -> tuple[NDArray[np.integer], pa.Array]:
        """The places of the nodes in the order of their labels, and the labels in that order."""
        labels = self.labels(nodes)
        if (nodes >= FIRST_NUMBERED).all():
            order = self._order_of_numbers(nodes)
        else:
            order = to_numpy(kernels.call("sort_indices", labels))
        return order, taken(labels, order)

    def _order_of_numbers(self, nodes: Nodes) -> NDArray[np.integer]:
        if self.kind != TEXT:
            return np.argsort(nodes)
        # The order of the spellings, without spelling them: pad with zeros, and put the shorter first.
        numbers = nodes - np.uint32(FIRST_NUMBERED)
        missing_digits = 9 - np.searchsorted(_POWERS_OF_TEN[1:], numbers, side="right")
        return np.argsort(numbers * _POWERS_OF_TEN[missing_digits] * 16 - missing_digits)


def table_for(column: pa.Array, *, as_text: bool) -> tuple[Labels, pa.DataType]:
    """A new table for a log whose labels begin with this column, and the type in which they come back."""
    if (
        as_text
        or pa.types.is_string(column.type)
        or pa.types.is_string_view(column.type)
        or column.type == TEXT
    ):
        return Labels(numbers=str), TEXT
    return Labels(numbers=int if pa.types.is_integer(column.type) else None), column.type
