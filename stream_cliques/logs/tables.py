"""Tables in memory: Arrow, pandas, Polars and NumPy, recognised without importing any of them."""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from stream_cliques.errors import ContactError, shown
from stream_cliques.model.arrays import to_arrow
from stream_cliques.read.arrays import simplified
from stream_cliques.read.column_names import words_of
from stream_cliques.read.column_types import as_declared
from stream_cliques.read.reading import Reading, Rows
from stream_cliques.read.roles import Roles, infer_roles, parts_of, without_path
from stream_cliques.read.sample import Sample, sample_positions
from stream_cliques.read.selection import ChosenColumns, cell_text
from stream_cliques.sniff.resolver import select_columns

BATCH_ROWS = 1 << 16
_SOURCE = "the table"


@dataclass
class InputTable:
    """Columns as the caller gave them. Only those that are needed are converted to Arrow."""

    names: list[str] | None
    columns: list[Any]

    def rows(self, reading: Reading, *, text_labels: bool = False) -> Iterator[Rows]:
        if not self.columns or not (total := len(self.columns[0])):
            return
        converted, unusable = dict[int, Any](), dict[int, str]()
        for place in self._of_interest(reading):
            try:
                converted[place] = _arrow_column(self.columns[place])
            except (pa.ArrowException, OverflowError, TypeError) as error:
                unusable[place] = str(error)
        blank = pa.nulls(total)
        columns = [converted.get(place, blank) for place in range(len(self.columns))]
        selection = select_table_columns(_SOURCE, self.names, columns, reading, unusable)
        for rows in selected_rows(reading, _SOURCE, selection, converted, 0, text_labels):
            reading.fraction = rows.numbers[-1] / total if len(rows) else reading.fraction
            yield rows

    def _of_interest(self, reading: Reading) -> list[int]:
        """The columns that the plan names, or all if it leaves some to be guessed or gives them by number."""
        roles, names = reading.options.roles, self.names
        asked = [
            *reading.options.asked_names,
            *(part for each in reading.extra.values() for part in parts_of(each)),
        ]
        if (
            roles is None
            or names is None
            or any(isinstance(key, int) for key in roles.keys)
            or any(map(str.isdecimal, asked))
        ):
            return list(range(len(self.columns)))
        wanted = {"".join(words_of(without_path(name))) for name in asked}
        parts = ([name, *parts_of(name)] for name in names)
        return [
            place
            for place, each in enumerate(parts)
            if any("".join(words_of(part)) in wanted for part in each)
        ]


def streamed_rows(reader: pa.RecordBatchReader, reading: Reading) -> Iterator[Rows]:
    selection = None
    done = 0
    for batch in filter(len, reader):
        names, columns = flat_columns(batch)
        selection = selection or select_table_columns(_SOURCE, names, columns, reading)
        yield from selected_rows(
            reading, _SOURCE, selection, dict(enumerate(columns)), done, text_labels=False
        )
        done += len(batch)


def as_table(contacts: Any) -> InputTable | pa.RecordBatchReader | None:
    """The table that `contacts` is, or None if it is not one."""
    if isinstance(contacts, pa.Table | pa.RecordBatch):
        return InputTable(*flat_columns(contacts))
    if isinstance(contacts, np.ndarray):
        return _from_numpy(contacts)
    if isinstance(contacts, Mapping):
        return _from_mapping(contacts)
    is_triple = isinstance(contacts, tuple | list) and len(contacts) == 3 and all(map(_is_column, contacts))
    if is_triple and (isinstance(contacts, tuple) or any(len(column) != 3 for column in contacts)):
        return _from_columns(None, contacts)  # a list of three arrays of three is three rows
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(contacts).__mro__}
    if ("pandas", "DataFrame") in kinds:
        return _from_pandas(contacts)
    if ("polars", "LazyFrame") in kinds:
        return as_table(contacts.collect())
    if ("polars", "DataFrame") in kinds:
        return as_table(contacts.to_arrow())
    if isinstance(contacts, pa.RecordBatchReader):
        return contacts
    if hasattr(contacts, "__arrow_c_stream__") and not _is_column(contacts):
        return pa.RecordBatchReader.from_stream(contacts)
    return None


def _is_column(value: Any) -> bool:
    is_series = hasattr(value, "dtype") and len(getattr(value, "shape", ())) == 1
    return is_series or isinstance(value, pa.Array | pa.ChunkedArray)


def _from_mapping(contacts: Mapping[Any, Any]) -> InputTable:
    """A dict of columns. In what `DataFrame.to_dict` gives, the columns or the rows are dicts too."""
    inner = list(contacts.values())
    if not inner or not all(isinstance(each, Mapping) for each in inner):
        return _from_columns(list(contacts), inner)
    keys = list(dict.fromkeys(key for each in inner for key in each))
    if not all(isinstance(name, str) for name in contacts) and all(isinstance(key, str) for key in keys):
        are_rows = True
    else:
        are_rows = infer_roles(map(str, contacts)) is None and infer_roles(map(str, keys)) is not None
    if are_rows:
        return _from_columns(keys, [[row.get(key) for row in inner] for key in keys])
    return _from_columns(list(contacts), [[column.get(key) for key in keys] for column in inner])


def _from_numpy(array: np.ndarray[Any, Any]) -> InputTable | None:
    if array.dtype.names is not None:
        return _from_columns(array.dtype.names, [array[name].ravel() for name in array.dtype.names])
    if array.dtype == object:
        return None  # its labels may be anything, so it goes row by row
    if array.size and (array.ndim != 2 or array.shape[1] < 3):
        raise ContactError(f"an array of contacts needs the shape (n, 3), but this one has {array.shape}.")
    return _from_columns(None, list(np.asarray(array).T) if array.size else [])


def _from_pandas(frame: Any) -> InputTable:
    names = list(frame.columns)
    columns = [frame.iloc[:, place] for place in range(len(names))]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if (
            name is not None or values.dtype.kind == "M" or hasattr(values, "start_time")
        ) and name not in names:
            names.append("time" if name is None else name)
            columns.append(values)
    return _from_columns(names, columns)


def _from_columns(names: Sequence[object] | None, columns: Sequence[Any]) -> InputTable:
    if not all(
        hasattr(column, "__len__") and not isinstance(column, str | Mapping | Set) for column in columns
    ):
        raise ContactError("a dict of contacts must map names to columns, such as {'u': [...], 'v': ...}.")
    if len(lengths := {len(column) for column in columns}) > 1:
        raise ContactError(
            f"the columns differ in length: {sorted(lengths)}. Each needs one value a contact."
        )
    return InputTable(None if names is None else [str(name) for name in names], list(columns))


def _arrow_column(column: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    if type(column) is np.ndarray:
        if column.ndim == 1 and column.dtype.kind in "iuf":
            return to_arrow(column.astype(column.dtype.newbyteorder("="), copy=False))
        if column.dtype.kind in "Mm" and np.datetime_data(column.dtype)[0] not in ("s", "ms", "us", "ns"):
            column = column.astype(f"{column.dtype.kind}8[s]")
    is_polars = type(column).__module__.startswith("polars")
    return column.to_arrow() if is_polars else pa.array(column, from_pandas=True)


def flat_columns(table: pa.Table | pa.RecordBatch) -> tuple[list[str], list[Any]]:
    """Names and columns, with the fields of a struct as columns under dotted names."""
    if isinstance(table, pa.RecordBatch):
        table = pa.Table.from_batches([table])
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return list(table.column_names), list(map(as_declared, table.schema, table.columns))


def select_table_columns(
    source: str,
    names: list[str] | None,
    columns: Sequence[Any],
    reading: Reading,
    unusable: Mapping[int, str] = {},
) -> ChosenColumns:
    positions = sample_positions(min(len(columns[0]), BATCH_ROWS))
    rows = list(zip(*(_sample_cells(column, positions) for column in columns), strict=True))
    # Names that pandas, NumPy or Polars made up say nothing, so the order is that of a contact.
    made_up = [[f"{stem}{i}" for i in range(3)] for stem in ("", "f", "column_")]
    usual = Roles(0, 1, 2) if source == _SOURCE and len(columns) == 3 and names in (None, *made_up) else None
    sample = Sample(source, names, rows, len(columns), [shown(row, 120) for row in rows[:5]], usual)
    try:
        selection = select_columns(sample, reading)
    except ContactError:
        if not unusable:
            raise
        needed = list(unusable)
    else:
        if not (needed := [place for place in selection.positions if place in unusable]):
            return selection
    raise ContactError(
        f"the column {shown(names[needed[0]] if names else needed[0])} does not hold one plain type "
        f"({unusable[needed[0]]}). Convert it, for example to text, or pass the contacts as (u, v, t) rows."
    )


def _sample_cells(column: Any, positions: list[int]) -> list[str]:
    try:
        head = simplified(column[: positions[-1] + 1])
        head = head.take(to_arrow(np.array(positions)))
        cells = (
            map(cell_text, head.to_pylist())
            if pa.types.is_nested(head.type)
            else head.cast(pa.string()).to_pylist()
        )
    except pa.ArrowException:
        return [""] * len(positions)
    return [(cell or "").strip() for cell in cells]


def selected_rows(
    reading: Reading,
    source: str,
    selection: ChosenColumns,
    columns: Mapping[int, Any],
    first_row: int,
    text_labels: bool,
) -> Iterator[Rows]:
    for start in range(0, len(columns[selection.positions[0]]), BATCH_ROWS):
        piece = {i: simplified(columns[i][start : start + BATCH_ROWS]) for i in selection.positions}
        numbers = range(first_row + start, first_row + start + len(piece[selection.positions[0]]))
        yield selection.rows(reading, source, "row", piece, numbers=numbers, text_labels=text_labels)
