"""A Kafka topic as a log: from its beginning up to where it ended when it was first read."""

import time
from collections.abc import Iterator
from contextlib import closing
from itertools import groupby
from typing import Any

from stream_cliques.errors import ServiceError, import_extra
from stream_cliques.logs.kafka_topic import ENVIRONMENT, TopicProbe, kafka_address, new_consumer
from stream_cliques.logs.messages import MessageReader
from stream_cliques.read.envelopes import Envelope, date_of_record
from stream_cliques.read.json_values import message_text
from stream_cliques.read.reading import Reading, Rows

_MESSAGES_AT_ONCE = 20_000
_PATIENCE = 30.0  # seconds without a message, before the end has been reached


class Topic:
    def __init__(self, url: str) -> None:
        self._address = kafka_address(url, {"group": "NAME"})  # which a watch's own URL may have
        self._kafka = import_extra("confluent_kafka", "kafka", "a Kafka topic")
        self._offsets: dict[int, range] | None = None  # kept, so that every pass reads the same

    def rows(self, reading: Reading) -> Iterator[Rows]:
        reading.is_log = False
        reader, topic = MessageReader(reading), self._address.topic
        for run in self._runs(reading):
            name = f"{self._address}, partition {run[0].partition()} from offset {run[0].offset()}"
            messages = reader.prepared([each.value() or b"" for each in run], [topic])
            envelopes = (
                [_envelope(each) for each in run[-len(messages) :]] if reader.wants_envelopes else None
            )
            for rows in reader.rows(messages, envelopes) if messages else ():
                rows.source = name
                yield rows
            if reader.rejected:
                texts = [message_text(message, 1000) for message, _ in reader.rejected]
                faults = dict(enumerate(reason for _, reason in reader.rejected))
                reader.rejected = []
                yield Rows.unreadable(
                    name, "bad message", range(1, len(texts) + 1), texts, faults, reading.options
                )

    def _runs(self, reading: Reading) -> Iterator[list[Any]]:
        """Consecutive messages of one partition."""
        try:
            if self._offsets is None:
                self._offsets = TopicProbe(self._address, lambda _: None).look().offsets
            yield from self._consumed(self._offsets, reading)
        except self._kafka.KafkaException as error:
            raise ServiceError(
                f"cannot read {self._address}: {error.args[0].str()}. Check the address and {ENVIRONMENT}*."
            ) from None

    def _consumed(self, offsets: dict[int, range], reading: Reading) -> Iterator[list[Any]]:
        kafka, total, done = self._kafka, sum(map(len, offsets.values())), 0
        unread = {number for number, each in offsets.items() if each}
        fixed = {"enable.partition.eof": True, "auto.offset.reset": "earliest"}
        with closing(new_consumer(self._address, "stream-cliques-log", fixed)) as consumer:
            consumer.assign([kafka.TopicPartition(self._address.topic, n, offsets[n].start) for n in unread])
            last_heard = time.monotonic()
            while unread:
                messages = consumer.consume(_MESSAGES_AT_ONCE, 0.1)
                if not messages and time.monotonic() > last_heard + _PATIENCE:
                    raise kafka.KafkaException(kafka.KafkaError(kafka.KafkaError._TIMED_OUT))
                for number, run in groupby(messages, kafka.Message.partition):
                    if wanted := self._wanted(list(run), offsets.get(number, range(0)).stop, unread):
                        done += len(wanted)
                        reading.fraction = done / total
                        yield wanted
                    last_heard = time.monotonic()

    def _wanted(self, run: list[Any], end: int, unread: set[int]) -> list[Any]:
        """The messages before a partition's end. Once that is reached, the partition leaves `unread`."""
        wanted = []
        for message in run:
            if (
                error := message.error()
            ) is not None and error.code() != self._kafka.KafkaError._PARTITION_EOF:
                raise self._kafka.KafkaException(error)
            if error is None and message.offset() < end:
                wanted.append(message)
            if error is not None or message.offset() >= end - 1:
                unread.discard(message.partition())
        return wanted


def _envelope(message: Any) -> Envelope:
    """A record's time is also the nearest thing to its arrival."""
    key, date = message.key(), date_of_record(message.timestamp()[1])
    return Envelope(
        message.topic(), key and key.decode(errors="backslashreplace"), arrival=date, timestamp=date
    )
