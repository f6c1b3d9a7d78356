"""The coordinates of a fix: for one row, and for a whole column."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stream_cliques.errors import ContactError, shown
from stream_cliques.model import kernels
from stream_cliques.model.arrays import taken, values_of
from stream_cliques.read.arrays import Faults, as_text, bytes_of, is_text, nulls_of, read_distinct
from stream_cliques.read.times.spellings import read_number
from stream_cliques.read.where import NO_VALUE

_FARTHEST = 1e15  # beyond it a float has no fraction, and the value is a code for "no fix"
NO_FIX = "the fix has failed."  # as the fault of a row, which is then filtered and not rejected
_RANGES = {"lat": (-90, 90), "lon": (-180, 360)}  # some loggers count longitudes eastwards all the way round


def read_coordinate(axis: str, value: object, decimal: str | None) -> float:
    text = "" if value is None else str(value).strip()
    if text.lower() in NO_VALUE:
        raise ContactError(NO_FIX)
    number = read_number(text, decimal if isinstance(value, str) else ".")
    if number is None or math.isnan(coordinate := float(number)):
        raise ContactError(f"the {axis} {shown(text)} is not a number. Correct it, or check --columns.")
    least, most = _RANGES.get(axis, (-_FARTHEST, _FARTHEST))
    if not least <= coordinate <= most:
        remedy = "Check that lat and lon are degrees, and not swapped" if axis in _RANGES else "Correct it"
        raise ContactError(f"the {axis} {shown(text)} is not between {least:g} and {most:g}. {remedy}.")
    return coordinate


def read_coordinates(axis: str, column: pa.Array, decimal: str | None, faults: Faults) -> NDArray[np.float64]:
    if pa.types.is_nested(column.type):
        raise ContactError(f"the column of {axis} holds {column.type}. Give numbers.")
    least, most = _RANGES.get(axis, (-_FARTHEST, _FARTHEST))
    is_number = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    if (is_number or (is_text(column) and decimal != ",")) and not column.null_count:
        with suppress(pa.ArrowException):
            numbers = values_of(kernels.cast(column, pa.float64()), np.float64)
            if least <= numbers.min() and numbers.max() <= most:
                return numbers
    if len(absent := _absent_rows(column)) and len(absent) < len(column):
        # Another row's value stands in for theirs, so that the column can still be read at once.
        rows, own = np.arange(len(column)), Faults()
        rows[absent] = np.delete(rows, absent)[0]
        numbers = read_coordinates(axis, taken(column, rows), decimal, own)
        for row, why in (own | dict.fromkeys(absent.tolist(), NO_FIX)).items():
            faults.setdefault(row, why)
        return numbers
    mark = decimal if is_text(column) else "."
    read, codes = read_distinct(as_text(column), lambda cell: read_coordinate(axis, cell, mark), 0.0, faults)
    return np.array(read, np.float64)[codes]


def _absent_rows(column: pa.Array) -> NDArray[np.intp]:
    is_absent = nulls_of(column) if column.null_count else np.zeros(len(column), np.bool_)
    return np.flatnonzero(is_absent | (bytes_of(column)[2] == 0) if is_text(column) else is_absent)


def is_null_island(point: Mapping[str, Any]) -> Any:
    """Whether a fix in degrees, or each of a column of them, is at 0, 0, as receivers write a failure."""
    return "lat" in point and (point["lat"] == 0) & (point["lon"] == 0)
