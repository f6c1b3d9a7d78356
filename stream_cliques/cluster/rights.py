"""Which right a worker's Kafka user lacks. Without one, Quix Streams would start again and again."""

import os
from contextlib import closing
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient

from stream_cliques.errors import ServiceError
from stream_cliques.logs.addresses import Address
from stream_cliques.logs.kafka_topic import REQUEST_TIMEOUT, committed_offsets, new_client, new_consumer

PATIENCE = 30.0  # seconds for an answer of the brokers
_DENIALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
)


def new_transactional_id(group: str) -> str:
    return f"{group}-{os.urandom(8).hex()}"


def lacking(right: str, resource: str) -> ServiceError:
    return ServiceError(
        f"this Kafka user lacks the right {right} on {resource}. "
        "Grant it; docs/workers.md lists all the rights."
    )


def is_denial(error: Any) -> bool:
    return bool(error.code() in _DENIALS)


def check_topic(address: Address, topic: str, *rights: str) -> None:
    admin = new_client(AdminClient, address, {})
    answer = admin.describe_topics(TopicCollection([topic]), include_authorized_operations=True)[topic]
    try:
        granted = answer.result(PATIENCE).authorized_operations
    except KafkaException as error:
        if is_denial(error.args[0]):
            raise lacking(rights[0], f"the topic {topic}") from None
        return  # as from an older broker, or for a topic that has only just been made
    names = {each.name.replace("_", "") for each in granted or ()}
    for right in rights if names else ():
        if right.upper() not in names:
            raise lacking(right, f"the topic {topic}")


def check_group(address: Address, group: str) -> None:
    """A user who may describe the group but not read it passes here, and is refused on joining it."""
    with closing(new_consumer(address, group)) as consumer:
        try:
            committed_offsets(consumer, [TopicPartition(address.topic, 0)], REQUEST_TIMEOUT)
        except KafkaException as error:
            if is_denial(error.args[0]):  # the worker waits out any other fault of the coordinator
                raise lacking("Read", f"the group {group}") from None


def check_transactions(address: Address, group: str) -> None:
    producer = new_client(Producer, address, {"transactional.id": new_transactional_id(group)})
    try:
        producer.init_transactions(PATIENCE)
    except KafkaException as error:
        if is_denial(error.args[0]):
            raise lacking("Write", f"the transactional ids that begin {group}-") from None
        raise
