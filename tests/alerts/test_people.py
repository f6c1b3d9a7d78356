import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import Rule, SettingsError, gatherings, watch
from tests.alerts.test_incidents import alerts, story
from tests.gathering_definition import chains_of, nodes_of
from tests.live.by_hand import ByHand
from tests.live.helpers import as_lines, on_thread, rows_of, together, until
from tests.strategies import gathering_logs, gathering_options

pytestmark = pytest.mark.filterwarnings("ignore:no clique is possible")


def as_text(log):
    return [(str(u), str(v), t) for u, v, t in log if u != v]


@given(
    gathering_logs().map(as_text),
    gathering_options(),
    st.integers(2, 4),
    st.integers(0, 6),
    st.integers(0, 3),
)
def test_a_people_rule_agrees_with_the_definition(engine, log, options, people, held, cooldown):
    events = alerts(log, Rule("r", people=people, held_for=held, cooldown=cooldown), **options, engine=engine)
    fired = [chain for chain in chains_of(log, **options, people=people, held_for=held) if chain.fired]
    incidents = {}
    for event in events:
        incidents.setdefault(event["id"], []).append(event)
    for first, *_, last in incidents.values():
        assert (first["state"], last["state"]) == ("firing", "resolved")
        assert any(
            at == first["at"] and set(there) <= set(first["members"])
            for at, there in (c.fired for c in fired)
        )
        assert "merged_into" in last or last["until"] in {chain.fields[0] for chain in fired}
    for chain in fired:  # from then on, an incident follows it
        for instant, part in (look for look in chain.looks if look[0] >= chain.fired[0]):
            assert any(
                first["at"] <= instant <= last["until"] and nodes_of(part) <= set(last["members"])
                for first, *_, last in incidents.values()
            )


@given(gathering_logs().map(as_text), st.integers(1, 4), st.integers(0, 4), st.sampled_from([None, 0, 1]))
def test_a_live_run_with_restarts_gives_the_back_tests_events(log, delta, held, step):
    log = [(u, v, 2 * t) for u, v, t in log] + [("x", "y", 300)]
    keywords = {
        "delta": delta,
        "step": step,
        "rules": Rule("r", people=3, held_for=held),
        "events": "alert,gathering",
    }
    live, events = ByHand(idle=0, max_jump="off", **keywords), []
    for place, contact in enumerate(log):
        while live.seconds < contact[2]:
            live.wait(1)
        live.send(contact)
        if place % 7 == 6 and place + 1 < len(log) and log[place + 1][2] == contact[2]:
            events, live = events + live.events, live.restarted()
    live.wait(100)
    expected = list(watch(log, engine="python", **keywords))
    for kind in "alert", "gathering":
        assert [e for e in events + live.events if e["event"] == kind] == [
            e for e in expected if e["event"] == kind
        ]


def test_six_who_share_a_lift_for_40_seconds_alert_no_people_rule(caplog):
    lift = together("abcdef", [0, 20, 40])
    assert alerts(lift, Rule("r", people=6, held_for="2m"), "5m", gamma=3) == []
    assert "people rule" not in caplog.text
    assert story(alerts(lift, Rule("r", size=6, held_for="2m"), "5m", gamma=3))[0] == (
        "firing",
        160,
        "abcdef",
    )
    assert "can fire after everyone has left" in caplog.text


def test_someone_who_walks_to_another_meeting_does_not_hide_it():
    log = together("abcd", range(10)) + together("abc", range(10, 40)) + together("dxyz", range(10, 40))
    firings = [each for each in story(alerts(log, Rule("r", people=3, held_for=5))) if each[0] == "firing"]
    assert firings == [("firing", 5, "abcd"), ("firing", 15, "dxyz")]


def test_an_included_person_must_have_stayed_too(engine):
    log = together("abc", range(30)) + together("abcn", range(20, 30))
    events = alerts(log, Rule("r", people=3, held_for=5, include="n"), engine=engine)
    assert story(events)[0] == ("firing", 25, "abcn")


def test_a_rule_is_of_one_kind():
    with pytest.raises(SettingsError, match="two kinds"):
        Rule("r", people=3, size=3)


def test_the_state_file_keeps_gatherings_over_a_restart_without_cliques(tmp_path):
    log, path, state = together("abcd", range(0, 60, 5)), tmp_path / "log.jsonl", tmp_path / "state.db"
    path.write_text(as_lines(log[:30]))
    with on_thread(path, delta=10, follow=True, state=state, cliques=False) as feed:
        until(lambda: feed.counts["used"] == 30)
    path.write_text(as_lines(log))
    assert list(watch(path, 10, state=state, cliques=False)) == []
    (expected,) = gatherings(log, 10)
    assert rows_of(state, "SELECT id, peak, start, end FROM gatherings") == [(expected.id, 4, 0, 55)]
    assert rows_of(state) == []
