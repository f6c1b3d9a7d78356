"""The parts of the open graph, kept up to date as edges come and go.

Two edges are linked if they lie in one triangle, and a part is a connected set of linked edges. An edge in
no triangle is a part by itself. This is clique percolation with k = 3 (Palla et al., Nature 435, 2005).
In `Chains`, two edges are linked if they share a node.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from stream_cliques.engine.windows import Pair


@dataclass(eq=False)
class Part:
    edges: set[Pair] = field(default_factory=set)
    mark: int = 0  # the user's; a join keeps the highest, and a split gives it to every side


@dataclass(eq=False)
class _Side:
    """A search over linked edges, from one side of an edge that has gone."""

    found: list[Pair]
    unexplored: deque[Pair]


class Parts:
    def __init__(self) -> None:
        self.part_of: dict[Pair, Part] = {}
        self.moved: set[Pair] = set()  # the edges that were added or changed part, until the user clears it
        self.marked: set[Part] = set()
        self._near: dict[int, dict[int, Pair]] = {}

    def add(self, edge: Pair) -> None:
        near_u, near_v = self._near.setdefault(edge.u, {}), self._near.setdefault(edge.v, {})
        joined = self._parts_linked_to(edge)
        near_u[edge.v] = near_v[edge.u] = edge
        largest = max(joined, key=lambda part: len(part.edges), default=None) or Part()
        for part in joined - {largest}:
            self.set_mark(largest, max(largest.mark, part.mark))
            self.set_mark(part, 0)
            self._move(list(part.edges), largest)
        self._move([edge], largest)

    def _parts_linked_to(self, edge: Pair) -> set[Part]:
        return {self.part_of[self._near[end][w]] for w, _ in self._corners(edge) for end in (edge.u, edge.v)}

    def set_mark(self, part: Part, mark: int) -> None:
        part.mark = mark
        self.marked.add(part) if mark else self.marked.discard(part)

    def remove(self, edge: Pair) -> None:
        self.part_of.pop(edge).edges.remove(edge)
        self.moved.discard(edge)
        del self._near[edge.u][edge.v], self._near[edge.v][edge.u]
        self._split_where_was(edge)
        for node in edge.u, edge.v:
            if not self._near[node]:
                del self._near[node]

    def _split_where_was(self, edge: Pair) -> None:
        near_u, near_v, seeds = self._near[edge.u], self._near[edge.v], []
        for w, is_alone in self._corners(edge):
            seeds += [near_u[w], near_v[w]] if is_alone else [near_u[w]]
        if len(seeds) > 1:
            self._split(seeds)

    def _corners(self, edge: Pair) -> Iterator[tuple[int, bool]]:
        """One node of each connected set of the edge's common neighbours, and whether it is the only one.

        The edges from one end to such a set are linked without this edge, so one of them stands for all.
        """
        common = self._near[edge.u].keys() & self._near[edge.v].keys()
        while common:
            first, others = common.pop(), len(common)
            frontier = [first]
            while frontier and common:
                reached = self._near[frontier.pop()].keys() & common
                common -= reached
                frontier += reached
            yield first, len(common) == others

    def _split(self, seeds: list[Pair]) -> None:
        """Search from all sides in turn, so that the largest side is never walked to its end."""
        side_of = {seed: _Side([seed], deque([seed])) for seed in seeds}
        turns = deque(side_of.values())
        while len(turns) > 1:
            side = turns.popleft()
            if not side.unexplored:
                self.set_mark(part := Part(), self.part_of[side.found[0]].mark)
                self._move(side.found, part)
                continue
            for edge in self._linked_to(side.unexplored.popleft()):
                other = side_of.get(edge)
                if other is None:
                    other = _Side([edge], deque([edge]))
                elif other is side:
                    continue
                else:
                    turns.remove(other)
                side.found += other.found
                side.unexplored += other.unexplored
                side_of.update(dict.fromkeys(other.found, side))
            turns.append(side)

    def _linked_to(self, edge: Pair) -> list[Pair]:
        near_u, near_v = self._near[edge.u], self._near[edge.v]
        return [near[w] for w in near_u.keys() & near_v.keys() for near in (near_u, near_v)]

    def _move(self, edges: list[Pair], part: Part) -> None:
        for edge in edges:
            if edge in self.part_of:
                self.part_of[edge].edges.remove(edge)
            self.part_of[edge] = part
        part.edges.update(edges)
        self.moved.update(edges)


class Chains(Parts):
    """The parts are the connected components."""

    def _parts_linked_to(self, edge: Pair) -> set[Part]:
        return {
            self.part_of[each] for end in (edge.u, edge.v) for each in islice(self._near[end].values(), 1)
        }

    def _split_where_was(self, edge: Pair) -> None:
        """Search from both ends, each time from the one that will then have cost less."""
        near = self._near
        if not near[edge.u] or not near[edge.v] or not near[edge.u].keys().isdisjoint(near[edge.v].keys()):
            return
        reached, unexplored, work = ({edge.u}, {edge.v}), (deque([edge.u]), deque([edge.v])), [0, 0]
        while all(unexplored):
            costs = [done + len(near[nodes[0]]) for done, nodes in zip(work, unexplored, strict=True)]
            side = costs[1] < costs[0]
            others, work[side] = near[unexplored[side].popleft()].keys(), costs[side]
            if not reached[not side].isdisjoint(others):
                return
            unexplored[side].extend(others - reached[side])
            reached[side].update(others)
        cut_off = reached[bool(unexplored[0])]
        self._move(list({each for node in cut_off for each in near[node].values()}), Part())
