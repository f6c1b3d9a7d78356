"""Seeded random feeds of every shape: people who move among rooms at several sites."""

import random
from datetime import UTC, datetime
from itertools import combinations

START, SCAN = 1_700_000_000, 5
PEOPLE = [f"p{number}" for number in range(6)] + ["7", "007"]
ROOMS = 3


def _pairs(rng, before, now):
    return [{"u": u, "v": v} for u, v in _together(now) if rng.random() < 0.85]


def _together(room_of):
    return [(u, v) for u, v in combinations(room_of, 2) if room_of[u] == room_of[v]]


def _weighted(rng, before, now):
    return [row | {"w": rng.choice([0.5, 1, 2])} for row in _pairs(rng, before, now)]


def _lasting(rng, before, now):
    return [row | {"for": rng.randrange(9)} for row in _pairs(rng, before, now)]


def _ups(rng, before, now):
    old, new = _together(before), _together(now)
    ups = [{"u": u, "v": v, "state": "up"} for u, v in new if (u, v) not in old or rng.random() < 0.3]
    return ups + [{"u": u, "v": v, "state": "down"} for u, v in old if (u, v) not in new]


def _scans(rng, before, now):
    return [{"id": u, "peers": [v for v in now if v != u and now[v] == now[u]]} for u in now]


def _groups(rng, before, now):
    rooms = ([person for person in now if now[person] == room] for room in range(ROOMS))
    return [{"who": people} for people in rooms if people]


def _sightings(rng, before, now):
    near = [{"id": tag, "room": f"r{now[tag]}", "rssi": -rng.randrange(40, 60)} for tag in now]
    far = [{"id": tag, "room": f"r{rng.randrange(ROOMS)}", "rssi": -80} for tag in now if rng.random() < 0.2]
    return near + far


def _stays(rng, before, now):
    return [{"id": tag, "room": f"r{now[tag]}", "for": rng.randrange(12)} for tag in now]


def _arrivals(rng, before, now):
    return [{"id": tag, "room": f"r{now[tag]}"} for tag in now if before.get(tag) != now[tag]]


def _fixes(rng, before, now):
    return [{"id": tag, "x": 50 * now[tag] + rng.randrange(4), "y": rng.randrange(3)} for tag in now]


PAIRS, SEEN = {"columns": "u=u,v=v,t=t"}, {"columns": "node=id,place=room,t=t"}
SHAPES = {
    "pairs": (_pairs, PAIRS),
    "weights": (_weighted, PAIRS | {"weight": "w"}),
    "lasting": (_lasting, PAIRS | {"duration": "for"}),
    "ups": (_ups, PAIRS | {"up_down": "state"}),
    "limited ups": (_ups, PAIRS | {"up_down": "state", "max_stay": 30}),
    "scans": (_scans, {"columns": "u=id,v=peers.*,t=t"}),
    "groups": (_groups, {"columns": "members=who.*,t=t"}),
    "sightings": (_sightings, SEEN | {"within": 4}),
    "strongest": (_sightings, SEEN | {"within": 4, "strongest": "rssi"}),
    "stays": (_stays, SEEN | {"duration": "for"}),
    "until next": (_arrivals, SEEN | {"until_next": True}),
    "fixes": (_fixes, {"columns": "node=id,x=x,y=y,t=t", "radius": 4, "within": 4}),
}
RULES = [
    {"name": "trio", "size": 3},
    {"name": "four", "people": 4, "held_for": 10, "cooldown": 15},
    {"name": "p0", "around": "p0", "people": 2},
    {"name": "with 7", "size": 2, "include": "7", "exclude": "p1", "site": "s0"},
]


def random_feed(shape, seed):
    """Rows in their order of arrival, the options that read them, and the other options of a watch."""
    rng, (rows_of_scan, reading) = random.Random(f"{shape} {seed}"), SHAPES[shape]
    rows = [row for site in range(3) for row in _rows_of_site(rng, rows_of_scan, f"s{site}")]
    lateness = rng.choice([0, 4, 8])
    rows.sort(key=lambda row: row["t"] + rng.uniform(0, lateness) + 30 * (rng.random() < 0.01))
    if rng.random() < 0.3:
        rows = [row | {"t": datetime.fromtimestamp(row["t"], UTC).isoformat()} for row in rows]
    search = {
        "delta": rng.choice([10, 15, 20]),
        "gamma": rng.choice([1, 2]),
        "step": rng.choice([None, SCAN]),
    }
    return rows, reading | search, {"by": "site", "lateness": lateness, "rules": RULES}


def _rows_of_site(rng, rows_of_scan, site):
    before, now = {}, {person: rng.randrange(ROOMS) for person in PEOPLE}
    outage = rng.randrange(10, 60)
    for scan in range(40):
        if not outage <= scan < outage + 9:
            for row in rows_of_scan(rng, before, now):
                yield row | {"t": START + SCAN * scan + rng.randrange(2), "site": site}
            before = now
        now = {person: rng.randrange(ROOMS) if rng.random() < 0.07 else now[person] for person in now}
