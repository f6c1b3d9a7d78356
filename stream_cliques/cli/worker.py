"""stream-cliques worker: one of several processes that share the sites of a Kafka topic."""

import argparse
import warnings
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from stream_cliques.cli.alert_options import add_rule_options, given_rules
from stream_cliques.cli.live_options import add_feed_options
from stream_cliques.cli.log_options import add_log_options, read_options
from stream_cliques.cli.messages import logging_to_standard_error, say
from stream_cliques.cli.output_options import add_display_options, read_display
from stream_cliques.cli.search_options import add_search_options
from stream_cliques.errors import SettingsError, import_extra

if TYPE_CHECKING:
    from stream_cliques.live.options import WatchOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "example: stream-cliques worker kafka://localhost/contacts --by site --group wards "
        "--to kafka://localhost/events --delta 5m --alert-people 5"
    )
    parser.add_argument("source", nargs="?", metavar="SOURCE", help="kafka://HOST/TOPIC")
    option = parser.add_argument_group("the workers").add_argument
    option("--group", required=True, metavar="NAME", help="workers of one name share the sites")
    option("--to", required=True, metavar="URL", help="the topic for the events, which `collect` reads")
    option("--serve", metavar="[HOST:]PORT", help="serve /metrics and /healthz (default host: 127.0.0.1)")
    option("--no-cliques", dest="cliques", action="store_false", help="list no cliques")
    option("--events", metavar="KINDS", help="with formed among them, also send each group as it forms")
    option("--retain", metavar="DURATION", help="forget members who left an open gathering this long ago")
    add_search_options(parser, engines=("native", "python"), has_parts=True)
    add_feed_options(parser.add_argument_group("the feed"))
    add_rule_options(parser)
    add_display_options(parser)
    add_log_options(parser)


def run(args: argparse.Namespace) -> int:
    with warnings.catch_warnings(record=True):  # of its own dependencies, which no user can act on
        import_extra("quixstreams", "workers", "a worker")

    from stream_cliques.cluster.group import check_name, join
    from stream_cliques.cluster.worker import Worker
    from stream_cliques.live.access import Access
    from stream_cliques.live.dead_letters import DeadLetters
    from stream_cliques.live.notices import Notices
    from stream_cliques.live.server.routes import PageServer
    from stream_cliques.logs.kafka_topic import kafka_address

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
        worker.run()
    return 0


def options_of(args: argparse.Namespace) -> "WatchOptions":
    from stream_cliques.live.options import (
        DEFAULT_ALERT_LIMIT,
        DEFAULT_LATENESS,
        AlertChoices,
        read_watch_options,
    )
    from stream_cliques.model.events import DEFAULT_KINDS
    from stream_cliques.read.settings import settings_for

    if args.bad_rows == "stop" or args.sort:
        raise SettingsError(
            "a worker stops at no bad row, and sorts nothing. Leave out --bad-rows stop and --sort."
        )
    reading = replace(read_options(args), bad_rows_file=None).for_live_source()
    limit, roster = args.alert_limit or DEFAULT_ALERT_LIMIT, read_display(args).roster
    options = read_watch_options(
        settings_for(vars(args), reading),
        reading,
        lateness=DEFAULT_LATENESS if args.lateness is None else args.lateness,
        events=args.events or DEFAULT_KINDS,
        alerts=AlertChoices(given_rules(args), roster, args.cooldown, limit, notify_health=False),
        **{
            name: getattr(args, name)
            for name in ("engine", "by", "idle", "max_jump", "retain", "expect_every", "cliques")
        },
    )
    return replace(options, is_live=True, has_state_file=True, has_page=True)
