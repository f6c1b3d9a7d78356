"""Watches the feed as a whole for silent devices, and for rules that cannot match. It does no I/O."""

import math
from collections.abc import Collection, Iterable
from typing import Any

from stream_cliques.live.health.feed_time import FeedTime
from stream_cliques.live.health.problems import Problem
from stream_cliques.live.health.roll_call import RollCall
from stream_cliques.live.health.rule_checks import FAIR_SECONDS, RuleChecks
from stream_cliques.live.options import WatchOptions
from stream_cliques.model.contacts import Contacts, moments_by
from stream_cliques.model.times import UNIT
from stream_cliques.model.whereabouts import Heard
from stream_cliques.output.display import Display
from stream_cliques.site.clocks.now import Now
from stream_cliques.site.site import Site


class Lookout:
    def __init__(self, options: WatchOptions) -> None:
        self._options, self._is_paced = options, options.speed is not None
        self.rules, self._time = RuleChecks(options), FeedTime()
        self._roll_call = None
        self._own_times: list[float] = []  # of this turn's messages that gave no row
        if options.expect_every is not None:
            retain = options.retain and options.retain / UNIT / options.per_second
            self._roll_call = RollCall(options.expect_every, retain, reads_ahead=self._is_paced)

    def see(self, site: str | None, rows: Contacts) -> None:
        self.rules.see(rows)
        if self._roll_call is not None:
            devices = self._options.with_real_devices(rows).stamped_by
            for (device,), moments in moments_by(rows, devices):
                self._roll_call.note(site, device, self._seconds(moments[-1]))

    def hear(self, heard: Heard, now: Now) -> None:
        if self._roll_call is not None:
            time = self._seconds(heard.moments[-1]) if heard.moments else None
            self._roll_call.note(heard.site, heard.device, time)
            if not self._is_paced and (time is not None or self._options.is_live):
                self._own_times.append(now.wall if time is None else time)

    def _seconds(self, moment: int) -> float:
        return moment / UNIT / self._options.unit_shown_by(moment / UNIT)

    def pass_time(self, now: Now, sites: Iterable[Site]) -> None:
        """`sites` have had rows, or have moved on."""
        if self._roll_call is None and not self.rules.has_names:
            return
        self._time.pass_time(now)
        before = self._time.time
        for site in sites:
            self._time.note_site(site, is_paced=self._is_paced)
        for time in sorted(self._own_times):  # no site has judged these, so a leap among them is not believed
            known, jump = self._time.time, self._options.jump / self._options.per_second
            if known is None or not self._options.is_live or time <= min(known + jump, now.wall):
                self._time.reach(time)
        self._own_times.clear()
        if self._roll_call is not None and self._time.time is not None:
            self._roll_call.pass_time(before, self._time.time)

    def seconds_left(self) -> float:
        """Of silence, after which there may be a new problem."""
        if (time := self._time.time) is None:
            return math.inf
        fair = FAIR_SECONDS - self._time.elapsed if self.rules.has_names else -1.0
        silent = math.inf if self._roll_call is None else self._roll_call.seconds_left(time)
        return min(silent, fair if fair > 0 else math.inf)

    def problems(self, sites: Collection[str] | None, display: Display, *, is_over: bool) -> list[Problem]:
        time = self._time.time
        silent = [] if self._roll_call is None or time is None else self._roll_call.problems(time)
        return silent + self.rules.problems(sites, self._time.elapsed, display, is_over=is_over)

    def state(self) -> dict[str, Any]:
        speakers = [] if self._roll_call is None else self._roll_call.state()
        return {"time": self._time.state(), "speakers": speakers, "seen": self.rules.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self._time.restore(state["time"])
        self.rules.restore(state["seen"])
        if self._roll_call is not None:
            self._roll_call.restore(state["speakers"])
