"""The benchmark's part on other shapes of logs."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
from benchmark_harness import Bench, Log, row
from numpy.typing import NDArray
from pyarrow import compute, csv

Columns = dict[str, NDArray[np.generic] | pa.Array]
Reshape = Callable[[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]], Columns]

# Each makes its columns from those of badges, and has the options that read them.
SHAPES: dict[str, tuple[Reshape, str]] = {
    "plain contacts": (lambda t, u, v: {"t": t, "u": u, "v": v}, ""),
    "lasting contacts": (lambda t, u, v: {"t": t, "u": u, "v": v, "end": t + (u + t) % 90}, "--end end"),
    "ups and downs": (lambda t, u, v: {"t": t, "u": u, "v": v, "up": (t % 60 == 0) * 1}, "--up-down up"),
    "weights": (lambda t, u, v: {"t": t, "u": u, "v": v, "w": (2 + u % 5) / 4}, "--weight w"),
    "sightings": (lambda t, u, v: {"t": t, "who": v, "at": u}, "--columns t=t,node=who,place=at --within 20"),
    "lists of peers": (lambda t, u, v: {"t": t, "u": u, "v": _listed(v, v + 1)}, "--columns t,u,v --split ;"),
    "group rows": (
        lambda t, u, v: {"t": t, "all": _listed(u, v, v + 1)},
        "--columns t=t,members=all --split ;",
    ),
}


def _listed(*columns: NDArray[np.int64]) -> pa.Array:
    return compute.binary_join_element_wise(*(pa.array(each).cast(pa.string()) for each in columns), ";")


def _reshaped(plain: Log, reshape: Reshape, file: Path) -> Log:
    table = csv.read_csv(
        plain.file, csv.ReadOptions(column_names=list("tuv")), csv.ParseOptions(delimiter=" ")
    )
    csv.write_csv(pa.table(reshape(*(column.to_numpy() for column in table.columns))), file)
    return plain._replace(file=file)


def shapes(bench: Bench) -> None:
    plain = None
    for name, (reshape, options) in SHAPES.items():
        logs = [
            _reshaped(bench.stream("badges", times), reshape, bench.work / f"{times}.csv")
            for times in (0.1, 1)
        ]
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
