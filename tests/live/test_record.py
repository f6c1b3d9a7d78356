"""--record keeps every valid contact once, for replay."""

import json
import stat
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from stream_cliques import SettingsError, StateError, read_contacts
from stream_cliques.cli import main
from stream_cliques.live.watch import watch
from stream_cliques.model.batch import DOWN, OPEN, Batch, Contact
from stream_cliques.model.times import INT, UNIT
from stream_cliques.publish.storage.record_lines import record_lines
from stream_cliques.publish.storage.recorder import Recorder
from stream_cliques.publish.storage.store import Store
from tests.gateways.helpers import command as run_command
from tests.live.helpers import NOW, Tap, as_lines, message, on_thread, random_log, together, until, watched

DAY = 86_400


def recorded(folder, **keywords):
    return Counter(read_contacts(folder, **keywords))


def test_a_meeting_that_came_too_late_can_be_replayed_while_the_watch_runs(tmp_path, caplog):
    folder, tap = tmp_path / "record", Tap()
    sent = [*together("ab", [NOW]), *together("xyz", range(NOW - 600, NOW - 300, 20)), ("a", "b", NOW + 300)]
    with on_thread(tap, delta=60, record=folder) as feed:
        tap.send(sent[0])
        until(lambda: feed.counts["received"])
        tap.send(*sent[1:], "{", ("a", "b", NOW * 1000), ("a", "b", "2026-01-01T00:00:00Z"))
        until(lambda: feed.counts["received"] == len(sent) + 3 and recorded(folder).total() >= len(sent))
        (path,) = folder.glob("*.jsonl")
        with path.open("a") as file:
            file.write('{"u":"half","v":"writ')
        assert recorded(folder) == Counter(sent)
    assert feed.counts["late"] == 45
    assert [stat.S_IMODE(each.stat().st_mode) for each in (folder, path)] == [0o700, 0o600]
    assert "in the record" in caplog.text


def test_the_warning_about_late_contacts_names_the_option(caplog):
    watched([("a", "b", 9), ("a", "b", 1)], delta=5)
    assert "--record" in caplog.text


@pytest.mark.parametrize(
    "spelled",
    [
        lambda t: t + 0.25 * (t % 2),
        lambda t: f"{t}.123456789",
        lambda t: datetime.fromtimestamp(t, timezone(timedelta(hours=2))).isoformat(),
        lambda t: datetime.fromtimestamp(t + 0.5, UTC).replace(tzinfo=None).isoformat(),
    ],
)
def test_replay_of_the_record_is_replay_of_the_log(spelled, tmp_path, capsys):
    labels = dict(zip("abcdefgh", ['q"\\', "007", "7", "=1+1", "é,\n;x", "%b", "NA", "null"], strict=True))
    rows = enumerate(random_log(200, start=1_700_000_000))
    log = tmp_path / "log.jsonl"
    log.write_text(
        "\n".join(message(labels[u], labels[v], spelled(t), s="AB"[n % 2]) for n, (u, v, t) in rows)
    )
    main(["watch", str(log), "--delta", "9", "--by", "s", "--record", str(tmp_path / "record")])
    outputs = []
    for source, where in (log, "s=A"), (tmp_path / "record", "site=A"):
        capsys.readouterr()
        assert main(["replay", str(source), "--delta", "9", "--where", where]) == 0
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1] != ""


@pytest.mark.parametrize("moment", ["before the commit", "after the commit", "in the write"])
def test_a_crash_neither_loses_nor_repeats_a_contact(moment, tmp_path, monkeypatch):
    log, path, folder = random_log(90), tmp_path / "log.jsonl", tmp_path / "record"
    keywords = {"delta": 5, "state": tmp_path / "s.db", "record": folder}
    path.write_text(as_lines(log[:30]))
    watched(path, **keywords)
    write = Recorder.write

    def crash(self, *arguments, **more):
        if moment == "before the commit" or arguments[0]:
            if moment == "in the write":
                write(self, [(name, place, text[:333]) for name, place, text in arguments[0]], **more)
            raise KeyboardInterrupt

    path.write_text(as_lines(log[:60]))
    with monkeypatch.context() as patch:
        patch.setattr(*((Store, "commit") if moment == "before the commit" else (Recorder, "write")), crash)
        with pytest.raises(KeyboardInterrupt):
            watched(path, **keywords)
    assert 30 <= recorded(folder).total() < 60
    path.write_text(as_lines(log))
    watched(path, **keywords)
    assert recorded(folder) == Counter(log)


def test_a_record_that_was_deleted_stays_so_and_one_without_its_last_line_feed_is_whole(tmp_path):
    keywords = {"delta": 5, "state": tmp_path / "s.db", "record": tmp_path / "record"}
    watched([("a", "b", 1), ("a", "b", 2)], **keywords)
    (path,) = keywords["record"].glob("*.jsonl")
    path.write_text(path.read_text().rstrip())
    assert recorded(keywords["record"]).total() == 2
    path.unlink()
    watched([], **keywords)
    assert not path.exists()


def test_retain_prunes_the_record_by_the_contacts_times_and_nothing_else(tmp_path):
    folder, log = tmp_path / "record", together("abc", range(NOW - 10 * DAY, NOW - DAY, 600))
    watched(log[:600], delta=60, record=folder, retain="2d")
    (folder / "README.md").write_text("mine")
    watched([*log[600:900], ("far", "a", NOW + 400 * DAY), *log[900:]], delta=60, record=folder, retain="2d")
    *kept, far = sorted(recorded(folder).elements(), key=lambda contact: contact[2])
    assert Counter(kept) == Counter(log[-len(kept) :])
    assert 2 * DAY <= kept[-1][2] - kept[0][2] <= 2.25 * DAY
    assert (far[0], len(set(folder.iterdir()) - {folder / ".plan.toml"})) == ("far", 11)


def test_ends_and_weights_are_written():
    rows = [Contact("a", "b", UNIT, INT, end=end) for end in (3 * UNIT, OPEN, DOWN)]
    (contacts,) = Batch.from_rows(rows)
    lines = record_lines(replace(contacts, weights=np.array([10**9, 25 * 10**7, 0]))).splitlines()
    assert [[each.get(key) for key in ("end", "up_down", "weight")] for each in map(json.loads, lines)] == [
        [3, None, 1],
        [None, "up", 0.25],
        [None, "down", 0],
    ]


def test_a_folder_that_cannot_serve_is_refused(tmp_path):
    (tmp_path / "log").write_text("a,b,1\n")
    with pytest.raises(StateError, match="it is a file"):
        watched([], delta=5, record=tmp_path / "log")
    for source, more in (tmp_path, {}), (tmp_path / "log", {}), ([], {"state": tmp_path / "s.db"}):
        with pytest.raises(SettingsError, match="record"):
            watch(source, 5, record=tmp_path, **more)
    with pytest.raises(SettingsError, match="record"):
        watch(tmp_path, 5, record=tmp_path / "inside")


@pytest.mark.parametrize("with_config", [False, True])
def test_a_record_is_read_as_its_watch_read_the_feed(tmp_path, with_config):
    heard = {"ann": {"lab": -50, "hall": -80}, "bob": {"lab": -55}, "cy": {"lab": -85, "hall": -50}}
    rows = [
        f"{tag},{room},{1773133200 + 20 * n},{rssi}\n"
        for n in range(20)
        for tag, rooms in heard.items()
        for room, rssi in rooms.items()
    ]
    (log := tmp_path / "log.csv").write_text("tag,room,at,rssi\n" + "".join(rows))
    folder, events, config = tmp_path / "record", tmp_path / "events.jsonl", tmp_path / "ward.toml"
    reading = (
        'columns = "node=tag,place=room,t=at"\nwithin = "30s"\nstrongest = "rssi"\nwhere = ["rssi>-90"]\n'
    )
    config.write_text(f'{reading}delta = "1m"\nsource = "{log}"\nrecord = "{folder}"\noutput = "{events}"\n')
    run_command("watch", "--config", config)
    written = events.read_bytes()
    found, _ = run_command(
        "companions", folder, *(("--config", config) if with_config else ("--delta", "1m"))
    )
    assert {frozenset((each["member"], each["companion"])) for each in found} == {frozenset(("ann", "bob"))}
    assert events.read_bytes() == written != b""
