"""The Kafka client's settings, and what the brokers say about a topic."""

import contextlib
import logging
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from stream_cliques.errors import SettingsError, import_extra
from stream_cliques.logs.addresses import Address, read_address

ENVIRONMENT = "STREAM_CLIQUES_KAFKA_"
REQUEST_TIMEOUT = 3.0
_WITH_UNDERSCORES = {
    name.replace("_", "."): name for name in ("log_level", "enabled_events", "ssl_engine_callback_data")
}
_UNKNOWN = re.compile(r'No such configuration property: "(.*)"')


@dataclass(frozen=True)
class TopicState:
    id: str | None  # changes when the topic is deleted and made again; brokers before Kafka 2.8 have none
    offsets: dict[int, range]  # that each partition holds


def kafka_address(url: str, keys: Mapping[str, str]) -> Address:
    example = "kafka://localhost:9092/contacts"
    if not url.lower().startswith("kafka://"):
        raise SettingsError(f"this needs the URL of a Kafka topic, such as {example}.")
    return read_address(url, port=9092, keys=keys, example=example, secret=f"{ENVIRONMENT}SASL_PASSWORD")


def given_settings() -> dict[str, str]:
    return {_setting(name): value for name, value in os.environ.items() if name.startswith(ENVIRONMENT)}


def _setting(variable: str) -> str:
    dotted = variable.removeprefix(ENVIRONMENT).lower().replace("_", ".")
    return _WITH_UNDERSCORES.get(dotted, dotted)


@cache
def _warn_of_unknown(setting: str) -> None:
    """Kubernetes sets such variables for a service that is named stream-cliques-kafka."""
    logging.getLogger("stream_cliques").warning(
        f"{ENVIRONMENT}{setting.upper().replace('.', '_')} is no setting of the Kafka client, and is ignored."
    )


def client_settings(address: Address) -> dict[str, Any]:
    """Our defaults and the user's settings, for a library that makes the clients itself."""
    from confluent_kafka import Producer

    settings: dict[str, Any] = {}

    def try_out(given: dict[str, Any]) -> None:
        Producer(given | {"bootstrap.servers": ""})
        settings.update(given)

    new_client(try_out, address, {})
    return {name: value for name, value in settings.items() if name not in ("bootstrap.servers", "logger")}


def new_client(kind: Callable[[dict[str, Any]], Any], address: Address, fixed: Mapping[str, Any]) -> Any:
    """The user's settings override the defaults, but not those that are `fixed`."""
    from confluent_kafka import KafkaException

    quiet, given = logging.getLogger("stream_cliques_librdkafka"), given_settings()
    quiet.disabled = True
    defaults = {
        "allow.auto.create.topics": False,
        "fetch.wait.max.ms": 250,
        "fetch.queue.backoff.ms": 10,
        "queued.max.messages.kbytes": 16_384,
        "reconnect.backoff.max.ms": 10_000,
        **({"sasl.username": address.user} if address.user else {}),
    }
    while True:
        try:
            return kind({**defaults, **given, **fixed, "bootstrap.servers": address.servers, "logger": quiet})
        except KafkaException as error:
            reason = error.args[0].str()
        if not (unknown := _UNKNOWN.search(reason)) or given.pop(unknown[1], None) is None:
            break
        _warn_of_unknown(unknown[1])
    for value in given.values():
        reason = reason.replace(f'"{value}"', "…")
    raise SettingsError(f"the Kafka client refuses a setting: {reason}. Check {ENVIRONMENT}*.")


def new_consumer(address: Address, group: str, fixed: Mapping[str, Any] | None = None) -> Any:
    """It commits only when it is told to, so looking at a topic never moves the group's offsets."""
    from confluent_kafka import Consumer

    return new_client(Consumer, address, {"group.id": group, "enable.auto.commit": False, **(fixed or {})})


def committed_offsets(consumer: Any, partitions: list[Any], timeout: float) -> dict[int, int]:
    """What a group has committed, by partition number. The `consumer` is of that group, and unassigned.

    Never ask an admin client about a group. In librdkafka 2.12 that crashes the whole process if the group's
    coordinator has moved, or comes back after the request has timed out. A broker's restart does both.
    """
    from confluent_kafka import KafkaError, KafkaException

    try:
        stored = consumer.committed(partitions, timeout)
        for each in stored:
            if each.error is not None:
                raise KafkaException(each.error)
    except KafkaException as error:
        cause = error.args[0]
        # Why the coordinator was not found comes as a message, while `committed` only times out.
        if (message := consumer.poll(0)) is not None and message.error() is not None:
            cause = message.error()
        reason = f"the group's offsets cannot be read ({cause.str()})"
        raise KafkaException(KafkaError(cause.code(), reason)) from None
    return {each.partition: each.offset for each in stored if each.offset >= 0}


class TopicProbe:
    """Asks over connections of its own, where no answer queues behind a fetch that waits for messages."""

    def __init__(self, address: Address, on_error: Callable[[Any], None]) -> None:
        self._kafka = import_extra("confluent_kafka", "kafka", "a Kafka source")
        self._admin = import_extra("confluent_kafka.admin", "kafka", "a Kafka source")
        self._client = new_client(self._admin.AdminClient, address, {"error_cb": on_error})
        self._topic = address.topic

    def look(self) -> TopicState:
        """Raises KafkaException unless the leader of every partition answers."""
        try:
            cluster = self._client.list_topics(self._topic, timeout=REQUEST_TIMEOUT)
            topic = cluster.topics[self._topic]
            if topic.error is not None:
                raise self._kafka.KafkaException(topic.error)
            lows = self._offsets(topic.partitions, self._admin.OffsetSpec.earliest())
            highs = self._offsets(topic.partitions, self._admin.OffsetSpec.latest())
            topic_id = self.topic_id() if cluster.controller_id in cluster.brokers else None
            return TopicState(topic_id, {number: range(low, highs[number]) for number, low in lows.items()})
        finally:
            self._client.poll(0)  # which calls `on_error`

    def _offsets(self, numbers: Mapping[int, Any], which: Any) -> dict[int, int]:
        questions = {self._kafka.TopicPartition(self._topic, number): which for number in numbers}
        answers = self._client.list_offsets(questions, request_timeout=REQUEST_TIMEOUT) if questions else {}
        return {each.partition: max(0, answer.result().offset) for each, answer in answers.items()}

    def topic_id(self) -> str | None:
        """None if the brokers do not tell."""
        topics = self._kafka.TopicCollection([self._topic])
        with contextlib.suppress(self._kafka.KafkaException):
            found = self._client.describe_topics(topics, request_timeout=REQUEST_TIMEOUT)[
                self._topic
            ].result()
            if found.topic_id.get_most_significant_bits() or found.topic_id.get_least_significant_bits():
                return str(found.topic_id)
        return None
