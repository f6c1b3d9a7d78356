"""`--retain`: data is deleted only when it is too old both by this machine's clock and by the feed's time.

The feed's time is the latest of any site that is not in this machine's future. On a live feed it also moves
on with the monotonic clock, so that data expires when all is quiet. Times that merely count from some start
can be compared neither with this machine's clock nor with each other, so such a site goes by its own.
"""

from typing import Any, NamedTuple

from stream_cliques.model.clock import CURRENT_SECONDS, FIRST_DATE, wall_number
from stream_cliques.model.times import UNIT, TimeStyle
from stream_cliques.pipeline.checkpoint import SiteTime
from stream_cliques.pipeline.options import PipelineOptions

PRUNINGS_A_RETENTION = 64
SHORTEST_PAUSE, LONGEST_PAUSE = 1.0, 60.0  # seconds between two prunings
_LEAST_DOUBTED = 60.0  # seconds by which arrival times have jumped


class _NotedTime(NamedTuple):
    watermark: float  # in the feed's unit
    style: TimeStyle
    per_second: int
    noted: float  # when it last moved, in seconds since the watch started

    @property
    def is_date(self) -> bool:
        return self.watermark >= FIRST_DATE * self.per_second


class Horizons(NamedTuple):
    """The times before which data is deleted, as numbers in the feed's unit."""

    of_sites: dict[str | None, float]
    of_record: float | None


class Retention:
    """`wall` is this machine's clock, and `running` the monotonic seconds since the watch started."""

    def __init__(self, options: PipelineOptions, retain: int) -> None:
        self._options, self._retain = options, retain / UNIT
        self._sites: dict[str | None, _NotedTime] = {}
        self._time: float | None = None  # the feed's, in seconds since 1970
        self._time_at = self._latest = 0.0  # when that was, and the latest time of a site
        self._doubt: tuple[float, float] | None = None  # a jump of the arrival times, and when it is believed
        self._pruned_at = -LONGEST_PAUSE

    def note(self, name: str | None, time: SiteTime, wall: float, running: float) -> None:
        (watermark, style, per_second), known = time, self._sites.get(name)
        if known is not None and known.watermark == watermark / UNIT:
            return
        self._sites[name] = own = _NotedTime(watermark / UNIT, style, per_second, running)
        # A site that is a time zone ahead is at the present.
        lead = own.watermark / per_second - wall_number(wall, own.style)
        if own.is_date and lead < CURRENT_SECONDS:
            self._reach(wall + min(0.0, lead), running)

    def _reach(self, time: float, running: float) -> None:
        if (moved := self._feed_time(running)) is None or not self._options.arrival_time:
            if time > self._latest:
                self._time, self._time_at, self._latest = time, running, time
        elif self._doubt is None and time > moved + _LEAST_DOUBTED:
            # Arrival times are this machine's clock over again. Once all from before their jump has expired
            # by the monotonic clock, believing them can delete nothing more.
            self._doubt = time - moved, moved + self._retain

    def begin_no_later_than(self, time: float) -> None:
        """Without a state file, the record tells how far the arrival times had come."""
        if self._time is None and self._options.arrival_time:
            self._time = time

    def _feed_time(self, running: float) -> float | None:
        if self._time is None:
            return None
        time = self._time + (running - self._time_at) * self._options.is_live
        if self._doubt is not None and time >= self._doubt[1]:
            self._time, time, self._doubt = self._time + self._doubt[0], time + self._doubt[0], None
        return time

    def next_pruning(self) -> float | None:
        """In seconds since the watch started."""
        if not self._sites:
            return None
        seconds = self._retain / next(iter(self._sites.values())).per_second
        pause = min(LONGEST_PAUSE, seconds / PRUNINGS_A_RETENTION) if self._options.is_live else 0.0
        return self._pruned_at + max(SHORTEST_PAUSE, pause)

    def horizons(self, wall: float, running: float) -> Horizons:
        self._pruned_at, time, settings = running, self._feed_time(running), self._options.settings
        counts_seconds = settings.time_unit or settings.assumes_seconds or not self._options.idle_is_default
        dates, counts = dict[str | None, float](), dict[str | None, float]()
        for name, site in self._sites.items():
            if not site.is_date:
                quiet = (running - site.noted) * bool(self._options.is_live and counts_seconds)
                counts[name] = site.watermark + quiet * site.per_second - self._retain
            elif time is not None:
                dates[name] = wall_number(min(wall, time), site.style, site.per_second) - self._retain
        return Horizons(dates | counts, min(dates.values()) if dates else max(counts.values(), default=None))

    def state(self, running: float) -> dict[str, Any]:
        return {"time": self._feed_time(running), "latest": self._latest, "doubt": self._doubt}

    def restore(self, state: dict[str, Any]) -> None:
        self._time, self._latest, self._doubt = (
            state["time"],
            state["latest"],
            state["doubt"] and tuple(state["doubt"]),
        )
