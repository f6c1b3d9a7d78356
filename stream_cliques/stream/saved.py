"""The saved form of a stream. docs/formats.md describes it. No code runs when one is opened.

Each format only adds keys to the one before, so an older file is read as one in which they are empty.
"""

import json
import os
import re
import sys
import zlib
from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import Any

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
from stream_cliques.errors import StateError, shown
from stream_cliques.files import replacing
from stream_cliques.model.clique import Group
from stream_cliques.model.gathering import Gathering
from stream_cliques.model.labels import Labels
from stream_cliques.model.saved_values import decode_labels, decode_style, encode_labels, encode_style
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import Extras, Scale
from stream_cliques.model.times import INT, Time, read_time
from stream_cliques.search.driver import State, Totals
from stream_cliques.search.findings import Findings
from stream_cliques.stream.gate import Gate
from stream_cliques.stream.reorder import Pairs
from stream_cliques.stream.stream import Stream

VERSION = 3
GATHERINGS, _CROWDS, _TIGHT = (
    "gatherings",
    "crowds",
    "tight",
)  # among the consumers, where rules go by a hash
AROUND = "around "  # before the hash of such a rule
_LEAST_PACKED = 1 << 17  # bytes, from which a column is compressed
_WINDOW_TYPES = "IIqIIq"
_FIRST_LINE = re.compile(rb"stream-cliques state (\d{1,9}) ([0-9a-f]{8})\n")

Stays = Sequence[tuple[Any, int, int]]  # each a member, the moment at which its group formed, and a circle


def encode(stream: Stream) -> bytes:
    gate, state = stream.gate, stream.driver.state()
    header: dict[str, Any] = {
        "gate": {
            "settings": gate.settings.saved(),
            "lateness": gate.lateness,
            "style": encode_style(gate.style, gate.watermark or 0),
            "watermark": gate.watermark,
            "earliest": gate.earliest,
            "latest": gate.latest,
            "tick": gate.tick,
            "limit": gate.limit,
            "shape": gate.extras,
            "last_end": gate.last_end,
        },
        "self_contacts": stream.self_contacts,
        "late": stream.late,
        "counts": stream.driver.totals()[:4],
        "closed": stream.is_closed,
        "min_peak": stream.findings.min_peak,
        "ready": [[moment, *_encode_pairs(pairs)] for moment, pairs in stream.queued_pairs()],
        "waiting": [[moment, *_encode_pairs(pairs)] for moment, pairs in stream.buffer],
        "ups": [[encode_labels(pair), moment] for pair, moment in stream.ups.items()],
        "driver": state and _encode_driver(stream, state),
    }
    columns: list[bytes] = []
    if state is not None:
        columns = list(map(_little_endian, state.snapshot[:6], _WINDOW_TYPES))
        columns += [_little_endian(table, "q") for tables in state.snapshot.consumers for table in tables]
        columns += [_little_endian(table, "q") for table in state.snapshot.spans]
    return _joined(header, columns)


def _zstd() -> Any:
    import pyarrow as pa  # a small stream is saved without loading it

    return pa.Codec("zstd", 1)


def _joined(header: dict[str, Any], columns: list[bytes]) -> bytes:
    header["unpacked_bytes"] = [len(each) * (len(each) >= _LEAST_PACKED) for each in columns]
    columns = [
        _zstd().compress(each, asbytes=True) if len(each) >= _LEAST_PACKED else each for each in columns
    ]
    header["column_bytes"] = list(map(len, columns))
    body = b"".join([json.dumps(header, separators=(",", ":")).encode(), b"\n", *columns])
    return b"stream-cliques state %d %08x\n" % (VERSION, zlib.crc32(body)) + body


def _encode_driver(stream: Stream, state: State) -> dict[str, Any]:
    scale, snapshot, results = state.scale, state.snapshot, stream.results
    unannounced = snapshot.unannounced_since
    if not stream.findings.formed:
        unannounced = _aged_before(state.now, scale, scale.parameters().formed_delay)
    return {
        "origin": scale.origin,
        "tick": scale.tick,
        "step": scale.step,
        "has_spans": scale.has_spans,
        "last_contact": state.last_contact,
        "now": state.now,
        "ended_at": snapshot.ended_at,
        "unannounced_since": unannounced,
        "consumers": list(zip(_consumer_names(stream, scale), map(len, snapshot.consumers), strict=True)),
        "nodes": list(stream.labels.names),
        "labels": encode_labels(stream.labels.names.values()),
        "cliques": [
            [encode_labels(members), *_moments(start, end)] for members, start, end, _ in results.cliques
        ],
        "formed": [[encode_labels(g.members), *_moments(g.start, g.end, g.formed)] for g in results.formed],
        "overflows": _moments(*(time for time, _ in results.overflows)),
        "gatherings": list(map(_encode_gathering, results.gatherings)),
    }


def _consumer_names(stream: Stream, scale: Scale) -> list[str]:
    given = stream.driver.parameters_on(scale)
    return [
        *stream.findings.rules,
        *[GATHERINGS] * given.follows_gatherings,
        *[_CROWDS] * given.rests_crowds,
        *[_TIGHT] * given.tight,
    ]


def _encode_gathering(gathering: Gathering) -> dict[str, Any]:
    return {
        "members": encode_labels(gathering.members),
        "times": _moments(gathering.start, gathering.end, gathering.formed, gathering.ended),
        "attendance": [_moments(*span) for span in gathering.attendance.values()],
        "peak": gathering.peak,
        "ids": [gathering.id, gathering.split_from, gathering.merged_into],
    }


def _decode_gathering(fields: dict[str, Any], time: Callable[[int], Time]) -> Gathering:
    members, (name, *relatives) = decode_labels(fields["members"]), fields["ids"]
    start, end, formed, ended = map(time, fields["times"])
    spans = [(time(first), time(last)) for first, last in fields["attendance"]]
    return Gathering(
        members,
        start,
        end,
        fields["peak"],
        name,
        formed,
        ended,
        dict(zip(members, spans, strict=True)),
        *relatives,
    )


def _aged_before(now: int, scale: Scale, delay: int) -> int:
    """The tick before which a run must have opened to have been `delay` old before a moment."""
    return max(-NEVER, min(NEVER, -(-now // scale.tick) - delay))


class SavedStream:
    """A saved form that has been checked. Its `gate` may be changed before the stream is `opened`."""

    def __init__(self, data: bytes) -> None:
        first_line = _FIRST_LINE.match(data) if isinstance(data, bytes | bytearray | memoryview) else None
        if first_line is None:
            raise StateError("this is not a saved stream. Give what CliqueStream.save or to_bytes wrote.")
        if int(first_line[1]) > VERSION:
            raise StateError(
                f"the saved stream has format {int(first_line[1])}, but this release reads up to format "
                f"{VERSION}. Upgrade stream-cliques."
            )
        body = bytes(data[first_line.end() :])
        if zlib.crc32(body) != int(first_line[2], 16) or int(first_line[1]) < 1:
            raise StateError("the saved stream is damaged or cut short. Use a backup, or start a new stream.")
        position = body.index(b"\n") + 1
        self.header, self._columns = json.loads(body[:position]), []
        for length, whole in zip(
            self.header["column_bytes"], self.header.get("unpacked_bytes") or repeat(0), strict=False
        ):
            column, position = body[position : position + length], position + length
            self._columns.append(_zstd().decompress(column, whole, asbytes=True) if whole else column)
        self.min_peak: int = self.header.get("min_peak", 0)
        gate = self.header["gate"]
        self.gate = Gate(
            Settings.from_saved(gate["settings"]),
            gate["lateness"],
            decode_style(gate["style"]),
            *(gate[key] for key in ("watermark", "earliest", "latest", "tick", "limit")),
        )
        self.gate.extras, self.gate.last_end = Extras(gate.get("shape", 0)), gate.get("last_end")

    @cached_property
    def layouts(self) -> list[str]:
        """Of each column. A rule's kind shows in its name or in the number of its tables."""
        fields, layouts = self.header["driver"], [*"nntnnt"]
        known = {GATHERINGS: GATHERINGS_STATE, _CROWDS: CROWDS_STATE, _TIGHT: TIGHT_STATE}
        for name, count in fields.get("consumers", ()):
            of_rule = (
                AROUND_RULE_STATE
                if name.startswith(AROUND)
                else SIZE_RULE_STATE
                if count > 1
                else PEOPLE_RULE_STATE
            )
            layouts += known.get(name, of_rule)
        return layouts + [*SPANS_STATE] * fields.get("has_spans", False)

    def places_of(self, consumer: str) -> range:
        first = len(_WINDOW_TYPES)
        for name, count in self.header["driver"].get("consumers", ()):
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

    def encoded(self) -> bytes:
        """With the changes that were made to `header` and to the cells."""
        return _joined(self.header, self._columns)

    def opened(self, engine: str, findings: Findings, stays: Mapping[str, Stays] | None = None) -> Stream:
        """What has no saved state begins to watch now, unless it is a size rule whose `stays` are given."""
        header, fields = self.header, self.header["driver"] or {}
        labels = Labels(zip(fields.get("nodes", ()), decode_labels(fields.get("labels", [])), strict=True))
        stream = Stream(self.gate, engine, findings, labels)
        stream.self_contacts, stream.late = header["self_contacts"], header["late"]
        stream.is_closed = header["closed"]
        stream.queue.extend((moment, _decode_pairs(*pairs)) for moment, *pairs in header["ready"])
        for moment, *pairs in header["waiting"]:
            stream.buffer.pairs_at(moment).extend(_decode_pairs(*pairs))
        stream.ups.update((frozenset(decode_labels(pair)), moment) for pair, moment in header.get("ups", ()))
        if fields:
            stream.driver.resume(self._state(stream, stays or {}))
            self._fill_results(stream)
        stream.driver.earlier_totals = Totals(*header.get("counts", fields.get("counts", ())))
        return stream

    def _state(self, stream: Stream, stays: Mapping[str, Stays]) -> State:
        fields, columns = self.header["driver"], iter(self._columns)
        scale = Scale(
            self.gate.settings,
            fields["origin"],
            fields["tick"],
            fields["step"],
            fields.get("has_spans", False),
        )
        windows = [array(code, _little_endian(next(columns), code)) for code in _WINDOW_TYPES]
        tables = {
            name: [_little_endian(next(columns), "q") for _ in range(count)]
            for name, count in fields.get("consumers", ())
        }
        for name, rule in zip(stream.findings.rules, stream.driver.parameters_on(scale).rules, strict=True):
            if name not in tables and rule.kind != RuleKind.SIZE:
                tables[name] = [table_of([])]
            elif name not in tables:
                aged_before = _aged_before(fields["now"], scale, rule.delay)
                clock = (
                    (-NEVER, aged_before)
                    if name in stays
                    else (_aged_before(fields["now"], scale, 0), -NEVER)
                )
                rows = [
                    (stream.labels[who], at // scale.tick, circle) for who, at, circle in stays.get(name, ())
                ]
                tables[name] = [table_of([clock]), table_of(rows)]
        first_look = _aged_before(fields["now"], scale, 0), -NEVER, 0
        tables.setdefault(GATHERINGS, [*[table_of([])] * (len(GATHERINGS_STATE) - 1), table_of([first_look])])
        tables.setdefault(_CROWDS, [table_of([])])
        consumers = [tables[name] for name in _consumer_names(stream, scale)]
        spans = [_little_endian(next(columns), "q") for _ in SPANS_STATE] if scale.has_spans else []
        snapshot = Snapshot._make(
            [*windows, fields["ended_at"], fields["unannounced_since"], consumers, spans]
        )
        return State(snapshot, scale, INT, None, fields["last_contact"], fields["now"])

    def _fill_results(self, stream: Stream) -> None:
        fields, results, time = self.header["driver"], stream.results, stream.time
        for members, start, end in fields["cliques"]:
            duration = (self.gate.style or INT).number(end - start)
            results.cliques.append((decode_labels(members), time(start), time(end), duration))
        if stream.findings.formed:
            results.formed += [Group(decode_labels(g[0]), *map(time, g[1:])) for g in fields["formed"]]
        results.overflows += [(time(moment), ()) for moment in fields["overflows"]]
        results.gatherings += [_decode_gathering(each, time) for each in fields.get("gatherings", ())]


def write_file(path: str | os.PathLike[str], data: bytes) -> None:
    try:
        with replacing(path, durable=True) as file:
            file.write(data)
    except OSError as error:
        raise StateError(
            f"cannot save to {shown(os.fspath(path), 300)}: {error.strerror}. Check the path and the disk."
        ) from error


def read_file(path: str | os.PathLike[str]) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise StateError(
            f"cannot open {shown(os.fspath(path), 300)}: {error.strerror}. Check the path."
        ) from error


def _little_endian(column: Buffer, code: str) -> bytes:
    """To or from the saved byte order."""
    data = bytes(column)
    if sys.byteorder == "little":
        return data
    swapped = array(code, data)
    swapped.byteswap()
    return swapped.tobytes()


def _moments(*times: Any) -> list[int]:
    return [read_time(time)[0] for time in times]


def _encode_pairs(pairs: Pairs) -> list[Any]:
    """The labels, and then the end and weight of each if any has them."""
    labels = encode_labels(label for pair in pairs for label in pair[:2])
    return [labels, [pair[2:] for pair in pairs]] if max(map(len, pairs), default=0) > 2 else [labels]


def _decode_pairs(labels: list[Any], spans: list[list[int]] | None = None) -> Pairs:
    flat = decode_labels(labels)
    pairs = zip(flat[::2], flat[1::2], strict=True)
    return list(pairs) if spans is None else [(*pair, *span) for pair, span in zip(pairs, spans, strict=True)]
