"""What the page and the metrics see of a feed's sites."""

from stream_cliques import machine_clock
from stream_cliques.errors import TooManyCliquesError
from stream_cliques.live.feed import Feed
from stream_cliques.live.options import WatchOptions
from stream_cliques.model.clock import wall_number
from stream_cliques.model.events import Event
from stream_cliques.model.times import UNIT
from stream_cliques.pipeline.checkpoint import SiteTime
from stream_cliques.pipeline.site import Site
from stream_cliques.publish.server.overview import MOST_GROUPS, Headline, OpenItems, largest

# Open groups are listed up to so many, and so many more for each person. A crowd shows only as a gathering.
MOST_SEARCHED, GROUPS_A_PERSON = 20_000, 3


class FeedOverview:
    is_current = True

    def __init__(self, feed: Feed) -> None:
        self._feed, self._sites = feed, feed.pipeline.sites
        self._latest: list[Site] = []  # which may have turned idle since

    @property
    def options(self) -> WatchOptions:
        return self._feed.options

    @property
    def received(self) -> int:
        return self._feed.received

    @property
    def rule_texts(self) -> dict[str, str]:
        return self.options.rule_texts

    def some_time(self) -> SiteTime | None:
        return self._sites.some_time()

    def _busy(self) -> list[Site]:
        sites = self._sites.busy()
        if not self._latest and (saved := self._sites.saved_times):
            self._latest = [self._sites[max(saved, key=lambda name: saved[name].watermark)]]
        begun = [site for site in (*sites, *self._latest) if site.watermark is not None]
        ahead = max(begun, key=lambda site: site.watermark or 0, default=None)
        heard = max((s for s in begun if s.newest is not None), key=lambda s: s.newest or 0, default=None)
        self._latest = list(filter(None, (ahead, heard)))
        return sites

    def totals(self) -> Headline:
        incidents = sum(len(site.search.open_incidents()) for site in self._busy())
        time = lag = None
        for ahead in self._latest[:1]:
            time = ahead.search.main.time(ahead.watermark or 0)
        for heard in self._latest[1:] if self.options.is_live else ():
            wall = wall_number(machine_clock.wall_clock(), heard.search.main.style)
            lag = round(wall - (heard.newest or 0) / UNIT / heard.options.per_second, 3)
        return Headline(time, lag, len(self._sites), self._feed.counts(), incidents)

    def open_items(self) -> OpenItems:
        sites = self._busy()
        gatherings = [each for site in sites for each in site.search.open_gatherings()]
        incidents = [event for site in sites for event in site.search.open_incidents()]
        groups, is_complete = _open_groups(sites)
        return OpenItems(
            [name for name in self._sites if name is not None],
            len(groups) if is_complete else None,
            largest(groups),
            len(gatherings),
            largest(gatherings),
            incidents[::-1][:MOST_GROUPS],
        )


def _open_groups(sites: list[Site]) -> tuple[list[Event], bool]:
    """And whether those are all. The sites share an allowance, so many crowds cost as much as one."""
    groups, allowance, is_complete = [], MOST_SEARCHED, True
    for site in sites:
        own = GROUPS_A_PERSON * len(site.search.main.nodes()) + 1
        try:
            found = site.search.open_groups(allowance + own)
        except TooManyCliquesError:
            allowance, is_complete = 0, False
        else:
            allowance -= max(0, len(found) - own)
            groups += found
    return groups, is_complete
