"""Repeat the experiment of Banerjee and Pal, on their grids, for whichever of their data sets a folder holds.

    python -m tools.evaluation.paper FOLDER --out RESULTS [--engine reference]

Writes a CSV and a picture for each data set, and prints the figures behind each of the paper's observations.
The reference engine adds the iterations, and takes about ten minutes.
"""

import argparse
import csv
import sys
from collections.abc import Callable, Iterator
from dataclasses import asdict
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from stream_cliques import StreamCliquesError, clique_table, plot_sweep, read_contacts, sweep
from stream_cliques.model.sweep_row import SweepRow

# The pattern of the publisher's file name, its columns, and the paper's values of delta and gamma.
DATA_SETS = {
    "Infectious": ("*sociopatterns-infectious*", "u,v,_,t", "1m..10m", "2.."),
    "Haggle": ("out.contact*", "u,v,_,t", "1m..10m", "2.."),
    "College Message": ("CollegeMsg*", "u,v,t", "1h,12h,24h,72h,168h", "2,5..20:5,30..:10"),
}


def lines(rows: list[SweepRow], fixed: str, varied: str) -> Iterator[list[SweepRow]]:
    """The settings with cliques, grouped by one parameter and in order of the other."""
    ordered = sorted(
        (row for row in rows if row.cliques), key=lambda row: (getattr(row, fixed), getattr(row, varied))
    )
    return (list(line) for _, line in groupby(ordered, key=lambda row: getattr(row, fixed)))


def trend(rows: list[SweepRow], measure: str, varied: str) -> str:
    fixed = "delta" if varied == "gamma" else "gamma"
    steps = [
        np.sign(getattr(b, measure) - getattr(a, measure))
        for line in lines(rows, fixed, varied)
        for a, b in pairwise(line)
    ]
    return f"{measure} as {varied} grows: up {steps.count(1)}, level {steps.count(0)}, down {steps.count(-1)}"


def fit(
    rows: list[SweepRow], fixed: str, x: Callable[[SweepRow], float], y: Callable[[SweepRow], float]
) -> float:
    """The median correlation over the lines that have five points or more."""
    long_lines = [
        line for line in lines(rows, fixed, "delta" if fixed == "gamma" else "gamma") if len(line) >= 5
    ]
    pairs = [(list(map(x, line)), list(map(y, line))) for line in long_lines]
    return float(np.median([np.corrcoef(*pair)[0, 1] for pair in pairs if len(set(pair[1])) > 1] or [np.nan]))


def observations(rows: list[SweepRow]) -> Iterator[str]:
    for measure in "cliques", "max_duration", "max_size":
        yield from (trend(rows, measure, varied) for varied in ("gamma", "delta"))
    for measure in "cliques", "max_duration":

        def logarithm(row: SweepRow, measure: str = measure) -> float:
            return float(np.log(max(1, getattr(row, measure))))

        exponential = fit(rows, "delta", lambda row: row.gamma, logarithm) ** 2
        power = fit(rows, "delta", lambda row: float(np.log(row.gamma)), logarithm) ** 2
        yield f"{measure} against gamma, median R²: exponential {exponential:.2f}, power law {power:.2f}"
    if rows[0].iterations is not None:
        yield trend(rows, "iterations", "delta")
        with_count = fit(rows, "delta", lambda row: row.cliques or 0, lambda row: row.iterations or 0)
        with_delta = fit(rows, "gamma", lambda row: row.delta, lambda row: row.iterations or 0)
        yield f"iterations, median correlation: with cliques {with_count:.2f}, with delta {with_delta:.2f}"


def report(name: str, file: Path, out: Path, engine: str | None) -> None:
    _, columns, deltas, gammas = DATA_SETS[name]
    log = read_contacts(file, columns=columns)
    directed = [(u, v) for u, v, _ in log]
    nodes, pairs = {node for pair in directed for node in pair}, set(map(frozenset, directed))
    print(f"## {name}\n\n{len(nodes):,} nodes, {len(directed):,} contacts, {len(pairs):,} pairs", end=" ")
    print(f"({len(set(directed)):,} with the two directions apart)\n")

    rows = sweep(log, deltas, gammas, engine=engine)
    stem = out / name.lower().replace(" ", "-")
    with stem.with_suffix(".csv").open("w", newline="") as table:
        writer = csv.DictWriter(table, list(asdict(rows[0])))
        writer.writeheader()
        writer.writerows(map(asdict, rows))
    plot_sweep(rows, title=name).savefig(stem.with_suffix(".png"))

    print("| Δ (s) | Cliques at γ=2 | Largest | Longest (s) | Last γ with a clique |\n|--:|--:|--:|--:|--:|")
    for first, *_, last in (line * 2 for line in lines(rows, "delta", "gamma")):
        print(
            *(
                f"| {value:,}"
                for value in (first.delta, first.cliques, first.max_size, first.max_duration, last.gamma)
            ),
            "|",
        )
    print("", *(f"- {observation}" for observation in observations(rows)), sep="\n")
    by_size = (
        clique_table(log, rows[-1].delta, 2).group_by("size").aggregate([("duration", "max")]).sort_by("size")
    )
    longest = ", ".join(f"{row['size']}: {row['duration_max']:,}" for row in by_size.to_pylist())
    print(f"- longest clique by size at the largest delta and gamma 2: {longest}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, required=True, help="the folder for the tables and pictures")
    parser.add_argument("--engine", choices=("native", "python", "reference"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    found = False
    for name, (pattern, *_) in DATA_SETS.items():
        files = [
            file
            for file in args.folder.rglob(pattern)
            if file.is_file() and not file.name.startswith(("README", "meta"))
        ]
        if files:
            report(name, min(files), args.out, args.engine)
            found = True
        else:
            print(f"{name}: no file like {pattern} in {args.folder}", file=sys.stderr)
    sys.exit(0 if found else 1)


if __name__ == "__main__":
    try:
        main()
    except StreamCliquesError as error:
        sys.exit(str(error))
