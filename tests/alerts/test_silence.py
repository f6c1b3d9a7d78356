"""An alert says where, and its resolution says why. A gateway that has died is no all-clear."""

import json
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import Rule, watch
from stream_cliques.model import last_seen
from stream_cliques.publish.delivery.wording import title_and_body
from tests.live.by_hand import ByHand
from tests.live.helpers import together

START = 1_773_133_200
SIGHTINGS = {"delta": 60, "columns": "node=id,place=gw,t=ts", "within": 30, "rules": Rule("r", people=3)}


def seen(tags, gateway, seconds, **more):
    return [{"id": tag, "gw": gateway, "ts": START + t, **more} for t in seconds for tag in tags]


def in_order(*lists):
    return sorted((row for rows in lists for row in rows), key=lambda row: row["ts"])


def resolutions(source, **keywords):
    events = watch(source, events="alert", **SIGHTINGS | keywords)
    return {event.get("place", event.get("site")): event for event in events if event["state"] == "resolved"}


WARD = seen("abc", "lab", range(0, 900, 20), rssi=-50), seen("xyz", "hall", range(0, 300, 20), rssi=-50)
LATER = range(300, 900, 20)


def as_file(rows, folder, ending):
    lines = map(json.dumps, rows)
    if ending == "csv":
        lines = [
            "id,gw,ts,rssi",
            *(f"{r.get('id', '')},{r['gw']},{r['ts']},{r.get('rssi', '')}" for r in rows),
        ]
    (path := folder / f"log.{ending}").write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize("form", ["messages", "jsonl", "csv"])
@pytest.mark.parametrize(
    ("afterwards", "reason"),
    [
        ([], "silence"),
        (seen("xyz", "lab", LATER, rssi=-99), "silence"),
        (seen("q", "hall", LATER, rssi=-50), "dispersed"),
        (seen("q", "hall", LATER, rssi=-99), "dispersed"),
        (seen(["phone"], "hall", LATER, rssi=-50), "dispersed"),
        ([{"gw": "hall", "ts": START + t} for t in LATER], "dispersed"),
    ],
    ids=["dead", "others' faint rows", "a lone tag", "--where", "--ignore", "heartbeats"],
)
def test_a_resolution_is_a_silence_unless_the_gateway_has_spoken_since(form, afterwards, reason, tmp_path):
    rows = in_order(*WARD, afterwards)
    source = rows if form == "messages" else as_file(rows, tmp_path, form)
    found = resolutions(source, where="rssi>-80", ignore="phone")
    assert (found["hall"]["reason"], found["lab"]["reason"]) == (reason, "end of input")
    if reason == "silence":
        assert (found["hall"]["device"], found["hall"]["last_heard"]) == ("hall", START + 280)


@pytest.mark.parametrize("form", ["messages", "jsonl", "csv"])
@pytest.mark.parametrize("fault", [{"rssi": "n/a?"}, {"ts": "soon"}], ids=["signal", "time"])
def test_a_gateway_whose_rows_are_all_rejected_gives_no_all_clear(form, fault, tmp_path):
    rows = in_order(*WARD, seen("xyz", "hall", LATER, rssi=-50))
    rows = [row | fault if row["gw"] == "hall" and row["ts"] >= START + 300 else row for row in rows]
    hall = resolutions(rows if form == "messages" else as_file(rows, tmp_path, form), strongest="rssi")[
        "hall"
    ]
    assert (hall["reason"], hall["device"], hall["last_heard"]) == ("silence", "hall", START + 280)


def fixes(tags, seconds, x):
    return [{"id": tag, "x": x(tag), "y": 0, "ts": START + t} for t in seconds for tag in tags]


@pytest.mark.slow
@pytest.mark.parametrize("cooldown", [0, None, 400])
@pytest.mark.parametrize("device", [None, "id", "@nowhere"])
@pytest.mark.parametrize(
    ("afterwards", "silent"),
    [
        ([], "abc"),
        (fixes("abc", LATER, lambda _: None), "abc"),
        (fixes("ac", LATER, lambda _: 0), "b"),
        (fixes("abc", LATER, lambda tag: 50 * ord(tag)), ""),
    ],
    ids=["silent", "null coordinates", "one is silent", "apart"],
)
def test_trackers_that_give_no_position_have_not_dispersed(afterwards, silent, device, cooldown):
    rows = in_order(
        fixes("abc", range(0, 300, 20), lambda _: 0), fixes("z", range(0, 900, 20), ord), afterwards
    )
    keywords = SIGHTINGS | {"columns": "node=id,x=x,y=y,t=ts", "radius": 2, "device": device}
    keywords |= {"rules": Rule("r", size=3, cooldown=cooldown), "events": "alert"}
    _, resolved = expected = list(watch(rows, **keywords))
    assert resolved["reason"] == ("silence" if silent else "dispersed")
    if silent:
        assert (resolved["device"] in silent, resolved["last_heard"]) == (True, START + 280)
    live, events = ByHand(**keywords), []
    for first in range(0, len(rows), 9):
        live.send(*rows[first : first + 9])
        events, live = events + live.events, live.restarted()
    assert events + live.finish() == expected


@pytest.mark.parametrize(("later", "reason"), [([], "silence"), (LATER, "dispersed")])
def test_an_empty_scan_shows_that_its_gateway_lives(later, reason):
    scans = [
        {"gw": "hall", "ts": START + t, "tags": [*"xyz"] * (t < 300)} for t in [*range(0, 300, 20), *later]
    ]
    scans += [{"gw": "lab", "ts": START + t, "tags": [*"abc"]} for t in range(0, 900, 20)]
    assert resolutions(in_order(scans), columns="node=tags.*,place=gw,t=ts")["hall"]["reason"] == reason


@pytest.mark.parametrize(("payload", "reason"), [("[]", "dispersed"), (None, "silence")])
def test_an_empty_array_speaks_for_the_gateway_in_its_topic(payload, reason):
    live = ByHand(**SIGHTINGS | {"columns": "node=id,place=@topic.2,t=ts"}, arrival_time=True)
    for second in range(0, 400, 20):
        text = json.dumps([{"id": tag} for tag in "xyz"]) if second < 100 else payload
        live.send(*[f"gw/hall {text}"] * bool(text))
        live.wait(20)
    assert [event.get("reason") for event in live.events if event["event"] == "alert"] == [None, reason]


def test_a_log_that_is_sorted_first_keeps_its_places(tmp_path):
    found = resolutions(as_file(in_order(*WARD)[::-1], tmp_path, "csv"), sort=True)
    assert {place: each["reason"] for place, each in found.items()} == {
        "hall": "silence",
        "lab": "end of input",
    }


def test_the_place_is_where_the_signal_is_strongest():
    rows = in_order(
        seen("abc", "attic", range(5, 99, 20), rssi=-90), seen("abc", "lab", range(0, 99, 20), rssi=-50)
    )
    assert list(resolutions(rows, strongest="rssi")) == ["lab"]


@pytest.mark.parametrize("cooldown", [None, 0])
def test_for_plain_pairs_the_site_is_the_device(cooldown):
    rows = [
        {"u": u, "v": v, "t": t, "site": site}
        for site in ("dead", "busy")
        for u, v, t in together("abc", [0, 5])
    ]
    rows += [{"u": "x", "v": "y", "t": t, "site": "busy"} for t in range(10, 200, 5)]
    events = watch(rows, 10, by="site", rules=Rule("r", size=3, cooldown=cooldown), events="alert")
    assert {e["site"]: e["reason"] for e in events if "reason" in e} == {
        "dead": "silence",
        "busy": "dispersed",
    }


def test_a_merge_and_a_changed_rule_say_so():
    live = ByHand(delta=10, max_jump="off", rules=Rule("r", size=3))
    live.send(*together("abc", [0]), *together("xyz", [0]), *together("abcxyz", [5, 6]))
    changed = live.restarted(rules=Rule("r", size=9))
    changed.wait(0)
    assert [e["reason"] for e in live.messages + changed.messages if "reason" in e] == [
        "merged",
        "rule changed",
    ]


def test_texts_tell_those_who_have_left_from_those_who_are_not_heard():
    dead = title_and_body(resolutions(in_order(*WARD))["hall"])
    left = title_and_body(resolutions(in_order(*WARD, seen("q", "hall", LATER)))["hall"])
    assert (dead[0], left[0]) == ("r: no longer heard", "r: resolved")
    assert dead[1].startswith("Nothing has been heard from hall since 2026-03-10 09:04:40")
    assert left[1].startswith("They have left.")
    assert "Place: hall" in left[1]


ROWS = st.lists(st.tuples(st.sampled_from("abcde"), st.sampled_from("PQR"), st.integers(0, 40)), max_size=60)


@given(ROWS, st.integers(0, 4), st.integers(1, 5), st.sampled_from([None, 2]), st.integers(2, 30))
def test_places_and_reasons_follow_their_definitions_live_as_in_a_back_test(rows, within, delta, step, tidy):
    rows = in_order(*(seen(tag, place, [t]) for tag, place, t in rows), seen("z", "Z", [99]))
    keywords = SIGHTINGS | {"within": within, "delta": 2 * delta, "step": step, "events": "alert"}
    expected = list(watch([json.dumps(rows)], **keywords))
    for alert in expected:
        known = [row for row in rows if row["ts"] < alert["at"] + (step or 1)]
        if alert["state"] != "resolved":
            last = (min((-r["ts"], r["gw"]) for r in known if r["id"] == tag)[1] for tag in alert["members"])
            assert alert["place"] == min(Counter(last).items(), key=lambda each: (-each[1], each[0]))[0]
        elif alert["reason"] == "silence":
            spoke = max(row["ts"] for row in known if row["gw"] == alert["device"])
            assert alert["last_heard"] == spoke < alert["until"] + (step or 1)
        elif alert["reason"] == "dispersed":
            assert known[-1]["ts"] > alert["until"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(last_seen.LastSeen, "is_untidy", True)
        live, events = ByHand(**keywords), []
        for place, row in enumerate(rows):
            live.send(row)
            if place % tidy == 0:
                events, live = events + live.events, live.restarted()
        assert events + live.finish() == expected
