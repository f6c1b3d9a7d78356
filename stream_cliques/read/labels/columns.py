"""The label rule of `rule.py`, for whole columns."""

import numpy as np
import pyarrow as pa

from stream_cliques.errors import ContactError
from stream_cliques.model import kernels
from stream_cliques.model.arrays import taken, to_arrow, values_of
from stream_cliques.read.arrays import (
    as_text,
    blame,
    bytes_of,
    distinct,
    from_texts,
    is_text,
    nulls_of,
    read_distinct,
)
from stream_cliques.read.labels import rule
from stream_cliques.read.labels.remarks import Advise, mention_odd

_PLACEHOLDER_STARTS = np.isin(np.arange(256), list(b"Nn\\<#?-"))


def read_labels(
    u: pa.Array, v: pa.Array, as_in_files: bool, faults: dict[int, str], advise: Advise
) -> tuple[pa.Array, pa.Array]:
    """Both columns in one type. Rows with a bad label are added to `faults`."""
    u, v = (_one_column(column, as_in_files, faults, advise) for column in (u, v))
    if u.type == v.type:
        return u, v
    if as_in_files:
        return as_text(u), as_text(v)
    if u.null_count == len(u) or v.null_count == len(v):
        return u, u  # every row is bad
    if all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in (u.type, v.type)):
        for kind in (pa.int64(), pa.uint64(), pa.float64()):
            try:
                return u.cast(kind), v.cast(kind)
            except pa.ArrowInvalid:
                continue
    raise ContactError(
        f"one column of nodes holds {u.type} and the other {v.type}, so no node could be in both. "
        "Convert them to one type, or pass the contacts as (u, v, t) rows."
    )


def _one_column(column: pa.Array, as_in_files: bool, faults: dict[int, str], advise: Advise) -> pa.Array:
    kind = column.type
    if pa.types.is_nested(kind):
        raise ContactError(
            f"a column of nodes holds {kind}. Give text or numbers, or choose other --columns."
        )
    if column.null_count:
        blame(faults, nulls_of(column), rule.MISSING_LABEL)
    if pa.types.is_floating(kind):  # as integers become beside a missing value, or in a NumPy matrix
        values = values_of(column.cast(pa.float64()), np.float64)
        usable = np.isfinite(values) & ~nulls_of(column)
        blame(faults, ~usable, rule.MISSING_LABEL)
        values = np.where(usable, values, 0)
        if ((values == np.rint(values)) & (np.abs(values) < 2**53)).all():
            return to_arrow(values.astype(np.int64))
        return _each_distinct(to_arrow(values), faults, advise) if as_in_files else column
    if not as_in_files:
        if is_text(column):
            lengths = bytes_of(column)[2]
            for row in np.flatnonzero((lengths == 0) | (lengths > rule.MAX_LABEL_LENGTH)).tolist():
                try:
                    rule.read_label(column[row].as_py())
                except ContactError as error:
                    faults.setdefault(row, str(error))
        return column
    if kind in (pa.int64(), pa.int32()):
        return column
    if pa.types.is_integer(kind) and kind != pa.uint64():
        return column.cast(pa.int64())
    try:
        column = as_text(column)
    except pa.ArrowException:
        raise ContactError(f"a column of nodes holds {kind} that is not text. Convert it to text.") from None
    return _plain_text(column, advise) or _each_distinct(column, faults, advise)


def _plain_text(column: pa.Array, advise: Advise) -> pa.Array | None:
    """The column, if the label rule would change nothing in it. Plain decimals become integers."""
    data, starts, lengths = bytes_of(column)
    if column.null_count or not 0 < lengths.min() <= lengths.max() <= rule.MAX_LABEL_LENGTH:
        return None
    low, high = int(data.min()), int(data.max())
    first, last = data[starts], data[starts + lengths - 1]
    if low < ord(" ") or high > 127 or (first == ord(" ")).any() or (last == ord(" ")).any():
        return None
    if ord("0") <= low and high <= ord("9"):
        is_plain = lengths.max() <= 18 and not ((first == ord("0")) & (lengths > 1)).any()
        return kernels.cast(column, pa.int64()) if is_plain else column
    odd = _PLACEHOLDER_STARTS[first] & (lengths <= 7) & (last > ord("9")) | (last == ord("-"))
    odd |= (lengths > 2) & (data[starts + lengths - 2] == ord(".")) & (last == ord("0"))
    odd |= (lengths > 4) & (data[np.maximum(starts + lengths - 3, 0)] == ord("+"))
    if odd.any():
        mention_odd(distinct(taken(column, np.flatnonzero(odd)))[0][:1000], advise)
    return column


def _each_distinct(column: pa.Array, faults: dict[int, str], advise: Advise) -> pa.Array:
    read, codes = read_distinct(column, rule.read_label, "", faults)
    mention_odd(read, advise)
    return taken(from_texts(read), codes)
