"""The paper's experiment: the same log under many values of delta and gamma."""

import itertools
import multiprocessing
import signal
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from multiprocessing.pool import AsyncResult, ThreadPool
from typing import Any

from stream_cliques.engine.contract import Reporting
from stream_cliques.errors import SettingsError, TooManyCliquesError, warn
from stream_cliques.logs.contact_log import ContactLog
from stream_cliques.model.arrays import to_arrow
from stream_cliques.model.batch import Batch
from stream_cliques.model.labels import Labels
from stream_cliques.model.settings import Settings
from stream_cliques.model.sweep_row import AnySweepRow, GatheringSweepRow, SweepRow
from stream_cliques.model.times import INT
from stream_cliques.output.row_lines import seconds_or_number
from stream_cliques.replay.by_reference import search_by_reference
from stream_cliques.replay.jobs.clique_search import CliqueSearch
from stream_cliques.replay.jobs.gathering_search import GatheringSearch
from stream_cliques.replay.parallel.slices import Slice
from stream_cliques.replay.parallel.threads import PATIENCE_SECONDS, core_count
from stream_cliques.replay.pieces import Cutter
from stream_cliques.replay.row_log import RowLog
from stream_cliques.replay.stopwatch import Stopwatch
from stream_cliques.replay.sweep.ranges import read_deltas, read_gammas
from stream_cliques.search.driver import Driver, Wanted
from stream_cliques.waiting import in_turns


class Sweep:
    """`base` gives every setting but delta and gamma."""

    def __init__(
        self,
        log: ContactLog | RowLog,
        delta: Any,
        gamma: Any,
        base: Settings,
        engine: str | None,
        jobs: int | None,
        of_gatherings: bool = False,
    ) -> None:
        deltas, is_clocked = read_deltas(delta, base.time_unit)
        base = replace(base, assumes_seconds=base.assumes_seconds or is_clocked)
        self._settings = [base.with_delta(moments) for moments in deltas]
        self._gammas = read_gammas(gamma)
        checked = CliqueSearch(base, engine, jobs)
        self.engine, self._jobs = checked.engine, checked.jobs or core_count()
        if of_gatherings and (engine == "reference" or base.clip or base.tight):
            raise SettingsError("--clip, --tight and the reference engine are for cliques. Leave them out.")
        if base.chain and not of_gatherings:
            warn("chains make no difference to cliques. To sweep gatherings, give --gatherings.")
        self._log, self._of_gatherings = log, of_gatherings
        self._deltas_done = 0

    def fraction_done(self) -> float:
        return self._deltas_done / len(self._settings)

    def rows(self, may_start_processes: bool = False) -> Generator[AnySweepRow, None, None]:
        """Only processes can share out Python code, but they import the caller's script again."""
        trial = _Trial(list(_numbered(self._log.batches())), self.engine, self._of_gatherings)
        in_processes = may_start_processes and self.engine != "native" and self._jobs > 1
        exhausted: set[int] = set()
        running: deque[tuple[int, bool, AsyncResult[AnySweepRow]]] = deque()

        def finished(keep_running: int) -> Iterator[AnySweepRow]:
            while len(running) > keep_running:
                self._deltas_done, is_endless, result = running.popleft()
                if not (is_endless and self._deltas_done in exhausted):
                    in_turns(partial(_is_ready, result))
                    row = result.get()
                    count = row.cliques if isinstance(row, SweepRow) else row.gatherings
                    if is_endless and count == 0:  # a larger gamma has none either
                        exhausted.add(self._deltas_done)
                    yield row

        with _workers(trial, self._jobs, in_processes) as start:
            endless_copies = itertools.tee(self._gammas.endless, len(self._settings))
            for place, (settings, endless) in enumerate(zip(self._settings, endless_copies, strict=True)):
                gammas = itertools.chain(
                    zip(self._gammas.listed, itertools.repeat(False)), zip(endless, itertools.repeat(True))
                )
                for gamma, is_endless in gammas:
                    if place in exhausted:
                        break
                    running.append((place, is_endless, start(replace(settings, gamma=gamma))))
                    yield from finished(2 * self._jobs - 1)
            yield from finished(0)


def _is_ready(result: "AsyncResult[AnySweepRow]", seconds: float) -> bool:
    result.wait(seconds)
    return result.ready()


def _numbered(batches: Iterable[Batch]) -> Iterator[Batch]:
    """The log with small numbers for labels, which cost each setting nothing."""
    labels = Labels()
    for batch in batches:
        numbered = batch.numbered(labels)
        yield replace(batch, u=to_arrow(numbered.u), v=to_arrow(numbered.v), text_labels=False)


class _Trial:
    """Measures one setting at a time, on any number of threads."""

    def __init__(self, batches: list[Batch], engine: str, of_gatherings: bool) -> None:
        self._batches, self._engine, self._of_gatherings = batches, engine, of_gatherings
        self._drivers: set[Driver] = set()

    def __call__(self, settings: Settings) -> AnySweepRow:
        has_dates = any(batch.style.kind == "datetime" for batch in self._batches)
        unit = settings.time_unit or ("s" if has_dates or settings.assumes_seconds else None)
        return self._gatherings(settings, unit) if self._of_gatherings else self._cliques(settings, unit)

    def _gatherings(self, settings: Settings, unit: str | None) -> GatheringSweepRow:
        search, found = GatheringSearch(settings, self._engine, None, None, wants_stays=False), 0
        peak = size = longest = 0
        self._drivers.add(driver := search.search.driver)
        with suppress(KeyboardInterrupt):  # after `cancel`, nobody reads the row
            try:
                for each in itertools.chain.from_iterable(search.results(self._batches)):
                    found, peak, size = found + 1, max(peak, each.peak), max(size, each.size)
                    longest = max(longest, seconds_or_number(each.duration))
            finally:
                self._drivers.discard(driver)
        return GatheringSweepRow(INT.number(settings.delta), settings.gamma, found, peak, size, longest, unit)

    def _cliques(self, settings: Settings, unit: str | None) -> SweepRow:
        row = SweepRow(INT.number(settings.delta), settings.gamma, None, None, None, None, True, unit)
        driver, iterations = Driver(self._engine, Wanted(Reporting.TALLY)), None
        self._drivers.add(driver)
        try:
            pieces = list(Cutter(settings).cut(self._batches))
            if self._engine == "reference":
                _, totals, iterations = search_by_reference(pieces, Stopwatch())
            else:
                list(Slice(None, pieces, is_last=True).search(driver))
                totals = driver.totals()
        except (TooManyCliquesError, KeyboardInterrupt):  # after `cancel`, nobody reads the row
            return row
        finally:
            self._drivers.discard(driver)
        longest = INT.number(totals.max_duration)
        return replace(
            row,
            cliques=totals.cliques,
            max_size=totals.max_size,
            max_duration=longest,
            iterations=iterations,
            overflow=False,
        )

    def cancel(self) -> None:
        """Also waits for the searches, as one that is in compiled code at exit would abort the process."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self._drivers and time.monotonic() < deadline:
            for driver in self._drivers.copy():
                driver.cancel()
            time.sleep(0.001)


@contextmanager
def _workers(
    trial: _Trial, jobs: int, in_processes: bool
) -> Iterator[Callable[[Settings], "AsyncResult[AnySweepRow]"]]:
    """multiprocessing's pools, as leaving one ends its workers where an executor would wait for them."""
    if in_processes:
        with multiprocessing.get_context("spawn").Pool(jobs, _adopt, (trial,)) as pool:
            yield lambda settings: pool.apply_async(_run_adopted, (settings,))
    else:
        try:
            with ThreadPool(jobs) as threads:
                yield lambda settings: threads.apply_async(trial, (settings,))
        finally:
            trial.cancel()


_adopted: list[_Trial] = []  # in a worker process: the log, sent once


def _adopt(trial: _Trial) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent takes Ctrl-C, and ends this process
    _adopted.append(trial)


def _run_adopted(settings: Settings) -> AnySweepRow:
    return _adopted[0](settings)
