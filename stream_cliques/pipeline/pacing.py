"""`--speed`: plays a log by a clock that runs that many times faster.

Rows are read ahead and judged as always, and then wait in their site's buffer until the play has reached
them. So pacing only delays, and the results are the same at any speed.
"""

from collections.abc import Iterable

from stream_cliques.model.times import UNIT
from stream_cliques.pipeline.clocks.quorum import SAMPLE_SIZE
from stream_cliques.pipeline.site import Site

READ_AHEAD = 5 * SAMPLE_SIZE  # rows, so that no vote on a clock holds up the play
FRAME = 0.1  # seconds between moves of the play while no row is due


class Pacer:
    """`clock` is a reading of a monotonic clock."""

    def __init__(self, speed: float, per_second: int) -> None:
        self._rate = speed * per_second * UNIT  # moments a second
        self._origin: tuple[int, float] | None = None  # the first row's moment, and the clock's reading then
        self._played: int | None = None

    def has_room(self, sites: Iterable[Site]) -> bool:
        """Rows that wait for lateness do not count, since only further rows can release them."""
        timelines = (site.timeline for site in sites)
        return sum(each.buffer.count_until(each.watermark or 0) for each in timelines) < READ_AHEAD

    def play(self, sites: Iterable[Site], clock: float) -> int | None:
        """The moment that the play has reached. None until there is a row."""
        if self._origin is None:
            batches = (batch for site in sites for batch in site.timeline.buffer.batches)
            if (first := min((batch.span.earliest for batch in batches), default=None)) is None:
                return None
            self._origin = first, clock
        self._played = self._origin[0] + int((clock - self._origin[1]) * self._rate)
        return self._played

    def seconds_to_wait(self, sites: Iterable[Site]) -> float | None:
        """Until the next row is due, or the next frame. None if every row has been played."""
        if self._played is None:
            return None
        coming = [site.timeline.buffer.around(self._played)[1] for site in sites]
        first = min((moment for moment in coming if moment is not None), default=None)
        return None if first is None else min(FRAME, (first - self._played) / self._rate)
