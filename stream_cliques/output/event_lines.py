"""A watch's events as the columns of a CSV file, and as a table for people."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from stream_cliques.model.events import Event
from stream_cliques.model.times import time_text
from stream_cliques.output.text import duration_text, label_text, members_text, printable

FORMATS = ("table", "jsonl", "csv")
CSV_COLUMNS = ("event", "id", "site", "members", "start", "end", "size", "duration", "at", "rule", "state")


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
