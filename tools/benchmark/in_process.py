"""Seconds for one `push`, for one with a new time, and for one empty call, as JSON.

python -m tools.benchmark.in_process FILE DELTA GAMMA STEP
"""

import itertools
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stream_cliques import CliqueStream

PUSHES = 1_000_000
REPEATS = 5


class Idle:
    def push(self, u: int, v: int, t: int) -> None:
        pass


def best(*works: Callable[[], object]) -> list[float]:
    def timed(work: Callable[[], object]) -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return list(map(min, zip(*(list(map(timed, works)) for _ in range(REPEATS)), strict=True)))


def push(file: str, delta: int, gamma: int, step: int) -> list[float]:
    """Each includes its turn of the same loop. For new times, contacts are a microsecond apart."""
    with Path(file).open() as lines:
        rows = [(int(u), int(v), int(t)) for t, u, v in map(str.split, itertools.islice(lines, PUSHES))]

    spread = [(u, v, t * 10**6 + row) for row, (u, v, t) in enumerate(rows)]

    def push_all(target: Any, contacts: list[tuple[int, int, int]]) -> None:
        for u, v, t in contacts:
            target.push(u, v, t)

    times = best(
        lambda: push_all(CliqueStream(delta, gamma, step=step, engine="native"), rows),
        lambda: push_all(CliqueStream(delta * 10**6, gamma, engine="native"), spread),
        lambda: push_all(Idle(), rows),
    )
    return [seconds / len(rows) for seconds in times]


if __name__ == "__main__":
    print(json.dumps(push(sys.argv[1], *map(int, sys.argv[2:]))))
