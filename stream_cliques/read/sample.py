"""A log's first rows as the resolver sees them, and a choice of its columns as the user would type it."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from stream_cliques.errors import ContactError
from stream_cliques.read.column_names import listed_names, pair_columns
from stream_cliques.read.json_values import Key
from stream_cliques.read.plan import flag_of
from stream_cliques.read.roles import Roles

_HEAD_ROWS = 300
_SPREAD_ROWS = 500  # one scan of a large site can fill the head with a single time


def sample_positions(count: int, brief: bool = False) -> list[int]:
    """`brief` is for the later files of a log, of which there may be thousands."""
    head, spread = (_HEAD_ROWS // 3, _SPREAD_ROWS // 8) if brief else (_HEAD_ROWS, _SPREAD_ROWS)
    return [*range(min(count, head)), *range(head, count, max(1, count // spread))]


class DoubtfulLog(ContactError):
    """The doubt is about the whole log, not about one row, so it stops a watch at a file's start, too."""


@dataclass(frozen=True)
class Sample:
    """The look of a file or table. `shown_rows` are its first rows, for messages."""

    source: str
    names: Sequence[str] | None
    rows: Sequence[Sequence[str]]
    width: int
    shown_rows: Sequence[str]
    usual_roles: Roles | None = None  # where the kind of source fixes them
    delimiter: str | None = None
    is_feed: bool = False  # these rows are all that has come, and the watch cannot wait for more
    is_json: bool = False
    records: Sequence[Any] = ()  # the JSON objects that the rows were taken from
    outside: dict[str, str] = field(
        default_factory=dict
    )  # the envelope's values, at the places -1, -2 and so on

    def cells(self, place: int) -> list[str]:
        """The filled cells of one column."""
        if place < 0:
            return [[*self.outside.values()][-1 - place]] * len(self.rows)
        if place not in self._cells:
            self._cells[place] = [row[place] for row in self.rows if place < len(row) and row[place]]
        return self._cells[place]

    @cached_property
    def _cells(self) -> dict[int, list[str]]:
        return {}

    def joined(self, places: Sequence[int]) -> list[str]:
        """Each row's cells in some columns, as the parts of a time are joined."""
        if len(places) == 1 and places[0] < 0:
            return self.cells(places[0])
        if len(places) == 1:
            return [row[places[0]] if places[0] < len(row) else "" for row in self.rows]
        return [" ".join(row[i] for i in places if i < len(row)).strip() for row in self.rows]

    def name(self, place: int) -> str:
        if place < 0:
            return [*self.outside][-1 - place]
        return self.names[place] if self.names and place < len(self.names) else ""

    def name_or_number(self, place: int) -> str:
        """How an option such as --end names a column."""
        return self.name(place) or str(place + 1)

    @property
    def has_named_pair(self) -> bool:
        return bool(pair_columns(self.names or ()))

    def holds_lists(self, place: int) -> bool:
        return self.delimiter is None and "\n[" in "\n".join(["", *self.cells(place)])

    @property
    def beginning(self) -> str:
        header = [f"header: {listed_names(self.names)}"] if self.names else []
        return "It begins:" + "".join(f"\n    {row}" for row in (*header, *self.shown_rows))

    def call(self, roles: Roles) -> str:
        """The options that give these roles."""
        call = f"--columns {quoted(self.spec(roles))}"
        return call if roles.ending is None else f"{call} {ending_call(roles.ending)}"

    def spec(self, roles: Roles) -> str:
        """The value of --columns that gives these roles."""
        first, second = roles.shape.words
        keys = {first: roles.u_keys, second: roles.v_keys, "t": roles.time_keys}
        names = {role: [self._typed_name(key) for key in each] for role, each in keys.items()}
        if all(all(each) for each in names.values()):
            spec = ",".join(f"{role}={'+'.join(each)}" for role, each in names.items())
        else:
            role_at = {key: role for role, each in keys.items() for key in each}
            last = max(key for key in role_at if isinstance(key, int))
            spec = ",".join(role_at.get(place, "_") for place in range(last + 1))
            spec += ",_" * (roles.shape.lists_members and spec.endswith("members") and last + 1 < self.width)
        return spec

    def _typed_name(self, key: Key) -> str:
        """A column's name, unless it cannot stand in --columns."""
        if isinstance(key, str):
            return key
        name = self.name(key)
        is_plain = re.fullmatch(r"[\w .()\[\]/#@*-]{1,100}", name) and (self.names or ()).count(name) == 1
        return name if is_plain else ""


def ending_call(ending: tuple[str, str]) -> str:
    return f"{flag_of(ending[0])} {quoted(ending[1])}"


def quoted(argument: str) -> str:
    """As a shell needs it, and free of control codes."""
    if re.fullmatch(r"[\w.,=+/-]+", argument):
        return argument
    return shlex.quote(argument if argument.isprintable() else ascii(argument)[1:-1])
