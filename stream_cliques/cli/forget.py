"""stream-cliques forget: remove a person from a watch's state file and record."""

import argparse
from collections import Counter

from stream_cliques.cli.flags import Command
from stream_cliques.cli.messages import say
from stream_cliques.errors import ContactError, SettingsError, shown

_KINDS = {
    "cliques": "clique(s)",
    "gatherings": "gathering(s)",
    "alerts": "alert(s)",
    "outbox": "message(s) in the outbox",
    "checkpoints of sites": "checkpoint(s) of a site",
    "waiting rows": "waiting row(s)",
}

COMMAND = Command(
    "stream-cliques forget badge-17 --state ward.db --record contacts/",
    "state record roster fold_case fold_mac preset",
    None,
    "config state record roster fold_case fold_mac preset",
    {
        "state": {"is_required": True, "help": "The state file of a watch that has been stopped."},
        "record": {"help": "The watch's record, if it keeps one."},
        "roster": {"help": "The watch's roster, in which to look up a name."},
        "preset": {"help": "The watch's preset, which may fold labels."},
    },
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "label", metavar="LABEL", help="A label as the results spell it, or a name from --roster."
    )


def run(args: argparse.Namespace) -> int:
    from stream_cliques.logs.roster import read_roster
    from stream_cliques.publish.storage.forgetting import forget
    from stream_cliques.read.labels.rule import read_label
    from stream_cliques.read.plan import ReadPlan

    options = ReadPlan(fold_case=args.fold_case, fold_mac=args.fold_mac, preset=args.preset)
    roster = read_roster(args.roster, say).folded(options.fold)
    try:
        label = options.fold(roster.label_of(read_label(args.label)))
    except ContactError:
        raise SettingsError(f"{shown(args.label)} is no label. Give one as the results spell it.") from None
    counts, is_collected = forget(label, args.state, args.record)
    if counts:
        print("\n  ".join([f"removed {shown(label)} from:", *_lines(counts)]))
    else:
        print(
            f"nothing named {shown(label)}. Give the label as the results spell it, or a name and --roster."
        )
    if is_collected:
        say(
            "Kafka's topics still hold the label, and the workers send it again if a gathering that had this "
            "person is still open. If so, run this again after it has ended. See docs/workers.md."
        )
    elif args.record is None:
        say("if the watch has a --record, give that folder too.")
    return 0


def _lines(counts: Counter[str]) -> list[str]:
    lines = []
    for kind, words in _KINDS.items():
        if counts[kind]:
            gone = counts[f"{kind} deleted"]
            lines.append(
                f"{counts[kind]:,} {words}" + f", of which {gone:,} had one member left and went" * bool(gone)
            )
    recorded = counts["recorded contacts"]
    return lines + [f"the record, by deleting {recorded:,} contact(s)"] * bool(recorded)
