"""A weight as a whole number of billionths: for one row, and for a whole column."""

from contextlib import suppress
from fractions import Fraction

import numpy as np
import pyarrow as pa

from stream_cliques.errors import ContactError, shown
from stream_cliques.model.arrays import taken, values_of
from stream_cliques.model.batch import WEIGHT_UNIT, Ints
from stream_cliques.read.arrays import Faults, as_text, is_text, nulls_of, read_distinct
from stream_cliques.read.times.spellings import read_number

MAX_WEIGHT = 9 * 10**9  # in billionths, this just fits 64 bits


def read_weight(value: object, decimal: str | None) -> int:
    text = "" if value is None else str(value).strip()
    if (number := read_number(text, decimal if isinstance(value, str) else ".")) is None:
        raise ContactError(f"the weight {shown(text)} is not a number. Correct it, or check --weight.")
    if not 0 <= number <= MAX_WEIGHT:
        remedy = "Drop such rows with --where" if number < 0 else "Count in a larger unit"
        raise ContactError(f"a weight must lie between 0 and {MAX_WEIGHT:,}. {remedy}.")
    return round(Fraction(number) * WEIGHT_UNIT)


def read_weights(column: pa.Array, decimal: str | None, faults: Faults) -> Ints:
    """Through floats, except where their error could change the rounding. Bad rows are added to `faults`."""
    if pa.types.is_nested(column.type):
        raise ContactError(f"the column of weights holds {column.type}. Give numbers.")
    if not (pa.types.is_integer(column.type) or column.type == pa.float64() or is_text(column)):
        column, decimal = as_text(column), "."  # through its text, float32(0.1) is 0.1
    scaled = np.full(len(column), -1.0)
    if decimal != "," or not is_text(column):
        with suppress(pa.ArrowInvalid):  # if some cell is no number
            scaled = (
                np.clip(values_of(column.cast(pa.float64(), safe=False), np.float64), -1, 1e6) * WEIGHT_UNIT
            )
    nearest = np.rint(scaled)
    is_sure = (scaled >= 0) & (scaled < 1e14) & (np.abs(scaled - nearest) < 0.5 - scaled * 1e-15)
    if column.null_count:
        is_sure &= ~nulls_of(column)
    weights = np.where(is_sure, nearest, 0).astype(np.int64)
    if len(rows := np.flatnonzero(~is_sure)):
        own: Faults = {}
        read, codes = read_distinct(taken(column, rows), lambda cell: read_weight(cell, decimal), 0, own)
        weights[rows] = np.array(read, np.int64)[codes]
        for row, why in own.items():
            faults.setdefault(int(rows[row]), why)
    return weights
