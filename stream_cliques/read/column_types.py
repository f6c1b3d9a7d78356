"""Arrow types whose stored values are not what they stand for: UUIDs and the periods of pandas."""

import json
import re

import numpy as np
import pyarrow as pa

from stream_cliques.model.arrays import texts, to_arrow, values_of

_PERIOD = "pandas.period"
_OLD_FREQUENCIES = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")


def is_coded(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.BaseExtensionType) or kind == pa.binary(16)


def decoded(array: pa.Array) -> pa.Array:
    """UUIDs as their text, periods as their starts, and any other extension as what it stores."""
    kind = array.type
    if not isinstance(kind, pa.BaseExtensionType):
        from uuid import UUID

        encoded = array.dictionary_encode()
        spelled = [str(UUID(bytes=value)) for value in encoded.dictionary.to_pylist()]
        return texts(spelled, pa.string()).take(encoded.indices)
    if kind.extension_name == _PERIOD:
        return _period_starts(array.storage, kind.__arrow_ext_serialize__())
    return array.storage


def as_declared(field: pa.Field, column: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Until pandas is loaded, Arrow hands a period over as an integer with a remark."""
    remarks = field.metadata or {}
    if remarks.get(b"ARROW:extension:name") == _PERIOD.encode() and field.type == pa.int64():
        return _period_starts(column.combine_chunks(), remarks.get(b"ARROW:extension:metadata", b""))
    return column


def _period_starts(ordinals: pa.Array, description: bytes) -> pa.Array:
    try:
        frequency = str(json.loads(description)["freq"])
    except (ValueError, LookupError, TypeError):
        frequency = "unknown"
    name, _, anchor = re.sub(r"^\d+", "", frequency).partition("-")
    name = _OLD_FREQUENCIES.get(name, name)
    counts = values_of(ordinals)
    if name == "W" and anchor in _WEEKDAYS:
        name, anchor, counts = "D", "", 7 * counts - 10 + _WEEKDAYS.index(anchor)
    elif name == "Q":
        name, counts = "M", 3 * counts
    if name not in ("Y", "M", "D", "h", "min", "s", "ms", "us", "ns") or anchor not in ("", "DEC"):
        # As text, these fail as times, and do no harm in a column that is not needed.
        return texts([f"period {count} of {frequency}" for count in ordinals.to_pylist()], pa.string())
    unit = name if name.endswith("s") else "s"
    starts = counts.view(f"M8[{'m' if name == 'min' else name}]").astype(f"M8[{unit}]").view(np.int64)
    dates = to_arrow(starts, pa.timestamp(unit))
    if not ordinals.null_count:
        return dates
    import pyarrow.compute as pc

    return pc.if_else(ordinals.is_valid(), dates, pa.nulls(len(dates), dates.type))
