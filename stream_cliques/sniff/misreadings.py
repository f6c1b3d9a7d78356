"""Logs that are no rows of two nodes and a time. Say what each seems to be, and give a call that fits."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from stream_cliques.errors import shown
from stream_cliques.patterns import Pattern
from stream_cliques.read.column_names import pair_columns, spelled, time_columns
from stream_cliques.read.labels.remarks import Advice
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.roles import Roles
from stream_cliques.read.sample import Sample, quoted
from stream_cliques.read.shapes.table import GROUPS, SIGHTINGS
from stream_cliques.read.times.likeness import looks_like_time
from stream_cliques.sniff.lists_and_ends import as_lasting
from stream_cliques.sniff.pairs import node_columns
from stream_cliques.sniff.sightings import USUAL_WITHIN, as_arguments, suggest
from stream_cliques.sniff.time_parts import time_parts

_MARKS = ";,| "
_COORDINATES = [
    (Pattern(rf"(.* )?({one})( .*)?"), Pattern(rf"(.* )?({other})( .*)?"))
    for one, other in (("x", "y"), ("lat|latitude", "lon|lng|long|longitude"), ("easting", "northing"))
]


class Lists(NamedTuple):
    """Rows that list several nodes: what shows that, and how to read them."""

    text: str
    options: Advice

    @property
    def complaint(self) -> str:
        return f"{self.text}\nGive {' '.join(map(quoted, as_arguments(self.options)))}"


def lists_in(sample: Sample, options: ReadPlan) -> list[Lists]:
    found = _ragged_groups(sample, options), _map_of_peers(sample), _lists_of_members(sample, options)
    return [each for each in found if each is not None]


def other_shape(sample: Sample, readings: Sequence[Roles], options: ReadPlan) -> str | None:
    """What the log is, and what to do about it, if the best of its `readings` as contacts would be wrong."""
    best = readings[0] if readings else None
    is_named = bool(sample.names and pair_columns(sample.names))
    if best is None and (found := _lists_of_times(sample)):
        return found
    lists = _ragged_groups(sample, options) or _map_of_peers(sample)
    found = None if lists is None else lists.complaint
    if best is None or not (is_named or _share_values(sample, best)):
        if found is None and (suggestion := suggest(sample, options)) is not None and suggestion.is_sure:
            return None
        if found is None and (lists := _lists_of_members(sample, options)):
            found = lists.complaint
        found = found or (None if sample.names else _positions(sample, options))
    if best is None:
        return found or _positions(sample, options)
    if found or options.ending or (sample.names and time_columns(sample.names)):
        return found
    if (lasting := as_lasting(sample, best, options)) is None:
        return None
    plain = replace(lasting, ending=None)
    return (
        "its rows seem to have a start and an end.\n"
        f"For lasting contacts give {sample.call(lasting)}, or for their starts alone {sample.call(plain)}"
    )


def _time(sample: Sample, options: ReadPlan) -> tuple[int, ...] | None:
    """The time by its name, or else the first column of nothing but times."""
    nodes = {place for pair in pair_columns(sample.names or ()) for place in pair}
    places = time_columns(sample.names or ()) or [
        place
        for place in range(0 if nodes else sample.width)
        if (cells := sample.cells(place)[1:20]) and all(looks_like_time(cell, options) for cell in cells)
    ]
    return time_parts(places[0], sample.names, sample.rows) if places else None


def _share_values(sample: Sample, roles: Roles) -> bool:
    us, vs = (set(map(str.casefold, sample.cells(int(key)))) for key in (roles.u, roles.v))
    return not us.isdisjoint(vs)


def _ragged_groups(sample: Sample, options: ReadPlan) -> Lists | None:
    """Rows of differing length, whose later cells hold the same labels as the second and third."""
    time = None if pair_columns(sample.names or ()) else _time(sample, options)
    if time != tuple(range(len(time or ()))) or not time:
        return None
    if len({len(row) - row.count("") for row in sample.rows}) < 2:
        return None
    members = [[cell for cell in row[len(time) :] if cell] for row in sample.rows]
    early, late = {cell for row in members for cell in row[:2]}, [cell for row in members for cell in row[2:]]
    if (
        len(set(map(len, members))) < 2
        or len(late) < 3
        or 3 * sum(cell in early for cell in late) < len(late)
    ):
        return None
    if any(len(set(row)) < len(row) for row in members):
        return None
    return Lists("each row seems to list the members of a group.", {"columns": f"{'t,' * len(time)}members"})


def _map_of_peers(sample: Sample) -> Lists | None:
    """Keys such as `seen.m2.rssi`, where `m2` is a value of another column."""
    names = sample.names or ()
    if sample.delimiter or not (time := time_columns(names)):
        return None
    paths = [name.split(".") for name in names]
    for u in range(min(len(names), 50)):
        own = set(sample.cells(u))
        keys = {
            (".".join(path[:i]), path[i]) for path in paths for i in range(1, len(path)) if path[i] in own
        }
        for parent, count in Counter(parent for parent, _ in keys).most_common(1):
            if count > 1:
                text = f"the keys under {shown(parent)} seem to be the peers of {shown(names[u])}."
                return Lists(text, {"columns": sample.spec(Roles(u, f"{parent}.*", time[0]))})
    return None


def _list_mark(cells: Sequence[str], known: set[str]) -> str | None:
    """The mark within cells that sets apart labels which also stand alone, or in several cells."""
    for mark in filter("".join(cells).__contains__, _MARKS):
        lists = {cell for cell in cells if mark in cell}
        items = Counter(item.strip(" []'\"") for cell in lists for item in cell.split(mark))
        lengths = {cell.count(mark) for cell in cells}
        recur = sum(count > 1 for count in items.values()) if len(lengths) > 1 and mark != " " else 0
        if max(len(known & items.keys()), recur) >= max(2, len(items) / 4):
            return mark
    return None


def _split_call(mark: str) -> str:
    return f"--split {'space' if mark == ' ' else repr(mark)}"


def _lists_of_members(sample: Sample, options: ReadPlan) -> Lists | None:
    """A column of lists, where no other holds a node that could have them as its peers."""
    time = _time(sample, options)
    for place in range(min(sample.width, 50)):
        cells = sample.cells(place)
        others = {cell for i in range(sample.width) if i != place for cell in sample.cells(i)}
        is_list = sample.holds_lists(place) and "," in (text := "".join(cells)) and "{" not in text
        mark = "," if is_list else _list_mark(cells, set())
        if (
            time
            and place not in time
            and mark
            and (not is_list or _holds_members(cells))
            and others.isdisjoint(map(str.strip, mark.join(cells).split(mark)))
        ):
            groups = replace(Roles.of(place, place, time), shape=GROUPS)
            if not sample.names and not any(looks_like_time(cell, options) for cell in sample.rows[0]):
                sample = replace(sample, names=sample.rows[0])  # two names are too few to count as a header
            split = {} if is_list else {"split": "space" if mark == " " else mark}
            text = f"the column {shown(sample.name_or_number(place))} seems to list the members of a group."
            return Lists(text, {"columns": sample.spec(groups), **split})
    return None


def _holds_members(cells: Sequence[str]) -> bool:
    """Members come again, which message ids do not.

    A box's four pixels are numbers in lists of one length.
    """
    items = Counter(item.strip(" []") for cell in cells for item in cell.split(","))
    are_measured = len({cell.count(",") for cell in cells}) == 1 and all(item[:1] != '"' for item in items)
    return len(cells) < 10 or (
        2 * len(items) <= items.total() and not (are_measured and len(items) > len(cells))
    )


def _lists_of_times(sample: Sample) -> str | None:
    for place in range(sample.width):
        if any(re.match(r"<\[.*\d", cell) for cell in sample.cells(place)[:20]):
            return (
                f"the column {shown(sample.name_or_number(place))} holds a list of times for each edge, "
                "as in Gephi.\nWrite one row for each time, or for each interval with its start and end."
            )
    return None


def _positions(sample: Sample, options: ReadPlan) -> str | None:
    names = [spelled(name) for name in sample.names or ()]
    is_named = any(all(any(map(axis.fullmatch, names)) for axis in axes) for axes in _COORDINATES)
    fractions = sum(
        any(re.fullmatch(r"-?\d+\.\d*[1-9]\d*", cell) for cell in sample.cells(place))
        for place in range(sample.width)
    )
    if not (is_named or (not names and fractions >= 2)) or _time(sample, options) is None:
        return None
    return (
        "these are positions, not contacts.\nName their columns, as in --columns node=,t=,x=,y= or with lat= "
        "and lon=, and give --radius and --within."
    )


def lone_node(sample: Sample, options: ReadPlan) -> str:
    """The beginning of a complaint, if only one column could hold nodes."""
    time = _time(sample, options)
    if time is None or not sample.names or (sample.is_feed and not sample.delimiter):
        return ""
    nodes = node_columns(sample.names, sample.rows, sample.width, options)
    varying = [place for place in nodes if place not in time and len(set(sample.cells(place))) > 1]
    return f"it has one column of nodes, {shown(sample.name(varying[0]))}, so " if len(varying) == 1 else ""


def could_be_pair(sample: Sample, roles: Roles) -> bool:
    return (roles.u, roles.v) in pair_columns(sample.names or ()) or _share_values(sample, roles)


def _sightings_call(sample: Sample, roles: Roles, options: ReadPlan) -> str:
    """Where nothing else tells, the place is the column with fewer values."""
    if options.roles is None and (suggestion := suggest(sample, options)) is not None:
        return suggestion.call
    node, place = sorted((int(roles.u), int(roles.v)), key=lambda key: -len(set(sample.cells(key))))
    call = sample.call(replace(roles, u=node, v=place, shape=SIGHTINGS))
    return (
        call if roles.ending else f"{call} --within {USUAL_WITHIN} (how far apart in time they may be seen)"
    )


def are_apart(sample: Sample, roles: Roles) -> bool:
    """Whether two columns share no value, though one repeats its own often enough to show it."""
    us, vs = sample.cells(int(roles.u)), sample.cells(int(roles.v))
    fewest = min(len(set(us)), len(set(vs)))
    return len(us) >= 5 and 2 * fewest <= len(us) and not _share_values(sample, roles)


def remarks_on_pair(sample: Sample, roles: Roles, options: ReadPlan) -> Iterator[tuple[str, str]]:
    """Topics and remarks, for two columns of nodes that are read as they stand."""
    u, v = int(roles.u), int(roles.v)
    names = " and ".join(shown(sample.name_or_number(place)) for place in (u, v))
    if mark := _list_mark(sample.cells(v), {*sample.cells(u), *sample.cells(v)}):
        cell = next(cell for cell in sample.cells(v) if mark in cell)
        yield "list", f"{shown(cell)} counts as one node. If it lists several, give {_split_call(mark)}."
    elif min(u, v) >= 0 and are_apart(sample, roles):  # one file cannot tell of a column such as @file
        yield (
            "apart",
            (
                f"the columns {names} share no value, so no three nodes can be a group. "
                f"If the rows say who was seen where, give {_sightings_call(sample, roles, options)}. "
                "If they are pairs, as round a bed, --chain or a rule with `around` finds such groups."
            ),
        )
