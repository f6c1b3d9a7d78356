"""The benchmark's part on other shapes of logs."""

import json
import sys
from functools import partial

from tools.benchmark.harness import WORKLOADS, Bench, Log, check, row, run

OPTIONS = {
    "plain contacts": "",
    "lasting contacts": "--end end",
    "ups and downs": "--up-down up",
    "weights": "--weight w",
    "sightings": "--columns t=t,node=who,place=at --within 20",
    "lists of peers": "--columns t,u,v --split ;",
    "group rows": "--columns t=t,members=all --split ;",
}
PAIRS_BY_SCIPY = """
import sys, numpy as np, pyarrow.csv as csv
from scipy.spatial import cKDTree
fixes = csv.read_csv(sys.argv[1], csv.ReadOptions(column_names=list("tnxy")), csv.ParseOptions(delimiter=" "))
times, xs, ys = (fixes[name].to_numpy() for name in "txy")
instants = np.split(np.column_stack([xs, ys]), np.flatnonzero(np.diff(times)) + 1)
print(sum(len(cKDTree(points).query_pairs(500, output_type="ndarray")) for points in instants))
"""


def _badges_as(bench: Bench, shape: str, times: float) -> Log:
    """Made by another process, since a child's peak memory includes its parent's."""
    file, size = (
        bench.work / f"shape-{times}.csv",
        ["--scale", times * bench.args.scale, "--seed", bench.args.seed],
    )
    run([*WORKLOADS, "badges", *size, "--shape", shape], file)
    return Log(shape, file, 300, 3)


def shapes(bench: Bench) -> None:
    plain = None
    for name, options in OPTIONS.items():
        logs = [_badges_as(bench, name, times) for times in (0.1, 1)]
        usual, long = bench.best(*(bench.replay(log, *options.split()) for log in logs))
        plain = plain or usual
        if name == "lasting contacts":
            row(
                "A million lasting contacts against plain ones",
                usual.seconds,
                plain.seconds,
                "s",
                2,
                at_most=True,
            )
        if usual is not plain:
            row(f"Ten times {name}: time", long.seconds, usual.seconds, "s", 12, at_most=True)
            row(f"Ten times {name}: peak memory", long.megabytes, usual.megabytes, "MB", 1.2, at_most=True)


def positions(bench: Bench) -> None:
    usual, long = bench.stream("walkers"), bench.stream("walkers", 10)
    options = "--columns", "t,node,x,y", "--radius", 500, "--within", 0
    ours, theirs = bench.best(
        bench.replay(usual, *options), partial(run, [sys.executable, "-c", PAIRS_BY_SCIPY, usual.file])
    )
    check(usual, json.loads(ours.stdout)["used"], int(theirs.stdout))
    row(
        "Whole `--summary` against SciPy's pairs alone, walkers",
        ours.seconds,
        theirs.seconds,
        "s",
        1,
        at_most=True,
    )
    longer = bench.replay(long, *options)()
    row("Ten times walkers: peak memory", longer.megabytes, ours.megabytes, "MB", 1.2, at_most=True)
