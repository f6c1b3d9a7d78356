"""Where a format, or a library that reads it, differs from what one would expect."""

import re
import zipfile

import openpyxl
import pytest

from stream_cliques import read_contacts
from tests.gateways.helpers import command
from tests.live.brokers import KafkaTopic, Mosquitto
from tests.live.helpers import message, on_thread, until


@pytest.mark.parametrize("qos", [0, 1])
@pytest.mark.slow
def test_a_byte_order_mark_in_an_mqtt_property_stalls_nothing(tmp_path, qos):
    with Mosquitto(tmp_path) as broker, on_thread(broker.url, delta=5) as feed:
        from paho.mqtt import client as paho

        until(lambda: feed._session.source.connected)
        properties = paho.Properties(paho.PacketTypes.PUBLISH)
        properties.UserProperty = "unit", "\ufeff" + "x" * 300
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        client.publish("badges/1", message("a", "b", 1), qos, properties=properties).wait_for_publish(30)
        client.disconnect()
        client.loop_stop()
        broker.publish([message("a", "b", 99)])
        until(lambda: feed.events)
    assert feed.counts["used"] == 2


@pytest.mark.slow
def test_an_unknown_kafka_variable_is_warned_of_and_log_level_is_known(monkeypatch, caplog):
    for name, value in {
        "SERVICE_HOST": "10.0.0.1",
        "PORT_9092_TCP": "tcp://10.0.0.1:9092",
        "LOG_LEVEL": "3",
    }.items():
        monkeypatch.setenv(f"STREAM_CLIQUES_KAFKA_{name}", value)
    with on_thread(KafkaTopic().url, delta=5) as feed:
        until(lambda: feed._session.source.connected)
    assert caplog.text.count("is no setting of the Kafka client") == 2
    assert "KAFKA_SERVICE_HOST is no" in caplog.text


def test_a_strict_workbook_with_escaped_returns(tmp_path):
    book = openpyxl.Workbook()
    for row in ("u", "v", "t"), ("ann_x000D_", "bob_x000D_\nlee", 1):
        book.active.append(row)
    book.save(tmp_path / "usual.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "usual.xlsx") as usual,
        zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict,
    ):
        for name in usual.namelist():
            data = usual.read(name)
            for part in b"spreadsheetml", b"officeDocument", b"drawingml":
                data = data.replace(
                    b"schemas.openxmlformats.org/%b/2006/" % part, b"purl.oclc.org/ooxml/%b/" % part
                )
            strict.writestr(name, data)
    for name in "usual.xlsx", "strict.xlsx":
        assert list(read_contacts(tmp_path / name)) == [("ann", "bob lee", 1)]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", "Łukasz Małgorzata Wałęsa Zieliński"),
        ("cp1250", "Jiří Dvořák Čeněk Novák"),
        ("cp1250", "Gergő Szűcs József Ádám"),
        ("cp1254", "Barış Doğan"),
        ("cp1252", "François Hélène Michèle Zoë"),
        ("cp1252", "Søren Bjørn Åse Jørgen"),
        ("cp1252", "João Conceição Muñoz Jürgen"),
        ("cp1252", "Guðrún Þórður Sigríður"),
    ],
)
def test_latin_code_pages_are_told_apart(tmp_path, encoding, names):
    (tmp_path / "log").write_text("u,v,t\n" + "".join(f"{name},x,1\n" for name in names.split()), encoding)
    assert [u for u, _, _ in read_contacts(tmp_path / "log")] == names.split()


@pytest.mark.parametrize(
    ("encoding", "names"), [("cp1252", "Hélène"), ("cp1254", "Ayşe Çağla Yılmaz İbrahim")]
)
def test_a_few_letters_leave_the_code_page_in_doubt_so_the_guess_is_named(tmp_path, encoding, names):
    path, notes = tmp_path / "log", []
    path.write_text("u,v,t\n" + "".join(f"{name},x,1\n" for name in names.split()), encoding)
    labels = [u for u, _, _ in read_contacts(path, on_note=notes.append)]
    guess = re.search(r"read as (\w+)\. If labels look wrong, give --encoding", "".join(notes))[1]
    assert labels == names.encode(encoding).decode(guess).split()
    assert [u for u, _, _ in read_contacts(path, encoding=encoding)] == names.split()


@pytest.mark.parametrize("name", ["replay", "watch"])
def test_where_compares_a_date_with_times_since_the_origin(tmp_path, name):
    (tmp_path / "log").write_text("u,v,t\na,b,60\nc,d,3700\n")
    options = "--origin", "2026-03-10 09:00", "--where", "t>=2026-03-10T10:00", "--delta", 5
    assert [each["members"] for each in command(name, tmp_path / "log", *options)[0]] == [["c", "d"]]
