"""`stream-cliques gatherings` and `gathering_table`."""

import csv
import io
import json
from datetime import timedelta
from itertools import combinations

import pyarrow.parquet as pq
import pytest

from stream_cliques import gathering_table, gatherings, plot_cliques, read_contacts
from tests.cli.test_replay import AWKWARD, OFFICE, parsed
from tests.command import on_terminal

DAY = OFFICE, "--delta", "5m", "--gamma", 3, "--step", 20


def write_log(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("u", "v", "t"), *rows])
    return path


def test_a_terminal_gets_one_row_a_meeting_however_large(tmp_path):
    log = write_log(tmp_path / "log", [(u, v, 1773130520) for u, v in combinations(range(100, 400), 2)])
    screen = on_terminal("gatherings", log, "--delta", "1m")
    assert "2026-03-10 08:15:20  08:15:20        0s   300  100, 101, " in screen
    assert "119 and 280 more\r\n" in screen


def test_every_format_holds_what_python_finds(command, tmp_path):
    import xgi

    expected = list(gatherings(OFFICE, "5m", 3, step=20))
    wanted = [(each.id, list(each.members), each.start.isoformat(), each.peak) for each in expected]
    assert len(wanted) == 5
    rows = parsed(command("gatherings", *DAY).out)
    assert [(row["id"], row["members"], row["start"], row["peak"]) for row in rows] == wanted
    assert rows[0]["attendance"]["Bo"] == [time.isoformat() for time in expected[0].attendance["Bo"]]

    rows = csv.DictReader(io.StringIO(command("gatherings", *DAY, "--format", "csv").out))
    assert [(row["id"], json.loads(row["members"]), row["start"], int(row["peak"])) for row in rows] == wanted

    summary = json.loads(command("gatherings", *DAY, "-o", tmp_path / "out.parquet", "--summary").out)
    assert (summary["gatherings"], summary["max_peak"], summary["used"]) == (5, 8, 2055)
    rows = pq.read_table(tmp_path / "out.parquet").to_pylist()
    assert rows == gathering_table(OFFICE, "5m", 3, step=20).to_pylist()
    assert rows == [
        {name: list(each.members) if name == "members" else getattr(each, name) for name in rows[0]}
        for each in expected
    ]

    command("gatherings", *DAY, "-o", tmp_path / "out.hif")
    graph = xgi.read_hif(tmp_path / "out.hif")
    edges = graph.edges.members(dtype=dict).items()
    assert [
        (id, sorted(who), graph.edges[id]["start"], graph.edges[id]["peak"]) for id, who in edges
    ] == wanted


def test_no_gathering_leaves_the_columns(command, tmp_path):
    assert command("gatherings", *DAY, "--min-size", 9, "--format", "csv").out.startswith("members,start,")
    command(
        "gatherings", *DAY, "--min-size", 9, "-o", tmp_path / "out.parquet", "--plot", tmp_path / "out.svg"
    )
    assert pq.read_table(tmp_path / "out.parquet").shape == (0, 11)
    assert "No gatherings" in (tmp_path / "out.svg").read_text(encoding="utf-8")


def test_attendance_is_a_long_frame():
    frame = gathering_table(OFFICE, "5m", 3, step=20, attendance=True).to_pandas()
    assert frame.groupby("id", sort=False).size().tolist() == [6, 3, 4, 3, 8]
    assert frame[frame.member == "Ines"].duration.tolist() == [timedelta(minutes=33, seconds=20)]


def test_a_table_takes_times_that_turn_fractional():
    rows = [(u, v, t) for t in (1, 20.5) for u, v in combinations((1, 2, 3), 2)]
    assert gathering_table(rows, 2).select(["members", "start"]).to_pydict() == {
        "members": [[1, 2, 3]] * 2,
        "start": [1.0, 20.5],
    }


@pytest.mark.parametrize("name", ["csv", "table"])
def test_labels_stay_text(command, tmp_path, name):
    log = write_log(tmp_path / "log", [(u, v, 1) for u, v in combinations(AWKWARD, 2)])
    text = command("gatherings", log, "--delta", 5, "--attendance", "--format", name).out
    assert text.replace("\n", "").isprintable()
    assert len(text.splitlines()) == 1 + len(AWKWARD)
    assert not any(mark in text for mark in (",=", ",+", ",@", ",-"))


@pytest.mark.parametrize(
    ("keywords", "sizes"),
    [
        ({"member": ["Greta", "Carmen"]}, [3, 8]),
        ({"top": 2}, [8, 6]),
        ({"top": 4, "rank": "peak"}, [8, 6, 4, 3, 3]),
        ({"top": 1, "rank": "duration", "member": ["Bo"]}, [4]),
    ],
)
def test_member_and_top(command, keywords, sizes):
    pairs = [
        (name, each) for name, value in keywords.items() for each in (value if name == "member" else [value])
    ]
    rows = parsed(command("gatherings", *DAY, *(f"--{name}={value}" for name, value in pairs)).out)
    assert [row["size"] for row in rows] == sizes
    for contacts in OFFICE, list(read_contacts(OFFICE)):
        assert [each.size for each in gatherings(contacts, "5m", 3, step=20, **keywords)] == sizes


def test_disorder_late_in_a_large_log_is_counted_once(command, tmp_path):
    rows = [(f"node{t % 7}", f"node{t % 11}", t) for t in range(120_000)]
    calls = [
        command("gatherings", write_log(tmp_path / "log", each), "--delta", 90, "--summary").out
        for each in (rows, [*rows[1:], rows[0]])
    ]
    assert calls[0] == calls[1]


def test_the_picture_shows_each_member_only_while_there():
    rows = [(u, v, t) for t in range(100) for u, v in combinations("abcd"[: 3 + (t > 60)], 2)]
    timeline = plot_cliques(gatherings(rows, 2)).axes[0]
    picture = timeline.images[0].get_array().filled(0)
    row_of = dict(zip((label.get_text() for label in timeline.get_yticklabels()), picture, strict=True))
    assert [list(row_of[name][[300, 1000]]) for name in "ad"] == [[4, 4], [0, 4]]
