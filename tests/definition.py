"""The definition of a maximal (Δ, γ)-clique, read by brute force. It shares nothing with the package.

Times are whole numbers. A step of 0 is checked on half units, which reach every distinct window.
"""

from fractions import Fraction
from itertools import combinations


def brute_force(
    contacts, delta, gamma=1, *, step=None, clip=False, count_repeats=False, min_size=2, min_duration=0
):
    """The set of (members, start, end)."""
    contacts = [(u, v, t) for u, v, t in contacts if u != v]
    if not contacts:
        return set()
    first = min(t for _, _, t in contacts)
    if step:
        contacts = [(u, v, t - (t - first) % step) for u, v, t in contacts]
    last = max(t for _, _, t in contacts)
    stride = 1 if step is None else step or Fraction(1, 2)

    times = {}
    for u, v, t in contacts:
        times.setdefault(frozenset((u, v)), []).append(t)
    if not count_repeats:
        times = {pair: set(ts) for pair, ts in times.items()}

    low, high = (first, last) if clip else (first - delta, last + delta)
    width = min(delta, high - low)
    starts = [low + i * stride for i in range(int((high - width - low) / stride) + 1)]
    good_windows = {
        pair: {i for i, start in enumerate(starts) if sum(start <= t <= start + width for t in ts) >= gamma}
        for pair, ts in times.items()
    }

    def windows_of(members):
        return set.intersection(*(good_windows.get(frozenset(p), set()) for p in combinations(members, 2)))

    nodes = {node for pair in times for node in pair}
    cliques = set()
    for size in range(min_size, len(nodes) + 1):
        for members in combinations(nodes, size):
            windows = windows_of(members)
            for begin in (i for i in windows if i - 1 not in windows):
                stop = next(i for i in range(begin, len(starts) + 1) if i not in windows)
                needed = set(range(begin, stop))
                if any(needed <= windows_of((*members, other)) for other in nodes.difference(members)):
                    continue
                start, end = starts[begin], starts[stop - 1] + width
                if end - start >= min_duration:
                    cliques.add((frozenset(members), start, end))
    return cliques
