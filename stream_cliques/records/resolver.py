"""Settles, for one file or table, which columns are read, and says so or asks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import takewhile

import pyarrow as pa

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.records.arrays import as_text, from_texts
from stream_cliques.records.options import ReadOptions
from stream_cliques.records.reading import Reading
from stream_cliques.records.records import condition_key
from stream_cliques.records.rival_times import names_day
from stream_cliques.records.role_guessing import plausible_roles
from stream_cliques.records.roles import Key, Roles, find_name, listed_names
from stream_cliques.records.time_doubts import refuse_doubtful_times
from stream_cliques.records.time_parts import time_parts, with_endings
from stream_cliques.records.time_spellings import has_thousands, read_number
from stream_cliques.records.where import Condition


@dataclass(frozen=True)
class Sample:
    """The look of a file or table. `shown_rows` are its first rows, for messages."""

    source: str
    names: Sequence[str] | None
    rows: Sequence[Sequence[str]]
    width: int
    shown_rows: Sequence[str]
    usual_roles: Roles | None = None  # where the kind of source fixes them
    delimiter: str | None = None

    def cells(self, place: int) -> list[str]:
        """The filled cells of one column."""
        return [row[place] for row in self.rows if place < len(row) and row[place]]


@dataclass(frozen=True)
class Selection:
    """The positions of the columns to read. `tested` has one for each condition."""

    u: int
    v: int
    t: int
    rest_of_time: tuple[int, ...]
    tested: tuple[int, ...]
    options: ReadOptions

    @property
    def positions(self) -> list[int]:
        return sorted({self.u, self.v, self.t, *self.rest_of_time, *self.tested})

    def pick(self, columns: dict[int, pa.Array]) -> tuple[pa.Array, pa.Array, pa.Array, list[pa.Array]]:
        """The columns u, v and t, and those that the conditions test."""
        time = columns[self.t]
        if self.rest_of_time:
            import pyarrow.compute as pc

            # A spreadsheet's date cell comes with a midnight of its own.
            date = pc.replace_substring_regex(as_text(time), r"[T ]00:00:00(\.0*)?$", "")
            rest = (as_text(columns[place]) for place in self.rest_of_time)
            time = pc.binary_join_element_wise(date, *rest, from_texts([" "])[0])
        tested = [time if place == self.t else columns[place] for place in self.tested]
        return columns[self.u], columns[self.v], time, tested


def select_columns(sample: Sample, reading: Reading) -> Selection:
    options = reading.options
    roles = options.roles or sample.usual_roles or _inferred_roles(sample, reading)
    u, v, *time = (_position(key, sample, "--columns") for key in roles.keys)
    if len({u, v, *time}) < len(roles.keys):
        raise SettingsError(f"{sample.source}: --columns gives one column two roles.")
    if sample.delimiter == " ":  # the spaces inside a time are no delimiters
        whole = with_endings(tuple(time), None, sample.rows)
        if len(time) == 1 and (found := time_parts(time[0], None, sample.rows))[:2] == (time[0], time[0] + 1):
            whole = found
        time = list(takewhile(lambda place: place not in (u, v), whole))
    t, *rest = time
    reading.roles = roles = Roles.of(u, v, time, roles.aliases)
    if options.roles is None:
        reading.companions.add_guess(sample.source, sample.names, {*sample.cells(u)}, {*sample.cells(v)})
    if options.roles is None and (sample.names or sample.delimiter or sample.usual_roles is None):
        chosen = _spec(roles, sample.names)
        reading.note_once(f"columns {chosen}", f"{sample.source}: reading with --columns {chosen}")
    tested = tuple(_tested_position(condition.column, roles, sample) for condition in options.conditions)
    if options.decimal is None and options.time_format is None and sample.delimiter is not None:
        options = replace(options, decimal=_decimal_mark(sample, [t, *tested]))
    name = "".join((sample.names or ())[t : t + 1])
    whole_times = (
        [" ".join(row[i] for i in time) for row in sample.rows if len(row) > max(time) and row[t]]
        if rest
        else sample.cells(t)
    )
    refuse_doubtful_times(sample.source, name, whole_times, options)
    if options.time_format is None:
        reading.companions.add_times(sample.source, name, _numbers(sample, t, options))
        for condition, place in zip(options.conditions, tested, strict=True):
            _check_comparable(condition, place, sample, options)
    return Selection(u, v, t, tuple(rest), tested, options)


def _numbers(sample: Sample, place: int, options: ReadOptions) -> list[float]:
    """A column's first numbers, if it is mostly numbers."""
    read = [read_number(cell, options.decimal) for cell in sample.cells(place)[:20]]
    numbers = [float(number) for number in read if number is not None and -1e30 < number < 1e30]
    return numbers if 2 * len(numbers) > len(read) else []


def _check_comparable(condition: Condition, place: int, sample: Sample, options: ReadOptions) -> None:
    if isinstance(date := condition.value, datetime) and _numbers(sample, place, options):
        seconds = int(date.replace(tzinfo=date.tzinfo or UTC).timestamp())
        raise SettingsError(
            f"--where compares {shown(condition.column)} with a date, but in {sample.source} it holds "
            f"numbers. Give a number: in seconds since 1970, {condition.spelled} is {seconds}"
            f"{'' if date.tzinfo else ' (as UTC)'}."
        )


def _inferred_roles(sample: Sample, reading: Reading) -> Roles:
    readings = plausible_roles(sample.names, sample.rows, sample.width, reading.options)
    if len(readings) == 1:
        return readings[0]
    if reading.roles is not None and reading.roles in readings and sample.names is None:
        return reading.roles
    header = [f"header: {listed_names(sample.names)}"] if sample.names else []
    first_rows = "".join(f"\n    {row}" for row in (*header, *sample.shown_rows))
    if readings:
        specs = " or ".join(f"--columns {_spec(roles, sample.names)}" for roles in readings[:6])
        raise ContactError(
            f"{sample.source}: its columns can be read in more than one way. It begins:{first_rows}\n"
            f"  Say which is meant: {specs}{_about_days(readings, sample)}"
        )
    if sample.width < 3:
        raise ContactError(
            f"{sample.source}: a contact needs three columns, for two nodes and a time, but the rows have "
            f"{sample.width}. It begins:{first_rows}\n  Check the file, or give --delimiter or --skip-lines."
        )
    raise ContactError(
        f"{sample.source}: cannot find two columns of nodes and one of times (numbers, or dates such as "
        f"2024-03-14T09:30:00). It begins:{first_rows}\n"
        "  Give the roles, as in --columns u,v,_,t, and any unusual spelling with --time-format."
    )


def _about_days(readings: Sequence[Roles], sample: Sample) -> str:
    """No choice of columns is right for a time that starts again each day."""
    times = {int(roles.t) for roles in readings if roles.clock is None}
    days = [sample.names[t] for t in times if names_day(sample.names[t])] if sample.names else []
    if len(times) < 2 or not days:
        return ""
    return (
        f"\n  If the other column starts again with each {shown(days[0])}, neither is the whole time. "
        "Add them up in one column, or keep one day with --where."
    )


def _spec(roles: Roles, names: Sequence[str] | None) -> str:
    """Roles as the user would type them."""
    places = [int(key) for key in roles.keys]
    used = [names[place] for place in places] if names else [""]
    if names and all(
        re.fullmatch(r"[\w .()\[\]/#-]{1,60}", name) and names.count(name) == 1 for name in used
    ):
        spec = f"u={used[0]},v={used[1]},t={'+'.join(used[2:])}"
        return spec if re.fullmatch(r"[\w.,=+/-]+", spec) else f"'{spec}'"
    role_at = {**dict.fromkeys(places, "t"), places[0]: "u", places[1]: "v"}
    return ",".join(role_at.get(place, "_") for place in range(max(places) + 1))


def _tested_position(column: str, roles: Roles, sample: Sample) -> int:
    if sample.names and column in sample.names:
        return _position(column, sample, "--where")
    return _position(condition_key(column, roles), sample, "--where")


def _position(key: Key, sample: Sample, option: str) -> int:
    if isinstance(key, int):
        if key >= 0 and (key < sample.width or (option == "--columns" and sample.delimiter)):
            return key  # in text, each short row is reported with its line
        raise SettingsError(f"{option} needs column {key + 1}, but {sample.source} has {sample.width}.")
    if sample.names is None:
        remedy = "u,v,_,t" if option == "--columns" else "t,u,v,rssi, which also names the further columns"
        raise SettingsError(
            f"{option} names the column {shown(key)}, but {sample.source} has no header with that name. "
            f"Give roles by position, as in --columns {remedy}."
        )
    if (place := find_name(key, sample.names)) is None:
        raise SettingsError(
            f"{option} names the column {shown(key)}, but {sample.source} has only "
            f"{listed_names(sample.names)}."
        )
    return place


def _decimal_mark(sample: Sample, positions: Sequence[int]) -> str | None:
    """The decimal mark, where the numbers show it. `1.234` and `1,234` alone do not."""
    cells = [row[i] for row in sample.rows for i in positions if i < len(row) and not row[i].isdigit()]
    readings = {cell: [mark for mark in ".," if read_number(cell, mark) is not None] for cell in cells}
    certain = {marks[0] for marks in readings.values() if len(marks) == 1}
    if certain or sample.delimiter != ";":
        return certain.pop() if len(certain) == 1 else None
    for cell in cells:
        if has_thousands(cell, "."):
            raise ContactError(
                f"{sample.source}: in a file with semicolons, the point in {shown(cell)} may set off "
                "thousands or decimals. Name the decimal mark: --decimal . or --decimal ,"
            )
    return "," if any(has_thousands(cell, ",") for cell in cells) else None
