"""Sources of messages, and the choice among them."""

import os
import re
from collections.abc import AsyncIterable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import orjson

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.live.sources.contract import Source
from stream_cliques.live.sources.lines import FileSource, PipeSource
from stream_cliques.logs.messages import MAX_MESSAGE_BYTES

if TYPE_CHECKING:
    from stream_cliques.live.options import WatchOptions


def choose_source(source: Any, options: "WatchOptions", *, follow: bool) -> Source:
    """Checks the choice, but opens nothing."""
    chosen = _source(source, options, follow)
    if follow and not isinstance(chosen, FileSource):
        raise SettingsError(
            "--follow is for a file that grows. Other sources are followed anyway: leave it out."
        )
    if chosen.is_live and (options.speed is not None or options.reading.sort):
        option = "--sort" if options.reading.sort else "--speed"
        raise SettingsError(
            f"{option} is for a recorded file, read to its end. Give one, or leave {option} out."
        )
    if options.arrival_time and not chosen.is_live and options.reading.roles is None:
        raise SettingsError("--arrival-time is for a live feed: a whole file arrives at once. Add --follow.")
    return chosen


def _source(source: Any, options: "WatchOptions", follow: bool) -> Source:
    if is_url(source):
        return at_url(source, options.max_message_bytes)
    if isinstance(source, str | os.PathLike):
        return PipeSource() if source == "-" else _at_path(os.fsdecode(source), options, follow)
    if hasattr(source, "columns"):  # a data frame, or a table of Arrow
        from stream_cliques.live.sources.recorded import RecordedSource

        return RecordedSource(source, options.reading, options.by, options.expect_every is not None)
    if isinstance(source, Iterable | AsyncIterable) and not isinstance(source, bytes):
        from stream_cliques.live.sources.iterables import from_iterable

        return from_iterable(source)
    raise SettingsError(
        f"a {type(source).__name__} is not a source. Give -, a path, a broker's URL, "
        "a data frame or an iterable of contacts."
    )


def is_url(source: object) -> bool:
    return isinstance(source, str) and re.match(r"[A-Za-z][A-Za-z0-9+]{1,20}://", source) is not None


def at_url(url: str, most_bytes: int) -> Source:
    scheme = url.partition(":")[0].lower()
    if scheme == "listen":
        from stream_cliques.live.sources.listen import ListenSource

        return ListenSource(url, most_bytes)
    if scheme in ("mqtt", "mqtts", "mqtt+ws", "mqtt+wss"):
        from stream_cliques.live.sources.mqtt import MqttSource

        return MqttSource(url)
    if scheme == "kafka":
        from stream_cliques.live.sources.kafka import KafkaSource

        return KafkaSource(url)
    raise SettingsError(
        f"a source cannot begin with {scheme}://. "
        "Give mqtt://, mqtts://, mqtt+ws://, mqtt+wss://, kafka://, listen://, a file or -."
    )


def _at_path(name: str, options: "WatchOptions", follow: bool) -> Source:
    path = Path(name)
    if not path.exists() and not (follow and path.parent.is_dir()):
        raise ContactError(f"{shown(name, 300)} does not exist. Check the path.")
    if path.is_fifo() or path.is_char_device():
        return PipeSource(name)
    is_feed = follow or options.arrival_time
    if not path.is_dir() and (is_feed or (not options.reading.sort and _holds_messages(path))):
        return FileSource(name, follow=follow)
    from stream_cliques.live.sources.recorded import RecordedSource

    return RecordedSource(name, options.reading, options.by, options.expect_every is not None)


def _holds_messages(path: Path) -> bool:
    """Whether a file is a feed written down: JSON Lines, or text with a line too long for a log."""
    with path.open("rb") as file:
        block = file.read(MAX_MESSAGE_BYTES)
        lines = [
            line.strip() for line in block.removeprefix(b"\xef\xbb\xbf").lstrip()[:200_000].splitlines()[:20]
        ]
        if (
            not lines
            or b"\0" in block[:512]
            or lines[0] == b"{"
            or (lines[0][:1] == b"[" and not _is_json(lines[0]))
        ):
            return False
        if any(map(_is_json, lines)):
            return True
        run = 0
        while block:
            ends = [end for end in (block.find(b"\n"), block.find(b"\r")) if end >= 0]
            if run + min(ends, default=len(block)) > MAX_MESSAGE_BYTES:
                return True
            run = len(block) - max(block.rfind(b"\n"), block.rfind(b"\r")) - 1 if ends else run + len(block)
            block = file.read(MAX_MESSAGE_BYTES)
    return False


def _is_json(line: bytes) -> bool:
    try:
        return isinstance(orjson.loads(line), dict | list)
    except orjson.JSONDecodeError:
        return False
