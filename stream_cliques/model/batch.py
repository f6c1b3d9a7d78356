"""The batch: rows in named columns. Every reader makes batches, and every search takes them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, groupby, pairwise, repeat
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stream_cliques.engine.contract import DOWN as DOWN
from stream_cliques.engine.contract import OPEN as OPEN
from stream_cliques.engine.contract import WEIGHT_UNIT as WEIGHT_UNIT
from stream_cliques.model import kernels
from stream_cliques.model.arrays import taken, to_numpy
from stream_cliques.model.label_columns import Nodes, nodes_of
from stream_cliques.model.labels import Labels
from stream_cliques.model.times import INT, MAX_DECIMALS, UNIT, Time, TimeStyle, decimals_of

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
LabelColumn: TypeAlias = Any  # a list, an Arrow array without nulls, or in a numbered batch `Nodes`
# The device whose clock stamped a row. For a plain pair that is unknown, and both nodes stand here.
Devices: TypeAlias = tuple[str, ...]

FEW_ROWS = 64  # up to so many, a loop in Python is quicker than several calls of NumPy
NO_SIGNAL = -1e308  # of a sighting with no reading, which any other beats
ONE_PLACE = "(one place)"  # of sightings and stays that have no column of places


class Contact(NamedTuple):
    """One row of a batch, for the few that are rejected or judged one by one."""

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


class TimeRange(NamedTuple):
    """The least and the greatest moment of a batch, and whether its rows are in time order."""

    earliest: int
    latest: int
    is_ordered: bool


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

    A batch that has been `numbered` has a table of `labels`, and its columns of labels hold their nodes.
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
    points: NDArray[np.void] | None = None  # of fixes: floats named x and y, perhaps z, or lat and lon
    arrivals: NDArray[np.float64] | None = None  # of rows that wait: when each came, in seconds
    labels: Labels | None = field(default=None, repr=False, compare=False)
    # Of a batch that was made from one row, as a single message is. Several stages of a watch ask for it.
    _only_row: Contact | None = field(default=None, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.ticks)

    def __getitem__(self, rows: slice | NDArray[np.integer]) -> Self:
        """The contacts in a range, or at some places."""
        fields = {name: _taken(column, rows) for name, column in self.columns.items()}
        return self._with(fields)

    def _with(self, fields: dict[str, Any]) -> Self:
        """A batch like this one that has just these columns. `replace` would take ten times as long."""
        part = object.__new__(type(self))
        vars(part).update(
            decimals=self.decimals,
            style=self.style,
            text_labels=self.text_labels,
            named_unit=self.named_unit,
            labels=self.labels,
        )
        vars(part).update(fields)
        return part

    @property
    def columns(self) -> dict[str, Any]:
        """The columns that this batch has, by name."""
        known = vars(self)
        return {name: known[name] for name in _COLUMNS if known.get(name) is not None}

    def numbered(self, labels: Labels) -> Self:
        """The same rows, with each label replaced by its node."""
        fields = self.columns
        for name in fields.keys() & LABEL_COLUMNS:
            fields[name] = nodes_of(fields[name], labels, as_text=self.text_labels or name not in ("u", "v"))
        return self._with(fields | {"labels": labels})

    def with_arrivals(self, arrivals: NDArray[np.float64] | None) -> Self:
        return self._with(self.columns | {"arrivals": arrivals})

    def nodes(self) -> list[int]:
        """Of a numbered batch: the nodes whose labels it needs, some more than once."""
        columns = [column for name, column in self.columns.items() if name in LABEL_COLUMNS]
        nodes: list[int] = np.unique(np.concatenate(columns)).tolist()
        return nodes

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

    @cached_property
    def span(self) -> TimeRange:
        if len(self.ticks) <= FEW_ROWS:
            ticks = self.ticks.tolist()
            ordered = sorted(ticks)
            return TimeRange(ordered[0] * self.tick, ordered[-1] * self.tick, ticks == ordered)
        is_ordered = bool((self.ticks[1:] >= self.ticks[:-1]).all())
        return TimeRange(int(self.ticks.min()) * self.tick, int(self.ticks.max()) * self.tick, is_ordered)

    def not_before(self, moment: int | None) -> Self:
        """Ordered rows, of which any that are earlier have been moved up to a moment."""
        if moment is None or self.moment(0) >= moment:
            return self
        return replace(self, ticks=np.maximum(self.ticks, -(-moment // self.tick)))

    def in_time_order(self) -> Self:
        """Rows of one time keep their order, which tells a `down` and then an `up` from the reverse."""
        return self if self.span.is_ordered else self[np.argsort(self.ticks, kind="stable")]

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
        labels, places = self.distinct([self.u, self.v], self.text_labels)
        return labels, places[: len(self)], places[len(self) :]

    @property
    def coded_nodes(self) -> tuple[list[Any], NDArray[np.integer]]:
        """`coded` for sightings, whose `v` only repeats `u`."""
        return self.distinct([self.u], self.text_labels)

    @property
    def device_column(self) -> LabelColumn | None:
        """Each row's device. Plain pairs have none."""
        return self.places if self.devices is None else self.devices

    @property
    def coded_places(self) -> tuple[list[Any], NDArray[np.integer]]:
        return self.distinct([self.places])

    def distinct(
        self, columns: list[LabelColumn], as_text: bool = True
    ) -> tuple[list[Any], NDArray[np.integer]]:
        """The distinct labels in some of its columns, and the place of each cell among them."""
        if self.labels is not None:
            nodes, places = np.unique(np.concatenate(columns), return_inverse=True)
            return self.listed(nodes), places
        if isinstance(columns[0], list):
            labels = [label for column in columns for label in column]
            place_of = dict(zip(dict.fromkeys(labels), count()))
            places = np.fromiter(map(place_of.__getitem__, labels), np.int32, len(labels))
            return self.listed(list(place_of), as_text), places
        encoded = kernels.encoded(pa.concat_arrays(columns))
        return self.listed(encoded.dictionary, as_text), to_numpy(encoded.indices)

    def listed(self, column: LabelColumn, as_text: bool = True) -> list[Any]:
        """The labels in one of its columns, as Python values."""
        if self.labels is not None:
            return list(map(self.labels.names.__getitem__, column.tolist()))
        labels: list[Any] = column if isinstance(column, list) else column.to_pylist()
        return list(map(str, labels)) if as_text and labels and type(labels[0]) is not str else labels

    def by_site(self) -> Iterator[tuple[str | None, Self]]:
        """Each site's rows in their order, without the column of sites. Sites come in order of appearance.

        One sort serves all sites, and one pass finds each one's `span`, so that a site costs only a slice.
        """
        if self.sites is None:
            yield None, self
            return
        fields = self.columns
        sites = fields.pop("sites")
        names, sites = self.distinct([sites]) if self.labels is None else (self.labels.names, sites)
        if len(self) == 1 or (sites == sites[0]).all():
            yield names[int(sites[0])], self._with(fields)
            return
        order = np.argsort(sites, kind="stable")
        grouped, sites = self._with(fields)[order], sites[order]
        is_first = np.append(True, sites[1:] != sites[:-1])
        starts, ticks, tick = np.flatnonzero(is_first), grouped.ticks, self.tick
        steps_back = np.append(False, ticks[1:] < ticks[:-1]) & ~is_first
        earliest, latest, is_disordered = (
            reduce.reduceat(column, starts).tolist()
            for reduce, column in ((np.minimum, ticks), (np.maximum, ticks), (np.logical_or, steps_back))
        )
        bounds, codes = [*starts.tolist(), len(self)], sites[starts].tolist()
        for place in np.argsort(order[starts]).tolist():
            part = grouped[bounds[place] : bounds[place + 1]]
            vars(part)["span"] = TimeRange(
                earliest[place] * tick, latest[place] * tick, not is_disordered[place]
            )
            yield names[codes[place]], part

    def whole_if_possible(self) -> Self:
        """With integers for times, if they have decimals only because other rows of their batch had."""
        unit = 10**self.decimals
        if not self.decimals or self.style.kind != "float" or (self.ticks % unit).any():
            return self
        ends = self.ends
        if ends is not None:
            if (ends[is_time(ends)] % unit).any():
                return self
            ends = np.where(is_time(ends), ends // unit, ends)
        return replace(self, ticks=self.ticks // unit, ends=ends, decimals=0, style=INT)

    def stamps(self) -> list[tuple[Devices, int]]:
        """The `devices` and the `moment` of each row."""
        devices: Iterable[Devices]
        if self.device_column is None:
            pairs = zip(self.listed(self.u), self.listed(self.v), strict=True)
            devices = [(u, v) if u <= v else (v, u) for u, v in pairs]
        else:
            devices = zip(self.listed(self.device_column))
        return list(zip(devices, map(self.tick.__mul__, self.ticks.tolist()), strict=True))

    def rows(self) -> list[Contact]:
        if self._only_row is not None:
            return [self._only_row]
        us, vs = (self.listed(column, self.text_labels) for column in (self.u, self.v))
        sites, places, devices = (
            repeat(None) if column is None else self.listed(column)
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


LABEL_COLUMNS = "u", "v", "sites", "places", "devices"
_COLUMNS = *LABEL_COLUMNS, "ticks", "ends", "weights", "signals", "points", "arrivals"


def as_points(coordinates: Mapping[str, Any]) -> NDArray[np.void]:
    """One column of the columns of floats."""
    numbers = np.column_stack(list(coordinates.values())).astype(np.float64, copy=False)
    return np.ascontiguousarray(numbers).view([(axis, np.float64) for axis in coordinates]).ravel()


def is_time(end: Any) -> Any:
    """Whether an end, or each of an array of ends, is neither OPEN nor DOWN."""
    return (end != OPEN) & (end != DOWN)


def last_of_each(nodes: Nodes) -> Ints:
    """The last row of each node, in the order of the rows."""
    return np.sort(len(nodes) - 1 - np.unique(nodes[::-1], return_index=True)[1])


def moments_by(rows: Batch, *columns: LabelColumn | None) -> Iterable[tuple[tuple[Any, ...], list[int]]]:
    """For each set of values in some columns of the rows, as text, its distinct moments in order."""
    if len(rows) > FEW_ROWS:
        return _many_moments_by(rows, columns)
    cells = [[None] * len(rows) if column is None else rows.listed(column) for column in columns]
    ticks_of: defaultdict[tuple[Any, ...], set[int]] = defaultdict(set)
    for key, ticks in zip(zip(*cells, strict=True), rows.ticks.tolist(), strict=True):
        ticks_of[key].add(ticks)
    return [(key, list(map(rows.tick.__mul__, sorted(ticks)))) for key, ticks in ticks_of.items()]


def _many_moments_by(
    rows: Batch, columns: Sequence[LabelColumn | None]
) -> Iterator[tuple[tuple[Any, ...], list[int]]]:
    coded = [None if each is None else rows.distinct([each]) for each in columns]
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
    return taken(column, rows)


def rows_before(times: Ints, unit: int, moment: int) -> int:
    """How many of some ordered multiples of `unit` lie before a moment."""
    bound = -(-moment // unit)
    if not len(times) or bound > int(times[-1]):
        return len(times)
    return int(np.searchsorted(times, max(bound, int(times[0]))))
