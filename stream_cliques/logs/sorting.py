"""Puts batches of contacts in time order: in memory while they are few, else by a merge sort on disk.

Stretches that come in order stay one run, so ordered files that overlap in time cost a single merge.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from stream_cliques.errors import ContactError
from stream_cliques.logs.sources import no_scratch_space, scratch_file
from stream_cliques.model.arrays import to_arrow, values_of
from stream_cliques.model.batch import Batch
from stream_cliques.model.times import FLOAT, decimal_text
from stream_cliques.read.arrays import as_text
from stream_cliques.read.times.columns import too_fine

MEMORY_BYTES = 4 << 20  # of contacts held before they go to disk; sorting them takes about three times that
FAN_IN = 32  # runs merged at once
PAGE_ROWS = 8192  # what a merge holds of each run
_OUTPUT_ROWS = 1 << 16


def first_disorder(batch: Batch, latest: int | None) -> int | None:
    """The first row that lies before the row above it, where `latest` is the moment before the batch."""
    if latest is not None and batch.moment(0) < latest:
        return 0
    backwards = batch.ticks[1:] < batch.ticks[:-1]
    return int(backwards.argmax()) + 1 if backwards.any() else None


def joined(batches: Sequence[Batch]) -> Batch:
    """Batches end to end, with one type of label and one number of decimals."""
    first = batches[0]
    if len(batches) == 1:
        return first
    decimals = max(batch.decimals for batch in batches)
    batches = [_with_decimals(batch, decimals) for batch in batches]
    columns: dict[str, Any] = {}
    for name in {name for batch in batches for name in batch.columns}:
        parts = [_column_or_default(batch, name) for batch in batches]
        if isinstance(parts[0], np.ndarray):
            columns[name] = np.concatenate(parts)
        else:
            is_mixed = len({part.type for part in parts}) > 1
            columns[name] = pa.concat_arrays(_in_one_type(parts, first.text_labels) if is_mixed else parts)
    style = FLOAT if any(batch.style.kind == "float" for batch in batches) else first.style
    unit = next((batch.named_unit for batch in batches if batch.named_unit), None)
    return replace(first, decimals=decimals, style=style, named_unit=unit, **columns)


def _with_decimals(batch: Batch, decimals: int) -> Batch:
    try:
        return batch.with_decimals(decimals)
    except OverflowError:
        raise too_fine(decimal_text(batch.moment(int(np.abs(batch.ticks).argmax()))), decimals) from None


def _column_or_default(batch: Batch, name: str) -> Any:
    """Beside a file of lasting contacts, a plain contact ends as it starts."""
    return batch.ticks if name == "ends" and batch.ends is None else getattr(batch, name)


def _in_one_type(columns: list[pa.Array], text_labels: bool) -> list[pa.Array]:
    if text_labels:
        return [as_text(column) for column in columns]
    kind = pa.float64() if any(pa.types.is_floating(column.type) for column in columns) else pa.uint64()
    try:
        return [column.cast(kind) for column in columns]
    except pa.ArrowException:
        raise ContactError("the labels do not fit one type of number. Convert them to text.") from None


def in_time_order(batches: Sequence[Batch]) -> Batch:
    return joined(batches).in_time_order()


def _cut(batch: Batch, rows: int) -> Iterator[Batch]:
    return (batch[start : start + rows] for start in range(0, len(batch), rows))


class RunPart(NamedTuple):
    offset: int
    size: int
    schema: pa.Schema
    empty: Batch  # all but the columns
    types: dict[str, np.dtype[Any]]  # of those that are NumPy arrays


class Runs:
    """Ordered runs of contacts, page by page in one temporary file."""

    def __init__(self) -> None:
        self.file = scratch_file()
        self.runs: list[list[RunPart]] = []
        self._size = 0
        self._latest: int | None = None
        self._schemas: dict[tuple[object, ...], pa.Schema] = {}  # shared, to keep the list of pages small

    def append(self, ordered: Batch) -> None:
        if self._latest is None or ordered.moment(0) < self._latest:
            self.runs.append([])
        self._latest = ordered.moment(-1)
        self.write(ordered, self.runs[-1])

    def write(self, ordered: Batch, run: list[RunPart]) -> None:
        for page in _cut(ordered, PAGE_ROWS):
            columns = page.columns
            numbers = {name: column for name, column in columns.items() if isinstance(column, np.ndarray)}
            arrays = [
                to_arrow(column, pa.binary(column.itemsize)) if name in numbers else column
                for name, column in columns.items()
            ]
            record = pa.RecordBatch.from_arrays(arrays, list(columns))
            data = record.serialize()
            try:
                self.file.write(data)
                self.file.flush()
            except OSError as error:
                raise no_scratch_space(error) from None
            schema = self._schemas.setdefault((*columns, *record.schema.types), record.schema)
            empty = replace(page, **dict.fromkeys(columns, None))  # type: ignore[arg-type]
            types = {name: column.dtype for name, column in numbers.items()}
            run.append(RunPart(self._size, len(data), schema, empty, types))
            self._size += len(data)

    def read(self, run: list[RunPart]) -> Iterator[Batch]:
        for page in run:
            self.file.seek(page.offset)
            record = pa.ipc.read_record_batch(pa.py_buffer(self.file.read(page.size)), page.schema)
            columns: dict[str, Any] = {
                name: values_of(column, page.types[name]) if name in page.types else column
                for name, column in zip(page.schema.names, record.columns, strict=True)
            }
            yield replace(page.empty, **columns)

    def close(self) -> None:
        try:
            self.file.close()
        except OSError:  # a full disk, which has been reported already
            return


def _merged(runs: Iterable[Iterator[Batch]]) -> Iterator[Batch]:
    """K-way merge: emit rows up to the smallest last time among the loaded pages.

    Rows of one time keep their order, which tells a `down` and then an `up` from the reverse.
    """
    heads = [(next(run), run) for run in runs]
    while heads:
        bound = last = min(head.moment(-1) for head, _ in heads)
        ready, waiting = [], []
        for head, run in heads:
            limit = min(bound // head.tick, int(head.ticks[-1]))
            if head.moment(-1) == last:  # this run may have more rows of that time, so later runs wait
                bound = last - 1
            count = 0 if limit < int(head.ticks[0]) else int(np.searchsorted(head.ticks, limit, "right"))
            if count:
                ready.append(head[:count])
            rest = [head[count:]] if count < len(head) else []
            # Topping up keeps each round large; otherwise a round would empty only one page.
            if len(head) - count < PAGE_ROWS // 2 and (page := next(run, None)) is not None:
                rest.append(page)
            if rest:
                waiting.append((joined(rest), run))
        heads = waiting
        yield in_time_order(ready)


def gathered(batches: Iterable[Batch], least: int = _OUTPUT_ROWS // 2) -> Iterator[Batch]:
    """Small batches are joined, to about so many rows."""
    held: list[Batch] = []
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) >= least:
            yield from _cut(joined(held), 4 * least)
            held = []
    if held:
        yield joined(held)


class Sorter:
    """Takes batches in any order, then gives them back in time order. Close it to free its disk space."""

    def __init__(self, *, in_memory: bool = False) -> None:
        self.rows = 0
        self.was_ordered = True
        self.latest: int | None = None  # while `was_ordered`
        self._in_memory = in_memory
        self._held: list[Batch] = []
        self._held_bytes = 0
        self._disk: Runs | None = None

    @property
    def is_full(self) -> bool:
        """Whether the next batch sends those in hand to disk."""
        return self._held_bytes >= MEMORY_BYTES and not self._in_memory

    def add(self, batch: Batch) -> None:
        if self.is_full:
            self._spill()
        self.was_ordered = self.was_ordered and first_disorder(batch, self.latest) is None
        self.latest = batch.moment(-1)
        self.rows += len(batch)
        self._held.append(batch)
        self._held_bytes += sum(column.nbytes for column in batch.columns.values())

    def _spill(self) -> None:
        self._disk = self._disk or Runs()
        for batch in self._take_held():
            self._disk.append(batch)

    def _take_held(self) -> Iterator[Batch]:
        held, self._held, self._held_bytes = self._held, [], 0
        if held and not self.was_ordered:
            held = list(_cut(in_time_order(held), _OUTPUT_ROWS))
        while held:
            yield held.pop(0)

    def drain(self) -> Iterator[Batch]:
        if self._disk is None:
            yield from self._take_held()
            return
        self._spill()
        while len(self._disk.runs) > FAN_IN:
            shorter, self._disk = self._disk, Runs()
            try:
                for start in range(0, len(shorter.runs), FAN_IN):
                    for batch in gathered(_merged(map(shorter.read, shorter.runs[start : start + FAN_IN]))):
                        self._disk.append(batch)
            finally:
                shorter.close()
        runs = [self._disk.read(run) for run in self._disk.runs]
        yield from gathered(runs[0] if len(runs) == 1 else _merged(runs))

    def close(self) -> None:
        self._held = []
        if self._disk is not None:
            self._disk.close()
