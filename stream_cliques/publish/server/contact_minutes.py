"""A person's contact minutes, for the live page. A watch keeps no contacts, so they come from its record."""

import subprocess
import sys
import threading
from collections import Counter
from pathlib import Path

import orjson

from stream_cliques.errors import ServiceError, SettingsError
from stream_cliques.model.times import decimal_text, read_time, time_text
from stream_cliques.output.display import Display
from stream_cliques.pipeline.options import PipelineOptions
from stream_cliques.publish.storage.history import Query

PATIENCE = 20.0  # seconds


class ContactMinutes:
    """Runs the companions command. In a process of its own, a large record cannot hold up the watch."""

    def __init__(self, record: Path) -> None:
        self._record, self._one_at_a_time = record.resolve(), threading.Lock()

    def of(self, query: Query, options: PipelineOptions, display: Display) -> dict[str, float]:
        """By companion. Raises `SettingsError` if it is no use to ask again, or else `ServiceError`."""
        if len(query.members) != 1:
            raise SettingsError("member is needed, once.")
        if not options.settings.step and not options.reading.lasts:
            raise SettingsError(
                "With --step, the sensors' scan interval, the page also gives the contact time."
            )
        if not self._one_at_a_time.acquire(timeout=PATIENCE / 4):
            raise ServiceError("The record is being searched for someone else.")
        try:
            done = subprocess.run(self._call(query, options, display), capture_output=True, timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            raise SettingsError(
                "The record is too large for the page. The companions command gives contact time."
            ) from None
        finally:
            self._one_at_a_time.release()
        if done.returncode:  # as while the record is still empty
            raise ServiceError("The record could not be read. The companions command says why.")
        minutes: Counter[str] = Counter()
        for row in map(orjson.loads, done.stdout.splitlines()):
            if query.site in (None, row.get("site")) and row["contact_minutes"] is not None:
                minutes[row["companion"]] += row["contact_minutes"]
        return dict(minutes)

    def _call(self, query: Query, options: PipelineOptions, display: Display) -> list[str]:
        settings = options.settings
        given = {
            "member": query.members[0],
            "delta": decimal_text(settings.delta),
            "step": settings.step and decimal_text(settings.step),
            "align": None if settings.align is None else decimal_text(settings.align),
            "by": options.by and "site",
            "since": _in_the_records_form(query.since, display),
            "until": _in_the_records_form(query.until, display),
            "format": "jsonl",
        }
        flags = [f"--{name}={value}" for name, value in given.items() if value]
        return [sys.executable, "-P", "-m", "stream_cliques", "companions", str(self._record), *flags]


def _in_the_records_form(time: float | None, display: Display) -> str | None:
    if time is None:
        return None
    moment = read_time(round(time, 6))[0]
    is_counted = display.origin is not None
    return decimal_text(moment) if is_counted or (date := display.date(moment)) is None else time_text(date)
