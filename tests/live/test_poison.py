"""No message stops a watch or a worker, now or at the next start."""

import importlib
import json
from datetime import UTC, datetime, timedelta
from functools import reduce

import pytest

from stream_cliques import Rule
from tests.command import command
from tests.gateways.helpers import post
from tests.live.by_hand import ByHand
from tests.live.helpers import (
    NOW,
    cliques_of,
    closed,
    free_port,
    message,
    on_thread,
    random_log,
    rows_of,
    stored,
    together,
    until,
    watched,
)
from tests.release import player

GOOD = [message("a", "b", f"2026-03-10T09:00:0{second}Z", site="ward") for second in (1, 2)]
NINE = datetime(2026, 3, 10, 9, tzinfo=UTC)
THEIR_CLIQUE = [(("a", "b"), NINE - timedelta(seconds=4), NINE + timedelta(seconds=7))]
UNSET = ["0001-01-01T00:00:00Z", "0001-01-01T00:00:00+05:00", "0001-01-01T00:00:00", "9999-12-31T23:59:59Z"]


@pytest.mark.parametrize("copies", [1, 300], ids=["row by row", "in columns"])
@pytest.mark.parametrize("date", UNSET)
def test_a_date_that_was_never_set_is_a_bad_row(date, copies, tmp_path):
    bad = [message("x", "y", date, site="new")] * copies
    files = {"state": tmp_path / "s.db", "record": tmp_path / "record", "bad_rows_file": tmp_path / "bad"}
    events, counts = watched(bad + GOOD, delta=5, by="site", rules=Rule("pair", size=2), **files)
    assert (closed(events), counts["rejected"], counts["used"]) == (THEIR_CLIQUE, copies, 2)
    assert (tmp_path / "bad").read_text().count("never set") == copies


@pytest.mark.parametrize("call", ["watch", "watch --sort", "replay --bad-rows skip"])
@pytest.mark.parametrize(
    "times", [f"{UNSET[0]},1", "2026-03-10T09:00:01Z,251610000000"], ids=["start", "end"]
)
def test_a_log_goes_on_past_a_contact_at_either_end_of_the_calendar(call, times, tmp_path):
    (log := tmp_path / "log.csv").write_text(f"u,v,t,seconds\nx,y,{times}\na,b,2026-03-10T09:00:01Z,1\n")
    out, err = command(*call.split(), log, "--delta", 5, "--duration", "seconds")
    assert [json.loads(line)["members"] for line in out.splitlines()] == [["a", "b"]]
    assert "never set" in err


SIGHTING = {"id": "a", "room": "lab", "t": 1, "site": "ward", "gw": "g", "rssi": -50, "w": 1, "end": 2}
READINGS = {
    "pairs": {"columns": "u=id,v=room,t=t", "device": "gw", "weight": "w", "end": "end", "where": "rssi<0"},
    "sightings": {"columns": "node=id,place=room,t=t", "within": 1, "strongest": "rssi", "fold_case": True},
    "fixes": {"columns": "node=id,x=w,y=end,t=t", "radius": 1, "within": 1},
    "guessed": {},
}


def nested(key, depth, form="[{}]"):
    """A message whose value at a key is so many arrays, or objects, within each other."""
    opening, closing = form.split("{}")
    return json.dumps(SIGHTING | {key: "?"}).replace('"?"', opening * depth + "1" + closing * depth)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["[{}]", '{"k":{}}'])
@pytest.mark.parametrize("key", SIGHTING)
@pytest.mark.parametrize("reading", READINGS)
def test_a_deeply_nested_value_costs_at_most_its_own_row(reading, key, form, tmp_path):
    good = [json.dumps(SIGHTING | {"id": tag}) for tag in "xyz"]
    deep = [nested(key, depth, form) for depth in (300, 980, 1000, 1020)]
    keywords = {"delta": 5, "by": "site", "rules": Rule("pair", size=2), **READINGS[reading]}
    for messages in deep + good, good + deep:
        _, counts = watched(messages, bad_rows_file=tmp_path / "bad", **keywords)
        assert counts.get("rejected", 0) <= len(deep) or reading == "guessed"
        assert counts["received"] >= len(messages)


def test_the_limit_of_nesting_is_named(tmp_path):
    watched([nested("id", 1025)], delta=5, bad_rows_file=tmp_path / "bad")
    assert "nested over 1,024 deep" in (tmp_path / "bad").read_text()


@pytest.mark.parametrize("key", ["id", "room", "t"])
def test_a_replay_skips_a_deeply_nested_value_or_names_its_line(key, tmp_path):
    (log := tmp_path / "log.jsonl").write_text(f"{json.dumps(SIGHTING)}\n{nested(key, 1000)}\n")
    call = "replay", log, "--delta", 5, "--columns", "u=id,v=room,t=t"
    assert json.loads(command(*call, "--bad-rows", "skip")[0])["members"] == ["a", "lab"]
    assert "line 2" in command(*call, status=1)[1]


@pytest.fixture
def planted(monkeypatch):
    """Plants a bug in a function, which then raises whenever a condition on its arguments holds."""

    def plant(where, condition):
        module, _, path = where.partition(":")
        *owners, name = path.split(".")
        owner = reduce(getattr, owners, importlib.import_module(f"stream_cliques.{module}"))
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: 1 / 0 if condition(*given) else real(*given))

    return plant


def in_reading(planted):
    planted("read.checker:read_label", lambda value: value == "poison")
    planted("read.checker:read_labels", lambda u, *_: "poison" in u.to_pylist())


@pytest.mark.parametrize("size", [1, 5, 300])
@pytest.mark.parametrize("form", [message, "{},{},{}".format], ids=["JSON", "lines"])
def test_a_message_that_meets_a_bug_is_set_aside_alone(planted, form, size, tmp_path, caplog):
    in_reading(planted)
    good = random_log(size)
    messages = [form(*contact) for contact in good] + [form("a", "b", "soon")]
    for place in size, size // 2:
        messages.insert(place, form("poison", "b", good[0][2]))
    events, counts = watched(messages, delta=5, bad_rows_file=tmp_path / "bad")
    assert closed(events) == cliques_of(good, delta=5)
    assert (counts["received"], counts["rejected"]) == (size + 3, 3)
    assert (tmp_path / "bad").read_text().count("poison") == 2
    assert (caplog.text.count("internal error:"), caplog.text.count("Traceback")) == (2, 1)


PLACES_OF_BUGS = {
    "clocks": "pipeline.clocks.site_clock:SiteClock.due_until",
    "search": "pipeline.site_search:SiteSearch.advance",
    "rules": "pipeline.alerting:Alerting.take",
    "report": "pipeline.site_search:SiteSearch.report",
    "deadline": "pipeline.site:Site.next_deadline",
    "time": "pipeline.site:Site.advance",
}


def meeting(people, times, site):
    return [message(u, v, t, site=site) for u, v, t in together(people, times)]


def states(alerts, site):
    return [
        (each["state"], each.get("reason")) for each in alerts if "state" in each and each["site"] == site
    ]


@pytest.mark.parametrize("is_restarted", [False, True])
@pytest.mark.parametrize("place", PLACES_OF_BUGS)
def test_a_site_that_meets_a_bug_is_closed_and_begins_afresh(planted, place, is_restarted, caplog):
    feed = ByHand(delta=5, by="site", lateness=2, idle=1, rules=Rule("trio", size=3))
    feed.send(*meeting("abc", range(NOW - 5, NOW), "ward"), *meeting("xyz", range(NOW - 5, NOW), "lab"))
    feed.wait(0.5)
    earlier, feed = (feed.messages, feed.restarted()) if is_restarted else ([], feed)
    feed.wait(0)
    ward = feed._pipeline.sites["ward"]
    parts = [ward, ward.search, ward.search.alerting, ward.clock]
    clock = ward.clock  # a site gets another when it begins afresh
    planted(PLACES_OF_BUGS[place], lambda part, *_: part in parts and ward.clock is clock)
    feed.send(*meeting("abc", [NOW], "ward"), *meeting("xyz", [NOW], "lab"))
    feed.wait(2.6)
    feed.wait(0)
    assert states(earlier + feed.messages, "ward") == [("firing", None), ("resolved", "end of input")]
    assert [(each["cause"], each["devices"]) for each in feed.problems()] == [("error", [{"site": "ward"}])]
    feed = feed.restarted()
    feed.send(*meeting("abc", [NOW + 3], "ward"), *meeting("xyz", [NOW + 3], "lab"))
    assert closed(feed.finish()) == [
        (("a", "b", "c"), NOW - 2, NOW + 8),
        (("x", "y", "z"), NOW - 10, NOW + 8),
    ]
    assert (feed.counts["received"], feed.counts.get("waiting")) == (42, None)
    assert (caplog.text.count("the site 'ward' is closed"), caplog.text.count("Traceback")) == (1, 1)


def test_a_site_that_cannot_be_saved_is_closed_and_the_others_are_saved(planted, tmp_path):
    planted("pipeline.site:Site.to_bytes", lambda site: site.name == "ward" and site.newest is not None)
    keywords = {"delta": 5, "by": "site", "max_jump": "off", "state": tmp_path / "s.db"}
    player.watch(meeting("abc", [1], "ward") + meeting("xyz", [1], "lab"), then_stop=True, **keywords)
    watched(meeting("xyz", [3], "lab"), **keywords)
    assert stored(tmp_path / "s.db") == [(("a", "b", "c"), -4, 6), (("x", "y", "z"), -4, 8)]


def test_health_tells_of_an_error_for_five_minutes(planted):
    in_reading(planted)
    feed = ByHand(delta=5)
    feed.send(message("poison", "b", NOW))
    causes = []
    for seconds in 0, 290, 20:
        feed.wait(seconds)
        causes.append([each["cause"] for each in feed.problems()])
    assert causes == [["error"], ["error"], []]


def test_a_post_that_meets_a_bug_is_not_met_again_at_the_next_start(planted, tmp_path, caplog):
    pytest.importorskip("aiohttp")
    in_reading(planted)
    caplog.set_level("INFO")

    def post_to_a_new_start(bodies, start, total):
        port = free_port()
        with on_thread(f"listen://127.0.0.1:{port}", delta=5, state=tmp_path / "s.db") as feed:
            until(lambda: caplog.text.count("listening for posts") == start)
            assert {post(port, body).status for body in bodies} == {200}
            until(lambda: feed.counts["received"] == total)
        return feed

    post_to_a_new_start([message("poison", "b", 1), message("a", "b", 1)], start=1, total=2)
    feed = post_to_a_new_start([message("a", "b", 2)], start=2, total=3)
    assert (feed.counts["rejected"], caplog.text.count("internal error:")) == (1, 1)
    assert rows_of(tmp_path / "s.db", "SELECT * FROM inbox") == []


def test_a_full_disk_still_stops_a_watch_that_sets_messages_aside(planted):
    in_reading(planted)
    with pytest.raises(OSError, match="No space"):
        watched([message("poison", "b", 1)], delta=5, bad_rows_file="/dev/full")
