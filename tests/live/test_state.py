import json
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import islice
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_cliques import StateError
from stream_cliques.alerts.rules import Rule
from stream_cliques.cli import main
from stream_cliques.live.watch import watch
from stream_cliques.publish.storage import store
from tests.command import run
from tests.conftest import ROOT
from tests.live.helpers import (
    NOW,
    PATIENCE,
    Tap,
    as_lines,
    cliques_of,
    closed,
    in_process,
    on_thread,
    random_log,
    rows_of,
    stored,
    together,
    until,
    watched,
)
from tests.live.test_crowds import HALL

SAMPLES = Path(__file__).parent / "samples"


def stopped_after(contacts, **keywords):
    """The events of a watch that takes the contacts and is then stopped."""
    tap = Tap()
    with on_thread(tap, **keywords) as feed:
        until(lambda: feed._session.source._is_waking_open)
        before = feed.counts["received"]
        tap.send(*contacts)
        until(lambda: feed.counts["received"] == before + len(contacts))
    tap.end()
    return feed.events


@pytest.fixture
def state(tmp_path):
    path = tmp_path / "state.db"
    stopped_after(random_log(2000), delta=9, state=path, max_jump="off")
    return path


@settings(max_examples=15)
@given(st.integers(0, 200), st.sampled_from([0, 3]), st.sampled_from(["off", None]), st.booleans())
def test_a_restart_changes_nothing(tmp_path_factory, cut, lateness, max_jump, with_dates):
    log = [
        (u, v, f"2024-03-31T00:{t // 60:02d}:{t % 60:02d}Z" if with_dates else t)
        for u, v, t in random_log(200, cut, 0)
    ]
    keywords = {
        "delta": 9,
        "lateness": lateness,
        "max_jump": max_jump,
        "events": "all",
        "timezone": "Europe/Paris",
    }
    keywords["rules"] = [Rule("trio", size=3, held_for=2), Rule("odd", unusual=True)]
    path = tmp_path_factory.mktemp("restart") / "state.db"
    events = stopped_after(log[:cut], state=path, **keywords)
    later, counts = watched(log[cut:], state=path, engine="python", **keywords)
    expected, expected_counts = watched(log, **keywords)
    assert (sorted(events + later, key=str), counts) == (sorted(expected, key=str), expected_counts)
    assert sorted(rows_of(path, "SELECT id FROM cliques")) == sorted(
        (e["id"],) for e in expected if e["event"] == "closed"
    )


@pytest.mark.slow
def test_kills_at_seeded_moments_change_nothing():
    done = subprocess.run(
        [sys.executable, "-m", "tools.stress.crash_test", "--kills", "6", "--seed", "7"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "; 0 cliques were committed" not in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_saves_and_leaves_open_groups_open(tmp_path, number):
    options = "-", "--delta", 5, "--state", tmp_path / "s.db", "--max-jump", "off"
    with in_process(*options) as process:
        print(as_lines([("x", "y", 1), ("a", "b", 20)]), file=process.stdin, flush=True)
        until(lambda: process.events)  # which also shows that output is flushed at once
        process.send_signal(number)
        assert process.wait(PATIENCE) == 0
    assert stored(tmp_path / "s.db") == [(("x", "y"), -4, 6)]
    run("watch", *options, stdin=as_lines([("a", "b", 22)]))
    assert stored(tmp_path / "s.db") == [(("a", "b"), 15, 27), (("x", "y"), -4, 6)]


@pytest.mark.parametrize("header", ["", "u,v,t\n"])
def test_a_finished_file_adds_nothing_and_a_later_one_goes_on(tmp_path, header):
    keywords, path = {"delta": 9, "state": tmp_path / "s.db"}, tmp_path / "log"
    first, second = random_log(100), random_log(100, start=2_000_000)
    for log, size in (first, 100), (first, 100), (second, 200):
        path.write_text(header + "".join(f"{u},{v},{t}\n" for u, v, t in log) if header else as_lines(log))
        assert watched(path, **keywords)[1]["received"] == size
    assert stored(tmp_path / "s.db") == cliques_of(first + second, delta=9)


def test_events_that_a_loop_left_unread_come_after_the_restart(tmp_path):
    log, path, keywords = random_log(100), tmp_path / "log", {"delta": 3, "state": tmp_path / "s.db"}
    path.write_text(as_lines(log))
    with watch(path, **keywords) as feed:
        events = list(islice(feed, 5))
    assert (
        closed(events + list(watch(path, **keywords)))
        == stored(tmp_path / "s.db")
        == cliques_of(log, delta=3)
    )


def test_retain_bounds_the_history_of_each_site(tmp_path):
    contacts = [
        {"u": "a", "v": "b", "t": t + zero, "s": zero} for t in range(0, 500, 10) for zero in (0, 9000)
    ]
    watched(contacts, delta=1, by="s", state=tmp_path / "s.db", retain=25, rules=Rule("pair", size=2))
    assert [end for _, _, end in stored(tmp_path / "s.db")] == [471, 481, 491, 9471, 9481, 9491]
    assert len(rows_of(tmp_path / "s.db", "SELECT * FROM alerts")) == 12


def test_a_changed_rule_resolves_its_incidents_and_shorter_lateness_loses_nothing(tmp_path):
    keywords = {"delta": 5, "state": tmp_path / "s.db", "max_jump": "off"}
    log = together("abc", range(10))
    [firing] = stopped_after(log, rules=Rule("crowd", size=3), lateness=3, **keywords)
    events, _ = watched([("a", "b", 30)], rules=Rule("crowd", size=4), **keywords)
    assert [(e["state"], e["id"]) for e in events if e["event"] == "alert"] == [("resolved", firing["id"])]
    assert closed(events) == cliques_of([*log, ("a", "b", 30)], delta=5)


def change(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


@pytest.mark.parametrize(
    ("harm", "complaint"),
    [
        (lambda path: path.write_text("time,u,v\n" * 100), "not a state file"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (lambda path: overwrite(path, 4096 * 12, b"\xff" * 4096), "damaged"),
        (
            lambda path: change(path, "UPDATE checkpoint SET data = CAST(replace(data, '2', '3') AS BLOB)"),
            "damaged",
        ),
        (lambda path: change(path, "DELETE FROM checkpoint WHERE name = 'site'"), "damaged"),
        (lambda path: change(path, "DROP TABLE outbox"), "damaged"),
        (lambda path: change(path, "PRAGMA user_version = 5"), "format 5.*Upgrade"),
        (lambda path: change(path, "PRAGMA application_id = 0"), "another program's"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_alone(state, harm, complaint):
    harm(state)
    before = state.read_bytes()
    with pytest.raises(StateError, match=complaint):
        list(watch([("a", "b", 9_000_000)], 9, state=state))
    assert state.read_bytes() == before


@pytest.mark.parametrize(
    ("other", "complaint"),
    [
        ({"delta": 8}, "--delta 9, not --delta 8"),
        ({"gamma": 2}, "--gamma 1, not --gamma 2"),
        ({"by": "s"}, "no --by"),
    ],
)
def test_other_settings_are_refused(state, other, complaint):
    before = state.read_bytes()
    with pytest.raises(StateError, match=complaint):
        list(watch([], **{"delta": 9, **other}, state=state))
    assert state.read_bytes() == before


@pytest.mark.slow
def test_a_second_process_is_refused_but_a_reader_is_not(state, tmp_path):
    tap, count = Tap(), len(stored(state))
    (tmp_path / "link.db").symlink_to(state)
    with on_thread(tap, delta=9, state=state, max_jump="off") as feed:
        until(lambda: feed.counts["received"])
        assert (
            "in use"
            in run("watch", "-", "--delta", 9, "--state", tmp_path / "link.db", stdin="", status=1).stderr
        )
        tap.send(("a", "b", 9_000_000))
        until(lambda: len(stored(state)) > count)
    assert state.stat().st_mode & 0o077 == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ward.db", "ward.log.2"])
def test_a_rotation_while_the_watch_is_down_leaves_its_locks_alone(tmp_path, name):
    log, state, contacts = tmp_path / "ward.log", tmp_path / name, random_log(300)
    options = log, "--follow", "--delta", 3, "--state", state, "--max-jump", "off"
    log.write_text(as_lines(contacts[:100]))
    with in_process(*options) as process:
        until(lambda: process.events)
        process.terminate()
        assert process.wait(PATIENCE) == 0
    log.rename(tmp_path / "ward.log.3")
    log.write_text(as_lines(contacts[100:200]))
    with in_process(*options) as process:
        until(lambda: process.events)
        stored(state)  # with the watch's locks gone, this reader would delete the live WAL as it closes
        assert "in use" in run("watch", "-", "--delta", 3, "--state", state, stdin="", status=1).stderr
        with log.open("a") as file:
            file.write(as_lines([*contacts[200:], ("x", "y", 2_000_000)]))
        until(lambda: stored(state) == cliques_of(contacts, delta=3))
    assert stored(state) == cliques_of(contacts, delta=3)


def test_a_state_file_inside_the_watched_folder_is_not_read_as_a_log(tmp_path):
    (tmp_path / "log.csv").write_text("u,v,t\na,b,1\n")
    assert watched(tmp_path, delta=3, state=tmp_path / "s.db")[1] == {"received": 1, "used": 1}


@pytest.mark.parametrize("option", ["-o", "--late-file", "--bad-rows-file"])
@pytest.mark.parametrize("name", ["state.db-wal", "state.db.lock", "hard-link"])
def test_no_output_may_be_one_of_the_states_files(state, tmp_path, option, name):
    (tmp_path / "hard-link").hardlink_to(state)
    assert main(["watch", "-", "--delta", "9", "--state", str(state), option, str(tmp_path / name)]) == 2


@pytest.mark.slow
def test_a_full_disk_is_a_clear_refusal_and_a_restart_loses_nothing(tmp_path):
    log, path = random_log(9000), tmp_path / "log"
    path.write_text(as_lines(log))
    options = "watch", path, "--delta", 3, "--state", tmp_path / "s.db"
    done = run(
        *options, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2)
    )
    assert "free space" in done.stderr
    run(*options)
    assert stored(tmp_path / "s.db") == cliques_of(log, delta=3)


SAMPLE_KEYWORDS = {
    "delta": 9,
    "lateness": 3,
    "by": "site",
    "rules": [Rule("trio", size=3), Rule("odd", unusual=True)],
}
SAMPLE_LOG = [
    {"u": u, "v": v, "t": t, "site": "ward"}
    for u, v, t in [("x", "y", 0), *together("abc", range(20, 40, 2))]
]
SAMPLE_CUT = 16


def write_sample():
    """Run once for each new format, and never again for an old one."""
    path = SAMPLES / f"state-{store.VERSION}.db"
    stopped_after(SAMPLE_LOG[:SAMPLE_CUT], state=path, max_jump="off", **SAMPLE_KEYWORDS)
    Path(f"{path}.lock").unlink()


@pytest.mark.parametrize("version", range(1, store.VERSION + 1))
def test_a_saved_file_of_each_format_goes_on(tmp_path, version, engine):
    path = shutil.copy(SAMPLES / f"state-{version}.db", tmp_path)
    events, _ = watched(SAMPLE_LOG[SAMPLE_CUT:], state=path, engine=engine, **SAMPLE_KEYWORDS)
    assert stored(path) == [(("a", "b", "c"), 11, 47), (("x", "y"), -9, 9)]
    assert [event["state"] for event in events if event["event"] == "alert"] == ["resolved"]
    saved = [json.loads(event) for (event,) in rows_of(path, "SELECT event FROM alerts")]
    assert saved == [event for event in watch(SAMPLE_LOG, **SAMPLE_KEYWORDS) if event["event"] == "alert"]


CROWD_KEYWORDS = {"delta": 2, "max_cliques": 20, "rules": Rule("full", people=8, held_for=3), "events": "all"}
CROWD_CUT = sum(t < 10 for _, _, t in HALL)


def write_crowd_sample():
    """Format 2 with an open gathering, a people rule that has fired, and a crowd whose listing rests."""
    stopped_after(HALL[:CROWD_CUT], state=SAMPLES / "state-2-crowd.db", max_jump="off", **CROWD_KEYWORDS)
    (SAMPLES / "state-2-crowd.db.lock").unlink()


def test_a_file_that_was_saved_in_a_crowd_goes_on(tmp_path, engine):
    path = shutil.copy(SAMPLES / "state-2-crowd.db", tmp_path)
    watched(HALL[CROWD_CUT:], state=path, engine=engine, **CROWD_KEYWORDS)
    expected = list(watch(HALL, **CROWD_KEYWORDS))
    assert stored(path) == closed(expected)
    for kind in "alert", "gathering":
        saved = [json.loads(event) for (event,) in rows_of(path, f"SELECT event FROM {kind}s")]
        assert saved == [json.loads(json.dumps(event)) for event in expected if event["event"] == kind] != []


TAGS = {"delta": 30, "columns": "node=tag,place=room,t=at", "within": 5}
TAGS["rules"] = Rule("trio", people=3, held_for=20)


def test_a_file_that_01e00eb_left_in_an_incident_with_waiting_sightings_goes_on(tmp_path, engine):
    """It had read the header tag;room;at, then a, b and c every 10 s up to NOW, and `fast` at NOW + 60."""
    path = shutil.copy(SAMPLES / "state-2-sightings.db", tmp_path)
    rest = [f"{tag};lab;{NOW + 5}" for tag in "abc"]
    events, counts = watched(iter(rest), state=path, engine=engine, events="all", **TAGS)
    [(firing,)] = rows_of(path, "SELECT id FROM alerts WHERE state = 'firing'")
    assert [(e["state"], e["id"]) for e in events if e["event"] == "alert"] == [("resolved", firing)]
    assert stored(path) == [(("a", "b", "c"), NOW - 150, NOW + 35)]
    assert (counts["sightings"] + counts.get("rejected", 0), counts["used"]) == (43, 42)
