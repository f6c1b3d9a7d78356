"""What an analyst publishes: direct minutes, sites, days, names and dates, and a network."""

import csv
import io
import json
from datetime import date, datetime
from itertools import combinations, pairwise
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stream_cliques as sc
from tests.command import command
from tests.live.helpers import random_log
from tests.replay.test_snapshots import table
from tests.strategies import gathering_logs, gathering_options

pytestmark = pytest.mark.filterwarnings("ignore:no clique is possible")


@given(gathering_logs().filter(len), gathering_options(), st.integers(0, 8), st.integers(9, 20), st.data())
def test_direct_minutes_are_what_the_pairs_own_contacts_span(contacts, options, since, until, data):
    step, first = options["step"], next((t for u, v, t in contacts if u != v), 0)
    log = table("uvt", contacts, data.draw(st.sampled_from([2, 1000])))
    found = sc.gatherings(contacts, min_size=2, **options)
    shared = {}
    for attendance in (each.attendance for each in found):
        for pair in combinations(attendance, 2):
            starts, ends = zip(*map(attendance.get, pair), strict=True)
            shared.setdefault(frozenset(pair), set()).update(range(max(*starts, since), min(*ends, until)))
    for row in sc.companion_table(log, since=since, until=until, **options).to_pylist():
        pair = frozenset((row["member"], row["companion"]))
        times = sorted(t - (t - first) % (step or 1) for u, v, t in contacts if {u, v} == pair)
        spanned = {t for a, b in pairwise(times) if b - a <= options["delta"] for t in range(a, b)}
        seconds = shared.get(pair, set())
        assert row["minutes"] == round(len(seconds) / 60, 4)
        assert row["direct_minutes"] == round(len(seconds & spanned) / 60, 4)


def test_direct_minutes_of_contacts_that_last_and_of_fractional_times():
    lasting = table(
        "uvte", [("a", "b", 0, 600), ("a", "b", 60, 120), ("a", "c", 0, 60), ("a", "c", 540, 600)]
    )
    rows = sc.companion_table(lasting, 60, end="e", chain=True, member="a").to_pylist()
    assert [(row["minutes"], row["direct_minutes"]) for row in rows] == [(10, 10), (10, 2)]
    tenths = [("a", "b", t / 10) for t in range(0, 601, 3)]
    assert sc.companion_table(tenths, 0.3)["direct_minutes"].to_pylist() == [1, 1]


@pytest.fixture
def two_wards(tmp_path):
    """The same labels are at both sites."""
    logs = {"north": random_log(300, 1, start=0), "=south": random_log(200, 2, start=7)}
    rows = sorted((t, u, v, site) for site, log in logs.items() for u, v, t in log)
    (path := tmp_path / "log.csv").write_text(
        "t,u,v,ward\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    )
    return path, logs


@pytest.mark.parametrize(
    ("name", "function", "more"),
    [
        ("replay", sc.clique_table, {}),
        ("gatherings", sc.gathering_table, {}),
        ("companions", sc.companion_table, {}),
        ("snapshots", sc.snapshot_table, {"every": 10}),
    ],
)
def test_by_gives_what_each_site_gives_alone(two_wards, name, function, more):
    path, logs = two_wards
    ids = {"id", "split_from", "merged_into"}

    def plain(rows):
        return [{key: value for key, value in row.items() if key not in {*ids, "attendance"}} for row in rows]

    alone = [
        {"site": site, **row}
        for site in sorted(logs)
        for row in function(logs[site], 6, step=2, **more).to_pylist()
    ]
    assert plain(function(path, 6, step=2, by="ward", **more).to_pylist()) == plain(alone) != []
    call = name, path, "--delta", 6, "--step", 2, "--by", "ward", *(f"--{k}={v}" for k, v in more.items())
    assert plain(map(json.loads, command(*call)[0].splitlines())) == plain(alone)
    assert command(*call, "--format", "csv")[0].splitlines()[1].startswith('"[""=south""]",')
    summary = json.loads(command(*call, "--summary")[0])
    assert (summary["sites"], summary["rows_read"], summary["used"] + summary["repeats"]) == (2, 500, 500)


def test_gatherings_by_site_have_the_ids_that_a_watch_gives(two_wards):
    watched = sc.watch(two_wards[0], 6, by="ward", events="gathering")
    ids = sc.gathering_table(two_wards[0], 6, by="ward")["id"].to_pylist()
    assert sorted(ids) == sorted(event["id"] for event in watched)


@pytest.mark.parametrize("ending", [{}, {"duration": "lasts"}])
def test_days_begin_at_midnight_in_the_zone_and_add_up(ending):
    """The night of 28 March 2026 is an hour short in Paris."""
    start = int(datetime(2026, 3, 28, 23, 30, tzinfo=ZoneInfo("Europe/Paris")).timestamp())
    rows = [("a", "b", start + 60 * minute, 0) for minute in range(24 * 60 + 1)]
    log = sc.read_contacts(
        table(("u", "v", "t", "lasts"), rows), columns="u=u,v=v,t=t", timezone="Europe/Paris", **ending
    )
    days = sc.companion_table(log, "2m", step="1m", per="day", member="a").to_pylist()
    assert [(row["day"], row["minutes"], row["direct_minutes"], row["contacts"]) for row in days] == [
        (date(2026, 3, 28), 30, 30, 30),
        (date(2026, 3, 29), 23 * 60, 23 * 60, 23 * 60),
        (date(2026, 3, 30), 30, 30, 31),
    ]
    later = sc.companion_table(log, "2m", step="1m", per="day", member="a", since="2026-03-29 23:00")
    assert later["minutes"].to_pylist() == [60, 30]


def test_days_need_dates():
    with pytest.raises(sc.SettingsError, match="--origin"):
        sc.companion_table([("a", "b", 0)], 5, per="day")
    days = sc.companion_table([("a", "b", 0), ("a", "b", 120)], 120, per="day", origin="2026-03-10 23:59")
    assert days["minutes"].to_pylist() == [1] * 4


@pytest.fixture
def named(tmp_path):
    (tmp_path / "roster.csv").write_text(
        'id,name,role\n1,García,nurse\n2,"=Bo <&> ""B""",\n', encoding="utf-8"
    )
    trio = [f"{t},{u},{v}\n" for t in (0, 30_000, 60_000) for u, v in combinations("123", 2)]
    (tmp_path / "log.csv").write_text("t,u,v\n" + "".join(trio))
    return tmp_path / "log.csv", "--delta", "1m", "--time-unit", "ms", "--roster", tmp_path / "roster.csv"


NAMES, NINE = ["García", '=Bo <&> "B"', "3"], ("--origin", "2026-03-10 09:00")


def test_readable_adds_names_and_roles_and_gives_dates(named, tmp_path):
    plain, row = (json.loads(command("gatherings", *named, *NINE, *more)[0]) for more in ((), ["--readable"]))
    assert (plain["end"], plain["duration"], "names" in plain) == (60_000, 60_000, False)
    assert (row["members"], row["names"], row["roles"]) == (["1", "2", "3"], NAMES, ["nurse", "", ""])
    assert (row["end"], row["duration"], row["attendance"]["1"][0]) == (
        "2026-03-10T09:01:00",
        60,
        "2026-03-10T09:00:00",
    )
    text = command("companions", *named, "--readable", "--member", "García", "--format", "csv")[0]
    first = next(csv.DictReader(io.StringIO(text)))
    assert (first["member_name"], first["member_role"], first["companion_role"]) == ("García", "nurse", "")
    assert json.loads(first["companion_name"]) == NAMES[1:2], "a formula stays text"
    command("replay", *named, *NINE, "--readable", "-o", tmp_path / "out.parquet")
    in_python = sc.clique_table(named[0], "1m", time_unit="ms", roster=named[-1], origin=NINE[1])
    assert pq.read_table(tmp_path / "out.parquet").to_pylist() == in_python.to_pylist()
    assert (in_python["start"][0].as_py(), in_python["names"][0].as_py()) == (
        datetime(2026, 3, 10, 8, 59),
        NAMES,
    )
    hypergraph = json.loads(command("gatherings", *named, *NINE, "--readable", "--format", "hif")[0])
    assert hypergraph["edges"][0]["attrs"]["start"] == "2026-03-10T09:00:00"


def test_the_network_opens_in_networkx_and_igraph(named, tmp_path):
    import igraph
    import networkx

    command("companions", *named, "-o", path := tmp_path / "net.graphml")
    graph = networkx.read_graphml(path)
    assert dict(graph.nodes(data="name")) == dict(zip("123", NAMES, strict=True))
    assert (type(graph), graph.number_of_edges(), graph.nodes["1"]["role"]) == (networkx.Graph, 3, "nurse")
    assert graph.edges["1", "3"] == {
        "minutes": 1,
        "direct_minutes": 1,
        "weight": 1,
        "gatherings": 1,
        "contacts": 3,
    }
    other = igraph.Graph.Read_GraphML(str(path))
    assert (other.vs["id"], other.es["weight"], other.is_directed()) == (["1", "2", "3"], [1, 1, 1], False)


@pytest.mark.parametrize("as_table", [False, True])
def test_a_member_given_as_text_finds_an_integer_label(as_table):
    rows = [(100, 7, 0), (100, 8, 0), (7, 8, 0), (1, 2, 0)]
    log = table("uvt", rows) if as_table else rows
    assert [each.members for each in sc.maximal_cliques(log, 1, member="100")] == [(7, 8, 100)]
    assert [each.members for each in sc.gatherings(log, 1, member="100")] == [(7, 8, 100)]
    assert sc.clique_table(log, 1, member="100")["size"].to_pylist() == [3]
    assert sc.companion_table(log, 1, member="100")["companion"].to_pylist() == [7, 8]


def test_align_is_a_time_of_the_log_or_a_date_and_needs_a_step():
    rows = [("a", "b", 70), ("a", "b", 130)]
    assert sc.clique_table(rows, 0, step=60, align=0)["start"].to_pylist() == [60]
    dated = sc.clique_table(
        table("uvt", rows), 0, step=60, origin="2026-03-10 09:00", align="2026-03-10 10:00:05"
    )
    assert dated["start"].to_pylist() == [datetime(2026, 3, 10, 9, 1, 5)]
    assert pa.types.is_timestamp(dated["end"].type)
    with pytest.raises(sc.SettingsError, match="Give a step"):
        sc.CliqueStream(60, align=0)
