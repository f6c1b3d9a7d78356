import os
import socket
import ssl
import struct
import subprocess

import pytest

from stream_cliques import ServiceError, SettingsError
from stream_cliques.live import checkpointer
from stream_cliques.live.sources import mqtt
from stream_cliques.live.watch import watch
from tests.command import run
from tests.live.brokers import Mosquitto, failure_of, program, self_signed
from tests.live.helpers import (
    PATIENCE,
    after_turns,
    cliques_of,
    closed,
    free_port,
    in_process,
    message,
    on_thread,
    random_log,
    rows_of,
    stored,
    until,
)

pytestmark = pytest.mark.slow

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
    monkeypatch.setattr(checkpointer, "COMMIT_SECONDS", 1000)  # so that the broker has much to send again
    monkeypatch.setattr(mqtt, "STALL_SECONDS", 1000)
    log = random_log(400)
    with on_thread(broker.url, state=tmp_path / "s.db", max_jump="off", **KEYWORDS) as feed:
        connected(feed)
        broker.publish(messages(log[:200]))
        until(lambda: feed.counts["received"] == 200)
        broker.stop()
        until(lambda: not feed._session.source.connected)
        listened = feed._session._clock.now().listened
        until(lambda: "no connection" in caplog.text)
        after_turns(feed, 3)
        assert feed._session._clock.now().listened == listened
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


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_commits_keep_the_brokers_window_open_without_a_timer(broker, tmp_path, monkeypatch, version):
    monkeypatch.setattr(checkpointer, "COMMIT_SECONDS", 1000)
    monkeypatch.setattr(mqtt, "WINDOW", 100)
    with on_thread(f"{broker.url}?version={version}", state=tmp_path / "s.db", **KEYWORDS) as feed:
        connected(feed)
        broker.publish(messages(random_log(700)))
        until(lambda: feed.counts["received"] == 700)


def refuse_the_version(connection):
    connection.sendall(b"\x20\x02\x00\x01")  # CONNACK: unacceptable protocol version


def reset(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def say_nothing(connection):
    connection.recv(1)  # until the client gives up


@pytest.mark.parametrize(
    ("answer", "query", "expected"),
    [
        (refuse_the_version, "", [5, 4]),
        (say_nothing, "", [5, 4]),
        (reset, "", [5, 4, 5]),
        (reset, "?version=3.1.1", [4, 4]),
        (reset, "?version=5", [5, 5]),
    ],
)
def test_a_broker_that_does_not_take_mqtt_5_is_asked_for_3_1_1(monkeypatch, answer, query, expected):
    pytest.importorskip("paho.mqtt.client")
    monkeypatch.setattr(mqtt, "KEEPALIVE", 1)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        versions = []
        with on_thread(f"mqtt://127.0.0.1:{server.getsockname()[1]}/badges{query}", delta=5):
            for _ in expected:
                with server.accept()[0] as connection:
                    versions.append(connection.recv(1000).partition(b"MQTT")[2][0])
                    answer(connection)
    assert versions == expected


def test_a_connection_that_is_reset_before_the_first_write_is_made_again(broker, monkeypatch, caplog):
    connect = socket.create_connection

    def connect_to_one_that_resets(*_arguments, **_keywords):
        monkeypatch.setattr(socket, "create_connection", connect)
        with socket.create_server(("127.0.0.1", 0)) as server:
            client = connect(server.getsockname())
            with server.accept()[0] as connection:
                reset(connection)
        return client

    monkeypatch.setattr(socket, "create_connection", connect_to_one_that_resets)
    with on_thread(broker.url, delta=5) as feed:
        connected(feed)
    assert "no connection" in caplog.text


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_retained_message_counts_only_when_it_is_published(broker, tmp_path, version):
    url, state = f"{broker.url}?version={version}", tmp_path / "s.db"
    broker.publish(["old,news,1"], "badges/2", retain=True)
    for run_number in (1, 2):
        with on_thread(url, state=state, delta=5, max_jump="off") as feed:
            connected(feed)
            broker.publish([f"a,b,{run_number}00"], retain=True)
            broker.publish([f"c,d,{run_number}50"])
            until(lambda: any(event["members"] == ["a", "b"] for event in feed.events))
        assert feed.counts["received"] == 2 * run_number


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_without_a_state_file_no_session_is_left_on_the_broker(broker, tmp_path, version):
    with on_thread(f"{broker.url}?version={version}", delta=5) as feed:
        connected(feed)
    broker.stop()
    assert b"badges" not in (tmp_path / "mosquitto.db").read_bytes()


def test_a_grant_of_qos_0_is_warned_of(tmp_path, caplog):
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_qos 0") as broker, on_thread(broker.url, delta=5):
        until(lambda: "grants only QoS 0" in caplog.text)


def test_earlier_topics_are_dropped_after_a_kill_and_a_run_that_never_connected(broker, tmp_path):
    state, site = tmp_path / "s.db", broker.url.removesuffix("badges/#")
    with in_process(f"{site}first", "--delta", 5, "--state", state) as process:
        until(lambda: any("connected to" in note for note in process.notes))
    broker.stop()
    with on_thread(f"{site}second", delta=5, state=state):
        until(lambda: b"second" in rows_of(state, "SELECT data FROM checkpoint")[0][0])
    broker.start()
    with on_thread(f"{site}second", delta=5, state=state, max_jump="off") as feed:
        connected(feed)
        broker.publish(["x,y,1"], "first")
        broker.publish(["a,b,2", "c,d,50"], "second")
        until(lambda: feed.events)
    assert feed.counts["received"] == 2


@pytest.mark.parametrize("scheme", ["mqtt+ws", "mqtt+wss"])
def test_websockets_carry_a_session(tmp_path, monkeypatch, scheme):
    port, log, state = free_port(), random_log(600), tmp_path / "s.db"
    settings = f"allow_anonymous true\nlistener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4"
    if scheme == "mqtt+wss":
        key, certificate = self_signed(tmp_path)
        monkeypatch.setenv("STREAM_CLIQUES_MQTT_CA_FILE", str(certificate))
        settings += f"\ncertfile {certificate}\nkeyfile {key}"
    url = f"{scheme}://127.0.0.1:{port}/badges/#?path=/ws"
    with Mosquitto(tmp_path, settings) as broker:
        with on_thread(url, state=state, max_jump="off", **KEYWORDS) as feed:
            connected(feed)
            broker.publish(["\n".join(messages(log[:300]))])
            until(lambda: feed.counts["received"] == 300)
        broker.publish(messages([*log[300:], LAST]))
        with on_thread(url, state=state, max_jump="off", **KEYWORDS) as feed:
            until(lambda: feed.counts["used"] >= 601)
    assert (stored(state), feed.counts["received"]) == (cliques_of(log, **KEYWORDS), 601)


@pytest.mark.parametrize(
    ("url", "remedy"),
    [
        ("ws://127.0.0.1/badges", r"mqtt\+ws://"),
        ("mqtt://127.0.0.1/badges?version=4", "5 or 3.1.1"),
        ("mqtt://127.0.0.1/badges?path=/mqtt", "only client_id=NAME, version"),
        ("mqtt+ws://127.0.0.1/badges?path=/a%0D%0Ab", "begins with /"),
    ],
)
def test_a_wrong_url_is_refused_with_the_remedy(url, remedy):
    with pytest.raises(SettingsError, match=remedy):
        watch(url, 5)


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
        with pytest.raises(ServiceError, match=r"not trusted.*CA_FILE"):
            list(watch(url, 5))
        monkeypatch.setenv("STREAM_CLIQUES_MQTT_CA_FILE", str(certificate))
        with pytest.raises(ServiceError, match=r"mismatch.*Give the host"):
            list(watch(url.replace("127.0.0.1", "localhost"), 5))
        with on_thread(url, delta=5) as feed:
            connected(feed)
            from paho.mqtt.publish import multiple

            batch = [("badges/1", each, 1) for each in messages(random_log(50))]
            multiple(batch, hostname="127.0.0.1", port=broker.port, tls={"ca_certs": str(certificate)})
            until(lambda: feed.counts["received"] == 50)


def test_a_home_made_authority_is_trusted_and_a_client_certificate_is_asked_for(tmp_path, monkeypatch):
    default_context = ssl.create_default_context

    def as_from_python_3_13(**keywords):
        context = default_context(**keywords)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    def present(key, certificate):
        monkeypatch.setenv("STREAM_CLIQUES_MQTT_KEY_FILE", str(key))
        monkeypatch.setenv("STREAM_CLIQUES_MQTT_CERT_FILE", str(certificate))

    monkeypatch.setattr(ssl, "create_default_context", as_from_python_3_13)
    authority = self_signed(tmp_path, "authority")
    key, certificate = self_signed(tmp_path, "broker", signed_by=authority)
    monkeypatch.setenv("STREAM_CLIQUES_MQTT_CA_FILE", str(authority[1]))
    settings = f"cafile {authority[1]}\ncertfile {certificate}\nkeyfile {key}\nrequire_certificate true"
    with Mosquitto(tmp_path, f"allow_anonymous true\n{settings}") as broker:
        url = broker.url.replace("mqtt:", "mqtts:")
        assert "client certificate that it trusts (certificate required)" in failure_of(url)
        present(*self_signed(tmp_path, "stranger"))
        assert "(unknown ca). Check STREAM_CLIQUES_MQTT_CERT_FILE" in failure_of(url)
        present(*self_signed(tmp_path, "nurse", signed_by=authority))
        with on_thread(url, delta=5) as feed:
            connected(feed)
