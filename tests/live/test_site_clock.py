"""On a feed of current times, with default options, imperfect clocks lose nothing."""

import random
from datetime import UTC, datetime
from itertools import permutations

import pytest

from stream_cliques import Rule
from stream_cliques.pipeline import site
from tests.live.by_hand import ByHand
from tests.live.helpers import NOW, cliques_of, closed, together, watched

HOUR, DAY = 3600, 86_400
PHONES = dict(zip("abcdef", (-5, 5, -5, 5, 0, 3), strict=True))


def meeting(seconds, clocks=PHONES, scan=20, start=0, seed=0):
    """(when it arrives, contact). A phone reports its peers by its own clock, with up to 2 s on the way."""
    rng = random.Random(seed)
    phase = {phone: rng.randrange(scan) for phone in clocks}
    return [
        (at + phase[u] + rng.uniform(0, 2), (u, v, NOW + at + phase[u] + clocks[u]))
        for at in range(start, start + seconds, scan)
        for u, v in permutations(clocks, 2)
    ]


def play(feed, arrivals):
    for at, contact in sorted(arrivals):
        if feed.seconds + feed.away < at:
            feed.run_for(at - feed.seconds - feed.away + 1e-6)
        feed.send(contact)
    return [contact for _, contact in arrivals]


def shifted(clocks, by):
    return {phone: clock + by for phone, clock in clocks.items()}


@pytest.mark.parametrize(("off", "scan"), [(0, 20), (0, 60), (HOUR, 60), (-HOUR, 60), (120, 60), (-120, 60)])
def test_clocks_within_five_seconds_and_one_far_ahead_lose_nothing_wherever_the_site_is(off, scan, caplog):
    feed = ByHand(delta=120, rules=Rule("six", size=6))
    badge = [(at, ("fast", peer, NOW + at + off + 300)) for at in range(70, 400, 30) for peer in "ab"]
    sent = play(feed, meeting(720, shifted(PHONES, off), scan) + badge)
    assert [event["state"] for event in feed.messages] == ["firing"]
    assert closed(feed.finish()) == cliques_of(sent, delta=120)
    assert feed.counts.keys() <= {"received", "used", "repeats"}
    named = {record.message.split()[3] for record in caplog.records if "s ahead" in record.message}
    assert "'fast'" in named
    assert len(named) == 1 or off == 120, "only there is the first phone to speak ahead too"


@pytest.mark.parametrize(
    ("spelled", "keywords"),
    [
        (lambda t: t * 1000, {"time_unit": "ms"}),
        (lambda t: datetime.fromtimestamp(t, UTC).isoformat(), {}),
        (lambda t: datetime.fromtimestamp(t).isoformat(), {}),
    ],
)
def test_other_spellings_of_current_times_too(spelled, keywords):
    feed = ByHand(delta="1m", **keywords)
    arrivals = [*meeting(100), (30, ("fast", "a", NOW + 330))]
    play(feed, [(at, (u, v, spelled(t))) for at, (u, v, t) in arrivals])
    assert "late" not in feed.counts


@pytest.mark.parametrize("keywords", [{"lateness": 0}, {"lateness": 3}])
def test_a_given_lateness_holds_and_a_recorded_log_has_none(keywords):
    log = [("a", "b", NOW), ("a", "c", NOW - 4)]
    assert watched(iter(log), delta=9, **keywords)[1]["late"] == watched(log, delta=9)[1]["late"] == 1
    assert "late" not in watched(iter(log), delta=9)[1]
    assert watched(iter([(u, v, t - 2 * DAY) for u, v, t in log]), delta=9)[1]["late"] == 1


def test_a_contact_that_waited_makes_nobody_late_even_without_lateness():
    feed = ByHand(delta=60, lateness=0, idle=1)
    steady = [(at + 3, contact) for at in range(0, 200, 20) for contact in together("abc", [NOW + at])]
    sent = play(feed, [*steady, *((at, ("fast", "a", NOW + at + 90)) for at in range(0, 200, 3))])
    feed.run_for(200)
    assert (closed(feed.events), feed.counts["used"]) == (cliques_of(sent, delta=60), len(sent))


@pytest.mark.slow
@pytest.mark.parametrize("off", [0, HOUR, -HOUR])
@pytest.mark.parametrize("wrong", [[("x", "a")], [("x", "a"), ("y", "b")], list(permutations("stuvwxyz", 2))])
def test_wrong_clocks_that_are_alone_at_night_do_not_spoil_the_morning(off, wrong):
    feed, clocks = ByHand(delta=60), shifted(PHONES, off)
    night = [(at, (*pair, NOW + at + off + 200)) for at in range(100, 500, 40) for pair in wrong]
    play(feed, meeting(100, clocks) + night + meeting(60, clocks, start=500))
    assert "late" not in feed.counts


@pytest.mark.parametrize("off", [0, -HOUR])
def test_a_clock_a_day_ahead_is_set_aside_beside_one_that_is_minutes_ahead(off):
    feed = ByHand(delta=60)
    wrong = [(at, ("fast", "a", NOW + at + off + 300)) for at in range(30, 100, 20)]
    wrong += [(at + 1, ("far", "b", NOW + at + DAY)) for at in range(30, 100, 20)]
    play(feed, meeting(100, shifted(PHONES, off)) + wrong)
    feed.wait(2)
    assert (feed.counts["rejected"], feed.counts.get("late")) == (4, None)
    assert feed.counts["used"] > 100


@pytest.mark.parametrize("batch", [1, 7, 500])
@pytest.mark.parametrize("partitions", [False, True])
def test_a_clock_that_is_ahead_harms_nobody_in_the_backlog_after_an_outage(batch, partitions):
    feed = ByHand(delta=60)
    sent = play(feed, meeting(60))
    badge = [(at, ("fast", "a", NOW + at + 300)) for at in range(60, 960, 20)]
    backlog = [contact for _, contact in sorted(meeting(900, start=70) + badge)]
    feed.away = 1000
    parts = {None: backlog}
    if partitions:
        parts = {number: [row for row in backlog if (row[0] in "abc") == number] for number in (0, 1)}
        feed.expect_partitions(parts)
    for first in range(0, len(backlog), batch):
        for number, rows in parts.items():
            feed.behind = {each for each in parts if first < len(parts[each])} - {None}
            feed.send(*rows[first : first + batch], partition=number)
    feed.behind = set()
    feed.run_for(400)
    assert closed(feed.events) == cliques_of(sent + backlog, delta=60)
    assert feed.counts.keys() <= {"received", "used", "repeats"}


def test_a_site_whose_clocks_all_jump_an_hour_is_followed():
    feed = ByHand(delta=60)
    sent = play(feed, meeting(100) + meeting(200, shifted(PHONES, HOUR), start=125))
    feed.run_for(200)
    assert closed(feed.events) == cliques_of(sent, delta=60)


def test_a_lone_clock_far_ahead_of_its_site_is_set_aside_in_the_end(monkeypatch):
    feed = ByHand(delta=60)
    play(feed, [*meeting(100, shifted(PHONES, HOUR)), (200, ("far", "a", NOW + DAY))])
    feed.run_for(700)
    assert (feed.counts["rejected"], feed.counts.get("waiting")) == (1, None)
    monkeypatch.setattr(site, "MOST_EARLY", 5)
    feed.send(*[("fast", peer, NOW + HOUR + 1200) for peer in "abcdef"])
    feed.wait(2)
    assert (feed.counts["rejected"], feed.counts.get("waiting")) == (7, None)


def test_restarts_do_not_prolong_the_doubt_about_a_site_that_is_an_hour_ahead():
    feed = ByHand(delta=60)
    for start in range(0, 80, 20):
        play(feed, meeting(20, shifted(PHONES, HOUR), start=start))
        feed = feed.restarted()
    assert feed.counts["used"] > 30


def test_a_restart_keeps_the_default_lateness_and_the_early_contacts():
    before = ByHand(delta=60)
    first = play(before, [*meeting(60), (30, ("fast", "a", NOW + 330))])
    after = before.restarted()
    straggler = ("c", "x", NOW + int(before.seconds) - 7)
    after.send(straggler)
    second = play(after, meeting(60, start=80))
    assert closed(before.events + after.finish()) == cliques_of([*first, straggler, *second], delta=60)


def test_an_early_contact_at_the_end_of_a_pipe_does_not_spoil_the_next_run(tmp_path):
    state = tmp_path / "s.db"
    watched(iter([("a", "b", NOW - 100), ("fast", "a", NOW + 300)]), delta=5, state=state)
    events, counts = watched(iter([("a", "b", NOW)]), delta=5, state=state)
    assert (closed(events), counts["rejected"]) == ([(("a", "b"), NOW - 5, NOW + 5)], 1)
