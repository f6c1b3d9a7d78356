"""What 20fee4f stored in the middle of an incident goes on as if nothing had happened.

`write_samples` made the files in samples/20fee4f, with that release's code. A later release adds a folder.
"""

import base64
import json
import shutil
from itertools import combinations
from pathlib import Path

import pytest

from stream_cliques import CliqueStream, GatheringStream
from tests.command import command
from tests.live.helpers import NOW, rows_of, together
from tests.release import player

SAMPLES = Path(__file__).parent / "samples" / "20fee4f"
START, CUT = 1_700_000_000, 1_700_000_052
PEOPLE = "ann", "bob", "cy"
SCANS = range(START, START + 100, 10)
SEEN = {"columns": "node=id,place=room,t=t"}
FEEDS = {
    "sightings": (
        [
            {"id": tag, "room": room, "rssi": rssi, "t": t}
            for t in SCANS
            for tag in PEOPLE
            for room, rssi in (("lab", -50), ("hall", -80))
        ],
        SEEN | {"within": 5, "strongest": "rssi", "lateness": 12},
    ),
    "three tags": (
        [{"id": tag, "room": "lab", "rssi": -50, "t": t} for t in SCANS for tag in PEOPLE],
        SEEN | {"within": 5, "strongest": "rssi"},
    ),
    "fixes": (
        [{"id": tag, "x": place, "y": 0, "t": t} for t in SCANS for place, tag in enumerate(PEOPLE)],
        {"columns": "node=id,x=x,y=y,t=t", "radius": 3, "within": 5, "lateness": 12},
    ),
    "ups": (
        [
            {"u": u, "v": v, "state": "up" if t < SCANS[-1] else "down", "t": t}
            for t in SCANS
            for u, v in combinations(PEOPLE, 2)
        ],
        {"columns": "u=u,v=v,t=t", "up_down": "state", "max_stay": 60},
    ),
}
COMMON = {
    "delta": 15,
    "by": "site",
    "max_jump": "off",
    "rules": [{"name": "trio", "people": 3, "held_for": 5}],
}
WHOLE, SPOILT = ["sightings", "fixes", "ups"], ["three tags", "ups"]
CONTACTS = together(PEOPLE, SCANS)
STREAMS = {"cliques": CliqueStream, "gatherings": GatheringStream}


def before_and_after(name):
    rows, keywords = FEEDS[name]
    rows = [row | {"site": "ward"} for row in rows]
    return (
        [row for row in rows if row["t"] < CUT],
        [row for row in rows if row["t"] >= CUT],
        COMMON | keywords,
    )


def state_file(name, suffix=""):
    return SAMPLES / f"{name.replace(' ', '-')}{suffix}.db"


def sightings_on_a_worker():
    """The records of a shard, and how many of them the sample has had."""
    from tests.cluster.lines import Line

    line = Line("--columns", "node=id,place=room,t=t", "--within", "2s", "--lateness", "3s")
    line.tick(2)
    for _ in range(8):
        for site in "ward", "lab":
            rows = [{"id": tag, "room": "hall", "t": line.now, "site": site} for tag in PEOPLE]
            line.send([json.dumps(rows).encode()], site=site)
        line.tick()
    done = len(line.records)
    line.tick(60)
    return line, done


def write_samples():
    from tests.cluster.lines import State, Topic
    from tests.cluster.test_collector import collect

    SAMPLES.mkdir(parents=True)
    for name, path in [(e, state_file(e)) for e in WHOLE] + [(e, state_file(e, "-spoilt")) for e in SPOILT]:
        before, _, keywords = before_and_after(name)
        player.watch(before, then_stop=True, state=path, **keywords)
    for name in SPOILT:
        command("forget", "ann", "--state", state_file(name, "-spoilt"))
    for name, kind in STREAMS.items():
        stream = kind(15, 2, lateness=12)
        for contact in CONTACTS[:18]:
            stream.push(*contact)
        stream.save(SAMPLES / f"{name}.bin")
    (line, done), state, written = sightings_on_a_worker(), State(), Topic()
    worker = line.worker(written)
    for offset, record in enumerate(line.records[:done]):
        worker.take(0, offset, *record, state)
    worker.flush()
    changelog = {key: base64.b64encode(value).decode() for key, value in state.items()}
    events = [[key.decode(), value.decode()] for _, key, value in written]
    (SAMPLES / "shard.json").write_text(json.dumps({"changelog": changelog, "events": events}, indent=1))
    collect([(key, value) for _, key, value in written], SAMPLES / "collector.db")
    for lock in SAMPLES.glob("*.lock"):
        lock.unlink()


def history(state):
    cliques = rows_of(state, "SELECT id, members, start, end FROM cliques")
    others = rows_of(state, "SELECT event FROM gatherings UNION ALL SELECT event FROM alerts")
    return sorted(cliques), sorted(others)


@pytest.mark.parametrize("name", WHOLE)
def test_a_state_file_goes_on(name, tmp_path, engine):
    before, after, keywords = before_and_after(name)
    state = shutil.copy(state_file(name), tmp_path)
    assert rows_of(state, "SELECT state FROM alerts") == [("firing",)]
    resumed = player.watch(after, state=state, engine=engine, **keywords)
    calm = player.watch(before + after, state=tmp_path / "calm.db", **keywords)
    assert (history(state), resumed["counts"]) == (history(tmp_path / "calm.db"), calm["counts"])


@pytest.mark.parametrize("name", SPOILT)
def test_a_state_file_that_its_forget_has_spoilt_goes_on(name, tmp_path):
    _, after, keywords = before_and_after(name)
    state = shutil.copy(state_file(name, "-spoilt"), tmp_path)
    [(firing,)] = rows_of(state, "SELECT id FROM alerts")
    result = player.watch([row for row in after if "ann" not in row.values()], state=state, **keywords)
    alerts = [event for event in result["events"] if event["event"] == "alert"]
    assert [(each["id"], each["state"], each["members"]) for each in alerts] == [
        (firing, "resolved", ["bob", "cy"])
    ]
    assert 2 * result["counts"]["received"] == sum(result["counts"].values())


@pytest.mark.parametrize("name", STREAMS)
def test_a_saved_stream_goes_on(name, engine):
    calm = STREAMS[name](15, 2, lateness=12)
    resumed = STREAMS[name].load(SAMPLES / f"{name}.bin", engine=engine)
    assert resumed.counts.waiting == 6
    for contact in CONTACTS[:18]:
        calm.push(*contact)
    found, expected = (
        [result for contact in CONTACTS[18:] for result in stream.push(*contact)] + stream.close()
        for stream in (resumed, calm)
    )
    assert found == expected != []


def test_a_shard_and_its_collector_go_on(tmp_path):
    pytest.importorskip("confluent_kafka")
    from tests.cluster.lines import State, Topic
    from tests.cluster.test_collector import collect

    saved, (line, done) = json.loads((SAMPLES / "shard.json").read_text()), sightings_on_a_worker()
    state = State({key: base64.b64decode(value) for key, value in saved["changelog"].items()})
    worker = line.worker(written := Topic())
    for offset, record in list(enumerate(line.records))[done:]:
        worker.take(0, offset, *record, state)
    topic = [(key.encode(), value.encode()) for key, value in saved["events"]]
    topic += [(key, value) for _, key, value in written]
    resumed = shutil.copy(SAMPLES / "collector.db", tmp_path)
    assert collect(topic, resumed)[1] == ["resolved", "resolved"]
    collect(topic, tmp_path / "anew.db")
    collect(line.written(), tmp_path / "calm.db")
    assert history(resumed) == history(tmp_path / "anew.db") == history(tmp_path / "calm.db")
    assert [start for _, _, start, _ in history(resumed)[0]] == [NOW - 2] * 2
