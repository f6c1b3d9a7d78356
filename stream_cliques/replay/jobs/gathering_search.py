"""The gatherings of a whole log. Each look depends on the one before, so one engine sees all of it."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from typing import Any

from stream_cliques.engine import choose_engine
from stream_cliques.model.batch import Batch
from stream_cliques.model.labels import Labels
from stream_cliques.model.settings import Settings
from stream_cliques.replay.jobs.places import LogPlaces
from stream_cliques.replay.parallel.threads import Ahead
from stream_cliques.search.findings import Findings
from stream_cliques.search.scaler import Scaler
from stream_cliques.search.search import Search


class GatheringSearch:
    """After `results` has run, `scaler` and `search` have the counts of the whole log."""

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
            is_disposable=True,
            wants_stays=wants_stays,
            site=site,
            place_of=None if places is None else places.place,
        )
        self.search = Search(settings, choose_engine(engine), findings, Labels(numbers=str))
        self.scaler = Scaler(settings)
        self.contacts_searched, self._places = 0, places

    def results(self, batches: Iterable[Batch]) -> Generator[list[Any], None, None]:
        """Gatherings, or their `Stays`. The batches must be in time order."""
        with closing(Ahead(filter(len, batches), depth=2)) as ahead:
            for batch in ahead:
                self._feed(batch)
                yield from self._found()
                if self._places is not None:
                    self._places.settle(batch.moment(-1))
                self.contacts_searched += len(batch)
        self.search.finish()
        yield from self._found()

    def _feed(self, batch: Batch) -> None:
        search, scaler = self.search, self.scaler
        search.style = scaler.style = scaler.style_with(batch.style, batch.moment(0), batch.named_unit)
        for piece in scaler.pieces(scaler.without_strays(batch.numbered(search.labels))):
            search.feed(piece)
        search.advance(batch.moment(-1))
        if search.labels.needs_sweep:
            search.labels.keep_only(search.needed_nodes())

    def _found(self) -> Iterator[list[Any]]:
        results = self.search.take_results()
        yield from filter(None, [results.gatherings, results.stays])
