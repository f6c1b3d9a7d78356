"""Events: plain dicts, with the keys that the command writes as JSON."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from hashlib import blake2b
from typing import Any, TypeAlias

import orjson

from stream_cliques.model.clique import Group
from stream_cliques.model.clock import time_number
from stream_cliques.model.times import read_time

Event: TypeAlias = dict[str, Any]

KINDS = ("closed", "formed", "gathering", "alert", "overflow")
DEFAULT_KINDS = ("closed", "alert", "overflow")
_TIME_KEY = {"closed": "end", "gathering": "ended"}


def stable_id(*parts: object) -> str:
    """The same for the same parts, on every run and every machine."""
    return blake2b(orjson.dumps(parts), digest_size=12).hexdigest()


def group_id(site: str | None, members: Sequence[str], start: Any) -> str:
    """Members and start settle a clique, so a group keeps its id when it closes."""
    if type(start) is not int:  # 3.0 is 3, and an instant is the same in every zone
        start = time_number(start)
        start = int(start) if start == int(start) else start
    return stable_id(site, members, start)


def new_event(kind: str, site: str | None, **keys: Any) -> Event:
    return {"event": kind, **keys} if site is None else {"event": kind, "site": site, **keys}


def alert_event(
    site: str | None, rule: str, state: str, name: str, members: list[str], **times: Any
) -> Event:
    return new_event(
        "alert", site, state=state, id=name, rule=rule, members=members, size=len(members), **times
    )


def last_heard(device: str | None, time: Any) -> Event:
    """The keys that say since when a device, or else the whole site, has been silent."""
    return {"last_heard": time} | ({} if device is None else {"device": device})


def silence(device: str | None, time: Any) -> Event:
    """The keys of a resolution that is no all-clear."""
    return {"reason": "silence"} | last_heard(device, time)


def closed_events(site: str | None, cliques: Iterable[tuple[Sequence[str], Any, Any, float]]) -> list[Event]:
    events = [
        {
            "event": "closed",
            "id": group_id(site, members, start),
            "members": list(members),
            "start": start,
            "end": end,
            "size": len(members),
            "duration": duration,
        }
        for members, start, end, duration in cliques
    ]
    for event in events if site is not None else ():
        event["site"] = site
    return events


def formed_event(site: str | None, group: Group) -> Event:
    return new_event(
        "formed",
        site,
        id=group_id(site, group.members, group.start),
        members=list(group.members),
        start=group.start,
        formed=group.formed,
        at=group.end,
        size=group.size,
    )


def without_labels(events: Iterable[Event], labels: frozenset[str]) -> list[Event]:
    """Each keeps its id and its other members. A group that is left with one member goes, but no alert."""
    kept = (_without(event, labels) for event in events)
    return [event for event in kept if event["event"] == "alert" or event.get("size", 2) >= 2]


def _without(event: Event, labels: frozenset[str]) -> Event:
    # A place is no person, even if its name is the same. Nor is its gateway, unlike a member's own device.
    is_gateway = "place" in event and event.get("device") not in event.get("members", ())
    keys = ["around"] if is_gateway else ["around", "device"]
    own_keys = [key for key in keys if event.get(key) in labels]
    if labels.isdisjoint(event.get("members", ())) and not own_keys:
        return event
    event = {key: value for key, value in event.items() if key not in own_keys}
    for key in event.keys() & {"members", "present", "last_there"}:
        event[key] = [member for member in event[key] if member not in labels]
    event["size"] = len(event["members"])
    if "attendance" in event:
        event["attendance"] = {member: event["attendance"][member] for member in event["members"]}
        event["peak"] = min(event["peak"], event["size"])
    return event


def places_of(alert: Event) -> list[str]:
    """All that it names."""
    places: list[str] = alert.get("places") or ([alert["place"]] if "place" in alert else [])
    return places


def event_time(event: Event) -> Any:
    """The instant that an event is about."""
    return event[_TIME_KEY.get(event["event"], "at")]


def time_from_json(time: Any) -> Any:
    """An event's time, which is text if it is a date that has been through JSON."""
    return datetime.fromisoformat(time) if isinstance(time, str) else time


def moment_of(time: Any) -> int:
    return read_time(time_from_json(time))[0]


def event_order(event: Event) -> tuple[float, bool]:
    """A group forms before it closes."""
    return time_number(event_time(event)), event["event"] in _TIME_KEY


def to_json(value: object) -> bytes:
    return orjson.dumps(value, default=_iso_date)


def _iso_date(value: object) -> str:
    if isinstance(value, datetime):  # a subclass that holds nanoseconds
        return value.isoformat()
    raise TypeError
