"""What a pairer is: it takes a log's rows in time order, and gives their contacts in time order."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pyarrow as pa

from stream_cliques.errors import shown
from stream_cliques.model.batch import Batch, Contact
from stream_cliques.model.times import time_text
from stream_cliques.records.arrays import from_texts

OnExcess: TypeAlias = Callable[[list[Contact], str], None]  # is given rows that are left out, and the reason


class Pairer(ABC):
    """Each iterator must be used up before the next call."""

    delay = 0  # by which the contacts lag behind the rows

    def leaves_out(self, on_kept: Callable[[Batch], None]) -> bool:
        """Whether it chooses among the rows. If so, it shows `on_kept` those that it keeps."""
        return False

    @abstractmethod
    def contacts(self, rows: Batch) -> Iterator[Batch]: ...

    @abstractmethod
    def pass_time(self, moment: int) -> Iterator[Batch]:
        """Promise that no earlier row will come."""

    @abstractmethod
    def finish(self) -> Iterator[Batch]:
        """No more rows will come."""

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

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """As values that `saved_rows.encoded` takes."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None: ...


def label_column(labels: Sequence[Any]) -> pa.Array:
    return from_texts(labels) if isinstance(labels[0], str) else pa.array(labels)


def in_columns(rows: Sequence[Contact], text_labels: bool) -> Iterator[Batch]:
    """Rows as the batches that a search of a whole log takes."""
    for batch in Batch.from_rows(rows):
        places = batch.places and from_texts(batch.places)
        u, v = label_column(batch.u), label_column(batch.v)
        yield replace(batch, u=u, v=v, places=places, devices=None, text_labels=text_labels)


def too_crowded(row: Contact, most: int) -> str:
    return (
        f"over {most:,} nodes are at the place {shown(row.place)} at {time_text(row.time)}, which is the "
        "limit of --max-nodes. Check the column of places, lower --within, or --ignore that place."
    )
