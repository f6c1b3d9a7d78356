"""Who was linked to whom in a gathering: the log's contacts among its members, in its time.

Which gatherings are wanted is known only at the end, and a pipe cannot be read again. So the contacts wait in
a temporary file, at 24 bytes each, and are counted a chunk at a time.
"""

import tempfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.batch import DOWN, OPEN, Batch, Ints
from stream_cliques.model.gathering import Gathering
from stream_cliques.model.labels import Labels
from stream_cliques.model.times import UNIT, read_time

CHUNK_ROWS = 500_000
_ROW = np.dtype([("u", np.int32), ("v", np.int32), ("start", np.float64), ("end", np.float64)])


class GatheringLinks:
    def __init__(self, count_repeats: bool, step: int) -> None:
        self.labels = Labels()
        self._count_repeats, self._step = count_repeats, step
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - see `close`
        self._rows = 0
        self._up: dict[tuple[int, int], list[int]] = {}  # the rows of each pair that have no end yet
        self._ends: dict[int, float] = {}  # those that a later row gave them

    def close(self) -> None:
        self._file.close()

    def add(self, batch: Batch) -> None:
        """The batches must be in time order."""
        labels, us, vs = batch.coded
        nodes = np.array(list(map(self.labels.__getitem__, labels)), np.int32)
        rows, scale = np.empty(len(batch), _ROW), 10.0**batch.decimals
        rows["u"], rows["v"] = np.minimum(nodes[us], nodes[vs]), np.maximum(nodes[us], nodes[vs])
        rows["start"] = rows["end"] = batch.ticks / scale
        if batch.ends is not None:
            rows["end"] = np.select(
                [batch.ends == OPEN, batch.ends == DOWN], [np.inf, -np.inf], batch.ends / scale
            )
            for place in np.flatnonzero(np.isinf(rows["end"])).tolist():
                u, v, time, end = rows[place].item()
                if end > 0:
                    self._up.setdefault((u, v), []).append(self._rows + place)
                else:
                    self._ends |= dict.fromkeys(self._up.pop((u, v), ()), time)
        self._file.write(rows.tobytes())
        self._rows += len(rows)

    def of(self, gatherings: Sequence[Gathering]) -> list[Ints]:
        """For each, rows of two places among its members and their contacts, the most contacts first."""
        if not gatherings:
            return []
        stays = _Stays(gatherings, self.labels, self._step)
        pairs = counts = np.empty(0, np.int64)
        for chunk in self._chunks():
            found = stays.pairs_in(chunk, self._count_repeats)
            pairs, places = np.unique(np.concatenate([pairs, found]), return_inverse=True)
            counts = np.bincount(places, np.concatenate([counts, np.ones(len(found))])).astype(np.int64)
        one, other = np.divmod(pairs, len(stays.nodes))
        owners = stays.owners[one]
        rows = np.column_stack([one - stays.firsts[owners], other - stays.firsts[owners], counts])
        bounds = np.searchsorted(owners, np.arange(1, len(gatherings)))
        return np.split(rows[np.lexsort((-counts, owners))], bounds)

    def _chunks(self) -> Iterator[NDArray[Any]]:
        """No chunk ends in the middle of a scan, so a repeat is in the same one as its first."""
        self._file.flush()
        rows, done = np.memmap(self._file, _ROW, "r+"), 0
        rows["end"][list(self._ends)] = list(self._ends.values())
        while done < len(rows):
            chunk = np.array(rows[done : done + CHUNK_ROWS])
            if done + len(chunk) < len(rows):
                chunk = chunk[: np.searchsorted(chunk["start"], chunk["start"][-1]) or len(chunk)]
            done += len(chunk)
            yield chunk


class _Stays:
    """A row for each member of each gathering, which is its owner."""

    def __init__(self, gatherings: Sequence[Gathering], labels: Labels, step: int) -> None:
        sizes = np.array([each.size for each in gatherings])
        self.firsts = np.cumsum(sizes) - sizes
        self.owners = np.repeat(np.arange(len(gatherings)), sizes)
        self.nodes = np.array([labels[member] for each in gatherings for member in each.members])
        # A gathering's end is on the step's grid, so its last contacts can be up to a step later.
        spans = np.array(
            [[read_time(g.start)[0] / UNIT, (read_time(g.end)[0] + step) / UNIT] for g in gatherings]
        )
        # A contact's time was rounded to a float by another way, which can differ in the last bit.
        self._starts, self._ends = np.nextafter(spans, [-np.inf, -np.inf if step else np.inf])[self.owners].T
        self._node_count = len(labels)
        keys = self.owners * self._node_count + self.nodes
        self._by_key = np.argsort(keys)
        self._keys = keys[self._by_key]

    def pairs_in(self, chunk: NDArray[Any], count_repeats: bool) -> Ints:
        """For each contact in a gathering, the two stays that it links, as one number."""
        lows = np.searchsorted(np.maximum.accumulate(chunk["end"]), self._starts)
        highs = np.searchsorted(chunk["start"], self._ends, side="right")
        # In order of node and then of time, the contacts that a member may have in a gathering are a range.
        keys = np.sort(chunk["u"].astype(np.int64) * len(chunk) + np.arange(len(chunk)))
        lows, highs = (np.searchsorted(keys, self.nodes * len(chunk) + bound) for bound in (lows, highs))
        lengths = np.maximum(0, highs - lows)
        one = np.repeat(np.arange(len(self.nodes)), lengths)
        contacts = chunk[keys[np.arange(len(one)) + (lows - np.cumsum(lengths) + lengths)[one]] % len(chunk)]
        wanted = self.owners[one] * self._node_count + contacts["v"]
        places = np.minimum(np.searchsorted(self._keys, wanted), len(self._keys) - 1)
        other = self._by_key[places]
        counts = (self._keys[places] == wanted) & (one != other) & (contacts["end"] >= self._starts[one])
        pairs: Ints = (one * len(self.nodes) + other)[counts]
        if count_repeats:
            return pairs
        order = np.argsort(pairs, kind="stable")
        pairs, times = pairs[order], contacts["start"][counts][order]
        distinct: Ints = pairs[(np.diff(pairs, prepend=-1) != 0) | (np.diff(times, prepend=np.nan) != 0)]
        return distinct
