"""GatheringStream: contacts in one at a time, gatherings out as soon as they have ended."""

import os
from typing import Self

from stream_cliques.engine import choose_engine
from stream_cliques.errors import StateError
from stream_cliques.model.gathering import DEFAULT_MIN_PEAK, Gathering, OpenGathering
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import Duration, Time
from stream_cliques.search.findings import Findings
from stream_cliques.stream.push_stream import OnLate, PushStream


class GatheringStream(PushStream[Gathering]):
    """Finds the gatherings of a stream of contacts, in polynomial time however large the crowd.

    The verbs and keywords are CliqueStream's. `min_size` applies to the peak, and `min_duration` to the time
    from the first contact to the last. Memory follows the last Δ and the members of the open gatherings.

    >>> stream = GatheringStream(delta=10)
    >>> stream.push("a", "b", 1) + stream.push("b", "c", 2) + stream.push("a", "c", 3)
    []
    >>> [(each.members, each.start, each.end) for each in stream.advance(60)]
    [(('a', 'b', 'c'), 1, 3)]
    """

    def __init__(
        self,
        delta: Duration,
        gamma: float = 1,
        *,
        step: Duration | None = None,
        align: Time | None = None,
        chain: bool = False,
        min_size: int = DEFAULT_MIN_PEAK,
        min_duration: Duration | None = 0,
        count_repeats: bool = False,
        time_unit: str | None = None,
        lateness: Duration | None = None,
        engine: str | None = None,
        on_late: OnLate | None = None,
    ) -> None:
        settings = Settings.among(locals())
        self._begin(settings, Findings(cliques=False, min_peak=settings.min_size), lateness, engine, on_late)

    def groups(self) -> list[OpenGathering]:
        """The gatherings that go on, oldest first, each with those who are `present`.

        The contacts at the latest time are not in them yet, since more of that time may come.
        """
        return self._stream.search.open_gatherings()

    def _take(self) -> list[Gathering]:
        results = self._stream.search.results
        found, results.gatherings = results.gatherings, []
        return found

    @classmethod
    def from_bytes(cls, data: bytes, *, engine: str | None = None, on_late: OnLate | None = None) -> Self:
        """A stream that goes on where `to_bytes()` left off, on either engine."""
        from stream_cliques.stream import saved

        document = saved.SavedStream(data)
        if not document.min_peak:
            raise StateError("this stream was saved without gatherings. Open it with CliqueStream.")
        return cls._of(
            document.opened(choose_engine(engine), Findings(False, min_peak=document.min_peak)), on_late
        )

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, engine: str | None = None, on_late: OnLate | None = None
    ) -> Self:
        """`from_bytes` on a file that `save` wrote."""
        from stream_cliques.stream import saved

        return cls.from_bytes(saved.read_file(path), engine=engine, on_late=on_late)
