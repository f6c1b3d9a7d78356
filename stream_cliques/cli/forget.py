"""stream-cliques forget: remove a person from a watch's state file and record."""

import argparse
from collections import Counter
from typing import TYPE_CHECKING

from stream_cliques.cli.flags import Command
from stream_cliques.cli.log_options import read_options
from stream_cliques.cli.messages import say
from stream_cliques.errors import ContactError, SettingsError, shown

if TYPE_CHECKING:
    from stream_cliques.read.assignments import Assignments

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
    "state record roster assignments day_first timezone fold_case fold_mac preset",
    None,
    "config state record roster assignments fold_case fold_mac preset",
    {
        "state": {"is_required": True, "help": "The state file of a watch that has been stopped."},
        "record": {"help": "The watch's record, if it keeps one."},
        "roster": {"help": "The watch's roster, in which to look up a name."},
        "assignments": {"help": "The watch's assignments, in which to look up the person's tags."},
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

    options = read_options(args)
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
    if options.assignments is not None:
        _mention_tags(label, options.assignments)
    if is_collected:
        say(
            "Kafka's topics still hold the label, and the workers send it again if a gathering that had this "
            "person is still open. If so, run this again after it has ended. See docs/workers.md."
        )
    elif args.record is None:
        say("if the watch has a --record, give that folder too.")
    return 0


def _mention_tags(label: str, assignments: "Assignments") -> None:
    """A tag is not forgotten with its wearer, since others may have worn it."""
    if tags := [str(each) for each in assignments.worn if each.node == label]:
        print("\n  ".join([f"{shown(label)} wore:", *tags]))
        say(
            "empty the node in those rows of the assignments, so that the tags are left out. What was stored "
            "before a tag was assigned names the tag: forget that too."
        )
    elif nodes := dict.fromkeys(shown(each.node) for each in assignments.worn if each.tag == label):
        say(f"{shown(label)} is a tag, and results name its wearer. Forget {' or '.join(nodes)} instead.")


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
