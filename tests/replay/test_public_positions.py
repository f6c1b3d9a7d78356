"""The known results for real collars and calves, and for the small cases about meaning."""

from datetime import UTC

import pytest

import stream_cliques as sc
from tests.replay.test_public_logs import digest

COLLARS = {"columns": "node=ID,x=X,y=Y,t=datetime", "radius": 50, "within": "10m"}
CALVES = {
    "columns": "node=calftag,x=x,y=y,t=date+time",
    "radius": 20.005,
    "within": "10s",
    "day_first": False,
}


def counted(results):
    rows = [(e.members, *(int(t.replace(tzinfo=UTC).timestamp()) for t in (e.start, e.end))) for e in results]
    return f"{len(rows)} {digest(rows)}"


@pytest.mark.parametrize(
    ("name", "reading", "search", "used", "expected"),
    [
        (
            "spatsoc_DT.csv",
            COLLARS,
            {"delta": "4h", "gamma": 2, "step": "2h"},
            6328,
            ["1051 cdd883ec8657fbdc", "125 46ae159316eb7991", "94 7f1b98cc883689eb"],
        ),
        (
            "calves.csv",
            CALVES,
            {"delta": "2m", "gamma": 6, "step": "10s"},
            14369,
            ["563 a1baf400179abaf0", "20 5be1e1475d5ae818", "13 3babc4e100d259c4"],
        ),
    ],
    ids=["collars", "calves"],
)
def test_cliques_gatherings_and_chains(shared, tmp_path, engine, name, reading, search, used, expected):
    log, search = sc.read_contacts(shared / "data" / name, **reading), search | {"engine": engine}
    found = (
        sc.maximal_cliques(log, **search),
        sc.gatherings(log, **search),
        sc.gatherings(log, **search, chain=True),
    )
    assert list(map(counted, found)) == expected
    assert sc.write_cliques(log, tmp_path / "out.jsonl", **search)["used"] == used


def test_snapshots_are_the_groups_of_spatsoc(shared, engine):
    options = {"step": "2h", "every": "2h", "chain": True, "engine": engine}
    sizes = sc.snapshot_table(shared / "data" / "spatsoc_DT.csv", 0, **COLLARS, **options)["size"].to_pylist()
    assert (len(sizes), sizes.count(1)) == (9903, 6981)


def test_a_watch_of_the_collars_gives_the_same_chains(shared):
    options = {"step": "2h", "chain": True, "events": "gathering", "sort": True}
    events = sc.watch(shared / "data" / "spatsoc_DT.csv", "4h", 2, **COLLARS, **options)
    found = [sc.Clique(event["members"], event["start"], event["end"]) for event in events]
    assert counted(found) == "94 7f1b98cc883689eb"


def test_staff_round_a_bed_are_one_chain(shared):
    assert [
        each.size for each in sc.gatherings(shared / "cases" / "mended" / "bedside.csv", "2m", chain=True)
    ] == [6]
    alerts = sc.watch(
        shared / "cases" / "mended" / "bedside.csv",
        "2m",
        chain=True,
        rules=sc.Rule("six", people=6),
        events="alert",
    )
    assert [each["state"] for each in alerts] == ["firing", "resolved"]


def test_two_feeders_are_two_gatherings(shared):
    options = {"columns": "node=bird,place=feeder,t=t", "within": "30s"}
    found = sc.gathering_table(shared / "cases" / "mended" / "two-feeders.csv", "5m", by="feeder", **options)
    assert found["place"].to_pylist() == found["site"].to_pylist() == ["F1", "F2"]


def test_an_uneven_split_shows_in_direct_minutes_and_in_snapshots(shared):
    log, options = shared / "cases" / "mended" / "uneven-split.csv", {"delta": "1m", "gamma": 2, "step": 20}
    rows = {row["companion"]: row for row in sc.companion_table(log, member="A", **options).to_pylist()}
    assert [round(rows[who][key], 2) for who in "DB" for key in ("minutes", "direct_minutes")] == [
        29.67,
        19.33,
        29.67,
        29.67,
    ]
    snapshots = sc.snapshot_table(log, every="5m", **options).to_pylist()
    assert [row["members"] for row in snapshots if row["time"] == 900] == [list("DEFG"), list("ABC")]


def test_a_movebank_export_has_two_herds(shared):
    options = {"preset": "movebank", "radius": 100, "within": "10m", "step": "2h"}
    found = sc.gatherings(shared / "cases" / "mended" / "movebank.csv", "4h", 2, **options)
    assert [("".join(each.members), each.duration.total_seconds()) for each in found] == [
        ("ABCD", 712_800),
        ("EFGH", 712_800),
    ]
