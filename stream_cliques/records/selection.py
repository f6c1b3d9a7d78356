"""The columns that the resolver has chosen, and how a reader's values for them become `Rows`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from stream_cliques.errors import ContactError
from stream_cliques.model.arrays import to_arrow
from stream_cliques.records.arrays import Faults, as_text, from_texts
from stream_cliques.records.json_text import json_text
from stream_cliques.records.labels import read_label
from stream_cliques.records.options import ReadOptions
from stream_cliques.records.reading import Column, Reading, Rows

FEW_ROWS = 48  # a watch checks fewer rows one by one, which is quicker than building Arrow arrays
_SURROGATE = re.compile("[\ud800-\udfff]")
_MIDNIGHT = r"[T ]00:00:00(\.0*)?$"  # which a spreadsheet adds to a date


@dataclass(frozen=True)
class Selection:
    """The positions of the columns to read. `tested` has one for each condition."""

    u: int
    v: int
    t: int
    rest_of_time: tuple[int, ...]
    tested: tuple[int, ...]
    extra: dict[str, int]
    options: ReadOptions
    reading: Reading

    @property
    def positions(self) -> list[int]:
        return sorted({self.u, self.v, self.t, *self.rest_of_time, *self.tested, *self.extra.values()})

    def rows(self, source: str, unit: str, columns: dict[int, Column], **more: Any) -> Rows:
        """`columns` are all Arrow arrays, or all lists of cells or JSON values. `more` goes to `Rows`."""
        clock = self.reading.clock
        if isinstance(columns[self.t], list):
            faults, labels = more.setdefault("faults", {}), {self.u, self.v, *self.extra.values()}
            typed = {
                place: _labels(values, faults) if place in labels else _cells(values, place == self.t)
                for place, values in columns.items()
            }
            times, kind = typed[self.t]
            as_lists = self.reading.is_watched and (len(times) < FEW_ROWS or kind is datetime)
            columns = {place: each[0] if as_lists else _as_arrow(*each) for place, each in typed.items()}
        time = columns[self.t]
        if clock is not None:
            time = [clock()] * len(time)
        elif self.rest_of_time:
            time = _joined_time([columns[place] for place in (self.t, *self.rest_of_time)])
        tested = [time if place == self.t and not clock else columns[place] for place in self.tested]
        extra = {role: columns[place] for role, place in self.extra.items()}
        return Rows(source, unit, columns[self.u], columns[self.v], time, tested, extra, self.options, **more)


def cell_text(value: object) -> str:
    """A JSON value as the cell of a table would spell it."""
    if isinstance(value, bool | list | dict):
        return json_text(value)
    return "" if value is None else str(value)


def _joined_time(parts: Sequence[Column]) -> Column:
    if isinstance(parts[0], list):
        cells = (map(str, row) for row in zip(*parts, strict=True))
        return [" ".join([re.sub(_MIDNIGHT, "", date), *rest]) for date, *rest in cells]
    import pyarrow.compute as pc

    date = pc.replace_substring_regex(as_text(parts[0]), _MIDNIGHT, "")
    return pc.binary_join_element_wise(date, *map(as_text, parts[1:]), from_texts([" "])[0])


def _cells(values: list[Any], are_times: bool) -> tuple[list[Any], type]:
    """Values of one type. Times may also be floats, or a Python program's datetimes."""
    kinds = set(map(type, values))
    if kinds <= {str} or kinds == {int}:
        return values, int if int in kinds else str
    if are_times and kinds <= {int, float} and all(map((2.0**53).__gt__, map(abs, values))):
        return values, float
    if are_times and any(issubclass(kind, datetime) for kind in kinds):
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
    if kind is str:
        return from_texts(values)
    try:
        numbers = np.array(values, np.int64 if kind is int else np.float64)
    except OverflowError:
        return from_texts(list(map(str, values)))
    return to_arrow(
        numbers if kind is float and (numbers % 1).any() else numbers.astype(np.int64, copy=False)
    )
