"""In each preset's sample three tags share a place. A fourth is elsewhere, but may be heard there."""

import shlex
import threading

import pytest

from stream_cliques import SettingsError, StreamCliquesError, gatherings, read_contacts
from stream_cliques.live import listening
from stream_cliques.read.presets import preset_names
from tests.conftest import NOW
from tests.gateways.helpers import SAMPLES, as_printed, command, inspected, messages_in, post, sizes
from tests.live.brokers import Mosquitto
from tests.live.helpers import free_port, on_thread, until

# Each case of ../shared has two gatherings of three that last about 580 s, but for these.
MQTT_CASES = ["espresense-mqtt.txt", "openmqttgateway-mqtt.txt", "ruuvi-mqtt.txt"]
HTTP_CASES = ["ruuvi-http.jsonl", "minew.jsonl", "meraki.jsonl", "ttn.jsonl", "raddec.jsonl", "impinj.jsonl"]
TRIOS = [
    *("espresense-capture.jsonl", "ruuvi-mqtt.txt", *HTTP_CASES, "pozyx.jsonl", "owntracks-location.jsonl"),
    *("glatos.csv", "two-rooms-hear-each-tag.csv", "rssi-127.csv"),
]
OTHER_CASES = {
    "espresense-mqtt.txt": [(3, 0)] * 2,
    "openmqttgateway-mqtt.txt": [(3, 0)] * 2,
    "frigate.jsonl": [(3, 581), (3, 588)],  # no track ends, so all stay until the log does
    "no-time.jsonl": [(3, 0)],
    "owntracks-transition.jsonl": [(3, 1800)] * 2,
    "teams.csv": [(5, 1510)],
    "zoom.csv": [(5, 3538)],
    "steady-sightings.csv": [(3, 1770), (3, 1770)],
    "state-changes.csv": [(3, 1740)],
    "mac-two-spellings.csv": [(3, 588)],
}
ONLY_BY_PRESET = {"fathom.csv": [(3, 580)], "zoom-with-summary.csv": [(5, 3538)]}


def test_each_preset_has_one_sample():
    assert sorted(path.stem for path in SAMPLES.iterdir()) == preset_names()


@pytest.mark.parametrize("sample", sorted(SAMPLES.iterdir()), ids=lambda path: path.stem)
def test_a_sample_is_recognised_and_its_call_finds_the_trio(sample):
    facts = inspected(sample)
    assert f"--preset {sample.stem} " in facts["command"]
    assert not any("bad row" in doubt for doubt in facts["doubts"])
    assert sizes(as_printed(facts)) == [3]


@pytest.mark.parametrize("has_presets", [True, False])
@pytest.mark.parametrize("name", [*TRIOS, *OTHER_CASES, *ONLY_BY_PRESET])
def test_a_case_is_read_with_its_preset_and_as_an_unknown_makers(shared, monkeypatch, name, has_presets):
    if not has_presets and name not in ONLY_BY_PRESET:
        monkeypatch.setattr("stream_cliques.read.reading.recognised", lambda *_: None)
    found = sorted(
        (each["size"], each["duration"]) for each in as_printed(inspected(shared / "cases" / "mended" / name))
    )
    if name in TRIOS or (name == "frigate.jsonl" and not has_presets):
        assert [(size, round(length / (1000 if "raddec" in name else 1), -1)) for size, length in found] == [
            (3, 580)
        ] * 2
    else:
        assert found == (OTHER_CASES | ONLY_BY_PRESET)[name]


def publish(broker, messages):
    from paho.mqtt.publish import multiple

    multiple([(topic, payload, 1) for topic, payload in messages], hostname="127.0.0.1", port=broker.port)


def proposed_for_live(url, send, count, monkeypatch):
    """The keywords of the `watch` call that `inspect` prints, once it has heard `count` messages."""
    opened, listen = [], listening.Overheard._listen
    monkeypatch.setattr(listening, "ENOUGH_MESSAGES", count)
    monkeypatch.setattr(listening.Overheard, "_listen", lambda *each: (opened.append(each[1]), listen(*each)))
    sender = threading.Thread(target=lambda: (until(lambda: opened and opened[0].connected), send()))
    sender.start()
    call = shlex.split(inspected(url, "--listen-for", "60s")["command"])
    sender.join()
    assert call[:3] == ["stream-cliques", "watch", url]
    flags = [each for each in call[3:] if each != "--arrival-time"]
    keywords = {
        flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)
    }
    return keywords | {"gamma": int(keywords["gamma"]), "arrival_time": "--arrival-time" in call}


def trios_seen_live(url, keywords, send, count, monkeypatch):
    """The feed then falls silent for hours, by the machine's clock and by the time that it has listened."""
    with on_thread(url, **keywords, idle=0 if keywords["arrival_time"] else 60) as feed:
        session, heard, decode = feed._session, [], feed._session.feed.decode
        session.feed.decode = lambda poll, now: (decode(poll, now), heard.extend(poll.messages))
        until(lambda: session.source.connected and getattr(session.source, "_server", True))
        send()
        until(lambda: len(heard) == count)
        with session.lock:
            monkeypatch.setattr("stream_cliques.machine_clock.wall_clock", lambda: NOW + 86_400)
            monkeypatch.setattr("stream_cliques.machine_clock.uptime", lambda: 86_400.0)
        until(lambda: session._clock.listened_for(3600) or session.source.wake() or len(feed.events) >= 2)
    assert feed.counts["rejected"] == feed.counts["late"] == 0
    return sizes(feed.events)


@pytest.mark.parametrize("name", MQTT_CASES)
def test_a_case_through_a_broker(shared, tmp_path, monkeypatch, name):
    messages = messages_in(shared / "cases" / "mended" / name)
    with Mosquitto(tmp_path) as broker:
        url, sending = f"mqtt://127.0.0.1:{broker.port}/#", (lambda: publish(broker, messages), len(messages))
        keywords = proposed_for_live(url, *sending, monkeypatch)
        assert trios_seen_live(url, keywords, *sending, monkeypatch) == [3, 3]


@pytest.mark.parametrize("name", HTTP_CASES)
def test_a_case_through_http(shared, monkeypatch, name):
    messages, port = messages_in(shared / "cases" / "mended" / name), free_port()

    def send():
        assert {post(port, payload).status for _, payload in messages} == {200}

    url = f"listen://127.0.0.1:{port}"
    keywords = proposed_for_live(url, send, len(messages), monkeypatch)
    assert trios_seen_live(url, keywords, send, len(messages), monkeypatch) == [3, 3]


@pytest.mark.slow
def test_inspect_leaves_a_watchs_session_alone(tmp_path):
    with Mosquitto(tmp_path) as broker:
        url = f"{broker.url}?client_id=ward"
        with on_thread(url, delta=5) as feed:
            until(lambda: feed._session.source.connected)
        broker.publish(['{"u": "a", "v": "b", "t": 1}'])
        assert "no message came" in command("inspect", url, "--listen-for", "0.3s", status=1)[1]
        with on_thread(url, delta=5) as feed:
            until(lambda: feed.counts["received"] == 1)


@pytest.mark.parametrize("name", ["gatherings", "watch"])
def test_an_error_names_the_preset(name):
    assert "Give --preset meraki." in command(name, SAMPLES / "meraki.jsonl", "--delta", "1m", status=1)[1]


def test_a_preset_changes_no_call_that_does_not_name_it():
    options = "--columns", "node=tagInventoryEvent.epcHex,place=hostname,t=timestamp", "--within", "30s"
    found, _ = command(
        "gatherings", SAMPLES / "impinj.jsonl", *options, "--bad-rows", "skip", "--delta", "1m"
    )
    assert sizes(found) == [4]  # without --strongest, the tag that is heard faintly counts


def test_a_preset_in_python_brings_its_unit_and_gives_way_to_keywords():
    log = read_contacts(SAMPLES / "raddec.jsonl", preset="raddec")
    assert [len(each.members) for each in gatherings(log, "1m")] == [3]
    assert list(read_contacts(SAMPLES / "raddec.jsonl", preset="raddec", within="500ms")) == []
    with pytest.raises(SettingsError, match="Did you mean 'raddec'"):
        read_contacts(SAMPLES / "raddec.jsonl", preset="radec")


def respelled(name, change, folder):
    (folder / name).write_text(change((SAMPLES / name).read_text().splitlines()))
    return folder / name


@pytest.mark.parametrize("empty", ["", "  ", ",,,,,"])
def test_an_empty_row_does_not_end_a_table(tmp_path, empty):
    name = "zoom-waiting-room"
    path = respelled(f"{name}.csv", lambda lines: f"\n{empty}\n".join([*lines, "Polls", "a,b"]), tmp_path)
    assert (
        list(read_contacts(path, preset=name)) == list(read_contacts(SAMPLES / path.name, preset=name)) != []
    )


@pytest.mark.parametrize(
    "change", [lambda lines: f"[{','.join(lines)}]", lambda lines: "\n".join(["```", *lines, "```"])]
)
def test_messages_that_are_arrays_may_be_wrapped(tmp_path, change):
    path = respelled("minew.jsonl", change, tmp_path)
    expected = list(read_contacts(SAMPLES / path.name, preset="minew"))
    if path.read_text().startswith("["):
        assert list(read_contacts(path, preset="minew")) == expected
    else:
        with pytest.raises(StreamCliquesError):
            list(read_contacts(path, preset="minew"))
