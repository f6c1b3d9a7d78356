"""A search for gatherings that also keeps what a report of them needs, within limits."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import accumulate, takewhile

from stream_cliques.files import replacing
from stream_cliques.logs.contact_log import ContactLog, show_fixes
from stream_cliques.logs.contact_time import unit_of
from stream_cliques.model.batch import Batch
from stream_cliques.model.gathering import Gathering
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import INT
from stream_cliques.output.report import ContactRuns, Report
from stream_cliques.replay.jobs.direct_contacts import DirectContacts
from stream_cliques.replay.jobs.gathering_links import GatheringLinks
from stream_cliques.replay.jobs.gathering_positions import GatheringPositions
from stream_cliques.replay.jobs.gatherings import GatheringJob

# Together with the limits in output/report.py, these keep a report under about 15 MB, and quick in a browser.
MOST_GATHERINGS, MOST_STAYS, MOST_SMALLER = 30_000, 200_000, 150_000


class ReportJob(GatheringJob):
    """People's minutes include the gatherings that are too small to be listed, so it finds those too."""

    log: ContactLog
    _temporary_files: ExitStack | None = None

    def _search_settings(self) -> Settings:
        return self.settings if self._selection.top else replace(self.settings, min_size=2)

    def _start_again(self) -> None:
        super()._start_again()
        if self._temporary_files is not None:
            self._temporary_files.close()
        files, step = ExitStack(), self.settings.step or 0
        self._links = files.enter_context(closing(GatheringLinks(self.settings.count_repeats, step)))
        self._positions = files.enter_context(
            closing(GatheringPositions(step, self.log.options.within_moment))
        )
        self._temporary_files = files
        show_fixes(self.log, self._positions.add)
        self._kept: list[Gathering] = []
        self._smaller: list[Gathering] | None = []  # None once they are too many
        self._direct = DirectContacts(self.settings, (), None)
        self._unit: int | None = None

    def _batches(self) -> Iterator[Batch]:
        for number, batch in enumerate(filter(len, super()._batches())):
            if number == 0:
                self._unit = unit_of(batch, self.settings, self._display)
            self._links.add(batch)
            self._direct.add(batch)
            yield batch

    def _in_period(self, found: Iterator[list[Gathering]]) -> Iterator[list[Gathering]]:
        least, is_wanted = self.settings.min_size, self._selection.has_members
        for batch in super()._in_period(found):
            if self._smaller is not None:
                self._smaller += [each for each in batch if each.peak < least and is_wanted(each.attendance)]
                self._smaller = self._smaller if len(self._smaller) <= MOST_SMALLER else None
            if listed := [each for each in batch if each.peak >= least]:
                yield listed

    def _count(self, batch: list[Gathering]) -> None:
        super()._count(batch)
        self._kept += batch
        if len(self._kept) > 2 * MOST_GATHERINGS:
            self._kept = _largest(self._kept)

    def save_report(self, path: str | os.PathLike[str], title: str, selection: Sequence[str]) -> list[str]:
        """After the results. Returns a sentence for each limit that made it leave something out."""
        kept, direct = _largest(self._kept), self._direct
        direct.finish()
        with closing(self._links) as links, closing(self._positions) as positions:
            report = Report(
                title=title,
                settings=self.settings,
                display=self._display.fitted(0, INT),  # which changes it only if the log was empty
                unit=self._unit,
                gatherings=kept,
                smaller=None if self._selection.top else self._smaller,
                links=links.of(kept),
                plan=positions.plan(kept),
                summary=self.summary(),
                selection=selection,
                members=tuple(map(str, self._selection.members)),
                period=self._period[:2],
                is_for_everybody=not (self._selection.members or self._selection.top),
                everybody=list(map(str, links.labels)),
                runs=ContactRuns(direct.origin, direct.step_of_runs, direct.labels.names, *direct.spans()),
                filters=self.log.options.filters,
            )
        with replacing(path) as file:
            file.write(report.html().encode())
        return report.cuts()


def _largest(gatherings: list[Gathering]) -> list[Gathering]:
    ranked = sorted(gatherings, key=lambda each: (each.size, each.duration), reverse=True)[:MOST_GATHERINGS]
    fitting = takewhile(MOST_STAYS.__ge__, accumulate(each.size for each in ranked))
    return ranked[: max(1, len(list(fitting)))]
