"""An alert as a person reads it in a chat or a mailbox."""

import re
from collections.abc import Callable

from stream_cliques.model.events import Event, places_of, time_from_json
from stream_cliques.model.times import read_time
from stream_cliques.output.display import PLAIN, Display
from stream_cliques.output.text import label_text
from stream_cliques.publish.health.problems import problem_text

LISTED_MEMBERS = 30
LONGEST_LABEL = 80
# Services differ in what they escape, so whatever could mention, link or format takes its full-width form.
_ACTIVE = re.compile(r"[<>&@*`~|\[\]\\{}]|:(?=//)|(?<![^\W_])_|_(?![^\W_])|(?<=www)\.")
_FULL_WIDTH = 0xFEE0


def inert(label: object) -> str:
    return _inert_text(label_text(str(label)[:LONGEST_LABEL]).replace('\\"', "”"))


def _inert_text(text: str) -> str:
    return _ACTIVE.sub(lambda match: chr(ord(match[0]) + _FULL_WIDTH), text)


def time_in_words(time: float | str, display: Display) -> str:
    """As a table shows it, to the second and with its zone."""
    moment, style = read_time(time_from_json(time))
    display = display.fitted(moment, style)
    return display.heading(display.time(moment)[:19]) if display.has_dates else display.time(moment)


def with_named_members(event: Event, display: Display) -> Event:
    return {**event, "members": list(map(display.roster.name_and_role, event.get("members", ())))}


def title_and_body(
    event: Event, fits: Callable[[str, str], bool] = lambda *_: True, display: Display = PLAIN
) -> tuple[str, str]:
    """`event` is as it was read back from JSON. Fewer members are named until the message `fits`."""
    if event["event"] == "health":
        lines = [problem_text(_with_inert_names(problem), inert) for problem in event["problems"]]
        return f"stream-cliques: {event['status']}", "\n".join(lines) or "The watch is well again."
    event = event | {
        key: time_in_words(event[key], display)
        for key in ("at", "since", "until", "last_heard")
        if key in event
    }
    subject = inert(event["rule"]) + (f" at {inert(event['site'])}" if "site" in event else "")
    if event["event"] == "suppressed":
        return (
            f"{subject}: {event['count']} more incident(s)",
            f"From {event['since']} to {event['at']}, {event['count']} further incident(s) passed the rate "
            "limit. Those that go on are sent as it allows, and the watch's output lists them all.",
        )
    members, is_silence = event["members"], event.get("reason") == "silence"
    title = f"{subject}: {'no longer heard' if is_silence else event['state']}"
    lines = [_resolution(event, display) if event["state"] == "resolved" else _finding(event, display)]
    if places := [inert(display.roster.name(each)) for each in places_of(event)]:
        lines.append(f"Place{'s' * (len(places) > 1)}: {', '.join(places)}")
    for listed in range(min(len(members), LISTED_MEMBERS), -1, -1):
        body = "\n".join([*lines, *_member_lines(members, listed), f"Incident {event['id']}"])
        if fits(title, body):
            break
    return title, body


def _finding(alert: Event, display: Display) -> str:
    if "kind" in alert:
        return (
            f"A {alert['kind']} at {alert['at']}: {alert['observed']:g} people in groups, "
            f"where {alert['expected']:g} are expected."
        )
    around = f" around {inert(display.roster.name_and_role(alert['around']))}" if "around" in alert else ""
    return f"{len(alert['members'])} together{around} at {alert['at']}, since {alert['since']}."


def _resolution(alert: Event, display: Display) -> str:
    if "merged_into" in alert:
        return f"Joined incident {alert['merged_into']} at {alert['at']}."
    if alert.get("reason") == "silence":
        device = f" from {inert(display.roster.name(alert['device']))}" if "device" in alert else ""
        return (
            f"Nothing has been heard{device} since {alert['last_heard']}. They may still be together, as "
            "they "
            f"were from {alert['since']}."
        )
    why = {
        "dispersed": "Activity is usual again. " if "kind" in alert else "They have left. ",
        "rule changed": "The rule was changed or removed, and they may still be together. ",
        "end of input": "The input has ended, and they may still be together. ",
    }
    return f"{why.get(alert.get('reason', ''), '')}Lasted from {alert['since']} to {alert['until']}."


def _with_inert_names(problem: Event) -> Event:
    """Only these messages quote what a user or a feed has written."""
    quotes = problem["cause"] in ("rule", "reload")
    return problem | {"message": _inert_text(problem["message"])} if quotes else problem


def _member_lines(members: list[object], listed: int) -> list[str]:
    if not listed:
        return [f"{len(members)} members"] if members else []
    rest = f" and {len(members) - listed} more" if listed < len(members) else ""
    return [f"Members: {', '.join(map(inert, members[:listed]))}{rest}"]
