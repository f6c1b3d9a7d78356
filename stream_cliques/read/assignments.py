"""`--assignments`: who wore which tag when. Gateways get the names of their rooms in the same way."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

from stream_cliques.errors import ContactError, SettingsError, shown, warn
from stream_cliques.model.times import TimeStyle, read_time, time_text
from stream_cliques.read.labels.rule import read_label
from stream_cliques.read.small_tables import MOST_TITLE_LINES, TableRow, name_of, read_small_table
from stream_cliques.read.times.spellings import TimeOptions, day_order, read_time_value

_COLUMNS = "tag", "node", "from", "until"
_EXAMPLE = f"Write one period a row, under the header {','.join(_COLUMNS)}."
_NEVER = float("inf")


class Assignment(NamedTuple):
    """From `since`, and before `until`. A tag that nobody wears, such as a spare, has no `node`."""

    line: int
    tag: str
    node: str | None
    since: Any  # a time as the file has it, or None
    until: Any

    @property
    def moments(self) -> tuple[float, float]:
        """By which the periods of one file compare."""
        return (
            -_NEVER if self.since is None else read_time(self.since)[0],
            _NEVER if self.until is None else read_time(self.until)[0],
        )

    def __str__(self) -> str:
        since = "" if self.since is None else f" from {time_text(self.since)}"
        return shown(self.tag) + since + ("" if self.until is None else f" until {time_text(self.until)}")


@dataclass(frozen=True)
class Assignments:
    """The periods are in order of tag and time. `spellings` gives each node for its folded label."""

    path: str | None
    periods: tuple[Assignment, ...] = field(repr=False)
    spellings: dict[str, str] = field(repr=False, compare=False)

    def __str__(self) -> str:
        """As the option is written."""
        return self.path or ""

    @classmethod
    def read(cls, table: Any, times: TimeOptions, fold: Callable[[str], str]) -> Self:
        """From a file or a data frame. Tags are folded, and nodes stay as they are first written."""
        source = f"the assignments {name_of(table)}"
        try:
            rows = read_small_table(table, _EXAMPLE, lambda text: warn(f"{source} {text}"))
            periods, spellings = [], dict[str, str]()
            for period in _periods(rows, times):
                node = period.node and spellings.setdefault(fold(period.node), period.node)
                periods.append(period._replace(tag=fold(period.tag), node=node))
            periods = [each._replace(tag=spellings.get(each.tag, each.tag)) for each in periods]
            periods.sort(key=lambda each: (each.tag, each.moments))
            _check_overlaps(periods)
        except SettingsError as error:
            raise SettingsError(f"{source}: {error}") from None
        return cls(
            os.fspath(table) if isinstance(table, str | os.PathLike) else None, tuple(periods), spellings
        )

    @cached_property
    def worn(self) -> list[Assignment]:
        return _worn(list(self.periods))


def _worn(periods: list[Assignment]) -> list[Assignment]:
    return [each for each in periods if each.node is not None and each.moments[0] < each.moments[1]]


def _periods(rows: list[TableRow], options: TimeOptions) -> list[Assignment]:
    header = next((row for row in rows[:MOST_TITLE_LINES] if {"tag", "node"} <= {*row.headings}), None)
    if header is None:
        raise SettingsError(f"it has no header with the columns tag and node. {_EXAMPLE}")
    places = [_place_of(name, header.headings) for name in _COLUMNS]
    body = [row for row in rows if row.number > header.number and row.cells != header.cells]
    if not body:
        raise SettingsError(f"it lists no tag. {_EXAMPLE}")
    orders = {day_order(row.cell(place)) for row in body for place in places[2:]} & {True, False}
    day_first = options.day_first if options.day_first is not None or not orders else True in orders
    options = TimeOptions(timezone=options.timezone, day_first=day_first, decimal=options.decimal)
    periods, first_of_family = [], dict[str, int]()
    for row in body:
        try:
            if any(row.cells[len(header.cells) :]):
                raise ContactError("it has more cells than the header. Put a name with a comma in quotes.")
            periods.append(period := _period(row.number, list(map(row.cell, places)), options))
        except ContactError as error:
            raise SettingsError(f"line {row.number}: {error}") from None
        for style in _styles_of(period):
            first_of_family.setdefault(style.family, row.number)
    if len(first_of_family) > 1:
        kinds = ", and ".join(f"line {line} has {family}" for family, line in first_of_family.items())
        raise SettingsError(f"{kinds}. Write all times in one form, or for dates give --timezone.")
    return periods


def _place_of(name: str, headings: list[str]) -> int | None:
    """A column of times may be left out, unless another column could be it under a name of its own."""
    if headings.count(name) > 1:
        raise SettingsError(f"it has two columns named {name}. Rename one.")
    if name in headings:
        return headings.index(name)
    if others := [each for each in headings if each and each not in _COLUMNS]:
        raise SettingsError(
            f"it has no column {name}, but one named {shown(others[0])}. Rename that, or add an empty column."
        )
    return None


def _period(line: int, cells: list[str], options: TimeOptions) -> Assignment:
    tag, node, *times = cells
    if not tag:
        raise ContactError("the tag is missing. Give it, or delete the line.")
    since, until = (read_time_value(each, options) if each else None for each in times)
    period = Assignment(line, read_label(tag), read_label(node) if node else None, since, until)
    if len({style.family for style in _styles_of(period)}) == 1 and period.moments[0] > period.moments[1]:
        raise ContactError(f"the period of {period} ends before it begins. Correct one of its times.")
    return period


def _styles_of(period: Assignment) -> list[TimeStyle]:
    return [read_time(time)[1] for time in (period.since, period.until) if time is not None]


def _check_overlaps(periods: list[Assignment]) -> None:
    for one, other in pairwise(_worn(periods)):
        if one.tag == other.tag and other.moments[0] < one.moments[1]:
            first, second = sorted([one.line, other.line])
            raise SettingsError(
                f"lines {first} and {second} overlap: {shown(one.node)} has {one}, and {shown(other.node)} "
                f"has {other}. End one period where the other begins."
            )
