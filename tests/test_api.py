"""Whole logs from Python: paths and tables in, tables and files out."""

import json
from datetime import datetime, timedelta
from itertools import combinations
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import stream_cliques
from stream_cliques import (
    ContactError,
    SettingsError,
    clique_table,
    maximal_cliques,
    read_contacts,
    write_cliques,
)
from tests.command import run_python
from tests.conftest import ROOT

OFFICE = ROOT / "examples" / "office-day.csv"
ROWS = [(1, 2, 10), (2, -3, 11), (1, -3, 12), (2**40, 1, 30), (1, 1, 31)]


@pytest.mark.parametrize(
    "table", [pd.DataFrame, pl.DataFrame, pa.table, dict, lambda columns: tuple(columns.values())]
)
def test_a_table_in_any_order_gives_what_its_rows_give(engine, table):
    columns = dict(zip("uvt", np.array(ROWS[::-1]).T.copy(), strict=True))
    assert list(maximal_cliques(table(columns), 5, engine=engine)) == list(maximal_cliques(ROWS, 5))


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_dates_of_any_unit_come_back_in_their_zone(unit):
    noon = datetime(2026, 3, 10, 12, tzinfo=ZoneInfo("Asia/Tokyo"))
    frame = pd.DataFrame({"x": ["a"], "y": ["b"], "at": pd.Series([noon]).dt.as_unit(unit)})
    (clique,) = maximal_cliques(frame, "5m", columns="u=x,v=y,t=at")
    assert clique.start.isoformat() == "2026-03-10T11:55:00+09:00"
    (row,) = clique_table(frame, "5m", columns="u=x,v=y,t=at").to_pandas().itertuples()
    assert (row.start.isoformat(), row.duration) == (clique.start.isoformat(), timedelta(minutes=10))


def test_results_logs_and_streams_print_briefly():
    log = stream_cliques.read_contacts({"u": ["a", "a"], "v": ["b", "c"], "t": [1, 2]}, where="t>1")
    assert repr(log) == "<ContactLog of a table, not read yet>"
    list(log)
    assert repr(log) == "<ContactLog of a table, u=u, v=v, t=t: 2 row(s) read, 1 filtered>"
    noon = datetime.fromisoformat("2026-03-10T12:00:00+01:00")
    stream = stream_cliques.GatheringStream("5m")
    for u, v in combinations(range(300), 2):
        stream.push(u, v, noon)
    assert (
        repr(stream)
        == "<GatheringStream delta=300 gamma=1: 44,850 contact(s) used, at 2026-03-10T12:00:00+01:00>"
    )
    (text,) = map(repr, stream.close())
    assert "10, 11, … 300 in all), start=2026-03-10T12:00:00+01:00, " in text
    assert len(text) < 200


def test_a_path_a_log_and_its_rows_agree():
    expected = list(maximal_cliques(list(read_contacts(OFFICE)), "5m", 3))
    assert (
        list(maximal_cliques(OFFICE, "5m", 3))
        == list(maximal_cliques(read_contacts(OFFICE), "5m", 3))
        == expected
    )
    rows = pl.from_arrow(clique_table(str(OFFICE), "5m", 3)).rows()
    assert rows == [(list(c.members), c.start, c.end, c.size, c.duration) for c in expected] != []


def test_the_unit_given_to_the_reader_holds_for_the_search(tmp_path):
    (tmp_path / "log").write_text("t,u,v\n1700000000000,a,b\n")
    (clique,) = maximal_cliques(read_contacts(tmp_path / "log", time_unit="ms"), "1s")
    assert clique.duration == 2000


def test_rows_make_a_table_if_their_labels_have_one_type():
    assert clique_table(iter(ROWS), 5, min_size=3)["members"].to_pylist() == [[-3, 1, 2]]
    assert clique_table([("a", "b", 1), ("a", "c", 9), ("a", "d", 20.5)], 1)["end"].to_pylist() == [
        2,
        10,
        21.5,
    ]
    assert clique_table([], 5).shape == (0, 5)
    with pytest.raises(ContactError, match="one plain type"):
        clique_table([("a", 1, 0)], 5)


def test_write_cliques_returns_the_summary(tmp_path):
    summary = write_cliques(OFFICE, tmp_path / "out.jsonl", "5m", 3, top=1)
    (line,) = (tmp_path / "out.jsonl").read_text().splitlines()
    assert (summary["cliques"], summary["contacts"], json.loads(line)["size"]) == (1, 2055, 8)


def test_wrong_arguments_fail_at_the_call():
    with pytest.raises(TypeError, match="'minsize'"):
        maximal_cliques(ROWS, 5, minsize=3)
    with pytest.raises(SettingsError, match="size or duration"):
        maximal_cliques(ROWS, 5, top=1, rank="age")
    with pytest.raises(SettingsError, match="a path or a table"):
        maximal_cliques(ROWS, 5, where="rssi>1")
    with pytest.raises(ContactError, match="iterable"):
        maximal_cliques(7, 5)


def test_every_public_name_loads():
    assert all(getattr(stream_cliques, name).__doc__ for name in stream_cliques.__all__)


def test_a_script_may_end_in_the_middle_of_a_search():
    done = run_python(
        "import numpy as np, stream_cliques\n"
        "u, v = np.random.default_rng(1).integers(40, size=(2, 2_000_000))\n"
        "cliques = stream_cliques.maximal_cliques((u, v, np.arange(len(u))), 1000, jobs=2)\n"
        "print(next(cliques).end)"
    )
    assert (int(done.stdout) >= 1000, done.stderr) == (True, "")


def test_an_option_given_as_none_is_left_out():
    unset = {"jobs": None, "client": None, "top": None, "member": None, "columns": None}
    assert list(maximal_cliques(ROWS, 5, **unset)) == list(maximal_cliques(ROWS, 5)) != []
