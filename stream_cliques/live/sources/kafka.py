"""Every partition of a Kafka topic. The offsets that count are in the state file, not on the broker.

Partitions are assigned, not shared out in a group: a clique needs all the contacts of its site.

The source is connected while the topic's leaders answer and its fetches succeed. After any fault it starts a
new consumer at its own offsets, which reports a message or the end for each partition that works again.
"""

import contextlib
import math
import os
import threading
import time
from collections.abc import Collection
from itertools import groupby
from typing import Any

from stream_cliques import machine_clock
from stream_cliques.errors import ServiceError, import_extra, shown
from stream_cliques.live.sources.contract import BATCH_BYTES, FRESH_SECONDS, Outage, Poll, Source
from stream_cliques.logs.kafka_topic import (
    ENVIRONMENT,
    REQUEST_TIMEOUT,
    TopicProbe,
    TopicState,
    committed_offsets,
    given_settings,
    kafka_address,
    new_consumer,
)
from stream_cliques.notices import log

BATCH_MESSAGES = 20_000
_FETCHED_AT_ONCE = 2000  # messages, so that large ones pass BATCH_BYTES by little
# A turn has a fixed cost, so a feed with more messages a second than this is read only a few times a second.
BUSY_RATE, LINGER_SECONDS = 1000, 0.5
PROBE_SECONDS = 10.0  # between looks at the topic, which also show that the brokers are there
SOONEST_PROBE = 1.0  # seconds after the last, when something gives cause for doubt
_END_PROOF = 0.5  # seconds without an error after a partition's end, which a denied fetch can report too
_POLL_SECONDS = 0.25  # the client cannot be woken, so it waits in short turns
_WATCH_MARK = "stream-cliques watch "


class KafkaSource(Source):
    connected = False

    def __init__(self, url: str) -> None:
        super().__init__()
        self._address = kafka_address(url, {"group": "NAME"})
        self.name, self._topic = str(self._address), self._address.topic
        self._given_group = self._address.query.get("group")
        self._kafka = import_extra("confluent_kafka", "kafka", "a Kafka source")
        self._consumer: Any = None
        self._outage = Outage(self.name)
        self._topic_id: str | None = None
        self._offsets: dict[int, int] = {}  # of the next message
        self._ends: dict[int, int] = {}  # of the partitions, at the last probe
        self._ends_at_connection: dict[int, int] = {}
        self._acknowledged: dict[int, int] = {}
        self._gaps: list[tuple[int, range]] = []  # offsets of a partition that were passed over
        self.partitions: set[int] = set()
        self.partitions_behind: set[int] = set()
        self._paused: set[int] = set()
        self._rate = self._read_at = 0.0  # messages in about the last second, as of the last read
        self._failing: set[int] = set()  # partitions whose last fetch failed
        self._working_from = math.inf  # when this consumer's fetches count as a connection
        self._probe_at = self._probed_at = 0.0
        self._was_connected = self._is_group_failing = False
        # Each commit carries this mark, by which a second watch in the group is noticed.
        self._mark = f"{_WATCH_MARK}{os.urandom(6).hex()}"
        self._foreign_commits: set[tuple[int, int, str]] | None = None  # at the last answer
        self._has_warned_of_twin = False

    def _open(self, position: Any, durable_id: str | None) -> None:
        if position and position.get("topic") == self._topic and "offsets" in position:
            self._offsets, self._topic_id = dict(position["offsets"]), position.get("topic_id")
            self._ends = dict(position.get("ends", ()))
        self._tells_broker = bool(self._given_group or durable_id)
        self._group = self._given_group or f"stream-cliques-{durable_id or os.urandom(6).hex()}"
        self._prober = TopicProbe(self._address, self._on_error)

    def _on_error(self, error: Any) -> None:
        codes = self._kafka.KafkaError
        is_refusal = error.code() == codes._AUTHENTICATION or (
            error.code() == codes._SSL and "certificate" in error.str()
        )
        if error.fatal() or (is_refusal and not self._was_connected):
            self.failure = ServiceError(f"cannot use {self.name}: {error.str()}. Check {ENVIRONMENT}*.")
        elif error.code() in (codes._ALL_BROKERS_DOWN, codes._TRANSPORT):
            self._probe_soon()  # it may be only the group's coordinator, which reading does not need

    def _probe_soon(self) -> None:
        if self._consumer is not None:
            self._probe_at = min(self._probe_at, self._probed_at + SOONEST_PROBE)

    def _probe(self) -> None:
        try:
            topic = self._prober.look()
            self._notice_new_topic(topic)
            self._count_losses(topic)
            self._ends = {number: offsets.stop for number, offsets in topic.offsets.items()}
            if self._consumer is None or topic.offsets.keys() != self.partitions:
                self._ends_at_connection = self._ends
                self._start_consumer(topic)
        except self._kafka.KafkaException as error:
            self._fail(error.args[0])
        else:
            self._probed_at = time.monotonic()
            self._probe_at = self._probed_at + PROBE_SECONDS
            if self._given_group and not self._has_warned_of_twin:
                self._look_for_twin()

    def _look_for_twin(self) -> None:
        """An earlier run's marks stay as they are, but those of a watch that runs beside this one change."""
        try:  # briefly, since the group's coordinator may be down while the topic can be read
            stored = self._consumer.committed(list(map(self._partition, self.partitions)), _POLL_SECONDS)
        except self._kafka.KafkaException:
            return
        marked = {(each.partition, each.offset, each.metadata or "") for each in stored}
        foreign = {each for each in marked if each[2].startswith(_WATCH_MARK) and each[2] != self._mark}
        if self._foreign_commits is not None and foreign - self._foreign_commits:
            self._has_warned_of_twin = True
            log.warning(
                f"another watch reads {self.name} in the group {shown(self._group)}. Each reads the "
                "whole topic, so every alert is sent twice. To share the work, run `stream-cliques worker`."
            )
        self._foreign_commits = foreign

    def _fail(self, error: Any, what: str = "") -> None:
        """At the start a denial is a wrong setting. Later it may be rights that are being set up again."""
        codes = self._kafka.KafkaError
        denied = {codes.TOPIC_AUTHORIZATION_FAILED: "topic", codes.GROUP_AUTHORIZATION_FAILED: "group"}
        self._stop_consumer()
        if error.code() in denied and not self._was_connected:
            self.failure = ServiceError(
                f"{self.name} refuses this user the {denied[error.code()]}. Give it the right to read that."
            )
        if self.failure is None:
            self._probe_at = time.monotonic() + self._outage.failed(what + error.str())

    def _notice_new_topic(self, topic: TopicState) -> None:
        if topic.id and self._topic_id:
            is_new = topic.id != self._topic_id
        else:
            is_new = bool(self._offsets.keys() - topic.offsets.keys())
            if not is_new and self._consumer is None:  # one that runs notices this by itself
                is_new = any(offset > topic.offsets[number].stop for number, offset in self._offsets.items())
        self._topic_id = topic.id or self._topic_id
        if is_new:
            unread = sum(max(0, end - self._offsets.get(number, end)) for number, end in self._ends.items())
            self.lost += unread
            log.warning(
                f"the topic {shown(self._topic)} has been made anew, and is read from its start. Lost are "
                f"{unread:,} unread message(s) of the old one, and any that it got since it was last seen."
            )
            self._stop_consumer()
            self._offsets = {number: offsets.start for number, offsets in topic.offsets.items()}
            self._gaps.clear()
            self._failing.clear()

    def _count_losses(self, topic: TopicState) -> None:
        """Compaction and transactions leave gaps too, but only retention moves a partition's start."""
        for number, gap in self._gaps:
            if number in topic.offsets and gap.start < topic.offsets[number].start:
                self.lost += len(gap)
                log.warning(
                    f"partition {number} of {shown(self._topic)} no longer has offset {gap.start}: "
                    f"{len(gap):,} message(s) were deleted unread. Raise the topic's retention."
                )
        self._gaps.clear()

    def _start_consumer(self, topic: TopicState) -> None:
        self._stop_consumer()
        fixed = {
            "auto.offset.reset": "earliest",
            "enable.partition.eof": True,
            "error_cb": self._on_error,
            "on_commit": self._on_commit,
        }
        self._consumer = new_consumer(self._address, self._group, fixed)
        self._offsets |= self._first_offsets(
            {n: o for n, o in topic.offsets.items() if n not in self._offsets}
        )
        self.partitions, self.partitions_behind = set(topic.offsets), set(topic.offsets)
        self._consumer.assign([self._partition(number, self._offsets[number]) for number in topic.offsets])

    def _first_offsets(self, new: dict[int, range]) -> dict[int, int]:
        if not (new and self._given_group):
            return {number: offsets.start for number, offsets in new.items()}
        stored = committed_offsets(self._consumer, list(map(self._partition, new)), REQUEST_TIMEOUT)
        skips = given_settings().get("auto.offset.reset") in ("latest", "largest", "end")
        unstored = {number: offsets.stop if skips else offsets.start for number, offsets in new.items()}
        return unstored | stored

    def _partition(self, number: int, *offset_and_mark: int | str) -> Any:
        return self._kafka.TopicPartition(self._topic, number, *offset_and_mark)

    def _stop_consumer(self) -> threading.Thread | None:
        self.connected, self._working_from, self._paused = False, math.inf, set()
        if self._consumer is None:
            return None
        consumer, self._consumer = self._consumer, None
        # With the broker gone, closing waits out the session timeout for an unanswered commit.
        closing = threading.Thread(target=consumer.close, daemon=True)
        closing.start()
        return closing

    def read(self, timeout: float | None) -> list[Poll]:
        if time.monotonic() >= self._probe_at:
            self._probe()
        if self._consumer is None:
            if self.failure is None:
                wait = max(0.0, self._probe_at - time.monotonic())
                self.sleep(wait if timeout is None else min(timeout, wait))
            return []
        if self._rate > BUSY_RATE and not self.behind:
            self.sleep(max(0.0, self._read_at + LINGER_SECONDS - time.monotonic()))
        fetched = self._fetched(_POLL_SECONDS if timeout is None else min(timeout, _POLL_SECONDS))
        if not self.connected and time.monotonic() >= self._working_from:
            self.connected = self._was_connected = True
            self._outage.over()
        if self._consumer is not None:
            self._note_ends(fetched)
        self.behind = bool(self.partitions_behind - self._paused)
        self._note_rate(sum(map(len, fetched.values())))
        return [self._poll(number, messages) for number, messages in fetched.items()]

    def _note_rate(self, count: int) -> None:
        now = time.monotonic()
        self._rate = self._rate * math.exp(self._read_at - now) + count
        self._read_at = now

    def _poll(self, number: int, messages: list[Any]) -> Poll:
        read = self._kafka.Message
        values, keys = list(map(read.value, messages)), list(map(read.key, messages))
        if None in values:  # a tombstone
            values = [value or b"" for value in values]
        timestamps = (each.timestamp()[1] for each in messages)
        # Its date alone proves nothing, as the producer's clock may be wrong.
        is_old = messages[0].timestamp()[1] / 1000 < machine_clock.wall_clock() - FRESH_SECONDS
        have_waited = is_old and messages[0].offset() < self._ends_at_connection.get(number, 0)
        topics = [self._topic] * len(values)
        return Poll(values, number, topics=topics, keys=keys, timestamps=timestamps, have_waited=have_waited)

    def _note_ends(self, partitions: Collection[int]) -> None:
        """A busy partition may never be reported at its end."""
        for number in partitions:
            marks = self._consumer.get_watermark_offsets(self._partition(number), cached=True)
            if marks is not None and 0 <= marks[1] <= self._offsets[number]:
                self.partitions_behind.discard(number)

    def _fetched(self, timeout: float) -> dict[int, list[Any]]:
        """Messages by partition. The client hands over each partition's messages in long runs."""
        fetched: dict[int, list[Any]] = {}
        size = count = 0
        first = self._consumer.poll(timeout)
        messages = [] if first is None else [first]
        while messages:
            for _, run in groupby(messages, self._kafka.Message.partition):
                size += self._take(list(run), fetched)
                if self._consumer is None:  # the next consumer fetches the rest again
                    return fetched
            count += len(messages)
            if count >= BATCH_MESSAGES or size >= BATCH_BYTES:
                break
            room = (BATCH_BYTES - size) * count // max(1, size)  # for further messages like those so far
            messages = self._consumer.consume(max(1, min(_FETCHED_AT_ONCE, room, 10 * count)), 0)
        return fetched

    def _take(self, run: list[Any], fetched: dict[int, list[Any]]) -> int:
        """Add consecutive messages of one partition to those `fetched`. Returns their size.

        Python touches no single message, but for those that a bisection finds to be an error or after a gap.
        """
        read, number = self._kafka.Message, run[0].partition()
        is_unbroken = len(run) == 1 or (
            not any(map(read.error, run)) and run[-1].offset() - run[0].offset() == len(run) - 1
        )
        if not is_unbroken:
            size = self._take(run[: len(run) // 2], fetched)
            return size if self._consumer is None else size + self._take(run[len(run) // 2 :], fetched)
        if not self._is_next(run[0]):
            return 0
        fetched.setdefault(number, []).extend(run)
        self._offsets[number] += len(run)
        self.partitions_behind.add(number)
        return sum(map(len, run))

    def _is_next(self, message: Any) -> bool:
        """Whether it is a message to read. Errors, gaps and the ends of partitions are dealt with here."""
        number, error = message.partition(), message.error()
        if error is not None and error.code() != self._kafka.KafkaError._PARTITION_EOF:
            self._on_consumer_error(number if message.topic() else None, error)
            return False
        offset = message.offset()
        if offset != self._offsets[number] and not self._follow_jump(number, offset):
            return False
        if not self.connected:
            self._note_working(number, 0.0 if error is None else _END_PROOF)
        if error is not None:
            self.partitions_behind.discard(number)
        return error is None

    def _follow_jump(self, number: int, offset: int) -> bool:
        """The client moves on without a word from an offset that is gone. Returns whether to go on."""
        expected, self._offsets[number] = self._offsets[number], offset
        if offset > expected:
            self._gaps.append((number, range(expected, offset)))
            self._probe_soon()
            return True
        log.warning(
            f"partition {number} of {shown(self._topic)} went back from offset {expected} to {offset}, as it "
            "was cut short or made anew. It is read from there, and what was unread in it is lost."
        )
        self._stop_consumer()  # so that a new topic is noticed before any of it is read
        self._probe_at = 0.0
        return False

    def _note_working(self, number: int, delay: float) -> None:
        self._failing.discard(number)
        if not self._failing:
            self._working_from = min(self._working_from, time.monotonic() + delay)

    def _on_consumer_error(self, number: int | None, error: Any) -> None:
        self._on_error(error)
        if number in self.partitions:
            self._failing.add(number)
            self._fail(error, f"partition {number} cannot be read: ")
        elif "Coordinator" in error.str() or "GROUP" in error.name():
            self._on_commit(error, [])
        else:
            self._probe_soon()

    def _on_commit(self, error: Any, partitions: list[Any]) -> None:
        error = error or next((each.error for each in partitions if each.error), None)
        if error is not None and self._given_group and not self._is_group_failing:
            log.warning(
                f"the group {shown(self._group)} cannot be told this watch's offsets: {error.str()}. "
                "Reading goes on, but tools that show the group's lag are wrong."
                + " The group has members of its own, perhaps of `stream-cliques worker`."
                * ("MEMBER" in error.name())
            )
        self._is_group_failing = error is not None

    def pause(self, partitions: Collection[int]) -> None:
        if self._consumer is None:
            return
        wanted = self.partitions.intersection(partitions) - self._failing  # only a fetch shows those to work
        for change, numbers in (
            (self._consumer.pause, wanted - self._paused),
            (self._consumer.resume, self._paused - wanted),
        ):
            if numbers:
                change([self._partition(number) for number in numbers])
        self._paused = wanted
        self.behind = bool(self.partitions_behind - self._paused)

    def position(self) -> Any:
        return {
            "topic": self._topic,
            "topic_id": self._topic_id,
            "offsets": sorted(self._offsets.items()),
            "ends": sorted(self._ends.items()),
        }

    def acknowledge(self) -> None:
        if self._tells_broker and self.connected and self._offsets != self._acknowledged:
            offsets = [self._partition(*each, self._mark) for each in self._offsets.items()]
            with contextlib.suppress(self._kafka.KafkaException):  # the next commit carries the same news
                self._consumer.commit(offsets=offsets, asynchronous=True)
                self._acknowledged = dict(self._offsets)

    def close(self) -> None:
        if self._gaps and self.connected:
            with contextlib.suppress(self._kafka.KafkaException):
                self._count_losses(self._prober.look())
        if closing := self._stop_consumer():
            closing.join(REQUEST_TIMEOUT)
        with contextlib.suppress(AttributeError):
            del self._prober  # an admin client has no close; its connections end with it
        super().close()
