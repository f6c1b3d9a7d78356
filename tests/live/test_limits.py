"""Limits that keep a service up, and what must survive a bad end."""

import json
import resource
import subprocess
import tracemalloc
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import (
    CliqueStream,
    ContactError,
    Rule,
    SettingsError,
    gatherings,
    maximal_cliques,
    read_contacts,
    watch,
)
from stream_cliques.alerts import unusual
from stream_cliques.cli import main
from stream_cliques.live.watch import give_up_turn
from tests.command import COMMAND, command, run
from tests.live.by_hand import ByHand
from tests.live.helpers import (
    NOW,
    PATIENCE,
    as_lines,
    cliques_of,
    closed,
    message,
    random_log,
    rows_of,
    together,
    watched,
)
from tests.live.test_state import stopped_after
from tests.read.test_shapes import table

SIGHTED = "node=who,place=room,t=t"


def found_in(log, delta, **keywords):
    return sorted((each.members, each.start, each.end) for each in maximal_cliques(log, delta, **keywords))


@pytest.mark.parametrize("shape", [{"within": 5}, {"duration": "d"}, {"duration": "d", "max_stay": 99}])
def test_only_the_excess_at_a_full_place_is_rejected(shape, caplog):
    rows = [("a", 0), ("b", 0), *((f"n{n}", 1) for n in range(6)), ("a", 2), ("x", 20), ("y", 20)]
    records = [{"who": who, "room": "hall", "t": t, "d": 5} for who, t in rows]
    events, counts = watched(records, delta=9, columns=SIGHTED, max_nodes=4, **shape)
    assert {node for members, _, _ in closed(events) for node in members} == {"a", "b", "n0", "n1", "x", "y"}
    assert (counts["rejected"], counts["sightings"]) == (4, 7)
    assert "over 4 nodes are at the place 'hall'" in caplog.text
    log = table("who room t d", [tuple(each.values()) for each in records])
    with pytest.raises(ContactError, match="--bad-rows skip"):
        found_in(log, 9, columns=SIGHTED, max_nodes=4, **shape)
    skipping = read_contacts(log, columns=SIGHTED, max_nodes=4, bad_rows="skip", **shape)
    assert (found_in(skipping, 9), skipping.counts.skipped) == (closed(events), 4)


def test_a_lower_limit_refuses_a_huge_row_before_it_is_paired(caplog):
    lines = ["1 a b", "2 " + " ".join(f"p{n}" for n in range(5000))]
    tracemalloc.start()
    _, counts = watched(lines, delta=5, columns="t,members", max_nodes=200)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (counts, peak < 10 << 20) == ({"received": 2, "used": 1, "rejected": 1}, True)
    assert "the limit of --max-nodes is 200" in caplog.text
    with pytest.raises(SettingsError, match="at most 5,000"):
        watch([], 5, max_nodes=5001)


def instants_up(rows, longest):
    """By the definition: (pair, instant) for each instant at which a pair is up."""
    last, found = rows[-1][2], set()
    for place, (u, v, t, state) in enumerate(rows):
        downs = (row[2] for row in rows[place:] if {u, v} == {*row[:2]} and row[3] == "down")
        end = min(next(downs, last), t + longest) if state == "up" else -1
        found |= {(*sorted((u, v)), instant) for instant in range(t, end + 1)}
    return sorted(found, key=lambda row: row[2])


@given(
    st.lists(
        st.tuples(st.permutations("abc"), st.integers(0, 40), st.sampled_from(["up", "up", "down"])),
        min_size=1,
    ),
    st.integers(0, 12),
    st.integers(0, 3),
)
def test_max_stay_ends_a_pair_that_long_after_its_latest_up(rows, longest, lateness):
    rows = sorted(((u, v, t, state) for (u, v, _), t, state in rows), key=lambda row: row[2])
    rows.append(("x", "y", rows[-1][2], "up"))
    expected, options = cliques_of(instants_up(rows, longest), delta=2), {"up_down": "s", "max_stay": longest}
    assert found_in(table("u v t s", rows), 2, columns="u,v,t", **options) == expected
    records = [dict(zip("uvts", row, strict=True)) for row in rows]
    assert (
        closed(watched(records, delta=2, lateness=lateness, columns="u=u,v=v,t=t", **options)[0]) == expected
    )


@given(
    st.lists(
        st.tuples(
            st.sampled_from("abcd"), st.sampled_from("xy"), st.integers(0, 30), st.none() | st.integers(0, 15)
        ),
        min_size=1,
    ),
    st.integers(0, 12),
)
def test_max_stay_cuts_only_the_stays_that_have_no_end(stays, longest):
    stays.sort(key=lambda stay: stay[2])
    last = max(t + (length or 0) for _, _, t, length in stays)
    there = {
        (who, room, instant)
        for who, room, t, length in stays
        for instant in range(t, 1 + (min(last, t + longest) if length is None else t + length))
    }
    met = [(u, v, t) for u, room, t in there for v in "abcd" if u < v and (v, room, t) in there]
    options = {"columns": SIGHTED, "duration": "d", "max_stay": longest}
    assert found_in(table("who room t d", stays), 2, **options) == cliques_of(met, delta=2)
    records = [dict(zip(("who", "room", "t", "d"), stay, strict=True)) for stay in stays]
    assert closed(watched(records, delta=2, **options)[0]) == cliques_of(met, delta=2)


def test_max_stay_ends_a_pair_in_a_silence_and_across_a_restart():
    feed = ByHand(delta=10, up_down="state", max_stay="10m")
    feed.send(message("a", "b", NOW, state="up"))
    assert feed.wait(600) == []
    assert closed(feed.restarted().wait(60)) == [(("a", "b"), NOW - 10, NOW + 610)]


def test_inspect_counts_the_lost_downs_and_its_call_ends_them(tmp_path, capsys):
    rows = [f"{u},{v},{NOW},up" for u, v, _ in together("abc", [0])]
    rows += [
        f"d,e,{NOW + 3600 * n + at},{state}" for n in range(9) for at, state in ((0, "up"), (300, "down"))
    ]
    (tmp_path / "log").write_text("\n".join(["u,v,t,state", *rows]))
    main(["inspect", str(tmp_path / "log")])
    facts = json.loads(capsys.readouterr().out)
    assert any(doubt.startswith("3 contact(s) have no end") for doubt in facts["doubts"])
    main(facts["command"].split()[1:])
    assert json.loads(capsys.readouterr().out)["duration"] == 600


@pytest.mark.parametrize("more", [{}, {"max_stay": 9999}])
@pytest.mark.parametrize("padding", [0, 60])
def test_a_down_that_is_sent_again_does_not_end_a_later_up(more, padding):
    rows = [("a", "b", 100, "up"), ("a", "b", 200, "down"), ("a", "b", 300, "up")]
    rows += [("x", "y", 320, "up")] * (1 + padding) + [("a", "b", 200, "down"), ("a", "b", 900, "down")]
    records = [dict(zip("uvts", row, strict=True)) for row in rows]
    events, counts = watched(records, delta=10, up_down="s", columns="u=u,v=v,t=t", **more)
    assert (closed(events)[:2], counts["late"]) == ([(("a", "b"), 90, 210), (("a", "b"), 290, 910)], 1)


def test_nor_in_a_stream_that_was_saved_in_between():
    stream = CliqueStream(10, lateness=0)
    for t, end in (100, "up"), (200, "down"), (300, "up"), (320, "up"):
        stream.push("a", "b", t, end=end)
    stream = CliqueStream.from_bytes(stream.to_bytes())
    assert stream.push("b", "a", 200, end="down") + stream.advance(800) == []


def test_an_end_in_the_year_9999_costs_an_unusual_rule_at_most_a_week_of_readings(monkeypatch):
    readings, read = [], unusual.UnusualActivity._read
    monkeypatch.setattr(unusual.UnusualActivity, "_read", lambda self, at: readings.append(read(self, at)))
    rows = [message(*row, end=253_402_300_799) for row in together("abc", [NOW])]
    events, _ = watched(rows, delta=60, rules=Rule("odd", unusual=True))
    assert (len(closed(events)), 1000 < len(readings) < 8 * 1440) == (1, True)


@pytest.mark.parametrize("count", [1, 99])
def test_a_date_at_the_end_of_9999_is_no_end(count):
    rows = [message("a", "b", "2026-03-10T09:00:00Z", end="9999-12-31T23:59:59Z")] * count
    rows.append(message("x", "y", "2026-03-10T09:05:00Z", end="2026-03-10T09:10:00Z"))
    assert closed(watched(rows, delta=60)[0])[0][2] == datetime(2026, 3, 10, 9, 11, tzinfo=UTC)


def test_the_incident_of_a_removed_rule_is_resolved_though_the_watch_stops_at_once(tmp_path):
    keywords = {"delta": 5, "state": tmp_path / "s.db", "max_jump": "off"}
    [firing] = stopped_after(together("abc", range(10)), rules=Rule("crowd", size=3), **keywords)
    feed = watch(iter([]), **keywords)
    feed.stop()
    assert [(each["state"], each["id"]) for each in feed] == [("resolved", firing["id"])]
    assert rows_of(keywords["state"], "SELECT state FROM alerts") == [("firing",), ("resolved",)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("option", "name"), [("-o", "out.jsonl"), ("-o", "out.csv"), ("--late-file", "late")]
)
def test_a_full_disk_leaves_no_torn_line(tmp_path, option, name):
    (tmp_path / "log").write_text(as_lines(random_log(900) * 2))
    call = "watch", tmp_path / "log", "--delta", 3, option, tmp_path / name
    done = run(*call, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000,) * 2))
    assert name in done.stderr
    assert (tmp_path / name).read_bytes()[-1:] in (b"", b"\n")


@pytest.mark.parametrize(("rest", "kept"), [('{"event":"clo', []), ('{"mine": 1}', [{"mine": 1}])])
def test_half_a_line_from_a_crash_is_cut_off_and_a_whole_one_is_kept(tmp_path, rest, kept):
    (tmp_path / "log").write_text(as_lines([("a", "b", 1)]))
    (tmp_path / "out.jsonl").write_text("{}\n" + rest)
    main(["watch", str(tmp_path / "log"), "--delta", "3", "-o", str(tmp_path / "out.jsonl")])
    assert list(map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines()))[:-1] == [{}, *kept]


@pytest.mark.parametrize(
    "during", ["pipeline.site.Site.feed", "stream.stream.Stream.work", "pipeline.site.Site.take"]
)
def test_the_totals_add_up_after_work_was_given_up(monkeypatch, during):
    feed = watch(random_log(492), 2, max_jump="off")
    monkeypatch.setattr(f"stream_cliques.{during}", lambda *_, **__: (feed.stop(), give_up_turn(feed)))
    list(feed)
    assert sum(feed.counts.values()) == 2 * feed.counts["received"] == 984


@pytest.mark.parametrize("search", [gatherings, maximal_cliques])
def test_a_keyword_for_reading_is_refused_by_name_for_a_list_unless_it_has_its_default(search):
    log = together("abc", [1])
    defaults = {
        "fold_case": False,
        "ignore": (),
        "where": (),
        "weight": None,
        "max_nodes": 5000,
        "columns": None,
    }
    assert list(search(log, 5, **defaults)) == list(search(log, 5)) != []
    for name, value in {
        "ignore": "a",
        "fold_case": True,
        "weight": "w",
        "max_nodes": 9,
        "device": "d",
    }.items():
        with pytest.raises(SettingsError, match=f"{name} is for a path or a table"):
            list(search(log, 5, **{name: value}))


def test_a_post_of_many_bad_items_is_kept_without_holding_it_in_memory(tmp_path):
    tracemalloc.start()
    try:
        _, counts = watched(["[" + ",".join(["{}"] * 20_000) + "]"], delta=5, bad_rows_file=tmp_path / "bad")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len((tmp_path / "bad").read_bytes().splitlines()) == counts["rejected"] == 20_000
    assert peak < 1000 * 20_000  # a line that is kept by itself takes 4 KB


@pytest.mark.slow
@pytest.mark.parametrize("has_state", [True, False])
def test_sigterm_ends_a_watch_whose_output_nobody_reads(tmp_path, has_state):
    (tmp_path / "log").write_text(as_lines(log := random_log(5000)))
    call = ["watch", tmp_path / "log", "--delta", "3"] + (["--state", tmp_path / "s.db"] if has_state else [])
    # With a state file the warnings go into the same pipe, where they would hang too.
    errors = subprocess.STDOUT if has_state else subprocess.PIPE
    with subprocess.Popen([*COMMAND, *call], stdout=subprocess.PIPE, stderr=errors) as process:
        try:
            process.stdout.read(1000)
            process.terminate()
            assert process.wait(PATIENCE) == (0 if has_state else 1)
        finally:
            process.kill()
        if not has_state:
            assert b"nothing reads the output" in process.stderr.read()
    if has_state:
        assert closed(map(json.loads, command(*call)[0].splitlines())) == cliques_of(log, delta=3)
