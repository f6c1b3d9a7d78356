"""The options that say how contacts are read."""

import argparse
from dataclasses import fields
from typing import Any

from stream_cliques.cli.search_options import count, number
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.presets import preset_names
from stream_cliques.read.shapes.options import MAX_NODES


def add_contact_options(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    """The options that recorded logs and live feeds share."""
    group = parser.add_argument_group("reading contacts")
    group.add_argument("--preset", metavar="NAME", help=f"a maker's layout: {', '.join(preset_names())}")
    group.add_argument(
        "--columns",
        metavar="ROLES",
        help="roles by position (u,v,_,t) or by name (t=when,u=a,v=b); default: from the content",
    )
    group.add_argument(
        "--where",
        action="append",
        metavar="CONDITION",
        help="keep only rows such as 'rssi>-75'; repeat it for several conditions",
    )
    group.add_argument("--time-format", metavar="PATTERN", help="a strptime pattern: '%%d/%%m/%%Y %%H:%%M'")
    group.add_argument("--timezone", metavar="ZONE", help="the zone of dates that have none: Europe/Paris")
    order = group.add_mutually_exclusive_group()
    order.add_argument("--day-first", action="store_const", const=True, help="01/02/2024 is 1 February")
    order.add_argument(
        "--month-first", action="store_const", const=False, dest="day_first", help="01/02/2024 is 2 January"
    )
    return group


def _add_shape_options(parser: argparse.ArgumentParser) -> None:
    option = parser.add_argument_group(
        "shapes of logs",
        "Peers: --columns u=id,v=peers.*.id,t=at. Groups: --columns t,members. "
        "Sightings: --columns node=tag,place=room,t=at. "
        "Positions: --columns node=tag,t=at with x=X,y=Y or lat=LAT,lon=LON. "
        "@topic, @topic.N, @key, @file and @first.KEY are columns too.",
    ).add_argument
    option("--end", metavar="COLUMN", help="each row lasts until the time in this column (name or number)")
    option("--duration", metavar="COLUMN", help="each row lasts as long as this column says")
    option(
        "--up-down", metavar="COLUMN", help="a contact or stay lasts from up, enter or 1 to down, leave or 0"
    )
    option("--weight", metavar="COLUMN", help="add up this column, in place of counting contacts")
    option("--split", metavar="MARK", help="what sets apart the peers or members within one cell")
    option(
        "--within",
        metavar="DURATION",
        help="sightings at one place, or near fixes, this close in time are a contact",
    )
    option(
        "--radius",
        type=number,
        metavar="DISTANCE",
        help="how near two fixes must be: in metres, or in the unit of x and y",
    )
    option(
        "--strongest", metavar="COLUMN", help="a tag that is heard at several places is where this is highest"
    )
    option("--nearest", metavar="COLUMN", help="the same, where this is lowest")
    option("--until-next", action="store_true", help="each sighting is a stay until that node's next row")
    option("--max-stay", metavar="DURATION", help="end a stay or an up after this long, if nothing else has")
    option(
        "--max-nodes",
        type=count,
        metavar="N",
        help=f"the most nodes in one row, at a place or near a fix (default and most: {MAX_NODES:,})",
    )
    option(
        "--device", metavar="COLUMN", help="whose clock stamped the row (default: the place or the scanner)"
    )
    option("--fold-case", action="store_true", help="labels that differ only in case are one node")
    option("--fold-mac", action="store_true", help="MAC addresses that differ only in spelling are one node")
    option("--ignore", action="append", metavar="LABEL", help="leave out a node or place; takes * and ?")


def add_log_options(parser: argparse.ArgumentParser) -> None:
    """All the options for recorded logs."""
    _add_shape_options(parser)
    group = add_contact_options(parser)
    group.add_argument(
        "--bad-rows", choices=("stop", "skip"), help="what a bad row does (default: stop; live feeds skip)"
    )
    group.add_argument("--bad-rows-file", metavar="FILE", help="skip bad rows, and write them to FILE")
    group.add_argument(
        "--sort",
        action="store_true",
        help="sort first: for a long unordered pipe, or to watch an unordered file",
    )
    group.add_argument("--delimiter", metavar="MARK", help="one character, 'tab' or 'space'")
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1252")
    group.add_argument("--comment", metavar="MARKS", help="what begins a comment (default: '#%%'; none: '')")
    group.add_argument("--skip-lines", type=int, metavar="N", help="ignore the first N lines of each file")
    group.add_argument(
        "--header", metavar="TEXT", help="of several tables in a file, read the one with this header"
    )
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument(
        "--files", dest="files_pattern", metavar="PATTERN", help="the files of an archive or folder: '*.csv'"
    )


def read_options(args: argparse.Namespace) -> ReadPlan:
    return ReadPlan(**given_for_reading(args))


def given_for_reading(args: argparse.Namespace) -> dict[str, Any]:
    given = {field.name: getattr(args, field.name, None) for field in fields(ReadPlan)}
    given["files"] = getattr(args, "files_pattern", None)  # args.files are the logs themselves
    if given["bad_rows_file"] and not given["bad_rows"]:
        given["bad_rows"] = "skip"
    return {name: value for name, value in given.items() if value is not None}
