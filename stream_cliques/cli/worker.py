"""stream-cliques worker: one of several processes that share the sites of a Kafka topic."""

import argparse
import warnings
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from stream_cliques.cli.alert_options import RULE_FLAGS, watch_keywords
from stream_cliques.cli.flags import Command
from stream_cliques.cli.log_options import read_options
from stream_cliques.cli.messages import logging_to_standard_error, say
from stream_cliques.cli.output_options import read_display
from stream_cliques.cli.signals import obeying_signals
from stream_cliques.errors import SettingsError, import_extra
from stream_cliques.options import WorkerKeywords

if TYPE_CHECKING:
    from stream_cliques.live.options import AlertChoices, WatchOptions

COMMAND = Command(
    "stream-cliques worker kafka://localhost/contacts --by site --group wards \\\n"
    "           --to kafka://localhost/events --delta 5m --alert-people 5",
    f"delta gamma group to serve events retain {RULE_FLAGS}",
    WorkerKeywords,
    "config delta gamma step by group to alert_people alert_for rules serve roster preset",
    {
        "serve": {"help": "Serve /metrics and /healthz. The default host is 127.0.0.1."},
        "events": {"help": "With formed among them, also send each group as it forms."},
        "retain": {"help": "Forget the members who left an open gathering this long ago."},
    },
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", metavar="SOURCE", help="The contacts, at kafka://HOST/TOPIC.")


def run(args: argparse.Namespace) -> int:
    with warnings.catch_warnings(record=True):  # of its own dependencies, which no user can act on
        import_extra("quixstreams", "workers", "a worker")

    from stream_cliques.cluster.group import check_name, join
    from stream_cliques.cluster.worker import Worker
    from stream_cliques.live.dead_letters import DeadLetters
    from stream_cliques.logs.kafka_topic import kafka_address
    from stream_cliques.notices import Notices
    from stream_cliques.publish.access import Access
    from stream_cliques.publish.server.routes import PageServer

    if args.by is None:
        raise SettingsError(
            "workers share a feed by its sites. Give --by and the site's column, or use watch."
        )
    check_name(args.group)
    source, events = (
        kafka_address(url or "", {}) for url in (args.source or args.configured_source, args.to)
    )
    access = None if args.serve is None else Access.read(args.serve)
    with logging_to_standard_error(), ExitStack() as stack:
        options = options_of(args)
        group = join(args.group, source, events, options.identity)
        worker = Worker(
            group, options, partial(DeadLetters, args.late_file, args.bad_rows_file, notices=Notices())
        )
        if access is not None:
            say(f"health is at {stack.enter_context(closing(PageServer(access, worker, None))).url}healthz")
        say(f"working on {source}, whose sites are in {group.shards} shards")
        with obeying_signals(worker.stop, lambda: worker.reload(partial(_reloaded, args)), lambda: None):
            worker.run()
    return 0


def _reloaded(first: argparse.Namespace) -> "AlertChoices":
    from stream_cliques.live.options import AlertChoices

    args = first.parse_again()
    return AlertChoices.among(watch_keywords(args) | {"roster": read_display(args).roster})


def options_of(args: argparse.Namespace) -> "WatchOptions":
    from stream_cliques.live.options import read_watch_options

    if args.bad_rows == "stop" or args.sort:
        raise SettingsError(
            "a worker stops at no bad row, and sorts nothing. Leave out --bad-rows stop and --sort."
        )
    reading = replace(read_options(args), bad_rows_file=None).for_live_source()
    given = watch_keywords(args) | {
        "delta": args.delta,
        "gamma": args.gamma,
        "roster": read_display(args).roster,
    }
    options = read_watch_options(reading, given)
    return replace(options, is_live=True, has_state_file=True, has_page=True)
