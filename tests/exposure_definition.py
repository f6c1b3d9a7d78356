"""Contact time and exposure, read directly from their definitions."""

import math
from collections import defaultdict


def instants_of(rows, step, since=-math.inf, until=math.inf):
    """For each ordered pair, the instants of the grid at which it has a contact.

    A row is (u, v, t), or (u, v, t, end) where `end` is a time, "up" or "down". The rows are in time order.
    """
    contacts = [row for row in rows if row[0] != row[1] and row[3:] != ("down",)]
    last_time = max((time for row in rows for time in row[2:] if not isinstance(time, str)), default=0)
    instants = defaultdict(set)
    for place, (u, v, t, *lasting) in enumerate(rows):
        if u == v or lasting == ["down"]:
            continue
        on_grid = t - (t - contacts[0][2]) % step
        if lasting == ["up"]:
            downs = (row[2] for row in rows[place:] if {*row[:2]} == {u, v} and row[3] == "down")
            lasting = [next(downs, last_time)]
        if lasting:
            found = {each for each in range(on_grid, lasting[0] + 1, step) if since <= each < until}
        else:
            found = {on_grid} if since <= t < until else set()
        instants[u, v] |= found
        instants[v, u] |= found
    return {pair: sorted(found) for pair, found in instants.items() if found}


def traced(instants, cases, step, at_least, window, generations, latent):
    """The rows of `trace`, as tuples."""
    needed, earliest, rows = max(1, math.ceil(at_least / step)), {}, {}
    for generation in range(1, generations + 1):
        starts = {node: time + latent for node, time in earliest.items()} | dict.fromkeys(cases, -math.inf)
        found = defaultdict(list)
        for (source, other), times in instants.items():
            counted = [time for time in times if time > starts.get(source, math.inf)]
            ends = [b for a, b in zip(counted, counted[needed - 1 :], strict=False) if b - a <= window]
            if ends and other not in cases:
                found[other].append((ends[0], str(source), source, round(len(counted) * step / 60, 4)))
        for node, exposures in found.items():
            time, _, source, minutes = min(exposures)
            rows.setdefault(node, (node, generation, source, time, minutes))
            earliest[node] = min(time, earliest.get(node, time))
    return sorted(
        ((*row, earliest[row[0]]) for row in rows.values()), key=lambda row: (row[1], row[3], row[0])
    )
