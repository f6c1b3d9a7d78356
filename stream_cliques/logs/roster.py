"""Reads a roster: a small table with a label, and a name or a role or both, in each row."""

import csv
import io
import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.files import read_small_file
from stream_cliques.model.roster import NO_ROSTER, Person, Roster
from stream_cliques.read.labels.rule import read_label
from stream_cliques.transcoding import whole_text

MAX_FILE_BYTES = 64 << 20  # room for a million people; a larger file is the log, given by mistake
_MOST_TITLE_LINES = 10
_DELIMITERS = "\t;,| "  # the earlier wins a tie
# The headings of each column, the likeliest first.
_ID = r"id", r"(\w+ ?)?id|(badge|tag|node|device|label)( (no|nr|number))?"
_NAME = r"(full |display )?name", r"(first|given|fore) ?name", r"\w+ name|person"
_SURNAME = (r"(last|family|sur) ?name",)
_ROLE = r"role", r"class|status|job( title)?|position|function", r"group|team|department|category|type|ward"
_EXAMPLE = "Write one person a row, under the header id,name,role."


class _Entry(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, place: int | None) -> str:
        return self.cells[place] if place is not None and place < len(self.cells) else ""


class _Places(NamedTuple):
    label: int
    name: int | None
    surname: int | None
    role: int | None


def read_roster(path: str | os.PathLike[str] | None, note: Callable[[str], None] = lambda _: None) -> Roster:
    """From delimited text or a workbook's first sheet. `note` is told whatever had to be guessed."""
    if path is None:
        return NO_ROSTER
    source = f"the roster {shown(os.fspath(path), 300)}"
    try:
        data = read_small_file(path, "it", MAX_FILE_BYTES)
        rows = [row for row in _rows(data, lambda text: note(f"{source} {text}")) if any(row.cells)]
        places, rows = _with_header(rows) or _without_header(rows, lambda text: note(f"{source} {text}"))
        return Roster(_people(rows, places))
    except (SettingsError, ContactError, csv.Error) as error:
        raise SettingsError(f"{source}: {error}") from None


def _rows(data: bytes, note: Callable[[str], None]) -> list[_Entry]:
    if data.startswith(b"PK\x03\x04"):
        return _sheet_rows(data)
    text = re.sub(r"\r+\n?", "\n", _text(data, note)).rstrip("\x1a")
    if re.match(r"\s*[\[{<]", text):
        raise SettingsError(f"it is not a table. {_EXAMPLE}")
    lines = ["" if re.match(r'[#%] |"?sep=', line) else line for line in text.split("\n")]
    if header := re.match(r"[#%] ?(id\W.*)", text, re.I):
        lines[0] = header[1]
    delimiter = max(_DELIMITERS, key=lambda mark: _evenness(lines[:200], mark))
    reader = csv.reader(
        (f"{line.strip(' ')}\n" for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    rows = [_Entry(reader.line_num, cells) for cells in reader]
    for before, row in zip([_Entry(0, []), *rows], rows, strict=False):
        if row.number > before.number + 1 and any(delimiter in cell.partition("\n")[2] for cell in row.cells):
            raise SettingsError(f"line {before.number + 1} opens a quote that it does not close. Close it.")
    return [_Entry(number, [" ".join(cell.split()) for cell in cells]) for number, cells in rows]


def _evenness(lines: Sequence[str], delimiter: str) -> float:
    """How many lines the delimiter cuts alike. Names hold spaces too, so those count for less."""
    cuts = Counter(re.sub(r'"[^"]*"', "", line).strip(" ").count(delimiter) for line in lines)
    del cuts[0]
    return max(cuts.values(), default=0) * (0.4 if delimiter == " " else 1)


def _text(data: bytes, note: Callable[[str], None]) -> str:
    def remark(text: str) -> None:
        note(f"{text.partition(' ')[2].partition('.')[0]}. If names look wrong, save it as UTF-8.")

    with suppress(UnicodeError):
        if "\0" not in (text := whole_text(data, remark)):
            return text
    raise SettingsError("it is neither text nor an .xlsx workbook. Save it as CSV, in UTF-8.")


def _sheet_rows(data: bytes) -> list[_Entry]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            sheet = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets[0]
            sheet.reset_dimensions()
            values = list(sheet.iter_rows(values_only=True))
    except Exception:  # openpyxl passes on whatever its XML parser meets
        raise SettingsError("it is an archive or a damaged workbook. Save it as .xlsx or as CSV.") from None
    return [_Entry(number, list(map(_cell_text, row))) for number, row in enumerate(values, 1)]


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else " ".join(str(value).split())


def _with_header(rows: list[_Entry]) -> tuple[_Places, list[_Entry]] | None:
    for index, row in enumerate(rows[:_MOST_TITLE_LINES]):
        headings = [re.sub(r"[\W_]+", " ", cell).strip().lower() for cell in row.cells]
        label, surname, role = (_place(headings, patterns) for patterns in (_ID, _SURNAME, _ROLE))
        name = _place(["" if place == surname else each for place, each in enumerate(headings)], _NAME)
        found = [place for place in (label, name, surname, role) if place is not None]
        if label is None:  # the labels may be the names themselves
            label = next(place for place, cell in enumerate(row.cells) if cell)
        # One such word further down may be somebody's role, as in `7,staff,team`.
        is_header = len(found) > 1 or (index == 0 and _has_numbers_below(rows, label))
        if is_header and set(found) - {label}:
            body = [each for each in rows[index + 1 :] if each.cells != row.cells]
            return _Places(label, name, surname, role), body
    return None


def _place(headings: list[str], patterns: Sequence[str]) -> int | None:
    places = (place for each in patterns for place, text in enumerate(headings) if re.fullmatch(each, text))
    return next(places, None)


def _has_numbers_below(rows: list[_Entry], place: int) -> bool:
    """Whether the first row is the only one without a digit in this column, which marks it as a header."""
    has_digit = [any(map(str.isdigit, row.cell(place))) for row in rows]
    return len(rows) > 1 and not has_digit[0] and all(has_digit[1:])


def _without_header(rows: list[_Entry], note: Callable[[str], None]) -> tuple[_Places, list[_Entry]]:
    """Labels come first. Names are nearly all different, and roles are not."""
    while rows and sum(map(bool, rows[0].cells)) < 2:  # a title
        rows = rows[1:]
    if not rows:
        raise SettingsError(f"no row has both a label and a name or a role. {_EXAMPLE}")
    label = min(next(place for place, cell in enumerate(row.cells) if cell) for row in rows)
    if _has_numbers_below(rows, label) or rows[0].cell(label).lower() == "id":
        rows = rows[1:]
    columns = {
        place: cells
        for place in range(label + 1, max((len(row.cells) for row in rows), default=0))
        if (cells := [row.cell(place) for row in rows if row.cell(place)])
    }
    name = next((place for place, cells in columns.items() if len(set(cells)) > 0.8 * len(cells)), None)
    role = next((place for place in columns if place != name), None)
    chosen = {"labels": label, "names": name, "roles": role}
    said = ", ".join(f"{what} in column {place + 1}" for what, place in chosen.items() if place is not None)
    note(f"is read with {said}. A header such as id,name,role says otherwise.")
    return _Places(label, name, None, role), rows


def _people(rows: list[_Entry], places: _Places) -> dict[str, Person]:
    people: dict[str, Person] = {}
    first_lines: dict[str, int] = {}
    for row in rows:
        name = f"{row.cell(places.name)} {row.cell(places.surname)}".strip()
        texts = row.cell(places.label), name, row.cell(places.role)
        try:
            label, *described = (read_label(text) if text else None for text in texts)
        except ContactError as error:
            raise SettingsError(f"line {row.number}: {error}") from None
        if label is None or not any(described):  # somebody without a badge, or a spare badge
            continue
        if people.setdefault(label, Person(*described)) != Person(*described):
            raise SettingsError(
                f"lines {first_lines[label]} and {row.number} describe {shown(label)} differently. "
                "Keep one of them."
            )
        first_lines.setdefault(label, row.number)
    if not people:
        raise SettingsError(f"it lists nobody. {_EXAMPLE}")
    return people
