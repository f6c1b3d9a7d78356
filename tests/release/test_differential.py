"""Random feeds give the events that the latest release gives, but for the differences that are listed."""

import json
import random

import pytest

from tests.conftest import ROOT
from tests.release import player
from tests.release.feeds import SHAPES, random_feed

SEEDS = range(4)


def a_silent_tracker_is_no_all_clear(shape, event):
    """A group of which one tracker is not heard ends in `silence`, where the release said `dispersed`."""
    if shape != "fixes" or event.get("device") not in event.get("members", ()):
        return event
    rest = {key: value for key, value in event.items() if key not in ("device", "last_heard")}
    return rest | {"reason": "dispersed"}


def a_merged_incident_names_whoever_has_just_joined_it(shape, event):
    """Whether the release did depended on the order of the contacts within the instant, as in these feeds."""
    if (shape, event.get("rule"), event.get("reason")) != ("sightings", "trio", "merged"):
        return event
    return {key: value for key, value in event.items() if key not in ("members", "size")}


def an_alert_lists_all_its_rooms(_shape, event):
    return {key: value for key, value in event.items() if key != "places"}


def a_resolution_says_that_its_incident_was_held_back(_shape, event):
    return {key: value for key, value in event.items() if key != "held_back"}


# Each takes out of an event what is meant to differ from the release. Nothing else may.
INTENDED_DIFFERENCES = [
    a_silent_tracker_is_no_all_clear,
    a_merged_incident_names_whoever_has_just_joined_it,
    an_alert_lists_all_its_rooms,
    a_resolution_says_that_its_incident_was_held_back,
]


@pytest.fixture(autouse=True)
def places_as_released(monkeypatch):
    """The release knew neither where contacts were made nor of a second room. tests/alerts covers those."""
    monkeypatch.setattr("stream_cliques.model.last_seen.LastSeen.meeting_places", lambda *_: [])
    monkeypatch.setattr("stream_cliques.alerts.rooms.Rooms.has_spread", lambda *_, **__: False)


def comparable(shape, result):
    """Each site's events of each kind, in their order. How the kinds and sites interleave is no promise."""
    events = sorted(result["events"], key=lambda event: (event["site"], event["event"]))
    for difference in INTENDED_DIFFERENCES:
        events = [difference(shape, event) for event in events]
    counts = dict(result["counts"])
    if shape == "stays":  # how often overlapping stays repeat a contact depends on the cut into batches
        counts["received"] -= counts.pop("repeats")
    return events, counts


def played_by(release, plays):
    return json.loads(release.python(ROOT / "tests" / "release" / "player.py", stdin=json.dumps(plays)))


def write_log(path, rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return str(path)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_log_gives_the_same_when_it_is_watched_and_replayed(latest_release, tmp_path, shape):
    watches, replays = [], []
    for seed in SEEDS:
        rows, reading, live = random_feed(shape, seed)
        watches.append(("watch", write_log(tmp_path / f"{seed}.jsonl", rows), reading | live))
        replays.append(("replay", watches[-1][1], reading | {"where": "site=s0"}))
    expected = played_by(latest_release, watches + replays)
    for (_, log, keywords), old in zip(watches, expected, strict=False):
        assert {"closed", "formed", "gathering", "alert"} == {event["event"] for event in old["events"]}
        assert comparable(shape, player.watch(log, **keywords)) == comparable(shape, old)
    for (_, log, keywords), old in zip(replays, expected[len(watches) :], strict=True):
        assert old["cliques"]
        assert player.replay(log, **keywords) == old


@pytest.mark.parametrize("shape", SHAPES)
def test_messages_give_the_same_across_restarts_and_an_upgrade(latest_release, tmp_path, shape):
    """Each feed comes in three parts. `upgraded.db` is the release's for the first, and then ours."""
    feeds, plays = {}, []
    for seed in SEEDS:
        rows, reading, live = random_feed(shape, seed)
        first, second = sorted(random.Random(seed).sample(range(1, len(rows)), 2))
        messages = [json.dumps(row) for row in rows]
        parts = messages[:first], messages[first:second], messages[second:]
        feeds[seed] = [(part, reading | live | {"then_stop": part is not parts[-1]}) for part in parts]
        for name, some in ("old", feeds[seed]), ("upgraded", feeds[seed][:1]):
            plays += [("watch", part, keywords | {"state": f"{name}-{seed}.db"}) for part, keywords in some]
    results = iter(played_by(latest_release, plays))
    for seed, parts in feeds.items():
        *expected, _ = [comparable(shape, next(results)) for _ in range(4)]
        assert any(events for events, _ in expected)
        for name, done in ("new", 0), ("upgraded", 1):
            state = tmp_path / f"{name}-{seed}.db"
            found = [player.watch(part, state=state, **keywords) for part, keywords in parts[done:]]
            assert [comparable(shape, each) for each in found] == expected[done:]
