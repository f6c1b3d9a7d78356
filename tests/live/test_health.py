"""A watch that loses input or cannot deliver says so, and why."""

import json

import pytest

from stream_cliques import Rule, SettingsError
from stream_cliques.cli import main
from stream_cliques.live import session
from stream_cliques.live.watch import watch
from stream_cliques.model.roster import Person, Roster
from stream_cliques.publish.delivery.wording import title_and_body
from stream_cliques.publish.health.problems import Health, problem_text
from tests.conftest import ROOT
from tests.live.by_hand import ByHand
from tests.live.helpers import NOW, as_lines, together, until
from tests.live.test_server import get, serving


@pytest.fixture
def clock(monkeypatch):
    clock = [NOW]
    monkeypatch.setattr("stream_cliques.machine_clock.wall_clock", lambda: clock[0])
    monkeypatch.setattr("stream_cliques.machine_clock.uptime", lambda: clock[0])
    monkeypatch.setattr(session, "REVIEW_SECONDS", 0.01)
    return clock


def test_the_status_follows_the_share_of_recent_input_and_does_not_flap():
    health, received = Health(), 0

    def after(seconds, good, late):
        nonlocal received
        received += good + late
        for number in range(late):
            health.add_fault("late", None, (f"badge {seconds}.{number}",), -30)
        return (health.review(NOW + seconds, received, {}) or {}).get("status")

    assert after(0, 0, 4) is None, "too few to matter"
    assert after(1, 1000, 5) is None, "under 1%"
    assert after(2, 0, 3) == "degraded"
    assert after(100, 1000, 0) is None, "under 1% again, but over half of that"
    assert after(250, 0, 0) is None
    assert after(410, 0, 0) == "ok"


def test_degraded_names_the_device_but_not_in_metrics_and_tells_receivers_once(clock, tmp_path):
    told = []
    keywords = {"notify": told.append, "notify_health": True, "state": tmp_path / "s.db"}
    slow = [("slowpoke", peer, 5) if peer < "d" else (peer, "slowpoke", 5) for peer in "abcdef"]
    with serving(**keywords) as feed:
        feed.send(*together("abcdef", [100]), *slow)
        until(lambda: told)
        healthz, metrics = get(feed, "/healthz"), get(feed, "/metrics").text
    assert (healthz.status, json.loads(healthz.text)["status"]) == (200, "degraded")
    (problem,) = json.loads(healthz.text)["problems"]
    assert (problem["cause"], problem["count"]) == ("late", 6)
    assert problem["devices"] == [{"device": "slowpoke", "clock_error": -95}]
    assert 'degraded{cause="late"} 1.0' in metrics
    assert 'degraded{cause="delivery"} 0.0' in metrics
    assert "slowpoke" not in metrics
    title, text = title_and_body(told[0])
    assert (title, text.endswith("Devices: slowpoke (95 s behind).")) == ("stream-cliques: degraded", True)
    with serving(**keywords) as feed:
        assert "degraded" in get(feed, "/healthz").text
        clock[0] += 400
        until(lambda: told[-1]["status"] == "ok")
        assert get(feed, "/healthz").text == '{"status":"ok"}'
    assert list({each["id"]: each["status"] for each in told}.values()) == ["degraded", "ok"]


def test_an_alert_that_waits_for_a_minute_degrades_the_watch_and_receivers_hear_only_on_request(clock):
    told, is_down = [], [True]

    def receiver(event):
        if is_down[0]:
            raise ConnectionError
        told.append(event)

    with serving(notify=receiver, rules=Rule("trio", size=3)) as feed:
        feed.send(*together("abc", [0, 1]))
        until(lambda: feed._session._dead_letters.health.may_change)
        assert "degraded" not in get(feed, "/healthz").text
        clock[0] += 61
        until(lambda: '"cause":"delivery"' in get(feed, "/healthz").text)
        is_down[0] = False
        until(lambda: '"ok"' in get(feed, "/healthz").text)
    assert [event["event"] for event in told] == ["alert"]


def test_receivers_hear_of_a_source_that_stays_away(clock):
    told = []
    with serving(notify=told.append, notify_health=True) as feed:
        feed._session.source.connected = False
        until(lambda: feed._session.source.wake() or feed._session._dead_letters.health.may_change)
        clock[0] += 61
        assert [problem["cause"] for problem in until(lambda: told)[0]["problems"]] == ["source"]
        assert get(feed, "/healthz").status == 503


def test_health_needs_a_receiver_to_go_to():
    with pytest.raises(SettingsError, match="--notify"):
        watch([], 5, notify_health=True)


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ('{"u": "a", "v": "b", "t": "soon"}\n' * 3, 1),
        ("", 0),
        ("a,b,1\na,b,x\n", 0),
    ],
)
def test_a_finite_source_of_which_nothing_could_be_used_fails(text, status, tmp_path, capsys):
    (tmp_path / "log").write_text(text)
    assert main(["watch", str(tmp_path / "log"), "--delta", "5", "--columns", "u,v,t"]) == status
    assert ("could be used" in capsys.readouterr().err) == bool(status)


def test_a_later_file_that_is_all_late_fails_but_a_resumed_one_does_not(tmp_path):
    def status(name, contacts):
        (tmp_path / name).write_text(as_lines(contacts))
        return main(["watch", str(tmp_path / name), "--delta", "5", "--state", str(tmp_path / "s.db")])

    first, late = ("a", "b", 100), ("a", "b", 50)
    assert [status("one", [first]), status("one", [first, late]), status("two", [late])] == [0, 0, 1]


@pytest.mark.parametrize(("more", "hints"), [([], 1), (["--step", "20"], 0)])
def test_watch_gives_replays_hint_about_the_step(more, hints, capsys):
    said = []
    for command in "replay", "watch":
        main([command, str(ROOT / "examples" / "office-day.csv"), "--delta", "5m", "--summary", *more])
        said.append([line for line in capsys.readouterr().err.splitlines() if "--step 20" in line])
    assert (said[1], len(said[0])) == (said[0], hints)


def test_a_feed_that_never_ends_gives_the_hint_once(caplog):
    caplog.set_level("INFO")
    feed = ByHand(delta=60)
    for t in range(1007, 3000, 20):
        feed.send(("a", "b", t), ("a", "c", t - 40))
        feed.wait(20)
    assert caplog.text.count("--step 20") == 1


def test_messages_that_a_broker_dropped_degrade_the_watch(clock):
    told = []
    with serving(notify=told.append, notify_health=True) as feed:
        feed._session.source.lost = 4500
        feed.send(("a", "b", 1))
        until(lambda: told)
    assert [(each["cause"], each["count"]) for each in told[0]["problems"]] == [("lost", 4500)]


def devices_of(health, cause):
    return [each["devices"] for each in health.problems if each["cause"] == cause]


def test_one_badge_in_120_is_named_with_its_error_and_cleared_soon_after_it_is_mended():
    roster = Roster({"b0": Person("Ana", "nurse")})
    live = ByHand(delta=60, roster=roster, columns="u=id,v=peer,t=t", device="id")
    for second in range(0, 240, 20):
        ahead = 300 * (40 <= second <= 120)
        live.send(
            *({"id": f"b{n}", "peer": f"p{n}", "t": NOW + second + ahead * (n == 0)} for n in range(120))
        )
        live.wait(2), live.wait(18)
        problems = live.problems()
        if second == 120:
            ((device,),) = [each["devices"] for each in problems if each["cause"] == "ahead"]
            assert device == {"device": "b0", "name": "Ana", "clock_error": pytest.approx(300, abs=5)}
            assert "'Ana' (5 min ahead)" in problem_text(problems[0])
    assert problems == []


def scan(gateway, second, **more):
    return {"id": f"tag in {gateway}", "gw": gateway, "t": NOW + second, **more}


EXPECTING = {"delta": 60, "columns": "node=id,place=gw,t=t", "within": 30, "expect_every": "2m"}


def silent(live):
    return [
        each for problem in live.problems() if problem["cause"] == "silent" for each in problem["devices"]
    ]


def test_a_gateway_that_keeps_silent_is_named_until_it_speaks_again_and_any_message_counts():
    live = ByHand(**EXPECTING, where="rssi>-80")
    live.send(*(scan(gateway, 0, rssi=-50) for gateway in ("hall", "faint", "beats", "slow")))
    for second in range(20, 160, 20):
        assert silent(live) == []
        live.wait(20)
        live.send(scan("faint", second, rssi=-99), {"gw": "beats"}, scan("slow", second - 3000, rssi=-50))
    assert silent(live) == [{"device": "hall", "silent_for": 140}]
    assert "rejected" not in live.counts, "a heartbeat is no bad row"
    live.seconds += 3000
    live = live.restarted()
    live.send(scan("faint", 3140, rssi=-50))
    assert [each["device"] for each in silent(live)] == ["hall"], "the others had no chance to be heard"
    live.send(scan("hall", 3140, rssi=-50))
    assert silent(live) == []


def test_a_whole_feed_that_falls_silent_degrades_the_watch_with_no_message_to_wake_it(clock):
    told = []
    with serving(notify=told.append, notify_health=True, expect_every=0.05) as feed:
        feed.send(("a", "b", NOW))
        (problem,) = until(lambda: told)[0]["problems"]
    assert problem["cause"] == "silent"
    assert "the whole feed (silent for" in problem_text(problem)


@pytest.mark.parametrize("start", [0, -(10**7)])
def test_a_back_test_names_the_silent_gateway_too(tmp_path, capsys, start):
    rows = [
        scan(gateway, start + t) for t in range(0, 900, 20) for gateway in ("lab", "hall")[: 1 + (t < 300)]
    ]
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, rows)))
    options = "--delta 1m --columns node=id,place=gw,t=t --within 30s --expect-every 2m"
    assert main(["watch", str(tmp_path / "log.jsonl"), *options.split()]) == 0
    assert "Devices: 'hall' (silent for 10 min)." in capsys.readouterr().err


def test_rules_that_cannot_match_are_problems_until_they_can(caplog):
    rules = [
        Rule("site", size=2, site="icu"),
        Rule("role", size=2, require="nurses"),
        Rule("node", people=1, around="bed 7"),
        Rule("sound", size=2, include=["nurse", "bed 7"], site=["ICU", "new wing"]),
    ]
    roster = Roster({"a": Person("Ana", "nurse"), "bed 7": Person(None, "bed")})
    live = ByHand(delta=60, by="site", rules=rules, roster=roster)

    def doubts():
        return {each["rule"]: each["message"] for each in live.problems()}

    live.send({"u": "a", "v": "Bed7", "t": NOW, "site": "ICU"})
    assert list(doubts()) == ["role"]
    live.wait(301)
    assert doubts()["site"].endswith("'icu', which has not been seen. Did you mean 'ICU'?")
    assert doubts()["node"].endswith("'bed 7', which has not been seen. Did you mean 'Bed7'?")
    assert caplog.text.count("requires 'nurses', which is neither a label nor a role") == 1
    live.send({"u": "a", "v": "bed 7", "t": NOW + 301, "site": "icu"})
    live = live.restarted()
    assert list(doubts()) == ["role"]
