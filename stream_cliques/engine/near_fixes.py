"""Which fixes are near each other, by a grid of cells.

A cell is over twice as wide as the radius, so a fix's neighbours lie in two cells along each axis.
"""

from bisect import bisect_left
from itertools import product
from math import floor
from typing import NamedTuple

from stream_cliques.engine.contract import Buffer, table_of, values


class Fixes(NamedTuple):
    """In time order, with whole instants.

    Nodes are small numbers, and all but `points` are 64-bit integers.
    """

    nodes: Buffer
    places: Buffer
    times: Buffer
    points: Buffer  # two or three floats for each


class Nearness(NamedTuple):
    within: int
    radius: float
    cell: float  # no coordinate is more than 2**50 cells from 0
    most_neighbours: int
    most_pairs: int  # after which a call returns


def near_pairs(fixes: Fixes, nearness: Nearness, position: int) -> tuple[Buffer, Buffer, Buffer, int]:
    """From the row `position` on: each fix, beside each other node's latest fix that is near it.

    Also returns the fixes that have too many neighbours, which are given none, and the position reached.
    """
    nodes, places, times = (values(column, "q") for column in fixes[:3])
    numbers = values(fixes.points, "d")
    points = list(zip(*[iter(numbers)] * (len(numbers) // len(times)), strict=True))
    within, radius, cell, most_neighbours, most_pairs = nearness
    cells: dict[tuple[int, ...], dict[int, int]] = {}  # the latest row of each node that is there
    cell_of: dict[int, dict[int, int]] = {}
    pairs: list[tuple[int, int]] = []
    crowded: list[int] = []
    added, work = bisect_left(times, times[position] - within), 0
    while position < len(times) and work < most_pairs:
        while added < len(times) and times[added] <= times[position]:
            node, key = nodes[added], (places[added], *(floor(each / cell) for each in points[added]))
            cell_of.get(node, {}).pop(node, None)
            cell_of[node] = cells.setdefault(key, {})
            cell_of[node][node], added = added, added + 1
        row, position = position, position + 1
        if cell_of[nodes[row]][nodes[row]] != row:
            continue
        lowers = (floor((each - cell / 2) / cell) for each in points[row])
        near = [
            (row, other)
            for key in product([places[row]], *((lower, lower + 1) for lower in lowers))
            for other in cells.get(key, {}).values()
            if other != row
            and times[other] >= times[row] - within
            and sum((a - b) * (a - b) for a, b in zip(points[row], points[other], strict=True))
            <= radius * radius
        ]
        work += len(near)
        if len(near) > most_neighbours:
            crowded.append(row)
        else:
            pairs += near
    table = table_of(pairs)
    return table[::2], table[1::2], table_of([crowded]), position
