"""stream-cliques mute: silence a rule or a site of a running watch, list the mutes, or lift them."""

import argparse
import time
from contextlib import closing
from datetime import datetime
from typing import TYPE_CHECKING

from stream_cliques.cli.flags import Command
from stream_cliques.cli.messages import say
from stream_cliques.errors import SettingsError, shown

if TYPE_CHECKING:
    from stream_cliques.alerts.mutes import Mute
    from stream_cliques.publish.storage.store import Store

_LONGEST_DAYS = 366  # a rule that is unwanted for longer should be removed
COMMAND = Command(
    "stream-cliques mute --state ward.db --rule crowd --site icu --for 2h",
    "state",
    None,
    "config state rule site duration list lift",
    {"state": {"is_required": True, "help": "The state file of the watch."}},
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """These say what to do this once, so they are no options of the table, and no keys of --config."""
    option = parser.add_argument
    option("--rule", metavar="NAME", help="Mute only this rule. The default is every rule.")
    option("--site", metavar="NAME", help="Mute only this site. The default is every site.")
    option = parser.add_mutually_exclusive_group().add_argument
    option("--for", dest="duration", metavar="DURATION", help="Mute for so long, such as 30m or 2h.")
    option("--list", action="store_true", help="List the mutes, as a call with no other option does.")
    option(
        "--lift",
        nargs="?",
        const="",
        metavar="ID",
        help="End the mute with this id, or those of --rule and --site, or all.",
    )


def run(args: argparse.Namespace) -> int:
    from stream_cliques import machine_clock
    from stream_cliques.publish.storage.mutes import POLL_SECONDS
    from stream_cliques.publish.storage.store import Store

    now = machine_clock.wall_clock()
    with closing(Store(args.state, None, is_shared=True)) as store:
        chosen = [m for m in store.mutes(now) if args.rule in (None, m.rule) and args.site in (None, m.site)]
        if args.duration is not None:
            print(f"muted {_described(_added(args, store, now))}")
        elif args.lift is not None:
            _lift(args.lift, chosen, store)
        elif (args.rule or args.site) and not args.list:
            raise SettingsError(
                "say for how long, as in --for 2h. --list shows the mutes, and --lift ends them."
            )
        else:
            print("\n".join(map(_described, chosen))) if chosen else say("nothing is muted.")
            return 0
    time.sleep(POLL_SECONDS)  # so that it holds for every alert after this command has ended
    return 0


def _added(args: argparse.Namespace, store: "Store", now: float) -> "Mute":
    from stream_cliques.model.times import UNIT, read_duration
    from stream_cliques.publish.storage.mutes import add_mute, check_is_known, known_to

    (moments, has_unit), known = read_duration("--for", args.duration), known_to(store)
    if not (has_unit and 0 < (seconds := moments / UNIT) <= _LONGEST_DAYS * 86_400):
        raise SettingsError(
            f"--for is {shown(args.duration)}, but must have a unit, as in 30m or 2h, and be at most "
            f"{_LONGEST_DAYS}d."
        )
    if args.rule is not None:
        check_is_known("rule", args.rule, known.rules)
    try:
        if args.site is not None:
            check_is_known("site", args.site, known.sites)
    except SettingsError as error:  # it may be about to be switched on
        say(f"warning: so far {error}")
    return add_mute(store, args.rule, args.site, now, seconds)


def _lift(name: str, mutes: "list[Mute]", store: "Store") -> None:
    from stream_cliques.publish.storage.mutes import lift_mutes

    if not (mutes := [each for each in mutes if name.lstrip("#") in ("", "all", str(each.id))]):
        raise SettingsError("there is no such mute. --list shows those that there are.")
    lift_mutes(store, mutes)
    print("\n".join(f"lifted {_described(each)}" for each in mutes))


def _described(mute: "Mute") -> str:
    rule = "every rule" if mute.rule is None else f"the rule {shown(mute.rule)}"
    site = "" if mute.site is None else f" at {shown(mute.site)}"
    until = datetime.fromtimestamp(mute.until).astimezone()
    return f"#{mute.id}: {rule}{site} until {until:%Y-%m-%d %H:%M:%S %Z}"
