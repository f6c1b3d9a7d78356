"""`--speed`: lets rows go as a clock that runs that many times faster reaches them.

Pacing only delays. A site's time never passes its next row, so the results are the same at any speed.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any

from stream_cliques.live.checkpoint import saved_contact
from stream_cliques.live.clock_guard import WITNESSES
from stream_cliques.model.contacts import Contact
from stream_cliques.model.times import UNIT

READ_AHEAD = 5 * WITNESSES  # so the clock guard has judged every row that is due
FRAME = 0.1  # seconds between moves of the clock while no row is due


class Pacer:
    def __init__(self, units_a_second: float) -> None:
        self._rate = units_a_second
        self._queues: dict[str | None, deque[Contact]] = {}
        self._origin: tuple[float, float] | None = None  # the first position, and the wall time it stands for

    def __len__(self) -> int:
        return sum(map(len, self._queues.values()))

    def add(self, site: str | None, rows: list[Contact]) -> None:
        self._queues.setdefault(site, deque()).extend(rows)

    def _next_position(self) -> float:
        return min(queue[0].position for queue in self._queues.values() if queue)

    def release(
        self, wall: float, is_all_read: bool
    ) -> Iterator[tuple[str | None, list[Contact], int | None]]:
        """For each site the rows that are due, and the moment before which its next row does not lie."""
        if not self:
            return
        if self._origin is None:
            self._origin = self._next_position(), wall
        clock = self._origin[0] + (wall - self._origin[1]) * self._rate
        now = int(clock * UNIT)
        for site, queue in self._queues.items():
            rows = []
            while queue and queue[0].position <= clock:
                rows.append(queue.popleft())
            yield site, rows, min(now, queue[0].moment) if queue else now if is_all_read else None

    def wait(self, wall: float) -> float:
        if self._origin is None or not self:
            return 0.0
        return max(
            0.0, min(FRAME, self._origin[1] + (self._next_position() - self._origin[0]) / self._rate - wall)
        )

    def state(self) -> list[Any]:
        return [[site, list(map(saved_contact, queue))] for site, queue in self._queues.items() if queue]
