"""A message's JSON as records, alike for a file of messages and for a feed."""

from contextlib import suppress
from typing import Any

import orjson

from stream_cliques.read.envelopes import Envelope, Enveloped, envelope_of_capture, enveloped, is_captured
from stream_cliques.read.plan import ReadPlan


def records_of(message: Any, envelope: Envelope, options: ReadPlan) -> list[Any]:
    """An array of objects has a record for each. Anything else is one record, or one fault."""
    if is_captured(message):
        return _captured(message, options)
    if isinstance(message, dict):
        return [Enveloped(message, envelope)]
    if isinstance(message, list) and (not message or any(isinstance(item, dict) for item in message)):
        return enveloped(message, envelope, skips_first=options.first_is_place)
    return [message]


def _captured(line: dict[str, Any], options: ReadPlan) -> list[Any]:
    """The line stays the record, so that its own keys can be named, and the payload's are aliases."""
    envelope = envelope_of_capture(line)
    if isinstance(payload := envelope.payload, str):  # as -F %j writes it
        with suppress(orjson.JSONDecodeError):
            payload = orjson.loads(payload)
    if not isinstance(payload, list) or any(name.startswith("payload") for name in options.asked_names):
        return [Enveloped(line, envelope._replace(payload=payload))]
    items = enveloped(payload, envelope, skips_first=options.first_is_place)
    return [Enveloped(line, getattr(each, "envelope", envelope)._replace(payload=each)) for each in items]


def status_record(envelope: Envelope) -> Enveloped:
    """For a payload such as `online`, which has no fields. `--where` can still drop it."""
    return Enveloped({}, envelope)


def unframed(message: bytes) -> bytes:
    """JSON without the five bytes that a schema registry puts before it: a NUL, and the schema's number."""
    return message[5:] if message[:1] == b"\0" and message[5:7] in (b'{"', b"[{") else message
