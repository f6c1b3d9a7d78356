"""NumPy to Arrow and back through their buffers.

`pa.array`, `pa.scalar` and `to_numpy` import pandas where it is installed, which takes longer than most
replays.
"""

from collections.abc import Iterable
from datetime import tzinfo
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from stream_cliques.model import kernels
from stream_cliques.model.times import MICRO, NANO, UNIT, TimeStyle

TEXT = pa.large_string()


def to_arrow(numbers: NDArray[Any], kind: pa.DataType | None = None) -> pa.Array:
    data = pa.py_buffer(np.ascontiguousarray(numbers))
    return pa.Array.from_buffers(kind or pa.from_numpy_dtype(numbers.dtype), len(numbers), [None, data])


def values_of(array: pa.Array, dtype: DTypeLike = np.int64) -> NDArray[Any]:
    """A view of a fixed-width array. What it holds for a null is arbitrary."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def to_numpy(array: pa.Array) -> NDArray[Any]:
    """An array of integers or booleans, with no nulls."""
    if pa.types.is_boolean(array.type):
        return values_of(kernels.cast(array, pa.uint8()), np.bool_)
    return values_of(array, str(array.type))


def taken(array: pa.Array, rows: NDArray[Any]) -> pa.Array:
    if array.type == pa.int64() and not array.null_count:
        return to_arrow(values_of(array)[rows])
    return kernels.call("take", array, to_arrow(rows))


def texts(items: Iterable[str], kind: pa.DataType = TEXT) -> pa.Array:
    listed = items if isinstance(items, list) else list(items)
    joined = "".join(listed)
    if joined.isascii():
        data, lengths = joined.encode(), map(len, listed)
    else:
        encoded = [text.encode(errors="backslashreplace") for text in listed]
        data, lengths = b"".join(encoded), map(len, encoded)
    offsets = np.zeros(len(listed) + 1, np.int64 if kind == TEXT else np.int32)
    np.cumsum(np.fromiter(lengths, offsets.dtype, len(listed)), out=offsets[1:])
    return pa.Array.from_buffers(kind, len(listed), [None, pa.py_buffer(offsets), pa.py_buffer(data)])


def time_array(ticks: NDArray[np.int64], tick: int, style: TimeStyle, *, spans: bool = False) -> pa.Array:
    """Multiples of the moment `tick` as times, or as durations. OverflowError if dates do not fit."""
    if style.kind != "datetime":
        is_whole = tick == UNIT and style.kind == "int"
        return to_arrow(ticks if is_whole else _nearest_floats(ticks, UNIT // tick))
    unit, size = ("us", MICRO) if tick >= MICRO else ("ns", NANO)
    if len(ticks) and max(-int(ticks.min()), int(ticks.max())) * tick >= 2**63 * size:
        raise OverflowError
    counts = ticks * (tick // size) if tick >= size else ticks // (size // tick)
    return to_arrow(counts, pa.duration(unit) if spans else pa.timestamp(unit, _zone_name(style.zone)))


def _nearest_floats(ticks: NDArray[np.int64], per_unit: int) -> NDArray[np.float64]:
    floats = ticks / float(per_unit)
    large = np.flatnonzero(np.abs(ticks) > 2**53)  # converting these first would round twice
    floats[large] = [count / per_unit for count in ticks[large].tolist()]
    return floats


def _zone_name(zone: tzinfo | None) -> str | None:
    if zone is None:
        return None
    try:
        return str(pa.lib.tzinfo_to_string(zone))
    except (pa.ArrowException, TypeError, ValueError):
        return "UTC"


def joined_bytes(array: pa.Array) -> memoryview:
    """All the texts of a TEXT array, end to end, without a copy."""
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int64)
    return memoryview(data)[bounds[array.offset] : bounds[array.offset + len(array)]]


def offsets_of(sizes: NDArray[Any]) -> NDArray[np.int64]:
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets
