"""What the commands that search a whole log share: their options, and running a job to its output."""

import argparse
import io
import json
import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Any, BinaryIO, cast

from stream_cliques.cli.log_options import read_options
from stream_cliques.cli.messages import say
from stream_cliques.cli.progress import Progress
from stream_cliques.errors import SettingsError
from stream_cliques.model.settings import Settings
from stream_cliques.output.display import Display
from stream_cliques.output.row_lines import write_whole
from stream_cliques.output.text import label_text
from stream_cliques.read.settings import settings_for

if TYPE_CHECKING:
    from stream_cliques.logs.contact_log import ContactLog
    from stream_cliques.output.bands import Bands
    from stream_cliques.replay.jobs.log_job import LogJob
    from stream_cliques.replay.jobs.sites import JobFor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "logs",
        nargs="+",
        metavar="LOG",
        help="A file, an archive, a folder, kafka://HOST/TOPIC, or - for standard input.",
    )


def job_of(args: argparse.Namespace, log: "ContactLog", job_for: "JobFor") -> "LogJob[Any]":
    if args.by is None:
        return job_for(log)
    from stream_cliques.replay.jobs.sites import SitesJob

    return SitesJob(log, args.by, job_for)


def read_settings(args: argparse.Namespace) -> Settings:
    settings = settings_for(vars(args), read_options(args))
    if args.origin not in (None, "none"):  # dates, like a duration of 5m, take the times for seconds
        settings = settings.with_durations("1s")
    if getattr(args, "rank", None) and args.top is None:
        raise SettingsError("--rank says what --top compares. Add --top N.")
    if reason := settings.why_impossible(is_weighted=bool(getattr(args, "weight", None))):
        say(f"warning: {reason}")
    return settings


def open_log(args: argparse.Namespace, **changes: Any) -> "ContactLog":
    from stream_cliques.logs.contact_log import as_log

    log = as_log(args.logs, replace(read_options(args), **changes))
    assert log is not None
    return log


def chosen_members(args: argparse.Namespace, display: Display) -> tuple[str, ...]:
    return tuple(map(read_options(args).fold, map(display.roster.label_of, args.member)))


def run_job(
    job: "LogJob[Any]", log: "ContactLog", args: argparse.Namespace, format_name: str, display: Display
) -> None:
    """Search the log and write the results, under a progress bar."""
    with Progress("replaying", job.fraction_done) as progress:
        log.on_note = progress.say
        if args.output is not None:
            job.save(args.output, format_name, display)
        elif args.summary:
            job.count()
        else:
            file = _standard_output(progress)
            has_more_to_write = args.plot or getattr(args, "report", None)
            job.write(outliving_its_reader(file) if has_more_to_write else file, format_name, display)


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


def outliving_its_reader(file: BinaryIO) -> BinaryIO:
    """After `| head` has had enough, the search must go on for a report or a picture."""

    class Outliving(io.RawIOBase):
        is_broken = False

        def isatty(self) -> bool:
            return file.isatty()

        def write(self, data: Any) -> int:
            try:
                if not self.is_broken:
                    write_whole(data, file)
            except BrokenPipeError:
                self.is_broken = True
            return len(data)

    return cast(BinaryIO, Outliving())


def sum_up(job: "LogJob[Any]", log: "ContactLog", args: argparse.Namespace, noun: str) -> None:
    """Print the summary if it is wanted, and say what was left out."""
    summary = job.summary()
    found = summary[f"{noun}s"]
    if args.summary:
        print(json.dumps(summary))
    if summary["self_contacts"]:
        say(f"skipped {summary['self_contacts']:,} contact(s) of a node with itself.")
    if summary.get("stray_downs"):
        cut = ", or that --max-stay had ended" * (log.options.max_stay is not None)
        say(f"skipped {summary['stray_downs']:,} down event(s) of a pair that was not up{cut}.")
    for doubt in job.doubts(is_aligned=args.align is not None):
        say(doubt)
    if sys.stderr.isatty() and not args.summary:
        say(f"{found:,} {noun}(s) in {summary['contacts']:,} contact(s).")


def selection_in_words(rank: str, settings: Settings, args: argparse.Namespace) -> list[str]:
    conditions = [
        f"lasting {args.min_duration} or more" * bool(settings.min_duration),
        f"with {' and '.join(map(label_text, args.member))}" * bool(args.member),
        f"since {getattr(args, 'since', None)}" * bool(getattr(args, "since", None)),
        f"until {getattr(args, 'until', None)}" * bool(getattr(args, "until", None)),
        f"in the top {args.top} by {rank}" * (args.top is not None),
    ]
    return list(filter(None, conditions))


def plot(
    bands: "Bands", title: str, rank: str, settings: Settings, args: argparse.Namespace, display: Display
) -> None:
    from stream_cliques.output.plots import save_figure
    from stream_cliques.output.timeline import draw

    title += f" at Δ = {args.delta}, γ = {args.gamma}"
    kept = [
        f"of {args.min_size} or more members" * (args.min_size > 2),
        *selection_in_words(rank, settings, args),
    ]
    if any(kept):
        title += f": only those {', '.join(filter(None, kept))}"
    unit = args.time_unit or ("s" if settings.assumes_seconds else None)
    save_figure(draw(bands, title, replace(display, time_unit=unit)), args.plot)
