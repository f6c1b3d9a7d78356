"""stream-cliques companions: who was with whom, and for how long."""

import argparse
import textwrap

from stream_cliques.cli import whole_log
from stream_cliques.cli.flags import Command
from stream_cliques.cli.messages import say
from stream_cliques.cli.output_options import (
    checked_format,
    read_display,
)
from stream_cliques.options import CompanionKeywords
from stream_cliques.output.formats import TABLE_FORMATS

_FORMATS = *TABLE_FORMATS, "graphml"
_MEANING = (
    "contact_minutes are what the sensors measured, and need --step. minutes are spent in the same "
    "gathering, with breaks and links through others. direct_minutes are those of them that the pair's own "
    "contacts span, with gaps of up to delta."
)

COMMAND = Command(
    "stream-cliques companions contacts.csv --delta 5m --gamma 3 --step 20s --member Amara",
    "delta gamma output format readable summary",
    CompanionKeywords,
    "config delta gamma step member since until per roster output preset columns where within",
    {
        "format": {"choices": _FORMATS},
        "member": {"help": "Whose companions to list. Repeat it for several. The default is everybody's."},
    },
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    whole_log.add_arguments(parser)
    parser.description = f"{parser.description}\n{textwrap.fill(f'The {_MEANING}', 78)}"


def run(args: argparse.Namespace) -> int:
    settings, format_name = whole_log.read_settings(args), checked_format(args, _FORMATS)

    from stream_cliques.replay.jobs.companions import CompanionJob
    from stream_cliques.replay.jobs.periods import GivenPeriod

    display, log = read_display(args), whole_log.open_log(args)
    period = GivenPeriod.read(vars(args), log.options, "--")
    members = whole_log.chosen_members(args, display)
    job = whole_log.job_of(
        args,
        log,
        lambda each: CompanionJob(each, settings, members, period, display, args.engine, args.per),
    )
    whole_log.run_job(job, log, args, format_name, display)
    whole_log.sum_up(job, log, args, "companion")
    if not job.summary()["companions"]:
        say("nobody has a companion here. Check --member, --since and --until.")
    elif format_name == "table" and not args.summary:
        say(_MEANING)
    return 0
