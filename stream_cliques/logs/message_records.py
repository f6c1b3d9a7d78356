"""Chooses which of a feed's JSON records to show to the resolver, so that a stray one does not mislead it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from stream_cliques.errors import ContactError, shown
from stream_cliques.logs.json_logs import KeyPicker
from stream_cliques.logs.message_lines import FEED
from stream_cliques.read.column_names import listed_names, pair_columns, time_columns
from stream_cliques.read.json_values import flatten, value_at
from stream_cliques.read.reading import Reading, Rows
from stream_cliques.read.roles import Roles, infer_roles, without_path

_JUDGED_RECORDS = 1000
_FEWEST_TO_GUESS = 3  # records, where only the values can tell the roles


class FeedRecords:
    """Objects, or lists. Keys that plainly name two nodes settle the roles. A guess gives way to those."""

    def __init__(self, reading: Reading, roles: Roles | None = None, *, is_sure: bool = False) -> None:
        self._reading = reading
        self.roles = reading.options.roles or roles
        self.is_sure = is_sure or reading.options.roles is not None
        self._picker: KeyPicker | None = None
        self._is_final = False

    def rows(self, records: list[Any]) -> Rows:
        if not self._is_final:
            self._choose(records)
        assert self._picker is not None
        return self._picker.rows(records, range(1, len(records) + 1), {})

    def quick_rows(self, lines: Sequence[Any]) -> Rows | None:
        """`rows` for a backlog that is not parsed yet, if the roles are settled and it is all plain."""
        return self._picker.quick_rows(lines, 1) if self._picker is not None and self._is_final else None

    def _choose(self, records: list[Any]) -> None:
        known = self.roles
        fitting = [record for record in records if known and _has_nodes(record, known)]
        named = [] if self.is_sure else self._plainly_named(records)
        if self._picker is not None and not named and bool(fitting) != self.is_sure:
            return  # a guess that still fits, or sure roles with no contact to judge the times by
        usual = known if not named and (fitting or self.is_sure) else None
        sample = named or fitting or records
        is_thin = usual is None and len(sample) < _FEWEST_TO_GUESS and isinstance(sample[0], dict)
        if is_thin and not any(infer_roles(self._keys(record)) or _has_list(record) for record in sample):
            keys = listed_names([str(key) for key in flatten(sample[0])])
            raise ContactError(
                f"cannot tell the nodes and the time from the keys {keys}. Give --columns t=when,u=a,v=b."
            )
        shown_rows = [shown(record, 120) for record in sample[:5]]
        self._picker = picker = KeyPicker(FEED, sample, self._reading, shown_rows, usual, is_feed=True)
        if (found := self._reading.roles) is not None and self._reading.options.roles is None:
            u, v, *time = (key if isinstance(key, str) else picker.keys[key] for key in found.keys)
            self.roles = replace(Roles.of(u, v, time), ending=found.ending)
        self.is_sure = self.is_sure or bool(named)
        self._is_final = self.is_sure and bool(named or fitting)

    def _keys(self, record: dict[Any, Any]) -> list[str]:
        names = [str(key) for key in flatten(record) if key not in self._reading.extra.values()][:200]
        if self._reading.clock is None:
            return names
        own_times = time_columns(names)
        return [name for place, name in enumerate(names) if place not in own_times] + ["t"]

    def _plainly_named(self, records: list[Any]) -> list[Any]:
        """The records that have the first keys which name two nodes and a time."""
        judged = records[:_JUDGED_RECORDS] if isinstance(records[0], dict) else []
        for keys in dict.fromkeys(tuple(self._keys(record)) for record in judged):
            if pair_columns(keys) and (roles := infer_roles(keys)):
                named = [record for record in records if _has_nodes(record, roles)]
                # In {"seen": {"m1": -50, "m2": -61}}, the keys only look like a pair.
                if not all(
                    str(value_at(each, key)).startswith("-") for each in named for key in (roles.u, roles.v)
                ):
                    return named
        return []


def _has_list(record: dict[Any, Any]) -> bool:
    return any(isinstance(value, list) for value in flatten(record).values())


def _has_nodes(record: Any, roles: Roles) -> bool:
    keys = (without_path(key) if isinstance(key, str) else key for key in (roles.u, roles.v))
    return all(value_at(record, key) is not None for key in keys)
