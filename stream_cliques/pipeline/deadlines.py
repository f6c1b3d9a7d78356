"""When each site next needs to be told the time, so that a site costs nothing until then."""

import math
from itertools import count

from sortedcontainers import SortedList

from stream_cliques.pipeline.site import Site

_Entry = tuple[float, int, Site]  # the serial in the middle breaks ties


class Deadlines:
    def __init__(self) -> None:
        self._in_order: SortedList[_Entry] = SortedList()
        self._entries: dict[Site, _Entry] = {}
        self._serials = count()
        self.first = math.inf

    def set(self, site: Site, due: float | None) -> None:
        """Waking a site too soon does no harm, so a deadline that only moves later is left as it is."""
        known = self._entries.get(site)
        if due is None or (known is not None and known[0] <= due):
            return
        if known is not None:
            self._in_order.remove(known)
        self._entries[site] = entry = due, next(self._serials), site
        self._in_order.add(entry)
        self.first = min(self.first, due)

    def pop_due(self, seconds: float) -> list[Site]:
        sites = []
        while self.first <= seconds:
            sites.append(self._in_order.pop(0)[2])
            del self._entries[sites[-1]]
            self.first = self._in_order[0][0] if self._entries else math.inf
        return sites
