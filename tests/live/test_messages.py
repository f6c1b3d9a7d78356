import json
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import Rule, notices
from stream_cliques.logs.messages import MAX_MESSAGE_BYTES
from stream_cliques.pipeline import pipeline
from tests.live.by_hand import ByHand
from tests.live.helpers import NOW, Tap, closed, message, on_thread, together, until, watched

TWO = [(("a", "b"), -4, 7)]


def one_by_one(messages, **keywords):
    feed = ByHand(delta=5, **keywords)
    for each in messages:
        feed.send(each)
    return closed(feed.finish()), feed.counts


@pytest.mark.parametrize(
    ("messages", "keywords"),
    [
        ([message("a", "b", 1), message("a", "b", 2).encode()], {}),
        ([f"[{message('a', 'b', 1)},\n {message('a', 'b', 2)}]"], {}),
        ([f"{message('a', 'b', 1)}\r\n{message('a', 'b', 2)}\r\n"], {}),
        (['["a", "b", 1]', '[["a", "b", 2]]', "[]", ""], {}),
        ([message("a", "b", 1).encode("utf-16"), message(" a", "b", "2").encode("utf-8-sig")], {}),
        (["a,b,1\na,b,2"], {}),
        (["a b 1", "a\tb  2"], {}),
        (["# badges", "time;from;to", "1;a;b", "time;from;to\n2;a;b"], {}),
        ([message("a", "b", 1), "a,b,2"], {}),
        (["1,x,a,b", "2,y,a,b"], {"columns": "t,_,u,v"}),
        (["when|p|q", "1|a|b", "2|a|b"], {"columns": "t=when,u=p,v=q"}),
        ([{"ts": t, "src": "a", "dst": "b", "rssi": -1} for t in (1, 2)], {}),
        (
            [json.dumps({"at": t, "me": {"id": "a"}, "saw": [{"id": "b"}]}) for t in (1, 2)],
            {"columns": "t=at,u=me.id,v=saw.0.id"},
        ),
    ],
)
def test_every_form_of_message_reads_alike_in_one_batch_or_many(messages, keywords):
    events, counts = watched(messages, delta=5, **keywords)
    assert (closed(events), counts) == one_by_one(messages, **keywords) == (TWO, {"received": 2, "used": 2})


BAD = [
    b"\xff\xfe\xfd",
    b"\x00\x01",
    '{"u": "a", "v"',
    "error code 500",
    "null",
    "17",
    "[[]]",
    "[" * 5000,
    '{"status": "online"}',
    '{"u": "a", "v": "b", "t": NaN}',
    '{"u": "a", "v": "b", "t": 1e300}',
    '{"u": "\\ud800", "v": "b", "t": 1}',
    message("a", "b", "soon"),
    message("a", "b", True),
    message("a", "b", "2024-01-01T00:00:00"),
    message("a", None, 1),
    message(True, "b", 1),
    message(["a"], "b", 1),
    message("a" * 5000, "b", 1),
    message("a", "b", 1, padding="x" * MAX_MESSAGE_BYTES),
]


@pytest.mark.parametrize("bad", BAD, ids=lambda bad: ascii(bad[:30]))
def test_a_bad_message_is_counted_reported_and_kept(bad, tmp_path, caplog):
    messages, path = [message("a", "b", 1), bad, message("a", "b", 2)], tmp_path / "bad.jsonl"
    events, counts = watched(messages, delta=5, bad_rows_file=path)
    assert (closed(events), counts) == (TWO, {"received": 3, "used": 2, "rejected": 1})
    assert json.loads(path.read_text())["reason"] in caplog.text
    assert one_by_one(messages) == (TWO, counts)


@pytest.mark.parametrize("stray", ['{"device": "a", "battery": 3, "t": 1}', "sensor boot 1", "hello"])
def test_a_stray_first_message_does_not_spoil_the_reading_of_the_rest(stray):
    for rest in ([message("a", "b", 1), message("a", "b", 2)], ["a,b,1", "a,b,2"]):
        assert TWO[0] in one_by_one([stray, *rest])[0]


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4),
)
noise = st.binary(max_size=20) | st.text('ab1 ,;"\n#[{.:-', max_size=20)
EXTREMES = [
    "a",
    "b",
    3,
    3.5,
    "up",
    "down",
    10**18,
    -(10**19),
    "0001-01-01T00:00:00Z",
    "9999-12-31",
    "2026-03-10T09:00",
]
near_misses = st.dictionaries(st.sampled_from("uvtsw"), json_values | st.sampled_from(EXTREMES)).map(
    json.dumps
)
whole_records = st.fixed_dictionaries(dict.fromkeys("uvtsw", st.sampled_from(EXTREMES))).map(json.dumps)
deep = st.integers(1, 1500).map(lambda depth: '{"v": 1, "t": 1, "u": ' + "[" * depth + "]" * depth + "}")
READINGS = [
    {},
    {"by": "s"},
    {"where": "s>1"},
    {"columns": "t,t,u,v"},
    {"columns": "t=t,u=u,v=v", "time_unit": "ms"},
    {"columns": "t=t,u=u,v=v", "weight": "w", "end": "s"},
    {"columns": "t=t,u=u,v=v", "up_down": "w", "max_stay": 9, "by": "s"},
    {"columns": "t=t,members=u", "device": "v"},
    {"columns": "t=t,node=u,place=v", "within": 2, "strongest": "w"},
    {"columns": "t=t,node=u,x=s,y=w", "within": 2, "radius": 3},
]


@given(
    st.lists(noise | near_misses | whole_records | deep | json_values.map(json.dumps), max_size=8),
    st.sampled_from(READINGS),
)
def test_no_message_stops_a_service_or_its_restart_or_escapes_the_counts(messages, keywords):
    service = {"delta": 5, "state": "never-opened.db", "rules": Rule("pair", size=2), **keywords}
    at_once, one_at_a_time = ByHand(**service), ByHand(**service)
    at_once.send(*messages)
    for each in messages:
        one_at_a_time.send(each)
        one_at_a_time = one_at_a_time.restarted()
    for feed in at_once, one_at_a_time:
        feed.finish()
        assert "waiting" not in feed.counts  # which also checks that they add up


def test_a_first_message_that_does_not_suit_the_options_stops_no_service(caplog):
    feed = ByHand(delta=5, time_unit="ms", state="never-opened.db")
    feed.send(message("a", "b", "2026-03-10T09:00:00Z"))
    feed.wait(2)
    feed.send(message("a", "b", 1), message("a", "b", 2))
    assert (closed(feed.finish()), feed.counts) == (TWO, {"received": 3, "used": 2, "rejected": 1})
    assert "It is for numbers only" in caplog.text


def test_every_contact_is_accounted_for():
    contacts = [
        ("a", "b", 5, 1),
        ("b", "a", 5, 1),
        ("a", "a", 5, 1),
        ("a", "c", 5, -9),
        ("a", "c", 4, 1),
        ("a", "c", 6, "x"),
    ]
    _, counts = watched(
        [message(*c[:3], radio={"rssi": c[3]}) for c in contacts], delta=5, where="radio.rssi>0"
    )
    assert counts == {
        "received": 6,
        **dict.fromkeys(["used", "repeats", "self_contacts", "filtered", "late", "rejected"], 1),
    }


def test_a_flood_of_bad_messages_gives_a_few_warnings_and_a_count(caplog):
    watched(["{"] * 1000, delta=5)
    assert len(caplog.records) == notices.NOTICES_IN_A_BURST + 1
    assert "995 more bad rows" in caplog.text


def test_the_site_is_never_taken_for_a_node():
    assert watched(["time,badge,ward\n1,a,icu"], delta=5, by="ward")[0] == []


@pytest.mark.parametrize("columns", [None, "u,v,t"])
def test_a_time_with_spaces_keeps_its_pm_and_its_offset(columns):
    events, _ = watched([f"a b 2024-03-14 09:30:0{s} PM +01:00" for s in (0, 1)], delta=5, columns=columns)
    assert [event["end"].isoformat() for event in events] == ["2024-03-14T21:30:06+01:00"]


def test_labels_are_text():
    events, _ = watched([message(7, "007", 1), message("7", "007", 2)], delta=5)
    assert closed(events) == [(("007", "7"), -4, 7)]


def test_sites_are_independent_and_bounded(monkeypatch):
    monkeypatch.setattr(pipeline, "MAX_SITES", 2)
    contacts = [("a", "b", 9000, "east"), ("a", "b", 1, "west"), ("a", "b", 1, "north"), ("a", "b", 1, None)]
    events, counts = watched(
        [message(*c[:3], place={"name": c[3]}) for c in contacts], delta=5, by="place.name"
    )
    assert {(event["site"], event["end"]) for event in events} == {("east", 9005), ("west", 6)}
    assert counts == {"received": 4, "used": 2, "rejected": 2}


@pytest.mark.parametrize(
    ("messages", "columns"),
    [
        (['{"u": "a", "v": "b"}'], None),
        (['{"p": "a", "q": "b", "t": 1}'], "u=p,v=q"),
        (["a,b"], None),
        (["source,target", "a,b"], None),
        (["7,a,b"], "_,u,v"),
    ],
)
def test_arrival_time_serves_sensors_with_no_clock(messages, columns):
    tap = Tap()
    with on_thread(tap, delta=0.05, arrival_time=True, columns=columns) as feed:
        tap.send(*messages)
        until(lambda: feed.events)
    [(members, _, end)] = closed(feed.events)
    assert members == ("a", "b")
    assert end == datetime.fromtimestamp(NOW, UTC) + timedelta(seconds=0.05)


def test_an_overflow_is_an_event_and_the_watch_goes_on(engine):
    crowd = [
        (u, v, t) for u, v, t in together([f"{i}{j}" for i in "abcd" for j in "123"], [1]) if u[0] != v[0]
    ]
    events, counts = watched([*crowd, ("x", "y", 3), ("p", "q", 50)], delta=5, max_cliques=20, engine=engine)
    assert [event for event in events if event["event"] == "overflow"] == [
        {
            "event": "overflow",
            "at": 6,
            "listing": "rests",
            "members": sorted({n for c in crowd for n in c[:2]}),
            "size": 12,
        }
    ]
    assert closed(events) == [(("p", "q"), 45, 55), (("x", "y"), -2, 8)]
    assert counts["used"] == len(crowd) + 2


@pytest.mark.parametrize("form", ["json", "lines", "file"])
def test_a_time_whose_name_says_milliseconds_is_questioned_once(form, tmp_path, caplog):
    lines = ["u,v,time_ms", "a,b,1000", "a,b,3000"]
    (tmp_path / "log").write_text("\n".join(lines))
    source = {"json": [{"u": "a", "v": "b", "time_ms": 1000}] * 2, "lines": lines, "file": tmp_path / "log"}[
        form
    ]
    watched(source, delta="5s", time_unit="ms")
    assert "counts ms" not in caplog.text
    watched(source, delta="5s")
    assert caplog.text.count("counts ms") == 1


def test_columns_that_only_look_like_a_start_and_an_end_raise_no_internal_error():
    lines = ",s,w\na,b,3335-030T0,w\na,b,3335-03-10T+9:00:00Z.,2,3"
    assert one_by_one([",2,3", lines])[1]["rejected"]
