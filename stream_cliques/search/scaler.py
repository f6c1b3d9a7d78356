"""Turns the numbered batches of one log or site into pieces that an engine can take.

An engine counts time in 64-bit ticks of one size, on the grid of the step. The first contact sets that scale,
and a finer time refines it, so one batch can make several pieces.
"""

import numpy as np

from stream_cliques.model.batch import DOWN, Batch, Ints, is_time
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import Extras, Scale, check_extras, check_first_time, check_fits, merged_style
from stream_cliques.model.times import TimeStyle
from stream_cliques.search.driver import Piece


class Scaler:
    """Give `scale` to start in the middle of a log. A method that raises changes nothing."""

    def __init__(self, settings: Settings, scale: Scale | None = None) -> None:
        self.settings, self.scale = settings, scale
        self.style: TimeStyle | None = None
        self.extras = Extras.PLAIN
        self.latest: int | None = None  # the moment of the latest contact
        self.last_end: int | None = None  # the latest of the ends that are known
        self.self_contacts = 0
        self.stray_downs = 0  # before the first contact; the engine counts the later ones

    def style_with(self, style: TimeStyle, moment: int, named_unit: str | None = None) -> TimeStyle:
        """The style of the results, after a time of this one. It raises if the two cannot go together."""
        if self.style is None:
            check_first_time(self.settings, moment, style, named_unit)
        return style if style is self.style else merged_style(self.style, style, moment)

    def check(self, batch: Batch) -> None:
        """Raise if some of these rows, which may be in any order, could not follow those so far."""
        earliest, latest, _ = batch.span
        self.style_with(batch.style, earliest)
        scale = self.scale or Scale.starting_at(self.settings, earliest)
        tick = scale.tick
        if batch.tick < tick and not self.settings.step:  # a step rounds every later time
            tick = min(tick, _finest_tick(batch))
        last = max(latest, self._last_end_with(batch) or latest, self.latest or latest)
        check_fits(self.settings, tick, scale.origin, last)
        check_extras(self.settings, self._extras_with(batch), tick)

    def without_strays(self, batch: Batch) -> Batch:
        """Count and drop self-contacts, and downs before the first contact, which must not set the grid."""
        is_self_contact = batch.u == batch.v
        if count := int(np.count_nonzero(is_self_contact)):
            self.self_contacts += count
            batch = batch[np.flatnonzero(~is_self_contact)]
        if self.scale is None and batch.ends is not None:
            count = int(np.append(batch.ends != DOWN, True).argmax())
            self.stray_downs += count
            batch = batch[count:]
        return batch

    def pieces(self, batch: Batch) -> list[Piece]:
        """The batch must be in time order, and without strays."""
        if not len(batch):
            return []
        first, latest = batch.moment(0), batch.moment(-1)
        style, extras = self.style_with(batch.style, first), self._extras_with(batch)
        scale = (self.scale or Scale.starting_at(self.settings, first)).for_extras(extras)
        pieces, last_end = [], self._last_end_with(batch)
        while True:
            scale = scale.for_row(batch.moment(0), _first_end(batch))
            check_extras(self.settings, extras, scale.tick)
            pieces.append(piece := _first_piece(batch, scale, style))
            if len(piece) == len(batch):
                break
            batch = batch[len(piece) :]
        if last_end is not None:  # an earlier end must also fit a finer scale
            check_fits(self.settings, scale.tick, scale.origin, last_end)
        self.scale, self.style, self.extras, self.latest, self.last_end = (
            scale,
            style,
            extras,
            latest,
            last_end,
        )
        return pieces

    def _extras_with(self, batch: Batch) -> Extras:
        extras = Extras.of(batch.ends, batch.weights)
        return extras if extras is self.extras else extras | self.extras

    def _last_end_with(self, batch: Batch) -> int | None:
        if batch.ends is None or not len(ends := batch.ends[is_time(batch.ends)]):
            return self.last_end
        last = int(ends.max()) * batch.tick
        return last if self.last_end is None else max(last, self.last_end)


def _finest_tick(batch: Batch) -> int:
    """The coarsest power of ten that spells every time and end of the batch."""
    times = batch.ticks if batch.ends is None else np.append(batch.ticks, batch.ends[is_time(batch.ends)])
    divisor, factor = int(np.gcd.reduce(times)), 1
    while factor < 10**batch.decimals and divisor % (10 * factor) == 0:
        factor *= 10
    return batch.tick * factor


def _first_end(batch: Batch) -> int | None:
    return int(batch.ends[0]) * batch.tick if batch.ends is not None and is_time(batch.ends[0]) else None


def _first_piece(batch: Batch, scale: Scale, style: TimeStyle) -> Piece:
    """The batch's rows up to the first that is too fine for the scale."""
    ticks, ends = _ticks_on(scale, batch.ticks, batch.tick, are_ordered=True), batch.ends
    if ends is not None:
        ends = ends[: len(ticks)]
        are_times = is_time(ends)
        on_scale = _ticks_on(
            scale, np.where(are_times, ends, batch.ticks[: len(ends)]), batch.tick, are_ordered=False
        )
        ticks = ticks[: len(on_scale)]
        ends = np.where(are_times[: len(ticks)], on_scale, ends[: len(ticks)])
    weights = None if batch.weights is None else np.ascontiguousarray(batch.weights[: len(ticks)])
    return Piece(batch.u[: len(ticks)], batch.v[: len(ticks)], ticks, scale, style, None, ends, weights)


def _ticks_on(scale: Scale, times: Ints, unit: int, *, are_ordered: bool) -> Ints:
    """Multiples of the moment `unit` as ticks, up to the first that is too fine for the scale."""
    ticks = np.ascontiguousarray(times)
    if unit < scale.tick:
        ticks = times // (scale.tick // unit)
        if not scale.settings.step and (too_fine := ticks * (scale.tick // unit) != times).any():
            ticks = ticks[: too_fine.argmax()]
    latest = times[len(ticks) - 1] if are_ordered else times[: len(ticks)].max()
    check_fits(scale.settings, scale.tick, scale.origin, int(latest) * unit)
    if unit > scale.tick:
        ticks = times * (unit // scale.tick)
    if scale.settings.step and scale.step != scale.tick:
        origin, step = scale.origin // scale.tick, scale.step // scale.tick
        ticks = (ticks - origin) // step * step + origin
    return ticks
