"""The search for the rules that name some places. It sees only the contacts that were made there.

It pairs the site's sightings at those places again, once --strongest has compared all places. They wait until
the site's time has passed them, so that this search keeps in step with the others.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any

from stream_cliques.errors import ContactError
from stream_cliques.model.batch import Batch
from stream_cliques.model.buffer import RowBuffer
from stream_cliques.model.ticks import Scale
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.shapes import remembered
from stream_cliques.search.scaler import Scaler
from stream_cliques.search.search import Search


class PlaceSearch:
    def __init__(self, places: Collection[str], search: Search, reading: ReadPlan) -> None:
        self.places, self.search, self._reading = places, search, reading
        self._waiting = RowBuffer()
        self.is_new = True  # it was not saved, so it has missed the beginning of the stays that go on
        self.start_again()

    def start_again(self) -> None:
        self.scaler = Scaler(self.search.settings)
        self._pairer = self._reading.shape.pairer(self._reading, self.search.labels).for_places(self.places)

    def see(self, rows: Batch) -> None:
        """Take sightings at any places, in time order."""
        rows = remembered.bare(rows)
        if rows.labels is None:
            rows = rows.numbered(self.search.labels)
        self._waiting.add(self._pairer.rows_for_places(rows))

    def advance(self, watermark: int, site_scale: Scale | None) -> None:
        """Promise that no earlier sighting will come."""
        watermark = max(watermark, self.search.watermark or watermark)
        self._pair_until(watermark, site_scale)
        self._feed(self._pairer.pass_time(watermark), site_scale)
        self.search.advance(watermark)

    def finish(self, site_scale: Scale | None) -> None:
        if (latest := self._waiting.latest) is not None:
            self._pair_until(latest, site_scale)
        reached = self.search.watermark
        self._feed(
            (each for each in self._pairer.finish() if reached is None or each.moment(0) >= reached),
            site_scale,
        )
        self.search.finish()

    def _pair_until(self, moment: int, site_scale: Scale | None) -> None:
        for rows in self._waiting.release(moment):
            with suppress(ContactError):  # the site has met the same fault, and has rejected the rows
                self._feed(self._pairer.contacts(rows), site_scale)
        self._pairer.sighted.clear()
        self._pairer.excess.clear()

    def _feed(self, batches: Iterable[Batch], site_scale: Scale | None) -> None:
        for contacts in batches:
            if self.scaler.scale is None and site_scale is not None:  # both have the same grid
                self.scaler.scale = Scale.starting_at(self.search.settings, site_scale.origin)
            for piece in self.scaler.pieces(
                self.scaler.without_strays(contacts.not_before(self.search.watermark))
            ):
                self.search.feed(piece)

    def nodes(self) -> Iterator[int]:
        yield from self._waiting.nodes()
        yield from self._pairer.nodes()

    def state(self) -> dict[str, Any]:
        """But for the search itself."""
        return {"waiting": self._waiting.state(), "pairer": self._pairer.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self.is_new = False
        self._waiting.restore(state["waiting"], self.search.labels)
        self._pairer.restore(state["pairer"])
