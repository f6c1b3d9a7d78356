"""Positions against their definition, from a log, a table, a feed and a restored state."""

import json
import math
import random
import shlex
from collections import Counter

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import ContactError, SettingsError, gatherings, maximal_cliques, read_contacts, watch
from stream_cliques.logs import sorting
from stream_cliques.logs.contact_log import as_log
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.shapes import pieces, positions
from tests.command import command
from tests.definition import brute_force
from tests.live.by_hand import ByHand
from tests.live.helpers import closed

pytestmark = pytest.mark.filterwarnings("ignore:no clique is possible")

FLAT, ROUND = "node=who,t=t,x=x,y=y", "node=who,t=t,lat=lat,lon=lon"
METRES = st.integers(-4, 4)
FIXES = st.lists(
    st.fixed_dictionaries(
        {"who": st.sampled_from("abcdef"), "t": st.integers(1, 12), "floor": st.sampled_from("112")}
        | dict.fromkeys("xyz", METRES)
    ),
    min_size=1,
    max_size=50,
)
LAYOUTS = st.sampled_from([FLAT, f"{FLAT},z=z", f"{FLAT},place=floor"])
RADII = st.sampled_from([0, 1, 2.5, 3, 5, 100])


def great_circle(one, other):
    lat, other_lat, east = map(math.radians, (one["lat"], other["lat"], other["lon"] - one["lon"]))
    half = (
        math.sin((other_lat - lat) / 2) ** 2 + math.cos(lat) * math.cos(other_lat) * math.sin(east / 2) ** 2
    )
    return 2 * 6_371_008.8 * math.asin(min(1, math.sqrt(half)))


def by_definition(fixes, columns, radius, within):
    def are_near(one, other):
        if "lat" in columns:
            return great_circle(one, other) <= radius
        is_apart = "floor" in columns and one["floor"] != other["floor"]
        return (
            not is_apart and sum((one[a] - other[a]) ** 2 for a in "xyz" if f"{a}=" in columns) <= radius**2
        )

    latest, contacts = {}, []
    for now in sorted({fix["t"] for fix in fixes}):
        latest |= (fresh := {fix["who"]: fix for fix in fixes if fix["t"] == now})
        contacts += [
            (who, other, now)
            for who, fix in fresh.items()
            for other, its in latest.items()
            if other != who and now - its["t"] <= within and are_near(fix, its)
        ]
    return contacts


def contacts_of(fixes, engine=None, batch=1000, **options):
    table = pa.Table.from_batches(pa.Table.from_pylist(fixes).to_batches(batch))
    return list(as_log(table, ReadPlan(engine=engine, **options)))


def write_csv(path, fixes):
    path.write_text("\n".join(",".join(map(str, row)) for row in [fixes[0], *map(dict.values, fixes)]) + "\n")
    return path


@given(FIXES, LAYOUTS, RADII, st.integers(0, 4), st.sampled_from([1, 5, 1000]))
def test_contacts_are_those_of_the_definition(engine, fixes, columns, radius, within, size):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pieces, "PIECE_PAIRS", size)
        found = contacts_of(fixes, engine, size, columns=columns, radius=radius, within=within)
    assert Counter(found) == Counter(by_definition(fixes, columns, radius, within))
    assert [t for *_, t in found] == sorted(t for *_, t in found)


@pytest.mark.parametrize(("lat", "lon"), [(0, 180), (90, 0), (-90, 77), (65, -180), (48.85, 2.35), (0, 0)])
@pytest.mark.parametrize("radius", [60, 2e7, 1e9])
def test_degrees_at_the_date_line_and_the_poles(engine, lat, lon, radius):
    chance, spread = random.Random(1), 180 if abs(lat) == 90 or radius > 1e6 else 0.002
    fixes = [
        {
            "who": f"n{node}",
            "t": t,
            "lat": max(-90.0, min(90.0, lat + chance.uniform(-0.001, 0.001))),
            "lon": (lon + chance.uniform(-spread, spread) + 180) % 360 - 180,
        }
        for t in range(4)
        for node in range(20)
    ]
    expected = by_definition(fixes, ROUND, radius, 1)
    assert Counter(contacts_of(fixes, engine, columns=ROUND, radius=radius, within=1)) == Counter(expected)
    assert expected


def test_fixes_that_are_exactly_the_radius_apart_meet(engine):
    fixes = [{"who": "a", "t": 0, "x": 715851.4, "y": 0.1}, {"who": "b", "t": 0, "x": 715851.7, "y": 0.5}]
    assert len(contacts_of(fixes, engine, columns=FLAT, radius=0.5, within=0)) == 2
    assert not contacts_of(fixes, engine, columns=FLAT, radius=0.4999, within=0)


@given(FIXES, LAYOUTS, RADII, st.integers(0, 3), st.sampled_from([0, 12]), st.data())
def test_a_feed_and_a_restored_state_give_the_cliques_of_the_log(
    engine, fixes, columns, radius, within, late, data
):
    fixes = fixes if late else sorted(fixes, key=lambda fix: fix["t"])
    on_grid = [(u, v, t - t % 2) for u, v, t in by_definition(fixes, columns, radius, within)]
    expected = sorted(
        (tuple(sorted(who)), start, end) for who, start, end in brute_force(on_grid, 4, 2, step=2)
    )
    options = {"delta": 4, "gamma": 2, "step": 2, "columns": columns, "radius": radius, "within": within}
    from_log = maximal_cliques(pa.Table.from_pylist(fixes), engine=engine, **options)
    assert sorted((each.members, each.start, each.end) for each in from_log) == expected
    feed, events = ByHand(engine=engine, lateness=late, max_jump="off", **options), []
    for fix in fixes:
        events += feed.send(json.dumps(fix))
        feed = feed.restarted() if data.draw(st.integers(0, 7)) == 0 else feed
    feed.events = []
    assert closed(events + feed.finish()) == expected
    assert feed.counts["fixes"] == len(fixes)


def walk(count, seed=0):
    chance = random.Random(seed)
    return [
        {"who": who, "t": t, "x": round(chance.uniform(0, 9), 2), "y": round(chance.uniform(0, 9), 2)}
        for who in "abcdefgh"
        for t in range(count)
    ]


def test_fixes_keep_their_points_through_a_sort_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "MEMORY_BYTES", 1)
    monkeypatch.setattr("stream_cliques.logs.sources.BLOCK_BYTES", 2048)
    log = read_contacts(
        write_csv(tmp_path / "log.csv", fixes := walk(400)), columns=FLAT, radius=2.005, within=0
    )
    assert Counter(log) == Counter(by_definition(fixes, FLAT, 2.005, 0))


def test_a_record_of_fixes_replays_as_the_feed_ran(tmp_path):
    fixes, options = sorted(walk(30), key=lambda fix: fix["t"]), {"radius": 3, "within": 0, "delta": 2}
    live = closed(watch(fixes, columns=FLAT, record=tmp_path / "record", **options))
    again = maximal_cliques(tmp_path / "record", columns="node=node,t=t,x=x,y=y", **options)
    assert sorted((each.members, each.start, each.end) for each in again) == live != []


@pytest.mark.parametrize(
    ("lat", "complaint"),
    [("north", "not a number"), ("91", "not swapped"), ("1e999", "lat")],
)
def test_an_impossible_coordinate_is_a_bad_row(tmp_path, lat, complaint):
    fixes = [
        {"who": who, "t": 0, "lat": its, "lon": 5} for who, its in zip("abc", (50, lat, 50), strict=True)
    ]
    path, options = write_csv(tmp_path / "log.csv", fixes), {"columns": ROUND, "radius": 5, "within": 0}
    with pytest.raises(ContactError, match=f"line 3: .*{complaint}"):
        list(read_contacts(path, **options))
    assert sorted(read_contacts(path, **options, bad_rows="skip")) == [("a", "c", 0), ("c", "a", 0)]
    feed = watch(fixes, 1, **options)
    assert (closed(feed), feed.counts["rejected"]) == ([(("a", "c"), -1, 1)], 1)


def test_a_crowd_beyond_max_nodes_is_refused_by_its_radius(engine):
    options = {"columns": FLAT, "radius": 99, "within": 0, "max_nodes": 7}
    with pytest.raises(ContactError, match="--radius 99"):
        contacts_of(walk(2), engine, **options)
    assert len(contacts_of(walk(2), engine, **options | {"max_nodes": 8})) == 2 * 8 * 7


def test_a_radius_that_would_make_billions_of_pairs_is_refused_at_the_first_piece(monkeypatch):
    monkeypatch.setattr(positions, "MOST_CONTACTS", 10**6)
    fixes = [{"who": who, "t": t, "x": who, "y": 0} for t in range(40) for who in range(200)]
    log = read_contacts(pa.Table.from_pylist(fixes), columns=FLAT, radius=5000, within=0)
    with pytest.raises(SettingsError, match="--radius 5000 gives each fix about 199 neighbours"):
        next(iter(log))
    crowd = gatherings(pa.Table.from_pylist(fixes), 1, columns=FLAT, radius=5000, within=0, max_nodes=300)
    assert [each.size for each in crowd] == [200]


def test_degrees_that_are_given_as_x_and_y_get_a_remark(tmp_path):
    def remarks(fixes, radius):
        notes, path = [], write_csv(tmp_path / "log.csv", fixes)
        list(read_contacts(path, columns=FLAT, radius=radius, within=0, on_note=notes.append))
        return "look like degrees" in " ".join(notes)

    assert remarks([fix | {"x": -120 + fix["x"] / 997, "y": 50 + fix["y"] / 997} for fix in walk(3)], 50)
    assert not remarks(walk(3), 50)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"columns": FLAT, "within": 1}, "need --radius"),
        ({"columns": FLAT, "radius": 1}, "need --radius and --within"),
        ({"columns": FLAT, "radius": -1, "within": 1}, "0 or more"),
        ({"columns": FLAT, "radius": math.nan, "within": 1}, "0 or more"),
        ({"columns": FLAT, "radius": "5m", "within": 1}, "metres"),
        ({"columns": FLAT, "radius": 1, "within": 1, "end": "e"}, "one instant"),
        ({"columns": "node=who,t=t,x=x", "radius": 1, "within": 1}, "x and y, or lat and lon"),
        ({"radius": 1}, "is for positions"),
    ],
)
def test_options_that_do_not_fit(options, complaint):
    with pytest.raises(SettingsError, match=complaint):
        ReadPlan(**options)


def test_roles_by_position_and_a_decimal_comma(tmp_path):
    (path := tmp_path / "log.txt").write_text("0;a;1,5;2\n0;b;1,75;2\n0;c;9,5;2\n")
    log = read_contacts(path, columns="t,node,x,y", radius=0.3, within=0)
    assert sorted(log) == [("a", "b", 0), ("b", "a", 0)]


def herds(spacing):
    """Two herds of four, 2 km apart. Each animal takes its fix a few seconds after every second hour."""
    chance = random.Random(2)
    return [
        {
            "fix": 8 * turn + animal,
            "animal_id": "ABCDEFGH"[animal],
            "time": 1_700_006_400 + 7200 * turn + spacing(animal, chance),
            "easting": round(2000 * (animal // 4) + chance.gauss(500_000, 15), 2),
            "northing": round(chance.gauss(5_000_000, 15), 2),
        }
        for turn in range(40)
        for animal in range(8)
    ]


@pytest.mark.parametrize(
    ("spacing", "longest_within"),
    [(lambda _, chance: chance.randrange(90), 600), (lambda animal, _: 900 * animal, 7200)],
    ids=["together", "in turn"],
)
def test_inspect_proposes_a_call_that_finds_the_herds(tmp_path, spacing, longest_within):
    path = write_csv(tmp_path / "log.csv", herds(spacing))
    assert "seem to be positions" in command("replay", path, "--delta", 5, status=1)[1]
    facts = json.loads(command("inspect", path)[0])
    assert (facts["shape"], facts["columns"]["node"]) == ("positions", "animal_id")
    assert 30 < facts["radius"] < 500
    assert longest_within / 6 <= facts["within"] <= longest_within
    assert all(any(flag in doubt for doubt in facts["doubts"]) for flag in ("--radius", "--within"))
    found = map(json.loads, command(*shlex.split(facts["command"])[1:])[0].splitlines())
    assert sorted("".join(each["members"]) for each in found) == ["ABCD", "EFGH"]


@pytest.mark.parametrize("early", [0, 45])
def test_rounds_that_begin_before_the_hour_get_an_align(tmp_path, early):
    path = write_csv(tmp_path / "log.csv", herds(lambda _, chance: chance.randrange(90) - early))
    call = shlex.split(json.loads(command("inspect", path)[0])["command"])[2:]
    at = call.index("--align") if "--align" in call else len(call)
    align, plain = ["=".join(call[at : at + 2])] if call[at:] else [], call[:at] + call[at + 2 :]
    said = command("gatherings", *plain)[1]
    assert (len(align), "cuts rounds" in said) == (bool(early), bool(early))
    assert all(each in said for each in align)
    once = "--delta", 0, "--gamma", 1, "--radius", 500, "--every", "2h", "--chain"
    out, said = command("snapshots", *call, *once)
    assert Counter("".join(json.loads(line)["members"]) for line in out.splitlines()) == {
        "ABCD": 40,
        "EFGH": 40,
    }
    assert "cuts rounds" not in said


@pytest.mark.parametrize("point", [("", 5), ("NA", 5), ("", ""), (0, 0), ("0.000", "-0.0")])
def test_a_failed_fix_is_filtered_with_one_remark(tmp_path, point):
    points = (50, 5), point, (50, 5), point
    fixes = [
        {"who": who, "t": 0, "lat": lat, "lon": lon} for who, (lat, lon) in zip("abcd", points, strict=True)
    ]
    notes, options = [], {"columns": ROUND, "radius": 5, "within": 0}
    log = read_contacts(write_csv(tmp_path / "log.csv", fixes), on_note=notes.append, **options)
    assert (sorted(log), log.counts.filtered) == ([("a", "c", 0), ("c", "a", 0)], 2)
    assert sum("have failed" in note for note in notes) == 1
    feed = watch(fixes, 1, **options)
    assert (closed(feed), feed.counts["filtered"], feed.counts["rejected"]) == ([(("a", "c"), -1, 1)], 2, 0)


def test_0_0_is_a_point_like_any_other_on_a_plane_and_on_the_equator(tmp_path):
    flat = write_csv(tmp_path / "flat.csv", [{"who": who, "t": 0, "x": 0, "y": 0} for who in "ab"])
    assert len(list(read_contacts(flat, columns="node=who,t=t,x=x,y=y", radius=1, within=0))) == 2
    earth = write_csv(tmp_path / "earth.csv", [{"who": who, "t": 0, "lat": 0, "lon": 5} for who in "ab"])
    assert len(list(read_contacts(earth, columns=ROUND, radius=1, within=0))) == 2
