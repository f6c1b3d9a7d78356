"""Listing cliques beside a crowd."""

import random
import signal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import Rule, watch
from stream_cliques.live.watch import give_up_turn
from stream_cliques.pipeline import enumerator
from tests.live.by_hand import ByHand
from tests.live.helpers import (
    PATIENCE,
    as_lines,
    cliques_of,
    closed,
    in_process,
    rows_of,
    stored,
    together,
    until,
)
from tests.strategies import gathering_logs, options

pytestmark = pytest.mark.filterwarnings("ignore:no clique is possible")


def room(people, times, heard=0.5, seed=0):
    chance = random.Random(seed)
    return [contact for contact in together(people, times) if chance.random() < heard]


def in_time_order(*logs):
    return sorted((contact for log in logs for contact in log), key=lambda contact: contact[2])


CROWD = [f"c{number:02}" for number in range(16)]
TABLE = room("wxyz", range(40), seed=1)
HALL = in_time_order(room(CROWD, range(20)), together(CROWD[:3], range(20, 40)), TABLE)


@pytest.fixture
def tiny_slices(monkeypatch):
    monkeypatch.setattr(enumerator, "SLICE_CLIQUES", 2)
    monkeypatch.setattr(enumerator, "PAGE_CLIQUES", 2)
    monkeypatch.setattr(enumerator, "MOST_LAG", 10)


def test_a_crowd_costs_only_its_own_cliques_until_it_has_thinned(engine, caplog):
    events = list(watch(HALL, 2, max_cliques=20, engine=engine))
    overflows = [event for event in events if event["event"] == "overflow"]
    assert [(each["listing"], each["members"]) for each in overflows] == [("rests", CROWD)]
    assert "--no-cliques" in caplog.text
    found, everything = closed(events), cliques_of(HALL, delta=2)
    assert [each for each in found if each[0][0] in "wxyz"] == cliques_of(TABLE, delta=2)
    assert [each for each in found if each[2] > 22] == [each for each in everything if each[2] > 22]
    assert set(found) < set(everything)


def with_restarts(log, every, **keywords):
    """The events of a watch that is saved and replaced after so many turns."""
    live, events, turns, waiting = ByHand(**keywords), [], 0, list(log)
    while waiting or live.is_listing:
        turns += 1
        live.send(*waiting[:5])
        del waiting[:5]
        live.wait(0)  # a long search begins only once a whole slice has not been enough
        if turns % every == 0:
            events, live = events + live.events, live.restarted()
    live.finish()
    while live.is_listing:
        live.wait(0)
    return events + live.events


def unordered(events):
    return sorted(events, key=repr)


@pytest.mark.slow
@given(gathering_logs(), options(), st.sampled_from([2, 5, None]), st.integers(2, 5))
def test_slices_pages_and_restarts_change_no_event(engine, log, keywords, most, every):
    keywords |= {"max_cliques": most, "events": "closed,formed,overflow", "idle": "off", "max_jump": "off"}
    expected = list(watch(log, **keywords, engine="python"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(enumerator, "SLICE_CLIQUES", 1)
        patch.setattr(enumerator, "PAGE_CLIQUES", 1)
        assert unordered(with_restarts(log, every, **keywords, engine=engine)) == unordered(expected)


def test_a_file_is_listed_to_its_end_and_its_alert_comes_first(tiny_slices, tmp_path):
    log = room(CROWD[:9], range(12))
    (tmp_path / "log").write_text(as_lines(log))
    events = list(watch(tmp_path / "log", 2, rules=Rule("r", people=5, held_for=10)))
    assert closed(events) == cliques_of(log, delta=2)
    kinds = [event["event"] for event in events]
    assert kinds.index("alert") < 5 < kinds.count("closed")


@pytest.mark.parametrize("keywords", [{"events": "alert,overflow"}, {"cliques": False}])
def test_cliques_that_nothing_takes_are_not_listed(keywords):
    events = list(watch(HALL, 2, max_cliques=1, rules=Rule("r", people=10), **keywords))
    assert [event.get("state") for event in events] == ["firing", "resolved"]


@pytest.mark.slow
def test_a_signal_ends_a_search_that_would_never_end(tmp_path):
    (tmp_path / "log").write_text(as_lines(room(range(150), range(6))))
    limits = "--max-cliques", 10**15, "--min-size", 60, "--state", tmp_path / "state.db"
    with in_process(tmp_path / "log", "--delta", 3, "--alert-people", 10, *limits) as process:
        until(lambda: process.events)
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE) == 0


@pytest.mark.parametrize("during", ["pipeline.site.Site.take", "publish.storage.store._alert_row"])
def test_work_that_is_given_up_after_a_signal_is_done_again(tmp_path, monkeypatch, caplog, during):
    (tmp_path / "log").write_text(as_lines(HALL))
    keywords = {"delta": 2, "state": tmp_path / "state.db", "rules": Rule("r", people=10)}
    feed = watch(tmp_path / "log", **keywords)
    with monkeypatch.context() as patch:
        patch.setattr(f"stream_cliques.{during}", lambda _: (feed.stop(), give_up_turn(feed)))
        list(feed)
    assert "the last commit stands" in caplog.text
    list(watch(tmp_path / "log", **keywords))
    assert stored(keywords["state"]) == cliques_of(HALL, delta=2)
    assert rows_of(keywords["state"], "SELECT state FROM alerts") == [("firing",), ("resolved",)]
