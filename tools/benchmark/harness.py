"""What the parts of the benchmark share: the streams, timed processes, and the rows of its table."""

import argparse
import gzip
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

HERE = Path(__file__).parent
WORKLOADS = [sys.executable, "-m", "tools.benchmark.workloads"]
COMMAND = [sys.executable, "-m", "stream_cliques"]
STREAMS = {"badges": (300, 3), "messages": (3600, 1), "rooms": (60, 2), "crowd": (120, 1), "hub": (5000, 1)}
CROWDS = {"hall": (120, 2, 20), "hall_ms": (120_000, 2, 1)}
OTHERS = {"sites": (300, 3), "steady": (86_400, 3), "walkers": (10, 8)}
SEARCHES = STREAMS | CROWDS | OTHERS
ROOM = 120, 2, 20
COUNTS = "cliques", "max_size", "max_duration"


class Log(NamedTuple):
    name: str
    file: Path
    delta: int
    gamma: int
    step: int = 1

    @property
    def arguments(self) -> list[object]:
        return [self.file, "--delta", self.delta, "--gamma", self.gamma, "--step", self.step]

    @property
    def rows(self) -> int:
        with self.file.open("rb") as file:
            return sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 20), b""))


@dataclass
class Run:
    seconds: float
    megabytes: float
    stdout: str
    stderr: str
    search_seconds: float = 0
    counts: tuple[int, ...] = ()


def run(command: Sequence[object], output: Path | None = None, feed: IO[bytes] | None = None) -> Run:
    with (
        tempfile.TemporaryFile() if output is None else output.open("w+b") as out,
        tempfile.TemporaryFile() as err,
    ):
        began = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdin=feed, stdout=out, stderr=err)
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


def _figure(value: float, unit: str) -> str:
    """Three significant digits, with no exponent."""
    return f"{float(f'{value:.3g}'):,g} {unit}"


def row(
    measure: str, ours: float, theirs: float, unit: str, target: float | None, at_most: bool = False
) -> float:
    """Prints a speed-up, or with `at_most` a cost, as a row of a Markdown table."""
    ratio = ours / theirs if at_most else theirs / ours
    goal = "" if target is None else f"{'≤' if at_most else '≥'} {target}"
    missed = target is not None and (ratio > target if at_most else ratio < target)
    figures = [_figure(value, unit) if unit else "" for value in (ours, theirs)]
    print(
        f"| {measure} | {figures[0]} | {figures[1]} | {ratio:.2f} | {goal}{' **missed**' * missed} |",
        flush=True,
    )
    return ratio


def check(log: Log, ours: object, theirs: object) -> None:
    if ours != theirs:
        sys.exit(f"the results differ on {log.name}: {ours} against {theirs}")


class Bench:
    def __init__(self, args: argparse.Namespace, work: Path) -> None:
        self.args, self.work = args, work
        self.baseline_program = work / "baseline"
        compiler = os.environ.get("CXX", "g++")
        run([compiler, "-O3", "-std=c++17", HERE / "baseline.cpp", "-o", self.baseline_program])
        # An installed package has its bytecode, but a checkout may not.
        run([sys.executable, "-m", "compileall", "-q", HERE.parents[1] / "stream_cliques"])

    def stream(self, name: str, times: float = 1) -> Log:
        """So many times the usual length."""
        scale = self.args.scale * times
        file = self.work / f"{name}-{scale:g}-{self.args.seed}.txt"
        if not file.exists():
            run([*WORKLOADS, name, "--scale", scale, "--seed", self.args.seed], self.work / "new")
            (self.work / "new").rename(file)
        return Log(name, file, *SEARCHES.get(name, ROOM))

    def phones(self, times: float = 1) -> Log:
        """A thousand phones in pairs, each with a new address as its label every five minutes."""
        scale = self.args.scale * times
        file = self.work / f"phones-{scale:g}.txt"
        with file.open("w") as out:
            for t in range(0, int(40_000 * scale), 20):
                out.writelines(f"{t} a{pair}:{t // 300:x} b{pair}:{t // 300:x}\n" for pair in range(500))
        return Log("phones", file, 300, 3)

    def real_log(self, name: str, delta: int) -> Log:
        """A SocioPatterns log, cut to the three columns that the baseline reads."""
        file = self.work / f"{name}.txt"
        with gzip.open(self.args.logs / name, "rt") as lines, file.open("w") as out:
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
            done = run([*COMMAND, "replay", *log.arguments, "--summary", *options])
            summary = json.loads(done.stdout)
            counts = tuple(summary[name] for name in COUNTS)
            return replace(done, search_seconds=summary["engine_seconds"], counts=counts)

        return once

    def command(self, name: str, log: Log, *options: object) -> Callable[[], Run]:
        """Its output goes to the file `out`, and it starts with no `state.db`."""

        def once() -> Run:
            for stale in self.work.glob("state.db*"):
                stale.unlink()
            return run([*COMMAND, name, *log.arguments, *options], self.work / "out")

        return once

    def output(self) -> Iterator[dict[str, Any]]:
        with (self.work / "out").open() as lines:
            yield from map(json.loads, lines)

    def against_baseline(self, log: Log, *ours: Callable[[], Run], output: Path | None = None) -> list[Run]:
        """The baseline's run comes last."""
        return self.agreeing(log, *ours, self.baseline(log, output))

    def agreeing(self, log: Log, *measures: Callable[[], Run]) -> list[Run]:
        first, *others = runs = self.best(*measures)
        for other in others:
            check(log, first.counts, other.counts)
        return runs

    def in_process(self, log: Log) -> Any:
        return json.loads(run([sys.executable, "-m", "tools.benchmark.in_process", *log[1:]]).stdout)
