"""The options that say where results go."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from stream_cliques.cli.log_options import read_options
from stream_cliques.cli.messages import say
from stream_cliques.errors import SettingsError, import_extra
from stream_cliques.output.display import Display
from stream_cliques.output.formats import check_is_no_input, check_report_name, format_for, picture_format
from stream_cliques.read.plan import ReadPlan


def read_display(
    args: argparse.Namespace, note: Callable[[str], None] = say, reading: ReadPlan | None = None
) -> Display:
    from stream_cliques.logs.roster import read_roster

    reading = reading or read_options(args)
    return Display(
        roster=read_roster(args.roster, note).folded(reading.fold),
        origin=reading.origin_date,
        time_unit=reading.time_unit,
        zone=reading.zone,
        guesses_dates=args.origin != "none",
        is_readable=getattr(args, "readable", False),
    )


def checked_format(args: argparse.Namespace, formats: Sequence[str]) -> str:
    """The format to write. Refuses what would fail later, before the search has taken its time."""
    if args.output == "-":
        args.output = None
    report, args.plot = getattr(args, "report", None), getattr(args, "plot", None)
    outputs = [Path(path).resolve() for path in (args.output, args.plot, report, args.bad_rows_file) if path]
    if len(set(outputs)) < len(outputs):
        raise SettingsError(
            f"-o, --plot{', --report' * bool(report)} and --bad-rows-file each need a file of their own."
        )
    for path in filter(None, (args.output, args.plot, report)):
        check_is_no_input(
            path, [*args.logs, *filter(None, [getattr(args, "roster", None), args.assignments])]
        )
    if report is not None:
        check_report_name(report)
    if args.plot:
        picture_format(args.plot)
        import_extra("matplotlib", "plot", "--plot")
    if args.output is not None:
        return format_for(args.output, args.format, formats)
    if args.format in ("parquet", "xlsx") and sys.stdout.isatty():
        name = "Parquet" if args.format == "parquet" else "a workbook"
        raise SettingsError(f"{name} is not for a terminal. Give -o FILE.{args.format}.")
    chosen: str = args.format or ("table" if sys.stdout.isatty() else "jsonl")
    return chosen
