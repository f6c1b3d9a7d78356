"""Cliques into an open file, in each format.

`encode` may run on any thread and in any order; `write` takes its results in order.
"""

import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import pyarrow as pa

from stream_cliques.model.clique_batch import COLUMNS, CliqueBatch, empty_batch
from stream_cliques.output import lines
from stream_cliques.output.display import Display
from stream_cliques.output.row_lines import line_format, write_whole
from stream_cliques.output.text import heading_line


@dataclass(frozen=True)
class Writer:
    encode: Callable[[Any], Any]
    write: Callable[[Iterable[Any], BinaryIO], None]


def write_lines(header: bytes, chunks: Iterable[bytes | memoryview], file: BinaryIO) -> None:
    """The header is held back, so that a run that fails at once prints nothing."""
    for chunk in chunks:
        write_whole(header, file)
        write_whole(chunk, file)
        header = b""
    file.write(header)


def _write_table(display: Display, batches: Iterable[CliqueBatch], file: BinaryIO) -> None:
    table, header = lines.CliqueTable(display), ""
    for batch in batches:
        rows = table.lines(batch)
        if table.header() != header:
            header = table.header()
            file.write(heading_line(header, file.isatty()))
        write_whole(rows, file)


def write_parquet(tables: Iterable[pa.Table], file: BinaryIO, empty: pa.Table | None = None) -> None:
    """A file has one schema, but whole times may turn fractional late. The rows so far are then recast."""
    import tempfile

    import pyarrow.parquet as pq

    spool, writer = tempfile.TemporaryFile(), None  # noqa: SIM115 - replaced on the way, closed below
    try:
        for table in tables:
            if writer is None:
                writer = pq.ParquetWriter(spool, table.schema)
            elif table.schema != writer.schema:
                writer.close()
                with spool as earlier:
                    spool = tempfile.TemporaryFile()  # noqa: SIM115
                    writer = pq.ParquetWriter(spool, table.schema)
                    for rows in pq.ParquetFile(earlier).iter_batches():
                        writer.write_batch(rows.cast(table.schema, safe=False))
            if len(table):
                writer.write_table(table)
        writer = writer or pq.ParquetWriter(
            spool, (empty_batch().to_arrow() if empty is None else empty).schema
        )
        writer.close()
        spool.seek(0)
        shutil.copyfileobj(spool, file)
    finally:
        if writer is not None:
            writer.close()
        spool.close()


def clique_writer(format_name: str, display: Display) -> Writer:
    if format_name == "table":
        return Writer(lambda batch: batch, partial(_write_table, display))
    if format_name == "parquet":
        return Writer(CliqueBatch.to_arrow, write_parquet)
    encode = lines.csv_lines if format_name == "csv" else lines.json_lines
    return Writer(encode, partial(write_lines, line_format(format_name, COLUMNS).header))
