"""The options that say when to alert, and whom."""

import argparse
from typing import Any

from stream_cliques.alerts.rules import Rule, read_rules
from stream_cliques.cli.search_options import count


def add_rule_options(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("alerts")
    group.add_argument(
        "--alert-people", type=count, metavar="N", help="alert when N or more are seen together"
    )
    group.add_argument("--alert-size", type=count, metavar="N", help="alert on a clique of N or more")
    group.add_argument("--alert-for", metavar="DURATION", help="how long they must have been together")
    group.add_argument(
        "--alert-unusual",
        action="store_true",
        help="learn each site's rhythm, and alert on surges and shifts",
    )
    group.add_argument("--rules", metavar="FILE", help="named rules, in TOML")
    group.add_argument(
        "--cooldown", metavar="DURATION", help="the longest lapse within one incident (default: delta)"
    )
    group.add_argument(
        "--expect-every",
        metavar="DURATION",
        help="each gateway speaks at least this often, so a longer silence degrades the watch",
    )
    group.add_argument(
        "--alert-limit",
        metavar="N/DURATION",
        help="send so many incidents of a rule and site, then a count of the rest; or off (default: 10/5m)",
    )
    return group


def add_receiver_options(group: "argparse._ArgumentGroup") -> None:
    group.add_argument(
        "--notify",
        action="append",
        default=[],
        metavar="URL",
        help="a JSON webhook or an apprise URL; repeat it for several, or set STREAM_CLIQUES_NOTIFY",
    )
    group.add_argument(
        "--notify-health",
        action="store_true",
        help="also tell them when the watch is degraded, and well again",
    )


def given_rules(args: argparse.Namespace) -> list[Rule]:
    rules = list(args.configured_rules if args.rules is None else read_rules(args.rules))
    if args.alert_people is not None:
        rules.append(Rule("people", people=args.alert_people, held_for=args.alert_for or 0))
    if args.alert_size is not None or (args.alert_for is not None and args.alert_people is None):
        size = 2 if args.alert_size is None else args.alert_size
        rules.append(Rule("group", size=size, held_for=args.alert_for or 0))
    if args.alert_unusual:
        rules.append(Rule("unusual", unusual=True))
    return rules


def alert_keywords(args: argparse.Namespace) -> dict[str, Any]:
    from stream_cliques.live.delivery.receivers import NOTIFY_VARIABLE, urls_in

    rules = given_rules(args)
    wants_receivers = rules or args.notify_health
    notify = [*args.notify, *(urls_in(NOTIFY_VARIABLE) if wants_receivers else ())]
    return {
        "rules": rules,
        "cooldown": args.cooldown,
        "notify": notify,
        "notify_health": args.notify_health,
        "alert_limit": args.alert_limit,
    }
