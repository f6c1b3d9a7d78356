"""Where the events of a watch or a collector are written."""

import argparse
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from stream_cliques.cli.messages import say
from stream_cliques.errors import ServiceError
from stream_cliques.files import LineFile, discard_writes_to
from stream_cliques.model.events import Event
from stream_cliques.output.display import Display
from stream_cliques.output.event_lines import CSV_COLUMNS, FORMATS, EventTable
from stream_cliques.output.formats import format_for
from stream_cliques.output.row_lines import LineFormat, line_format, write_whole
from stream_cliques.output.text import printable

UNREAD_SECONDS = 2.0  # for which a stopping command waits for its reader to take the next piece
_PIECE_BYTES = 1 << 16


class OutputNotRead(ServiceError):
    """The command was told to stop while its reader took nothing."""


class EventOutput:
    def __init__(self, args: argparse.Namespace, display: Display, has_places: bool = True) -> None:
        self._file: LineFile | None = None
        self._writing_since: float | None = None
        self._is_terminal = sys.stdout.isatty()
        self._format = "none" if args.summary else args.format or ("table" if self._is_terminal else "jsonl")
        if args.output not in (None, "-"):
            self._format = format_for(args.output, args.format, FORMATS)
            self._file = LineFile(args.output)
            self._is_terminal = self._file.file.isatty()
        self._columns = (*CSV_COLUMNS, "place") if has_places else CSV_COLUMNS
        if self._format == "csv" and self._file is not None and not self._file.was_empty:
            self._keep_columns_of(Path(args.output))
        self.use(display)
        self._begin()

    def _keep_columns_of(self, path: Path) -> None:
        """Rows that are added to a file must suit the header that it has."""
        with path.open("rb") as earlier:
            has_place = earlier.readline().rstrip().endswith(b",place")
        if not has_place and "place" in self._columns:
            say(f"{printable(str(path))} has no column for places. For one, move the file away and restart.")
        self._columns = (*CSV_COLUMNS, "place") if has_place else CSV_COLUMNS

    def use(self, display: Display) -> None:
        table = LineFormat(b"", EventTable(display, self._is_terminal).lines)
        self._header, self._lines = (
            table if self._format == "table" else line_format(self._format, self._columns)
        )
        self.display = display

    def _begin(self) -> None:
        if self._header and (self._file is None or self._file.was_empty):
            self._write(self._header)

    def reopen(self) -> None:
        if self._file is not None and self._file.reopen():
            self._begin()

    def write(self, events: Sequence[Event]) -> None:
        if events and self._format != "none":
            self._write(self._lines(events))

    def _write(self, data: bytes) -> None:
        try:
            if self._file is not None:
                self._writing_since = time.monotonic()
                self._file.write(data)
                return
            for start in range(0, len(data), _PIECE_BYTES):  # so that a slow reader is not taken for none
                self._writing_since = time.monotonic()
                write_whole(data[start : start + _PIECE_BYTES], sys.stdout.buffer)
        finally:
            self._writing_since = None

    def give_up_if_unread(self) -> None:
        """For a signal handler: interrupt a write to a pipe whose reader has stopped reading."""
        if self._writing_since is None or time.monotonic() < self._writing_since + UNREAD_SECONDS:
            return
        if self._file is None:
            discard_writes_to(sys.stdout.fileno())
        elif self._file.is_plain:
            return
        raise OutputNotRead(
            "nothing reads the output, so the last events were not written. Check the program that reads it. "
            "With --state, they come again at the next start."
        )

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
