"""A recorded log or a table that `replay` could read, in the order of its rows unless it is to be sorted."""

import zlib
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from stream_cliques.errors import SettingsError, shown
from stream_cliques.live.sources.contract import Poll, Source
from stream_cliques.logs.contact_log import as_log, show_paired_rows, unchecked_rows
from stream_cliques.model.batch import Batch
from stream_cliques.notices import log
from stream_cliques.read.checker import checked
from stream_cliques.read.day_order import with_day_order
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.reading import Reading, Rows

MARK_BYTES = 4096


class RecordedSource(Source):
    is_live = False

    def __init__(
        self, source: Any, options: ReadPlan, by: str | None, expects_heartbeats: bool = False
    ) -> None:
        super().__init__()
        self._expects_heartbeats = expects_heartbeats
        if options.sort and by is not None:
            raise SettingsError(
                "--sort cannot keep sites apart. Sort the log first, or give a long --lateness."
            )
        if (whole := as_log(source, replace(options, bad_rows="skip"))) is None:
            raise SettingsError(f"a {type(source).__name__} is not a table. Convert it to one of Arrow.")
        self._log, self._options, self._by = whole, options, by
        self._path = source if isinstance(source, str) else None
        self.name = "a table" if self._path is None else shown(self._path, 300)
        self._done = 0
        self._faults: list[tuple[object, str]] = []
        self._batches = self._sorted() if options.sort else self._in_file_order()

    def _open(self, position: Any, durable_id: str | None) -> None:
        self._head = b""
        if self._path is None:  # like a collection, a table has no position
            return
        if Path(self._path).is_file():
            with Path(self._path).open("rb") as file:
                self._head = file.read(MARK_BYTES)
        if position and "rows" in position:
            if self._mark(position["mark"][0]) == position["mark"]:
                self._done = position["rows"]
            else:
                log.info(f"{self.name} is not the log that was read before, so it is read from its start")

    def _mark(self, size: int) -> list[int]:
        head = self._head[:size] if self._head else str(self._path).encode(errors="replace")
        return [size, zlib.crc32(head), self._options.sort]

    def read(self, timeout: float | None) -> list[Poll]:
        poll = next(self._batches, None)
        self.ended = poll is None
        self.behind = not self.ended
        return [] if poll is None else [poll]

    def position(self) -> Any:
        return self._path and {"rows": self._done, "mark": self._mark(len(self._head))}

    def _keep_fault(self, rows: Rows, row: int, why: str) -> None:
        self._faults.append((rows.original(row), f"{rows.place(row)}: {why}"))

    def _in_file_order(self) -> Generator[Poll, None, None]:
        reading, seen = Reading.for_watch(self._options, self._by, log.info), 0
        reading.on_bad_row, reading.expects_heartbeats = self._keep_fault, self._expects_heartbeats
        stream = (replace(rows, text_labels=True) for rows in unchecked_rows(self._log, reading))
        for rows in with_day_order(
            stream, reading, lambda: unchecked_rows(self._log, Reading(reading.options))
        ):
            first, seen = seen, seen + len(rows)
            if seen > self._done:
                self._faults, reading.counts.filtered, self._done, resumed_at = [], 0, seen, self._done
                # The pairs of large groups are made only as the watch takes them, and it then has the counts.
                poll = Poll(faults=self._faults)
                reading.heard = poll.heartbeats if self.notes_senders else None
                poll.contacts = _contacts(_from_row(rows, first, resumed_at), reading, poll)
                yield poll

    def _sorted(self) -> Generator[Poll, None, None]:
        whole = self._log
        whole.on_note, whole.on_bad_row = log.info, self._keep_fault
        resumed_at, seen = self._done, 0
        sighted: list[Batch] = []
        if self.notes_senders:
            show_paired_rows(whole, sighted.append)
        for contacts in whole.batches():
            first, seen = seen, seen + len(contacts)
            if seen > self._done:
                rest, self._done = contacts[max(0, self._done - first) :], seen
                yield Poll(contacts=[rest], sighted=[*sighted])
            sighted.clear()
        if self._done > resumed_at or not resumed_at:
            yield Poll(faults=self._faults, filtered=whole.counts.filtered, sighted=sighted)

    def close(self) -> None:
        self._batches.close()
        super().close()


def _contacts(rows: Rows, reading: Reading, poll: Poll) -> Iterator[Batch]:
    yield from (each.batch for each in checked(rows, reading))
    poll.filtered = reading.counts.filtered


def _from_row(rows: Rows, first: int, done: int) -> Rows:
    """Rows that begin at the log's row `first`, without those that were read before a restart."""
    if (start := done - first) <= 0:
        return rows
    # A condition knows a column of labels by its identity, so each column is cut only once.
    cut = {id(c): c[start:] for c in (rows.u, rows.v, rows.t, *rows.tested, *rows.extra.values())}
    u, v, t, *tested = (cut[id(column)] for column in (rows.u, rows.v, rows.t, *rows.tested))
    extra = {role: cut[id(column)] for role, column in rows.extra.items()}
    faults = {row - start: why for row, why in rows.faults.items() if row >= start}
    numbers = range(done + 1, first + len(rows) + 1)
    return replace(
        rows,
        unit="row",
        u=u,
        v=v,
        t=t,
        tested=tested,
        extra=extra,
        numbers=numbers,
        originals=rows.originals[start:],
        faults=faults,
        reread=None,
    )
