"""A site depends on nothing but the calls that it gets."""

from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import Rule, watch
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.decoder import Decoder
from stream_cliques.live.sources.contract import Poll
from stream_cliques.model.labels import Labels
from stream_cliques.model.last_seen import Heartbeat
from stream_cliques.model.times import UNIT, read_time
from stream_cliques.pipeline.now import Now
from stream_cliques.pipeline.site import Site
from tests.live.by_hand import ByHand
from tests.live.helpers import NOW, closed, watched

DAY = 86_400
RULES = [Rule("trio", size=3), Rule("seen", people=3, held_for=4), Rule("odd", unusual=True)]
SHAPES = {
    "pairs": {"columns": "u=u,v=v,t=t"},
    "named devices": {"columns": "u=u,v=v,t=t", "device": "room"},
    "sightings": {"columns": "node=u,place=room,t=t", "within": 4},
    "ups": {"columns": "u=u,v=v,t=t", "up_down": "state", "max_stay": 30},
    "stays": {"columns": "node=u,place=room,t=t", "duration": "length"},
    "limited stays": {"columns": "node=u,place=room,t=t", "duration": "length", "max_stay": 30},
}
ERRORS = st.sampled_from([0] * 12 + [-3, -40, 4, 90, 3600, 400 * DAY, -DAY])
ROWS = st.tuples(
    st.sampled_from([*combinations("abcd", 2), "ca", "da"]),
    st.sampled_from("xxy"),
    ERRORS,
    st.sampled_from(["up", "up", "down"]),
    st.sampled_from([0, 7, None]),
)
CALLS = st.lists(
    st.tuples(
        st.sampled_from([0, 0, 1, 2, 6, 45, 200]),
        st.sampled_from(["feed"] * 6 + ["advance"] * 3 + ["take", "take", "heard", "finish"]),
        st.lists(ROWS, min_size=1, max_size=6),
    ),
    max_size=30,
)


def as_message(row, time, **more):
    (u, v), room, error, state, length = row
    return {"u": u, "v": v, "room": room, "t": time + error, "state": state, "length": length, **more}


def outcomes(calls, options, age, is_restored):
    labels, decoder, seconds, results = Labels(numbers=str), Decoder(options, DeadLetters()), 0, []
    site = Site("ward", options, labels)
    for pause, call, rows in [*calls, (0, "finish", [])]:
        seconds += pause
        now, time = Now(NOW + seconds, seconds, seconds), NOW - age + seconds
        if call == "feed":
            for batch in decoder.decode(Poll([as_message(row, time, site="ward") for row in rows])):
                site.feed(next(batch.numbered(labels).by_site())[1], now)
        elif call == "heard":
            site.hear(Heartbeat(None, rows[0][1], [] if time is None else [read_time(time)[0]]), now)
        elif call == "advance":
            site.advance(now)
        elif call == "finish":
            site.flush(now)
            site.finish()
        if is_restored:  # with other numbers for its labels
            labels = Labels(enumerate("dxcb"), numbers=str)
            site = Site.from_bytes(site.to_bytes(), "ward", options, labels)
        if call in ("take", "finish"):
            taken = site.take()
            rejected = [(each.cause, each.row, each.devices) for each in taken.rejections]
            results.append((taken.events, taken.messages, rejected, +site.counts()))
    return results


@given(CALLS, st.sampled_from(list(SHAPES)), st.sampled_from([0, 0, 900 * DAY]), st.booleans())
def test_a_site_that_is_saved_and_restored_between_any_two_calls_gives_the_same_events(
    calls, shape, age, is_retained
):
    keywords = {"events": "all", "rules": RULES, "alert_limit": "1/20", "idle": 3, "by": "site"}
    keywords |= {"retain": 16, "state": "never-opened.db"} if is_retained else {}
    options = watch(iter([]), 8, **keywords, **SHAPES[shape])._session._options
    assert outcomes(calls, options, age, True) == outcomes(calls, options, age, False)


@given(
    st.lists(st.tuples(st.sampled_from([0, 0, 1, 6, 45]), st.sampled_from("ABC"), ROWS), max_size=60),
    st.sampled_from(list(SHAPES)),
    st.sampled_from([0, 900 * DAY]),
)
def test_any_interleaving_of_sites_gives_each_the_events_that_it_has_alone(arrivals, shape, age):
    def events_of(sites):
        feed = ByHand(delta=8, by="site", events="all", rules=RULES, idle=3, **SHAPES[shape])
        for pause, site, row in arrivals:
            feed.wait(pause)
            if site in sites:
                feed.send(as_message(row, int(NOW - age + feed.seconds), site=site))
        return feed.finish()

    together = events_of("ABC")
    for site in "ABC":
        assert [event for event in together if event["site"] == site] == events_of(site)


@given(
    st.integers(3, 5).flatmap(lambda count: st.lists(st.permutations(range(count)), min_size=4, max_size=25)),
    st.integers(0, 2),
    st.integers(0, 80),
    st.integers(1300, 60 * 365 * DAY),
    st.sampled_from([1, -1]),
    st.sampled_from(["file", "old feed", "current feed"]),
    st.randoms(use_true_random=False),
)
def test_shifting_one_devices_clock_leaves_the_other_devices_groups_unchanged(
    scans, wrong, first_wrong, shift, sign, source, rng
):
    start = NOW if source == "current feed" else NOW - 900 * DAY
    rows = [
        {"u": f"{device}{u}", "v": f"{device}{v}", "t": start + 20 * scan, "gateway": f"g{device}"}
        for scan, order in enumerate(scans)
        for device in order
        for u, v in rng.sample(list(combinations("abcd", 2)), rng.randint(1, 4))
    ]
    is_wrong = [row["gateway"] == f"g{wrong}" for row in rows]
    shifted = [
        row | {"t": row["t"] + sign * shift} if is_wrong[place] and place >= first_wrong else row
        for place, row in enumerate(rows)
    ]
    keywords = {"delta": 45, "device": "gateway", "columns": "u=u,v=v,t=t"}
    if source == "file":
        events = watched(shifted, **keywords)[0]
    else:
        feed = ByHand(**keywords)
        for right, row in zip(rows, shifted, strict=True):
            feed.wait(right["t"] - start - feed.seconds if source == "current feed" else 0)
            feed.send(row)
        events = feed.finish()
    others = [row for row, drop in zip(rows, is_wrong, strict=True) if not drop]
    found = [each for each in closed(events) if not each[0][0].startswith(str(wrong))]
    assert found == closed(watched(others, **keywords)[0]) != []


def test_a_driver_with_one_clock_needs_only_the_deadlines():
    options = watch(iter([]), 60)._session._options
    site, now = Site(None, options, labels := Labels()), NOW
    site.feed(
        next(Decoder(options, DeadLetters()).decode(Poll([("a", "b", NOW)]))).numbered(labels), Now.at(now)
    )
    found = []
    while (now := site.next_deadline()) is not None:
        site.advance(Now.at(now))
        found.append((now - NOW, closed(site.take().events)))
    assert [each for each in found if each[1]] == [(30 + 15 + 62, [(("a", "b"), NOW - 60, NOW + 60)])]
    assert len(found) <= 4


@pytest.mark.parametrize("has_heartbeats", [False, True])
def test_heartbeats_outvote_two_gateways_that_are_ahead(has_heartbeats):
    feed = ByHand(delta=60, columns="node=u,place=room,t=t", within=5)
    feed.send({"u": "a", "room": "lab", "t": NOW - 20})
    for room in ("lab", "hall") * has_heartbeats:
        feed._pipeline.sites[None].hear(Heartbeat(None, room, [NOW * UNIT]), feed.now)
    feed.send(*({"u": "b", "room": room, "t": NOW + 300} for room in ("east", "west")))
    feed.wait(2)
    assert (feed.watermark() > NOW) != has_heartbeats
