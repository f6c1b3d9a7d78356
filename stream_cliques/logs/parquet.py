"""Parquet and Arrow files, a batch of rows at a time and only the columns that matter."""

from collections.abc import Iterator
from typing import IO

import pyarrow as pa

from stream_cliques.logs.sources import BLOCK_BYTES, damaged
from stream_cliques.logs.tables import BATCH_ROWS, flat_columns, select_table_columns, selected_rows
from stream_cliques.read.reading import Reading, Rows


def columnar_rows(name: str, file: IO[bytes], is_parquet: bool, reading: Reading) -> Iterator[Rows]:
    try:
        yield from _parquet_rows(name, file, reading) if is_parquet else _arrow_rows(name, file, reading)
    except (pa.ArrowException, OSError) as error:
        raise damaged(name, error) from None


def _parquet_rows(name: str, file: IO[bytes], reading: Reading) -> Iterator[Rows]:
    import pyarrow.parquet

    parquet = pyarrow.parquet.ParquetFile(file, buffer_size=BLOCK_BYTES, pre_buffer=False)
    first = next(parquet.iter_batches(BATCH_ROWS // 8, use_threads=False), None)
    if first is None:
        return
    names, columns = flat_columns(first)
    selection = select_table_columns(name, names, columns, reading)
    wanted = [names[place] for place in selection.positions]
    is_unique = len(set(names)) == len(names)
    done = 0
    for batch in parquet.iter_batches(BATCH_ROWS, columns=wanted if is_unique else None, use_threads=False):
        present, columns = flat_columns(batch)
        chosen = {i: columns[present.index(names[i]) if is_unique else i] for i in selection.positions}
        yield from selected_rows(reading, name, selection, chosen, first_row=done + 1, text_labels=True)
        done += len(batch)


def _arrow_rows(name: str, file: IO[bytes], reading: Reading) -> Iterator[Rows]:
    reader = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))
    selection = None
    done = 0
    for batch in filter(len, map(reader.get_batch, range(reader.num_record_batches))):
        names, columns = flat_columns(batch)
        selection = selection or select_table_columns(name, names, columns, reading)
        yield from selected_rows(
            reading, name, selection, dict(enumerate(columns)), first_row=done + 1, text_labels=True
        )
        done += len(batch)
