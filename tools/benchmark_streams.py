"""Seeded streams for the benchmark, as lines of "t u v" in time order.

    python tools/benchmark_streams.py NAME [--scale 1] [--seed 1] > FILE

A scale makes a stream longer and no denser. room40 is one room of 40, and so on.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa
from numpy.random import Generator
from numpy.typing import NDArray
from pyarrow import compute, csv

SCAN = 20  # seconds

Ints = NDArray[np.int64]
Columns = tuple[Ints, ...]
Stream = Callable[[float, Generator], Iterator[Columns]]


def scans(count: float) -> range:
    return range(0, int(count) * SCAN, SCAN)


def heard(time: int, place_of: Ints, share: float, chance: Generator) -> Columns:
    """A share of the pairs of people who are in one place. A negative place is nowhere."""
    people = np.flatnonzero(place_of >= 0)
    people = people[np.argsort(place_of[people], kind="stable")]
    places, rows = place_of[people], np.arange(len(people))
    later = np.searchsorted(places, places, side="right") - rows - 1
    first = np.repeat(rows, later)
    second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)
    is_heard = chance.random(len(first)) < share
    return np.full(is_heard.sum(), time), people[first[is_heard]], people[second[is_heard]]


def badges(scale: float, chance: Generator) -> Iterator[Columns]:
    """20,000 people among 12,000 spots, who move on every ten minutes or so, but stay in their own corner."""
    corner = np.arange(20_000) * 3 // 5
    spot = corner + chance.integers(0, 40, len(corner))
    for time in scans(1000 * scale):
        spot = np.where(chance.random(len(spot)) < 0.03, corner + chance.integers(0, 40, len(spot)), spot)
        yield heard(time, spot, 0.6, chance)


def messages(scale: float, chance: Generator) -> Iterator[Columns]:
    """14 messages a second among a million accounts, a few of which take part in very many."""
    for minute in range(int(6000 * scale)):
        sender, receiver = np.exp(np.log(1e6) * chance.beta(1.8, 1, (2, 840))).astype(np.int64)
        times = 60 * minute + np.sort(chance.integers(0, 60, 840))
        yield tuple(column[sender != receiver] for column in (times, sender, receiver))


def rooms(scale: float, chance: Generator) -> Iterator[Columns]:
    """Four rooms of 75 with perfect radios. Now and then someone changes room, or steps out for a scan."""
    room = np.repeat(np.arange(4), 75)
    for time in scans(400 * scale):
        room = np.where(chance.random(300) < 0.002, chance.integers(0, 4, 300), room)
        yield heard(time, np.where(chance.random(300) < 0.004, -1, room), 1, chance)


def room(people: int, share: float, count: int, scale: float, chance: Generator) -> Iterator[Columns]:
    return (heard(time, np.zeros(people, np.int64), share, chance) for time in scans(count * scale))


def hub(scale: float, chance: Generator) -> Iterator[Columns]:
    """Node 0 meets ten strangers a second, and two of those meet each other."""
    for first in range(0, int(50_000 * scale), 100):
        strangers = 1 + chance.integers(0, 5_000_000, (100, 10))
        us = np.hstack([np.zeros_like(strangers), strangers[:, :1]])
        vs = np.hstack([strangers, strangers[:, 1:2]])
        yield np.repeat(np.arange(first, first + 100), 11), us.ravel(), vs.ravel()


def hall(scale: float, chance: Generator) -> Iterator[Columns]:
    """For half an hour, 300 in a hall and six at each of ten tables. Radios hear half the pairs."""
    place = np.repeat(np.arange(11), [300, *[6] * 10])
    return (heard(time, place, 0.5, chance) for time in scans(90 * scale))


def hall_ms(scale: float, chance: Generator) -> Iterator[Columns]:
    """The hall in milliseconds, where each contact has a time of its own within its scan."""
    for times, us, vs in hall(scale, chance):
        order = chance.permutation(len(times))
        yield 1000 * times + np.sort(chance.integers(0, 1000 * SCAN, len(times))), us[order], vs[order]


def sites(scale: float, chance: Generator) -> Iterator[Columns]:
    """Tables of four at 1,000 sites, whose messages are interleaved. The fourth column is the site."""
    table = np.arange(16_000) // 4
    for time in scans(100 * scale):
        _, us, vs = heard(time, table, 0.4, chance)
        order, newcomers = chance.permutation(len(us)), time // 500 * len(table)
        times = time + np.sort(chance.integers(0, SCAN, len(us)))
        yield times, us[order] + newcomers, vs[order] + newcomers, table[us[order]] % 1000


def steady(scale: float, chance: Generator) -> Iterator[Columns]:
    """Twenty tables of five that stay for a day."""
    return (heard(time, np.arange(100) // 5, 0.9, chance) for time in scans(4320 * scale))


def walkers(scale: float, chance: Generator) -> Iterator[Columns]:
    """Rows of "t node x y" in cm: 250 parties of four stroll over a square, with a fix a second."""
    nodes, parties = np.arange(1000), chance.uniform(0, 63_000, (2, 250))
    for second in range(int(2000 * scale)):
        parties += chance.normal(0, 100, parties.shape)
        xs, ys = (parties[:, nodes // 4] % 63_000 + chance.normal(0, 150, (2, 1000))).astype(np.int64)
        yield np.full(1000, second), nodes, xs, ys


STREAMS: dict[str, Stream] = {
    **{
        stream.__name__: stream
        for stream in (badges, messages, rooms, hub, hall, hall_ms, sites, steady, walkers)
    },
    "crowd": partial(room, 40, 0.2, 500),
    **{f"room{people}": partial(room, people, 0.5, 30) for people in (30, 40, 50, 60, 80, 1000)},
}


def listed(*columns: Ints) -> pa.Array:
    return compute.binary_join_element_wise(*(pa.array(each).cast(pa.string()) for each in columns), ";")


def plain_contacts(*columns: Ints) -> dict[str, Ints | pa.Array]:
    return dict(zip(("t", "u", "v", "site"), columns, strict=False))


def ups_and_downs(t: Ints, u: Ints, v: Ints) -> dict[str, Ints | pa.Array]:
    """Each contact of one scan goes up, and half a scan later down."""
    return {"t": np.r_[t, t + SCAN // 2], "u": np.r_[u, u], "v": np.r_[v, v], "up": np.repeat([1, 0], len(t))}


SHAPES: dict[str, Callable[..., dict[str, Ints | pa.Array]]] = {
    "plain contacts": plain_contacts,
    "lasting contacts": lambda t, u, v: {"t": t, "u": u, "v": v, "end": t + (u + t) % 90},
    "ups and downs": ups_and_downs,
    "weights": lambda t, u, v: {"t": t, "u": u, "v": v, "w": (2 + u % 5) / 4},
    "sightings": lambda t, u, v: {"t": t, "who": v, "at": u},
    "lists of peers": lambda t, u, v: {"t": t, "u": u, "v": listed(v, v + 1)},
    "group rows": lambda t, u, v: {"t": t, "all": listed(u, v, v + 1)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("name", choices=STREAMS)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--shape", choices=SHAPES, help="write it as a CSV file of another shape")
    args = parser.parse_args()
    for block, columns in enumerate(STREAMS[args.name](args.scale, np.random.default_rng(args.seed))):
        options = csv.WriteOptions(
            include_header=bool(args.shape) and block == 0, delimiter="," if args.shape else " "
        )
        csv.write_csv(pa.table(SHAPES[args.shape or "plain contacts"](*columns)), sys.stdout.buffer, options)


if __name__ == "__main__":
    main()
