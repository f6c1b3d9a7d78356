"""The feed monitor, which keeps the feed's time for the checks on heartbeats and on rules."""

import math
from collections.abc import Collection, Iterable
from typing import Any

from stream_cliques.model.batch import Batch, moments_by
from stream_cliques.model.last_seen import Heartbeat
from stream_cliques.model.times import UNIT
from stream_cliques.output.display import Display
from stream_cliques.pipeline.monitor.feed_time import FeedTime
from stream_cliques.pipeline.monitor.heartbeats import HeartbeatMonitor
from stream_cliques.pipeline.monitor.rule_checks import FAIR_SECONDS, RuleChecks
from stream_cliques.pipeline.now import Now
from stream_cliques.pipeline.options import PipelineOptions
from stream_cliques.pipeline.site import Site


class FeedMonitor:
    def __init__(self, options: PipelineOptions) -> None:
        self._options, self._is_paced = options, options.speed is not None
        self.rules, self._time = RuleChecks(options), FeedTime()
        self._heartbeats = None
        self._own_times: list[float] = []  # of this turn's messages that gave no row
        if options.expect_every is not None:
            retain = options.retain and options.retain / UNIT / options.per_second
            self._heartbeats = HeartbeatMonitor(options.expect_every, retain, reads_ahead=self._is_paced)

    def see(self, rows: Batch, *, moves_time: bool = False) -> None:
        """With `moves_time`, the rows tell the feed's time themselves, as no site will get them."""
        self.rules.see(rows)
        if self._heartbeats is not None:
            devices = self._options.with_real_devices(rows).device_column
            for (site, device), moments in moments_by(rows, rows.sites, devices):
                self._heartbeats.note(site, device, self._seconds(moments[-1]))
            if moves_time and not self._is_paced:
                self._own_times.append(self._seconds(rows.span.latest))

    def hear(self, heartbeat: Heartbeat, now: Now) -> None:
        if self._heartbeats is not None:
            time = self._seconds(heartbeat.moments[-1]) if heartbeat.moments else None
            self._heartbeats.note(heartbeat.site, heartbeat.device, time)
            if not self._is_paced and (time is not None or self._options.is_live):
                self._own_times.append(now.wall if time is None else time)

    def _seconds(self, moment: int) -> float:
        return moment / UNIT / self._options.unit_shown_by(moment / UNIT)

    def pass_time(self, now: Now, sites: Iterable[Site]) -> None:
        """`sites` have had rows, or have moved on."""
        if self._heartbeats is None and not self.rules.has_names:
            return
        self._time.pass_time(now)
        before = self._time.time
        for site in sites:
            self._time.note_site(site, is_paced=self._is_paced)
        for time in sorted(self._own_times):  # no site has judged these, so a jump among them is not believed
            known, jump = self._time.time, self._options.jump / self._options.per_second
            if known is None or not self._options.is_live or time <= min(known + jump, now.wall):
                self._time.reach(time)
        self._own_times.clear()
        if self._heartbeats is not None and self._time.time is not None:
            self._heartbeats.pass_time(before, self._time.time)

    def seconds_left(self) -> float:
        """Of silence, after which there may be a new problem."""
        if (time := self._time.time) is None:
            return math.inf
        fair = FAIR_SECONDS - self._time.elapsed if self.rules.has_names else -1.0
        silent = math.inf if self._heartbeats is None else self._heartbeats.seconds_left(time)
        return min(silent, fair if fair > 0 else math.inf)

    def problems(
        self, sites: Collection[str] | None, display: Display, *, is_over: bool
    ) -> list[dict[str, Any]]:
        time = self._time.time
        silent = [] if self._heartbeats is None or time is None else self._heartbeats.problems(time)
        return silent + self.rules.problems(sites, self._time.elapsed, display, is_over=is_over)

    def state(self) -> dict[str, Any]:
        heartbeats = [] if self._heartbeats is None else self._heartbeats.state()
        seen = {"members": self.rules.state(), "places": sorted(self.rules.places)}
        return {**self._time.state(), "heartbeats": heartbeats, **seen}

    def restore(self, state: dict[str, Any]) -> None:
        self._time.restore(state)
        self.rules.restore(state["members"])
        self.rules.places.update(state.get("places", ()))
        if self._heartbeats is not None:
            self._heartbeats.restore(state["heartbeats"])
