"""The options that `watch` shares with `worker` and `collect`."""

import argparse

from stream_cliques.output.event_lines import FORMATS


def add_feed_options(group: "argparse._ArgumentGroup") -> None:
    option = group.add_argument
    option("--by", metavar="COLUMN", help="keep one independent stream for each value of this column")
    option("--arrival-time", action="store_true", help="time each contact by its arrival")
    option(
        "--lateness",
        metavar="DURATION",
        help="how far out of order a contact may arrive (default: 15s on a feed of current times, else 0)",
    )
    option("--late-file", metavar="FILE", help="append contacts that come later still to FILE")
    option(
        "--idle", metavar="DURATION", help="silence after which time follows the clock; or off (default: 30s)"
    )
    option(
        "--max-jump",
        metavar="DURATION",
        help="a longer leap in time needs most devices to agree; or off (default: 10m)",
    )


def add_event_options(group: "argparse._ArgumentGroup") -> None:
    option = group.add_argument
    option(
        "--events",
        metavar="KINDS",
        help="of closed, formed, gathering, alert, overflow; or all, none (default: closed,alert,overflow)",
    )
    option("-o", "--output", metavar="FILE", help="append to FILE")
    option("--format", choices=FORMATS, help="default: a table on a terminal, else JSON Lines")


def add_keeping_options(group: "argparse._ArgumentGroup") -> None:
    option = group.add_argument
    option(
        "--state", metavar="FILE", help="keep progress and results in this SQLite file, and resume from it"
    )
    option("--retain", metavar="DURATION", help="delete what has been kept for this long (default: keep all)")
    option(
        "--serve",
        metavar="[HOST:]PORT",
        help="serve the live page, /metrics and /healthz (default host: 127.0.0.1)",
    )
