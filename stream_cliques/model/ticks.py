"""How moments become an engine's 64-bit ticks.

A tick is the coarsest power of ten that spells every time so far. When a finer time comes, the engine is
rebuilt from its snapshot on the finer scale, which can happen at most 18 times.
"""

from array import array
from collections import Counter
from enum import IntFlag
from itertools import cycle
from math import ceil
from typing import NamedTuple, Self

from stream_cliques.engine.contract import (
    NEVER,
    SPANS_STATE,
    WEIGHT_UNIT,
    Buffer,
    Parameters,
    Snapshot,
    table_of,
    values,
)
from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import (
    MAX_DECIMALS,
    UNIT,
    UNITS_PER_SECOND,
    TimeStyle,
    decimal_text,
    decimals_of,
    time_text,
)

# As seconds this is the year 5138; as milliseconds it is 1973.
_LOOKS_FINER_THAN_SECONDS = 10**11 * UNIT


class Extras(IntFlag):
    """What the contacts so far have had, beyond a pair and a time."""

    PLAIN = 0
    LASTING = 1
    WEIGHTED = 2

    @classmethod
    def of(cls, ends: object, weights: object) -> "Extras":
        return _EXTRAS[(ends is not None) + 2 * (weights is not None)]


_EXTRAS = list(map(Extras, range(4)))


class Scale(NamedTuple):
    settings: Settings
    origin: int  # the moment of the first contact, on the grid
    tick: int
    step: int
    has_spans: bool = False  # the engine takes ends and weights, and keeps what tight cliques need

    @classmethod
    def starting_at(cls, settings: Settings, first: int) -> Self:
        step, origin = settings.first_step, settings.grid_start(first)
        return cls(
            settings, origin, min(tick_of(settings.delta), tick_of(step)), step, settings.tight
        ).refined(origin)

    def rounded(self, moment: int) -> int:
        """The moment on the grid of a step that the user gave."""
        return moment - (moment - self.origin) % self.step if self.settings.step else moment

    def last_of_instant(self, moment: int) -> int:
        """The last moment that is rounded to one on the grid."""
        return moment + self.step - 1 if self.settings.step else moment

    def refined(self, moment: int) -> Self:
        """The scale that also spells a contact at this rounded moment."""
        if moment % self.tick == 0:
            return self
        return self._replace(tick=tick_of(moment), step=self.settings.step or 0)

    def for_row(self, moment: int, end: int | None) -> Self:
        """The scale that spells a contact, given its end if that is a time."""
        scale = self.refined(self.rounded(moment))
        return scale if end is None else scale.refined(self.rounded(end))

    def for_extras(self, extras: Extras) -> Self:
        return self._replace(has_spans=True) if extras and not self.has_spans else self

    def parameters(self) -> Parameters:
        settings, tick = self.settings, self.tick
        return Parameters(
            delta=settings.delta // tick,
            gamma=ceil(settings.gamma),
            step=self.step // tick,
            min_size=settings.min_size,
            min_held=min(NEVER, -((settings.delta - settings.min_duration) // tick)),
            earliest_since=(self.origin + settings.delta) // tick if settings.clip else -NEVER,
            count_repeats=settings.count_repeats,
            max_cliques=settings.max_cliques,
            has_spans=self.has_spans,
            least_weight=settings.least_weight,
            origin=self.origin // tick,
            tight=settings.tight,
            chain=settings.chain,
        )

    def rescaled(self, snapshot: Snapshot, coarser: "Scale", layouts: list[tuple[str, ...]]) -> Snapshot:
        factor = coarser.tick // self.tick
        if self.has_spans and not coarser.has_spans:
            snapshot = _with_spans(snapshot, self.settings)

        def finer(time: int) -> int:
            return time if abs(time) == NEVER else time * factor

        def finer_table(table: Buffer, layout: str) -> Buffer:
            cells = zip(values(table, "q"), cycle(layout))
            return array("q", [finer(cell) if kind == "t" else cell for cell, kind in cells])

        return snapshot._replace(
            contact_times=finer_table(snapshot.contact_times, "t"),
            run_since=finer_table(snapshot.run_since, "t"),
            ended_at=finer(snapshot.ended_at),
            unannounced_since=finer(snapshot.unannounced_since),
            consumers=[
                list(map(finer_table, *each)) for each in zip(snapshot.consumers, layouts, strict=True)
            ],
            spans=list(map(finer_table, snapshot.spans, SPANS_STATE)),
        )


def _with_spans(snapshot: Snapshot, settings: Settings) -> Snapshot:
    """Each contact becomes a stretch of one instant."""
    us, vs, times, *runs = map(values, snapshot[:5], "IIqII")
    pairs = list(zip(us, vs, strict=True))
    in_window, newest = Counter(pairs), max(times, default=-NEVER)
    latest = dict.fromkeys(zip(*runs, strict=True), snapshot.ended_at) | dict(zip(pairs, times, strict=True))
    tables = [
        table_of((u, v, time, time, WEIGHT_UNIT) for u, v, time in zip(us, vs, times, strict=True)),
        table_of(
            (*pair, NEVER, 0, time, in_window[pair] >= settings.gamma, False) for pair, time in latest.items()
        ),
        table_of([(newest, newest)]),
    ]
    return snapshot._replace(contact_u=b"", contact_v=b"", contact_times=b"", spans=tables)


class ExtrasError(SettingsError):
    """The settings do not suit the ends or weights of the contacts."""


def check_extras(settings: Settings, extras: Extras, tick: int) -> None:
    """`tick` spells all times and ends so far."""
    if settings.gamma % 1 and not extras & Extras.WEIGHTED:
        raise ExtrasError(
            f"gamma is {settings.gamma}, but must be a whole number unless contacts have weights. "
            "Name their column with --weight (in Python, weight=)."
        )
    has_no_grid = not settings.first_step or (settings.step is None and tick < UNIT)
    if has_no_grid and extras & Extras.LASTING and (settings.gamma != 1 or extras & Extras.WEIGHTED):
        reason = (
            "the step is 0"
            if settings.step == 0
            else "fractional times or a fractional delta make the step 0"
        )
        raise ExtrasError(
            f"for lasting contacts, gamma and weights count the steps spent together, but {reason}. "
            "Give a step such as --step 1 (in Python, step=1), or use gamma 1 without weights."
        )


def tick_of(moment: int) -> int:
    return int(10 ** (MAX_DECIMALS - decimals_of(moment)))


def latest_that_fits(settings: Settings, tick: int, earliest: int) -> int:
    """The last moment at which every start, end and duration still fits in 64-bit ticks."""
    room = (NEVER - 2) * tick - settings.delta - (settings.step or tick)
    if earliest < -room:
        return earliest - 1
    return min(room, earliest + room - settings.delta)


def check_fits(settings: Settings, tick: int, earliest: int, latest: int) -> None:
    if latest > latest_that_fits(settings, tick, earliest):
        times = " to ".join(dict.fromkeys(map(decimal_text, (earliest, latest))))
        raise ContactError(
            f"time {times} with delta {decimal_text(settings.delta)}, exact to {decimals_of(tick)} decimals, "
            "would overflow 64-bit arithmetic. Use a smaller delta or fewer decimals, or count time "
            "from a nearer zero."
        )


def check_first_time(
    settings: Settings, moment: int, style: TimeStyle, named_unit: str | None = None
) -> None:
    """Refuse to guess the unit of the times."""
    if style.kind == "datetime":
        if settings.time_unit not in (None, "s"):
            raise SettingsError(
                f"time_unit (--time-unit) is {settings.time_unit}, but the times are dates, such as "
                f"{time_text(style.time(moment))}. It is for numbers only: leave it out."
            )
    elif settings.assumes_seconds and named_unit is not None:
        remedy = f"--time-unit {named_unit}, or " * (named_unit in UNITS_PER_SECOND)
        raise SettingsError(
            f"the time column's name says that it counts {named_unit}, so a duration such as 5m "
            f"cannot be taken in seconds. Give {remedy}durations as plain numbers in the log's own unit."
        )
    elif settings.assumes_seconds and moment >= _LOOKS_FINER_THAN_SECONDS:
        unit = "ms" if moment < 10**14 * UNIT else "us" if moment < 10**17 * UNIT else "ns"
        raise SettingsError(
            f"the time {decimal_text(moment)} looks like milliseconds or finer, so a duration with a unit, "
            f"such as 5m, is ambiguous. Give --time-unit {unit} (in Python, time_unit={unit!r}), "
            "or s if the times are seconds."
        )


def merged_style(known: TimeStyle | None, style: TimeStyle, moment: int) -> TimeStyle:
    """The style of a stream after a time of `style`: the first zone stays, and float wins over int."""
    if known is None:
        return style
    if known.family != style.family:
        raise ContactError(
            f"the time {time_text(style.time(moment))} is {style.family}, but each earlier time was "
            f"{known.family}. Give all times in one form."
        )
    return style if style.kind == "float" else known
