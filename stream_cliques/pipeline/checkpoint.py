"""The saved form of a site: a line of JSON, and then the tables of its searches.

Every value in the JSON has a named field, and the fields that hold labels are declared here. `forget` goes by
that declaration. So a new field that can hold a label must have one of these names, or be added to them.
"""

import json
from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple

from stream_cliques.model.saved_rows import decoded, encoded
from stream_cliques.model.saved_values import decode_style, encode_style
from stream_cliques.model.times import INT, TimeStyle

FORMAT = 4
# Each holds a label, or lists of them. Any other value in such a field, such as a number, is no label.
NODE_FIELDS = frozenset(
    ["u", "v", "node", "members", "people", "centre", "stay_names", "labels", "crowd", "busiest"]
)
DEVICE_FIELDS = frozenset(["device", "devices"])  # a gateway, or a node that stamps its own rows
PLACE_FIELDS = frozenset(["place", "places"])

_START = b'{"format":%d,"summary":' % FORMAT


class Activity(IntEnum):
    IDLE = 0  # nothing can happen until a row comes
    OPEN = 1  # something will, in time
    URGENT = 2  # it has events to give, or open incidents


class SiteTime(NamedTuple):
    watermark: int
    style: TimeStyle
    per_second: int


class Summary(NamedTuple):
    """What a driver can learn of a saved site without opening it."""

    activity: Activity
    counts: Counter[str]
    time: SiteTime | None

    def saved(self) -> dict[str, Any]:
        time = self.time and self.time._asdict() | {
            "style": encode_style(self.time.style, self.time.watermark)
        }
        return {"activity": self.activity, "counts": self.counts, "time": time}


def is_current_format(data: bytes) -> bool:
    return data.startswith(_START)


def summary_of(data: bytes) -> Summary | None:
    """None if the site must be opened to tell, as one of an earlier format must."""
    if not is_current_format(data):
        return None
    if (saved := json.loads(data[len(_START) : data.index(b',"clock":')])) is None:
        return None
    time = saved["time"] and SiteTime(
        **saved["time"] | {"style": decode_style(saved["time"]["style"]) or INT}
    )
    return Summary(Activity(saved["activity"]), Counter(saved["counts"]), time)


def packed(summary: dict[str, Any] | None, document: dict[str, Any], tables: dict[str, bytes]) -> bytes:
    """The document must begin with its clock."""
    sizes = {role: len(data) for role, data in tables.items()}
    line = encoded({"format": FORMAT, "summary": summary, **document, "table_bytes": sizes})
    return b"".join([line, b"\n", *tables.values()])


def unpacked(data: bytes, zone: Any) -> tuple[dict[str, Any] | None, dict[str, Any], dict[str, bytes]]:
    """The arguments of `packed`."""
    line, _, rest = data.partition(b"\n")
    document, tables = decoded(line, zone), {}
    for role, size in document.pop("table_bytes").items():
        tables[role], rest = rest[:size], rest[size:]
    del document["format"]
    return document.pop("summary"), document, tables


def labels_in(value: Any, fields: frozenset[str], *, is_inside: bool = False) -> Iterator[str]:
    """The labels that some of the declared fields hold, anywhere in a document."""
    if isinstance(value, dict):
        for key, each in value.items():
            yield from labels_in(each, fields, is_inside=key in fields)
    elif isinstance(value, list | tuple):
        for each in value:
            yield from labels_in(each, fields, is_inside=is_inside)
    elif is_inside and isinstance(value, str):
        yield value


def holds_last_seen(data: bytes) -> bool:
    """Whether a saved site remembers when or where it last saw some node or device."""
    _, document, _ = unpacked(data, None)
    return any(
        labels_in([document["clock"]["votes"], document["search"]["last_seen"]], NODE_FIELDS | DEVICE_FIELDS)
    )
