"""Decides which columns of a file, a table or a feed are read, and tells the user or asks them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction
from itertools import takewhile

from stream_cliques.errors import Aside, ContactError, SettingsError, shown
from stream_cliques.model.times import UNIT, UNITS_PER_SECOND, read_duration
from stream_cliques.read.binding import field_at, field_named, is_absent, with_outside
from stream_cliques.read.column_names import pair_columns, unit_in
from stream_cliques.read.envelopes import ABSENT, NOWHERE
from stream_cliques.read.plan import ReadPlan, flag_of
from stream_cliques.read.presets import preset_named
from stream_cliques.read.reading import LABEL_ROLES, Choice, Reading
from stream_cliques.read.roles import Roles
from stream_cliques.read.sample import DoubtfulLog, Sample, ending_call
from stream_cliques.read.selection import REST_OF_ROW, ChosenColumns, Field
from stream_cliques.read.times.spellings import has_thousands, read_number
from stream_cliques.read.times.units import DurationUnit, epoch_unit
from stream_cliques.read.where import Condition
from stream_cliques.sniff import misreadings
from stream_cliques.sniff.lists_and_ends import likely_ending, plain_ending
from stream_cliques.sniff.rival_times import names_day
from stream_cliques.sniff.time_doubts import pattern_of_one_day, refuse_doubtful_times
from stream_cliques.sniff.time_parts import time_parts, with_endings


def select_columns(sample: Sample, reading: Reading) -> ChosenColumns:
    reading.first_sample = reading.first_sample or sample
    options, sample = reading.options, with_outside(sample, reading)
    if (roles := options.roles or sample.usual_roles) is None:
        from stream_cliques.sniff.pair_roles import guessed_roles

        roles = guessed_roles(sample, reading)
    u, v, t = _main_fields(roles, sample, reading)
    # The same roles by position, as messages and the next file need them.
    placed = Roles.of(u.places[0], roles.v if v.path else v.places[0], t.places or u.places, roles.aliases)
    reading.roles = placed = replace(placed, more_u=u.places[1:], more_v=v.places[1:], shape=roles.shape)
    by_role = {"u": u, "v": v, "t": t, **dict(zip(options.shape.words, (u, v), strict=True))}
    is_listed = u.is_list or v.is_list

    def named_field(name: str, option: str, is_number: bool = True) -> Field:
        field = field_named(name, by_role, roles, sample, option, options.split_mark if is_listed else None)
        return field._replace(path="*.") if is_number and field.path == "*" else field  # a map's values

    tested = tuple(
        named_field(ABSENT if is_absent(each, sample, options) else each.column, "--where", each.is_ordering)
        for each in options.conditions
    )
    extra = {role: named_field(name, flag_of(role)) for role, name in reading.extra.items()}
    used = {place for field in (u, v, t, *extra.values()) for place in field.places}
    if options.roles is None and extra.get("sites") in (u, v) and sample.is_feed and sample.delimiter:
        raise ContactError("besides the site, there are not two columns of nodes. Check --columns.")
    for role, field in extra.items():
        if role not in LABEL_ROLES and field in (u, v, t):
            raise SettingsError(f"{sample.source}: {flag_of(role)} names a column of nodes or the time.")
    if not is_listed and any(field.path for field in (t, *tested, *extra.values())):
        raise SettingsError("a name with * needs a list of peers. Give one, as in --columns v=peers.*.id.")
    ending = None if options.lasts else roles.ending or plain_ending(sample, t.places, used, options)
    if ending and options.roles is None:
        extra[ending[0]] = named_field(ending[1], flag_of(ending[0]))
        reading.roles = replace(placed, ending=ending)
    if options.max_stay is not None and not (options.lasts or (ending and options.roles is None)):
        reading.note_once("max stay", "--max-stay has no effect, as no row lasts. Give --up-down or --end.")
    _say_choice(sample, reading, (u, v, t), ending)
    if t.places:
        numeric = [t, *tested, *(field for role, field in extra.items() if role not in LABEL_ROLES)]
        options = _with_spellings(sample, reading, t, numeric)
        _check_times(sample, reading, t, tested, options)
    unit = _duration_unit(sample, t, extra["duration"], options) if "duration" in extra else DurationUnit()
    return ChosenColumns(u, v, t, tested, extra, options, unit, tuple(sample.outside))


def _main_fields(roles: Roles, sample: Sample, reading: Reading) -> tuple[Field, Field, Field]:
    """The two nodes and the time."""
    time_keys = roles.time_keys if reading.clock is None else ()
    u, v, t = (field_at(keys, sample, "--columns") for keys in (roles.u_keys, roles.v_keys, time_keys))
    if not any(place >= 0 for field in (u, v, t) for place in field.places):
        raise SettingsError(f"{sample.source}: --columns must name at least one of its own columns.")
    if len({u, v, t}) < roles.shape.fields or len({*t.places}) < len(t.places):
        raise SettingsError(f"{sample.source}: --columns gives one column two roles.")
    if t.places and sample.delimiter == " ":  # the spaces inside a time are no delimiters
        first = t.places[0]
        whole = with_endings(t.places, None, sample.rows)
        if len(t.places) == 1 and (found := time_parts(first, None, sample.rows))[:2] == (first, first + 1):
            whole = found
        t = Field(tuple(takewhile(lambda place: place not in u.places + v.places, whole)))
    if roles.shape.has_two_nodes and not u.path:
        u = u._replace(is_list=False)  # the peers are `v`
    is_untimed_list = roles.shape.lists_members and roles.by_position and not t.places
    if roles.takes_rest or is_untimed_list:
        is_table = sample.delimiter is None and not sample.is_json
        u = v = Field(tuple(range(u.places[0], sample.width)) if is_table else u.places, REST_OF_ROW, True)
    elif roles.shape.lists_members:
        if not (u.is_list or reading.options.split or sample.is_json):
            raise SettingsError(
                f"{sample.source}: say what sets the members apart within their column, as in --split ';'. "
                "For one member in each column, give --columns t,members."
            )
        u = v = u._replace(is_list=True)
    elif reading.options.split and roles.shape.has_place:
        u = u._replace(is_list=True)
    elif reading.options.split:
        v = v._replace(is_list=True)
    return u, v, t


def _say_choice(
    sample: Sample, reading: Reading, fields: tuple[Field, Field, Field], ending: tuple[str, str] | None
) -> None:
    options, roles, (u, v, t) = reading.options, reading.roles, fields
    assert roles is not None
    columns = {
        role: "+".join(map(sample.name_or_number, field.places)) + f".{field.path}" * ("*" in field.path)
        for role, field in zip((*options.shape.words, "t"), fields, strict=True)
    }
    columns = {role: name for role, name in columns.items() if name != NOWHERE}
    columns |= {"until_next": columns["node"]} if options.until_next else {}
    columns |= reading.extra | dict([roles.ending] if roles.ending else [])
    is_peers = roles.shape.has_two_nodes and (u.is_list or v.is_list)
    reading.choices.append(Choice(sample.source, roles.shape, columns, sample.names, is_peers))
    if v.path.startswith("*") and sample.is_feed and not sample.cells(v.places[0]):
        reading.note_once(
            "no peers", f"so far, no message has {shown(sample.name(v.places[0]))}. Check --columns."
        )
    if first := re.fullmatch(r"(.+)\.0(\..+)?", sample.name(v.places[0]) * sample.is_json):
        reading.note_once(
            "first peer",
            f"only the first peer of each row is read. For all, give v={first[1]}.*{first[2] or ''}.",
        )
    if options.preset is not None and (remark := preset_named(options.preset).remark):
        reading.note_once("preset's remark", Aside(remark))
    if not t.places:
        return
    if options.roles is None and not sample.is_feed:
        us, vs = ({*sample.cells(field.places[0])} for field in (u, v))
        reading.merged_files.add_guess(sample.source, sample.names, us, us if is_peers else vs)
    if options.roles is None and (sample.names or sample.delimiter or sample.usual_roles is None):
        call = sample.call(roles)
        reading.note_once(f"columns {call}", Aside(f"{sample.source}: reading with {call}"))
    if not options.lasts and options.preset is None and not (ending and options.roles is None):
        used = {place for field in fields for place in field.places}
        if not roles.shape.has_points and (
            unused := ending or likely_ending(sample, t.places, used, options)
        ):
            reading.advise(
                "ending",
                f"{sample.source}: the column {shown(unused[1])} is not used, so each row counts for an "
                "instant. "
                f"If the rows last, give {ending_call(unused)}.",
                {} if roles.shape.has_place else dict([unused]),
            )
    is_guessed = options.roles is None and sample.names and not pair_columns(sample.names)
    if is_guessed and (preset := reading.fitting_preset()):
        reading.note_once("preset", f"{sample.source}: {preset.hint}")
    if roles.shape.has_two_nodes and not is_peers and not roles.more_u and not roles.more_v:
        for topic, remark in misreadings.remarks_on_pair(sample, roles, options):
            reading.note_once(topic, f"{sample.source}: {remark}")


def _with_spellings(sample: Sample, reading: Reading, t: Field, numeric: Sequence[Field]) -> ReadPlan:
    """The options, with the decimal mark and the pattern of times that this file shows."""
    options = reading.options
    if options.time_format is not None:
        return options
    if options.decimal is None and sample.delimiter is not None:
        places = [field.places[0] for field in numeric if not field.is_list]
        options = replace(options, decimal=_decimal_mark(sample, places))
    has_days = any(map(names_day, sample.names or ()))
    if reading.is_log and not has_days and (pattern := pattern_of_one_day(sample.joined(t.places))):
        reading.note_once("one day", f"{sample.source}: the times have no date, so they count as 1900-01-01.")
        options = replace(options, time_format=pattern)
    return options


def _check_times(
    sample: Sample, reading: Reading, t: Field, tested: Sequence[Field], options: ReadPlan
) -> None:
    name = sample.name(t.places[0])
    if not reading.is_resumed:
        refuse_doubtful_times(sample.source, name, list(filter(None, sample.joined(t.places))), options)
    if options.time_format is None:
        numbers = _numbers(sample, t.places[0], options)
        reading.merged_files.add_times(sample.source, name, numbers)
        for condition, field in zip(options.conditions, tested, strict=True):
            _check_comparable(condition, field.places[0], sample, options)
        unit = _unit_of_times(sample, t, options)
        for option, value in options.durations.items():
            if options.time_unit is None and unit not in (None, "s") and all(read_duration(option, value)):
                flag = flag_of(option)
                raise SettingsError(
                    f"the times of {sample.source} seem to count {unit}, but {flag} {value} would be taken "
                    f"in seconds. Give --time-unit, or {flag} as a plain number in the log's own unit."
                )


def _unit_of_times(sample: Sample, t: Field, options: ReadPlan) -> str | None:
    """What one of the log's times counts, where that can be told. Dates count seconds."""
    numbers = _numbers(sample, t.places[0], options) if t.places and options.time_format is None else []
    return (options.time_unit or epoch_unit(numbers) or unit_in(sample.name(t.places[0]))) if numbers else "s"


def _duration_unit(sample: Sample, t: Field, duration: Field, options: ReadPlan) -> DurationUnit:
    """Numbers count in the unit of the times, unless the names of both columns tell otherwise."""
    of_times = _unit_of_times(sample, t, options)
    own = unit_in(duration.path or sample.name(duration.places[0]))
    known = of_times if of_times in UNITS_PER_SECOND else None
    if own is None or of_times in (None, own):
        return DurationUnit(known)
    ratio = Fraction(read_duration(own, f"1{own}")[0], read_duration(own, f"1{of_times}")[0])
    if UNIT % ratio.denominator:
        raise DoubtfulLog(
            f"{sample.source}: the times count {of_times} and the durations {own}. Convert them to one unit."
        )
    decimals = len(str(ratio.denominator)) - 1
    return DurationUnit(known, int(ratio * 10**decimals), decimals)


def _numbers(sample: Sample, place: int, options: ReadPlan) -> list[float]:
    """A column's first numbers, if it is mostly numbers."""
    read = [read_number(cell, options.decimal) for cell in sample.cells(place)[:20]]
    numbers = [float(number) for number in read if number is not None and -1e30 < number < 1e30]
    return numbers if 2 * len(numbers) > len(read) else []


def _check_comparable(condition: Condition, place: int, sample: Sample, options: ReadPlan) -> None:
    if (
        isinstance(date := condition.value, datetime)
        and condition.since_origin is None
        and _numbers(sample, place, options)
    ):
        seconds = int(date.replace(tzinfo=date.tzinfo or UTC).timestamp())
        raise SettingsError(
            f"--where compares {shown(condition.column)} with a date, but in {sample.source} it holds "
            f"numbers. Give a number: in seconds since 1970, {condition.spelled} is {seconds}"
            f"{'' if date.tzinfo else ' (as UTC)'}. Or give --origin, the date of time 0."
        )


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
