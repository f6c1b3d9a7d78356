"""A Parquet data set on a cluster. Workers read their own parts, so no machine sees the whole log.

1. Survey: each part reports its first and last time. The client cuts time at some of those last times.
2. Scout: each slice finds the runs open at its end, from its contacts and delta + step of overlap.
3. Carry: a chain of small joins gives each run that crosses a cut its true opening.
4. Search: each slice resumes from its overlap, with the true openings, and reports what ends inside it.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream_cliques.engine.contract import Reporting
from stream_cliques.files import replacing
from stream_cliques.model.arrays import to_arrow, to_numpy
from stream_cliques.model.clique_batch import CliqueBatch, empty_batch
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import Scale, check_first_time, check_fits, merged_style
from stream_cliques.model.times import TimeStyle
from stream_cliques.output.writers import write_parquet
from stream_cliques.read.plan import ReadPlan
from stream_cliques.replay.parallel import dask_tasks
from stream_cliques.replay.parallel.dask_parts import RowGroup, Survey, read_between, survey
from stream_cliques.replay.pieces import Cutter, batch_of
from stream_cliques.search.driver import Driver, Piece, State, Totals, Wanted

SLICE_ROWS = 4_000_000  # a worker holds one slice in memory
_SLICES_PER_THREAD = 4  # so that the last ones finish close together


@dataclass(frozen=True)
class TimeSlice:
    """The contacts from moment `begin` to just before `end`, after those from `overlap` as a run-up."""

    parts: tuple[RowGroup, ...]
    options: ReadPlan
    engine: str
    overlap: int
    begin: int
    end: int
    is_last: bool
    first_scale: Scale  # at `overlap`
    final_scale: Scale  # of the whole log; the carried openings and all results use it
    style: TimeStyle

    def primed(self) -> tuple[Driver, Iterator[Piece]]:
        """A scout that has seen the run-up, and the slice's own pieces."""
        run_up, own = read_between(self.parts, self.options, self.overlap, self.begin, self.end)
        cutter = Cutter(self.first_scale.settings, scale=self.first_scale)
        scout = Driver(self.engine, Wanted(Reporting.NOTHING))
        for piece in cutter.cut(run_up):
            scout.follow(piece)
        return scout, cutter.cut(own)

    def open_runs(self, state: State) -> pa.Table:
        """A state's runs by label, row for row."""
        snapshot, names = state.snapshot, state.names
        u, v = (names.labels(np.frombuffer(nodes, np.uint32)) for nodes in (snapshot.run_u, snapshot.run_v))
        since = np.frombuffer(snapshot.run_since, np.int64) * (state.scale.tick // self.final_scale.tick)
        return pa.table(
            {"u": pc.min_element_wise(u, v), "v": pc.max_element_wise(u, v), "since": to_arrow(since)}
        )


def scout_slice(one: TimeSlice) -> pa.Table:
    scout, pieces = one.primed()
    for piece in pieces:
        scout.follow(piece)
    state = scout.state()
    assert state is not None, "a slice ends with a contact"
    return one.open_runs(state)


def carry(one: TimeSlice, at_begin: pa.Table | None, at_end: pa.Table) -> pa.Table:
    """`at_end`, where each run that opened before the slice has the opening that `at_begin` gives it."""
    if at_begin is None:
        return at_end
    numbered = at_end.append_column("row", to_arrow(np.arange(len(at_end))))
    joined = numbered.join(at_begin, ["u", "v"], join_type="inner", right_suffix="_true")
    rows, true_since = (to_numpy(joined[name].combine_chunks()) for name in ("row", "since_true"))
    since = to_numpy(at_end["since"].combine_chunks()).copy()
    is_older = since[rows] < -(-one.begin // one.final_scale.tick)
    since[rows[is_older]] = true_since[is_older]
    return at_end.set_column(2, "since", to_arrow(since))


def search_slice(
    one: TimeSlice, at_begin: pa.Table | None, report: Reporting, path: Path | None
) -> tuple[list[CliqueBatch], Totals]:
    """The slice's totals, and its cliques unless they go to `path`."""
    scout, pieces = one.primed()
    if (state := scout.state()) is not None:
        since = to_numpy(carry(one, at_begin, one.open_runs(state))["since"].combine_chunks())
        factor = state.scale.tick // one.final_scale.tick
        state = state._replace(snapshot=state.snapshot._replace(run_since=since // factor))
    driver = Driver(one.engine, Wanted(report)).resume(state)
    raws = itertools.chain(
        (raw for piece in pieces for raw in driver.feed(piece)), driver.finish() if one.is_last else ()
    )
    batches = (
        replace(batch_of(raw).on_tick(one.final_scale.tick), style=one.style)
        for raw in raws
        if not raw.overflows
    )
    if path is None:
        return list(batches), driver.totals()
    nothing = empty_batch(one.final_scale.tick, one.style)  # gives an empty part the schema of the others
    with replacing(path) as file:
        write_parquet(map(CliqueBatch.to_arrow, itertools.chain([nothing], batches)), file)
    return [], driver.totals()


class DatasetSearch:
    def __init__(
        self, client: Any, parts: list[RowGroup], options: ReadPlan, settings: Settings, engine: str
    ) -> None:
        self._client, self._options, self._settings, self._engine = client, options, settings, engine
        self.threads = dask_tasks.thread_count(client)
        futures = (dask_tasks.submit(client, survey, part, options) for part in parts)
        self.surveys: list[Survey] = list(dask_tasks.in_order(futures, 4 * self.threads))

    def results(self, report: Reporting, folder: Path | None) -> Iterator[tuple[list[CliqueBatch], Totals]]:
        yield from dask_tasks.in_order(self._searches(report, folder), 2 * self.threads)

    def _searches(self, report: Reporting, folder: Path | None) -> Iterator[Any]:
        client, at_begin = self._client, None
        for number, one in enumerate(self._slices()):
            path = None if folder is None else folder / f"part-{number:06d}.parquet"
            searched = dask_tasks.submit(client, search_slice, one, at_begin, report, path)
            if not one.is_last:
                at_begin = dask_tasks.submit(
                    client, carry, one, at_begin, dask_tasks.submit(client, scout_slice, one)
                )
            yield searched

    def _slices(self) -> Iterator[TimeSlice]:
        surveys = sorted((found for found in self.surveys if found.style), key=lambda found: found.first)
        if not surveys:
            return
        settings, style = self._settings, None
        for found in surveys:
            assert found.style is not None
            style = merged_style(style, found.style, found.first)
        assert style is not None
        origin, last = settings.grid_start(surveys[0].first), max(found.last for found in surveys)
        check_first_time(settings, origin, style)
        start = final = Scale.starting_at(settings, origin)
        if not settings.step:
            final = start.refined(min(found.tick for found in surveys))
        check_fits(settings, final.tick, origin, last)
        first_fraction = min(found.first_fraction for found in surveys)

        begin = overlap = origin
        for cut in self._cuts(surveys, start):
            end = cut + (settings.step or 1)
            parts = tuple(found.part for found in surveys if found.first < end and found.last >= overlap)
            is_past_whole_times = first_fraction < overlap or start.step == 0
            scale = final if is_past_whole_times else start
            yield TimeSlice(
                parts, self._options, self._engine, overlap, begin, end, end > last, scale, final, style
            )
            begin, overlap = end, cut - settings.delta - start.step

    def _cuts(self, surveys: list[Survey], scale: Scale) -> list[int]:
        """The last moment of each slice. There is a contact at each."""
        total = sum(found.contacts for found in surveys)
        wanted = min(SLICE_ROWS, math.ceil(total / (_SLICES_PER_THREAD * self.threads)))
        cuts, rows = set(), 0
        for found in sorted(surveys, key=lambda found: found.last):
            rows += found.contacts
            if rows >= wanted:
                cuts.add(scale.rounded(found.last))
                rows = 0
        return sorted(cuts | {scale.rounded(max(found.last for found in surveys))})
