"""A producer whose failure is never passed over."""

from collections.abc import Callable
from typing import Any

from confluent_kafka import KafkaException

from stream_cliques.cluster.group import new_producer
from stream_cliques.logs.addresses import Address


class Interrupted(Exception):
    """The worker must drop what it has not committed, and join its group again."""


class TopicWriter:
    def __init__(self, address: Address, topic: str, is_stopping: Callable[[], bool]) -> None:
        self._producer, self._topic, self._is_stopping = new_producer(address), topic, is_stopping
        self._failure: Any = None

    def send(self, partition: int, key: bytes, value: bytes) -> None:
        """Nothing follows a failed message, since the reader takes a later one as proof of the earlier."""
        while self._failure is None:
            try:
                self._producer.produce(self._topic, value, key, partition, self._note_delivery)
                return
            except BufferError:
                self.flush()
        raise KafkaException(self._failure)

    def _note_delivery(self, error: Any, _message: Any) -> None:
        if error is not None and self._failure is None:
            self._failure = error
            self._producer.purge(blocking=False)

    def flush(self) -> None:
        """Waits for as long as the brokers are away."""
        while self._producer.flush(1):
            if self._is_stopping():
                raise Interrupted("the brokers do not answer")
        if self._failure is not None:
            raise KafkaException(self._failure)

    def close(self) -> None:
        self._producer.purge()
        self._producer.flush(0)
