"""What comes with a record: its topic, key, file and time of arrival, and its array's first item."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import PurePath
from typing import Any, NamedTuple

from stream_cliques.patterns import Pattern

ARRIVAL, FILE = "@arrival", "@file"
TIMESTAMP = "@timestamp"
ABSENT = "@absent"  # stands for a column that a preset tests, and that this file does without
NOWHERE = "@nowhere"  # stands for the place column that sightings at one place do without
_NAME = Pattern(r"@(?:topic(?:\.-?\d+)?|key|timestamp|file|arrival|nowhere|first\..+)")
_CAPTURED_LINE = Pattern(r'([^\s{\["][^{\["]*?) (\s*(?:\{\s*["}]|\[\s*[{\]]).*)')
_YEAR_9999 = 253_370_764_800_000  # in milliseconds since 1970
_ENDINGS = Pattern(r"(?:\.[A-Za-z][A-Za-z0-9]{0,6})+$")


class Envelope(NamedTuple):
    topic: str | None = None
    key: str | None = None
    file: str | None = None
    arrival: Any = None
    first: Any = None
    payload: Any = None  # of a capture's line, whose own keys come first
    timestamp: str | None = None  # of a Kafka record

    def value(self, name: str) -> Any:
        """`json_values.value_at` looks into the first item."""
        field, _, level = name[1:].partition(".")
        if field == "first":
            return None
        if not level:
            return getattr(self, field, None)
        levels, number = (self.topic or "").split("/"), int(level)
        return levels[number - (number > 0)] if self.topic and 0 < abs(number) <= len(levels) else None


class Enveloped(dict[str, Any]):
    """A JSON object with its envelope."""

    __slots__ = ("envelope",)

    def __init__(self, record: dict[str, Any], envelope: Envelope) -> None:
        super().__init__(record)
        self.envelope = envelope


def is_outside(name: object) -> bool:
    return isinstance(name, str) and _NAME.fullmatch(name) is not None


def date_of_record(milliseconds: int) -> str | None:
    """A Kafka record's time. One that has none, or an impossible one, gives None."""
    if not 0 <= milliseconds < _YEAR_9999:
        return None
    return datetime.fromtimestamp(milliseconds / 1000, UTC).isoformat(timespec="milliseconds")


def file_label(path: str) -> str:
    """`bt_u01` for `logs/bt_u01.csv.gz`."""
    name = PurePath(path).name
    return _ENDINGS.sub("", name) or name


def captured_line(line: str, *, any_payload: bool = False) -> tuple[str, str] | None:
    """The topic and the payload of a line that `mosquitto_sub -v` wrote."""
    if (match := _CAPTURED_LINE.fullmatch(line)) and (
        "/" in match[1] or re.fullmatch(r"[^\W\d][\w-]*", match[1])
    ):
        return (match[1], match[2]) if not re.search(r"[,;\t]", match[1]) else None
    topic, space, payload = line.partition(" ")
    return (topic, payload) if any_payload and space and "/" in topic else None


def is_capture(text: str) -> bool:
    """Whether text begins as `mosquitto_sub -v` writes messages of JSON, among which may be a few others."""
    lines = [line for line in text.splitlines()[:100] if line.strip()]
    is_json = [captured_line(line) is not None for line in lines[:50]]
    return any(is_json) and 2 * sum(
        captured_line(line, any_payload=True) is not None for line in lines
    ) > len(lines)


def is_captured(record: Any) -> bool:
    """Whether `mosquitto_sub -F %J` wrote this object."""
    return isinstance(record, dict) and "topic" in record and "tst" in record and "payloadlen" in record


def envelope_of_capture(record: dict[str, Any]) -> Envelope:
    arrival = record["tst"]
    if isinstance(arrival, str):
        arrival = re.sub(r"Z(?=[-+]\d)", "", arrival)  # some versions write both
    return Envelope(str(record["topic"]), record.get("key"), None, arrival, None, record.get("payload"))


def enveloped(items: Iterable[Any], envelope: Envelope, *, skips_first: bool) -> list[Any]:
    """The items of a message that is an array."""
    items = list(items)
    envelope = envelope._replace(first=items[0] if items else None)
    return [Enveloped(each, envelope) if isinstance(each, dict) else each for each in items[skips_first:]]
