"""Sends ticks to every shard, since Quix Streams has no timers. Any worker may do so.

A tick says which partitions of the contacts topic are behind, as when their worker has died. A shard takes a
silence for real only while none is.
"""

import threading
from contextlib import closing, suppress
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from stream_cliques.cluster.group import WorkerGroup, new_producer
from stream_cliques.cluster.records import Tick
from stream_cliques.live.sources.contract import Outage
from stream_cliques.logs.kafka_topic import REQUEST_TIMEOUT, TopicProbe, committed_offsets, new_consumer

TICK_SECONDS = 1.0
_LOOKS_BACK = 2  # ticks, in which a worker that keeps up has committed what had come


class Ticker:
    def __init__(self, group: WorkerGroup) -> None:
        self._group, self._outage = group, Outage(str(group.source))
        self._probe = TopicProbe(group.source, lambda _: None)
        self._producer = new_producer(group.source)
        self.topic_id = self._probe.look().id
        self.is_connected = True
        self.lag: int | None = None  # messages of the whole group
        self._ends: list[dict[int, int]] = []
        self._committed: dict[int, int] = {}
        self._empty: dict[int, range] = {}  # offsets that hold only the markers of transactions
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="stream-cliques ticks", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        # It never joins the group. With read_committed, it would wait for the workers' open transactions.
        fixed = {"isolation.level": "read_uncommitted"}
        with closing(new_consumer(self._group.source, self._group.name, fixed)) as consumer:
            self._try_tick(consumer)
            while not self._stopped.wait(TICK_SECONDS):
                self._try_tick(consumer)

    def _try_tick(self, consumer: Any) -> None:
        try:
            self._tick(consumer)
        except (KafkaException, BufferError) as error:
            self.is_connected, self._ends = False, []
            self._outage.failed(error.args[0].str() if isinstance(error, KafkaException) else str(error))
        else:
            if not self.is_connected:
                self._outage.over()
            self.is_connected = True

    def _tick(self, consumer: Any) -> None:
        consumer.poll(0)  # or the client's log lines and errors would pile up
        topic, group = self._probe.look(), self._group
        self.topic_id = topic.id or self.topic_id
        partitions = [TopicPartition(group.source.topic, number) for number in topic.offsets]
        stored = committed_offsets(consumer, partitions, REQUEST_TIMEOUT)
        before, self._committed = (
            self._committed,
            {number: max(offsets.start, stored.get(number, 0)) for number, offsets in topic.offsets.items()},
        )
        self._ends = [
            *self._ends[-_LOOKS_BACK:],
            {number: each.stop for number, each in topic.offsets.items()},
        ]
        behind = [
            number
            for number, offset in self._committed.items()
            if offset < (end := self._ends[0].get(number, 0))
            and not (offset == before.get(number) and self._holds_nothing(number, range(offset, end)))
        ]
        unread = {number: range(self._committed[number], end) for number, end in self._ends[-1].items()}
        self.lag = sum(
            len(offsets) for number, offsets in unread.items() if offsets != self._empty.get(number)
        )
        if not self._producer.flush(0):  # a tick that has waited would tell of the past
            tick = Tick(sorted(topic.offsets), behind).to_bytes()
            for shard in range(group.shards):
                self._producer.produce(group.shards_topic, tick, b"%d" % shard, shard)

    def is_same_topic(self, topic_id: str | None) -> bool:
        """Asks the brokers now. False also if they do not answer."""
        return topic_id is None or self._probe.topic_id() == topic_id

    def _holds_nothing(self, partition: int, offsets: range) -> bool:
        """Transactions and compaction leave offsets that no message has, and that are never committed."""
        if self._empty.get(partition) == offsets:
            return True
        fixed = {"enable.partition.eof": True, "queued.min.messages": 1}
        with closing(new_consumer(self._group.source, self._group.name, fixed)) as consumer:
            consumer.assign([TopicPartition(self._group.source.topic, partition, offsets.start)])
            first: Any = consumer.poll(REQUEST_TIMEOUT)
        if first is None or (first.error() is not None and first.error().code() != KafkaError._PARTITION_EOF):
            return False
        if first.offset() >= offsets.stop:
            self._empty[partition] = offsets
        return partition in self._empty and self._empty[partition] == offsets

    def close(self) -> None:
        self._stopped.set()
        self._thread.join(1)
        with suppress(KafkaException):
            self._producer.purge()
