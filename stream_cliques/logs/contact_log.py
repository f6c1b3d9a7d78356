"""`read_contacts` and the `ContactLog` that it returns: any source of contacts, in time order."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np
import pyarrow as pa

from stream_cliques.errors import Aside, ContactError, OutOfOrderError, SettingsError, shown, warn_of_doubt
from stream_cliques.files import PathName
from stream_cliques.logs import sources
from stream_cliques.logs.formats import file_rows
from stream_cliques.logs.record_files import with_recorded_plan
from stream_cliques.logs.sorting import Sorter, first_disorder, joined
from stream_cliques.logs.tables import InputTable, as_table, streamed_rows
from stream_cliques.model.arrays import time_array, to_arrow
from stream_cliques.model.batch import DOWN, WEIGHT_UNIT, Batch, is_time
from stream_cliques.model.grid import Grid
from stream_cliques.model.times import Time, time_text
from stream_cliques.options import ReadingKeywords, check_names, with_keywords
from stream_cliques.read.arrays import as_text, from_texts
from stream_cliques.read.checker import Checked, checked_batches
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.reading import ReadCounts, Reading, Rows

LogKind: TypeAlias = Literal["file", "pipe", "table", "stream"]

HOLD_BACK_ROWS = 1_000_000  # of a pipe, to see whether it needs sorting
_KEPT_FIXES = 5000  # the first of a log, which show whether the step's grid cuts its rounds


class NeedsSorting(Exception):
    """An optimistic pass met a contact out of order. Discard its batches, and call `batches()` again."""


class ContactLog:
    """The contacts of some files or of a table, in time order. Iterate over it for `(u, v, t)` tuples.

    Nothing is read before it is asked for, and files and tables can be read any number of times.
    `counts` holds the rows read, filtered and skipped, and `grid` the greatest common divisor of the
    differences between times, as a moment. Both describe the latest pass.
    """

    def __init__(
        self,
        rows: Callable[[Reading], Iterator[Rows]],
        kind: LogKind,
        options: ReadPlan,
        on_note: Callable[[str], None] | None = None,
        paths: Sequence[str] = (),
    ) -> None:
        self.options = options
        self.on_note = on_note
        # `paths`, `on_bad_row` and `note` serve this package, and are not part of the documented interface.
        self.paths = tuple(paths)
        self.on_bad_row: Callable[[Rows, int, str], None] | None = None
        self.grid = 0
        self._rows = rows
        self._kind = kind
        self._reading = Reading(options)
        self._is_ordered: bool | None = None
        self._on_paired: Callable[[Batch], None] | None = None
        self._on_fixes: Callable[[Batch], None] | None = None
        self._on_checked: Callable[[Batch], None] | None = None
        self._by: str | None = None
        self._first_fixes: Batch | None = None
        self._was_read = False
        self._noted: set[str] = set()
        self._stage = (0.0, 1.0)  # the part of the whole work that the current pass makes up

    @property
    def counts(self) -> ReadCounts:
        return self._reading.counts

    def __repr__(self) -> str:
        """Reads nothing: the columns and the counts are those of the latest pass."""
        source = ", ".join(map(repr, self.paths[:3])) + ", …" * (len(self.paths) > 3) or f"a {self._kind}"
        if not self._was_read:
            return f"<ContactLog of {source}, not read yet>"
        roles = (
            f", {role}={name}" for each in self._reading.choices[:1] for role, name in each.columns.items()
        )
        counts = (
            f", {count:,} {name}" for name, count in vars(self.counts).items() if count and name != "read"
        )
        return f"<ContactLog of {source}{''.join(roles)}: {self.counts.read:,} row(s) read{''.join(counts)}>"

    def fraction_read(self) -> float | None:
        """How far the work has come, from 0 to 1, or None for a pipe."""
        if self._kind in ("pipe", "stream"):
            return None
        start, end = self._stage
        return start + (end - start) * (self._reading.fraction or 0.0)

    def __iter__(self) -> Iterator[tuple[Any, Any, Time]]:
        for batch in self.batches():
            u, v = ((as_text(c) if batch.text_labels else c).to_pylist() for c in (batch.u, batch.v))
            times = batch.ticks.tolist()
            if batch.decimals or batch.style.kind != "int":
                tick = batch.tick
                time_of = {ticks: batch.style.time(ticks * tick) for ticks in set(times)}
                times = [time_of[ticks] for ticks in times]
            yield from zip(u, v, times, strict=True)

    def to_arrow(self) -> pa.Table:
        """All the contacts as a table: u, v and t, and also end, up_down and weight where they have them."""
        if not (batches := list(self.batches())):
            return pa.Table.from_arrays([from_texts([])] * 2 + [to_arrow(np.empty(0, np.int64))], list("uvt"))
        batch = joined(batches)
        labels = [as_text(column) if batch.text_labels else column for column in (batch.u, batch.v)]
        columns = dict(zip("uvt", [*labels, _time_column(batch)], strict=True))
        if batch.ends is not None and (batch.ends == DOWN).any():
            columns["up_down"] = pa.array(np.where(batch.ends == DOWN, "down", "up"))
        if batch.ends is not None and (closed := is_time(batch.ends)).any() | ("up_down" not in columns):
            ends = _time_column(replace(batch, ticks=np.where(closed, batch.ends, batch.ticks)))
            columns["end"] = ends.take(pa.array(np.arange(len(batch)), mask=~closed))
        if batch.weights is not None:
            columns["weight"] = to_arrow(batch.weights / WEIGHT_UNIT)
        return pa.Table.from_arrays(list(columns.values()), list(columns))

    def batches(self, optimistic: bool = False) -> Iterator[Batch]:
        """Non-empty batches in time order.

        A large file is read twice, first to check its order. `optimistic` saves that pass, and raises
        `NeedsSorting` if the order then fails. A later call knows the answer.
        """
        if self._was_read and self._kind in ("pipe", "stream"):
            raise ContactError("this log came through a pipe or a stream, so it can be read only once.")
        self._was_read = True
        self.grid, grid = 0, Grid()
        with closing(self._ordered(optimistic)) as ordered:
            for batch in self._paired(ordered) if self.options.needs_pairing else ordered:
                grid.add(batch)
                self.grid = grid.size
                yield batch
        self._stage = (1.0, 1.0)
        self._reading.report()

    def _paired(self, ordered: Iterator[Batch]) -> Iterator[Batch]:
        from stream_cliques.logs.pairing import LogPairing

        if (first := next(ordered, None)) is None:
            return
        pairing = LogPairing(first, self._reading, self._on_paired)
        for batch in pairing.contacts(map(self._shown_as_fixes, chain([first], ordered))):
            if reason := pairing.pairer.why_too_many(self._expected_rows):
                raise SettingsError(reason)
            yield batch

    def _shown_as_fixes(self, rows: Batch) -> Batch:
        if self._on_fixes is not None:
            self._on_fixes(rows)
        return rows

    @property
    def _expected_rows(self) -> float:
        is_streamed = self._stage == (0.0, 1.0) or self._is_ordered
        return self.counts.read / ((is_streamed and self._reading.fraction) or 1)

    def _ordered(self, optimistic: bool) -> Generator[Batch, None, None]:
        must_sort = self.options.sort or self._kind in ("table", "stream") or self._is_ordered is False
        if not must_sort and self._kind == "file" and (optimistic or self._is_ordered):
            self._stage = (0.0, 1.0)
            with closing(self._pass()) as stream:
                yield from self._streamed(stream, None, may_sort=True)
            return
        self._stage = (0.0, 0.5)
        with closing(self._pass()) as stream, closing(Sorter(in_memory=self._kind == "table")) as sorter:
            for checked in stream:
                sorter.add(checked.batch)
                if not must_sort and sorter.was_ordered and self._has_seen_enough(sorter):
                    break
            else:
                yield from self._drained(sorter)
                return
            if self._kind == "pipe":
                yield from sorter.drain()
                yield from self._streamed(stream, sorter.latest, may_sort=False)
                return
            sorter.close()
            self._is_ordered = _stays_ordered(stream, sorter.latest)
        if not self._is_ordered:
            yield from self._ordered(optimistic=False)
            return
        self._stage = (0.5, 1.0)
        with closing(self._pass()) as stream:
            yield from self._streamed(stream, None, may_sort=False)

    def _has_seen_enough(self, sorter: Sorter) -> bool:
        if self._kind == "file":
            return sorter.is_full
        return sorter.rows >= HOLD_BACK_ROWS or self._reading.is_live()

    def _streamed(self, stream: Iterator[Checked], latest: int | None, may_sort: bool) -> Iterator[Batch]:
        for checked in stream:
            batch = checked.batch
            if (row := first_disorder(batch, latest)) is None:
                latest = batch.moment(-1)
                yield batch
            elif not may_sort or self._is_ordered:
                self._is_ordered = None
                raise _out_of_order(checked, row, batch.moment(row - 1) if row else latest or 0)
            elif latest is None:  # nothing has gone out yet, so it is not too late
                self._is_ordered, self._stage = False, (0.0, 0.5)
                with closing(Sorter()) as sorter:
                    sorter.add(batch)
                    for later in stream:
                        sorter.add(later.batch)
                    yield from self._drained(sorter)
            else:
                self._is_ordered = False
                raise NeedsSorting

    def _drained(self, sorter: Sorter) -> Iterator[Batch]:
        if not sorter.was_ordered:
            files = self._reading.files
            text = (
                f"merged {files:,} files by time."
                if files > 1
                else "the log is not in time order, so it was sorted."
            )
            self.note(Aside(text))
        self._stage = (0.5, 1.0)
        done = 0
        for batch in sorter.drain():
            done += len(batch)
            self._reading.fraction = done / sorter.rows
            yield batch

    def _pass(self) -> Generator[Checked, None, None]:
        day_first = self._reading.day_first
        reading = self._reading = Reading(self.options, self.note)
        reading.day_first, reading.on_bad_row = day_first, self.on_bad_row
        reading.extra |= {} if self._by is None else {"sites": self._by}
        start_again = None if self._kind in ("pipe", "stream") else lambda: self._rows(Reading(self.options))
        reading.open()
        with closing(reading):
            try:
                for checked in checked_batches(self._rows(reading), reading, start_again):
                    if self._first_fixes is None and checked.batch.points is not None:
                        self._first_fixes = checked.batch[:_KEPT_FIXES]
                    if self._on_checked is not None:
                        self._on_checked(checked.batch)
                    yield checked
            except (ContactError, SettingsError) as error:
                error.args = (reading.with_hint(str(error)),)
                raise

    def note(self, text: str) -> None:
        """Pass a remark to `on_note`, unless it has been made already."""
        if self.on_note is not None and text not in self._noted:
            self._noted.add(text)
            self.on_note(text)


def reading_of(log: ContactLog) -> Reading:
    """What the latest pass has found out."""
    return log._reading  # noqa: SLF001 - ContactLog's own names are public


def unchecked_rows(log: ContactLog, reading: Reading) -> Iterator[Rows]:
    """For a watch, which checks them itself."""
    return log._rows(reading)  # noqa: SLF001


def first_fixes_of(log: ContactLog) -> Batch | None:
    """Of a log of positions that has been read."""
    return log._first_fixes  # noqa: SLF001


def rows_as_they_come(log: ContactLog) -> Generator[Batch, None, None]:
    """Checked, but neither sorted nor paired."""
    with closing(log._pass()) as stream:  # noqa: SLF001
        yield from (each.batch for each in stream)


def rows_with_sites(log: ContactLog, by: str) -> Generator[Batch, None, None]:
    """Checked and in time order, but not paired."""
    log._by, log._was_read = by, True  # noqa: SLF001
    try:
        yield from log._ordered(optimistic=False)  # noqa: SLF001
    finally:
        log._by = None  # noqa: SLF001
    reading_of(log).report()


def show_checked_rows(log: ContactLog, show: Callable[[Batch], None]) -> None:
    """Each batch will be shown as it is read, before it is sorted or paired, and perhaps more than once."""
    log._on_checked = show  # noqa: SLF001


def show_paired_rows(log: ContactLog, show: Callable[[Batch], None]) -> None:
    """Each batch of sightings or stays will be shown before its contacts are given."""
    log._on_paired = show  # noqa: SLF001


def show_fixes(log: ContactLog, show: Callable[[Batch], None]) -> None:
    """Each batch of rows that are to be paired will be shown as it was read. Fixes have their points."""
    log._on_fixes = show  # noqa: SLF001


def _stays_ordered(stream: Iterator[Checked], latest: int | None) -> bool:
    for checked in stream:
        if first_disorder(checked.batch, latest) is not None:
            return False
        latest = checked.batch.moment(-1)
    return True


def _out_of_order(checked: Checked, row: int, latest: int) -> OutOfOrderError:
    late, passed = (time_text(checked.batch.style.time(m)) for m in (checked.batch.moment(row), latest))
    return OutOfOrderError(
        f"{checked.place(row)}: the time {late} comes after {passed}, and the contacts before it have been "
        "searched already. Give --sort to read and sort the whole log first."
    )


def _time_column(batch: Batch) -> pa.Array:
    try:
        return time_array(batch.ticks, batch.tick, batch.style)
    except OverflowError:
        raise ContactError(
            "the dates need nanoseconds and lie outside the years 1678 to 2261. Round them."
        ) from None


@with_keywords()
def read_contacts(
    source: PathName | Sequence[PathName],
    *,
    on_note: Callable[[str], None] | None = None,
    **options: Unpack[ReadingKeywords],
) -> ContactLog:
    """Open a contact log: a path, several paths, "-" for standard input, a Kafka topic, or a table.

    The format, the columns and the spelling of times are found from the content. Each keyword mirrors the
    command's option of that name, and is needed only where the content leaves doubt. `on_note` is told
    what was decided. Without it, a doubt is raised as a warning. Raises `SettingsError` for a wrong keyword
    and, on reading, `ContactError` for bad data.

        for u, v, t in read_contacts("badges.csv.gz", where="rssi>-75"):
            ...
    """
    check_names(options, ReadingKeywords)
    log = as_log(source, ReadPlan(**with_recorded_plan(source, options)))
    if log is None:
        raise SettingsError(f"{shown(source)} is not a path, a list of paths or a table.")
    log.on_note = on_note or log.on_note or warn_of_doubt
    return log


def as_log(contacts: Any, options: ReadPlan | None = None) -> ContactLog | None:
    """The log that paths or a table stand for, or None for a plain iterable of rows."""
    if isinstance(contacts, ContactLog):
        return contacts
    options = options or ReadPlan()
    listed = contacts if isinstance(contacts, list | tuple) else [contacts]
    if listed and all(isinstance(item, str | os.PathLike) for item in listed):
        return _file_log([os.fsdecode(item) for item in listed], options)
    table = as_table(contacts)
    if table is None:
        return None
    if isinstance(table, InputTable):
        return ContactLog(table.rows, "table", options)
    return ContactLog(partial(streamed_rows, table), "stream", options)


def _file_log(paths: list[str], options: ReadPlan) -> ContactLog:
    if any(path.lower().startswith("kafka://") for path in paths):
        from stream_cliques.logs.kafka_log import Topic

        if len(paths) > 1:
            raise SettingsError("a Kafka topic is read alone. Give only its URL.")
        return ContactLog(Topic(paths[0]).rows, "file", options)
    if paths.count(sources.STANDARD_INPUT) > 1:
        raise SettingsError("standard input can be read only once. Give - once.")
    for path in paths:
        sources.check_exists(path)
    if options.bad_rows_file is not None:
        target = Path(options.bad_rows_file)
        for source in (Path(path) for path in paths if path != sources.STANDARD_INPUT):
            if (target.exists() and target.samefile(source)) or source.resolve() in target.resolve().parents:
                raise SettingsError(
                    f"the bad-rows file {shown(str(target))} is part of the log. Name another."
                )
    kind: LogKind = "pipe" if any(map(sources.is_pipe, paths)) else "file"
    return ContactLog(partial(file_rows, paths), kind, options, paths=paths)
