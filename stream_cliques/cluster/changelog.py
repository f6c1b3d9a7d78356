"""Upkeep of the topic in which Quix Streams saves the shards."""

from contextlib import closing
from typing import Any

import orjson
from confluent_kafka import KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource

from stream_cliques.cluster.rights import PATIENCE
from stream_cliques.logs.addresses import Address
from stream_cliques.logs.kafka_topic import committed_offsets, new_client, new_consumer
from stream_cliques.notices import log

# Kafka compacts only the segments that it has closed, and by default keeps one open for a week.
SEGMENTS = {"segment.ms": "600000", "segment.bytes": str(64 << 20)}
CONFIG = {"cleanup.policy": "compact", **SEGMENTS}


def changelog_topic(group: str) -> str:
    return f"changelog__{group}--{group}-shards--default"


def shorten_segments(address: Address, group: str) -> None:
    """For a changelog that an earlier release has made. Settings of the operator's own stay."""
    admin, topic = new_client(AdminClient, address, {}), changelog_topic(group)
    try:
        (answer,) = admin.describe_configs([ConfigResource("topic", topic)]).values()
        known = answer.result(PATIENCE)
        entries = [
            ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
            for name, value in SEGMENTS.items()
            if known[name].is_default
        ]
        if entries:
            change = ConfigResource("topic", topic, incremental_configs=entries)
            admin.incremental_alter_configs([change])[change].result(PATIENCE)
    except KafkaException as error:
        if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:  # it is new, and so has them
            log.warning(
                f"cannot shorten the segments of {topic}: {error.args[0].str()}. Takeovers will grow slower "
                f"with age, unless you set its segment.ms to {SEGMENTS['segment.ms']}."
            )


def restore_offsets(address: Address, group: str, shards: int) -> None:
    """Commit the offsets that go with the saved state, where Kafka has dropped those of an idle group.

    Without them Quix Streams would pass over the changelog, and every old alert would be raised again. The
    contacts are read from their start, but each shard knows which of them it has had.
    """
    topic = f"{group}-shards"
    fixed = {"enable.partition.eof": True, "auto.offset.reset": "earliest"}
    with closing(new_consumer(address, group, fixed)) as consumer:
        stored = committed_offsets(consumer, [TopicPartition(topic, n) for n in range(shards)], PATIENCE)
        offsets = _saved_offsets(consumer, group, set(range(shards)) - stored.keys(), topic)
        if offsets:
            consumer.commit(
                offsets=[TopicPartition(topic, *each) for each in offsets.items()], asynchronous=False
            )
            log.warning(
                f"Kafka had dropped the offsets of the group {group}. It goes on from its saved state."
            )


def _saved_offsets(consumer: Any, group: str, shards: set[int], topic: str) -> dict[int, int]:
    from quixstreams.state.metadata import CHANGELOG_PROCESSED_OFFSETS_MESSAGE_HEADER as HEADER

    offsets, unread = {}, set(shards)
    consumer.assign([TopicPartition(changelog_topic(group), shard, 0) for shard in unread])
    while unread:
        if (message := consumer.poll(PATIENCE)) is None:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "the changelog cannot be read"))
        if (error := message.error()) is None:
            offsets[message.partition()] = orjson.loads(dict(message.headers())[HEADER])[topic] + 1
        elif error.code() == KafkaError._PARTITION_EOF:
            unread.discard(message.partition())
        else:
            raise KafkaException(error)
    return offsets
