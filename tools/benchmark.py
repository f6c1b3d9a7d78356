"""Measure stream-cliques against a compiled batch baseline, with the counts checked.

    python tools/benchmark.py                          everything; about half an hour and 5 GB of disk
    python tools/benchmark.py --only engine --scale 0.2
    python tools/benchmark.py --only peers --peer 'my-enumerator {file} {delta} {gamma} {step}'

It prints the ratios of one run. Each time is the best of --repeat runs.
tools/benchmark_live.py measures `watch`.
"""

import argparse
import gzip
import json
import os
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

TOOLS = Path(__file__).parent
COMMAND = [sys.executable, "-m", "stream_cliques"]
STREAMS = {"badges": (300, 3), "messages": (3600, 1), "rooms": (60, 2), "crowd": (120, 1), "hub": (5000, 1)}
READ_WITH_PYARROW = (
    "import sys, pyarrow.csv as csv;"
    "csv.read_csv(sys.argv[1], csv.ReadOptions(column_names=list('tuv')), csv.ParseOptions(delimiter=' '))"
)


class Log(NamedTuple):
    name: str
    file: Path
    delta: int
    gamma: int
    step: int = 1


@dataclass
class Run:
    seconds: float
    megabytes: float
    stdout: str
    stderr: str
    search_seconds: float = 0
    counts: tuple[int, ...] = ()


def run(command: Sequence[object], output: Path | None = None) -> Run:
    with (
        tempfile.TemporaryFile() if output is None else output.open("w+b") as out,
        tempfile.TemporaryFile() as err,
    ):
        began = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=out, stderr=err)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = status
        out.seek(0)
        err.seek(0)
        done = Run(
            seconds, usage.ru_maxrss / 1024, "" if output else out.read().decode(), err.read().decode()
        )
    if status:
        sys.exit(f"{shlex.join(map(str, command))} failed:\n{done.stderr}")
    return done


def row(
    measure: str, ours: float, theirs: float, unit: str, target: float | None, at_most: bool = False
) -> float:
    """Prints a speed-up, or with `at_most` a cost, as a row of a Markdown table."""
    ratio = ours / theirs if at_most else theirs / ours
    goal = "" if target is None else f"{'≤' if at_most else '≥'} {target}"
    missed = target is not None and (ratio > target if at_most else ratio < target)
    figures = [f"{value:.3g} {unit}" if unit else "" for value in (ours, theirs)]
    print(
        f"| {measure} | {figures[0]} | {figures[1]} | {ratio:.2f} | {goal}{' **missed**' * missed} |",
        flush=True,
    )
    return ratio


def check(log: Log, ours: object, theirs: object) -> None:
    if ours != theirs:
        sys.exit(f"the results differ on {log.name}: {ours} against {theirs}")


class Benchmark:
    def __init__(self, args: argparse.Namespace, work: Path) -> None:
        self.args, self.work, self.shared = args, work, args.shared
        self.baseline_program = work / "batch_baseline"
        source = self.shared / "baseline" / "batch_baseline.cpp"
        run([os.environ.get("CXX", "g++"), "-O3", "-std=c++17", source, "-o", self.baseline_program])
        # An installed package has its bytecode, but a checkout may not.
        run([sys.executable, "-m", "compileall", "-q", TOOLS.parent / "stream_cliques"])
        self.streams = {name: self.stream(name, args.scale) for name in STREAMS}
        self.school = self.real_log("primaryschool.csv.gz", 3125)
        self._baselines: dict[Log, Run] = {}

    def stream(self, name: str, scale: float) -> Log:
        file = self.work / f"{name}-{scale:g}-{self.args.seed}.txt"
        if not file.exists():
            generator = self.shared / "workloads.py"
            run(
                [sys.executable, generator, name, "--scale", scale, "--seed", self.args.seed],
                self.work / "new",
            )
            (self.work / "new").rename(file)
        return Log(name, file, *STREAMS[name])

    def real_log(self, name: str, delta: int) -> Log:
        """A SocioPatterns log, cut to the three columns that the baseline reads."""
        file = self.work / f"{name}.txt"
        with gzip.open(self.shared / "data" / name, "rt") as lines, file.open("w") as out:
            out.writelines(" ".join(line.split()[:3]) + "\n" for line in lines)
        return Log(re.split(r"[._]", name)[0], file, delta, 1, 0)

    def best(self, measure: Callable[[], Run]) -> Run:
        runs = [measure() for _ in range(self.args.repeat)]
        fastest = min(runs, key=lambda done: done.seconds)
        fastest.search_seconds = min(done.search_seconds for done in runs)
        return fastest

    def baseline(self, log: Log) -> Run:
        def once() -> Run:
            done = run([self.baseline_program, *log[1:]])
            fields = dict(field.split("=") for field in done.stderr.split())
            done.search_seconds = float(fields["seconds"])
            done.counts = tuple(int(fields[name]) for name in ("cliques", "max_size", "max_duration"))
            return done

        if log not in self._baselines:
            self._baselines[log] = self.best(once)
        return self._baselines[log]

    def replay(self, log: Log, *options: object) -> Run:
        def once() -> Run:
            settings = "--delta", log.delta, "--gamma", log.gamma, "--step", log.step
            done = run([*COMMAND, "replay", log.file, *settings, "--summary", *options])
            summary = json.loads(done.stdout)
            done.search_seconds = summary["engine_seconds"]
            done.counts = tuple(summary[name] for name in ("cliques", "max_size", "max_duration"))
            return done

        return self.best(once)

    def checked_replay(self, log: Log, *options: object) -> Run:
        done = self.replay(log, *options)
        check(log, done.counts, self.baseline(log).counts)
        return done

    def in_process(self, measure: str, log: Log) -> Any:
        return json.loads(run([sys.executable, TOOLS / "benchmark_in_process.py", measure, *log[1:]]).stdout)

    def engine(self) -> None:
        def speed_up(log: Log, target: float | None) -> float:
            ours = self.checked_replay(log, "--jobs", 1).search_seconds
            return row(f"Engine, one job, {log.name}", ours, self.baseline(log).search_seconds, "s", target)

        mean = statistics.geometric_mean([speed_up(log, 4) for log in self.streams.values()])
        row("Engine, geometric mean of the five", 1, mean, "", 10)
        speed_up(self.school, 4)
        for name in "hospital_lyon_contacts.dat.gz", "highschool_2012.csv.gz", "SFHH_tij.dat.gz":
            speed_up(self.real_log(name, 3125), None)
        python = self.checked_replay(self.school, "--engine", "python").search_seconds
        row(
            "Python engine, primaryschool",
            python,
            self.baseline(self.school).search_seconds,
            "s",
            15,
            at_most=True,
        )

    def process(self) -> None:
        for log in self.streams.values():
            row(
                f"Whole `--summary`, {log.name}",
                self.checked_replay(log).seconds,
                self.baseline(log).seconds,
                "s",
                3,
            )
        for log in self.streams["badges"], self.streams["messages"]:
            output = self.work / "out.jsonl"
            theirs = self.best(lambda: run([self.baseline_program, *log[1:], "--print"], output))  # noqa: B023
            ours = self.checked_replay(log, "-o", output)
            with output.open("rb") as lines:
                check(log, sum(1 for _ in lines), ours.counts[0])
            row(f"Whole `-o out.jsonl`, {log.name}", ours.seconds, theirs.seconds, "s", 3)

    def reading(self) -> None:
        badges = self.streams["badges"]
        theirs = self.best(lambda: run([sys.executable, "-c", READ_WITH_PYARROW, badges.file])).seconds
        row(
            "Whole `--summary` against pyarrow reading, badges",
            self.replay(badges).seconds,
            theirs,
            "s",
            2.5,
            True,
        )

    def jobs(self) -> None:
        for log in self.streams["messages"], self.streams["crowd"]:
            one, two = (self.replay(log, "--jobs", jobs) for jobs in (1, 2))
            check(log, two.counts, one.counts)
            row(f"`--jobs 2` against 1, {log.name}", two.search_seconds, one.search_seconds, "s", 1.6)
            alone, together = self.in_process("jobs", log)
            row(f"The same with the log in memory, {log.name}", together, alone, "s", 1.6)

    def filters(self) -> None:
        for name, option, value in ("messages", "--min-size", "8"), ("crowd", "--min-duration", "10m"):
            everything, some = (
                self.replay(self.streams[name], "--jobs", 1, *more) for more in ((), (option, value))
            )
            row(
                f"`{option} {value}` against none, {name}",
                some.search_seconds,
                everything.search_seconds,
                "s",
                2,
            )

    def calls(self) -> None:
        push, empty = self.in_process("push", self.streams["badges"])
        row("One `push` against an empty method, badges", push * 1e9, empty * 1e9, "ns", 20, at_most=True)

        def start(*arguments: str) -> float:
            return min(run([sys.executable, *arguments]).seconds for _ in range(10))

        numpy = start("-c", "import numpy")
        row("`--help` against importing numpy", start("-m", "stream_cliques", "--help"), numpy, "s", 3, True)
        row("`import` against importing numpy", start("-c", "import stream_cliques"), numpy, "s", 1, True)

    def sweep(self) -> None:
        file = self.shared / "data" / "out.sociopatterns-infectious"
        grid = self.best(lambda: run([*COMMAND, "sweep", file, "--delta", "1m..10m", "--gamma", "2.."]))
        ten = sum(self.replay(Log("infectious", file, 60 * minutes, 2)).seconds for minutes in range(1, 11))
        row(f"Sweep of {grid.stdout.count('gamma')} settings against ten replays", grid.seconds, ten, "s", 1)

    def length(self) -> None:
        for name, log in self.streams.items():
            longer = self.stream(name, 10 * self.args.scale)
            usual, long = self.replay(log), self.replay(longer)
            contacts = json.loads(long.stdout)["contacts"]
            row(
                f"Ten times {name} ({contacts / 1e6:.1f} million): time",
                long.seconds,
                usual.seconds,
                "s",
                12,
                True,
            )
            row(f"Ten times {name}: peak memory", long.megabytes, usual.megabytes, "MB", 1.2, at_most=True)

    def peers(self) -> None:
        for number, template in enumerate(self.args.peer, 1):
            for log in *self.streams.values(), self.school:
                command = [word.format(**log._asdict()) for word in shlex.split(template)]
                theirs, ours = self.best(lambda: run(command)), self.replay(log)  # noqa: B023
                stated = re.search(r'cliques"?[=:]\s*(\d+)', theirs.stdout[-1000:] + theirs.stderr)
                check(log, ours.counts[0], int(stated[1]) if stated else theirs.stdout.count("\n"))
                row(
                    f"Whole `--summary` against peer {number}, {log.name}",
                    ours.seconds,
                    theirs.seconds,
                    "s",
                    None,
                )


PARTS = "engine", "process", "reading", "jobs", "filters", "calls", "sweep", "length", "peers"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--shared", type=Path, default=TOOLS.parents[1] / "shared", help="baseline, workloads, data"
    )
    parser.add_argument("--work", type=Path, help="keep the generated streams in this folder for later runs")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--repeat", type=int, default=3)
    parser.add_argument(
        "--peer",
        action="append",
        default=[],
        metavar="COMMAND",
        help="another enumerator, with {file} ('t u v' lines), {delta}, {gamma} and {step};\n"
        "it prints a line for each clique, or cliques=N",
    )
    args = parser.parse_args()
    if not (args.shared / "workloads.py").exists():
        parser.error(f"{args.shared} has no workloads.py. Name the folder with --shared.")
    with tempfile.TemporaryDirectory() as temporary:
        work = args.work or Path(temporary)
        work.mkdir(parents=True, exist_ok=True)
        benchmark = Benchmark(args, work)
        print("| Measure | Ours | Other | Ratio | Target |\n|---|--:|--:|--:|---|")
        for part in args.only:
            getattr(benchmark, part)()


if __name__ == "__main__":
    main()
