"""What the pipeline needs to know. It is the same for all sites of a feed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from stream_cliques.alerts.rules import Rule
from stream_cliques.model.batch import Batch
from stream_cliques.model.clock import fine_epoch_unit
from stream_cliques.model.roster import Roster
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import UNIT
from stream_cliques.output.display import Display
from stream_cliques.pipeline.checkpoint import SiteTime
from stream_cliques.read.plan import ReadPlan
from stream_cliques.search.findings import RuleSettings


@dataclass(frozen=True, kw_only=True)
class PipelineOptions:
    """Durations are moments, but for `idle` and `expect_every`, which are seconds."""

    settings: Settings
    engine: str
    reading: ReadPlan
    by: str | None
    arrival_time: bool
    lateness: int
    lateness_is_default: bool
    idle: float | None
    idle_is_default: bool
    max_jump: int | None
    events: frozenset[str]
    rules: tuple[Rule, ...]
    rules_for_engine: Mapping[str, RuleSettings]  # by name, with the roster's nodes in place of roles
    roster: Roster
    cooldown: int
    alert_limit: tuple[int, int] | None
    notify_health: bool
    retain: int | None
    cliques: bool
    speed: float | None
    expect_every: float | None
    per_second: int  # of the feed's units
    in_seconds: frozenset[str]  # which of `max_jump` and `alert_limit` were given as 10m and not as 600
    has_state_file: bool = False
    has_page: bool = False
    is_live: bool = False
    is_dry_run: bool = False  # a log stands in for a live feed, and nothing is sent

    def with_real_devices(self, rows: Batch) -> Batch:
        """A group row counts as a device when clocks are judged, but is none that could fall silent."""
        is_made_up = self.reading.shape.lists_members and self.reading.device is None
        return replace(rows, devices=None) if is_made_up else rows

    @property
    def reports_gatherings(self) -> bool:
        return self.has_state_file or self.has_page or "gathering" in self.events

    @property
    def lists_cliques(self) -> bool:
        is_taken = self.has_state_file or self.has_page or not self.events.isdisjoint(("closed", "formed"))
        return self.cliques and is_taken

    @cached_property
    def display(self) -> Display:
        reading = self.reading
        return Display(
            reading.origin_date,
            self.settings.time_unit,
            reading.zone,
            reading.origin != "none",
            roster=self.roster,
        )

    @cached_property
    def rule_texts(self) -> dict[str, str]:
        return {rule.name: rule.in_words() for rule in self.rules}

    def fitted_to(self, time: SiteTime | None) -> Display:
        return self.display if time is None else self.display.fitted(time.watermark, time.style)

    @cached_property
    def jump(self) -> float:
        """The longest jump in time that needs no vote, as a number in the feed's unit."""
        return float("inf") if self.max_jump is None else max(self.max_jump, 2 * self.lateness) / UNIT

    def moments(self, seconds: float) -> int:
        return round(seconds * 1000) * self.per_second * UNIT // 1000

    def unit_shown_by(self, number: float) -> int:
        """The feed's units in a second, given its first time.

        Only an option that names a unit overrules it.
        """
        is_open = self.settings.time_unit is None and not self.settings.assumes_seconds
        return (is_open and fine_epoch_unit(number)) or self.per_second

    def in_unit(self, per_second: int) -> Self:
        """Durations that were given as plain numbers are in the feed's own unit, and stay as they are."""
        if (factor := per_second // self.per_second) == 1:
            return self
        jump, limit = self.max_jump, self.alert_limit
        if jump is not None and "max_jump" in self.in_seconds:
            jump *= factor
        if limit is not None and "alert_limit" in self.in_seconds:
            limit = limit[0], limit[1] * factor
        return replace(self, per_second=per_second, max_jump=jump, alert_limit=limit)
