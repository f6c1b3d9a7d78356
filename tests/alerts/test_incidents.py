import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques.alerts.rules import Rule
from stream_cliques.cli import main
from stream_cliques.live.watch import watch
from tests.definition import brute_force
from tests.engine.test_hard_graphs import trios
from tests.gateways.helpers import command
from tests.live.by_hand import ByHand
from tests.live.helpers import message, together
from tests.strategies import logs

pytestmark = pytest.mark.filterwarnings("ignore:no clique is possible")


def alerts(contacts, rule, delta=10, **keywords):
    return list(watch(sorted(contacts, key=lambda c: c[2]), delta, rules=rule, events="alert", **keywords))


def story(events):
    return [(event["state"], event["at"], "".join(event["members"])) for event in events]


@given(
    logs(),
    st.integers(0, 4),
    st.integers(1, 2),
    st.integers(2, 4),
    st.integers(0, 5),
    st.integers(0, 4),
    st.sets(st.sampled_from("012")),
    st.sampled_from(["native", "python"]),
)
def test_alerts_agree_with_the_definition(log, delta, gamma, size, held, cooldown, include, engine):
    log = [(str(u), str(v), t) for u, v, t in log]
    rule = Rule("r", size=size, held_for=held, include=include, cooldown=cooldown)
    events = alerts(log, rule, delta, gamma=gamma, engine=None if engine == "native" else engine)
    due = [
        (members, start + delta + held, end)
        for members, start, end in brute_force(log, delta, gamma, min_size=size, min_duration=delta + held)
        if not include or members & include
    ]
    spans = {}
    for event in events:
        spans.setdefault(event["id"], []).append(event)
        if event["state"] == "firing":  # only when such a group has just met the rule
            just_due = {member for members, at, _ in due if at == event["at"] for member in members}
            assert len(event["members"]) >= size
            assert just_due >= set(event["members"])
    for changes in spans.values():
        assert [e["state"] for e in changes] == ["firing", *["updated"] * (len(changes) - 2), "resolved"]
    for *_, last in spans.values():
        assert "merged_into" in last or last["until"] in {end for _, _, end in due}
    for members, at, end in due:  # and no such group goes without an incident, even for an instant
        for instant in range(at, end + 1):
            assert any(
                first["at"] <= instant <= last["until"] and members <= set(last["members"])
                for first, *_, last in spans.values()
            )


@given(logs(), st.integers(1, 4), st.integers(0, 3), st.integers(0, 3), st.sampled_from([None, 1]))
def test_the_back_test_gives_the_alerts_of_a_live_run_in_which_the_clock_moves(
    log, delta, held, lateness, step
):
    log = [(str(u), str(v), 3 * t) for u, v, t in log] + [("x", "y", 200)]
    keywords = {"delta": delta, "step": step, "lateness": lateness, "rules": Rule("r", size=3, held_for=held)}
    live = ByHand(idle=0, max_jump="off", **keywords)
    for contact in log:
        while live.seconds < contact[2]:
            live.wait(1)
        live.send(contact)
    assert [e for e in live.finish() if e["event"] == "alert"] == list(watch(log, events="alert", **keywords))


def test_a_rule_fires_on_the_first_contact_or_tick_that_proves_it():
    keywords = {"delta": 60, "idle": 1, "max_jump": "off", "rules": Rule("r", size=3, held_for=20)}
    by_contact, by_clock = ByHand(**keywords), ByHand(**keywords)
    for feed in by_contact, by_clock:
        feed.send(("a", "b", 90), *together("abc", [100]))
    assert by_contact.send(("x", "y", 120)) == by_clock.wait(21.9) == []
    assert story(by_contact.send(("x", "y", 121))) == story(by_clock.wait(0.2)) == [("firing", 120, "abc")]


def test_a_crowd_that_grows_from_3_to_30_is_one_incident():
    rng, people = random.Random(1), [f"p{number:02d}" for number in range(30)]
    log = [
        c
        for size in range(3, 31)
        for c in together(people[:size], [size * 5])
        if size < 4 or rng.random() < 0.9
    ]
    events = alerts(log, Rule("r", size=3))
    assert [event["state"] for event in events] == ["firing", "updated", "updated", "updated", "resolved"]
    assert (len({event["id"] for event in events}), events[-1]["members"]) == (1, people)


@pytest.mark.parametrize("held", [0, 40])
@pytest.mark.parametrize(("lapse", "firings"), [(29, 1), (31, 2)])
def test_a_short_lapse_is_one_incident_and_a_recurrence_fires_again(lapse, firings, held):
    log = together("abc", [*range(0, 51, 10), *range(60 + lapse, 150, 10)])
    events = alerts(log, Rule("r", size=3, held_for=held, cooldown=30))
    assert [event["state"] for event in events] == ["firing", "resolved"] * firings
    assert len({event["id"] for event in events}) == firings


def test_an_incident_lasts_while_enough_of_its_people_stay():
    log = together("abcde", [0, 10]) + together("abc", range(20, 200, 10)) + together("ab", [200, 210])
    assert story(alerts(log, Rule("r", size=3, cooldown=5))) == [
        ("firing", 0, "abcde"),
        ("resolved", 205, "abcde"),
    ]


def test_two_gatherings_are_two_incidents_even_if_someone_walks_between_them():
    log = together("abcw", range(0, 30, 5)) + together("abc", range(30, 90, 5))
    log += together("xyz", range(0, 30, 5)) + together("wxyz", range(30, 60, 5))
    assert story(alerts(log, Rule("r", size=3, cooldown=0))) == [
        ("firing", 0, "abcw"),
        ("firing", 0, "xyz"),
        ("resolved", 65, "wxyz"),
        ("resolved", 95, "abcw"),
    ]


def test_gatherings_that_join_become_one_incident():
    log = together("abc", [0, 10]) + together("xyz", [5, 10]) + together("abcxyz", [20, 30])
    first, second, merged, grown, resolved = alerts(log, Rule("r", size=3))
    assert (merged["state"], merged["id"], merged["merged_into"]) == ("resolved", second["id"], first["id"])
    assert (grown["size"], resolved["id"], resolved["until"]) == (6, first["id"], 40)


def test_a_chain_of_groups_that_forms_at_once_fires_once():
    log = together("abc", [0]) + together("xyz", [0]) + together("cmx", [0])
    assert [event["state"] for event in alerts(log, Rule("r", size=3))] == ["firing", "resolved"]


def test_rules_keep_to_their_sites_and_ignore_the_outputs_filters():
    contacts = [message(*contact, site=site) for site in ("icu", "cafe") for contact in together("abc", [0])]
    rules = [Rule("icu only", size=3, site="icu"), Rule("all", size=3)]
    events = [e for e in watch(contacts, 5, by="site", rules=rules, min_size=9) if e["state"] == "firing"]
    assert sorted((e["rule"], e["site"]) for e in events) == [
        ("all", "cafe"),
        ("all", "icu"),
        ("icu only", "icu"),
    ]


def test_a_rule_lists_no_cliques(engine):
    crowd = [(f"p{u}", f"p{v}", t) for u, v, t in trios(20)]  # 3**20 of them
    events = alerts(crowd, Rule("r", size=20), max_cliques=9, engine=engine)
    assert [(event["state"], event["size"]) for event in events] == [("firing", 60), ("resolved", 60)]


def test_a_hit_bound_is_announced_and_resolves_nothing(engine, monkeypatch):
    """All meet at first. Then a tenth of the pairs part, and whether 36 are left together is hard to tell."""
    monkeypatch.setattr("stream_cliques.search.search.MOST_WORK", 1)
    rng, everyone = random.Random(1), together([f"p{number}" for number in range(90)], [0])
    staying = [(u, v) for u, v, _ in everyone if rng.random() < 0.9]
    log = everyone + [(u, v, t) for u, v in staying for t in (10, 20)]
    keywords = {"rules": Rule("r", size=36), "events": "alert,overflow", "min_size": 99, "engine": engine}
    events = list(watch(sorted(log, key=lambda contact: contact[2]), 10, **keywords))
    assert events[1] == {"event": "overflow", "at": 10, "rule": "r"}
    assert [(e["state"], e.get("until")) for e in events if "state" in e] == [
        ("firing", None),
        ("resolved", 30),
    ]


def test_past_the_rate_limit_the_first_are_sent_and_then_a_count():
    feed = ByHand(delta=5, idle=1, max_jump="off", rules=Rule("r", size=2), alert_limit="3/60")
    feed.send(*[(f"a{number}", f"b{number}", number) for number in range(10)])
    feed.wait(30)
    assert [each["state"] for each in feed.messages] == ["firing"] * 3 + ["resolved"] * 3
    assert sum(event.get("state") == "firing" for event in feed.events) == 10
    feed.wait(30)
    assert [(each["event"], each["count"], each["at"]) for each in feed.messages[6:]] == [
        ("suppressed", 7, 60)
    ]
    feed.send(("c", "d", 100), ("c", "d", 101))
    assert feed.messages[-1]["state"] == "firing"


def routine_days(days):
    for day in range(days):
        yield from together("abc", range(day * 86_400 + 36_000, day * 86_400 + 39_600, 120))


@pytest.mark.parametrize("lateness", [0, 300])
def test_an_unusual_rule_flags_a_surge_and_keeps_its_baseline_over_a_restart(tmp_path, lateness):
    usual, noon = list(routine_days(4)), 4 * 86_400 + 37_000
    surge = together("abcdefghijklmnop", range(noon, noon + 1800, 120)) + together("ab", [noon + 20_000])
    keywords = {"delta": "5m", "lateness": lateness, "rules": Rule("odd", unusual=True), "events": "alert"}
    whole = list(watch(usual + surge, **keywords))
    firing, resolved = (event for event in whole if event["kind"] == "surge")
    assert (firing["state"], resolved["state"], resolved["id"]) == ("firing", "resolved", firing["id"])
    assert (firing["expected"], firing["observed"]) == (3, 16)
    assert noon <= firing["at"] < noon + 1800 < resolved["at"]
    assert list(watch(usual, state=tmp_path / "s.db", **keywords)) == []
    assert list(watch(surge, state=tmp_path / "s.db", **keywords)) == whole


def test_a_group_that_joins_over_one_person_is_announced():
    log = together("abc", [0]) + together("cde", [5])
    assert story(alerts(log, Rule("r", size=3)))[:2] == [("firing", 0, "abc"), ("updated", 5, "abcde")]


@pytest.mark.parametrize("is_live", [False, True])
def test_an_incident_that_outlasts_the_rate_limit_is_sent_once_it_allows(is_live):
    feed = ByHand(delta=5, max_jump="off", rules=Rule("r", size=2), alert_limit="1/60", cooldown=0)
    lasting = [(*pair, t) for pair, start in (("cd", 10), ("ef", 20)) for t in range(start, 150, 4)]
    rows, messages = sorted([("a", "b", 0), ("x", "y", 53), *lasting], key=lambda row: row[2]), []
    for some in [[row] for row in rows] if is_live else [rows]:
        feed.send(*some)
        messages, feed = messages + feed.messages, feed.restarted()
    feed.finish()
    assert [
        each.get("count") or (each["state"], each["members"][0]) for each in messages + feed.messages
    ] == [
        *(("firing", "a"), ("resolved", "a"), 3),
        *(("firing", "c"), ("firing", "e"), ("resolved", "c"), ("resolved", "e")),
    ]


@pytest.mark.parametrize("fold", [[], ["--fold-case"], ["--fold-mac"]])
def test_misspelt_rules_are_warned_of_and_right_ones_survive_folding(shared, fold):
    case = shared / "cases" / "mended" / "misspelt-rules"
    files = "--rules", case / "rules.toml", "--roster", case / "roster.csv"
    _, said = command("watch", case / "feed.jsonl", "--delta", "1m", "--by", "site", *files, *fold)
    assert "'icu', which was never seen. Did you mean 'ICU'?" in said
    assert "'nurses', which is neither a label nor a role in the roster. Did you mean 'nurse'?" in said
    assert "'site-typo' 0, 'role-typo' 0, 'upper-label' 1, 'by-role' 1, 'control' 1" in said


def test_the_roster_and_member_are_folded_as_the_data_is(tmp_path, capsys):
    (tmp_path / "log").write_text("u,v,t\nc47c8d6a10a0,Bob,1\n")
    (tmp_path / "roster").write_text("id,name\nC4-7C-8D-6A-10-A0,Ana\n")
    call = f"replay {tmp_path}/log --delta 5 --fold-mac --fold-case --roster {tmp_path}/roster --member BOB"
    assert main([*call.split(), "--member", "Ana", "--format", "table"]) == 0
    assert "bob, Ana" in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["people", "size"])
def test_a_change_to_the_roster_resolves_no_incident_and_counts_from_then_on(tmp_path, kind, engine):
    def roster(nurses):
        (tmp_path / "roster").write_text("id,role\n" + "".join(f"{each},nurse\n" for each in nurses))
        return tmp_path / "roster"

    rule = Rule("r", include="nurse", **{kind: 3})
    feed = ByHand(delta=5, max_jump="off", rules=rule, roster=roster("a"), events="alert", engine=engine)
    feed.send(*together("abc", [0, 2, 4]))
    events, feed = feed.events, feed.restarted(roster=roster("ax"))
    feed.send(*together("abc", [6]), *together("xyz", [7]))
    events, feed = events + feed.events, feed.restarted(roster=roster("abx"))
    feed.send(*together("abc", [8]))
    assert [(each["state"], each["members"][0], each["at"]) for each in events + feed.finish()] == [
        *(("firing", "a", 0), ("firing", "x", 7), ("resolved", "x", 17), ("resolved", "a", 18))
    ]


@pytest.mark.parametrize("engine", ["native", "python"])
def test_the_last_members_of_a_merged_incident_do_not_depend_on_the_order_of_contacts(engine):
    before = [*together("abc", [0]), *together("pqrst", [0])]
    joining = [*together("ars", [1]), *together("bcpq", [1])]
    for seed in range(20):
        rng = random.Random(seed)
        contacts = rng.sample(before, len(before)) + rng.sample(joining, len(joining))
        events = watch(contacts, 5, rules=Rule("trio", size=3), engine=engine)
        assert [each["members"] for each in events if each.get("reason") == "merged"] == [[*"apqrst"]]
