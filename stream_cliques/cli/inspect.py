"""stream-cliques inspect: what a log holds, and the call to begin with."""

import argparse
import shlex
import shutil
import sys
import tempfile
import textwrap
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stream_cliques.cli.flags import Command
from stream_cliques.cli.log_options import given_for_reading
from stream_cliques.cli.messages import logging_to_standard_error, say
from stream_cliques.cli.output_options import read_display
from stream_cliques.cli.progress import Progress
from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.files import replacing
from stream_cliques.model.times import INT, UNIT, read_duration
from stream_cliques.model.toml_files import options_as_toml, options_in_toml, read_toml
from stream_cliques.options import ReadingKeywords, options_in
from stream_cliques.output.formats import check_is_no_input
from stream_cliques.output.row_lines import json_lines, write_whole
from stream_cliques.output.text import label_text, printable
from stream_cliques.read.plan import ReadPlan

if TYPE_CHECKING:
    from stream_cliques.logs.contact_log import ContactLog
    from stream_cliques.replay.inspect.advice import Advised, Adviser
    from stream_cliques.replay.inspect.trials import Trials
    from stream_cliques.sniff.candidates import Judgement

_MARGIN = 10  # for the headings
_FACTS = (
    *("shape", "columns", "unused_columns", "rows_read", "contacts", "people", "start", "end", "duration"),
    *("time_unit", "scan_interval", "doubts", "delta", "gamma", "step", "reason", "command", "within"),
    *("rows", "alone", "candidates"),
)
_PROPOSED = {"delta", "gamma", "step", "align", "source", "events", "lateness", "arrival_time", "roster"}
_OWN_FLAGS = "--listen-for", "--save"
COMMAND = Command(
    "stream-cliques inspect contacts.csv --save contacts.toml",
    "save listen_for max_post roster",
    ReadingKeywords,
    "config save listen_for roster preset columns where time_unit time_format timezone",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "logs",
        nargs="*",
        metavar="SOURCE",
        help="A file, an archive, a folder, - for standard input, or a live source's URL.",
    )


def run(args: argparse.Namespace) -> int:
    args.logs = args.logs or list(filter(None, [args.configured_source]))
    if not args.logs:
        raise SettingsError("there is nothing to inspect. Give a file, or a live source's URL.")
    if args.save is not None:
        _check_may_save(args)
    with tempfile.TemporaryDirectory(prefix="stream-cliques-") as folder:
        facts, for_people = _inspect(args, Path(folder))
    is_terminal = sys.stdout.isatty()
    write_whole(for_people.encode() if is_terminal else json_lines([facts]), sys.stdout.buffer)
    if facts["command"] is None and not is_terminal:
        say("\n  ".join(["no reading clearly leads, so choose among the candidates.", *facts["doubts"]]))
    return int(facts["command"] is None)


def _inspect(args: argparse.Namespace, folder: Path) -> tuple[dict[str, Any], str]:
    """The facts, and the same for a terminal."""
    from stream_cliques.live.listening import as_feed
    from stream_cliques.live.sources import is_url
    from stream_cliques.read.binding import Untimed
    from stream_cliques.replay.inspect.advice import Adviser, has_gatherings
    from stream_cliques.replay.inspect.rereading import Rereadable
    from stream_cliques.replay.inspect.trials import Trials

    is_live = any(map(is_url, args.logs))
    files = Rereadable([] if is_live else args.logs, folder)
    given = given_for_reading(args) | {"bad_rows": args.bad_rows or "skip"}
    trials = Trials(_overheard(args) if is_live else files.log, given)
    try:
        undecided = trials.choose_columns()
    except Untimed:
        trials.open_log, is_live, undecided = as_feed(files.paths[0]).log, True, None
        trials.reasons.append("the messages have no time, so only a watch can read them, as they arrive.")
    adviser = Adviser(
        lambda note, plan: read_display(args, note, plan),
        lambda log: Progress("inspecting", log.fraction_read),
        is_live,
    )
    if undecided is not None:
        return _undecided(args, undecided, trials, adviser)
    advised = adviser.advise(trials)
    if not has_gatherings(advised, trials):
        advised.doubts.append("the call finds no gathering of three. To list pairs too, add --min-size 2.")
    facts = _facts(advised, _rows(args, trials), _command(args, advised.options, is_live))
    if args.save is not None:
        facts["command"] = _save(args, trials.guessed | advised.options, is_live)
    return facts, _for_people(facts, advised)


def _overheard(args: argparse.Namespace) -> "Callable[[ReadPlan], ContactLog]":
    from stream_cliques.live.listening import overhear

    if len(args.logs) > 1:
        raise SettingsError("a live source is inspected alone. Give only its URL.")
    seconds = read_duration("listen_for", args.listen_for)[0] / UNIT
    say(f"listening for {seconds:g} s. Ctrl-C goes on with what has come.")
    with logging_to_standard_error():
        return overhear(args.logs[0], seconds, int((args.max_post or 1) * 2**20)).log


def _rows(args: argparse.Namespace, trials: "Trials") -> list[str]:
    from stream_cliques.replay.inspect.rows_in_words import rows_in_words

    return rows_in_words(trials.open_log(trials.options), read_display(args, lambda _: None, trials.options))


def _command(args: argparse.Namespace, options: dict[str, Any], is_live: bool) -> str:
    """The command takes every other option that `inspect` does, so those given are passed on as they are."""
    from stream_cliques.sniff.sightings import as_arguments

    own = _OWN_FLAGS if is_live else (*_OWN_FLAGS, "--max-post")
    given = pairwise(["", *args.arguments[1:]])
    kept = [each for before, each in given if before not in own and each.partition("=")[0] not in own]
    if args.bad_rows or args.bad_rows_file:
        options = {name: value for name, value in options.items() if name != "bad_rows"}
    added, name = as_arguments(options), "watch" if is_live else "gatherings"
    return shlex.join(["stream-cliques", name, *(added + kept if "--" in kept else kept + added)])


# When no reading leads


def _undecided(
    args: argparse.Namespace, judgement: "Judgement", trials: "Trials", adviser: "Adviser"
) -> tuple[dict[str, Any], str]:
    candidates = list(_candidates(args, judgement, trials, adviser))
    entries = {"Doubts": judgement.doubts}
    lines = _wrapped(entries)
    for number, each in enumerate(candidates, 1):
        lines += [
            "",
            *_wrapped({f"Reading {number}": [each["reason"], *each["rows"][:1]]}),
            printable(each["command"]),
        ]
    ending = "No reading clearly leads. Take the call that fits, or inspect again with --columns."
    facts = dict.fromkeys(_FACTS) | {"doubts": judgement.doubts, "candidates": candidates}
    return facts, "\n".join([*lines, "", ending, ""])


def _candidates(
    args: argparse.Namespace, judgement: "Judgement", trials: "Trials", adviser: "Adviser"
) -> Iterator[dict[str, Any]]:
    """Each with a whole call. One under which the log cannot be read at all is left out."""
    from stream_cliques.replay.inspect.inspection import NoContact
    from stream_cliques.replay.inspect.trials import Trials

    for candidate in judgement.candidates:
        own, reason = Trials(trials.open_log, trials.given), candidate.reason
        own.take(candidate.options)
        try:
            try:
                options = adviser.advise(own).options
            except NoContact:
                options, reason = own.added | {"delta": 0}, f"{reason} No two of them ever meet."
            rows = _rows(args, own)
        except (ContactError, SettingsError) as error:
            if candidate is judgement.candidates[0]:
                judgement.doubts.append(f"with --columns {candidate.options['columns']}, {error}")
            continue
        yield {
            "shape": own.options.shape.title(own.options.named_columns, has_list=False),
            "columns": candidate.options["columns"],
            "reason": reason,
            "rows": rows,
            "command": _command(args, options, adviser.is_live),
        }


# --save


def _check_may_save(args: argparse.Namespace) -> None:
    check_is_no_input(args.save, [*args.logs, *filter(None, [args.roster])])
    if Path(args.save).is_file():
        earlier = options_in_toml(
            read_toml(args.save, f"the contents of {shown(args.save, 300)}", "Name another file.")
        )
        if lost := sorted(earlier.keys() - _PROPOSED - {"max_post"} - options_in(ReadingKeywords).keys()):
            raise SettingsError(
                f"{shown(args.save, 300)} has options that --save would lose, such as {lost[0]}. "
                "Name another file."
            )


def _save(args: argparse.Namespace, proposed: dict[str, Any], is_live: bool) -> str:
    """Write the user's options and the proposed ones. Returns the call that needs no others."""
    given = {
        name: value
        for name, value in given_for_reading(args).items()
        if value is not False or name == "day_first"
    }
    options = {"source": args.logs[0]} if is_live else {}
    options |= (
        given
        | proposed
        | {
            name: [*given[name], *proposed[name]]
            for name in ("where", "ignore")
            if name in given and name in proposed
        }
    )
    options |= {name: value for name in ("roster", "max_post") if (value := getattr(args, name)) is not None}
    with replacing(args.save) as file:
        file.write(options_as_toml(options).encode(errors="backslashreplace"))
    call = ["watch"] if is_live else ["gatherings", *args.logs]
    return shlex.join(["stream-cliques", *call, "--config", args.save])


# What is printed


def _facts(advised: "Advised", rows: list[str], command: str) -> dict[str, Any]:
    from stream_cliques.replay.inspect.advice import reason_for

    found, plan, proposal = advised.found, advised.log.options, advised.found.proposal
    facts = {
        "shape": found.shape,
        "columns": found.columns,
        "unused_columns": found.unused_columns,
        "rows_read": advised.log.counts.read,
        "contacts": found.contacts,
        "people": found.people,
        "start": found.style.time(found.first),
        "end": found.style.time(found.last),
        "duration": INT.number(found.last - found.first),
        "time_unit": found.display.time_unit,
        "scan_interval": proposal.scan and INT.number(proposal.scan),
        "doubts": advised.doubts,
        "delta": INT.number(proposal.delta),
        "gamma": found.gamma,
        "step": INT.number(
            proposal.step or (0 if found.style.kind == "float" or proposal.delta % UNIT else UNIT)
        ),
        "reason": reason_for(found),
        "command": command,
        "within": INT.number(plan.within_moment) if plan.within_moment or plan.shape.has_points else None,
        "rows": rows,
        "alone": found.alone,
        "candidates": [],
    }
    return facts | {"radius": plan.radius} if plan.shape.has_points else facts


def _for_people(facts: dict[str, Any], advised: "Advised") -> str:
    from stream_cliques.replay.inspect.advice import duration

    found = advised.found
    display, proposal = found.display, found.proposal
    columns = ", ".join(f"{role}={label_text(name)}" for role, name in facts["columns"].items())
    if facts["unused_columns"]:
        columns += f"; not used: {', '.join(map(label_text, facts['unused_columns']))}"
    span = display.heading(f"{display.time(found.first)} to {display.time(found.last)}")
    step = "the default step" if proposal.step is None else f"step {duration(proposal.step, found)}"
    made = f", which make {found.contacts:,} contacts" * (found.contacts != facts["rows_read"])
    lone = f", and {found.alone:,} who met nobody" if found.alone else ""
    entries = {
        "Read": [f"{facts['rows_read']:,} rows of {found.shape}{made} among {found.people:,} people{lone}"],
        "Columns": [columns],
        "Rows": facts["rows"],
        "Span": [f"{span}, which is {display.duration(found.last - found.first)}"],
        "Scans": [f"every {duration(proposal.scan, found)}" if proposal.scan else "no regular interval"],
        "Doubts": facts["doubts"] or ["none"],
        "Proposal": [
            f"Δ = {duration(proposal.delta, found)}, γ = {found.gamma}, {step}",
            facts["reason"],
        ],
    }
    return "\n".join([*_wrapped(entries), "", printable(facts["command"]), ""])


def _wrapped(entries: dict[str, list[str]]) -> list[str]:
    width = max(40, min(110, shutil.get_terminal_size().columns - 1)) - _MARGIN
    lines = []
    for heading, texts in entries.items():
        parts = (printable(part) for text in texts for part in text.split("\n"))
        wrapped = [line for part in parts for line in textwrap.wrap(part, width, break_on_hyphens=False)]
        lines += [f"{'' if place else heading:{_MARGIN}}{line}" for place, line in enumerate(wrapped)]
    return lines
