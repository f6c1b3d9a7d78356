"""Delimited text, a block at a time.

Arrow reads a block that is tidy. Any other block, and any block with a bad row, is read line by line in
Python, which defines the result and knows the line numbers.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.csv

from stream_cliques.errors import shown
from stream_cliques.read import byte_scans, text
from stream_cliques.read.arrays import simplified
from stream_cliques.read.cells import QuoteError, split_cells
from stream_cliques.read.plan import WHITESPACE, ReadPlan
from stream_cliques.read.reading import LABEL_ROLES, Reading, Rows
from stream_cliques.read.selection import ChosenColumns
from stream_cliques.read.text import TextBlock, not_utf8
from stream_cliques.read.times.likeness import looks_like_time

COMMENT_MARKS = "#%"
_DITTO = 'a ditto mark (") stands for a value that is needed. Write the value out.'
_MOST_LINES_A_ROW = 200  # a quote that stays open longer is a stray one


class Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class Layout:
    delimiter: str
    comment: str  # a pattern for the start of a comment line
    width: int
    names: list[str] | None
    header: list[str] | None  # the header as written, to know it when files were joined end to end
    titles: Sequence[str] = ()  # the lines above the header
    first_line: int = 1  # where the rows begin
    sample: Sequence[list[str]] = ()
    sample_lines: Sequence[Line] = ()
    is_konect: bool = False
    late_header: int | None = None  # the line of a header below a few rows that may be titles or contacts


def comment_marks(options: ReadPlan) -> str:
    return COMMENT_MARKS if options.comment is None else options.comment


class BlockReader:
    def __init__(
        self, name: str, is_sheet: bool, layout: Layout, selection: ChosenColumns, reading: Reading
    ) -> None:
        self.name = name
        self.unit = "row" if is_sheet else "line"
        self.layout = layout
        self.selection = selection
        self.reading = reading
        self.unfinished: TextBlock | None = None  # the lines of a quoted cell that goes on in the next block
        self.positions = selection.positions
        self.needed = self.positions[-1] + 1
        self.time_place = (selection.t.places or self.positions)[0]  # a clock needs no column
        self.marks = [mark.encode() for mark in comment_marks(selection.options)]
        self.comment_lines = re.compile(rf"^{layout.comment}.*\n".encode(), re.M)
        self.whole_numbers = self._whole_number_columns()
        self._set_widths(is_sheet)

    def _set_widths(self, is_sheet: bool) -> None:
        """A row of another width than the rest may have slipped, and is trusted only with a reason."""
        layout, roles = self.layout, self.reading.options.roles
        by_position = roles is not None and roles.by_position
        spaced = layout.delimiter in (WHITESPACE, "\t")
        time_is_last = self.time_place == self.needed - 1  # so a slipped row fails as a bad time
        self.any_extra = is_sheet or by_position or (layout.names is None and spaced and time_is_last)
        widths = Counter(map(len, layout.sample))
        usual = [width for width, count in widths.items() if count >= max(2, len(layout.sample) / 20)]
        filled = layout.width
        while filled > self.needed and not any(
            cells[filled - 1 : filled] not in ([], [""]) for cells in layout.sample
        ):
            filled -= 1
        self.least = self.needed if by_position else max(self.needed, min([filled, *usual]))
        self.pads = is_sheet
        self.tabs_may_be_spaces = layout.delimiter == "\t" and not any(
            " " in cell for cells in layout.sample for cell in cells if len(cells) == layout.width
        )

    def _whole_number_columns(self) -> set[int]:
        selection = self.selection
        rows = [cells for cells in self.layout.sample[:100] if len(cells) >= self.needed]
        whole = {
            i for i in self.positions if all(cells[i].isdigit() and len(cells[i]) < 20 for cells in rows)
        }
        labels = {*selection.u.places, *selection.v.places}
        numbers = [selection.t, *(selection.extra[role] for role in selection.extra.keys() - LABEL_ROLES)]
        plain = {field.places[0] for field in numbers if len(field.places) == 1 and not field.is_list}
        return (labels if labels <= whole and not selection.options.fold_mac else set()) | (
            set() if selection.options.time_format else plain & whole
        )

    def read(self, block: TextBlock, *, is_last: bool = False) -> Rows:
        """With `is_last`, a quote that is open at the end of the block makes a bad row and does not wait."""
        if self.unfinished is not None:
            start, self.unfinished = self.unfinished, None
            joined = TextBlock(start.first_line, start.line_count + block.line_count, start.data + block.data)
            return self.read_lines(joined)
        columns = self._tidy_columns(block.data)
        if columns is None:
            return self.read_lines(block, is_last=is_last)
        reread = partial(self.read_lines, block, is_last=True)
        return self.selection.rows(self.reading, self.name, self.unit, columns, reread=reread)

    def _tidy_columns(self, data: bytes) -> dict[int, pa.Array] | None:
        delimiter = self.layout.delimiter
        has_quotes = b'"' in data
        if any(mark in data for mark in self.marks) and (comments := self.comment_lines.findall(data)):
            if has_quotes or any(self._is_contact(line.decode(errors="replace")[:-1]) for line in comments):
                return None
            data = self.comment_lines.sub(b"", data)
        if delimiter == WHITESPACE and b"\t" in data:
            if has_quotes:
                return None
            data = data.replace(b"\t", b" ")
        if has_quotes and not byte_scans.has_tidy_quotes(data, delimiter):
            return None
        columns = self._arrow_columns(data, has_quotes)
        if columns is None and delimiter == WHITESPACE and not has_quotes:
            return self._arrow_columns(byte_scans.single_spaced(data), has_quotes)
        return columns

    def _arrow_columns(self, data: bytes, has_quotes: bool) -> dict[int, pa.Array] | None:
        if self.needed > self.layout.width or self.selection.rest_from is not None:
            return None
        is_plain = self.whole_numbers and byte_scans.spells_numbers_plainly(data, self.layout.delimiter)
        for whole_numbers in (self.whole_numbers, set()) if is_plain else (set(),):
            types = {str(i): pa.int64() if i in whole_numbers else pa.string() for i in self.positions}
            names = [str(i) for i in range(self.layout.width)]
            try:
                table = pyarrow.csv.read_csv(
                    pa.py_buffer(data),
                    pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                    pyarrow.csv.ParseOptions(delimiter=self.layout.delimiter, quote_char=has_quotes and '"'),
                    pyarrow.csv.ConvertOptions(
                        column_types=types, include_columns=list(types), null_values=[]
                    ),
                )
            except pa.ArrowInvalid:
                continue
            return {i: simplified(table.column(str(i))) for i in self.positions}
        return None

    def _is_contact(self, comment: str) -> bool:
        """Whether a comment line could as well be a row whose first label begins with the mark."""
        try:
            cells = split_cells(comment, self.layout.delimiter)
        except QuoteError:
            return False
        return (
            0 in self.selection.u.places + self.selection.v.places
            and len(cells) == self.layout.width >= self.needed
            and re.fullmatch(r"\W\w.*", cells[0].strip()) is not None
            and looks_like_time(cells[self.time_place].strip(), self.selection.options)
        )

    def read_lines(self, block: TextBlock, *, is_last: bool = False) -> Rows:
        table: list[list[str]] = []
        numbers: list[int] = []
        originals: list[str] = []
        faults: dict[int, str] = {}
        width, header = self.layout.width, self.layout.header
        is_regular = width >= self.needed
        blank = [""] * self.needed
        for number, line, cells in self._records(block, is_last):
            fault = None
            if isinstance(cells, str):
                fault = cells
            elif not line.strip(' \t,;|"\xa0') or (header and _is_header(cells, header)):
                continue
            elif len(cells) != width or not is_regular:
                cells, fault = self._fitted(cells, line)
                if fault is not None and self._is_dropped(cells):
                    cells, fault = cells + [""] * (self.needed - len(cells)), None
            if fault is None and not line.isascii():
                fault = next(filter(None, (not_utf8(cell) for cell in self._needed_cells(cells))), None)
            if fault is not None:
                faults[len(table)] = fault
            table.append(blank if fault or isinstance(cells, str) else cells)
            numbers.append(number)
            originals.append(line)
        columns: dict[int, list[Any]] = {i: [cells[i] for cells in table] for i in self.positions}
        if (rest := self.selection.rest_from) is not None:
            columns[rest] = [cells[rest:] for cells in table]
        return self.selection.rows(
            self.reading, self.name, self.unit, columns, numbers=numbers, originals=originals, faults=faults
        )

    def _is_dropped(self, cells: list[str]) -> bool:
        """Whether --where drops the row by a word in it, as with other kinds of rows in a mixed export."""
        selection = self.selection
        return any(
            isinstance(condition.value, str) and not condition.holds(cells[place], selection.options)
            for condition, field in zip(selection.options.conditions, selection.tested, strict=True)
            for place in field.places[:1]
            if 0 <= place < len(cells)
        )

    def _needed_cells(self, cells: Sequence[str]) -> list[str]:
        rest = self.selection.rest_from
        return [*(cells[i] for i in self.positions), *(() if rest is None else cells[rest:])]

    def _records(self, block: TextBlock, is_last: bool) -> Iterator[tuple[int, str, list[str] | str]]:
        """Each row's line number, its text, and its cells or what is wrong with its quotes."""
        lines = block.lines()
        delimiter = self.layout.delimiter
        is_comment = re.compile(self.layout.comment).match
        end = 0
        for start, line in enumerate(lines):
            if start < end:
                continue
            number = block.first_line + start
            line = line.removeprefix("\ufeff")  # where files were joined end to end
            if is_comment(line):
                if self.reading.options.comment is None and self._is_contact(line):
                    self.reading.note_once(
                        "comment",
                        f"{self.name}, {self.unit} {number}: {shown(line)} and lines like it count as "
                        "comments. If they are contacts, give --comment ''.",
                    )
                continue
            try:
                yield number, line, split_cells(line, delimiter)
            except QuoteError as error:
                if self._has_ditto(line, lines[start + 1 : start + 3], is_last):
                    plain = self._plain_cells(line)
                    is_needed = any(plain[place] == '"' for place in self.positions)
                    yield number, line, _DITTO if is_needed else plain
                    continue
                following = lines[start : start + _MOST_LINES_A_ROW] if error.is_open else [line]
                count, cells = _cells_over_lines(following, delimiter)
                if cells is not None:
                    end = start + count
                    if any(map(self._could_be_row, lines[start + 1 : end])):
                        self.reading.note_once(
                            "quoted rows",
                            f"{self.name}, {self.unit} {number}: a quoted cell takes in later lines that "
                            "look like contacts. If they are, remove the quotes.",
                        )
                    yield number, "\n".join(lines[start:end]), cells
                elif count == 0 and error.is_open and len(following) < _MOST_LINES_A_ROW and not is_last:
                    self.unfinished = block.from_line(number)
                    if len(self.unfinished.data) > text.MAX_LINE_BYTES:
                        raise text.line_too_long(self.name, number, self.unfinished.data) from None
                    return
                else:
                    yield number, line, str(error)

    def _plain_cells(self, line: str) -> list[str]:
        delimiter = self.layout.delimiter
        return [cell.strip() for cell in line.split(None if delimiter == WHITESPACE else delimiter)]

    def _could_be_row(self, line: str) -> bool:
        """Whether a line has the shape of a contact if its quotes count for nothing."""
        cells = self._plain_cells(line)
        if not self.needed <= len(cells) <= self.layout.width:
            return False
        return looks_like_time(cells[self.time_place].strip('"'), self.selection.options)

    def _has_ditto(self, line: str, below: list[str], is_last: bool) -> bool:
        """A lone quote in a whole row, with another row below, means "as above" and opens no cell."""
        cells = self._plain_cells(line)
        if len(cells) != self.layout.width or len(cells) < self.needed:
            return False
        if {cell for cell in cells if '"' in cell} != {'"'}:
            return False
        filled = [text for text in below if text.strip()]
        return self._could_be_row(filled[0]) if filled else is_last

    def _fitted(self, cells: list[str], line: str) -> tuple[list[str], str | None]:
        width = self.layout.width
        if self.pads:
            return cells + [""] * (self.needed - len(cells)), None
        if len(cells) < self.least and self.tabs_may_be_spaces and len(line.split()) == width >= self.needed:
            return line.split(), None
        if len(cells) < self.least:
            fault = f"the row has {len(cells)} column(s), but {self.least} are expected."
            if len(cells) < self.needed:
                return cells, f"{fault} Complete it, or check --columns."
        else:
            extra = "".join(cells[width:]).strip()
            if not extra or self.any_extra or extra.startswith("#"):
                return cells, None
            fault = f"the row has {len(cells)} columns, not {width}. Quote a cell that holds the delimiter."
        return (
            cells,
            f"{fault} If rows may differ in length, give --columns by position (for groups, t,members).",
        )


def _is_header(cells: list[str], header: list[str]) -> bool:
    """Whether a row repeats the header. One of mere numbers, as `0,1,2`, could be a contact."""
    is_same = cells[0].strip() == header[0] and [cell.strip() for cell in cells] == header
    return is_same and not "".join(header).isdigit()


def _cells_over_lines(lines: list[str], delimiter: str) -> tuple[int, list[str] | None]:
    """How many lines a row with a line break in a quoted cell takes, and its cells. 0 if still open."""
    for count in range(2, len(lines) + 1):
        if '"' in lines[count - 1]:
            try:
                return count, split_cells("\n".join(lines[:count]), delimiter)
            except QuoteError as error:
                if not error.is_open:
                    return count, None
    return 0, None
