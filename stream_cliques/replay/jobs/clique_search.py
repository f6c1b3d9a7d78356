"""One search of one log: on one thread, on several, on a cluster, or with the reference."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import Any, TypeVar

from stream_cliques.engine import choose_engine
from stream_cliques.engine.contract import Reporting
from stream_cliques.errors import SettingsError
from stream_cliques.model.batch import Batch
from stream_cliques.model.clique_batch import CliqueBatch
from stream_cliques.model.settings import Settings, whole_number
from stream_cliques.replay.parallel.opening import SerialOpening
from stream_cliques.replay.parallel.slices import Slice, cut_slices
from stream_cliques.replay.parallel.threads import Ahead, core_count
from stream_cliques.replay.pieces import Cutter, batch_of
from stream_cliques.replay.stopwatch import Stopwatch
from stream_cliques.search.driver import Driver, Piece, Raw, Totals, Wanted

Converted = TypeVar("Converted")
Convert = Callable[[CliqueBatch], Converted]

_RESULTS_AHEAD = 8
_MOST_JOBS = 1024


class CliqueSearch:
    """After `results` has run, `totals` and the other attributes describe the whole log."""

    def __init__(
        self, settings: Settings, engine: str | None = None, jobs: int | None = None, client: Any = None
    ) -> None:
        self.settings = settings
        self.engine = engine if engine == "reference" else choose_engine(engine)
        self.jobs = None if jobs is None else whole_number("jobs", jobs, 1, _MOST_JOBS)
        self.client = client
        if client is not None and self.engine == "reference":
            raise SettingsError(
                "the reference engine runs on one machine. Choose native or python for a cluster."
            )
        self.stopwatch = Stopwatch()
        self.totals = Totals()
        self.cutter = Cutter(settings, forget=self.engine != "reference")
        self.iterations: int | None = None
        self.jobs_used = 1
        self._opening: SerialOpening | None = None
        self._searched = 0  # by an opening that is over, and in the slices that are

    def contacts_searched(self) -> int | None:
        """So far, or None where the search does not tell."""
        if self.engine == "reference" or self.client is not None:
            return None
        opening = self._opening
        return self.cutter.self_contacts + (self._searched if opening is None else opening.rows)

    def results(
        self, batches: Iterable[Batch], convert: Convert[Converted] | None
    ) -> Generator[Converted, None, None]:
        """What `convert` makes of each batch of cliques, in order. None only counts the cliques."""
        with closing(Ahead(self.cutter.cut(batches), depth=2)) as ahead:
            pieces = iter(ahead)
            if self.engine == "reference":
                from stream_cliques.replay.by_reference import search_by_reference

                raws, self.totals, self.iterations = search_by_reference(list(pieces), self.stopwatch)
                yield from _converted(raws, convert)
            elif self.client is not None:
                yield from self._on_cluster(pieces, convert)
            else:
                yield from self._on_threads(pieces, convert)

    def _on_cluster(self, pieces: Iterator[Piece], convert: Convert[Converted] | None) -> Iterator[Converted]:
        from stream_cliques.replay.parallel import dask_slices, dask_tasks

        self.jobs_used = dask_tasks.thread_count(self.client)
        futures = (
            dask_tasks.submit(
                self.client,
                dask_slices.search_slice,
                dask_slices.Shipped(one),
                self.engine,
                report_for(convert),
            )
            for one in cut_slices(self.driver(Reporting.NOTHING), pieces, dask_slices.LEAST_ROWS)
        )
        yield from self.gathered(dask_tasks.in_order(futures, 2 * self.jobs_used), convert)

    def gathered(
        self, outcomes: Iterator[tuple[list[CliqueBatch], Totals]], convert: Convert[Converted] | None
    ) -> Iterator[Converted]:
        """Take in what a cluster's workers found. The time spent waiting for them counts as the engine's."""
        while True:
            with self.stopwatch.running():
                outcome = next(outcomes, None)
            if outcome is None:
                return
            self.totals = self.totals.plus(outcome[1])
            if convert is not None:
                yield from map(convert, outcome[0])

    def driver(self, report: Reporting) -> Driver:
        return Driver(self.engine, Wanted(report), self.stopwatch.running)

    def _on_threads(self, pieces: Iterator[Piece], convert: Convert[Converted] | None) -> Iterator[Converted]:
        report = report_for(convert)
        driver = self.driver(report)
        jobs = self.jobs or (core_count() if self.engine == "native" else 1)
        opening = self._opening = SerialOpening(driver, pieces, jobs, must_pay=self.jobs is None)
        if convert is None:
            yield from _converted(opening.search(), None)
        else:
            with closing(Ahead(opening.search(), depth=2, cancel=driver.cancel)) as raws:
                yield from _converted(raws, convert)
        self.totals = self.totals.plus(driver.totals())
        self._searched, self._opening = opening.rows, None
        if opening.rest is not None:
            self.jobs_used = jobs
            scout = self.driver(Reporting.NOTHING).resume(driver.state())
            slices = cut_slices(scout, opening.rest, opening.least_slice_rows())
            del driver, opening  # and with them an engine's worth of memory
            yield from self._in_slices(slices, report, convert)

    def _in_slices(
        self, slices: Iterator[Slice], report: Reporting, convert: Convert[Converted] | None
    ) -> Iterator[Converted]:
        running: deque[tuple[Driver, Ahead[Converted], int]] = deque()

        def oldest_results() -> Iterator[Converted]:
            driver, results, rows = running[0]
            yield from results
            self._searched += rows
            self.totals = self.totals.plus(driver.totals())
            running.popleft()

        try:
            for one in slices:
                if len(running) == self.jobs_used:
                    yield from oldest_results()
                driver = self.driver(report)
                results = _converted(one.search(driver), convert)
                running.append(
                    (driver, Ahead(results, _RESULTS_AHEAD, driver.cancel), sum(map(len, one.pieces)))
                )
            while running:
                yield from oldest_results()
        finally:
            for driver, _, _ in running:
                driver.cancel()
            for _, ahead, _ in running:
                ahead.close()


def report_for(convert: object) -> Reporting:
    return Reporting.TALLY if convert is None else Reporting.CLIQUES


def _converted(raws: Iterable[Raw], convert: Convert[Converted] | None) -> Iterator[Converted]:
    for raw in raws:
        if convert is not None and len(raw.cliques.sizes):
            yield convert(batch_of(raw))
