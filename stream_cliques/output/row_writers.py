"""Results that come as dicts, into an open file in each format."""

from dataclasses import replace
from functools import partial

from stream_cliques.output.display import Display
from stream_cliques.output.graphml import write_graphml
from stream_cliques.output.hif import write_hif
from stream_cliques.output.readable import readable
from stream_cliques.output.row_lines import line_format
from stream_cliques.output.row_tables import ArrowRows, RowLayout, write_table
from stream_cliques.output.writers import Writer, write_lines, write_parquet


def row_writer(format_name: str, layout: RowLayout, display: Display) -> Writer:
    if format_name == "table":
        shown = {name: layout.columns[name] for name in layout.for_people}
        return Writer(layout.rows_of, partial(write_table, shown, display))
    if format_name == "graphml":
        return Writer(layout.rows_of, partial(write_graphml, layout.columns, display.roster))
    if format_name == "xlsx":
        from stream_cliques.output.workbook import in_reading_order, write_workbook

        layout = readable(layout, replace(display, is_readable=True))
        return Writer(layout.rows_of, partial(write_workbook, in_reading_order(layout)))
    rows_of, columns, _ = readable(layout, display)
    if format_name == "hif":
        return Writer(rows_of, partial(write_hif, list(layout.columns), display.roster))
    if format_name == "parquet":
        arrow = ArrowRows(columns)
        return Writer(
            rows_of, lambda batches, file: write_parquet(map(arrow.table, batches), file, arrow.table([]))
        )
    header, lines = line_format(format_name, list(columns))
    return Writer(lambda batch: lines(rows_of(batch)), partial(write_lines, header))
