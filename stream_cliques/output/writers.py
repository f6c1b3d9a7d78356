"""Cliques into an open file, in each format.

`encode` may run on any thread and in any order; `write` takes its results in order.
"""

import shutil
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import pyarrow as pa

from stream_cliques.model.clique_batch import COLUMNS, CliqueBatch, empty_batch
from stream_cliques.output import lines
from stream_cliques.output.display import Display
from stream_cliques.output.row_lines import csv_header, write_whole
from stream_cliques.output.text import heading_line


@dataclass(frozen=True)
class Writer:
    encode: Callable[[Any], Any]
    write: Callable[[Iterable[Any], BinaryIO], None]


def write_lines(chunks: Iterable[bytes | memoryview], file: BinaryIO) -> None:
    for chunk in chunks:
        write_whole(chunk, file)


def write_csv(chunks: Iterable[bytes | memoryview], file: BinaryIO, columns: Sequence[str] = COLUMNS) -> None:
    header = csv_header(columns)  # held back, so that a run that fails at once prints nothing
    for chunk in chunks:
        write_lines([header, chunk], file)
        header = b""
    file.write(header)


def _write_table(display: Display, batches: Iterable[CliqueBatch], file: BinaryIO) -> None:
    table, header = lines.CliqueTable(display), ""
    for batch in batches:
        rows = table.lines(batch)
        if table.header() != header:
            header = table.header()
            file.write(heading_line(header, file.isatty()))
        write_lines([rows], file)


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
    return {
        "table": Writer(lambda batch: batch, partial(_write_table, display)),
        "jsonl": Writer(lines.json_lines, write_lines),
        "csv": Writer(lines.csv_lines, write_csv),
        "parquet": Writer(CliqueBatch.to_arrow, write_parquet),
    }[format_name]
