"""The clock-jump filter, which keeps one wrong clock from making everyone else late.

A row that would move time on by more than `max_jump`, or that comes first, is held with all rows after it.
The devices then vote on it. Either the jump is real, as after a night, or its rows are outliers and rejected.
Rows keep their order throughout. Times here are numbers in the feed's unit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.batch import Batch, Contact
from stream_cliques.model.buffer import RowBuffer
from stream_cliques.model.clock import CURRENT_SECONDS, WRONG_UNIT
from stream_cliques.model.labels import Labels
from stream_cliques.model.times import UNIT
from stream_cliques.pipeline.clocks.devices import device_text, devices_behind
from stream_cliques.pipeline.clocks.quorum import SAMPLE_SIZE, Quorum
from stream_cliques.pipeline.clocks.skew import VOTERS, DeviceClocks
from stream_cliques.pipeline.now import GRACE_PERIOD
from stream_cliques.pipeline.outcome import Notice, Outcome, Rejection
from stream_cliques.read.arrays import Mask

LONG_GRACE_PERIOD = 30.0  # seconds in which every gateway of a site has usually spoken
FOLLOW_SECONDS = 120.0  # for which all devices must keep a new time zone, before the site follows them
MOST_SUSPECTS = 1000


class _JumpVerdict(NamedTuple):
    is_real: bool = False
    outliers: Mask | None = None  # of the first held rows


_REAL, _UNDECIDED = _JumpVerdict(is_real=True), _JumpVerdict()


class ClockJumpFilter:
    def __init__(self, clock: DeviceClocks, outcome: Outcome) -> None:
        self._clock, self._outcome = clock, outcome
        self.held = RowBuffer()
        self._newest: float | None = None  # of the rows that have passed
        self._floor = -np.inf  # rows before this are late whatever the verdict, so they have no say
        self._suspects: dict[str, float] = {}  # the last wrong time that each device was seen with
        self._ahead_since: float | None = None  # since when only rows from the future have come
        self._has_warned = False

    def begin_at(self, moment: int | None) -> None:
        if moment is not None:
            self._newest = moment / UNIT

    @property
    def held_since(self) -> float | None:
        return self.held.first_arrival if self.held else None

    def next_deadline(self) -> float | None:
        if (since := self.held_since) is None:
            return None
        waits = GRACE_PERIOD, LONG_GRACE_PERIOD, 2 * FOLLOW_SECONDS
        return next((since + wait for wait in waits if since + wait > self._clock.now.seconds), None)

    def take(self, batch: Batch, watermark: int | None) -> list[Batch]:
        """The rows that may go on, of these and of those that were held."""
        passed: list[Batch] = []
        while self.held or not self._has_no_jump(batch):
            # No vote counts more rows than these, so the rest of a backlog stays out of its sums.
            is_last = len(batch) <= 4 * SAMPLE_SIZE
            some = batch if is_last else batch[: 4 * SAMPLE_SIZE]
            self.held.add(some.with_arrivals(np.full(len(some), self._clock.now.seconds)))
            passed += self.release(watermark, is_over=False)
            if is_last:
                return passed
            batch = batch[len(some) :]
        self._note_passed(batch)
        return [*passed, batch]

    def _has_no_jump(self, batch: Batch) -> bool:
        if self._newest is None:
            return False
        is_near = batch.span.latest / UNIT <= self._newest + self._clock.options.jump
        return is_near or not len(self._jumps(batch.time_numbers, self._newest))

    def _jumps(self, times: NDArray[np.float64], newest: float) -> NDArray[np.intp]:
        before = np.maximum.accumulate(np.append(newest, times))[:-1]
        return np.flatnonzero(times > before + self._clock.options.jump)

    def _note_passed(self, batch: Batch) -> None:
        latest = batch.span.latest / UNIT
        self._newest = latest if self._newest is None else max(self._newest, latest)
        self._ahead_since = None
        if self._suspects:  # a device whose own row is no longer ahead has been mended
            for devices, _ in batch[-VOTERS:].stamps():
                for device in devices:
                    self._suspects.pop(device, None)

    def release(self, watermark: int | None, *, is_over: bool) -> list[Batch]:
        """Those of the held rows that may go on by now."""
        passed: list[Batch] = []
        while self.held:
            self._floor = self._floor_at(watermark)
            if count := self._count_clear(is_over):
                for batch in self.held.pop(count):
                    passed.append(batch.with_arrivals(None))
                    self._note_passed(passed[-1])
                continue
            quorum = Quorum(self.held, self._clock, self._floor, is_first=self._newest is None)
            verdict = self._verdict(quorum, is_over)
            if verdict.is_real:
                self._clock.begin(quorum.first.number, quorum.first.style)
                self._newest = float(quorum.numbers[0])
            elif verdict.outliers is not None:
                self._reject(self.held.remove(verdict.outliers))
            else:
                break
            self._has_warned = False
        return passed

    def _floor_at(self, watermark: int | None) -> float:
        if self._newest is None:
            return -np.inf
        floor = self._newest - self._clock.options.lateness / UNIT
        # On a current feed, the watermark lags behind the rows that have passed here and are not due yet.
        return min(floor, watermark / UNIT) if self._clock.is_current and watermark is not None else floor

    @property
    def _future(self) -> float:
        """The time beyond which neither this machine's clock nor the site's can excuse a row."""
        clock = self._clock
        limit = (clock.wall + max(0.0, clock.usual_skew)) * clock.options.per_second + clock.options.jump
        return limit if self._newest is None or self._newest <= limit else np.inf

    def _count_clear(self, is_over: bool) -> int:
        """How many rows in turn need no vote. This keeps a log that is all gaps as quick as any other."""
        if self._newest is None:
            return 0
        times, jump = self.held.times(), self._clock.options.jump
        jumps = self._jumps(times, self._newest)
        if len(jumps) and not self._suspects:
            lowest_after = np.minimum.accumulate(np.where(times >= self._floor, times, np.inf)[::-1])[::-1]
            has_waited = is_over | (self.held.arrivals()[jumps] + GRACE_PERIOD <= self._clock.now.seconds)
            if len(times) > SAMPLE_SIZE:
                has_waited |= times[jumps] < times[-SAMPLE_SIZE]
            is_unopposed = (lowest_after[jumps] >= times[jumps] - jump) & (times[jumps] <= self._future)
            jumps = jumps[~(has_waited & is_unopposed)]
        return int(jumps[0]) if len(jumps) else len(times)

    def _verdict(self, quorum: Quorum, is_over: bool) -> _JumpVerdict:
        """On the first of the held rows. The cases are in order of precedence."""
        first, is_first = quorum.first, self._newest is None
        is_last_word = quorum.is_full or is_over
        is_future = first.number > (quorum.wall + quorum.jump if is_first else self._future)
        is_suspect = not quorum.agrees(first.number) and self._is_suspect(first, quorum.jump)
        if is_future and self._clock.has_agreed:
            return self._against_this_machine(quorum, is_over, is_suspect)
        if quorum.has_objection and is_suspect:
            return _JumpVerdict(outliers=quorum.losers())
        if is_first and quorum.is_plainly_right:
            return _REAL
        if not is_last_word and not self._has_waited(GRACE_PERIOD):
            return _UNDECIDED
        if quorum.has_objection and not quorum.is_won():
            return _JumpVerdict(outliers=quorum.losers())
        if is_suspect:
            return self._on_suspect(quorum, is_last_word)
        if is_future or (quorum.changes_unit and not quorum.speaks_for_site):
            return self._on_future(quorum, is_over)
        return _REAL

    def _has_waited(self, seconds: float) -> bool:
        return self._clock.now.seconds >= self.held.first_arrival + seconds

    def _is_suspect(self, row: Contact, jump: float) -> bool:
        """Whether the row goes on from a wrong time that the site has not reached since."""
        wrong_times = (self._suspects[device] for device in row.devices if device in self._suspects)
        return any(self._floor < wrong <= row.number + jump for wrong in wrong_times)

    def _on_suspect(self, quorum: Quorum, is_last_word: bool) -> _JumpVerdict:
        """A device that was wrong before cannot lead the site on. Others must be as far."""
        others = [row for row in quorum.rows if not self._is_suspect(row, quorum.jump)]
        if not others:
            return (
                _JumpVerdict(outliers=np.ones(len(quorum.rows), np.bool_))
                if is_last_word
                else self._warn(quorum)
            )
        if min(row.number for row in others) >= quorum.first.number - self._clock.options.lateness / UNIT:
            return _REAL
        return _JumpVerdict(outliers=np.ones(quorum.rows.index(others[0]), np.bool_))

    def _against_this_machine(self, quorum: Quorum, is_over: bool, is_suspect: bool) -> _JumpVerdict:
        """A site that has agreed with this machine follows only a change of time zone, by all its devices."""
        clock, rejection = self._clock, _JumpVerdict(outliers=quorum.numbers > self._future)
        beyond_any_zone = quorum.wall + CURRENT_SECONDS * clock.options.per_second - quorum.jump
        if quorum.first.number >= beyond_any_zone or quorum.has_objection:
            return rejection
        if self._ahead_since is None:
            self._ahead_since = self.held.first_arrival
        has_lasted = self.held.arrivals()[-1] >= self._ahead_since + FOLLOW_SECONDS
        is_harmless = is_over and not clock.options.has_state_file and not is_suspect
        if is_harmless or (has_lasted and quorum.devices > 1):
            clock.follow_jump()
            self._suspects.clear()
            return _REAL
        if quorum.is_full or is_over or self._has_waited(2 * FOLLOW_SECONDS):
            return rejection
        return self._warn(quorum) if self._has_waited(GRACE_PERIOD) else _UNDECIDED

    def _on_future(self, quorum: Quorum, is_over: bool) -> _JumpVerdict:
        """At a site that has never agreed with this machine's clock, which may be the one that is wrong."""
        options, is_first = self._clock.options, self._newest is None
        is_last_word, rejection = (
            quorum.is_full or is_over,
            _JumpVerdict(outliers=quorum.numbers > self._future),
        )
        is_other_unit = not is_first and quorum.first.number > WRONG_UNIT * abs(self._newest or 0)
        may_harm = not is_first and (options.is_live or options.has_state_file or is_other_unit)
        if quorum.devices != 1 or (quorum.speaks_for_site and not may_harm):
            return _REAL if is_last_word or self._has_waited(LONG_GRACE_PERIOD) else _UNDECIDED
        if self._clock.is_current and self._has_waited(2 * FOLLOW_SECONDS):
            return rejection
        if not is_last_word:
            return self._warn(quorum) if self._has_waited(LONG_GRACE_PERIOD) else _UNDECIDED
        # At the end of the input it can harm nobody, unless a later run goes on from here.
        if is_first or not (quorum.is_full or options.has_state_file or is_other_unit):
            return _REAL
        return rejection

    def _warn(self, quorum: Quorum) -> _JumpVerdict:
        """Leave it undecided, and say so once."""
        if not self._has_warned:
            self._has_warned, first = True, quorum.first
            devices = devices_behind((row.devices for row in quorum.rows), self._suspects)[first.devices]
            text = (
                f"the clock of {device_text(devices)} is far ahead, so its rows are held until other devices "
                "agree or disagree. Check that clock, and --time-unit and --timezone. If it is right, give "
                "--max-jump off."
            )
            ahead = (first.number - quorum.wall) / self._clock.options.per_second
            self._outcome.warnings.append(Notice("held contacts", text, devices, max(0.0, ahead)))
        return _UNDECIDED

    def _reject(self, rows: list[Contact]) -> None:
        blamed = devices_behind((row.devices for row in rows), self._suspects)
        self._outcome.rejections += [Rejection("ahead", row, blamed[row.devices]) for row in rows]
        for devices, time in {row.devices: row.number for row in rows}.items():
            for device in blamed[devices]:
                self._suspects[device] = min(time, self._suspects.pop(device, time))
        while len(self._suspects) > MOST_SUSPECTS:
            del self._suspects[next(iter(self._suspects))]

    def state(self) -> dict[str, Any]:
        return {
            "newest": self._newest,
            "held": self.held.state(),
            "suspects": [{"device": device, "time": time} for device, time in self._suspects.items()],
            "ahead_since": self._ahead_since,
            "has_warned": self._has_warned,
        }

    def restore(self, state: dict[str, Any], labels: Labels) -> None:
        self._newest, self._ahead_since = state["newest"], state["ahead_since"]
        self._suspects = {each["device"]: each["time"] for each in state["suspects"]}
        self._has_warned = state["has_warned"]
        self.held.restore(state["held"], labels)
