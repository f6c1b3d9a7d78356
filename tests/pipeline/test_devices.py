"""A wrong clock costs only the rows that it stamped, and the warning names its device."""

import re
import shutil

import pytest

from stream_cliques import Rule, SettingsError
from stream_cliques.cli import main
from tests.live.by_hand import ByHand
from tests.live.helpers import NOW, as_lines, cliques_of, closed, message, rows_of, stored, together, watched
from tests.live.test_state import SAMPLES, TAGS

HOUR, DAY, YEAR = 3600, 86_400, 365 * 86_400
PAST = NOW - 200 * DAY
SEEN = {"delta": 120, "columns": "node=tag,place=room,t=at", "within": 30}
ROOMS = {"lab": "abc", "hall": "def"}


def scan(at, rooms=ROOMS, **errors):
    return [
        {"tag": tag, "room": room, "at": at + errors.get(room, 0)} for room in rooms for tag in rooms[room]
    ]


def play(feed, seconds, rooms=ROOMS, **errors):
    """A scan of each room every 10 s, by this machine's clock as it was before any step."""
    for _ in range(seconds // 10):
        for row in scan(int(NOW + feed.seconds + feed.away), rooms, **errors):
            feed.send(row)
        feed.wait(10)


def blamed(caplog):
    return set(re.findall(r"clock (?:or unit )?of '(\w+)'", caplog.text))


def of_lab(events):
    return [each for each in closed(events) if each[0] == tuple("abc")]


@pytest.mark.parametrize("error", [-PAST, 7 * DAY, -HOUR, YEAR, PAST * 999])
@pytest.mark.parametrize("wrong_scans", [range(5), range(8, 30), range(8, 12)])
@pytest.mark.parametrize("order", [ROOMS, dict(reversed(ROOMS.items()))])
def test_of_two_gateways_the_right_one_is_kept_whole(error, wrong_scans, order, caplog):
    rows = [row for n in range(30) for row in scan(PAST + 20 * n, order, hall=error * (n in wrong_scans))]
    events, counts = watched(rows, **SEEN)
    assert of_lab(events) == [(tuple("abc"), PAST - 120, PAST + 700)]
    assert counts.get("late", 0) + counts.get("rejected", 0) <= 3 * len(wrong_scans)
    assert blamed(caplog) == {"hall"}
    assert not re.search("'[a-f]'", caplog.text)


@pytest.mark.parametrize("stale_first", [False, True])
def test_old_entries_that_a_message_repeats_set_no_right_row_aside(stale_first):
    def messages(at):
        lab = [{"tag": tag, "seen": {"lab": at}} for tag in "abc"]
        hall = [
            {"tag": tag, "seen": {"lab": PAST - 2000 - 99 * n, "hall": at}} for n, tag in enumerate("def")
        ]
        return hall + lab if stale_first else lab + hall

    rows = [row for n in range(30) for row in messages(PAST + 20 * n)]
    events, counts = watched(rows, **SEEN | {"columns": "node=tag,place=seen.*,t=seen.*."})
    assert [members for members, _, _ in closed(events)] == [tuple("abc"), tuple("def")]
    assert "rejected" not in counts


def test_a_late_sighting_is_told_how_late_it_is(caplog):
    watched([*scan(PAST + 10), {"tag": "a", "room": "lab", "at": PAST + 9}, *scan(PAST + 500)], **SEEN)
    assert f"is 1 s late: time had reached {PAST + 10}" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 96, 300])
@pytest.mark.parametrize("place", [0, 10])
def test_a_misdated_group_row_is_one_device(size, place):
    lines = [f"{PAST + 20 * n} a b c d" for n in range(50)]
    lines.insert(place, f"{PAST + 30 * DAY} " + " ".join(f"p{n}" for n in range(size)))
    _, counts = watched(lines, delta=60, columns="t,members")
    assert (counts["used"], counts["rejected"]) == (300, size * (size - 1) // 2)


def test_a_list_of_peers_blames_the_scanner_and_a_lone_pair_both(caplog):
    scans = [
        {"id": who, "peers": ["x"], "t": PAST + n + DAY * (who == "b")} for n in range(9) for who in "abc"
    ]
    watched(scans, delta=5, columns="u=id,v=peers,t=t")
    watched([("a", "b", PAST), ("p", "q", PAST + DAY), ("a", "b", PAST + 1)], delta=5)
    assert re.findall("clock or unit of (.*?)\\.", caplog.text) == ["'b'", "'p' or 'q'"]


@pytest.mark.parametrize("error", [YEAR, DAY, HOUR, 300])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_site_that_has_agreed_with_this_machine_does_not_follow_its_only_gateway(error, restarts, caplog):
    feed, lab, events = ByHand(**SEEN), {"lab": "abc"}, []
    for seconds, off in (10, 0), (70, error), (900, 0):
        play(feed, seconds, lab, lab=off)
        assert feed.watermark() <= feed.now.wall
        events, feed = (events + feed.events, feed.restarted()) if restarts else (events, feed)
    assert closed(events + feed.finish()) == [(tuple("abc"), NOW - 120, NOW + 1090)]
    assert ("late" in feed.counts, feed.counts.get("rejected", 0)) == (False, 21 * (error > 600))
    assert blamed(caplog) == {"lab"}


@pytest.mark.parametrize("error", [YEAR, HOUR])
def test_nor_a_gateway_that_sends_plain_pairs(error):
    feed = ByHand(delta=60)
    for at in range(0, 400, 10):
        feed.send(*together("abcd", [NOW + at + error * (30 <= at < 100)]))
        feed.wait(10)
    assert feed.counts.keys() == {"received", "used", "waiting", "rejected"}
    assert feed.counts["rejected"] == 42


@pytest.mark.parametrize("error", [-300, 300])
@pytest.mark.parametrize("order", [ROOMS, dict(reversed(ROOMS.items()))])
def test_between_two_gateways_this_machines_clock_decides(error, order):
    feed = ByHand(**SEEN, rules=Rule("trio", people=3, held_for=30, include="a"))
    play(feed, 100, order, hall=error)
    assert [(each["state"], each["at"]) for each in feed.messages] == [("firing", NOW + 30)]


@pytest.mark.parametrize("error", [YEAR, HOUR, 300])
def test_a_site_whose_only_gateway_was_ahead_from_the_start_comes_back_when_it_is_mended(error, caplog):
    feed, lab = ByHand(**SEEN), {"lab": "abc"}
    play(feed, 100, lab, lab=error)
    play(feed, 100, lab)
    assert [(start, end) for _, start, end in closed(feed.finish())] == [
        (NOW - 20, NOW + 310),
        (NOW + error - 120, NOW + error + 210),
    ]
    assert "late" not in feed.counts
    assert "goes on from the present" in caplog.text


def test_one_right_device_does_not_unseat_a_site_that_is_an_hour_ahead():
    feed, rooms = ByHand(**SEEN), ROOMS | {"desk": "xyz"}
    play(feed, 100, lab=HOUR, hall=HOUR)
    play(feed, 100, rooms, lab=HOUR, hall=HOUR)
    assert (len(of_lab(feed.finish())), feed.counts["late"]) == (1, 30)


@pytest.mark.parametrize("as_file", [False, True])
def test_a_site_that_01e00eb_left_in_the_future_comes_back_with_its_history(tmp_path, engine, as_file):
    """Its only gateway had seen a, b and c for the minute up to NOW, and then for 70 s a year later."""
    path, lab = shutil.copy(SAMPLES / "state-2-future.db", tmp_path), {"lab": "abc"}
    if as_file:
        watched([], state=path, engine=engine, **TAGS)
    rows = [row for at in range(NOW + 200, NOW + 260, 10) for row in scan(at, lab)]
    _, counts = watched(rows if as_file else iter(rows), state=path, engine=engine, retain="30d", **TAGS)
    assert [start for _, start, _ in stored(path)] == [NOW - 90, NOW + 170, NOW + YEAR - 30]
    assert [state for (state,) in rows_of(path, "SELECT state FROM alerts")] == ["firing", "resolved"] * 3
    assert "late" not in counts


@pytest.mark.parametrize("step", [-YEAR, -HOUR, -300, HOUR, YEAR])
def test_a_step_of_this_machines_clock_costs_no_row_and_no_time(step):
    feed, lab = ByHand(**SEEN), {"lab": "abc"}
    play(feed, 100, lab)
    feed.stepped = step
    play(feed, 100, lab)
    feed.wait(14 * HOUR)
    assert closed(feed.events) == [(tuple("abc"), NOW - 120, NOW + 310)]
    play(feed, 100, lab)
    feed.wait(200)
    assert (len(closed(feed.events)), feed.counts["sightings"]) == (2, 90)


@pytest.mark.parametrize("per_second", [10**3, 10**6])
def test_a_feed_in_milliseconds_gets_the_safe_defaults_and_keeps_its_bare_delta(per_second, caplog):
    feed, sent = ByHand(delta=300), []
    for at in range(0, 60, 10):
        rows = together("abc", [(NOW + at) * per_second]) + together("xy", [(NOW + at - 4) * per_second])
        sent += rows
        feed.send(*rows, *[("fast", "a", (NOW + at + DAY) * per_second)] * (at > 20))
        feed.wait(10)
    feed.wait(60)
    assert closed(feed.events) == cliques_of(sent, delta=300)
    assert (feed.counts["rejected"], feed.counts.get("late")) == (3, None)


def test_a_first_site_in_another_unit_stops_no_other_but_a_whole_feed_is_refused(tmp_path):
    rows = [
        message("x", "y", PAST * 1000, site="B"),
        *(message("a", "b", PAST + n, site="A") for n in (0, 1)),
    ]
    assert watched(rows, delta="5m", by="site")[1] == {"received": 3, "used": 2, "rejected": 1}
    with pytest.raises(SettingsError, match="--time-unit ms"):
        watched(rows[:1], delta="5m")
    (tmp_path / "log").write_text(rows[0])
    assert main(["watch", str(tmp_path / "log"), "--delta", "5m", "--by", "site"]) == 2


def test_a_paced_file_judges_its_clocks_as_an_unpaced_one_does(tmp_path):
    log = together("abc", range(PAST, PAST + 200, 20))
    (tmp_path / "log").write_text(as_lines([*log[:9], ("wrong", "a", PAST + DAY), *log[9:]]))
    assert watched(tmp_path / "log", delta=60, speed=1e6) == watched(tmp_path / "log", delta=60)
