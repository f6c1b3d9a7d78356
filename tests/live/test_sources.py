"""The conformance suite: every source keeps the contract in live/sources/contract.py."""

import json
import os
import threading
import time
from contextlib import ExitStack, closing

import pytest

from stream_cliques.live.sources.iterables import IterableSource
from stream_cliques.live.sources.kafka import KafkaSource
from stream_cliques.live.sources.lines import FileSource, PipeSource
from stream_cliques.live.sources.mqtt import MqttSource
from stream_cliques.live.sources.recorded import RecordedSource
from stream_cliques.read.plan import ReadPlan
from tests.live.brokers import KafkaTopic, Mosquitto
from tests.live.helpers import PATIENCE, Tap, message, until


class Origin:
    """`send(times)` adds one contact for each time, and `open(position)` gives a source of them."""

    def __init__(self, kind, folder, stack):
        self._stack, path = stack, folder / "feed"
        self._put = lambda messages: _append(path, messages)
        if kind == "pipe":
            os.mkfifo(path)
            stack.callback(os.close, os.open(path, os.O_RDWR))
            self._new = lambda: PipeSource(str(path))
        elif kind in ("file", "followed file"):
            self._new = lambda: FileSource(str(path), follow=kind != "file")
        elif kind == "log":
            self._new = lambda: RecordedSource(str(path), ReadPlan(), None)
        elif kind == "iterable":
            tap = Tap()
            stack.callback(tap.end)
            self._new, self._put = lambda: IterableSource(tap), lambda messages: tap.send(*messages)
        elif kind == "mqtt":
            broker = stack.enter_context(Mosquitto(folder))
            self._new, self._put = lambda: MqttSource(broker.url), broker.publish
            source = self.open()
            until(lambda: source.read(0.05) or source.connected)
            source.close()
        else:
            broker = KafkaTopic()
            self._new, self._put = lambda: KafkaSource(broker.url), broker.publish

    def send(self, times):
        self._put([message("a", "b", t) for t in times])

    def open(self, position=None):
        source = self._stack.enter_context(closing(self._new()))
        source.open(json.loads(json.dumps(position)), "conformance")
        return source


def _append(path, messages):
    with path.open("a") as file:
        file.writelines(f"{each}\n" for each in messages)


BROKERS = [pytest.param(name, marks=pytest.mark.slow) for name in ("mqtt", "kafka")]
LIVE = ["pipe", "followed file", "iterable", *BROKERS]
FINITE = ["file", "log"]
RESUMABLE = ["followed file", *BROKERS, *FINITE]


@pytest.fixture
def origin(request, tmp_path):
    with ExitStack() as stack:
        yield Origin(request.param, tmp_path, stack)


def read_times(source, count):
    times = []

    def has_all():
        for batch in source.read(0.05):
            times.extend(row.time for contacts in batch.contacts for row in contacts.rows())
            times.extend(json.loads(each)["t"] for each in batch.messages)
        return len(times) >= count

    until(has_all)
    return times


@pytest.mark.parametrize("origin", LIVE, indirect=True)
def test_a_live_source_hands_on_each_message_once_and_in_order_then_waits_until_woken(origin):
    origin.send(range(50))
    source = origin.open()
    assert read_times(source, 50) == list(range(50))
    origin.send(range(50, 60))
    assert read_times(source, 10) == list(range(50, 60))
    source.acknowledge()
    until(lambda: not source.read(0.01) and not source.behind)
    assert (source.is_live, source.connected, source.ended) == (True, True, False)

    began, turns = time.monotonic(), 0
    while time.monotonic() < began + 0.3:
        assert source.read(0.1) == []
        turns += 1
    assert turns < 20, "it spins"

    reader = threading.Thread(target=source.read, args=[None], daemon=True)
    reader.start()
    source.wake()
    reader.join(PATIENCE)
    assert not reader.is_alive()


@pytest.mark.slow
@pytest.mark.parametrize("origin", FINITE, indirect=True)
def test_a_finite_source_ends_after_its_last_message(origin):
    count = 200_000  # more than one block of a recorded log
    origin.send(range(count))
    source = origin.open()
    first = read_times(source, 1)
    assert len(first) < count, "it reads without bound"
    assert first + read_times(source, count - len(first)) == list(range(count))
    assert source.read(0) == []
    assert source.ended


@pytest.mark.parametrize("was_acknowledged", [True, False])
@pytest.mark.parametrize("origin", RESUMABLE, indirect=True)
def test_a_source_goes_on_from_its_position_whatever_was_read_or_acknowledged_since(origin, was_acknowledged):
    origin.send(range(5))
    source = origin.open()
    read_times(source, 5)
    position = source.position()
    if was_acknowledged:
        source.acknowledge()
    origin.send(range(5, 9))
    if source.is_live:
        read_times(source, 4)  # as a watch does just before it is killed
    source.close()
    assert read_times(origin.open(position), 4) == [5, 6, 7, 8]
