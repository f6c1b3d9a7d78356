"""The measures of benchmark.py that need a log in memory. Prints two times as JSON.

python tools/benchmark_in_process.py push|jobs FILE DELTA GAMMA STEP
"""

import itertools
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stream_cliques import CliqueStream, read_contacts
from stream_cliques.model.settings import Settings
from stream_cliques.replay.search import Search

PUSHES = 2_000_000
REPEATS = 7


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
    """Seconds for one push and for one empty call, each with its turn of the same loop."""
    with Path(file).open() as lines:
        rows = [(int(u), int(v), int(t)) for t, u, v in map(str.split, itertools.islice(lines, PUSHES))]

    def push_all(target: Any) -> None:
        for u, v, t in rows:
            target.push(u, v, t)

    times = best(
        lambda: push_all(CliqueStream(delta, gamma, step=step, engine="native")), lambda: push_all(Idle())
    )
    return [seconds / len(rows) for seconds in times]


def jobs(file: str, delta: int, gamma: int, step: int) -> list[float]:
    """Seconds for the whole search on one thread and on two, with no reader to compete for the cores."""
    batches, settings = list(read_contacts(file).batches()), Settings.read(delta, gamma, step=step)

    def search(count: int) -> None:
        list(Search(settings, "native", count).results(batches, None))

    return best(lambda: search(1), lambda: search(2))


if __name__ == "__main__":
    measure = {"push": push, "jobs": jobs}[sys.argv[1]]
    print(json.dumps(measure(sys.argv[2], *map(int, sys.argv[3:]))))
