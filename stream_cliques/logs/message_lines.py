"""Finds the layout of a feed's delimited lines, and finds it again when a new header comes."""

import re
from collections.abc import Callable, Iterator
from itertools import compress, count
from operator import not_
from typing import Any

from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.logs.delimited import block_reader
from stream_cliques.logs.json_logs import COMMENT_STARTS, not_a_contact, parse_json
from stream_cliques.logs.printed_tuples import are_tuples, plain_rows
from stream_cliques.read.column_names import pair_columns
from stream_cliques.read.delimited import BlockReader, Layout, Line, comment_marks
from stream_cliques.read.plan import WHITESPACE
from stream_cliques.read.reading import Reading, Rows
from stream_cliques.read.roles import Roles, infer_roles
from stream_cliques.read.selection import FEW_ROWS, ChosenColumns
from stream_cliques.read.text import TextBlock
from stream_cliques.read.times.likeness import looks_like_time
from stream_cliques.sniff.layout import find_layout, loose_cells, sample_lines

FEED = "the feed"
TRUSTED_AFTER = 5  # lines; until then a layout may have come from a stray line, and can be replaced
_ATTEMPTS = 10  # to find a layout, in one batch


class FeedLines:
    """`refuse` is given the lines for which no layout is found, and the reason."""

    def __init__(self, reading: Reading, refuse: Callable[[list[Any], Exception], None]) -> None:
        self._reading, self._options, self._refuse = reading, reading.options, refuse
        self.reader: BlockReader | None = None
        self.saw_json = False
        self._header: str | None = None  # a line that came alone, before any row
        self._lines_read = 0
        self._are_tuples = False

    def rows(self, lines: list[str]) -> Iterator[Rows]:
        if self.reader is None:
            self._are_tuples = self._options.separator in (None, ",") and are_tuples([Line(1, lines[0])])
        if self._are_tuples:
            lines = list(map(plain_rows, lines))
        attempts = _ATTEMPTS
        while lines:
            if self.reader is None or (attempts and self._doubts(self.reader.layout, lines[0])):
                attempts = max(0, attempts - 1)
                try:
                    done, can_read = self._find_layout(lines)
                except (ContactError, SettingsError) as error:
                    done, can_read = 1 if attempts or self.reader else len(lines), False
                    self._give_up(lines[:done], error)
                lines = lines[done:]
                if not can_read or not lines:
                    continue
            assert self.reader is not None
            stop = self._next_doubt(self.reader.layout, lines) if attempts and len(lines) > 1 else len(lines)
            read = self.reader.read_lines if stop < FEW_ROWS else self.reader.read
            yield read(_block(lines[:stop]), is_last=True)
            self._lines_read += stop
            lines = lines[stop:]

    def _give_up(self, lines: list[str], error: Exception) -> None:
        marks = COMMENT_STARTS if self.saw_json else tuple(f"{m} " for m in comment_marks(self._options))
        for line in lines:
            if self.saw_json:
                value, fault = parse_json(line.strip())
                error = ContactError(fault or not_a_contact(value))
            if not line.lstrip().startswith(marks):
                self._refuse([line], error)

    def _next_doubt(self, layout: Layout, lines: list[str]) -> int:
        """Beyond the first few lines, only one with no cell that begins like a number can be a header."""
        mark = r"\s" if layout.delimiter == WHITESPACE else re.escape(layout.delimiter)
        has_number = re.compile(rf'(?:^|{mark})[ "]*[-+.]?\d').search
        wordy = () if self._reading.clock else compress(count(), map(not_, map(has_number, lines)))
        places = sorted({*range(min(len(lines), TRUSTED_AFTER - self._lines_read)), *wordy} - {0})
        return next((place for place in places if self._doubts(layout, lines[place], place)), len(lines))

    def _doubts(self, layout: Layout, line: str, lines_before: int = 0) -> bool:
        """Whether a line is a new header, or does not fit a layout that rests on few lines."""
        cells = loose_cells(line, layout.delimiter)
        if cells == layout.header or re.match(layout.comment, line):
            return False
        if self._lines_read + lines_before < TRUSTED_AFTER and layout.header is None and len(cells) < 2:
            return True
        return self._reading.clock is None and self._is_header(cells)

    def _is_header(self, cells: list[str]) -> bool:
        roles = self._options.roles
        if len(set(cells)) < len(cells):
            return False
        if roles is not None and isinstance(roles.u, str) and isinstance(roles.v, str):
            return {roles.u.casefold(), roles.v.casefold()} <= {cell.casefold() for cell in cells}
        if self._reading.clock:  # with no time to tell them apart, a,b and badge1,badge2 are contacts
            is_label = re.compile(r"[ab]|.*\d.*", re.I).fullmatch
            return any(not is_label(cells[u]) and not is_label(cells[v]) for u, v in pair_columns(cells))
        if any(looks_like_time(cell, self._options) for cell in cells):
            return False
        return bool(pair_columns(cells)) and infer_roles(cells) is not None

    def _find_layout(self, lines: list[str]) -> tuple[int, bool]:
        """Returns how many lines lie above the rows, and whether the next can be read."""
        before = [] if self._header is None else [Line(0, self._header)]
        sample = before + sample_lines(_block(lines), self._options, brief=self._options.roles is not None)
        layout = find_layout(sample, self._options)
        if self._reading.clock is not None:
            layout = self._untimed_layout(lines[0], layout.comment)
        if layout.sample and self.saw_json and layout.delimiter == WHITESPACE != self._options.separator:
            raise ContactError("it is not JSON.")
        if (reader := block_reader(FEED, layout, self._reading, is_feed=True)) is None:
            if layout.header is not None and layout.first_line > 1:
                self._header, self.reader = lines[layout.first_line - 2], None
            return 1 if self._reading.clock else len(lines), False
        if not any(len(cells) >= reader.needed for cells in layout.sample):
            raise ContactError(f"the line has too few columns: {reader.needed} are needed. Check --columns.")
        self.reader, self._header, self._lines_read = reader, None, 0
        return max(0, layout.first_line - 1) if layout.header else 0, True

    def _untimed_layout(self, line: str, comment: str) -> Layout:
        """`find_layout` knows a row by its time, so under --arrival-time the first line decides."""
        delimiter = self._options.separator or next((mark for mark in "\t;,|" if mark in line), WHITESPACE)
        cells = loose_cells(line, delimiter)
        if re.match(comment, line):
            return Layout(delimiter, comment, 0, None, None)
        if len(cells) < 2:
            raise ContactError("it is neither JSON nor a line with two nodes, such as a,b.")
        header = cells if self._is_header(cells) else None
        return Layout(delimiter, comment, len(cells), header, header, sample=[cells])

    def _given(self) -> str:
        """The options that a layout follows from."""
        options, is_untimed = self._options, self._reading.clock is not None
        given = options.roles, options.separator, [c.column for c in options.conditions], is_untimed
        roles = options.roles or Roles(0, 1, 2)
        shape = [
            *roles.more_u,
            *roles.more_v,
            *options.named_columns.items(),
            options.split,
            roles.shape.name,
        ]
        shape += [] if options.device is None else [options.device]
        return repr(given if shape == [None, "pairs"] else (*given, shape))

    def state(self) -> dict[str, Any]:
        saved = None
        if self.reader is not None:
            layout, chosen = self.reader.layout, self.reader.selection
            saved = {
                "delimiter": layout.delimiter,
                "comment": layout.comment,
                "header": layout.header,
                "width": layout.width,
                "good_lines": self._lines_read,
                **chosen.state(),
                "tuples": self._are_tuples,
            }
        return {"given": self._given(), "layout": saved, "header": self._header, "saw_json": self.saw_json}

    def restore(self, state: dict[str, Any]) -> None:
        self._header, self.saw_json = state["header"], state["saw_json"]
        if (saved := state["layout"]) is None:
            return
        header, delimiter = saved["header"], saved["delimiter"]
        if state["given"] == self._given():
            chosen = ChosenColumns.restored(saved, self._reading)
            layout = Layout(delimiter, saved["comment"], saved["width"], header, header)
            self.reader = BlockReader(FEED, False, layout, chosen, self._reading)
            self._lines_read, self._are_tuples = saved["good_lines"], saved.get("tuples", False)
        elif header is not None:  # the source resumes below it
            self._header = delimiter.join(f'"{name}"' for name in header)


def _block(lines: list[str]) -> TextBlock:
    text = "\n".join(lines) + "\n"
    try:
        return TextBlock(1, len(lines), text.encode(errors="surrogateescape"))
    except UnicodeError:  # a surrogate that stands for no byte
        return TextBlock(1, len(lines), text.encode(errors="surrogatepass"))
