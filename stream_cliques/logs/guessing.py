"""Which columns hold the two nodes and the time, judged from their names and a sample of their values.

Names count first. What they leave open is scored, and a reading must win by a clear margin: a close second
is for the user to settle.
"""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from functools import cached_property
from itertools import combinations, pairwise

from stream_cliques.logs.columns import Roles, pair_columns, time_columns, words_of
from stream_cliques.logs.options import ReadOptions
from stream_cliques.logs.spellings import LONGEST_TIME, date_parts, is_time_of_day, read_number

_HEAD_ROWS = 300
_SPREAD_ROWS = 500  # one scan of a large site can fill the head with a single time
_MOST_COLUMNS = 16  # judged by content; names are looked for in all
_MARGIN = 1.5
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?", re.A)
_MEASURES = re.compile(
    r"\b(rssi|signal|weight|distance|dist|duration|count|rating|amount|score|lat|lon|x|y|z|unnamed|index)\b"
)


def sample_positions(count: int, brief: bool = False) -> list[int]:
    """`brief` is for the later files of a log, of which there may be thousands."""
    head, spread = (_HEAD_ROWS // 3, _SPREAD_ROWS // 8) if brief else (_HEAD_ROWS, _SPREAD_ROWS)
    return [*range(min(count, head)), *range(head, count, max(1, count // spread))]


def looks_like_time(cell: str, options: ReadOptions) -> bool:
    """Whether a cell has the shape of a time. It may still be a bad one, such as the 31st of February."""
    if not cell or len(cell) > LONGEST_TIME:
        return False
    return _NUMERIC.fullmatch(cell) is not None or _is_date(cell, options)


def _is_date(cell: str, options: ReadOptions) -> bool:
    if options.time_format is not None:
        try:
            return bool(datetime.strptime(cell, options.time_format))
        except ValueError:
            pass
    if len(cell) < 4 or cell.isdigit() or cell.isalpha():
        return False
    return is_time_of_day(cell) or date_parts(" ".join(cell.split())) is not None


def is_date_then_clock(date: str, clock: str) -> bool:
    parts = date_parts(date) if is_time_of_day(clock) else None
    return parts is not None and not parts["hour"].strip("0") and not parts["minute"].strip("0")


class _Column:
    """The evidence in one column of the sample."""

    def __init__(self, name: str | None, cells: list[str], options: ReadOptions) -> None:
        self.cells = cells
        self.options = options
        self.values = {cell for cell in cells if cell}
        self.is_measure = name is not None and _MEASURES.search(" ".join(words_of(name))) is not None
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
        return bool(cells) and 2 * sum(_is_date(cell[:LONGEST_TIME], self.options) for cell in cells) >= len(
            cells
        )

    @cached_property
    def is_time(self) -> bool:
        cells = self.cells[:50]
        return 2 * sum(looks_like_time(cell, self.options) for cell in cells) >= len(cells)

    @cached_property
    def is_whole(self) -> bool:
        return all(number.is_integer() for number in self.numbers)

    @cached_property
    def counts_rows(self) -> bool:
        head = self.numbers[:40]
        return len(head) > 2 and head[0] in (0, 1) and all(b - a == 1 for a, b in pairwise(head))

    @cached_property
    def time_merit(self) -> float:
        if self.is_date:
            return 8
        numbers = self.numbers
        if not numbers:
            return 0
        merit = 0.0
        middle, low, high = sorted(numbers)[len(numbers) // 2], min(numbers), max(numbers)
        if any(6e8 * unit < middle < 2.5e9 * unit for unit in (1, 1e3, 1e6, 1e9)) and high < 1.5 * middle:
            merit += 3  # an epoch time since 1989
        if self.is_constant:
            return merit - 1
        steps = [b - a for a, b in pairwise(numbers) if a != b]
        rising = sum(step > 0 for step in steps)
        if steps and rising >= 0.9 * len(steps):
            merit += 2
        elif len(steps) >= 5 and rising <= 0.1 * len(steps):
            merit += 1.5  # newest first
        if not self.is_whole:
            merit += 0.5
        elif len(self.values) >= 4 and math.gcd(*(int(step) for step in steps)) >= 5:
            merit += 1  # a scan interval
        if low < 0 and high <= 0:
            merit -= 2  # a signal strength
        if (
            len(numbers) >= 20
            and len(self.values) <= 12
            and high - low <= 20
            and len(steps) > 2 * len(self.values)
        ):
            merit -= 1.5  # a weight or a rating
        return merit


def _could_pair(u: _Column, v: _Column) -> bool:
    """A node and a measurement are no pair, even where nothing better is left."""
    return u.is_measure == v.is_measure and all(
        a.is_whole or b.numbers or len(a.values) < 2 for a, b in ((u, v), (v, u))
    )


def _pair_merit(u: _Column, v: _Column) -> float:
    """Two columns of nodes are of one kind and share values, but seldom within a row."""
    shared = len(u.values & v.values) / math.sqrt(len(u.values) * len(v.values))
    merit = 3 * shared - 0.75 * (u.is_constant + v.is_constant)
    if bool(u.numbers) != bool(v.numbers):
        merit -= 2
    elif not u.numbers:
        merit += 2
    elif not (u.is_whole and v.is_whole) or (min(u.numbers) < 0) != (min(v.numbers) < 0):
        merit -= 4
    else:
        smaller, larger = sorted((max(u.numbers) + 2, max(v.numbers) + 2))
        merit += 1 if larger <= 2 * smaller else -1 if larger > 1000 * smaller else 0
        if shared > 0.3 and len(u.numbers) >= 10 and all(map(float.__lt__, u.numbers, v.numbers)):
            merit += 1  # undirected pairs are often written smaller first
    same = sum(a == b for a, b in zip(u.cells, v.cells, strict=True)) / len(u.cells)
    return merit - (0.75 + 3 * same if same else 0)


def _dwarfs(time: _Column, u: _Column, v: _Column) -> bool:
    """Whether a column runs far beyond two that number the same few nodes."""
    if not (time.numbers and u.numbers and v.numbers and u.values & v.values):
        return False
    return min(time.numbers) > 20 * max(1, *u.numbers, *v.numbers)


def _describes(nodes: Sequence[_Column], traits: Sequence[_Column]) -> bool:
    """Whether two columns only tell something about two others, as a class does about a pupil."""
    trait_of: dict[str, str] = {}
    return all(
        trait_of.setdefault(node, trait) == trait
        for node_column, trait_column in zip(nodes, traits, strict=True)
        for node, trait in zip(node_column.cells, trait_column.cells, strict=True)
    )


def clock_beside(time: int, names: Sequence[str] | None, row: Sequence[str]) -> tuple[int, int | None]:
    """A time's column and its time of day, where a log keeps the date and the clock apart."""
    others = [time + 1, time - 1] + [i for i, name in enumerate(names or ()) if "date" in words_of(name)]
    for other in (place for place in others if 0 <= place < len(row) and time < len(row)):
        if is_date_then_clock(row[time], row[other]):
            return time, other
        if is_date_then_clock(row[other], row[time]):
            return other, time
    return time, None


def plausible_roles(
    names: Sequence[str] | None, sample: Sequence[Sequence[str]], width: int, options: ReadOptions
) -> list[Roles]:
    """The readings that deserve belief, best first and by position. One means that the log is clear."""
    rows = [row for row in sample if len(row) >= width] or [[*row, *[""] * width] for row in sample]
    named_times, named_pairs = (time_columns(names), pair_columns(names)) if names else ([], [])
    wanted = {*range(min(width, _MOST_COLUMNS)), *named_times[:_MOST_COLUMNS]}
    columns = {i: _Column(names[i] if names else None, [row[i] for row in rows], options) for i in wanted}
    if names and not names[0] and width > 3:
        del columns[0]  # an unnamed index
    named_times = [i for i in named_times[:_MOST_COLUMNS] if columns[i].is_time] or named_times[:1]
    timed = named_times or [i for i, column in columns.items() if column.is_time and not column.is_measure]
    times = list(dict.fromkeys(clock_beside(i, names, rows[0] if rows else ()) for i in sorted(timed)))
    nodes = [i for i, c in sorted(columns.items()) if (c.values or not rows) and not c.is_date]
    if len(plain := [i for i in nodes if not columns[i].is_measure and i not in named_times]) >= 2:
        nodes = plain
    readings = [
        Roles(u, v, t, clock)
        for t, clock in times
        for u, v in named_pairs or combinations(nodes, 2)
        if not {u, v} & {t, clock} and (named_pairs or _could_pair(columns[u], columns[v]))
    ]
    if len(readings) <= 1 or not rows or (named_times and named_pairs):
        return readings
    pair_merits = {} if named_pairs else _pair_merits(columns, nodes, width)

    def merit(roles: Roles) -> float:
        u, v, t = (int(key) for key in roles.keys[:3])
        total = pair_merits.get((u, v), 0) + (0 if named_times else columns[t].time_merit)
        if not named_times and columns[t].counts_rows and width > 3:
            total -= 2
        if not named_times and not named_pairs and _dwarfs(columns[t], columns[u], columns[v]):
            total += 1
        earlier = (u - 2, u - 1)
        if v == u + 1 and t not in earlier and earlier in pair_merits:
            total -= 5 * _describes([columns[i] for i in earlier], [columns[u], columns[v]])
        return total - 0.5 * (u > 1) - 0.5 * (t > max(v + 2, 3))

    merits = {roles: merit(roles) for roles in readings}
    best = max(merits.values())
    return sorted((roles for roles in readings if merits[roles] > best - _MARGIN), key=lambda r: -merits[r])


def _pair_merits(columns: dict[int, _Column], nodes: list[int], width: int) -> dict[tuple[int, int], float]:
    return {
        (u, v): _pair_merit(columns[u], columns[v])
        - 2 * (v > u + 1)
        - 1.5 * (width > 3 and v == 2 and columns[v].values == {"1"})  # the weight of an unweighted network
        - 2 * (width > 3 and (columns[u].counts_rows and u == 0))
        for u, v in combinations(nodes, 2)
    }
