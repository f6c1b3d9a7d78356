"""stream-cliques gatherings: the meetings of recorded logs."""

import argparse
from pathlib import Path

from stream_cliques.cli import whole_log
from stream_cliques.cli.flags import Command
from stream_cliques.cli.messages import say
from stream_cliques.cli.output_options import (
    checked_format,
    read_display,
)
from stream_cliques.errors import SettingsError
from stream_cliques.model.gathering import DEFAULT_MIN_PEAK, RANKS
from stream_cliques.options import GatheringTableKeywords
from stream_cliques.output.formats import FORMATS
from stream_cliques.output.text import printable

COMMAND = Command(
    "stream-cliques gatherings contacts.csv --delta 5m --gamma 3 --step 20s",
    "delta gamma output format plot readable summary attendance recurring report",
    GatheringTableKeywords,
    "config delta gamma step min_size by member since recurring roster output report preset columns where "
    "within",
    {
        "format": {"choices": FORMATS},
        "since": {
            "help": "Keep only gatherings that lasted until this date or number, or until 3d ago, say."
        },
        "until": {"help": "Keep only gatherings that began before this time, which is given like --since."},
        "rank": {"choices": RANKS},
        "min_size": {
            "default": DEFAULT_MIN_PEAK,
            "help": "Keep only gatherings that had at least this many members at once. "
            f"The default is {DEFAULT_MIN_PEAK}.",
        },
    },
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    whole_log.add_arguments(parser)
    parser.set_defaults(
        never_configured={"since", "until"}
    )  # files that have them for `companions` keep working


def run(args: argparse.Namespace) -> int:
    settings, format_name = whole_log.read_settings(args), checked_format(args, FORMATS)

    from stream_cliques.replay.jobs.gatherings import GatheringJob
    from stream_cliques.replay.jobs.periods import GivenPeriod
    from stream_cliques.replay.jobs.recurring import RecurringJob
    from stream_cliques.replay.jobs.selection import GatheringSelection

    display = read_display(args)
    selection = GatheringSelection(whole_log.chosen_members(args, display), args.top, args.rank or RANKS[0])
    log = whole_log.open_log(args)
    how = {"engine": args.engine, "collect": bool(args.plot), "attendance": args.attendance}
    how |= {"period": GivenPeriod.read(vars(args), log.options, "--"), "display": display}
    if args.report and args.by is not None:
        raise SettingsError(
            f"a report is of one site. Leave out --by, or give --where '{args.by}=NAME' in its place."
        )
    if args.recurring and (args.attendance or args.report or args.plot or args.rank):
        raise SettingsError(
            "--recurring lists groups and no gatherings. Leave out --attendance, --report, --plot and --rank."
        )
    kind = GatheringJob
    if args.recurring:
        kind = RecurringJob
    elif args.report:
        from stream_cliques.replay.jobs.report import ReportJob

        kind = ReportJob
    job = whole_log.job_of(args, log, lambda each: kind(each, settings, selection, **how))
    whole_log.run_job(job, log, args, format_name, display)
    whole_log.sum_up(job, log, args, "group" if args.recurring else "gathering")
    if args.report and isinstance(job, ReportJob):
        chosen = whole_log.selection_in_words(selection.rank, settings, args)
        for cut in job.save_report(args.report, _title(args.logs), chosen):
            say(f"left out of the report: {cut[0].lower()}{cut[1:]}")
        say(f"wrote the report to {printable(args.report)}")
    if args.plot:
        from stream_cliques.output.bands import Bands

        bands = Bands.of_gatherings([each for batch in job.collected or () for each in batch])
        whole_log.plot(bands, "Gatherings", selection.rank, settings, args, display)
    return 0


def _title(logs: list[str]) -> str:
    """With no folders, since the report may be sent to others."""
    name = "standard input" if logs[0] == "-" else printable(Path(logs[0]).name or logs[0])
    return name if len(logs) == 1 else f"{name} and {len(logs) - 1:,} more"
