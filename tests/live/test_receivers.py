"""Alerts into Alertmanager, Mosquitto and Apache Kafka, each the real server."""

import json
import subprocess
from contextlib import closing

import httpx
import pytest

from stream_cliques import Rule, ServiceError, SettingsError, machine_clock, watch
from stream_cliques.publish import publisher
from stream_cliques.publish.delivery.receivers import open_receivers
from tests.live.brokers import Broker, KafkaTopic, Mosquitto, program
from tests.live.helpers import PATIENCE, Tap, free_port, on_thread, together, until

pytestmark = pytest.mark.slow

KEYWORDS = {"delta": 5, "rules": Rule("trio", size=3), "events": "alert", "max_jump": "off"}
ALERT = {"event": "alert", "state": "firing", "id": "1f", "rule": "r", "members": ["a"], "at": 1, "since": 0}


class Alertmanager(Broker):
    def __init__(self, folder):
        super().__init__()
        (config := folder / "alertmanager.yml").write_text(
            "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n"
        )
        self.command = [
            program("prometheus-alertmanager"),
            f"--config.file={config}",
            f"--storage.path={folder}",
        ]
        self.command += [f"--web.listen-address=127.0.0.1:{self.port}", "--cluster.listen-address="]
        self.url = f"alertmanager://127.0.0.1:{self.port}"

    def active(self):
        return httpx.get(f"http://127.0.0.1:{self.port}/api/v2/alerts", trust_env=False).json()


@pytest.fixture
def alertmanager(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Alertmanager(tmp_path) as server:
        yield server


@pytest.fixture
def roster(tmp_path):
    (path := tmp_path / "roster.csv").write_text("id,name\na,Ana\n")
    return path


def test_a_long_incident_stays_active_through_restarts_of_both(alertmanager, roster, tmp_path, monkeypatch):
    monkeypatch.setattr(publisher, "REMINDER_SECONDS", 0)
    keywords = KEYWORDS | {
        "notify": alertmanager.url,
        "state": tmp_path / "s.db",
        "roster": roster,
        "idle": "off",
    }
    with on_thread(tap := Tap(), by="site", **keywords):
        tap.send(*({"u": u, "v": v, "t": t, "site": "ward"} for u, v, t in together("abc", [0, 1])))
        (first,) = until(alertmanager.active)
        until(lambda: alertmanager.active()[0]["endsAt"] > first["endsAt"])
    tap.end()
    assert first["labels"] | {"id": ""} == {"alertname": "trio", "rule": "trio", "site": "ward", "id": ""}
    assert json.loads(first["annotations"]["names"]) == ["Ana", "b", "c"]
    alertmanager.stop()
    alertmanager.start()
    assert alertmanager.active() == []
    with on_thread(tap := Tap(), by="site", **keywords):
        assert until(alertmanager.active)[0]["labels"] == first["labels"]
        tap.send({"u": "y", "v": "z", "t": 99, "site": "ward"})
        until(lambda: not alertmanager.active())
    tap.end()


def test_an_incident_that_moves_is_one_alert_and_health_is_another(alertmanager):
    send = open_receivers([alertmanager.url])[0].send
    for change in {"place": "bay-1"}, {"place": "bay-2", "state": "updated"}:
        send(json.dumps(ALERT | change).encode())
    (alert,) = alertmanager.active()
    assert (alert["labels"]["place"], "bay-2" in alert["annotations"]["description"]) == ("bay-1", True)
    send(json.dumps(ALERT | {"place": "bay-2", "state": "resolved", "until": 2}).encode())
    for status, count in ("degraded", 1), ("ok", 0):
        send(json.dumps({"event": "health", "id": status, "status": status, "problems": []}).encode())
        until(lambda: len(alertmanager.active()) == count)  # noqa: B023


@pytest.mark.parametrize("query", ["", "?version=3.1.1"])
def test_mqtt_gets_each_alert_as_json(tmp_path, roster, query):
    with Mosquitto(tmp_path) as broker:
        listen = [
            program("mosquitto_sub"),
            "-h",
            "127.0.0.1",
            "-p",
            str(broker.port),
            "-q",
            "1",
            "-c",
            "-i",
            "x",
        ]
        listen += ["-t", "ward/alerts"]
        subprocess.run([*listen, "-E"], check=True, timeout=PATIENCE)  # whose session keeps only QoS 1
        url = f"mqtt+json://127.0.0.1:{broker.port}/ward/alerts{query}"
        events = list(watch(together("abc", [0]), notify=url, roster=roster, **KEYWORDS))
        heard = subprocess.run([*listen, "-C", "2"], capture_output=True, timeout=PATIENCE).stdout
    assert list(map(json.loads, heard.splitlines())) == [
        each | {"names": ["Ana", "b", "c"]} for each in events
    ]


def test_a_message_that_mqtt_does_not_take_is_no_delivery(tmp_path):
    (tmp_path / "acl").write_text("topic read #\n")
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}") as broker,
        pytest.raises(ServiceError, match=r"refused the message \(Not authorized"),
    ):
        open_receivers([f"mqtt+json://127.0.0.1:{broker.port}/alerts"])[0].send(b"{}")
    with pytest.raises(ServiceError, match="refused"):
        open_receivers([f"mqtt+json://127.0.0.1:{free_port()}/alerts"])[0].send(b"{}")
    with pytest.raises(SettingsError, match="without wildcards"):
        open_receivers(["mqtt+json://127.0.0.1/alerts/#"])


def test_kafka_gets_each_alert_as_json_under_its_incidents_id(roster):
    topic, kafka = KafkaTopic(), pytest.importorskip("confluent_kafka")
    events = list(watch(together("abc", [0]), notify=topic.url, roster=roster, **KEYWORDS))
    with closing(kafka.Consumer(topic.config | {"group.id": "reader"})) as consumer:
        consumer.assign([kafka.TopicPartition(topic.topic, 0, 0)])
        heard = [(each.key().decode(), json.loads(each.value())) for each in consumer.consume(2, PATIENCE)]
    assert heard == [(each["id"], each | {"names": ["Ana", "b", "c"]}) for each in events] != []


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_sightings_that_waited_at_the_broker_make_no_contacts(tmp_path, monkeypatch, caplog, version):
    keywords = {
        "columns": "node=tag,place=room",
        "arrival_time": True,
        "within": 30,
        "state": tmp_path / "s.db",
    }
    sightings = [json.dumps({"tag": f"t{number}", "room": "lab"}) for number in range(50)]
    with Mosquitto(tmp_path) as broker:
        url = f"{broker.url}?version={version}"
        with on_thread(url, delta=60, **keywords) as feed:
            until(lambda: feed._session.source.connected)
        broker.publish(sightings)
        later = machine_clock.wall_clock() + 3600
        monkeypatch.setattr(machine_clock, "wall_clock", lambda: later)
        with on_thread(url, delta=60, **keywords) as feed:
            until(lambda: feed.counts["rejected"] == 50 and not feed._session.source._is_catching_up)
            broker.publish(sightings[:2])
            until(lambda: feed.counts["received"] > 51)
    assert (feed.counts["rejected"], "has waited at the broker" in caplog.text) == (50, True)
