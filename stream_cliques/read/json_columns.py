"""Flat JSON Lines as Arrow columns, with no Python object for a record.

Arrow's parser only saves time. Lines that it might read otherwise than `json_logs` does are left to that.
"""

from collections.abc import Sequence

import numpy as np
import orjson
import pyarrow as pa

from stream_cliques.model.arrays import values_of
from stream_cliques.read.json_values import Key
from stream_cliques.read.selection import number_column
from stream_cliques.read.text import Lines, joined

FEWEST_LINES = 200  # for fewer, setting Arrow's parser up costs more than it saves
_LONGEST_LINE = 2000  # bytes, too few to nest deeper than the other parser allows
_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64()}


def read_columns(lines: Sequence[bytes], keys: Sequence[Key]) -> list[pa.Array] | None:
    """The values of some keys, if each line is one object that has them in the types of the first line's."""
    from pyarrow import json

    try:
        data = joined(lines)
        first = orjson.loads(data[: data.index(b"\n")])
        schema = pa.schema([(key, _TYPES[type(first[key])]) for key in keys])
        if not (count := _count_objects(data)) or _has_lax_numbers(data):
            return None
        if not isinstance(lines, Lines) and count != len(lines):  # a message may hold several lines
            return None
        if not data.isascii():
            data.decode()
        table = json.read_json(
            pa.BufferReader(data),
            json.ReadOptions(use_threads=False, block_size=len(data) + 1),
            json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
        table.validate(full=b"\\" in data)  # an escape can spell half a surrogate pair
    except (TypeError, LookupError, ValueError, pa.ArrowException):
        return None
    if len(table) != count or any(column.null_count for column in table.columns):
        return None
    columns = [column.chunk(0) for column in table.combine_chunks().columns]
    for place, column in enumerate(columns):
        if column.type == pa.float64():
            numbers = values_of(column, np.float64)
            if not np.abs(numbers).max() < 2**53:  # an integer among them may have been rounded
                return None
            columns[place] = number_column(numbers)
    return columns


def _count_objects(data: bytes) -> int:
    """The number of lines, or 0 unless all are short and lie between braces.

    No valid object has a line feed between } and {, so then none spans lines.
    """
    octets = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(octets == ord("\n"))
    is_braced = (octets[ends - 1] == ord("}")).all() and (octets[ends[:-1] + 1] == ord("{")).all()
    return len(ends) if is_braced and np.diff(ends, prepend=0).max() <= _LONGEST_LINE else 0


def _has_lax_numbers(data: bytes) -> bool:
    """Arrow takes Inf and -NaN for numbers. The search for one letter is much the quicker."""
    return (b"I" in data and b"Inf" in data) or (b"N" in data and b"NaN" in data)
