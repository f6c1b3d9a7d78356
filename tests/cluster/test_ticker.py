"""The ticker, on librdkafka's mock cluster."""

from contextlib import ExitStack, closing

import pytest
from confluent_kafka import Consumer, TopicPartition

from stream_cliques.cluster import ticker as module
from stream_cliques.cluster.group import WorkerGroup
from stream_cliques.logs.kafka_topic import kafka_address
from tests.live.brokers import MockKafka
from tests.live.helpers import until

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("fault", MockKafka.COORDINATOR_FAULTS)
def test_the_lag_is_known_again_after_a_restart_of_the_group_coordinator(monkeypatch, fault):
    monkeypatch.setattr(module, "TICK_SECONDS", 0.05)
    with MockKafka() as broker, ExitStack() as stack:
        broker.publish([b"first", b"second", b"third"])
        address = kafka_address(broker.url, {})
        with broker.without_coordinator(fault):
            ticker = stack.enter_context(
                closing(module.Ticker(WorkerGroup("ward", "id", address, address, 0, 1)))
            )
            until(lambda: not ticker.is_connected)
        until(lambda: ticker.lag == 3 and ticker.is_connected)
        with closing(Consumer(broker.config | {"group.id": "ward"})) as consumer:
            consumer.commit(offsets=[TopicPartition(broker.topic, 0, 2)], asynchronous=False)
        until(lambda: ticker.lag == 1)
