"""The saved form of a CliqueStream. docs/formats.md describes it. No code runs when one is opened."""

import json
import os
import re
import sys
import zlib
from array import array
from collections.abc import Hashable
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from stream_cliques.engine.contract import NEVER, Column, Snapshot
from stream_cliques.errors import StateError, shown
from stream_cliques.files import replacing
from stream_cliques.model.clique import Clique, Group
from stream_cliques.model.label_codec import decode_labels, encode_labels
from stream_cliques.model.labels import Labels
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import Scale
from stream_cliques.model.times import FLOAT, INT, TimeStyle, read_time
from stream_cliques.stream.driver import Driver
from stream_cliques.stream.gate import Gate

if TYPE_CHECKING:
    from stream_cliques.stream.clique_stream import CliqueStream

VERSION = 1
_COLUMN_TYPES = "IIqIIq"
_FIRST_LINE = re.compile(rb"stream-cliques state (\d{1,9}) ([0-9a-f]{8})\n")


def encode(stream: "CliqueStream") -> bytes:
    gate, driver = stream._gate, stream._driver
    header: dict[str, Any] = {
        "gate": {**vars(gate), "settings": asdict(gate.settings), "style": _encode_style(gate)},
        "self_contacts": stream._self_contacts,
        "late": stream._late,
        "closed": stream._closed,
        "ready": [[moment, _encode_pairs(pairs)] for moment, pairs in stream._ready],
        "waiting": [[moment, _encode_pairs(pairs)] for moment, pairs in stream._buffer],
        "driver": None,
    }
    columns: list[bytes] = []
    if driver is not None:
        snapshot = Snapshot(*driver.engine.snapshot())
        columns = list(map(_little_endian, snapshot[:6], _COLUMN_TYPES))
        header["driver"] = _encode_driver(driver, snapshot, stream._on_formed is not None)
    header["column_bytes"] = list(map(len, columns))
    body = b"".join([json.dumps(header, separators=(",", ":")).encode(), b"\n", *columns])
    return b"stream-cliques state %d %08x\n" % (VERSION, zlib.crc32(body)) + body


def _encode_driver(driver: Driver, snapshot: Snapshot, reports_formed: bool) -> dict[str, Any]:
    scale = driver.scale
    unannounced = snapshot.unannounced_since
    if not reports_formed:
        unannounced = max(-NEVER, min(NEVER, -(-driver.now // scale.tick) - scale.parameters().formed_delay))
    return {
        "origin": scale.origin,
        "tick": scale.tick,
        "step": scale.step,
        "last_contact": driver.last_contact,
        "now": driver.now,
        "counts": driver.counts(),
        "ended_at": snapshot.ended_at,
        "unannounced_since": unannounced,
        "nodes": list(driver.labels.names),
        "labels": encode_labels(driver.labels.names.values()),
        "cliques": [[encode_labels(c.members), *_moments(c.start, c.end)] for c in driver.cliques],
        "formed": [[encode_labels(g.members), *_moments(g.start, g.end, g.formed)] for g in driver.formed],
        "overflows": _moments(*driver.overflows),
    }


@dataclass(frozen=True)
class Document:
    header: dict[str, Any]
    columns: list[bytes]

    @classmethod
    def decode(cls, data: bytes) -> Self:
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
        header, columns = json.loads(body[:position]), []
        for length in header["column_bytes"]:
            columns.append(body[position : position + length])
            position += length
        return cls(header, columns)

    def gate(self) -> Gate:
        fields = self.header["gate"]
        settings, style = Settings(**fields["settings"]), _decode_style(fields["style"])
        return Gate(**{**fields, "settings": settings, "style": style})

    def fill(self, stream: "CliqueStream") -> None:
        header = self.header
        stream._self_contacts, stream._late = header["self_contacts"], header["late"]
        stream._closed = header["closed"]
        stream._ready.extend((moment, _decode_pairs(pairs)) for moment, pairs in header["ready"])
        for moment, pairs in header["waiting"]:
            stream._buffer.pairs_at(moment).extend(_decode_pairs(pairs))
        if header["driver"] is not None:
            stream._driver = self._driver(header["driver"], stream)

    def _driver(self, fields: dict[str, Any], stream: "CliqueStream") -> Driver:
        style, reports_formed = stream._gate.style, stream._on_formed is not None
        assert style is not None
        scale = Scale(stream._gate.settings, fields["origin"], fields["tick"], fields["step"])
        columns = map(array, _COLUMN_TYPES, map(_little_endian, self.columns, _COLUMN_TYPES))
        driver = Driver(stream._engine_name, scale, style, reports_formed)
        driver.start_engine(
            scale, Snapshot._make([*columns, fields["ended_at"], fields["unannounced_since"]])
        )
        driver.last_contact, driver.now = fields["last_contact"], fields["now"]
        driver.earlier_counts = tuple(fields["counts"])
        driver.labels = Labels(zip(fields["nodes"], decode_labels(fields["labels"]), strict=True))
        driver.cliques += [Clique(decode_labels(c[0]), *map(style.time, c[1:])) for c in fields["cliques"]]
        if reports_formed:
            driver.formed += [Group(decode_labels(g[0]), *map(style.time, g[1:])) for g in fields["formed"]]
        driver.overflows += map(style.time, fields["overflows"])
        return driver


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


def _little_endian(column: Column, code: str) -> bytes:
    """To or from the saved byte order."""
    data = bytes(column)
    if sys.byteorder == "little":
        return data
    swapped = array(code, data)
    swapped.byteswap()
    return swapped.tobytes()


def _moments(*times: Any) -> list[int]:
    return [read_time(time)[0] for time in times]


def _encode_style(gate: Gate) -> dict[str, Any] | None:
    if gate.style is None:
        return None
    kind, zone = gate.style
    if zone is None:
        return {"kind": kind}
    latest = gate.style.time(gate.watermark or 0)
    assert isinstance(latest, datetime)
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo's, or pytz's
    return {"kind": kind, "zone": name, "offset": (latest.utcoffset() or timedelta()).total_seconds()}


def _decode_style(fields: dict[str, Any] | None) -> TimeStyle | None:
    if fields is None:
        return None
    if "offset" not in fields:
        return {"int": INT, "float": FLOAT}.get(fields["kind"], TimeStyle("datetime"))
    try:
        if fields["zone"]:
            return TimeStyle("datetime", ZoneInfo(fields["zone"]))
    except ZoneInfoNotFoundError:
        pass  # the offset spells the same instants
    return TimeStyle("datetime", timezone(timedelta(seconds=fields["offset"])) if fields["offset"] else UTC)


def _encode_pairs(pairs: list[tuple[Hashable, Hashable]]) -> list[Any]:
    return encode_labels(label for pair in pairs for label in pair)


def _decode_pairs(labels: list[Any]) -> list[tuple[Hashable, Hashable]]:
    flat = decode_labels(labels)
    return list(zip(flat[::2], flat[1::2], strict=True))
