"""Contacts in named columns: what every reader makes, and what every search takes.

Nothing here loads Arrow unless a column is an Arrow array already.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, groupby, pairwise, repeat
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stream_cliques.engine.contract import DOWN as DOWN
from stream_cliques.engine.contract import OPEN as OPEN
from stream_cliques.engine.contract import WEIGHT_UNIT as WEIGHT_UNIT
from stream_cliques.model.times import MAX_DECIMALS, UNIT, Time, TimeStyle, decimals_of

Ints: TypeAlias = NDArray[np.int64]
LabelColumn: TypeAlias = Any  # a list, or an Arrow array without nulls
# The device whose clock stamped a row. For a plain pair that is unknown, and both nodes stand here.
Devices: TypeAlias = tuple[str, ...]

NO_SIGNAL = -1e308  # of a sighting with no reading, which any other beats
ONE_PLACE = "(one place)"  # of sightings and stays that have no column of places


class Contact(NamedTuple):
    """One row of `Batch`, for the few that are held back or reported one by one."""

    u: Any
    v: Any
    moment: int
    style: TimeStyle
    site: str | None = None
    end: int | None = None  # a moment, OPEN or DOWN
    weight: int | None = None
    place: str | None = None
    device: str | None = None
    signal: float | None = None
    point: dict[str, float] | None = None

    @property
    def time(self) -> Time:
        return self.style.time(self.moment)

    @property
    def number(self) -> float:
        """As `clock.time_number` gives it."""
        return self.moment / UNIT

    @property
    def devices(self) -> Devices:
        if (device := self.place if self.device is None else self.device) is not None:
            return (device,)
        return (self.u, self.v) if self.u <= self.v else (self.v, self.u)


@dataclass(frozen=True)
class Batch:
    """Some consecutive contacts. Repeats and self-contacts are still in.

    `u` and `v` are of one type. With `text_labels`, an integer stands for its plain decimal spelling, so one
    batch may hold 7 and the next "7" for the same node.
    A time is `ticks / 10**decimals`, in the log's own unit for numbers and in seconds since 1970 for dates.
    `decimals` may differ from batch to batch, and may be more than the times need.
    `named_unit` is a unit other than seconds that the time column's name states, as in `time_ms`.

    `ends` are on the scale of `ticks` and never before them, or are OPEN or DOWN. `weights` count in
    WEIGHT_UNIT and are not negative. Where files are merged, only some batches may have ends.
    With `places`, the rows are sightings of `u`, which `v` repeats. They become contacts before any search.
    `devices`, which only a watch reads, say whose clock stamped each row, unless that is the place's.
    """

    u: LabelColumn
    v: LabelColumn
    ticks: Ints
    decimals: int
    style: TimeStyle
    text_labels: bool
    named_unit: str | None = None
    sites: LabelColumn | None = None
    ends: Ints | None = None
    weights: Ints | None = None
    places: LabelColumn | None = None
    devices: LabelColumn | None = None
    signals: NDArray[np.float64] | None = None  # of sightings; the higher, the better
    points: NDArray[np.void] | None = (
        None  # of fixes: floats that are named x and y, perhaps z, or lat and lon
    )
    # Of a batch that was made from one row, as a single message is. Several stages of a watch ask for it.
    _only_row: Contact | None = field(default=None, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.ticks)

    def __getitem__(self, rows: slice | NDArray[np.integer]) -> Self:
        """The contacts in a range, or at some places."""
        known, part = (
            vars(self),
            object.__new__(type(self)),
        )  # `replace` would take most of a small batch's time
        fields = {name: known[name] for name in ("decimals", "style", "text_labels", "named_unit")}
        for name in _COLUMNS:
            fields[name] = None if (column := known[name]) is None else _taken(column, rows)
        if "numbers" in known:
            fields["numbers"] = known["numbers"] and tuple(nodes[rows] for nodes in known["numbers"])
        vars(part).update(fields)
        return part

    @property
    def columns(self) -> dict[str, Any]:
        """The columns that this batch has, by name."""
        return {name: column for name in _COLUMNS if (column := getattr(self, name)) is not None}

    def with_decimals(self, decimals: int) -> Self:
        """The same contacts on a finer scale. OverflowError if they do not fit."""
        if decimals == self.decimals:
            return self
        factor, ends = 10 ** (decimals - self.decimals), self.ends
        if ends is not None:
            ends, are_times = ends.copy(), is_time(ends)
            ends[are_times] = _multiplied(ends[are_times], factor)
        return replace(self, ticks=_multiplied(self.ticks, factor), ends=ends, decimals=decimals)

    @property
    def tick(self) -> int:
        """The moment that one of `ticks` stands for."""
        return int(10 ** (MAX_DECIMALS - self.decimals))

    @property
    def newest_tick(self) -> int:
        """A live feed has mostly batches of one, for which NumPy's `max` is slow."""
        return int(self.ticks[0] if len(self.ticks) == 1 else self.ticks.max())

    @property
    def time_numbers(self) -> NDArray[np.float64]:
        """`Contact.number` of each row."""
        numbers: NDArray[np.float64] = self.ticks / 10.0**self.decimals
        return numbers

    def moment(self, row: int) -> int:
        return int(self.ticks[row]) * self.tick

    @cached_property
    def coded(self) -> tuple[list[Any], NDArray[np.integer], NDArray[np.integer]]:
        """The distinct labels as Python values, and `u` and `v` as places among them."""
        labels, places = _coded([self.u, self.v], self.text_labels)
        return labels, places[: len(self)], places[len(self) :]

    @property
    def coded_nodes(self) -> tuple[list[Any], NDArray[np.integer]]:
        """`coded` for sightings, whose `v` only repeats `u`."""
        return _coded([self.u], self.text_labels)

    @cached_property
    def numbers(self) -> tuple[NDArray[np.uint32], NDArray[np.uint32]] | None:
        """`u` and `v`, if they are integers below 2**31 that stand for their spellings."""
        if not self.text_labels or isinstance(self.u, list):
            return None
        from stream_cliques.model.arrays import small_numbers

        return small_numbers(self.u, self.v)

    @property
    def device_column(self) -> LabelColumn | None:
        """Each row's device. Plain pairs have none."""
        return self.places if self.devices is None else self.devices

    @property
    def coded_places(self) -> tuple[list[Any], NDArray[np.integer]]:
        return _coded([self.places], as_text=True)

    def by_site(self) -> Iterator[tuple[str | None, Self]]:
        """Each site's contacts in their order, and the sites in order of first appearance."""
        if self.sites is None:
            yield None, self
            return
        names, places = _coded([self.sites], as_text=True)
        sizes = np.bincount(places)
        if np.count_nonzero(sizes) == 1:
            yield names[places[0]], self
            return
        order = np.argsort(places.astype(np.uint16) if len(names) < 2**16 else places, kind="stable")
        grouped, stops = self[order], np.cumsum(sizes)
        _ = grouped.numbers  # once for all, as its slices take it over
        starts, used = stops - sizes, np.flatnonzero(sizes)
        for site in used[np.argsort(order[starts[used]])].tolist():
            yield names[site], grouped[int(starts[site]) : int(stops[site])]

    def rows(self) -> list[Contact]:
        if self._only_row is not None:
            return [self._only_row]
        us, vs = (_listed(column, self.text_labels) for column in (self.u, self.v))
        sites, places, devices = (
            repeat(None) if column is None else _listed(column, True)
            for column in (self.sites, self.places, self.devices)
        )
        tick = self.tick
        moments = map(tick.__mul__, self.ticks.tolist())
        ends: Iterable[int | None] = repeat(None)
        if self.ends is not None:
            ends = [end * tick if is_time(end) else end for end in self.ends.tolist()]
        weights = repeat(None) if self.weights is None else self.weights.tolist()
        signals = repeat(None) if self.signals is None else self.signals.tolist()
        points: Iterable[dict[str, float] | None] = repeat(None)
        if self.points is not None:
            points = [
                dict(zip(self.points.dtype.names or (), each, strict=True)) for each in self.points.tolist()
            ]
        more = sites, ends, weights, places, devices, signals, points
        return list(map(Contact, us, vs, moments, repeat(self.style), *more))

    @classmethod
    def from_rows(cls, rows: Sequence[Contact]) -> Iterator[Self]:
        """As few batches as the times allow: one batch has one style, and one scale that fits 64 bits."""
        for _, alike in groupby(rows, _kind_of_row):
            yield from cls._on_one_scale(list(alike))

    @classmethod
    def _on_one_scale(cls, rows: list[Contact]) -> Iterator[Self]:
        us, vs, moments, styles, sites, ends, weights, places, devices, signals, points = map(
            list, zip(*rows, strict=True)
        )
        first = rows[0]
        decimals = max(map(decimals_of, {*moments, *(() if first.end is None else filter(is_time, ends))}))
        tick = 10 ** (MAX_DECIMALS - decimals)
        try:
            ticks = np.array([moment // tick for moment in moments], np.int64)
            end_ticks = None
            if first.end is not None:
                end_ticks = np.array([end // tick if is_time(end) else end for end in ends], np.int64)
        except OverflowError:
            if len(rows) == 1:
                raise
            yield from cls._on_one_scale(rows[: len(rows) // 2])
            yield from cls._on_one_scale(rows[len(rows) // 2 :])
        else:
            batch = cls(
                us,
                vs,
                ticks,
                decimals,
                styles[0],
                text_labels=False,
                sites=None if first.site is None else sites,
                ends=end_ticks,
                weights=None if first.weight is None else np.array(weights, np.int64),
                places=None if first.place is None else places,
                devices=None if first.device is None else devices,
                signals=None if first.signal is None else np.array(signals, np.float64),
                points=None
                if first.point is None
                else as_points({a: [p[a] for p in points] for a in first.point}),
            )
            if len(rows) == 1:
                object.__setattr__(batch, "_only_row", first)
            yield batch


_COLUMNS = "u", "v", "ticks", "sites", "ends", "weights", "places", "devices", "signals", "points"


def as_points(coordinates: Mapping[str, Any]) -> NDArray[np.void]:
    """One column of the columns of floats."""
    numbers = np.column_stack(list(coordinates.values())).astype(np.float64, copy=False)
    return np.ascontiguousarray(numbers).view([(axis, np.float64) for axis in coordinates]).ravel()


def is_time(end: Any) -> Any:
    """Whether an end, or each of an array of ends, is neither OPEN nor DOWN."""
    return (end != OPEN) & (end != DOWN)


def last_of_each(column: LabelColumn) -> Ints:
    """The last row of each label, in the order of the rows."""
    codes = _coded([column], as_text=False)[1]
    return np.sort(len(codes) - 1 - np.unique(codes[::-1], return_index=True)[1])


def moments_by(rows: Batch, *columns: LabelColumn | None) -> Iterator[tuple[tuple[Any, ...], list[int]]]:
    """For each set of values in some columns of the rows, as text, its distinct moments in order."""
    if len(rows) <= 1:
        if len(rows):
            yield (
                tuple(None if each is None else _listed(each, True)[0] for each in columns),
                [rows.moment(0)],
            )
        return
    coded = [None if each is None else _coded([each], as_text=True) for each in columns]
    keys = [each[1] for each in coded if each is not None]
    order = np.lexsort((rows.ticks, *keys)) if keys else np.argsort(rows.ticks, kind="stable")
    is_first, ticks = np.zeros(len(order), np.bool_), rows.ticks[order]
    is_first[0] = True
    for codes in keys:
        is_first[1:] |= np.diff(codes[order]) != 0
    kept = np.flatnonzero(is_first | np.append(True, ticks[1:] != ticks[:-1]))
    distinct, moment_of = np.unique(ticks[kept], return_inverse=True)
    moments = (distinct.astype(object) * rows.tick)[moment_of].tolist()
    starts, firsts = np.flatnonzero(is_first[kept]).tolist(), order[is_first]
    values = [
        repeat(None) if each is None else map(each[0].__getitem__, each[1][firsts].tolist()) for each in coded
    ]
    for key, (start, stop) in zip(zip(*values, strict=False), pairwise([*starts, len(kept)]), strict=False):
        yield key, moments[start:stop]


def _kind_of_row(row: Contact) -> tuple[object, ...]:
    return (
        row.style,
        row.site is None,
        row.end is None,
        row.weight is None,
        row.place is None,
        row.device is None,
        row.signal is None,
        row.point is None,
    )


def _multiplied(ticks: Ints, factor: int) -> Ints:
    if len(ticks) and max(int(ticks.max()), -int(ticks.min())) * factor >= OPEN:
        raise OverflowError
    return ticks * factor


def _taken(column: Any, rows: slice | NDArray[np.integer]) -> Any:
    if isinstance(rows, slice):
        return column[rows]
    if isinstance(column, np.ndarray):
        return column.take(rows)  # many times quicker than indexing, for points
    if isinstance(column, list):
        return list(map(column.__getitem__, rows.tolist()))
    from stream_cliques.model.arrays import taken

    return taken(column, rows)


def _listed(column: LabelColumn, as_text: bool) -> list[Any]:
    labels: list[Any] = column if isinstance(column, list) else column.to_pylist()
    return list(map(str, labels)) if as_text and labels and type(labels[0]) is not str else labels


def _coded(columns: list[LabelColumn], as_text: bool) -> tuple[list[Any], NDArray[np.integer]]:
    if isinstance(columns[0], list):
        labels = [label for column in columns for label in column]
        place_of = dict(zip(dict.fromkeys(labels), count()))
        places = np.fromiter(map(place_of.__getitem__, labels), np.int32, len(labels))
        return _listed(list(place_of), as_text), places
    import pyarrow as pa

    from stream_cliques.model import kernels
    from stream_cliques.model.arrays import to_numpy

    encoded = kernels.encoded(pa.concat_arrays(columns))
    return _listed(encoded.dictionary, as_text), to_numpy(encoded.indices)


def rows_before(times: Ints, unit: int, moment: int) -> int:
    """How many of some ordered multiples of `unit` lie before a moment."""
    bound = -(-moment // unit)
    if not len(times) or bound > int(times[-1]):
        return len(times)
    return int(np.searchsorted(times, max(bound, int(times[0]))))
