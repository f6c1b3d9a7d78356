import socket
import socketserver
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest

from stream_cliques import SettingsError
from stream_cliques.live import partitions
from stream_cliques.live.sources import kafka
from stream_cliques.live.watch import watch
from tests.live.brokers import MockKafka, Mosquitto, Tansu, failure_of, self_signed
from tests.live.helpers import (
    cliques_of,
    closed,
    free_port,
    in_process,
    message,
    on_thread,
    random_log,
    stored,
    until,
)

KEYWORDS = {"delta": 9, "gamma": 2, "count_repeats": True, "max_jump": "off"}


def publish(broker, contacts, count):
    for number in range(count):
        broker.publish([message(*contact) for contact in contacts[number::count]], number)


def expected(log):
    return cliques_of(log, delta=9, gamma=2, count_repeats=True)


def test_partitions_are_merged_an_empty_one_stalls_nothing_and_a_kill_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "PAUSE_AT", 100)
    log, state = random_log(3000), tmp_path / "s.db"
    with Tansu() as broker:
        broker.create_topic(4)
        publish(broker, log[:1500], 3)
        options = "--delta", 9, "--gamma", 2, "--count-repeats", "--max-jump", "off", "--state", state
        with in_process(broker.url, *options, "--idle", 1) as process:
            until(lambda: process.events and stored(state))
        publish(broker, [*log[1500:], ("last", "pair", 2_000_000)], 3)
        with on_thread(f"{broker.url}?group=ward", state=state, idle=1, **KEYWORDS) as feed:
            until(lambda: feed.counts["used"] + feed.counts["late"] >= 3001)
            until(lambda: broker.committed("ward") == 1001)
    assert (stored(state), feed.counts["received"]) == (expected(log), 3001)


class Relay(socketserver.ThreadingTCPServer):
    """Stands between a client and a broker that keeps its topics in memory, and can cut the line."""

    daemon_threads = True

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), None)
        self._port, self._lines, self.is_up = port, [], True
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def finish_request(self, client, _address):
        if self.is_up:
            with socket.create_connection(("127.0.0.1", self._port)) as broker:
                self._lines += [client, broker]
                threading.Thread(target=self._copy, args=(broker, client), daemon=True).start()
                self._copy(client, broker)

    def _copy(self, source, target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                target.sendall(data)

    def cut(self):
        self.is_up = False
        for line in self._lines:
            with suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)


def test_a_lost_connection_is_noticed_and_made_again(caplog):
    log, broker = random_log(200), Tansu()
    with Relay(broker.port) as relay:
        address = f"127.0.0.1:{relay.server_address[1]}"
        broker.command[-1] = f"tcp://{address}"
        with broker:
            broker.create_topic(1)
            publish(broker, log[:100], 1)
            with on_thread(f"kafka://{address}/contacts", **KEYWORDS) as feed:
                until(lambda: feed.counts["used"] == 100)
                relay.cut()
                until(lambda: "no connection" in caplog.text)
                assert not feed._session.source.connected
                relay.is_up = True
                publish(broker, [*log[100:], ("last", "pair", 2_000_000)], 1)
                until(lambda: feed.counts["used"] == 201)
        relay.shutdown()
    assert closed(feed.events) == expected(log)


def test_a_certificate_that_is_not_trusted_is_refused(tmp_path, monkeypatch):
    pytest.importorskip("confluent_kafka")
    monkeypatch.setenv("STREAM_CLIQUES_KAFKA_SECURITY_PROTOCOL", "SSL")
    key, certificate = self_signed(tmp_path)
    server = Mosquitto(tmp_path, f"certfile {certificate}\nkeyfile {key}")  # any TLS server will do
    url = f"kafka://127.0.0.1:{server.port}/contacts"
    with server:
        assert "certificate" in failure_of(url)


def test_a_wrong_setting_is_named_but_its_value_is_not_shown(monkeypatch):
    monkeypatch.setenv("STREAM_CLIQUES_KAFKA_SECURITY_PROTOCOL", "my-secret")
    with pytest.raises(SettingsError, match=r"security\.protocol") as caught:
        list(watch(Tansu().url, 5))
    assert "my-secret" not in str(caught.value)


@pytest.fixture
def quick_probes(monkeypatch):
    monkeypatch.setattr(kafka, "PROBE_SECONDS", 0.2)
    monkeypatch.setattr(kafka, "SOONEST_PROBE", 0.05)


@contextmanager
def reading(url, position=None):
    """A source, whose `read_until` gathers its `messages`."""
    source = kafka.KafkaSource(url)
    source.messages = []

    def turn(condition):
        source.messages += [each for batch in source.read(0.02) for each in batch.messages]
        source.acknowledge()
        assert source.failure is None
        return condition()

    source.read_until = lambda condition: until(lambda: turn(condition))
    with closing(source):
        source.open(position, "1")
        yield source


def states_over(source, seconds):
    states, end = set(), time.monotonic() + seconds
    source.read_until(lambda: states.add(source.connected) or time.monotonic() > end)
    return states


def stop_fetching(source):
    source.pause(source.partitions)
    states_over(source, 1)  # in which the fetch that was under way ends


@pytest.mark.parametrize("is_restarted", [False, True])
def test_messages_that_retention_took_are_counted(quick_probes, caplog, is_restarted):
    flood = [b"%d" % number + b" " * 20_000 for number in range(400)]
    with MockKafka() as broker, ExitStack() as stack:
        broker.publish([b"first"])
        source = stack.enter_context(reading(broker.url))
        source.read_until(lambda: source.messages)
        stop_fetching(source)
        broker.publish(flood)
        if is_restarted:
            source = stack.enter_context(reading(broker.url, source.position()))
        source.messages = []
        source.pause(())
        source.read_until(lambda: source.lost and flood[-1] in source.messages[-1:])
    assert source.messages == flood[source.lost :]
    assert f"{source.lost} message(s) were deleted" in caplog.text


@pytest.mark.parametrize(
    ("partitions", "count", "is_restarted"), [(2, 3, False), (1, 30, False), (2, 30, True), (1, 30, True)]
)
def test_a_topic_that_is_made_anew_is_read_from_its_start(
    quick_probes, caplog, partitions, count, is_restarted
):
    new = [b"new %d" % number for number in range(count)]
    with Tansu() as broker, ExitStack() as stack:
        broker.create_topic(2)
        for number in (0, 1):
            broker.publish([b"old"] * 10, number)
        source = stack.enter_context(reading(broker.url))
        source.read_until(lambda: len(source.messages) == 20)
        # Tansu answers a fetch of a deleted topic with a null topic id, on which librdkafka crashes.
        stop_fetching(source)
        broker.delete_topic()
        broker.create_topic(partitions)
        broker.publish(new)
        if is_restarted:
            source = stack.enter_context(reading(broker.url, source.position()))
        source.messages = []
        source.read_until(lambda: len(source.messages) >= count and source.connected and not source.behind)
    assert (source.messages, source.partitions) == (new, set(range(partitions)))
    assert "made anew" in caplog.text


def test_without_topic_ids_an_offset_past_the_end_shows_a_new_topic(caplog):
    with MockKafka() as broker:
        broker.publish([b"new"])
        with reading(broker.url, {"topic": "contacts", "offsets": [[0, 50]], "ends": [[0, 57]]}) as source:
            source.read_until(lambda: source.messages == [b"new"])
    assert source.lost == 7
    assert "Lost are 7 unread" in caplog.text


@pytest.mark.parametrize(
    ("request_kind", "denied"),
    [(MockKafka.FETCH, "topic"), (MockKafka.OFFSET_FETCH, "group"), (MockKafka.FIND_COORDINATOR, "group")],
)
def test_a_denial_at_the_start_ends_the_watch(monkeypatch, request_kind, denied):
    monkeypatch.setattr(kafka, "REQUEST_TIMEOUT", 1)
    with MockKafka() as broker:
        broker.refuse(request_kind, f"{denied.upper()}_AUTHORIZATION_FAILED")
        assert f"refuses this user the {denied}" in failure_of(f"{broker.url}?group=ward")


def test_a_later_denial_is_an_outage_until_a_fetch_succeeds(quick_probes, caplog):
    with MockKafka() as broker, reading(broker.url) as source:
        source.read_until(lambda: source.connected)
        broker.refuse(broker.FETCH, "TOPIC_AUTHORIZATION_FAILED")
        source.read_until(lambda: not source.connected)
        assert states_over(source, 1) == {False}
        broker.allow(broker.FETCH)
        source.read_until(lambda: source.connected)
    assert "authorization failed" in caplog.text


@pytest.mark.parametrize("fault", ["down", "COORDINATOR_NOT_AVAILABLE", "GROUP_AUTHORIZATION_FAILED"])
def test_reading_needs_no_group_coordinator(quick_probes, monkeypatch, fault):
    monkeypatch.setattr(kafka, "REQUEST_TIMEOUT", 0.1)  # for which closing waits
    with MockKafka() as broker:
        if fault == "down":
            broker.call("broker_set_host_port", 2, b"127.0.0.1", free_port())
        else:
            broker.refuse(broker.FIND_COORDINATOR, fault)
        with reading(f"{broker.url}?group=ward", {"topic": "contacts", "offsets": [[0, 0]]}) as source:
            broker.publish([b"first"])
            source.read_until(lambda: source.messages)
            assert states_over(source, 1.5) == {True}


def test_a_first_run_starts_at_the_groups_offsets():
    with MockKafka() as broker:
        for text in (b"first", b"second"):
            broker.publish([text])
            with reading(f"{broker.url}?group=ward") as source:
                source.read_until(lambda: source.messages)
            assert source.messages == [text]


def test_a_partition_that_is_cut_short_is_read_again_with_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(kafka.KafkaSource, "_notice_new_topic", lambda *_: None)  # as if its id had stayed
    with MockKafka() as broker:
        broker.publish([b"kept"])
        with reading(broker.url, {"topic": "contacts", "offsets": [[0, 50]]}) as source:
            source.read_until(lambda: source.messages == [b"kept"])
    assert "went back from offset 50 to 0" in caplog.text
