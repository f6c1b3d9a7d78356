"""A muted alert is written and not sent, unless its incident outlasts the mute."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import Rule, SettingsError
from stream_cliques.alerts.timetable import Timetable
from stream_cliques.cli import main
from tests.live.by_hand import ByHand
from tests.live.helpers import NOW, Tap, on_thread, rows_of, together, until

DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
MONDAY = datetime(2026, 3, 9, tzinfo=UTC)
PERIODS = st.lists(
    st.tuples(st.integers(0, 6), st.integers(0, 6), st.integers(0, 23), st.integers(1, 23)), max_size=3
)


def spelled(periods):
    return [
        f"{DAYS[a]}-{DAYS[(a + more) % 7]} {at}:00-{(at + hours) % 24}:00" for a, more, at, hours in periods
    ]


def covers(periods, hour):
    """`hour` counts from a Monday's midnight."""
    return any(
        (hour - (24 * (first + day) + at)) % 168 < hours
        for first, more, at, hours in periods
        for day in range(more + 1)
    )


@given(PERIODS, st.lists(st.tuples(st.integers(2, 40), st.integers(0, 30)), max_size=5), st.booleans())
def test_an_incident_is_sent_at_its_first_hour_that_is_not_muted(periods, meetings, restarts):
    keywords = {"rules": Rule("r", size=2, mute=spelled(periods), cooldown=0), "alert_limit": "off"}
    live = ByHand(delta="1h", step="1h", max_jump="off", origin=MONDAY, **keywords)
    hour, hours, expected, events, sent = 0, [], [], [], {}
    for gap, length in meetings:
        first, hour = hour + gap + 2, hour + gap + 2 + length
        free = [each for each in range(first, hour + 1) if not covers(periods, each)]
        # The pair holds for one more hour, at which it is resolved.
        free += [hour + 1] * (not free and not covers(periods, hour + 1))
        expected.append((first * 3600, covers(periods, first), free[0] if free else None))
        for each in range(first, hour + 1):
            live.send(("a", "b", each * 3600))
            hours.append(each)
            sent |= {(m["id"], m["state"]): each for m in live.messages if (m["id"], m["state"]) not in sent}
            if restarts and each % 3 == 0:
                events, live = events + live.events, live.restarted()
    events += live.finish()
    sent |= {(m["id"], m["state"]): None for m in live.messages if (m["id"], m["state"]) not in sent}
    alerts = [event for event in events if event["event"] == "alert"]
    assert len(alerts) == 2 * len(expected)
    for firing, resolved, (at, is_muted, due) in zip(alerts[::2], alerts[1::2], expected, strict=True):
        assert (firing["at"], "muted" in firing, "muted" in resolved) == (at, is_muted, due is None)
        assert ((firing["id"], "firing") in sent) == ((firing["id"], "resolved") in sent) == (due is not None)
        if due is not None:
            # An hour is complete, and its alerts go out, with the first contact after it or at the end.
            assert sent[firing["id"], "firing"] == min((each for each in hours if each > due), default=None)


@pytest.mark.parametrize(
    ("text", "start", "free"),
    [
        ("Mon-Fri 08:00-09:00", "2026-03-10 08:59:59", "2026-03-10 09:00"),
        ("Mon-Fri 08:00-09:00", "2026-03-14 08:30", "2026-03-14 08:30"),
        ("saturday, Sunday", "2026-03-14 08:30", "2026-03-16 00:00"),
        ("22:00 \u2013 6:00", "2026-03-28 23:00", "2026-03-29 06:00"),
        ("Fri-Mon 00:00-24:00", "2026-03-15 12:00", "2026-03-17 00:00"),
    ],
)
def test_days_and_hours_are_those_on_the_wall(text, start, free):
    start, free = (
        datetime.fromisoformat(each).replace(tzinfo=ZoneInfo("Europe/Paris")) for each in (start, free)
    )
    assert Timetable([text]).next_free(start) == free


@pytest.mark.parametrize(
    "text", ["weekdays", "8-9", "08:00-08:00", "25:00-26:00", "Mon-Fri 08:00", "Mo", "-", ","]
)
def test_other_text_is_refused_with_an_example(text):
    with pytest.raises(SettingsError, match="Mon-Fri 08:00-09:00"):
        Rule("r", size=3, mute=text)


def test_a_timetable_is_in_the_watchs_zone_and_muted_incidents_use_none_of_the_limit():
    eight = int((MONDAY + timedelta(hours=7)).timestamp())
    rule = Rule("r", size=2, mute="08:00-09:00")
    live = ByHand(delta=60, rules=rule, timezone="Europe/Paris", max_jump="off", alert_limit="1/1d")
    live.send(("a", "b", eight), ("c", "d", eight + 1000), ("e", "f", eight + 3600), ("x", "x", eight + 9000))
    live.finish()
    assert [(m["state"], m["members"]) for m in live.messages] == [("firing", [*"ef"]), ("resolved", [*"ef"])]


def test_an_order_holds_back_one_site_and_still_lets_a_resolution_out():
    live = ByHand(delta=10, max_jump="off", by="site", rules=Rule("r", size=2))

    def send(*rows):
        before = len(live.messages)
        live.send(*({"u": u, "v": v, "t": t, "site": site} for site, u, v, t in rows))
        return [(each["site"], each["state"], "".join(each["members"])) for each in live.messages[before:]]

    assert send(("icu", "a", "b", 0), ("icu", "a", "b", 1)) == [("icu", "firing", "ab")]
    live.mute_sites("icu")
    rows = [(site, "c", "d", t) for site in ("icu", "lab") for t in (50, 51)]
    assert send(*rows) == [("icu", "resolved", "ab"), ("lab", "firing", "cd")]
    live.mute_sites()
    assert send() == [("icu", "firing", "cd")]


def test_the_command_mutes_a_running_watch_over_a_restart_until_it_is_lifted(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("stream_cliques.machine_clock.wall_clock", lambda: NOW)
    state, told = str(tmp_path / "s.db"), []
    keywords = {"delta": 100, "rules": Rule("crowd", size=3), "state": state, "notify": told.append}

    def mute(*arguments):
        return main(["mute", "--state", state, *arguments]), "".join(capsys.readouterr())

    assert "does not exist" in mute("--for", "1h")[1]
    with on_thread(tap := Tap(), **keywords) as feed:
        tap.send(("x", "y", 0))
        until(lambda: feed.counts["used"])
        assert mute("--rule", "crowds", "--for", "1h")[0] == 2
        assert "Did you mean 'crowd'" in mute("--rule", "Crowd", "--for", "1h")[1]
        assert mute("--rule", "crowd")[0] == mute("--for", "2")[0] == 2
        assert "muted #1: the rule 'crowd' until 20" in mute("--rule", "crowd", "--for", "1h")[1]
        tap.send(*together("abc", [1, 2]))
        assert until(lambda: feed.events)[0]["muted"] is True
    with on_thread(Tap(), **keywords):
        assert "#1: the rule 'crowd'" in mute()[1]
        assert (told, rows_of(state, "SELECT event ->> 'muted' FROM alerts")) == ([], [(1,)])
        assert mute("--lift", "7")[0] == 2
        assert "lifted #1" in mute("--lift", "1")[1]
        assert (until(lambda: told)[0]["state"], "muted" in told[0]) == ("firing", False)
    assert "nothing is muted" in mute("--list")[1]
