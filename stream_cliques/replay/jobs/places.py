"""Where the members of a log's results were."""

from collections import deque
from collections.abc import Iterable

from stream_cliques.model.contacts import Contacts
from stream_cliques.model.settings import Settings
from stream_cliques.model.whereabouts import Whereabouts, horizons
from stream_cliques.records.options import ReadOptions


class _Everybody:
    def __contains__(self, _: object) -> bool:
        return True


class LogPlaces:
    """The reader's thread may `show` rows, while the search's thread asks."""

    def __init__(self, settings: Settings, reading: ReadOptions) -> None:
        self._settings, self._reading = settings, reading
        self._whereabouts, self._shown = Whereabouts(), deque[Contacts]()
        self.show = self._shown.append

    def place(self, members: Iterable[str], moment: int) -> str | None:
        self._see_shown()
        return self._whereabouts.place(members, moment)

    def settle(self, reached: int) -> None:
        """Whoever began a stay long ago may still be there."""
        self._see_shown()
        if self._whereabouts.is_untidy:
            settled, horizon = horizons(reached, self._settings, self._reading.within_moment)
            self._whereabouts.settle(settled, horizon, _Everybody if self._reading.lasts else set)

    def _see_shown(self) -> None:
        while self._shown:
            self._whereabouts.see(self._shown.popleft())
