"""A watch's polls become batches. Whatever is wrong with one message, the others go on."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import chain
from typing import Any

from stream_cliques.errors import StreamCliquesError
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.options import WatchOptions
from stream_cliques.live.sources.contract import Poll
from stream_cliques.logs.messages import MessageReader
from stream_cliques.model.batch import Batch
from stream_cliques.notices import log
from stream_cliques.pipeline.clocks.skew import SPREAD
from stream_cliques.read.checker import Checked, expanded, good_rows
from stream_cliques.read.day_order import learn_day_order
from stream_cliques.read.envelopes import (
    Envelope,
)
from stream_cliques.read.reading import Reading, Rows


class Decoder:
    def __init__(self, options: WatchOptions, dead_letters: DeadLetters) -> None:
        self._dead_letters, self._file = dead_letters, options.file
        self.notes_senders = options.notes_senders
        self._arrived = datetime.min.replace(tzinfo=UTC)
        self._assumes_seconds = options.settings.assumes_seconds
        self._reading = reading = Reading.for_watch(options.reading, options.by, log.info)
        reading.on_bad_row = self._reject_row
        reading.expects_heartbeats = options.expect_every is not None
        reading.clock = (lambda: self._arrived) if options.arrival_time else None
        self.reader = MessageReader(reading, options.max_message_bytes)

    def reconfigure(self, options: WatchOptions) -> None:
        self.notes_senders = options.notes_senders
        self._reading.use_assignments(options.reading)

    def decode(self, poll: Poll, arrived: float = 0.0) -> Iterator[Batch]:
        """The good contacts, in the order in which they came. Everything else goes to the dead letters.

        They are made as they are asked for, since a few large groups stand for millions.
        """
        counts, self._reading.heard = self._reading.counts, poll.heartbeats if self.notes_senders else None
        if self._reading.clock is not None:
            self._note_arrival(arrived)
        filtered_before, self._reading.is_log = counts.filtered, poll.is_log
        for contacts in chain(poll.contacts, self._contacts(poll)):
            self._dead_letters.counts["received"] += len(contacts)
            if self._assumes_seconds and (unit := contacts.named_unit):
                self._assumes_seconds = False
                log.warning(
                    f"the name of the time says that it counts {unit}, but durations such as 5m are taken in "
                    "seconds. Give --time-unit, or durations as plain numbers in the feed's own unit."
                )
            yield contacts
        for message, reason in poll.faults:
            self._dead_letters.reject(message, reason)
        filtered = poll.filtered + counts.filtered - filtered_before
        self._dead_letters.counts["received"] += filtered
        self._dead_letters.counts["filtered"] += filtered

    def _contacts(self, poll: Poll) -> Iterator[Batch]:
        messages, envelopes = self.reader.prepared(poll.messages, poll.topics), None
        if self.reader.wants_envelopes and messages:  # lines are skipped from the front, so the ends match
            envelopes = poll.envelopes(self._file)[-len(messages) :]
            envelopes[:0] = envelopes[:1] * (len(messages) - len(envelopes))
        for good in self._good_rows(messages, envelopes):
            try:
                yield from (each.batch for each in expanded(good, self._reading))
            except Exception as error:
                self._dead_letters.note_message_error(error, good.rows.original(0))

    def _good_rows(self, messages: Sequence[Any], envelopes: list[Envelope] | None) -> list[Checked]:
        """The checked rows of some messages.

        After an unexpected error nothing of them counts, and each half is read again. That goes on until the
        message to blame stands alone, and is set aside.
        """
        reading, good, self.reader.rejected = self._reading, list[Checked](), []
        filtered, heard = reading.counts.filtered, len(reading.heard or ())
        try:
            for rows in self.reader.rows(messages, envelopes):
                learn_day_order(rows, reading, may_stop=self.reader.may_stop)
                good += good_rows(rows, reading)
        except Exception as error:
            if isinstance(error, StreamCliquesError) and self.reader.may_stop:
                raise
            reading.counts.filtered = filtered
            if reading.heard is not None:
                del reading.heard[heard:]
            if len(messages) <= 1:
                self._dead_letters.note_message_error(error, next(iter(messages), ""))
                return []
        else:
            for message, reason in self.reader.rejected:
                self._dead_letters.reject(message, reason)
            self.reader.rejected = []
            return good
        halves = slice(len(messages) // 2), slice(len(messages) // 2, None)
        return [
            row for half in halves for row in self._good_rows(messages[half], envelopes and envelopes[half])
        ]

    def _reject_row(self, rows: Rows, row: int, reason: str) -> None:
        original = rows.originals[row] if rows.originals else rows.original(row)
        self.reader.rejected.append((original, reason + self.reader.hint))

    def _note_arrival(self, seconds: float) -> None:
        """A small step back would make rows late. A large one makes their site come back to the present."""
        now = datetime.fromtimestamp(seconds, UTC)
        now = now.replace(microsecond=now.microsecond // 1000 * 1000)
        if not now <= self._arrived <= now + timedelta(seconds=SPREAD):
            self._arrived = now
