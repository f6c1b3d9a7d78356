"""How cliques and gatherings fare when sensors miss some contacts, and which γ makes up for that.

python -m tools.evaluation.lost_contacts DATA

DATA holds the two SocioPatterns logs below. The truth is what the whole log gives. Scores are over pairs and
scans: which two were in one group of three or more at which scan.
"""

import random
import sys
from collections.abc import Callable, Hashable
from itertools import combinations
from pathlib import Path
from typing import Any

from stream_cliques import gatherings, maximal_cliques, read_contacts

LOGS = "hospital_lyon_contacts.dat.gz", "ht2009_contact_list.dat.gz"
DELTA, STEP = 600, 20
GAMMAS, LOST_SHARES = (3, 10), (0.1, 0.2, 0.3)

Contacts = list[tuple[Any, Any, Any]]
PairScans = set[tuple[Hashable, Hashable, int]]


def in_cliques(contacts: Contacts, gamma: int) -> PairScans:
    return {
        (u, v, time)
        for clique in maximal_cliques(contacts, DELTA, gamma, step=STEP, min_size=3)
        for u, v in combinations(clique.members, 2)
        for time in range(clique.start, clique.end + 1, STEP)
    }


def in_gatherings(contacts: Contacts, gamma: int) -> PairScans:
    return {
        (u, v, time)
        for gathering in gatherings(contacts, DELTA, gamma, step=STEP)
        for (u, one), (v, other) in combinations(sorted(gathering.attendance.items()), 2)
        for time in range(max(one[0], other[0]), min(one[1], other[1]) + 1, STEP)
    }


def pooled(search: Callable[[Contacts, int], PairScans], logs: list[Contacts], gamma: int) -> set[object]:
    return {(number, each) for number, log in enumerate(logs) for each in search(log, gamma)}


def evaluate(data: Path) -> None:
    logs = [list(read_contacts(data / name, columns="t,u,v")) for name in LOGS]
    print("| γ of the whole log | Lost | γ used | Cliques: found / right | Gatherings: found / right |")
    print("|--:|--:|--:|--:|--:|")
    for gamma in GAMMAS:
        truths = {search: pooled(search, logs, gamma) for search in (in_cliques, in_gatherings)}
        for share in LOST_SHARES:
            chance = random.Random(1)
            thinned = [[each for each in log if chance.random() >= share] for log in logs]
            for used in dict.fromkeys([gamma, round(gamma * (1 - share))]):
                cells = []
                for search, truth in truths.items():
                    hits = len((found := pooled(search, thinned, used)) & truth)
                    cells.append(f"{hits / len(truth):.0%} / {hits / len(found):.0%}")
                print(f"| {gamma} | {share:.0%} | {used} | {' | '.join(cells)} |")


if __name__ == "__main__":
    evaluate(Path(sys.argv[1]))
