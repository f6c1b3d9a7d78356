"""Which columns hold the two nodes and the time, judged from their names and a sample of their values.

Names count first. What they leave open is scored, and a reading must win by a clear margin: a close second
is for the user to settle.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import combinations, pairwise

from stream_cliques.patterns import Pattern
from stream_cliques.read.column_names import (
    names_end,
    names_node,
    pair_columns,
    spelled,
    time_columns,
    words_of,
)
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.roles import Roles
from stream_cliques.read.times.likeness import looks_like_date, looks_like_time
from stream_cliques.read.times.spellings import (
    LONGEST_TIME,
    date_parts,
    read_number,
)
from stream_cliques.read.times.units import epoch_unit
from stream_cliques.sniff.rival_times import is_rival, names_day
from stream_cliques.sniff.time_parts import is_bare_clock, time_parts

_MOST_COLUMNS = 16  # judged by content; names are looked for in all
_MARGIN = 1.5
_CHANCE = 3.0  # over the root of the rows: what a few rows of mere numbers can score by luck
_OFFERED = 2.0  # beyond the margin; once the user is asked, a longer list costs nothing
_FEW_ROWS = 40
_MEASURES = Pattern(
    r"\b(rssi|signal|weight|distance|dist|duration|length|count|rating|amount|score|unnamed|index|"
    r"lat|lon|lng|latitude|longitude|easting|northing|x|y|z)\b"
)
_READINGS = Pattern(
    r"\b(volts?|voltage|mv|batt|battery|temp|temperature|humidity|pressure|current|speed|accel)\b"
)
_IDENTIFIER = Pattern(r"(.* )?(id|no|nr|number|row|key)")  # which may rise as a time does


class ColumnEvidence:
    """The evidence in one column of the sample."""

    def __init__(self, name: str | None, cells: list[str], options: ReadPlan) -> None:
        self.cells = cells
        self.options = options
        self.values = {cell for cell in cells if cell}
        self.name = name or ""
        self.is_constant = len(cells) > 1 and len(self.values) == 1

    @cached_property
    def numbers(self) -> list[float]:
        """The column's numbers, if it is mostly numbers."""
        found = [read_number(cell, self.options.decimal) for cell in self.cells if cell[:1] < ":"]
        numbers = [float(number) for number in found if number is not None and -(10**30) < number < 10**30]
        return numbers if 2 * len(numbers) >= len(self.cells) else []

    @cached_property
    def is_date(self) -> bool:
        cells = self.cells[:20]
        return bool(cells) and 2 * sum(
            looks_like_date(cell[:LONGEST_TIME], self.options) for cell in cells
        ) >= len(cells)

    @cached_property
    def is_time(self) -> bool:
        cells = self.cells[:50]
        return 2 * sum(looks_like_time(cell, self.options) for cell in cells) >= len(cells)

    @cached_property
    def is_measure(self) -> bool:
        return _MEASURES.search(spelled(self.name)) is not None

    @cached_property
    def is_whole(self) -> bool:
        return all(number.is_integer() for number in self.numbers)

    @cached_property
    def counts_rows(self) -> bool:
        head = self.numbers[:40]
        return len(head) > 2 and head[0] in (0, 1) and all(b - a == 1 for a, b in pairwise(head))

    @cached_property
    def time_score(self) -> float:
        if self.is_date:
            return 8
        numbers = self.numbers
        if not numbers:
            return 0
        score = 0.0
        low, high = min(numbers), max(numbers)
        if epoch_unit(numbers):
            score += 3
        if self.is_constant:
            return score - 1
        steps = [b - a for a, b in pairwise(numbers) if a != b]
        rising = sum(step > 0 for step in steps)
        if steps and rising >= 0.9 * len(steps):
            score += 2
        elif len(steps) >= 5 and rising <= 0.1 * len(steps):
            score += 1.5  # newest first
        if not self.is_whole:
            score += 0.5
        elif len(self.values) >= 4 and math.gcd(*(int(step) for step in steps)) >= 5:
            score += 1  # a scan interval
        if low < 0 and high <= 0:
            score -= 2  # a signal strength
        if (
            len(numbers) >= 20
            and len(self.values) <= 12
            and high - low <= 20
            and len(steps) > 2 * len(self.values)
        ):
            score -= 1.5  # a weight or a rating
        return score


def _node_columns(columns: dict[int, ColumnEvidence], width: int) -> list[int]:
    """A measurement is no node, even where nothing better is left. Of three columns, little can be one."""

    def is_measured(column: ColumnEvidence) -> bool:
        is_named = column.is_measure or names_end(column.name)
        if width <= 3:
            return is_named and not (column.is_whole and min(column.numbers, default=0) >= 0)
        return (is_named and (bool(column.numbers) or not column.values)) or not column.is_whole

    return [
        place
        for place, column in sorted(columns.items())
        if (column.values or not column.cells)
        and not column.is_date
        and not is_measured(column)
        and not (width > 3 and column.values and column.values <= {"up", "down"})
    ]


def _is_trait(column: ColumnEvidence, others: Sequence[ColumnEvidence]) -> bool:
    """Whether a named column only tells something about another, as `species` does about `animal`."""
    if not column.name or len(column.cells) < 5 or column.is_constant:
        return False
    if any(2 * len(column.values & other.values) >= len(column.values) for other in others):
        return False
    repeating = (each for each in others if len(column.values) < len(each.values) <= len(each.cells) / 2)
    return any(_describes([each], [column]) for each in repeating)


def node_columns(
    names: Sequence[str], sample: Sequence[Sequence[str]], width: int, options: ReadPlan
) -> list[int]:
    return _node_columns(
        _columns(names, _whole_rows(sample, width), range(min(width, _MOST_COLUMNS)), options), width
    )


def _whole_rows(sample: Sequence[Sequence[str]], width: int) -> list[Sequence[str]]:
    return [row for row in sample if len(row) >= width] or [[*row, *[""] * width] for row in sample]


def _columns(
    names: Sequence[str] | None, rows: Sequence[Sequence[str]], places: Iterable[int], options: ReadPlan
) -> dict[int, ColumnEvidence]:
    return {i: ColumnEvidence(names[i] if names else None, [row[i] for row in rows], options) for i in places}


def _could_pair(u: ColumnEvidence, v: ColumnEvidence) -> bool:
    """A constant second column, such as the name of the site, holds no nodes."""
    if u.is_measure != v.is_measure or not all(
        a.is_whole or b.numbers or len(a.values) < 2 for a, b in ((u, v), (v, u))
    ):
        return False
    return not (u.name and len(u.cells) >= 5 and v.is_constant and u.values.isdisjoint(v.values))


def _pair_score(u: ColumnEvidence, v: ColumnEvidence) -> float:
    """Two columns of nodes are of one kind and share values, but seldom within a row."""
    shared = len(u.values & v.values) / math.sqrt(len(u.values) * len(v.values))
    score = 3 * shared - 0.75 * (u.is_constant + v.is_constant)
    if bool(u.numbers) != bool(v.numbers):
        score -= 2
    elif not u.numbers:
        score += 2
    elif not (u.is_whole and v.is_whole) or (min(u.numbers) < 0) != (min(v.numbers) < 0):
        score -= 4
    else:
        smaller, larger = sorted((max(u.numbers) + 2, max(v.numbers) + 2))
        score += 1 if larger <= 2 * smaller else -1 if larger > 1000 * smaller else 0
        if shared > 0.3 and len(u.numbers) >= 10 and all(map(float.__lt__, u.numbers, v.numbers)):
            score += 1  # undirected pairs are often written smaller first
    same = sum(a == b for a, b in zip(u.cells, v.cells, strict=True)) / len(u.cells)
    return score - (0.75 + 6 * same if same else 0)


def _order_score(u: ColumnEvidence, v: ColumnEvidence) -> float:
    """A log that is sorted by pair has a rising column too. Its order then speaks for that pair as well."""
    if not len(u.numbers) == len(v.numbers) == len(u.cells) or u.is_constant or not _are_alike(u, v):
        return 0
    pairs = list(zip(u.numbers, v.numbers, strict=True))
    if pairs != sorted(pairs):
        return 0
    if len(pairs) < _FEW_ROWS:
        return 2
    return 2 if min(v.numbers) <= max(u.numbers) and all(a < b for a, b in pairs) else 0.5


def _are_alike(u: ColumnEvidence, v: ColumnEvidence) -> bool:
    """Whether two columns of numbers could be drawn from one set of nodes. Few rows allow more."""
    if not (u.numbers and v.numbers):
        return False
    low = min(*u.numbers, *v.numbers)
    smaller, larger = sorted((max(u.numbers) - low + 2, max(v.numbers) - low + 2))
    return larger <= smaller * (1.3 + 12 / len(u.numbers))


def _dwarfs(time: ColumnEvidence, u: ColumnEvidence, v: ColumnEvidence) -> bool:
    """Whether a column runs far beyond two that number the same few nodes."""
    if not (time.numbers and u.numbers and v.numbers and u.values & v.values):
        return False
    return min(time.numbers) > 20 * max(1, *u.numbers, *v.numbers)


def _describes(nodes: Sequence[ColumnEvidence], traits: Sequence[ColumnEvidence]) -> bool:
    """Whether two columns only tell something about two others, as a class does about a pupil."""
    trait_of: dict[str, str] = {}
    return all(
        trait_of.setdefault(node, trait) == trait
        for node_column, trait_column in zip(nodes, traits, strict=True)
        for node, trait in zip(node_column.cells, trait_column.cells, strict=True)
    )


def _rival_times(
    time: int, names: Sequence[str], columns: dict[int, ColumnEvidence]
) -> list[tuple[int, ...]]:
    """The dates or days that may be the time, or part of it, though a column of numbers is named as one."""
    column = columns[time]
    rivals: list[tuple[int, ...]] = []
    for place, other in columns.items() if not column.is_date else ():
        is_calendar = place != time and (other.is_date or names_day(names[place]))
        if is_calendar and is_rival(names[time], column.cells, names[place], other.cells, column.options):
            is_day = len(other.cells[0]) >= 6 and ":" not in other.cells[0].removesuffix("00:00:00")
            rivals.append((place, time) if is_day and is_bare_clock(column.cells) else (place,))
    return rivals


def _hours_of_days(names: Sequence[str], columns: dict[int, ColumnEvidence]) -> list[int]:
    """Where a log has only `day` and `hour`, the hour counts as named, so that the day is its rival."""
    hours = [i for i, name in enumerate(names) if i in columns and words_of(name) == ("hour",)]
    if not hours or not any(map(names_day, names)):
        return []
    return [] if any(c.is_date or (c.numbers and epoch_unit(c.numbers)) for c in columns.values()) else hours


def _holds_dates(rows: Sequence[Sequence[str]], place: int) -> bool:
    return bool(rows) and all(date_parts(row[place]) for row in rows[:5])


def plausible_roles(
    names: Sequence[str] | None,
    sample: Sequence[Sequence[str]],
    width: int,
    options: ReadPlan,
    pair: tuple[int, int] | None = None,
) -> list[Roles]:
    """The readings that deserve belief, best first and by position. One means that the log is clear."""
    rows = _whole_rows(sample, width)
    named_times, named_pairs = (time_columns(names), pair_columns(names)) if names else ([], [])
    # `from` and `to` may be dates.
    named_pairs = [pair] if pair else [each for each in named_pairs if not _holds_dates(rows, each[0])]
    wanted = {*range(min(width, _MOST_COLUMNS)), *named_times[:_MOST_COLUMNS]}
    columns = _columns(names, rows, wanted, options)
    if names and not names[0] and width > 3:
        del columns[0]  # an unnamed index
    named_times = [i for i in named_times[:_MOST_COLUMNS] if columns[i].is_time] or named_times[:1]
    named_times = named_times or _hours_of_days(names or (), columns)
    timed = named_times or [
        i
        for i, c in columns.items()
        if c.is_time and not c.is_measure and not _IDENTIFIER.fullmatch(spelled(c.name))
    ]
    times = list(dict.fromkeys(time_parts(i, names, rows) for i in sorted(timed)))
    if names and rows and len(named_times) == 1 and len(times[0]) == 1:
        times = _rival_times(named_times[0], names, columns) + times
    endings = {place for parts in times for place in parts[1:]}
    nodes = [] if named_pairs else [i for i in _node_columns(columns, width) if i not in endings]
    if len(plain := [i for i in nodes if not columns[i].is_measure and i not in named_times]) >= 2:
        nodes = plain
    if not named_pairs and width > 3:
        others = {i: [columns[j] for j in nodes if j != i] for i in nodes}
        nodes = [i for i in nodes if not _is_trait(columns[i], others[i])]
    readings = [
        Roles.of(u, v, parts)
        for parts in times
        for u, v in named_pairs or combinations(nodes, 2)
        if not {u, v} & {*parts} and (named_pairs or _could_pair(columns[u], columns[v]))
    ]
    if len(readings) <= 1 or not rows or (named_times and named_pairs):
        return readings
    pair_scores = {} if named_pairs else _pair_scores(columns, nodes, width)

    def score(roles: Roles) -> float:
        u, v, t = (int(key) for key in roles.keys[:3])
        total = pair_scores.get((u, v), 0) + (0 if named_times else columns[t].time_score)
        if (
            not named_times
            and width > 3
            and (columns[t].counts_rows or (t == 2 and columns[t].values == {"1"}))
        ):
            total -= 2
        if not named_times and not named_pairs and _dwarfs(columns[t], columns[u], columns[v]):
            total += 1
        earlier = (u - 2, u - 1)
        follows_nodes = earlier in pair_scores and (t not in earlier or (u > 2 and pair_scores[earlier] >= 1))
        if v == u + 1 and follows_nodes:
            total -= 5 * _describes([columns[i] for i in earlier], [columns[u], columns[v]])
        if not named_times and 0 not in roles.keys and _could_be_node(columns.get(0), names):
            total -= 1  # a log seldom begins with a column that means nothing
        return total - 0.5 * (u > 1) - 0.5 * (t > max(v + 2, 3))

    scores = {roles: score(roles) for roles in readings}
    best, second, *_ = ranked = sorted(readings, key=lambda roles: -scores[roles])
    margin = _MARGIN
    if not named_times and not named_pairs and all(columns[int(key)].numbers for key in best.keys):
        margin += _CHANCE * max(0, len(rows) ** -0.5 - _FEW_ROWS**-0.5)
    if scores[second] <= scores[best] - margin:
        return [best]
    return [roles for roles in ranked if scores[roles] > scores[best] - margin - _OFFERED]


def is_implausible(
    roles: Roles, names: Sequence[str] | None, sample: Sequence[Sequence[str]], options: ReadPlan
) -> bool:
    """Whether a reading takes measurements for nodes, or the numbers of the rows."""
    places = int(roles.u), int(roles.v)
    u, v = nodes = _columns(names, _whole_rows(sample, 1 + max(places)), places, options).values()
    is_numbering = any(
        each.counts_rows and len(each.values) == len(each.cells) >= _FEW_ROWS for each in nodes
    )
    if names and is_numbering and u.values.isdisjoint(v.values) and not pair_columns(names):
        return True
    return bool(names) and all(
        column.numbers
        and (
            _READINGS.search(spelled(column.name))
            or (not column.is_whole and not names_node(column.name) and not pair_columns(names or ()))
        )
        for column in nodes
    )


def hardly_varies(cells: Sequence[str]) -> bool:
    return len(cells) >= 5 and 2 * Counter(cells).most_common(1)[0][1] > len(cells)


def _could_be_node(first: ColumnEvidence | None, names: Sequence[str] | None) -> bool:
    """Whether a first column has numbers that do not just number the rows."""
    if names or first is None or not first.numbers:
        return False
    return not all(b - a == 1 for a, b in pairwise(first.numbers[:40]))


def _pair_scores(
    columns: dict[int, ColumnEvidence], nodes: list[int], width: int
) -> dict[tuple[int, int], float]:
    return {
        (u, v): _pair_score(columns[u], columns[v])
        + (_order_score(columns[u], columns[v]) if (u, v) == (0, 1) else 0)
        - 2 * (v > u + 1)
        - 1.5 * (width > 3 and v == 2 and columns[v].values == {"1"})  # the weight of an unweighted network
        - 2 * (width > 3 and (columns[u].counts_rows and u == 0))
        for u, v in combinations(nodes, 2)
    }
