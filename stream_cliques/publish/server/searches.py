"""A search of the history as a route takes it, and its result as CSV."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import lru_cache, partial
from typing import Any
from urllib.parse import parse_qs

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.model.events import Event, moment_of
from stream_cliques.model.recurring import Occasion, recurring_groups
from stream_cliques.model.times import UNIT
from stream_cliques.output.display import Display
from stream_cliques.output.page.documents import recurring_rows
from stream_cliques.output.result_rows import GATHERINGS
from stream_cliques.output.row_lines import line_format
from stream_cliques.publish.storage.history import Query, ResultKind

MOST_ROWS, MOST_MEMBERS = 1000, 100
MOST_COMPARED, MOST_COMPARED_MEMBERS = 2000, 100_000  # gatherings, in the search for groups that recur
_NAMES = "member", "among", "site", "place", "since", "until", "limit", "before"
_COLUMNS = {
    "gatherings": [*GATHERINGS.columns],
    "cliques": ["members", "start", "end", "size", "duration", "id"],
    "incidents": [
        "rule",
        "members",
        "size",
        "since",
        "until",
        "reason",
        "device",
        "last_heard",
        "place",
        "around",
        "muted",
        "id",
    ],
}
_TIMES = {"incidents": ("since", "until")}


def read_query(kind: ResultKind, text: str, display: Display) -> Query:
    given = parse_qs(text)
    if unknown := given.keys() - {*_NAMES, "token"}:
        raise SettingsError(f"{shown(min(unknown))} is no parameter. They are {', '.join(_NAMES)}.")
    members = tuple(map(display.roster.label_of, given.get("member", ())))
    if len(members) > MOST_MEMBERS:
        raise SettingsError(f"member is given {len(members):,} times. Give it at most {MOST_MEMBERS} times.")
    last = {name: values[-1] for name, values in given.items()}
    return Query(
        kind,
        members,
        tuple(given.get("among", ())),
        last.get("site"),
        last.get("place"),
        since=_time_number("since", last.get("since"), display),
        until=_time_number("until", last.get("until"), display),
        before=_count("before", last.get("before"), 2**63 - 1),
        limit=_count("limit", last.get("limit"), MOST_ROWS) or Query.limit,
    )


def _count(name: str, text: str | None, most: int) -> int | None:
    if text is not None and not (
        text.isascii() and text.isdigit() and len(text) < 20 and 0 < int(text) <= most
    ):
        raise SettingsError(f"{name} is {shown(text)}, but must be a whole number from 1 to {most:,}.")
    return None if text is None else int(text)


def _time_number(name: str, text: str | None, display: Display) -> float | None:
    if text is None:
        return None
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    try:
        if display.has_dates or display.style is None:  # with no style, nothing has been received yet
            return display.of_date(datetime.fromisoformat(text)) / UNIT
    except (ValueError, OverflowError, ContactError):
        pass
    date = ", or a date such as 2026-03-10T09:00, with %2B for a +" * display.has_dates
    raise SettingsError(f"{name} is {shown(text)}, but must be a number as the feed counts time{date}.")


def recurring_among(pages: Iterable[list[Event]], delta: int) -> list[dict[str, Any]]:
    """The groups that recur in the latest gatherings, with their events."""
    events: dict[str, Event] = {}
    for page in pages:
        events |= {each["id"]: each for each in page}
        if (
            len(events) >= MOST_COMPARED
            or sum(each["size"] for each in events.values()) >= MOST_COMPARED_MEMBERS
        ):
            break
    occasions = (
        Occasion(
            moment_of(each["start"]), moment_of(each["end"]), name, tuple(each["members"]), each.get("site")
        )
        for name, each in events.items()
    )
    rows = recurring_rows(recurring_groups(occasions, delta))
    return [row | {"gatherings": [events[name] for name in row["gatherings"]]} for row in rows]


def csv_chunks(kind: ResultKind, pages: Iterable[list[Event]], display: Display) -> Iterator[bytes]:
    roster, times = display.roster, _TIMES.get(kind, ("start", "end")) * display.has_dates
    columns = [*_COLUMNS[kind], "site", *["names"] * bool(roster), *(f"{key}_date" for key in times)]
    columns += {"gatherings": ["place"], "incidents": ["held_back"]}.get(kind, [])
    header, lines = line_format("csv", columns)
    date = lru_cache(maxsize=1000)(partial(_date, display=display))
    for events in pages:
        for event in events:
            event |= {f"{key}_date": date(event[key]) for key in times}
            if roster:
                event["names"] = list(map(roster.name_and_role, event["members"]))
        yield header + lines(events)
        header = b""


def _date(time: float | str, display: Display) -> str | None:
    """To the second and with its offset, which a spreadsheet's reader needs to tell the zone."""
    date = display.date(moment_of(time))
    return None if date is None else date.isoformat(" ", "seconds")
