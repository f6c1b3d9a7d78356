"""A group of workers: its topics, and the settings that all of its workers must share."""

import os
import re
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import orjson
from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from stream_cliques.cluster import changelog
from stream_cliques.cluster.rights import (
    PATIENCE,
    check_group,
    check_topic,
    check_transactions,
    is_denial,
    lacking,
)
from stream_cliques.errors import ServiceError, SettingsError, shown
from stream_cliques.logs.addresses import Address
from stream_cliques.logs.kafka_topic import ENVIRONMENT, new_client, new_consumer
from stream_cliques.model.settings import differences

FEWEST_SHARDS = 8
MOST_RECORD_BYTES = 8 << 20  # in our own topics, where one message of the user's must fit with room to spare
SESSION_SECONDS = 10  # after which the brokers take a silent worker for dead


class WorkerGroup(NamedTuple):
    name: str
    id: str
    source: Address
    events: Address
    shards: int
    event_partitions: int

    @property
    def shards_topic(self) -> str:
        return f"{self.name}-shards"


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,99}", name, re.A):
        raise SettingsError(
            f"the group {shown(name)} also names topics, so give it only letters, digits, - . and _."
        )


def join(name: str, source: Address, events: Address, identity: Mapping[str, Any]) -> WorkerGroup:
    """Makes the group's topics if they are missing. The first worker's `identity` is the group's for good."""
    if events.servers == source.servers and events.topic == source.topic:
        raise SettingsError("--to names the topic that is read. Give the events a topic of their own.")
    try:
        contacts = _existing(source)
        check_topic(source, source.topic, "Read", "DescribeConfigs")
        check_group(source, name)
        check_transactions(source, name)
        copies = len(next(iter(contacts.partitions.values())).replicas)
        roomy = {"max.message.bytes": str(MOST_RECORD_BYTES)}
        _make(source, f"{name}-settings", 1, copies, {"retention.ms": "-1"})
        check_topic(source, f"{name}-settings", "Read", "Write")
        own = {**identity, "source": source.topic, "to": events.topic}
        _check_not_taken(name, events, replace(source, topic=f"{name}-settings"))
        first = _first_record(source, name, own | {"id": os.urandom(6).hex()})
        if difference := differences(first, own):
            raise SettingsError(
                f"the group {shown(name)} was started with {difference}. Give the same, or name a new "
                "--group."
            )
        # A shard takes its time from its records, so they must all be stamped by the brokers' clock.
        stamped = roomy | {"message.timestamp.type": "LogAppendTime"}
        shards = _make(
            source, f"{name}-shards", max(FEWEST_SHARDS, len(contacts.partitions)), copies, stamped
        )
        _make(source, changelog.changelog_topic(name), shards, copies, changelog.CONFIG)
        for topic in f"{name}-shards", changelog.changelog_topic(name):
            check_topic(source, topic, "Read", "Write", "DescribeConfigs")
        changelog.shorten_segments(source, name)
        event_partitions = _make(events, events.topic, 1, -1, roomy)
        check_topic(events, events.topic, "Write")
        return WorkerGroup(name, first["id"], source, events, shards, event_partitions)
    except KafkaException as error:
        raise ServiceError(
            f"cannot set up the group on {source.servers}: {error.args[0].str()}. Check the brokers, this "
            f"user's right to create and write topics, and {ENVIRONMENT}*."
        ) from None


def new_producer(address: Address, on_error: Callable[[Any], None] = lambda _: None) -> Any:
    """Its messages reach each partition in order and without a gap, or else it fails."""
    fixed = {
        "enable.idempotence": True,
        "message.timeout.ms": 0,
        "message.max.bytes": MOST_RECORD_BYTES,
        "compression.type": "lz4",
        "error_cb": on_error,
    }
    return new_client(Producer, address, fixed)


def _existing(address: Address) -> Any:
    errors: list[Any] = []
    admin = new_client(AdminClient, address, {"error_cb": errors.append})
    try:
        topic = admin.list_topics(address.topic, timeout=PATIENCE / 3).topics[address.topic]
    except KafkaException:
        admin.poll(0)
        causes = [each for each in errors if each.code() != KafkaError._ALL_BROKERS_DOWN]
        if causes:
            raise KafkaException(causes[-1]) from None
        raise
    if topic.error is not None and is_denial(topic.error):
        raise lacking("Read", f"the topic {address.topic}")
    if topic.error is not None:
        raise ServiceError(
            f"cannot read {address}: {topic.error.str()}. Create the topic, or check its name."
        )
    return topic


def _check_not_taken(group: str, events: Address, settings: Address) -> None:
    with suppress(KafkaException):  # a topic that has only just been made may not answer yet
        # In this order, since a worker that starts beside this one writes the settings before any event.
        if _has_messages(events, group) and not _has_messages(settings, group):
            raise SettingsError(
                f"the topic {shown(events.topic)} is in use already. A new group would repeat old results "
                "and alerts there, so give it a new topic in --to, and its collector a new state file."
            )


def _has_messages(address: Address, group: str) -> bool:
    with closing(new_consumer(address, group)) as consumer:
        known = consumer.list_topics(address.topic, timeout=PATIENCE).topics[address.topic]
        ends = (TopicPartition(address.topic, number) for number in known.partitions)
        return any(consumer.get_watermark_offsets(each, timeout=PATIENCE)[1] > 0 for each in ends)


def _make(address: Address, topic: str, partitions: int, copies: int, config: dict[str, str]) -> int:
    """Returns how many partitions it has."""
    admin = new_client(AdminClient, address, {})
    for _ in range(100):
        if (known := admin.list_topics(topic, timeout=PATIENCE).topics[topic]).error is None:
            return len(known.partitions)
        try:
            admin.create_topics([NewTopic(topic, partitions, copies, config=config)])[topic].result(PATIENCE)
        except KafkaException as error:
            if is_denial(error.args[0]):
                raise lacking("Write" if is_denial(known.error) else "Create", f"the topic {topic}") from None
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise
        admin.poll(0.1)
    raise KafkaException(known.error)


def _first_record(address: Address, group: str, own: Mapping[str, Any]) -> dict[str, Any]:
    """Of two workers that start together, both write, and both read the one that came first."""
    topic = f"{group}-settings"
    with closing(new_consumer(address, group, {"enable.partition.eof": True})) as consumer:
        consumer.assign([TopicPartition(topic, 0, 0)])
        while (message := consumer.poll(PATIENCE)) is not None:
            if (error := message.error()) is None:
                first: dict[str, Any] = orjson.loads(message.value())
                return first
            if error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            (producer := new_producer(address)).produce(topic, orjson.dumps(own), partition=0)
            producer.flush(PATIENCE)
    raise KafkaException(KafkaError(KafkaError._TIMED_OUT, f"the topic {topic} cannot be read or written"))
