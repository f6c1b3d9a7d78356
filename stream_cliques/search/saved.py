"""The saved form of a search: some fields for JSON, and the engine's tables as columns of bytes.

A saved stream holds one, and a site's checkpoint one for each of its searches. docs/formats.md describes it.
Each format only adds keys to the one before, so an older one is read as if they were empty.
"""

import sys
from array import array
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any, Self

from stream_cliques.engine.contract import (
    AROUND_RULE_STATE,
    CROWDS_STATE,
    GATHERINGS_STATE,
    NEVER,
    PEOPLE_RULE_STATE,
    SIZE_RULE_STATE,
    SPANS_STATE,
    TIGHT_STATE,
    Buffer,
    RuleKind,
    Snapshot,
    table_of,
)
from stream_cliques.model.labels import FIRST_NUMBERED
from stream_cliques.model.saved_values import decode_labels, encode_labels
from stream_cliques.model.ticks import Scale
from stream_cliques.model.times import INT
from stream_cliques.search.driver import State, Totals
from stream_cliques.search.search import Search

# The names of an engine's consumers. A rule's is a hash, which for a rule around a node has a prefix.
GATHERINGS, _CROWDS, _TIGHT = "gatherings", "crowds", "tight"
AROUND = "around "
_LEAST_PACKED = 1 << 17  # bytes, from which a column is compressed
_WINDOW_TYPES = "IIqIIq"

Stays = Sequence[tuple[Any, int, int]]  # each a member, the moment at which its group formed, and a circle


class SavedSearch:
    """`driver` is None until the search has had a contact."""

    def __init__(self, driver: dict[str, Any] | None, counts: Sequence[int], columns: list[bytes]) -> None:
        self.driver, self.counts, self._columns = driver, list(counts), columns

    @classmethod
    def of(cls, search: Search) -> Self:
        state, counts = search.driver.state(), search.driver.totals()[:4]
        if state is None:
            return cls(None, counts, [])
        snapshot = state.snapshot
        columns = list(map(_little_endian, snapshot[: len(_WINDOW_TYPES)], _WINDOW_TYPES))
        columns += [
            _little_endian(table, "q") for tables in (*snapshot.consumers, snapshot.spans) for table in tables
        ]
        return cls(_driver_fields(search, state), counts, columns)

    def packed(self) -> tuple[dict[str, Any], bytes]:
        """The keys of a JSON header, and the bytes that follow it."""
        lengths = [len(each) if len(each) >= _LEAST_PACKED else 0 for each in self._columns]
        columns = [
            _zstd().compress(column, asbytes=True) if length else column
            for column, length in zip(self._columns, lengths, strict=True)
        ]
        header = {"counts": self.counts, "driver": self.driver, "unpacked_bytes": lengths}
        return header | {"column_bytes": list(map(len, columns))}, b"".join(columns)

    @classmethod
    def unpacked(cls, header: dict[str, Any], data: bytes) -> Self:
        columns, position = [], 0
        for length, whole in zip(
            header["column_bytes"], header.get("unpacked_bytes") or repeat(0), strict=False
        ):
            column, position = data[position : position + length], position + length
            columns.append(_zstd().decompress(column, whole, asbytes=True) if whole else column)
        driver = header["driver"]
        return cls(driver, Totals(*header.get("counts", (driver or {}).get("counts", ())))[:4], columns)

    # The tables

    @property
    def _consumers(self) -> list[tuple[str, int]]:
        """Each one's name, and its number of tables."""
        return [] if self.driver is None else self.driver.get("consumers", [])

    @cached_property
    def layouts(self) -> list[str]:
        """Of each column. A rule's kind shows in its name or in the number of its tables."""
        layouts = [*"nntnnt"]
        known = {GATHERINGS: GATHERINGS_STATE, _CROWDS: CROWDS_STATE, _TIGHT: TIGHT_STATE}
        for name, count in self._consumers:
            if name in known:
                layouts += known[name]
            elif name.startswith(AROUND):
                layouts += AROUND_RULE_STATE
            else:
                layouts += SIZE_RULE_STATE if count > 1 else PEOPLE_RULE_STATE
        if self.driver is not None and self.driver.get("has_spans"):
            layouts += SPANS_STATE
        return layouts

    def places_of(self, consumer: str) -> range:
        first = len(_WINDOW_TYPES)
        for name, count in self._consumers:
            if name == consumer:
                return range(first, first + count)
            first += count
        return range(0)

    def cells(self, column: int) -> "array[int]":
        code = _WINDOW_TYPES[column : column + 1] or "q"
        return array(code, _little_endian(self._columns[column], code))

    def set_cells(self, column: int, cells: Iterable[int]) -> None:
        code = _WINDOW_TYPES[column : column + 1] or "q"
        self._columns[column] = _little_endian(array(code, cells), code)

    def renumber(self, new_nodes: Mapping[int, int]) -> bool:
        """Replace some nodes in all tables. Returns whether any of them was there."""
        has_changed = False
        for column, layout in enumerate(self.layouts):
            if "n" not in layout or not self._columns[column]:
                continue
            cells = self.cells(column)
            for place in (place for place, kind in enumerate(layout) if kind == "n"):
                old = cells[place :: len(layout)]
                new = cells[place :: len(layout)] = array(cells.typecode, map(new_nodes.get, old, old))
                has_changed |= new != old
            self.set_cells(column, cells)
        return has_changed

    def rename_rules(self, new_names: Mapping[str, str]) -> None:
        if self.driver is not None:
            self.driver["consumers"] = [(new_names.get(name, name), count) for name, count in self._consumers]

    # Opening

    def restore(self, search: Search, stays: Mapping[str, Stays] | None = None) -> None:
        """Fill a new search. This can be done once.

        What has no saved state begins to watch now, unless it is a size rule whose `stays` are given.
        """
        if (fields := self.driver) is not None:
            # The search's table may be shared with others, and so have other nodes for these labels.
            labels = zip(fields["nodes"], decode_labels(fields["labels"]), strict=True)
            if moved := {node: new for node, label in labels if (new := search.labels[label]) != node}:
                self.renumber(moved)
            search.driver.resume(self._state(search, fields, stays or {}))
        search.driver.earlier_totals = Totals(*self.counts)

    def _state(self, search: Search, fields: dict[str, Any], stays: Mapping[str, Stays]) -> State:
        columns = map(self.cells, range(len(self._columns)))
        scale = Scale(
            search.settings, fields["origin"], fields["tick"], fields["step"], fields.get("has_spans", False)
        )
        windows = [next(columns) for _ in _WINDOW_TYPES]
        tables: dict[str, list[Buffer]] = {
            name: [next(columns) for _ in range(count)] for name, count in self._consumers
        }
        now = _aged_before(fields["now"], scale, 0)
        for name, rule in zip(search.findings.rules, search.driver.parameters_on(scale).rules, strict=True):
            if name in tables:
                continue
            if rule.kind != RuleKind.SIZE:
                tables[name] = [table_of([])]
            elif name in stays:
                rows = [(search.labels[who], at // scale.tick, circle) for who, at, circle in stays[name]]
                tables[name] = [
                    table_of([(-NEVER, _aged_before(fields["now"], scale, rule.delay))]),
                    table_of(rows),
                ]
            else:
                tables[name] = [table_of([(now, -NEVER)]), table_of([])]
        tables.setdefault(
            GATHERINGS, [*[table_of([])] * (len(GATHERINGS_STATE) - 1), table_of([(now, -NEVER, 0)])]
        )
        tables.setdefault(_CROWDS, [table_of([])])
        consumers = [tables[name] for name in _consumer_names(search)]
        snapshot = Snapshot._make(
            [*windows, fields["ended_at"], fields["unannounced_since"], consumers, [*columns]]
        )
        return State(snapshot, scale, INT, None, fields["last_contact"], fields["now"])


def _driver_fields(search: Search, state: State) -> dict[str, Any]:
    scale, snapshot = state.scale, state.snapshot
    unannounced = snapshot.unannounced_since
    if not search.findings.formed:
        unannounced = _aged_before(state.now, scale, search.driver.parameters.formed_delay)
    nodes = sorted(node for node in search.nodes() if node < FIRST_NUMBERED)
    return {
        "origin": scale.origin,
        "tick": scale.tick,
        "step": scale.step,
        "has_spans": scale.has_spans,
        "last_contact": state.last_contact,
        "now": state.now,
        "ended_at": snapshot.ended_at,
        "unannounced_since": unannounced,
        "consumers": list(zip(_consumer_names(search), map(len, snapshot.consumers), strict=True)),
        "nodes": nodes,
        "labels": encode_labels(map(search.labels.names.__getitem__, nodes)),
    }


def _consumer_names(search: Search) -> list[str]:
    """In the order of `Parameters.state_layouts`."""
    findings = search.findings
    names = [*findings.rules]
    if findings.min_peak or any(rule.kind == RuleKind.PEOPLE for rule in findings.rules.values()):
        names.append(GATHERINGS)
    if findings.rests_crowds:
        names.append(_CROWDS)
    if search.settings.tight:
        names.append(_TIGHT)
    return names


def _aged_before(now: int, scale: Scale, delay: int) -> int:
    """The tick before which a run must have opened to have been `delay` old before a moment."""
    return max(-NEVER, min(NEVER, -(-now // scale.tick) - delay))


def _zstd() -> Any:
    import pyarrow as pa  # a small stream is saved without loading it

    return pa.Codec("zstd", 1)


def _little_endian(column: Buffer, code: str) -> bytes:
    """To or from the saved byte order."""
    data = bytes(column)
    if sys.byteorder == "little":
        return data
    swapped = array(code, data)
    swapped.byteswap()
    return swapped.tobytes()
