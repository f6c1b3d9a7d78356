"""Messages become rows. A message is one JSON contact, a JSON array of them, or delimited lines.

This module only takes messages apart. Their lines and records go to the same readers, resolver and checker
as those of a file.
"""

import codecs
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, repeat
from operator import itemgetter
from typing import Any

import orjson

from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.logs.json_logs import COMMENT_STARTS, not_a_contact, parse_json
from stream_cliques.logs.message_lines import FEED, FeedLines
from stream_cliques.logs.message_records import FeedRecords
from stream_cliques.model.last_seen import Heartbeat
from stream_cliques.read.envelopes import (
    ARRIVAL,
    NOWHERE,
    Envelope,
    Enveloped,
    captured_line,
    is_captured,
    is_outside,
)
from stream_cliques.read.json_records import records_of, status_record, unframed
from stream_cliques.read.json_values import message_text, value_at
from stream_cliques.read.presets import JUDGED_CHARACTERS
from stream_cliques.read.reading import Reading, Rows
from stream_cliques.read.roles import Roles
from stream_cliques.read.sample import DoubtfulLog
from stream_cliques.read.selection import cell_text
from stream_cliques.read.text import joined
from stream_cliques.transcoding import guessed_encoding, is_utf8_text

MAX_MESSAGE_BYTES = 1 << 20
_NO_ENVELOPE = Envelope()
_LOOKS_FOR_A_PRESET = 20  # polls, as the first messages may only say that a gateway is online


def too_long(most_bytes: int) -> str:
    return f"it is longer than the limit of {most_bytes:,} bytes. Send fewer contacts at a time."


class MessageReader:
    """A message that gives no row is added to `rejected`, with the reason."""

    def __init__(self, reading: Reading, most_bytes: int = MAX_MESSAGE_BYTES) -> None:
        self._reading, self._most_bytes, plan = reading, most_bytes, reading.options
        self.rejected: list[tuple[object, str]] = []
        self.hint = ""  # follows each complaint, once a preset is recognised
        self._lines = FeedLines(reading, self._refuse)
        self._objects, self._lists = FeedRecords(reading), FeedRecords(reading)
        self._tuples = FeedRecords(reading, Roles(0, 1, 2), is_sure=True)
        self._to_skip, self._encoding = plan.skip_lines, plan.encoding
        asked = {*plan.asked_names, *reading.extra.values()} - {NOWHERE}
        self.wants_envelopes = any(map(is_outside, asked - {ARRIVAL} if plan.arrival_time else asked))
        self._is_capture = False  # lines of a topic and a payload have come
        self._looks_left = _LOOKS_FOR_A_PRESET if plan.preset is None else 0

    def prepared(self, messages: Sequence[Any], topics: Sequence[str]) -> Sequence[Any]:
        """The messages in UTF-8, and without the lines that --skip-lines drops. Call it before `rows`."""
        if self._looks_left and messages:
            self._look_for_preset(messages, topics)
        return self._unskipped(self._in_utf8(messages))

    def _in_utf8(self, messages: Sequence[Any]) -> Sequence[Any]:
        """Gateways may differ, so a guessed encoding is only for the messages that are not UTF-8."""
        given = self._reading.options.encoding
        is_for_all = given is not None and not codecs.lookup(given).name.startswith("utf")
        with suppress(TypeError):  # they are not all bytes
            if not is_for_all and is_utf8_text(joined(messages)):
                return messages
        messages = [unframed(each) if isinstance(each, bytes) else each for each in messages]
        encoding = self._encoding
        for place, message in enumerate(messages):
            if isinstance(message, bytes) and (is_for_all or not is_utf8_text(message)):
                if encoding is None:
                    rest = [each for each in messages[place:] if isinstance(each, bytes)]
                    encoding = guessed_encoding(b"\n".join(rest), FEED, self._reading.note)
                    self._encoding = None if encoding.startswith("utf") else encoding
                with suppress(UnicodeError):  # it is rejected later, as it is
                    messages[place] = message.decode(encoding).encode()
        return messages

    def _look_for_preset(self, messages: Sequence[Any], topics: Sequence[str]) -> None:
        reading, self._looks_left = self._reading, self._looks_left - 1
        reading.beginning = "\n".join(message_text(each, JUDGED_CHARACTERS) for each in messages[:20])
        reading.topics = [*topics[:20]]
        if '"' in reading.beginning and (preset := reading.fitting_preset()):
            self.hint, self._looks_left = f" {preset.hint}", 0

    def _reject(self, message: object, reason: str) -> None:
        self.rejected.append((message, reason))

    @property
    def may_stop(self) -> bool:
        """A doubt about the whole log stops a file or a pipe at its start, as it stops a replay."""
        return self._reading.is_log and not self._reading.counts.read and not self._reading.is_resumed

    def _refuse(self, messages: list[Any], error: Exception) -> None:
        if isinstance(error, DoubtfulLog) and self.may_stop:
            raise DoubtfulLog(str(error) + self.hint)
        reason = str(error) + self.hint
        for message in messages:
            self._reject(message, reason)

    def _unskipped(self, messages: Sequence[Any]) -> Sequence[Any]:
        if not self._to_skip:
            return messages
        for place, message in enumerate(messages):
            if not self._to_skip or not isinstance(message, bytes | str):
                return messages[place:]
            lines = message.splitlines() or [message]
            rest, self._to_skip = lines[self._to_skip :], max(0, self._to_skip - len(lines))
            if rest:
                return [*rest, *messages[place + 1 :]]
        return []

    def rows(self, messages: Sequence[Any], envelopes: list[Envelope] | None) -> Iterator[Rows]:
        if envelopes is None and (rows := self._objects.quick_rows(messages)):
            yield rows
            return
        runs = self._plain_run(messages) if envelopes is None else None
        for kind, items in self._runs(messages, envelopes) if runs is None else runs:
            if kind is str:
                if self._lines.reader is None and items[0].startswith(COMMENT_STARTS):
                    # Above JSON, "// exported 2024-03-14" is a comment, and not two nodes and a date.
                    self._lines.saw_json |= any(
                        isinstance(message, bytes) and message.startswith(b"{") for message in messages
                    )
                yield from self._lines.rows(items)
                continue
            self._lines.saw_json = True
            feed = self._objects if kind is dict else self._lists if self._reading.is_log else self._tuples
            try:
                yield feed.rows(items)
            except (ContactError, SettingsError) as error:
                self._refuse(items, error)

    def _plain_run(self, messages: Sequence[Any]) -> list[tuple[type, list[Any]]] | None:
        """The two usual backlogs, all objects or all lines, need no Python loop over the messages."""
        with suppress(TypeError, ValueError):
            if max(map(len, messages)) <= self._most_bytes:
                if self._lines.reader is None:
                    records = list(map(orjson.loads, messages))
                    if set(map(type, records)) == {dict} and not is_captured(records[0]):
                        return [(dict, records)]
                elif not any(map((text := joined(messages).decode()).__contains__, "{[\r\ufeff")):
                    lines = list(filter(str.strip, text.split("\n")))
                    return [(str, lines)] if lines else []
        return None

    def _runs(
        self, messages: Sequence[Any], envelopes: list[Envelope] | None
    ) -> Iterator[tuple[type, list[Any]]]:
        """Runs of lines, objects and lists.

        An object carries its envelope, and the others' runs share one.
        """
        items = (
            ((dict, _NO_ENVELOPE) if isinstance(item, dict) else (type(item), envelope), item)
            for message, envelope in zip(messages, envelopes or repeat(_NO_ENVELOPE), strict=False)
            for item in self._items(message, envelope)
        )
        for (kind, self._reading.envelope), run in groupby(items, itemgetter(0)):
            yield kind, [item for _, item in run]

    def _items(self, message: Any, envelope: Envelope) -> Iterator[Any]:
        """A message's contacts: each a line of text, a dict, or a list or tuple of values."""
        if not isinstance(message, bytes | str):
            yield from self._contacts_in(message, message, envelope)
        elif len(message) > self._most_bytes:
            self._reject(message, too_long(self._most_bytes))
        else:
            text = str(message) if isinstance(message, str) else message.decode(errors="surrogateescape")
            text = text.lstrip("\ufeff")
            lines = text.replace("\r", "\n").split("\n")
            if len(lines) > 1 and text.lstrip()[:1] in ("{", "[") and not (whole := parse_json(text))[1]:
                yield from self._contacts_in(whole[0], text, envelope)
            else:
                for line in lines:
                    yield from self._line_items(line.lstrip("\ufeff"), envelope)

    def _line_items(self, line: str, envelope: Envelope) -> Iterator[Any]:
        bare, reading = line.strip(), self._reading
        if not bare or (bare in ("[", "]") and reading.is_log):  # around an array with one contact a line
            return
        expects_json = self._is_capture or self._lines.saw_json or reading.options.preset is not None
        if self._lines.reader is None and (captured := captured_line(bare, any_payload=expects_json)):
            self._is_capture, envelope, bare = True, envelope._replace(topic=captured[0]), captured[1].strip()
        if not bare.startswith(("{", "[")):
            yield status_record(envelope) if envelope.topic and expects_json else line
            return
        value, fault = parse_json(bare)
        if fault is None:
            yield from self._contacts_in(value, line, envelope)
        elif bare[0] == "[" and self._lines.reader is not None and not self._lines.saw_json:
            yield line  # a label such as [::1]
        else:
            self._reject(line, fault)

    def _contacts_in(self, value: Any, message: Any, envelope: Envelope) -> Iterator[Any]:
        is_array = isinstance(value, list | tuple) and (
            not value or isinstance(value[0], dict | list | tuple)
        )
        is_array = is_array or (isinstance(value, list) and any(isinstance(item, dict) for item in value))
        if isinstance(value, dict) or (is_array and any(isinstance(item, dict) for item in value)):
            contacts = records_of([*value] if is_array else value, envelope, self._reading.options)
        else:
            contacts = value if is_array else [value]
        if not contacts and self._reading.heard is not None:
            self._reading.heard += self._sender_of_nothing(envelope._replace(first=next(iter(value), None)))
        for contact in contacts:
            if isinstance(contact, dict | list | tuple):
                yield contact
            else:
                self._reject(contact if is_array else message, not_a_contact(contact))

    def _sender_of_nothing(self, envelope: Envelope) -> list[Heartbeat]:
        """An array with no items has only its envelope to say whose scan it was."""
        options, extra = self._reading.options, self._reading.extra
        place = options.roles.v if options.roles and options.shape.has_place else None
        site, device = (
            (is_outside(name) and cell_text(value_at(Enveloped({}, envelope), str(name))).strip()) or None
            for name in (extra.get("sites"), extra.get("devices", place))
        )
        return (
            []
            if "sites" in extra and site is None
            else [Heartbeat(site, device and options.fold(device), [])]
        )

    def state(self) -> dict[str, Any]:
        is_given = self._reading.options.roles is not None
        objects, lists = (
            None if is_given else f.roles and f.roles.keys for f in (self._objects, self._lists)
        )
        return {
            "roles": objects,
            "sure": self._objects.is_sure,
            "ending": self._objects.roles and self._objects.roles.ending,
            "encoding": None if self._reading.options.encoding else self._encoding,
            "list_roles": lists,
            "day_first": self._reading.day_first,
            "lines": {**self._lines.state(), "to_skip": self._to_skip},
        }

    def restore(self, state: dict[str, Any]) -> None:
        reading, lines = self._reading, state["lines"]
        if keys := state["roles"]:
            ending = state.get("ending") and tuple(state["ending"])
            roles = replace(Roles.of(keys[0], keys[1], keys[2:]), ending=ending)
            self._objects = FeedRecords(reading, roles, is_sure=state["sure"])
        self._encoding = self._encoding or state.get("encoding")
        if keys := state.get("list_roles", [0, 1, 2]):  # without the entry, lists were always u, v, t
            self._lists = FeedRecords(reading, Roles.of(keys[0], keys[1], keys[2:]), is_sure=True)
        if reading.day_first is None:
            reading.day_first = state.get("day_first")
        self._lines.restore(lines)
        reading.is_resumed = lines["saw_json"] or lines["layout"] is not None
        self._to_skip = 0 if reading.is_resumed else lines["to_skip"]
