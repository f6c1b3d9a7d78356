"""From a command's arguments to the keywords of a watch."""

import argparse
from typing import Any

from stream_cliques.alerts.rules import Rule, read_rules
from stream_cliques.options import WatchKeywords, options_in

RULE_FLAGS = "alert_people alert_size alert_for alert_unusual"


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


def watch_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """Those that were given, but for the roster."""
    from stream_cliques.publish.delivery.receivers import NOTIFY_VARIABLE, urls_in

    given = {
        name: value for name in options_in(WatchKeywords) if (value := getattr(args, name, None)) is not None
    }
    given["rules"] = given_rules(args)
    if given["rules"] or given.get("notify_health"):
        given["notify"] = [*given.get("notify", ()), *urls_in(NOTIFY_VARIABLE)]
    return given
