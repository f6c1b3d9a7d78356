"""--assignments: tags become the nodes that wore them."""

import json
import math
from datetime import UTC, datetime
from itertools import pairwise

import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import (
    Rule,
    SettingsError,
    companion_table,
    maximal_cliques,
    read_contacts,
    watch,
)
from tests.cluster.lines import Line
from tests.command import command
from tests.conftest import NOW
from tests.live.by_hand import ByHand
from tests.live.helpers import as_lines, closed, message, together

HEADER = "tag,node,from,until\n"


@st.composite
def assignments(draw):
    """Of the tags 1, 2 and 3 and the gateway g1. A node may be called like a tag, and may wear several."""
    periods = []
    for tag in "1", "2", "3", "g1":
        cuts = [None, *sorted(draw(st.sets(st.integers(0, 20), max_size=3))), None]
        nodes = st.sampled_from([None, "hall", "g2"] if tag == "g1" else [None, "ann", "bob", "cy", "2"])
        periods += [(tag, draw(nodes), *span) for span in pairwise(cuts)]
    return draw(st.permutations(periods))


def replaced(rows, periods):
    """By the definition. Each row is some labels and a time."""

    def node_of(label, time):
        own = [(node, since, until) for tag, node, since, until in periods if tag == label]
        holds = (
            n for n, a, b in own if (-math.inf if a is None else a) <= time < (math.inf if b is None else b)
        )
        return next(holds, None) if own else label

    rows = [(*(node_of(label, row[-1]) for label in row[:-1]), row[-1]) for row in rows]
    return [row for row in rows if None not in row]


def frame_of(periods):
    return pd.DataFrame(periods, columns=["tag", "node", "from", "until"])


TAG = st.sampled_from(["1", "2", "3", "4", "ann"])
SHAPES = {
    "pairs": (TAG, {"columns": "u=a,v=b,t=t"}),
    "sightings": (st.sampled_from(["g1", "g2"]), {"columns": "node=a,place=b,t=t", "within": 2}),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@given(data=st.data(), periods=assignments())
def test_logs_and_feeds_give_the_results_of_the_replaced_rows(shape, data, periods):
    second, reading = SHAPES[shape]
    rows = data.draw(st.lists(st.tuples(TAG, second, st.integers(0, 21)), min_size=15, max_size=70))
    rows.sort(key=lambda row: row[2])

    def cliques(rows, **more):
        log = read_contacts(pd.DataFrame(rows, columns=list("abt")), **reading, **more)
        return sorted((each.members, each.start, each.end) for each in maximal_cliques(log, 3)), log.counts

    found, counts = cliques(rows, assignments=frame_of(periods))
    assert found == cliques(expected := replaced(rows, periods))[0]
    assert counts.filtered == len(rows) - len(expected)
    messages = [json.dumps(dict(zip("abt", row, strict=True))) for row in rows]
    for size in 1, 100:
        live = ByHand(delta=3, assignments=frame_of(periods), **reading)
        for first in range(0, len(rows), size):
            live.send(*messages[first : first + size])
        assert (closed(live.finish()), live.counts.get("filtered", 0)) == (found, counts.filtered)


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "tags.csv").write_text(text)
        return tmp_path / "tags.csv"

    return write


def test_only_the_peer_or_member_in_its_charger_is_left_out(file):
    tags = file("tag,node\n1,ann\n2,bob\n3,\n")
    scans = read_contacts(
        {"id": ["1"], "peers": ["2;3;4"], "t": [0]}, columns="u,v,t", split=";", assignments=tags
    )
    groups = read_contacts({"t": [0], "who": ["1;2;3"]}, columns="t,members", split=";", assignments=tags)
    assert (list(scans), list(groups)) == ([("ann", "bob", 0), ("ann", "4", 0)], [("ann", "bob", 0)])


@pytest.mark.parametrize(
    ("times", "handover", "options"),
    [
        ([1773133199, 1773133200], "2026-03-10 09:00", {}),
        ([1773133199999, 1773133200000], "2026-03-10T10:00+01:00", {}),
        ([1773133199, 1773133200], "10.3.2026 10:00", {"timezone": "Europe/Paris"}),
        (["2026-03-10 09:59:59+01:00", "2026-03-10 10:00:00+01:00"], "2026-03-10 10:00", {}),
        (["2026-03-09 23:59:59", "2026-03-10 00:00:00"], "2026-03-10", {}),
        ([59.5, 60], "2026-03-10 09:01", {"origin": "2026-03-10 09:00"}),
        ([1, 2], "1.5", {}),
    ],
)
def test_a_handover_suits_every_kind_of_time(file, times, handover, options):
    tags = file(f"{HEADER}b7,ann,,{handover}\nb7,bob,{handover},\n")
    log = read_contacts({"u": ["b7"] * 2, "v": ["x"] * 2, "t": times}, assignments=tags, **options)
    assert [u for u, _, _ in log] == ["ann", "bob"]


def test_a_polars_frame_with_dates_serves(tmp_path):
    tags = pl.DataFrame(
        {"tag": [7], "node": ["ann"], "from": [datetime.fromtimestamp(NOW, UTC)], "until": [None]}
    )
    log = read_contacts({"u": [7, 7], "v": [8, 8], "t": [NOW - 1, NOW]}, assignments=tags)
    assert list(log) == [("ann", "8", NOW)]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (f"{HEADER}1,ann,0,10\n2,cy,,\n1,bob,9,\n", "lines 2 and 4 overlap"),
        (f"{HEADER}1,ann,9,3\n", "line 2: .* ends before it begins"),
        (f"{HEADER}1,ann,0,2026-03-10\n", "line 2 has a number, and line 2 has a date"),
        (f"{HEADER}1,ann,01/02/2026,\n", "line 2: .*--day-first"),
        (f"{HEADER}1,Lee, Ann,0,5\n", "line 2: it has more cells"),
        (f"{HEADER},ann,0,5\n", "line 2: the tag is missing"),
        (f"{HEADER}1,ann,2026-03-10,\n", "one form, or give --origin"),
        ("tag,node,issued,returned\n1,ann,0,5\n", "no column from, but one named 'issued'"),
        ("badge,person\n1,ann\n", "no header"),
        (HEADER, "lists no tag"),
    ],
)
def test_a_wrong_file_is_explained(file, text, complaint):
    with pytest.raises(SettingsError, match=complaint):
        list(read_contacts({"u": [1], "v": [2], "t": [0]}, assignments=file(text)))


def test_tags_are_folded_and_nodes_keep_their_spelling(file, tmp_path):
    (log := tmp_path / "log.csv").write_text(as_lines([("B7", "AA-BB-CC-00-00-01", 0), ("b7", "b8", 1)]))
    tags = file("tag,node\nb7,Ann\naabbcc000001,Bob\nB8,Cy\n")
    call = (
        "companions",
        log,
        "--delta",
        5,
        "--fold-case",
        "--fold-mac",
        "--assignments",
        tags,
        "--ignore",
        "Cy",
    )
    (row,) = map(json.loads, command(*call, "--member", "Ann")[0].splitlines())
    assert (row["member"], row["companion"]) == ("Ann", "Bob")


def test_a_record_is_not_replaced_again(file, tmp_path):
    tags, record = file("tag,node\na,b\nb,c\n"), tmp_path / "record"
    list(watch([("a", "x", 0)], 5, assignments=tags, record=record))
    (config := tmp_path / "c.toml").write_text(f'delta = 5\nassignments = "{tags}"\n')
    for options, is_warned in (("--config", config), False), (("--delta", 5, "--assignments", tags), True):
        out, said = command("replay", record, *options)
        assert (json.loads(out)["members"], "not used" in said) == (["b", "x"], is_warned)
    with pytest.warns(UserWarning, match="not used"):
        assert companion_table(record, 5, assignments=tags)["member"].to_pylist() == ["b", "x"]


def test_gateways_share_a_room_and_stay_the_devices(file):
    rooms = file("tag,node\ng1,hall\ng2,hall\n")
    reading = {"columns": "node=tag,place=gw,t=t", "within": 2, "assignments": rooms}
    live = ByHand(delta=4, rules=Rule("trio", people=3), events="alert", **reading)
    for tag, gateway, time in (
        ("a", "g1", 0),
        ("b", "g1", 0),
        ("c", "g2", 0),
        ("a", "g2", 1),
        ("z", "g9", 50),
        ("z", "g9", 60),
    ):
        live.send(json.dumps({"tag": tag, "gw": gateway, "t": time}))
    assert [(each["state"], each["place"], each.get("device")) for each in live.finish()] == [
        ("firing", "hall", None),
        ("resolved", "hall", "g2"),
    ]


def test_a_worker_replaces_tags(file):
    line = Line("--assignments", file("tag,node\na,ann\nd,\n"))
    line.tick(2)
    line.send(together("abcd", [line.now]))
    line.tick(60)
    assert {tuple(each["members"]) for each in line.collected()} == {("ann", "b", "c")}


def test_forget_takes_a_node_and_names_its_tags(file, tmp_path):
    tags, state = file(f"{HEADER}a,ann,,5\nd,ann,5,\n"), tmp_path / "s.db"
    list(watch([message(*row) for row in together("abc", [0])], 5, assignments=tags, state=state))
    assert "Forget 'ann' instead" in command("forget", "a", "--state", state, "--assignments", tags)[1]
    out = command("forget", "ann", "--state", state, "--assignments", tags)[0]
    assert out.startswith("removed 'ann'")
    assert out.endswith("'ann' wore:\n  'a' until 5\n  'd' from 5\n")
