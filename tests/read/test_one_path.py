"""The same bytes give the same cliques, or the same complaint, through replay, watch FILE and watch -."""

import json
from datetime import datetime, timedelta
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_cliques import watch
from stream_cliques.logs.sources import list_files
from stream_cliques.read import selection
from stream_cliques.replay.parallel.dask_parts import parquet_parts
from tests.read.paths import PATHS, piped

START = datetime(2024, 3, 14, 9)
SPELLINGS = [
    lambda n: n,
    lambda n: n / 4,
    lambda n: f"{n}.0",
    lambda n: (START + timedelta(seconds=n)).isoformat(),
    lambda n: f"{START.isoformat()}.{400 * n:09d}Z",
    lambda n: (START + timedelta(seconds=n)).strftime("%d/%m/%Y %H:%M:%S"),
]
LABELS = st.sampled_from(["a", "b", " a", 7, "7", "7.0", "007", "1E10", "10E9", "Zoë", "Zoe\u0308", "NA"])
FAULTS = st.sampled_from(
    [{}] * 8 + [{"u": ""}, {"v": None}, {"t": ""}, {"t": "soon"}, {"t": "1e30"}, {"rssi": "x"}, {"rssi": ""}]
)
ROWS = st.lists(st.tuples(LABELS, LABELS, st.integers(0, 3), st.integers(-80, -70), FAULTS), max_size=12)
WHERE = st.lists(st.sampled_from(["u=7", "u!=1E10", "v!=a", "rssi>-75", "rssi=-70"]), max_size=2)


def as_text(records, form):
    if form == "json":
        return "".join(json.dumps(record) + "\n" for record in records)
    rows = [records[0], *(["" if cell is None else cell for cell in each.values()] for each in records)]
    return "".join(form.join(map(str, row)) + "\n" for row in rows)


def first_fault(said):
    """What was wrong with the first bad row, without its place."""
    return next((line for line in said.splitlines() if line.startswith(("skipped", "rejected"))), ": ").split(
        ": "
    )[-1]


@settings(max_examples=settings().max_examples // 2)
@given(ROWS, st.sampled_from(SPELLINGS), st.sampled_from(["json", ",", "\t"]), WHERE)
def test_every_path_reads_the_same(tmp_path_factory, rows, spell, form, where):
    records, now = [{"u": "a", "v": "b", "t": spell(0), "rssi": -70}], 0
    for u, v, gap, rssi, fault in rows:
        now += gap
        records.append({"u": u, "v": v, "t": spell(now), "rssi": rssi, **fault})
    path = tmp_path_factory.getbasetemp() / "log"
    path.write_text(as_text(records, form), encoding="utf-8")
    results = [read(path, 2, where=where) for read in PATHS]  # so few rows are checked one by one in a watch
    with mock.patch.object(selection, "FEW_ROWS", 0):
        results.append(piped(path, 2, where=where))
    assert results[0][0] is not None
    assert [(cliques, first_fault(said)) for cliques, said in results[1:]] == [
        (results[0][0], first_fault(results[0][1]))
    ] * 3


def test_a_long_log_of_json_keeps_its_bad_rows_and_their_lines(tmp_path):
    """It is long enough for Arrow's parser, which must give way where a row is bad."""
    records = [{"u": f"p{t % 7}", "v": "q", "t": str(t), "pad": "x" * 900} for t in range(4000)]
    records[3000]["t"] = "soon"
    for name, form in ("json", "json"), ("csv", ","):
        (tmp_path / name).write_text(as_text(records, form))
    expected = PATHS[0](tmp_path / "csv", 7, columns="u=u,v=v,t=t")[0]
    results = [read(tmp_path / "json", 7) for read in PATHS]
    assert len(expected) == 8
    assert all(cliques == expected and "soon" in said for cliques, said in results)
    assert "line 3001" in results[0][1]


def lines(*times):
    return "".join(json.dumps({"u": "a", "v": "b", "t": time}) + "\n" for time in times)


@pytest.mark.parametrize("read", PATHS)
@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("time,a,b\n45365.3750000000,x,y\n45365.4166666667,x,z\n", "day numbers"),
        (lines(20240131, 20240201), "look like dates"),
        (lines("13/01/2024", "01/14/2024"), "one has the day first and one the month"),
    ],
)
def test_doubtful_times_stop_every_path(tmp_path, read, text, complaint):
    (tmp_path / "log").write_text(text)
    cliques, said = read(tmp_path / "log", 2)
    assert cliques is None
    assert complaint in said


@pytest.mark.parametrize("read", PATHS)
def test_skipped_lines_labels_and_nanoseconds(tmp_path, read):
    path = tmp_path / "log"
    path.write_text(lines(1, 50))
    assert read(path, 2, skip_lines=1)[0] == [(("a", "b"), 48, 52)]
    path.write_text("// exported 2024-03-14\n" + lines(50))
    assert read(path, 2)[0] == [(("a", "b"), 48, 52)]
    path.write_text("u,v,t\n7,a,1\n7.0,b,1\n1E10,c,1\n10E9,d,1\n")
    assert [read(path, 0, where=f"u={u}")[0] for u in ("7", "1E10")] == [
        [(("7", "a"), 1, 1)],
        [(("1E10", "c"), 1, 1)],
    ]
    path.write_text(lines("2024-03-14T09:00:00.000000100", "2024-03-14T09:00:00.000000900"))
    assert len(read(path, 0)[0]) == 2


def test_a_sorted_watch_keeps_its_bad_rows(tmp_path):
    (tmp_path / "log").write_text("u,v,t\na,b,9\na,b,soon\na,b,1\n")
    list(watch(tmp_path / "log", 2, sort=True, bad_rows_file=tmp_path / "bad"))
    assert json.loads((tmp_path / "bad").read_text())["message"] == "a,b,soon"


def test_unfinished_parts_are_left_out_here_and_on_a_cluster(tmp_path):
    import pyarrow as pa
    import pyarrow.parquet as pq

    (tmp_path / "_temporary").mkdir()
    for name in ("part.parquet", "_temporary/part.parquet"):
        pq.write_table(pa.table({"u": ["a"], "v": ["b"], "t": [1]}), tmp_path / name)
    on_cluster = [part.path for part in parquet_parts([str(tmp_path)])]
    assert list_files([str(tmp_path)], None, print) == on_cluster == [str(tmp_path / "part.parquet")]
