"""Many contacts at once: the gate's checks and the scale's rounding, for whole columns of times."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stream_cliques.engine.contract import GATHERINGS, Buffer
from stream_cliques.model.batch import DOWN, OPEN, WEIGHT_UNIT, Batch, Ints, is_time, rows_before
from stream_cliques.model.labels import FIRST_NUMBERED, Labels
from stream_cliques.model.ticks import Extras, Scale, check_fits, merged_style
from stream_cliques.search.findings import Stays
from stream_cliques.search.labelling import Labelling
from stream_cliques.stream.gate import Gate
from stream_cliques.stream.reorder import Pairs

_WIDEST_RANGE = 2**62  # of one batch's times, so that their differences fit 64 bits


@dataclass
class Block:
    """Admitted contacts in time order. Times count `unit`.

    `us` and `vs` are places in `labels`. Without those, they are numbers that stand for their spellings.
    """

    labels: list[Any] | None
    us: NDArray[np.integer]
    vs: NDArray[np.integer]
    times: Ints
    unit: int
    ends: Ints | None = None
    weights: Ints | None = None
    nodes: NDArray[np.uint32] | None = None  # of the labels, once they have been numbered

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Self:
        ends, weights = (None if column is None else column[rows] for column in (self.ends, self.weights))
        return replace(
            self, us=self.us[rows], vs=self.vs[rows], times=self.times[rows], ends=ends, weights=weights
        )

    def moment(self, row: int) -> int:
        return int(self.times[row]) * self.unit

    def rows_before(self, moment: int) -> int:
        return rows_before(self.times, self.unit, moment)

    def first_end(self) -> int | None:
        """The moment at which the first row ends, if it says."""
        return int(self.ends[0]) * self.unit if self.ends is not None and is_time(self.ends[0]) else None

    def leading_downs(self) -> int:
        return 0 if self.ends is None else int(np.append(self.ends != DOWN, True).argmax())

    def columns_on(self, scale: Scale, rows: int) -> tuple[Ints, Ints | None, Ints | None]:
        """Ticks, ends and weights of some first rows, up to one that is too fine for the scale."""
        ticks, ends = _ticks_on(scale, self.times[:rows], self.unit, are_ordered=True), self.ends
        if ends is not None:
            are_times = is_time(ends := ends[: len(ticks)])
            on_scale = _ticks_on(
                scale, np.where(are_times, ends, self.times[: len(ends)]), self.unit, are_ordered=False
            )
            ticks = ticks[: len(on_scale)]
            ends = np.where(are_times[: len(ticks)], on_scale, ends[: len(ticks)])
        return ticks, ends, None if self.weights is None else np.ascontiguousarray(self.weights[: len(ticks)])

    def numbered(self, labels: Labels, rows: int) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
        if self.labels is None:
            return self.us[:rows] + np.uint32(FIRST_NUMBERED), self.vs[:rows] + np.uint32(FIRST_NUMBERED)
        if self.nodes is None:
            self.nodes = np.fromiter(map(labels.__getitem__, self.labels), np.uint32, len(self.labels))
        return self.nodes[self.us[:rows]], self.nodes[self.vs[:rows]]

    def ups(self) -> Iterable[tuple[Any, Any, int]]:
        """The labels and the moment of each `up`."""
        if self.ends is None:
            return ()
        ups = self[self.ends == OPEN]
        return zip(*ups.label_columns(), map(self.unit.__mul__, ups.times.tolist()), strict=True)

    def label_columns(self) -> tuple[Iterable[Any], Iterable[Any]]:
        label_of: Callable[[int], Any] = str if self.labels is None else self.labels.__getitem__
        return map(label_of, self.us.tolist()), map(label_of, self.vs.tolist())

    def by_moment(self) -> list[tuple[int, Pairs]]:
        pairs: Pairs = list(zip(*self.label_columns(), strict=True))
        if self.ends is not None or self.weights is not None:
            ends = [
                end * self.unit if is_time(end) else end
                for end in (self.times if self.ends is None else self.ends).tolist()
            ]
            weights = [WEIGHT_UNIT] * len(self) if self.weights is None else self.weights.tolist()
            pairs = [(*pair, end, weight) for pair, end, weight in zip(pairs, ends, weights, strict=True)]
        firsts = [0, *(np.flatnonzero(np.diff(self.times)) + 1).tolist()] if pairs else []
        return [(self.moment(a), pairs[a:b]) for a, b in zip(firsts, [*firsts[1:], None], strict=False)]


def admitted(
    gate: Gate, contacts: Batch, numbers_are_nodes: bool
) -> tuple[Block, list[tuple[int, int]]] | None:
    """The contacts that are in time, and for each late one its row and the moment that time had reached.

    It is `Gate.admit` for each row. None, with nothing changed, if one needs a closer look.
    """
    if gate.style is None or gate.earliest is None or gate.watermark is None or gate.lateness is None:
        return None
    if Extras.of(contacts.ends, contacts.weights) not in gate.extras:
        return None
    times, unit = contacts.ticks, contacts.tick
    least, most = int(times.min()), int(times.max())
    if gate.style.family != contacts.style.family or most * unit > gate.limit or most - least > _WIDEST_RANGE:
        return None
    labels, us, vs = (None, *contacts.numbers) if numbers_are_nodes and contacts.numbers else contacts.coded
    newest = np.maximum.accumulate(times)
    is_late = (times < -(-gate.watermark // unit)) | (newest - times > gate.lateness // unit)
    if contacts.ends is not None and (contacts.ends[is_late] == DOWN).any():
        return None
    block = Block(labels, us, vs, times, unit, contacts.ends, contacts.weights)
    if (is_left_out := is_late | (us == vs)).any():
        block = block[~is_left_out]
    if (block.times[1:] < block.times[:-1]).any():
        block = block[np.argsort(block.times, kind="stable")]
    if len(block):
        every_time = (
            block.times if block.ends is None else np.append(block.times, block.ends[is_time(block.ends)])
        )
        is_too_fine = not gate.settings.step and unit < gate.tick and (every_time % (gate.tick // unit)).any()
        if is_too_fine or block.moment(0) < gate.earliest:
            return None
        if block.ends is not None:
            if (last_end := int(every_time.max()) * unit) > gate.limit:
                return None
            gate.last_end = last_end if gate.last_end is None else max(gate.last_end, last_end)
        gate.latest = max(gate.latest, block.moment(-1))
        gate.style = merged_style(gate.style, contacts.style, block.moment(0))
    before, lateness = gate.watermark, gate.lateness
    gate.watermark = max(before, most * unit - lateness)
    late = np.flatnonzero(is_late).tolist()
    return block, [(row, max(before, int(newest[row]) * unit - lateness)) for row in late]


def _ticks_on(scale: Scale, times: Ints, unit: int, are_ordered: bool) -> Ints:
    ticks = np.ascontiguousarray(times)
    if unit < scale.tick:
        ticks = times // (scale.tick // unit)
        if not scale.settings.step and (too_fine := ticks * (scale.tick // unit) != times).any():
            ticks = ticks[: too_fine.argmax()]
    latest = times[len(ticks) - 1] if are_ordered else times[: len(ticks)].max()
    check_fits(scale.settings, scale.tick, scale.origin, int(latest) * unit)
    if unit > scale.tick:
        ticks = times * (unit // scale.tick)
    if scale.settings.step and scale.step != scale.tick:
        origin, step = scale.origin // scale.tick, scale.step // scale.tick
        ticks = (ticks - origin) // step * step + origin
    return ticks


def stays_in(tables: list[Buffer], labelling: Labelling) -> Stays:
    """Of the engine's tables of GATHERINGS, but for those shorter than `min_duration`."""
    rows, members = (
        np.frombuffer(t, np.int64).reshape(-1, len(kinds))
        for t, kinds in zip(tables[:2], GATHERINGS, strict=False)
    )
    sizes, scale = rows[:, 5], labelling.scale
    starts = np.cumsum(sizes) - sizes
    lengths = np.maximum.reduceat(members[:, 2], starts) - np.minimum.reduceat(members[:, 1], starts)
    kept = np.repeat(lengths >= -(-scale.settings.min_duration // scale.tick), sizes)
    nodes, firsts, lasts, _ = members[kept].T
    labels = {node: labelling.names[node] for node in np.unique(nodes[nodes < FIRST_NUMBERED]).tolist()}
    return Stays(np.repeat(np.arange(len(sizes)), sizes)[kept], nodes, firsts, lasts, scale.tick, labels)
