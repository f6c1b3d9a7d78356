"""Runs to cliques: every maximal clique that uses one of some given edges, once each.

The *level* of a set of nodes is the latest `since` among its edges. A clique is maximal when no node can
join it without raising its level. docs/cliques.md argues why this search finds exactly those.
Sets of common neighbours are bitsets in Python ints. The search changes neither graph nor windows.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable

from stream_cliques.engine.graph import Graph

_NO_NODES: frozenset[int] = frozenset()


class Enumeration:
    """One instant's search. Edges that opened after `youngest` are treated as absent."""

    def __init__(
        self, graph: Graph, youngest: int, min_size: int, report: Callable[[tuple[int, ...], int], None]
    ) -> None:
        self._since = graph.since
        self._youngest = youngest
        self._min_size = min_size
        self._report = report
        self._searched: dict[int, set[int]] = {}  # edges whose cliques have all been reported
        self._finished: set[int] = set()  # nodes whose cliques have all been reported
        # The local graph of one edge's common neighbours, which are numbered by their place in `_nodes`.
        self._nodes: list[int] = []
        self._adjacent: list[int] = []
        self._banned: list[int] = []

    def run(self, edges: Iterable[tuple[int, int, int]]) -> None:
        """Search the edges, given as (since, u, v). Oldest first, as those leave the least to the rest."""
        for since, u, v in sorted(edges):
            if since > self._youngest:
                break
            if u not in self._finished and v not in self._finished:
                self._search_edge(u, v, since)
                self._searched.setdefault(u, set()).add(v)
                self._searched.setdefault(v, set()).add(u)

    def _search_edge(self, u: int, v: int, since: int) -> None:
        near_u, near_v = self._since[u], self._since[v]
        common = [
            (level, node)
            for node in near_u.keys() & near_v.keys()
            if (level := max(since, near_u[node], near_v[node])) <= self._youngest
        ]
        if len(common) + 2 < self._min_size:
            return
        common.sort()
        searched_u, searched_v = self._searched.get(u, _NO_NODES), self._searched.get(v, _NO_NODES)
        spent = [node in searched_u or node in searched_v or node in self._finished for _, node in common]
        for node, near in (u, near_u), (v, near_v):
            # If the other end can join any clique of this node, this edge is in all of them.
            if len(common) == len(near) - 1 and all(near[other] == level for level, other in common):
                self._finished.add(node)
        if not self._is_dominated(common, spent, since):
            self._search_levels((u, v), since, common, spent)

    def _is_dominated(self, common: list[tuple[int, int]], spent: list[bool], since: int) -> bool:
        """Whether a node that may not be used could join every clique of the edge."""
        usable = [entry for entry, is_spent in zip(common, spent, strict=True) if not is_spent]
        for (level, node), is_spent in zip(common, spent, strict=True):
            if level > since:
                break
            near = self._since[node]
            if is_spent and all(other in near and near[other] <= its_level for its_level, other in usable):
                return True
        return False

    def _search_levels(
        self, edge: tuple[int, int], since: int, common: list[tuple[int, int]], spent: list[bool]
    ) -> None:
        late_edges = self._build_local_graph(common)
        nodes, adjacent, banned = self._nodes, self._adjacent, self._banned
        joining: dict[int, int] = defaultdict(int)
        usable = 0
        for place, (level, _) in enumerate(common):
            joining[level] |= 1 << place
            usable |= (not spent[place]) << place

        present = joining.pop(since, 0)
        self._expand(edge, present & usable, present & ~usable, since)
        for level in sorted(joining.keys() | late_edges.keys()):
            new_nodes, new_edges = joining.get(level, 0), late_edges.get(level, ())
            present |= new_nodes
            for a, b in new_edges:
                adjacent[a] |= 1 << b
                adjacent[b] |= 1 << a
            # Each new node or edge reports the cliques that use it and none that came before it.
            allowed = present & usable
            for a in _places(new_nodes & usable):
                near = adjacent[a] & present
                free = near & allowed & ~banned[a]
                self._expand((*edge, nodes[a]), free, near ^ free, level)
                allowed ^= 1 << a
            done = [(a, b) for a, b in new_edges if allowed >> a & allowed >> b & ~banned[a] >> b & 1]
            for a, b in done:
                near = adjacent[a] & adjacent[b] & present
                free = near & allowed & ~(banned[a] | banned[b])
                self._expand((*edge, nodes[a], nodes[b]), free, near ^ free, level)
                self._flip_ban(a, b)
            for a, b in done:
                self._flip_ban(a, b)

    def _flip_ban(self, a: int, b: int) -> None:
        self._banned[a] ^= 1 << b
        self._banned[b] ^= 1 << a

    def _build_local_graph(self, common: list[tuple[int, int]]) -> dict[int, list[tuple[int, int]]]:
        """Enter the edges that come with their nodes. Returns those that come later, by level."""
        self._nodes = [node for _, node in common]
        adjacent = self._adjacent = [0] * len(common)
        self._banned = [0] * len(common)
        late_edges = defaultdict(list)
        earlier: dict[int, int] = {}
        for a, (level, node) in enumerate(common):
            near = self._since[node]
            for other in near.keys() & earlier.keys():
                b, since = earlier[other], near[other]
                if since <= level:
                    adjacent[a] |= 1 << b
                    adjacent[b] |= 1 << a
                elif since <= self._youngest:
                    late_edges[since].append((a, b))
            if node in self._searched:
                for other in earlier.keys() & self._searched[node]:
                    self._flip_ban(a, earlier[other])
            earlier[node] = a
        return late_edges

    def _expand(self, members: tuple[int, ...], candidates: int, excluded: int, level: int) -> None:
        """Bron-Kerbosch with Tomita's pivot, on a stack so that no clique is too large."""
        nodes, adjacent, banned = self._nodes, self._adjacent, self._banned
        stack = [(members, candidates, excluded)]
        while stack:
            members, candidates, excluded = stack.pop()
            missing = self._min_size - len(members)
            if missing > 0 and not self._may_hold(candidates, missing):
                continue
            if not candidates:
                if not excluded:
                    self._report(members, level)
                continue
            branches = candidates & ~self._pivot_neighbours(candidates, excluded)
            while branches:
                place = branches.bit_length() - 1
                branches ^= 1 << place
                near = adjacent[place] & (candidates | excluded)
                free = near & candidates & ~banned[place]
                if free:
                    stack.append(((*members, nodes[place]), free, near ^ free))
                elif not near and missing <= 1:
                    self._report((*members, nodes[place]), level)
                candidates ^= 1 << place
                excluded |= 1 << place

    def _pivot_neighbours(self, candidates: int, excluded: int) -> int:
        adjacent = self._adjacent
        best, most, enough = 0, 0, candidates.bit_count()
        for pool in excluded, candidates:
            while pool and most < enough:
                place = pool.bit_length() - 1
                pool ^= 1 << place
                near = adjacent[place] & candidates
                if near.bit_count() > most:
                    best, most = near, near.bit_count()
            enough -= 1  # a candidate is not its own neighbour
        return best

    def _may_hold(self, candidates: int, size: int) -> bool:
        """False if a greedy colouring shows that the candidates have no clique of this size."""
        if candidates.bit_count() < size:
            return False
        for _ in range(size - 1):
            same_colour = candidates
            while same_colour:
                place = same_colour.bit_length() - 1
                candidates ^= 1 << place
                same_colour &= ~(self._adjacent[place] | 1 << place)
        return candidates != 0


def _places(bits: int) -> Iterable[int]:
    while bits:
        place = bits.bit_length() - 1
        bits ^= 1 << place
        yield place
