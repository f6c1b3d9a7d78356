"""The benchmark's part on other shapes of logs."""

import sys

from benchmark_harness import TOOLS, Bench, Log, row, run

OPTIONS = {
    "plain contacts": "",
    "lasting contacts": "--end end",
    "ups and downs": "--up-down up",
    "weights": "--weight w",
    "sightings": "--columns t=t,node=who,place=at --within 20",
    "lists of peers": "--columns t,u,v --split ;",
    "group rows": "--columns t=t,members=all --split ;",
}


def _badges_as(bench: Bench, shape: str, times: float) -> Log:
    """Made by another process, since a child's peak memory includes its parent's."""
    file, size = (
        bench.work / f"shape-{times}.csv",
        ["--scale", times * bench.args.scale, "--seed", bench.args.seed],
    )
    run([sys.executable, TOOLS / "benchmark_streams.py", "badges", *size, "--shape", shape], file)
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
