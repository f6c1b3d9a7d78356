"""What every format hands on, and what one pass over a log keeps track of."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TextIO, TypeAlias

import pyarrow as pa

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.model.last_seen import Heartbeat
from stream_cliques.model.times import TimeStyle
from stream_cliques.read.arrays import from_texts
from stream_cliques.read.envelopes import Envelope
from stream_cliques.read.json_values import json_text
from stream_cliques.read.labels.remarks import Advice, Remarks
from stream_cliques.read.merged_files import MergedFiles
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.presets import Preset, recognised
from stream_cliques.read.roles import Roles
from stream_cliques.read.sample import Sample
from stream_cliques.read.shapes.table import Shape
from stream_cliques.read.times.units import DurationUnit

if TYPE_CHECKING:
    from stream_cliques.read.assigning import Assigner

Column: TypeAlias = Any  # an Arrow array, or a list where a watch checks its rows one by one
LABEL_ROLES = frozenset(("sites", "devices"))  # those extra roles whose values are labels


class Choice(NamedTuple):
    """How one file or table is read. `columns` has each role's column, by name or by number from 1.

    The roles are u and v, or members, or node and place; t; and any of end, duration, up_down and weight.
    """

    source: str
    shape: Shape
    columns: dict[str, str]
    names: Sequence[str] | None  # of all the columns
    has_list: bool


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
    u: Column
    v: Column
    t: Column
    tested: Sequence[Column]  # one for each condition
    extra: dict[str, Column]  # sites, devices, places, and those of `ReadPlan.named_columns`
    options: ReadPlan  # with this file's decimal mark
    numbers: Sequence[int] = ()
    originals: Sequence[object] = ()
    faults: dict[int, str] = field(default_factory=dict)  # rows that could not even be cut up
    reread: "Callable[[], Rows] | None" = None
    text_labels: bool = True
    duration_unit: DurationUnit = DurationUnit()  # noqa: RUF009 - it is a tuple
    is_scan: bool = False  # `u` has listed its peers, and so has stamped the row
    empty: "Rows | None" = None  # those whose list had no item, where `Reading.heard` asks for them

    @classmethod
    def unreadable(
        cls,
        source: str,
        unit: str,
        numbers: Sequence[int],
        originals: Sequence[object],
        faults: dict[int, str],
        plan: ReadPlan,
    ) -> Self:
        """Rows that are all faults."""
        blank = from_texts([""] * len(originals))
        return cls(
            source,
            unit,
            blank,
            blank,
            blank,
            [blank] * len(plan.conditions),
            {},
            plan,
            numbers,
            originals,
            faults,
        )

    def __len__(self) -> int:
        return len(self.t)

    def holds_labels(self, column: Column) -> bool:
        return column is self.u or column is self.v or column is self.extra.get("places")

    def place(self, row: int) -> str:
        if self.reread is not None:
            careful = self.reread()
            return careful.place(min(row, len(careful) - 1))
        return f"{self.source}, {self.unit} {self.numbers[row]}"

    def original(self, row: int) -> str:
        if not self.originals:
            return ",".join(_as_shown(column, row) for column in (self.u, self.v, self.t))
        original = self.originals[row]
        return original if isinstance(original, str) else json_text(original)


def _as_shown(column: pa.Array, row: int) -> str:
    try:
        return str(column[row : row + 1].cast(pa.string())[0].as_py() or "")
    except pa.ArrowException:
        return str(column[row])


class Reading:
    """One pass over a log. A second pass starts afresh, so nothing is counted or written twice."""

    def __init__(self, options: ReadPlan, note: Callable[[str], None] = lambda _: None) -> None:
        self.options = options
        self.note = note
        self.counts = ReadCounts()
        self.files = 0
        self.fraction: float | None = None
        self.is_live: Callable[[], bool] = lambda: False  # whether a pipe's producer is keeping us waiting
        self.extra = options.named_columns  # the column that the user names for each extra role
        self.clock: Callable[[], datetime] | None = None  # gives the time, where no column does
        self.on_bad_row: Callable[[Rows, int, str], None] | None = None  # in place of the bad-rows file
        self.is_watched = False  # the contacts go to a watch: see `checker.watched_contacts`
        self.heard: list[Heartbeat] | None = None  # who sent the rows that were dropped, if that is wanted
        self.expects_heartbeats = False
        self.is_resumed = False  # an earlier run has accepted the log's times
        self.is_log = True  # a file, a table or a pipe, and not a broker's messages
        self.envelope = Envelope()  # of the file or the message whose rows are being read
        self.beginning, self.topics = "", list[str]()  # by which a preset is recognised
        self.choices: list[Choice] = []
        self.first_sample: Sample | None = None  # in which `inspect` looks for a better reading
        self.advice: dict[str, Advice] = {}  # by the topic of its remark
        self.remarks = Remarks(self.advise)
        self.roles: Roles | None = None  # of the file before, which help where a short file is unclear
        self.merged_files = MergedFiles()
        self.style: TimeStyle | None = None
        self.day_first = options.day_first
        self.second_reached: int | None = None  # of times of day that have no date
        self.first_skipped = ""
        self.assigner: Assigner | None = None
        self.use_assignments(options)
        self._noted: set[str] = set()
        self._bad_rows: TextIO | None = None

    @classmethod
    def for_watch(cls, options: ReadPlan, by: str | None, note: Callable[[str], None]) -> Self:
        reading = cls(replace(options, bad_rows="skip"), note)
        reading.is_watched = True
        reading.extra |= {} if by is None else {"sites": by}
        reading.extra |= {} if options.device is None else {"devices": options.device}
        return reading

    def use_assignments(self, plan: ReadPlan) -> None:
        """A watch can be given new ones."""
        self.assigner = None
        if plan.assignments is not None:
            from stream_cliques.read.assigning import Assigner

            self.assigner = Assigner(plan.assignments, plan)

    def note_once(self, topic: str, text: str) -> None:
        if topic not in self._noted:
            self._noted.add(topic)
            self.note(text)

    def advise(self, topic: str, text: str, advice: Advice) -> None:
        """A remark, with the options that it proposes. Labels that are ignored already need none."""
        if (
            "ignore" in advice
            and self.options.ignored
            and all(map(self.options.ignored.match, advice["ignore"]))
        ):
            return
        self.advice.setdefault(topic, advice)
        self.note_once(topic, text)

    def fitting_preset(self) -> Preset | None:
        return None if self.options.preset is not None else recognised(self.beginning, self.topics)

    def with_hint(self, complaint: str) -> str:
        preset = self.fitting_preset()
        return complaint if preset is None or preset.hint in complaint else f"{complaint}\n  {preset.hint}"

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
        # The items of a list share their row's number. A fault of the whole row counts once.
        once = {(rows.numbers[row], why): row for row, why in sorted(faults.items(), reverse=True)}
        self.counts.read -= len(faults) - len(once)
        faults = {row: why for (_, why), row in once.items()}
        self.counts.skipped += len(faults)
        self.first_skipped = self.first_skipped or f"{rows.place(first)}: {faults[first]}"
        if self.on_bad_row is not None:
            for row, why in sorted(faults.items()):
                self.on_bad_row(rows, row, why)
        elif self._bad_rows is not None:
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
            filters = self.options.filters or "the filter of failed fixes"
            self.note(f"{filters} kept none of the {counts.read:,} rows.")
