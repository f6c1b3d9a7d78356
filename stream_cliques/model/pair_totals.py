"""Pairs of nodes as single integers, and a running total for each."""

import numpy as np

from stream_cliques.model.batch import Ints

_NODE_BITS, _NODE_MASK = 32, 2**32 - 1


def ordered_pairs(us: Ints, vs: Ints) -> Ints:
    return us << _NODE_BITS | vs


def unordered_pairs(us: Ints, vs: Ints) -> Ints:
    return ordered_pairs(np.minimum(us, vs), np.maximum(us, vs))


def nodes_in(pairs: Ints) -> tuple[Ints, Ints]:
    return pairs >> _NODE_BITS & _NODE_MASK, pairs & _NODE_MASK


class PairTotals:
    """Its memory grows with the pairs. `copy.copy` makes one that is independent."""

    def __init__(self) -> None:
        # Pairs and their amounts. The first part is merged, and takes in the others once they outgrow it.
        self._parts: tuple[tuple[Ints, Ints], ...] = ((np.empty(0, np.int64), np.empty(0, np.int64)),)

    def add(self, pairs: Ints, amounts: Ints) -> None:
        self._parts += ((pairs, amounts),)
        if sum(len(each) for each, _ in self._parts[1:]) > len(self._parts[0][0]):
            self.merged()

    def merged(self) -> tuple[Ints, Ints]:
        """The pairs in order, and their totals."""
        if len(self._parts) > 1:
            pairs, places = np.unique(
                np.concatenate([pairs for pairs, _ in self._parts]), return_inverse=True
            )
            totals = np.bincount(places, np.concatenate([amounts for _, amounts in self._parts]))
            self._parts = ((pairs, totals.astype(np.int64)),)
        return self._parts[0]
