"""Lasting contacts, ups and downs, weights and tight cliques in a watch."""

import random
from itertools import combinations, product

import pytest

from stream_cliques import Rule, SettingsError, maximal_cliques
from tests.definition import expanded
from tests.live.by_hand import ByHand
from tests.live.helpers import NOW, cliques_of, closed, message, random_log, watched

TRIO = list(combinations("abc", 2))


def of_kind(events, kind):
    return [event for event in events if event["event"] == kind]


def test_every_event_is_that_of_the_plain_contacts(engine):
    chance, rows = random.Random(1), []
    for time in range(0, 1500, 10):
        rows.append((*chance.sample("abcdefg", 2), time, time + chance.randrange(200), None))
    rules = [Rule("size", size=3, held_for=30), Rule("people", people=4, held_for=90)]
    keywords = {"delta": 20, "gamma": 5, "engine": engine, "rules": rules, "max_jump": "off"}
    keywords["events"] = "closed,formed,gathering,alert"
    found, _ = watched([message(u, v, t, end=end) for u, v, t, end, _ in rows], end="end", **keywords)
    expected, _ = watched([row[:3] for row in expanded(rows, 1)], **keywords)
    assert {event.get("rule") for event in expected} == {None, "size", "people"}
    assert sorted(map(repr, found)) == sorted(map(repr, expected))


@pytest.mark.parametrize("rule", [Rule("r", size=3, held_for=600), Rule("r", people=3, held_for=600)])
def test_silence_fires_a_rule_while_pairs_are_up_and_a_late_down_still_ends_them(rule):
    feed = ByHand(delta=60, gamma=30, up_down="state", rules=rule, idle=1, lateness=0)
    feed.send(*(message(u, v, int(NOW), state="up") for u, v in TRIO))
    due = 600 if rule.people else 629
    assert feed.wait(due - 1) == []
    assert [(event["state"], event["at"] - NOW) for event in feed.wait(4)] == [("firing", due)]
    assert feed.wait(5000) == []
    feed.send(*(message(u, v, int(NOW) + 100, state="down") for u, v in [*TRIO, "xy"]))
    assert [event["members"] for event in of_kind(feed.wait(100), "closed")] == [["a", "b", "c"]]
    assert feed.counts == {"received": 7, "used": 6, "stray_downs": 1}


def test_silence_closes_a_group_only_after_its_contacts_have_ended():
    feed = ByHand(delta=10, end="end", idle=1, lateness=0)
    feed.send(*(message(u, v, int(NOW), end=int(NOW) + 500) for u, v in TRIO))
    assert feed.wait(510) == []
    assert closed(feed.wait(4)) == [(("a", "b", "c"), NOW - 10, NOW + 510)]


def test_a_restart_changes_no_tight_clique_of_weighted_lasting_contacts(tmp_path):
    chance, path = random.Random(2), tmp_path / "log.csv"
    rows = [
        (*chance.sample("abcde", 2), t, t + chance.randrange(9), chance.randrange(5) / 4) for t in range(300)
    ]
    path.write_text("u,v,t,end,w\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    keywords = {"delta": 6, "gamma": 1.5, "tight": True, "end": "end", "weight": "w"}
    feed, events = ByHand(**keywords, lateness=3, idle="off"), []
    for u, v, t, end, weight in rows:
        events += feed.send(message(u, v, t, end=end, w=weight))
        if t % 40 == 0:
            feed = feed.restarted()
    feed.events = []
    expected = sorted((c.members, c.start, c.end) for c in maximal_cliques(path, **keywords))
    assert closed(events + feed.finish()) == expected
    assert max(len(members) for members, _, _ in expected) > 2


def test_settings_that_suit_no_contact_stop_the_watch():
    with pytest.raises(SettingsError, match="the step is 0"):
        watched([message("a", "b", 1, end=5)], delta=3, gamma=2, step=0, end="end")


def test_tight_cliques_keep_their_ends_through_a_long_search_in_pages(monkeypatch):
    monkeypatch.setattr("stream_cliques.pipeline.enumerator.SLICE_CLIQUES", 2)
    monkeypatch.setattr("stream_cliques.pipeline.enumerator.PAGE_CLIQUES", 3)
    log = random_log(200)
    expected = cliques_of(log, delta=20, tight=True)
    assert closed(watched(log, delta=20, tight=True)[0]) == expected != cliques_of(log, delta=20)


def test_an_unusual_rule_sees_the_groups_that_form_between_two_rows(engine):
    rows = []
    for day, hour in product(range(4), (9, 14)):
        start = 1_700_006_400 + day * 86_400 + hour * 3600
        pairs = combinations("abcdefghijklmnopqrst" if (day, hour) == (3, 14) else "abcd", 2)
        rows += [(u, v, start, start + 1200, None) for u, v in pairs]
    keywords = {"delta": 300, "gamma": 3, "step": 60, "rules": Rule("r", unusual=True), "max_jump": "off"}
    keywords |= {"events": "alert", "engine": engine}
    found, _ = watched([message(u, v, t, end=end) for u, v, t, end, _ in rows], end="end", **keywords)
    assert found == watched([row[:3] for row in expanded(rows, 60)], **keywords)[0]
    assert [event["state"] for event in found] == ["firing", "resolved"]
