"""The contacts of a whole log of sightings, stays or fixes."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from stream_cliques.errors import ContactError
from stream_cliques.model import kernels
from stream_cliques.model.arrays import TEXT, taken, to_arrow, to_numpy
from stream_cliques.model.batch import Batch
from stream_cliques.model.label_columns import ArrowNames, table_for
from stream_cliques.model.labels import FIRST_NUMBERED, Names
from stream_cliques.read.reading import Reading
from stream_cliques.read.shapes.pairer import Pairer


class LogPairing:
    """Takes and gives batches with labels in Arrow's columns, as all who read a log expect them.

    `show` is given the rows that tell where their nodes were, each before its contacts are given.
    """

    def __init__(self, first: Batch, reading: Reading, show: Callable[[Batch], None] | None) -> None:
        self._reading, self._show, self._text_labels = reading, show, first.text_labels
        self._labels, self._kind = table_for(first.u, as_text=first.text_labels)
        self.pairer: Pairer = reading.options.shape.pairer(reading.options, self._labels)

    def contacts(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        pairer = self.pairer
        for batch in batches:
            rows = batch.numbered(self._labels)
            yield from self._spelled(pairer.contacts(rows))
            yield from self._spelled(pairer.pass_time(batch.moment(-1)))
            if self._labels.needs_sweep:
                self._labels.keep_only(pairer.nodes())
        yield from self._spelled(pairer.finish())

    def _spelled(self, contacts: Iterator[Batch]) -> Iterator[Batch]:
        for batch in contacts:
            self._take_notes()
            u, v = _columns(batch, self._labels.names, self._kind, self._text_labels)
            yield replace(batch, u=u, v=v, devices=None, labels=None, text_labels=self._text_labels)
        self._take_notes()

    def _take_notes(self) -> None:
        reading, pairer = self._reading, self.pairer
        for rows, reason in pairer.excess:
            if reading.options.bad_rows == "stop":
                raise ContactError(f"{reason} To leave out only the excess, give --bad-rows skip.")
            reading.counts.skipped += len(rows)
            reading.first_skipped = reading.first_skipped or reason
        if self._show is not None:
            for sighted in pairer.sighted:
                self._show(self._with_labels(sighted))
        pairer.excess.clear()
        pairer.sighted.clear()

    def _with_labels(self, rows: Batch) -> Batch:
        u, v = _columns(rows, self._labels.names, self._kind, self._text_labels)
        places, devices = (
            None if each is None else rows.listed(each) for each in (rows.places, rows.devices)
        )
        return replace(rows, u=u, v=v, places=places, devices=devices, labels=None)


def _columns(batch: Batch, names: Names, kind: pa.DataType, as_text: bool) -> tuple[pa.Array, pa.Array]:
    nodes = np.append(batch.u, batch.v)
    if as_text and nodes.min() >= FIRST_NUMBERED:  # integers stand for their spellings, and are quicker
        labels = to_arrow(nodes.astype(np.int64) - FIRST_NUMBERED)
    else:
        encoded = kernels.encoded(to_arrow(nodes))
        distinct = ArrowNames(names, pa.string() if kind == TEXT else kind).labels(
            to_numpy(encoded.dictionary)
        )
        labels = taken(distinct, to_numpy(encoded.indices))
    return labels[: len(batch)], labels[len(batch) :]
