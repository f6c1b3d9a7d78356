"""The command's options and output, and the Python interface."""

import asyncio
import csv
import doctest
import io
import json
import subprocess
import sys

import pytest

from stream_cliques import SettingsError
from stream_cliques.alerts.rules import Rule
from stream_cliques.cli import main
from stream_cliques.live import watch as watch_module
from stream_cliques.live.sources import iterables
from stream_cliques.live.watch import watch
from tests.command import COMMAND, run
from tests.conftest import ROOT
from tests.live.helpers import PATIENCE, as_lines, cliques_of, closed, message, random_log, stored, together


def test_the_docstrings_example_runs():
    assert doctest.testmod(watch_module) == (0, 1)


def test_a_group_is_formed_first_and_closes_under_the_same_id(engine):
    events = list(watch(random_log(300), 6, events="formed,closed", engine=engine))
    closing = {
        event["id"]: (place, event) for place, event in enumerate(events) if event["event"] == "closed"
    }
    formed = [(place, event) for place, event in enumerate(events) if event["event"] == "formed"]
    assert len(closing) == len(events) - len(formed) >= len(formed) > 50
    for place, group in formed:
        later, clique = closing[group["id"]]
        assert (later > place, clique["members"], clique["start"]) == (True, group["members"], group["start"])


def test_ids_never_change():
    for t in 6, 6.0, "1970-01-01T01:00:06+01:00":
        assert [event["id"] for event in watch([("a", "b", t)], 5)] == ["9ff29f3e667eaddbaf1f664e"]


def test_asyncio_reads_an_async_source_without_blocking_the_loop():
    log, first_came = random_log(200), asyncio.Event()

    async def source():
        for place, contact in enumerate(log):
            if place == 100:
                await first_came.wait()
            yield contact

    async def read():
        return [event async for event in watch(source(), 5, max_jump="off") if not first_came.set()]

    assert closed(asyncio.run(asyncio.wait_for(read(), PATIENCE))) == cliques_of(log, delta=5)


@pytest.mark.parametrize("how", ["break", "cancel"])
def test_leaving_an_async_watch_saves_it(tmp_path, how):
    keywords = {"delta": 5, "state": tmp_path / "s.db", "max_jump": "off"}

    async def source():
        yield [("x", "y", 1), ("a", "b", 20)]
        await asyncio.Event().wait()

    async def read():
        async with watch(source(), **keywords) as feed:
            async for _ in feed:
                if how == "break":
                    break
                asyncio.current_task().cancel()

    async def outer():
        await asyncio.wait([asyncio.create_task(read())], timeout=PATIENCE)

    asyncio.run(outer())
    assert stored(tmp_path / "s.db") == [(("x", "y"), -4, 6)]
    assert closed(watch([("a", "b", 22)], **keywords)) == [(("a", "b"), 15, 27)]


def test_a_slow_reader_pushes_back_on_an_iterable(monkeypatch):
    monkeypatch.setattr(iterables, "MAX_QUEUED", 20)
    drawn = []
    source = (drawn.append(t) or ("a", "b", 10 * t) for t in range(500))
    with watch(source, 1, max_jump="off") as feed:
        assert max(len(drawn) - place for place, _ in enumerate(feed)) <= 43


def test_an_error_in_the_callers_iterable_reaches_the_caller_after_saving(tmp_path):
    def source():
        yield from [("x", "y", 1), ("a", "b", 20)]
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        list(watch(source(), 5, state=tmp_path / "s.db", max_jump="off"))
    assert stored(tmp_path / "s.db") == [(("x", "y"), -4, 6)]


def test_a_watch_is_read_once():
    feed = watch([], 5)
    assert list(feed) == []
    with pytest.raises(SettingsError, match="only once"):
        list(feed)


def test_a_rule_in_minutes_on_times_in_milliseconds_is_refused():
    with pytest.raises(SettingsError, match="--time-unit ms"):
        list(watch(together("abc", [1_700_000_000_000]), 5000, rules=Rule("r", size=3, held_for="2m")))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("- --speed 60", "recorded file"),
        ("LOG --speed 0", "above 0"),
        ("- --follow", "file that grows"),
        ("LOG --arrival-time", "live feed"),
        ("- --events opened", "the kinds are"),
        ("- --idle soon", "idle is 'soon'"),
        ("- --retain 1d", "Give --state"),
        ("LOG --state LOG", "both the source and the state"),
        ("LOG -o LOG", "both the source and the output"),
        ("- --bad-rows stop", "never stops"),
        ("- --alert-size 1", "at least 2"),
        ("- --alert-size 3 --alert-limit 5", "10/5m"),
        ("- --notify http://127.0.0.1/", "no rule"),
        ("- --alert-size 3 --notify nowhere", "takes a URL"),
        ("- --serve web", "HOST:PORT"),
        ("amqp://127.0.0.1/x", "mqtt://"),
        ("mqtt://127.0.0.1", "a topic"),
        ("mqtt://127.0.0.1/a/#/b", "only as the last"),
        ("kafka://127.0.0.1/x?password=1", "only group="),
    ],
)
def test_a_wrong_call_names_the_remedy(arguments, complaint, tmp_path, capsys):
    (tmp_path / "log").write_text("a,b,1\n")
    assert main(["watch", "--delta", "5", *arguments.replace("LOG", str(tmp_path / "log")).split()]) == 2
    assert complaint in capsys.readouterr().err
    assert (tmp_path / "log").read_text() == "a,b,1\n"


@pytest.mark.parametrize("name", ["table", "csv", "jsonl"])
def test_labels_stay_text_in_every_format(name, tmp_path):
    label, path, output = '=1+1;=2\x1b[31m\x9b\u202e,"', tmp_path / "log", tmp_path / "out"
    path.write_text(message(label, "b", 1, site=label) + "\n")
    for _ in range(2):  # the second run appends
        options = f"--delta 5 --by site --events all --alert-size 2 --format {name} -o {output}"
        assert main(["watch", str(path), *options.split()]) == 0
    text = output.read_text()
    assert text.replace("\n", "").isprintable()
    if name == "csv":
        rows = list(csv.DictReader(io.StringIO(text)))
        assert [(json.loads(row["site"]), json.loads(row["members"])) for row in rows] == [
            ([label], [label, "b"])
        ] * 8
        assert ";" not in text
    elif name == "jsonl":
        assert [json.loads(line)["members"] for line in text.splitlines()] == [[label, "b"]] * 8


def test_a_closed_pipe_ends_the_watch_quietly(tmp_path):
    (tmp_path / "log").write_text(as_lines(random_log(9000)))
    command = [*COMMAND, "watch", tmp_path / "log", "--delta", "3", "--columns", "u,v,t"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait(PATIENCE)) == (b"", 0)


@pytest.mark.slow
def test_the_simulators_faults_are_all_caught():
    simulator = [
        sys.executable,
        ROOT / "tools" / "simulate_feed.py",
        "--speed",
        "0",
        "--minutes",
        "20",
        "--sites",
        "2",
    ]
    feeds = [
        subprocess.check_output([*simulator, "--start", "1700000000", *more], text=True)
        for more in ([], ["--faults"])
    ]
    clean, faulty = (run("watch", "-", "--delta", "1m", "--by", "site", stdin=feed) for feed in feeds)
    assert sorted(clean.stdout.splitlines()) == sorted(faulty.stdout.splitlines()) != []
    assert all(word in faulty.stderr.splitlines()[-1] for word in ("repeats", "late", "rejected"))


@pytest.mark.parametrize("script", ["watch_alerts.py", "watch_asyncio.py"])
def test_the_examples_run(script):
    assert "firing" in subprocess.check_output([sys.executable, ROOT / "examples" / script], text=True)
