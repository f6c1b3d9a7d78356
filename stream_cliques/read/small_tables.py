"""Reads a small table that a person keeps by hand, such as a roster. Every cell comes back as text."""

import csv
import io
import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from stream_cliques.errors import SettingsError
from stream_cliques.files import read_small_file
from stream_cliques.transcoding import whole_text

MAX_FILE_BYTES = 64 << 20  # room for a million people; a larger file is the log, given by mistake
MOST_TITLE_LINES = 10  # above the header
_DELIMITERS = "\t;,| "  # the earlier wins a tie


class TableRow(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, place: int | None) -> str:
        return self.cells[place] if place is not None and place < len(self.cells) else ""

    @property
    def headings(self) -> list[str]:
        """Its cells as the words of a header, so that `Badge_No.` is `badge no`."""
        return [re.sub(r"[\W_]+", " ", cell).strip().lower() for cell in self.cells]


def read_small_table(
    path: str | os.PathLike[str], example: str, note: Callable[[str], None]
) -> list[TableRow]:
    """The rows that are not blank, of delimited text or of a workbook's first sheet.

    `example` tells how to write such a table, and `note` is told whatever had to be guessed.
    """
    try:
        return [
            row for row in _rows(read_small_file(path, "it", MAX_FILE_BYTES), example, note) if any(row.cells)
        ]
    except csv.Error as error:
        raise SettingsError(str(error)) from None


def _rows(data: bytes, example: str, note: Callable[[str], None]) -> list[TableRow]:
    if data.startswith(b"PK\x03\x04"):
        return _sheet_rows(data)
    text = re.sub(r"\r+\n?", "\n", _text(data, note)).rstrip("\x1a")
    if re.match(r"\s*[\[{<]", text):
        raise SettingsError(f"it is not a table. {example}")
    lines = ["" if re.match(r'[#%] |"?sep=', line) else line for line in text.split("\n")]
    if header := re.match(r"[#%] ?(id\W.*)", text, re.I):
        lines[0] = header[1]
    delimiter = max(_DELIMITERS, key=lambda mark: _evenness(lines[:200], mark))
    reader = csv.reader(
        (f"{line.strip(' ')}\n" for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    rows = [TableRow(reader.line_num, cells) for cells in reader]
    for before, row in zip([TableRow(0, []), *rows], rows, strict=False):
        if row.number > before.number + 1 and any(delimiter in cell.partition("\n")[2] for cell in row.cells):
            raise SettingsError(f"line {before.number + 1} opens a quote that it does not close. Close it.")
    return [TableRow(number, [" ".join(cell.split()) for cell in cells]) for number, cells in rows]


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


def _sheet_rows(data: bytes) -> list[TableRow]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            sheet = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets[0]
            sheet.reset_dimensions()
            values = list(sheet.iter_rows(values_only=True))
    except Exception:  # openpyxl passes on whatever its XML parser meets
        raise SettingsError("it is an archive or a damaged workbook. Save it as .xlsx or as CSV.") from None
    return [TableRow(number, list(map(_cell_text, row))) for number, row in enumerate(values, 1)]


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else " ".join(str(value).split())
