"""Gatherings and the people rule, read directly from their definition. It shares nothing with the package.

Times are whole numbers. At step 0 there is a look on every half unit, which reaches every distinct window.
"""

from dataclasses import dataclass, field
from fractions import Fraction
from itertools import combinations
from math import ceil, floor


@dataclass(eq=False)
class Chain:
    looks: list = field(default_factory=list)  # each an instant and the part then
    attendance: dict = field(default_factory=dict)
    split_from: "Chain | None" = None
    merged_into: "Chain | None" = None
    fired: tuple | None = None  # the instant and those present

    @property
    def part(self):
        return self.looks[-1][1]

    @property
    def fields(self):
        """ended, start, members, end, formed, peak, attendance"""
        firsts, lasts = zip(*self.attendance.values(), strict=True)
        peak = max(len(nodes_of(part)) for _, part in self.looks)
        ended, formed = ceil(self.looks[-1][0]), floor(self.looks[0][0])
        return ended, min(firsts), tuple(sorted(self.attendance)), max(lasts), formed, peak, self.attendance

    def is_reported(self, min_size):
        return self.fields[5] >= min_size and self.fields[3] >= self.looks[0][0]


def nodes_of(edges):
    return {node for edge in edges for node in edge}


def parts_of(edges, chain=False):
    part_of = {edge: frozenset([edge]) for edge in edges}
    for one, other in combinations(sorted(edges), 2) if chain else ():
        if set(one) & set(other) and part_of[one] is not part_of[other]:
            joined = part_of[one] | part_of[other]
            part_of.update(dict.fromkeys(joined, joined))
    for trio in combinations(sorted(nodes_of(edges)), 3):
        sides = list(combinations(trio, 2))
        if edges.issuperset(sides):
            joined = frozenset().union(*(part_of[side] for side in sides))
            part_of.update(dict.fromkeys(joined, joined))
    return set(part_of.values())


def shares_most(part, others):
    counts = sorted(
        ((len(part & other), other) for other in others if part & other), key=lambda each: -each[0]
    )
    return counts[0][1] if counts and (len(counts) == 1 or counts[0][0] > counts[1][0]) else None


def chains_of(
    contacts,
    delta,
    gamma=1,
    *,
    step=None,
    count_repeats=False,
    people=None,
    held_for=0,
    chain=False,
    align=None,
):
    contacts = [(min(u, v), max(u, v), t, *weight, 1)[:4] for u, v, t, *weight in contacts if u != v]
    if not contacts:
        return []
    first, times, is_chained = contacts[0][2], {}, chain
    first -= 0 if align is None else (first - align) % step
    for u, v, time, weight in contacts:
        weights, t = times.setdefault((u, v), {}), time - (time - first) % step if step else time
        weights[t] = weights.get(t, 0) + weight if count_repeats else max(weights.get(t, 0), weight)
    stride = 1 if step is None else step or Fraction(1, 2)
    chains, chain_of, instant = [], {}, first
    while instant <= contacts[-1][2] + delta + stride:
        window = {
            pair: {t: w for t, w in ts.items() if w and instant - delta <= t <= instant}
            for pair, ts in times.items()
        }
        parts, before = (
            parts_of({pair for pair, ts in window.items() if sum(ts.values()) >= gamma}, is_chained),
            chain_of,
        )
        heir = {old: shares_most(old, parts) for old in before}
        going_on = {old for old, new in heir.items() if new and shares_most(new, before) == old}
        chain_of = {heir[old]: before[old] for old in going_on}
        for part in parts - chain_of.keys():
            parent = shares_most(part, before)
            chains.append(Chain(split_from=before[parent] if parent in going_on else None))
            chain_of[part] = chains[-1]
        for old in before.keys() - going_on:
            before[old].merged_into = chain_of.get(heir[old])
        for part, chain in chain_of.items():
            chain.looks.append((instant, part))
            for node, t in ((node, t) for pair in part for node in pair for t in window[pair]):
                a, b = chain.attendance.get(node, (t, t))
                chain.attendance[node] = min(a, t), max(b, t)
            if people and not chain.fired and any(instant in window[pair] for pair in part):
                spans = [chain.attendance[node] for node in nodes_of(part)]
                if sum(b - a >= held_for for a, b in spans) >= people:
                    chain.fired = instant, sorted(nodes_of(part))
        instant += stride
    return chains
