"""A trace of a log: its options, its contacts on their way to the tracer, and the rows of the exposed."""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from itertools import chain
from typing import Any

from stream_cliques.errors import SettingsError, warn
from stream_cliques.logs.contact_log import ContactLog, show_checked_rows
from stream_cliques.logs.contact_time import MINUTES_ASSUME_SECONDS, ContactInstants, contact_step, unit_of
from stream_cliques.model.batch import Batch
from stream_cliques.model.labels import Labels
from stream_cliques.model.settings import Settings, whole_number
from stream_cliques.model.ticks import check_first_time, merged_style
from stream_cliques.model.times import INT, UNIT, read_duration
from stream_cliques.options import OPTIONS
from stream_cliques.output.display import Display
from stream_cliques.output.row_lines import Row
from stream_cliques.output.row_tables import CellKind, Columns, RowLayout
from stream_cliques.replay.jobs.cases import Cases
from stream_cliques.replay.jobs.exposure import FOREVER, Exposed, ExposureRule, Tracer
from stream_cliques.replay.jobs.log_job import LogJob, Output
from stream_cliques.replay.jobs.periods import GivenPeriod
from stream_cliques.replay.jobs.selection import spelled_as_in
from stream_cliques.replay.parallel.threads import Ahead
from stream_cliques.replay.row_log import RowLog

_COLUMNS: Columns = {
    "member": CellKind.LABEL,
    "generation": CellKind.COUNT,
    "source": CellKind.LABEL,
    "exposed_at": CellKind.TIME,
    "contact_minutes": CellKind.FIGURE,
    "earliest_exposed_at": CellKind.TIME,
}


class TraceJob(LogJob[list[Row]]):
    """`options` are those of `trace_table`. The jobs of one log's sites share their `cases`."""

    def __init__(
        self,
        log: ContactLog | RowLog,
        settings: Settings,
        cases: Cases,
        period: GivenPeriod,
        options: Mapping[str, Any],
        display: Display,
    ) -> None:
        super().__init__(log, settings, collect=False)
        self._cases, self._period, self._display = cases, period, display
        self._given = {
            name: OPTIONS[name].default if options.get(name) is None else options[name]
            for name in ExposureRule._fields
        }
        self._rule(UNIT, UNIT)  # so that a wrong option is refused before the log is read
        if isinstance(log, RowLog):
            log.plain_labels = True
        else:
            show_checked_rows(log, cases.see)
        self._start_again()

    def _start_again(self) -> None:
        self._contacts = self._traced = self._exposed = 0
        self._labels, self._style, self._unit = Labels(numbers=str), INT, UNIT

    def _rule(self, step: int, unit: int) -> ExposureRule:
        """`unit` is the seconds in one unit of the log's times. Both are moments."""

        def moments(name: str) -> int:
            length, has_unit = read_duration(name, self._given[name])
            return min(length * UNIT // unit if has_unit else length, FOREVER * step)

        return ExposureRule(
            at_least=max(1, -(-moments("at_least") // step)),
            window=FOREVER if self._given["window"] == "off" else moments("window") // step,
            latent=moments("latent") // step,
            generations=whole_number("generations", self._given["generations"], 1),
        )

    def results(self, convert: Callable[[list[Row]], Output] | None) -> Generator[Output, None, None]:
        rows = self._trace()
        self._cases.check()
        self._exposed = len(rows)
        if rows and convert is not None:
            yield convert(rows)

    def _batches(self) -> Iterator[Batch]:
        for batch in self.log.batches(self._optimistic):
            if isinstance(self.log, RowLog):
                self._cases.see(batch)
            self._contacts += len(batch)
            yield batch

    def _trace(self) -> list[Row]:
        labels = self._labels
        with closing(Ahead(self._batches(), depth=2)) as ahead:
            if (first := next(batches := iter(ahead), None)) is None:
                return []
            grid, tracer = self._begin(first)
            for batch in chain([first], batches):
                self._step_of(batch)
                self._style = merged_style(self._style, batch.style, batch.moment(0))
                tracer.add(grid.add(batch.numbered(labels)))
                self._traced += len(batch)
                if labels.needs_sweep:
                    labels.keep_only(grid.nodes() | tracer.nodes())
        tracer.add(grid.finish())
        exposed = sorted(
            tracer.exposed(), key=lambda each: (each.generation, each.exposure.at, labels.names[each.node])
        )
        return [self._row(each, grid) for each in exposed]

    def _begin(self, first: Batch) -> tuple[ContactInstants, Tracer]:
        check_first_time(self.settings, first.moment(0), first.style, first.named_unit)
        display = self._display = self._display.fitted(first.moment(0), first.style)
        unit = unit_of(first, self.settings, display)
        self._style, self._unit, labels = first.style, unit or UNIT, self._labels
        rule = self._rule(step := self._step_of(first), self._unit)
        if rule.at_least - 1 > rule.window:
            warn("nobody can be exposed, as --at-least is longer than --window.")
        if unit is None and isinstance(self.log, ContactLog):
            self.log.note(MINUTES_ASSUME_SECONDS)
        cases = [labels[label] for label in spelled_as_in(first, self._cases.labels)]
        since, until, _ = self._period.in_log(first, display)
        return (
            ContactInstants(self.settings, step, since, until),
            Tracer(cases, rule, lambda node: str(labels.names[node])),
        )

    def _step_of(self, batch: Batch) -> int:
        if step := contact_step(self.settings, batch):
            return step
        if batch.ends is not None or self.settings.step == 0:
            raise SettingsError(
                "contact time is counted in steps, but the step is 0, as it is by default for fractional "
                "times. Give one such as --step 1s."
            )
        from stream_cliques.replay.rhythm.proposal import duration_option
        from stream_cliques.replay.rhythm.rows import scan_interval

        scan = scan_interval(self._cases.first_rows or batch)
        example = f"This log seems to have --step {duration_option(scan, self._display.time_unit)}."
        raise SettingsError(
            "these rows say when two people were in contact, but not for how long. Give --step, the time "
            f"between two scans of the sensors. {example if scan else 'The log does not show it.'}"
        )

    def _row(self, exposed: Exposed, grid: ContactInstants) -> Row:
        names, origin = self._labels.names, grid.origin or 0
        return {
            "member": names[exposed.node],
            "generation": exposed.generation,
            "source": names[exposed.exposure.source],
            "exposed_at": self._style.time(origin + exposed.exposure.at * grid.step),
            "contact_minutes": round(exposed.instants * grid.step * self._unit / (60 * UNIT**2), 4),
            "earliest_exposed_at": self._style.time(origin + exposed.earliest_at * grid.step),
        }

    def doubts(self, *, is_aligned: bool) -> list[str]:
        """Rows that last need no step, whatever grid they lie on."""
        return [] if self.settings.step is None else super().doubts(is_aligned=is_aligned)

    def layout(self, format_name: str) -> RowLayout:
        return RowLayout(list, _COLUMNS, list(_COLUMNS))

    def _contacts_searched_and_read(self) -> tuple[int, int]:
        return self._traced, self._contacts

    def summary(self) -> dict[str, Any]:
        counts = self._row_counts(self._contacts, 0, 0, 0)
        of_rows = {name: counts[name] for name in ("rows_read", "filtered", "skipped")}
        return {"contacts": self._contacts, "exposed": self._exposed, **of_rows}
