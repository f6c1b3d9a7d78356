"""The documents of a checkpoint as bytes, and those of an earlier format as today's."""

import base64
import json
from datetime import datetime, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import Any

from stream_cliques.model.contacts import Contact
from stream_cliques.model.times import read_time
from stream_cliques.stream import saved
from stream_cliques.stream.driver import Totals
from stream_cliques.stream.findings import Findings


def encoded(document: Any) -> bytes:
    return json.dumps(document, default=_saved_date, separators=(",", ":")).encode()


def decoded(data: bytes, zone: tzinfo | None) -> Any:
    return json.loads(data, object_hook=lambda fields: _restored_time(fields, zone))


def saved_contact(contact: Contact) -> list[Any]:
    """The time gives its style, and the moment its exact value."""
    exact = {"moment": contact.moment, "end": contact.end, "weight": contact.weight, "place": contact.place}
    return [contact.u, contact.v, contact.time, {k: v for k, v in exact.items() if v is not None}]


def restored_contact(fields: list[Any], site: str | None) -> Contact:
    u, v, time, *more = fields
    return Contact(u, v, *read_time(time), site)._replace(**(more[0] if more else {}))


def _saved_date(when: object) -> dict[str, str]:
    if isinstance(when, datetime):
        return {"$date": when.isoformat()}
    raise TypeError(f"{type(when).__name__} has no saved form")


def _restored_time(fields: dict[str, Any], zone: tzinfo | None) -> Any:
    if len(fields) == 1 and isinstance(fields.get("$date"), str):
        return _date(fields["$date"], zone)
    if len(fields) == 1 and isinstance(fields.get("$decimal"), str):
        return Decimal(fields["$decimal"])
    return fields


@lru_cache(maxsize=64)
def _date(text: str, zone: tzinfo | None) -> datetime:
    date = datetime.fromisoformat(text)
    return date.astimezone(zone) if zone and date.tzinfo else date


def upgraded_site(site: dict[str, Any], engine: str) -> dict[str, Any]:
    """In format 1 each rule had a stream of its own, and named a stay by its start, Δ before it formed."""
    if "finder" not in site:
        return site
    data = {"lister": site["finder"]["stream"]}
    lister = saved.SavedStream(base64.b64decode(data["lister"])).opened(engine, Findings(formed=True))
    *counts, late = site["finder"]["earlier_counts"]
    totals = lister.driver.totals().plus(Totals(*counts))
    for rule in site["rules"].values():
        if "incidents" in rule["monitor"]:
            if lister.settings.clip:  # the lister's runs may have been cut, but a rule's were not
                data["follower"] = rule["monitor"]["finder"]["stream"]
            for *_, stays in rule["monitor"]["incidents"]:
                stays[:] = [[start + lister.settings.delta, member] for start, member in stays]
    streams = {}
    for role, text in data.items():
        stream = saved.SavedStream(base64.b64decode(text)).opened(engine, Findings(formed=True))
        stream.driver.earlier_totals, stream.late = totals, lister.late + late
        stream.self_contacts = lister.self_contacts
        streams[role] = base64.b64encode(saved.encode(stream)).decode()
    return {"streams": streams, "rules": site["rules"], "guard": site["guard"]}
