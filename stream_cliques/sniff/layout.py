"""The shape of delimited text, found from its first lines: delimiter, comments, titles and header."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from stream_cliques.patterns import Pattern
from stream_cliques.read.cells import QuoteError, split_cells
from stream_cliques.read.column_names import find_name, pair_columns, time_columns
from stream_cliques.read.delimited import Layout, Line, comment_marks
from stream_cliques.read.envelopes import is_outside
from stream_cliques.read.plan import WHITESPACE, ReadPlan
from stream_cliques.read.roles import without_path
from stream_cliques.read.sample import sample_positions
from stream_cliques.read.text import TextBlock
from stream_cliques.read.times.likeness import looks_like_time
from stream_cliques.sniff.time_parts import time_parts

_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)  # the earlier wins a tie: `1,5;a;b` has a decimal comma
_HEADER_LINES = 100  # how far down a header is looked for
_SHEET_ERRORS = r"(?!N/A\b|REF!|VALUE!|NAME\?|DIV/0!)"
_MOST_TITLES = 5  # that look like contacts
_TITLE_WORDS = r"(?i)\b(report|export(ed)?|generated|created|printed|saved|downloaded)\b|:$"
_NOT_A_DATE = r"-?\d*+[.,]?\d*"
_NOT_A_NAME = Pattern(r"[-+.]?\d.*|nan|na|n/a|null|none|[-+]?inf(inity)?", re.I | re.S)


class _Row(NamedTuple):
    number: int
    cells: list[str]
    is_comment: bool = False


def sample_lines(block: TextBlock, options: ReadPlan, brief: bool) -> list[Line]:
    """A block's first lines and some from all over it, without blank ones or most of a long preamble."""
    raw = block.data.split(b"\n")
    marks = tuple(mark.encode() for mark in comment_marks(options))
    start = next((i for i, line in enumerate(raw) if line.strip() and not line.startswith(marks)), 0)
    start = max(0, start - _HEADER_LINES // 2)
    return [
        Line(block.first_line + start + i, raw[start + i].decode(errors="surrogateescape"))
        for i in sample_positions(len(raw) - start, brief)
        if raw[start + i].strip(b" \t,;")
    ]


def find_layout(lines: list[Line], options: ReadPlan, *, ragged: bool = False) -> Layout:
    """`ragged` is for spreadsheets, where a row ends at its last filled cell."""
    delimiter, ragged = options.separator, ragged or bool(options.roles and options.roles.takes_rest)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0].text, re.I)):  # Excel's own hint
        delimiter, lines = delimiter or declared[1], lines[1:]
    marks = tuple(comment_marks(options))
    unmarked = [line for line in lines if not line.text.lstrip().startswith(marks)]
    delimiter = delimiter or _likeliest_delimiter(unmarked if len(unmarked) > 1 else lines, options)
    comment = _comment_pattern(lines, delimiter, options)
    is_comment = re.compile(comment).match
    rows = [
        _Row(number, _comment_cells(text.lstrip("".join(marks) + " \t"), delimiter), True)
        if is_comment(text)
        else _Row(number, loose_cells(text, delimiter))
        for number, text in lines
    ]
    rows = [row for row in rows if any(row.cells)]
    content = [row for row in rows if not row.is_comment]
    timed = [len(row.cells) for row in content[: 2 * _HEADER_LINES] if _is_data(row.cells, options)]
    width = _commonest(timed or [len(row.cells) for row in content])
    header, late_header = _named_header(rows, width, options)
    header = header or _other_header(content, width, options, ragged)
    body = [row for row in content if header is None or row.number > header.number]
    sample = [row.cells for row in body if header is None or row.cells != header.cells]
    names = None if header is None else _aligned_names(header.cells, sample, width, delimiter)
    if ragged and names is None:
        width = max(timed, default=width)
    above = {row.number for row in content if header is not None and row.number < header.number}
    numbers = {row.number for row in body[:5]}
    return Layout(
        delimiter=delimiter,
        comment=comment,
        names=names,
        header=None if header is None else header.cells,
        titles=[line.text for line in lines if line.number in above],
        first_line=header.number + 1 if header else lines[0].number if lines else 1,
        width=width if names is None else len(names),
        sample=sample,
        sample_lines=[line for line in lines if line.number in numbers],
        is_konect=bool(lines and re.match(r"% *(a?sym|bip) ", lines[0].text)),
        late_header=late_header if header is None else None,
    )


def loose_cells(text: str, delimiter: str) -> list[str]:
    """A line's cells without their padding, even if its quotes are wrong."""
    try:
        cells = split_cells(text, delimiter)
    except QuoteError as error:  # a sampled line may be half of a row
        cells = text.split(delimiter)
        if error.is_open and {cell.strip() for cell in cells if '"' in cell} != {'"'}:  # not a ditto mark
            cells = loose_cells(text + '"', delimiter)
    return [cell.strip() for cell in cells]


def _comment_cells(text: str, delimiter: str) -> list[str]:
    """A header in a comment is written by hand, and need not share the delimiter of the rows."""
    if delimiter == WHITESPACE or delimiter not in text:
        delimiter = "," if "," in text else WHITESPACE
    return loose_cells(text, delimiter)


def _commonest(widths: Sequence[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=counts.__getitem__, default=0)


def _fewest_cells(options: ReadPlan) -> int:
    roles = options.roles
    return options.shape.fields - (0 if roles is None else sum(map(is_outside, {roles.u, roles.v, roles.t})))


def _is_data(cells: Sequence[str], options: ReadPlan) -> bool:
    return sum(map(bool, cells)) >= _fewest_cells(options) and any(
        looks_like_time(cell, options) for cell in cells
    )


def _likeliest_delimiter(lines: list[Line], options: ReadPlan) -> str:
    texts = [line.text for line in lines[:30] + lines[30 :: max(1, len(lines) // 30)]]

    def score(delimiter: str) -> tuple[float, int]:
        present = texts if delimiter == WHITESPACE else [text for text in texts if delimiter in text]
        rows = [
            loose_cells(text, delimiter) for text in present if not _is_within_cells(delimiter, text, options)
        ]
        widths = Counter(len(row) for row in rows if _is_data(row, options))
        agreeing: float = widths.total() if options.shape.lists_members else max(widths.values(), default=0)
        if delimiter == options.split_mark and not any('"' in text for text in texts):
            agreeing *= 0.4  # without quotes, one mark cannot set apart both cells and items
        wide = sum(len(row) >= 3 for row in rows)
        if (
            delimiter == "\t"
            and rows
            and all(re.search(r"(^|\t)-?\d+ +-?\d+(\t|$)", text) for text in present)
        ):
            return 0, 0  # `1 2<TAB>1<TAB>21574`: the space separates too
        if delimiter == WHITESPACE:
            return agreeing - 0.5, wide - 1
        return agreeing * (1 if delimiter == "\t" else 2), wide

    def everywhere(mark: str) -> bool:
        return mark != WHITESPACE and all(mark in text for text in texts)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    if all(agreeing <= 0 for agreeing, _ in scores.values()):  # no good row; choose for the sake of messages
        return max(
            _DELIMITERS,
            key=lambda mark: (everywhere(mark), scores[mark][1], any(mark in text for text in texts)),
        )
    return max(_DELIMITERS, key=lambda delimiter: scores[delimiter][0])


def _is_within_cells(mark: str, text: str, options: ReadPlan) -> bool:
    """Whether a mark only stands inside the cells of a row that another delimiter sets apart."""
    if mark in ("\t", WHITESPACE):
        return False
    if mark == options.split_mark and mark not in re.sub('"[^"]*"', "", text):
        return True
    if "\t" in text and _is_data(
        loose_cells(text, "\t"), options
    ):  # a tab is seldom data, but may be padding
        return any("\t" in cell for cell in loose_cells(re.sub('"[^"]*"', "", text), mark))
    for other in ("|", WHITESPACE) if mark == "," else ():
        if other in text and _is_data(cells := loose_cells(text, other), options):
            decimals = all(re.fullmatch(r"[^,]*|-?\d+,\d+", cell) for cell in cells[:3])
            if decimals and all(re.fullmatch(r"[^,]*|-?[\d.]+(,-?[\d.]+)+", cell) for cell in cells[3:]):
                return True
    return False


def _comment_pattern(lines: list[Line], delimiter: str, options: ReadPlan) -> str:
    """Where labels begin with a comment mark, as hashtags do, a comment needs a space after its mark."""
    patterns = []
    for mark in comment_marks(options):
        pattern = re.escape(mark) + _SHEET_ERRORS
        tight = re.compile(rf"[ \t]*{re.escape(mark)}\w").match
        marked = [loose_cells(text, delimiter) for _, text in lines if tight(text)]
        if options.comment is None and (marked := [cells for cells in marked if _is_data(cells, options)]):
            others = [loose_cells(text, delimiter) for _, text in lines if not text.lstrip().startswith(mark)]
            later_cells = {cell for cells in marked + others for cell in cells[1:]}
            if any(cells[0] in later_cells for cells in marked) or not any(
                _is_data(cells, options) for cells in others
            ):
                pattern = re.escape(mark) + r"(?!\w)"
        patterns.append(pattern)
    return rf"[ \t]*(?:{'|'.join(patterns)})" if patterns else "(?!)"


def _named_header(rows: list[_Row], width: int, options: ReadPlan) -> tuple[_Row | None, int | None]:
    """The last line above the rows whose names give the roles. It may stand behind a comment mark.

    Failing that, the number of such a line if only a few possible contacts stand above it.
    """
    header = None
    above: list[_Row] = []
    for row in rows[:_HEADER_LINES]:
        time = _time_position(row.cells, options)
        if time is None and header is None and not row.is_comment and 0 < len(above) <= _MOST_TITLES:
            time = _lone_time_position(row, above, rows, options)
        if time is not None and (not row.is_comment or len(row.cells) == width):
            alike = [
                r for r in above if len(r.cells) == len(row.cells) and looks_like_time(r.cells[time], options)
            ]
            if len(alike) > _MOST_TITLES or (alike and row.is_comment):
                break  # not the header, but a second one where files were joined
            if not all(_is_title(r.cells, time, _rows_below(row, rows)) for r in alike):
                return header, row.number
            if header is not None and not header.is_comment and len(row.cells) == width == len(header.cells):
                break  # it repeats the header, or is a bad row
            if header is None or header.is_comment or not row.is_comment:
                header = row
            if options.header is not None:  # the user has said which line it is
                break
        elif not row.is_comment and _is_data(row.cells, options):
            if header is not None:
                break
            above.append(row)
    return header, None


def _lone_time_position(row: _Row, above: list[_Row], rows: list[_Row], options: ReadPlan) -> int | None:
    """A line that names only the time may be a bad row. Below sure titles, it is the header."""
    if _is_data(row.cells, options) or not (times := time_columns(row.cells)):
        return None
    below = _rows_below(row, rows)
    are_titles = all(len(r.cells) == len(row.cells) and _is_title(r.cells, times[0], below) for r in above)
    return times[0] if are_titles else None


def _rows_below(header: _Row, rows: list[_Row]) -> list[list[str]]:
    return [row.cells for row in rows if row.number > header.number and len(row.cells) == len(header.cells)]


def _is_title(cells: list[str], time: int, below: list[list[str]]) -> bool:
    """Whether a line with the shape of a contact is plainly none: it has a strange label, and more."""
    labels = {cell for row in below for place, cell in enumerate(row) if place != time}
    strange = [cell for place, cell in enumerate(cells) if place != time and cell not in labels]
    if not below or not any(cell[:1].isalpha() for cell in strange):
        return False
    is_dated_alone = not re.fullmatch(_NOT_A_DATE, cells[time]) and all(
        re.fullmatch(_NOT_A_DATE, r[time]) for r in below
    )
    return is_dated_alone or any(re.search(_TITLE_WORDS, cell) for cell in strange)


def _time_position(names: list[str], options: ReadPlan) -> int | None:
    """Where the time is, if these cells are a header that names all the roles."""
    roles = options.roles
    if roles is not None and not roles.by_position:
        keys = [key for key in roles.keys if not is_outside(key)]
        if all(str(key).isdecimal() and 1 <= int(key) <= len(names) for key in keys):
            return None  # in `node=1,t=2` the numbers count columns, and a row that holds them is no header
        places = [key if isinstance(key, int) else find_name(without_path(key), names) for key in keys]
        return None if None in places or roles.t not in keys else places[keys.index(roles.t)]
    if len(names) < 3 or any(looks_like_time(name, options) for name in names):
        return None
    times = time_columns(names)
    return times[0] if times and pair_columns(names) else None


def _other_header(content: list[_Row], width: int, options: ReadPlan, ragged: bool) -> _Row | None:
    """The line just above the first good row, unless it might be a bad row itself."""
    top = content[:_HEADER_LINES]
    if len(top) > 1 and _is_numbered_header(top[0].cells, top[1].cells):
        return top[0]
    first = next(
        (
            i
            for i, row in enumerate(top)
            if (ragged or len(row.cells) == width) and _is_data(row.cells, options)
        ),
        len(top) if len(top) == 1 and time_columns(top[0].cells) else 0,
    )
    if not first:
        return None
    names = [cell for cell in top[first - 1].cells if cell]
    values = {cell for row in content[first:] for cell in row.cells}
    if len(names) < _fewest_cells(options) or any(
        _NOT_A_NAME.fullmatch(name) or name in values for name in names
    ):
        return None
    cells, below = top[first - 1].cells, top[min(first, len(top) - 1)].cells
    # A shorter header is known by its time: its last name may stand for a list, or a time for several cells.
    names_time = len(cells) < width == len(below) and any(
        looks_like_time(below[t], options) for t in time_columns(cells)
    )
    return top[first - 1] if ragged or names_time or abs(len(cells) - width) <= 1 else None


def _is_numbered_header(cells: list[str], below: list[str]) -> bool:
    """pandas writes `0,1,2` or `,0,1,2` over columns that have no names."""
    numbers = cells[1:] if not cells[0] else cells
    if len(numbers) < 3 or numbers != [str(place) for place in range(len(numbers))]:
        return False
    return not cells[0] or sum(not re.fullmatch(r"-?[\d.]+", cell) for cell in below[:3]) >= 2


def _aligned_names(header: list[str], sample: list[list[str]], width: int, delimiter: str) -> list[str]:
    """The header, with a blank name for each column that the rows have and it lacks."""
    names = list(header)
    rows = [cells for cells in sample[:50] if len(cells) == width]
    if not rows:
        return names
    if delimiter == WHITESPACE:
        for place in range(width - 1):
            if len(names) < width and (parts := time_parts(place, None, rows))[:2] == (place, place + 1):
                names[place + 1 : place + 1] = [""] * min(len(parts) - 1, width - len(names))
    if len(names) == width - 1 and any(cells[-1] for cells in rows):
        firsts = [cells[0] for cells in rows]
        if any(firsts == [str(start + i) for i in range(len(rows))] for start in (0, 1)):
            names.insert(0, "")  # R and pandas can leave the row numbers out of the header
    while len(names) < width and not any(cells[len(names)] for cells in rows):
        names.append("")
    while len(names) > width and not names[-1]:
        names.pop()
    return names
