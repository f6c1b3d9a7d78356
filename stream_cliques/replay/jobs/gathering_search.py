"""The gatherings of a whole log. Each look depends on the one before, so one engine sees all of it."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from typing import Any

from stream_cliques.engine import choose_engine
from stream_cliques.model.batch import Batch
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import check_first_time
from stream_cliques.replay.jobs.places import LogPlaces
from stream_cliques.replay.parallel.threads import Ahead
from stream_cliques.search.findings import Findings
from stream_cliques.stream.gate import Gate
from stream_cliques.stream.stream import Stream


class GatheringSearch:
    """After `results` has run, `stream.counts` describes the whole log."""

    def __init__(
        self,
        settings: Settings,
        engine: str | None,
        site: str | None,
        places: LogPlaces | None,
        *,
        wants_stays: bool,
    ) -> None:
        findings = Findings(
            cliques=False,
            min_peak=settings.min_size,
            has_text_labels=True,
            is_disposable=True,
            wants_stays=wants_stays,
            site=site,
            place_of=None if places is None else places.place,
        )
        self.stream = Stream(Gate(settings, lateness=0), choose_engine(engine), findings)
        self.contacts_searched, self._places = 0, places

    def results(self, batches: Iterable[Batch]) -> Generator[list[Any], None, None]:
        """Gatherings, or their `Stays`. The batches must be in time order."""
        stream = self.stream
        with closing(Ahead(_with_coded_labels(batches), depth=2)) as ahead:
            for batch in ahead:
                if stream.reached is None:
                    check_first_time(stream.settings, batch.moment(0), batch.style, batch.named_unit)
                for _, error in stream.feed(batch).refused:
                    raise error
                yield from self._found()
                if self._places is not None:
                    self._places.settle(batch.moment(-1))
                self.contacts_searched += len(batch)
        stream.close()
        yield from self._found()

    def _found(self) -> Iterator[list[Any]]:
        self.stream.work()
        results = self.stream.take_results()
        yield from filter(None, [results.gatherings, results.stays])


def _with_coded_labels(batches: Iterable[Batch]) -> Iterator[Batch]:
    """The reader's thread has time to spare for this."""
    return (batch for batch in batches if len(batch) and (batch.numbers or batch.coded))
