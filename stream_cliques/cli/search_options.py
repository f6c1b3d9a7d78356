"""The options that say what to find. They mirror CliqueStream's keywords."""

import argparse

from stream_cliques.model.settings import DEFAULT_MAX_CLIQUES
from stream_cliques.model.times import UNITS_PER_SECOND


def add_search_options(
    parser: argparse.ArgumentParser,
    *,
    engines: tuple[str, ...] = ("native", "python", "reference"),
    with_delta_and_gamma: bool = True,
    min_peak: int | None = None,
    has_parts: bool = False,
    are_snapshots: bool = False,
) -> None:
    """`min_peak` is for a search of gatherings, and is the default of its --min-size."""
    group = parser.add_argument_group("what to find")
    if with_delta_and_gamma:
        group.add_argument(
            "--delta",
            required=True,
            metavar="DURATION",
            help="length of the window: 300, 90s, 5m, 1h30m, 2d; the inspect command proposes one",
        )
        group.add_argument(
            "--gamma",
            type=number,
            default=1,
            metavar="N",
            help="contacts, steps in contact or weight that a pair needs in every window (default: 1)",
        )
    group.add_argument(
        "--step",
        metavar="DURATION",
        help="round times down to this grid and check the windows on it; 0 checks every instant "
        "(default: 1 while times are whole, then 0)",
    )
    group.add_argument(
        "--align",
        metavar="TIME",
        help="lay that grid through this time (default: the first contact; 0 for positions)",
    )
    if has_parts or min_peak is not None:
        group.add_argument(
            "--chain",
            action="store_true",
            help="a gathering links pairs by a shared member, and not by a triangle",
        )
    if are_snapshots:
        group.add_argument("--every", required=True, metavar="DURATION", help="the time between snapshots")
        group.add_argument(
            "--min-size", type=count, default=1, metavar="N", help="keep groups of N or more members"
        )
    else:
        _add_filters(group, min_peak)
    group.add_argument(
        "--count-repeats", action="store_true", help="count each contact of a pair at one time"
    )
    if min_peak is None and not are_snapshots:
        group.add_argument(
            "--clip", action="store_true", help="keep intervals between the first and last contact"
        )
        group.add_argument(
            "--tight",
            action="store_true",
            help="shrink each clique to its first and last contact, and drop it if a larger one covers that",
        )
        group.add_argument(
            "--max-cliques",
            type=count,
            default=DEFAULT_MAX_CLIQUES,
            metavar="N",
            help=f"most cliques that may end at one instant (default: {DEFAULT_MAX_CLIQUES:,})",
        )
    group.add_argument("--time-unit", choices=UNITS_PER_SECOND, help="unit of times that are numbers")
    group.add_argument("--engine", choices=engines, help="implementation to run (default: native)")


def _add_filters(group: "argparse._ArgumentGroup", min_peak: int | None) -> None:
    noun = "cliques" if min_peak is None else "gatherings"
    at_once = "" if min_peak is None else f" at once (default: {min_peak})"
    group.add_argument(
        "--min-size",
        type=count,
        default=min_peak or 2,
        metavar="N",
        help=f"keep {noun} of N or more members{at_once}",
    )
    group.add_argument(
        "--min-duration", default=0, metavar="DURATION", help=f"keep {noun} at least this long"
    )


def number(text: str) -> int | float:
    try:
        return int(text) if text.removeprefix("-").isdecimal() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, such as 3") from None


def count(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, such as 3") from None
