"""The collector, on a list in place of the events topic."""

import base64
import json
import shutil
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

from stream_cliques import Rule, StateError
from stream_cliques.cluster import overview
from stream_cliques.cluster.collector import Collector
from stream_cliques.cluster.dispatch import Dispatch
from stream_cliques.live.sources.contract import Poll, Source
from tests.cluster.lines import Line, State, Topic, meeting, options
from tests.command import command
from tests.live.helpers import NOW, closed, rows_of, stored, together, watched

SAMPLES = Path(__file__).parent / "samples"


class Events(Source):
    name, behind = "the events topic", False

    def __init__(self, messages):
        super().__init__()
        self._messages, self.on_end = messages, None

    def _open(self, position, durable_id):
        self._offset = position or 0

    def read(self, timeout):
        rest, self._offset = self._messages[self._offset :], len(self._messages)
        if not rest:
            self.on_end()
        return [Poll([value for _, value in rest], keys=[key for key, _ in rest])]

    def position(self):
        return self._offset


def collect(messages, state, retain=None, at_end=lambda _: None, **changes):
    """What it writes, and what it tells a receiver."""
    source, written, told = Events(messages), [], []

    def receiver(alert):
        told.append(alert["state"])

    collector = Collector(source, replace(options(), rules=(), **changes), state, [receiver], retain)
    source.on_end = lambda: (at_end(collector), collector.stop())
    collector.run(written.extend, None)
    return written, told


def finished_meeting():
    (line := meeting(Line())).tick(60)
    return line


def test_a_restart_at_any_message_stores_and_sends_each_event_once(tmp_path):
    line = finished_meeting()
    messages = line.written(crashes=[len(line.records) - 1])
    assert sum(b'"firing"' in value and b'"status"' not in value for _, value in messages) == 2
    for cut in range(len(messages)):
        state = tmp_path / f"{cut}.db"
        told = collect(messages[:cut], state)[1] + collect(messages, state)[1]
        assert (told, stored(state)) == (["firing", "resolved"], [(("a", "b", "c"), NOW - 2, NOW + 8)])


def test_dates_are_stored_as_a_watch_stores_them(tmp_path):
    times = [datetime(2020, 5, 1, 9, 0, second, tzinfo=UTC).isoformat() for second in (1, 2, 59)]
    log = [*together("abc", times[:2]), ("y", "z", times[2])]
    (line := Line()).send(log)
    line.tick(3)
    collect(line.written(), tmp_path / "collected.db")
    rows = [{"u": u, "v": v, "t": t, "site": "ward"} for u, v, t in log]
    rule = Rule("people", people=3)
    watched(rows, delta="4s", by="site", rules=rule, cooldown="2s", state=tmp_path / "watched.db")
    for table in "cliques", "gatherings", "alerts":
        ours, its = (
            rows_of(tmp_path / name, f"SELECT * FROM {table}") for name in ("collected.db", "watched.db")
        )
        assert ours == its[: len(ours)] != []  # the end of the watch's input closes the last pair too


def test_old_results_are_deleted(tmp_path):
    line = Line("--max-jump", "off")
    for start in NOW - 90_000, NOW - 100, NOW - 50:
        line.send(together("abc", [start]))
        line.tick(3)
    collect(line.written(), tmp_path / "s.db", retain="1h")
    assert stored(tmp_path / "s.db") == [(("a", "b", "c"), NOW - 104, NOW - 96)]


@pytest.mark.parametrize("message", [(None, b"{}"), (b"ward", b"x"), (b"[2, 3]", b"[]"), (b"7", b"")])
def test_a_foreign_message_is_passed_over_with_a_warning(tmp_path, caplog, message):
    assert len(closed(collect([message, *finished_meeting().written()], tmp_path / "s.db")[0])) == 1
    assert "no worker wrote" in caplog.text


def test_the_events_of_a_newer_release_are_left_for_a_newer_collector(tmp_path):
    messages = finished_meeting().written()
    with pytest.raises(StateError, match="Upgrade this collector"):
        collect([(b"[3" + key[2:], value) for key, value in messages], tmp_path / "s.db")
    assert collect(messages, tmp_path / "s.db")[1] == ["firing", "resolved"]


def test_a_watch_and_a_collector_refuse_each_others_file(tmp_path):
    collect([], tmp_path / "collected.db")
    with pytest.raises(StateError, match="belongs to `stream-cliques collect`"):
        watched([], delta=5, state=tmp_path / "collected.db")
    watched([], delta=5, state=tmp_path / "watched.db")
    with pytest.raises(StateError, match="belongs to `stream-cliques watch`"):
        collect([], tmp_path / "watched.db")


def test_forget_cleans_a_collectors_file(tmp_path):
    collect(finished_meeting().written(), tmp_path / "s.db")
    assert "Kafka's topics still hold" in command("forget", "c", "--state", tmp_path / "s.db")[1]
    assert stored(tmp_path / "s.db") == [(("a", "b"), NOW - 2, NOW + 8)]


def test_shards_without_a_worker_are_a_problem_unless_the_collector_could_not_hear_them(monkeypatch):
    seconds = [0.0]
    report = json.loads(finished_meeting().written()[0][1]) | {"shards": 2, "behind": False, "waited": 0}
    monkeypatch.setattr(overview, "time", SimpleNamespace(monotonic=lambda: seconds[0]))
    shards = overview.ShardsOverview(options(), Dispatch())

    def problems_after(wait, heard, is_listening=True):
        seconds[0] += wait
        for shard in heard:
            shards.take("group", shard, report)
        return [each["message"].split(",")[0] for each in shards.problems(is_listening=is_listening)]

    assert problems_after(1, [0, 1]) == problems_after(20, []) == []
    assert problems_after(20, [0]) == ["Some sites have no worker"]
    assert problems_after(40, []) == ["No worker reports"]
    assert not shards.is_current
    assert problems_after(1, [], is_listening=False) == problems_after(1, [0]) == ["No worker reports"]
    assert problems_after(20, [0, 1]) == problems_after(60, [], is_listening=False) == []


def write_samples():
    """Of a meeting that is still going on."""
    line, state, written = meeting(Line("--lateness", "0")), State(), Topic()
    worker = line.worker(written)
    for offset, record in enumerate(line.records):
        worker.take(0, offset, *record, state)
    worker.flush()
    SAMPLES.mkdir(exist_ok=True)
    (SAMPLES / "shard-1.json").write_text(
        json.dumps({k: base64.b64encode(v).decode() for k, v in state.items()})
    )
    collect([(key, value) for _, key, value in written], SAMPLES / "collected-3.db")


def test_a_stored_shard_and_a_stored_collector_go_on(tmp_path):
    saved = json.loads((SAMPLES / "shard-1.json").read_text())
    state, written = State({key: base64.b64decode(value) for key, value in saved.items()}), Topic()
    line = meeting(Line("--lateness", "0"))
    done, worker = len(line.records), line.worker(written)
    line.tick(60)
    for offset, record in list(enumerate(line.records))[done:]:
        worker.take(0, offset, *record, state)
    collected = shutil.copy(SAMPLES / "collected-3.db", tmp_path)
    already_read = [(None, b"")] * 2
    assert collect(already_read + [(key, value) for _, key, value in written], collected)[1] == ["resolved"]
    assert stored(collected) == [(("a", "b", "c"), NOW - 2, NOW + 8)]


def a_busy_reception():
    """One gathering whose event takes three messages, as two staff meet each of many visitors."""
    line = Line("--lateness", "0", "--events", "gathering", "--max-jump", "off")
    visitors = [f"{number:03d}{'é' * 1000}" for number in range(500)]
    line.send([each for t, who in enumerate(visitors) for each in together(["a", "b", who], [t])])
    line.send([("y", "z", 9999)])
    return line, sorted(["a", "b", *visitors])


def test_an_event_larger_than_a_kafka_message_arrives_whole_and_once(tmp_path):
    line, members = a_busy_reception()
    messages = line.written(crashes=[len(line.records)])
    parts = [place for place, (key, _) in enumerate(messages) if json.loads(key)[-1] > 1]
    assert (len(parts) > 6, max(len(value) for _, value in messages)) == (True, 900_000)
    cut = next(place for place in parts if b'"event":"gathering"' in messages[place][1][:30]) + 1
    died_within = messages[:cut] + messages[len(messages) // 2 :]
    for name, topic in ("twice", messages), ("died", died_within):
        state = tmp_path / f"{name}.db"
        collect(topic[:cut], state)
        assert "within a large event" in command("forget", "a", "--state", state, status=1)[1]
        collect(topic, state)
        assert [json.loads(each) for (each,) in rows_of(state, "SELECT members FROM gatherings")] == [members]


def with_rules(tmp_path, text, *more):
    (tmp_path / "rules.toml").write_text(text)
    return Line("--rules", tmp_path / "rules.toml", *more)


def test_alerts_for_a_receiver_that_is_not_set_are_kept_and_the_others_go_out(
    tmp_path, receiver, monkeypatch
):
    (line := meeting(with_rules(tmp_path, '[[rule]]\nname = "night"\npeople = 3\nnotify = ["ward-7"]'))).tick(
        60
    )
    messages, state, problems = line.written(), tmp_path / "s.db", []
    told = collect(messages, state, at_end=lambda collector: problems.extend(collector._health.problems))[1]
    assert told == ["firing", "resolved"]
    assert ["Set STREAM_CLIQUES_NOTIFY_WARD_7" in each["message"] for each in problems] == [True]
    assert collect(messages, state)[1] == []
    monkeypatch.setenv("STREAM_CLIQUES_NOTIFY_WARD_7", receiver.url)
    assert collect(messages, state)[1] == []
    assert [(each["rule"], each["state"]) for each in receiver.taken] == [
        ("night", "firing"),
        ("night", "resolved"),
    ]
    assert rows_of(state, "SELECT * FROM outbox") == []


def test_after_a_restart_with_no_worker_open_incidents_are_unknown_and_the_outage_stands(
    tmp_path, monkeypatch
):
    messages, state, seen = meeting(Line("--lateness", "0")).written(), tmp_path / "s.db", {}
    monkeypatch.setattr(overview, "SILENT_SECONDS", -1)
    assert collect(messages, state)[1] == ["firing"]
    monkeypatch.setattr(overview, "SILENT_SECONDS", 30)

    def look(collector):
        collector._review()
        shards = collector._overview
        seen.update(
            is_current=shards.is_current, open=shards.totals().open_incidents, time=shards.some_time()
        )
        seen.update(incidents=shards.open_items().incidents, problems=collector._health.problems)

    collect(messages, state, at_end=look)
    assert (seen["is_current"], seen["open"], seen["time"] is None) == (False, 1, False)
    assert [(each["members"], each["unknown"]) for each in seen["incidents"]] == [(["a", "b", "c"], True)]
    assert [each["cause"] for each in seen["problems"]] == ["worker"]


def test_mute_knows_a_live_site_that_has_had_no_alert(tmp_path, monkeypatch):
    monkeypatch.setattr("stream_cliques.cluster.reports.SHORTEST_PAUSE", 0)
    monkeypatch.setattr("stream_cliques.cluster.reports.LONGEST_PAUSE", 0)
    (line := Line()).send([("a", "b", NOW)], site="quiet")
    line.tick(3)
    collect(line.written(), tmp_path / "s.db")
    mute = "mute", "--state", tmp_path / "s.db", "--for", "1h", "--site"
    assert "warning" not in command(*mute, "quiet")[1]
    assert "Did you mean 'quiet'" in command(*mute, "qiuet")[1]


def test_a_rules_site_that_no_worker_has_seen_is_warned_of(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("stream_cliques.cluster.reports.LONGEST_PAUSE", 0)
    seconds = [0.0]
    monkeypatch.setattr(overview, "time", SimpleNamespace(monotonic=lambda: seconds[0]))
    written = meeting(with_rules(tmp_path, '[[rule]]\nname = "r"\npeople = 3\nsite = "wrad"')).written()
    report = [each for _, value in written if (each := json.loads(value))["event"] == "status"][-1]
    shards, found = overview.ShardsOverview(options(), Dispatch()), []
    for seconds[0] in 0, 200, 400:
        shards.take("group", 0, report | {"behind": False, "waited": 0})
        found.append([each["message"] for each in shards.problems(is_listening=True)])
    assert found == [
        [],
        [],
        ["The rule 'r' names the site 'wrad', which has not been seen. Did you mean 'ward'?"],
    ]
    assert caplog.text.count("'wrad'") == 1


def test_a_rules_place_that_no_worker_has_seen_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.setattr("stream_cliques.cluster.reports.LONGEST_PAUSE", 0)
    seconds = [0.0]
    monkeypatch.setattr(overview, "time", SimpleNamespace(monotonic=lambda: seconds[0]))
    rules = '[[rule]]\nname = "{0}"\npeople = 3\nplace = "{0}"\n'
    reading = "--columns", "node=u,place=v,t=t", "--within", "2s"
    line = with_rules(tmp_path, rules.format("hall") + rules.format("hal"), *reading)
    line.tick(2)
    line.send([(tag, "hall", line.now) for tag in "abc"])
    line.tick(60)
    events = [json.loads(value) for _, value in line.written()]
    assert [each["rule"] for each in events if each.get("state") == "firing"] == ["hall", "people"]
    shards = overview.ShardsOverview(options(), Dispatch())
    for seconds[0] in 0, 400:
        shards.take("group", 0, [each for each in events if each["event"] == "status"][-1])
        problems = shards.problems(is_listening=True)
    assert [each["message"] for each in problems if each["cause"] == "rule"] == [
        "The rule 'hal' names the place 'hal', which has not been seen. Did you mean 'hall'?"
    ]
