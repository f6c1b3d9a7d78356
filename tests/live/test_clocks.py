"""One wrong clock must not make everyone else late, and a real gap must pass."""

import random
from datetime import UTC, datetime

import pytest

from stream_cliques.pipeline.clocks import jumps, quorum
from tests.live.by_hand import ByHand
from tests.live.helpers import NOW, cliques_of, closed, random_log, together, watched

DAY, START = 86_400, 1_353_303_380
FAULTS = {
    "a day ahead": lambda t: t + DAY,
    "an hour ahead": lambda t: t + 3600,
    "milliseconds": lambda t: t * 1000,
}


def fewer_witnesses(monkeypatch, count):
    for module in quorum, jumps:
        monkeypatch.setattr(module, "SAMPLE_SIZE", count)


def two_days(start=START):
    return random_log(200, 1, start) + random_log(200, 2, start + 14 * 3600)


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("when", ["first", "many first", "once", "throughout", "last too"])
@pytest.mark.parametrize("is_live", [False, True])
def test_a_wrong_clock_is_set_aside_and_the_night_passes(fault, when, is_live):
    log, rng = two_days(), random.Random(3)
    places = {
        "first": [0],
        "many first": [0] * 300,
        "once": [77],
        "throughout": [place for place in range(0, 390, 3) if not 190 < place <= 200],
        "last too": [300, 400],
    }[when]
    mixed = list(log)
    for place in reversed(places):
        mixed.insert(place, ("wrong", rng.choice("abc"), FAULTS[fault](log[min(place, 399)][2])))
    if is_live:
        feed = ByHand(delta="9s")
        for contact in mixed:
            feed.send(contact)
            feed.wait(0.002)
        events, counts = feed.finish(), feed.counts
    else:
        events, counts = watched(mixed, delta="9s")
    assert closed(events) == cliques_of(log, delta=9)
    assert (counts["rejected"], counts.get("late")) == (len(places), None)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_wrong_clock_that_speaks_first_and_alone_is_not_believed(fault, caplog):
    now, feed = NOW, ByHand(delta=5)
    for t in range(now, now + 5):
        feed.send(("wrong", "a", FAULTS[fault](t)))
        feed.wait(60)
    feed.send(("a", "b", now))
    feed.wait(0)
    assert feed.counts["rejected"] == 5
    assert closed(feed.finish()) == [(("a", "b"), now - 5, now + 5)]
    assert "'wrong'" in caplog.text


def test_a_wrong_clock_that_sends_all_night_neither_keeps_groups_open_nor_fills_memory(monkeypatch):
    fewer_witnesses(monkeypatch, 50)
    now, feed = NOW, ByHand(delta=5, lateness=0)
    evening = together("abc", [now])
    feed.send(*evening)
    feed.wait(2)
    for t in range(now, now + 300):
        feed.send(("wrong", "a", t + DAY))
        feed.wait(1)
        assert feed.counts.get("waiting", 0) <= 50
    assert closed(feed.events) == cliques_of(evening, delta=5)
    feed.send(("b", "c", now + 300))
    assert feed.counts == {"received": 304, "used": 4, "rejected": 300}


def test_a_gateway_that_speaks_for_many_with_a_wrong_clock_is_outvoted():
    now, feed = NOW, ByHand(delta=5, lateness=0)
    for t in range(now, now + 5):
        feed.send(*together("abcdef", [t]))
        feed.wait(2)
        feed.send(*together("wxyz", [t + DAY]))
        feed.wait(2)
    feed.send(*together("abcdef", [now + 5]))
    assert feed.counts == {"received": 120, "used": 90, "rejected": 30}


@pytest.mark.parametrize("people", ["ab", "abcdef"])
@pytest.mark.parametrize("start", [0, START, NOW - DAY])
def test_a_log_that_is_all_gaps_loses_nothing(people, start, monkeypatch):
    fewer_witnesses(monkeypatch, 100)
    rng = random.Random(5)
    log = [(*rng.sample(people, 2), start - 1000 * 4000 + 4000 * turn) for turn in range(1000)]
    events, counts = watched(log, delta=5000)
    assert (closed(events), counts["used"]) == (cliques_of(log, delta=5000), 1000)


def test_the_first_pair_of_the_morning_waits_a_second_at_most():
    feed = ByHand(delta=5, idle="off")
    feed.send(("a", "b", START))
    feed.wait(1)
    assert feed.send(("a", "b", START + 50_000)) == []
    assert closed(feed.wait(1)) == [(("a", "b"), START - 5, START + 5)]


def test_stragglers_from_the_evening_do_not_undo_the_morning():
    log = two_days()
    stragglers = [("a", "b", log[199][2]), ("c", "d", log[199][2])]
    events, counts = watched(log[:260] + stragglers + log[260:], delta=9)
    assert (closed(events), counts["late"]) == (cliques_of(log, delta=9), 2)


@pytest.mark.parametrize("first", [0, START - DAY])
def test_a_clock_that_is_behind_or_unset_harms_no_one_else(first):
    log = [(u, v, datetime.fromtimestamp(t, UTC)) for u, v, t in random_log(50, start=START)]
    wrong = ("wrong", "a", first and datetime.fromtimestamp(first, UTC))
    events, _ = watched([wrong, log[0], wrong, *log[1:]], delta=9)
    assert [clique for clique in closed(events) if "wrong" not in clique[0]] == cliques_of(log, delta=9)


def test_the_guard_can_be_turned_off():
    assert watched([("wrong", "a", START + DAY), *two_days()], delta=9, max_jump="off")[1]["late"] == 400


def test_a_talkative_clock_that_is_behind_does_not_undo_the_morning():
    log = together("abc", [START]) + together("abc", range(START + 54_000, START + 54_600, 20))
    mixed = log[:3]
    for place in range(3, len(log), 3):
        mixed += log[place : place + 3] + [("slow", peer, log[place][2] - 3600) for peer in "abc"]
    events, counts = watched(mixed, delta=60)
    assert (closed(events), counts["late"]) == (cliques_of(log, delta=60), 90)


def test_one_device_cannot_outvote_the_wall_clock():
    now, feed = NOW, ByHand(delta=60, lateness=0)
    for t in range(now, now + 6):
        feed.send(("a", "b", t), ("a", "c", t), *(("slow", peer, t - 3600) for peer in "abc"))
        feed.wait(1)
    assert feed.counts == {"received": 30, "used": 12, "late": 18}


def test_a_known_wrong_clock_gains_nothing_from_the_next_day():
    evening, morning = (random_log(60, seed, start) for seed, start in ((1, START), (2, START + DAY - 100)))
    wrong = [("wrong", "a", evening[20][2] + DAY), ("wrong", "b", evening[-1][2] + DAY)]
    events, counts = watched([*evening[:20], wrong[0], *evening[20:], wrong[1], *morning], delta=9)
    assert (closed(events), counts["rejected"]) == (cliques_of(evening + morning, delta=9), 2)


def test_a_last_row_from_the_future_does_not_spoil_the_next_run(tmp_path):
    now, state = NOW, tmp_path / "s.db"
    watched([("a", "b", now - 100), ("wrong", "a", now + DAY)], delta=5, state=state)
    events, counts = watched([("a", "b", now)], delta=5, state=state)
    assert (closed(events), counts["rejected"]) == ([(("a", "b"), now - 5, now + 5)], 1)


def test_a_site_that_sends_milliseconds_stops_no_other():
    rows = [("a", "b", START, "A"), ("x", "y", START * 1000, "B"), ("a", "b", START + 1, "A")]
    events, counts = watched([dict(zip("uvts", row, strict=True)) for row in rows], delta="5s", by="s")
    assert (closed(events), counts["rejected"]) == ([(("a", "b"), START - 5, START + 6)], 1)
