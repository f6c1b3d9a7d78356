"""The rules of `spellings`, for whole columns.

Each quick path takes only a column that it is sure of. Anything else goes through those rules themselves,
once for each distinct value.
"""

from collections import Counter
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.model import kernels
from stream_cliques.model.arrays import taken, to_arrow, values_of
from stream_cliques.model.batch import Ints
from stream_cliques.model.times import FLOAT, INT, MAX_DECIMALS, UNIT, TimeStyle, decimals_of
from stream_cliques.read.arrays import (
    LARGEST_TICK,
    as_text,
    blame,
    blame_codes,
    bytes_of,
    distinct,
    is_text,
    nulls_of,
    rescaled,
)
from stream_cliques.read.times.spellings import TimeOptions, in_zone, read_moment, read_zone, too_large

_UNIT_DECIMALS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_EPOCH = datetime(1970, 1, 1)
_DATE_SECONDS = (-62_135_596_800 + 86_400, 253_402_300_800 - 86_400)  # the years 1 to 9999, in any zone
_EXACT_FLOATS = 4e15  # below this, whole floats lie less than one apart with room to spare
_MISSING = "the time is missing. Every contact needs one."


class Times(NamedTuple):
    ticks: Ints
    decimals: int
    style: TimeStyle


class MixedZonesError(ContactError):
    """Skipping either kind would be a guess, so this stops a run even where bad rows are skipped."""

    def __init__(self, row: int, value: object, has_zone: bool) -> None:
        own, others = ("a", "none") if has_zone else ("no", "one")
        super().__init__(
            f"the time {shown(value)} has {own} zone, but earlier times have {others}. "
            "Name the zone of those without one, as in --timezone Europe/Paris."
        )
        self.row = row


def read_times(
    column: pa.Array,
    options: TimeOptions,
    known: TimeStyle | None,
    faults: dict[int, str],
    may_mix: bool = False,
) -> Times:
    """A column as ticks, in the family of `known` if it is given. Bad rows are added to `faults`.

    With `may_mix`, a number among dates is no bad row, but raises as a date without a zone does.
    """
    kind = column.type
    if column.null_count:
        nulls = nulls_of(column)
        blame(faults, nulls, _MISSING)
        if nulls.all():
            return Times(np.zeros(len(column), np.int64), 0, known or INT)
        column = taken(column, np.where(nulls, np.argmin(nulls), np.arange(len(column))))
    if pa.types.is_date(kind):
        column = column.cast(pa.timestamp("ms"))
    if pa.types.is_nested(kind) or pa.types.is_boolean(kind):
        raise ContactError(
            f"the column of times holds {kind}. Give numbers or dates, or choose other --columns."
        )
    times = read_quickly(column, options)
    if times is not None and (known is None or known.family == times.style.family):
        return times
    if kind != pa.float64() or options.time_format:
        column = as_text(column)
    return _each_distinct(column, options, known, faults, may_mix)


def read_quickly(column: pa.Array, options: TimeOptions) -> Times | None:
    """A column with no nulls, unless some value in it needs a closer look."""
    times = _quickly(column, options)
    return times and _with_fewest_decimals(times)


def _quickly(column: pa.Array, options: TimeOptions) -> Times | None:
    kind = column.type
    try:
        if pa.types.is_timestamp(kind):
            zone = None if kind.tz is None else _zone_named(kind.tz)
            return _dates(values_of(column), _UNIT_DECIMALS[kind.unit], zone, options)
        if pa.types.is_duration(kind):
            decimals = _UNIT_DECIMALS[kind.unit] - _UNIT_DECIMALS[options.time_unit or "s"]
            ticks = rescaled(values_of(column), max(0, -decimals))
            if ticks is None:
                raise ContactError(
                    f"the times do not fit in 64 bits as {options.time_unit}. Use a coarser unit."
                )
            return Times(ticks, max(0, decimals), INT)
        if options.time_format is not None:
            return None
        if pa.types.is_integer(kind):
            return Times(values_of(column if kind == pa.int64() else column.cast(pa.int64())), 0, INT)
        if pa.types.is_floating(kind):  # through its text, float32(0.1) is 0.1
            exact = column if kind == pa.float64() else as_text(column).cast(pa.float64())
            return _floats(values_of(exact, np.float64))
        return _texts(as_text(column), options)
    except pa.ArrowInvalid:
        return None


def _zone_named(name: str) -> tzinfo:
    try:
        return read_zone(name)
    except SettingsError:
        return UTC  # the instants stay right


def _with_fewest_decimals(times: Times) -> Times:
    ticks, decimals, style = times
    for digits in (9, 6, 3, 2, 1):
        factor = 10**digits
        if decimals >= digits and not (ticks[:64] % factor).any() and not (ticks % factor).any():
            ticks, decimals = ticks // factor, decimals - digits
    return Times(ticks, decimals, FLOAT if decimals and style == INT else style)


def _texts(column: pa.Array, options: TimeOptions) -> Times | None:
    data, _, lengths = bytes_of(column)
    if not 0 < lengths.min() <= lengths.max() <= 36:
        return None
    if data.min() >= ord("0") and data.max() <= ord("9"):
        return Times(values_of(kernels.cast(column, pa.int64())), 0, INT)
    sample: str = column[0].as_py()
    if sample[4:5] == "-" and sample[:4].isdigit():
        return _iso_dates(column, sample, options)
    mark = options.decimal or "."
    if (
        lengths.max() > 26
        or not (((data - np.uint8(48)) < 10) | (data == ord(mark)) | (data == ord("-"))).all()
    ):
        return None
    if mark == ",":
        import pyarrow.compute as pc

        column = pc.replace_substring(column, ",", ".")
    try:
        return _decimals(kernels.cast(column, pa.decimal128(38, 9)))
    except pa.ArrowInvalid:
        return _long_decimals(column)


def _decimals(column: pa.Array) -> Times | None:
    """From decimals with nine places, or with as many as fit in 64 bits."""
    for decimals in (9, 6, 3, 0):
        try:
            scaled = kernels.cast(column, pa.decimal128(38, decimals))
        except pa.ArrowInvalid:
            break
        words = np.frombuffer(scaled.buffers()[1], np.int64, 2 * len(scaled), 16 * scaled.offset)
        if (words[1::2] == words[::2] >> 63).all():
            return Times(words[::2].copy(), decimals, INT)
    return None


def _long_decimals(column: pa.Array) -> Times | None:
    """Past nine decimals, a number of 100 or more has over twelve digits: the rest is float residue."""
    import pyarrow.compute as pc

    sizes = np.abs(values_of(column.cast(pa.float64()), np.float64))
    if not 100 <= sizes.min() <= sizes.max() < 1e18:
        return None
    return _decimals(pc.round(column.cast(pa.decimal128(38, MAX_DECIMALS)), 9, round_mode="half_to_even"))


def _floats(values: NDArray[np.float64]) -> Times | None:
    sizes = np.abs(values)
    largest = float(sizes.max())
    if not largest < 9e18:  # also NaN
        return None
    for decimals in (0, 3, 6, 9):
        scale = 10.0**decimals
        if largest * scale < _EXACT_FLOATS and ((scaled := np.rint(values * scale)) / scale == values).all():
            return Times(scaled.astype(np.int64), decimals, FLOAT)
    small = sizes < 100
    if not small.all():
        large = _long_decimals(as_text(to_arrow(values[~small])))
        if large is None or not small.any():
            return large and large._replace(style=FLOAT)
        if large.decimals != 9:
            return None
    nanos = _small_floats(values[small])
    if nanos is None:
        return None
    ticks = np.empty(len(values), np.int64)
    ticks[small] = nanos
    if not small.all() and large is not None:
        ticks[~small] = large.ticks
    return Times(ticks, 9, FLOAT)


def _small_floats(values: NDArray[np.float64]) -> Ints | None:
    """Floats under 100 as billionths. The few that are short or lie near a half are settled one by one."""
    scaled = values * 1e9
    nanos = np.rint(scaled)
    scale = 10.0 ** (11 - np.floor(np.log10(np.maximum(np.abs(values), 1e-9))))
    is_short = (np.rint(values * scale) / scale == values) | (np.abs(values) < 1e-9)
    doubtful = (nanos / 1e9 != values) & (is_short | (np.abs(np.abs(scaled - nanos) - 0.5) < 1e-4))
    ticks = nanos.astype(np.int64)
    for row in np.flatnonzero(doubtful).tolist():
        try:
            ticks[row], rest = divmod(read_moment(float(values[row]), TimeOptions())[0], UNIT // 10**9)
        except ContactError:
            return None
        if rest:
            return None
    return ticks


def _iso_dates(column: pa.Array, sample: str, options: TimeOptions) -> Times | None:
    try:
        zone = read_moment(sample, TimeOptions())[1].zone
    except ContactError:
        return None
    for unit in ("us", "ns"):
        try:
            stamps = kernels.cast(column, pa.timestamp(unit, None if zone is None else "UTC"))
        except pa.ArrowInvalid:
            continue
        return _dates(values_of(stamps), _UNIT_DECIMALS[unit], zone, options)
    return None


def _dates(ticks: Ints, decimals: int, zone: tzinfo | None, options: TimeOptions) -> Times | None:
    second: int = 10**decimals
    if int(ticks.min()) < _DATE_SECONDS[0] * second or int(ticks.max()) > _DATE_SECONDS[1] * second:
        return None
    if zone is not None or options.zone is None:
        return Times(ticks, decimals, TimeStyle("datetime", options.zone or zone))
    if max(int(ticks.max()), -int(ticks.min())) > LARGEST_TICK - 86_400 * second:
        return None
    hours, hour_of_row = np.unique(ticks // (3600 * second), return_inverse=True)
    offsets = [_offset_through(hour, options.zone) for hour in hours.tolist()]
    if None in offsets:
        return None
    utc = ticks - np.array(offsets, np.int64)[hour_of_row] * second
    return Times(utc, decimals, TimeStyle("datetime", options.zone))


def _offset_through(hour: int, zone: tzinfo) -> int | None:
    """A zone's offset in seconds, if it has just one all through a local hour."""
    start = _EPOCH + timedelta(hours=hour)
    try:
        offsets = {in_zone(start + timedelta(seconds=s), zone).utcoffset() for s in (0, 1800, 3599)}
    except ContactError:
        return None
    offset = offsets.pop()
    return None if offsets or offset is None else int(offset.total_seconds())


def _each_distinct(
    column: pa.Array,
    options: TimeOptions,
    known: TimeStyle | None,
    faults: dict[int, str],
    may_mix: bool = False,
) -> Times:
    values, codes = distinct(column)
    read: dict[int, tuple[int, TimeStyle]] = {}
    problems: dict[int, str] = {}
    for code, value in enumerate(values):
        try:
            read[code] = read_moment(value, options)
        except ContactError as error:
            problems[code] = str(error)
    style = known or _prevailing_style([style for _, style in read.values()])
    for code, (_, own) in list(read.items()):
        if own.family != style.family:
            if own.kind == style.kind or may_mix:
                raise MixedZonesError(int(np.argmax(codes == code)), values[code], own.zone is not None)
            problems[code] = of_other_family(values[code], own, style)
            del read[code]
    decimals = max((decimals_of(moment) for moment, _ in read.values() if moment % UNIT), default=0)
    tick = 10 ** (MAX_DECIMALS - decimals)
    ticks = [0] * len(values)
    for code, (moment, _) in read.items():
        if abs(moment) // tick <= LARGEST_TICK:
            ticks[code] = moment // tick
        elif abs(moment) // UNIT > LARGEST_TICK:
            problems[code] = str(too_large(values[code]))
        else:
            raise too_fine(shown(values[code]), decimals)
    blame_codes(faults, codes, problems)
    if style.kind != "datetime":
        style = FLOAT if decimals or not is_text(column) else INT
    return Times(np.array(ticks, np.int64)[codes], decimals, style)


def _prevailing_style(styles: list[TimeStyle]) -> TimeStyle:
    """The first style of the commoner kind, so that one stray value does not make all the others bad."""
    dated = Counter(style.kind == "datetime" for style in styles).most_common(1)
    return next((style for style in styles if (style.kind == "datetime") == dated[0][0]), INT)


def of_other_family(value: object, own: TimeStyle, usual: TimeStyle) -> str:
    return (
        f"the time {shown(value)} is {own.family}, but each other time is {usual.family}. "
        "Write all times alike."
    )


def too_fine(time: str, decimals: int) -> ContactError:
    return ContactError(
        f"the time {time} does not fit in 64 bits with the {decimals} decimals that the log's times need. "
        "Round the times, or count them from the log's start."
    )
