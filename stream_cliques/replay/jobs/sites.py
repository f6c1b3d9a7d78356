"""A job for each site of a log in turn, as one job."""

from collections.abc import Callable, Generator, Hashable
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.logs.contact_log import ContactLog
from stream_cliques.logs.site_logs import site_logs
from stream_cliques.replay.jobs.doubts import about_grid
from stream_cliques.replay.jobs.log_job import LogJob, Output
from stream_cliques.replay.row_log import RowLog

if TYPE_CHECKING:
    from stream_cliques.output.row_tables import RowLayout

JobFor: TypeAlias = Callable[[ContactLog | RowLog], LogJob[Any]]


class SitesJob(LogJob[tuple[str, Any]]):
    """`collected` has the batches of all sites, without their names."""

    def __init__(self, log: ContactLog | RowLog, by: str, job_for: JobFor) -> None:
        if not isinstance(log, ContactLog):
            raise SettingsError("by names a column, so it is for a path or a table.")
        self._whole, self._by, self._job_for, self._unrun = log, by, job_for, job_for(log)
        super().__init__(log, self._unrun.settings, collect=self._unrun.collected is not None)
        self._start_again()

    def _start_again(self) -> None:
        self._summary = self._unrun.summary() | {"sites": 0}
        self.noun, self._missing = self._unrun.noun, self._unrun.missing_members()
        # It speaks for the grid of all sites, as their logs come from one system.
        self._last_log: ContactLog | RowLog | None = None

    def results(self, convert: Callable[[tuple[str, Any]], Output] | None) -> Generator[Output, None, None]:
        with closing(site_logs(self._whole, self._by)) as logs:
            for log in logs:
                job = self._job_for(log)
                try:
                    yield from job.results(convert and partial(_with_site, convert, log.site))
                except ContactError as error:
                    error.args = (f"at the site {shown(log.site)}: {error}",)
                    raise
                self._add(job.summary() | {"sites": 1})
                self._last_log = job.log
                self._missing = [each for each in self._missing if each in job.missing_members()]
                if self.collected is not None:
                    self.collected += job.collected or ()

    def missing_members(self) -> list[tuple[Hashable, ...]]:
        return self._missing

    def _about_grid(self, is_aligned: bool) -> list[str]:
        return [] if self._last_log is None else list(about_grid(self._last_log, self.settings, is_aligned))

    def _add(self, summary: dict[str, Any]) -> None:
        for key, value in summary.items():
            before = self._summary.get(key, 0)
            is_summed = not isinstance(value, str) and not key.startswith("max_") and key != "jobs"
            self._summary[key] = before + value if is_summed else max(before, value)

    def summary(self) -> dict[str, Any]:
        counts = self._whole.counts
        skipped = counts.skipped + self._summary["skipped"]
        return self._summary | {"rows_read": counts.read, "filtered": counts.filtered, "skipped": skipped}

    def layout(self, format_name: str) -> "RowLayout":
        return self._unrun.layout(format_name).with_site()

    def _contacts_searched_and_read(self) -> tuple[int | None, int]:
        return None, 0


def _with_site(convert: Callable[[tuple[str, Any]], Output], site: str, batch: Any) -> Output:
    return convert((site, batch))
