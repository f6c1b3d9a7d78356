"""With many sites, an idle one costs nothing, and neither batching nor sleeping changes a result."""

import pytest

from stream_cliques import Rule
from stream_cliques.live.sources.contract import Poll
from stream_cliques.pipeline import pipeline
from tests.live.by_hand import ByHand
from tests.live.helpers import NOW, closed, message, random_log, together

SITES = [f"s{number}" for number in range(12)]
OPTIONS = {"delta": 5, "by": "site"}


def interleaved(size):
    rows = [(t, site, u, v) for seed, site in enumerate(SITES) for u, v, t in random_log(size, seed)]
    return [message(u, v, t, site=site) for t, site, u, v in sorted(rows)]


def by_site(events):
    return {site: closed(each for each in events if each["site"] == site) for site in SITES}


def test_a_backlog_in_one_bite_gives_what_single_messages_give():
    messages, singly, at_once = interleaved(60), ByHand(**OPTIONS), ByHand(**OPTIONS)
    for each in messages:
        singly.send(each)
    for start in range(0, len(messages), 50):
        at_once._feed.decode(Poll(messages[start : start + 50]), at_once.now)
    assert at_once._pipeline.wants_more_at_once
    assert by_site(at_once.finish()) == by_site(singly.finish())
    assert all(by_site(singly.events).values())
    assert at_once.counts == singly.counts


@pytest.fixture
def few_woken(monkeypatch):
    monkeypatch.setattr(pipeline, "WOKEN_A_TURN", 2)


def test_sites_that_sleep_after_a_restart_lose_nothing(few_woken):
    messages, whole, first = interleaved(60), ByHand(**OPTIONS), ByHand(**OPTIONS)
    whole.send(*messages)
    first.send(*messages[:400])
    counts, second = first.counts, first.restarted()
    assert len(second.open_sites) == 2
    assert second.counts == counts
    second.send(*messages[400:])
    assert by_site(first.events + second.finish()) == by_site(whole.finish())
    assert second.counts == whole.counts


def test_groups_of_sleeping_sites_close_in_a_silence(few_woken):
    before = ByHand(**OPTIONS)
    before.send(*(message("a", "b", NOW, site=site) for site in SITES))
    after = before.restarted()
    for _ in range(40):  # each turn wakes two
        after.wait(5)
    assert by_site(after.events) == {site: [(("a", "b"), NOW - 5, NOW + 5)] for site in SITES}


def test_an_idle_site_is_neither_opened_nor_saved_nor_viewed():
    before = ByHand(**OPTIONS)
    before.send(*(message("a", "b", NOW, site=site) for site in SITES))
    before.run_for(200)
    after = before.restarted()
    after.send(message("a", "b", NOW + 200, site="s3"))
    after.wait(1)
    assert after.open_sites == ["s3"]
    assert after.changed_sites == ["s3"]
    assert [site.name for site in after._pipeline.sites.busy()] == ["s3"]


def test_a_site_with_an_open_incident_is_awake_at_once(few_woken):
    before = ByHand(**OPTIONS, rules=[Rule("three", people=3)])
    before.send(*(message("a", "b", NOW, site=site) for site in SITES))
    before.send(*(message(*contact, site="s9") for contact in together("abc", [NOW + 1, NOW + 3, NOW + 5])))
    for _ in range(7):  # past the default lateness and --idle
        before.wait(7)
    assert [event["state"] for event in before.events if event["event"] == "alert"] == ["firing"]
    assert "s9" in before.restarted().open_sites
