"""Columns from outside the payload, and what `inspect` makes of layouts that no preset knows."""

import json
import random
import shlex
import subprocess
from itertools import product

import pytest

from stream_cliques import read_contacts
from tests.command import run
from tests.gateways.helpers import as_printed, command, inspected, sizes
from tests.live.brokers import KafkaTopic, Mosquitto, program
from tests.live.helpers import closed, on_thread, until
from tests.read.paths import PATHS

START = 1_773_133_200
SEEN = [
    (START + 20 * scan + tag, f"t{tag}", "lab" if tag < 3 else "hall")
    for scan, tag in product(range(12), range(6))
]


@pytest.fixture
def file(tmp_path):
    def write(lines, name="log"):
        (tmp_path / name).write_text(
            "".join(f"{each if isinstance(each, str) else json.dumps(each)}\n" for each in lines)
        )
        return tmp_path / name

    return write


def captured(topic, payload):
    return {"tst": "2026-03-10T09:00:00Z+0000", "topic": topic, "payloadlen": 9, "payload": payload}


@pytest.mark.parametrize("read", PATHS)
@pytest.mark.parametrize(
    ("spelled", "columns"),
    [
        (lambda who, where, t: f'site/{where} {{"id": "{who}", "t": {t}}}', "node=id,place=@topic.2,t=t"),
        (lambda who, where, t: f'big site/{where}/{who} {{"t": {t}}}', "node=@topic.-1,place=@topic.2,t=t"),
        (lambda who, where, t: captured(where, {"id": who, "t": t}), "node=id,place=@topic,t=payload.t"),
        (lambda who, where, t: captured(where, {"id": who, "t": t}), "node=payload.id,place=topic,t=t"),
        (lambda who, where, t: [{"id": where}, {"id": who, "t": t}], "node=id,place=@first.id,t=t"),
    ],
)
def test_each_path_reads_the_envelope(file, read, spelled, columns):
    path = file(spelled(*row) for row in [("a", "lab", 1), ("b", "hall", 2), ("c", "lab", 3)])
    assert read(path, 5, columns=columns, within=5)[0] == [(("a", "c"), -2, 8)]


@pytest.mark.parametrize("read", PATHS[:2])
@pytest.mark.parametrize("lines", [["t,peer", "1,bob"], [{"t": 1, "peer": "bob"}]])
def test_the_files_name_is_a_column(file, read, lines):
    assert read(file(lines, "ann.log.txt"), 5, columns="u=@file,v=peer,t=t")[0] == [(("ann", "bob"), -4, 6)]


def test_each_file_of_a_folder_has_its_own_name(shared):
    log = read_contacts(shared / "cases" / "mended" / "per-person-bt", columns="u=@file,v=MAC,t=time")
    assert {u for u, _, _ in log} == {f"bt_u0{number}" for number in range(1, 7)}


def test_a_column_that_the_source_lacks_is_explained(file):
    options = "--columns", "u=a,v=@key,t=t", "--delta", 5
    assert "has no @key, which needs Kafka" in command("replay", file(["a,t", "x,1"]), *options, status=1)[1]


@pytest.mark.slow
def test_a_kafka_key_is_a_column_also_of_lines():
    (topic := KafkaTopic()).publish(["bob,1", "dee,2", "bob,99"], keys=["ann", "cy", "ann"])
    with on_thread(topic.url, delta=5, columns="u=@key,v=1,t=2") as feed:
        until(lambda: len(feed.events) == 2)
    assert closed(feed.events) == [(("ann", "bob"), -4, 6), (("cy", "dee"), -3, 7)]


@pytest.mark.parametrize("style", [["-v"], ["-F", "%J"], ["-F", "%j"]])
@pytest.mark.slow
def test_what_mosquitto_sub_writes_is_a_log(tmp_path, style):
    with Mosquitto(tmp_path) as broker:
        for tag, room in ("a", "lab"), ("b", "hall"), ("c", "lab"):
            broker.publish([json.dumps({"t": 7})], f"rooms/{room}/{tag}", retain=True)
        call = [
            program("mosquitto_sub"),
            "-h",
            "127.0.0.1",
            "-p",
            str(broker.port),
            "-t",
            "#",
            "-C",
            "3",
            *style,
        ]
        (tmp_path / "capture").write_bytes(
            subprocess.run(call, capture_output=True, check=True, timeout=30).stdout
        )
    log = read_contacts(tmp_path / "capture", columns="node=@topic.3,place=@topic.2,t=t", within=1)
    assert {frozenset(each[:2]) for each in log} == {frozenset("ac")}


def other_room(room):
    return "hall" if room == "lab" else "lab"


LAYOUTS = {
    "a row number and a constant": lambda: [
        "id,site,badge,reader,time",
        *(f"{row},north,{tag},{room},{t}" for row, (t, tag, room) in enumerate(SEEN)),
    ],
    "voltages beside the tags": lambda: [
        "timestamp,battery_v,solar_v,tag,gateway",
        *(f"{t},3.{t % 7}1,4.{t % 5}2,{tag},{room}" for t, tag, room in SEEN),
    ],
    "a date that never changes": lambda: [
        "release_date,fish,receiver,detected",
        *(f"2025-05-01 10:00:00,{tag},{room},{t}" for t, tag, room in SEEN),
    ],
    "milliseconds and a message id": lambda: [
        {"msgId": f"m{row}", "ts": 1000 * t, "beacon": {"uid": tag}, "scanner": {"name": room}}
        for row, (t, tag, room) in enumerate(SEEN)
    ],
    "a list of receivers": lambda: [
        {
            "devEui": tag,
            "time": t,
            "rxInfo": [{"gatewayId": room, "rssi": -50}, {"gatewayId": other_room(room), "rssi": -90}],
        }
        for t, tag, room in SEEN
    ],
    "everything in the topic": lambda: [
        f'acme/zones/{room}/tags/{tag} {{"seen": {t}}}' for t, tag, room in SEEN
    ],
    "a reporter and those that it hears": lambda: [
        {"reporter": {"mac": room, "time": t}, "reported": [{"mac": tag}]} for t, tag, room in SEEN
    ],
    "counters that share values": lambda: [
        {
            "uuid": f"m{row}",
            "time": t,
            "deviceName": tag,
            "fCnt": row // 6,
            "rxInfo": [{"gatewayId": room, "uplinkId": row}],
        }
        for row, (t, tag, room) in enumerate(SEEN)
    ],
    "a source": lambda: [[{"timestamp": t, "sourceId": room, "deviceAddress": tag}] for t, tag, room in SEEN],
    "codes for events": lambda: [
        {"key": f"EVT_WU_{way}", "user": tag, "ap": room, "time": t + later}
        for way, later in (("Connected", 0), ("Disconnected", 600))
        for t, tag, room in SEEN[:6]
    ],
    "namesakes, and times of day": lambda: [
        "First name,Display Name,Attendee,Time joined,Time exited",
        *(f"n{row % 2},N{row // 2},t{row},{9 + row // 3}:0{row} AM,{9 + row // 3}:30 AM" for row in range(6)),
    ],
    "a door's log": lambda: [
        "Cardholder Name;Door;Direction;Date;Time",
        *(
            f"{tag};{room};{way};17.03.2026;{hour}:00:0{t % 10}"
            for way, hour in (("IN", 10), ("OUT", 11))
            for t, tag, room in SEEN[:6]
        ),
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_unknown_layout_gives_its_two_trios(file, layout):
    found = as_printed(inspected(file(LAYOUTS[layout]())))
    assert sorted(each["members"] for each in found) == [["t0", "t1", "t2"], ["t3", "t4", "t5"]]


@pytest.mark.parametrize("given", [("--within", "40s"), ("--columns", "node=tag,place=room,t=time")])
def test_inspect_completes_half_a_call(file, given):
    facts = inspected(file(["time,tag,room", *(",".join(map(str, row)) for row in SEEN)]), *given)
    assert facts["within"] == (40 if "--within" in given else 30)
    assert sizes(as_printed(facts)) == [3, 3]


@pytest.mark.parametrize(
    "header", ["time,volts_a,volts_b", "time,ch1,ch3,unit", "id,time,temperature,humidity"]
)
def test_measurements_are_offered_as_nothing(file, header):
    rng, names = random.Random(1), header.split(",")
    cells = {"time": lambda row: START + row, "id": lambda row: row, "unit": lambda _: "V"}
    rows = [
        ",".join(str(cells.get(name, lambda _: rng.randrange(300, 330) / 100)(row)) for name in names)
        for row in range(50)
    ]
    said = command("inspect", file([header, *rows]), status=1)[1]
    assert f"'time': '{START}', '{START + 1}'" in said
    assert "u=" not in said


@pytest.mark.parametrize(
    ("name", "cell", "option"),
    [
        ("length", "600", "--duration"),
        ("Encounter Length", "00:10:00", "--duration"),
        ("time out", str(START + 900), "--end"),
    ],
)
def test_an_unused_length_or_end_is_mentioned_and_proposed(file, name, cell, option):
    path = file(
        [f"u,v,t,{name}", *(f"{pair},{START + i},{cell}" for i, pair in enumerate(["a,b", "a,c", "b,c"]))]
    )
    assert f"the column '{name}' is not used" in command("replay", path, "--delta", 5)[1]
    facts = inspected(path)
    assert option in facts["command"]
    assert [each["duration"] > 590 for each in as_printed(facts)] == [True]


@pytest.mark.parametrize("shape", ["u=a,v=b,t=t", "node=a,place=b,t=t", "t=t,members=a"])
@pytest.mark.parametrize(
    ("one", "other", "remark"),
    [
        ("Ann", "ann", "only in case"),
        ("AB12", "\uff21\uff22\uff11\uff12", "width"),
        ("Ann B.", "Ann B", "full stop"),
        ("C4:7C:8D:6A:10:A0", "c4-7c-8d-6a-10-a0", "one MAC address"),
        ("NA", "x", "missing value"),
        ("9.0E+14", "x", "spreadsheet has rounded"),
    ],
)
def test_doubtful_labels_are_remarked_on_in_every_shape(file, shape, one, other, remark):
    more = {"within": 5} if "node" in shape else {"split": ";"} if "members" in shape else {}
    rows, notes = [f"{label}{';z' * ('members' in shape)},y,{t}" for t, label in enumerate([one, other])], []
    list(read_contacts(file(["a,b,t", *rows]), columns=shape, on_note=notes.append, **more))
    assert remark in " ".join(notes)


def test_the_cases_doubts(shared):
    cases = shared / "cases" / "mended"
    assert "short-lived random addresses" in " ".join(inspected(cases / "rotating-macs.csv")["doubts"])
    assert "random" not in " ".join(inspected(cases / "mac-two-spellings.csv")["doubts"])
    assert "'--ignore=-*'" in inspected(cases / "copenhagen.csv")["command"]
    options = (
        "--columns",
        "node=tag,place=room,t=time",
        "--within",
        "30s",
        "--where",
        "rssi>-75",
        "--delta",
        "1m",
    )
    assert "127" in command("gatherings", cases / "rssi-127.csv", *options)[1].replace("rssi-127", "")
    cliques, _ = command(
        "replay", cases / "unused-length.csv", "--duration", "length", "--delta", 60, "--min-size", 3
    )
    assert [(each["start"][11:16], each["end"][11:16]) for each in cliques] == [("09:09", "09:31")]


def test_a_row_number_is_no_node(shared):
    facts = command("inspect", shared / "cases" / "mended" / "movebank.csv")[0][0]
    assert facts["columns"]["node"] == "individual-local-identifier"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("minew.jsonl", []),
        ("steady-sightings.csv", ["--within", "30s"]),
        ("no-time.jsonl", ["--columns", "node=id,place=room"]),
    ],
)
def test_a_pipe_is_inspected_as_a_file_is(shared, name, options):
    path = shared / "cases" / "mended" / name
    facts = json.loads(run("inspect", "-", *options, stdin=path.read_text()).stdout)
    assert facts["command"] == inspected(path, *options)["command"].replace(str(path), "-")
    found = run(*shlex.split(facts["command"])[1:], stdin=path.read_text()).stdout.splitlines()
    assert set(sizes(map(json.loads, found))) == {3}
