"""Results as an Excel workbook, for people: dates and durations are real ones, and labels stay text."""

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from itertools import chain
from typing import Any, BinaryIO

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from stream_cliques.errors import SettingsError
from stream_cliques.output.row_lines import Row
from stream_cliques.output.row_tables import CellKind, Columns, RowLayout
from stream_cliques.output.text import label_text, printable

# Excel's own limits.
MOST_ROWS, MOST_CHARACTERS = 1_048_576, 32_767
_FIRST_YEAR, _MOST_DIGITS = 1900, 15
_WIDTHS = {CellKind.TIME: 30, CellKind.LABELS: 50, CellKind.TEXTS: 50, CellKind.TEXT: 20, CellKind.ID: 27}
_LIKE_AN_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # Excel would read _x0041_ as A


def in_reading_order(layout: RowLayout) -> Columns:
    """The columns of the table for people come first, each label with its name and role."""
    first = []
    for name in layout.for_people:
        is_list = layout.columns[name] is CellKind.LABELS
        first += [name, "names", "roles"] if is_list else [name, f"{name}_name", f"{name}_role"]
    return {name: layout.columns[name] for name in (*first, *layout.columns) if name in layout.columns}


def write_workbook(columns: Columns, batches: Iterable[Sequence[Row]], file: BinaryIO) -> None:
    """Rows that one sheet has no room for go on in the next."""
    book = Workbook(write_only=True)
    sheet, room = _new_sheet(book, columns), MOST_ROWS - 1
    times = [name for name, kind in columns.items() if kind is CellKind.TIME]
    try:
        for row in chain.from_iterable(batches):
            if not room:
                sheet.close()
                sheet, room = _new_sheet(book, columns), MOST_ROWS - 1
            in_seconds = bool(times) and isinstance(row[times[0]], datetime)
            sheet.append([_cell(sheet, row.get(name), kind, in_seconds) for name, kind in columns.items()])
            room -= 1
    finally:
        sheet.close()  # or after an error, its half-written XML would print another when it is freed
    book.save(file)


def _new_sheet(book: Workbook, columns: Columns) -> Any:
    sheet = book.create_sheet(f"results {len(book.worksheets) + 1}" if book.worksheets else "results")
    sheet.freeze_panes = "A2"
    header = [WriteOnlyCell(sheet, name) for name in columns]
    for place, (cell, (name, kind)) in enumerate(zip(header, columns.items(), strict=True), 1):
        cell.font = Font(bold=True)
        sheet.column_dimensions[get_column_letter(place)].width = _WIDTHS.get(kind, max(12, len(name) + 3))
    sheet.append(header)
    return sheet


def _cell(sheet: Any, value: Any, kind: CellKind, in_seconds: bool) -> Any:
    """Only a log of dates has its durations `in_seconds`. Those of other logs stay numbers in their unit."""
    if value is None:
        return None
    if kind in (CellKind.LABELS, CellKind.TEXTS):
        return _text_cell(sheet, ", ".join(label_text(each) if each != "" else "-" for each in value))
    if kind in (CellKind.ID, CellKind.TEXT, CellKind.LABEL):
        return _text_cell(sheet, printable(str(value)))
    if kind is CellKind.DAY:
        return date.fromisoformat(value)
    if isinstance(value, datetime):
        return _date_cell(sheet, value)
    if kind is CellKind.DURATION and in_seconds:
        value = timedelta(seconds=value)
    if isinstance(value, timedelta):
        return _formatted(sheet, value, "[h]:mm:ss.000" if value.microseconds else "[h]:mm:ss")
    if isinstance(value, int) and abs(value) >= 10**_MOST_DIGITS:  # which Excel would round
        return _text_cell(sheet, str(value))
    return _formatted(sheet, value, "0.0") if kind is CellKind.FIGURE else value


def _date_cell(sheet: Any, value: datetime) -> Any:
    """A workbook's dates have no zone. So the cell has the local time, and its format names the zone."""
    if value.year < _FIRST_YEAR:
        return _text_cell(sheet, value.isoformat(" "))
    pattern = "yyyy-mm-dd hh:mm:ss.000" if value.microsecond else "yyyy-mm-dd hh:mm:ss"
    local = datetime.combine(value.date(), value.time())
    return _formatted(sheet, local, f'{pattern} "{value.tzname()}"' if value.tzinfo else pattern)


def _text_cell(sheet: Any, text: str) -> Any:
    text = _LIKE_AN_ESCAPE.sub("_x005F_", text)
    if len(text) > MOST_CHARACTERS:
        raise SettingsError(
            f"a list of members has {len(text):,} characters, and a workbook's cell holds "
            f"{MOST_CHARACTERS:,}. Write a .csv file, or for gatherings give --attendance."
        )
    cell = _formatted(sheet, text, "@")
    cell.data_type = "s"  # openpyxl takes =A1 for a formula, and #N/A for an error
    return cell


def _formatted(sheet: Any, value: Any, pattern: str) -> Any:
    cell = WriteOnlyCell(sheet, value)
    cell.number_format = pattern
    return cell
