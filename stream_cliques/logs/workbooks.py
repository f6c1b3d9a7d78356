"""Excel workbooks. A sheet is spelled out as text, so that titles and headers are found as in a CSV file."""

import io
import re
import shutil
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date, time, timedelta
from fnmatch import fnmatch
from itertools import islice
from typing import IO, Any

import openpyxl
from openpyxl.cell.cell import ERROR_CODES

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.logs.delimited import first_lines, laid_out_rows
from stream_cliques.logs.sources import damaged
from stream_cliques.patterns import Pattern
from stream_cliques.read import text
from stream_cliques.read.column_names import listed_names, time_columns
from stream_cliques.read.delimited import Layout
from stream_cliques.read.reading import Reading, Rows
from stream_cliques.sniff.layout import find_layout
from stream_cliques.sniff.pairs import plausible_roles

MAX_SHARED_BYTES = 256 << 20  # openpyxl holds all but the sheets in memory; a full sheet of names needs 50 MB
_ROWS_A_PIECE = 2000
_STRICT = b"http://purl.oclc.org/ooxml/"
_ESCAPED_CONTROL = Pattern("_x(00[01][0-9A-Fa-f])_")  # as _x000D_ for a carriage return


def workbook_rows(name: str, file: IO[bytes], archive: zipfile.ZipFile, reading: Reading) -> Iterator[Rows]:
    _check_sizes(name, archive)
    try:
        if any(_STRICT in archive.read(part) for part in archive.namelist() if part.endswith("workbook.xml")):
            file = _transitional(archive)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    except Exception as error:  # openpyxl passes on whatever its XML parser meets
        raise damaged(name, error) from None
    for sheet in _chosen_sheets(name, workbook, reading):
        reading.files += 1
        source, layout, blocks, has_cells = _laid_out(name, sheet, reading)
        yield from laid_out_rows(source, layout, blocks, reading, is_sheet=has_cells)


def _transitional(strict: zipfile.ZipFile) -> IO[bytes]:
    """A copy with the usual namespaces. openpyxl finds no sheet under those of Strict Open XML."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in (name for name in strict.namelist() if name.endswith((".xml", ".rels"))):
            with strict.open(name) as part, copy.open(name, "w", force_zip64=True) as copied:
                # A sheet declares its namespaces at its top, and `_check_sizes` has bounded the other parts.
                top = part.read(text.MAX_LINE_BYTES if "worksheets/sheet" in name else -1)
                copied.write(
                    re.sub(_STRICT + rb"(\w+)/", rb"http://schemas.openxmlformats.org/\1/2006/", top)
                )
                shutil.copyfileobj(part, copied)
    return file


def _check_sizes(name: str, archive: zipfile.ZipFile) -> None:
    parts = [entry for entry in archive.infolist() if entry.filename.endswith((".xml", ".rels"))]
    if sum(part.file_size for part in parts if "worksheets/sheet" not in part.filename) > MAX_SHARED_BYTES:
        raise ContactError(
            f"{name} unpacks to more than {MAX_SHARED_BYTES >> 20} MB of text. Save it as CSV."
        )
    for part in parts:
        with archive.open(part) as content:
            while piece := content.read(text.MAX_LINE_BYTES):
                if len(piece) == text.MAX_LINE_BYTES and b"<" not in piece:
                    raise ContactError(
                        f"{name} has a cell past the limit of {text.MAX_LINE_BYTES:,} bytes. Remove it."
                    )


def _chosen_sheets(name: str, workbook: Any, reading: Reading) -> list[Any]:
    sheets, wanted = workbook.worksheets, reading.options.sheet
    if wanted is not None:
        named = [sheet for sheet in sheets if sheet.title == wanted]
        named = named or [sheet for sheet in sheets if fnmatch(sheet.title.lower(), wanted.lower())]
        if not named:
            titles = listed_names([sheet.title for sheet in sheets])
            raise SettingsError(f"{name} has no sheet {shown(wanted)}, only {titles}.")
        return named
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(sheets) <= 1:
        return list(sheets)
    scores = [_likeness_to_log(_laid_out(name, sheet, reading)[1], reading) for sheet in sheets]
    best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores) > 1:
        raise ContactError(
            f"{name} has several sheets with a log: {listed_names([sheet.title for sheet in best])}. "
            "Choose one with --sheet NAME, or all with --sheet '*'."
        )
    reading.note(f"{name}: reading the sheet {shown(best[0].title)} only. --sheet chooses another.")
    return best[:1]


def _likeness_to_log(layout: Layout, reading: Reading) -> int:
    if not layout.sample:
        return 0
    if not plausible_roles(layout.names, layout.sample, layout.width, reading.options):
        return 1
    return 3 if layout.names and time_columns(layout.names) else 2


def _laid_out(name: str, sheet: Any, reading: Reading) -> tuple[str, Layout, Iterator[text.TextBlock], bool]:
    """Also whether the rows are in cells. CSV that was opened with the wrong delimiter is all in column A."""
    source = f"{name}, sheet {shown(sheet.title)}"
    lines, blocks = first_lines(text.line_blocks(source, _sheet_text(source, sheet, _cell_text)), reading)
    layout = find_layout(lines, replace(reading.options, delimiter=","), ragged=True)
    if layout.width != 1 or any(len(cells) > 1 for cells in layout.sample):
        return source, layout, blocks, True
    lines, blocks = first_lines(text.line_blocks(source, _sheet_text(source, sheet, _line_text)), reading)
    return source, find_layout(lines, reading.options), blocks, False


def _sheet_text(source: str, sheet: Any, spell: Callable[[object], str]) -> Iterator[bytes]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the sheet short
    rows = sheet.iter_rows(values_only=True)
    while True:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                lines = [",".join(map(spell, row)).rstrip(",") + "\n" for row in islice(rows, _ROWS_A_PIECE)]
        except Exception as error:
            raise damaged(source, error) from None
        if not lines:
            return
        yield "".join(lines).encode()


def _one_line(cell: str) -> str:
    """One line a row keeps the row numbers."""
    if "_x00" in cell:
        cell = _ESCAPED_CONTROL.sub(lambda match: chr(int(match[1], 16)), cell)
    return " ".join(cell.splitlines())


def _line_text(value: object) -> str:
    return _one_line(value) if isinstance(value, str) else _cell_text(value)


def _cell_text(value: object) -> str:
    if isinstance(value, str):
        if value in ERROR_CODES:
            return ""
        spelled = _one_line(value)
        return '"' + spelled.replace('"', '""') + '"' if "," in spelled or '"' in spelled else spelled
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return "" if value is None else str(value)
