"""Keeps one wrong clock from making everyone else late.

A row that would move time on by more than `max_jump`, or that comes first, is held, and the devices that
speak after it vote: those that go on at the earlier time object. Rows keep their order.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.batch import Batch, Contact
from stream_cliques.model.clock import CURRENT_SECONDS, WRONG_UNIT
from stream_cliques.model.times import UNIT
from stream_cliques.pipeline.clocks.devices import device_text, devices_behind
from stream_cliques.pipeline.clocks.held_rows import HeldRows
from stream_cliques.pipeline.clocks.quorum import WITNESSES, Quorum
from stream_cliques.pipeline.clocks.site_clock import VOTERS, SiteClock
from stream_cliques.pipeline.now import PATIENCE
from stream_cliques.pipeline.outcome import Notice, Outcome, Rejection
from stream_cliques.records.arrays import Mask

LONG_PATIENCE = 30.0  # seconds in which every gateway of a site has usually spoken
FOLLOW_SECONDS = 120.0  # for which all devices must keep a new time zone, before the site follows them
MAX_SUSPECTS = 1000

Verdict: TypeAlias = Mask | bool  # True lets the leap pass, False makes it wait, and a mask sets rows aside


class ClockJumpFilter:
    """`reached` gives the site's time, which lags behind the rows that passed here while they still wait."""

    def __init__(self, clock: SiteClock, outcome: Outcome, reached: Callable[[], int | None]) -> None:
        self._clock, self._outcome, self._reached = clock, outcome, reached
        self._newest: float | None = None
        self._held = HeldRows()
        self._suspects: dict[str, float] = {}  # the last wrong time that each was seen with
        self._ahead_since: float | None = None  # since when only rows from the future have come
        self._has_warned = False

    def __len__(self) -> int:
        return len(self._held)

    def begin_at(self, moment: int | None) -> None:
        if moment is not None:
            self._newest = moment / UNIT

    @property
    def held_since(self) -> float | None:
        return float(self._held.arrived[0]) if len(self._held) else None

    def next_deadline(self) -> float | None:
        if (since := self.held_since) is None:
            return None
        waits = PATIENCE, LONG_PATIENCE, 2 * FOLLOW_SECONDS
        return next((since + wait for wait in waits if since + wait > self._clock.now.seconds), None)

    def take(self, rows: Batch) -> list[Batch]:
        """The rows that may go on, of these and of those held."""
        passed: list[Batch] = []
        while len(self._held) or not self._is_plain(rows):
            # No verdict hears more rows than these, so the rest of a backlog stays out of its sums.
            is_last = len(rows) <= 4 * WITNESSES
            self._held.add(rows if is_last else rows[: 4 * WITNESSES], self._clock.now.seconds)
            passed += self.release(is_over=False)
            if is_last:
                return passed
            rows = rows[4 * WITNESSES :]
        return [*passed, self._passing(rows)]

    def _is_plain(self, rows: Batch) -> bool:
        if self._newest is None:
            return False
        is_near = rows.newest_tick / 10.0**rows.decimals <= self._newest + self._clock.options.jump
        return is_near or not len(self._leaps(rows.time_numbers, self._newest))

    def _leaps(self, numbers: NDArray[np.float64], newest: float) -> NDArray[np.intp]:
        before = np.maximum.accumulate(np.append(newest, numbers))[:-1]
        return np.flatnonzero(numbers > before + self._clock.options.jump)

    def _passing(self, rows: Batch) -> Batch:
        newest = rows.newest_tick / 10.0**rows.decimals
        self._newest = newest if self._newest is None else max(self._newest, newest)
        self._ahead_since = None
        if self._suspects:
            self._acquit(rows[-VOTERS:].rows())
        return rows

    def _acquit(self, rows: list[Contact]) -> None:
        """A device whose own row is no longer ahead has been mended."""
        for row in rows:
            for device in row.devices:
                self._suspects.pop(device, None)

    def release(self, *, is_over: bool) -> list[Batch]:
        """Those of the held rows that may go on by now."""
        passed: list[Batch] = []
        while len(self._held):
            if clear := self._count_clear(is_over):
                passed += map(self._passing, self._held.pop(clear))
                continue
            first = self._held.first
            if (verdict := self._judge(first, is_over)) is False:
                break
            if verdict is True:
                self._clock.begin(first.number, first.style)
                self._newest = float(self._held.numbers[0])
            else:
                self._convict(self._held.remove(verdict))
            self._has_warned = False
        return passed

    def give_up(self) -> list[Contact]:
        return self._held.remove(np.ones(len(self._held), np.bool_))

    @property
    def _floor(self) -> float:
        """Rows before this are late whatever the verdict, so they have no say."""
        if self._newest is None:
            return -np.inf
        reached = self._reached() if self._clock.is_current else None
        floor = self._newest - self._clock.options.lateness / UNIT
        return floor if reached is None else min(floor, reached / UNIT)

    @property
    def _future(self) -> float:
        """The time beyond which neither this machine's clock nor the site's can excuse a row."""
        clock = self._clock
        limit = (clock.wall + max(0.0, clock.usual_lead)) * clock.options.per_second + clock.options.jump
        return limit if self._newest is None or self._newest <= limit else np.inf

    def _count_clear(self, is_over: bool) -> int:
        """How many rows in turn need no vote. This keeps a log that is all gaps as quick as any other."""
        numbers, jump = self._held.numbers, self._clock.options.jump
        if self._newest is None:
            return 0
        leaps = self._leaps(numbers, self._newest)
        if len(leaps) and not self._suspects:
            times = numbers[leaps]
            lowest = np.minimum.accumulate(np.where(numbers >= self._floor, numbers, np.inf)[::-1])[::-1]
            has_waited = is_over | (self._held.arrived[leaps] + PATIENCE <= self._clock.now.seconds)
            has_waited |= len(numbers) > WITNESSES and times < numbers[-WITNESSES]
            leaps = leaps[~(has_waited & (lowest[leaps] >= times - jump) & (times <= self._future))]
        return int(leaps[0]) if len(leaps) else len(numbers)

    def _judge(self, first: Contact, is_over: bool) -> Verdict:
        hearing = Quorum(self._held, self._clock, self._floor, is_first=self._newest is None)
        waited = self._clock.now.seconds - float(self._held.arrived[0])
        is_last_word = hearing.is_full or is_over
        is_future = first.number > (hearing.wall + hearing.jump if self._newest is None else self._future)
        is_suspect = not hearing.agrees(first.number) and self._is_suspect(first, hearing.jump)
        if is_future and self._clock.has_agreed:
            return self._against_machine(hearing, waited, is_over, is_suspect)
        if hearing.has_objection and is_suspect:
            return hearing.losers()
        if self._newest is None and hearing.is_plainly_right:
            return True
        if not is_last_word and self._clock.now.seconds < self._held.arrived[0] + PATIENCE:
            return False
        if hearing.has_objection and not hearing.is_won():
            return hearing.losers()
        if is_suspect:
            return self._on_suspect(hearing, is_last_word)
        if is_future or (hearing.changes_unit and not hearing.speaks_for_site):
            return self._on_future(hearing, waited, is_over)
        return True

    def _is_suspect(self, row: Contact, jump: float) -> bool:
        """Whether the row goes on from a wrong time that the site has not reached since."""
        wrong_times = (self._suspects[device] for device in row.devices if device in self._suspects)
        return any(self._floor < wrong <= row.number + jump for wrong in wrong_times)

    def _on_suspect(self, hearing: Quorum, is_last_word: bool) -> Verdict:
        """A device that was wrong before cannot lead the site on. Others must be as far."""
        others = [row for row in hearing.rows if not self._is_suspect(row, hearing.jump)]
        if (
            others
            and min(row.number for row in others)
            >= hearing.first.number - self._clock.options.lateness / UNIT
        ):
            return True
        if not others and not is_last_word:
            return self._waiting(hearing)
        return np.ones(hearing.rows.index(others[0]) if others else len(hearing.rows), np.bool_)

    def _against_machine(self, hearing: Quorum, waited: float, is_over: bool, is_suspect: bool) -> Verdict:
        """A site that has agreed with this machine follows only a change of time zone, by all its devices."""
        clock, doomed = self._clock, hearing.numbers > self._future
        is_no_zone = (
            hearing.first.number - hearing.wall >= CURRENT_SECONDS * clock.options.per_second - hearing.jump
        )
        if is_no_zone or hearing.has_objection:
            return doomed
        if self._ahead_since is None:
            self._ahead_since = float(self._held.arrived[0])
        has_lasted = self._held.arrived[-1] >= self._ahead_since + FOLLOW_SECONDS
        is_harmless = is_over and not clock.options.has_state_file and not is_suspect
        if is_harmless or (has_lasted and hearing.devices > 1):
            clock.follow_leap()
            self._suspects.clear()
            return True
        if hearing.is_full or is_over or waited >= 2 * FOLLOW_SECONDS:
            return doomed
        return self._waiting(hearing) if waited >= PATIENCE else False

    def _on_future(self, hearing: Quorum, waited: float, is_over: bool) -> Verdict:
        """At a site that has never agreed with this machine's clock, which may be the one that is wrong."""
        options, is_first, is_last_word = (
            self._clock.options,
            self._newest is None,
            hearing.is_full or is_over,
        )
        lives_on = options.is_live or options.has_state_file
        is_other_unit = not is_first and hearing.first.number > WRONG_UNIT * abs(self._newest or 0)
        is_alone = hearing.devices == 1
        if not is_alone or (hearing.speaks_for_site and (is_first or not (lives_on or is_other_unit))):
            return is_last_word or waited >= LONG_PATIENCE
        if self._clock.is_current and waited >= 2 * FOLLOW_SECONDS:
            return hearing.numbers > self._future
        if not is_last_word:
            return self._waiting(hearing) if waited >= LONG_PATIENCE else False
        # At the end of the input it can harm nobody, unless a later run goes on from here.
        if is_first or not (hearing.is_full or options.has_state_file or is_other_unit):
            return True
        return hearing.numbers > self._future

    def _waiting(self, hearing: Quorum) -> Verdict:
        if not self._has_warned:
            self._has_warned, first = True, hearing.first
            device = devices_behind((row.devices for row in hearing.rows), self._suspects)[first.devices]
            text = (
                f"the clock of {device_text(device)} is far ahead, so its rows are held until other devices "
                "agree or disagree. Check that clock, and --time-unit and --timezone. If it is right, give "
                "--max-jump off."
            )
            ahead = (first.number - hearing.wall) / self._clock.options.per_second
            self._outcome.warnings.append(Notice("held contacts", text, device, max(0.0, ahead)))
        return False

    def _convict(self, rows: list[Contact]) -> None:
        blamed = devices_behind((row.devices for row in rows), self._suspects)
        self._outcome.rejections += [Rejection("ahead", row, blamed[row.devices]) for row in rows]
        for devices, number in {row.devices: row.number for row in rows}.items():
            for device in blamed[devices]:
                self._suspects[device] = min(number, self._suspects.pop(device, number))
        while len(self._suspects) > MAX_SUSPECTS:
            del self._suspects[next(iter(self._suspects))]

    def state(self) -> dict[str, Any]:
        return {
            "newest": self._newest,
            "held": self._held.state(),
            "suspects": list(self._suspects.items()),
            "ahead_since": self._ahead_since,
            "has_warned": self._has_warned,
        }

    def restore(self, state: dict[str, Any], site: str | None) -> None:
        self._newest, self._suspects = state["newest"], dict(state["suspects"])
        self._ahead_since, self._has_warned = state["ahead_since"], state["has_warned"]
        self._held.restore(state["held"], site)
