"""The graph of open runs."""


class Graph:
    """`since[u][v]` is when the run of u and v opened. A node with no run is absent."""

    def __init__(self) -> None:
        self.since: dict[int, dict[int, int]] = {}

    def link(self, u: int, v: int, since: int) -> None:
        self.since.setdefault(u, {})[v] = since
        self.since.setdefault(v, {})[u] = since

    def unlink(self, u: int, v: int) -> None:
        for node, other in (u, v), (v, u):
            neighbours = self.since[node]
            del neighbours[other]
            if not neighbours:
                del self.since[node]
