"""`forget` leaves no copy of a label, and a watch goes on from what is left."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from stream_cliques import Rule, watch
from stream_cliques.cli import main
from stream_cliques.publish.origin import Posted
from stream_cliques.publish.storage import forgetting
from stream_cliques.publish.storage.store import Store
from tests.command import command
from tests.conftest import ROOT
from tests.live.helpers import Tap, after_turns, on_thread, rows_of, stored, together, until
from tests.live.test_state import SAMPLE_KEYWORDS
from tests.release import player

SECRET = "zq-Distinctive-é"
RULES = [
    Rule("size", size=3),
    Rule("people", people=3),
    Rule("around", around=SECRET, people=2),
    Rule("named", size=2, include=SECRET),
    Rule("held", size=2, mute="00:00-24:00"),
    Rule("unusual", unusual=True),
]
START = 1_773_133_200


def pairs(people, times, **more):
    return [{"u": u, "v": v, "t": START + t, **more} for u, v, t in together(people, times)]


def sightings(people, times, **more):
    return [{"id": tag, "gw": "lab", "t": START + t, "rssi": -50, **more} for t in times for tag in people]


SEEN = {"columns": "node=id,place=gw,t=t"}
SHAPES = {
    "pairs": (pairs, {}),
    "late pairs": (pairs, {"lateness": 15}),
    "devices": (pairs, {"columns": "u=u,v=v,t=t", "device": "u", "expect_every": 1}),
    "ups": (lambda *each: pairs(*each, state="up"), {"up_down": "state", "columns": "u=u,v=v,t=t"}),
    "groups": (
        lambda who, times: [{"who": [*who], "t": START + t} for t in times],
        {"columns": "members=who.*,t=t"},
    ),
    "sightings": (sightings, SEEN | {"within": 10, "strongest": "rssi"}),
    "stays": (sightings, SEEN | {"until_next": True}),
    "limited ups": (
        lambda *each: pairs(*each, state="up"),
        {"up_down": "state", "columns": "u=u,v=v,t=t", "max_stay": 60},
    ),
    "late sightings": (sightings, SEEN | {"within": 10, "lateness": 5}),
    "lasting stays": (lambda *each: sightings(*each, d=10), SEEN | {"duration": "d"}),
    "scans": (
        lambda who, times: [
            {"id": u, "saw": [v for v in who if v != u], "t": START + t} for t in times for u in who
        ],
        {"columns": "u=id,v=saw.*,t=t"},
    ),
    "fixes": (
        lambda *each: sightings(*each, x=0, y=0),
        {"columns": "node=id,x=x,y=y,t=t", "radius": 1, "within": 10},
    ),
}


def refuse(_alert):
    raise ConnectionError


def run(rows, folder, **keywords):
    """Leaves all that is open as it is, and every message in the outbox."""
    keywords = {
        "state": folder / "s.db",
        "record": folder / "record",
        "events": "all",
        "idle": "off",
        "max_jump": "off",
    } | keywords
    with on_thread(tap := Tap(), delta=20, **keywords) as feed:
        until(lambda: hasattr(feed._session, "_earlier"))
        before = feed.counts["received"]
        tap.send(json.dumps(rows))
        until(lambda: feed.counts["received"] > before)
        after_turns(feed, 2)
    assert 2 * feed.counts["received"] == sum(feed.counts.values())
    return feed.events


def forget(folder, label=SECRET):
    return main(["forget", label, "--state", str(folder / "s.db"), "--record", str(folder / "record")])


def copies_in(folder, text=b"zq-Distinctive"):
    return [path.name for path in folder.rglob("*") if path.is_file() and text in path.read_bytes()]


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr("stream_cliques.publish.publisher.STOP_PATIENCE", 0)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_no_copy_is_left_and_the_watch_goes_on_without_them(shape, tmp_path, capsys):
    rows, options = SHAPES[shape]
    everyone = [SECRET, "a", "b", "c"]
    earlier = run(
        rows(everyone, [0, 10]) + rows(everyone, range(100, 150, 10)),
        tmp_path,
        rules=RULES,
        notify=refuse,
        **options,
    )
    assert len(copies_in(tmp_path)) == 2
    assert forget(tmp_path) == 0
    assert "the record, by deleting" in capsys.readouterr().out
    assert copies_in(tmp_path) == []
    later = run(rows("abc", range(150, 300, 10)), tmp_path, rules=RULES[:2], **options)
    assert not [each for each in later if each.get("rule") in ("size", "people")], "their incidents go on"
    later += watch([], 20, state=tmp_path / "s.db", rules=RULES[:2], events="all", **options)
    assert {member for event in later for member in event["members"]} == {*"abc"}
    assert "forgotten" not in str(later)
    (people, *_) = [each for each in later if each.get("rule") == "people"]
    assert (people["state"], people["size"]) == ("resolved", 3)
    assert people["id"] in {each["id"] for each in earlier}
    assert copies_in(tmp_path) == []


PLAYED = {"delta": 20, "max_jump": "off", "rules": [{"name": "pair", "people": 2}]}


def play(rows, folder, **keywords):
    return player.watch(rows, state=folder / "s.db", record=folder / "record", **PLAYED | keywords)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"lateness": 5}, {"max_jump": "10m"}], ids=["plain", "waiting", "held"])
@pytest.mark.parametrize("shape", SHAPES)
def test_two_others_go_on_as_if_they_had_been_alone(shape, more, tmp_path):
    """Three people make lists of exactly three rows."""
    rows, options = SHAPES[shape]
    options, ends = options | more, []
    for name, people in ("with", [SECRET, "a", "b"]), ("without", ["a", "b"]):
        (folder := tmp_path / name).mkdir()
        play(rows(people, [0]), folder, then_stop=True, **options)
        assert (forget(folder), copies_in(folder)) == (0, [])
        counts = play(rows("ab", range(10, 100, 10)), folder, **options)["counts"]
        assert 2 * counts["received"] == sum(counts.values())
        ends.append(max((end, members) for members, _, end in stored(folder / "s.db")))
    assert ends[0] == ends[1]


def test_a_place_with_the_same_name_stays(tmp_path, monkeypatch):
    def in_room(people, times):
        return [row | {"gw": "12"} for row in sightings(people, times)]

    options = SEEN | {"within": 10, "expect_every": 100, "notify": refuse, "notify_health": True}
    play(in_room(["12", "a", "b", "c"], [0, 10, 100, 110, 120]), tmp_path, then_stop=True, **options)
    assert forget(tmp_path, "12") == 0
    monkeypatch.setattr("stream_cliques.publish.publisher.END_PATIENCE", 0)
    play(sightings("z", range(130, 400, 10)), tmp_path, **options)
    query = "SELECT event FROM gatherings UNION ALL SELECT event FROM alerts"
    events = [json.loads(event) for (event,) in rows_of(tmp_path / "s.db", query)]
    assert [(each["members"], each["place"]) for each in events] == [([*"abc"], "12")] * 6
    assert (events[-1]["reason"], events[-1]["device"]) == ("silence", "12")


def test_a_gateway_with_the_same_name_stays_in_the_health_events(tmp_path, monkeypatch):
    rows = sightings(["12", "a", "b"], [0], gw="12") + sightings("yz", range(10, 400, 10))
    (log := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, rows)))
    monkeypatch.setattr("stream_cliques.publish.publisher.END_PATIENCE", 0)
    options = SEEN | {"within": 10, "expect_every": 100, "notify": refuse, "notify_health": True}
    list(watch(log, 20, state=tmp_path / "s.db", record=tmp_path / "record", **options))
    assert forget(tmp_path, "12") == 0
    [(event,)] = rows_of(tmp_path / "s.db", "SELECT event FROM outbox")
    assert [device["device"] for device in json.loads(event)["problems"][0]["devices"]] == ["12"]


def test_a_group_named_after_them_leaves_the_health_events_in_the_outbox(tmp_path):
    rows, options = SHAPES["groups"]
    late = rows([SECRET, "a", "b"], range(20))
    options = options | {"notify": refuse, "notify_health": True}
    play(rows("xy", [5000]) + late, tmp_path, then_stop=True, **options)
    query = "SELECT event FROM outbox WHERE event LIKE '%health%'"
    assert f"group {SECRET}" in rows_of(tmp_path / "s.db", query)[0][0]
    assert (forget(tmp_path), copies_in(tmp_path), len(rows_of(tmp_path / "s.db", query))) == (0, [], 1)


def test_a_name_from_the_roster_stands_for_its_label(tmp_path):
    play(pairs([SECRET, "a", "b"], [0]), tmp_path)
    (roster := tmp_path.with_suffix(".csv")).write_text(f"id,name\n{SECRET},Ann Lee\na,Bo\nb,Bo\n")
    call = "--state", tmp_path / "s.db", "--record", tmp_path / "record", "--roster", roster
    assert "2 people in the roster are called 'Bo'" in command("forget", "Bo", *call, status=2)[1]
    assert SECRET in command("forget", "Ann Lee", *call)[0]
    assert (copies_in(tmp_path), stored(tmp_path / "s.db")[0][0]) == ([], ("a", "b"))


@pytest.mark.parametrize("label", [SECRET, "1157"])
def test_results_keep_their_ids_and_their_other_members(label, tmp_path, capsys):
    log = (
        pairs([label, "a", "b"], [0, 10])
        + pairs([label, "z"], [50])
        + pairs([label, "a", "b", "11570"], [100, 110])
    )
    run(log, tmp_path, rules=Rule("r", size=2))
    shutil.copytree(tmp_path, twin := tmp_path.with_name(f"{tmp_path.name}-twin"))
    assert forget(tmp_path, label) == 0
    assert "2 clique(s), of which 1 had one member left and went" in capsys.readouterr().out
    for folder in tmp_path, twin:
        list(watch([], 20, state=folder / "s.db", rules=Rule("r", size=2)))
    for query in (
        "SELECT id, members, size FROM gatherings",
        "SELECT id, event -> 'members', event ->> 'size' FROM gatherings",
        "SELECT id, event -> 'members', event ->> 'size' FROM alerts",
        f"SELECT id, members, size FROM cliques WHERE start < {START + 60}",
    ):
        kept = [
            (name, [m for m in json.loads(text) if m != label])
            for name, text, _ in rows_of(twin / "s.db", query)
        ]
        expected = [(name, members, len(members)) for name, members in kept if len(members) > 1]
        assert [
            (name, json.loads(text), size) for name, text, size in rows_of(tmp_path / "s.db", query)
        ] == expected
        assert expected


def test_rows_that_are_held_for_a_doubtful_clock_lose_the_label_too(tmp_path):
    run(pairs([SECRET, "a", "b"], [0, 10, 5000]), tmp_path, rules=RULES, max_jump="10m")
    assert (forget(tmp_path), copies_in(tmp_path)) == (0, [])
    assert {tuple(each["members"]) for each in watch([], 20, state=tmp_path / "s.db")} == {("a", "b")}


@pytest.mark.parametrize("version", [1, 2])
def test_a_state_file_of_a_release_can_forget_too(version, tmp_path):
    shutil.copy(ROOT / "tests" / "live" / "samples" / f"state-{version}.db", tmp_path / "s.db")
    label = json.loads(rows_of(tmp_path / "s.db")[-1][0])[0]
    assert main(["forget", label, "--state", str(tmp_path / "s.db")]) == 0
    events = list(watch([], state=tmp_path / "s.db", events="all", **SAMPLE_KEYWORDS))
    assert events
    assert not any(label in each["members"] or "forgotten" in str(each) for each in events)


def test_it_refuses_while_a_watch_holds_the_file_or_has_yet_to_read_of_them(tmp_path, capsys):
    (tmp_path / "record").mkdir()
    assert forget(tmp_path) == 1
    assert not (tmp_path / "s.db").exists()
    with on_thread(Tap(), delta=20, state=tmp_path / "s.db") as feed:
        until(lambda: hasattr(feed._session, "_earlier"))
        assert forget(tmp_path) == 1
    with closing(Store(tmp_path / "s.db", None)) as store:
        store.add_to_inbox([Posted(0, "/", json.dumps({"id": SECRET}).encode())])
    assert forget(tmp_path) == 1
    said = capsys.readouterr().err
    assert [words in said for words in ("does not exist", "is in use", "has not read yet")] == [True] * 3


@pytest.mark.parametrize("step", ["from_results", "from_outbox", "from_record"])
def test_a_second_run_finishes_what_a_crash_cut_short(step, tmp_path, monkeypatch):
    run(pairs([SECRET, "a", "b"], [0, 10, 100, 110]), tmp_path, rules=RULES, notify=refuse)
    with monkeypatch.context() as patch:
        patch.setattr(forgetting._Removal, step, lambda *_: 1 / 0)
        assert forget(tmp_path) == 1
    assert run(pairs("ab", [120, 200, 201]), tmp_path, rules=RULES[:2])
    assert (forget(tmp_path), copies_in(tmp_path)) == (0, [])


def test_a_reader_that_keeps_old_pages_alive_is_reported(tmp_path, capsys, monkeypatch):
    run(pairs([SECRET, "a", "b"], [0, 10, 100]), tmp_path)
    monkeypatch.setattr(Store._connect, "__defaults__", (0.01,))
    with closing(sqlite3.connect(tmp_path / "s.db")) as reader:
        reader.executescript("BEGIN; SELECT * FROM cliques")
        assert forget(tmp_path) == 1
    assert "another program is reading" in capsys.readouterr().err
