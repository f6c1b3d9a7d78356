"""JSON values: finding one by a dotted name, and spelling one for a message or a cell."""

import json
from collections.abc import Mapping
from typing import Any, TypeAlias

from stream_cliques.read.envelopes import Enveloped, is_outside


def json_text(value: object) -> str:
    try:
        return json.dumps(value, default=str, ensure_ascii=False)
    except (TypeError, ValueError, RecursionError):  # nested too deeply, or not from JSON at all
        return f"<{type(value).__name__}>"


def message_text(message: object, longest: int) -> str:
    if isinstance(message, bytes):
        return message[:longest].decode(errors="backslashreplace")
    return (message if isinstance(message, str) else json_text(message))[:longest]


Key: TypeAlias = int | str  # a position from 0, or a name


def flatten(record: Mapping[str, Any], depth: int = 8) -> dict[str, Any]:
    """A JSON object with dotted names for its nested keys: `{"a": {"id": 1}}` becomes `{"a.id": 1}`."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            flat.update((f"{key}.{inner}", leaf) for inner, leaf in flatten(value, depth - 1).items())
        else:
            flat[key] = value
    return flat


def value_at(record: Any, key: Key) -> Any:
    """A record's value at a position, a name or a dotted name such as `peers.0.id`. None if it has none."""
    if isinstance(key, int):
        values = list(record.values()) if isinstance(record, dict) else record
        return values[key] if isinstance(values, list | tuple) and key < len(values) else None
    if not isinstance(record, dict):
        return None
    if key in record:
        return record[key]
    if "|" in key:  # the first of several keys that has a value
        return next((found for each in key.split("|") if (found := value_at(record, each)) is not None), None)
    if isinstance(record, Enveloped):
        envelope = record.envelope
        if is_outside(key):
            return value_at(envelope.first, key[7:]) if key.startswith("@first.") else envelope.value(key)
        if envelope.payload is not None and key.partition(".")[0] not in record:
            return value_at(envelope.payload, key)
    for step in key.split("."):
        if isinstance(record, list) and step.isdecimal():
            record = value_at(record, int(step))
        elif isinstance(record, dict):
            record = record.get(step) if step in record else _loose_value(record, step)
        else:
            return None
    return record


def _loose_value(record: dict[str, Any], wanted: str) -> Any:
    wanted = wanted.strip().casefold()
    return next((value for key, value in record.items() if str(key).strip().casefold() == wanted), None)
