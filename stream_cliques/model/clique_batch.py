"""Cliques in columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stream_cliques.engine import ordering_for
from stream_cliques.engine.contract import Found
from stream_cliques.errors import ContactError
from stream_cliques.model import kernels
from stream_cliques.model.arrays import TEXT, offsets_of, taken, texts, time_array, to_arrow, to_numpy
from stream_cliques.model.clique import Clique
from stream_cliques.model.label_columns import ArrowNames, Nodes
from stream_cliques.model.times import INT, UNIT, TimeStyle


@dataclass(frozen=True)
class CliqueBatch:
    """Cliques, of which each takes the next `sizes[i]` of `members`.

    `members` are places in `labels`, and times are multiples of the moment `tick`.
    """

    labels: pa.Array
    members: Nodes
    sizes: NDArray[np.uint32]
    starts: NDArray[np.int64]
    ends: NDArray[np.int64]
    tick: int
    style: TimeStyle

    def __len__(self) -> int:
        return len(self.sizes)

    def where(self, keep: NDArray[np.bool_]) -> Self:
        """The cliques that a mask keeps, with only the labels that they use."""
        kept = self.in_rows(np.flatnonzero(keep))
        used, members = np.unique(kept.members, return_inverse=True)
        return replace(kept, labels=taken(self.labels, used), members=members.astype(np.uint32))

    def in_rows(self, rows: NDArray[np.integer]) -> Self:
        """The cliques at these places, in this order."""
        sizes = self.sizes[rows]
        shift = np.repeat(offsets_of(self.sizes)[rows] - offsets_of(sizes)[:-1], sizes)
        members = self.members[np.arange(len(shift)) + shift]
        return replace(self, members=members, sizes=sizes, starts=self.starts[rows], ends=self.ends[rows])

    def on_tick(self, finer: int) -> Self:
        factor = self.tick // finer
        return replace(self, starts=self.starts * factor, ends=self.ends * factor, tick=finer)

    @classmethod
    def joined(cls, batches: Sequence["CliqueBatch"]) -> Self:
        """Consecutive batches of one search as one. Each label occurs once in it."""
        last = batches[-1]
        batches = [batch.on_tick(last.tick) for batch in batches]
        encoded = kernels.encoded(pa.concat_arrays([batch.labels for batch in batches]))
        places = np.split(to_numpy(encoded.indices), np.cumsum([len(batch.labels) for batch in batches[:-1]]))
        return cls(
            encoded.dictionary,
            np.concatenate([new[batch.members] for new, batch in zip(places, batches, strict=True)]).view(
                np.uint32
            ),
            np.concatenate([batch.sizes for batch in batches]),
            np.concatenate([batch.starts for batch in batches]),
            np.concatenate([batch.ends for batch in batches]),
            last.tick,
            last.style,
        )

    def member_lists(self, labels: pa.Array) -> pa.Array:
        """Each clique's members, spelled as in `labels`, which stands for `self.labels`."""
        offsets = to_arrow(offsets_of(self.sizes))
        return pa.LargeListArray.from_arrays(offsets, taken(labels, self.members))

    def cliques(self) -> list[Clique]:
        labels = map(self.labels.to_pylist().__getitem__, self.members.tolist())
        members = [tuple(islice(labels, size)) for size in self.sizes.tolist()]
        return list(map(Clique, members, self._times(self.starts), self._times(self.ends)))

    def _times(self, ticks: NDArray[np.int64]) -> Sequence[Any]:
        if self.tick == UNIT and self.style.kind == "int":
            return list(ticks.tolist())
        distinct, places = np.unique(ticks, return_inverse=True)
        times = [self.style.time(time * self.tick) for time in distinct.tolist()]
        return list(map(times.__getitem__, places.tolist()))

    def to_arrow(self) -> pa.Table:
        labels = self.labels.cast(pa.string()) if self.labels.type == TEXT else self.labels
        start, end, duration = _time_columns(self.starts, self.ends, self.tick, self.style)
        members = self.member_lists(labels).cast(pa.list_(labels.type))
        size = to_arrow(self.sizes.astype(np.int64))
        return pa.Table.from_arrays([members, start, end, size, duration], names=COLUMNS)


COLUMNS = ["members", "start", "end", "size", "duration"]


def empty_batch(tick: int = UNIT, style: TimeStyle = INT) -> CliqueBatch:
    nodes, times = np.empty(0, np.uint32), np.empty(0, np.int64)
    return CliqueBatch(texts([]), nodes, nodes, times, times, tick, style)


def table_of(tables: Sequence[pa.Table]) -> pa.Table:
    """The tables of one search as one. Times can only have grown finer, so the last has the right schema."""
    tables = tables or [empty_batch().to_arrow()]
    return pa.concat_tables(table.cast(tables[-1].schema, safe=False) for table in tables)


def labelled(found: Found, names: ArrowNames, tick: int, style: TimeStyle, engine: str) -> CliqueBatch:
    """An engine's output in the public order, which depends on the labels and not on their numbers."""
    encoded = kernels.encoded(to_arrow(np.frombuffer(found.members, np.uint32)))
    nodes = to_numpy(encoded.dictionary)
    order, labels = names.in_order(nodes)
    rank = np.empty(len(order), np.uint32)
    rank[order] = np.arange(len(order), dtype=np.uint32)
    ordered = Found(
        np.frombuffer(found.starts, np.int64).copy(),
        np.frombuffer(found.ends, np.int64),
        np.frombuffer(found.sizes, np.uint32).copy(),
        rank[to_numpy(encoded.indices)],
        np.frombuffer(found.lasts, np.int64).copy(),
    )
    ordering_for(engine)(ordered)
    return CliqueBatch(
        labels, ordered.members, ordered.sizes, ordered.starts, ordered.public_ends, tick, style
    )


def _time_columns(
    starts: NDArray[np.int64], ends: NDArray[np.int64], tick: int, style: TimeStyle
) -> list[pa.Array]:
    try:
        times = [time_array(ticks, tick, style) for ticks in (starts, ends)]
        return [*times, time_array(ends - starts, tick, style, spans=True)]
    except OverflowError:
        raise ContactError(
            "a clique reaches past the dates that a table can hold. Use a smaller delta."
        ) from None
