"""Which columns say who was seen where and when. Each reading is tested against the values, and then ranked.

A reading of this kind is only ever proposed. Nothing is read as sightings unless the user says so.
"""

from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

from stream_cliques.errors import shown
from stream_cliques.model.times import UNIT, UNITS_PER_SECOND
from stream_cliques.read.column_names import pair_columns, unit_in
from stream_cliques.read.envelopes import ARRIVAL
from stream_cliques.read.labels.remarks import Advice
from stream_cliques.read.plan import ReadPlan, flag_of
from stream_cliques.read.roles import parse_columns
from stream_cliques.read.sample import Sample, quoted
from stream_cliques.read.shapes.table import SIGHTINGS
from stream_cliques.read.times.units import epoch_unit
from stream_cliques.sniff.column_scores import (
    NEARER,
    NO_READING,
    PLACE,
    STRONGER,
    TELLING_ROWS,
    JudgedColumn,
)
from stream_cliques.sniff.coordinates import FLOOR, coordinate_columns
from stream_cliques.sniff.time_parts import time_parts
from stream_cliques.sniff.views import View, views

USUAL_WITHIN = "30s"


_NOWHERE = {"not_home", "unavailable", "unknown", "away", "offline", "none"}
_FOR_STAYS = 5  # the score of having a start and an end, or arrivals and departures
_FOR_POSITIONS = 11  # more than any names of a node and a place


class Suggestion(NamedTuple):
    options: Advice
    score: float

    @property
    def is_sure(self) -> bool:
        """Whether the names speak for it, and not only the values."""
        return self.score >= 7

    @property
    def has_points(self) -> bool:
        return "columns" in self.options and parse_columns(self.options["columns"]).shape.has_points

    @property
    def call(self) -> str:
        if self.has_points:
            flags = " ".join(map(quoted, as_arguments(self.options)))
            return f"{flags} with a --radius and a --within. `stream-cliques inspect` proposes those."
        is_pair = self.options["columns"].startswith("u=")
        is_whole = is_pair or not self.options.keys().isdisjoint(("end", "up_down", "until_next"))
        flags = " ".join(map(quoted, as_arguments(self.options)))
        return (
            flags if is_whole else f"{flags} --within {USUAL_WITHIN} (how far apart in time they may be seen)"
        )


def as_arguments(options: Advice) -> list[str]:
    arguments: list[str] = []
    for name, values in options.items():
        for given in values if isinstance(values, list | tuple) else [values]:
            flag, value = flag_of(name), str(given)
            arguments += (
                [flag] if given is True else [f"{flag}={value}"] if value.startswith("-") else [flag, value]
            )
    return arguments


def suggest(sample: Sample, options: ReadPlan) -> Suggestion | None:
    """The best reading as sightings, stays or positions. Where --columns is given, it only adds to that."""
    of_rows, *of_lists = ([*_readings(view, sample, options)] for view in views(sample))
    found = [*of_rows, *chain.from_iterable(of_lists)]
    # A sender that lists its zones beside its coordinates has already said what is near.
    if any(each.is_sure and not each.has_points for each in found[len(of_rows) :]):
        found = [each for each in found if not each.has_points]
    return max(found, key=lambda each: each.score, default=None)


def _readings(view: View, sample: Sample, options: ReadPlan) -> Iterator[Suggestion]:
    columns = [column for name in view if (column := JudgedColumn(name, view, options)).cells]
    if options.roles is not None:
        by_name = {column.name: column for column in columns}
        node, place, time = (by_name.get(str(key)) for key in options.roles.keys[:3])
        if options.shape is SIGHTINGS and node is not None and time is not None:
            yield Suggestion(
                ending_options(time, columns) or options_for_several_places(node, place, time, columns),
                len(node.cells),
            )
        return
    clocks = [column for column in columns if column.is_filled and column.is_clock]
    time = max(clocks, key=lambda column: column.score_as_time, default=None)
    if (time is not None and not time.score_as_time) or (time is None and not sample.is_json):
        return
    timing: Advice = {} if time is None else unit_option(time)
    t = ARRIVAL if time is None else whole_time(time, sample)
    if time is not None and t == time.name and time.pattern_of_clock and options.time_format is None:
        timing["time_format"] = time.pattern_of_clock
    labels = [column for column in columns if column.is_label]
    if t == ARRIVAL and (pairs := pair_columns([column.name for column in labels])):
        yield Suggestion({"columns": f"u={labels[pairs[0][0]].name},v={labels[pairs[0][1]].name},t={t}"}, 10)
    ending = {} if time is None else ending_options(time, columns)
    best = max(
        _nodes_and_places(labels, None if t == ARRIVAL else time, are_stays=bool(ending)),
        key=lambda each: each[0],
        default=None,
    )
    if roles := _roles_of_positions(columns, labels, best and best[2]):
        yield Suggestion({"columns": f"{roles},t={t}"} | timing, _FOR_POSITIONS)
    if best is not None:
        score, node, place = best
        roles = f"node={node.name},{'' if place is None else f'place={place.name},'}t={t}"
        yield Suggestion(
            {"columns": roles} | timing | (ending or options_for_several_places(node, place, time, columns)),
            score,
        )


def _roles_of_positions(
    columns: list[JudgedColumn], labels: list[JudgedColumn], place: JudgedColumn | None
) -> str | None:
    """Coordinates that change no more often than the place are the receiver's, and not the node's."""
    if not (axes := coordinate_columns(columns)):
        return None
    points = {*zip(*(column.all_cells for column in axes.values()), strict=True)}
    floor = next((each for each in labels if FLOOR.fullmatch(each.leaf)), None)
    nodes = [
        each
        for each in labels
        if each not in (*axes.values(), floor)
        and (each.score_as_node > 0 or each.leaf.endswith(("tag", "id")))
        and (len(each.values) < len(each.cells) or not each.counts_rows)
    ]
    if not nodes or (place not in (None, floor, *axes.values()) and len(points) <= len(place.values)):  # type: ignore[union-attr]
        return None
    node = max(
        nodes, key=lambda each: (len(each.values) < len(each.cells), not each.is_constant, each.score_as_node)
    )
    roles = {"node": node} | axes | ({} if floor is None else {"place": floor})
    return ",".join(f"{role}={column.name}" for role, column in roles.items())


def _nodes_and_places(
    labels: list[JudgedColumn], time: JudgedColumn | None, *, are_stays: bool
) -> Iterator[tuple[float, JudgedColumn, JudgedColumn | None]]:
    for node in labels:
        # A message's id repeats for each item of its list, but never at another time.
        seen = (
            node.cells
            if time is None
            else {each for each in zip(node.all_cells, time.all_cells, strict=True) if each[0]}
        )
        is_row_number = len(node.values) == len(seen) >= TELLING_ROWS and (node.counts_rows or not are_stays)
        if node.is_constant or is_row_number or node.score_as_node < 0:
            continue
        if are_stays and node.score_as_node > 0:
            yield node.score_as_node + _FOR_STAYS, node, None
        for place in labels:
            if place is not node and place.score_as_place > 0 and can_meet(node, place):
                score = node.score_as_node + place.score_as_place + (len(place.values) < len(node.values))
                score += 0.5 * (place.name == f"@first.{node.name}")
                if score > 3 or len(labels) == 2:
                    yield score + _FOR_STAYS * are_stays, node, place


def can_meet(node: JudgedColumn, place: JudgedColumn) -> bool:
    """A place has several visitors, which an address beside a name has not.

    And it is no node itself.
    """
    visits = {
        (who, where) for who, where in zip(node.all_cells, place.all_cells, strict=True) if who and where
    }
    is_shared = len(visits) > len({where for _, where in visits}) or (
        len(visits) < 3 and PLACE.search(place.words)
    )
    are_alike = 2 * len(node.values & place.values) >= len(place.values) and not PLACE.search(place.words)
    return bool(is_shared) and not are_alike


def whole_time(time: JudgedColumn, sample: Sample) -> str:
    if sample.is_json or not sample.names or time.name not in sample.names:
        return time.name
    return "+".join(
        map(sample.name_or_number, time_parts(sample.names.index(time.name), sample.names, sample.rows))
    )


def unit_option(time: JudgedColumn) -> Advice:
    unit = None if time.is_date or time.options.time_unit else epoch_unit(time.numbers) or unit_in(time.name)
    return {} if unit in (None, "s") or unit not in UNITS_PER_SECOND else {"time_unit": unit}


def ending_options(time: JudgedColumn, columns: list[JudgedColumn]) -> Advice:
    for column in columns:
        if column.tells_events:
            return {"up_down": column.name}
        if column is not time and column.is_clock and column.names_end:
            spans = [
                end - start for start, end in zip(time.moments, column.moments, strict=True) if start and end
            ]
            if any(spans) and min(spans) >= 0:
                return {"end": column.name}
    return {}


def options_for_several_places(
    node: JudgedColumn, place: JudgedColumn | None, time: JudgedColumn | None, columns: list[JudgedColumn]
) -> Advice:
    """What a node that is seen at several places calls for."""
    visits: dict[str, list[str]] = {}
    for who, where in zip(node.all_cells, () if place is None else place.all_cells, strict=False):
        visits.setdefault(who, []).append(where)
    moves = [one != other for places in visits.values() for one, other in pairwise(places)]
    if place is None or not any(moves):
        return {}
    for option, words in ("strongest", STRONGER), ("nearest", NEARER):
        for column in sorted(columns, key=lambda column: "*" not in column.name):
            if (
                column.numbers
                and len(column.values) > 1
                and words.search(column.words)
                and not NO_READING.search(column.leaf)
            ):
                return {option: column.name}
    if (
        time is not None
        and len(moves) >= 3
        and sum(moves) >= 0.95 * len(moves)
        and _are_far_apart(node, time)
    ):
        nowhere = sorted(value for value in place.values if value.casefold() in _NOWHERE)
        return {"until_next": True} | ({"ignore": nowhere} if nowhere else {})
    return {}


def _are_far_apart(node: JudgedColumn, time: JudgedColumn) -> bool:
    """Whether a node's rows are too far apart to be two gateways that hear it in turn."""
    rows = sorted((who, moment) for who, moment in zip(node.all_cells, time.moments, strict=True) if moment)
    gaps = sorted(later - earlier for (one, earlier), (other, later) in pairwise(rows) if one == other)
    unit = None if time.is_date else epoch_unit(time.numbers)
    return bool(gaps) and gaps[len(gaps) // 2] >= 60 * UNIT * UNITS_PER_SECOND[unit or "s"]


def columns_with_values(sample: Sample) -> str:
    """For a log that has no plausible reading."""
    view = next(views(sample))
    values = {name: [*dict.fromkeys(filter(None, cells))][:3] for name, cells in view.items()}
    return "".join(
        f"\n    {shown(name, 60)}: {', '.join(shown(each, 24) for each in some)}"
        for name, some in [*values.items()][:30]
    )
