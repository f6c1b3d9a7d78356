"""`--record FOLDER`: every valid contact that arrived, once, in files that `replay FOLDER` reads.

New lines are first committed to the state file, with the place where they belong, and only then written.
So the files never hold what a source will send again, and a restart completes what a crash cut short.
"""

import os
from collections.abc import Iterable, Iterator
from hashlib import sha256
from pathlib import Path
from typing import TypeAlias

import numpy as np

from stream_cliques.errors import StateError, shown
from stream_cliques.files import replacing, size_of_whole_lines
from stream_cliques.logs.record_files import PLAN_FILE, plan_for_record, record_file_name, recorded_before
from stream_cliques.model.batch import Batch
from stream_cliques.model.clock import CURRENT_SECONDS, FIRST_DATE, WRONG_UNIT, wall_number
from stream_cliques.model.times import UNIT, TimeStyle
from stream_cliques.model.toml_files import options_as_toml
from stream_cliques.publish.storage.lasting_lines import still_lasting
from stream_cliques.publish.storage.record_lines import record_lines
from stream_cliques.read.plan import ReadPlan

Addition: TypeAlias = tuple[str, int, str]  # a file's name, a place in it, and the lines that go there

FILES_A_RETENTION = 8
MOST_UNWRITTEN = 100_000  # contacts, at which a commit is due
_DAY = 86_400


class Recorder:
    def __init__(
        self, folder: str | os.PathLike[str], per_second: int, retain: int | None, reading: ReadPlan
    ) -> None:
        self.folder, self._per_second = Path(folder), per_second
        self._retain = None if retain is None else retain / UNIT
        self._max_stay = np.inf if reading.max_stay_moment is None else reading.max_stay_moment / UNIT
        self._until_next, self._reading = reading.until_next, reading
        self._period = max(1, int((self._retain or 0) / FILES_A_RETENTION))
        self._batches: list[Batch] = []
        self._unwritten = 0
        self._wall = 0.0
        self._newest: float | None = None  # the latest time that a site has reached, short of the future
        self._families: set[str] = set()  # of the sites' times
        self._horizon = -np.inf
        self._pruned_at: float | None = None

    def open(self, watch_id: str, additions: Iterable[Addition]) -> None:
        """`additions` are those of the last commit."""
        self._id = watch_id
        try:
            self.folder.mkdir(0o700, parents=True, exist_ok=True)  # who met whom is for the owner's eyes
            if not os.access(self.folder, os.R_OK | os.W_OK | os.X_OK):
                raise OSError(0, "it cannot be written")
            self.write_plan(self._reading)
        except OSError as error:
            reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise StateError(
                f"cannot record in {shown(os.fspath(self.folder), 300)}: {reason}. Name a writable folder."
            ) from None
        self.write(additions, durable=True)

    def write_plan(self, reading: ReadPlan) -> None:
        with replacing(self.folder / PLAN_FILE, durable=True) as file:
            os.fchmod(file.fileno(), 0o600)
            file.write(options_as_toml(plan_for_record(reading)).encode())

    @property
    def is_due(self) -> bool:
        return self._unwritten >= MOST_UNWRITTEN

    def add(self, contacts: Batch) -> None:
        if len(contacts):
            self._batches.append(contacts)
            self._unwritten += len(contacts)

    def note_site(self, watermark: int, style: TimeStyle, per_second: int, wall: float) -> None:
        number, present = watermark / UNIT, wall_number(wall, style, per_second)
        number = present if present < number < WRONG_UNIT * present else number
        self._newest = number if self._newest is None else max(self._newest, number)
        self._families.add(style.family)
        self._per_second = max(self._per_second, per_second)

    def latest_period(self) -> float | None:
        """The start of the latest period that has a file."""
        ends = [end for path in self.folder.iterdir() if (end := recorded_before(path)) is not None]
        return max(ends) - self._period if ends else None

    def take_additions(self, wall: float, horizon: float | None) -> list[Addition]:
        self._wall, self._horizon = wall, self._horizon if horizon is None else horizon
        lines: dict[int, list[bytes]] = {}
        for batch in self._batches:
            for before, contacts in self._by_file(batch):
                lines.setdefault(before, []).append(record_lines(contacts))
        self._batches, self._unwritten = [], 0
        names = {record_file_name(before, self._id): each for before, each in lines.items()}
        return [(name, _size_of(self.folder / name), b"".join(each).decode()) for name, each in names.items()]

    def _by_file(self, contacts: Batch) -> Iterator[tuple[int, Batch]]:
        """With --retain a file holds one period of the contacts' times, and otherwise one day's arrivals."""
        if self._families and contacts.style.family not in self._families:
            return  # no site can use such times, and they would stop a replay
        times, wall = contacts.time_numbers, self._wall * self._per_second
        is_kept = times < (
            WRONG_UNIT * self._newest if self._newest and self._newest > FIRST_DATE else np.inf
        )
        if self._retain is None:
            day = _DAY * self._per_second
            ends = np.full(len(contacts), (wall // day + 1) * day)
        else:
            is_wild = (times > wall + CURRENT_SECONDS * self._per_second) & (times < WRONG_UNIT * wall)
            ends = (np.where(is_wild, wall, times) // self._period + 1) * self._period
            if contacts.ends is None:
                is_kept &= ends > self._horizon
            elif (ends <= self._horizon).any():  # `prune` tells which of them still last
                self._pruned_at = None
        for end in np.unique(ends[is_kept]).tolist():
            rows = np.flatnonzero(is_kept & (ends == end))
            yield int(end), contacts if len(rows) == len(contacts) else contacts[rows]

    def write(self, additions: Iterable[Addition], *, durable: bool) -> None:
        write_additions(self.folder, additions, durable=durable)

    def prune(self) -> None:
        """Delete the files that lie before the horizon, but for their contacts that last beyond it."""
        if (horizon := self._horizon) == -np.inf or horizon // self._period == self._pruned_at:
            return
        self._pruned_at = horizon // self._period
        ends = ((recorded_before(path), path) for path in self.folder.iterdir())
        expired = [
            path for _, path in sorted(each for each in ends if each[0] is not None and each[0] <= horizon)
        ]
        if lines := still_lasting(expired, horizon, self._max_stay, self._until_next):
            # They get a file of their own, which expires next, so that none is ever half written.
            name = record_file_name(int(self._pruned_at + 1) * self._period, sha256(lines).hexdigest()[:12])
            with replacing(self.folder / name, durable=True) as file:
                os.fchmod(file.fileno(), 0o600)
                file.write(lines)
            sync_folder(self.folder)
        for path in expired:
            path.unlink(missing_ok=True)


def _size_of(path: Path) -> int:
    try:
        with path.open("rb") as file:
            return size_of_whole_lines(file)
    except FileNotFoundError:
        return 0


def write_additions(folder: Path, additions: Iterable[Addition], *, durable: bool) -> None:
    """Writing one a second time changes nothing."""
    for name, place, text in additions:
        data, path = text.encode(), folder / name
        if recorded_before(name) is None or not place <= _size_of(path) < place + len(data):
            continue
        try:
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
                file.seek(place)
                file.write(data)
                file.flush()
                if durable:
                    os.fsync(file.fileno())
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        if durable and not place and os.name == "posix":
            sync_folder(folder)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
