"""Any log on a cluster: this machine reads and scouts it, and the workers search its slices."""

from collections.abc import Iterator
from dataclasses import dataclass

from stream_cliques.engine.contract import Reporting
from stream_cliques.model.clique_batch import CliqueBatch
from stream_cliques.replay.parallel.slices import Slice
from stream_cliques.replay.pieces import batch_of
from stream_cliques.search.driver import Driver, Totals, Wanted

LEAST_ROWS = 100_000  # a task costs milliseconds


@dataclass(frozen=True)
class Shipped:
    """Hides a slice from Dask, which would take its tuples apart in search of futures."""

    slice: Slice


def search_slice(shipped: Shipped, engine: str, report: Reporting) -> tuple[list[CliqueBatch], Totals]:
    driver = Driver(engine, Wanted(report))
    batches: Iterator[CliqueBatch] = (
        batch_of(raw) for raw in shipped.slice.search(driver) if not raw.overflows
    )
    return list(batches), driver.totals()
