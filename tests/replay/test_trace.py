"""`trace`, and the contact time that it shares with `companions`."""

import json
import math
from collections import Counter
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import SettingsError, companion_table, gatherings, read_contacts, trace_table, watch
from stream_cliques.logs import tables
from stream_cliques.model import labels
from tests.command import command, run
from tests.conftest import NOW
from tests.exposure_definition import instants_of, traced
from tests.live.helpers import as_lines, message, together

NODE, TIME = st.sampled_from("abcdef"), st.integers(0, 40)
PLAIN = st.lists(st.tuples(NODE, NODE, TIME), min_size=25, max_size=90)
WITH_ENDS = st.lists(
    st.tuples(NODE, NODE, TIME, st.integers(0, 12)).map(lambda row: (*row[:3], row[2] + row[3])), min_size=8
)
UPS = st.lists(st.tuples(NODE, NODE, TIME, st.sampled_from(["up", "down"])), min_size=10)
LOGS = st.one_of(PLAIN, WITH_ENDS, UPS).map(lambda rows: sorted(rows, key=lambda row: row[2]))
PERIODS = st.tuples(st.integers(-1, 12), st.integers(25, 60))


def as_table(rows):
    names = ["u", "v", "t", "up_down" if isinstance(rows[0][-1], str) else "end"][: len(rows[0])]
    keywords = {name: name for name in names[3:]}
    return pd.DataFrame(rows, columns=names), {"columns": "u,v,t", **keywords}


def in_small_batches(monkeypatch, size):
    """An ordered table then reaches the tracer a few rows at a time, and labels are swept all the time."""
    monkeypatch.setattr(tables, "BATCH_ROWS", size)
    monkeypatch.setattr(labels.Labels, "needs_sweep", True)


@pytest.mark.filterwarnings("ignore:nobody can be exposed")
@pytest.mark.parametrize("batch_rows", [1, 7, 1000])
@given(
    LOGS,
    PERIODS,
    st.integers(1, 3),
    st.fixed_dictionaries(
        {
            "at_least": st.integers(0, 7),
            "window": st.sampled_from([4, 9, 20, math.inf]),
            "generations": st.integers(1, 6),
            "latent": st.sampled_from([0, 0, 1, 4]),
        }
    ),
    st.integers(1, 2),
)
def test_a_trace_is_that_of_the_definition(batch_rows, rows, period, step, rule, case_count):
    cases, (table, reading) = list(rows[0][:case_count]), as_table(rows)
    options = rule | {"window": "off"} if rule["window"] == math.inf else rule
    with pytest.MonkeyPatch.context() as monkeypatch:
        in_small_batches(monkeypatch, batch_rows)
        found = trace_table(table, cases, step=step, since=period[0], until=period[1], **options, **reading)
    expected = traced(instants_of(rows, step, *period), cases, step, **rule)
    assert [tuple(row.values()) for row in found.to_pylist()] == expected


@given(LOGS, PERIODS, st.integers(1, 3))
def test_contact_minutes_are_those_of_the_definition(rows, period, step):
    table, reading = as_table(rows)
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(tables, "BATCH_ROWS", 7)
        found = companion_table(table, 2 * step, step=step, since=period[0], until=period[1], **reading)
    minutes = {(row["member"], row["companion"]): row["contact_minutes"] for row in found.to_pylist()}
    assert {pair: each for pair, each in minutes.items() if each} == {
        pair: round(len(times) * step / 60, 4) for pair, times in instants_of(rows, step, *period).items()
    }


def test_contact_minutes_need_a_step_unless_rows_last():
    def minutes(table, **keywords):
        return companion_table(table, 60, member="a", **keywords)["contact_minutes"].to_pylist()

    stay = {"u": ["a"], "v": ["b"], "t": [0], "end": [59]}
    assert minutes([("a", "b", 0)]) == minutes([("a", "b", 0)], step=0) == [None]
    assert (minutes(stay), minutes(stay, step=0), minutes(stay | {"end": [0.5]})) == ([1], [None], [None])


def test_a_longer_chain_can_reach_someone_sooner():
    rows = [("case", "b", 0), ("b", "c", 1), ("c", "d", 2), ("case", "c", 9)]
    found = trace_table(rows, "case", step=1, at_least=1, generations=3).to_pylist()
    assert [
        (each["member"], each["generation"], each["exposed_at"], each["earliest_exposed_at"])
        for each in found
    ] == [
        ("b", 1, 0, 0),
        ("c", 1, 9, 1),
        ("d", 3, 2, 2),
    ]


HOSPITAL = "hospital_lyon_contacts.dat.gz"


@pytest.mark.parametrize(
    ("options", "people", "total"),
    [
        ({}, [9], 1_611_980),
        ({"window": "off"}, [14], 3_066_380),
        ({"generations": 3}, [9, 10, 7], 5_505_420),
        ({"generations": 2, "window": "off"}, [14, 10], 5_726_180),
        ({"generations": 2, "latent": 86400}, [9, 3], 2_298_880),
    ],
)
def test_the_hospital(shared, options, people, total):
    rows = trace_table(shared / "data" / HOSPITAL, 1157, step=20, since=68400, **options).to_pylist()
    assert list(Counter(row["generation"] for row in rows).values()) == people
    assert sum(row["exposed_at"] for row in rows) == total
    assert (rows[0]["member"], rows[0]["exposed_at"], rows[0]["contact_minutes"]) == ("1260", 79560, 90.6667)


def test_single_contacts_give_the_hospitals_reachability(shared):
    log = read_contacts(shared / "data" / HOSPITAL).to_arrow()
    rule = {"step": 20, "at_least": 20, "window": "off", "since": 86541}
    badges = {*log["u"].to_pylist(), *log["v"].to_pylist()}
    for generations, rows in (2, 4241), (75, 4372):
        assert sum(len(trace_table(log, each, generations=generations, **rule)) for each in badges) == rows
    minutes = companion_table(log, "10m", 3, step=20)["contact_minutes"].to_pylist()
    assert sum(each >= 15 for each in minutes) == 2 * 186


def test_those_who_never_shared_a_room_have_no_contact_minutes(shared):
    rooms = {"columns": "node=tag,place=room,t=t", "within": "10s", "step": "20s"}
    rows = companion_table(shared / "cases" / "never-met.csv", "1m", 2, member="ada", **rooms).to_pylist()
    assert {row["companion"]: row["contact_minutes"] for row in rows} == {"cal": 10, "cleo": 10, "pia": 0}


def sightings(path, rows):
    path.write_text("tag,room,t,site\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path, "--columns", "node=tag,place=room,t=t", "--within", "5s"


@pytest.fixture
def ward(tmp_path):
    """Ann and Bob share a room for 20 minutes, two days ago. Loner is seen, and meets nobody."""
    times = range(int(NOW) - 2 * 86400, int(NOW) - 2 * 86400 + 1200, 30)
    rooms = [("ann", "r1", "east"), ("bob", "r1", "east"), ("loner", "r2", "west")]
    return sightings(
        tmp_path / "ward.csv", [(tag, room, t, site) for t in times for tag, room, site in rooms]
    )


def members(*call):
    return [json.loads(line)["member"] for line in command("trace", *call)[0].splitlines()]


def test_since_and_until_take_a_time_before_now(ward):
    call = *ward, "--step", "30s", "--case", "ann"
    assert members(*call, "--since", "3d") == members(*call, "--until", "1d") == ["bob"]
    assert members(*call, "--since", "1d") == members(*call, "--until", "3d") == []
    assert "nobody was exposed" in command("trace", *call, "--since", "1d")[1]
    assert "year 1" in command("trace", *call, "--since", "9999999d", status=2)[1]


@pytest.mark.parametrize("zone", [UTC, None])
def test_a_time_before_now_suits_dates_with_and_without_a_zone(zone):
    rows = [
        ("a", other, datetime.fromtimestamp(NOW - 60 * ago, zone)) for other, ago in (("b", 31), ("c", 29))
    ]
    found = trace_table(rows, "a", step="1m", at_least="1m", since=timedelta(minutes=30))
    assert found["member"].to_pylist() == ["c"]


def test_gatherings_take_a_period_but_not_from_a_config_file(tmp_path):
    rows = together("abc", [0, 10]) + together("xyz", [100, 110])
    for since, until, found in (10, None, "ax"), (11, None, "x"), (None, 100, "a"), (5, 101, "ax"):
        assert "".join(each.members[0] for each in gatherings(rows, 20, since=since, until=until)) == found
    (log := tmp_path / "log.csv").write_text(as_lines(rows))
    (config := tmp_path / "c.toml").write_text("delta = 20\nsince = 50\n")
    assert command("gatherings", log, "--config", config)[0].count("\n") == 2
    assert command("gatherings", log, "--config", config, "--since", 50)[0].count("\n") == 1


@pytest.mark.parametrize("by", [(), ("--by", "site")])
def test_a_case_that_the_log_lacks_is_an_error_and_one_who_met_nobody_is_none(ward, tmp_path, by):
    (roster := tmp_path / "roster.csv").write_text("id,name\nann,Ann Lee\nzed,Zed Roy\n")
    call = *ward, "--step", "30s", "--roster", roster, *by, "--case"
    assert (members(*call, "Ann Lee"), members(*call, "loner")) == (["bob"], [])
    for case, advice in ("anne", "mean 'ann'?"), ("Ann Le", "mean 'Ann Lee'?"), ("Zed Roy", "label 'zed'"):
        out, said = command("trace", *call, "ann", "--case", case, status=2)
        assert (out, advice in said) == ("", True)


def test_without_a_step_the_scan_interval_is_named(ward, tmp_path):
    assert "seems to have --step 30s" in command("trace", *ward, "--case", "ann", status=2)[1]
    with pytest.raises(SettingsError, match=r"seems to have --step 20\."):
        trace_table([("a", "b", t) for t in range(0, 200, 20)], "a")
    with pytest.raises(SettingsError, match="the step is 0"):
        trace_table({"u": ["a"], "v": ["b"], "t": [0], "end": [0.5]}, "a")


@pytest.mark.parametrize(("column", "step"), [("time_min", 5), ("time_ms", 300_000), ("time", 300)])
def test_the_defaults_follow_the_unit_that_the_column_names(column, step):
    table = {"u": ["a"] * 4, "v": ["b"] * 4, column: [0, step, 2 * step, 3 * step]}
    (row,) = trace_table(table, "a", step=step).to_pylist()
    assert (row["exposed_at"], row["contact_minutes"]) == (2 * step, 20)


def test_a_watchs_record_and_a_pipe_give_the_trace_of_the_log(tmp_path):
    rows = together("ab", range(0, 900, 20)) + together("bc", range(900, 1800, 20))
    (config := tmp_path / "ward.toml").write_text(
        'source = "mqtt://127.0.0.1:1/x"\ndelta = 60\nstep = 20\nby = "ward"\noutput = "o.jsonl"\n'
    )
    list(watch([message(*row, ward="east") for row in rows], 60, by="ward", record=tmp_path / "record"))
    rule = "--case", "a", "--generations", 2
    recorded = command("trace", tmp_path / "record", "--config", config, *rule)[0].splitlines()
    piped = run("trace", "-", "--step", 20, *rule, stdin=as_lines(rows)).stdout.splitlines()
    assert list(map(json.loads, recorded)) == [{"site": "east", **json.loads(line)} for line in piped]
    assert len(recorded) == 2
