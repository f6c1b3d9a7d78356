"""Collects a feed's messages for a short while, so that `inspect` can look at them as at a log."""

import re
import time
from contextlib import closing, suppress
from datetime import UTC, datetime
from functools import partial

from stream_cliques import machine_clock
from stream_cliques.errors import ContactError
from stream_cliques.live.sources import at_url
from stream_cliques.live.sources.contract import Source
from stream_cliques.live.sources.lines import FileSource
from stream_cliques.logs.contact_log import ContactLog
from stream_cliques.logs.delimited import delimited_rows
from stream_cliques.logs.json_logs import message_rows
from stream_cliques.read.envelopes import Envelope, captured_line
from stream_cliques.read.json_values import message_text
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.text import line_blocks

ENOUGH_MESSAGES, _ENOUGH_CHARACTERS = 20_000, 32 << 20
_NAMES_A_SESSION = re.compile(r"(client_id|group)=.*")


class Overheard:
    def __init__(self, source: Source, seconds: float) -> None:
        """Ctrl-C ends the listening early."""
        self._name = source.name
        self._messages: list[tuple[str, Envelope]] = []
        with closing(source), suppress(KeyboardInterrupt):
            source.open(None, None)
            self._listen(source, time.monotonic() + seconds)
        if not self._messages:
            advice = (
                "Check the topic and the gateways, or raise --listen-for"
                if source.connected
                else "Check its address"
            )
            raise ContactError(f"no message came from {self._name}. {advice}.")

    def _listen(self, source: Source, until: float) -> None:
        size = 0
        while not source.ended and (left := until - time.monotonic()) > 0:
            for batch in source.read(left):
                arrival = datetime.fromtimestamp(machine_clock.wall_clock(), UTC).isoformat(
                    timespec="milliseconds"
                )
                for message, envelope in zip(batch.messages, batch.envelopes(None), strict=True):
                    text = message_text(message, _ENOUGH_CHARACTERS).lstrip("\ufeff")
                    topic, text = (batch.is_log and captured_line(text.strip(), any_payload=True)) or (
                        envelope.topic,
                        text,
                    )
                    self._messages.append((text, envelope._replace(topic=topic, arrival=arrival)))
                    size += len(text)
            source.acknowledge()
            if source.failure is not None:
                raise source.failure
            if len(self._messages) >= ENOUGH_MESSAGES or size >= _ENOUGH_CHARACTERS:
                return

    def log(self, options: ReadPlan) -> ContactLog:
        if any(text.lstrip().startswith(("{", "[")) for text, _ in self._messages):
            return ContactLog(partial(message_rows, self._name, self._messages), "file", options)
        data = "".join(f"{text.rstrip()}\n" for text, _ in self._messages).encode(errors="replace")
        return ContactLog(
            lambda reading: delimited_rows(self._name, line_blocks(self._name, iter([data])), reading),
            "file",
            options,
        )


def overhear(url: str, seconds: float, most_bytes: int) -> Overheard:
    """As a stranger to the broker, since a watch's own session or group would lose these messages."""
    address, _, query = url.partition("?")
    kept = "&".join(part for part in query.split("&") if part and not _NAMES_A_SESSION.fullmatch(part))
    return Overheard(at_url(f"{address}?{kept}" if kept else address, most_bytes), seconds)


def as_feed(path: str) -> Overheard:
    """A file of messages that have no times, as if all arrived now."""
    return Overheard(FileSource(path, follow=False), 60)
