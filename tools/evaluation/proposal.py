"""Judge the settings that `inspect` proposes, on two logs whose truth is known.

python -m tools.evaluation.proposal DATA

DATA holds rfid_badges.csv and rfid_video.csv. Scores are over pair-seconds: which two were together when.
"""

import csv
import json
import shlex
import subprocess
import sys
from collections.abc import Iterable
from datetime import datetime
from itertools import combinations
from pathlib import Path
from typing import Any

from tools.examples.make_office_day import DAY, MEETINGS

Seconds = set[tuple[frozenset[str], int]]
Stay = tuple[Iterable[str], int, int]  # a pair, its first second and its last


def run(*arguments: str) -> list[Any]:
    command = [sys.executable, "-m", "stream_cliques", *arguments]
    return list(map(json.loads, subprocess.run(command, capture_output=True, check=True).stdout.splitlines()))


def seconds(stays: Iterable[Stay]) -> Seconds:
    return {(frozenset(pair), second) for pair, first, last in stays for second in range(first, last + 1)}


def second_of(time: int | str) -> int:
    return int(datetime.fromisoformat(time).timestamp()) if isinstance(time, str) else time


def in_gatherings(options: list[str]) -> Seconds:
    return seconds(
        ((u, v), second_of(max(one[0], other[0])), second_of(min(one[1], other[1])))
        for gathering in run("gatherings", *options, "--min-size", "2")
        for (u, one), (v, other) in combinations(gathering["attendance"].items(), 2)
    )


def in_trimmed_cliques(options: list[str], delta: int) -> Seconds:
    """At γ = 1, this fills each pair's gaps of up to Δ and nothing else."""
    return seconds(
        (pair, clique["start"] + delta, clique["end"] - delta)
        for clique in run("replay", *options)
        for pair in combinations(clique["members"], 2)
    )


def in_file(path: Path) -> Seconds:
    with path.open(newline="") as file:
        return seconds(((u, v), int(first), int(last)) for u, v, first, last in list(csv.reader(file))[1:])


def planted() -> Seconds:
    def second(clock: str) -> int:
        return int(DAY.timestamp()) + int(clock[:2]) * 3600 + int(clock[3:]) * 60

    return seconds(
        (pair, second(clock), second(clock) + 60 * minutes - 1)
        for clock, minutes, people, _ in MEETINGS
        for pair in combinations(people, 2)
    )


def print_score(name: str, found: Seconds, truth: Seconds) -> None:
    hits = len(found & truth)
    figures = hits / len(found), hits / len(truth), 2 * hits / (len(found) + len(truth))
    print(f"| {name} | {' | '.join(f'{figure:.2f}' for figure in figures)} |")


def proposed(log: Path) -> tuple[list[str], int, str]:
    (facts,) = run("inspect", str(log))
    return shlex.split(facts["command"])[2:], facts["delta"], f"Δ = {facts['delta']} s, γ = {facts['gamma']}"


def evaluate(data: Path) -> None:
    print("| Log and method | Precision | Recall | F1 |\n|---|--:|--:|--:|")
    options, _, name = proposed(Path(__file__).parents[2] / "examples" / "office-day.csv")
    print_score(f"Example day, gatherings at {name}", in_gatherings(options), planted())
    badges, video = data / "rfid_badges.csv", in_file(data / "rfid_video.csv")
    options, delta, name = proposed(badges)
    print_score("Badges as they are", in_file(badges), video)
    print_score(f"Badges, gatherings at {name}", in_gatherings(options), video)
    trimmed = in_trimmed_cliques(options, delta)
    print_score("Badges, cliques at the same Δ and γ, trimmed by Δ at both ends", trimmed, video)


if __name__ == "__main__":
    evaluate(Path(sys.argv[1]))
