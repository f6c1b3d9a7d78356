"""stream-cliques companions: who was with whom, and for how long."""

import argparse

from stream_cliques.cli import whole_log
from stream_cliques.cli.log_options import add_log_options, read_options
from stream_cliques.cli.messages import say
from stream_cliques.cli.output_options import (
    add_display_options,
    add_output_options,
    checked_format,
    read_display,
)
from stream_cliques.cli.search_options import add_search_options
from stream_cliques.read.times.given import read_time_option

_FORMATS = "table", "jsonl", "csv", "parquet", "graphml"
_MEANING = (
    "minutes are spent in the same gathering, and include breaks and links through others. "
    "direct_minutes are those of them that the pair's own contacts span."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: stream-cliques companions contacts.csv --delta 5m --gamma 3 --member Amara"
    whole_log.add_logs_argument(parser)
    add_search_options(parser, engines=("native", "python"), min_peak=2)
    parser.description = f"{parser.description} The {_MEANING}"
    group = add_output_options(parser, _FORMATS, can_plot=False)
    whole_log.add_row_options(group)
    option = group.add_argument
    option(
        "--member",
        action="append",
        default=[],
        metavar="LABEL",
        help="whose companions; repeat it for several (default: everybody's)",
    )
    option("--since", metavar="TIME", help="count from this date or number on")
    option("--until", metavar="TIME", help="count only what comes before it")
    option("--per", choices=["day"], help="count each day apart, from midnight in --timezone")
    option("--summary", action="store_true", help="print one JSON object of counts, not the companions")
    add_display_options(parser)
    add_log_options(parser)


def run(args: argparse.Namespace) -> int:
    settings, format_name = whole_log.read_settings(args), checked_format(args, _FORMATS)

    from stream_cliques.replay.jobs.companions import CompanionJob

    display, log = read_display(args), whole_log.open_log(args)
    since, until = (
        read_time_option(f"--{name}", getattr(args, name), read_options(args)) for name in ("since", "until")
    )
    members = whole_log.chosen_members(args, display)
    job = whole_log.job_of(
        args,
        log,
        lambda each: CompanionJob(each, settings, members, since, until, display, args.engine, args.per),
    )
    whole_log.run_job(job, log, args, format_name, display)
    whole_log.sum_up(job, log, args, "companion")
    if not job.summary()["companions"]:
        say(
            "nobody has a companion here. Check --member, which is compared as text, and --since and --until."
        )
    elif format_name == "table" and not args.summary:
        say(_MEANING)
    return 0
