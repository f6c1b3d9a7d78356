"""All the sites of a feed, of which an idle one costs nothing.

After a restart a site stays *asleep* in its saved form until it is needed.
"""

from collections import Counter, deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import chain

from stream_cliques.alerts.mutes import Mute
from stream_cliques.model.labels import Labels
from stream_cliques.model.times import UNIT
from stream_cliques.pipeline.checkpoint import Activity, SiteTime, Summary, holds_last_seen, summary_of
from stream_cliques.pipeline.options import PipelineOptions
from stream_cliques.pipeline.site import Site

Name = str | None


class Sites(Mapping[Name, Site]):
    """Looking a site up wakes it."""

    def __init__(self, options: PipelineOptions, labels: Labels) -> None:
        self._options, self._labels = options, labels
        self._mutes: Collection[Mute] = ()
        self._all: dict[Name, Site | bytes] = {}
        self.awake: dict[Name, Site] = {}
        self.active: dict[Site, None] = {}  # in order; they may have events to take, or a new deadline
        self.unsaved: set[Site] = set()  # they have changed since the last checkpoint
        self._to_wake: deque[Name] = deque()  # something is open there
        self._maybe_busy: dict[Site, None] = {}  # not known to be idle
        self._uncounted: set[Site] = set()
        self._counted: dict[Name, Counter[str]] = {}
        self._total: Counter[str] = Counter()
        self.saved_times: dict[Name, SiteTime] = {}
        self._expired: set[Name] = set()  # asleep, and known to remember nobody

    def __len__(self) -> int:
        return len(self._all)

    def __iter__(self) -> Iterator[Name]:
        return iter(self._all)

    def __contains__(self, name: object) -> bool:
        return name in self._all

    def __getitem__(self, name: Name) -> Site:
        site = self._all[name]
        return site if isinstance(site, Site) else self._open(name, site)

    def add(self, name: Name) -> Site:
        return self._open(name, None)

    def _open(self, name: Name, data: bytes | None) -> Site:
        if data is None:
            site = Site(name, self._options, self._labels)
        else:
            site = Site.from_bytes(data, name, self._options, self._labels)
        self._all[name] = self.awake[name] = site
        site.mute(self._mutes)
        self.touch(site)
        return site

    def touch(self, site: Site, *, has_changed: bool = True) -> None:
        """Note that a site has been called. Unless it `has_changed`, its last checkpoint will still do."""
        self.active[site] = self._maybe_busy[site] = None
        self._uncounted.add(site)
        if has_changed:
            self.unsaved.add(site)

    def set_mutes(self, mutes: Collection[Mute]) -> None:
        self._mutes = mutes
        for site in self.awake.values():
            site.mute(mutes)
            self.touch(site)

    def reconfigure(self, options: PipelineOptions) -> None:
        self._options = options
        for site in self.awake.values():
            site.reconfigure(options)
        self.set_mutes(self._mutes)

    def restore(self, saved: Mapping[Name, bytes]) -> None:
        for name, data in saved.items():
            self._all[name] = data
            if (summary := summary_of(data)) is None or summary.activity == Activity.URGENT:
                self._open(name, data)
            else:
                self._let_sleep(name, summary)

    def _let_sleep(self, name: Name, summary: Summary) -> None:
        self._count(name, summary.counts)
        if summary.time is not None:
            self.saved_times[name] = summary.time
        if summary.activity == Activity.OPEN:
            self._to_wake.append(name)

    @property
    def has_some_to_wake(self) -> bool:
        return bool(self._to_wake)

    def wake(self, most: int | None = None) -> None:
        """Of those at which something is open."""
        for _ in range(len(self._to_wake) if most is None else min(most, len(self._to_wake))):
            self.get(self._to_wake.popleft())

    def forget_last_seen(self, horizons: Mapping[Name, float]) -> None:
        """Let each site forget whom it last saw before its horizon."""
        for name, horizon in horizons.items():
            if isinstance(saved := self._all.get(name), bytes):
                if name in self._expired or self.saved_times[name].watermark / UNIT >= horizon:
                    continue
                if not holds_last_seen(saved):
                    self._expired.add(name)
                    continue
            if self[name].forget_last_seen(horizon):
                self.unsaved.add(self[name])

    def busy(self) -> list[Site]:
        """Those that are not idle, and those that have turned so since this was last asked."""
        sites = list(self._maybe_busy)
        self._maybe_busy = {site: None for site in sites if site.activity != Activity.IDLE}
        return sites

    def counts(self) -> Counter[str]:
        while self._uncounted:
            site = self._uncounted.pop()
            self._count(site.name, site.counts())
        return self._total

    def _count(self, name: Name, counts: Counter[str]) -> None:
        self._total.subtract(self._counted.get(name, ()))
        self._total.update(counts)
        self._counted[name] = counts

    def some_time(self) -> SiteTime | None:
        """Another thread needs no lock for it."""
        while True:
            with suppress(RuntimeError):  # a site was added meanwhile
                times = chain((site.time for site in self.awake.values()), self.saved_times.values())
                return next(filter(None, times), None)
