"""The buffer in which rows wait: for earlier rows, for their own time, for a partition, or for a verdict.

Rows stay in numbered batches throughout, so waiting costs the same for one row as for a thousand.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.batch import Batch, Contact, Ints, rows_before
from stream_cliques.model.labels import Labels
from stream_cliques.model.saved_rows import restored_batch, saved_batch
from stream_cliques.model.times import FLOAT

MOST_BATCHES = 32  # beyond which they are joined, since most methods look at each


class RowBuffer:
    """Rows in the order in which they were added. `release` takes them by time, and `pop` by that order."""

    def __init__(self) -> None:
        self.batches: list[Batch] = []
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def add(self, batch: Batch) -> None:
        if len(batch):
            self.batches.append(batch)
            self._size += len(batch)
        if len(self.batches) % MOST_BATCHES == 0:
            self.batches = joined_where_alike(self.batches)

    def _keep(self, batches: list[Batch]) -> None:
        self.batches, self._size = batches, sum(map(len, batches))

    # By time

    @property
    def latest(self) -> int | None:
        return max((batch.span.latest for batch in self.batches), default=None)

    def around(self, moment: int) -> tuple[int | None, int | None]:
        """The latest moment of a row that is not after this one, and the earliest of a row that is."""
        until, after = self._split(moment)
        latest = max((batch.span.latest for batch in until), default=None)
        return latest, min((batch.span.earliest for batch in after), default=None)

    def count_until(self, moment: int) -> int:
        return sum(map(len, self._split(moment)[0]))

    def rows_after(self, moment: int) -> list[Contact]:
        return [row for batch in in_time_order(self._split(moment)[1]) for row in batch.rows()]

    def drop_after(self, moment: int) -> None:
        self._keep(self._split(moment)[0])

    def release(self, through: int) -> list[Batch]:
        """Remove the rows up to and including a moment. Returns them in time order."""
        until, after = self._split(through)
        if not until:
            return []
        self._keep(after)
        return in_time_order(until)

    def _split(self, moment: int) -> tuple[list[Batch], list[Batch]]:
        until, after = [], []
        for batch in self.batches:
            if batch.span.latest <= moment:
                until.append(batch)
            elif batch.span.earliest > moment:
                after.append(batch)
            else:
                batch = batch.in_time_order()
                count = rows_before(batch.ticks, batch.tick, moment + 1)
                until.append(batch[:count])
                after.append(batch[count:])
        return until, after

    # By the order of arrival

    def times(self) -> NDArray[np.float64]:
        """`Contact.number` of each row."""
        return np.concatenate([np.empty(0), *(batch.time_numbers for batch in self.batches)])

    def arrivals(self) -> NDArray[np.float64]:
        """Of rows that were added with their `arrivals`."""
        return np.concatenate([np.empty(0), *(b.arrivals for b in self.batches if b.arrivals is not None)])

    @property
    def first_arrival(self) -> float:
        arrivals = self.batches[0].arrivals
        assert arrivals is not None
        return float(arrivals[0])

    def pop(self, count: int) -> list[Batch]:
        """Remove and return so many of the first rows."""
        first, rest = [], []
        for batch in self.batches:
            if count >= len(batch):
                first.append(batch)
            elif count <= 0:
                rest.append(batch)
            else:
                first.append(batch[:count])
                rest.append(batch[count:])
            count -= len(batch)
        self._keep(rest)
        return first

    def rows(self, chosen: NDArray[np.bool_]) -> list[Contact]:
        """The mask may end before the rows do."""
        return [row for batch in self._chosen(chosen) for row in batch.rows()]

    def remove(self, chosen: NDArray[np.bool_]) -> list[Contact]:
        """Like `rows`, but they are no longer kept."""
        rows = self.rows(chosen)
        self._keep(list(self._chosen(np.append(~chosen, np.ones(len(self) - len(chosen), np.bool_)))))
        return rows

    def _chosen(self, mask: NDArray[np.bool_]) -> Iterator[Batch]:
        start = 0
        for batch in self.batches:
            if len(rows := np.flatnonzero(mask[start : start + len(batch)])):
                yield batch if len(rows) == len(batch) else batch[rows]
            start += len(batch)

    # Saving

    def nodes(self) -> list[int]:
        return [node for batch in self.batches for node in batch.nodes()]

    def state(self) -> list[dict[str, Any]]:
        return list(map(saved_batch, self.batches))

    def restore(self, state: list[dict[str, Any]], labels: Labels) -> None:
        self._keep([restored_batch(each).numbered(labels) for each in state])


def joined_where_alike(batches: Sequence[Batch]) -> list[Batch]:
    """The same rows in the same order, with each run of numbered batches that can be one as one."""
    if len(batches) < 2:
        return list(batches)
    return [each for _, alike in groupby(batches, _form) for each in _joined(list(alike))]


def _form(batch: Batch) -> object:
    return list(batch.columns), batch.style if batch.style.kind == "datetime" else None


def _joined(batches: list[Batch]) -> list[Batch]:
    if len(batches) == 1:
        return batches
    decimals = max(batch.decimals for batch in batches)
    try:
        parts = [batch.with_decimals(decimals).columns for batch in batches]
    except OverflowError:
        return batches
    columns: dict[str, Any] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    style = FLOAT if any(batch.style == FLOAT for batch in batches) else batches[0].style
    return [replace(batches[0], decimals=decimals, style=style, **columns)]


def reordered(batches: Sequence[Batch], order: Ints) -> list[Batch]:
    """The rows of some numbered batches, at these places among them all."""
    batches = joined_where_alike(batches)
    if len(batches) == 1:
        return [batches[0][order]]
    # Batches that differ in their form, as in the zone of their dates, are rare.
    rows, labels = [row for batch in batches for row in batch.rows()], batches[0].labels
    assert labels is not None
    return [each.numbered(labels) for each in Batch.from_rows([rows[place] for place in order.tolist()])]


def in_time_order(batches: Sequence[Batch]) -> list[Batch]:
    """Rows of one time keep their order."""
    batches = joined_where_alike(batches)
    if len(batches) < 2:
        return [batch.in_time_order() for batch in batches]
    moments = [ticks * batch.tick for batch in batches for ticks in batch.ticks.tolist()]
    return reordered(batches, np.array(sorted(range(len(moments)), key=moments.__getitem__)))
