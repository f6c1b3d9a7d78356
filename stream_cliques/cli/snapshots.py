"""stream-cliques snapshots: who was with whom at regular times."""

import argparse

from stream_cliques.cli import whole_log
from stream_cliques.cli.log_options import add_log_options
from stream_cliques.cli.output_options import (
    add_display_options,
    add_output_options,
    checked_format,
    read_display,
)
from stream_cliques.cli.search_options import add_search_options
from stream_cliques.output.formats import FORMATS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: stream-cliques snapshots contacts.csv --delta 2m --step 20s --every 10m"
    whole_log.add_logs_argument(parser)
    add_search_options(parser, engines=("native", "python"), has_parts=True, are_snapshots=True)
    group = add_output_options(parser, FORMATS, can_plot=False)
    whole_log.add_row_options(group)
    group.add_argument(
        "--summary", action="store_true", help="print one JSON object of counts, not the groups"
    )
    add_display_options(parser)
    add_log_options(parser)


def run(args: argparse.Namespace) -> int:
    settings, format_name = whole_log.read_settings(args), checked_format(args, FORMATS)

    from stream_cliques.replay.jobs.snapshots import SnapshotJob

    display, log = read_display(args), whole_log.open_log(args)
    job = whole_log.job_of(
        args, log, lambda each: SnapshotJob(each, settings, args.every, args.min_size, args.engine)
    )
    whole_log.run_job(job, log, args, format_name, display)
    whole_log.sum_up(job, log, args, "group")
    return 0
