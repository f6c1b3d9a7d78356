"""Sightings and stays become the contacts of those who were at one place together."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stream_cliques.model.batch import DOWN, OPEN, Batch, Contact, Ints
from stream_cliques.model.intervals import ranges
from stream_cliques.model.labels import Labels
from stream_cliques.read.arrays import Mask
from stream_cliques.read.shapes import remembered
from stream_cliques.read.shapes.pairer import Excess, Pairer, too_crowded
from stream_cliques.read.shapes.pieces import pieces


class Sightings(Pairer):
    """Who was where, for as long as a later sighting can meet them.

    Sightings may come in any order, down to the moment given to `pass_time`. Each batch yields the
    contacts that it adds to those of the batches before it.
    """

    def __init__(self, labels: Labels, within: int, most_nodes: int) -> None:
        super().__init__(labels)
        self._within, self._most_nodes = within, most_nodes
        self._seen: Batch | None = None
        self._last_times: tuple[int, int] | None = None  # the latest start, and the latest start or end

    def contacts(self, rows: Batch) -> Iterator[Batch]:
        self.sighted.append(rows)
        presence = _Presence(*self._with(rows), self._within)
        if (presence.crowds[presence.is_new] > self._most_nodes).any():
            if excess := presence.excess(self._most_nodes):
                left_out = rows[np.array(excess)].rows()
                self.excess.append(Excess(left_out, too_crowded(left_out[0], self._most_nodes)))
            if not len(rows := rows[np.delete(np.arange(len(rows)), excess)]):
                return
            presence = _Presence(*self._with(rows), self._within)
        self._seen = presence.seen
        self._note_last_times(rows)
        yield from presence.pairs()

    def _with(self, batch: Batch) -> tuple[Batch, Mask]:
        rows = remembered.with_rows(self._seen, remembered.bare(batch))
        return rows, np.arange(len(rows)) >= len(rows) - len(batch)

    def _note_last_times(self, batch: Batch) -> None:
        if batch.ends is not None:
            start = int(batch.ticks.max())
            end = int(batch.ends[batch.ends != OPEN].max(initial=start))
            before = self._last_times or (start * batch.tick, start * batch.tick)
            self._last_times = max(before[0], start * batch.tick), max(before[1], end * batch.tick)

    def finish(self) -> Iterator[Batch]:
        """Stays without an end last until the log's last time, which this contact carries to the search."""
        if self._seen is None or self._seen.ends is None or self._last_times is None:
            return
        seen = self._seen[np.flatnonzero(self._seen.ends == OPEN)]  # in order of place and node
        for row in np.flatnonzero((np.diff(np.asarray(seen.places)) == 0) & (np.diff(seen.u) != 0))[:1]:
            start, end = (np.array([moment // seen.tick]) for moment in self._last_times)
            yield replace(
                seen[row : row + 1], v=seen.u[row + 1 : row + 2], ticks=start, ends=end, places=None
            )

    @property
    def is_empty(self) -> bool:
        return self._seen is None or self._seen.ends is None or not len(self._seen)

    def pass_time(self, moment: int) -> Iterator[Batch]:
        if self._seen is not None:
            self._forget_before(moment, self._seen)
        return iter(())

    def _forget_before(self, moment: int, seen: Batch) -> None:
        horizon = -(-moment // seen.tick)
        is_past = seen.ticks < horizon
        is_over = (
            seen.ticks < (moment - self._within) // seen.tick if seen.ends is None else seen.ends < horizon
        )
        is_replaced = np.append(_same_as_next(seen) & is_past[1:], False)[: len(seen)]
        self._seen = seen[np.flatnonzero(~is_over & ~is_replaced)]

    def stays(self, moment: int) -> list[Contact]:
        rows = [] if self._seen is None or self._seen.ends is None else self._seen.rows()
        return [row._replace(moment=moment) for row in rows if row.end == OPEN or (row.end or 0) >= moment]

    def nodes(self) -> Iterable[int]:
        return () if self._seen is None else self._seen.nodes()

    def state(self) -> dict[str, Any]:
        last_start, last_end = self._last_times or (None, None)
        return {"seen": remembered.saved(self._seen), "last_start": last_start, "last_end": last_end}

    def restore(self, state: dict[str, Any]) -> None:
        self._seen = remembered.restored(state.get("seen", []), self.labels)
        if self._seen is not None:
            self._seen = _Presence(self._seen, np.ones(len(self._seen), np.bool_), self._within).seen
        if state.get("last_start") is not None:
            self._last_times = state["last_start"], state["last_end"]


class _Presence:
    """Each sighting makes its node present at its place for a stretch of time, up to its next sighting there.

    So a node's stretches at one place never overlap, and a sighting meets one stretch of each node that is
    present. A place and a time make one key, in which a stretch is a range.
    """

    def __init__(self, seen: Batch, is_new: Mask, within: int) -> None:
        self.order = np.lexsort((is_new, seen.ticks, seen.u, np.asarray(seen.places)))
        seen, self.is_new = seen[self.order], is_new[self.order]
        within = min(within // seen.tick, OPEN // 2)
        reach = np.minimum(seen.ticks, OPEN - within) + within if seen.ends is None else seen.ends
        self._own_reach, goes_on = reach, _same_as_next(seen)
        old_reach = _running_max(np.where(self.is_new, DOWN, reach), goes_on)
        reach = _running_max(reach, goes_on)
        self.seen = seen if seen.ends is None else replace(seen, ends=reach)

        times, ranks = np.unique(seen.ticks, return_inverse=True)
        base = np.asarray(seen.places, np.int64) * (len(times) + 1)
        self._keys = keys = base + ranks
        self._stops = stops = base + np.searchsorted(times, reach, "right")
        stops[:-1][goes_on] = np.minimum(stops[:-1], keys[1:])[goes_on]
        # Sightings of earlier batches have met what was present then, and need only what this batch adds.
        if seen.ends is None:
            self._added = np.clip(base + np.searchsorted(times, old_reach, "right"), keys, stops)
        else:
            self._added = np.where(reach > old_reach, keys, stops)
        begun, ended = (np.searchsorted(np.sort(edges), keys, "right") for edges in (keys, stops))
        self.crowds = begun - ended

    def excess(self, most: int) -> list[int]:
        """The new sightings, by their place in their batch, that find `most` other nodes at their place."""
        seen, places, old = self.seen, np.asarray(self.seen.places), int((~self.is_new).sum())
        rows = np.flatnonzero(np.isin(places, places[self.crowds > most]))
        rows = rows[np.lexsort((self.order[rows], seen.ticks[rows], places[rows]))]
        columns = places, seen.ticks, seen.u, self._own_reach, self.order - old
        excess, present, counted_at = [], dict[int, int](), (-1, 0)
        for place, time, node, reach, row in zip(*(each[rows].tolist() for each in columns), strict=True):
            if place != counted_at[0] or (len(present) >= most and time != counted_at[1]):
                still_there = present.items() if place == counted_at[0] else ()
                present = {other: until for other, until in still_there if until >= time}
                counted_at = place, time
            if row >= 0 and node not in present and len(present) >= most:
                excess.append(row)
            else:
                present[node] = max(reach, present.get(node, reach))
        return sorted(excess)

    def pairs(self) -> Iterator[Batch]:
        seen = self.seen
        rows = np.flatnonzero(seen.ticks >= seen.ticks[self.is_new].min())
        rows = rows[np.argsort(seen.ticks[rows], kind="stable")]
        for piece in pieces(self.crowds[rows]):
            is_new = self.is_new[rows[piece]]
            met = self._met(rows[piece][is_new], self._keys), self._met(rows[piece][~is_new], self._added)
            own, other = np.concatenate(met, axis=1)
            kept = np.flatnonzero(seen.u[own] != seen.u[other])
            kept = kept[np.argsort(seen.ticks[own[kept]], kind="stable")]
            if len(kept):
                pairs, other = seen[own[kept]], other[kept]
                ends = None if seen.ends is None else np.minimum(seen.ends[own[kept]], seen.ends[other])
                yield replace(pairs, v=seen.u[other], ends=ends, places=None)

    def _met(self, rows: Ints, starts: Ints) -> tuple[Ints, Ints]:
        """Each of some sightings with each stretch in which it lies."""
        rows = rows[np.argsort(self._keys[rows])]
        first, stop = (np.searchsorted(self._keys[rows], edges) for edges in (starts, self._stops))
        stretches, places = ranges(first, stop - first)
        return rows[places], stretches


def _same_as_next(seen: Batch) -> Mask:
    places = np.asarray(seen.places)
    same: Mask = (seen.u[1:] == seen.u[:-1]) & (places[1:] == places[:-1])
    return same


def _running_max(values: Ints, goes_on: Mask) -> Ints:
    """The largest value so far, starting again after each row that does not go on."""
    sizes, ranks = np.unique(values, return_inverse=True)
    floors = np.append(0, np.cumsum(~goes_on)) * len(sizes)
    largest: Ints = sizes[np.maximum.accumulate(floors + ranks) - floors]
    return largest
