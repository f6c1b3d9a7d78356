"""The paper's experiment."""

import csv
import io
import itertools
import json
import time

import pytest
from hypothesis import given

from stream_cliques import SettingsError, maximal_cliques, sweep
from stream_cliques.search.driver import Driver
from tests.command import run
from tests.conftest import ROOT
from tests.engine.test_hard_graphs import trios
from tests.strategies import logs

OFFICE = ROOT / "examples" / "office-day.csv"
ONE = [("a", "b", 0)]


@pytest.mark.filterwarnings("ignore:no clique is possible")
@given(logs())
def test_each_row_is_what_a_search_gives_until_no_clique_is_left(contacts):
    expected = []
    for delta in 1, 4:
        for gamma in itertools.count(1):
            cliques = list(maximal_cliques(contacts, delta, gamma))
            largest, longest = (
                max((getattr(c, name) for c in cliques), default=0) for name in ("size", "duration")
            )
            expected.append((delta, gamma, len(cliques), largest, longest))
            if not cliques:
                break
    rows = sweep(iter(contacts), [1, 4], "1..")
    assert [(row.delta, row.gamma, row.cliques, row.max_size, row.max_duration) for row in rows] == expected


@pytest.mark.parametrize(
    ("delta", "expected"),
    [
        ("1m,90s", [60, 90]),
        ("2m..4m", [120, 180, 240]),
        ("60..180:60,5", [60, 120, 180, 5]),
        ("0.5..1:0.25", [0.5, 0.75, 1]),
        (range(2), [0, 1]),
    ],
)
def test_ranges_of_delta(delta, expected):
    assert [row.delta for row in sweep(ONE, delta)] == expected


@pytest.mark.parametrize(
    ("gamma", "expected"),
    [
        ("2,3,5", [2, 3, 5]),
        ("2..4", [2, 3, 4]),
        ("5..20:5,30..:10", [5, 10, 15, 20, 30]),
        (itertools.count(1), [1, 2]),
    ],
)
def test_ranges_of_gamma(gamma, expected):
    assert [row.gamma for row in sweep(ONE, 5, gamma)] == expected


@pytest.mark.parametrize(
    ("delta", "gamma", "message"),
    [
        ("1m..", 1, "needs an end"),
        ("5..1", 1, "is empty"),
        ("0.1..0.5", 1, "Give its stride"),
        ("1s..1w", 1, "over 10,000"),
        (5, "2..,3", "must come last"),
        (5, "0..", "gamma is 0"),
        (5, "x", "gamma is 'x'"),
        ([], 1, "0 values"),
    ],
)
def test_bad_ranges(delta, gamma, message):
    with pytest.raises(SettingsError, match=message):
        sweep(ONE, delta, gamma)


def test_a_setting_past_the_limit_is_marked_and_the_rest_go_on():
    rows = sweep([*trios(5), (0, 3, 1)], 5, "1..", max_cliques=100)
    assert [(row.overflow, row.cliques) for row in rows] == [(True, None), (False, 1), (False, 0)]


def test_the_reference_counts_its_iterations():
    """Two seeds, [-1, 1] and [1, 3], each grow into [-1, 3]."""
    assert [(row.cliques, row.iterations) for row in sweep([("a", "b", 1)], 2, engine="reference")] == [
        (1, 3)
    ]


@pytest.mark.slow
def test_the_command_reads_a_pipe_once_and_writes_each_format(tmp_path):
    options = "--delta", "1m,5m", "--gamma", "3,4"
    rows = [
        json.loads(line) for line in run("sweep", "-", *options, stdin=OFFICE.read_text()).stdout.splitlines()
    ]
    assert rows[2] == {
        "delta": 300,
        "gamma": 3,
        "cliques": 88,
        "max_size": 8,
        "max_duration": 2800,
        "overflow": False,
    }
    text = run("sweep", OFFICE, *options, "--format", "csv", "--engine", "python", "--jobs", 2).stdout
    assert [int(row["cliques"]) for row in csv.DictReader(io.StringIO(text))] == [
        row["cliques"] for row in rows
    ]
    table = run("sweep", OFFICE, *options, "--format", "table", "--plot", tmp_path / "sweep.pdf").stdout
    assert table.splitlines()[3].split() == ["300", "3", "88", "8", "2,800"]
    assert (tmp_path / "sweep.pdf").read_bytes().startswith(b"%PDF")


def test_infectious_has_cliques_at_gamma_16_and_none_at_17(shared):
    rows = sweep(shared / "data" / "out.sociopatterns-infectious", "5m", "2..")
    assert [(row.gamma, row.cliques) for row in rows[-2:]] == [(16, 49), (17, 0)]


def test_no_search_is_left_running_when_a_sweep_ends(monkeypatch):
    """Later settings are started in advance. One that outlived Python would abort it."""
    running, feed = [], Driver.feed

    def slow_feed(driver, piece):
        running.append(driver)
        try:
            time.sleep(0.1 * (piece.scale.settings.gamma > 2))
            yield from feed(driver, piece)
        finally:
            running.remove(driver)

    monkeypatch.setattr(Driver, "feed", slow_feed)
    assert (len(sweep(ONE, 5, "1..", jobs=4)), running) == (2, [])
