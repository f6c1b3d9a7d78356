import socket
import socketserver
import threading
from contextlib import suppress

import pytest

from stream_cliques import ServiceError, SettingsError
from stream_cliques.live import partitions
from stream_cliques.live.watch import watch
from tests.live.brokers import Mosquitto, Tansu, self_signed
from tests.live.helpers import cliques_of, closed, in_process, message, on_thread, random_log, stored, until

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
    with server, pytest.raises(ServiceError, match="certificate"), on_thread(url, delta=5) as feed:
        until(lambda: not feed.thread.is_alive())


def test_a_wrong_setting_is_named_but_its_value_is_not_shown(monkeypatch):
    monkeypatch.setenv("STREAM_CLIQUES_KAFKA_SECURITY_PROTOCOL", "my-secret")
    with pytest.raises(SettingsError, match=r"security\.protocol") as caught:
        list(watch(Tansu().url, 5))
    assert "my-secret" not in str(caught.value)
