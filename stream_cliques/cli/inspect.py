"""stream-cliques inspect: what a log holds, and the call to begin with."""

import argparse
import math
import shlex
import shutil
import sys
import tempfile
import textwrap
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stream_cliques.cli.log_options import add_log_options, given_for_reading
from stream_cliques.cli.messages import logging_to_standard_error, say
from stream_cliques.cli.output_options import add_display_options, read_display
from stream_cliques.cli.progress import Progress
from stream_cliques.errors import SettingsError
from stream_cliques.model.times import INT, UNIT, UNITS_PER_SECOND, read_duration
from stream_cliques.output.row_lines import json_lines, write_whole
from stream_cliques.output.text import label_text, printable
from stream_cliques.read.envelopes import ARRIVAL
from stream_cliques.read.plan import ReadPlan

if TYPE_CHECKING:
    from stream_cliques.logs.contact_log import ContactLog
    from stream_cliques.replay.inspect.inspection import Inspection
    from stream_cliques.replay.inspect.rhythm import Rhythm
    from stream_cliques.replay.inspect.trials import Trials

_MARGIN = 10  # for the headings
_MOST_PASSES = 3
_USUAL_LATENESS = 15  # seconds, as a watch waits by default


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: stream-cliques inspect contacts.csv"
    parser.add_argument(
        "logs",
        nargs="*",
        metavar="SOURCE",
        help="logs, archives or folders; - for standard input; or a live source's URL",
    )
    parser.add_argument(
        "--listen-for", default="30s", metavar="DURATION", help="of a live source (default: 30s)"
    )
    parser.add_argument("--time-unit", choices=UNITS_PER_SECOND, help="unit of times that are numbers")
    add_display_options(parser)
    add_log_options(parser)


def run(args: argparse.Namespace) -> int:
    with tempfile.TemporaryDirectory(prefix="stream-cliques-") as folder:
        _inspect(args, Path(folder))
    return 0


def _inspect(args: argparse.Namespace, folder: Path) -> None:
    from stream_cliques.live.listening import as_feed
    from stream_cliques.live.sources import is_url
    from stream_cliques.logs.contact_log import first_fixes_of, reading_of
    from stream_cliques.replay.inspect.fixes import better_align
    from stream_cliques.replay.inspect.rereading import Rereadable
    from stream_cliques.replay.inspect.trials import Trials, Untimed
    from stream_cliques.sniff.sightings import as_arguments

    args.logs = args.logs or list(filter(None, [args.configured_source]))
    if not args.logs:
        raise SettingsError("there is nothing to inspect. Give a file, or a live source's URL.")
    given: dict[str, Any] = given_for_reading(args) | {"bad_rows": args.bad_rows or "skip"}
    is_live = any(map(is_url, args.logs))
    files = Rereadable([] if is_live else args.logs, folder)
    trials = Trials(_overheard(args) if is_live else files.log, given)
    try:
        trials.choose_columns()
    except Untimed:
        trials.open_log, is_live = as_feed(files.paths[0]).log, True
        trials.reasons.append("the messages have no time, so only a watch can read them, as they arrive.")
    rhythm = trials.choose_within() if is_live or trials.options.shape.has_place else None
    remarks: list[str] = []
    for passes_left in reversed(range(_MOST_PASSES)):
        log, found = _inspected(args, trials, rhythm, remarks)
        if passes_left == _MOST_PASSES - 1:  # the doubts are about the log as it is, before any advice
            remarks += found.doubts
        if not passes_left or not trials.take_advice(reading_of(log)):
            break
        rhythm = rhythm and trials.choose_within()
    if is_live:
        trials.reasons.append(
            "the call reports each gathering when it ends. To hear of one sooner, add --alert-people 3."
        )
    notes = [note for note in dict.fromkeys(remarks) if ": reading with --" not in note]
    doubts = [*notes, *dict.fromkeys(trials.reasons), *found.caveats]
    if found.max_stay is not None:
        doubts.append(
            f"{found.endless:,} contact(s) have no end or down, and so last until the log ends, far longer "
            f"than any other. --max-stay {_duration(found.max_stay, found)} ends each after twice the "
            "longest."
        )
    added = as_arguments(trials.added) + _proposed(args, log, found)
    if align := better_align(first_fixes_of(log), found.proposal.step):
        doubts.append(
            "the default grid would cut the rounds of fixes in two, so --align moves it before them."
        )
        added.append(f"--align={align}")
    if is_live and rhythm is not None:
        added += _for_watch(log, found, rhythm.disorder)
    facts = _facts(
        log, found, doubts, _command("watch" if is_live else "gatherings", args.arguments[1:], added)
    )
    facts["within"] = INT.number(log.options.within_moment) if log.options.within_moment else None
    if log.options.shape.has_points:
        facts |= {"within": INT.number(log.options.within_moment), "radius": log.options.radius}
    write_whole(
        _for_people(facts, found).encode() if sys.stdout.isatty() else json_lines([facts]), sys.stdout.buffer
    )


def _overheard(args: argparse.Namespace) -> "Callable[[ReadPlan], ContactLog]":
    from stream_cliques.live.listening import overhear

    if len(args.logs) > 1:
        raise SettingsError("a live source is inspected alone. Give only its URL.")
    seconds = read_duration("listen_for", args.listen_for)[0] / UNIT
    say(f"listening for {seconds:g} s. Ctrl-C goes on with what has come.")
    with logging_to_standard_error():
        return overhear(args.logs[0], seconds).log


def _inspected(
    args: argparse.Namespace, trials: "Trials", rhythm: "Rhythm | None", remarks: list[str]
) -> "tuple[ContactLog, Inspection]":
    from stream_cliques.replay.inspect.inspection import inspect_log

    log = trials.open_log(trials.options)
    log.on_note = remarks.append
    display = read_display(args, remarks.append, log.options)
    with Progress("inspecting", log.fraction_read):
        return log, inspect_log(log, display, rhythm)


def _facts(log: "ContactLog", found: "Inspection", doubts: list[str], command: str) -> dict[str, Any]:
    proposal = found.proposal
    return {
        "shape": found.shape,
        "columns": found.columns,
        "unused_columns": found.unused_columns,
        "rows_read": log.counts.read,
        "contacts": found.contacts,
        "people": found.people,
        "start": found.style.time(found.first),
        "end": found.style.time(found.last),
        "duration": INT.number(found.last - found.first),
        "time_unit": found.display.time_unit,
        "scan_interval": proposal.scan and INT.number(proposal.scan),
        "doubts": doubts,
        "delta": INT.number(proposal.delta),
        "gamma": found.gamma,
        "step": INT.number(
            proposal.step or (0 if found.style.kind == "float" or proposal.delta % UNIT else UNIT)
        ),
        "reason": _reason(found),
        "command": command,
    }


def _duration(moments: int, found: "Inspection") -> str:
    from stream_cliques.replay.inspect.proposal import duration_option

    return duration_option(moments, found.display.time_unit)


def _reason(found: "Inspection") -> str:
    proposal = found.proposal
    if proposal.are_stays:
        return "Stays say how long people were together, so Δ bridges only a brief absence, and γ is 1."
    if proposal.are_rounds:
        return (
            "The step is one round of fixes, and a pair must be near each other in two rounds of every three."
        )
    if proposal.tag_gap is not None:
        return (
            f"A tag is usually seen again within {_duration(proposal.tag_gap, found)}, so Δ holds γ "
            "contacts of a "
            "pair that stays together, even if half of the sightings are missed."
        )
    if not proposal.gaps:
        return "No pair meets twice, so γ is 1, and Δ is only a guess: the usual wait between two contacts."
    cut = _duration(proposal.cut, found)
    gaps = f"A pair is never out of contact for more than {cut}"
    if proposal.short_share < 1:
        gaps = (
            f"Of the gaps within pairs, {min(proposal.short_share, 0.99):.0%} are up to {cut}, "
            "and the rest lie between encounters"
        )
    if proposal.gamma == 1:
        return f"{gaps}, so Δ bridges the usual gap in an encounter, and γ = 1 keeps every contact."
    lost = f"at most {math.ceil(100 * proposal.lost_share)}%" if proposal.lost_share else "none"
    return (
        f"{gaps}, so Δ holds {proposal.gamma} contacts of a pair that stays together, and γ leaves out "
        f"passers-by, who have {lost} of the contacts."
    )


def _proposed(args: argparse.Namespace, log: "ContactLog", found: "Inspection") -> list[str]:
    proposal, unit = found.proposal, found.display.time_unit
    added = ["--delta", _duration(proposal.delta, found), "--gamma", str(found.gamma)]
    if proposal.step:
        added += ["--step", _duration(proposal.step, found)]
    if found.max_stay is not None:
        added += ["--max-stay", _duration(found.max_stay, found)]
    if log.options.time_unit is None and unit not in (None, "s"):
        added += ["--time-unit", str(unit)]
    if log.counts.skipped and not (args.bad_rows or args.bad_rows_file):
        added += ["--bad-rows", "skip"]
    return added


def _for_watch(log: "ContactLog", found: "Inspection", disorder: int) -> list[str]:
    from stream_cliques.replay.inspect.proposal import rounded_up

    added = ["--events", "gathering,alert"]
    if log.options.roles is not None and log.options.roles.t == ARRIVAL:
        return [*added, "--arrival-time"]
    per_second = UNITS_PER_SECOND.get(found.display.time_unit or "")
    least = 0 if per_second is None else _USUAL_LATENESS * per_second * UNIT
    lateness = rounded_up(max(2 * disorder, least, 1), None, per_second)
    return [*added, "--lateness", _duration(lateness, found)] if disorder else added


def _command(name: str, given: list[str], added: list[str]) -> str:
    """The command takes every other option that `inspect` does, so those given are passed on as they are."""
    kept = [
        each
        for before, each in pairwise(["", *given])
        if "--listen-for" not in (before, each.partition("=")[0])
    ]
    return shlex.join(["stream-cliques", name, *(added + kept if "--" in kept else kept + added)])


def _for_people(facts: dict[str, Any], found: "Inspection") -> str:
    display, proposal = found.display, found.proposal
    columns = ", ".join(f"{role}={label_text(name)}" for role, name in facts["columns"].items())
    if facts["unused_columns"]:
        columns += f"; not used: {', '.join(map(label_text, facts['unused_columns']))}"
    span = display.heading(f"{display.time(found.first)} to {display.time(found.last)}")
    step = "the default step" if proposal.step is None else f"step {_duration(proposal.step, found)}"
    made = f", which make {found.contacts:,} contacts" * (found.contacts != facts["rows_read"])
    lone = ", not counting any who met nobody" * bool(facts["within"])
    entries = {
        "Read": [f"{facts['rows_read']:,} rows of {found.shape}{made} among {found.people:,} people{lone}"],
        "Columns": [columns],
        "Span": [f"{span}, which is {display.duration(found.last - found.first)}"],
        "Scans": [f"every {_duration(proposal.scan, found)}" if proposal.scan else "no regular interval"],
        "Doubts": facts["doubts"] or ["none"],
        "Proposal": [
            f"Δ = {_duration(proposal.delta, found)}, γ = {found.gamma}, {step}",
            facts["reason"],
        ],
    }
    width = max(40, min(110, shutil.get_terminal_size().columns - 1)) - _MARGIN
    lines = []
    for heading, texts in entries.items():
        wrapped = [
            line for text in texts for line in textwrap.wrap(printable(text), width, break_on_hyphens=False)
        ]
        lines += [f"{'' if place else heading:{_MARGIN}}{line}" for place, line in enumerate(wrapped)]
    return "\n".join([*lines, "", printable(facts["command"]), ""])
