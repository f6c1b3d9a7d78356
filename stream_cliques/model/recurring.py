"""Groups that recur: the gatherings of nearly the same people.

The commonest set of members goes first, and takes each gathering that is like it and still free. Gatherings
that overlap, or follow each other within Δ, are one meeting. A group recurs if it has two meetings or more.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from stream_cliques.model.gathering import Gathering
from stream_cliques.model.times import read_time

LEAST_LIKENESS = 0.75  # the members that two gatherings share, as a part of all that they have


class Occasion(NamedTuple):
    """A gathering, with moments for times."""

    start: int
    end: int
    id: str
    members: tuple[Hashable, ...]
    site: str | None = None


class RecurringGroup(NamedTuple):
    first: Occasion  # of those with the commonest members, which the group is named after
    occasions: list[Occasion]  # in order of start
    exact: int  # how many have just those members
    meetings: int
    time: int  # that they cover


def occasions_of(gatherings: Iterable[Gathering]) -> list[Occasion]:
    return [
        Occasion(read_time(each.start)[0], read_time(each.end)[0], each.id, each.members)
        for each in gatherings
    ]


def recurring_groups(occasions: Iterable[Occasion], delta: int) -> list[RecurringGroup]:
    """Those with the most meetings come first, and then the longest."""
    by_members: defaultdict[tuple[object, ...], list[Occasion]] = defaultdict(list)
    for each in sorted(occasions, key=_order):
        by_members[each.site, *each.members].append(each)
    sets = sorted(by_members.values(), key=len, reverse=True)
    sets_with: defaultdict[tuple[object, ...], list[int]] = defaultdict(list)
    for number, (first, *_) in enumerate(sets):
        for member in first.members:
            sets_with[first.site, member].append(number)
    groups, taken = [], set[int]()
    for number, same in enumerate(sets):
        if number in taken:
            continue
        own = set((first := same[0]).members)
        # A set that is alike lacks a quarter of these members at most, so among any more than a quarter it
        # has one. The rarest members have the shortest lists to look through.
        lists = sorted((sets_with[first.site, member] for member in own), key=len)
        candidates = set().union(*lists[: math.floor(len(own) * (1 - LEAST_LIKENESS)) + 1]) - taken
        alike = [each for each in candidates if _are_alike(own, sets[each][0].members)]
        found = sorted((occasion for each in alike for occasion in sets[each]), key=_order)
        if (meetings := len(_stretches(found, delta))) > 1:
            taken.update(alike)
            time = sum(end - start for start, end in _stretches(found, 0))
            groups.append(RecurringGroup(first, found, len(same), meetings, time))
    return sorted(groups, key=lambda each: (-each.meetings, -each.time))


def _order(occasion: Occasion) -> tuple[int, int, str]:
    return occasion[:3]


def _are_alike(own: set[Hashable], others: Sequence[Hashable]) -> bool:
    shared = len(own.intersection(others))
    return shared >= LEAST_LIKENESS * (len(own) + len(others) - shared)


def _stretches(occasions: list[Occasion], gap: int) -> list[list[int]]:
    """Their times, joined wherever two are at most `gap` apart."""
    stretches: list[list[int]] = []
    for each in occasions:
        if stretches and each.start - stretches[-1][1] <= gap:
            stretches[-1][1] = max(stretches[-1][1], each.end)
        else:
            stretches.append([each.start, each.end])
    return stretches
