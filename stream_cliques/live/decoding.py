"""Messages become rows. A message is one JSON contact, a JSON array of them, or delimited lines."""

import codecs
import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby
from operator import itemgetter
from typing import Any

import orjson

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.live.checking import Checker, Columns
from stream_cliques.live.layouts import LineReader, roles_from_content
from stream_cliques.live.ledger import Ledger, log
from stream_cliques.live.options import ARRIVAL, WatchOptions
from stream_cliques.live.sources.contract import MAX_MESSAGE_BYTES, TOO_LONG, Batch
from stream_cliques.model import positions
from stream_cliques.model.contacts import Contact, Contacts
from stream_cliques.model.times import read_time
from stream_cliques.records.records import condition_key
from stream_cliques.records.roles import (
    Key,
    Roles,
    flatten,
    infer_roles,
    listed_names,
    pair_columns,
    time_columns,
    unit_in,
    value_at,
)

_IN_ORDER = Roles(0, 1, 2)


class Decoder:
    def __init__(self, options: WatchOptions, ledger: Ledger) -> None:
        self._options, self._ledger = options, ledger
        self._checker = Checker(ledger)
        self._assumes_seconds = options.settings.assumes_seconds
        self._lines = LineReader(options, ledger)
        self._roles: Roles | None = options.reading.roles  # of JSON objects
        self._roles_are_sure = self._roles is not None
        self._arrived = datetime.min.replace(tzinfo=UTC)

    def decode(self, batch: Batch) -> list[Contacts]:
        """The good contacts, in the order in which they came. The ledger is told of everything else."""
        for message, reason in batch.faults:
            self._ledger.reject(message, reason)
        self._ledger.counts.update(batch.counts)
        sites: list[str | None] = []
        rows: list[tuple[str, str, Any]] = []
        for columns in self._columns(batch.messages) if batch.columns is None else [batch.columns]:
            if self._options.arrival_time:
                columns.t = [self._arrival()] * len(columns.u)
            self._checker.check(columns, sites, rows)
            if columns.named_unit not in (None, "s") and rows:
                self._doubt_seconds(columns.named_unit, rows[-1][2])
        named = zip(rows, sites or [None] * len(rows), strict=True)
        return list(Contacts.from_rows([Contact(u, v, *read_time(t), site) for (u, v, t), site in named]))

    def _doubt_seconds(self, unit: str | None, time: object) -> None:
        if self._assumes_seconds and not isinstance(time, datetime):
            self._assumes_seconds = False
            log.warning(
                f"the name of the time says that it counts {unit}, but durations such as 5m are taken in "
                "seconds. Give --time-unit, or durations as plain numbers in the feed's own unit."
            )

    def _arrival(self) -> datetime:
        now = datetime.fromtimestamp(positions.wall_clock(), UTC)
        self._arrived = max(self._arrived, now.replace(microsecond=now.microsecond // 1000 * 1000))
        return self._arrived

    def _columns(self, messages: Sequence[Any]) -> Iterator[Columns]:
        try:
            records = list(map(orjson.loads, messages))
            is_plain = set(map(type, records)) == {dict} and max(map(len, messages)) <= MAX_MESSAGE_BYTES
        except orjson.JSONDecodeError:
            is_plain = False
        if is_plain:
            yield from self._object_columns(records)
            return
        items = [item for message in messages for item in self._items(message)]
        for kind, run in groupby(items, type):
            if kind is str:
                yield from self._lines.columns(list(run))
            elif kind is dict:
                yield from self._object_columns(list(run))
            else:
                yield self._record_columns(list(run), self._options.reading.roles or _IN_ORDER)

    def _items(self, message: Any) -> Iterator[Any]:
        """A message's contacts: each a line of text, a dict, or a list or tuple of values."""
        if not isinstance(message, bytes | str):
            yield from self._contacts_in(message, message)
        elif len(message) > MAX_MESSAGE_BYTES:
            self._ledger.reject(message, TOO_LONG)
        else:
            text = message if isinstance(message, str) else self._text(message)
            if "\n" not in text and "\r" not in text:
                yield from self._line_items(text)
            elif (whole := _parsed(text.lstrip("\ufeff"))) is not None:
                yield from self._contacts_in(whole, text)
            else:
                for line in text.replace("\r", "\n").split("\n"):
                    yield from self._line_items(line)

    def _text(self, message: bytes) -> str:
        if message.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return message.decode("utf-16", "replace")
        try:
            return message.decode(self._options.reading.encoding or "utf-8", "surrogateescape")
        except UnicodeError:
            return message.decode("ascii", "surrogateescape")

    def _line_items(self, line: str) -> Iterator[Any]:
        line = line.lstrip("\ufeff")
        start = line.lstrip()[:1]
        if start not in ("{", "["):
            if start:
                yield line
        elif (value := _parsed(line.rstrip().removesuffix(","))) is not None:
            yield from self._contacts_in(value, line)
        elif start == "[" and self._lines.is_settled and not self._lines.saw_json:
            yield line  # a label such as [::1]
        else:
            self._ledger.reject(line, "it is not valid JSON. Send whole objects or arrays, each on one line.")

    def _contacts_in(self, value: Any, message: Any) -> Iterator[Any]:
        self._lines.saw_json = True
        is_array = isinstance(value, list | tuple) and (
            not value or isinstance(value[0], dict | list | tuple)
        )
        is_array = is_array or (isinstance(value, list) and any(isinstance(item, dict) for item in value))
        for contact in value if is_array else [value]:
            if isinstance(contact, dict | list | tuple):
                yield dict(contact) if isinstance(contact, dict) else contact
            else:
                reason = f'{shown(contact)} is not a contact such as {{"u": "a", "v": "b", "t": 1}}.'
                self._ledger.reject(contact if is_array else message, reason)

    def _object_columns(self, records: list[dict[str, Any]]) -> Iterator[Columns]:
        self._lines.saw_json = True
        if not self._roles_are_sure:
            self._choose_roles(records)
        if self._roles is not None:
            yield self._record_columns(records, self._roles)
            return
        for record in records:
            keys = listed_names(_names(record))
            reason = (
                f"cannot tell the nodes and the time from the keys {keys}. Give --columns t=when,u=a,v=b."
            )
            self._ledger.reject(record, reason)

    def _choose_roles(self, records: list[dict[str, Any]]) -> None:
        """Names that plainly say "two nodes" settle it. A guess from less gives way when those come."""
        before, guess = self._roles, None
        for keys in dict.fromkeys(tuple(_names(record)) for record in records[:1000]):
            names = [name for name in keys if name != self._options.by]
            if self._options.arrival_time:
                own_times = time_columns(names)
                names = [name for place, name in enumerate(names) if place not in own_times] + ["t"]
            if (roles := infer_roles(names)) is not None:
                if pair_columns(names):
                    self._roles, self._roles_are_sure = roles, True
                    break
                guess = guess or roles
        else:
            if self._roles is None or not any(_has_nodes(record, self._roles) for record in records):
                self._roles = guess or self._roles or self._guess_from_values(records)
        if self._roles != before and self._roles is not None and self._roles.keys != ("u", "v", "t"):
            u, v, *times = [str(key) for key in self._roles.keys]
            spec = f"u={u},v={v}" + ("" if self._options.arrival_time else f",t={'+'.join(times)}")
            log.info(f"reading with --columns {spec}")

    def _guess_from_values(self, records: list[dict[str, Any]]) -> Roles | None:
        flat = [flatten(record) for record in records[:300]]
        names = [str(name) for name in dict.fromkeys(name for record in flat for name in record)][:200]
        if len(names) < 3 or self._options.arrival_time or len(records) < 3:
            return None
        cells = [["" if record.get(name) is None else str(record[name]) for name in names] for record in flat]
        try:
            return roles_from_content(names, cells, self._options.reading)
        except (ContactError, SettingsError):
            return None

    def _record_columns(self, records: list[Any], roles: Roles) -> Columns:
        reading, by = self._options.reading, self._options.by

        def named(name: str) -> list[Any]:
            return _column(records, condition_key(name, roles, records[0]))

        times = [] if self._options.arrival_time or roles.t == ARRIVAL else _column(records, roles.t)
        for key in roles.keys[3:]:
            times = [f"{time} {part}" for time, part in zip(times, _column(records, key), strict=False)]
        tested = [named(condition.column) for condition in reading.conditions]
        us, vs = _column(records, roles.u), _column(records, roles.v)
        sites = None if by is None else named(by)
        return Columns(us, vs, times, tested, sites, records.__getitem__, reading, unit_in(str(roles.t)))

    def state(self) -> dict[str, Any]:
        inferred = None if self._roles is None or self._options.reading.roles else self._roles.keys
        return {"roles": inferred, "sure": self._roles_are_sure, "lines": self._lines.state()}

    def restore(self, state: dict[str, Any]) -> None:
        if state["roles"] and self._roles is None:
            u, v, *time = state["roles"]
            self._roles, self._roles_are_sure = Roles.of(u, v, time), state["sure"]
        self._lines.restore(state["lines"])


def _parsed(text: str) -> Any:
    if text.lstrip()[:1] not in ("{", "["):
        return None
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        try:
            return json.loads(text)  # which takes the NaN that Python writes
        except (ValueError, RecursionError):
            return None


def _names(record: dict[Any, Any]) -> list[str]:
    return [str(name) for name in flatten(record)][:200]


def _has_nodes(record: dict[str, Any], roles: Roles) -> bool:
    return value_at(record, roles.u) is not None and value_at(record, roles.v) is not None


def _column(records: list[Any], key: Key) -> list[Any]:
    try:
        return list(map(itemgetter(key), records))
    except (LookupError, TypeError):
        return [value_at(record, key) for record in records]
