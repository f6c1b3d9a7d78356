"""Settles, for one file or table, which columns are read, and says so or asks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import pyarrow as pa

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.logs.arrays import as_text, from_texts
from stream_cliques.logs.columns import Key, Roles, find_name, listed_names
from stream_cliques.logs.guessing import clock_beside, plausible_roles
from stream_cliques.logs.options import ReadOptions
from stream_cliques.logs.reading import Reading
from stream_cliques.logs.records import condition_key
from stream_cliques.logs.spellings import has_thousands, read_number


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


@dataclass(frozen=True)
class Selection:
    """The positions of the columns to read. `tested` has one for each condition."""

    u: int
    v: int
    t: int
    clock: int | None
    tested: tuple[int, ...]
    options: ReadOptions

    @property
    def positions(self) -> list[int]:
        return sorted({self.u, self.v, self.t, self.t if self.clock is None else self.clock, *self.tested})

    def pick(self, columns: dict[int, pa.Array]) -> tuple[pa.Array, pa.Array, pa.Array, list[pa.Array]]:
        """The columns u, v and t, and those that the conditions test."""
        time = columns[self.t]
        if self.clock is not None:
            import pyarrow.compute as pc

            # A spreadsheet's date cell comes with a midnight of its own.
            date = pc.replace_substring_regex(as_text(time), r"[T ]00:00:00(\.0*)?$", "")
            time = pc.binary_join_element_wise(date, as_text(columns[self.clock]), from_texts([" "])[0])
        tested = [time if place == self.t else columns[place] for place in self.tested]
        return columns[self.u], columns[self.v], time, tested


def select_columns(sample: Sample, reading: Reading) -> Selection:
    options = reading.options
    roles = options.roles or sample.usual_roles or _inferred_roles(sample, reading)
    u, v, t, *rest = (_position(key, sample, "--columns") for key in roles.keys)
    clock = rest[0] if rest else None
    if len({u, v, t, clock}) < 4:
        raise SettingsError(f"{sample.source}: --columns gives one column two roles.")
    if clock is None and sample.delimiter == " " and sample.rows:
        _, beside = clock_beside(t, None, sample.rows[0])  # the space inside a date is no delimiter
        clock = beside if beside == t + 1 and beside not in (u, v) else None
    reading.roles = roles = Roles(u, v, t, clock, roles.aliases)
    if options.roles is None and (sample.names or sample.delimiter or sample.usual_roles is None):
        chosen = _spec(roles, sample.names)
        reading.note_once(f"columns {chosen}", f"{sample.source}: reading with --columns {chosen}")
    tested = tuple(_tested_position(condition.column, roles, sample) for condition in options.conditions)
    if options.decimal is None and options.time_format is None and sample.delimiter is not None:
        options = replace(options, decimal=_decimal_mark(sample, [t, *tested]))
    if options.time_format is None and options.time_unit is None:
        _refuse_day_numbers(sample, t, options)
    return Selection(u, v, t, clock, tested, options)


def _refuse_day_numbers(sample: Sample, time: int, options: ReadOptions) -> None:
    """A spreadsheet's date that lost its format is a count of days, and 5m would be taken for 300 of them."""
    days = []
    for row in sample.rows[:200]:
        number = read_number(row[time], options.decimal) if time < len(row) else None
        if number is None or not 36_526 <= number < 55_000:  # the years 2000 to 2050
            return
        days.append(Decimal(number))
    seconds = [day * 86_400 for day in days if day * 10_000 % 1]
    are_whole_seconds = len(set(seconds)) >= 3 and all(abs(float(s) - round(s)) < 0.01 for s in seconds)
    is_named_date = sample.names is not None and "date" in "".join(sample.names[time : time + 1]).lower()
    if days and (are_whole_seconds or is_named_date):
        raise ContactError(
            f"{sample.source}: times such as {days[-1]} look like a spreadsheet's day numbers. Give "
            "--time-format excel to read them as dates, or --time-unit s if they are seconds."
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
        specs = " or ".join(f"--columns {_spec(roles, sample.names)}" for roles in readings[:4])
        raise ContactError(
            f"{sample.source}: its columns can be read in more than one way. It begins:{first_rows}\n"
            f"  Say which is meant: {specs}"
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


def _spec(roles: Roles, names: Sequence[str] | None) -> str:
    """Roles as the user would type them."""
    places = [int(key) for key in roles.keys]
    used = [names[place] for place in places] if names else [""]
    if names and all(
        re.fullmatch(r"[\w .()\[\]/#-]{1,60}", name) and names.count(name) == 1 for name in used
    ):
        spec = f"u={used[0]},v={used[1]},t={'+'.join(used[2:])}"
        return spec if re.fullmatch(r"[\w.,=+/-]+", spec) else f"'{spec}'"
    role_at = dict(zip(places, "uvtt", strict=False))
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
