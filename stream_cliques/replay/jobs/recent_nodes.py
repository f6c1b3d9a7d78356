"""The nodes that have had a row lately. Of these, a snapshot shows those in no part as groups of one."""

from collections import deque
from collections.abc import Hashable

import numpy as np

from stream_cliques.model.batch import DOWN, OPEN, Batch, Contact, is_time, rows_before
from stream_cliques.read.plan import ReadPlan


class RecentNodes:
    """A row that lasts counts throughout. Rows are shown in time order, and ahead of the questions."""

    def __init__(self, reading: ReadPlan) -> None:
        self._reading = reading
        self._waiting: deque[Batch] = deque()
        self._last: dict[Hashable, int] = {}
        self._up: dict[Hashable, Contact] = {}  # rows that have no end yet
        self.latest = 0  # of all rows and their ends

    def show(self, rows: Batch) -> None:
        self._waiting.append(rows)

    @property
    def next_row(self) -> Contact | None:
        return self._waiting[0][:1].rows()[0] if self._waiting else None

    def between(self, first: int, last: int, *, has_ended: bool) -> set[Hashable]:
        """Those with a row from one moment to another.

        Once the log `has_ended`, so do the rows without an end.
        """
        while self._waiting and self._waiting[0].moment(0) <= last:
            rows = self._waiting.popleft()
            count = rows_before(rows.ticks, rows.tick, last + 1)
            self._take(rows[:count])
            self._waiting.extendleft(filter(len, [rows[count:]]))
        limit = self._reading.max_stay_moment
        for key, row in list(self._up.items()):
            if has_ended and not self._waiting:
                self._end(key, self.latest)
            elif limit is not None and row.moment + limit < last:
                self._end(key, last)
        self._last = {node: moment for node, moment in self._last.items() if moment >= first}
        return {*self._last, *(node for row in self._up.values() for node in (row.u, row.v))}

    def _take(self, rows: Batch) -> None:
        lasts = rows.ticks if rows.ends is None else np.where(is_time(rows.ends), rows.ends, rows.ticks)
        self.latest = (
            max(self.latest, int(lasts.max()) * rows.tick)
            if self._last or self._up
            else int(lasts.max()) * rows.tick
        )
        if rows.ends is not None:
            for row in rows[np.flatnonzero(~is_time(rows.ends))].rows():
                key = row.u if self._reading.until_next else (frozenset((row.u, row.v)), row.place)
                if key in self._up:
                    self._end(key, row.moment)
                if row.end == OPEN:
                    self._up[key] = row
            lasts = np.where(is_time(rows.ends), lasts, DOWN)
        labels, us, vs = rows.coded
        latest = np.full(len(labels), DOWN)
        np.maximum.at(latest, np.concatenate([us, vs]), np.tile(lasts, 2))
        for label, ticks in zip(labels, latest.tolist(), strict=True):
            if ticks != DOWN:
                self._note(label, ticks * rows.tick)

    def _end(self, key: Hashable, moment: int) -> None:
        row, limit = self._up.pop(key), self._reading.max_stay_moment
        for node in row.u, row.v:
            self._note(node, moment if limit is None else min(moment, row.moment + limit))

    def _note(self, node: Hashable, moment: int) -> None:
        self._last[node] = max(moment, self._last.get(node, moment))
