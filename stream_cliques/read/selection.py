"""The columns that the resolver has chosen, and how a reader's values for them become `Rows`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stream_cliques.errors import ContactError
from stream_cliques.model.arrays import taken, to_arrow
from stream_cliques.model.batch import ONE_PLACE, Ints
from stream_cliques.patterns import Pattern
from stream_cliques.read.arrays import Faults, as_text, distinct, from_texts, is_text
from stream_cliques.read.envelopes import NOWHERE, Envelope
from stream_cliques.read.json_values import json_text
from stream_cliques.read.labels.rule import read_label
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.reading import LABEL_ROLES, Column, Reading, Rows
from stream_cliques.read.shapes import lists
from stream_cliques.read.times.ends import is_open
from stream_cliques.read.times.units import DurationUnit

FEW_ROWS = 48  # a watch checks fewer rows one by one, which is quicker than building Arrow arrays
REST_OF_ROW = "..."  # as a path: the cells from a column on. A reader of ragged rows gives them as a list.
_SURROGATE = Pattern("[\ud800-\udfff]")
_MIDNIGHT = r"[T ]00:00:00(\.0*)?$"  # which a spreadsheet adds to a date


class Field(NamedTuple):
    """Where a row has one value: in a column, in several that are joined, or at a `path` such as `*.id`."""

    places: tuple[int, ...]
    path: str = ""
    is_list: bool = False


@dataclass(frozen=True)
class ChosenColumns:
    """The fields to read. `tested` has one for each condition, and `t` has no place where a clock gives it.

    Of sightings, `u` is the node and `v` the place. Of groups, both are the members.
    """

    u: Field
    v: Field
    t: Field
    tested: tuple[Field, ...]
    extra: dict[str, Field]
    options: ReadPlan
    duration_unit: DurationUnit = DurationUnit()  # noqa: RUF009 - it is a tuple
    outside: tuple[str, ...] = ()  # the columns at the places -1, -2 and so on, which the envelope gives

    @cached_property
    def _fields(self) -> list[tuple[Field, bool]]:
        """Each once, with whether it is just one column."""
        fields = self.u, self.v, self.t, *self.tested, *self.extra.values()
        return [(f, len(f.places) == 1 and not f.path) for f in dict.fromkeys(fields) if f.places]

    @cached_property
    def positions(self) -> list[int]:
        return sorted({place for field, _ in self._fields for place in field.places if place >= 0})

    @cached_property
    def _labels(self) -> set[Field]:
        return {self.u, self.v, *(field for role, field in self.extra.items() if role in LABEL_ROLES)}

    @cached_property
    def _listed(self) -> Field | None:
        """The field whose items each make a row."""
        return next((field for field in (self.v, self.u) if field.is_list), None)

    @cached_property
    def is_flat(self) -> bool:
        """Whether each role has one plain value in a column of its own."""
        return bool(self.t.places) and all(is_plain and not f.is_list for f, is_plain in self._fields)

    @property
    def rest_from(self) -> int | None:
        return self.u.places[0] if self.u.path == REST_OF_ROW else None

    def rows(self, reading: Reading, source: str, unit: str, columns: dict[int, Column], **more: Any) -> Rows:
        """`columns` are all Arrow arrays, or all lists of cells or JSON values. `more` goes to `Rows`."""
        options, clock = self.options, reading.clock
        more.setdefault("faults", {})
        for place, name in enumerate(self.outside):
            value, like = outside_value(name, reading.envelope), columns[self.positions[0]]
            constant = (
                [value] * len(like)
                if isinstance(like, list)
                else taken(from_texts([value]), np.zeros(len(like), np.int32))
            )
            columns = columns | {-1 - place: constant}
        values = {
            f: columns[f.places[0]] if is_plain else self._values(f, columns) for f, is_plain in self._fields
        }
        extra = {}
        if self._listed is not None:
            whole = dict(values)
            parents = self._spread(self._listed, values, more)
            if reading.heard is not None:
                more["empty"] = self._empty_rows(reading, source, whole, parents)
            if options.shape.lists_members:
                extra["places"] = to_arrow(parents)
        is_few = isinstance(columns[self.positions[0]], list) and len(values[self.u]) < FEW_ROWS
        self._give_types(values, more["faults"], is_few, may_stay_lists=reading.is_watched)
        if options.folds:
            labels = {self.u, self.v, self.extra.get("devices", self.u)}
            values |= {field: _folded(values[field], options) for field in labels}
        u, v = values[self.u], values[self.v]
        time = values[self.t] if clock is None else [clock()] * len(u)
        for role, field in self.extra.items():
            extra[role] = values[field]
        if options.shape.has_place:
            extra["places"], v = v, u
        more["is_scan"] = options.shape.has_two_nodes and self._listed == self.v
        tested = [values.get(field, time) for field in self.tested] if self.tested else ()
        return Rows(
            source, unit, u, v, time, tested, extra, options, duration_unit=self.duration_unit, **more
        )

    def _empty_rows(
        self, reading: Reading, source: str, whole: dict[Field, Column], parents: Ints
    ) -> Rows | None:
        """Just enough of the rows that listed nobody to tell who sent them, and when."""
        if not (rows := np.setdiff1d(np.arange(len(whole[self.u])), parents).tolist()):
            return None

        def cells(field: Field, is_label: bool = False) -> list[Any]:
            column = _as_list(whole[field])
            found = [None if field.is_list or field == self._listed else column[row] for row in rows]
            return _folded(found, self.options) if is_label and self.options.folds else found

        extra = {role: cells(self.extra[role], role == "devices") for role in LABEL_ROLES & self.extra.keys()}
        if self.options.shape.has_place:
            extra["places"] = cells(self.v, is_label=True)
        clock, u = reading.clock, cells(self.u, is_label=True)
        time = cells(self.t) if clock is None else [clock()] * len(rows)
        is_scan = self.options.shape.has_two_nodes and self._listed == self.v
        return Rows(source, "row", u, u, time, (), extra, self.options, is_scan=is_scan)

    def _values(self, field: Field, columns: dict[int, Column]) -> Column:
        parts = [columns[place] for place in field.places]
        if field.path == REST_OF_ROW:
            rows = _as_list(parts[0]) if len(parts) == 1 else zip(*map(_as_list, parts), strict=True)
            cells = (row if isinstance(row, list | tuple) else [row] for row in rows)
            return [lists.filled_cells(row, self.options.split_mark) for row in cells]
        if field.path:
            return [lists.items_at(value, field.path) for value in _as_list(parts[0])]
        if field in self._labels:
            return _joined_labels(parts)
        if field == self.t:
            return _joined_time(parts)
        clocks = _as_list(parts[1])  # an end with only a date has not come yet
        return [
            None if is_open(clock) else end
            for clock, end in zip(clocks, _as_list(_joined_time(parts)), strict=True)
        ]

    def _spread(self, listed: Field, values: dict[Field, Column], more: dict[str, Any]) -> Ints:
        """Give each item a row of its own in `values` and `more`. Returns the row that each came from."""
        faults, mark = dict(more["faults"]), self.options.split_mark
        cells = _as_list(values[listed])
        cells = [lists.split_items(cell, mark) for cell in cells] if mark else cells
        items, sizes = lists.spread(cells, faults, self.options.max_nodes)
        parents = np.repeat(np.arange(len(sizes)), sizes)
        for field, column in values.items():
            if field == listed:
                values[field] = items
            elif field.is_list:
                beside = [
                    lists.split_items(cell, mark) if mark and mark in str(cell) else cell
                    for cell in _as_list(column)
                ]
                values[field] = lists.spread_alongside(beside, sizes, faults)
            elif isinstance(column, list):
                values[field] = list(map(column.__getitem__, parents.tolist()))
            else:
                values[field] = taken(column, parents)
        for name in ("numbers", "originals"):
            if more.get(name):
                more[name] = list(map(more[name].__getitem__, parents.tolist()))
        bad = np.flatnonzero(np.isin(parents, list(faults))).tolist()
        more["faults"] = {item: faults[int(parents[item])] for item in bad}
        return parents

    def _give_types(
        self, values: dict[Field, Column], faults: Faults, is_few: bool, *, may_stay_lists: bool
    ) -> None:
        """Each list gets values of one type, and becomes an Arrow array unless it is checked by row."""
        kinds, labels = {}, self._labels
        for field, column in values.items():
            if isinstance(column, list):
                values[field], kinds[field] = _labels(column, faults) if field in labels else _cells(column)
        if not (may_stay_lists and (is_few or (len(kinds) == len(values) and datetime in kinds.values()))):
            values |= {field: _as_arrow(values[field], kind) for field, kind in kinds.items()}

    def state(self) -> dict[str, Any]:
        return {
            "fields": [self.u, self.v, self.t, *self.tested],
            "extra": self.extra,
            "decimal": self.options.decimal,
            "time_format": self.options.time_format,
            "duration_unit": self.duration_unit,
            "outside": self.outside,
        }

    @classmethod
    def restored(cls, state: dict[str, Any], reading: Reading) -> Self:
        options = reading.options
        if "fields" in state:
            u, v, t, *tested = (Field(tuple(places), *more) for places, *more in state["fields"])
            extra = {role: Field(tuple(places), *more) for role, (places, *more) in state["extra"].items()}
        else:  # format 1
            u, v, *named = (Field((place,)) for place in state["places"])
            t, tested = Field(tuple(state["time"])), named[: len(options.conditions)]
            extra = dict(zip(reading.extra, named[len(tested) :], strict=True))
        found: dict[str, Any] = {
            name: getattr(options, name) or state.get(name) for name in ("decimal", "time_format")
        }
        unit = DurationUnit(*state.get("duration_unit", ()))
        return cls(
            u,
            v,
            t,
            tuple(tested),
            extra,
            replace(options, **found),
            unit,
            tuple(state.get("outside", ())),
        )


def cell_text(value: object) -> str:
    """A JSON value as the cell of a table would spell it."""
    if isinstance(value, bool | list | tuple | dict):
        return json_text(value)
    return "" if value is None else str(value)


def _as_list(column: Column) -> list[Any]:
    values: list[Any] = column if isinstance(column, list) else column.to_pylist()
    return values


def _joined_time(parts: Sequence[Column]) -> Column:
    if isinstance(parts[0], list):
        rows = ([cell_text(cell) for cell in row] for row in zip(*parts, strict=True))
        return [" ".join([re.sub(_MIDNIGHT, "", date), *rest]) for date, *rest in rows]
    import pyarrow.compute as pc

    date = pc.replace_substring_regex(as_text(parts[0]), _MIDNIGHT, "")
    return pc.binary_join_element_wise(date, *map(as_text, parts[1:]), from_texts([" "])[0])


def _joined_labels(parts: Sequence[Column]) -> list[str]:
    """`house+member`. A label with a part missing is missing."""
    columns = []
    for part in parts:
        cells = list(map(str, _labels(_as_list(part), {})[0]))
        # Escaped, so that a+b with c is not a with b+c.
        spelled = {cell: cell.strip().replace("\\", "\\\\").replace("+", "\\+") for cell in set(cells)}
        columns.append(map(spelled.__getitem__, cells))
    return ["+".join(row) if all(row) else "" for row in zip(*columns, strict=True)]


def outside_value(name: str, envelope: Envelope) -> str:
    return ONE_PLACE if name == NOWHERE else cell_text(envelope.value(name))


def _folded(column: Column, options: ReadPlan) -> Column:
    """A MAC address may be all digits, and so have been read as a number."""
    if isinstance(column, list):
        return [options.fold(str(label)) if isinstance(label, str | int) else label for label in column]
    if not is_text(column) and not (options.fold_mac and pa.types.is_integer(column.type)):
        return column
    labels, codes = distinct(as_text(column))
    return taken(from_texts([options.fold(label or "") for label in labels]), codes)


def _cells(values: list[Any]) -> tuple[list[Any], type]:
    """Values of one type: text, integers, floats, or a Python program's datetimes."""
    kinds = set(map(type, values))
    if kinds <= {str} or kinds == {int}:
        return values, int if int in kinds else str
    if kinds <= {int, float} and all(map((2.0**53).__gt__, map(abs, values))):
        return values, float
    if any(issubclass(kind, datetime) for kind in kinds):
        return values, datetime
    return list(map(cell_text, values)), str


def _labels(values: list[Any], faults: Faults) -> tuple[list[Any], type]:
    """All integers or all text. The checker reads the text later, and only in rows that --where keeps."""
    try:
        "".join(values).encode()
    except (TypeError, UnicodeError):
        if set(map(type, values)) == {int}:
            return values, int
    else:
        return values, str
    labels = []
    for row, value in enumerate(values):
        try:
            is_text = isinstance(value, str) and not _SURROGATE.search(value)
            labels.append(value if is_text else "" if value is None else read_label(value))
        except ContactError as error:
            labels.append("")
            faults.setdefault(row, str(error))
    return labels, str


def _as_arrow(values: list[Any], kind: type) -> pa.Array:
    if kind is str or kind is datetime:
        return from_texts(values if kind is str else list(map(cell_text, values)))
    try:
        numbers = np.array(values, np.int64 if kind is int else np.float64)
    except OverflowError:
        return from_texts(list(map(str, values)))
    return number_column(numbers) if kind is float else to_arrow(numbers)


def number_column(floats: NDArray[Any]) -> pa.Array:
    """JSON has one kind of number, so a column of whole ones counts as integers."""
    return to_arrow(floats if (floats != np.rint(floats)).any() else floats.astype(np.int64))
