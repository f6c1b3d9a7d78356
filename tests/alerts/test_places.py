"""The rule key `place`, and the places that results name."""

import csv
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import Rule, SettingsError, gathering_table, snapshot_table, watch
from stream_cliques.publish.delivery.wording import title_and_body
from tests.command import command
from tests.live.by_hand import ByHand

SHAPES = {
    "sightings": {"columns": "node=tag,place=room,t=t", "within": 2},
    "strongest": {"columns": "node=tag,place=room,t=t", "within": 2, "strongest": "n"},
    "stays": {"columns": "node=tag,place=room,t=t", "duration": "n"},
    "moves": {"columns": "node=tag,place=room,t=t", "until_next": True, "max_stay": 9},
    "fixes": {"columns": "node=tag,place=room,t=t,x=n,y=zero", "within": 2, "radius": 3},
}
ROWS = st.lists(
    st.tuples(st.sampled_from("abcd"), st.sampled_from("PPQR"), st.integers(0, 30), st.integers(0, 4)),
    min_size=25,
    max_size=70,
).map(lambda rows: [*sorted(rows, key=lambda row: row[2]), ("y", "P", 90, 0), ("z", "P", 99, 0)])
KINDS = st.sampled_from(
    [{"people": 3}, {"people": 2, "held_for": 2}, {"size": 3}, {"around": "a", "people": 2}]
)


def messages(rows):
    return [json.dumps(dict(zip(("tag", "room", "t", "n"), row, strict=False), zero=0)) for row in rows]


def made_at(rows, places, shape):
    """The rows without any contact elsewhere, where each node gets a room to itself."""
    if shape == "strongest":
        rows = [
            (tag, room, t, 0)
            for tag, room, t, n in rows
            if not any(o[0] == tag and o[1] != room and abs(o[2] - t) <= 1 and o[3] > n for o in rows)
        ]
    return [(tag, room if room in places else f"{room} of {tag}", *rest) for tag, room, *rest in rows]


def essence(events):
    """`updated` may also tell of rooms, and `reason` goes by gateways, which `made_at` changes."""
    keys = "state", "id", "members", "at", "since", "until"
    alerts = (each for each in events if each["event"] == "alert" and each["state"] != "updated")
    return [{key: each.get(key) for key in keys} for each in alerts if each["rule"] == "there"]


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@given(ROWS, KINDS, st.sampled_from(["P", "PQ"]), st.integers(1, 2), st.integers(0, 70))
def test_a_rule_sees_only_the_contacts_made_at_its_places(shape, rows, kind, places, step, restart):
    keywords = {"delta": 4, "step": step, "align": 0, "events": "alert", "max_jump": "off", **SHAPES[shape]}
    rules = [Rule("there", place=list(places), **kind), Rule("anywhere", **kind)]
    found = list(watch(messages(rows), rules=rules, **keywords))
    plain = watch(messages(made_at(rows, places, shape)), rules=Rule("there", **kind), **keywords)
    assert essence(found) == essence(plain)
    assert {each["place"] for each in found if each["rule"] == "there" and "place" in each} <= set(places)

    live, earlier = ByHand(rules=rules, **keywords), []
    for number, each in enumerate(messages(rows)):
        live.send(each)
        if number == restart:
            earlier, live = live.events, live.restarted()
    alerts = [each for each in earlier + live.finish() if each["event"] == "alert"]
    assert sorted(alerts, key=json.dumps) == sorted(found, key=json.dumps)


def scans(*phases):
    """Each phase is a number of minutes, and the people of each room. All are scanned every 20 s."""
    rows, start = [], 0
    for minutes, rooms in phases:
        times = range(start, start := start + 60 * minutes, 20)
        rows += [(tag, room, t) for t in times for room, tags in rooms.items() for tag in tags]
    return rows


WARD = {"delta": 60, "gamma": 2, "step": 20, "columns": "node=tag,place=room,t=t", "within": 10}
APART = {f"bed-{tag}": tag for tag in "abcdefg"}


def alerts(rows, **kind):
    return list(watch(messages(rows), rules=Rule("r", **kind), events="alert", **WARD))


@pytest.mark.parametrize("kind", [{"people": 3, "held_for": 60}, {"size": 3}])
def test_an_incident_ends_where_its_people_were_last_together(kind):
    rows = scans((5, {"bay-1": "abc"}), (5, {"bay-2": "abc"}), (9, APART))
    assert [(each["state"], each["place"]) for each in alerts(rows, **kind)] == [
        ("firing", "bay-1"),
        ("resolved", "bay-2"),
    ]
    live, shown = ByHand(rules=Rule("r", **kind), max_jump="off", **WARD), []
    for row, each in zip(rows, messages(rows), strict=True):
        live.send(each)
        shown += [(each.get("cooling"), each["place"]) for each in live.open_incidents() if row[2] > 320]
    assert set(shown) == {(None, "bay-2"), (True, "bay-2")}


@pytest.mark.parametrize("kind", [{"people": 3, "held_for": 60}, {"size": 3}])
def test_an_incident_that_spreads_to_another_room_is_updated_once(kind):
    rows = scans((5, {"lounge": "abcdefg"}), (10, {"lounge": "abcd", "hall": "efg"}), (9, APART))
    firing, updated, resolved = alerts(rows, **kind)
    assert (firing["place"], "places" in firing, resolved["state"]) == ("lounge", False, "resolved")
    assert (updated["state"], updated["id"], updated["places"]) == (
        "updated",
        firing["id"],
        ["hall", "lounge"],
    )
    assert 300 < updated["at"] <= 420
    assert "Places: hall, lounge" in title_and_body(updated)[1]
    live = ByHand(rules=Rule("r", **kind), max_jump="off", **WARD)
    live.send(*messages([row for row in rows if row[2] < 800]))
    assert [each["places"] for each in live.open_incidents()] == [["hall", "lounge"]]


def test_a_new_rule_knows_who_is_at_its_place_already():
    live = ByHand(delta=10, max_jump="off", columns="node=tag,place=room,t=t", until_next=True)
    live.send(*messages([("a", "hall", 0), ("b", "hall", 1), ("c", "hall", 2), ("d", "lab", 5)]))
    live = live.restarted(rules=Rule("r", people=3, place="hall"))
    (alert,) = live.send(*messages([("e", "shed", 50)]))
    assert (alert["state"], alert["members"], alert["place"]) == ("firing", [*"abc"], "hall")


def test_a_sorted_log_gives_the_same_alerts(tmp_path):
    rows = scans((5, {"lab": "abc"}), (5, {"hall": "abc"}), (9, APART))
    (log := tmp_path / "log.jsonl").write_text("\n".join(messages(rows[::-1])))
    found = list(watch(log, sort=True, rules=Rule("r", people=3, place="hall"), events="alert", **WARD))
    assert found == alerts(rows, people=3, place="hall")
    assert [each["at"] for each in found] == [320, 680]


def test_a_place_that_is_never_seen_is_warned_of_and_one_that_cannot_be_is_refused(caplog):
    alerts(scans((1, {"lounge": "ab"})), people=2, place="Lounge")
    assert "names the place 'Lounge', which was never seen. Did you mean 'lounge'?" in caplog.text
    with pytest.raises(SettingsError, match="the rows have none"):
        watch([], 5, rules=Rule("r", people=2, place="lounge"))


@pytest.mark.parametrize("later", [[("a", "1", 70)], [("a", "1", 70), ("b", "2", 80)]])
@pytest.mark.parametrize("reading", [{"within": 10}, {"until_next": True}])
def test_a_snapshot_names_the_place_where_a_pair_has_met(later, reading):
    rows = [("a", "9", 0), ("b", "9", 5), *later, ("z", "0", 100)]
    table = dict(zip(("node", "place", "t"), map(list, zip(*rows, strict=True)), strict=True))
    keywords = {"columns": "node,place,t", "min_size": 2, **reading}
    found = snapshot_table(table, 100, every=95, **keywords).to_pylist()
    assert [(each["time"], each["place"]) for each in found][:2] == [(5, "9"), (100, "9")]
    assert gathering_table(table, 100, **keywords)["place"].to_pylist() == ["9"]


def test_the_finches_met_at_2700(shared):
    keywords = {"columns": "node=animal_id,place=logger_id,t=time", "within": "10m", "chain": True}
    found = snapshot_table(
        shared / "data" / "finches.csv", "10m", every="10m", min_size=2, **keywords
    ).to_pylist()
    assert [each["place"] for each in found if f"{each['time']:%m-%d %T}" == "01-28 14:45:41"] == ["2700"]


def test_a_watchs_csv_has_the_place_unless_its_file_began_without(tmp_path):
    (log := tmp_path / "log.jsonl").write_text("\n".join(messages(scans((2, {"lab": "abc"})))))
    call = "watch", log, "--delta", 60, "--columns", WARD["columns"], "--within", 10, "--events", "gathering"
    out = command(*call, "--format", "csv")[0]
    assert [row["place"] for row in csv.DictReader(io.StringIO(out))] == ["lab"]
    (old := tmp_path / "old.csv").write_text(out.partition(",place")[0] + "\n")
    assert "no column for places" in command(*call, "-o", old)[1]
    assert old.read_text() == out.replace(",place", "").replace(",lab", "")


def test_a_person_can_be_forgotten_while_a_rule_follows_their_stay(tmp_path):
    keywords = {"columns": "node=tag,place=room,t=t", "until_next": True, "max_jump": "off"}
    keywords |= {"delta": 5, "state": tmp_path / "s.db", "rules": Rule("r", people=2, place="hall")}
    live = ByHand(**keywords)
    live.open_files()
    live.send(*messages([("zelda", "hall", 0), ("b", "hall", 1), ("c", "hall", 2), ("d", "lab", 9)]))
    live.commit()
    live.close()
    command("forget", "zelda", "--state", tmp_path / "s.db")
    assert b"zelda" not in (tmp_path / "s.db").read_bytes()
    later = watch(messages([("b", "lab", 20), ("d", "lab", 90)]), events="alert", **keywords)
    assert [(each["members"], each["until"]) for each in later] == [(["b", "c"], 25)]
