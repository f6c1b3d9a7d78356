"""No message stops a watch or a worker, now or at the next start."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from stream_cliques import Rule
from tests.command import command
from tests.live.helpers import closed, message, watched

GOOD = [message("a", "b", f"2026-03-10T09:00:0{second}Z", site="ward") for second in (1, 2)]
NINE = datetime(2026, 3, 10, 9, tzinfo=UTC)
THEIR_CLIQUE = [(("a", "b"), NINE - timedelta(seconds=4), NINE + timedelta(seconds=7))]
UNSET = ["0001-01-01T00:00:00Z", "0001-01-01T00:00:00+05:00", "0001-01-01T00:00:00", "9999-12-31T23:59:59Z"]


@pytest.mark.parametrize("copies", [1, 300], ids=["row by row", "in columns"])
@pytest.mark.parametrize("date", UNSET)
def test_a_date_that_was_never_set_is_a_bad_row(date, copies, tmp_path):
    bad = [message("x", "y", date, site="new")] * copies
    files = {"state": tmp_path / "s.db", "record": tmp_path / "record", "bad_rows_file": tmp_path / "bad"}
    events, counts = watched(bad + GOOD, delta=5, by="site", rules=Rule("pair", size=2), **files)
    assert (closed(events), counts["rejected"], counts["used"]) == (THEIR_CLIQUE, copies, 2)
    assert (tmp_path / "bad").read_text().count("never set") == copies


@pytest.mark.parametrize("call", ["watch", "watch --sort", "replay --bad-rows skip"])
@pytest.mark.parametrize(
    "times", [f"{UNSET[0]},1", "2026-03-10T09:00:01Z,251610000000"], ids=["start", "end"]
)
def test_a_log_goes_on_past_a_contact_at_either_end_of_the_calendar(call, times, tmp_path):
    (log := tmp_path / "log.csv").write_text(f"u,v,t,seconds\nx,y,{times}\na,b,2026-03-10T09:00:01Z,1\n")
    out, err = command(*call.split(), log, "--delta", 5, "--duration", "seconds")
    assert [json.loads(line)["members"] for line in out.splitlines()] == [["a", "b"]]
    assert "never set" in err


SIGHTING = {"id": "a", "room": "lab", "t": 1, "site": "ward", "gw": "g", "rssi": -50, "w": 1, "end": 2}
READINGS = {
    "pairs": {"columns": "u=id,v=room,t=t", "device": "gw", "weight": "w", "end": "end", "where": "rssi<0"},
    "sightings": {"columns": "node=id,place=room,t=t", "within": 1, "strongest": "rssi", "fold_case": True},
    "fixes": {"columns": "node=id,x=w,y=end,t=t", "radius": 1, "within": 1},
    "guessed": {},
}


def nested(key, depth, form="[{}]"):
    """A message whose value at a key is so many arrays, or objects, within each other."""
    opening, closing = form.split("{}")
    return json.dumps(SIGHTING | {key: "?"}).replace('"?"', opening * depth + "1" + closing * depth)


@pytest.mark.parametrize("form", ["[{}]", '{"k":{}}'])
@pytest.mark.parametrize("key", SIGHTING)
@pytest.mark.parametrize("reading", READINGS)
def test_a_deeply_nested_value_costs_at_most_its_own_row(reading, key, form, tmp_path):
    good = [json.dumps(SIGHTING | {"id": tag}) for tag in "xyz"]
    deep = [nested(key, depth, form) for depth in (300, 980, 1000, 1020)]
    keywords = {"delta": 5, "by": "site", "rules": Rule("pair", size=2), **READINGS[reading]}
    for messages in deep + good, good + deep:
        _, counts = watched(messages, bad_rows_file=tmp_path / "bad", **keywords)
        assert counts.get("rejected", 0) <= len(deep) or reading == "guessed"
        assert counts["received"] >= len(messages)


def test_the_limit_of_nesting_is_named(tmp_path):
    watched([nested("id", 1025)], delta=5, bad_rows_file=tmp_path / "bad")
    assert "nested over 1,024 deep" in (tmp_path / "bad").read_text()


@pytest.mark.parametrize("key", ["id", "room", "t"])
def test_a_replay_skips_a_deeply_nested_value_or_names_its_line(key, tmp_path):
    (log := tmp_path / "log.jsonl").write_text(f"{json.dumps(SIGHTING)}\n{nested(key, 1000)}\n")
    call = "replay", log, "--delta", 5, "--columns", "u=id,v=room,t=t"
    assert json.loads(command(*call, "--bad-rows", "skip")[0])["members"] == ["a", "lab"]
    assert "line 2" in command(*call, status=1)[1]
