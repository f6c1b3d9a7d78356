"""stream-cliques watch: follow a live feed."""

import argparse
import contextlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING

from stream_cliques.cli.alert_options import add_receiver_options, add_rule_options, alert_keywords
from stream_cliques.cli.event_output import EventOutput, OutputNotRead
from stream_cliques.cli.live_options import add_event_options, add_feed_options, add_keeping_options
from stream_cliques.cli.log_options import add_log_options, read_options
from stream_cliques.cli.messages import logging_to_standard_error, say
from stream_cliques.cli.output_options import add_display_options, read_display
from stream_cliques.cli.search_options import add_search_options
from stream_cliques.cli.signals import obeying_signals
from stream_cliques.engine import choose_engine
from stream_cliques.errors import SettingsError
from stream_cliques.model.settings import SearchKeywords

if TYPE_CHECKING:
    from stream_cliques.live.options import AlertChoices
    from stream_cliques.live.watch import Watch
    from stream_cliques.model.events import Event

_RELOADED = "alert_", "notify", "rules", "roster", "cooldown", "configured_", "parse_again"  # as names begin
_FEED_KEYWORDS = (
    "follow speed by lateness idle max_jump late_file events cliques state record retain serve engine "
    "expect_every chain"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "example: stream-cliques watch mqtt://localhost/badges --delta 5m --alert-people 5 --state ward.db"
    )
    parser.add_argument(
        "source",
        nargs="?",
        metavar="SOURCE",
        help="a file, - for standard input, mqtt[s]://HOST/TOPIC, kafka://HOST/TOPIC or listen://HOST:PORT",
    )
    add_search_options(parser, engines=("native", "python"), has_parts=True)
    option = (group := parser.add_argument_group("the feed")).add_argument
    option("--follow", action="store_true", help="keep reading the file as it grows or is replaced")
    option("--speed", type=float, metavar="N", help="play a file N times as fast as it happened")
    add_feed_options(group)
    option = (group := parser.add_argument_group("results")).add_argument
    add_event_options(group)
    option("--no-cliques", dest="cliques", action="store_false", help="list no cliques, not even for --state")
    option(
        "--summary", action="store_true", help="print one JSON object of counts at the end, not the events"
    )
    option("--record", metavar="FOLDER", help="keep every contact, late ones too, for replay FOLDER")
    add_keeping_options(group)
    add_receiver_options(add_rule_options(parser))
    add_display_options(parser)
    add_log_options(parser)


def run(args: argparse.Namespace) -> int:
    from stream_cliques.live.watch import batches_of, check_distinct, check_was_of_use, watch

    args.source = args.source or args.configured_source
    if args.source is None:
        raise SettingsError("a watch needs a SOURCE. Give one, or put `source` in the --config file.")
    if args.bad_rows == "stop":
        raise SettingsError("a bad row never stops a watch. Leave out --bad-rows stop, or use replay.")
    reading = read_options(args)
    keywords = {
        field.name: getattr(reading, field.name) for field in fields(reading) if field.name != "bad_rows"
    }
    keywords |= {name: getattr(args, name) for name in _FEED_KEYWORDS.split()}
    keywords |= {name: getattr(args, name) for name in SearchKeywords.__annotations__} | alert_keywords(args)
    files = {
        name: getattr(args, name)
        for name in ("source", "rules", "roster", "state", "late_file", "bad_rows_file", "output", "record")
    }
    check_distinct(**files)
    display = read_display(args)
    keywords["roster"] = display.roster
    with logging_to_standard_error():
        feed = watch(
            args.source, args.delta, args.gamma, **{k: v for k, v in keywords.items() if v is not None}
        )
        summary = _Summary()
        with (
            contextlib.closing(EventOutput(args, display)) as output,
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
    from stream_cliques.live.options import DEFAULT_ALERT_LIMIT, AlertChoices

    output.reopen()
    args = first.parse_again()
    args.source = args.source or args.configured_source
    alerts, roster = alert_keywords(args), read_display(args).roster
    changed = [name for name, value in vars(args).items() if value != getattr(first, name)]
    if fixed := [name.replace("_", "-") for name in changed if not name.startswith(_RELOADED)]:
        say(f"warning: a change to {', '.join(fixed)} takes effect only at a restart.")
    output.use(replace(output.display, roster=roster))
    limit = alerts["alert_limit"] or DEFAULT_ALERT_LIMIT
    return AlertChoices(alerts["rules"], roster, args.cooldown, limit, args.notify_health), alerts["notify"]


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
