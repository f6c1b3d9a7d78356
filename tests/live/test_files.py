import gzip
import json
import os
import subprocess
import time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from stream_cliques import ContactError, SettingsError
from stream_cliques.live.sources.lines import LineCutter
from stream_cliques.live.watch import watch
from stream_cliques.logs.messages import MAX_MESSAGE_BYTES
from tests.command import COMMAND, run
from tests.conftest import ROOT
from tests.live.helpers import (
    after_turns,
    as_lines,
    cliques_of,
    closed,
    message,
    on_thread,
    random_log,
    until,
    watched,
)

OFFICE = ROOT / "examples" / "office-day.csv"


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def received(feed, count):
    until(lambda: feed.counts["received"] >= count)
    assert feed.counts["received"] == count


def without_ids(text):
    events = [json.loads(line) for line in text.splitlines()]
    return [{key: value for key, value in event.items() if key not in ("event", "id")} for event in events]


@pytest.mark.slow
def test_a_file_and_a_pipe_give_what_replay_gives():
    options = "--delta", "2m", "--gamma", 2
    expected = without_ids(run("replay", OFFICE, *options).stdout)
    assert len(expected) > 50
    for done in run("watch", OFFICE, *options), run("watch", "-", *options, stdin=OFFICE.read_text()):
        assert sorted(without_ids(done.stdout), key=str) == sorted(expected, key=str)


def test_a_pipe_in_utf16_reads_like_one_in_utf8():
    done = subprocess.run(
        [*COMMAND, "watch", "-", "--delta", "5"],
        input="u,v,t\r\nZoë,Bo,1\r\n".encode("utf-16"),
        capture_output=True,
    )
    assert json.loads(done.stdout)["members"] == ["Bo", "Zoë"]


def test_a_public_log_from_2012_gives_what_replay_gives(shared):
    arguments = shared / "data" / "highschool_2012.csv.gz", "--delta", 300, "--gamma", 3, "--summary"
    ours, theirs = (json.loads(run(command, *arguments).stdout) for command in ("watch", "replay"))
    keys = "contacts", "cliques", "max_size", "max_duration"
    assert [ours[key] for key in keys] == [theirs[key] for key in keys]
    assert ours["late"] == ours["rejected"] == 0


@pytest.mark.parametrize("kind", ["gzip", "utf-16", "parquet", "array", "semicolons"])
def test_recorded_formats_keep_their_sites_and_conditions(tmp_path, kind):
    log, path = random_log(300), tmp_path / "log"
    records = [
        {"u": u, "v": v, "t": t, "ward": "AB"[i % 2], "rssi": -(i % 3)} for i, (u, v, t) in enumerate(log)
    ]
    text = "u,v,t,ward,rssi\n" + "".join(",".join(map(str, record.values())) + "\n" for record in records)
    if kind == "parquet":
        pq.write_table(pa.Table.from_pylist(records), path)
    else:
        path.write_bytes(
            {
                "gzip": gzip.compress(text.encode()),
                "utf-16": text.encode("utf-16"),
                "array": json.dumps(records, indent=1).encode(),
                "semicolons": text.replace(",", ";").encode(),
            }[kind]
        )
    events, counts = watched(path, delta=9, by="ward", where="rssi>-2")
    assert counts["filtered"] == 100
    for ward in "AB":
        kept = [(r["u"], r["v"], r["t"]) for r in records if r["ward"] == ward and r["rssi"] > -2]
        assert closed(event for event in events if event["site"] == ward) == cliques_of(kept, delta=9)


def test_a_missing_site_column_is_named():
    with pytest.raises(SettingsError, match="--by names the column 'ward'"):
        list(watch(OFFICE, 5, by="ward"))


def test_an_unordered_log_has_late_rows_unless_it_is_sorted(tmp_path):
    log, path = random_log(100), tmp_path / "log.jsonl"
    path.write_text(as_lines(reversed(log)) + "{broken\n")
    assert watched(path, delta=5)[1]["late"] > 90
    events, counts = watched(path, delta=5, sort=True)
    assert (closed(events), counts["rejected"]) == (cliques_of(log, delta=5), 1)


@pytest.mark.parametrize("good", ['{{"u": "a", "v": "b", "t": {}}}', "a,b,{}"])
def test_an_oversized_line_is_one_rejection(tmp_path, good):
    path = tmp_path / "log"
    path.write_text("\n".join([good.format(1), "x" * (3 * MAX_MESSAGE_BYTES), good.format(2)]))
    assert watched(path, delta=5)[1] == {"received": 3, "used": 2, "rejected": 1}


def test_an_endless_line_is_never_held():
    cutter = LineCutter("a pipe")
    faults = [fault for _ in range(20) for batch in cutter.cut(b"x" * 400_000) for fault in batch.faults]
    assert (len(faults), cutter.rest) == (1, b"")
    assert cutter.cut(b"x\nnext\n")[0].messages == [b"next"]


def test_pacing_takes_its_time_and_changes_nothing(tmp_path):
    path, log = tmp_path / "log.jsonl", random_log(400, start=1_353_303_380)
    path.write_text("".join(f"{message(*contact, site='AB'[i % 2])}\n" for i, contact in enumerate(log)))
    keywords = {"delta": 7, "by": "site", "lateness": 2, "events": "all"}
    expected = sorted(watch(path, **keywords), key=str)
    for seconds in 0.6, 0.01:
        began = time.monotonic()
        assert sorted(watch(path, speed=(log[-1][2] - log[0][2]) / seconds, **keywords), key=str) == expected
        assert time.monotonic() - began >= seconds


def test_follow_waits_for_the_file_and_for_the_rest_of_a_line(tmp_path):
    path = tmp_path / "feed.csv"
    with on_thread(path, delta=5, follow=True) as feed:
        append(path, "u,v,t\na,b,100\nc,d,10")
        received(feed, 1)
        append(path, "1\ne,f,200\n")
        until(lambda: len(feed.events) == 2)
    assert closed(feed.events) == [(("a", "b"), 95, 105), (("c", "d"), 96, 106)]


def test_follow_finishes_a_rotated_file_and_takes_the_new_ones_header(tmp_path):
    path, old = tmp_path / "feed.csv", tmp_path / "feed.csv.1"
    path.write_text("u,v,t\na,b,1\n")
    with on_thread(path, delta=5, follow=True) as feed:
        received(feed, 1)
        path.rename(old)
        path.touch()
        after_turns(feed, 2)
        append(old, "a,b,2\n")
        append(path, "time,source,target\n3,a,b\n50,c,d\n")
        until(lambda: feed.events)
    assert (closed(feed.events), feed.counts["used"]) == ([(("a", "b"), -4, 8)], 4)


@pytest.mark.parametrize("size", [1, 9])
def test_follow_notices_truncation_even_if_the_file_has_grown_again(tmp_path, size):
    path = tmp_path / "feed.jsonl"
    path.write_text(as_lines(("a", "b", t) for t in range(3)))
    with on_thread(path, delta=5, follow=True, max_jump="off") as feed:
        received(feed, 3)
        path.write_text(as_lines(("a", "b", t) for t in range(10, 10 + size)))
        received(feed, 3 + size)
    assert feed.counts["used"] == 3 + size


def test_a_file_that_was_rotated_while_the_watch_was_down_is_finished_first(tmp_path):
    path, keywords = tmp_path / "feed.csv", {"delta": 5, "follow": True, "state": tmp_path / "s.db"}
    path.write_text("time,source,target\n1,a,b\n")
    with on_thread(path, **keywords) as feed:
        received(feed, 1)
    append(path, "2,a,b\n")
    path.rename(tmp_path / "feed.csv.1")
    path.write_text("3,a,b\n50,c,d\n")
    with on_thread(path, **keywords) as feed:
        until(lambda: feed.events)
    assert (closed(feed.events), feed.counts["used"]) == ([(("a", "b"), -4, 8)], 4)


def test_following_a_compressed_file_is_refused(tmp_path):
    (tmp_path / "log").write_bytes(gzip.compress(b"a,b,1\n"))
    with pytest.raises(ContactError, match="without --follow"):
        list(watch(tmp_path / "log", 5, follow=True))


def test_files_rotated_twice_while_the_watch_was_down_are_all_read(tmp_path):
    path, keywords = tmp_path / "feed.csv", {"delta": 5, "follow": True, "state": tmp_path / "feed.db"}
    path.write_text("u,v,t\na,b,100\n")
    with on_thread(path, **keywords) as feed:
        received(feed, 1)
    path.rename(tmp_path / "feed.csv.2")
    for name, row, age in (
        ("feed.csv.3", "x,y,0", 9000),
        ("feed.csv.1", "c,d,200", -5),
        ("feed.csv", "e,f,300", -9),
    ):
        (tmp_path / name).write_text(f"{row}\n")
        os.utime(tmp_path / name, ((tmp_path / "feed.csv.2").stat().st_mtime - age,) * 2)
    with on_thread(path, **keywords) as feed:
        until(lambda: len(feed.events) == 2)
    assert ([event["members"] for event in feed.events], feed.counts["received"]) == (
        [["a", "b"], ["c", "d"]],
        3,
    )
