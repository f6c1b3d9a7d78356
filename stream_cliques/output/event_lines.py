"""A watch's events as lines: JSON Lines, CSV, or a table for people."""

import csv
import io
import json
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import orjson

from stream_cliques.model.events import Event
from stream_cliques.model.times import time_text
from stream_cliques.output.text import duration_text, label_text, members_text, printable

FORMATS = ("table", "jsonl", "csv")
CSV_COLUMNS = ("event", "id", "site", "members", "start", "end", "size", "duration", "at", "rule", "state")


def json_lines(events: Sequence[Event]) -> bytes:
    data = b"\n".join([orjson.dumps(event, default=time_text) for event in events])
    if not data.isascii() and not (text := data.decode()).replace("\n", "").isprintable():
        # JSON may carry control codes and direction marks raw, and they would act in a terminal.
        data = "".join(c if c.isprintable() or c == "\n" else json.dumps(c)[1:-1] for c in text).encode()
    return data + b"\n"


def csv_header() -> bytes:
    return (",".join(CSV_COLUMNS) + "\n").encode()


def csv_lines(events: Sequence[Event]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [_csv_cell(event.get(key)) for key in CSV_COLUMNS] for event in events
    )
    return text.getvalue().encode()


def _csv_cell(value: Any) -> str:
    """Members are a JSON array, as in `replay`, and so is any text that a spreadsheet could take amiss."""
    if isinstance(value, str) and not (value[:1].isalnum() and value.isprintable() and ";" not in value):
        value = [value]
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=not "".join(value).isprintable()).replace(";", "\\u003b")
    return "" if value is None else time_text(value)


class Table:
    def __init__(self) -> None:
        self._width = 0  # of the times; rows are written as they arise, so it can only grow

    def lines(self, events: Sequence[Event]) -> bytes:
        times = [time_text(event["end" if event["event"] == "closed" else "at"]) for event in events]
        is_first, self._width = not self._width, max(self._width, 4, *map(len, times))
        lines = [f"{'time':>{self._width}}  event     size  members"] if is_first else []
        for event, time in zip(events, times, strict=True):
            what = event["state"].upper() if event["event"] == "alert" else event["event"]
            site = f"[{label_text(event['site'])}] " if "site" in event else ""
            text = f"{site}{members_text(event.get('members', ()))}  ({_remark(event)})"
            lines.append(f"{time:>{self._width}}  {what:8}  {event.get('size', ''):>4}  {text.lstrip()}")
        return "".join(f"{line}\n" for line in lines).encode()


def _remark(event: Event) -> str:
    if event["event"] == "closed":
        is_date = isinstance(event["end"], datetime)
        return (
            f"lasted {duration_text(timedelta(seconds=event['duration']) if is_date else event['duration'])}"
        )
    if event["event"] == "formed":
        return f"since {time_text(event['formed'])}"
    if event["event"] == "overflow":
        return "more cliques than --max-cliques"
    values = (
        f": {event['kind']}, {event['observed']:g} seen, {event['expected']:g} expected"
        if "kind" in event
        else ""
    )
    return f"rule {printable(event['rule'])}{values}"
