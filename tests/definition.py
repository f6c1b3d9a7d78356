"""The definition of a maximal (Δ, γ)-clique, read by brute force. It shares nothing with the package.

Times are whole numbers. A step of 0 is checked on half units, which reach every distinct window.
"""

from fractions import Fraction
from itertools import combinations


def expanded(rows, step):
    """The plain contacts, with weights, that rows of (u, v, t, end, weight) stand for on a grid."""
    real = [row for row in rows if row[0] != row[1]]
    origin = next((t for _, _, t, end, _ in real if end != "down"), 0)
    last = max(
        [row[2] for row in rows] + [end for *_, end, _ in real if not isinstance(end, str | None)], default=0
    )
    contacts = []
    for place, (u, v, t, end, weight) in enumerate(real):
        if end == "up":
            end = next((r[2] for r in real[place:] if r[3] == "down" and {u, v} == {*r[:2]}), last)
        if end != "down":
            times = range(t - (t - origin) % step, (t if end is None else end) + 1, step)
            contacts += [(u, v, time, 1 if weight is None else weight) for time in times]
    return sorted(contacts, key=lambda contact: contact[2])


def brute_force(
    contacts,
    delta,
    gamma=1,
    *,
    step=None,
    clip=False,
    count_repeats=False,
    min_size=2,
    min_duration=0,
    tight=False,
):
    """The set of (members, start, end). A contact may have its weight as a fourth value."""
    contacts = [(u, v, t, *weight, 1)[:4] for u, v, t, *weight in contacts if u != v]
    if not contacts:
        return set()
    first = min(t for _, _, t, _ in contacts)
    if step:
        contacts = [(u, v, t - (t - first) % step, weight) for u, v, t, weight in contacts]
    last = max(t for _, _, t, _ in contacts)
    stride = 1 if step is None else step or Fraction(1, 2)

    times = {}
    for u, v, t, weight in contacts:
        weights = times.setdefault(frozenset((u, v)), {})
        weights[t] = weights.get(t, 0) + weight if count_repeats else max(weights.get(t, 0), weight)

    low, high = (first, last) if clip else (first - delta, last + delta)
    width = min(delta, high - low)
    starts = [low + i * stride for i in range(int((high - width - low) / stride) + 1)]
    good_windows = {
        pair: {
            i
            for i, start in enumerate(starts)
            if sum(w for t, w in ts.items() if start <= t <= start + width) >= gamma
        }
        for pair, ts in times.items()
    }

    def windows_of(members):
        return set.intersection(*(good_windows.get(frozenset(p), set()) for p in combinations(members, 2)))

    nodes = {node for pair in times for node in pair}
    cliques = set()
    for size in range(2, len(nodes) + 1):
        for members in combinations(nodes, size):
            windows = windows_of(members)
            for begin in (i for i in windows if i - 1 not in windows):
                stop = next(i for i in range(begin, len(starts) + 1) if i not in windows)
                needed = set(range(begin, stop))
                if any(needed <= windows_of((*members, other)) for other in nodes.difference(members)):
                    continue
                cliques.add((frozenset(members), starts[begin], starts[stop - 1] + width))
    if tight:
        cliques = tightened(cliques, times)
    return {
        (members, a, b) for members, a, b in cliques if len(members) >= min_size and b - a >= min_duration
    }


def tightened(cliques, times):
    """Shrink each to its first and last contact, and drop those that then lie within a larger one."""
    shrunk = set()
    for members, start, end in cliques:
        inside = [
            t for pair, ts in times.items() if pair <= members for t in ts if ts[t] and start <= t <= end
        ]
        shrunk.add((members, min(inside), max(inside)))
    return {(m, a, b) for m, a, b in shrunk if not any(m < n and c <= a and b <= d for n, c, d in shrunk)}
