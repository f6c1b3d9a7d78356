"""How to read a log. Wrong options are refused here, before any file is opened."""

import codecs
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

from stream_cliques.errors import SettingsError, shown
from stream_cliques.model.times import UNITS_PER_SECOND
from stream_cliques.records.roles import ColumnSpec, Roles, parse_columns
from stream_cliques.records.time_spellings import SPREADSHEET_DAYS, TimeOptions
from stream_cliques.records.where import Condition, parse_conditions

WHITESPACE = " "  # as a delimiter: any run of spaces and tabs
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadOptions(TimeOptions):
    """Everything that a user may say about a log. None means: find it out from the content."""

    columns: ColumnSpec | None = None
    where: str | Sequence[str] = ()
    time_unit: str | None = None
    bad_rows: str = "stop"
    bad_rows_file: str | os.PathLike[str] | None = None
    sort: bool = False
    delimiter: str | None = None
    encoding: str | None = None
    comment: str | None = None
    skip_lines: int = 0
    sheet: str | None = None
    files: str | None = None

    def __post_init__(self) -> None:
        _check_choice("time_unit", self.time_unit, (None, *UNITS_PER_SECOND))
        _check_choice("bad_rows", self.bad_rows, ("stop", "skip"))
        _check_choice("decimal", self.decimal, (None, ".", ","))
        _check_choice("day_first", self.day_first, (None, True, False))
        if self.bad_rows_file is not None and self.bad_rows != "skip":
            raise SettingsError("a bad-rows file is written only when rows are skipped. Add --bad-rows skip.")
        if not isinstance(self.skip_lines, int) or self.skip_lines < 0:
            raise SettingsError(f"skip_lines is {shown(self.skip_lines)}, but must be 0 or more.")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if self.time_format not in (None, SPREADSHEET_DAYS):
            _check_time_format(str(self.time_format))
        _ = self.roles, self.zone, self.separator, self.conditions

    @cached_property
    def roles(self) -> Roles | None:
        return None if self.columns is None else parse_columns(self.columns)

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return parse_conditions(self.where or (), self)

    @cached_property
    def separator(self) -> str | None:
        """`delimiter` as one character."""
        if self.delimiter is None:
            return None
        character = _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
        if len(character) != 1 or not character.isascii() or character.isalnum() or character in '"\r\n\0':
            raise SettingsError(
                f"delimiter is {shown(self.delimiter)}, but must be one punctuation mark, 'tab' or 'space'."
            )
        return character


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        listed = " or ".join(repr(choice) for choice in choices if choice is not None)
        raise SettingsError(f"{name} is {shown(value)}, but must be {listed}.")


def _check_encoding(encoding: str) -> None:
    try:
        codecs.getincrementaldecoder(encoding)
        "a".encode(encoding)  # refuses codecs such as zlib, which are not for text
    except (LookupError, ValueError):
        raise SettingsError(
            f"the encoding {shown(encoding)} is unknown. Give a name such as utf-8, cp1252 or shift_jis."
        ) from None


def _check_time_format(pattern: str) -> None:
    if "%I" in pattern and "%p" not in pattern:
        raise SettingsError(f"the time format {shown(pattern)} has %I without %p. Add %p, or use %H.")
    try:
        datetime.strptime(datetime(2024, 3, 14, tzinfo=UTC).strftime(pattern), pattern)
    except (ValueError, re.error):
        pass
    else:
        if "%" in pattern:
            return
    raise SettingsError(
        f"the time format {shown(pattern)} is not a strptime pattern such as '%d/%m/%Y %H:%M:%S'. "
        "Epoch numbers and ISO dates need none."
    )
