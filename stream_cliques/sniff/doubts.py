"""Judges a reading by what it makes of the sample, since names only suggest one.

Each check knows no maker's layout. It says why the reading may be wrong, and which options would mend that.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from stream_cliques.errors import shown
from stream_cliques.model.times import UNIT
from stream_cliques.sniff.column_scores import ENCLOSURE, PLACE, TELLING_ROWS, JudgedColumn
from stream_cliques.sniff.readings import Interpretation, Table

_SMOOTH = 0.25  # the most that a node usually moves between two fixes, as a share of the spread of all
_YEAR = 366 * 86_400 * UNIT
_TOO_FEW_NODES = 2  # a column with so few values is more likely a code, such as in and out
_MOST_NUMBERED_PLACES = 16  # such as antennas 1 to 4, which each enclosure may number afresh


class Doubt(NamedTuple):
    """With `is_fatal`, the reading cannot be right. `remedy` is the reading that lacks this doubt."""

    text: str
    remedy: Interpretation | None = None
    is_fatal: bool = False


def doubts_about(reading: Interpretation, table: Table) -> list[Doubt]:
    checks = _labels_that_are_none, _jumping_nodes, _unlikely_nodes, _split_nodes, _split_places, _other_times
    return [doubt for check in checks for doubt in check(reading, table)]


def _name(column: JudgedColumn) -> str:
    return f"column {column.name}" if column.name.isdecimal() else shown(column.name)


def _groups(keys: Iterable[object], values: Iterable[str]) -> dict[object, set[str]]:
    groups = defaultdict(set)
    for key, value in zip(keys, values, strict=True):
        if key and value:
            groups[key].add(value)
    return groups


def _splits(column: JudgedColumn, other: JudgedColumn) -> bool:
    """Whether some value of the column goes with several values of the other."""
    return any(len(each) > 1 for each in _groups(column.all_cells, other.all_cells).values())


def _labels_that_are_none(reading: Interpretation, table: Table) -> Iterator[Doubt]:
    for column in (*reading.nodes, *reading.places):
        if column.looks_like_coordinates:
            yield Doubt(
                f"the labels in {_name(column)} look like coordinates. For positions, give each axis a "
                "column of its own, and name those as x and y, or as lat and lon, in --columns.",
                is_fatal=True,
            )
    for place in reading.places:
        if place.is_flag and len(place.values) == 2:
            is_named = PLACE.fullmatch(place.leaf) or place.leaf.endswith((" id", " no"))
            if not is_named:
                yield Doubt(f"the place {_name(place)} is a yes-or-no flag.", is_fatal=True)


def _tracks(reading: Interpretation) -> list[list[tuple[int, tuple[float, ...]]]]:
    """Each node's fixes in time order."""
    tracks = defaultdict(list)
    rows = zip(
        reading.nodes[0].all_cells,
        reading.time.moments,
        *(a.all_numbers for a in reading.axes.values()),
        strict=True,
    )
    for node, moment, *point in rows:
        if node and moment is not None and None not in point and any(point):
            tracks[node].append((moment, tuple(point)))
    return [sorted(track, key=lambda fix: fix[0]) for track in tracks.values()]


def roughness(reading: Interpretation) -> float | None:
    """How far the roughest node in ten usually moves between two fixes, as a share of the spread of all."""
    tracks = [track for track in _tracks(reading) if len(track) > 2]
    if not tracks:
        return None
    spread = math.hypot(
        *(max(axis) - min(axis) for axis in zip(*(p for t in tracks for _, p in t), strict=True))
    )
    steps = sorted(median(math.dist(a, b) for (_, a), (_, b) in pairwise(track)) for track in tracks)
    return steps[-1 - len(steps) // 10] / spread if spread else 0.0


def _jumping_nodes(reading: Interpretation, table: Table) -> Iterator[Doubt]:
    """A node that is in two distant places at once leaps to and fro, where a finer column's nodes do not."""
    if not reading.axes or (rough := roughness(reading)) is None or rough <= _SMOOTH:
        return
    text = f"with {_name(reading.nodes[0])} as the node, one would be in two distant places at once."
    for other in sorted(table.labels, key=lambda each: -each.score_as_node):
        if other not in reading.columns and not _splits(other, reading.nodes[0]):
            finer = reading._replace(nodes=(other,))
            if (own := roughness(finer)) is not None and own < rough / 10:
                yield Doubt(text, finer, is_fatal=True)
                return


def _unlikely_nodes(reading: Interpretation, table: Table) -> Iterator[Doubt]:
    """Nodes that no name vouches for should not be outnumbered by their places or by other labels."""
    count = len(set().union(*(node.values for node in reading.nodes)))
    is_named = any(node.score_as_node > 0 for node in reading.nodes) and count > _TOO_FEW_NODES
    if is_named or (reading.shape == "pairs" and table.sample.has_named_pair):
        return
    for other in table.labels:
        is_label = not other.numbers or other.score_as_node > 0 or other in reading.places
        if other in reading.nodes or other is reading.time or other.is_named_trait or not is_label:
            continue
        if count < len(other.values) <= len(other.cells) / 4:
            taken = " and ".join(map(_name, reading.nodes))
            yield Doubt(f"{_name(other)} has more labels than {taken}, and may hold the nodes.")


def _split_nodes(reading: Interpretation, table: Table) -> Iterator[Doubt]:
    """Two people of one name differ in a column of ids, whose values each keep to one name."""
    if len(reading.nodes) != 1:
        return
    (node,) = reading.nodes
    for other in table.labels:
        is_id = other.score_as_node > 0 and 2 * len(other.values) <= len(other.cells)
        if other in reading.columns or not is_id or _splits(other, node) or not _splits(node, other):
            continue
        if _overlap_in_time(node, other, reading.time):
            text = f"{_name(other)} tells apart some who have the same {_name(node)}, at the same time."
            yield Doubt(text, reading._replace(nodes=(other,)))


def _overlap_in_time(node: JudgedColumn, other: JudgedColumn, time: JudgedColumn) -> bool:
    """A collar that is replaced splits its animal too, but one after the other."""
    times = defaultdict(list)
    for who, which, moment in zip(node.all_cells, other.all_cells, time.moments, strict=True):
        if who and which and moment is not None:
            times[who, which].append(moment)
    spans = sorted((who, min(moments), max(moments)) for (who, _), moments in times.items())
    return any(one[0] == two[0] and two[1] < one[2] for one, two in pairwise(spans))


def _split_places(reading: Interpretation, table: Table) -> Iterator[Doubt]:
    """Corner 3 of one cage is not corner 3 of another. Positions, too, may be in each site's own frame."""
    if len(reading.nodes) != 1 or len(reading.places) > 1 or "lat" in reading.axes:
        return
    node, place = reading.nodes[0], next(iter(reading.places), None)
    for other in table.labels:
        if other in reading.columns or not 1 < len(other.values) < len(node.values) or other.is_named_trait:
            continue
        if place is not None and not _splits(place, other):
            continue
        is_named = PLACE.search(other.words) or ENCLOSURE.search(other.words)
        is_numbered = place is not None and bool(place.numbers) and len(place.values) <= _MOST_NUMBERED_PLACES
        if not other.is_flag and (is_named or (is_numbered and not _splits(node, other))):
            is_finer = place is None or not _splits(other, place)
            where = "everyone would be at one place" if place is None else f"the place is {_name(place)}"
            text = f"{where}, but {_name(other)} would split it."
            yield Doubt(text, reading._replace(places=(other,) if is_finer else (other, *reading.places)))


def _other_times(reading: Interpretation, table: Table) -> Iterator[Doubt]:
    """A column that spells the same times in another way, or trails them a little, changes nothing."""
    moments = reading.time.moments
    instants = sorted({each for each in moments if each is not None})
    if len(instants) < TELLING_ROWS:
        return
    for other in table.clocks:
        is_used = other in reading.columns or other.name in _columns_of(reading.more)
        if is_used or other.names_end or other.is_named_trait or other.is_constant or other.names_length:
            continue
        if any(_is_trait_of(node, other) for node in reading.nodes) or _keeps_order(moments, other.moments):
            continue
        if not _is_of_the_same_year(instants[0], other.moments):  # such as a radio's count of microseconds
            continue
        yield Doubt(
            f"{_name(other)} has other times than {_name(reading.time)}.",
            reading._replace(time=other, parts=other.name),
        )


def _is_of_the_same_year(ours: int, theirs: Sequence[int | None]) -> bool:
    """In any unit."""
    known = [each for each in theirs if each is not None]
    return any(all(abs(each * 1000.0**power - ours) < _YEAR for each in known) for power in range(-3, 4))


def _is_trait_of(node: JudgedColumn, other: JudgedColumn) -> bool:
    return 2 * len(node.values) <= len(node.cells) and not _splits(node, other)


def _keeps_order(ours: Sequence[int | None], theirs: Sequence[int | None]) -> bool:
    """Whether the rows have about the same order by both, in any unit."""
    both = sorted((a, b) for a, b in zip(ours, theirs, strict=True) if a is not None and b is not None)
    if len(both) < TELLING_ROWS or not (span := max(b for _, b in both) - min(b for _, b in both)):
        return True
    return 20 * sum(20 * (b - later) > span for (_, b), (_, later) in pairwise(both)) <= len(both)


def _columns_of(options: Mapping[str, object]) -> set[str]:
    return {part for value in options.values() if isinstance(value, str) for part in value.split("+")}
