"""A search for gatherings that also keeps what a report of them needs, within limits."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import accumulate, takewhile

from stream_cliques.files import replacing
from stream_cliques.logs.contact_log import ContactLog
from stream_cliques.model.batch import Batch
from stream_cliques.model.gathering import Gathering
from stream_cliques.model.times import INT
from stream_cliques.output.display import Display
from stream_cliques.output.report import DirectSpans, Report
from stream_cliques.replay.jobs.direct_contacts import DirectContacts
from stream_cliques.replay.jobs.gathering_links import GatheringLinks
from stream_cliques.replay.jobs.gatherings import GatheringJob

# Together with the limit on links, these keep a report under about 10 MB, and quick in a browser.
MOST_GATHERINGS, MOST_STAYS = 30_000, 200_000


class ReportJob(GatheringJob):
    _links: GatheringLinks | None = None

    def _start_again(self) -> None:
        super()._start_again()
        if self._links is not None:
            self._links.close()
        self._kept: list[Gathering] = []
        self._direct = DirectContacts(self.settings, (), None)
        self._links, self._first_time = GatheringLinks(self.settings.count_repeats), (0, INT)

    def _batches(self) -> Iterator[Batch]:
        assert self._links is not None
        for number, batch in enumerate(filter(len, super()._batches())):
            if number == 0:
                self._first_time = batch.moment(0), batch.style
            self._links.add(batch)
            self._direct.add(batch)
            yield batch

    def _count(self, batch: list[Gathering]) -> None:
        super()._count(batch)
        self._kept += batch
        if len(self._kept) > 2 * MOST_GATHERINGS:
            self._kept = _largest(self._kept)

    def save_report(
        self, path: str | os.PathLike[str], title: str, selection: Sequence[str], display: Display
    ) -> list[str]:
        """After the results. Returns a sentence for each limit that made it leave something out."""
        assert self._links is not None
        kept = _largest(self._kept)
        with closing(self._links) as links:
            display = display.fitted(*self._first_time)
            self._direct.finish()
            spans = DirectSpans(self._direct.origin, self._direct.labels.names, *self._direct.spans())
            filters = self.log.options.filters if isinstance(self.log, ContactLog) else ""
            found = kept, links.of(kept), self.summary(), selection, list(map(str, links.labels)), spans
            report = Report(title, self.settings, display, *found, filters)
        with replacing(path) as file:
            file.write(report.html().encode())
        return report.cuts()


def _largest(gatherings: list[Gathering]) -> list[Gathering]:
    ranked = sorted(gatherings, key=lambda each: (each.size, each.duration), reverse=True)[:MOST_GATHERINGS]
    fitting = takewhile(MOST_STAYS.__ge__, accumulate(each.size for each in ranked))
    return ranked[: max(1, len(list(fitting)))]
