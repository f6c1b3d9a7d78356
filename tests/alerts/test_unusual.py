import json
import random
from itertools import combinations

import pytest

from stream_cliques import CliqueStream, ContactError, SettingsError, StateError
from stream_cliques.alerts.unusual import Finding, UnusualActivity, people_in_triangles

MINUTE, HOUR, DAY = 60, 3600, 86400
DELTA = 5 * MINUTE


def meeting(start, minutes, size, name="p"):
    """Everyone meets everyone every five minutes, so the group holds for `minutes` after `start`."""
    pairs = list(combinations([f"{name}{number:02}" for number in range(size)], 2))
    return [(u, v, t) for t in range(start, start + minutes * MINUTE, DELTA) for u, v in pairs]


def lunches(days, size=10, minutes=30):
    return [contact for day in days for contact in meeting(day * DAY + 12 * HOUR, minutes, size)]


class Site:
    """A stream and its detector, driven as the module's docstring says."""

    def __init__(self, delta=DELTA):
        self.stream = CliqueStream(delta, min_size=3)
        self.detector = UnusualActivity(self.people_at, delta)
        self.asked = []

    def people_at(self, seconds):
        self.asked.append(seconds)
        self.stream.advance(seconds)
        return people_in_triangles(pair for g in self.stream.groups() for pair in combinations(g.members, 2))

    def restart(self):
        self.stream = CliqueStream.from_bytes(self.stream.to_bytes())
        state = json.loads(json.dumps(self.detector.state(), allow_nan=False))
        self.detector = UnusualActivity.from_state(state, self.people_at)

    def play(self, contacts, until, ticks=(), restarts=False):
        findings = []
        events = [*contacts, *((None, None, t) for t in ticks), (None, None, until)]
        for u, v, t in sorted(events, key=lambda event: event[2]):
            findings += self.detector.advance(t)
            if u is not None:
                self.stream.push(u, v, t)
            elif restarts:
                self.restart()
        return findings


def outline(findings, kind):
    return [(finding.state, finding.at) for finding in findings if finding.kind == kind]


def shift_days(findings):
    return [(state, at // DAY) for state, at in outline(findings, "shift")]


def test_a_crowd_that_is_usual_at_noon_is_a_surge_at_night():
    night = 3 * DAY + 2 * HOUR
    findings = Site().play(lunches(range(5)) + meeting(night, 30, 10), 5 * DAY)
    members = tuple(f"p{number:02}" for number in range(10))
    assert findings == [
        Finding("surge", "began", night + 3 * MINUTE, 0, 10, members),
        Finding("surge", "ended", night + 40 * MINUTE, 0, 0, members),
    ]


def test_a_surge_at_a_busy_hour_gives_the_usual_peak():
    began, ended = Site().play(lunches(range(3)) + lunches([3], size=25), 4 * DAY)
    assert (began.at, began.expected, began.observed) == (3 * DAY + 12 * HOUR + 3 * MINUTE, 10, 25)
    assert ended.state == "ended"


def test_a_habit_may_come_an_hour_late_and_a_little_larger():
    assert Site().play(lunches(range(3)) + meeting(3 * DAY + 13 * HOUR, 30, 12), 4 * DAY) == []


def test_nothing_is_said_for_a_day_after_the_first_group():
    site = Site()
    contacts = lunches([50]) + meeting(51 * DAY + 2 * HOUR, 30, 30)
    assert site.play(contacts, 51 * DAY + 12 * HOUR, ticks=[0]) == []
    assert site.detector.is_warming_up
    site.detector.advance(51 * DAY + 12 * HOUR + MINUTE)
    assert not site.detector.is_warming_up


def test_pairs_are_not_groups_and_overlapping_groups_count_each_person_once():
    night = 2 * DAY + 2 * HOUR
    pairs = [(f"a{number}", f"b{number}", night) for number in range(50)]
    # Without five of its pairs, a crowd of ten is 32 maximal groups.
    crowd = [(u, v, t) for u, v, t in meeting(night, 10, 10) if int(v[1:]) - int(u[1:]) != 5]
    began, _ = Site().play(lunches(range(2)) + pairs + crowd, 3 * DAY)
    assert began.observed == len(began.members) == 10


def test_a_long_gathering_with_a_lapse_is_one_surge():
    night = 2 * DAY
    contacts = lunches(range(2)) + meeting(night, 60, 8) + meeting(night + 65 * MINUTE, 175, 9)
    findings = Site().play(contacts, 3 * DAY)
    assert outline(findings, "surge") == [("began", night + 3 * MINUTE), ("ended", night + 250 * MINUTE)]
    assert [len(finding.members) for finding in findings] == [8, 9]


def test_a_new_daily_meeting_is_a_surge_until_half_the_days_have_it():
    evenings = [contact for day in range(4, 11) for contact in meeting(day * DAY + 19 * HOUR, 10, 8)]
    findings = Site().play(lunches(range(11)) + evenings, 11 * DAY)
    assert [at // DAY for state, at in outline(findings, "surge") if state == "began"] == [4, 5, 6, 7]


def test_a_lasting_rise_is_a_shift_until_it_is_the_new_normal():
    findings = Site().play(lunches(range(5), 6) + lunches(range(5, 18), 6, minutes=90), 18 * DAY)
    assert shift_days(findings) == [("began", 8), ("ended", 12)]
    began = next(finding for finding in findings if finding.kind == "shift")
    assert (began.expected, began.observed) == pytest.approx((6 * 30 / 1440, 6 * 90 / 1440))
    assert len(began.members) == 6


def test_a_lasting_fall_is_a_shift_until_activity_returns():
    contacts = lunches(range(5)) + lunches(range(5, 9), 3) + lunches(range(9, 13))
    assert shift_days(Site().play(contacts, 13 * DAY)) == [("began", 8), ("ended", 11)]


def test_weekends_and_two_busy_days_are_no_shift():
    weekdays = [day for day in range(21) if day % 7 < 5 and day not in (8, 9)]
    assert shift_days(Site().play(lunches(weekdays) + lunches([8, 9], minutes=90), 21 * DAY)) == []


def test_a_silence_of_centuries_is_one_shift_and_erases_nothing():
    site, back = Site(), 1000 * 365
    findings = site.play(lunches(range(5)), back * DAY)
    assert [(f.kind, f.state, f.at // DAY, f.observed) for f in findings] == [("shift", "began", 10, 0)]
    assert len(site.asked) == 5 * 31
    findings = site.play(lunches(range(back, back + 3)), (back + 3) * DAY)
    assert [(f.kind, f.state, f.at // DAY) for f in findings] == [("shift", "ended", back + 2)]


@pytest.mark.parametrize("seed", range(3))
def test_ticks_and_restarts_change_nothing(seed):
    chance = random.Random(seed)
    contacts = lunches(range(-3, 2), 6) + lunches(range(2, 6), 7, 90) + lunches(range(17, 20), 6)
    starts = [chance.randrange(-3 * DAY, 6 * DAY) for _ in range(8)]
    for start in starts:
        contacts += meeting(start, 10, chance.randint(3, 12), "q")
    ticks = [chance.uniform(-9 * DAY, 20 * DAY) for _ in range(80)]
    ticks += [start + minutes * MINUTE for start in starts for minutes in (1, 2, 4, 15)]
    plain, ticked, restarted = Site(), Site(), Site()
    expected = plain.play(contacts, 20 * DAY)
    assert len({(finding.kind, finding.state) for finding in expected}) == 4
    assert ticked.play(contacts, 20 * DAY, ticks) == expected
    assert restarted.play(contacts, 20 * DAY, ticks, restarts=True) == expected
    assert plain.detector.state() == ticked.detector.state() == restarted.detector.state()


def test_memory_stops_growing():
    site = Site(delta=HOUR)
    site.play(lunches(range(20), 3, 5), 20 * DAY)
    size = len(json.dumps(site.detector.state()))
    site.play(lunches(range(20, 80), 3, 5), 80 * DAY)
    assert len(json.dumps(site.detector.state())) == size


def test_a_long_window_is_read_less_often():
    site = Site(delta=DAY)
    site.restart()
    site.play(meeting(0, 5, 3), 3 * HOUR)
    assert site.asked == [HOUR, 2 * HOUR, 3 * HOUR]


def test_a_reading_that_fails_loses_nothing():
    night, members = 2 * DAY, tuple((number, b"badge") for number in range(9))
    failures = [night + 5 * MINUTE]

    def people_at(seconds):
        if seconds in failures:
            failures.clear()
            raise KeyboardInterrupt
        return members if seconds == 12 * HOUR or night <= seconds < night + HOUR else ()

    detector = UnusualActivity(people_at)
    for seconds in (12 * HOUR - 1, night - 1):
        detector.advance(seconds)
    with pytest.raises(KeyboardInterrupt):
        detector.advance(night + 2 * HOUR)
    detector = UnusualActivity.from_state(json.loads(json.dumps(detector.state())), people_at)
    assert [(finding.at - night, finding.members) for finding in detector.advance(night + 2 * HOUR)] == [
        (2 * MINUTE, members),
        (69 * MINUTE, members),
    ]


@pytest.mark.parametrize("bad", [float("nan"), float("inf"), "5m", None, True])
def test_bad_numbers_are_refused(bad):
    with pytest.raises(ContactError, match="finite number of seconds"):
        Site().detector.advance(bad)
    with pytest.raises(SettingsError, match="number of seconds"):
        UnusualActivity(list, bad)


@pytest.mark.parametrize("damage", [{"version": 2}, {"surges": {}}, {"due": "soon"}, {"shifts": None}])
def test_damaged_state_is_refused(damage):
    with pytest.raises(StateError, match="learn again"):
        UnusualActivity.from_state(Site().detector.state() | damage, list)
