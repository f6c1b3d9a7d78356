"""`--strongest` and `--nearest`: a tag that is heard in several rooms counts where it is heard best."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.batch import NO_SIGNAL, OPEN, Batch, rows_before
from stream_cliques.model.buffer import RowBuffer
from stream_cliques.read.arrays import Mask
from stream_cliques.read.shapes import remembered
from stream_cliques.read.shapes.pairer import Pairer


class BestPlaces(Pairer):
    """Leaves out a sighting if its node has one with a better signal at another place, at most `reach` away.

    So each waits until time has passed that far. The others go on to `pairer`.
    """

    def __init__(self, reach: int, pairer: Pairer) -> None:
        super().__init__(pairer.labels)
        self.delay, self._pairer = reach, pairer
        self.excess, self.sighted = pairer.excess, pairer.sighted
        self._waiting = RowBuffer()
        self._judged: Batch | None = None  # as long as they can beat one that waits

    def contacts(self, rows: Batch) -> Iterator[Batch]:
        self._waiting.add(rows)
        return iter(())

    def pass_time(self, moment: int) -> Iterator[Batch]:
        yield from self._pair_winners_before(moment - self.delay)
        if (judged := self._judged) is not None:
            self._judged = judged[rows_before(judged.ticks, judged.tick, moment - 2 * self.delay) :]
        yield from self._pairer.pass_time(moment - self.delay)

    def finish(self) -> Iterator[Batch]:
        if (latest := self._waiting.latest) is not None:
            yield from self._pair_winners_before(latest + 1)
        yield from self._pairer.finish()

    def _pair_winners_before(self, moment: int) -> Iterator[Batch]:
        if not (due := self._waiting.release(moment - 1)):
            return
        first = stop = len(self._judged or ())
        for batch in due:
            self._judged = remembered.with_rows(self._judged, _as_rivals(batch))
        rivals = self._judged
        for batch in self._waiting.batches:
            rivals = remembered.with_rows(rivals, _as_rivals(batch))
        assert rivals is not None
        is_beaten = _are_beaten(rivals, self.delay)
        for batch in due:
            first, stop = stop, stop + len(batch)
            if len(winners := np.flatnonzero(~is_beaten[first:stop])):
                yield from self._pairer.contacts(batch[winners])

    def next_due(self) -> int | None:
        return self._waiting.batches[0].span.earliest + self.delay if self._waiting else None

    def for_places(self, places: Collection[str]) -> Pairer:
        """The sighted rows have been judged already."""
        return self._pairer.for_places(places)

    def nodes(self) -> Iterable[int]:
        return [
            *self._waiting.nodes(),
            *(self._judged.nodes() if self._judged else ()),
            *self._pairer.nodes(),
        ]

    def state(self) -> dict[str, Any]:
        return self._pairer.state() | {
            "judged": remembered.saved(self._judged),
            "undecided": self._waiting.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._pairer.restore(state)
        self._waiting.restore(state.get("undecided", []), self.labels)
        judged = remembered.restored(state.get("judged", []), self.labels)
        self._judged = None if judged is None else _as_rivals(judged)


def _as_rivals(batch: Batch) -> Batch:
    signals = np.full(len(batch), NO_SIGNAL) if batch.signals is None else batch.signals
    return replace(remembered.bare(batch), signals=signals)


class _Best(NamedTuple):
    """For each of some ranges of sightings: the best signal, its place, and the best at any other place."""

    signal: NDArray[np.float64]
    place: NDArray[np.uint32]
    runner_up: NDArray[np.float64]

    def at(self, ranges: Any) -> "_Best":
        return _Best(self.signal[ranges], self.place[ranges], self.runner_up[ranges])

    def away_from(self, place: NDArray[np.uint32]) -> NDArray[np.float64]:
        return np.where(self.place == place, self.runner_up, self.signal)

    def merged(self, other: "_Best") -> "_Best":
        place = np.where(self.signal >= other.signal, self.place, other.place)
        runner_up = np.maximum(self.away_from(place), other.away_from(place))
        return _Best(np.maximum(self.signal, other.signal), place, runner_up)


def _are_beaten(rows: Batch, reach: int) -> Mask:
    """Which sightings have a better one of the same node at another place, at most `reach` away in time.

    Sorted by node and time, a sighting's rivals are one range of rows. Any range is the union of two whose
    length is a power of two, so those are worked out, by doubling the length.
    """
    order = np.lexsort((rows.ticks, rows.u))
    rows, reach = rows[order], min(reach // rows.tick, OPEN // 2)
    assert rows.signals is not None
    assert rows.places is not None
    times, ranks = np.unique(rows.ticks, return_inverse=True)
    base = rows.u.astype(np.int64) * (len(times) + 1)
    earliest = np.searchsorted(times, np.maximum(rows.ticks, reach - OPEN) - reach)
    too_late = np.searchsorted(times, np.minimum(rows.ticks, OPEN - reach) + reach, "right")
    starts, stops = (np.searchsorted(base + ranks, base + bound) for bound in (earliest, too_late))
    sizes, is_beaten = stops - starts, np.zeros(len(rows), np.bool_)
    best, length = _Best(rows.signals, rows.places, np.full(len(rows), -np.inf)), 1
    while 2 * length <= sizes.max():
        best, length = best.at(slice(None, -length)).merged(best.at(slice(length, None))), 2 * length
        own = np.flatnonzero((length <= sizes) & (sizes < 2 * length))
        rivals = best.at(starts[own]).merged(best.at(stops[own] - length))
        is_beaten[order[own]] = rivals.away_from(rows.places[own]) > rows.signals[own]
    return is_beaten
