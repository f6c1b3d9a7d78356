"""stream-cliques snapshots: who was with whom at regular times."""

import argparse

from stream_cliques.cli import whole_log
from stream_cliques.cli.flags import Command
from stream_cliques.cli.output_options import (
    checked_format,
    read_display,
)
from stream_cliques.options import SnapshotKeywords
from stream_cliques.output.formats import FORMATS

COMMAND = Command(
    "stream-cliques snapshots contacts.csv --delta 2m --step 20s --every 10m",
    "delta gamma every output format readable summary",
    SnapshotKeywords,
    "config delta gamma step every chain min_size roster output preset columns where within",
    {"format": {"choices": FORMATS}, "min_size": {"default": 1}},
)
add_arguments = whole_log.add_arguments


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
