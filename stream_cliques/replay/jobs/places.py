"""Where the members of a log's results were."""

from collections import deque
from collections.abc import Iterable

from stream_cliques.model.batch import Batch
from stream_cliques.model.last_seen import LastSeen, horizons
from stream_cliques.model.settings import Settings
from stream_cliques.read.plan import ReadPlan


class _Everybody:
    def __contains__(self, _: object) -> bool:
        return True


class LogPlaces:
    """The reader's thread may `show` rows, while the search's thread asks."""

    def __init__(self, settings: Settings, reading: ReadPlan) -> None:
        self._settings, self._reading = settings, reading
        self._last_seen, self._shown = LastSeen(reading.meeting_reach), deque[Batch]()
        self.show = self._shown.append

    def place(self, members: Iterable[str], moment: int, since: int) -> str | None:
        self._see_shown()
        return self._last_seen.place(members, moment, since)

    def settle(self, reached: int) -> None:
        """Whoever began a stay long ago may still be there."""
        self._see_shown()
        if self._last_seen.is_untidy:
            settled, horizon = horizons(reached, self._settings, self._reading.within_moment)
            self._last_seen.settle(settled, horizon, _Everybody if self._reading.lasts else set)

    def _see_shown(self) -> None:
        while self._shown:
            self._last_seen.see(self._shown.popleft())
