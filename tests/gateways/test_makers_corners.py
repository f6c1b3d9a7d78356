"""What makers' devices send besides the usual message. All of it is invented."""

import json
from itertools import product

from tests.gateways.helpers import command

START = 1773133200


def gatherings(tmp_path, lines, *options):
    path = tmp_path / "log"
    path.write_text("".join(f"{each if isinstance(each, str) else json.dumps(each)}\n" for each in lines))
    return command("gatherings", path, *options)


def fix(who, minute, **more):
    return {"_type": "location", "tid": who, "tst": START + 60 * minute, "lat": 50.0, "lon": 3.0} | more


def test_owntracks_coarse_fixes_are_left_out_and_those_without_an_accuracy_are_not(tmp_path):
    accuracies = {"a": {"acc": 9}, "b": {"acc": 30}, "c": {}, "d": {"acc": 2200}}
    lines = [fix(who, minute, **acc) for minute in range(5) for who, acc in accuracies.items()]
    (found,), _ = gatherings(tmp_path, lines, "--preset", "owntracks-positions", "--delta", "5m")
    assert found["members"] == ["a", "b", "c"]


def test_an_owntracks_ping_counts_when_it_was_sent(tmp_path):
    pings = [fix(who, 0, t="p", created_at=START + 240 * n) for n, who in product(range(1, 6), "abc")]
    lines = [*(fix(who, 0) for who in "abc"), *pings]
    (found,), _ = gatherings(tmp_path, lines, "--preset", "owntracks-positions", "--delta", "5m")
    assert found["duration"] == 1200


def test_a_phone_outside_all_regions_stops_nothing(tmp_path):
    lines = [fix("away", 0), *(fix(who, minute, inregions=["lab"]) for minute, who in product((1, 2), "abc"))]
    (found,), said = gatherings(tmp_path, lines, "--preset", "owntracks", "--delta", "5m")
    assert found["members"] == ["a", "b", "c"]
    assert "matched by name" in said


def test_a_frigate_track_ends_with_its_end_message(tmp_path):
    def event(kind, who, second):
        after = {"id": who, "label": "person", "current_zones": ["porch"], "frame_time": START + second}
        return {"type": kind, "after": after}

    in_turn = [
        event(kind, who, 5 * n + s) for n, who in enumerate("abc") for kind, s in (("new", 0), ("end", 3))
    ]
    at_once = [event(kind, who, s) for (kind, s), who in product((("new", 500), ("end", 520)), "xyz")]
    found, _ = gatherings(tmp_path, in_turn + at_once, "--preset", "frigate", "--delta", "30s")
    assert [each["members"] for each in found] == [["x", "y", "z"]]


def test_movebank_rows_that_are_hidden_or_blank_are_filtered(tmp_path):
    rows = [f"true,2026-03-10 0{hour}:00:00.000,3.0,50.0,{who}" for hour, who in product((1, 2), "abc")]
    rows += ["false,2026-03-10 02:00:00.000,3.0,50.0,d", "true,2026-03-10 02:00:00.000,,,e"]
    rows += ["true,2026-03-10 02:00:00.000,3.0,50.0,"]
    header = "visible,timestamp,location-long,location-lat,individual-local-identifier"
    options = "--preset", "movebank", "--within", "1m", "--radius", 50, "--delta", "2h"
    (found,), _ = gatherings(tmp_path, [header, *rows], *options)
    assert found["members"] == ["a", "b", "c"]
