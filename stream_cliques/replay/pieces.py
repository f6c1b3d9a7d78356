"""The batches of a whole log as pieces for its engines, which may run on other threads or machines."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from stream_cliques.model import kernels
from stream_cliques.model.arrays import TEXT, to_arrow, to_numpy
from stream_cliques.model.batch import DOWN, OPEN, Batch
from stream_cliques.model.clique_batch import CliqueBatch, labelled
from stream_cliques.model.label_columns import ArrowNames, Nodes, table_for
from stream_cliques.model.labels import FIRST_NUMBERED, Labels
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import Extras, Scale, check_fits
from stream_cliques.search.driver import Piece, Raw
from stream_cliques.search.scaler import Scaler


def batch_of(raw: Raw) -> CliqueBatch:
    return labelled(raw.cliques, raw.names, raw.tick, raw.style, raw.engine)


class Cutter(Scaler):
    """Numbers and scales the batches of one log.

    A piece's `names` know its nodes, and every earlier node that can still be in a clique. The engines may
    lag far behind, so they cannot be asked which those are. A label is kept for Δ after its last contact.
    """

    def __init__(self, settings: Settings, *, scale: Scale | None = None, forget: bool = True) -> None:
        super().__init__(settings, scale)
        self.contacts = 0
        self._forgets = forget
        self._labels, self._kind = Labels(), TEXT
        self._recent: deque[tuple[float, Nodes]] = deque()  # each batch's last moment, and its nodes

    def cut(self, batches: Iterable[Batch]) -> Iterator[Piece]:
        last_row = None
        for batch in filter(len, batches):
            self.style = self.style_with(batch.style, batch.moment(0), batch.named_unit)
            batch = self._numbered(batch)
            self.contacts += len(batch)
            names = ArrowNames(self._labels.names, self._kind)
            contacts = self.without_strays(batch)
            yield from (replace(piece, names=names) for piece in self.pieces(contacts))
            last_row = self._last_row(batch, names)
            if self._forgets and len(contacts):
                self._forget_old_labels(contacts)
        if last_row is not None:
            yield last_row

    def _numbered(self, batch: Batch) -> Batch:
        if not self.contacts:
            self._labels, self._kind = table_for(batch.u, as_text=batch.text_labels)
        if self._kind not in (TEXT, batch.u.type):
            batch = replace(batch, u=kernels.cast(batch.u, self._kind), v=kernels.cast(batch.v, self._kind))
        return replace(batch, sites=None, devices=None, text_labels=self._kind == TEXT).numbered(self._labels)

    def _last_row(self, batch: Batch, names: ArrowNames) -> Piece | None:
        """A contact that has no end lasts until the log's last time, which may be that of a self-contact."""
        if not self.extras & Extras.LASTING or (scale := self.scale) is None or batch.u[-1] != batch.v[-1]:
            return None
        check_fits(self.settings, scale.tick, scale.origin, batch.moment(-1))
        ticks = np.array([-(-scale.rounded(batch.moment(-1)) // scale.tick)], np.int64)
        return Piece(
            batch.u[-1:], batch.v[-1:], ticks, scale, self.style or batch.style, names, np.array([DOWN])
        )

    def _forget_old_labels(self, batch: Batch) -> None:
        assert self.scale is not None
        if batch.ends is not None and batch.ends.max() == OPEN:  # which may last to the end of the log
            self._forgets = False
            return
        now = batch.moment(-1)
        if self._labels:
            nodes = to_numpy(kernels.encoded(to_arrow(np.append(batch.u, batch.v))).dictionary)
            self._recent.append((max(now, self.last_end or -math.inf), nodes[nodes < FIRST_NUMBERED]))
        # A tight clique also depends on the runs that closed in the Δ before its own.
        memory = (self.settings.delta + self.scale.step) * (2 if self.settings.tight else 1)
        while self._recent and self._recent[0][0] + memory < self.scale.rounded(now):
            self._recent.popleft()
        if self._labels.needs_sweep:
            self._labels.keep_only(chain.from_iterable(nodes.tolist() for _, nodes in self._recent))
