"""Batches of contacts as an engine takes them: nodes and ticks, on one scale, without self-contacts."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from stream_cliques.model.clique_batch import CliqueBatch, labelled
from stream_cliques.model.contacts import Contacts
from stream_cliques.model.numbering import Numbering
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import Scale, check_first_time, merged_style
from stream_cliques.model.times import TimeStyle
from stream_cliques.stream.blocks import ticks_on
from stream_cliques.stream.driver import Piece, Raw


def batch_of(raw: Raw) -> CliqueBatch:
    return labelled(raw.cliques, raw.names, raw.tick, raw.style, raw.engine)


class Cutter:
    """Cuts the batches of one log into pieces. Give `scale` to start in the middle of a log.

    A piece's `names` know its nodes, and every earlier node that can still be in a clique.
    """

    def __init__(self, settings: Settings, *, scale: Scale | None = None, forget: bool = True) -> None:
        self._settings = settings
        self._scale = scale
        self._forget = forget
        self._style: TimeStyle | None = None
        self._numbering: Numbering | None = None
        self._batch_ends: deque[tuple[int, int]] = deque()  # serial, and last moment
        self._serial = 0
        self.contacts = self.self_contacts = 0

    def pieces(self, batches: Iterable[Contacts]) -> Iterator[Piece]:
        for batch in batches:
            if len(batch):
                yield from self._cut(batch)

    def _cut(self, batch: Contacts) -> Iterator[Piece]:
        unit = batch.tick
        first = int(batch.ticks[0]) * unit
        if self._numbering is None:
            check_first_time(self._settings, first, batch.style, batch.named_unit)
            self._numbering = Numbering(batch)
        self._style = merged_style(self._style, batch.style, first)
        us, vs = self._numbering.number(batch, self._serial)
        times = np.ascontiguousarray(batch.ticks)
        self.contacts += len(times)
        if not (differ := us != vs).all():
            us, vs, times = us[differ], vs[differ], times[differ]
            self.self_contacts += len(differ) - len(times)
        if len(times) == 0:
            return
        scale = self._scale or Scale.starting_at(self._settings, int(times[0]) * unit)
        while len(times):
            self._scale = scale = scale.refined(scale.rounded(int(times[0]) * unit))
            ticks = ticks_on(scale, times, unit)
            done = len(ticks)
            yield Piece(us[:done], vs[:done], ticks, scale, self._style, self._numbering.names)
            us, vs, times = us[done:], vs[done:], times[done:]
        if self._forget:
            self._forget_old_labels(self._numbering, scale, int(ticks[-1]) * scale.tick)

    def _forget_old_labels(self, numbering: Numbering, scale: Scale, now: int) -> None:
        self._batch_ends.append((self._serial, now))
        self._serial += 1
        while self._batch_ends[0][1] + self._settings.delta + scale.step < now:
            self._batch_ends.popleft()
        numbering.forget_before(self._batch_ends[0][0])
