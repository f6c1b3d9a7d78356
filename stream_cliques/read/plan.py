"""The plan by which a log or a feed is read. A wrong one is refused here, before the log is opened."""

import codecs
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime
from fnmatch import translate
from functools import cached_property, partial
from typing import Any, Self

from stream_cliques.errors import SettingsError, shown
from stream_cliques.model.settings import whole_number
from stream_cliques.model.times import UNITS_PER_SECOND
from stream_cliques.read.envelopes import ARRIVAL, NOWHERE
from stream_cliques.read.labels.rule import folded
from stream_cliques.read.presets import preset_named
from stream_cliques.read.roles import ColumnSpec, Roles, parse_columns, parts_of, with_arrival
from stream_cliques.read.shapes.options import COORDINATES, ENDINGS, MAX_NODES, SIGNALS, ShapeOptions
from stream_cliques.read.shapes.table import PAIRS, Shape
from stream_cliques.read.times.given import read_time_option
from stream_cliques.read.times.spellings import SPREADSHEET_DAYS
from stream_cliques.read.where import Condition, parse_conditions

WHITESPACE = " "  # as a delimiter: any run of spaces and tabs
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class ReadPlan(ShapeOptions):
    """A source's format, roles, shape, times and filters, as the reading options give them.

    None leaves a thing open, for `sniff` to find out from the content.
    """

    columns: ColumnSpec | None = None
    where: str | Sequence[str] = ()
    bad_rows: str = "stop"
    bad_rows_file: str | os.PathLike[str] | None = None
    sort: bool = False
    delimiter: str | None = None
    encoding: str | None = None
    comment: str | None = None
    skip_lines: int = 0
    sheet: str | None = None
    files: str | None = None
    device: str | None = None
    header: str | None = None
    preset: str | None = None
    origin: str | datetime | None = None
    arrival_time: bool = False
    fold_mac: bool = False
    fold_case: bool = False
    ignore: str | Sequence[str] = ()
    assignments: Any = None  # a path or a data frame, which becomes `Assignments` at once

    def __post_init__(self) -> None:
        for name in "where", "ignore":
            object.__setattr__(self, name, tuple(_listed(getattr(self, name))))
        if self.preset is not None:
            self._fill_from(preset_named(self.preset).options)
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
        if self.assignments is not None:
            self._read_assignments()
        _ = self.roles, self.zone, self.separator, self.conditions, self.ignored
        self._check_shape()

    def _read_assignments(self) -> None:
        """Once, so that every copy of this plan and every pass over the log has the same."""
        from stream_cliques.read.assignments import Assignments

        if not isinstance(table := self.assignments, Assignments):
            fold = partial(folded, case=self.fold_case, mac=self.fold_mac)
            is_none = isinstance(table, str) and not table
            object.__setattr__(self, "assignments", None if is_none else Assignments.read(table, self, fold))

    def _fill_from(self, preset: Mapping[str, Any]) -> None:
        """An option that was given overrules the preset's. Conditions and ignored labels add up."""
        is_settled = {"time_unit": self.arrival_time} | dict.fromkeys(SIGNALS, self.compares_places)
        are_sightings = self.within is not None or self.compares_places or self.weight is not None
        is_settled |= dict.fromkeys(("up_down", "up_down_values", "max_stay"), are_sightings or self.lasts)
        for name, value in preset.items():
            if name in ("where", "ignore"):
                value = tuple(dict.fromkeys([*_listed(value), *_listed(getattr(self, name))]))
            elif getattr(self, name) != getattr(ReadPlan, name) or is_settled.get(name):
                continue
            object.__setattr__(self, name, value)

    def keywords(self) -> dict[str, Any]:
        """The reading options that make this plan."""
        names = (each.name for each in fields(self) if each.name != "engine")
        return {name: value for name in names if (value := getattr(self, name)) != getattr(ReadPlan, name)}

    def _check_shape(self) -> None:
        if self.up_down_values is not None and (self.up_down is None or not self.events_named):
            raise SettingsError(
                f"up_down_values is {shown(self.up_down_values)}, but must be the value for up, a comma and "
                "the one for down, as in 0,1. It needs --up-down to name their column."
            )
        for name in (*ENDINGS, *SIGNALS, "weight", "device", "split"):
            if (value := getattr(self, name)) is not None and not (isinstance(value, str) and value):
                meaning = (
                    "a mark, such as ';'" if name == "split" else "a column's name, or its number as text"
                )
                raise SettingsError(f"{name} is {shown(value)}, but must be {meaning}.")
        if sum(getattr(self, name) is not None for name in ENDINGS) > 1:
            raise SettingsError(
                "--end, --duration and --up-down each say how long a contact lasts. Give one."
            )
        whole_number("max_nodes", self.max_nodes, 2, MAX_NODES)
        self.shape.check(self)
        _ = self.within_moment, self.max_stay_moment

    @cached_property
    def shape(self) -> Shape:
        return PAIRS if self.roles is None else self.roles.shape

    def for_live_source(self) -> Self:
        """There, a time that is @arrival is the machine's own."""
        return (
            replace(self, arrival_time=True) if self.roles is not None and self.roles.t == ARRIVAL else self
        )

    @property
    def filters(self) -> str:
        """The options that drop rows, in words."""
        given = {"--where": self.conditions, "--ignore": self.ignored, "--assignments": self.assignments}
        return " or ".join(flag for flag, value in given.items() if value)

    @property
    def needs_pairing(self) -> bool:
        """Whether the contacts differ from the rows, and can be made only from rows in time order."""
        return self.shape.has_place or self.max_stay_moment is not None

    @property
    def names_places(self) -> bool:
        return self.roles is not None and self.shape.has_place and self.roles.v != NOWHERE

    @cached_property
    def lenient(self) -> Self:
        """These options, but keeping every row that can be read."""
        return replace(self, where=(), preset=None, assignments=None, bad_rows="skip")

    @property
    def named_columns(self) -> dict[str, str]:
        """The columns that options name, by option."""
        options = *ENDINGS, *SIGNALS, "weight"
        named = {name: getattr(self, name) for name in options if getattr(self, name) is not None}
        axes = self.roles.coordinates if self.roles else ()
        return named | {axis: key if isinstance(key, str) else str(key + 1) for axis, key in axes}

    @cached_property
    def asked_names(self) -> list[str]:
        """Every column that an option names, or part of one."""
        names = [*self.named_columns.values(), *(each.column for each in self.conditions), self.device or ""]
        keys = [key for key in self.roles.keys if isinstance(key, str)] if self.roles else []
        return [*keys, *(part for name in names for part in parts_of(name))]

    @cached_property
    def first_is_place(self) -> bool:
        """Whether an array's first item only says where the others were seen, and is no sighting itself."""
        return self.roles is not None and self.roles.v == f"@first.{self.roles.u}"

    @cached_property
    def folds(self) -> bool:
        return self.fold_case or self.fold_mac

    def fold(self, label: str) -> str:
        """A node of the assignments keeps the spelling that it has there."""
        label = folded(label, case=self.fold_case, mac=self.fold_mac)
        return label if self.assignments is None else self.assignments.spellings.get(label, label)

    @cached_property
    def split_mark(self) -> str | None:
        return self.split and _DELIMITER_NAMES.get(self.split.lower(), self.split)

    @cached_property
    def ignored(self) -> re.Pattern[str] | None:
        """Matches the labels that --ignore drops. Only * and ? are wildcards."""
        labels = [str(label).strip() for label in _listed(self.ignore) if label is not None]
        # The beginning of a MAC address is folded too, as in C4:7C:*.
        spellings = {self.fold(each) for each in labels} | {
            each.lower() for each in labels if self.fold_mac and ":" in each
        }
        patterns = [translate(each.replace("[", "[[]")) for each in sorted(spellings)]
        return re.compile("|".join(patterns)) if patterns else None

    @cached_property
    def roles(self) -> Roles | None:
        return (
            None
            if self.columns is None
            else parse_columns(with_arrival(self.columns) if self.arrival_time else self.columns)
        )

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return parse_conditions(self.where or (), self, self.origin_date)

    @cached_property
    def origin_date(self) -> datetime | None:
        """The date of time 0."""
        origin = None if self.origin == "none" else read_time_option("--origin", self.origin, self)
        if not isinstance(origin, datetime | None):
            raise SettingsError(
                f"--origin is {shown(self.origin)}, but must be a date, such as '2026-03-10 09:00'."
            )
        return origin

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


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set) else [] if value in (None, "") else [value]


def flag_of(role: str) -> str:
    if role in COORDINATES:
        return "--columns"
    return {"sites": "--by", "devices": "--device"}.get(role, f"--{role.replace('_', '-')}")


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
