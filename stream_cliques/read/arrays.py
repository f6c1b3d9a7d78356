"""Arrow columns of a log, seen through their buffers. As in `model.arrays`, nothing here loads pandas."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stream_cliques.errors import ContactError
from stream_cliques.model import kernels
from stream_cliques.model.arrays import texts, to_numpy, values_of
from stream_cliques.model.batch import Ints
from stream_cliques.read.column_types import decoded, is_coded

Mask: TypeAlias = NDArray[np.bool_]

Faults: TypeAlias = dict[int, str]  # what is wrong with a row, by its position
T = TypeVar("T")

LARGEST_TICK = 2**63 - 1


def nulls_of(array: pa.Array) -> Mask:
    return to_numpy(array.is_null())


def from_texts(items: Sequence[str]) -> pa.Array:
    return texts(items, pa.string())


def bytes_of(array: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int32], NDArray[np.int32]]:
    """A string array's bytes, and each value's start and length in them."""
    _, offset_buffer, data_buffer = array.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, len(array) + 1, array.offset * 4)
    data = np.frombuffer(data_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
    return data, offsets[:-1] - offsets[0], np.diff(offsets)


def distinct(array: pa.Array) -> tuple[list[Any], NDArray[np.int32]]:
    """An array's different values, null included, and which of them each row holds."""
    encoded = kernels.encoded(array)
    return encoded.dictionary.to_pylist(), values_of(encoded.indices, np.int32)


def read_distinct(
    array: pa.Array, read: Callable[[Any], T], if_bad: T, faults: Faults
) -> tuple[list[T], NDArray[np.int32]]:
    """Like `distinct`, with `read` applied to each value. Rows whose value it refuses go into `faults`."""
    values, codes = distinct(array)
    results, problems = [], {}
    for code, value in enumerate(values):
        try:
            results.append(read(value))
        except ContactError as error:
            results.append(if_bad)
            problems[code] = str(error)
    blame_codes(faults, codes, problems)
    return results, codes


def blame_codes(faults: Faults, codes: NDArray[np.int32], problems: dict[int, str]) -> None:
    for row in np.flatnonzero(np.isin(codes, list(problems))).tolist() if problems else ():
        faults.setdefault(row, problems[int(codes[row])])


def blame(faults: Faults, rows: Mask, fault: str) -> None:
    for row in np.flatnonzero(rows).tolist():
        faults.setdefault(row, fault)


def is_text(array: pa.Array) -> bool:
    return bool(array.type == pa.string())


def as_text(array: pa.Array) -> pa.Array:
    return array if is_text(array) else kernels.cast(array, pa.string())


def simplified(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One chunk, with categories decoded and every kind of string as the plain one."""
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    if is_coded(array.type):
        return simplified(decoded(array))
    if pa.types.is_dictionary(array.type):
        return simplified(simplified(array.dictionary).take(array.indices))
    if pa.types.is_large_string(array.type) or pa.types.is_string_view(array.type):
        # The copy leaves the rest of a sliced array behind.
        return pa.concat_arrays([array]).cast(pa.string())
    if pa.types.is_null(array.type):
        return array.cast(pa.string())
    return array


def rescaled(ticks: Ints, more_decimals: int) -> Ints | None:
    """The same times with more decimals, or None if they would overflow."""
    if not more_decimals or not len(ticks):
        return ticks
    factor: int = 10**more_decimals
    return ticks * factor if max(int(ticks.max()), -int(ticks.min())) * factor <= LARGEST_TICK else None
