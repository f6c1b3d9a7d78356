"""The reading by which `--strongest` or `--nearest` compares places, as a number of which more is better."""

import math
from contextlib import suppress

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stream_cliques.errors import ContactError, shown
from stream_cliques.model.arrays import values_of
from stream_cliques.model.batch import NO_SIGNAL
from stream_cliques.read.arrays import Faults, as_text, read_distinct
from stream_cliques.read.times.spellings import read_number
from stream_cliques.read.where import NO_VALUE

NO_RSSI = 127  # as Bluetooth defines it


def read_signal(role: str, value: object, decimal: str | None) -> float:
    """`role` is the option that named the column."""
    text = "" if value is None else str(value).strip()
    if text.lower() in NO_VALUE:
        return NO_SIGNAL
    number = read_number(text, decimal if isinstance(value, str) else ".")
    if number is None or not math.isfinite(signal := float(number)):
        raise ContactError(f"the reading {shown(text)} is not a number. Correct it, or check --{role}.")
    return -signal if role == "nearest" else NO_SIGNAL if signal == NO_RSSI else signal


def read_signals(role: str, column: pa.Array, decimal: str | None, faults: Faults) -> NDArray[np.float64]:
    if pa.types.is_nested(column.type):
        raise ContactError(f"the column of --{role} holds {column.type}. Give numbers.")
    if decimal != "," and not column.null_count:
        with suppress(pa.ArrowException):
            numbers = values_of(column.cast(pa.float64(), safe=False), np.float64)
            if np.isfinite(numbers).all():
                return -numbers if role == "nearest" else np.where(numbers == NO_RSSI, NO_SIGNAL, numbers)
    mark = decimal if column.type == pa.string() else "."
    signals, codes = read_distinct(as_text(column), lambda cell: read_signal(role, cell, mark), 0.0, faults)
    return np.array(signals, np.float64)[codes]
