"""Each device's latest time, and from those the site's clock skew, on a live feed of current times.

The skew is the seconds by which the site is ahead of this machine. It is negative in a backlog. A site that
has been seen to keep its skew is not believed when it gains on this machine.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from stream_cliques.model.batch import Batch, Contact, Devices, last_of_each
from stream_cliques.model.clock import CURRENT_SECONDS, wall_number
from stream_cliques.model.times import INT, UNIT, TimeStyle
from stream_cliques.pipeline.clocks.devices import count_devices
from stream_cliques.pipeline.now import Now
from stream_cliques.pipeline.options import PipelineOptions

TOLERANCE = 5.0  # seconds by which a right clock may be off, either way
SPREAD = 3 * TOLERANCE  # between two right clocks, with time for the slower one's message to arrive
VOTERS = 100  # the latest devices or pairs, which speak for the site
RECENT_SECONDS, REMEMBERED_SECONDS = 30.0, 600.0
READING_SECONDS = 10.0  # two readings this far apart that agree tell a site's clock from a backlog
_LOCAL_DATES = TimeStyle("datetime")


class _Vote(NamedTuple):
    time: float  # in seconds
    heard: float
    right_since: float | None  # since when it has agreed with this machine's clock


class DeviceClocks:
    def __init__(self, options: PipelineOptions) -> None:
        self.options = options  # in the feed's unit, once that is known
        self.now = Now(0.0, 0.0, 0.0)
        self.has_begun = False  # the first time has shown the feed's unit and its kind of date
        self.is_current = False  # the feed is live, and its times have been within a day of this machine's
        self.has_agreed = False  # they have even been within --max-jump of it
        self._is_local = False  # they are dates without a zone
        self._votes: dict[Devices, _Vote] = {}  # from the device that spoke longest ago
        self._reading = 0.0  # the skew at the last look, which was at `_read_at`
        self._read_at: float | None = None
        self._steady: float | None = None  # a skew that two readings have confirmed

    def see(self, now: Now) -> None:
        if step := now.stepped - self.now.stepped:  # the machine's clock has jumped, and not the devices'
            if self._read_at is not None:
                self._reading -= step
            if self.is_current:
                self._steady = (
                    max(0.0, self._reading + step) if self._steady is None else self._steady
                ) - step
        self.now = now

    def begin(self, number: float, style: TimeStyle) -> None:
        """Call it with the first time that is believed."""
        if not self.has_begun:
            self.has_begun, self._is_local = True, style.family == _LOCAL_DATES.family
            self.options = self.options.in_unit(self.options.unit_shown_by(number))

    @property
    def wall(self) -> float:
        """This machine's clock in seconds, as the feed would spell it."""
        return wall_number(self.now.wall, _LOCAL_DATES if self._is_local else INT)

    @property
    def usual_skew(self) -> float:
        return max(0.0, self._reading) if self._steady is None else self._steady

    def hear_rows(self, batches: list[Batch]) -> None:
        """Note rows that have passed the filter of jumps. Of a backlog, only the latest tell the time."""
        if not self.options.is_live:
            return
        for batch in batches:
            self._compare(batch.span.latest)
        if self.is_current and self.options.max_jump is not None:
            latest: list[tuple[Devices, int]] = []
            for batch in reversed(batches):
                if len(latest) < VOTERS:
                    latest[:0] = _latest_rows(batch).stamps()
            self._vote(latest[-VOTERS:])

    def hear(self, device: str, moment: int) -> None:
        if self.is_current and self.options.max_jump is not None:
            self._vote([((device,), moment)])

    def _compare(self, moment: int) -> None:
        if not self.has_agreed:
            off = abs(moment / UNIT / self.options.per_second - self.wall)
            self.is_current = self.is_current or off < CURRENT_SECONDS
            self.has_agreed = off * self.options.per_second <= self.options.jump

    def _vote(self, times: Iterable[tuple[Devices, int]]) -> None:
        votes, seconds, wall = self._votes, self.now.seconds, self.wall
        second = UNIT * self.options.per_second
        for devices, moment in times:
            time, before, right_since = moment / second, votes.pop(devices, None), None
            # A message may repeat old times beside new ones.
            if before is not None and before.heard == seconds:
                time = max(time, before.time)
            if abs(time - wall) <= TOLERANCE:
                right_since = seconds if before is None or before.right_since is None else before.right_since
            votes[devices] = _Vote(time, seconds, right_since)
        while len(votes) > VOTERS or next(iter(votes.values())).heard < seconds - REMEMBERED_SECONDS:
            del votes[next(iter(votes))]

    def follow_jump(self) -> None:
        """The whole site has moved to another time, so what was known of its clock no longer holds."""
        self._steady, self._read_at, self.has_agreed, self._votes = None, None, False, {}

    def skew(self, watermark: int | None) -> float | None:
        """By the devices that have spoken of late. None if those are too few."""
        seconds = self.now.seconds
        passed = (
            -float("inf") if watermark is None else watermark / UNIT / self.options.per_second - self.wall
        )
        if self._steady is not None and passed > self._most_believed + SPREAD:
            self._steady = None  # this machine's clock was set back while no watch ran
        if self._read_at is None or seconds >= self._read_at + READING_SECONDS:
            since = -float("inf") if self._read_at is None else self._read_at + READING_SECONDS / 2
            if (reading := self._of_most(passed, since)) is not None:
                self._note_reading(reading)
        skew = self._of_most(passed, seconds - RECENT_SECONDS)
        return skew if skew is None or self._steady is None else min(skew, self._most_believed)

    @property
    def _jump(self) -> float:
        return self.options.jump / self.options.per_second

    @property
    def _most_believed(self) -> float:
        """A site that is a little behind may only have a slow gateway, which can catch up at any time."""
        assert self._steady is not None
        return self._steady if self._steady < -self._jump else max(0.0, self._steady)

    def _note_reading(self, reading: float) -> None:
        is_right = abs(reading) <= TOLERANCE
        is_confirmed = self._read_at is not None and abs(reading - self._reading) <= TOLERANCE
        if is_confirmed or (is_right and len(self._votes) == 1):
            # Believing a wrong gateway would make all others late, but doubting a whole site only delays it.
            gain = 0.0 if self._steady is None else reading - self._most_believed
            if is_right or gain <= TOLERANCE or (reading < 0 and gain >= self._jump):
                self._steady = reading
        self._reading, self._read_at = reading, self.now.seconds

    def _skews(self, since: float) -> list[tuple[float, Devices]]:
        """Of the devices that have spoken since then, from the one furthest ahead."""
        offset = self.now.seconds - self.wall
        skews = [
            (time - heard + offset, who) for who, (time, heard, _) in self._votes.items() if heard > since
        ]
        return sorted(skews, reverse=True)

    def _of_most(self, passed: float, since: float) -> float | None:
        """The median skew. One device alone has no say, unless the site has no other."""
        if not (skews := self._skews(since)):
            return None
        if len(self._votes) == 1 and len(skews[0][1]) == 1:
            return skews[0][0]
        # Devices whose rows are late in any case have no say either.
        floor = max(min(0.0, passed) - SPREAD, min(0.0, skews[0][0]) - self._jump)
        skews = [each for each in skews if each[0] >= floor]
        in_all: set[str] | None = None
        for skew, who in skews:
            if not (in_all := set(who) if in_all is None else in_all.intersection(who)):
                (higher, device), (lower, _) = skews[(len(skews) - 1) // 2], skews[len(skews) // 2]
                return higher if self._keeps_machine_time(device) else min(skew, lower)
        return None

    def _keeps_machine_time(self, device: Devices) -> bool:
        """For longer than a clock that is ahead can seem to while a backlog is read."""
        vote = self._votes[device]
        return vote.right_since is not None and vote.heard >= vote.right_since + READING_SECONDS

    def first_of_the_present(self, rows: Batch, watermark: int, is_between_inputs: bool) -> Contact | None:
        """The first of the rows that show a site which is in the future to be wrong, if any do.

        They must be nearer to this machine's clock than to the site's time, and no fewer devices may have
        stamped them than still keep the site's time.
        """
        second, wall = UNIT * self.options.per_second, self.wall
        if (ahead := watermark / second - wall) <= SPREAD:
            return None
        is_far, near = ahead > CURRENT_SECONDS, min(ahead / 2, CURRENT_SECONDS)
        if not self.options.is_live and not (is_far and is_between_inputs):
            return None
        skews = rows.time_numbers / self.options.per_second - wall
        oldest = -near if self.options.is_live else -wall / 2  # a recorded log is not current, but has a date
        if not len(found := ((oldest <= skews) & (skews <= near)).nonzero()[0]):
            return None
        present = rows[found[:VOTERS]].rows()
        stamps = {row.devices for row in present}
        votes = self._skews(self.now.seconds - (RECENT_SECONDS if is_far else REMEMBERED_SECONDS))
        stamps.update(who for skew, who in votes if abs(skew) <= near)
        others = [who for skew, who in votes if skew > near and who not in stamps]
        return present[0] if count_devices(stamps) >= count_devices(others) else None

    def forget_devices(self, silent_since: float) -> bool:
        """Forget the devices whose last time is earlier. Returns whether there were any."""
        before, seconds = len(self._votes), silent_since / self.options.per_second
        self._votes = {who: vote for who, vote in self._votes.items() if vote.time >= seconds}
        return len(self._votes) < before

    def state(self) -> dict[str, Any]:
        return {
            "now": self.now._asdict(),
            "per_second": self.options.per_second,
            "has_begun": self.has_begun,
            "is_current": self.is_current,
            "has_agreed": self.has_agreed,
            "is_local": self._is_local,
            "steady_skew": self._steady,
            "last_skew": self._reading,
            "read_at": self._read_at,
            "votes": {
                "devices": list(self._votes),
                "times": [vote.time for vote in self._votes.values()],
                "heard": [vote.heard for vote in self._votes.values()],
                "right_since": [vote.right_since for vote in self._votes.values()],
            },
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.now, self.options = Now(**state["now"]), self.options.in_unit(state["per_second"])
        self.has_begun, self._is_local = state["has_begun"], state["is_local"]
        self.is_current = state["is_current"] and self.options.is_live
        self.has_agreed = state["has_agreed"] and self.options.is_live
        self._steady, self._reading, self._read_at = (
            state["steady_skew"],
            state["last_skew"],
            state["read_at"],
        )
        saved = state["votes"]
        votes = map(_Vote, saved["times"], saved["heard"], saved["right_since"])
        self._votes = dict(zip(map(tuple, saved["devices"]), votes, strict=True))


def _latest_rows(batch: Batch) -> Batch:
    """Enough of a backlog to hold the latest rows of several devices, each of which may send many at once."""
    if len(batch) <= VOTERS:
        return batch
    if batch.device_column is None:
        return batch[-VOTERS:]
    return batch[last_of_each(batch.device_column)[-VOTERS:]]
