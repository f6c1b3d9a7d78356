"""Lateness, silence and partitions."""

import json
import random
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import watch
from stream_cliques.live import session
from stream_cliques.live.sources.contract import Poll, Source
from stream_cliques.pipeline import partitions, timeline
from tests.live.by_hand import ByHand
from tests.live.helpers import NOW, cliques_of, closed, message, random_log, watched
from tests.strategies import logs, options

pytestmark = pytest.mark.filterwarnings("ignore:no clique is possible")


@given(logs(), options(), st.integers(0, 6), st.sampled_from([1, 1000]), st.randoms(use_true_random=False))
def test_any_order_within_the_lateness_gives_the_sorted_logs_result(log, keywords, lateness, stretch, rng):
    log, lateness = [(str(u), str(v), t * stretch) for u, v, t in log], lateness * stretch
    shuffled = sorted(log, key=lambda contact: contact[2] + rng.uniform(0, lateness))
    events, counts = watched(shuffled, lateness=lateness, **keywords)
    assert closed(events) == cliques_of(log, **keywords)
    assert not counts.keys() & {"late", "rejected"}


def test_a_late_contact_is_reported_and_kept_and_alters_nothing(tmp_path, caplog):
    log, path = [("a", "b", 10), ("a", "b", 20)], tmp_path / "late.jsonl"
    events, counts = watched([*log, ("a", "b", 16)], delta=4, lateness=3, late_file=path)
    assert (closed(events), counts["late"]) == (cliques_of(log, delta=4), 1)
    assert json.loads(path.read_text()) == {"u": "a", "v": "b", "t": 16}
    assert "--lateness" in caplog.text


def test_the_lateness_buffer_is_bounded(monkeypatch):
    monkeypatch.setattr(timeline, "MOST_WAITING", 100)
    feed = ByHand(delta=5, lateness=10**6, max_jump="off")
    for t in range(1000):
        feed.send(("a", "b", t))
        assert feed.counts.get("waiting", 0) <= 111
    assert closed(feed.finish()) == [(("a", "b"), -5, 1004)]


@pytest.mark.parametrize(("unit", "second"), [(None, 1), ("ms", 1000)])
def test_silence_closes_the_last_group_when_the_clock_says_so(unit, second):
    feed = ByHand(delta="60s", step="1s", idle="10s", lateness="5s", time_unit=unit, max_jump="off")
    feed.send(("a", "b", 1000 * second))
    assert feed.wait(10 + 5 + 61.5) == []
    assert closed(feed.wait(0.5)) == [(("a", "b"), 940 * second, 1060 * second)]
    assert feed.due is None, "nothing is open, so nothing should wake the watch"


def test_a_pause_that_ends_nothing_makes_no_one_late():
    feed = ByHand(delta=60, idle=1, max_jump="off")
    feed.send(("a", "b", 1000))
    feed.wait(50)
    feed.send(("a", "c", 1000))
    assert feed.counts == {"received": 2, "used": 2}


def test_time_never_goes_back_after_a_silence():
    feed = ByHand(delta=5, idle=1, max_jump="off")
    feed.send(("a", "b", 10))
    feed.wait(100)
    feed.send(("a", "b", 11), ("a", "b", 30))
    assert (closed(feed.finish()), feed.counts["late"]) == ([(("a", "b"), 5, 15), (("a", "b"), 25, 35)], 1)


@pytest.mark.parametrize(
    ("age", "idle", "closes"), [(0, None, True), (4e8, None, False), (4e8, 1, True), (0, "off", False)]
)
def test_by_default_only_a_feed_on_this_machines_clock_follows_it(age, idle, closes):
    feed = ByHand(delta=5, idle=idle, max_jump="off")
    feed.send(("a", "b", int(NOW - age)))
    assert bool(feed.wait(3600)) == closes


def test_a_quiet_site_closes_while_another_is_busy():
    feed = ByHand(delta=5, idle=1, by="site", max_jump="off")
    feed.send(message("a", "b", 0, site="quiet"))
    for t in range(10):
        feed.send(message("a", "b", t, site="busy"))
        feed.wait(1)
    assert [event["site"] for event in feed.events] == ["quiet"]


class Scripted(Source):
    """A source on a clock of its own: a read that finds nothing takes as long as it was allowed to."""

    name, behind = "a script", False

    def __init__(self):
        super().__init__()
        self.seconds, self.messages, self.waits = 0.0, [], []

    def _open(self, position, durable_id):
        pass

    def read(self, timeout):
        messages, self.messages = self.messages, []
        self.waits.append(timeout)
        self.seconds += 0 if messages else timeout
        return [Poll(messages)] if messages else []


@pytest.fixture
def scripted(monkeypatch):
    def start(**keywords):
        source = Scripted()
        monkeypatch.setattr(session, "time", SimpleNamespace(monotonic=lambda: source.seconds))
        running = watch(iter([]), max_jump="off", **keywords)._session
        running.source = source
        running.open()
        stack.callback(running.close)

        def run(seconds):
            until = source.seconds + seconds
            return [event for _ in iter(lambda: source.seconds < until, False) for event in running.turn()]

        return source, run

    with ExitStack() as stack:
        yield start


@pytest.mark.parametrize(("attribute", "value"), [("connected", False), ("behind", True)])
def test_time_stands_still_while_the_source_is_disconnected_or_behind(scripted, attribute, value):
    source, run = scripted(delta=5, idle=5)
    setattr(source, attribute, value)
    source.messages = [("a", "b", 1)]
    assert run(120) == []
    setattr(source, attribute, not value)
    assert closed(run(120)) == [(("a", "b"), -4, 6)]


def test_an_idle_watch_sleeps_until_its_next_deadline(scripted):
    source, run = scripted(delta=3600, idle=1)
    source.messages = [("a", "b", 1)]
    assert run(3540) == []
    assert len(source.waits) < 3540 / session.LONGEST_WAIT + 8
    assert closed(run(120)) == [(("a", "b"), -3599, 3601)]


@pytest.mark.parametrize("seed", range(5))
def test_partitions_that_are_read_at_different_speeds_make_no_one_late(seed):
    rng, log = random.Random(seed), random_log(600, seed)
    unread = {number: [] for number in range(3)}
    for contact in log:
        unread[rng.randrange(3)].append(contact)
    unread[1].insert(rng.choice([0, 50]), ("wrong", "a", log[0][2] + 86_400))
    feed = ByHand(delta=6)
    feed.expect_partitions(range(4))  # the fourth is empty
    feed.behind = unread.keys()
    while unread:
        number, size = rng.choice(list(unread)), rng.randrange(1, 150)
        batch, unread[number] = unread[number][:size], unread[number][size:]
        if not unread[number]:
            del unread[number]
        feed.send(*batch, partition=number)
    feed.wait(5)
    assert closed(feed.finish()) == cliques_of(log, delta=6)
    assert (feed.counts["rejected"], feed.counts.get("late")) == (1, None)


def test_a_quiet_partition_delays_the_others_once_and_a_full_one_is_paused(monkeypatch):
    monkeypatch.setattr(partitions, "PAUSE_AT", 2)
    feed = ByHand(delta=5, idle=2, max_jump="off")
    feed.send(("a", "b", 1), partition=0)
    assert feed.send(("c", "d", 20), ("c", "d", 21), partition=1) == []
    assert feed.paused_partitions == {1}
    assert closed(feed.wait(2)) == [(("a", "b"), -4, 6)]
    assert closed(feed.send(("e", "f", 40), partition=1)) == [(("c", "d"), 15, 26)]
