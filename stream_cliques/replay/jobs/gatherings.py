"""A log, a search of it for gatherings, a selection of those, and where they go."""

from abc import abstractmethod
from collections.abc import Callable, Generator, Hashable, Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Any

from stream_cliques.logs.contact_log import ContactLog, show_paired_rows
from stream_cliques.model.batch import Batch
from stream_cliques.model.gathering import Gathering
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import read_time
from stream_cliques.output.display import PLAIN, Display
from stream_cliques.output.row_lines import seconds_or_number
from stream_cliques.replay.jobs.gathering_search import GatheringSearch
from stream_cliques.replay.jobs.log_job import LogJob, Output, Portion
from stream_cliques.replay.jobs.periods import ALL_TIMES, GivenPeriod, Period
from stream_cliques.replay.jobs.places import LogPlaces
from stream_cliques.replay.jobs.selection import GatheringSelection
from stream_cliques.replay.row_log import RowLog

if TYPE_CHECKING:
    from stream_cliques.output.row_tables import RowLayout


class GatheringSearchJob(LogJob[Portion]):
    """A job whose results come from a log's gatherings."""

    noun, _wants_stays = "gathering", False

    def __init__(
        self, log: ContactLog | RowLog, settings: Settings, engine: str | None, collect: bool
    ) -> None:
        super().__init__(log, settings, collect)
        self._engine = engine
        if isinstance(log, RowLog):
            log.plain_labels = True
        self._start_again()

    def _start_again(self) -> None:
        places, site = None, getattr(self.log, "site", None)
        if isinstance(self.log, ContactLog) and self.has_places and not self._wants_stays:
            places = LogPlaces(self.settings, self.log.options)
            show_paired_rows(self.log, places.show)
        self._search = GatheringSearch(
            self._search_settings(), self._engine, site, places, wants_stays=self._wants_stays
        )
        self._contacts = 0

    def _search_settings(self) -> Settings:
        return self.settings

    def _batches(self) -> Iterator[Batch]:
        for batch in self.log.batches(self._optimistic):
            self._contacts += len(batch)
            yield batch

    def _gatherings(self) -> Generator[list[Any], None, None]:
        return self._search.results(self._batches())

    def _contacts_searched_and_read(self) -> tuple[int, int]:
        return self._search.contacts_searched, self._contacts

    @abstractmethod
    def _found(self) -> dict[str, Any]:
        """The summary's figures about the results."""

    def summary(self) -> dict[str, Any]:
        scaler, search = self._search.scaler, self._search.search
        totals = search.driver.totals()
        stray_downs = scaler.stray_downs + totals.stray_downs
        counts = self._row_counts(self._contacts, totals.repeats, scaler.self_contacts, stray_downs)
        return {"contacts": self._contacts, **self._found(), **counts, "engine": search.engine}


class GatheringJob(GatheringSearchJob[list[Gathering]]):
    """With `attendance`, what is written has a row for each member of each gathering.

    It keeps the gatherings that reach into the `period`, whose dates `display` ties to the log.
    """

    def __init__(
        self,
        log: ContactLog | RowLog,
        settings: Settings,
        selection: GatheringSelection,
        *,
        engine: str | None = None,
        collect: bool = False,
        attendance: bool = False,
        period: GivenPeriod = ALL_TIMES,
        display: Display = PLAIN,
    ) -> None:
        self._selection, self._attendance = selection, attendance
        self._given_period, self._display = period, display
        super().__init__(log, settings, engine, collect)

    def _start_again(self) -> None:
        super()._start_again()
        self._figures: dict[str, Any] = {"gatherings": 0, "max_size": 0, "max_peak": 0, "max_duration": 0}
        self._period = Period()

    def _batches(self) -> Iterator[Batch]:
        for number, batch in enumerate(super()._batches()):
            if number == 0:
                self._display = self._display.fitted(batch.moment(0), batch.style)
                self._period = self._given_period.in_log(batch, self._display)
            yield batch

    def _in_period(self, found: Iterator[list[Gathering]]) -> Iterator[list[Gathering]]:
        for batch in found:
            since, until, _ = self._period
            if since is not None:
                batch = [each for each in batch if read_time(each.end)[0] >= since]
            if until is not None:
                batch = [each for each in batch if read_time(each.start)[0] < until]
            if batch:
                yield batch

    def results(self, convert: Callable[[list[Gathering]], Output] | None) -> Generator[Output, None, None]:
        with closing(self._gatherings()) as found:
            for batch in self._selection.apply(self._in_period(found)):
                self._count(batch)
                if self.collected is not None:
                    self.collected.append(batch)
                if convert is not None:
                    yield convert(batch)

    def missing_members(self) -> list[tuple[Hashable, ...]]:
        members = self._selection.members
        return [members] if members and not self._figures["gatherings"] else []

    def _count(self, batch: list[Gathering]) -> None:
        found = self._figures
        found["gatherings"] += len(batch)
        for field in "size", "peak", "duration":
            largest = seconds_or_number(max(getattr(each, field) for each in batch))
            found[f"max_{field}"] = max(found[f"max_{field}"], largest)

    def layout(self, format_name: str) -> "RowLayout":
        from stream_cliques.output.result_rows import ATTENDANCE, GATHERINGS

        # In HIF, each incidence has the member's attendance.
        layout = ATTENDANCE if self._attendance and format_name != "hif" else GATHERINGS
        return layout.with_place() if self.has_places else layout

    def _found(self) -> dict[str, Any]:
        return self._figures
