"""Counts each pair's contacts in a log, in memory that grows with the pairs."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from stream_cliques.model.contacts import DOWN, Contacts, Ints
from stream_cliques.model.labels import Labels

_NODE_BITS = 32


class DirectContacts:
    """A pair is two nodes in one integer."""

    def __init__(self, count_repeats: bool) -> None:
        self.labels = Labels()
        self._count_repeats = count_repeats
        # Pairs, each in both directions, and their counts. The first tally is merged and in order.
        self._tallies: list[tuple[Ints, Ints]] = [(np.empty(0, np.int64), np.empty(0, np.int64))]
        self._latest: tuple[int | None, Ints] = (
            None,
            np.empty(0, np.int64),
        )  # a moment, and the pairs seen at it

    def add(
        self, batch: Contacts, since: int | None, until: int | None, members: tuple[Hashable, ...]
    ) -> None:
        labels, us, vs = batch.coded
        kept = us != vs if batch.ends is None else (us != vs) & (batch.ends != DOWN)
        if since is not None:
            kept &= batch.ticks >= -(-since // batch.tick)
        if until is not None:
            kept &= batch.ticks < -(-until // batch.tick)
        if members:
            is_member = np.array([label in members for label in labels])
            kept &= is_member[us] | is_member[vs]
        if not kept.any():
            return
        nodes = np.array(list(map(self.labels.__getitem__, labels)), np.int64)
        us, vs = nodes[us[kept]], nodes[vs[kept]]
        pairs = np.minimum(us, vs) << _NODE_BITS | np.maximum(us, vs)
        if not self._count_repeats:
            pairs = self._without_repeats(pairs, batch.ticks[kept], batch.tick)
        pairs, counts = np.unique(pairs, return_counts=True)
        self._tallies.append((np.concatenate([pairs, _swapped(pairs)]), np.tile(counts, 2)))
        if sum(len(each) for each, _ in self._tallies[1:]) > len(self._tallies[0][0]):
            self._merge()

    def _without_repeats(self, pairs: Ints, ticks: Ints, tick: int) -> Ints:
        order = np.lexsort((pairs, ticks))
        pairs, ticks = pairs[order], ticks[order]
        is_new = (np.diff(pairs, prepend=-1) != 0) | (np.diff(ticks, prepend=ticks[0]) != 0)
        moment, seen = self._latest
        if moment == int(ticks[0]) * tick:  # a batch can end in the middle of a scan
            is_new &= (ticks != ticks[0]) | ~np.isin(pairs, seen)
        last, at_last = int(ticks[-1]) * tick, pairs[ticks == ticks[-1]]
        self._latest = last, np.concatenate([seen, at_last]) if last == moment else at_last
        distinct: Ints = pairs[is_new]
        return distinct

    def _merge(self) -> None:
        pairs, places = np.unique(np.concatenate([pairs for pairs, _ in self._tallies]), return_inverse=True)
        counts = np.bincount(places, np.concatenate([counts for _, counts in self._tallies]))
        self._tallies = [(pairs, counts.astype(np.int64))]

    def of(self, member: Hashable) -> dict[Any, int]:
        """After the last batch: this member's contacts with each other person."""
        if (node := self.labels.get(member)) is None:
            return {}
        if len(self._tallies) > 1:
            self._merge()
        pairs, counts = self._tallies[0]
        rows = slice(*np.searchsorted(pairs, [node << _NODE_BITS, node + 1 << _NODE_BITS]))
        others = map(self.labels.names.__getitem__, (pairs[rows] - (node << _NODE_BITS)).tolist())
        return dict(zip(others, counts[rows].tolist(), strict=True))


def _swapped(pairs: Ints) -> Ints:
    return pairs >> _NODE_BITS | (pairs & (1 << _NODE_BITS) - 1) << _NODE_BITS
