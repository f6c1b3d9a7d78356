"""Seeded workloads for the benchmark, as lines of "t u v" in time order.

    python -m tools.benchmark.workloads NAME [--scale 1] [--seed 1] > FILE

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
Workload = Callable[[float, Generator], Iterator[Ints]]  # blocks of rows, mostly (t, u, v)


def pairs_of(t: int, people: Ints, keep: float, rng: Generator) -> Ints:
    """Every pair of `people` at time t, each sighted with probability `keep`."""
    i, j = np.triu_indices(len(people), 1)
    seen = rng.random(len(i)) < keep
    return np.column_stack([np.full(seen.sum(), t), people[i[seen]], people[j[seen]]])


def badges(scale: float, rng: Generator) -> Iterator[Ints]:
    """20,000 badges in chats of two to six, scanned every 20 s. Use delta 300, gamma 3."""
    people, tables = 20_000, 12_000
    seat = rng.integers(tables, size=people)
    for tick in range(int(1000 * scale)):
        moving = rng.random(people) < 0.03
        seat[moving] = (
            np.flatnonzero(moving) * tables // people + rng.integers(40, size=moving.sum())
        ) % tables
        order = np.argsort(seat, kind="stable")
        for gap in range(1, 6):
            u, v = order[:-gap], order[gap:]
            seen = (seat[u] == seat[v]) & (rng.random(len(u)) < 0.6)
            yield np.column_stack([np.full(seen.sum(), tick * 20), u[seen], v[seen]])


def messages(scale: float, rng: Generator) -> Iterator[Ints]:
    """A million accounts with heavy-tailed activity, so a few hubs. Use delta 3600, gamma 1."""
    accounts, per_hour = 1_000_000, 50_000
    for hour in range(int(100 * scale)):
        t = np.sort(rng.integers(3600, size=per_hour)) + hour * 3600
        u, v = (accounts ** rng.random((2, per_hour)) ** 0.55).astype(np.int64)
        yield np.column_stack([t, u, v])[u != v]


def rooms(scale: float, rng: Generator) -> Iterator[Ints]:
    """Co-presence: 300 people in four rooms, all pairs seen every 20 s. Use delta 60, gamma 2."""
    room = np.arange(300) % 4
    for tick in range(int(400 * scale)):
        moving = rng.random(300) < 0.002
        room[moving] = rng.integers(4, size=moving.sum())
        present = rng.random(300) < 0.996
        for r in range(4):
            yield pairs_of(tick * 20, np.flatnonzero((room == r) & present), 1.0, rng)


def crowd(scale: float, rng: Generator) -> Iterator[Ints]:
    """Forty people whose radios miss most scans: many overlapping cliques. Use delta 120, gamma 1."""
    for tick in range(int(500 * scale)):
        yield pairs_of(tick * 20, np.arange(40), 0.2, rng)


def room(people: int, scale: float, rng: Generator) -> Iterator[Ints]:
    """Ten minutes in one room whose radios miss half the scans. Use delta 120, gamma 2, step 20."""
    for tick in range(int(30 * scale)):
        yield pairs_of(tick * SCAN, np.arange(people), 0.5, rng)


def hub(scale: float, rng: Generator) -> Iterator[Ints]:
    """One gateway in touch with 50,000 tags at a time. Use delta 5000, gamma 1."""
    for second in range(int(50_000 * scale)):
        tags = rng.integers(1, 5_000_000, size=10)
        t = np.full(10, second)
        yield np.column_stack([t, np.zeros(10, np.int64), tags])
        yield np.array([[second, tags[0], tags[1]]])


def hall(scale: float, rng: Generator) -> Iterator[Ints]:
    """Half an hour with 300 people in a hall and ten tables of six elsewhere. Radios miss half the scans.

    Use delta 120, gamma 2, step 20. The hall has far too many cliques to list.
    """
    for tick in range(int(90 * scale)):
        yield pairs_of(tick * 20, np.arange(300), 0.5, rng)
        for table in range(10):
            yield pairs_of(tick * 20, np.arange(6) + 1000 + 10 * table, 0.5, rng)


def hall_ms(scale: float, rng: Generator) -> Iterator[Ints]:
    """The hall with contacts spread over every millisecond. Use delta 120000, gamma 2."""
    blocks = hall(scale, rng)
    for first in blocks:
        scan = np.concatenate([first, *(next(blocks) for _ in range(10))])
        scan[:, 0] = scan[:, 0] * 1000 + rng.integers(20_000, size=len(scan))
        yield scan[np.argsort(scan[:, 0], kind="stable")]


def sites(scale: float, rng: Generator) -> Iterator[Ints]:
    """Rows of "t u v site": badges at 1,000 sites, whose messages are interleaved. Use delta 300, gamma 3.

    No label is at two sites, so the cliques are the same with and without `--by site`.
    """
    for tick in range(int(100 * scale)):
        tables = (np.arange(4000) * 4 + tick // 25 * 16_000)[:, None]
        u, v = (tables + column for column in np.triu_indices(4, 1))
        seen = rng.random(u.shape) < 0.4
        order = rng.permutation(seen.sum())
        u, v = u[seen][order], v[seen][order]
        yield np.column_stack([tick * 20 + np.arange(len(u)) * 20 // len(u), u, v, u // 16 % 1000])


def steady(scale: float, rng: Generator) -> Iterator[Ints]:
    """200 pairs that are together all day. Use delta 86400, gamma 3."""
    for tick in range(int(4320 * scale)):
        for table in range(20):
            yield pairs_of(tick * 20, np.arange(5) + 5 * table, 0.9, rng)


def walkers(scale: float, rng: Generator) -> Iterator[Ints]:
    """Rows of "t node x y", in cm: 1,000 walk in fours. Use radius 500, within 0, delta 10, gamma 8."""
    side = 63_000
    centres = rng.uniform(0, side, (250, 2))
    for second in range(int(2000 * scale)):
        centres = (centres + rng.normal(0, 100, centres.shape)) % side
        points = centres.repeat(4, axis=0) + rng.normal(0, 150, (1000, 2))
        yield np.column_stack([np.full(1000, second), np.arange(1000), points.astype(np.int64)])


WORKLOADS: dict[str, Workload] = {
    **{
        each.__name__: each
        for each in (badges, messages, rooms, crowd, hub, hall, hall_ms, sites, steady, walkers)
    },
    **{f"room{people}": partial(room, people) for people in (30, 40, 50, 60, 80, 1000)},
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
    parser.add_argument("name", choices=WORKLOADS)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--shape", choices=SHAPES, help="write it as a CSV file of another shape")
    args = parser.parse_args()
    for block, rows in enumerate(WORKLOADS[args.name](args.scale, np.random.default_rng(args.seed))):
        options = csv.WriteOptions(
            include_header=bool(args.shape) and block == 0, delimiter="," if args.shape else " "
        )
        csv.write_csv(pa.table(SHAPES[args.shape or "plain contacts"](*rows.T)), sys.stdout.buffer, options)


if __name__ == "__main__":
    main()
