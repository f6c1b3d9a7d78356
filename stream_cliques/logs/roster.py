"""Reads a roster: a small table with a label, and a name or a role or both, in each row."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.model.roster import NO_ROSTER, Person, Roster
from stream_cliques.read.labels.rule import read_label
from stream_cliques.read.small_tables import MOST_TITLE_LINES, TableRow, name_of, read_small_table

# The headings of each column, the likeliest first.
_ID = r"id", r"(\w+ ?)?id|(badge|tag|node|device|label)( (no|nr|number))?"
_NAME = r"(full |display )?name", r"(first|given|fore) ?name", r"\w+ name|person"
_SURNAME = (r"(last|family|sur) ?name",)
_ROLE = r"role", r"class|status|job( title)?|position|function", r"group|team|department|category|type|ward"
_EXAMPLE = "Write one person a row, under the header id,name,role."


class _Places(NamedTuple):
    label: int
    name: int | None
    surname: int | None
    role: int | None


def read_roster(table: Any, note: Callable[[str], None] = lambda _: None) -> Roster:
    """From a file or a data frame. `note` is told whatever had to be guessed."""
    if table is None or isinstance(table, Roster):
        return table or NO_ROSTER
    source = f"the roster {name_of(table)}"
    try:
        rows = read_small_table(table, _EXAMPLE, lambda text: note(f"{source} {text}"))
        places, rows = _with_header(rows) or _without_header(rows, lambda text: note(f"{source} {text}"))
        return Roster(_people(rows, places))
    except (SettingsError, ContactError) as error:
        raise SettingsError(f"{source}: {error}") from None


def _with_header(rows: list[TableRow]) -> tuple[_Places, list[TableRow]] | None:
    for index, row in enumerate(rows[:MOST_TITLE_LINES]):
        headings = row.headings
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


def _has_numbers_below(rows: list[TableRow], place: int) -> bool:
    """Whether the first row is the only one without a digit in this column, which marks it as a header."""
    has_digit = [any(map(str.isdigit, row.cell(place))) for row in rows]
    return len(rows) > 1 and not has_digit[0] and all(has_digit[1:])


def _without_header(rows: list[TableRow], note: Callable[[str], None]) -> tuple[_Places, list[TableRow]]:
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


def _people(rows: list[TableRow], places: _Places) -> dict[str, Person]:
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
