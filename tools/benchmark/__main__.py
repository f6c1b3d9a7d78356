"""Measure stream-cliques on seeded streams, and print the ratios of one run as a Markdown table.

    python -m tools.benchmark                          everything; about half an hour and 7 GB of disk
    python -m tools.benchmark --only streams watching --scale 0.2
    python -m tools.benchmark --only peers --peer 'my-enumerator {file} {delta} {gamma} {step}'

Each time is the best of --repeat runs. tools.benchmark.live measures pipes and brokers.
"""

import argparse
import json
import re
import shlex
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

from tools.benchmark.gatherings import crowds, gatherings, watching
from tools.benchmark.harness import COMMAND, STREAMS, Bench, Log, check, row, run
from tools.benchmark.shapes import positions, shapes
from tools.benchmark.windows import windows

REAL_LOGS = (
    "primaryschool.csv.gz",
    "hospital_lyon_contacts.dat.gz",
    "highschool_2012.csv.gz",
    "SFHH_tij.dat.gz",
)
READ_WITH_PYARROW = (
    "import sys, pyarrow.csv as csv;"
    "csv.read_csv(sys.argv[1], csv.ReadOptions(column_names=list('tuv')), csv.ParseOptions(delimiter=' '))"
)


def streams(bench: Bench) -> None:
    speed_ups = []
    for name in STREAMS:
        log = bench.stream(name)
        one_job, whole, theirs = bench.against_baseline(
            log, bench.replay(log, "--jobs", 1), bench.replay(log)
        )
        speed_ups.append(
            row(
                f"Engine, one job, {name}",
                one_job.search_seconds,
                theirs.search_seconds,
                "s",
                5 if name == "badges" else 4,
            )
        )
        row(f"Whole `--summary`, {name}", whole.seconds, theirs.seconds, "s", 5 if name == "badges" else 3)
    row("Engine, geometric mean of the five", 1, statistics.geometric_mean(speed_ups), "", 10)


def real(bench: Bench) -> None:
    if bench.args.logs is None:
        return
    school, hospital, *_ = logs = [bench.real_log(name, 3125) for name in REAL_LOGS]
    speed_ups = []
    for log in logs:
        ours, theirs = bench.against_baseline(log, bench.replay(log, "--jobs", 1))
        speed_ups.append(
            row(f"Engine, one job, {log.name}", ours.search_seconds, theirs.search_seconds, "s", 3)
        )
    row("Engine, geometric mean of the four", 1, statistics.geometric_mean(speed_ups), "", 5)
    ours, theirs = bench.against_baseline(school, bench.replay(school, "--engine", "python"))
    row("Python engine, primaryschool", ours.search_seconds, theirs.search_seconds, "s", 15, at_most=True)
    ours, imports = bench.best(
        bench.command("replay", hospital), partial(run, [sys.executable, "-c", "import numpy, pyarrow.csv"])
    )
    row(
        "Whole `replay` against importing NumPy and Arrow, hospital",
        ours.seconds,
        imports.seconds,
        "s",
        1.3,
        True,
    )


def writing(bench: Bench) -> None:
    output = bench.work / "out.jsonl"
    for log in bench.stream("badges"), bench.stream("messages"):
        ours, theirs = bench.against_baseline(
            log, bench.replay(log, "-o", output), output=bench.work / "out.txt"
        )
        with output.open("rb") as lines:
            check(log, sum(1 for _ in lines), ours.counts[0])
        row(f"Whole `-o out.jsonl`, {log.name}", ours.seconds, theirs.seconds, "s", 3)


def reading(bench: Bench) -> None:
    badges = bench.stream("badges")
    ours, theirs = bench.best(
        bench.replay(badges), partial(run, [sys.executable, "-c", READ_WITH_PYARROW, badges.file])
    )
    row("Whole `--summary` against pyarrow reading, badges", ours.seconds, theirs.seconds, "s", 2.5, True)


def jobs(bench: Bench) -> None:
    log = bench.stream("crowd")
    one, two = bench.agreeing(log, bench.replay(log, "--jobs", 1), bench.replay(log, "--jobs", 2))
    row("`--jobs 2` against 1, crowd", two.search_seconds, one.search_seconds, "s", 1.6)


def filters(bench: Bench) -> None:
    for name, option, value in ("messages", "--min-size", "8"), ("crowd", "--min-duration", "10m"):
        every, some = bench.best(
            *(bench.replay(bench.stream(name), "--jobs", 1, *more) for more in ((), (option, value)))
        )
        row(f"`{option} {value}` against none, {name}", some.search_seconds, every.search_seconds, "s", 2)


def calls(bench: Bench) -> None:
    push, at_new_times, empty = bench.in_process(bench.stream("badges"))
    row("One `push` against an empty method, badges", push * 1e9, empty * 1e9, "ns", 15, at_most=True)
    row("The same with a new time for each", at_new_times * 1e9, empty * 1e9, "ns", 40, at_most=True)
    starts = ("-c", "import numpy"), ("-m", "stream_cliques", "--help"), ("-c", "import stream_cliques")
    numpy, helping, importing = bench.best(*(partial(run, [sys.executable, *start]) for start in starts))
    row("`--help` against importing numpy", helping.seconds, numpy.seconds, "s", 3, at_most=True)
    row("`import` against importing numpy", importing.seconds, numpy.seconds, "s", 1, at_most=True)


def sweep(bench: Bench) -> None:
    if bench.args.logs is None:
        return
    file = bench.args.logs / "out.sociopatterns-infectious"
    grid, *ten = bench.best(
        partial(run, [*COMMAND, "sweep", file, "--delta", "1m..10m", "--gamma", "2.."]),
        *(bench.replay(Log("infectious", file, 60 * minutes, 2)) for minutes in range(1, 11)),
    )
    replays = sum(done.seconds for done in ten)
    row(
        f"Sweep of {grid.stdout.count('gamma')} settings against ten replays",
        grid.seconds,
        replays,
        "s",
        1,
    )


def length(bench: Bench) -> None:
    for name in *STREAMS, "phones":
        make = bench.phones if name == "phones" else partial(bench.stream, name)
        logs = make(1), make(10)
        # The longer rooms has an instant past the default limit.
        usual, long = bench.best(*(bench.replay(each, "--max-cliques", 10**12) for each in logs))
        millions = json.loads(long.stdout)["contacts"] / 1e6
        growth = long.counts[0] / usual.counts[0]
        row(
            f"Ten times {name} ({millions:.1f}M contacts, {growth:.0f} times the cliques): time",
            long.seconds,
            usual.seconds,
            "s",
            12,
            True,
        )
        row(f"Ten times {name}: peak memory", long.megabytes, usual.megabytes, "MB", 1.2, at_most=True)


def peers(bench: Bench) -> None:
    for number, template in enumerate(bench.args.peer, 1):
        for log in map(bench.stream, STREAMS):
            command = [word.format(**log._asdict()) for word in shlex.split(template)]
            theirs, ours = bench.best(partial(run, command), bench.replay(log))
            stated = re.search(r'cliques"?[=:]\s*(\d+)', theirs.stdout[-1000:] + theirs.stderr)
            check(log, ours.counts[0], int(stated[1]) if stated else theirs.stdout.count("\n"))
            row(
                f"Whole `--summary` against peer {number}, {log.name}",
                ours.seconds,
                theirs.seconds,
                "s",
                None,
            )


PARTS = {
    part.__name__: part
    for part in (
        streams,
        real,
        writing,
        reading,
        jobs,
        filters,
        calls,
        sweep,
        watching,
        gatherings,
        crowds,
        shapes,
        positions,
        windows,
        length,
        peers,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--logs", type=Path, help="a folder with the public logs that docs/performance.md names"
    )
    parser.add_argument("--work", type=Path, help="keep the generated streams in this folder for later runs")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--repeat", type=int, default=5)
    parser.add_argument(
        "--peer",
        action="append",
        default=[],
        metavar="COMMAND",
        help="another enumerator, with {file} ('t u v' lines), {delta}, {gamma} and {step};\n"
        "it prints a line for each clique, or cliques=N",
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = args.work or Path(temporary)
        work.mkdir(parents=True, exist_ok=True)
        bench = Bench(args, work)
        print("| Measure | Ours | Other | Ratio | Target |\n|---|--:|--:|--:|---|")
        for part in args.only:
            PARTS[part](bench)


if __name__ == "__main__":
    main()
