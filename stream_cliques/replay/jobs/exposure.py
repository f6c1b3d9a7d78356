"""Who was exposed by whom, in one pass over a log. Nodes are numbers, and times are instants of the grid.

A source exposes someone at the first instant at which their counted contacts fill the rule's threshold
within its window. Generation k takes as sources the cases and all whom the generations before it exposed.
No contact affects an earlier one, so all generations can follow the log together, a stretch at a time.
"""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from stream_cliques.logs.contact_time import Contacts
from stream_cliques.model.batch import Ints
from stream_cliques.model.intervals import merged
from stream_cliques.model.pair_totals import PairTotals, nodes_in, ordered_pairs
from stream_cliques.read.arrays import Mask

FOREVER = 2**61  # instants


class ExposureRule(NamedTuple):
    at_least: int  # instants in contact
    window: int  # from the first of those to the last
    latent: int  # a source's contacts count once they are more than this after its own exposure
    generations: int


class Exposure(NamedTuple):
    at: int
    source: int


class Exposed(NamedTuple):
    """`exposure` is the earliest in the first `generation` that reached the node."""

    node: int
    generation: int
    exposure: Exposure
    instants: int  # all that count with that source
    earliest_at: int  # in any generation


class Tracer:
    """`text_of` spells a node, since a tie goes to the source that sorts first."""

    def __init__(self, cases: Iterable[int], rule: ExposureRule, text_of: Callable[[int], str]) -> None:
        self._rule, self._cases = rule, dict.fromkeys(cases, -FOREVER)
        self._generations = [_Generation(self._cases, rule, text_of)]

    def add(self, contacts: Contacts) -> None:
        """Take the contacts of the next instants.

        While a generation exposes nobody sooner than the one before, all later ones would do just the same.
        So the next is made only when they part, as a copy from before that stretch.
        """
        before: dict[int, Exposure] = {}
        for generation in self._generations:  # which may grow
            twin = generation.copy() if generation is self._generations[-1] else None
            generation.add(contacts, before)
            if twin and len(self._generations) < self._rule.generations and generation.exposed != before:
                self._generations.append(twin)
            before = generation.exposed

    def exposed(self) -> Iterator[Exposed]:
        before, last = dict[int, Exposure](), self._generations[-1].exposed
        for number, generation in enumerate(self._generations, 1):
            for node in generation.exposed.keys() - before.keys():
                exposure = generation.exposed[node]
                yield Exposed(
                    node, number, exposure, generation.instants(exposure.source, node), last[node].at
                )
            before = generation.exposed

    def nodes(self) -> set[int]:
        """Those whose labels may be needed."""
        return set(self._cases).union(*(each.nodes() for each in self._generations))


class _Generation:
    """No attribute is changed in place, so that a copy costs nothing."""

    def __init__(self, cases: dict[int, int], rule: ExposureRule, text_of: Callable[[int], str]) -> None:
        self._cases, self._rule, self._text_of = cases, rule, text_of
        self.exposed: dict[int, Exposure] = {}
        self._exposed_before: dict[int, Exposure] | None = None  # from which the sources were worked out
        self._sources = np.empty((2, 0), np.int64)  # their nodes in order, and the first instant that counts
        self._settled = np.array(list(cases), np.int64)  # the cases and the exposed
        self._totals = PairTotals()  # of a source and someone else
        # The contacts of the last window, with those who are not exposed yet: pairs, firsts and lasts.
        self._recent: tuple[Ints, ...] = (np.empty(0, np.int64),) * 3

    def copy(self) -> "_Generation":
        twin = copy(self)
        twin._totals = copy(self._totals)  # noqa: SLF001
        return twin

    def add(self, contacts: Contacts, exposed_before: dict[int, Exposure]) -> None:
        if exposed_before is not self._exposed_before:
            starts = {node: each.at + self._rule.latent + 1 for node, each in exposed_before.items()}
            self._sources = np.array(sorted((starts | self._cases).items()), np.int64).T
            self._exposed_before = exposed_before
        pairs, firsts, lasts = _counted(contacts, *self._sources)
        if not len(pairs):
            return
        self._totals.add(pairs, lasts - firsts + 1)
        pairs, firsts, lasts = map(np.append, self._recent, (pairs, firsts, lasts))
        now = int(lasts.max())
        is_open = ~np.isin(nodes_in(pairs)[1], self._settled)
        pairs, firsts, lasts = merged(pairs[is_open], firsts[is_open], lasts[is_open], 1)
        self._expose(*_reaching(pairs, firsts, lasts, self._rule))
        is_recent = lasts > now - self._rule.window
        self._recent = pairs[is_recent], firsts[is_recent], lasts[is_recent]

    def _expose(self, pairs: Ints, instants: Ints) -> None:
        found = zip(instants.tolist(), *(each.tolist() for each in nodes_in(pairs)), strict=True)
        latest_first = sorted(found, key=lambda each: (each[0], self._text_of(each[1])), reverse=True)
        if latest_first:
            self.exposed = self.exposed | {node: Exposure(at, source) for at, source, node in latest_first}
            self._settled = np.union1d(self._settled, nodes_in(pairs)[1])

    def instants(self, source: int, node: int) -> int:
        pairs, totals = self._totals.merged()
        return int(totals[np.searchsorted(pairs, ordered_pairs(*np.array([[source], [node]])))[0]])

    def nodes(self) -> set[int]:
        return set(np.concatenate(nodes_in(self._totals.merged()[0])).tolist())


def _counted(contacts: Contacts, sources: Ints, start_of: Ints) -> tuple[Ints, Ints, Ints]:
    """Each source's contacts from its start on, as pairs of it and the other node, firsts and lasts."""
    parts = []
    for own, other in (contacts.u, contacts.v), (contacts.v, contacts.u):
        rows = np.flatnonzero(np.isin(own, sources))
        firsts = np.maximum(contacts.first[rows], start_of[np.searchsorted(sources, own[rows])])
        parts.append((ordered_pairs(own[rows], other[rows]), firsts, contacts.last[rows]))
    pairs, firsts, lasts = map(np.concatenate, zip(*parts, strict=True))
    rows = np.flatnonzero(firsts <= lasts)
    rows = rows[np.argsort(firsts[rows], kind="stable")]
    return merged(pairs[rows], firsts[rows], lasts[rows], 1)


def _reaching(pairs: Ints, firsts: Ints, lasts: Ints, rule: ExposureRule) -> tuple[Ints, Ints]:
    """The pairs that meet the rule, and when each first does. The stretches are as `merged` gives them.

    All their instants are numbered in order. An instant meets the rule if the one that is `at_least - 1`
    before it is of the same pair and within the window. If one does, so does the rest of its stretch.
    """
    last_numbers = np.cumsum(lasts - firsts + 1) - 1

    def instant(stretches: Ints, numbers: Ints) -> Ints:
        instants: Ints = lasts[stretches] - (last_numbers[stretches] - numbers)
        return instants

    def meets_rule(stretches: Ints, numbers: Ints) -> Mask:
        earlier = numbers - (rule.at_least - 1)
        its_stretches = np.searchsorted(last_numbers, earlier)
        length = instant(stretches, numbers) - instant(its_stretches, earlier)
        meets: Mask = (earlier >= 0) & (pairs[its_stretches] == pairs[stretches]) & (length <= rule.window)
        return meets

    found = np.flatnonzero(meets_rule(np.arange(len(pairs)), last_numbers))
    found = found[np.unique(pairs[found], return_index=True)[1]]
    low, high = last_numbers[found] - (lasts - firsts)[found], last_numbers[found]
    while (low < high).any():
        middle = (low + high) // 2
        meets = meets_rule(found, middle)
        low, high = np.where(meets, low, middle + 1), np.where(meets, middle, high)
    return pairs[found], instant(found, low)
