"""Labels to node numbers and back, a batch at a time.

A label that is a whole number below 2**31, or the plain spelling of one, is its own node, and costs nothing.
Any other label borrows a number from 2**31 upwards until its node has no window left.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stream_cliques.model import kernels
from stream_cliques.model.arrays import TEXT, small_numbers, taken, texts, to_arrow, to_numpy
from stream_cliques.model.batch import Batch

FIRST_BORROWED = 2**31
_PLAIN_NUMBER = r"^(0|[1-9][0-9]{0,9})$"
_POWERS_OF_TEN = 10 ** np.arange(10, dtype=np.int64)

Nodes = NDArray[np.uint32]


@dataclass(frozen=True)
class Names:
    """The labels of the nodes that were remembered at one point. `borrowed[i]` is the label of `nodes[i]`."""

    kind: pa.DataType
    borrowed: pa.Array
    nodes: Nodes

    def labels(self, nodes: Nodes) -> pa.Array:
        is_own = nodes < FIRST_BORROWED
        own = kernels.cast(to_arrow(nodes[is_own]), self.kind) if is_own.any() else self.borrowed[:0]
        if is_own.all():
            return own
        row_of = np.empty(int(self.nodes.max()) - FIRST_BORROWED + 1, np.int64)
        row_of[self.nodes - FIRST_BORROWED] = np.arange(len(self.nodes))
        borrowed = taken(self.borrowed, row_of[nodes[~is_own] - FIRST_BORROWED])
        places = np.where(is_own, np.cumsum(is_own), len(own) + np.cumsum(~is_own)) - 1
        return taken(pa.concat_arrays([own, borrowed]), places)

    def order(self, nodes: Nodes) -> NDArray[np.integer]:
        """The places of the nodes in the order of their labels."""
        if not (nodes < FIRST_BORROWED).all():
            return to_numpy(kernels.call("sort_indices", self.labels(nodes)))
        if self.kind != TEXT:
            return np.argsort(nodes)
        # The order of the spellings, without spelling them: pad with zeros, and put the shorter first.
        missing_digits = 9 - np.searchsorted(_POWERS_OF_TEN[1:], nodes, side="right")
        return np.argsort(nodes * _POWERS_OF_TEN[missing_digits] * 16 - missing_digits)


class Numbering:
    def __init__(self, first: Batch) -> None:
        kind = first.u.type
        if first.text_labels or pa.types.is_string(kind) or pa.types.is_string_view(kind):
            kind = TEXT
        self.names = Names(kind, texts([]) if kind == TEXT else first.u[:0], np.empty(0, np.uint32))
        self._last_batch = np.empty(0, np.int64)  # in which each borrowed label was seen

    def number(self, batch: Batch, serial: int) -> tuple[Nodes, Nodes]:
        """The nodes of both columns. `serial` counts the batches."""
        if numbers := small_numbers(batch.u, batch.v):
            return numbers
        encoded = kernels.encoded(pa.concat_arrays([batch.u, batch.v]))
        nodes = self._number_distinct(kernels.cast(encoded.dictionary, self.names.kind), serial)
        both = nodes[to_numpy(encoded.indices)]
        return both[: len(batch)], both[len(batch) :]

    def forget_before(self, serial: int) -> None:
        """Free the numbers of the labels last seen in earlier batches."""
        kept = np.flatnonzero(self._last_batch >= serial)
        if len(kept) < len(self._last_batch):
            names = self.names
            self.names = Names(names.kind, taken(names.borrowed, kept), names.nodes[kept])
            self._last_batch = self._last_batch[kept]

    def _number_distinct(self, labels: pa.Array, serial: int) -> Nodes:
        nodes = _own_nodes(labels)
        others = np.flatnonzero(nodes == FIRST_BORROWED)
        if len(others) == 0:
            return nodes
        names = self.names
        # Encoding numbers values in order of appearance, so the known labels keep their rows.
        encoded = kernels.encoded(pa.concat_arrays([names.borrowed, taken(labels, others)]))
        known, total = len(names.nodes), len(encoded.dictionary)
        is_free = np.ones(total, bool)
        is_free[names.nodes[names.nodes < FIRST_BORROWED + total] - FIRST_BORROWED] = False
        fresh = (np.flatnonzero(is_free)[: total - known] + FIRST_BORROWED).astype(np.uint32)
        self.names = Names(names.kind, encoded.dictionary, np.concatenate([names.nodes, fresh]))
        rows = to_numpy(encoded.indices)[known:]
        self._last_batch = np.resize(self._last_batch, total)
        self._last_batch[rows] = serial
        nodes[others] = self.names.nodes[rows]
        return nodes


def _own_nodes(labels: pa.Array) -> Nodes:
    """Each label's own node, or FIRST_BORROWED if it has none."""
    nodes = np.full(len(labels), FIRST_BORROWED, np.uint32)
    if labels.type == TEXT:
        places = np.flatnonzero(to_numpy(kernels.matches(labels, _PLAIN_NUMBER)))
        nodes[places] = np.minimum(to_numpy(kernels.cast(taken(labels, places), pa.int64())), FIRST_BORROWED)
    elif pa.types.is_integer(labels.type):
        numbers = to_numpy(labels)
        is_own = (numbers >= 0) & (numbers < np.int64(FIRST_BORROWED))
        nodes[is_own] = numbers[is_own]
    return nodes
