"""The checks that a time passes before it may change a stream."""

from dataclasses import dataclass

from stream_cliques.errors import OutOfOrderError
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import check_first_time, check_fits, latest_that_fits, merged_style, tick_of
from stream_cliques.model.times import FLOAT, INT, TimeStyle, time_text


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

    def _widen(self, moment: int) -> None:
        settings = self.settings
        if self.earliest is None:
            earliest = latest = moment
            tick = min(tick_of(settings.delta), tick_of(settings.first_step))
        else:
            earliest, latest, tick = min(self.earliest, moment), max(self.latest, moment), self.tick
        if moment == earliest or not settings.step:  # a given step rounds every later time
            tick = min(tick, tick_of(moment))
        check_fits(settings, tick, earliest, latest)
        self.earliest, self.latest, self.tick = earliest, latest, tick
        self.limit = latest_that_fits(settings, tick, earliest)
