"""A log's snapshots: who was with whom at regular times, with those who were alone."""

from collections.abc import Callable, Generator, Hashable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from stream_cliques.engine import choose_engine
from stream_cliques.engine.contract import GATHERINGS, RUNS, Reporting, rows_of, values
from stream_cliques.errors import SettingsError
from stream_cliques.logs.contact_log import ContactLog, show_paired_rows
from stream_cliques.model.batch import Batch, rows_before
from stream_cliques.model.clique import in_order, sorted_rows
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import Scale, check_first_time
from stream_cliques.model.times import FLOAT, INT, UNIT, Duration, decimal_text, read_duration
from stream_cliques.output.row_lines import Row
from stream_cliques.read.plan import ReadPlan
from stream_cliques.replay.jobs.log_job import LogJob, Output
from stream_cliques.replay.jobs.places import LogPlaces
from stream_cliques.replay.jobs.recent_nodes import RecentNodes
from stream_cliques.replay.pieces import Cutter
from stream_cliques.replay.row_log import RowLog
from stream_cliques.search.driver import Driver, Piece, Wanted
from stream_cliques.search.labelling import bounds

if TYPE_CHECKING:
    from stream_cliques.output.row_tables import RowLayout

_ROWS_A_BATCH = 5000


class SnapshotJob(LogJob[list[Row]]):
    """With a `min_size` above 1, the smaller groups are left out."""

    def __init__(
        self, log: ContactLog | RowLog, settings: Settings, every: Duration, min_size: int, engine: str | None
    ) -> None:
        super().__init__(log, settings.with_durations(every), collect=False)
        self._every, self._min_size = read_duration("every", every, settings.time_unit)[0], min_size
        if not self._every or self._every % (settings.step or 1):
            multiple = f" and a multiple of the step {decimal_text(settings.step or 0)}" * bool(settings.step)
            raise SettingsError(f"every is {decimal_text(self._every)}, but must be above 0{multiple}.")
        self._engine = choose_engine(engine)
        self._reading = log.options if isinstance(log, ContactLog) else ReadPlan()
        self._one_instant = Scale.starting_at(Settings.read(0, chain=settings.chain), 0)
        if isinstance(log, RowLog):
            log.plain_labels = True
        self._start_again()

    def _start_again(self) -> None:
        self._cutter, self._driver = Cutter(self.settings), Driver(self._engine, Wanted(Reporting.NOTHING))
        self._recent = RecentNodes(self._reading)
        self._places = LogPlaces(self.settings, self._reading) if self.has_places else None
        self._next: int | None = None  # the moment of the next snapshot
        self._style = INT
        self._figures = {"snapshots": 0, "groups": 0, "alone": 0, "max_size": 0}
        if isinstance(self.log, ContactLog) and self._reading.shape.has_place:
            show_paired_rows(self.log, self._show)

    def _show(self, rows: Batch) -> None:
        self._style = self._style if self._style is FLOAT else rows.style
        self._recent.show(rows)
        if self._places is not None:
            self._places.show(rows)

    def _batches(self) -> Iterator[Batch]:
        for batch in self.log.batches(self._optimistic):
            if not self._reading.shape.has_place:
                self._show(batch)
            yield batch

    def results(self, convert: Callable[[list[Row]], Output] | None) -> Generator[Output, None, None]:
        rows = self._rows()
        while batch := list(islice(rows, _ROWS_A_BATCH)):
            if convert is not None:
                yield convert(batch)

    def _rows(self) -> Iterator[Row]:
        for piece in self._cutter.cut(self._batches()):
            tick = piece.scale.tick
            if self._next is None:
                self._begin(piece.scale.origin)
            while len(piece):
                yield from self._snapshots_before(int(piece.ticks[0]) * tick)
                count = rows_before(piece.ticks, tick, (self._next or 0) + 1)
                self._driver.follow(piece[:count])
                piece = piece[count:]
        if self._next is None and (row := self._recent.next_row) is not None:
            check_first_time(self.settings, row.moment, row.style)
            self._begin(row.moment)
        self._driver.end_spans()
        yield from self._snapshots_before(None)

    def _begin(self, first_contact: int) -> None:
        self._through = first_contact if self.settings.align is None else self.settings.align
        self._next = self._first_with(self._recent.next_row.moment)  # type: ignore[union-attr]

    def _first_with(self, moment: int) -> int:
        """The first snapshot that can show a row of this moment."""
        moment -= (moment - self._through) % (self.settings.step or 1)
        return moment + (self._through - moment) % self._every

    def _snapshots_before(self, contact: int | None) -> Iterator[Row]:
        """Up to the next contact, or with None to the end. Times at which nobody is there are passed over."""
        while (moment := self._next) is not None and (contact is None or moment < contact):
            last = moment + (self.settings.step or 1) - 1
            parts = self._parts_at(moment)
            present = self._recent.between(moment - self.settings.delta, last, has_ended=contact is None)
            alone = present.difference(chain.from_iterable(parts))
            yield from self._rows_at(moment, last, [*parts, *((node,) for node in alone)])
            self._next = moment + self._every
            if not parts and not present:
                coming = [] if (row := self._recent.next_row) is None else [row.moment]
                coming += [] if contact is None else [contact]
                self._next = max(self._next, self._first_with(min(coming))) if coming else None

    def _parts_at(self, moment: int) -> list[tuple[Hashable, ...]]:
        """They are the gatherings of one instant, at which just the pairs that hold are in contact."""
        if not (driver := self._driver).has_started:
            return []
        tick = driver.scale.tick
        if moment > driver.now:
            while not driver.move(moment, to_contact=False):
                driver.take()
        runs = np.frombuffer(driver.engine.runs(), np.int64).reshape(-1, len(RUNS))
        runs = runs[(runs[:, 2] <= moment // tick) & (runs[:, 3] >= -(-moment // tick))]
        if not len(runs):
            return []
        nodes, ends = np.unique(runs[:, :2], return_inverse=True)
        labels = driver.names.labels(nodes.astype(np.uint32)).to_pylist()
        us, vs = np.ascontiguousarray(ends.reshape(-1, 2).T, np.uint32)
        finder = Driver(self._engine, Wanted(Reporting.NOTHING, min_peak=2, is_disposable=True))
        edges, parts = Piece(us, vs, np.zeros(len(us), np.int64), self._one_instant, INT, None), []
        for raw in chain(finder.feed(edges), finder.finish()):
            members = [labels[node] for node in values(raw.gatherings[1], "q")[:: len(GATHERINGS[1])]]
            sizes = (row[5] for row in rows_of(raw.gatherings[0], GATHERINGS[0]))
            parts += [in_order(members[a:b]) for a, b in bounds(sizes)]
        return parts

    def _rows_at(self, moment: int, last: int, groups: list[tuple[Hashable, ...]]) -> Iterator[Row]:
        if self._places is not None:
            self._places.settle(moment)
        if not (groups := [each for each in groups if len(each) >= self._min_size]):
            return
        figures, sizes = self._figures, list(map(len, groups))
        figures["snapshots"] += 1
        figures["groups"] += len(groups)
        figures["alone"] += sizes.count(1)
        figures["max_size"] = max(figures["max_size"], *sizes)
        is_whole = self._style != INT or not (self._every % UNIT or self._through % UNIT)
        time = (self._style if is_whole else FLOAT).time(moment)
        for *_, members in sorted_rows([(0, -len(each), each) for each in groups]):
            place, since = {}, moment - self.settings.delta
            if self._places is not None:
                place["place"] = self._places.place(map(str, members), last, since)
            yield {"time": time, "members": list(members), "size": len(members), **place}

    def layout(self, format_name: str) -> "RowLayout":
        from stream_cliques.output.result_rows import SNAPSHOTS

        return SNAPSHOTS.with_place() if self.has_places else SNAPSHOTS

    def _contacts_searched_and_read(self) -> tuple[int, int]:
        return self._cutter.contacts, self._cutter.contacts

    def summary(self) -> dict[str, Any]:
        cutter, totals = self._cutter, self._driver.totals()
        stray_downs = cutter.stray_downs + totals.stray_downs
        counts = self._row_counts(cutter.contacts, totals.repeats, cutter.self_contacts, stray_downs)
        return {"contacts": cutter.contacts, **self._figures, **counts, "engine": self._engine}
