"""Labels and durations as people read them."""

import json
import re
from datetime import timedelta

_NEEDS_QUOTES = re.compile(r'[,"]|^\s|\s$|^$')


def printable(text: str) -> str:
    """Text in which no escape code, line break or direction mark can act."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def label_text(label: object) -> str:
    """A label for a list with commas: bare if that is unambiguous, else in quotes."""
    text = str(label)
    if text.isprintable() and not _NEEDS_QUOTES.search(text):
        return text
    return printable(json.dumps(text, ensure_ascii=False))


def json_text(label: str) -> str:
    """A label as it stands between JSON's quotes."""
    return json.dumps(label, ensure_ascii=not label.isprintable())[1:-1]


def csv_text(label: str) -> str:
    """The same inside a CSV cell. A spreadsheet that splits at semicolons would start a new cell at one."""
    return json_text(label).replace(";", "\\u003b").replace('"', '""')


def heading_line(text: str, is_terminal: bool) -> bytes:
    return (f"\x1b[1m{text}\x1b[0m\n" if is_terminal else f"{text}\n").encode()


def duration_text(duration: float | timedelta) -> str:
    """A number as it is, and a timedelta as `--delta` takes it: 1h5m30s."""
    if not isinstance(duration, timedelta):
        return str(duration)
    minutes, seconds = divmod(duration.seconds, 60)
    hours, minutes = divmod(minutes, 60)
    exact_seconds = f"{seconds}.{duration.microseconds:06d}".rstrip("0").rstrip(".")
    parts = (str(duration.days), "d"), (str(hours), "h"), (str(minutes), "m"), (exact_seconds, "s")
    return "".join(amount + unit for amount, unit in parts if amount != "0") or "0s"
