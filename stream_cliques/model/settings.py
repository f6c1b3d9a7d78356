"""The parameters of a search, checked once."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

from stream_cliques.engine.contract import WEIGHT_UNIT
from stream_cliques.errors import ContactError, SettingsError, TooManyCliquesError, shown
from stream_cliques.model.times import (
    UNIT,
    UNITS_PER_SECOND,
    Duration,
    Time,
    decimal_text,
    read_duration,
    read_time,
    time_text,
)

DEFAULT_MAX_CLIQUES = 2_000_000
LARGEST_COUNT = 2**31 - 1  # the engine counts a window's contacts and a clique's members in 32 bits


@dataclass(frozen=True)
class Settings:
    """What to find. Durations are moments; `step` is None for the default step."""

    delta: int
    gamma: int | float
    step: int | None
    min_size: int
    min_duration: int
    clip: bool
    count_repeats: bool
    tight: bool
    max_cliques: int
    time_unit: str | None
    assumes_seconds: bool  # a duration such as 5m was given, but no time_unit
    align: int | None = None  # a moment on the step's grid; None stands for the first contact
    chain: bool = False

    @classmethod
    def read(
        cls,
        delta: Duration,
        gamma: float = 1,
        *,
        step: Duration | None = None,
        min_size: int = 2,
        min_duration: Duration | None = 0,
        clip: bool = False,
        count_repeats: bool = False,
        tight: bool = False,
        max_cliques: int | None = DEFAULT_MAX_CLIQUES,
        time_unit: str | None = None,
        align: Time | None = None,
        chain: bool = False,
        every: Duration | None = None,
    ) -> Self:
        """`every` is that of snapshots, whose times `align` can set without a step."""
        if time_unit is not None and time_unit not in UNITS_PER_SECOND:
            raise SettingsError(f"time_unit is {shown(time_unit)}, but must be s, ms, us or ns.")
        given = {"delta": delta, "step": 0 if step is None else step, "min_duration": min_duration or 0}
        durations = {name: read_duration(name, value, time_unit) for name, value in given.items()}
        settings = cls(
            delta=durations["delta"][0],
            gamma=gamma_of(gamma_as_weight(gamma)),
            step=None if step is None else durations["step"][0],
            min_size=max(2, whole_number("min_size", min_size, 0)),
            min_duration=durations["min_duration"][0],
            clip=bool(clip),
            count_repeats=bool(count_repeats),
            tight=bool(tight),
            max_cliques=whole_number("max_cliques", 2**62 if max_cliques is None else max_cliques, 1, 2**62),
            time_unit=time_unit,
            assumes_seconds=time_unit is None and any(clocked for _, clocked in durations.values()),
            align=None if align is None else _moment_to_align(align, time_unit),
            chain=bool(chain),
        )
        if align is not None and not settings.step and every is None:
            raise SettingsError("align (--align) lays the step's grid through a time. Give a step too.")
        return settings.with_delta(settings.delta)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """`read`, from whichever of a function's or a command's arguments are its own."""
        names = "delta", "gamma", *(cls.read.__kwdefaults__ or ())
        return cls.read(**{name: arguments[name] for name in names if name in arguments})

    def with_durations(self, *durations: Duration | None) -> Self:
        """Further durations with a unit, such as a lateness of 5s, also assume that times are seconds."""
        is_clocked = any(each is not None and read_duration("", each)[1] for each in durations)
        return replace(self, assumes_seconds=True) if is_clocked and self.time_unit is None else self

    def saved(self) -> dict[str, Any]:
        return {key: getattr(self, name) for key, name in _SAVED_AS.items()}

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> Self:
        """A setting that is newer than the file keeps its default."""
        return replace(cls.read(0), **{name: saved[key] for key, name in _SAVED_AS.items() if key in saved})

    @property
    def identity(self) -> dict[str, Any]:
        """By flag, the settings that results depend on. An absent one counts as None or False."""
        return {
            "delta": decimal_text(self.delta),
            "gamma": self.gamma,
            "step": None if self.step is None else decimal_text(self.step),
            "align": decimal_text(self.align % self.step) if self.step and self.align is not None else None,
            "chain": self.chain,
            "min-size": self.min_size,
            "min-duration": decimal_text(self.min_duration),
            "clip": self.clip,
            "count-repeats": self.count_repeats,
            "tight": self.tight,
            "time-unit": self.time_unit or "s",
        }

    def with_identity(self, identity: Mapping[str, Any]) -> Self:
        """The reverse of `identity`, but for the unit of time."""
        given = {name.replace("-", "_"): value for name, value in identity.items()}
        texts = {name: given.get(name) for name in ("delta", "step", "align", "min_duration")}
        moments: dict[str, Any] = {name: text and int(Fraction(text) * UNIT) for name, text in texts.items()}
        switches: dict[str, Any] = {
            name: bool(given.get(name)) for name in ("chain", "clip", "count_repeats", "tight")
        }
        return replace(self, gamma=given["gamma"], min_size=given["min_size"], **moments, **switches)

    def with_delta(self, delta: int) -> Self:
        if self.step and delta % self.step:
            lower = delta // self.step * self.step
            raise SettingsError(
                f"delta is {decimal_text(delta)}, but must be a multiple of the step "
                f"{decimal_text(self.step)}, such as {decimal_text(lower + self.step)}. Or use step 0."
            )
        return replace(self, delta=delta)

    def grid_start(self, first: int) -> int:
        """The moment of the first contact, rounded down to the grid."""
        return first - (first - self.align) % self.step if self.step and self.align is not None else first

    @cached_property
    def first_step(self) -> int:
        """The step in force until a fractional time comes."""
        if self.step is not None:
            return self.step
        return 0 if self.delta % UNIT else UNIT

    @property
    def rest_of_instant(self) -> int:
        """A row that is this much later than an instant of the grid is still rounded down to it."""
        return max(0, (self.step or 0) - 1)

    @property
    def least_weight(self) -> int:
        """Gamma as a weight."""
        return gamma_as_weight(self.gamma)

    def why_impossible(self, is_weighted: bool = False) -> str | None:
        """Why no clique can exist, if a window has no room for gamma contacts."""
        step = self.first_step
        if is_weighted or self.gamma % 1 or self.count_repeats or (self.delta and not step):
            return None
        room = self.delta // step + 1 if step else 1
        if self.gamma <= room:
            return None
        condition = " while times are whole numbers" if self.step is None and self.delta else ""
        return (
            f"no clique is possible{condition}: gamma is {self.gamma}, but a window of delta "
            f"{decimal_text(self.delta)} at step {decimal_text(step)} holds at most {room} contact(s) of a "
            "pair. Lower gamma, raise delta, count repeats, or give weights."
        )

    def step_hint(self, grid: int) -> str | None:
        """What to tell a user who gave no step, if all times lie on a coarser grid."""
        if self.step is not None or grid <= UNIT:
            return None
        size = decimal_text(grid)
        condition = " (with a --delta that is a multiple of it)" if self.delta % grid else ""
        return (
            f"all times lie on a grid of {size}. If that is the scan interval, --step {size}{condition} "
            "checks only the windows on that grid, which changes the answer."
        )

    def too_many_cliques(self, times: list[Time]) -> TooManyCliquesError:
        where = ", ".join(map(time_text, times[:3])) + f" and {len(times) - 3} more" * (len(times) > 3)
        return TooManyCliquesError(
            f"more than {self.max_cliques:,} cliques share the instant {where}, so none of them is reported. "
            "A crowd is one gathering, which `gatherings` finds at any size. For its cliques, raise gamma or "
            "lower delta, keep fewer with min_size (--min-size) or min_duration (--min-duration), or raise "
            "max_cliques (--max-cliques).",
            tuple(times),
        )


# The keys of the saved format never change, whatever the fields are called.
_SAVED_AS = {
    "delta": "delta",
    "gamma": "gamma",
    "step": "step",
    "min_size": "min_size",
    "min_duration": "min_duration",
    "clip": "clip",
    "count_repeats": "count_repeats",
    "tight": "tight",
    "max_cliques": "max_cliques",
    "time_unit": "time_unit",
    "assumes_seconds": "assumes_seconds",
    "align": "align",
    "chain": "chain",
}


def _moment_to_align(time: Time, unit: str | None) -> int:
    try:
        moment, style = read_time(time)
    except ContactError:
        raise SettingsError(f"align is {shown(time)}, but must be a number or a datetime.") from None
    return moment * UNITS_PER_SECOND[unit or "s"] if style.kind == "datetime" else moment


def gamma_as_weight(value: Any) -> int:
    weight = _as_weight(value)
    if not weight or weight > LARGEST_COUNT * WEIGHT_UNIT:
        raise SettingsError(
            f"gamma is {shown(value)}, but must be a whole number of at least 1 and at most "
            f"{LARGEST_COUNT:,}. With weights it may be any number above 0."
        )
    return weight


def gamma_of(weight: int) -> int | float:
    return weight / WEIGHT_UNIT if weight % WEIGHT_UNIT else weight // WEIGHT_UNIT


def read_weight(value: Any) -> int:
    if (weight := _as_weight(value)) is None:
        raise ContactError(f"{shown(value)} is not a weight. Give a number of zero or more.")
    return min(weight, LARGEST_COUNT * WEIGHT_UNIT)  # which is enough for any gamma


def _as_weight(value: Any) -> int | None:
    """Rounded to nine decimals. None for what is negative or no number."""
    try:
        moment, style = read_time(round(value, 9) if isinstance(value, float) else value)
    except ContactError:
        return None
    grain = UNIT // WEIGHT_UNIT
    return None if moment < 0 or style.kind == "datetime" else (moment + grain // 2) // grain


def whole_number(name: str, value: Any, least: int, most: int = LARGEST_COUNT) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not least <= value <= most:
        limit = f" and at most {most:,}" if whole and value > most else ""
        raise SettingsError(
            f"{name} is {shown(value)}, but must be a whole number of at least {least}{limit}."
        )
    return int(value)


def differences(earlier: Mapping[str, Any], identity: Mapping[str, Any]) -> str | None:
    """Such as "--delta 5, not --delta 6". See `Settings.identity`."""
    changed = [name for name, value in identity.items() if (earlier.get(name) or None) != (value or None)]
    then, now = (
        ", ".join(_as_option(name, each.get(name)) for name in changed) for each in (earlier, identity)
    )
    return f"{then}, not {now}" if changed else None


def _as_option(name: str, value: object) -> str:
    if value is None or value is False:
        return f"no --{name}"
    return f"--{name}" if value is True else f"--{name} {value}"
