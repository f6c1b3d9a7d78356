"""The saved form of a stream. docs/formats.md describes it. No code runs when one is opened.

Each format only adds keys to the one before, so an older file is read as one in which they are empty.
"""

import json
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stream_cliques.errors import StateError, shown
from stream_cliques.files import replacing
from stream_cliques.model.clique import Group
from stream_cliques.model.gathering import Gathering
from stream_cliques.model.saved_values import decode_labels, decode_style, encode_labels, encode_style
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import Extras
from stream_cliques.model.times import Time, read_time
from stream_cliques.search.findings import Findings, Results
from stream_cliques.search.saved import SavedSearch
from stream_cliques.search.search import Search
from stream_cliques.stream.gate import Gate
from stream_cliques.stream.reorder import Pairs
from stream_cliques.stream.stream import Stream

VERSION = 3
_FIRST_LINE = re.compile(rb"stream-cliques state (\d{1,9}) ([0-9a-f]{8})\n")


def encode(stream: Stream) -> bytes:
    gate = stream.gate
    of_search, columns = SavedSearch.of(stream.search).packed()
    if of_search["driver"] is not None:
        of_search["driver"] |= _encode_results(stream.search.results)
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
        "closed": stream.is_closed,
        "min_peak": stream.search.findings.min_peak,
        "ready": [[moment, *_encode_pairs(pairs)] for moment, pairs in stream.queue],
        "waiting": [[moment, *_encode_pairs(pairs)] for moment, pairs in stream.buffer],
        "ups": [[encode_labels(pair), moment] for pair, moment in stream.ups.items()],
        **of_search,
    }
    body = b"".join([json.dumps(header, separators=(",", ":")).encode(), b"\n", columns])
    return b"stream-cliques state %d %08x\n" % (VERSION, zlib.crc32(body)) + body


def _encode_results(results: Results) -> dict[str, Any]:
    """Those that were found and not yet returned, as after Ctrl-C."""
    return {
        "cliques": [
            [encode_labels(members), *_moments(start, end)] for members, start, end, _ in results.cliques
        ],
        "formed": [[encode_labels(g.members), *_moments(g.start, g.end, g.formed)] for g in results.formed],
        "overflows": _moments(*(time for time, _ in results.overflows)),
        "gatherings": list(map(_encode_gathering, results.gatherings)),
    }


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
        self.header = json.loads(body[:position])
        self.search = SavedSearch.unpacked(self.header, body[position:])
        self.min_peak: int = self.header.get("min_peak", 0)
        gate = self.header["gate"]
        self.gate = Gate(
            Settings.from_saved(gate["settings"]),
            gate["lateness"],
            decode_style(gate["style"]),
            *(gate[key] for key in ("watermark", "earliest", "latest", "tick", "limit")),
        )
        self.gate.extras, self.gate.last_end = Extras(gate.get("shape", 0)), gate.get("last_end")

    def opened(self, engine: str, findings: Findings) -> Stream:
        header, stream = self.header, Stream(self.gate, engine, findings)
        stream.self_contacts, stream.late = header["self_contacts"], header["late"]
        stream.is_closed = header["closed"]
        stream.queue.extend((moment, decode_pairs(*pairs)) for moment, *pairs in header["ready"])
        for moment, *pairs in header["waiting"]:
            stream.buffer.pairs_at(moment).extend(decode_pairs(*pairs))
        stream.ups.update((frozenset(decode_labels(pair)), moment) for pair, moment in header.get("ups", ()))
        self.search.restore(stream.search)
        if header["driver"]:
            _fill_results(stream.search, header["driver"])
        return stream


def _fill_results(search: Search, fields: dict[str, Any]) -> None:
    results, time = search.results, search.time
    for members, start, end in fields["cliques"]:
        results.cliques.append(
            (decode_labels(members), time(start), time(end), search.style.number(end - start))
        )
    if search.findings.formed:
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


def _moments(*times: Any) -> list[int]:
    return [read_time(time)[0] for time in times]


def _encode_pairs(pairs: Pairs) -> list[Any]:
    """The labels, and then the end and weight of each if any has them."""
    labels = encode_labels(label for pair in pairs for label in pair[:2])
    return [labels, [pair[2:] for pair in pairs]] if max(map(len, pairs), default=0) > 2 else [labels]


def decode_pairs(labels: list[Any], spans: list[list[int]] | None = None) -> Pairs:
    flat = decode_labels(labels)
    pairs = zip(flat[::2], flat[1::2], strict=True)
    return list(pairs) if spans is None else [(*pair, *span) for pair, span in zip(pairs, spans, strict=True)]
