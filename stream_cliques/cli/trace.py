"""stream-cliques trace: who was exposed to a case, and whom those exposed in turn."""

import argparse
import json

from stream_cliques.cli import whole_log
from stream_cliques.cli.flags import Command
from stream_cliques.cli.messages import say
from stream_cliques.cli.output_options import checked_format, read_display
from stream_cliques.options import TraceKeywords
from stream_cliques.output.formats import TABLE_FORMATS

COMMAND = Command(
    "stream-cliques trace contacts.csv --step 20s --case Amara --since 3d -o exposed.xlsx",
    "case output format readable summary",
    TraceKeywords,
    "config case at_least window generations latent since until step roster output preset columns within",
    {
        "format": {"choices": TABLE_FORMATS},
        "step": {"help": "The sensors' scan interval, which is the time that one contact stands for."},
    },
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    whole_log.add_arguments(parser)
    parser.set_defaults(delta=0, top=None)


def run(args: argparse.Namespace) -> int:
    settings, format_name = whole_log.read_settings(args), checked_format(args, TABLE_FORMATS)

    from stream_cliques.replay.jobs.cases import Cases
    from stream_cliques.replay.jobs.periods import GivenPeriod
    from stream_cliques.replay.jobs.trace import TraceJob

    display, log = read_display(args), whole_log.open_log(args)
    cases, period = (
        Cases(args.case, display.roster, log.options.fold),
        GivenPeriod.read(vars(args), log.options, "--"),
    )
    job = whole_log.job_of(
        args, log, lambda each: TraceJob(each, settings, cases, period, vars(args), display)
    )
    whole_log.run_job(job, log, args, format_name, display)
    cases.check()  # an empty log has no site, and so no job that could
    for doubt in job.doubts(is_aligned=args.align is not None):
        say(doubt)
    summary = job.summary()
    if args.summary:
        print(json.dumps(summary))
    elif not summary["exposed"]:
        say(
            "nobody was exposed. To see shorter contacts too, lower --at-least, or widen --since and --until."
        )
    elif args.output is not None:
        say(f"{summary['exposed']:,} exposed.")
    return 0
