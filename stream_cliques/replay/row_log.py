"""Contacts that come one at a time, for the features that need them in columns."""

from collections.abc import Hashable, Iterable, Iterator
from itertools import islice
from operator import attrgetter
from typing import Any

import numpy as np
import pyarrow as pa

from stream_cliques.errors import ContactError
from stream_cliques.model.arrays import to_arrow
from stream_cliques.model.batch import Batch
from stream_cliques.model.clique import Clique, in_order, sorted_rows
from stream_cliques.model.grid import Grid
from stream_cliques.model.labels import Labels, check_label
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import check_fits, tick_of
from stream_cliques.model.times import decimals_of, read_time
from stream_cliques.model.triples import unpacked
from stream_cliques.stream.gate import Gate

_ROWS_PER_BATCH = 1 << 16


class RowLog:
    """Labels may be any hashable values, so the batches hold numbers for them, and none is forgotten.

    With `plain_labels` the batches hold the labels themselves, which must then fit one Arrow column.
    """

    def __init__(self, contacts: Iterable[Any], settings: Settings) -> None:
        self._contacts = unpacked(contacts)
        self._gate = Gate(settings, lateness=None)
        self.labels, self._grid = Labels(), Grid()
        self.plain_labels = False
        self._label_type: pa.DataType | None = None

    @property
    def grid(self) -> int:
        """As a `ContactLog` has it."""
        return self._grid.size

    def batches(self, optimistic: bool = False) -> Iterator[Batch]:
        """Rows must come in time order, so `optimistic` changes nothing."""
        while rows := [self._row(*contact) for contact in islice(self._contacts, _ROWS_PER_BATCH)]:
            us, vs, moments = zip(*rows, strict=True)
            tick = min(map(tick_of, set(moments)))
            check_fits(self._gate.settings, tick, moments[0], moments[-1])
            ticks = np.array([moment // tick for moment in moments], np.int64)
            nodes = self._column(us + vs)
            assert self._gate.style is not None
            batch = Batch(
                nodes[: len(us)], nodes[len(us) :], ticks, decimals_of(tick), self._gate.style, False
            )
            self._grid.add(batch)
            yield batch

    def _column(self, nodes: tuple[int, ...]) -> pa.Array:
        if not self.plain_labels:
            return to_arrow(np.array(nodes, np.int32))
        labels = [self.labels.names[node] for node in nodes]
        try:
            column = pa.array(labels)
        except (pa.ArrowException, OverflowError):
            column = pa.nulls(1)
        self._label_type = self._label_type or column.type
        if column.null_count or column.type != self._label_type or pa.types.is_nested(column.type):
            raise ContactError(
                "a table or a file needs labels of one plain type, such as all str or all int. "
                "Convert them, or use maximal_cliques."
            )
        return column

    def _row(self, u: Hashable, v: Hashable, t: Any) -> tuple[int, int, int]:
        check_label(u)
        check_label(v)
        pair = self.labels[u], self.labels[v]
        moment, style = read_time(t)
        self._gate.admit(moment, style, is_contact=pair[0] != pair[1], lateness=None)
        return *pair, moment

    def relabelled(self, cliques: list[Clique], ranked_by: str | None) -> list[Clique]:
        """Cliques of numbers, with the labels back in place and in the order that a stream gives."""
        names = self.labels.names
        rows = [
            (read_time(c.end)[0], read_time(c.start)[0], in_order([names[n] for n in c.members]), c)
            for c in cliques
        ]
        if not self._gate.settings.tight:  # whose ends do not tell their order
            rows = sorted_rows(rows)
        cliques = [Clique(members, c.start, c.end) for _, _, members, c in rows]
        return cliques if ranked_by is None else sorted(cliques, key=attrgetter(ranked_by), reverse=True)
