"""Rows of any format become contacts here: conditions first, then labels and times.

Every row that is read ends as exactly one of: filtered, skipped, or a contact in a batch.
`_check` works on whole columns. `_check_each` applies the same rules to one row at a time.
A row with a list has become one row for each item by now. Last, the members of a group are paired.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from stream_cliques.errors import Aside, ContactError, SettingsError, shown
from stream_cliques.model.arrays import taken, values_of
from stream_cliques.model.batch import DOWN, OPEN, Batch, Contact, Ints, as_points, is_time, moments_by
from stream_cliques.model.last_seen import Heartbeat
from stream_cliques.model.times import FLOAT, INT, MAX_DECIMALS, UNIT, TimeStyle, decimals_of
from stream_cliques.read.arrays import (
    LARGEST_TICK,
    Faults,
    Mask,
    as_text,
    distinct,
    from_texts,
    is_text,
    read_distinct,
)
from stream_cliques.read.coordinates import NO_FIX, is_null_island, read_coordinate, read_coordinates
from stream_cliques.read.day_order import with_day_order
from stream_cliques.read.labels.columns import read_labels
from stream_cliques.read.labels.rule import read_device, read_label, read_place, read_site
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.reading import Column, Reading, Rows
from stream_cliques.read.shapes.options import COORDINATES, ENDINGS, SIGNALS
from stream_cliques.read.signals import NO_RSSI, read_signal, read_signals
from stream_cliques.read.times.columns import MixedZonesError, read_times, too_fine
from stream_cliques.read.times.ends import read_end, with_ends
from stream_cliques.read.times.spellings import read_moment, too_large
from stream_cliques.read.times.units import DurationUnit
from stream_cliques.read.times.unset import check_is_set, find_unset
from stream_cliques.read.weights import read_weight, read_weights
from stream_cliques.read.where import COMPARISONS, Condition

_NAMED_BY = {"sites": read_site, "places": read_place, "devices": read_device}
_UNUSABLE = "unusable"


class Checked(NamedTuple):
    """Contacts in the order of their source, which need not be that of time, and the rows they came from."""

    batch: Batch
    rows: Rows
    kept: Ints | None  # None if every row was

    def place(self, contact: int) -> str:
        return self.rows.place(contact if self.kept is None else int(self.kept[contact]))


def checked_batches(
    stream: Iterator[Rows], reading: Reading, start_again: Callable[[], Iterator[Rows]] | None
) -> Iterator[Checked]:
    for rows in with_day_order(stream, reading, start_again):
        yield from checked(rows, reading)


class _NeedsCare(Exception):
    """A fast reader's rows hold a bad one, and only `reread` knows its line."""


class _Verdict(NamedTuple):
    """What came of some rows. `faults` are by place in `rows`, which may have been read again with care."""

    rows: Rows
    passed: list[Checked]
    faults: Faults


def checked(rows: Rows, reading: Reading) -> Iterator[Checked]:
    for each in good_rows(rows, reading):
        yield from expanded(each, reading)


def good_rows(rows: Rows, reading: Reading) -> list[Checked]:
    """The rows that pass every check. The others are counted, and the bad ones are rejected."""
    _mention_missing_readings(rows, reading)
    verdict = _judged(rows, reading)
    _reject(verdict.rows, verdict.faults, reading)
    if reading.heard is not None:
        if (
            reading.options.ignored
            or reading.assigner
            or sum(len(each.batch) for each in verdict.passed) < len(rows)
        ):
            unusable = verdict.faults.keys() - _heartbeats(verdict.rows, verdict.faults, reading)
            reading.heard += _senders(verdict.rows, reading, unusable)
        reading.heard += [] if rows.empty is None else _senders(rows.empty, reading, set())
    good = []
    for each in verdict.passed:
        if reading.options.until_next:
            each = each._replace(batch=replace(each.batch, ends=np.full(len(each.batch), OPEN)))
        if reading.options.ignored and not len((each := _without_ignored(each, reading)).batch):
            continue
        if reading.assigner and not len((each := _assigned(each, reading)).batch):
            continue
        reading.remarks.look_at(each.batch, reading.options.shape.has_place)
        if each.batch.points is not None:
            reading.remarks.look_at_points(each.batch.points, float(reading.options.radius or 0))
        good.append(each)
    return good


def expanded(good: Checked, reading: Reading) -> Iterator[Checked]:
    """Good rows with the members of each group paired, a piece at a time, as a few groups make millions."""
    batch, rows, kept = good
    names_devices = reading.is_watched and batch.devices is None
    if names_devices and rows.is_scan:
        batch = replace(batch, devices=batch.u)
    for contacts, origins in reading.options.shape.expanded(batch, names_devices):
        origins = kept if origins is None else origins if kept is None else kept[origins]
        yield Checked(contacts, rows, origins)


def _judged(rows: Rows, reading: Reading) -> _Verdict:
    """No row may stop a watch, and its sites may each write times their own way.

    A batch has one style of time and one scale, so there rows that differ in these make several batches.
    """
    if not len(rows):
        return _Verdict(rows, [], {})
    if not isinstance(rows.t, list):
        try:
            return _check(rows, reading)
        except _NeedsCare:
            assert rows.reread is not None
            return _judged(rows.reread(), reading)
        except (ContactError, SettingsError):
            if not reading.is_watched:
                raise
    rows = rows.reread() if rows.reread else rows  # raised for a whole column, so find the rows to blame
    return _check_each(rows, reading)


def _devices(rows: Rows, reading: Reading) -> Column | None:
    usual = rows.extra.get("places") if reading.options.shape.has_place else rows.u if rows.is_scan else None
    return rows.extra.get("devices", usual)


def _heartbeats(rows: Rows, faults: Faults, reading: Reading) -> set[int]:
    """The faulty rows that name no node, and so only say that their sender lives."""
    if not faults:
        return set()
    us, vs, column = _listed(rows.u), _listed(rows.v), _devices(rows, reading)
    devices = [None] * len(rows) if column is None else _listed(column)
    return {row for row in faults if vs[row] in (None, "") and us[row] in (None, "", devices[row])}


def _reject(rows: Rows, faults: Faults, reading: Reading) -> None:
    """A failed fix is no bad row. Where heartbeats are expected, nor is one that names its device."""
    if NO_FIX in faults.values():
        reading.note_once(
            "no fix", Aside("fixes with no coordinates, or at 0, 0 in degrees, have failed and are left out.")
        )
        others = {row: why for row, why in faults.items() if why != NO_FIX}
        reading.counts.filtered += len(faults) - len(others)
        faults = others
    if faults and reading.expects_heartbeats and (column := _devices(rows, reading)) is not None:
        devices = _listed(column)
        beats = {row for row in _heartbeats(rows, faults, reading) if devices[row]}
        reading.counts.filtered += len(beats)
        faults = {row: why for row, why in faults.items() if row not in beats}
    if faults:
        reading.reject(rows, faults)


def _senders(rows: Rows, reading: Reading, unusable: set[int]) -> list[Heartbeat]:
    """Who sent the rows, and when. It reads no other column, so a row that fails in another still counts."""
    sites, devices = rows.extra.get("sites"), _devices(rows, reading)
    if not len(rows):
        return []
    # In place of its nodes each row gets a mark, by which the unusable ones are kept apart.
    marks: Column = [_UNUSABLE if row in unusable else "-" for row in range(len(rows))]
    marks = marks if isinstance(rows.t, list) else from_texts(marks)
    extra = {role: column for role, column in (("sites", sites), ("devices", devices)) if column is not None}
    options = rows.options.lenient
    bare = Rows(rows.source, rows.unit, marks, marks, rows.t, (), extra, options, range(len(rows)))
    quiet = Reading(options)
    quiet.day_first, quiet.is_watched = reading.day_first, True
    _, timed, timeless = _judged(bare, quiet)
    heard = [
        Heartbeat(site, device, moments, is_unusable=mark == _UNUSABLE)
        for batch, _, _ in timed
        for (site, device, mark), moments in moments_by(batch, batch.sites, batch.devices, batch.u)
    ]
    cells = {role: _listed(column) for role, column in extra.items() if timeless}
    for row in sorted(timeless):
        site = device = None
        with suppress(ContactError):
            site = read_site(cells["sites"][row]) if sites is not None else None
            device = read_device(cells["devices"][row]) if devices is not None else None
        if site is not None or sites is None:
            heard.append(Heartbeat(site, device, [], is_unusable=row in unusable))
    return heard


def _without_ignored(each: Checked, reading: Reading) -> Checked:
    batch, ignored = each.batch, reading.options.ignored
    assert ignored is not None

    def matching(names: list[Any]) -> Mask:
        return np.array([ignored.match(str(name)) is not None for name in names])

    labels, us, vs = batch.coded
    drop = (is_ignored := matching(labels))[us] | is_ignored[vs]
    if reading.options.shape.has_place:
        places, codes = batch.coded_places
        if batch.ends is not None and reading.options.until_next:  # such a row still ends the stay before it
            batch = replace(batch, ends=np.where(matching(places)[codes], DOWN, batch.ends))
        else:
            drop |= matching(places)[codes]
    return _without(each._replace(batch=batch), drop, reading)


def _assigned(each: Checked, reading: Reading) -> Checked:
    """With nodes for tags. The device stays the gateway or the badge that has sent the row."""
    batch, options = each.batch, reading.options
    assert reading.assigner is not None
    if reading.is_watched and batch.devices is None and (options.shape.has_place or each.rows.is_scan):
        batch = replace(batch, devices=batch.places if options.shape.has_place else batch.u)
    try:
        batch, drop = reading.assigner.assigned(batch)
    except SettingsError as error:
        if not reading.is_watched:
            raise
        reading.note_once("times of assignments", f"{error} Such rows are left out.")
        drop = np.ones(len(batch), np.bool_)
    if (options.until_next or options.up_down) and options.max_stay is None:
        reading.note_once(
            "handovers",
            "if a tag changes hands in the middle of a stay or a contact, its earlier wearer never leaves. "
            "Give --max-stay to bound that.",
        )
    each = _without(each._replace(batch=batch), drop, reading)
    return (
        _without_ignored(each, reading) if options.ignored and len(each.batch) else each
    )  # a node, this time


def _without(each: Checked, drop: Mask, reading: Reading) -> Checked:
    reading.counts.filtered += int(drop.sum())
    rows = np.flatnonzero(~drop)
    return Checked(each.batch[rows], each.rows, rows if each.kept is None else each.kept[rows])


def _mention_missing_readings(rows: Rows, reading: Reading) -> None:
    """A lower bound on a signal lets through the 127 that stands for no reading."""
    for condition, column in zip(reading.options.conditions, rows.tested, strict=True):
        is_bound = (
            condition.sign in (">", ">=")
            and isinstance(condition.value, int | Decimal)
            and -128 < condition.value < 0
        )
        if is_bound and "no rssi" not in reading.advice and not reading.options.strongest:
            values = column if isinstance(column, list) else distinct(column)[0]
            if NO_RSSI in values or str(NO_RSSI) in values:
                name = condition.column
                text = (
                    f"--where keeps rows whose {shown(name)} is {NO_RSSI}, which in Bluetooth means no "
                    "reading. "
                    f"Add --where '{name}<{NO_RSSI}', or for sightings give --strongest {name}."
                )
                reading.advise("no rssi", text, {"where": [f"{name}<{NO_RSSI}"]})


def _options(rows: Rows, reading: Reading) -> ReadPlan:
    is_current = rows.options.day_first == reading.day_first
    return rows.options if is_current else replace(rows.options, day_first=reading.day_first)


def _check_each(rows: Rows, reading: Reading) -> _Verdict:
    options, faults = _options(rows, reading), dict(rows.faults)
    tests = [
        (
            condition.for_labels(False, options.fold) if rows.holds_labels(column) else condition,
            _listed(column),
        )
        for condition, column in zip(options.conditions, rows.tested, strict=True)
    ]
    extra = {role: _listed(column) for role, column in rows.extra.items()}
    contacts: list[Contact] = []
    for row, (u, v, t) in enumerate(zip(*map(_listed, (rows.u, rows.v, rows.t)), strict=True)):
        try:
            if row not in faults and (not tests or _row_passes(tests, row, options)):
                contact = Contact(read_label(u), read_label(v), *_one_time(t, options))
                for role, values in extra.items():
                    contact = _with_value(contact, role, values[row], options, rows.duration_unit)
                if contact.point is not None and is_null_island(contact.point):
                    raise ContactError(NO_FIX)
                if options.bad_rows == "skip":
                    check_is_set(contact)
                contacts.append(contact)
        except (ContactError, SettingsError) as error:
            faults[row] = str(error)
    reading.counts.read += len(rows)
    reading.counts.filtered += len(rows) - len(contacts) - len(faults)
    batches, unit = list(Batch.from_rows(contacts)), reading.merged_files.named_unit
    batches = [replace(b, named_unit=unit) if unit and b.style.kind != "datetime" else b for b in batches]
    return _Verdict(rows, [Checked(batch, rows, None) for batch in batches], faults)


def _with_value(contact: Contact, role: str, value: object, options: ReadPlan, unit: DurationUnit) -> Contact:
    if role in _NAMED_BY:
        return contact._replace(**{role.removesuffix("s"): _NAMED_BY[role](value)})  # type: ignore[arg-type]
    if role == "weight":
        return contact._replace(weight=read_weight(value, options.decimal))
    if role in COORDINATES:
        return contact._replace(
            point=(contact.point or {}) | {role: read_coordinate(role, value, options.decimal)}
        )
    if role in SIGNALS:
        return contact._replace(signal=read_signal(role, value, options.decimal))
    end = read_end(role, value, contact.moment, contact.style, options, unit)
    is_fraction = contact.style == INT and is_time(end) and end % UNIT
    return contact._replace(end=end, style=FLOAT if is_fraction else contact.style)


def _listed(column: Column) -> list[Any]:
    if isinstance(column, list):
        return column
    is_spelled = pa.types.is_temporal(column.type) or pa.types.is_decimal(column.type)
    values: list[Any] = (as_text(column) if is_spelled else column).to_pylist()
    return values


def _row_passes(tests: list[tuple[Condition, list[Any]]], row: int, options: ReadPlan) -> bool:
    doubt = None
    for condition, values in tests:
        try:
            if not condition.holds(values[row], options):
                return False
        except ContactError as error:
            doubt = doubt or error
    if doubt is not None:
        raise doubt
    return True


def _one_time(value: object, options: ReadPlan) -> tuple[int, TimeStyle]:
    moment, style = read_moment(value, options)
    if abs(moment) // UNIT > LARGEST_TICK:
        raise too_large(value)
    if not moment % UNIT:
        return moment, INT if style.kind == "float" else style
    if abs(moment) // 10 ** (MAX_DECIMALS - (decimals := decimals_of(moment))) > LARGEST_TICK:
        raise too_fine(shown(value), decimals)
    return moment, style


def _check(rows: Rows, reading: Reading) -> _Verdict:
    options = _options(rows, reading)
    faults = dict(rows.faults)
    kept = _passing(rows, options, faults)
    filtered = 0 if kept is None else len(rows) - len(kept) - len(faults)
    batch, later_faults = _contacts(rows, kept, options, reading)
    if later_faults:
        faults |= {row if kept is None else int(kept[row]): why for row, why in later_faults.items()}
    if rows.reread is not None and any(why != NO_FIX for why in faults.values()):
        raise _NeedsCare
    reading.counts.read += len(rows)
    reading.counts.filtered += filtered
    if batch is None or len(later_faults) == len(batch):
        return _Verdict(rows, [], faults)
    if later_faults:
        good = np.delete(np.arange(len(batch)), list(later_faults))
        batch = batch[good]
        kept = good if kept is None else kept[good]
    if options.time_format != reading.options.time_format and not reading.is_watched:
        _check_is_one_day(Checked(batch, rows, kept), reading)
    return _Verdict(rows, [Checked(_in_the_logs_style(batch, reading), rows, kept)], faults)


def _contacts(
    rows: Rows, kept: Ints | None, options: ReadPlan, reading: Reading
) -> tuple[Batch | None, dict[int, str]]:
    faults: dict[int, str] = {}
    u, v, t = (column if kept is None else taken(column, kept) for column in (rows.u, rows.v, rows.t))
    if not len(t):
        return None, faults
    try:
        u, v = read_labels(u, v, rows.text_labels, faults, reading.advise)
        known = None if reading.is_watched else reading.style
        times = read_times(t, options, known, faults, may_mix=reading.is_watched)
        is_count = times.style.kind != "datetime" and not pa.types.is_duration(t.type)
        batch = Batch(u, v, *times, rows.text_labels, reading.merged_files.named_unit if is_count else None)
        coordinates = {}
        for role, column in rows.extra.items():
            column = column if kept is None else taken(column, kept)
            if role in COORDINATES:
                coordinates[role] = read_coordinates(role, column, options.decimal, faults)
            else:
                batch = _with_column(batch, role, column, options, rows.duration_unit, faults)
        if coordinates:
            batch = replace(batch, points=as_points(coordinates))
            for row in np.flatnonzero(is_null_island(coordinates)).tolist():
                faults.setdefault(row, NO_FIX)
        if options.bad_rows == "skip":
            find_unset(batch, faults)
    except MixedZonesError as error:
        raise ContactError(
            f"{rows.place(error.row if kept is None else int(kept[error.row]))}: {error}"
        ) from None
    except ContactError as error:
        raise ContactError(f"{rows.source}: {error}") from None
    return batch, faults


def _with_column(
    batch: Batch, role: str, column: pa.Array, options: ReadPlan, unit: DurationUnit, faults: Faults
) -> Batch:
    if role == "weight":
        return replace(batch, weights=read_weights(column, options.decimal, faults))
    if role in SIGNALS:
        return replace(batch, signals=read_signals(role, column, options.decimal, faults))
    if role in ENDINGS:
        return with_ends(batch, role, column, options, unit, faults)
    if role != "places" or options.shape.has_place:  # the places of groups are the numbers of their rows
        values, codes = read_distinct(column, _NAMED_BY[role], "", faults)
        column = taken(from_texts(values), codes)
    return replace(batch, **{role: column})


def _check_is_one_day(each: Checked, reading: Reading) -> None:
    """Times of day without a date were taken for one day. Sorting would shuffle a second day into it."""
    seconds = each.batch.ticks // 10**each.batch.decimals
    latest = np.maximum.accumulate(np.append(reading.second_reached or seconds[0], seconds))
    reading.second_reached = int(latest[-1])
    if (falls := latest[1:] - seconds > 3600).any():
        raise ContactError(
            f"{each.place(int(falls.argmax()))}: the time of day goes back by over an hour, so the log may "
            "hold several days. Add the dates, or for one day give "
            f"--time-format '{each.rows.options.time_format}'."
        )


def _in_the_logs_style(batch: Batch, reading: Reading) -> Batch:
    """Dates come back in the zone of the log's first, whatever offsets the later ones have."""
    if reading.style is None:
        reading.style = batch.style
        if batch.style.kind != "datetime" and reading.options.zone is not None and not reading.is_watched:
            reading.note(
                Aside("--timezone has no effect on the results, as times are numbers. Tables use it.")
            )
    is_alike = batch.style.kind == "datetime" and batch.style.family == reading.style.family
    return replace(batch, style=reading.style) if is_alike else batch


def _passing(rows: Rows, options: ReadPlan, faults: dict[int, str]) -> Ints | None:
    """The whole rows that meet every condition. A row that one condition drops need not suit another."""
    if not faults and not options.conditions:
        return None
    keep = np.ones(len(rows), np.bool_)
    keep[list(faults)] = False
    doubts: dict[int, str] = {}
    for condition, column in zip(options.conditions, rows.tested, strict=True):
        if rows.holds_labels(column) and (rows.text_labels or is_text(column)):
            condition = condition.for_labels(pa.types.is_integer(column.type), options.fold)
        keep &= _meets(condition, column, options, doubts)
    faults.update((row, why) for row, why in doubts.items() if keep[row])
    keep[list(doubts)] = False
    return np.flatnonzero(keep)


def _meets(condition: Condition, column: pa.Array, options: ReadPlan, doubts: dict[int, str]) -> Mask:
    """Which rows meet a condition. One that cannot be tested counts as meeting it, and goes into `doubts`."""
    if (quick := _meets_as_numbers(condition, column, options)) is not None:
        return quick
    if not is_text(column):
        options = replace(options, decimal=".")
    try:
        cells = column if pa.types.is_boolean(column.type) else as_text(column)
    except pa.ArrowException:
        raise ContactError(f"--where cannot compare {condition.column}, which holds {column.type}.") from None
    results, codes = read_distinct(cells, lambda cell: condition.holds(cell, options), True, doubts)
    return np.array(results, np.bool_)[codes]


def _meets_as_numbers(condition: Condition, column: pa.Array, options: ReadPlan) -> Mask | None:
    """Compare as floats, which is exact wherever the two sides differ as floats."""
    bound = condition.value
    is_number = pa.types.is_integer(column.type) or column.type == pa.float64()
    is_spelled = is_text(column) and condition.is_ordering and options.decimal != ","
    if not isinstance(bound, int | Decimal) or column.null_count or not (is_number or is_spelled):
        return None
    try:
        numbers = values_of(column.cast(pa.float64(), safe=False), np.float64)
    except pa.ArrowInvalid:
        return None
    result: Mask = COMPARISONS[condition.sign](numbers, float(Decimal(bound)))
    if len(close := np.flatnonzero(numbers == float(Decimal(bound)))):
        values, codes = distinct(taken(column, close))
        result[close] = np.array([condition.holds(value, options) for value in values], np.bool_)[codes]
    return result
