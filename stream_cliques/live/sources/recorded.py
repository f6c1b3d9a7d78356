"""A recorded log in any format that `replay` reads, in the order of its rows unless it is to be sorted."""

import zlib
from collections.abc import Generator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from stream_cliques.errors import SettingsError, shown
from stream_cliques.live.checking import Columns
from stream_cliques.live.ledger import log
from stream_cliques.live.sources.contract import Batch, Source
from stream_cliques.logs.contact_log import as_log
from stream_cliques.logs.formats import file_rows
from stream_cliques.records.arrays import as_text
from stream_cliques.records.day_order import with_day_order
from stream_cliques.records.options import ReadOptions
from stream_cliques.records.reading import Reading, Rows

BATCH_ROWS = 5000
MARK_BYTES = 4096


class RecordedSource(Source):
    is_live = False

    def __init__(self, path: str, options: ReadOptions, by: str | None) -> None:
        super().__init__()
        if options.sort and by is not None:
            raise SettingsError(
                "--sort cannot keep sites apart. Sort the log first, or give a long --lateness."
            )
        self._path, self.name, self._options, self._by = path, shown(path, 300), options, by
        self._done = 0
        self._batches = self._sorted() if options.sort else self._in_file_order()

    def _open(self, position: Any, durable_id: str | None) -> None:
        self._head = b""
        if Path(self._path).is_file():
            with Path(self._path).open("rb") as file:
                self._head = file.read(MARK_BYTES)
        if position and "rows" in position:
            if self._mark(position["mark"][0]) == position["mark"]:
                self._done = position["rows"]
            else:
                log.info(f"{self.name} is not the log that was read before, so it is read from its start")

    def _mark(self, size: int) -> list[int]:
        head = self._head[:size] if self._head else self._path.encode(errors="replace")
        return [size, zlib.crc32(head), self._options.sort]

    def read(self, timeout: float | None) -> list[Batch]:
        batch = next(self._batches, None)
        self.ended = batch is None
        self.behind = not self.ended
        return [] if batch is None else [batch]

    def position(self) -> Any:
        return {"rows": self._done, "mark": self._mark(len(self._head))}

    def _in_file_order(self) -> Generator[Batch, None, None]:
        options = self._options
        if self._by is not None:  # the reader hands on the columns that conditions test
            where = [options.where] if isinstance(options.where, str) else options.where
            options = replace(options, where=[*where, f'{self._by}!=""'])
        reading, seen = Reading(options, log.info), 0
        stream = file_rows([self._path], reading)
        try:
            for rows in with_day_order(stream, reading, lambda: file_rows([self._path], Reading(options))):
                first, seen = seen, seen + len(rows)
                own = replace(rows.options, where=self._options.where, day_first=reading.day_first)
                for start in range(max(0, self._done - first), len(rows), BATCH_ROWS):
                    stop = min(start + BATCH_ROWS, len(rows))
                    self._done = first + stop
                    yield self._batch(rows, start, stop, own, reading.companions.named_unit)
        except SettingsError as error:
            if self._by is not None and f"--where names the column {shown(self._by)}" in str(error):
                raise SettingsError(str(error).replace("--where", "--by")) from None
            raise

    def _batch(self, rows: Rows, start: int, stop: int, options: ReadOptions, unit: str | None) -> Batch:
        columns = [_values(column[start:stop]) for column in (rows.u, rows.v, rows.t, *rows.tested)]
        kept = [row for row in range(start, stop) if row not in rows.faults]
        if len(kept) < stop - start:
            columns = [[column[row - start] for row in kept] for column in columns]
        faults = [
            (rows.original(row), f"{rows.place(row)}: {why}")
            for row, why in rows.faults.items()
            if start <= row < stop
        ]
        us, vs, times, *tested = columns
        site = None if self._by is None else tested.pop()
        return Batch(
            columns=Columns(us, vs, times, tested, site, lambda row: rows.original(kept[row]), options, unit),
            faults=faults,
        )

    def _sorted(self) -> Generator[Batch, None, None]:
        contacts = as_log(self._path, replace(self._options, bad_rows="skip"))
        assert contacts is not None
        contacts.on_note = log.info
        plain, rest, resumed_at = ReadOptions(), islice(contacts, self._done, None), self._done
        while rows := list(islice(rest, BATCH_ROWS)):
            self._done += len(rows)
            us, vs, times = zip(*rows, strict=True)
            yield Batch(columns=Columns(us, vs, times, [], None, rows.__getitem__, plain))
        if self._done > resumed_at or not resumed_at:
            filtered, skipped = contacts.counts.filtered, contacts.counts.skipped
            yield Batch(counts={"received": filtered + skipped, "filtered": filtered, "rejected": skipped})

    def close(self) -> None:
        self._batches.close()
        super().close()


def _values(column: pa.Array) -> list[Any]:
    kind = column.type
    if pa.types.is_timestamp(kind):
        column = column.cast(pa.timestamp("us", kind.tz), safe=False)
    elif (
        pa.types.is_float32(kind)
        or pa.types.is_decimal(kind)
        or pa.types.is_date(kind)
        or pa.types.is_binary(kind)
    ):
        column = as_text(column)
    values: list[Any] = column.to_pylist()
    return values
