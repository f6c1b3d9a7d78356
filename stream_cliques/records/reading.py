"""What every format hands on, and what one pass over a log keeps track of."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import pyarrow as pa

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.model.times import TimeStyle
from stream_cliques.records.merged_files import Companions
from stream_cliques.records.options import ReadOptions
from stream_cliques.records.roles import Roles

if TYPE_CHECKING:
    from stream_cliques.logs.sources import Pipe


@dataclass
class ReadCounts:
    """Rows so far. Headers, comments and blank lines are not rows."""

    read: int = 0
    filtered: int = 0
    skipped: int = 0


@dataclass
class Rows:
    """Consecutive rows, cut into the columns that matter but not yet checked.

    A fast reader knows no line numbers. It gives `reread` instead, which reads the same rows with care.
    """

    source: str
    unit: str  # what `numbers` count: line, row or record
    u: pa.Array
    v: pa.Array
    t: pa.Array
    tested: Sequence[pa.Array]  # one for each condition
    options: ReadOptions  # with this file's decimal mark
    numbers: Sequence[int] = ()
    originals: Sequence[object] = ()
    faults: dict[int, str] = field(default_factory=dict)  # rows that could not even be cut up
    reread: "Callable[[], Rows] | None" = None
    text_labels: bool = True

    def __len__(self) -> int:
        return len(self.t)

    def place(self, row: int) -> str:
        if self.reread is not None:
            careful = self.reread()
            return careful.place(min(row, len(careful) - 1))
        return f"{self.source}, {self.unit} {self.numbers[row]}"

    def original(self, row: int) -> str:
        if not self.originals:
            return ",".join(as_shown(column, row) for column in (self.u, self.v, self.t))
        original = self.originals[row]
        return original if isinstance(original, str) else json.dumps(original, ensure_ascii=False)


def as_shown(column: pa.Array, row: int) -> str:
    try:
        return str(column[row : row + 1].cast(pa.string())[0].as_py() or "")
    except pa.ArrowException:
        return str(column[row])


class Reading:
    """One pass over a log. A second pass starts afresh, so nothing is counted or written twice."""

    def __init__(self, options: ReadOptions, note: Callable[[str], None] = lambda _: None) -> None:
        self.options = options
        self.note = note
        self.counts = ReadCounts()
        self.files = 0
        self.fraction: float | None = None
        self.pipe: Pipe | None = None
        self.roles: Roles | None = None  # of the file before, which help where a short file is unclear
        self.companions = Companions()
        self.style: TimeStyle | None = None
        self.day_first = options.day_first
        self.first_skipped = ""
        self._noted: set[str] = set()
        self._bad_rows: TextIO | None = None

    def note_once(self, topic: str, text: str) -> None:
        if topic not in self._noted:
            self._noted.add(topic)
            self.note(text)

    def reject(self, rows: Rows, faults: dict[int, str]) -> None:
        """Stop at the first bad row, or count and record them all."""
        first = min(faults)
        if self.options.bad_rows == "stop":
            is_top = first == 0 and self.counts.read == len(rows) and bool(rows.originals)
            or_title = " or, for a title, --skip-lines" if is_top else ""
            raise ContactError(
                f"{rows.place(first)}: {faults[first]} The row is {shown(rows.original(first), 160)}. "
                f"To go on without such rows, give --bad-rows skip{or_title}."
            )
        self.counts.skipped += len(faults)
        self.first_skipped = self.first_skipped or f"{rows.place(first)}: {faults[first]}"
        if self._bad_rows is not None:
            entries = (
                {
                    "file": rows.source,
                    rows.unit: rows.numbers[row],
                    "problem": why,
                    "text": rows.original(row),
                }
                for row, why in sorted(faults.items())
            )
            try:
                self._bad_rows.writelines(json.dumps(entry) + "\n" for entry in entries)
                self._bad_rows.flush()
            except OSError as error:
                raise ContactError(f"cannot write the bad-rows file: {error.strerror}.") from None

    def open(self) -> None:
        if (path := self.options.bad_rows_file) is not None:
            try:
                self._bad_rows = Path(path).open("w", encoding="utf-8")  # noqa: SIM115 - see close()
            except OSError as error:
                raise SettingsError(
                    f"cannot write bad rows to {shown(str(path))}: {error.strerror}."
                ) from None

    def close(self) -> None:
        if self._bad_rows is not None:
            with suppress(OSError):  # a failed write has been reported already
                self._bad_rows.close()

    def report(self) -> None:
        """Say what the whole pass left out."""
        counts = self.counts
        if counts.skipped:
            self.note(f"skipped {counts.skipped:,} bad row(s). The first: {self.first_skipped}")
        if not counts.read:
            self.note("the log has no rows.")
        elif counts.filtered and counts.filtered + counts.skipped == counts.read:
            self.note(f"--where kept none of the {counts.read:,} rows.")
