"""Merges the partitions of a topic by time, so that one that is read sooner makes no other late.

A row waits for every partition that has not yet reached its time: for as long as that one has a backlog,
and otherwise for at most a timeout. A partition that has been quiet that long holds up nothing.

Each partition's rows keep their order. So they are merged by their *position*, which is the latest time up to
that row, leaving out those of wrong clocks. Times here are numbers in the feed's unit.
"""

import math
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.batch import Batch
from stream_cliques.model.buffer import RowBuffer, reordered
from stream_cliques.model.labels import Labels
from stream_cliques.pipeline.clocks.skew import SPREAD
from stream_cliques.pipeline.options import PipelineOptions

DEFAULT_TIMEOUT = 5.0  # seconds, where --idle is not given
PAUSE_AT = 50_000  # waiting rows of one partition, at which the source is told to stop fetching it
_LOOK_AHEAD = 200  # rows after a jump, among which an earlier one shows that the jump is a wrong clock's


class _Partition:
    def __init__(self, heard: float) -> None:
        self.heard = heard  # when its last message came
        self.rows = RowBuffer()
        self.positions: NDArray[np.float64] = np.empty(0)  # of the first rows; the others have none yet
        self.passed = -math.inf  # the position of the last row that has left

    @property
    def reached(self) -> float:
        return float(self.positions[-1]) if len(self.positions) else self.passed

    def find_positions(self, options: PipelineOptions, *, is_behind: bool) -> None:
        """For the new rows, and again for those before them whose look ahead they are in."""
        settled = max(0, len(self.positions) - _LOOK_AHEAD)
        times = self.rows.times()[settled:]
        before = float(self.positions[settled - 1]) if settled else self.passed
        options = options.in_unit(options.unit_shown_by(float(times[len(times) // 2])))
        spread = min(options.jump, SPREAD * options.per_second)
        latest = np.maximum.accumulate(times)
        if times[0] > before + spread or (times[1:] > latest[:-1] + spread).any():
            may_wait = is_behind and len(self.rows) < PAUSE_AT
            latest = np.maximum.accumulate(_believed(times.tolist(), before, spread, options.jump, may_wait))
        self.positions = (
            np.append(self.positions[:settled], np.maximum(latest, before)) if settled else latest
        )

    def pop(self, until: float) -> tuple[list[Batch], NDArray[np.float64]]:
        """Remove the rows up to a position. Returns them with their positions."""
        count = int(self.positions.searchsorted(until, "right"))
        positions, self.positions = self.positions[:count], self.positions[count:]
        self.passed = float(positions[-1])
        return self.rows.pop(count), positions


def _believed(times: list[float], before: float, spread: float, jump: float, may_wait: bool) -> list[float]:
    """The times, with that of a wrong clock replaced by the lowest that follows it.

    If it `may_wait` for more rows, the result ends before a jump that too few follow.
    """
    for row, time in enumerate(times):
        if time > before + spread:
            following = times[row : row + _LOOK_AHEAD]
            lowest = min(each for each in following if each >= before - jump)
            if lowest < time - spread:
                time = times[row] = lowest
            elif may_wait and len(following) < _LOOK_AHEAD:
                return times[:row]
        if row == 0 or time > before:
            before = time
    return times


class PartitionMerger:
    def __init__(self, options: PipelineOptions) -> None:
        self._options = options
        self._timeout = DEFAULT_TIMEOUT if options.idle is None or options.idle_is_default else options.idle
        self._partitions: dict[int, _Partition] = {}
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def expect(self, numbers: Iterable[int], seconds: float) -> None:
        for number in numbers:
            if number not in self._partitions:
                self._partitions[number] = _Partition(seconds)

    def hear(self, number: int, seconds: float) -> None:
        """Even a bad message shows that its partition is not quiet."""
        self.expect([number], seconds)
        self._partitions[number].heard = seconds

    def add(self, number: int, batch: Batch, seconds: float) -> None:
        self.hear(number, seconds)
        self._partitions[number].rows.add(batch.with_arrivals(np.full(len(batch), seconds)))
        self._size += len(batch)

    def full(self) -> set[int]:
        return {number for number, partition in self._partitions.items() if len(partition.rows) >= PAUSE_AT}

    def next_release(self) -> float | None:
        if not self._size:
            return None
        return min(each.rows.first_arrival for each in self._partitions.values() if each.rows) + self._timeout

    def release(self, behind: Collection[int], seconds: float) -> list[Batch]:
        """Remove the rows that wait for no partition any longer. Returns them merged."""
        partitions, long_ago = self._partitions, seconds - self._timeout
        for number, partition in partitions.items():
            if len(partition.positions) < len(partition.rows):
                partition.find_positions(self._options, is_behind=number in behind)
        until = min((each.reached for each in partitions.values() if each.heard > long_ago), default=math.inf)
        for partition in partitions.values():
            if len(partition.positions) and partition.rows.first_arrival <= long_ago:
                overdue = int(partition.rows.arrivals().searchsorted(long_ago, "right"))
                until = max(until, float(partition.positions[:overdue][-1]))
        until = min([until, *(each.reached for number, each in partitions.items() if number in behind)])
        ready = [each for each in partitions.values() if len(each.positions) and each.positions[0] <= until]
        if not ready:
            return []
        batches, positions = zip(*(partition.pop(until) for partition in ready), strict=True)
        order = np.argsort(np.concatenate(positions), kind="stable")
        self._size -= len(order)
        return [each.with_arrivals(None) for each in reordered([b for some in batches for b in some], order)]

    def nodes(self) -> list[int]:
        return [node for partition in self._partitions.values() for node in partition.rows.nodes()]

    def state(self) -> list[dict[str, Any]]:
        return [
            {
                "number": number,
                "heard": partition.heard,
                "passed": partition.passed,
                "rows": partition.rows.state(),
                "positions": partition.positions.tolist(),
            }
            for number, partition in self._partitions.items()
        ]

    def restore(self, state: list[dict[str, Any]], labels: Labels) -> None:
        for saved in state:
            partition = self._partitions[saved["number"]] = _Partition(saved["heard"])
            partition.passed, partition.positions = saved["passed"], np.array(saved["positions"])
            partition.rows.restore(saved["rows"], labels)
            self._size += len(partition.rows)
