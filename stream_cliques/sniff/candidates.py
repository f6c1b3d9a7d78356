"""Whether one reading clearly leads, and if not, the leading readings of every shape with their reasons."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, islice, pairwise
from typing import NamedTuple

from stream_cliques.read.column_names import time_columns
from stream_cliques.read.labels.remarks import Advice
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.sample import Sample
from stream_cliques.sniff.column_scores import ENCLOSURE, TELLING_ROWS, JudgedColumn
from stream_cliques.sniff.coordinates import coordinate_columns
from stream_cliques.sniff.doubts import Doubt, doubts_about, roughness
from stream_cliques.sniff.misreadings import could_be_pair, lists_in
from stream_cliques.sniff.pairs import is_implausible, plausible_roles
from stream_cliques.sniff.readings import Interpretation, Table
from stream_cliques.sniff.sightings import can_meet, ending_options, options_for_several_places, suggest
from stream_cliques.sniff.views import views

_MOST_OF_A_SHAPE = 3
_MOST_NODES, _MOST_TIMES, _MOST_PLACES = 4, 2, 5  # columns that are tried in each role
_SMOOTH = 0.1  # a `roughness` that unrelated numbers do not reach


class Candidate(NamedTuple):
    options: Advice
    reason: str


class Judgement(NamedTuple):
    """`leader` are the options that clearly lead. If there are none, there are `doubts` and `candidates`."""

    leader: Advice | None
    doubts: list[str]
    candidates: list[Candidate]


def judge(guess: Advice | None, sample: Sample, plan: ReadPlan) -> Judgement:
    """Check a first guess at the columns against the data. There may be no guess."""
    tables = [Table(view, sample, plan) for view in views(sample)]
    doubts: list[Doubt] = []
    mended: list[Interpretation] = []
    doubted: list[Interpretation] = []
    if guess is not None:
        found = ((reading, table) for table in tables if (reading := table.reading_of(guess)))
        if (first := next(found, None)) is None:  # as with a list of peers, which its names have vouched for
            return Judgement(guess, [], [])
        reading, table = first
        doubts = (
            doubts_about(reading, table)
            + _rival_shapes(reading, table)
            + _unused_ins_and_outs(reading, table)
        )
        if not doubts:
            return Judgement(guess, [], [])
        remedies = (doubt.remedy for doubt in doubts if doubt.remedy is not None)
        mended = [each for each in remedies if _is_possible(each, table)]
        doubted = [reading] if _is_possible(reading, table) else []
    readings = _distinct([*mended, *_leading(tables), *doubted])
    candidates = [Candidate(each.options, _reason(each)) for each in readings]
    if (
        guess is None
        and (suggestion := suggest(sample, plan))
        and not any(t.reading_of(suggestion.options) for t in tables)
    ):
        candidates.insert(0, Candidate(suggestion.options, "The names of the columns suggest it."))
    candidates[:0] = [
        Candidate(each.options, f"{each.text[0].upper()}{each.text[1:]}") for each in lists_in(sample, plan)
    ]
    if _could_be_groups(tables[0]):
        candidates.append(
            Candidate({"columns": "t,members"}, "Each row is a time and the members of a group.")
        )
    return Judgement(None, list(dict.fromkeys(doubt.text for doubt in doubts)), candidates)


def _could_be_groups(table: Table) -> bool:
    sample, rest = table.sample, table.columns[1:]
    is_timed = bool(table.columns) and table.columns[0].is_time and sample.names is None and sample.width > 3
    is_of_one_kind = len({bool(each.numbers) for each in rest}) == 1
    return is_timed and is_of_one_kind and not any(each.is_clock or each.measures for each in rest)


def _rival_shapes(reading: Interpretation, table: Table) -> list[Doubt]:
    """Columns that have no telling names can pass for pairs by chance."""
    if reading.shape != "pairs" or table.sample.has_named_pair:
        return []
    rivals = (each for each in _positions(table) if _roughness_or_1(each) < _SMOOTH)
    if (rival := next(rivals, None)) is None:
        return []
    return [
        Doubt(
            "the rows could be pairs, but two columns change little between a node's rows, as positions do.",
            rival,
        )
    ]


def _unused_ins_and_outs(reading: Interpretation, table: Table) -> list[Doubt]:
    if reading.shape != "sightings" or reading.more.keys() & {"up_down", "end"}:
        return []
    more = _ins_and_outs(reading.nodes[0], reading.time, table)
    if not more or table.by_name[more["up_down"]] in reading.places:
        return []
    return [
        Doubt(
            f"each node's rows alternate in {more['up_down']}, as arrivals and departures do.",
            reading._replace(more=more),
        )
    ]


def _leading(tables: list[Table]) -> list[Interpretation]:
    """The best of each shape that the data does not rule out."""
    readings: list[Interpretation] = []
    for table in tables:
        for shape in _positions, _sightings, _pairs:
            possible = (each for each in shape(table) if _is_possible(each, table))
            readings += islice(possible, _MOST_OF_A_SHAPE)
    return readings


def _is_possible(reading: Interpretation, table: Table) -> bool:
    return not any(doubt.is_fatal for doubt in doubts_about(reading, table))


def _distinct(readings: list[Interpretation]) -> list[Interpretation]:
    by_options: dict[str, Interpretation] = {}
    for reading in readings:
        by_options.setdefault(str(reading.options), reading)
    return list(by_options.values())


def _reason(reading: Interpretation) -> str:
    names = [f"column {each.name}" if each.name.isdecimal() else each.name for each in reading.nodes]
    if reading.shape == "pairs":
        shared = len(reading.nodes[0].values & reading.nodes[1].values)
        return f"Each row is a contact between {names[0]} and {names[1]}, which share {shared:,} value(s)."
    who = f"each of the {len(reading.nodes[0].values):,} values of {names[0]}"
    if reading.shape == "positions":
        return f"The rows say at which point {who} was."
    if not reading.places:
        return f"The rows say when {who} was present, all at one place."
    places = {*zip(*(each.all_cells for each in reading.places), strict=True)}
    return f"The rows say at which of {len(places):,} place(s) {who} was."


def _times(table: Table) -> list[JudgedColumn]:
    """Without a plain clock, any column of numbers may count the time, as frames do."""
    numbers = (each for each in table.columns if each.numbers and not each.is_constant and not each.is_flag)
    named = [each for each in table.columns if time_columns([each.leaf])]
    return (table.clocks or named or sorted(numbers, key=lambda each: (not each.is_whole, -each.time_score)))[
        :_MOST_TIMES
    ]


def _nodes(table: Table, time: JudgedColumn) -> list[JudgedColumn]:
    """A node comes again, and seldom twice at one time."""

    def score(column: JudgedColumn) -> float:
        rows = len({*zip(column.all_cells, time.all_cells, strict=True)})
        repeats = len(column.values) < len(column.cells)
        return column.score_as_node + 3 * repeats + 3 * rows / len(column.all_cells)

    nodes = [each for each in table.labels if each is not time and len(each.values) > 1 and not each.is_flag]
    return sorted(nodes, key=score, reverse=True)[:_MOST_NODES]


def _positions(table: Table) -> list[Interpretation]:
    """Named axes, or else any two neighbouring columns of fractions. The smoothest tracks come first."""
    axes = [coordinate_columns(table.columns)]
    if not axes[0]:
        fractions = [
            each for each in table.columns if each.numbers and not each.is_whole and not each.is_clock
        ]
        axes = [{"x": x, "y": y} for x, y in pairwise(fractions[:4])]
    readings = [
        Interpretation((node,), time, table.parts_of(time), axes=each)
        for each in axes
        for time in _times(table)
        for node in _nodes(table, time)
        if time not in each.values() and node not in each.values()
    ]

    def rank(reading: Interpretation) -> tuple[bool, bool, int, float]:
        rough = _roughness_or_1(reading)
        # Of two smooth readings the earlier columns win, since a height or a speed follows x and y.
        return _is_at_two_points(reading), rough > _SMOOTH, axes.index(dict(reading.axes)), round(rough, 2)

    return sorted(readings, key=rank)


def _roughness_or_1(reading: Interpretation) -> float:
    return 1.0 if (rough := roughness(reading)) is None else rough


def _is_at_two_points(reading: Interpretation) -> bool:
    rows = zip(reading.nodes[0].all_cells, reading.time.all_cells, strict=True)
    return 10 * len({*rows}) < 9 * len(reading.time.all_cells)


def _sightings(table: Table) -> list[Interpretation]:
    scored = []
    for rank, time in enumerate(_times(table)):
        for order, node in enumerate(_nodes(table, time)):
            ending = ending_options(time, table.columns) or _ins_and_outs(node, time, table)
            for score, places in _places(node, time, table, are_stays=bool(ending)):
                if any(each.name == ending.get("up_down") for each in places):
                    continue
                more = ending or (
                    options_for_several_places(node, places[-1], time, table.columns) if places else {}
                )
                reading = Interpretation((node,), time, table.parts_of(time), places, more=more)
                scored.append((score + 5 * bool(ending) - 2 * order - 3 * rank, reading))
    return [reading for _, reading in sorted(scored, key=lambda each: -each[0])]


def _places(
    node: JudgedColumn, time: JudgedColumn, table: Table, *, are_stays: bool
) -> Iterator[tuple[float, tuple[JudgedColumn, ...]]]:
    def score(place: JudgedColumn) -> float:
        return place.score_as_place + 3 * bool(ENCLOSURE.search(place.words)) - 3 * place.is_flag

    others = (each for each in table.labels if each not in (node, time) and not each.is_constant)
    places = [each for each in others if can_meet(node, each) or each.numbers]
    places = [
        each
        for each in places
        if 2 * len(each.values) <= len(each.cells) or len(each.cells) < 4 * TELLING_ROWS
    ]
    places = sorted(sorted(places, key=score, reverse=True)[:_MOST_PLACES], key=table.columns.index)
    yield 1.0 if are_stays else -5.0, ()
    for place in places:
        yield score(place), (place,)
    for outer, inner in combinations(places, 2):
        both = len({*zip(outer.all_cells, inner.all_cells, strict=True)})
        if both > max(len(outer.values), len(inner.values)) and not (outer.is_flag or inner.is_flag):
            is_enclosure = bool(ENCLOSURE.search(outer.words) or ENCLOSURE.search(inner.words))
            yield max(score(outer), score(inner)) + (0.5 if is_enclosure else -1), (outer, inner)


def _ins_and_outs(node: JudgedColumn, time: JudgedColumn, table: Table) -> Advice:
    """A column of two values between which each node's rows alternate. The usual first one means in."""
    order = sorted(range(len(time.moments)), key=lambda row: time.moments[row] or 0)
    for column in (each for each in table.columns if len(each.values) == 2 and each is not node):
        if column.measures:  # such as two receivers' signals
            continue
        of_node = defaultdict(list)
        for row in order:
            of_node[node.all_cells[row]].append(column.all_cells[row])
        changes = [one != other for values in of_node.values() for one, other in pairwise(values)]
        if len(changes) >= TELLING_ROWS and sum(changes) >= 0.9 * len(changes):
            firsts = [values[0] for values in of_node.values()]
            down, up = sorted(sorted(column.values), key=firsts.count)
            if firsts.count(up) >= 0.8 * len(firsts):
                return {"up_down": column.name, "up_down_values": f"{up},{down}"}
    return {}


def _pairs(table: Table) -> list[Interpretation]:
    """Those whose columns share values come first."""
    sample, plan = table.sample, table.plan
    found = plausible_roles(sample.names, sample.rows, sample.width, plan) if sample.width >= 3 else []
    found = [each for each in found if not is_implausible(each, sample.names, sample.rows, plan)]
    sharing = [each for each in found if could_be_pair(sample, each)]
    readings = (table.reading_of({"columns": sample.spec(each)}) for each in sharing or found[:1])
    return [each for each in readings if each is not None]
