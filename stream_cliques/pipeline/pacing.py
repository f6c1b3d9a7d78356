"""`--speed`: lets rows go as a clock that runs that many times faster reaches them.

Pacing only delays. A site's time never passes its next row, so the results are the same at any speed. Leaps
in time are judged here, while reading ahead, since a row from the far future would never be due.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any

from stream_cliques.model.batch import Batch, Contact
from stream_cliques.model.saved_rows import saved_contact
from stream_cliques.model.times import UNIT
from stream_cliques.pipeline.clocks.jumps import ClockJumpFilter
from stream_cliques.pipeline.clocks.quorum import WITNESSES
from stream_cliques.pipeline.clocks.site_clock import SiteClock
from stream_cliques.pipeline.now import Now
from stream_cliques.pipeline.options import SiteOptions
from stream_cliques.pipeline.outcome import Outcome
from stream_cliques.pipeline.site import Site

READ_AHEAD = 5 * WITNESSES  # so that every row that is due has been judged
FRAME = 0.1  # seconds between moves of the clock while no row is due


class _Queue:
    """One site's rows."""

    def __init__(self, site: Site, options: SiteOptions, outcome: Outcome) -> None:
        self.clock, self.rows = SiteClock(options), deque[Contact]()
        self.leaps = ClockJumpFilter(self.clock, outcome, lambda: None)
        if (reached := site.reached if site.newest is None else site.newest) is not None:
            self.clock.restore(site.clock.state())
            self.leaps.begin_at(reached)

    def extend(self, batches: list[Batch]) -> None:
        self.rows.extend(row for batch in batches for row in batch.rows())

    def state(self) -> list[Any]:
        held = (row for _, rows in self.leaps.state()["held"] for row in rows)
        return [*map(saved_contact, self.rows), *held]


class Pacer:
    def __init__(self, options: SiteOptions, speed: float) -> None:
        self._options = options
        self._queues: dict[Site, _Queue] = {}
        self._origin: tuple[float, float] | None = None  # the first row's time, and the clock's reading then
        self._rate = speed * options.per_second
        self.outcome = Outcome()

    def __len__(self) -> int:
        return sum(len(queue.rows) + len(queue.leaps) for queue in self._queues.values())

    @property
    def has_room(self) -> bool:
        return sum(len(queue.rows) for queue in self._queues.values()) < READ_AHEAD

    def add(self, site: Site, rows: Batch, now: Now) -> None:
        if site not in self._queues:
            self._queues[site] = _Queue(site, self._options, self.outcome)
        queue = self._queues[site]
        queue.clock.see(now)
        queue.extend([rows] if self._options.max_jump is None else queue.leaps.take(rows))

    def judge(self, now: Now, *, is_over: bool) -> None:
        for queue in self._queues.values():
            queue.clock.see(now)
            queue.extend(queue.leaps.release(is_over=is_over))

    def _next_time(self) -> float | None:
        return min((queue.rows[0].number for queue in self._queues.values() if queue.rows), default=None)

    def release(self, clock: float, is_all_read: bool) -> Iterator[tuple[Site, list[Contact], int | None]]:
        """For each site the rows that are due, and the moment before which its next row does not lie."""
        if (first := self._next_time()) is None:
            return
        if self._origin is None:
            self._origin = first, clock
        played = self._origin[0] + (clock - self._origin[1]) * self._rate
        now = int(played * UNIT)
        for site, queue in self._queues.items():
            rows, waiting = [], queue.rows
            while waiting and waiting[0].number <= played:
                rows.append(waiting.popleft())
            yield site, rows, min(now, waiting[0].moment) if waiting else now if is_all_read else None

    def wait(self, clock: float) -> float:
        if self._origin is None or (first := self._next_time()) is None:
            return 0.0
        return max(0.0, min(FRAME, self._origin[1] + (first - self._origin[0]) / self._rate - clock))

    def state(self) -> list[Any]:
        return [[site.name, rows] for site, queue in self._queues.items() if (rows := queue.state())]
