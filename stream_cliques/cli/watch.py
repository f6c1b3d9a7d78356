"""stream-cliques watch: follow a live feed."""

import argparse
import contextlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from stream_cliques.cli.alert_options import RULE_FLAGS, watch_keywords
from stream_cliques.cli.event_output import EventOutput, OutputNotRead
from stream_cliques.cli.flags import Command
from stream_cliques.cli.log_options import read_options
from stream_cliques.cli.messages import logging_to_standard_error, say
from stream_cliques.cli.output_options import read_display
from stream_cliques.cli.signals import obeying_signals
from stream_cliques.engine import choose_engine
from stream_cliques.errors import SettingsError
from stream_cliques.model.settings import Settings
from stream_cliques.options import WatchKeywords
from stream_cliques.output.event_lines import FORMATS

if TYPE_CHECKING:
    from stream_cliques.live.options import AlertChoices
    from stream_cliques.live.watch import Watch
    from stream_cliques.model.events import Event

# As their names begin.
_RELOADED = "alert_", "notify", "rules", "roster", "assignments", "cooldown", "configured_", "parse_again"
COMMAND = Command(
    "stream-cliques watch mqtt://localhost/badges --delta 5m --alert-people 5 --state ward.db",
    f"delta gamma output format summary {RULE_FLAGS}",
    WatchKeywords,
    "config delta gamma step by events alert_people alert_for rules notify dry_run state serve record "
    "roster preset",
    {"format": {"choices": FORMATS}, "output": {"help": "Append the events to this file."}},
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="?",
        metavar="SOURCE",
        help="A file, - for standard input, mqtt[s]://HOST/TOPIC, kafka://HOST/TOPIC or listen://HOST:PORT.",
    )


def run(args: argparse.Namespace) -> int:
    from stream_cliques.live.watch import FILE_OPTIONS, batches_of, check_distinct, check_was_of_use, watch

    if args.dry_run and args.source is None:
        raise SettingsError("--dry-run tries the rules on a log. Name one, such as the folder of --record.")
    args.source = args.source or args.configured_source
    if args.source is None:
        raise SettingsError("a watch needs a SOURCE. Give one, or put `source` in the --config file.")
    keywords = watch_keywords(args)
    check_distinct(**{name: getattr(args, name) for name in ("source", *FILE_OPTIONS, "output")})
    display = read_display(args)
    keywords["roster"] = display.roster
    with logging_to_standard_error():
        feed = watch(args.source, args.delta, args.gamma, **keywords)
        _warn_of_old_alerts(args, keywords)
        if not args.cliques and args.events is None and not keywords["rules"]:
            say("with --no-cliques and no rule, nothing is written. For meetings, give --events gathering.")
        summary = _Summary()
        with (
            contextlib.closing(EventOutput(args, display, read_options(args).names_places)) as output,
            _under_signals(feed, args, output),
            contextlib.closing(batches_of(feed, stays_for_page=not args.summary)) as batches,
        ):
            for events in batches:
                output.write(events)
                if args.summary:
                    summary.add(events)
    counts = feed.counts
    if args.summary:
        found = {key: count for key, count in vars(summary).items() if count or key != "gatherings"}
        print(
            json.dumps({"contacts": counts["used"], **counts, **found, "engine": choose_engine(args.engine)})
        )
    else:
        parts = ", ".join(f"{count:,} {name.replace('_', '-')}" for name, count in counts.items() if count)
        say(parts.replace(" received, ", " received: ") or "nothing was received")
    check_was_of_use(feed)
    return 0


def _warn_of_old_alerts(args: argparse.Namespace, keywords: dict[str, Any]) -> None:
    """A back-test with a service's options would page its staff."""
    from stream_cliques.live.sources import is_url

    is_recorded = args.source != "-" and not is_url(args.source) and not args.follow
    typed = sum(each.partition("=")[0] == "--notify" for each in args.arguments)
    are_all_typed = typed >= len(keywords.get("notify", ())) and not any(
        rule.notify for rule in keywords["rules"]
    )
    if is_recorded and not (args.dry_run or are_all_typed):
        say(
            "warning: the alerts of this recorded log go to the receivers that the environment or --config "
            "names. To send nothing, give --dry-run."
        )


class _Summary:
    def __init__(self) -> None:
        self.cliques = self.max_size = self.max_duration = 0
        self.incidents = self.overflows = self.gatherings = 0

    def add(self, events: "Sequence[Event]") -> None:
        for event in events:
            if event["event"] == "closed":
                self.cliques += 1
                self.max_size = max(self.max_size, event["size"])
                self.max_duration = max(self.max_duration, event["duration"])
            self.incidents += event.get("state") == "firing"
            self.gatherings += event["event"] == "gathering"
            self.overflows += event["event"] == "overflow"


def _reloaded(first: argparse.Namespace, output: EventOutput) -> "tuple[AlertChoices, list[str]]":
    from stream_cliques.live.options import AlertChoices
    from stream_cliques.publish.storage.store import fixed_part

    output.reopen()
    args = first.parse_again()
    args.source = args.source or args.configured_source
    keywords, roster = watch_keywords(args), read_display(args).roster
    changed = [name for name, value in vars(args).items() if value != getattr(first, name)]
    if fixed := [name.replace("_", "-") for name in changed if not name.startswith(_RELOADED)]:
        how = ""
        if args.state and fixed_part(dict.fromkeys(fixed)):
            how = " with a new state file"
        elif args.state and Settings.read(0).identity.keys() & fixed:
            how = " with --new-search"
        say(f"warning: a change to {', '.join(fixed)} takes effect only at a restart{how}.")
    output.use(replace(output.display, roster=roster))
    return AlertChoices.among(keywords | {"roster": roster}), keywords["notify"]


@contextlib.contextmanager
def _under_signals(feed: "Watch", args: argparse.Namespace, output: EventOutput) -> Iterator[None]:
    from stream_cliques.live.watch import give_up_turn, reload

    def hurry() -> None:
        output.give_up_if_unread()
        give_up_turn(feed)

    with obeying_signals(feed.stop, lambda: reload(feed, partial(_reloaded, args, output)), hurry):
        try:
            yield
        except OutputNotRead as error:
            if args.state is None:
                raise
            say(f"warning: {error}")
