"""stream-cliques collect: the events of a group of workers, into a state file, a page and the receivers."""

import argparse
from contextlib import closing
from dataclasses import replace

from stream_cliques.cli.event_output import EventOutput
from stream_cliques.cli.flags import Command
from stream_cliques.cli.log_options import read_options
from stream_cliques.cli.messages import logging_to_standard_error, say
from stream_cliques.cli.output_options import read_display
from stream_cliques.cli.signals import obeying_signals
from stream_cliques.errors import SettingsError
from stream_cliques.model.roster import Roster
from stream_cliques.model.times import read_duration
from stream_cliques.options import PublishingKeywords, Target
from stream_cliques.output.event_lines import FORMATS

COMMAND = Command(
    "stream-cliques collect kafka://localhost/events --state wards.db --serve 8080",
    "output format roster origin timezone",
    PublishingKeywords,
    "config events output notify notify_health state retain serve roster",
    {"format": {"choices": FORMATS}, "output": {"help": "Append the events to this file."}},
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "topic", nargs="?", metavar="URL", help="The workers' --to. The default is `to` in --config."
    )
    parser.set_defaults(summary=False)


def run(args: argparse.Namespace) -> int:
    from stream_cliques.cluster.collector import Collector
    from stream_cliques.live.options import read_watch_options
    from stream_cliques.live.sources.kafka import KafkaSource
    from stream_cliques.live.watch import check_distinct
    from stream_cliques.model.events import DEFAULT_KINDS
    from stream_cliques.publish.access import Access
    from stream_cliques.publish.delivery.receivers import NOTIFY_VARIABLE, urls_in

    if not (topic := args.topic or args.configured_to):
        raise SettingsError("there is nothing to collect. Give the URL that the workers have as --to.")
    if args.retain is not None and args.state is None:
        raise SettingsError("--retain bounds a state file. Give --state, or leave it out.")
    read_duration("retain", args.retain or 0)
    check_distinct(state=args.state, roster=args.roster, output=args.output)
    display, access = read_display(args), None if args.serve is None else Access.read(args.serve)
    given = {
        "roster": display.roster,
        "notify_health": args.notify_health,
        "events": args.events or DEFAULT_KINDS,
    }
    options = read_watch_options(
        read_options(args), given | {"delta": 0}
    )  # the workers' reports bring the real one
    options = replace(
        options, is_live=True, has_state_file=args.state is not None, has_page=access is not None
    )
    notify = [*args.notify, *urls_in(NOTIFY_VARIABLE)]
    with logging_to_standard_error(), closing(EventOutput(args, display)) as output:
        collector = Collector(KafkaSource(str(topic)), options, args.state, notify, args.retain)

        def reloaded() -> tuple[Roster, bool, list[Target]]:
            output.reopen()
            anew = args.parse_again()
            roster = read_display(anew).roster
            output.use(replace(output.display, roster=roster))
            return roster, anew.notify_health, [*anew.notify, *urls_in(NOTIFY_VARIABLE)]

        with obeying_signals(collector.stop, lambda: collector.reload(reloaded), output.give_up_if_unread):
            collector.run(output.write, access)
    say(
        f"collected {collector.counts['events']:,} event(s), and dropped {collector.counts['repeats']:,} "
        "repeat(s)"
    )
    return 0
