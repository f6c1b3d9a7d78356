"""Each shape of log gives what the plain contacts give that it stands for."""

import json
import random
import tracemalloc
from collections import Counter
from itertools import combinations
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_cliques import ContactError, SettingsError, maximal_cliques, read_contacts, watch
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.decoder import Decoder
from stream_cliques.live.sources.contract import Poll
from stream_cliques.logs import sorting, sources, tables
from stream_cliques.model.batch import DOWN, OPEN, WEIGHT_UNIT, Batch, is_time
from stream_cliques.model.labels import Labels
from stream_cliques.model.times import UNIT
from stream_cliques.read import selection
from stream_cliques.read.shapes import pieces
from stream_cliques.read.shapes.sightings import Sightings
from tests.live.helpers import cliques_of, closed, watched
from tests.logs.support import decoded
from tests.read.paths import PATHS
from tests.replay.test_cluster import ImmediateClient

few = settings(max_examples=settings().max_examples // 6)
NODES, TIMES = st.sampled_from("abcde"), st.integers(0, 14)
SIGHTED = "node=who,place=room,t=t"


@pytest.fixture(autouse=True)
def tiny_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_PAIRS", 5)
    monkeypatch.setattr(tables, "BATCH_ROWS", 8)


def rows_of(source, **options):
    return [row for batch in read_contacts(source, **options).batches() for row in batch.rows()]


def counted(contacts):
    return Counter((frozenset((u, v)), t) for u, v, t in contacts)


def table(names, rows):
    return pa.table(dict(zip(names.split(), map(list, zip(*rows, strict=True)), strict=True)))


def assert_every_path_gives(contacts, path, text, **options):
    path.write_text(text)
    assert counted(read_contacts(path, **options)) == counted(contacts)
    assert [read(path, 3, **options)[0] for read in PATHS] == [cliques_of(contacts, delta=3)] * 3


@few
@given(st.lists(st.tuples(TIMES, NODES, st.dictionaries(NODES, st.integers(-77, -73))), max_size=8))
def test_peers_in_any_form(tmp_path, scans):
    scans = [(0, "a", {"b": -60, "c": -80}), *sorted(scans, key=lambda scan: scan[0])]
    plain = [(u, v, t) for t, u, seen in scans for v, rssi in seen.items() if rssi > -75]
    forms = {
        ("peers.*.id", "peers.*.rssi"): lambda seen: {"peers": [{"id": v, "rssi": seen[v]} for v in seen]},
        ("peers.*", "peers.*.rssi"): lambda seen: {"peers": {v: {"rssi": seen[v]} for v in seen}},
        ("peers.*", "peers.*"): lambda seen: {"peers": seen},
        ("peers", "rssi"): lambda seen: {"peers": list(seen), "rssi": list(seen.values())},
    }
    for (v, rssi), form in forms.items():
        records = [{"t": t, "id": u, **form(seen)} for t, u, seen in scans]
        options = {"columns": f"u=id,v={v},t=t", "where": f"{rssi}>-75"}
        text = "".join(json.dumps(record) + "\n" for record in records)
        assert_every_path_gives(plain, tmp_path / "log", text, **options)
        assert counted(
            read_contacts(pa.Table.from_pylist(records) if v != "peers.*" else tmp_path / "log", **options)
        ) == counted(plain)
    text = "".join(f"{t},{u},{';'.join(seen)},{';'.join(map(str, seen.values()))}\n" for t, u, seen in scans)
    assert_every_path_gives(plain, tmp_path / "log", text, columns="t,u,v,rssi", split=";", where="rssi>-75")


@few
@given(st.lists(st.tuples(TIMES, st.lists(NODES, min_size=1, max_size=5)), max_size=8))
def test_groups_in_any_form(tmp_path, groups):
    groups = [(0, ["a", "b"]), *sorted(groups)]
    plain = [(u, v, t) for t, members in groups for u, v in combinations(set(members), 2)]
    for line, options in (
        (lambda t, members: " ".join([str(t), *members]), {"columns": "t,members"}),
        (lambda t, members: f"{t},{';'.join(members)}", {"columns": "t,members", "split": ";"}),
        (lambda t, members: json.dumps({"at": t, "who": members}), {"columns": "t=at,members=who"}),
    ):
        text = "".join(line(*group) + "\n" for group in groups)
        assert_every_path_gives(plain, tmp_path / "log", text, **options)
    assert counted(read_contacts(table("at who", groups), columns="t=at,members=who")) == counted(plain)


SIGHTINGS = st.lists(st.tuples(NODES, st.sampled_from("ab"), TIMES), min_size=1, max_size=25)


def met(sightings, within):
    return [
        (node, other, t)
        for node, place, t in sightings
        for other in {n for n, p, s in sightings if p == place and t - within <= s <= t} - {node}
    ]


def watched_in_two_runs(folder, records, cut, **keywords):
    """The cliques of a watch that is stopped after some messages, and goes on from its state file."""
    for name in folder.glob("state*"):
        name.unlink()
    keywords |= {"state": folder / "state", "max_jump": "off", "idle": "off"}

    def first_part():
        yield from records[:cut]
        raise InterruptedError

    events = []
    with pytest.raises(InterruptedError):
        events.extend(watch(first_part(), **keywords))
    return closed(events + list(watch(records[cut:], **keywords)))


@few
@given(SIGHTINGS, st.integers(0, 5), st.integers(0, 25))
def test_sightings_in_any_order_and_across_a_restart(tmp_path, sightings, within, cut):
    plain, options = met(sightings, within), {"columns": SIGHTED, "within": within}
    assert counted(read_contacts(table("who room t", sightings), **options)) == counted(plain)
    search = {"delta": 3, "gamma": 2, "count_repeats": True}
    records = [{"who": who, "room": room, "t": t} for who, room, t in sightings]
    found = watched_in_two_runs(tmp_path, records, cut, lateness=14, **search, **options)
    assert found == cliques_of(plain, **search)
    text = "".join(f"{who},{room},{t}\n" for who, room, t in sorted(sightings, key=lambda row: row[2]))
    assert_every_path_gives(plain, tmp_path / "log", "who,room,t\n" + text, **options)


STAYS = st.lists(
    st.tuples(NODES, st.sampled_from("xy"), TIMES, st.none() | st.integers(0, 6)), min_size=1, max_size=14
)


def instants_together(stays):
    last = max(t + (length or 0) for _, _, t, length in stays)
    there = [
        (node, place, instant)
        for node, place, t, length in stays
        for instant in range(t, last + 1 if length is None else t + length + 1)
    ]
    return set(counted(met(there, 0)))


def instants_of(contacts):
    last = max((row.end if is_time(row.end) else row.moment for row in contacts), default=0)
    return {
        (frozenset(row[:2]), instant)
        for row in contacts
        for instant in range(row.moment // UNIT, (last if row.end == OPEN else row.end) // UNIT + 1)
    }


@given(STAYS, st.integers(1, 4))
def test_stays_in_any_order(stays, size):
    options = {"columns": SIGHTED, "duration": "length"}
    assert instants_of(rows_of(table("who room t length", stays), **options)) == instants_together(stays)
    records = [dict(zip(("who", "room", "t", "length"), stay, strict=True)) for stay in stays]
    labels, contacts = Labels(), []
    seen = Sightings(labels, 0, 99)
    for start in range(0, len(records), size):
        for batch in Batch.from_rows(decoded(records[start : start + size], **options)):
            contacts += [row for each in seen.contacts(batch.numbered(labels)) for row in each.rows()]
        state, seen = seen.state(), Sightings(labels, 0, 99)
        seen.restore(state)
    contacts += [row for each in seen.finish() for row in each.rows()]
    assert instants_of(contacts) == instants_together(stays)


@few
@given(STAYS, st.integers(0, 14), st.integers(1, 3))
def test_stays_give_the_cliques_of_their_instants(tmp_path, stays, cut, gamma):
    options = {"columns": SIGHTED, "duration": "length", "delta": 2, "gamma": gamma}
    expected = cliques_of([(*pair, t) for pair, t in instants_together(stays)], delta=2, gamma=gamma)
    found = maximal_cliques(table("who room t length", stays), **options)
    assert sorted((c.members, c.start, c.end) for c in found) == expected
    records = [dict(zip(("who", "room", "t", "length"), stay, strict=True)) for stay in stays]
    assert watched_in_two_runs(tmp_path, records, cut, lateness=14, **options) == expected


@pytest.mark.parametrize("shape", ["sightings", "groups", "peers"])
def test_a_cluster_reads_every_shape_from_parts(tmp_path, shape):
    rng = random.Random(2)
    rows = [(rng.choice("abcde"), rng.choice("xy"), t, rng.sample("abcde", t % 4)) for t in range(60)]
    for start in range(0, 60, 7):
        pq.write_table(table("who room t list", rows[start : start + 7]), tmp_path / f"{start}.parquet")
    options, plain = {
        "sightings": ({"columns": SIGHTED, "within": 9}, met([row[:3] for row in rows], 9)),
        "groups": (
            {"columns": "members=list,t=t"},
            [(*p, r[2]) for r in rows for p in combinations(r[3], 2)],
        ),
        "peers": ({"columns": "u=who,v=list,t=t"}, [(r[0], v, r[2]) for r in rows for v in r[3]]),
    }[shape]
    found = maximal_cliques(tmp_path, 3, client=ImmediateClient(), **options)
    assert sorted((c.members, c.start, c.end) for c in found) == cliques_of(plain, delta=3)


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        ("u,v,t,duration_min\na,b,1700000000,1", "a,c,1700000000,2", {}),
        ('{"u": "a", "v": "b", "start": 1, "end": 2}', '{"u": "a", "v": "c", "start": 1}', {}),
        ('{"id": "a", "t": 1, "peers": [{"id": "b"}]}', '{"id": "a", "t": 2, "peers": [{"id": "c"}]}', {}),
        ("1 a b", "2 a b c", {"columns": "t,members"}),
        ("u,v,t,w\na,b;c,1,1;2", "a,b;c,2,3;4", {"split": ";", "weight": "w"}),
    ],
)
def test_a_restarted_feed_goes_on_with_the_shape_that_it_found(first, second, options):
    before, after = (Decoder(watch([], 1, **options)._session._options, DeadLetters()) for _ in range(2))
    assert list(before.decode(Poll([first])))
    after.reader.restore(json.loads(json.dumps(before.reader.state())))
    rows = [[row for each in one.decode(Poll([second])) for row in each.rows()] for one in (before, after)]
    assert rows[0] == rows[1] != []


def test_a_late_sighting_changes_nothing():
    records = [{"who": who, "room": "x", "t": t} for who, t in (("a", 10), ("b", 11), ("c", 5))]
    events, counts = watched(records, delta=1, columns=SIGHTED, within=9, lateness=2)
    assert closed(events) == [(("a", "b"), 10, 12)]
    assert counts == {"received": 4, "sightings": 2, "used": 1, "late": 1}


def test_too_many_nodes_are_refused_before_they_are_paired(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "BATCH_ROWS", 1 << 16)
    crowd = [(f"n{number}", "hall", 7) for number in range(6000)]
    (tmp_path / "log").write_text("1 a b\n7 " + " ".join(node for node, _, _ in crowd))
    tracemalloc.start()
    with pytest.raises(ContactError, match="over 5,000 nodes are at the place 'hall' at 7"):
        rows_of(table("who room t", crowd), columns=SIGHTED, within=0)
    with pytest.raises(ContactError, match="line 2: the row lists 6,000 nodes"):
        rows_of(tmp_path / "log", columns="t,members")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 << 20  # their pairs would take 400 MB
    message = json.dumps([{"who": who, "room": room, "t": 1} for who, room in ("ax", "bx", "cx", "dy", "ey")])
    events, counts = watched([message], delta=0, columns=SIGHTED, within=0, max_nodes=2)
    assert (closed(events), counts["rejected"]) == ([(("a", "b"), 1, 1), (("d", "e"), 1, 1)], 1)


CELLS = [
    "",
    "NA",
    "Inf",
    "5",
    "7",
    "7.25",
    "-1",
    "x",
    "1e-10",
    "0.0000000025",
    "1e30",
    "2m",
    "0:01:30",
    "up",
    "-",
]


@given(
    st.lists(st.tuples(st.sampled_from(["5", "5.5"]), st.sampled_from(CELLS)), min_size=1, max_size=5),
    st.sampled_from(["end", "duration", "up_down", "weight"]),
)
def test_ends_and_weights_are_the_same_by_row_and_by_column(rows, option):
    lines = ["u,v,t,x", *(f"a,b,{t},{cell}" for t, cell in rows)]
    by_row = decoded(lines, **{option: "x"})
    with mock.patch.object(selection, "FEW_ROWS", 0):
        by_column = decoded(lines, **{option: "x"})
    assert [row._replace(style=None) for row in by_column] == [row._replace(style=None) for row in by_row]


@pytest.mark.parametrize(
    ("text", "options", "lengths"),
    [
        ("u,v,start,end\na,b,1,3.5\na,b,2,\na,b,3,NA\na,b,4,Inf", {}, [2.5, OPEN, OPEN, OPEN]),
        ("u,v,time,duration\na,b,2024-03-14 09:00,90\na,b,2024-03-14 09:01,01:00:00", {}, [90, 3600]),
        ("u,v,time,duration_min\na,b,2024-03-14 09:00,1.5", {}, [90]),
        ("u,v,time,duration_ms\na,b,1700000000,250", {}, [0.25]),
        ("u,v,time,duration_s\na,b,1700000000000,2", {}, [2000]),
        ("u,v,date,start_time,end_time\na,b,2024-03-14,09:00,09:30\na,b,2024-03-14,09:10,", {}, [1800, OPEN]),
        ("id1,id2,starttime,endtime\n1,2,1,5", {}, [4]),
        ("u;v;t;dur\na;b;1;2,5", {}, [2.5]),
        ("1 a b up\n2 a b down", {}, [OPEN, DOWN]),
        ("a b 1 +\na b 2 0", {"up_down": "4"}, [OPEN, DOWN]),
        ("u,v,start,end\na,b,1,3", {"columns": "u=u,v=v,t=start"}, [None]),
        ("Source,Destination,Time,Length\na,b,1,1500", {}, [None]),
        ("start,end,time\n4,9,1\n9,12,2", {}, [None, None]),
    ],
)
def test_how_long_contacts_last(tmp_path, text, options, lengths):
    (tmp_path / "log").write_text(text)
    for rows in rows_of(tmp_path / "log", **options), decoded(text.splitlines(), **options):
        assert [(r.end - r.moment) / UNIT if r.end and is_time(r.end) else r.end for r in rows] == lengths


@pytest.mark.parametrize(
    ("cell", "option", "complaint"),
    [
        ("4", "end", "ends before it starts"),
        ("2024-03-14", "end", "in the contact's end, the time"),
        ("-1", "duration", "ends before it starts"),
        ("long", "duration", "not a duration"),
        ("9223372036854775805", "duration", "64 bits"),
        ("sideways", "up_down", "neither up"),
        ("", "weight", "not a number"),
        ("-0.5", "weight", "between 0 and"),
        ("1e10", "weight", "between 0 and"),
    ],
)
def test_a_bad_end_or_weight_is_a_bad_row(tmp_path, cell, option, complaint):
    (tmp_path / "log").write_text(f"u,v,t,x\na,b,0,1\na,b,5,{cell}\n")
    with pytest.raises(ContactError, match=f"line 3: .*{complaint}"):
        rows_of(tmp_path / "log", **{option: "x"})


def test_ends_and_weights_stay_with_their_rows_through_a_sort_on_disk(tmp_path, monkeypatch):
    for module, name, value in (
        (sources, "BLOCK_BYTES", 600),
        (sorting, "MEMORY_BYTES", 900),
        (sorting, "PAGE_ROWS", 4),
    ):
        monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(tables, "BATCH_ROWS", 64)
    rng = random.Random(1)
    rows = [
        ("a", "b", t, t + rng.random() // 0.25 / 4, n) for n, t in enumerate(rng.choices(range(9), k=300))
    ]
    (tmp_path / "one").write_text("u,v,t,end,w\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    pq.write_table(table("u v t w", [("a", "b", 4, 0.1)]), tmp_path / "two")
    found = rows_of([tmp_path / "one", tmp_path / "two"], weight="w")
    expected = sorted([*rows, ("a", "b", 4, 4, 0.1)], key=lambda row: row[2])
    assert [(r.u, r.v, r.time, r.end / UNIT, r.weight / WEIGHT_UNIT) for r in found] == expected


def test_identity(tmp_path):
    text = "h1,m1,h2,m2,t\nA,1,a,2,1\nA+1,x,A,1+x,2\nB,1,beacon,7,3\nb,1,A,1,4\n"
    plain = [("a+1", "a+2", 1), ("a\\+1+x", "a+1\\+x", 2), ("b+1", "a+1", 4)]
    options = {"columns": "u=h1+m1,v=h2+m2,t=t", "fold_case": True, "ignore": ["Beacon*"]}
    assert_every_path_gives(plain, tmp_path / "log", text, **options)
    numbers = table("u v t", [(1, -1, 1), (1, 2, 2)])
    assert [each.members for each in maximal_cliques(numbers, 1, ignore="-1")] == [(1, 2)]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"end": "a", "duration": "b"}, "Give one"),
        ({"within": 5}, "is for sightings"),
        ({"columns": SIGHTED}, "need --within"),
        ({"columns": SIGHTED, "within": "30s"}, "seem to count ms"),
        ({"columns": SIGHTED, "end": "t", "within": 5}, "stays take"),
        ({"columns": "members=who,t=t"}, "--split"),
        ({"columns": "u=who,v=room,t=t", "weight": "t"}, "names a column of nodes or the time"),
    ],
)
def test_options_that_do_not_fit(options, complaint):
    with pytest.raises(SettingsError, match=complaint):
        rows_of(table("who room t", [("a", "x", 1_700_000_000_000)]), **options)


def test_the_mark_within_a_quoted_list_of_numbers_is_not_the_delimiter(tmp_path):
    (tmp_path / "log.csv").write_text('"t","all"\n' + "".join(f'{t},"8;18;19"\n' for t in range(5)))
    log = read_contacts(tmp_path / "log.csv", columns="t=t,members=all", split=";")
    assert sorted(log)[::5] == [("18", "19", 0), ("8", "18", 0), ("8", "19", 0)]
