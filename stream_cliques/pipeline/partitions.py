"""Merges the partitions of a topic by time, so that one that is read sooner makes no other late.

A row waits for every partition that has not yet reached its time: for as long as that one has a backlog,
and otherwise for at most `patience` seconds. A partition that has been quiet that long holds up nothing.
"""

from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from stream_cliques.model.batch import Contact
from stream_cliques.model.saved_rows import restored_contact, saved_contact
from stream_cliques.pipeline.clocks.site_clock import SPREAD
from stream_cliques.pipeline.options import SiteOptions

PAUSE_AT = 10_000  # waiting rows of one partition, at which the source is told to stop fetching it
_LOOK_AHEAD = 200


class _Waiting(NamedTuple):
    time: float
    arrived: float
    row: Contact


@dataclass
class _Partition:
    heard: float
    reached: float = -float("inf")
    queue: deque[_Waiting] = field(default_factory=deque)


class PartitionMerger:
    def __init__(self, patience: float, options: SiteOptions) -> None:
        self._patience, self._options = patience, options
        self._partitions: dict[int, _Partition] = {}

    def __len__(self) -> int:
        return sum(len(partition.queue) for partition in self._partitions.values())

    def expect(self, numbers: Iterable[int], seconds: float) -> None:
        for number in numbers:
            if number not in self._partitions:
                self._partitions[number] = _Partition(seconds)

    def add(self, number: int, rows: Iterable[Contact], seconds: float) -> None:
        self.expect([number], seconds)
        partition = self._partitions[number]
        partition.heard = seconds
        partition.queue.extend(_Waiting(row.number, seconds, row) for row in rows)

    def full(self) -> set[int]:
        return {number for number, partition in self._partitions.items() if len(partition.queue) >= PAUSE_AT}

    def next_release(self) -> float | None:
        queues = [partition.queue for partition in self._partitions.values()]
        if not any(queues):
            return None
        return min(queue[0].arrived for queue in queues if queue) + self._patience

    def release(self, behind: Collection[int], seconds: float) -> list[Contact]:
        released: list[Contact] = []
        partitions, long_ago = self._partitions, seconds - self._patience
        heads = {number: self._head(p, number in behind) for number, p in partitions.items()}
        while ready := [(head, number) for number, head in heads.items() if head is not None]:
            time, number = min(ready)
            awaited = [n for n, head in heads.items() if head is None and partitions[n].reached < time]
            if any(n in behind for n in awaited):
                break
            is_overdue = any(partitions[n].queue[0].arrived <= long_ago for _, n in ready)
            if not is_overdue and any(partitions[n].heard > long_ago for n in awaited):
                break
            partition = partitions[number]
            waiting = partition.queue.popleft()
            released.append(waiting.row)
            partition.reached = time
            heads[number] = self._head(partition, number in behind)
        return released

    def _head(self, partition: _Partition, is_behind: bool) -> float | None:
        """Where a partition stands. A row from a wrong clock must not hold back the rows after it."""
        if not partition.queue:
            return None
        time = partition.queue[0].time
        if time <= partition.reached + min(self._options.jump, SPREAD * self._options.per_second):
            return time
        options = self._options.in_unit(self._options.unit_shown_by(time))
        # A row that is further ahead of the next ones than this has a wrong clock.
        if time <= partition.reached + (spread := min(options.jump, SPREAD * options.per_second)):
            return time
        if is_behind and len(partition.queue) < min(_LOOK_AHEAD, PAUSE_AT):
            return None
        following = (waiting.time for waiting in islice(partition.queue, _LOOK_AHEAD))
        floor = partition.reached - options.jump
        lowest = min(later for later in following if later >= floor)
        return lowest if lowest < time - spread else time

    def state(self) -> list[Any]:
        return [
            [n, [(w.row.site, saved_contact(w.row)) for w in p.queue]]
            for n, p in self._partitions.items()
            if p.queue
        ]

    def restore(self, state: list[Any], seconds: float) -> None:
        for number, rows in state:
            self.add(number, (restored_contact(fields, site) for site, fields in rows), seconds)
