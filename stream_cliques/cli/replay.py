"""stream-cliques replay: the cliques of recorded logs."""

import argparse
import contextlib

from stream_cliques.cli import whole_log
from stream_cliques.cli.flags import Command
from stream_cliques.cli.output_options import (
    checked_format,
    read_display,
)
from stream_cliques.options import CliqueTableKeywords
from stream_cliques.output.formats import FORMATS

COMMAND = Command(
    "stream-cliques replay contacts.csv --delta 5m --gamma 3 --min-size 3",
    "delta gamma output format plot readable summary scheduler",
    CliqueTableKeywords,
    "config delta gamma step min_size min_duration member top output plot summary preset columns where",
    {"format": {"choices": FORMATS}, "engine": {"choices": ("native", "python", "reference")}},
)
add_arguments = whole_log.add_arguments


def run(args: argparse.Namespace) -> int:
    settings, format_name = whole_log.read_settings(args), checked_format(args, FORMATS)

    from stream_cliques.replay.jobs.cliques import CliqueJob
    from stream_cliques.replay.jobs.selection import CliqueSelection
    from stream_cliques.replay.parallel.dask_tasks import connected

    display = read_display(args)
    selection = CliqueSelection(whole_log.chosen_members(args, display), args.top, args.rank or "size")
    log = whole_log.open_log(args)
    with contextlib.nullcontext() if args.scheduler is None else connected(args.scheduler) as client:
        how = {"engine": args.engine, "jobs": args.jobs, "client": client, "collect": bool(args.plot)}
        job = whole_log.job_of(args, log, lambda each: CliqueJob(each, settings, selection, **how))
        whole_log.run_job(job, log, args, format_name, display)
    whole_log.sum_up(job, log, args, "clique")
    if args.plot:
        from stream_cliques.model.clique_batch import table_of
        from stream_cliques.output.bands import Bands

        tables = [batch.to_arrow() for batch in job.collected or ()]
        bands = Bands.of(table_of(tables))
        whole_log.plot(bands, "Maximal cliques", selection.rank, settings, args, display)
    return 0
