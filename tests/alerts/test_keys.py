"""`around`, `require` and `exclude`, each against a direct reading of its definition."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import Rule, SettingsError, watch
from stream_cliques.model.roster import Person, Roster
from tests.alerts.test_incidents import alerts, story
from tests.alerts.test_people import as_text
from tests.definition import brute_force
from tests.gathering_definition import chains_of, nodes_of
from tests.live.by_hand import ByHand
from tests.live.helpers import together
from tests.strategies import gathering_logs, logs

pytestmark = pytest.mark.filterwarnings("ignore:no clique is possible")

ROSTER = Roster({str(node): Person(None, "even" if node % 2 == 0 else "odd") for node in range(10)})
NAMES = st.sets(st.sampled_from(["0", "1", "2", "3", "even", "odd"]), max_size=2)
KEYS = st.fixed_dictionaries(
    {
        "include": NAMES,
        "require": NAMES,
        "exclude": st.sets(st.sampled_from(["0", "1", "2", "odd"]), max_size=2),
    }
)


def nodes(*names):
    return ROSTER.with_roles_spelled_out(names)


def has_all_it_needs(members, keys):
    needs = [nodes(name) for name in keys["require"]] + [nodes(*keys["include"])] * bool(keys["include"])
    return all(need & set(members) for need in needs)


def incidents_of(events):
    by_id = {}
    for event in events:
        by_id.setdefault(event["id"], []).append(event)
    assert all((each[0]["state"], each[-1]["state"]) == ("firing", "resolved") for each in by_id.values())
    return [(each[0], each[-1]) for each in by_id.values()]


@given(logs().map(as_text), st.integers(0, 4), st.integers(2, 3), st.integers(0, 3), KEYS)
def test_a_size_rule_follows_the_cliques_that_have_what_it_needs(engine, log, delta, size, held, keys):
    events = alerts(log, Rule("r", size=size, held_for=held, **keys), delta, roster=ROSTER, engine=engine)
    due = [
        (counted, start + delta + held, end)
        for members, start, end in brute_force(log, delta, 1, min_duration=delta + held)
        if len(counted := members - nodes(*keys["exclude"])) >= size and has_all_it_needs(members, keys)
    ]
    incidents = incidents_of(events)
    for first, last in incidents:
        assert len(first["members"]) >= size
        assert set(first["members"]) <= {node for group, at, _ in due if at == first["at"] for node in group}
        assert "merged_into" in last or last["until"] in {end for _, _, end in due}
    for group, at, end in due:
        for instant in range(at, end + 1):
            assert any(a["at"] <= instant <= b["until"] and group <= set(b["members"]) for a, b in incidents)


@given(gathering_logs().map(as_text), st.integers(1, 4), st.integers(2, 3), st.integers(0, 4), KEYS)
def test_a_people_rule_fires_when_a_gathering_has_what_it_needs(engine, log, delta, people, held, keys):
    events = alerts(log, Rule("r", people=people, held_for=held, **keys), delta, roster=ROSTER, engine=engine)
    excluded, due = nodes(*keys["exclude"]), []
    for chain in chains_of(log, delta):
        seen = {}
        for instant, part in chain.looks:
            recent = [
                (u, v, t) for u, v, t in log if (min(u, v), max(u, v)) in part and 0 <= instant - t <= delta
            ]
            for u, v, t in recent:
                seen.setdefault(u, []).append(t), seen.setdefault(v, []).append(t)
            stayed = {node for node in nodes_of(part) if max(seen[node]) - min(seen[node]) >= held}
            has_met = any(t == instant for *_, t in recent)
            if has_met and len(stayed - excluded) >= people and has_all_it_needs(stayed, keys):
                due.append((instant, nodes_of(part) - excluded))
    incidents = incidents_of(events)
    for first, _ in incidents:
        assert any(at == first["at"] and there <= set(first["members"]) for at, there in due)
    for at, there in due:
        assert any(a["at"] <= at <= b["until"] and there <= set(b["members"]) for a, b in incidents)
    assert not any(excluded & set(event["members"]) for event in events)


def ripe_partners(log, centre, instant, delta, gamma, held):
    """Those whose current run with the centre has contacts that span `held`."""
    for partner in {node for row in log for node in row[:2]} - {centre}:
        times = sorted({t for u, v, t in log if {u, v} == {centre, partner} and t <= instant})
        opened = instant + 1
        while sum(opened - 1 - delta <= t < opened for t in times) >= gamma:
            opened -= 1
        if opened <= instant and times[-1] - min(t for t in times if t >= opened - delta) >= held:
            yield partner


@given(
    logs().map(as_text),
    st.tuples(st.integers(0, 4), st.integers(1, 2), st.integers(1, 3), st.integers(0, 5)),
    st.sampled_from(["0", "even"]),
    KEYS,
)
def test_an_around_rule_has_an_incident_exactly_while_a_node_has_its_partners(
    engine, log, numbers, around, keys
):
    (delta, gamma, people, held), excluded = numbers, nodes(*keys["exclude"])
    rule = Rule("r", around=around, people=people, held_for=held, cooldown=0, **keys)
    events, expected = alerts(log, rule, delta, gamma=gamma, roster=ROSTER, engine=engine), []
    for centre in nodes(around) & {node for row in log for node in row[:2]}:
        met = {}
        for instant in range(log[0][2], log[-1][2] + delta + 1):
            partners = set(ripe_partners(log, centre, instant, delta, gamma, held))
            if len(partners - excluded) >= people and has_all_it_needs({centre, *partners}, keys):
                met[instant] = sorted({centre, *partners} - excluded)
        expected += [(centre, instant, members) for instant, members in met.items()]
    incidents = incidents_of(events)
    for first, last in incidents:
        assert (first["around"], first["at"], first["members"]) in expected
        assert any((last["around"], last["until"]) == each[:2] for each in expected)
    for centre, instant, members in expected:
        (covering,) = [b for a, b in incidents if a["around"] == centre and a["at"] <= instant <= b["until"]]
        assert set(members) <= set(covering["members"])


@given(
    gathering_logs().map(as_text), st.integers(1, 4), st.integers(0, 4), st.sampled_from([None, 0, 2]), KEYS
)
def test_a_live_run_with_restarts_gives_the_back_tests_alerts(log, delta, held, step, keys):
    kinds = {"size": {"size": 2}, "people": {"people": 2}, "around": {"people": 2, "around": "even"}}
    rules = [Rule(name, held_for=held, **kind, **keys) for name, kind in kinds.items()]
    log = [(u, v, 2 * t) for u, v, t in log] + [("x", "y", 500)]
    keywords = {"delta": 2 * delta, "step": step, "rules": rules, "roster": ROSTER, "events": "alert"}
    live, events = ByHand(idle=0, max_jump="off", **keywords), []
    for place, contact in enumerate(log):
        live.wait(max(0, contact[2] - live.seconds))
        live.send(contact)
        if place % 5 == 4:
            events, live = events + live.events, live.restarted()
    assert events + live.finish() == list(watch(log, engine="python", max_jump="off", **keywords))


def bedside(staff=5, minutes=30):
    return [(f"staff{n}", "patient", t) for t in range(0, minutes * 60, 20) for n in range(staff)]


def test_staff_whose_badges_see_only_the_patient_fire_an_around_rule_and_no_other(engine):
    rules = [Rule("bed", around="patient", people=4, held_for="10m"), Rule("p", people=3), Rule("s", size=3)]
    first, last = alerts(bedside(), rules, 60, engine=engine)
    assert (first["rule"], first["at"], first["around"], first["size"]) == ("bed", 600, "patient", 6)
    assert (last["state"], last["id"], last["until"]) == ("resolved", first["id"], 1840)


def test_a_contact_that_lasts_meets_an_around_rule_with_no_further_row(engine):
    rule = Rule("bed", around="p", people=2, held_for=100)
    live = ByHand(
        delta=10, rules=rule, up_down="state", columns="u,v,t", idle=0, max_jump="off", engine=engine
    )
    live.send(*({"u": "p", "v": staff, "t": 0, "state": "up"} for staff in "ab"))
    assert live.wait(100) == []
    assert story(live.wait(2)) == [("firing", 100, "abp")]


def test_an_incident_ends_when_only_the_excluded_are_left(engine):
    log = (
        together("abcxyz", range(10)) + together("axyz", range(10, 100)) + together("adxyz", range(100, 110))
    )
    events = alerts(log, Rule("r", people=3, exclude=list("xyz")), engine=engine)
    assert story(events) == [("firing", 0, "abc"), ("resolved", 29, "abc")]


def test_staff_who_are_excluded_do_not_join_two_incidents(engine):
    log = together("abcxy", range(10)) + together("defxy", range(25, 40)) + together("abc", range(10, 40))
    events = alerts(log, Rule("r", people=3, exclude=list("xy"), cooldown=100), 3, engine=engine)
    assert [each for each in story(events) if each[0] == "firing"] == [
        ("firing", 0, "abc"),
        ("firing", 25, "def"),
    ]


@pytest.mark.parametrize("kind", [{"size": 2}, {"people": 2}, {"people": 2, "around": "a"}])
@pytest.mark.parametrize("roles", [("staff", "guest"), ("guest", "staff")])
def test_a_change_of_role_in_mid_incident_leaves_nothing_open_for_good(engine, kind, roles):
    before, after = (Roster({"d": Person(None, role)}) for role in roles)
    live = ByHand(
        delta=10, max_jump="off", rules=Rule("r", exclude="staff", **kind), roster=before, engine=engine
    )
    live.send(*together("abcd", range(5)))
    later = live.restarted(roster=after)
    later.send(*together("abcd", range(5, 10)), ("x", "y", 100))
    first, *rest = [e for e in live.events + later.events if e["event"] == "alert" and "a" in e["members"]]
    assert [(each["id"], each["reason"]) for each in rest] == [(first["id"], "silence")]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"around": "patient"}, "Say how many with people"),
        ({"around": "patient", "size": 3}, "Say how many with people"),
        ({"people": 1}, "2"),
        ({"unusual": True, "exclude": "staff"}, "learns its own threshold"),
        ({"require": range(100)}, "use include"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(keys, complaint):
    with pytest.raises(SettingsError, match=complaint):
        Rule("r", **keys)
