"""Decides which columns of a file, a table or a feed are read, and tells the user or asks them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import takewhile

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.records.options import ReadOptions
from stream_cliques.records.reading import EXTRA_ROLES, Reading
from stream_cliques.records.rival_times import names_day
from stream_cliques.records.role_guessing import plausible_roles
from stream_cliques.records.roles import Key, Roles, find_name, listed_names, pair_columns, time_columns
from stream_cliques.records.selection import Selection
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
    is_feed: bool = False  # these rows are all that has come, and the watch cannot wait for more

    def cells(self, place: int) -> list[str]:
        """The filled cells of one column."""
        return [row[place] for row in self.rows if place < len(row) and row[place]]


def select_columns(sample: Sample, reading: Reading) -> Selection:
    options = reading.options
    roles = options.roles or sample.usual_roles or _inferred_roles(_without_extras(sample, reading), reading)
    keys = roles.keys if reading.clock is None else roles.keys[:2]
    u, v, *time = (_position(key, sample, "--columns") for key in keys)
    if len({u, v, *time}) < len(keys):
        raise SettingsError(f"{sample.source}: --columns gives one column two roles.")
    if time and sample.delimiter == " ":  # the spaces inside a time are no delimiters
        whole = with_endings(tuple(time), None, sample.rows)
        if len(time) == 1 and (found := time_parts(time[0], None, sample.rows))[:2] == (time[0], time[0] + 1):
            whole = found
        time = list(takewhile(lambda place: place not in (u, v), whole))
    t, *rest = time or [u]  # a selection with a clock ignores the column at `t`
    reading.roles = roles = Roles.of(u, v, [t, *rest], roles.aliases)
    tested = tuple(_named_position(each.column, roles, sample, "--where") for each in options.conditions)
    extra = {
        role: _named_position(name, roles, sample, EXTRA_ROLES[role].option)
        for role, name in reading.extra.items()
    }
    if options.roles is None and {u, v} & {*extra.values()} and sample.is_feed and sample.delimiter:
        raise ContactError("besides the site, there are not two columns of nodes. Check --columns.")
    _record_columns(sample, reading, {"u": [u], "v": [v], "t": time}, {*tested, *extra.values()})
    if not time:
        return Selection(u, v, t, (), tested, extra, options, reading)
    if options.roles is None and not sample.is_feed:
        reading.companions.add_guess(sample.source, sample.names, {*sample.cells(u)}, {*sample.cells(v)})
    if options.roles is None and (sample.names or sample.delimiter or sample.usual_roles is None):
        chosen = _spec(roles, sample.names)
        reading.note_once(f"columns {chosen}", f"{sample.source}: reading with --columns {chosen}")
    if options.decimal is None and options.time_format is None and sample.delimiter is not None:
        options = replace(options, decimal=_decimal_mark(sample, [t, *tested]))
    name = "".join((sample.names or ())[t : t + 1])
    whole_times = (
        [" ".join(row[i] for i in time) for row in sample.rows if len(row) > max(time) and row[t]]
        if rest
        else sample.cells(t)
    )
    if not reading.is_resumed:
        refuse_doubtful_times(sample.source, name, whole_times, options)
    if options.time_format is None:
        reading.companions.add_times(sample.source, name, _numbers(sample, t, options))
        for condition, place in zip(options.conditions, tested, strict=True):
            _check_comparable(condition, place, sample, options)
    return Selection(u, v, t, tuple(rest), tested, extra, options, reading)


def _record_columns(sample: Sample, reading: Reading, places: dict[str, list[int]], others: set[int]) -> None:
    def name(place: int) -> str:
        return "".join((sample.names or ())[place : place + 1]) or str(place + 1)

    reading.columns = {role: "+".join(map(name, each)) for role, each in places.items()}
    used = others.union(*places.values())
    reading.unused_columns = [name(place) for place in range(sample.width) if place not in used]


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


def _without_extras(sample: Sample, reading: Reading) -> Sample:
    """The sample with a column such as the site's left blank, so that it is not taken for a node."""
    if not sample.names or not reading.extra:
        return sample
    places = {find_name(name, sample.names) for name in reading.extra.values()}
    names, *rows = (
        ["" if place in places else cell for place, cell in enumerate(row)]
        for row in (sample.names, *sample.rows)
    )
    return replace(sample, names=names, rows=rows)


def _untimed_roles(names: Sequence[str] | None) -> Roles:
    if names is None:
        return Roles(0, 1, 2)
    others = [place for place, name in enumerate(names) if name and place not in time_columns(names)]
    pairs = pair_columns(names)
    if not pairs and len(others) != 2:
        raise ContactError(f"cannot tell the nodes from {listed_names(names)}. Give --columns u=a,v=b.")
    u, v = pairs[0] if pairs else others
    return Roles(u, v, len(names))


def _inferred_roles(sample: Sample, reading: Reading) -> Roles:
    if reading.clock is not None:
        return _untimed_roles(sample.names)
    readings = plausible_roles(sample.names, sample.rows, sample.width, reading.options)
    if len(readings) == 1:
        return readings[0]
    if sample.is_feed and sample.names is None and Roles(0, 1, 2) in readings:
        return Roles(0, 1, 2)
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


def _named_position(name: str, roles: Roles, sample: Sample, option: str) -> int:
    """The column that an option means by a name: one in the header, a role, a position from 1 or an alias."""
    key: Key = name
    if name not in (sample.names or ()):
        if name in ("u", "v", "t"):
            key = roles.keys["uvt".index(name)]
        else:
            key = int(name) - 1 if name.isdecimal() and int(name) else dict(roles.aliases).get(name, name)
    return _position(key, sample, option)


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
