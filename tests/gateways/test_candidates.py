"""When names mislead, `inspect` prints no call, and the right reading leads its candidates."""

import random
import shlex
import tomllib
from itertools import product

import pytest

from tests.gateways.helpers import as_printed, command, inspected, sizes

START = 1773133200


def ships():
    """Two of them have one name."""
    yield "Id,Time,Lat,Lon,UserName"
    for minute, ship in product(range(20), range(6)):
        lat = 50 + ship // 3 + ship % 3 / 10000 + minute / 50000
        yield f"{244000000 + ship},{START + 60 * minute},{lat:.5f},3.50001,{'ABCADE'[ship]}"


def cages():
    chance = random.Random(1)
    yield "Tag,Pen,Feeder,Start"
    for minute, animal in product(range(30), range(6)):
        yield f"t{animal},{1 + animal // 3},{chance.randint(1, 4)},{START + 60 * minute + animal}"


def walkers():
    chance = random.Random(2)
    for person, frame in product(range(1, 7), range(1, 30)):
        x, y = 9 * (person > 3) + frame / 20 + chance.random() / 50, person / 5 + chance.random() / 50
        yield f"{person} {frame} {x:.4f} {y:.4f} 1.7600"


def punches():
    yield "No,Stamp,Code"
    for day, (hour, code), person in product(range(10, 15), [(9, "I"), (17, "O")], range(1, 7)):
        yield f"{person},2026-03-{day} {hour:02}:0{person}:00,{code}"


def written(tmp_path, lines):
    (path := tmp_path / "log.txt").write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize(
    ("layout", "call"),
    [
        (ships, "--columns node=Id,lat=Lat,lon=Lon,t=Time "),
        (cages, "--columns node=Tag,place=Pen+Feeder,t=Start "),
        (walkers, "--columns node=1,x=3,y=4,t=2 "),
        (punches, "--columns node=No,t=Stamp --up-down Code --up-down-values I,O "),
    ],
)
def test_a_doubtful_layout_gets_no_call_but_the_right_candidate(tmp_path, layout, call):
    (facts,), said = command("inspect", written(tmp_path, layout()), status=1)
    assert facts["command"] is None
    assert facts["doubts"][0].splitlines()[0] in said
    assert call in facts["candidates"][0]["command"]
    assert as_printed(facts["candidates"][0])


def test_points_in_one_cell_are_never_taken_for_labels(tmp_path):
    rows = [
        f"{who},{START + 60 * n},POINT (3.{n}{i} 50.{i}{n})" for n in range(9) for i, who in enumerate("abc")
    ]
    (facts,), said = command("inspect", written(tmp_path, ["id,t,geometry", *rows]), status=1)
    assert "give each axis a column of its own" in said
    assert not any("geometry" in each["columns"] for each in facts["candidates"])


def test_when_all_rows_are_bad_their_cause_is_given(tmp_path):
    rows = [f"s{ship},20260310_0900{second:02},50.1{ship},3.2" for second in range(9) for ship in range(3)]
    path = written(tmp_path, ["ship,at,lat,lon", *rows])
    said = command("inspect", path, "--columns", "node=ship,t=at,lat=lat,lon=lon", status=1)[1]
    assert "all 27 rows are bad" in said
    assert "--time-format" in said


def sightings(tmp_path, rooms):
    rows = [
        f"{tag},{room},{START + 20 * n + i}" for n in range(30) for i, (tag, room) in enumerate(rooms.items())
    ]
    return written(tmp_path, ["tag,room,time", *rows])


def test_it_shows_three_rows_counts_the_lonely_and_names_min_size(tmp_path):
    facts = inspected(sightings(tmp_path, {"ann": "lab", "bob": "lab", "cy": "hall", "dee": "attic"}))
    assert len(facts["rows"]) == 3
    assert all(word in facts["rows"][0] for word in ("09:00:00", "ann", "lab"))
    assert facts["alone"] == 2
    assert any("--min-size 2" in doubt for doubt in facts["doubts"])


def test_what_it_saves_is_all_that_the_next_call_needs(tmp_path):
    log, config = (
        sightings(tmp_path, dict.fromkeys(["ann", "bob", "cy"], "lab") | {"dee": "hall"}),
        tmp_path / "c.toml",
    )
    facts = inspected(log, "--save", config, "--ignore", "dee")
    assert shlex.split(facts["command"])[1:] == ["gatherings", str(log), "--config", str(config)]
    assert tomllib.loads(config.read_text())["ignore"] == ["dee"]
    assert as_printed(facts) == as_printed(inspected(log, "--ignore", "dee"))
    assert sizes(as_printed(facts)) == [3]
    config.write_text('state = "ward.db"\n')
    assert "would lose" in command("inspect", log, "--save", config, status=2)[1]
    assert config.read_text() == 'state = "ward.db"\n'
