"""Searches of the results in a state file, for the page's routes.

A search has a read-only connection of its own, and in WAL mode a reader never makes the writer wait. It looks
at a window of rows at a time, so that no long transaction keeps the WAL from being emptied.
"""

import contextlib
import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import orjson

from stream_cliques.errors import StateError
from stream_cliques.model.clock import time_number
from stream_cliques.model.events import Event, time_from_json
from stream_cliques.publish.storage.store import stored_clique

ResultKind = Literal["gatherings", "cliques", "incidents"]  # an incident is found as its resolution

WINDOW_ROWS = 50_000
PAGE_SECONDS = 0.5  # after which a page is handed over as it is, so that other searches get their turn
PAGE_MEMBERS = 50_000  # bounds a page's size in a crowd


@dataclass(frozen=True)
class Query:
    """Times are numbers, as `time_number` gives them. `before` is the `next` of the page before."""

    kind: ResultKind
    members: tuple[str, ...] = ()  # a result has all of these
    among: tuple[str, ...] = ()  # and two or more of these
    site: str | None = None
    place: str | None = None  # which no clique has
    since: float | None = None
    until: float | None = None
    before: int | None = None
    limit: int = 100


class Page(NamedTuple):
    events: list[Event]  # the last stored first
    next: int | None  # None once all has been searched


class History:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._address = f"{Path(path).resolve().as_uri()}?mode=ro"
        self._one_at_a_time = threading.Lock()  # however many ask, they take at most one core

    def page(self, query: Query) -> Page:
        try:
            with self._one_at_a_time, contextlib.closing(sqlite3.connect(self._address, uri=True)) as db:
                return _page(db, query)
        except (sqlite3.Error, ValueError) as error:
            raise StateError(f"the state file cannot be searched: {error}.") from None

    def pages(self, query: Query) -> Iterator[list[Event]]:
        """All that matches. It rests between pages, since making them takes Python's lock from the watch."""
        while True:
            began = time.thread_time()
            events, before = self.page(query)
            yield events
            if before is None:
                return
            query = replace(query, before=before)
            time.sleep(min(PAGE_SECONDS, time.thread_time() - began))


def _page(db: sqlite3.Connection, query: Query) -> Page:
    table, (conditions, values) = "alerts" if query.kind == "incidents" else query.kind, _conditions(query)
    bounds = f"SELECT (SELECT min(rowid) FROM {table}), (SELECT max(rowid) FROM {table})"
    first, last = db.execute(bounds).fetchone()
    if first is None:
        return Page([], None)
    select = (
        f"SELECT rowid, {'*' if table == 'cliques' else 'event'} FROM {table} NOT INDEXED "
        f"WHERE {' AND '.join(['rowid >= ? AND rowid < ?', *conditions])} ORDER BY rowid DESC"
    )
    events: list[Event] = []
    before = last + 1 if query.before is None else min(query.before, last + 1)
    members, deadline = 0, time.monotonic() + PAGE_SECONDS
    while before > first:
        with contextlib.closing(db.execute(select, (before - WINDOW_ROWS, before, *values))) as rows:
            for number, *row in rows:
                if len(events) == query.limit or members >= PAGE_MEMBERS:
                    return Page(events, number + 1)
                event = stored_clique(row) if table == "cliques" else orjson.loads(row[0])
                if table != "alerts" or _overlaps(event, query):
                    events.append(event)
                    members += event["size"]
        before -= WINDOW_ROWS
        if time.monotonic() >= deadline:
            break
    return Page(events, before if before > first else None)


def _overlaps(incident: Event, query: Query) -> bool:
    """Its times have no columns of their own."""
    since, until = (time_number(time_from_json(time)) for time in (incident["since"], incident["until"]))
    return (query.since is None or until >= query.since) and (query.until is None or since <= query.until)


def _conditions(query: Query) -> tuple[list[str], list[Any]]:
    """The cheapest first. What was asked for is only ever a bound value."""
    given: list[tuple[str, Any]]
    if query.kind == "incidents":
        text, members = "event", "json_each(event, '$.members')"
        given = [("state = ?", "resolved"), ("at_number >= ?", query.since)]
    else:
        start = "start_number" if query.kind == "gatherings" else "end_number - duration"
        text, members = "members", f"json_each({query.kind}.members)"
        given = [("end_number >= ?", query.since), (f"{start} <= ?", query.until)]
    given.append(("site = ?", query.site))
    event = "NULL" if query.kind == "cliques" else "event"
    rooms = (
        f"SELECT json_extract({event}, '$.place') UNION ALL SELECT value FROM json_each({event}, '$.places')"
    )
    given.append((f"? IN ({rooms})", query.place))
    for member in query.members:
        # Looking for the label's JSON is quick, but alone it could also match the marks between two labels.
        spelled = orjson.dumps(member).decode()
        given.append((f"instr({text}, ?)", spelled))
        named = f"SELECT value FROM {members}"
        if query.kind == "incidents":  # whose centre is no member if the rule excludes it
            named += " UNION ALL SELECT json_extract(event, '$.around')"
        given.append((f"json_extract(?, '$') IN ({named})", spelled))
    if query.among:
        shared = f"SELECT count(*) FROM {members} WHERE value IN (SELECT value FROM json_each(?))"
        given.append((f"({shared}) >= 2", orjson.dumps(query.among).decode()))
    kept = [(condition, value) for condition, value in given if value is not None]
    return [condition for condition, _ in kept], [value for _, value in kept]
