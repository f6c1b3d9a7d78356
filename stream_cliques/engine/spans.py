"""Contacts to runs, where contacts last or have weights.

Each pair has a profile, which tells when its run will open or end if no further contact comes. A timer waits
for that instant. A timer may ring early, and then only sets the next one.

Profiles number the instants of the grid. At step 0 they number each tick and each gap between two ticks.
"""

import itertools
from collections.abc import Iterator
from heapq import heappop, heappush

from stream_cliques.engine.contract import DOWN, NEVER, OPEN, WEIGHT_UNIT, Parameters, Tuples
from stream_cliques.engine.profile import ENDLESS, Measure, Profile
from stream_cliques.engine.windows import Pair, Windows

PATIENCE = 4  # levels that one plan looks ahead; the next contact would undo a longer look
FEWEST_TO_THIN_OUT = 16  # contacts between two sweeps through the history that tight cliques need


class Track(Pair):
    """Its `count` is gamma while it holds, and otherwise 0."""

    __slots__ = ("awaited", "checked", "is_under_way", "planned", "profile", "starts")

    def __init__(self, u: int, v: int, measure: Measure) -> None:
        super().__init__(u, v)
        self.profile = Profile(measure)
        self.planned = 0  # the instant of its last plan
        self.starts = self.checked = ENDLESS  # its two timers, which ring before and after an instant
        self.is_under_way = False  # for gatherings: it was in contact at their last look, and goes on
        self.awaited = -NEVER  # the end for which they have set a timer


class Spans(Windows):
    pairs: dict[tuple[int, int], Track]  # type: ignore[assignment]

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self._step, self._origin, self._keeps_history = parameters.step, parameters.origin, parameters.tight
        self._width = (self._delta // self._step if self._step else 2 * self._delta) + 1
        self._measure = Measure(self._width, parameters.least_weight, parameters.count_repeats)
        self._starts: list[tuple[int, int, Track]] = []
        self._checks: list[tuple[int, int, Track]] = []
        self._serials = itertools.count()
        self._met: list[Pair] = []
        self._newest = self._last_end = -NEVER
        self._ups = self._until_thinning = self.stray_downs = 0

    def _instant(self, time: int) -> int:
        return self._width + (
            (time - self._origin) // self._step if self._step else 2 * (time - self._origin)
        )

    def _time(self, instant: int) -> int:
        if instant == ENDLESS:
            return NEVER
        if (count := instant - self._width) < 0:
            return -NEVER
        return self._origin + (count * self._step if self._step else count // 2)

    def pair(self, u: int, v: int) -> Track:
        key = (u, v) if u < v else (v, u)
        return self.pairs.get(key) or self.pairs.setdefault(key, Track(*key, self._measure))

    def add(
        self, u: int, v: int, time: int, end: int | None = None, weight: int = WEIGHT_UNIT
    ) -> Pair | None:
        if end == DOWN and not ((known := self.pairs.get((min(u, v), max(u, v)))) and known.profile.is_up):
            self.stray_downs += 1
            return None
        track, instant, end = self.pair(u, v), self._instant(time), time if end is None else end
        profile = track.profile
        self._make_room(profile, instant)
        is_repeat = end != DOWN and not self._count_repeats and profile.rate_at(instant) > 0
        self.repeats, self.used = self.repeats + is_repeat, self.used + (not is_repeat)
        self._ups -= profile.is_up
        if end == OPEN:
            profile.up(instant, weight)
        elif end == DOWN:
            profile.down(instant + 1)
        else:
            profile.add_latest(instant, self._instant(end) + 1, weight)
        self._ups += profile.is_up
        self._last_end = max(self._last_end, time if end in (OPEN, DOWN) else end)
        self._note_met(track, time)
        return track if self._begin(track, instant) else None

    def _make_room(self, profile: Profile, instant: int) -> None:
        """A run that ended one step ago has yet to close, and then needs its last window."""
        if not self._keeps_history:
            profile.forget_before(instant - self._width)
        elif self._until_thinning:
            self._until_thinning -= 1
        else:
            asked = sorted({self._instant(pair.since - self._delta) for pair in self.runs()})
            for each in self.pairs.values():
                each.profile.thin_out(each.planned - self._width, asked)
            self._until_thinning = FEWEST_TO_THIN_OUT + sum(
                len(t.profile.levels) for t in self.pairs.values()
            )

    def _note_met(self, track: Track, time: int) -> None:
        if time != self._newest:
            self._newest, self._met = time, []
        self._met.append(track)

    def _begin(self, track: Track, instant: int) -> bool:
        """Plan from an instant whose contacts are coming in. True if a run opens there."""
        is_new = False
        if not track.count and track.profile.sum_at(instant) >= self._measure.gamma:
            track.count, is_new = self._gamma, track.since == NEVER
            if is_new:
                track.since = max(self._time(instant), self._earliest_since)
        self._plan(track, instant)
        return is_new

    def _plan(self, track: Track, instant: int) -> None:
        track.planned, profile = instant, track.profile
        change, is_found = profile.next_change(instant + 1, bool(track.count), PATIENCE)
        if is_found and not track.count:
            if change < track.starts:
                track.starts = change
                heappush(self._starts, (change, next(self._serials), track))
            return
        if change != ENDLESS:
            check = change - 1
        elif profile.is_up:
            return
        else:
            check = max(instant, self._last_window(track))
        if check < track.checked:
            track.checked = check
            heappush(self._checks, (check, next(self._serials), track))

    def _last_window(self, track: Track) -> int:
        """After this instant a pair can be forgotten."""
        if track.profile.is_up:
            return ENDLESS
        return track.profile.levels[-1].first + self._width - 2 if track.profile.levels else 0

    def opens_by(self, time: int) -> bool:
        """Whether a timer for an opening is due. Runs that ended two steps before it must close first."""
        latest = min(time, self.ended_at + self._step) if self.ended else time
        return bool(self._starts) and self._time(self._starts[0][0]) <= latest

    def open_next(self) -> Pair | None:
        """Ring the first timer for an opening. Returns its pair if a run opens."""
        instant, _, track = heappop(self._starts)
        if track.starts != instant:
            return None
        track.starts = ENDLESS
        return track if self._begin(track, instant) else None

    def next_expiry(self) -> int:
        return self._time(self._checks[0][0]) if self._checks else NEVER

    def expire(self) -> None:
        time = self.next_expiry()
        while self.next_expiry() == time:
            instant, _, track = heappop(self._checks)
            if track.checked != instant:
                continue
            track.checked = ENDLESS
            if track.count and track.profile.sum_at(instant + 1) < self._measure.gamma:
                track.count, self.ended_at = 0, time
                self.ended.append(track)
            if instant < self._last_window(track):
                self._plan(track, instant)
            else:
                track.planned = instant
                self._forget_if_over(track)

    def _forget_if_over(self, track: Track) -> None:
        if track.since == NEVER and track.checked == ENDLESS and track.planned >= self._last_window(track):
            track.starts = ENDLESS
            del self.pairs[track.u, track.v]

    def close(self, closing: list[Pair]) -> None:
        self.ended = []
        for pair in closing:
            pair.since = NEVER
            self._forget_if_over(self.track(pair))

    def last_contact(self, now: int) -> int:
        """The time of the last contact that is certain, once no earlier row can come."""
        return max(self._last_end, now) if self._ups else self._last_end

    def end_ups(self, now: int) -> int:
        self._last_end = self.last_contact(now)
        for track in self.pairs.values():
            if track.profile.is_up:
                track.profile.down(self._instant(self._last_end) + 1)
                self._plan(track, track.planned)
                self._note_met(track, now)
        self._ups = 0
        return self._last_end

    def end_all(self, time: int) -> None:
        self.ended, self.ended_at = self.runs(), time
        self.pairs = {key: track for key, track in self.pairs.items() if track.since != NEVER}
        self._starts, self._checks = [], []
        for track in self.pairs.values():
            track.count, track.planned, track.checked = 0, ENDLESS, ENDLESS

    @property
    def newest(self) -> int:
        return self._newest

    def met_at(self, instant: int) -> list[Pair]:
        """The pairs that had a row then."""
        return self._met if self._newest == instant else []

    def track(self, pair: Pair) -> Track:
        return self.pairs[pair.u, pair.v]

    def first_from(self, pair: Pair, time: int, just_after: bool = False) -> int:
        return self._time(self.track(pair).profile.first_from(self._instant(time) + just_after))

    def last_until(self, pair: Pair, time: int) -> int:
        """NEVER asks for the end of its contacts, which is NEVER if one is up."""
        profile = self.track(pair).profile
        return self._time(profile.last_until(ENDLESS if time == NEVER else self._instant(time)))

    def last_instants(self) -> dict[Pair, int]:
        return {
            track: next(self._foreseen(track))[1] for track in self.pairs.values() if track.since != NEVER
        }

    def foreseen_runs(self, ignoring: int) -> Iterator[tuple[Pair, int, int]]:
        """As `Engine.runs` gives them."""
        for track in self.pairs.values():
            if ignoring != NEVER:
                instant = self._instant(ignoring)
                if track.profile.sum_at(instant) - track.profile.rate_at(instant) < self._measure.gamma:
                    continue
            yield from ((track, since, end) for since, end in self._foreseen(track))

    def _foreseen(self, track: Track) -> Iterator[tuple[int, int]]:
        since, instant, holds = track.since, track.planned + 1, bool(track.count)
        if since != NEVER and not holds:
            yield since, self.ended_at
        while instant != ENDLESS:
            instant, _ = track.profile.next_change(instant, holds, ENDLESS)
            if holds:
                yield since, NEVER if instant == ENDLESS else self._time(instant - 1)
            since, holds = self._time(instant), not holds

    def state(self) -> list[Tuples]:
        stretches: Tuples = []
        tracks: Tuples = []
        for (u, v), track in self.pairs.items():
            profile, time = track.profile, self._time
            stretches += [(u, v, time(first), time(last), rate) for first, last, rate in profile.stretches()]
            up = time(profile.up_from), profile.up_weight
            tracks.append((u, v, *up, time(track.planned), bool(track.count), track.is_under_way))
        return [stretches, tracks, [(self._newest, self._last_end)]]

    def restore(self, state: list[Tuples]) -> None:
        stretches, tracks, [(self._newest, self._last_end)] = state
        for u, v, first, last, rate in stretches:
            self.pair(u, v).profile.add(self._instant(first), self._instant(last) + 1, rate)
        for u, v, up_from, up_weight, planned, holds, is_under_way in tracks:
            track = self.pair(u, v)
            if up_from != NEVER:
                track.profile.up(self._instant(up_from), up_weight)
                self._ups += 1
            track.count, track.is_under_way = holds * self._gamma, bool(is_under_way)
            self._plan(track, self._instant(planned))
            if planned == self._newest:
                self._met.append(track)
