"""The saved form of a site: a line of JSON, and then its saved streams."""

import json
from collections import Counter
from enum import IntEnum
from typing import Any, NamedTuple

from stream_cliques.model.saved_rows import decoded, encoded
from stream_cliques.model.saved_values import decode_style, encode_style
from stream_cliques.model.times import INT, TimeStyle

_SUMMARY_STARTS = b'{"summary":'


class Activity(IntEnum):
    IDLE = 0  # nothing can happen until a row comes
    OPEN = 1  # something will, in time
    URGENT = 2  # it has events to give, or open incidents


class SiteTime(NamedTuple):
    reached: int
    style: TimeStyle
    per_second: int


class Summary(NamedTuple):
    """What a driver can learn of a saved site without opening it."""

    activity: Activity
    counts: Counter[str]
    time: SiteTime | None

    def saved(self) -> list[Any]:
        time = self.time and [
            self.time.reached,
            encode_style(self.time.style, self.time.reached),
            self.time.per_second,
        ]
        return [self.activity, self.counts, time]


def summary_of(data: bytes) -> Summary | None:
    """Formats 1 and 2 have none."""
    if not data.startswith(_SUMMARY_STARTS):
        return None
    activity, counts, time = json.loads(data[len(_SUMMARY_STARTS) : data.index(b',"clock":')])
    return Summary(
        Activity(activity), Counter(counts), time and SiteTime(time[0], decode_style(time[1]) or INT, time[2])
    )


def packed(document: dict[str, Any], streams: dict[str, bytes]) -> bytes:
    sizes = {"streams": {role: len(data) for role, data in streams.items()}}
    return b"".join([encoded(document | sizes), b"\n", *streams.values()])


def unpacked(data: bytes, zone: Any) -> tuple[dict[str, Any], dict[str, bytes]]:
    """A document of format 1 or 2 has no "clock", and holds its streams itself."""
    line, _, rest = data.partition(b"\n")
    document, streams = decoded(line, zone), {}
    for role, size in document["streams"].items() if "clock" in document else ():
        streams[role], rest = rest[:size], rest[size:]
    return document, streams


def holds_last_seen(data: bytes) -> bool:
    """Whether a site that has a summary remembers when or where it last saw some node or device."""
    document, _ = unpacked(data, None)
    last_seen = document["search"]["whereabouts"]
    devices = [device for device, _ in last_seen["spoke"] if device is not None]
    return bool(document["clock"]["votes"] or last_seen["seen"] or devices)
