"""stream-cliques replay: the cliques of recorded logs."""

import argparse
import contextlib
import io
import json
import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Any, BinaryIO, cast

from stream_cliques.cli.log_options import add_log_options, read_options
from stream_cliques.cli.messages import say
from stream_cliques.cli.output_options import (
    add_display_options,
    add_output_options,
    checked_format,
    read_display,
)
from stream_cliques.cli.progress import Progress
from stream_cliques.cli.search_options import add_search_options, count
from stream_cliques.errors import SettingsError
from stream_cliques.model.settings import Settings
from stream_cliques.output.display import Display
from stream_cliques.output.formats import FORMATS
from stream_cliques.output.text import label_text

if TYPE_CHECKING:
    from stream_cliques.replay.job import Job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: stream-cliques replay contacts.csv --delta 5m --gamma 3 --min-size 3"
    parser.add_argument(
        "logs", nargs="+", metavar="FILE", help="logs, archives or folders; - is standard input"
    )
    add_search_options(parser)
    group = add_output_options(parser, FORMATS)
    group.add_argument(
        "--summary", action="store_true", help="print one JSON object of counts, not the cliques"
    )
    group.add_argument(
        "--member",
        action="append",
        default=[],
        metavar="LABEL",
        help="keep the cliques of this node; repeat it for those that have all",
    )
    group.add_argument("--top", type=count, metavar="N", help="keep the N best, with ties, best first")
    group.add_argument("--rank", choices=("size", "duration"), help="what --top compares (default: size)")
    add_display_options(parser)
    add_log_options(parser)
    group = parser.add_argument_group("more cores")
    group.add_argument(
        "--jobs", type=count, metavar="N", help="threads to search on (default: all, where that pays)"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="search on this Dask cluster")


def run(args: argparse.Namespace) -> int:
    settings = Settings.among(vars(args))
    if args.rank and args.top is None:
        raise SettingsError("--rank says what --top compares. Add --top N.")
    format_name = checked_format(args, FORMATS)
    if reason := settings.why_impossible():
        say(f"warning: {reason}")

    from stream_cliques.logs.contact_log import as_log
    from stream_cliques.replay.cluster.tasks import connected
    from stream_cliques.replay.job import Job
    from stream_cliques.replay.selection import Selection

    display = read_display(args)
    selection = Selection(tuple(map(display.roster.label_of, args.member)), args.top, args.rank or "size")
    log = as_log(args.logs, read_options(args))
    assert log is not None
    with contextlib.ExitStack() as stack:
        client = None if args.scheduler is None else stack.enter_context(connected(args.scheduler))
        job = Job(
            log,
            settings,
            selection,
            engine=args.engine,
            jobs=args.jobs,
            client=client,
            collect=bool(args.plot),
        )
        progress = stack.enter_context(Progress("replaying", job.fraction_done))
        log.on_note = progress.say
        if args.output is not None:
            job.save(args.output, format_name, display)
        elif args.summary:
            job.count()
        else:
            job.write(_standard_output(progress), format_name, display)
    summary = job.summary()
    if args.summary:
        print(json.dumps(summary))
    if args.plot:
        _plot(job, args, display)
    _say_what_was_left_out(summary, args)
    if hint := settings.step_hint(log.grid):
        say(hint)
    if sys.stderr.isatty() and not args.summary:
        say(f"{summary['cliques']:,} clique(s) in {summary['contacts']:,} contact(s).")
    return 0


def _standard_output(progress: Progress) -> BinaryIO:
    class AboveTheBar(io.RawIOBase):
        def isatty(self) -> bool:
            return True

        def write(self, data: Any) -> int:
            with progress.hidden():
                written = sys.stdout.buffer.write(data)
                sys.stdout.buffer.flush()
            return written

    return cast(BinaryIO, AboveTheBar()) if sys.stdout.isatty() else sys.stdout.buffer


def _plot(job: "Job", args: argparse.Namespace, display: Display) -> None:
    from stream_cliques.model.clique_batch import table_of
    from stream_cliques.output.bands import Bands
    from stream_cliques.output.plots import save_figure
    from stream_cliques.output.timeline import draw

    table = table_of([batch.to_arrow() for batch in job.collected or ()])
    unit = args.time_unit or ("s" if job.search.settings.assumes_seconds else None)
    title = f"Maximal cliques at Δ = {args.delta}, γ = {args.gamma}"
    kept = [
        f"of {args.min_size} or more members" * (args.min_size > 2),
        f"lasting {args.min_duration} or more" * bool(job.search.settings.min_duration),
        f"with {' and '.join(map(label_text, args.member))}" * bool(args.member),
        f"in the top {args.top} by {job.ranked_by}" * (args.top is not None),
    ]
    if any(kept):
        title += f": only those {', '.join(filter(None, kept))}"
    save_figure(draw(Bands.of(table), title, replace(display, time_unit=unit)), args.plot)


def _say_what_was_left_out(summary: dict[str, Any], args: argparse.Namespace) -> None:
    if summary["self_contacts"]:
        say(f"skipped {summary['self_contacts']:,} contact(s) of a node with itself.")
    if summary["repeats"] and args.gamma > 1:
        say(f"merged {summary['repeats']:,} repeat(s) of a pair at one time; --count-repeats counts each.")
    if args.member and not summary["cliques"]:
        who = " and ".join(map(repr, args.member)) + (" is" if len(args.member) == 1 else " are together")
        say(f"{who} in no clique. Labels are compared as text, with their letter case.")
