"""One record at a time, for feeds: a JSON object or a list of fields becomes a contact."""

from datetime import datetime
from decimal import Decimal
from typing import Any

from stream_cliques.errors import ContactError, shown
from stream_cliques.records.labels import read_label
from stream_cliques.records.options import ReadOptions
from stream_cliques.records.roles import Key, Roles, flatten, infer_roles, listed_names, value_at
from stream_cliques.records.time_spellings import read_time_value

_IN_ORDER = Roles(0, 1, 2)


class RecordReader:
    """Without `columns`, a list is `u, v, t`, and the keys of the first usable object name the roles."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.roles = options.roles

    def read(self, record: Any) -> tuple[str, str, int | float | Decimal | datetime] | None:
        """The record's contact, or None if a condition drops it. Raises ContactError for a bad record."""
        roles = self._roles_for(record)
        for condition in self.options.conditions:
            if not condition.holds(
                value_at(record, condition_key(condition.column, roles, record)), self.options
            ):
                return None
        time = value_at(record, roles.t)
        for key in roles.keys[3:]:
            time = f"{time} {value_at(record, key)}"
        u, v = read_label(value_at(record, roles.u)), read_label(value_at(record, roles.v))
        return u, v, read_time_value(time, self.options)

    def _roles_for(self, record: Any) -> Roles:
        if isinstance(record, list | tuple):
            return self.options.roles or _IN_ORDER
        if not isinstance(record, dict):
            raise ContactError(f'{shown(record)} is not a contact such as {{"u": "a", "v": "b", "t": 1}}.')
        if self.roles is None:
            names = list(flatten(record))
            self.roles = infer_roles(names)
            if self.roles is None:
                raise ContactError(
                    f"cannot tell the nodes and the time from the keys {listed_names(names)}. "
                    "Name them, as in --columns t=when,u=a,v=b."
                )
        return self.roles


def condition_key(column: str, roles: Roles, record: Any = None) -> Key:
    """What a condition's column means: a key of the record, a role, an alias or a position from 1."""
    if isinstance(record, dict) and column in record:
        return column
    if column in ("u", "v", "t"):
        return roles.keys["uvt".index(column)]
    if column.isdecimal() and int(column):
        return int(column) - 1
    return dict(roles.aliases).get(column, column)
