"""Batches of contacts as an engine takes them: nodes and ticks, on one scale, without self-contacts."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.contacts import Contacts
from stream_cliques.model.numbering import Names, Nodes, Numbering
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import Scale, check_first_time, check_fits, merged_style
from stream_cliques.model.times import MAX_DECIMALS, TimeStyle


@dataclass(frozen=True)
class Piece:
    """`names` knows these contacts' nodes, and every earlier node that can still be in a clique."""

    us: Nodes
    vs: Nodes
    ticks: NDArray[np.int64]
    scale: Scale
    style: TimeStyle
    names: Names

    def __len__(self) -> int:
        return len(self.ticks)

    def __getitem__(self, rows: slice) -> Self:
        return replace(self, us=self.us[rows], vs=self.vs[rows], ticks=self.ticks[rows])


class Cutter:
    """Cuts the batches of one log into pieces. Give `scale` to start in the middle of a log."""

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
        unit = 10 ** (MAX_DECIMALS - batch.decimals)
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
            ticks = _ticks_on(scale, times, unit)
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


def _ticks_on(scale: Scale, times: NDArray[np.int64], unit: int) -> NDArray[np.int64]:
    """Times in multiples of `unit` as ticks, up to the first one that is too fine for the scale."""
    ticks = times
    if unit < scale.tick:
        ticks = times // (scale.tick // unit)
        if not scale.settings.step and (too_fine := ticks * (scale.tick // unit) != times).any():
            ticks = ticks[: too_fine.argmax()]
    check_fits(scale.settings, scale.tick, scale.origin, int(times[len(ticks) - 1]) * unit)
    if unit > scale.tick:
        ticks = times * (unit // scale.tick)
    if scale.settings.step and scale.step != scale.tick:
        origin, step = scale.origin // scale.tick, scale.step // scale.tick
        ticks = (ticks - origin) // step * step + origin
    return ticks
