"""Score gatherings of positions against the labelled groups of the Zara pedestrians.

python -m tools.evaluation.pedestrians FOLDER

The folder holds zara01 and zara02, each as NAME_obsmat.txt.gz and NAME_groups.txt.
"""

import sys
from collections import defaultdict
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from stream_cliques import gatherings, snapshot_table

Groups: TypeAlias = set[tuple[int, frozenset[int]]]  # each a frame and two or more people

STEP = 10  # frames, which are 0.4 s


def labelled(fixes: pa.Table, path: Path) -> Groups:
    in_view = defaultdict(set)
    for fix in fixes.to_pylist():
        in_view[fix["frame"]].add(fix["id"])
    groups = [frozenset(map(int, line.split())) for line in path.read_text().splitlines()]
    return {(frame, both) for frame, people in in_view.items() for g in groups if len(both := g & people) > 1}


def by_gatherings(fixes: pa.Table, options: dict[str, Any]) -> Groups:
    """In each frame, those who attend a gathering then."""
    found = set()
    for each in gatherings(fixes, 14 * STEP, 12, radius=1.35, **options):
        for frame in range(each.start, each.end + 1, STEP):
            there = frozenset(who for who, (first, last) in each.attendance.items() if first <= frame <= last)
            if len(there) > 1:
                found.add((frame, there))
    return found


def by_distance(fixes: pa.Table, options: dict[str, Any]) -> Groups:
    rows = snapshot_table(fixes, 0, every=STEP, radius=1.2, **options).to_pylist()
    return {(row["time"], frozenset(row["members"])) for row in rows}


def main() -> None:
    print("| Scene | Gatherings | Distance alone |\n|---|--:|--:|")
    for scene in "zara01", "zara02":
        rows = np.loadtxt(Path(sys.argv[1], f"{scene}_obsmat.txt.gz"))
        frames, people = rows[:, :2].astype(np.int64).T
        fixes = pa.table({"frame": frames, "id": people, "x": rows[:, 2], "y": rows[:, 4]})
        truth = labelled(fixes, Path(sys.argv[1], f"{scene}_groups.txt"))
        reading = {"columns": "node=id,t=frame,x=x,y=y", "within": 0}
        options = {**reading, "step": STEP, "align": int(frames[0]), "chain": True, "min_size": 2}
        found = by_gatherings(fixes, options), by_distance(fixes, options)
        scores = (2 * len(each & truth) / (len(each) + len(truth)) for each in found)
        print(f"| {scene} | " + " | ".join(f"{score:.2f}" for score in scores) + " |")


if __name__ == "__main__":
    main()
