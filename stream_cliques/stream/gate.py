"""The checks that a time passes before it may change a stream."""

from dataclasses import dataclass

from stream_cliques.engine.contract import DOWN, OPEN
from stream_cliques.errors import OutOfOrderError
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import (
    Extras,
    check_extras,
    check_first_time,
    check_fits,
    latest_that_fits,
    merged_style,
    tick_of,
)
from stream_cliques.model.times import FLOAT, INT, UNIT, TimeStyle, time_text


@dataclass
class Gate:
    """`watermark` is the moment before which no contact is taken. A method that raises changes nothing."""

    settings: Settings
    lateness: int | None
    style: TimeStyle | None = None
    watermark: int | None = None
    # The range and the precision of the contacts so far, and the latest moment that would fit with them.
    earliest: int | None = None
    latest: int = 0
    tick: int = 1
    limit: int = 0
    extras: Extras = Extras.PLAIN
    last_end: int | None = None

    def admit(self, moment: int, style: TimeStyle, *, is_contact: bool, lateness: int | None) -> bool:
        """False if the time is late. The watermark follows it by `lateness`."""
        if style is not self.style:
            if self.style is None:
                check_first_time(self.settings, moment, style)
            style = merged_style(self.style, INT if style is FLOAT and not is_contact else style, moment)
        if self.watermark is not None and moment < self.watermark:
            if self.lateness is not None:
                return False
            raise OutOfOrderError(
                f"time went backwards: {time_text(style.time(moment))} came after "
                f"{time_text(style.time(self.watermark))}. Give contacts in time order, or set lateness "
                "to how far behind one may arrive."
            )
        if is_contact:
            if self.earliest is None or not self.earliest <= moment <= self.limit or moment % self.tick:
                self._widen(moment)
            elif moment > self.latest:
                self.latest = moment
        self.style = style
        reached = moment - (lateness or 0)
        if self.watermark is None or reached > self.watermark:
            self.watermark = reached
        return True

    def admit_span(self, moment: int, style: TimeStyle, end: int | None, extras: Extras) -> bool:
        """`admit` for a contact with an end or a weight."""
        before = vars(self).copy()
        try:
            if extras not in self.extras and (self.watermark is None or moment >= self.watermark):
                self.extras |= extras
                check_extras(self.settings, self.extras, self.tick if self.earliest is not None else UNIT)
            if not self.admit(moment, style, is_contact=True, lateness=self.lateness):
                return False
            if end is not None and end not in (OPEN, DOWN):
                self.last_end = end if self.last_end is None else max(self.last_end, end)
                if end > self.limit or end % self.tick:
                    latest = self.latest
                    self._widen(end)
                    self.latest = latest
        except Exception:
            vars(self).update(before)
            raise
        return True

    def pass_last_end(self) -> None:
        """At the end of the input, time runs on while contacts last."""
        if self.extras & Extras.LASTING and self.watermark is not None and self.earliest is not None:
            self.latest = max(
                self.latest, self.watermark, self.latest if self.last_end is None else self.last_end
            )
            self.watermark = max(self.watermark, self.latest - (self.lateness or 0))

    def _widen(self, moment: int) -> None:
        settings = self.settings
        if self.earliest is None:
            earliest = latest = moment
            tick = min(tick_of(settings.delta), tick_of(settings.first_step))
        else:
            earliest, latest, tick = min(self.earliest, moment), max(self.latest, moment), self.tick
        if moment == earliest or not settings.step:  # a given step rounds every later time
            tick = min(tick, tick_of(settings.grid_start(moment)))
        check_fits(settings, tick, earliest, latest if self.last_end is None else max(latest, self.last_end))
        check_extras(settings, self.extras, tick)
        self.earliest, self.latest, self.tick = earliest, latest, tick
        self.limit = latest_that_fits(settings, tick, earliest)
