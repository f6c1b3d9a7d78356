"""stream-cliques sweep: the paper's experiment."""

import argparse
import contextlib
import sys
from collections.abc import Iterable
from datetime import timedelta
from typing import BinaryIO

from stream_cliques.cli import whole_log
from stream_cliques.cli.flags import Command
from stream_cliques.cli.log_options import read_options
from stream_cliques.cli.messages import say
from stream_cliques.cli.output_options import checked_format
from stream_cliques.cli.progress import Progress
from stream_cliques.cli.whole_log import open_log, outliving_its_reader
from stream_cliques.files import replacing
from stream_cliques.model.gathering import DEFAULT_MIN_PEAK
from stream_cliques.model.sweep_row import AnySweepRow, SweepRow
from stream_cliques.model.times import UNITS_PER_SECOND
from stream_cliques.options import SweepKeywords
from stream_cliques.output.row_lines import LineFormat, Row, line_format, write_whole
from stream_cliques.read.settings import settings_for

_FORMATS = "table", "jsonl", "csv", "xlsx"
_COLUMNS = "delta", "gamma", "cliques", "max_size", "max_duration", "iterations", "overflow"
_OF_GATHERINGS = "delta", "gamma", "gatherings", "peak", "max_size", "max_duration"

COMMAND = Command(
    "stream-cliques sweep contacts.csv --delta 1m..10m --gamma 2.. --plot sweep.png",
    "delta gamma gatherings output format plot",
    SweepKeywords,
    "config delta gamma gatherings step min_size output plot preset columns where",
    {
        "delta": {"metavar": "LIST", "help": "The windows to try, as in 1m,2m,5m or 1m..10m or 60..600:60."},
        "gamma": {
            "metavar": "LIST",
            "parse": str,
            "default": "1",
            "help": "The values of gamma to try, as in 2,3,5 or 2..10. "
            "With 2.. it goes on until no clique is left.",
        },
        "min_size": {"default": None},
        "jobs": {"help": "How many settings to search at once. The default is one for each core."},
        "format": {"choices": _FORMATS},
        "engine": {"choices": ("native", "python", "reference")},
    },
)
add_arguments = whole_log.add_arguments


def run(args: argparse.Namespace) -> int:
    format_name = checked_format(args, _FORMATS)

    from stream_cliques.replay.jobs.doubts import about_grid
    from stream_cliques.replay.sweep.runs import Sweep

    log = open_log(args)
    if args.min_size is None:
        args.min_size = DEFAULT_MIN_PEAK if args.gatherings else 2
    base = settings_for({**vars(args), "delta": 0, "gamma": 1}, read_options(args))
    sweep = Sweep(log, args.delta, args.gamma, base, args.engine, args.jobs, args.gatherings)
    columns = [name for name in _COLUMNS if name != "iterations" or sweep.engine == "reference"]
    columns = list(_OF_GATHERINGS) if args.gatherings else columns
    header, lines = _table(columns) if format_name == "table" else line_format(format_name, columns)
    rows: list[AnySweepRow] = []
    with contextlib.ExitStack() as stack:
        file = sys.stdout.buffer if args.output is None else stack.enter_context(replacing(args.output))
        file = outliving_its_reader(file) if args.plot and args.output is None else file
        progress = stack.enter_context(Progress("sweeping", sweep.fraction_done))
        log.on_note = progress.say
        for row in stack.enter_context(contextlib.closing(sweep.rows(may_start_processes=True))):
            rows.append(row)
            if format_name != "xlsx":
                with progress.hidden():
                    write_whole(header + lines([{name: getattr(row, name) for name in columns}]), file)
                header = b""
        if format_name == "xlsx":
            _write_workbook(columns, rows, file)
    for doubt in about_grid(log, base, args.align is not None):
        say(doubt)
    if overflows := sum(isinstance(row, SweepRow) and row.overflow for row in rows):
        say(
            f"{overflows} setting(s) passed --max-cliques at some instant, and are marked as overflow. "
            "The gatherings command finds crowds of any size."
        )
    if args.plot:
        from stream_cliques.output.panels import plot_sweep
        from stream_cliques.output.plots import save_figure

        save_figure(plot_sweep(rows), args.plot)
    return 0


def _write_workbook(columns: list[str], rows: list[AnySweepRow], file: BinaryIO) -> None:
    from stream_cliques.output.row_tables import CellKind
    from stream_cliques.output.workbook import write_workbook

    def cell(row: AnySweepRow, name: str) -> object:
        if name in ("delta", "max_duration") and row.time_unit and getattr(row, name) is not None:
            return timedelta(seconds=getattr(row, name) / UNITS_PER_SECOND[row.time_unit])
        return getattr(row, name)

    cells = [{name: cell(row, name) for name in columns} for row in rows]
    write_workbook(dict.fromkeys(columns, CellKind.COUNT), [cells], file)


def _table(columns: list[str]) -> LineFormat:
    shown = [name for name in columns if name != "overflow"]

    def line(cells: Iterable[str]) -> bytes:
        return ("".join(f" {cell:>12}" for cell in cells) + "\n").encode()

    def figures(row: Row) -> list[str]:
        return ["overflow" if row[name] is None else f"{row[name]:,}" for name in shown]

    return LineFormat(line(shown), lambda rows: b"".join(line(figures(row)) for row in rows))
