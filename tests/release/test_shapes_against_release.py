"""The two promises, for what came with gatherings: other shapes of logs, people rules and companions."""

import json
import random

import pytest

from tests.live.helpers import rows_of
from tests.release.test_against_release import OFFICE, assert_extends, objects, stop_and_go_on

SIGHTINGS = {"columns": "node=tag,place=room,t=at", "within": 5}
STAYS = {"columns": "node=tag,place=room,t=at", "end": "until"}
RULES = 'rule = [{name = "four", people = 4, for = 20}, {name = "trio", size = 3}]'


def wandering(seed):
    """Twelve tags that change among three rooms, each seen up to two seconds out of order."""
    rng = random.Random(seed)
    room_of = {f"t{number}": number % 3 for number in range(12)}
    for scan in range(1_700_000_000, 1_700_000_600, 5):
        room_of |= {tag: rng.randrange(3) for tag in room_of if rng.random() < 0.03}
        for tag, room in room_of.items():
            at = scan + rng.randrange(3)
            yield {"tag": tag, "room": f"r{room}", "at": at, "until": at + rng.randrange(8)}


def write_rows(path, rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))


@pytest.mark.parametrize(
    "call",
    [
        "gatherings --delta 4m --gamma 3 --step 20s",
        "gatherings --delta 2m --attendance --member Amara",
        "companions --delta 4m --gamma 3",
        "replay --delta 2m --gamma 2 --tight",
        "watch --delta 4m --gamma 3 --alert-people 5 --alert-for 2m --events gathering,alert",
    ],
)
def test_the_example_day_gives_the_same_results(release_with_gatherings, checkout, call):
    name, *options = call.split()
    versions = checkout, release_with_gatherings
    assert_extends(*(objects(each.command(name, OFFICE, *options)) for each in versions))


@pytest.mark.parametrize("shape", [SIGHTINGS, STAYS])
def test_a_state_file_with_waiting_rows_goes_on(release_with_gatherings, checkout, tmp_path, shape):
    (tmp_path / "rules.toml").write_text(RULES)
    keywords = {"delta": 15, "gamma": 2, "rules": "rules.toml", "idle": "off", "lateness": 6, **shape}
    stop_and_go_on(release_with_gatherings, checkout, tmp_path, keywords, write_rows, list(wandering(1)), 700)
    for query in (
        "SELECT id, members, start, end FROM cliques",
        "SELECT id, members, start, end, peak FROM gatherings",
        "SELECT id, state, at_number, json_extract(event, '$.members') FROM alerts",
    ):
        new, old = (sorted(rows_of(tmp_path / state, query)) for state in ("old.db", "calm.db"))
        # The release sent no `updated` alert for a second room.
        of_rooms = " WHERE state = 'updated' AND json_extract(event, '$.places') IS NOT NULL"
        added = set(rows_of(tmp_path / "old.db", query + of_rooms)) - set(old) if "alerts" in query else ()
        assert [row for row in new if row not in added] == old != []
