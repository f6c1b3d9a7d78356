"""What a pairer is: it takes a log's rows in time order, and gives their contacts in time order.

Both come in numbered batches, which share one table of labels.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from stream_cliques.errors import shown
from stream_cliques.model.batch import Batch, Contact
from stream_cliques.model.labels import Labels
from stream_cliques.model.times import time_text
from stream_cliques.read.arrays import Mask


class Excess(NamedTuple):
    """Rows that were left out because they would make too many contacts."""

    rows: list[Contact]
    reason: str


class Pairer(ABC):
    """Each iterator must be used up before the next call. The caller empties `excess` and `sighted`."""

    delay = 0  # by which the contacts lag behind the rows

    def __init__(self, labels: Labels) -> None:
        self.labels = labels
        self._only_at: Collection[str] = ()
        self.excess: list[Excess] = []
        self.sighted: list[Batch] = []  # the rows that show where their nodes were

    @abstractmethod
    def contacts(self, rows: Batch) -> Iterator[Batch]: ...

    def pass_time(self, moment: int) -> Iterator[Batch]:
        """Promise that no earlier row will come."""
        return iter(())

    def finish(self) -> Iterator[Batch]:
        """No more rows will come."""
        return iter(())

    @property
    def is_empty(self) -> bool:
        """Whether neither time nor the end of the input can make it give a contact, or end a stay."""
        return self.next_due() is None

    def next_due(self) -> int | None:
        """The next moment after which `pass_time` gives a contact."""
        return None

    def why_too_many(self, rows: float) -> str | None:
        """A refusal, if a log of so many rows would make an absurd number of contacts at the rate so far."""
        return None

    def takes_late(self, row: Contact) -> bool:
        """Whether a row that came late ends something that is still up, and so must count all the same."""
        return False

    def for_places(self, places: Collection[str]) -> "Pairer":
        """Of a new pairer: one that takes another's `sighted` rows, to give the contacts at some places."""
        self._only_at = places
        return self

    def rows_for_places(self, rows: Batch) -> Batch:
        """Those of the sighted rows that such a pairer needs."""
        return rows[np.flatnonzero(self._is_at_places(rows))]

    def _is_at_places(self, rows: Batch) -> Mask:
        places, codes = rows.coded_places
        is_there: Mask = np.array([place in self._only_at for place in places], np.bool_)[codes]
        return is_there

    def stays(self, moment: int) -> list[Contact]:
        """Those that go on, as rows that begin at this moment."""
        return []

    def nodes(self) -> Iterable[int]:
        """Those whose labels the table must keep."""
        return ()

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """As values that `saved_rows.encoded` takes."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None: ...

    def _batches(self, rows: list[Contact]) -> Iterator[Batch]:
        return (batch.numbered(self.labels) for batch in Batch.from_rows(rows))


def too_crowded(row: Contact, most: int) -> str:
    return (
        f"over {most:,} nodes are at the place {shown(row.place)} at {time_text(row.time)}, which is the "
        "limit of --max-nodes. Check the column of places, lower --within, or --ignore that place."
    )
