"""Counts each pair's contacts in a log and their instants, and keeps the time that they span.

A lasting contact counts once for each step, and at step 0 once. They may overlap, so all are held.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_cliques.logs.contact_time import contact_step
from stream_cliques.logs.sorting import joined
from stream_cliques.model.batch import DOWN, Batch, Ints, rows_before
from stream_cliques.model.intervals import pairs_and_times, strides, uncovered_starts
from stream_cliques.model.labels import Labels
from stream_cliques.model.pair_totals import PairTotals, nodes_in, unordered_pairs
from stream_cliques.model.settings import Settings
from stream_cliques.replay.jobs.pair_spans import PairSpans
from stream_cliques.replay.jobs.periods import Period, Periods


class DirectContacts:
    """A pair is two nodes in one integer."""

    def __init__(self, settings: Settings, members: tuple[Hashable, ...], periods: Periods | None) -> None:
        """A span bridges gaps of up to Δ.

        Without `periods`, nothing is counted. The spans are then runs of contacts that bridge no instant, if
        the step is known, so that the report can work out the contact time of any period from them.
        """
        self.labels = Labels(numbers=str)
        self._settings, self._members, self._periods = settings, members, periods
        self._spans: PairSpans | None = None
        self._lasting: list[Batch] = []
        self._tallies: defaultdict[Period, _Tally] = defaultdict(partial(_Tally, settings.count_repeats))
        self._instants: defaultdict[Period, _Tally] = defaultdict(partial(_Tally, False))
        self.step = settings.step or 0  # the contact time of one instant, or 0 if that is not known

    @property
    def origin(self) -> int:
        """The start of the step's grid."""
        return 0 if self._spans is None else self._spans.origin

    def add(self, batch: Batch) -> None:
        numbered = batch.numbered(self.labels)
        us, vs = numbered.u.astype(np.int64), numbered.v.astype(np.int64)
        is_contact = us != vs if batch.ends is None else (us != vs) & (batch.ends != DOWN)
        if self._spans is None and is_contact.any():
            first = batch.moment(int(is_contact.argmax()))
            self._spans = PairSpans(
                self._settings, self._settings.grid_start(first), self._longest_gap(batch)
            )
        if batch.ends is not None or self._lasting:
            self._lasting.append(batch[:])  # without the cached labels
        elif self._spans is not None and (kept := is_contact & self._has_member(us, vs)).any():
            pairs, ticks, tick = unordered_pairs(us[kept], vs[kept]), batch.ticks[kept], batch.tick
            self._spans.add(pairs, ticks, ticks, tick)
            for period in self._periods_between(int(ticks[0]) * tick, int(ticks[-1]) * tick):
                rows = slice(
                    *(None if each is None else rows_before(ticks, tick, each) for each in period[:2])
                )
                if len(pairs[rows]):
                    self._tallies[period].count(pairs[rows], ticks[rows], tick)
                    if self.step:
                        instants = strides(ticks[rows], tick, self.origin, self.step)
                        self._instants[period].count(pairs[rows], instants, 1)

    def _longest_gap(self, first: Batch) -> int:
        is_step_known = self.step or first.ends is not None
        return (
            min(self.step, self._settings.delta)
            if self._periods is None and is_step_known
            else self._settings.delta
        )

    @property
    def step_of_runs(self) -> int:
        """The `step`, or 0 if the spans may bridge instants."""
        return self.step if self._spans is None or self._spans.longest_gap <= self.step else 0

    def _add_lasting(self, batch: Batch, spans: PairSpans) -> None:
        labels, (pairs, starts, ends) = batch.coded[0], pairs_and_times(batch)
        assert ends is not None
        step = self.step = contact_step(self._settings, batch)
        us, vs = self._nodes(labels, *np.divmod(pairs, len(labels)))
        if not len(rows := np.flatnonzero(np.broadcast_to(self._has_member(us, vs), len(us)))):
            return
        rows = rows[np.argsort(pairs[rows], kind="stable")]
        pairs, starts, ends = unordered_pairs(us[rows], vs[rows]), starts[rows], ends[rows]
        spans.add(pairs, starts, ends, batch.tick)
        # In strides from the origin, each contact covers the instants from `first` up to `stop`.
        stride, origin = step or batch.tick, spans.origin
        first, last = (strides(each, batch.tick, origin, stride) for each in (starts, ends))

        def strides_to(moment: int | None, otherwise: int) -> int:
            return otherwise if moment is None else max(0, min(-((origin - moment) // stride), 2**62))

        for period in self._periods_between(origin, int(ends.max()) * batch.tick):
            since, stop = (
                np.maximum(first, strides_to(period.since, 0)),
                np.minimum(last + 1, strides_to(period.until, 2**62)),
            )
            if (kept := since < stop).any():
                since, stop, own = since[kept], stop[kept], pairs[kept]
                fresh = uncovered_starts(since, stop, np.append(True, own[1:] != own[:-1]))
                counts = np.maximum(0, stop - fresh) if step else (fresh == since).astype(np.int64)
                self._tallies[period].add(own, counts)
                self._instants[period].add(own, counts)

    def _periods_between(self, first: int, last: int) -> Iterable[Period]:
        return () if self._periods is None else self._periods.between(first, last)

    def _nodes(self, labels: list[Any], us: NDArray[Any], vs: NDArray[Any]) -> tuple[Ints, Ints]:
        nodes = np.array(list(map(self.labels.__getitem__, labels)), np.int64)
        return nodes[us], nodes[vs]

    def _has_member(self, us: Ints, vs: Ints) -> NDArray[np.bool_] | bool:
        members = [self.labels[member] for member in self._members]
        return not members or np.isin(us, members) | np.isin(vs, members)

    def finish(self) -> None:
        if self._lasting and self._spans is not None:
            self._add_lasting(joined(self._lasting), self._spans)
        self._lasting = []

    @property
    def periods(self) -> list[Period]:
        """Those that have contacts."""
        return list(self._tallies)

    def counts(self, period: Period) -> tuple[Ints, Ints, Ints, Ints]:
        """The two nodes of each pair that has met, its contacts, and with a `step` their instants."""
        pairs, counts = self._tallies[period].merged()
        return *nodes_in(pairs), counts, self._instants[period].merged()[1] if self.step else counts

    def spans(self) -> tuple[Ints, Ints, NDArray[np.float64], NDArray[np.float64]]:
        """The two nodes of each, and its ends as `PairSpans` gives them."""
        pairs, firsts, lasts = (self._spans or PairSpans(self._settings, 0, 0)).finish()
        return *nodes_in(pairs), firsts, lasts


class _Tally(PairTotals):
    """Counts the contacts that do not last, a batch at a time."""

    def __init__(self, count_repeats: bool) -> None:
        super().__init__()
        self._count_repeats = count_repeats
        self._latest: int | None = None
        self._at_latest = np.empty(0, np.int64)

    def count(self, pairs: Ints, ticks: Ints, tick: int) -> None:
        first, last, at_last = int(ticks[0]), int(ticks[-1]) * tick, pairs[ticks == ticks[-1]]
        order = np.argsort(pairs, kind="stable")
        pairs, ticks = pairs[order], ticks[order]
        counts = np.ones(len(pairs), np.int64)
        is_first = np.append(True, pairs[1:] != pairs[:-1])
        if not self._count_repeats:
            counts *= is_first | np.append(True, ticks[1:] != ticks[:-1])
            if self._latest == first * tick:  # a batch can end in the middle of a scan
                counts[ticks == first] *= ~np.isin(pairs[ticks == first], self._at_latest)
            self._at_latest = np.concatenate([self._at_latest, at_last]) if last == self._latest else at_last
            self._latest = last
        self.add(pairs[is_first], np.add.reduceat(counts, np.flatnonzero(is_first)))
