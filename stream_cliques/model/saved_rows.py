"""Rows that wait, and documents that hold dates, as JSON."""

import json
from datetime import datetime, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import Any

from stream_cliques.model.batch import Contact
from stream_cliques.model.times import read_time


def encoded(document: Any) -> bytes:
    return json.dumps(document, default=_saved_date, separators=(",", ":")).encode()


def decoded(data: bytes, zone: tzinfo | None) -> Any:
    return json.loads(data, object_hook=lambda fields: _restored_object(fields, zone))


def saved_contact(contact: Contact) -> list[Any]:
    """The time gives its style, and the moment its exact value."""
    exact = {
        name: getattr(contact, name)
        for name in ("moment", "end", "weight", "place", "device", "signal", "point")
    }
    return [contact.u, contact.v, contact.time, {k: v for k, v in exact.items() if v is not None}]


def is_saved_contact(value: object) -> bool:
    return isinstance(value, list) and len(value) == 4 and isinstance(value[3], dict) and "moment" in value[3]


def restored_contact(fields: list[Any], site: str | None) -> Contact:
    u, v, time, *more = fields
    return Contact(u, v, *read_time(time), site)._replace(**(more[0] if more else {}))


def _saved_date(when: object) -> dict[str, str]:
    if isinstance(when, datetime):
        return {"$date": when.isoformat()}
    raise TypeError(f"{type(when).__name__} has no saved form")


def _restored_object(fields: dict[str, Any], zone: tzinfo | None) -> Any:
    if len(fields) == 1 and isinstance(fields.get("$date"), str):
        return _date(fields["$date"], zone)
    if len(fields) == 1 and isinstance(fields.get("$decimal"), str):
        return Decimal(fields["$decimal"])
    if fields.get("event") == "gathering" and "attendance" in fields:  # JSON has no tuples
        fields["attendance"] = {member: tuple(span) for member, span in fields["attendance"].items()}
    return fields


@lru_cache(maxsize=64)
def _date(text: str, zone: tzinfo | None) -> datetime:
    date = datetime.fromisoformat(text)
    return date.astimezone(zone) if zone and date.tzinfo else date
