"""Whether some nodes lie in one clique of a given size, with a bound on the work."""

from stream_cliques.engine.contract import FREE_WORK


class OutOfWork(Exception):
    pass


class WitnessSearch:
    """Each question may use FREE_WORK, and past that draws on `reserve`. So a hard crowd starves no other."""

    def __init__(self) -> None:
        self.reserve = self._free = 0

    def begin_question(self) -> None:
        self._free = FREE_WORK

    def spend(self, work: int) -> None:
        self._free -= work
        if self._free < 0:
            self.reserve, self._free = max(0, self.reserve + self._free), 0
            if not self.reserve:
                raise OutOfWork

    def find(self, near: dict[int, set[int]], candidates: set[int], size: int) -> list[int] | None:
        """`size` of the candidates that are all adjacent, or None."""
        chosen: list[int] = []
        left = candidates
        while left and len(chosen) < size:  # in a crowd the first try nearly always succeeds
            chosen.append(next(iter(left)))
            left = left & near[chosen[-1]]
        if len(chosen) >= size:
            return chosen
        chosen, stack = [], [self._branches(near, set(candidates), size)]
        while stack:
            left, branches = stack[-1]
            if not branches:
                del stack[-1], chosen[-1:]
                continue
            chosen.append(branches.pop())
            if len(chosen) == size:
                return chosen
            left.remove(chosen[-1])
            stack.append(self._branches(near, left & near[chosen[-1]], size - len(chosen)))
        return None

    def _branches(self, near: dict[int, set[int]], nodes: set[int], size: int) -> tuple[set[int], list[int]]:
        """Every clique of `size` has a node that a greedy colouring with one colour less leaves over."""
        if len(nodes) < size:
            return nodes, []
        self.spend(len(nodes) * (size + len(nodes) // 8))
        uncoloured = set(nodes)
        for _ in range(size - 1):
            same_colour = set(uncoloured)
            while same_colour:
                node = same_colour.pop()
                uncoloured.remove(node)
                same_colour = same_colour - near[node]
        return nodes, list(uncoloured)
