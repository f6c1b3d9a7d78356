"""Results that come as dicts: their columns, as an Arrow table, and as a table for people."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from enum import Enum, auto
from functools import cache
from itertools import repeat
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from stream_cliques.errors import ContactError
from stream_cliques.model.arrays import offsets_of, texts, time_array, to_arrow
from stream_cliques.model.clique_batch import table_of
from stream_cliques.model.ticks import tick_of
from stream_cliques.model.times import INT, UNIT, read_time
from stream_cliques.output.display import Display, listed_members
from stream_cliques.output.row_lines import Row, write_whole
from stream_cliques.output.text import heading_line, label_text

_LEAST_TIME_WIDTH = 8


class CellKind(Enum):
    ID = auto()
    TEXT = auto()  # a user's, or None
    TEXTS = auto()
    DAY = auto()  # as 2026-03-10
    LABEL = auto()
    LABELS = auto()
    TIME = auto()
    DURATION = auto()  # in the log's unit, or in seconds for dates
    COUNT = auto()
    FIGURE = auto()  # or None


_SET_LEFT = CellKind.ID, CellKind.TEXT, CellKind.DAY, CellKind.LABEL, CellKind.TIME
Columns: TypeAlias = Mapping[str, CellKind]


class RowLayout(NamedTuple):
    """`rows_of` takes a batch of results. A table has only the columns `for_people`, in that order."""

    rows_of: Callable[[Any], Sequence[Row]]
    columns: Columns
    for_people: Sequence[str]

    def with_place(self) -> "RowLayout":
        *first, last = self.for_people
        return RowLayout(self.rows_of, {**self.columns, "place": CellKind.TEXT}, [*first, "place", last])

    def with_site(self) -> "RowLayout":
        """A batch is then a site's name and its results."""
        return RowLayout(
            lambda batch: [{"site": batch[0], **row} for row in self.rows_of(batch[1])],
            {"site": CellKind.TEXT, **self.columns},
            ["site", *self.for_people],
        )


def arrow_table(batches: Iterable[Sequence[Row]], columns: Columns) -> pa.Table:
    arrow = ArrowRows(columns)
    return table_of(list(map(arrow.table, batches)) or [arrow.table([])])


class ArrowRows:
    """The tables of one search. Their times can only grow finer, so the last one's schema suits them all."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._tick, self._style = UNIT, INT

    def table(self, rows: Sequence[Row]) -> pa.Table:
        cells = {name: [row.get(name) for row in rows] for name in self._columns}
        moments = {
            name: self._moments(cells[name], kind)
            for name, kind in self._columns.items()
            if kind in (CellKind.TIME, CellKind.DURATION)
        }
        arrays = [
            self._times(moments[name], kind) if name in moments else _plain_array(cells[name], kind)
            for name, kind in self._columns.items()
        ]
        return pa.Table.from_arrays(arrays, names=list(self._columns))

    def _moments(self, times: list[Any], kind: CellKind) -> list[int]:
        read = list(map(read_time, times))
        moments = [moment for moment, _ in read]
        if read and kind is CellKind.TIME:
            self._style = read[-1][1]
        self._tick = min([self._tick, *map(tick_of, set(moments))])
        return moments

    def _times(self, moments: list[int], kind: CellKind) -> pa.Array:
        try:
            ticks = np.array([moment // self._tick for moment in moments], np.int64)
            return time_array(ticks, self._tick, self._style, spans=kind is CellKind.DURATION)
        except OverflowError:
            raise ContactError(
                "the times are too large or too fine for a table. Round them with step."
            ) from None


def _plain_array(cells: list[Any], kind: CellKind) -> pa.Array:
    if kind is CellKind.FIGURE and None in cells:
        return pa.array(cells, pa.float64())
    if kind in (CellKind.COUNT, CellKind.FIGURE):
        return to_arrow(np.array(cells, np.int64 if kind is CellKind.COUNT else np.float64))
    if kind in (CellKind.LABELS, CellKind.TEXTS):
        offsets = offsets_of(np.array(list(map(len, cells)), np.int64)).astype(np.int32)
        labels = _plain_array([label for each in cells for label in each], CellKind.LABEL)
        return pa.ListArray.from_arrays(to_arrow(offsets), labels)
    if kind in (CellKind.ID, CellKind.TEXT):
        return pa.array(cells, pa.string())
    if kind is CellKind.DAY:
        return pa.array(list(map(date.fromisoformat, cells)), pa.date32())
    return texts(cells, pa.string()) if not cells or isinstance(cells[0], str) else pa.array(cells)


def write_table(columns: Columns, display: Display, batches: Iterable[Sequence[Row]], file: BinaryIO) -> None:
    """Rows are written as they arise. If a column must widen, the header comes again."""
    kinds, header, is_terminal = list(columns.values()), "", file.isatty()
    widths = [_LEAST_TIME_WIDTH * (kind is CellKind.TIME) for kind in kinds]
    first_time = next((name for name, kind in columns.items() if kind is CellKind.TIME), None)

    def lines(cells: list[list[str]]) -> list[str]:
        padded = (
            map(
                str.ljust if kind in _SET_LEFT else str.rjust,
                column,
                repeat(width),
            )
            for column, width, kind in zip(cells, widths, kinds, strict=True)
        )
        return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]

    for rows in batches:
        if first_time is not None:
            display = display.fitted(*read_time(rows[0][first_time]))
        headings = [display.heading(name) if name == first_time else name for name in columns]
        cells = _cells(rows, columns, display, is_terminal)
        for place, (heading, column) in enumerate(zip(headings, cells, strict=True)):
            if kinds[place] is not CellKind.LABELS:
                widths[place] = max(widths[place], len(heading), *map(len, column))
        if (latest := lines([[heading] for heading in headings])[0]) != header:
            header = latest
            file.write(heading_line(header, is_terminal))
        write_whole(("\n".join(lines(cells)) + "\n").encode(), file)


def _cells(rows: Sequence[Row], columns: Columns, display: Display, is_terminal: bool) -> list[list[str]]:
    """Column by column."""
    member = cache(display.member)

    def members(labels: list[Any]) -> str:
        return listed_members(labels, member, is_terminal)

    spellers: dict[CellKind, Callable[[Any], str]] = {
        CellKind.TIME: lambda time: display.time(read_time(time)[0]),
        CellKind.DURATION: lambda duration: display.duration(read_time(duration)[0]),
        CellKind.TEXT: lambda text: "" if text is None else label_text(text),
        CellKind.LABEL: member,
        CellKind.LABELS: members,
        CellKind.FIGURE: lambda figure: "-" if figure is None else f"{figure:.1f}",
    }
    cells: list[list[str]] = []
    days: list[str] = []
    for name, kind in columns.items():
        column = list(map(spellers.get(kind, str), (row.get(name) for row in rows)))
        if kind is CellKind.TIME and display.has_dates:  # a row names its day once
            column = list(map(str.removeprefix, column, days)) if days else column
            days = days or [time[:11] for time in column]
        cells.append(column)
    return cells
