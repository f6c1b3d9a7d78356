"""Who spent how long with whom, from the attendance of gatherings.

Two people are together while both attend one gathering. Time that several gatherings cover counts once.
"""

from array import array
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.gathering import Gathering
from stream_cliques.model.intervals import uncovered_starts
from stream_cliques.model.labels import Labels
from stream_cliques.model.times import UNIT, read_time


class Companion(NamedTuple):
    label: Any
    duration: float  # in the log's unit, or in seconds for dates
    gatherings: int


class Attendance:
    """The stays of all members of some gatherings, at about 50 bytes each."""

    def __init__(
        self, gatherings: Iterable[Gathering], since: int | None = None, until: int | None = None
    ) -> None:
        """Only the time from the moment `since` and before `until` counts."""
        self._labels = Labels()
        nodes, times, bounds = array("q"), array("d"), array("q", [0])
        zero = None  # floats are exact enough near it, also for nanoseconds since 1970
        for gathering in gatherings:
            for member, stay in gathering.attendance.items():
                first, last = (read_time(time)[0] for time in stay)
                if (since is None or last >= since) and (until is None or first < until):
                    zero = first if zero is None else zero
                    nodes.append(self._labels[member])
                    times.append(((first if since is None else max(first, since)) - zero) / UNIT)
                    times.append(((last if until is None else min(last, until)) - zero) / UNIT)
            bounds.append(len(nodes))
        self._nodes, self._bounds = np.array(nodes), np.array(bounds)
        self._firsts, self._lasts = np.array(times).reshape(-1, 2).T
        self._by_node = np.argsort(self._nodes, kind="stable")
        self._node_bounds = np.searchsorted(self._nodes[self._by_node], np.arange(len(self._labels) + 1))

    @property
    def members(self) -> list[Any]:
        return list(self._labels)

    def companions(self, member: Hashable) -> list[Companion]:
        """Everybody who attended a gathering while this member did, the longest together first."""
        if (node := self._labels.get(member)) is None:
            return []
        own, others = self._stays_beside(node)
        starts = np.maximum(self._firsts[own], self._firsts[others])
        ends = np.minimum(self._lasts[own], self._lasts[others])
        nodes = self._nodes[others]
        rows = np.flatnonzero((starts <= ends) & (nodes != node))
        rows = rows[np.lexsort((starts[rows], nodes[rows]))]
        nodes, starts, ends = nodes[rows], starts[rows], ends[rows]
        is_first = np.diff(nodes, prepend=-1) != 0
        groups = np.cumsum(is_first) - 1
        durations = np.bincount(groups, np.maximum(0, ends - uncovered_starts(starts, ends, is_first))).round(
            9
        )
        labels = map(self._labels.names.__getitem__, nodes[is_first].tolist())
        found = map(Companion, labels, durations.tolist(), np.bincount(groups).tolist())
        return sorted(found, key=lambda each: -each.duration)

    def _stays_beside(self, node: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each stay of this node, paired with every stay at the same gathering."""
        own = self._by_node[self._node_bounds[node] : self._node_bounds[node + 1]]
        gatherings = np.searchsorted(self._bounds, own, side="right") - 1
        begins, sizes = self._bounds[gatherings], self._bounds[gatherings + 1] - self._bounds[gatherings]
        return np.repeat(own, sizes), np.arange(sizes.sum()) + np.repeat(
            begins - (np.cumsum(sizes) - sizes), sizes
        )
