import os
import socket
import subprocess
import time

import pytest

from stream_cliques import ServiceError
from stream_cliques.live import durability
from stream_cliques.live.sources import mqtt
from stream_cliques.live.watch import watch
from tests.command import run
from tests.live.brokers import Mosquitto, program, self_signed
from tests.live.helpers import (
    PATIENCE,
    cliques_of,
    closed,
    in_process,
    message,
    on_thread,
    random_log,
    stored,
    until,
)

LAST = ("last", "pair", 2_000_000)
KEYWORDS = {"delta": 9, "gamma": 2, "count_repeats": True}  # so a message that counts twice shows


def messages(contacts):
    return [message(*contact) for contact in contacts]


def connected(feed):
    until(lambda: feed._session.source.connected)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


def test_a_broker_restart_in_mid_stream_loses_nothing_and_stops_the_clock(
    broker, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(durability, "COMMIT_SECONDS", 1000)  # so that the broker has much to send again
    monkeypatch.setattr(mqtt, "STALL_SECONDS", 1000)
    log = random_log(400)
    with on_thread(broker.url, state=tmp_path / "s.db", max_jump="off", **KEYWORDS) as feed:
        connected(feed)
        broker.publish(messages(log[:200]))
        until(lambda: feed.counts["received"] == 200)
        broker.stop()
        until(lambda: not feed._session.source.connected)
        seconds = feed._session._seconds
        time.sleep(0.4)
        assert feed._session._seconds == seconds
        broker.start()
        broker.publish(messages([*log[200:], LAST]))
        until(lambda: feed.counts["used"] >= 401)
    assert feed.counts["received"] == 401
    assert closed(feed.events) == stored(tmp_path / "s.db") == cliques_of(log, **KEYWORDS)
    assert "no connection" in caplog.text


def test_kills_and_downtime_lose_nothing(broker, tmp_path):
    log, state = random_log(900), tmp_path / "s.db"
    options = broker.url, "--delta", 9, "--gamma", 2, "--count-repeats", "--state", state, "--max-jump", "off"
    for start in range(0, 900, 300):
        with in_process(*options) as process:
            until(lambda: any("connected to" in note for note in process.notes))
            broker.publish(messages(log[start : start + 200]))
        broker.publish(messages(log[start + 200 : start + 300]))
    broker.publish(messages([LAST]))
    with on_thread(broker.url, state=state, max_jump="off", **KEYWORDS) as feed:
        until(lambda: feed.counts["used"] >= 901)
    assert (stored(state), feed.counts["received"]) == (cliques_of(log, **KEYWORDS), 901)


@pytest.mark.parametrize("is_v5", [True, False])
def test_commits_keep_the_brokers_window_open_without_a_timer(broker, tmp_path, monkeypatch, is_v5):
    monkeypatch.setattr(durability, "COMMIT_SECONDS", 1000)
    monkeypatch.setattr(mqtt, "WINDOW", 100)
    start = mqtt.MqttSource._open
    monkeypatch.setattr(
        mqtt.MqttSource, "_open", lambda self, *a: setattr(self, "_is_v5", is_v5) or start(self, *a)
    )
    with on_thread(broker.url, state=tmp_path / "s.db", **KEYWORDS) as feed:
        connected(feed)
        broker.publish(messages(random_log(700)))
        until(lambda: feed.counts["received"] == 700)


def test_a_broker_that_refuses_mqtt_5_is_asked_for_3_1_1():
    pytest.importorskip("paho.mqtt.client")
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        versions = []
        with on_thread(f"mqtt://127.0.0.1:{server.getsockname()[1]}/badges", delta=5):
            for _ in range(2):
                with server.accept()[0] as connection:
                    versions.append(connection.recv(1000).partition(b"MQTT")[2][0])
                    connection.sendall(b"\x20\x02\x00\x01")  # CONNACK: unacceptable protocol version
    assert versions == [5, 4]


def test_a_watch_waits_for_a_broker_that_starts_later(tmp_path):
    broker = Mosquitto(tmp_path)
    with on_thread(broker.url, delta=5, max_jump="off") as feed, broker:
        connected(feed)
        broker.publish(["a,b,1\nc,d,50"])
        until(lambda: feed.events)
    assert closed(feed.events) == [(("a", "b"), -4, 6)]


def test_the_login_comes_from_the_environment_and_is_never_shown(tmp_path, monkeypatch):
    passwords = tmp_path / "passwords"
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", passwords, "nurse", "right-secret"], check=True)
    monkeypatch.setenv("STREAM_CLIQUES_MQTT_USERNAME", "nurse")
    with Mosquitto(tmp_path, f"password_file {passwords}") as broker:
        environment = {**os.environ, "STREAM_CLIQUES_MQTT_PASSWORD": "wrong-secret"}
        refusal = run("watch", broker.url, "--delta", 5, status=1, env=environment).stderr
        in_url = run(
            "watch", broker.url.replace("//", "//nurse:right-secret@"), "--delta", 5, status=2
        ).stderr
        for complaint in refusal, in_url:
            assert "STREAM_CLIQUES_MQTT_PASSWORD" in complaint
            assert "-secret" not in complaint
        monkeypatch.setenv("STREAM_CLIQUES_MQTT_PASSWORD", "right-secret")
        with on_thread(broker.url, delta=5, state=tmp_path / "s.db") as feed:
            connected(feed)
    assert b"-secret" not in (tmp_path / "s.db").read_bytes()


def test_tls_checks_the_authority_and_the_name(tmp_path, monkeypatch):
    key, certificate = self_signed(tmp_path)
    with Mosquitto(tmp_path, f"allow_anonymous true\ncertfile {certificate}\nkeyfile {key}") as broker:
        url = broker.url.replace("mqtt:", "mqtts:")
        with pytest.raises(ServiceError, match="not trusted"):
            list(watch(url, 5))
        monkeypatch.setenv("STREAM_CLIQUES_MQTT_CA_FILE", str(certificate))
        with pytest.raises(ServiceError, match="mismatch"):
            list(watch(url.replace("127.0.0.1", "localhost"), 5))
        with on_thread(url, delta=5) as feed:
            connected(feed)
            from paho.mqtt.publish import multiple

            batch = [("badges/1", each, 1) for each in messages(random_log(50))]
            multiple(batch, hostname="127.0.0.1", port=broker.port, tls={"ca_certs": str(certificate)})
            until(lambda: feed.counts["received"] == 50)
