"""Flat JSON Lines as Arrow columns, with no Python object for a record.

Arrow's parser only saves time. Lines that it might read otherwise than `json_logs` does are left to that.
"""

from collections.abc import Sequence

import numpy as np
import orjson
import pyarrow as pa

from stream_cliques.model.arrays import values_of
from stream_cliques.records.roles import Key
from stream_cliques.records.selection import number_column

FEWEST_LINES = 200  # for fewer, setting Arrow's parser up costs more than it saves
_LONGEST_LINE = 2000  # bytes, too few to nest deeper than the other parser allows
_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64()}


def read_columns(lines: Sequence[bytes], keys: Sequence[Key]) -> list[pa.Array] | None:
    """The values of some keys, if each line is one object that has them in the types of the first line's."""
    from pyarrow import json

    try:
        data, first = b"\n".join(lines), orjson.loads(lines[0])
        schema = pa.schema([(key, _TYPES[type(first[key])]) for key in keys])
        if not _is_an_object_a_line(data, len(lines)) or _has_lax_numbers(data):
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
    if len(table) != len(lines) or any(column.null_count for column in table.columns):
        return None
    columns = [column.chunk(0) for column in table.combine_chunks().columns]
    for place, column in enumerate(columns):
        if column.type == pa.float64():
            numbers = values_of(column, np.float64)
            if not np.abs(numbers).max() < 2**53:  # an integer among them may have been rounded
                return None
            columns[place] = number_column(numbers)
    return columns


def _is_an_object_a_line(data: bytes, count: int) -> bool:
    """No valid object has a line feed between } and {, so then none spans lines and no line is blank."""
    octets = np.frombuffer(data, np.uint8)
    breaks = np.flatnonzero(octets[:-1] == ord("\n"))
    if np.diff(breaks, prepend=0, append=len(data)).max() > _LONGEST_LINE:
        return False
    is_between = (octets[breaks - 1] == ord("}")) & (octets[breaks + 1] == ord("{"))
    return len(breaks) == count - 1 and bool(is_between.all()) and data.endswith(b"}")


def _has_lax_numbers(data: bytes) -> bool:
    """Arrow takes Inf and -NaN for numbers. The search for one letter is much the quicker."""
    return (b"I" in data and b"Inf" in data) or (b"N" in data and b"NaN" in data)
