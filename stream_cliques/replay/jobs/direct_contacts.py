"""Counts each pair's contacts in a log, in memory that grows with the pairs.

A lasting contact counts once for each step, and at step 0 once. They may overlap, so all are held.
"""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_cliques.logs.sorting import joined
from stream_cliques.model.contacts import Contacts, Ints
from stream_cliques.model.intervals import pairs_and_times, uncovered_starts
from stream_cliques.model.labels import FIRST_NUMBERED, Labels
from stream_cliques.model.settings import Settings

_NODE_BITS, _NODE_MASK = 32, 2**32 - 1


class DirectContacts:
    """A pair is two nodes in one integer."""

    def __init__(
        self, settings: Settings, members: tuple[Hashable, ...], since: int | None, until: int | None
    ) -> None:
        self.labels = Labels()
        self.labels.spell_numbers()
        self._settings, self._members, self._since, self._until = settings, members, since, until
        self._origin: int | None = None
        self._lasting: list[Contacts] = []
        # Pairs and their counts. The first tally is merged.
        self._tallies: list[tuple[Ints, Ints]] = [(np.empty(0, np.int64), np.empty(0, np.int64))]
        self._latest: tuple[int | None, Ints] = (
            None,
            np.empty(0, np.int64),
        )  # a moment, and the pairs seen at it

    def add(self, batch: Contacts) -> None:
        self._origin = batch.moment(0) if self._origin is None else self._origin
        if batch.ends is not None or self._lasting:
            self._lasting.append(batch[:])  # without the cached labels
            return
        if batch.numbers:
            us, vs = (each.astype(np.int64) + FIRST_NUMBERED for each in batch.numbers)
        else:
            us, vs = self._nodes(*batch.coded)
        kept = (us != vs) & self._has_member(us, vs)
        if self._since is not None:
            kept &= batch.ticks >= -(-self._since // batch.tick)
        if self._until is not None:
            kept &= batch.ticks < -(-self._until // batch.tick)
        if kept.any():
            self._count(_pairs(us[kept], vs[kept]), batch.ticks[kept], batch.tick)

    def _add_lasting(self, batch: Contacts) -> None:
        labels, (pairs, starts, ends) = batch.coded[0], pairs_and_times(batch)
        assert ends is not None and self._origin is not None
        times = np.concatenate([starts, ends])
        is_fractional = batch.decimals and (times % 10**batch.decimals).any()
        step = self._settings.step or (0 if is_fractional else self._settings.first_step)
        # In strides from the origin, each contact covers the instants from `first` up to `stop`.
        stride, origin = step or batch.tick, self._origin
        exact = math.gcd(stride, batch.tick, origin)
        first, stop = (
            (each * (batch.tick // exact) - origin // exact) // (stride // exact) for each in (starts, ends)
        )
        stop += 1

        def strides_to(moment: int) -> int:
            return max(0, min(-((origin - moment) // stride), 2**62))

        if self._since is not None:
            first = np.maximum(first, strides_to(self._since))
        if self._until is not None:
            stop = np.minimum(stop, strides_to(self._until))
        us, vs = self._nodes(labels, *np.divmod(pairs, len(labels)))
        rows = np.flatnonzero((first < stop) & self._has_member(us, vs))
        rows = rows[np.argsort(pairs[rows], kind="stable")]
        first, stop, is_first = first[rows], stop[rows], np.diff(pairs[rows], prepend=-1) != 0
        fresh = uncovered_starts(first, stop, is_first)
        counts = np.maximum(0, stop - fresh) if step else (fresh == first).astype(np.int64)
        self._tally(_pairs(us[rows], vs[rows]), counts)

    def _nodes(self, labels: list[Any], us: NDArray[Any], vs: NDArray[Any]) -> tuple[Ints, Ints]:
        nodes = np.array(list(map(self.labels.__getitem__, labels)), np.int64)
        return nodes[us], nodes[vs]

    def _has_member(self, us: Ints, vs: Ints) -> NDArray[np.bool_] | bool:
        members = [self.labels[member] for member in self._members]
        return not members or np.isin(us, members) | np.isin(vs, members)

    def _count(self, pairs: Ints, ticks: Ints, tick: int) -> None:
        first, last, at_last = int(ticks[0]), int(ticks[-1]) * tick, pairs[ticks == ticks[-1]]
        order = np.argsort(pairs, kind="stable")
        pairs, ticks = pairs[order], ticks[order]
        counts = np.ones(len(pairs), np.int64)
        is_first = np.append(True, pairs[1:] != pairs[:-1])
        if not self._settings.count_repeats:
            counts *= is_first | np.append(True, ticks[1:] != ticks[:-1])
            moment, seen = self._latest
            if moment == first * tick:  # a batch can end in the middle of a scan
                counts[ticks == first] *= ~np.isin(pairs[ticks == first], seen)
            self._latest = last, np.concatenate([seen, at_last]) if last == moment else at_last
        self._tally(pairs[is_first], np.add.reduceat(counts, np.flatnonzero(is_first)))

    def _tally(self, pairs: Ints, counts: Ints) -> None:
        self._tallies.append((pairs, counts))
        if sum(len(each) for each, _ in self._tallies[1:]) > len(self._tallies[0][0]):
            self._merge()

    def _merge(self) -> None:
        pairs, places = np.unique(np.concatenate([pairs for pairs, _ in self._tallies]), return_inverse=True)
        counts = np.bincount(places, np.concatenate([counts for _, counts in self._tallies]))
        self._tallies = [(pairs, counts.astype(np.int64))]

    def finish(self) -> tuple[Ints, Ints, Ints]:
        """The two nodes of each pair that has met, and its contacts."""
        if self._lasting:
            self._add_lasting(joined(self._lasting))
        self._merge()
        pairs, counts = self._tallies[0]
        return pairs >> _NODE_BITS & _NODE_MASK, pairs & _NODE_MASK, counts


def _pairs(us: Ints, vs: Ints) -> Ints:
    pairs: Ints = np.minimum(us, vs) << _NODE_BITS | np.maximum(us, vs)
    return pairs
