"""Which shard a message belongs to. That follows from its site alone, whatever partition it came in."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import orjson

from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.decoder import Decoder
from stream_cliques.live.options import WatchOptions
from stream_cliques.live.sources.contract import Poll
from stream_cliques.read.envelopes import TIMESTAMP
from stream_cliques.read.labels.rule import read_site


class _QuietDeadLetters(DeadLetters):
    """The shard that gets a bad message reports it."""

    rejections = 0

    def reject(self, message: object, reason: str) -> None:
        self.rejections += 1

    def note_message_error(self, error: Exception, message: object) -> None:
        pass


class Sharding:
    def __init__(self, options: WatchOptions, topic: str, shards: int) -> None:
        if "*" in str(options.by):
            raise SettingsError("a worker needs one site for each record, so --by cannot be within a list.")
        self._by, self._topic, self._shards = options.by, topic, shards
        self.needs_timestamps = options.arrival_time or TIMESTAMP in options.reading.asked_names
        self._dead_letters = _QuietDeadLetters()
        self._decoder = Decoder(
            replace(options, reading=replace(options.reading, assignments=None)), self._dead_letters
        )
        self._decoder.notes_senders = True
        self._placed = lru_cache(maxsize=1 << 17, typed=True)(self._place)

    def _place(self, value: str | int) -> tuple[int, bytes]:
        site = read_site(value).encode(errors="backslashreplace")
        return zlib.crc32(site) % self._shards, site

    def pieces(self, message: bytes, key: bytes | None) -> list[tuple[int, bool, bytes]]:
        """Each shard that it concerns, whether its key is its site, and the part that the shard gets."""
        try:
            value = key.decode() if self._by == "@key" and key else orjson.loads(message)[self._by]
            if type(value) in (str, int):
                shard, site = self._placed(value)
                return [(shard, site == key, message)]
        except (ValueError, LookupError, TypeError, ContactError):
            pass
        sites = self._sites_in(message, key)
        if len(sites) > 1:
            return list(self._split(message, key))
        shard, site = self._placed(sites.pop()) if sites else (0, b"")
        return [(shard, site == key, message)]

    def _sites_in(self, message: bytes, key: bytes | None) -> set[str]:
        poll = Poll(
            [message], topics=[self._topic], keys=[key], timestamps=[0]
        )  # any time will show the site
        named = {site for rows in self._decoder.decode(poll) for site in rows.listed(rows.sites)}
        sites = set()
        for site in named | {each.site for each in poll.heartbeats}:
            with suppress(ContactError):
                sites.add(read_site(site))
        return sites

    def _split(self, message: bytes, key: bytes | None) -> Iterator[tuple[int, bool, bytes]]:
        """An array's items and a text's lines can each be of another site."""
        items, form, mark = message.splitlines(), b"%b", b"\n"
        with suppress(ValueError):
            if isinstance(whole := orjson.loads(message), list):
                items, form, mark = list(map(_written_again, whole)), b"[%b]", b","
        by_shard: dict[int, list[bytes]] = {}
        header: list[bytes] = []  # which each shard needs, to read its lines
        for item in items:
            rejections = self._dead_letters.rejections
            sites = self._sites_in(form % item, key)
            if mark == b"\n" and not (sites or by_shard) and rejections == self._dead_letters.rejections:
                header.append(item)
            else:
                by_shard.setdefault(self._placed(min(sites))[0] if sites else 0, []).append(item)
        return ((shard, False, form % mark.join(header + each)) for shard, each in by_shard.items())


def _written_again(item: object) -> bytes:
    try:
        return orjson.dumps(item)
    except orjson.JSONEncodeError:  # it reads deeper JSON than it writes; the shard rejects this instead
        return b'{"an item of an array": "is nested too deeply"}'
