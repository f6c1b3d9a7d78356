"""Batches of contacts as an engine takes them: nodes and ticks, on one scale, without self-contacts."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from stream_cliques.model.batch import DOWN, OPEN, Batch
from stream_cliques.model.clique_batch import CliqueBatch, labelled
from stream_cliques.model.numbering import Numbering
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import Extras, Scale, check_extras, check_first_time, check_fits, merged_style
from stream_cliques.model.times import TimeStyle
from stream_cliques.search.driver import Piece, Raw
from stream_cliques.stream.blocks import Block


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
        self._batch_ends: deque[tuple[int, float]] = deque()  # serial, and last moment
        self._serial = 0
        self._last_time: Piece | None = None
        self._last_end: int | None = None  # of those that are known
        self._shape = Extras.PLAIN
        self.contacts = self.self_contacts = self.stray_downs = 0  # the last: before any contact

    def pieces(self, batches: Iterable[Batch]) -> Iterator[Piece]:
        for batch in batches:
            if len(batch):
                yield from self._cut(batch)
        if self._last_time is not None:
            yield self._last_time

    def _cut(self, batch: Batch) -> Iterator[Piece]:
        unit = batch.tick
        first = int(batch.ticks[0]) * unit
        if self._numbering is None:
            check_first_time(self._settings, first, batch.style, batch.named_unit)
            self._numbering = Numbering(batch)
        self._style = merged_style(self._style, batch.style, first)
        us, vs = self._numbering.number(batch, self._serial)
        block = self._without_strays(Block([], us, vs, batch.ticks, unit, batch.ends, batch.weights))
        if len(block):
            yield from self._on_scales(block, self._style, self._numbering)
        if self._shape & Extras.LASTING and (scale := self._scale) and us[-1] == vs[-1]:
            # A contact that has no end lasts until the log's last time, which this row may be.
            ticks = np.array([-(-scale.rounded(batch.moment(-1)) // scale.tick)], np.int64)
            check_fits(self._settings, scale.tick, scale.origin, batch.moment(-1))
            self._last_time = Piece(
                us[-1:], vs[-1:], ticks, scale, self._style, self._numbering.names, np.array([DOWN])
            )

    def _without_strays(self, block: Block) -> Block:
        """Self-contacts, and downs before the first contact, must not set the grid."""
        self.contacts += len(block)
        if not (differ := block.us != block.vs).all():
            block = block[differ]
            self.self_contacts += len(differ) - len(block)
        if self._scale is None and (downs := block.leading_downs()):
            block = block[downs:]
            self.stray_downs += downs
        return block

    def _on_scales(self, block: Block, style: TimeStyle, numbering: Numbering) -> Iterator[Piece]:
        self._shape |= Extras.of(block.ends, block.weights)
        self._last_time = None
        scale = (self._scale or Scale.starting_at(self._settings, block.moment(0))).for_extras(self._shape)
        now, is_open = scale.rounded(block.moment(-1)), False
        while len(block):
            self._scale = scale = scale.for_row(block.moment(0), block.first_end())
            check_extras(self._settings, self._shape, scale.tick)
            if self._last_end is not None:  # it must also fit a finer scale
                check_fits(self._settings, scale.tick, scale.origin, self._last_end)
            ticks, ends, weights = block.columns_on(scale, len(block))
            done = len(ticks)
            if ends is not None:
                last = int(ends.max(initial=ticks[-1], where=ends != OPEN)) * scale.tick
                self._last_end = last if self._last_end is None else max(self._last_end, last)
                is_open |= bool(ends.max() == OPEN)
            yield Piece(block.us[:done], block.vs[:done], ticks, scale, style, numbering.names, ends, weights)
            block = block[done:]
        if self._forget:
            self._forget_old_labels(
                numbering, scale, now, math.inf if is_open else max(now, self._last_end or now)
            )

    def _forget_old_labels(self, numbering: Numbering, scale: Scale, now: int, last_end: float) -> None:
        self._batch_ends.append((self._serial, last_end))
        self._serial += 1
        memory = (self._settings.delta + scale.step) * (1 + self._settings.tight)  # rivals closed earlier
        while self._batch_ends[0][1] + memory < now:
            self._batch_ends.popleft()
        numbering.forget_before(self._batch_ends[0][0])
