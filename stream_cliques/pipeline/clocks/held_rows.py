"""Rows that wait for a verdict, in the order in which they came and still in columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.batch import Batch, Contact
from stream_cliques.model.saved_rows import restored_contact, saved_contact


class HeldRows:
    def __init__(self) -> None:
        self._batches: list[Batch] = []
        self._first: tuple[Batch, Contact] | None = None  # a batch, and its first row
        self.numbers = self.arrived = np.empty(0)  # each row's time, and the `seconds` at which it came

    def __len__(self) -> int:
        return len(self.numbers)

    def add(self, rows: Batch, arrived: float) -> None:
        self._batches.append(rows)
        self.numbers = np.append(self.numbers, rows.time_numbers)
        self.arrived = np.append(self.arrived, np.full(len(rows), arrived))

    @property
    def first(self) -> Contact:
        if self._first is None or self._first[0] is not self._batches[0]:
            self._first = self._batches[0], self._batches[0][:1].rows()[0]
        return self._first[1]

    def differ_in_form(self, row: Contact) -> NDArray[np.bool_]:
        """Which have a date where that row has a number, or the like."""
        differ = [batch.style.family != row.style.family for batch in self._batches]
        return np.repeat(differ, list(map(len, self._batches)))

    def _parts(self, chosen: NDArray[np.bool_]) -> Iterator[Batch]:
        start = 0
        for batch in self._batches:
            if start >= len(chosen):
                return
            rows = chosen[start : start + len(batch)].nonzero()[0]
            if len(rows):
                yield batch if len(rows) == len(batch) else batch[rows]
            start += len(batch)

    def rows(self, chosen: NDArray[np.bool_]) -> list[Contact]:
        """The mask may end before the rows do."""
        return [row for batch in self._parts(chosen) for row in batch.rows()]

    def remove(self, chosen: NDArray[np.bool_]) -> list[Contact]:
        rows, kept = self.rows(chosen), np.append(~chosen, np.ones(len(self) - len(chosen), np.bool_))
        self._batches, self.numbers, self.arrived = (
            list(self._parts(kept)),
            self.numbers[kept],
            self.arrived[kept],
        )
        return rows

    def pop(self, count: int) -> list[Batch]:
        self.numbers, self.arrived = self.numbers[count:].copy(), self.arrived[count:].copy()
        whole = 0
        while whole < len(self._batches) and len(self._batches[whole]) <= count:
            count, whole = count - len(self._batches[whole]), whole + 1
        first, self._batches = self._batches[:whole], self._batches[whole:]
        self._first = None
        if count:
            first.append(self._batches[0][:count])
            self._batches[0] = self._batches[0][count:]
        return first

    def state(self) -> list[Any]:
        """Poll by batch, since the rows that came together may be sorted together."""
        starts = np.cumsum([0, *map(len, self._batches)])
        return [
            [float(self.arrived[start]), list(map(saved_contact, batch.rows()))]
            for start, batch in zip(starts, self._batches, strict=False)
        ]

    def restore(self, state: list[Any], site: str | None) -> None:
        for arrived, rows in state:
            for batch in Batch.from_rows([restored_contact(fields, site) for fields in rows]):
                self.add(batch, arrived)
