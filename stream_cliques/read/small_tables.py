"""Reads a small table that a person keeps by hand, such as a roster. Every cell comes back as text."""

import csv
import io
import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from stream_cliques.errors import SettingsError, shown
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


def name_of(source: Any) -> str:
    """For messages."""
    return shown(os.fspath(source), 300) if isinstance(source, str | os.PathLike) else "table"


def read_small_table(source: Any, example: str, note: Callable[[str], None]) -> list[TableRow]:
    """The rows that are not blank, of delimited text, a workbook's first sheet or a data frame.

    `example` tells how to write such a table, and `note` is told whatever had to be guessed.
    """
    if isinstance(source, str | os.PathLike):
        try:
            rows = _rows(read_small_file(source, "it", MAX_FILE_BYTES), example, note)
        except csv.Error as error:
            raise SettingsError(str(error)) from None
    elif (records := records_in(source)) is not None:
        values: list[Iterable[Any]] = [
            *(each.keys() for each in records[:1]),
            *(each.values() for each in records),
        ]
        rows = [TableRow(number, list(map(_cell_text, row))) for number, row in enumerate(values, 1)]
    else:
        raise SettingsError(f"it is a {type(source).__name__}. Give a path or a data frame.")
    return [row for row in rows if any(row.cells)]


def records_in(frame: Any) -> list[dict[str, Any]] | None:
    """The rows of an Arrow, Polars or pandas table, with None for what is missing. None for anything else."""
    if getattr(getattr(frame, "index", None), "name", None) is not None:
        frame = frame.reset_index()
    for method, arguments in ("to_pylist", ()), ("to_dicts", ()), ("to_dict", ("records",)):
        if hasattr(frame, method) and hasattr(frame, "columns"):
            records = getattr(frame, method)(*arguments)
            return [{key: value if value == value else None for key, value in row.items()} for row in records]
    return None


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
