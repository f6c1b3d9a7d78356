"""A watch's events as the columns of a CSV file, and as a table for people."""

from collections.abc import Sequence
from typing import Any

from stream_cliques.model.events import Event, event_time, places_of
from stream_cliques.model.times import read_time
from stream_cliques.output.display import Display, listed_members
from stream_cliques.output.text import label_text, printable

FORMATS = ("table", "jsonl", "csv")
CSV_COLUMNS = ("event", "id", "site", "members", "start", "end", "size", "duration", "at", "rule", "state")
_LEAST_TIME_WIDTH = 8


class EventTable:
    """Rows are written as they arise. If the times outgrow their column, it widens under a new header."""

    def __init__(self, display: Display, is_terminal: bool = False) -> None:
        self._display, self._is_terminal = display, is_terminal
        self._width = 0

    def lines(self, events: Sequence[Event]) -> bytes:
        lines = []
        for event in events:
            moment, style = read_time(event_time(event))
            display = self._display = self._display.fitted(moment, style)
            time, heading = display.time(moment), display.heading("time")
            if len(time) > self._width:
                room_for_fractions = 7 * ("." in time)
                self._width = max(
                    _LEAST_TIME_WIDTH,
                    len(heading),
                    len(time),
                    len(time.partition(".")[0]) + room_for_fractions,
                )
                lines.append(f"{heading:{self._width}}  event      size  members")
            what = event["state"].upper() if event["event"] == "alert" else event["event"]
            site = f"[{label_text(event['site'])}] " if "site" in event else ""
            members = listed_members(event.get("members", ()), display.member, self._is_terminal)
            text = f"{site}{members}  ({_remark(event, display)})"
            lines.append(f"{time:{self._width}}  {what:9}  {event.get('size', ''):>4}  {text.lstrip()}")
        return "".join(f"{line}\n" for line in lines).encode()


def _moment(time: Any) -> int:
    return read_time(time)[0]


def _remark(event: Event, display: Display) -> str:
    if event["event"] == "gathering":
        since, lasted = display.time(_moment(event["start"])), display.duration(_moment(event["duration"]))
        place = f", in {label_text(display.roster.name(event['place']))}" if "place" in event else ""
        return f"from {since} for {lasted}, peak {event['peak']}{place}"
    if "duration" in event:
        return f"lasted {display.duration(_moment(event['duration']))}"
    if event["event"] == "formed":
        return f"since {display.time(_moment(event['formed']))}"
    if event["event"] == "overflow":
        if "rule" in event:
            return f"rule {printable(event['rule'])} could not decide within its bound on work"
        return "too many cliques to list until it thins; see --events gathering and --no-cliques"
    values = (
        f": {event['kind']}, {event['observed']:g} seen, {event['expected']:g} expected"
        if "kind" in event
        else ""
    )
    remarks = [f"rule {printable(event['rule'])}{values}"]
    if "around" in event:
        remarks.append(f"around {display.member(event['around'])}")
    if places := places_of(event):
        remarks.append(f"in {' and '.join(label_text(display.roster.name(each)) for each in places)}")
    if (reason := event.get("reason")) == "silence":
        remarks.append(f"nothing heard since {display.time(_moment(event['last_heard']))}")
    elif reason is not None or event.get("merged_into"):
        remarks.append("merged into an older incident" if event.get("merged_into") else str(reason))
    return ", ".join(remarks + ["muted"] * ("muted" in event))
