"""The row groups of a Parquet data set, as workers read them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from stream_cliques.errors import ContactError, shown
from stream_cliques.logs.contact_log import ContactLog, reading_of
from stream_cliques.logs.sorting import in_time_order
from stream_cliques.logs.sources import list_files
from stream_cliques.logs.tables import InputTable, flat_columns
from stream_cliques.model.arrays import to_numpy
from stream_cliques.model.batch import Batch
from stream_cliques.model.ticks import tick_of
from stream_cliques.model.times import MAX_DECIMALS, UNIT, TimeStyle
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.reading import ReadCounts


@dataclass(frozen=True)
class RowGroup:
    path: str
    row_group: int

    def read(
        self, options: ReadPlan, on_note: Callable[[str], None] | None = None
    ) -> tuple[list[Batch], ContactLog]:
        with pq.ParquetFile(self.path) as file:
            table = InputTable(*flat_columns(file.read_row_group(self.row_group, use_threads=False)))
        log = ContactLog(partial(table.rows, text_labels=True), "table", options, on_note)
        try:
            return list(log.batches()), log
        except ContactError as error:
            raise ContactError(f"{shown(self.path, 300)}, row group {self.row_group}: {error}") from None


@dataclass(frozen=True)
class Survey:
    """What a part holds. The times leave self-contacts out; `style` is None if nothing else is there."""

    part: RowGroup
    counts: ReadCounts
    notes: list[str]
    columns: list[dict[str, str]]  # that were chosen for the roles
    contacts: int
    self_contacts: int
    style: TimeStyle | None = None
    first: int = 0
    last: int = 0
    tick: int = UNIT
    first_fraction: float = math.inf  # a moment, or infinity


def parquet_parts(paths: Sequence[str]) -> list[RowGroup]:
    """The row groups of files and folders that hold only Parquet, or nothing if they hold anything else."""
    files = map(Path, list_files(paths, None, lambda _: None))
    parts: list[RowGroup] = []
    for file in files:
        if not file.is_file():
            return []
        try:
            row_groups = pq.read_metadata(file).num_row_groups
        except (OSError, ValueError):
            return []
        parts += [RowGroup(str(file.resolve()), number) for number in range(row_groups)]
    return parts


def can_be_searched_apart(parts: list[RowGroup], options: ReadPlan) -> bool:
    """A contact that lasts can reach into any later slice, so one machine has to follow those."""
    batches = (batch for part in parts for batch in part.read(options)[0] if len(batch))
    return all(batch.ends is None for batch in islice(batches, 1))


def survey(part: RowGroup, options: ReadPlan) -> Survey:
    import pyarrow.compute as pc

    notes: list[str] = []
    batches, log = part.read(options, notes.append)
    columns = [choice.columns for choice in reading_of(log).choices]
    if not batches:
        return Survey(part, log.counts, notes, columns, 0, 0)
    batch = in_time_order(batches)
    if batch.ends is not None:
        raise ContactError(
            f"only some parts of the data set have lasting contacts, such as {shown(part.path, 300)}. "
            "Name the columns with --columns."
        )
    ticks = batch.ticks[to_numpy(pc.not_equal(batch.u, batch.v))]
    counted = part, log.counts, notes, columns, len(batch), len(batch) - len(ticks)
    if len(ticks) == 0:
        return Survey(*counted)
    unit = 10 ** (MAX_DECIMALS - batch.decimals)
    fractional = ticks[ticks % 10**batch.decimals != 0]
    tick = tick_of(int(np.gcd.reduce(fractional % 10**batch.decimals)) * unit)
    first_fraction = int(fractional[0]) * unit if len(fractional) else math.inf
    return Survey(*counted, batch.style, int(ticks[0]) * unit, int(ticks[-1]) * unit, tick, first_fraction)


def read_between(parts: Iterable[RowGroup], options: ReadPlan, *bounds: int) -> list[list[Batch]]:
    """For each two moments in a row, the contacts from the one to just before the other, in time order."""
    stretches: list[list[Batch]] = [[] for _ in bounds[1:]]
    for part in parts:
        for batch in part.read(options)[0]:
            rows = [_rows_before(batch, bound) for bound in bounds]
            for stretch, first, stop in zip(stretches, rows, rows[1:], strict=False):
                if first < stop:
                    stretch.append(batch[first:stop])
    return [[in_time_order(stretch)] if stretch else [] for stretch in stretches]


def _rows_before(batch: Batch, moment: int) -> int:
    ticks = -(-moment // 10 ** (MAX_DECIMALS - batch.decimals))
    if ticks > int(batch.ticks[-1]):
        return len(batch)
    return int(np.searchsorted(batch.ticks, max(ticks, int(batch.ticks[0]))))
