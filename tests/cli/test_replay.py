"""`stream-cliques replay`, as a user runs it."""

import contextlib
import csv
import io
import json
import os
import re
import signal
import subprocess
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from stream_cliques import read_contacts
from stream_cliques.cli import main
from stream_cliques.model.settings import Settings
from stream_cliques.replay.jobs.cliques import CliqueJob
from stream_cliques.replay.jobs.selection import CliqueSelection
from tests.command import COMMAND, on_terminal, run, run_python
from tests.conftest import ROOT
from tests.engine.test_hard_graphs import trios

OFFICE = ROOT / "examples" / "office-day.csv"
AWKWARD = [
    "=1+1",
    "+x",
    "@y",
    "a;=b",
    "a,b",
    "a b",
    'say "hi"',
    "\x1b[31mred",
    "[bold]x",
    "\u202eevil",
    "é",
    "007",
    "7",
]


@pytest.fixture
def replay(tmp_path, capsys):
    """Runs in this process, which is quicker, on a log of (u, v, t) rows. Gives what was printed."""

    def call(rows, *options, status=0):
        with (tmp_path / "log.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([("u", "v", "t"), *rows])
        assert main(["replay", str(tmp_path / "log.csv"), *map(str, options)]) == status
        printed = capsys.readouterr()
        assert "internal error" not in printed.err
        return printed

    return call


def parsed(text):
    return [json.loads(line, parse_float=Decimal) for line in text.splitlines()]


def test_a_pipe_gets_json_lines():
    done = run("replay", "-", "--delta", 1, "--columns", "t,u,v", stdin="# a comment\n3 a b\n1 b a\n")
    assert done.stdout == '{"members": ["a", "b"], "start": 0, "end": 4, "size": 2, "duration": 4}\n'


def test_a_terminal_gets_a_table_and_a_progress_bar():
    screen = on_terminal("replay", OFFICE, "--delta", "5m", "--gamma", 3, "--top", 1)
    assert "replaying" in screen
    assert "19m40s     8  Amara, Carmen, Elif, Greta, Hiro, Jonas, Kofi, Lena" in screen


@pytest.mark.parametrize(
    ("time", "delta", "start", "duration"),
    [
        ("0.1", "0.3", Decimal("-0.2"), Decimal("0.6")),
        ("1700000000.123456789", "1", Decimal("1699999999.123456789"), 2),
        ("2026-03-10T09:00:00+01:00", "5m", "2026-03-10T08:55:00+01:00", 600),
        ("2026-03-10 09:00:00.25", "1s", "2026-03-10T08:59:59.250000", 2),
        ("2026-03-10T09:00:00.000000007Z", "1s", "2026-03-10T08:59:59.000000007+00:00", 2),
    ],
)
def test_times_are_written_exactly(replay, time, delta, start, duration):
    (clique,) = parsed(replay([("a", "b", time)], "--delta", delta).out)
    assert (clique["start"], clique["duration"]) == (start, duration)


def test_the_summary_accounts_for_every_row(tmp_path, capsys):
    (tmp_path / "log").write_text(
        "t,u,v,rssi\n1,a,b,-60\n1,b,a,-60\n2,c,c,-60\n3,a,b,-90\nsoon,a,b,-60\n4,a,b,-60\n"
    )
    options = ["--delta", "5", "--where", "rssi>-75", "--bad-rows", "skip", "--summary"]
    assert main(["replay", str(tmp_path / "log"), *options]) == 0
    printed = capsys.readouterr()
    summary = json.loads(printed.out)
    expected = {"rows_read": 6, "used": 2, "repeats": 1, "self_contacts": 1, "filtered": 1, "skipped": 1}
    expected |= {"contacts": 4, "cliques": 1, "max_size": 2, "max_duration": 13}
    assert {name: summary[name] for name in expected} == expected
    assert "skipped 1 contact(s) of a node with itself" in printed.err


def test_labels_stay_text_in_every_format(replay, tmp_path):
    rows = [(u, v, 1) for u in AWKWARD for v in AWKWARD if u < v]
    assert parsed(replay(rows, "--delta", 5).out)[0]["members"] == sorted(AWKWARD)

    text = replay(rows, "--delta", 5, "--format", "csv").out
    (clique,) = csv.DictReader(io.StringIO(text))
    assert json.loads(clique["members"]) == sorted(AWKWARD)
    assert ";" not in text

    table = replay(rows, "--delta", 5, "--format", "table").out
    assert all(line.isprintable() for line in table.splitlines())
    assert '"a,b"' in table
    assert ", a b, " in table

    replay(rows, "--delta", 5, "-o", tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet")["members"].to_pylist() == [sorted(AWKWARD)]


def test_the_ending_picks_the_format_also_for_no_cliques(replay, tmp_path):
    for name in "out.jsonl", "out.CSV", "out.parquet":
        assert replay([("a", "b", 1)], "--delta", 5, "--min-size", 3, "-o", tmp_path / name).out == ""
    assert (tmp_path / "out.jsonl").read_text() == ""
    assert (tmp_path / "out.CSV").read_text() == "members,start,end,size,duration\n"
    assert pq.read_table(tmp_path / "out.parquet").shape == (0, 5)


def test_parquet_holds_times_that_turn_fractional_late(replay, tmp_path):
    replay([("a", "b", 1), ("a", "c", 10), ("b", "c", 20.5)], "--delta", 1, "-o", tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet")["end"].to_pylist() == [2, 11, 21.5]


def test_a_failed_run_keeps_the_good_file(replay, tmp_path):
    (tmp_path / "out.jsonl").write_text("good")
    printed = replay(trios(5), "--delta", 5, "--max-cliques", 100, "-o", tmp_path / "out.jsonl", status=1)
    assert "--max-cliques" in printed.err
    assert (tmp_path / "out.jsonl").read_text() == "good"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "out.jsonl"]


@pytest.mark.slow
def test_disorder_late_in_a_large_log_gives_the_sorted_result(replay, tmp_path):
    rows = [(f"node{time % 7}", f"node{time % 11}", time) for time in range(300_000)]
    expected = replay(rows, "--delta", 30, "--min-size", 4).out
    rows.append(rows.pop(5))
    assert replay(rows, "--delta", 30, "--min-size", 4).out == expected != ""
    printed = replay(rows, "--delta", 30, "--min-size", 4, "-o", tmp_path / "out.jsonl", "--summary")
    assert (tmp_path / "out.jsonl").read_text() == expected
    assert json.loads(printed.out)["contacts"] == len(rows)


def test_member_and_top(replay):
    rows = [
        ("a", "b", 0),
        ("b", "c", 0),
        ("a", "c", 0),
        ("c", "d", 9),
        ("c", "d", 10),
        ("e", "f", 9),
        ("e", "f", 10),
    ]

    def members(*options):
        return ["".join(clique["members"]) for clique in parsed(replay(rows, "--delta", 1, *options).out)]

    assert members("--member", "c") == ["abc", "cd"]
    assert members("--top", 1) == ["abc"]
    assert members("--top", 1, "--rank", "duration") == ["cd", "ef"]
    assert members("--top", 1, "--rank", "duration", "--member", "a") == ["abc"]
    assert json.loads(replay(rows, "--delta", 1, "--member", "d", "--summary").out)["cliques"] == 1
    assert members("--member", "c", "--member", "a") == ["abc"]
    assert "are together in no clique" in replay(rows, "--delta", 1, "--member", "a", "--member", "d").err
    assert "'z' is in no clique" in replay(rows, "--delta", 1, "--member", "z").err


def test_a_coarser_grid_is_mentioned_once(replay):
    rows = [("a", "b", time) for time in (20, 40, 100)]
    assert replay(rows, "--delta", 60).err.count("--step 20") == 1
    assert "--step" not in replay(rows, "--delta", 60, "--step", 20).err


def test_an_impossible_gamma_is_pointed_out(replay):
    assert "no clique is possible" in replay([("a", "b", 1)], "--delta", 2, "--gamma", 4).err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--delta", "soon"], "delta is 'soon'"),
        (["--delta", "5", "--gamma", "0"], "gamma is 0"),
        (["--delta", "5", "--step", "2"], "multiple of the step"),
        (["--delta", "5", "--jobs", "0"], "jobs is 0"),
        (["--delta", "5", "--top", "0"], "top is 0"),
        (["--delta", "5", "--rank", "size"], "Add --top"),
        (["--delta", "5", "-o", "out.xls"], ".jsonl, .csv, .parquet"),
        (["--delta", "5", "-o", "out.gexf"], "XGI reads .hif"),
        (["--delta", "5", "-o", "out.html"], "cannot write results as .html"),
        (["--delta", "5", "--origin", "12"], "must be a date"),
        (["--delta", "5", "--plot", "out.gif"], ".png, .svg or .pdf"),
        (["--delta", "5m"], "--time-unit ms"),
    ],
)
def test_a_wrong_call_exits_with_2(replay, options, message):
    assert message in replay([("a", "b", 1_700_000_000_000)], *options, status=2).err


def test_the_log_is_never_overwritten(replay, tmp_path):
    assert "overwrite" in replay([("a", "b", 1)], "--delta", 5, "-o", tmp_path / "log.csv", status=2).err


def test_bad_data_and_an_unwritable_output_exit_with_1(replay, tmp_path):
    printed = replay([("a", "b", 1), ("a", "b", "nan")], "--delta", 5, status=1)
    assert "line 3" in printed.err
    assert "overflow" in replay([("a", "b", 2**63 - 3)], "--delta", 5, status=1).err
    assert (
        "absent" in replay([("a", "b", 1)], "--delta", 5, "-o", tmp_path / "absent" / "out.csv", status=1).err
    )


@contextlib.contextmanager
def started(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "replay", *map(str, arguments)], text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()  # or a failed test would wait for it for ever


@pytest.mark.slow
def test_output_comes_as_it_arises_and_a_closed_pipe_ends_quietly():
    with started("-", "--delta", 1, "--columns", "t,u,v") as process:
        print("1 a b\n10 a c", file=process.stdin, flush=True)
        assert json.loads(process.stdout.readline())["members"] == ["a", "b"]
        process.stdout.close()
        print("20 a d", file=process.stdin, flush=True)
        assert process.wait(60) == 0
        assert process.stderr.read() == ""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_stops_an_endless_search(tmp_path, engine, jobs):
    rows = [("a", "b", -100), *trios(30)]
    (tmp_path / "log").write_text("u v t\n" + "".join(f"{u} {v} {t}\n" for u, v, t in rows))
    options = "--delta", 5, "--max-cliques", 10**18, "--engine", engine, "--jobs", jobs
    with started(tmp_path / "log", *options) as process:
        assert json.loads(process.stdout.readline())["members"] == ["a", "b"]
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert process.stderr.read().endswith("interrupted\n")


def test_importing_and_asking_for_help_load_no_large_library():
    done = run_python(
        "import contextlib, sys, stream_cliques.cli\n"
        "for command in 'inspect', 'gatherings', 'companions', 'replay', 'watch', 'sweep':\n"
        "    with contextlib.suppress(SystemExit): stream_cliques.cli.main([command, '--help'])\n"
        "print({'numpy', 'pyarrow', 'river', 'rich', 'matplotlib'} & set(sys.modules))"
    )
    assert done.stdout.endswith("set()\n")


@pytest.mark.slow
@pytest.mark.parametrize("command", ["replay", "gatherings", "watch"])
def test_a_small_log_loads_no_slow_module_that_it_does_not_need(tmp_path, command):
    (tmp_path / "log").write_text(
        "u,v,t\n" + "".join(f"{u},{v},{t}\n" for t in range(50) for u, v in ("ab", "bc", "ac"))
    )
    done = run_python(
        "import sys, stream_cliques.cli\n"
        f"assert not stream_cliques.cli.main([{command!r}, {str(tmp_path / 'log')!r}, '--delta', '5'])\n"
        "print({'pyarrow.compute', 'pandas', 'asyncio', 'http.client'} & set(sys.modules))"
    )
    assert '"members"' in done.stdout
    assert done.stdout.endswith("set()\n")


def test_two_outputs_cannot_share_a_file(replay, tmp_path):
    options = "-o", tmp_path / "out", "--bad-rows-file", tmp_path / "out"
    assert "a file of their own" in replay([("a", "b", 1)], "--delta", 5, *options, status=2).err


@pytest.mark.parametrize(
    ("time", "options", "cells"),
    [
        (1241357839, [], "start (UTC) | 2009-05-03 13:36:19 | 2m"),
        (1241357839, ["--timezone", "Europe/Dublin"], "start (Europe/Dublin) | 2009-05-03 14:36:19 | 2m"),
        (1241357839000, [], "start (UTC) | 2009-05-03 13:37:18.94 | 0.12s"),
        (1241357839, ["--time-unit", "ms"], "start | 1241357779 | 120"),
        (1241357839, ["--origin", "none"], "start | 1241357779 | 120"),
        (140, [], "start | 80 | 120"),
        (140, ["--origin", "2010-12-06 13:00"], "start | 2010-12-06 13:01:20 | 2m"),
        (140, ["--origin", "2010-12-06T13:00+01:00"], "start (UTC+01:00) | 2010-12-06 13:01:20 | 2m"),
    ],
)
def test_tables_show_dates_and_machine_formats_do_not(replay, time, options, cells):
    table = replay([("a", "b", time)], "--delta", 60, "--format", "table", *options).out
    header, row = (re.split("  +", line.strip()) for line in table.splitlines())
    assert f"{header[0]} | {row[0]} | {row[2]}" == cells
    assert parsed(replay([("a", "b", time)], "--delta", 60, *options).out)[0]["start"] == time - 60


def test_a_roster_names_people_in_tables_and_pictures_only(replay, tmp_path):
    (tmp_path / "staff.csv").write_text('id,name,role\n1,"Ng, Ana",nurse\n2,\x1b[31mBo,\n')
    rows, options = [(1, 2, 0), (1, 3, 9)], ("--delta", 1, "--roster", tmp_path / "staff.csv")
    table = replay(rows, *options, "--format", "table", "--plot", tmp_path / "day.svg").out
    assert [line.split("  ")[-1] for line in table.splitlines()[1:]] == [
        '"Ng, Ana (nurse)", "\\u001b[31mBo"',
        '"Ng, Ana (nurse)", 3',
    ]
    assert "Ng, Ana (nurse)" in (tmp_path / "day.svg").read_text(encoding="utf-8")
    found = parsed(replay(rows, *options, "--member", "Ng, Ana", "--member", 3).out)
    assert [clique["members"] for clique in found] == [["1", "3"]]
    assert "overwrite" in replay(rows, *options, "-o", tmp_path / "staff.csv", status=2).err


def test_xgi_loads_the_hypergraph(replay, tmp_path):
    import xgi

    (tmp_path / "staff.csv").write_text("id,name,role\n007,Ana,nurse\n")
    rows = [(u, v, 1) for u in AWKWARD for v in AWKWARD if u < v] + [("7", "x", 20)]
    replay(rows, "--delta", 5, "-o", tmp_path / "out.hif.json", "--roster", tmp_path / "staff.csv")
    graph = xgi.read_hif(tmp_path / "out.hif.json")
    assert graph.edges.members() == [set(AWKWARD), {"7", "x"}]
    assert graph.edges[1] == {"start": 15, "end": 25, "duration": 10}
    assert graph.nodes["007"] == {"name": "Ana", "role": "nurse"}
    nothing = replay(rows, "--delta", 5, "--min-size", 99, "--format", "hif").out
    assert xgi.from_hif_dict(json.loads(nothing)).num_edges == 0


@pytest.mark.parametrize("jobs", [1, 2])
def test_progress_follows_the_search_and_not_the_reading(tmp_path, jobs):
    (tmp_path / "log").write_text("u v t\n" + "".join(f"a b{t % 9} {t}\n" for t in range(60_000)))
    job = CliqueJob(read_contacts(tmp_path / "log"), Settings.read(1), CliqueSelection(), jobs=jobs)
    results = job.results(len)
    next(results)
    assert job.log.fraction_read() == 1
    assert job.fraction_done() < 0.5
    list(results)
    assert job.fraction_done() == 1


def test_a_picture_says_which_cliques_were_kept(replay, tmp_path):
    replay([("a", "b", 1)], "--delta", 5, "--member", "a", "--top", 2, "--plot", tmp_path / "out.svg")
    assert "only those with a, in the top 2 by size" in (tmp_path / "out.svg").read_text(encoding="utf-8")


def test_a_missing_delta_points_to_inspect_in_one_line():
    (line,) = run("replay", "log.csv", status=2).stderr.splitlines()
    assert "stream-cliques inspect" in line
