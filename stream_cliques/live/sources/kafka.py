"""Every partition of a Kafka topic. The offsets that count are in the state file, not on the broker.

Partitions are assigned, not shared out in a group: a clique needs all the contacts of its site.
"""

import contextlib
import logging
import os
import threading
import time
from collections.abc import Collection
from typing import Any

from stream_cliques.errors import ServiceError, SettingsError, import_extra, shown
from stream_cliques.live.ledger import log
from stream_cliques.live.sources.addresses import read_address
from stream_cliques.live.sources.contract import BATCH_BYTES, Batch, Outage, Source

BATCH_MESSAGES = 2000
PROBE_SECONDS = 10.0  # between looks for new partitions, which also show that the broker is there
PROBE_TIMEOUT = 3.0
_ENVIRONMENT = "STREAM_CLIQUES_KAFKA_"


class KafkaSource(Source):
    connected = False

    def __init__(self, url: str) -> None:
        super().__init__()
        self._address = read_address(
            url,
            port=9092,
            keys=("group",),
            example="kafka://localhost:9092/contacts",
            secret=f"{_ENVIRONMENT}SASL_PASSWORD",
        )
        self.name, self._topic = str(self._address), self._address.topic
        self._kafka = import_extra("confluent_kafka", "kafka", "a Kafka source")
        self._consumer: Any = None
        self._outage = Outage(self.name)
        self._offsets: dict[int, int] = {}  # of the next message
        self._acknowledged: dict[int, int] = {}
        self.partitions: set[int] = set()
        self.partitions_behind: set[int] = set()
        self._paused: set[int] = set()
        self._probe_at = 0.0
        self._was_connected = False

    def _open(self, position: Any, durable_id: str | None) -> None:
        if position and position.get("topic") == self._topic and "offsets" in position:
            self._offsets = dict(position["offsets"])
        group = self._address.query.get("group")
        self._tells_broker = bool(group or durable_id)
        quiet = logging.getLogger("stream_cliques_librdkafka")
        quiet.disabled = True
        given = {
            name.removeprefix(_ENVIRONMENT).lower().replace("_", "."): value
            for name, value in os.environ.items()
            if name.startswith(_ENVIRONMENT)
        }
        config = {
            "auto.offset.reset": "earliest",
            "fetch.wait.max.ms": 250,
            "fetch.queue.backoff.ms": 10,
            "queued.max.messages.kbytes": 16_384,
            "reconnect.backoff.max.ms": 10_000,
            **({"sasl.username": self._address.user} if self._address.user else {}),
            **given,
            "bootstrap.servers": self._address.servers,
            "group.id": group or f"stream-cliques-{durable_id or os.urandom(6).hex()}",
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "error_cb": self._on_error,
            "logger": quiet,
        }
        try:
            self._consumer = self._kafka.Consumer(config)
        except self._kafka.KafkaException as error:
            reason = error.args[0].str()
            for value in given.values():
                reason = reason.replace(f'"{value}"', "…")
            raise SettingsError(
                f"the Kafka client refuses a setting: {reason}. Check {_ENVIRONMENT}*."
            ) from None

    def _on_error(self, error: Any) -> None:
        codes = self._kafka.KafkaError
        is_refusal = error.code() == codes._AUTHENTICATION or (
            error.code() == codes._SSL and "certificate" in error.str()
        )
        if error.fatal() or (is_refusal and not self._was_connected):
            self.failure = ServiceError(f"cannot use {self.name}: {error.str()}. Check {_ENVIRONMENT}*.")
        elif error.code() in (codes._ALL_BROKERS_DOWN, codes._TRANSPORT) and self.connected:
            self.connected, self._probe_at = False, 0.0

    def _probe(self) -> None:
        kafka, consumer = self._kafka, self._consumer
        try:
            topic = consumer.list_topics(self._topic, timeout=PROBE_TIMEOUT).topics[self._topic]
            if topic.error is not None:
                raise kafka.KafkaException(topic.error)
            if new := sorted(topic.partitions.keys() - self.partitions):
                consumer.incremental_assign([self._starting_point(number) for number in new])
                self.partitions.update(new)
                self.partitions_behind.update(new)
            if not self.connected:
                self._find_backlogs(self.partitions.difference(new))
                self._outage.over()
        except kafka.KafkaException as error:
            if (
                error.args[0].code() == kafka.KafkaError.TOPIC_AUTHORIZATION_FAILED
                and not self._was_connected
            ):
                self.failure = ServiceError(f"{self.name} refuses this user the topic. Check its rights.")
            self.connected = False
            self._probe_at = time.monotonic() + self._outage.failed(error.args[0].str())
        else:
            self.connected = self._was_connected = True
            self._probe_at = time.monotonic() + PROBE_SECONDS

    def _starting_point(self, number: int) -> Any:
        start = self._kafka.OFFSET_STORED if "group" in self._address.query else self._kafka.OFFSET_BEGINNING
        if number in self._offsets:
            low, high = self._watermarks(number)
            if not low <= self._offsets[number] <= high:
                log.warning(
                    f"partition {number} of {shown(self._topic)} no longer has offset "
                    f"{self._offsets.pop(number)}, "
                    "so it is read from its start and messages may be missing. Raise the topic's retention."
                )
                start = self._kafka.OFFSET_BEGINNING
        return self._kafka.TopicPartition(self._topic, number, self._offsets.get(number, start))

    def _watermarks(self, number: int) -> tuple[int, int]:
        marks = self._consumer.get_watermark_offsets(
            self._kafka.TopicPartition(self._topic, number), PROBE_TIMEOUT
        )
        if marks is None:
            raise self._kafka.KafkaException(self._kafka.KafkaError(self._kafka.KafkaError._TIMED_OUT))
        return marks[0], marks[1]

    def _find_backlogs(self, numbers: Collection[int]) -> None:
        for number in numbers:
            low, high = self._watermarks(number)
            if self._offsets.get(number, low) < high:
                self.partitions_behind.add(number)

    def read(self, timeout: float | None) -> list[Batch]:
        if time.monotonic() >= self._probe_at:
            self._probe()
        # The client cannot be woken, so it waits in short turns.
        first = self._consumer.poll(0.25 if timeout is None else min(timeout, 0.25))
        payloads: dict[int, list[bytes]] = {}
        size = count = 0
        messages = [] if first is None else [first]
        while messages:
            size += sum(self._take(message, payloads) for message in messages)
            count += len(messages)
            messages = self._consumer.consume(100, 0) if count < BATCH_MESSAGES and size < BATCH_BYTES else []
        for number in payloads:  # a busy partition may never be reported at its end
            marks = self._consumer.get_watermark_offsets(
                self._kafka.TopicPartition(self._topic, number), cached=True
            )
            if marks is not None and 0 <= marks[1] <= self._offsets[number]:
                self.partitions_behind.discard(number)
        self.behind = bool(self.partitions_behind - self._paused)
        return [Batch(values, number) for number, values in payloads.items()]

    def _take(self, message: Any, payloads: dict[int, list[bytes]]) -> int:
        number, error = message.partition(), message.error()
        if error is None:
            value = message.value() or b""
            payloads.setdefault(number, []).append(value)
            self._offsets[number] = message.offset() + 1
            self.partitions_behind.add(number)
            return len(value)
        if error.code() == self._kafka.KafkaError._PARTITION_EOF:
            self._offsets[number] = max(self._offsets.get(number, 0), message.offset())
            self.partitions_behind.discard(number)
        else:
            self._on_error(error)
            self.connected = False
            self._probe_at = time.monotonic() + self._outage.failed(error.str())
        return 0

    def pause(self, partitions: Collection[int]) -> None:
        wanted = self.partitions.intersection(partitions)
        for change, numbers in (
            (self._consumer.pause, wanted - self._paused),
            (self._consumer.resume, self._paused - wanted),
        ):
            if numbers:
                change([self._kafka.TopicPartition(self._topic, number) for number in numbers])
        self._paused = wanted
        self.behind = bool(self.partitions_behind - self._paused)

    def position(self) -> Any:
        return {"topic": self._topic, "offsets": sorted(self._offsets.items())}

    def acknowledge(self) -> None:
        if self._tells_broker and self.connected and self._offsets != self._acknowledged:
            offsets = [self._kafka.TopicPartition(self._topic, *each) for each in self._offsets.items()]
            with contextlib.suppress(self._kafka.KafkaException):  # the next commit carries the same news
                self._consumer.commit(offsets=offsets, asynchronous=True)
                self._acknowledged = dict(self._offsets)

    def close(self) -> None:
        if self._consumer is not None:
            consumer, self._consumer = self._consumer, None
            # With the broker gone, closing waits out the session timeout for an unanswered commit.
            closing = threading.Thread(target=consumer.close, daemon=True)
            closing.start()
            closing.join(PROBE_TIMEOUT)
        super().close()
