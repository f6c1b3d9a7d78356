"""The options that say where results go."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from stream_cliques.errors import SettingsError, import_extra
from stream_cliques.output.formats import check_is_no_input, format_for, picture_format


def add_output_options(parser: argparse.ArgumentParser, formats: Sequence[str]) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("results")
    group.add_argument(
        "-o", "--output", metavar="FILE", help="write to FILE, in the format that its ending names"
    )
    group.add_argument("--format", choices=formats, help="default: a table on a terminal, else JSON Lines")
    group.add_argument("--plot", metavar="FILE", help="also draw a picture: .png, .svg or .pdf")
    return group


def checked_format(args: argparse.Namespace, formats: Sequence[str]) -> str:
    """The format to write. Refuses what would fail later, before the search has taken its time."""
    if args.output == "-":
        args.output = None
    outputs = [Path(path).resolve() for path in (args.output, args.plot, args.bad_rows_file) if path]
    if len(set(outputs)) < len(outputs):
        raise SettingsError("-o, --plot and --bad-rows-file each need a file of their own.")
    for path in filter(None, (args.output, args.plot)):
        check_is_no_input(path, args.logs)
    if args.plot:
        picture_format(args.plot)
        import_extra("matplotlib", "plot", "--plot")
    if args.output is not None:
        return format_for(args.output, args.format, formats)
    if args.format == "parquet" and sys.stdout.isatty():
        raise SettingsError("Parquet is not for a terminal. Give -o FILE.parquet.")
    chosen: str = args.format or ("table" if sys.stdout.isatty() else "jsonl")
    return chosen
