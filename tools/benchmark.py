"""Measure stream-cliques against a compiled batch baseline, with the counts checked.

    python tools/benchmark.py                          everything; about 20 minutes and 7 GB of disk
    python tools/benchmark.py --only streams --scale 0.2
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
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

TOOLS = Path(__file__).parent
COMMAND = [sys.executable, "-m", "stream_cliques"]
STREAMS = {"badges": (300, 3), "messages": (3600, 1), "rooms": (60, 2), "crowd": (120, 1), "hub": (5000, 1)}
COUNTS = "cliques", "max_size", "max_duration"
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
        self.logs = {name: self.stream(name, args.scale) for name in STREAMS}
        self.school = self.real_log("primaryschool.csv.gz", 3125)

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

    def phones(self, scale: float) -> Log:
        """A thousand phones in pairs, each with a new address as its label every five minutes."""
        file = self.work / f"phones-{scale:g}.txt"
        with file.open("w") as out:
            for t in range(0, int(40_000 * scale), 20):
                out.writelines(f"{t} a{pair}:{t // 300:x} b{pair}:{t // 300:x}\n" for pair in range(500))
        return Log("phones", file, 300, 3)

    def real_log(self, name: str, delta: int) -> Log:
        """A SocioPatterns log, cut to the three columns that the baseline reads."""
        file = self.work / f"{name}.txt"
        with gzip.open(self.shared / "data" / name, "rt") as lines, file.open("w") as out:
            out.writelines(" ".join(line.split()[:3]) + "\n" for line in lines)
        return Log(re.split(r"[._]", name)[0], file, delta, 1, 0)

    def best(self, *measures: Callable[[], Run]) -> list[Run]:
        """Each measure's best run. They take turns, so that a slow spell of the machine hits all alike."""
        rounds = [[measure() for measure in measures] for _ in range(self.args.repeat)]
        return [
            replace(
                min(runs, key=lambda done: done.seconds), search_seconds=min(r.search_seconds for r in runs)
            )
            for runs in zip(*rounds, strict=True)
        ]

    def baseline(self, log: Log, output: Path | None = None) -> Callable[[], Run]:
        def once() -> Run:
            done = run([self.baseline_program, *log[1:], *["--print"] * bool(output)], output)
            fields = dict(field.split("=") for field in done.stderr.split())
            counts = tuple(int(fields[name]) for name in COUNTS)
            return replace(done, search_seconds=float(fields["seconds"]), counts=counts)

        return once

    def replay(self, log: Log, *options: object) -> Callable[[], Run]:
        def once() -> Run:
            if "-o" in options:  # the baseline's file is also emptied before its clock starts
                Path(str(options[options.index("-o") + 1])).unlink(missing_ok=True)
            settings = "--delta", log.delta, "--gamma", log.gamma, "--step", log.step
            done = run([*COMMAND, "replay", log.file, *settings, "--summary", *options])
            summary = json.loads(done.stdout)
            counts = tuple(summary[name] for name in COUNTS)
            return replace(done, search_seconds=summary["engine_seconds"], counts=counts)

        return once

    def agreeing(self, log: Log, *measures: Callable[[], Run]) -> list[Run]:
        first, *others = runs = self.best(*measures)
        for other in others:
            check(log, first.counts, other.counts)
        return runs

    def in_process(self, measure: str, log: Log) -> Any:
        return json.loads(run([sys.executable, TOOLS / "benchmark_in_process.py", measure, *log[1:]]).stdout)

    def streams(self) -> None:
        speed_ups = []
        for name, log in self.logs.items():
            one_job, whole, theirs = self.agreeing(
                log, self.replay(log, "--jobs", 1), self.replay(log), self.baseline(log)
            )
            speed_ups.append(
                row(f"Engine, one job, {name}", one_job.search_seconds, theirs.search_seconds, "s", 4)
            )
            row(f"Whole `--summary`, {name}", whole.seconds, theirs.seconds, "s", 3)
        row("Engine, geometric mean of the five", 1, statistics.geometric_mean(speed_ups), "", 10)

    def real(self) -> None:
        others = "hospital_lyon_contacts.dat.gz", "highschool_2012.csv.gz", "SFHH_tij.dat.gz"
        for log in self.school, *(self.real_log(name, 3125) for name in others):
            ours, theirs = self.agreeing(log, self.replay(log, "--jobs", 1), self.baseline(log))
            target = 4 if log is self.school else None
            row(f"Engine, one job, {log.name}", ours.search_seconds, theirs.search_seconds, "s", target)
        ours, theirs = self.agreeing(
            self.school, self.replay(self.school, "--engine", "python"), self.baseline(self.school)
        )
        row("Python engine, primaryschool", ours.search_seconds, theirs.search_seconds, "s", 15, at_most=True)

    def writing(self) -> None:
        output = self.work / "out.jsonl"
        for log in self.logs["badges"], self.logs["messages"]:
            ours, theirs = self.agreeing(
                log, self.replay(log, "-o", output), self.baseline(log, self.work / "out.txt")
            )
            with output.open("rb") as lines:
                check(log, sum(1 for _ in lines), ours.counts[0])
            row(f"Whole `-o out.jsonl`, {log.name}", ours.seconds, theirs.seconds, "s", 3)

    def reading(self) -> None:
        badges = self.logs["badges"]
        ours, theirs = self.best(
            self.replay(badges), partial(run, [sys.executable, "-c", READ_WITH_PYARROW, badges.file])
        )
        row("Whole `--summary` against pyarrow reading, badges", ours.seconds, theirs.seconds, "s", 2.5, True)

    def jobs(self) -> None:
        for log in self.logs["messages"], self.logs["crowd"]:
            one, two = self.agreeing(log, self.replay(log, "--jobs", 1), self.replay(log, "--jobs", 2))
            row(f"`--jobs 2` against 1, {log.name}", two.search_seconds, one.search_seconds, "s", 1.6)
            alone, together = self.in_process("jobs", log)
            row(f"The same with the log in memory, {log.name}", together, alone, "s", 1.6)

    def filters(self) -> None:
        for name, option, value in ("messages", "--min-size", "8"), ("crowd", "--min-duration", "10m"):
            every, some = self.best(
                *(self.replay(self.logs[name], "--jobs", 1, *more) for more in ((), (option, value)))
            )
            row(f"`{option} {value}` against none, {name}", some.search_seconds, every.search_seconds, "s", 2)

    def calls(self) -> None:
        push, empty = self.in_process("push", self.logs["badges"])
        row("One `push` against an empty method, badges", push * 1e9, empty * 1e9, "ns", 20, at_most=True)
        starts = ("-c", "import numpy"), ("-m", "stream_cliques", "--help"), ("-c", "import stream_cliques")
        numpy, helping, importing = self.best(*(partial(run, [sys.executable, *start]) for start in starts))
        row("`--help` against importing numpy", helping.seconds, numpy.seconds, "s", 3, at_most=True)
        row("`import` against importing numpy", importing.seconds, numpy.seconds, "s", 1, at_most=True)

    def sweep(self) -> None:
        file = self.shared / "data" / "out.sociopatterns-infectious"
        grid, *ten = self.best(
            partial(run, [*COMMAND, "sweep", file, "--delta", "1m..10m", "--gamma", "2.."]),
            *(self.replay(Log("infectious", file, 60 * minutes, 2)) for minutes in range(1, 11)),
        )
        replays = sum(done.seconds for done in ten)
        row(
            f"Sweep of {grid.stdout.count('gamma')} settings against ten replays",
            grid.seconds,
            replays,
            "s",
            1,
        )

    def length(self) -> None:
        for name in *self.logs, "phones":
            make = self.phones if name == "phones" else partial(self.stream, name)
            logs = make(self.args.scale), make(10 * self.args.scale)
            # The longer rooms has an instant past the default limit.
            usual, long = self.best(*(self.replay(each, "--max-cliques", 10**12) for each in logs))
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

    def huge(self) -> None:
        done = self.replay(self.stream("badges", 10.2 * self.args.scale))()
        contacts = json.loads(done.stdout)["contacts"]
        print(
            f"| Badges, {contacts:,} contacts, once | {done.seconds:.3g} s, {done.megabytes:.0f} MB | | | |"
        )

    def peers(self) -> None:
        for number, template in enumerate(self.args.peer, 1):
            for log in *self.logs.values(), self.school:
                command = [word.format(**log._asdict()) for word in shlex.split(template)]
                theirs, ours = self.best(partial(run, command), self.replay(log))
                stated = re.search(r'cliques"?[=:]\s*(\d+)', theirs.stdout[-1000:] + theirs.stderr)
                check(log, ours.counts[0], int(stated[1]) if stated else theirs.stdout.count("\n"))
                row(
                    f"Whole `--summary` against peer {number}, {log.name}",
                    ours.seconds,
                    theirs.seconds,
                    "s",
                    None,
                )


PARTS = (
    "streams",
    "real",
    "writing",
    "reading",
    "jobs",
    "filters",
    "calls",
    "sweep",
    "length",
    "huge",
    "peers",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--shared", type=Path, default=TOOLS.parents[1] / "shared", help="baseline, workloads, data"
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
