"""Rows that are contacts already. Those that go up and down need a little care."""

from collections import OrderedDict
from collections.abc import Iterator
from typing import Any

import numpy as np

from stream_cliques.model.batch import DOWN, OPEN, Batch, Contact, is_time
from stream_cliques.model.labels import Labels
from stream_cliques.model.saved_rows import restored_rows, saved_rows
from stream_cliques.read.shapes.pairer import Pairer


class Pairs(Pairer):
    """Passes all rows on, and remembers which pairs are up.

    That tells a `down` that was merely delayed from one that was sent again after the pair had come up anew.
    With `longest`, which is --max-stay, it also adds a `down` for each pair that has had no `up` for so long.
    """

    def __init__(self, labels: Labels, longest: int | None) -> None:
        super().__init__(labels)
        self._longest = longest
        self._ups: OrderedDict[frozenset[Any], Contact] = OrderedDict()  # each pair's latest, oldest first
        self._last: int | None = None  # the log's last time, at which all that is still up ends anyway

    def contacts(self, rows: Batch) -> Iterator[Batch]:
        self.sighted.append(rows)
        if self._longest is not None:
            return self._batches(self._with_downs(rows))
        if rows.ends is not None:
            for row in rows[np.flatnonzero(~is_time(rows.ends))].rows():
                self._note(row)
        return iter([rows])

    def _with_downs(self, rows: Batch) -> list[Contact]:
        made: list[Contact] = []
        for row in rows.rows():
            made += self._downs_before(row.moment)
            made.append(row)
            last = row.moment if row.end is None or row.end in (OPEN, DOWN) else row.end
            self._last = last if self._last is None else max(self._last, last)
            if row.end in (OPEN, DOWN):
                self._note(row)
        return made

    def _note(self, row: Contact) -> None:
        if len(pair := frozenset(row[:2])) == 2:
            self._ups.pop(pair, None)
            if row.end == OPEN:
                self._ups[pair] = row

    def _downs_before(self, moment: int) -> Iterator[Contact]:
        while (due := self.next_due()) is not None and due < moment:
            up = self._ups.popitem(last=False)[1]
            yield up._replace(moment=due, end=DOWN)

    def pass_time(self, moment: int) -> Iterator[Batch]:
        return self._batches(list(self._downs_before(moment))) if self._ups else iter(())

    def finish(self) -> Iterator[Batch]:
        return self.pass_time(self._last or 0)

    def next_due(self) -> int | None:
        if self._longest is None or not self._ups:
            return None
        return next(iter(self._ups.values())).moment + self._longest

    def takes_late(self, row: Contact) -> bool:
        up = self._ups.get(frozenset(row[:2]))  # an earlier release may not have noted it
        return row.end == DOWN and (up is None or up.moment <= row.moment)

    def state(self) -> dict[str, Any]:
        return {"ups": saved_rows(self._ups.values()), "last": self._last} if self._ups or self._last else {}

    def restore(self, state: dict[str, Any]) -> None:
        self._ups = OrderedDict((frozenset(up[:2]), up) for up in restored_rows(state.get("ups", ())))
        self._last = state.get("last")
