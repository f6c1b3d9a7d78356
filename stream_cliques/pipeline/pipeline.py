"""All the sites of a feed. A driver calls the stages in the order in which they stand here.

    add -> merge_partitions -> feed_sites -> advance -> take

Labels are numbered and rows are cut by site once for all sites. A site then costs a slice and a call of its
engines, and nothing while it has no rows and no deadline.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from itertools import chain
from typing import Any, TypeVar

from stream_cliques.model.batch import Batch, last_of_each
from stream_cliques.model.buffer import RowBuffer, joined_where_alike
from stream_cliques.model.labels import Labels
from stream_cliques.model.last_seen import Heartbeat
from stream_cliques.output.display import Display
from stream_cliques.pipeline.deadlines import Deadlines
from stream_cliques.pipeline.enumerator import CliqueEnumerator
from stream_cliques.pipeline.monitor.feed_monitor import FeedMonitor
from stream_cliques.pipeline.now import Now
from stream_cliques.pipeline.options import PipelineOptions
from stream_cliques.pipeline.outcome import Outcome, Rejection, SiteError
from stream_cliques.pipeline.pacing import Pacer
from stream_cliques.pipeline.partitions import PartitionMerger
from stream_cliques.pipeline.site import Site
from stream_cliques.pipeline.sites import Sites

MAX_SITES = 10_000  # more means that --by names the wrong column
WOKEN_A_TURN = 100  # saved sites with open groups, so that a restart holds up no input
# Feeding a site costs as much as some hundred rows, so a backlog is gathered until each has about so many.
ROWS_A_SITE = 1000
FEWEST_GATHERED, MOST_GATHERED = 100_000, 1_000_000  # rows, at which the sites are fed without being asked

_Answer = TypeVar("_Answer")


class Pipeline:
    def __init__(self, options: PipelineOptions) -> None:
        self.options = options
        self._labels = Labels(numbers=str)
        self.merger = PartitionMerger(options)
        self._gathered = RowBuffer()
        self._heartbeats: list[Heartbeat] = []
        self._sites_in_sight = 1  # in the first batches, before any site has been made
        self.sites = Sites(options, self._labels)
        self._deadlines = Deadlines()
        self.monitor = FeedMonitor(options)
        self._pacer = None if options.speed is None else Pacer(options.speed, options.per_second)
        self._outcome = Outcome()
        self.errors: list[SiteError] = []  # which the driver reports and removes

    # The stages

    def add(self, batch: Batch, now: Now, partition: int | None = None) -> None:
        """Take checked rows of any sites, in the order in which they came."""
        batch = batch.numbered(self._labels)
        if batch.sites is not None and not self.sites and len(self._gathered) < FEWEST_GATHERED:
            self._sites_in_sight += len(last_of_each(batch.sites)) - 1
        if partition is not None:
            self.merger.add(partition, batch, now.seconds)
            return
        self._gathered.add(batch)
        if len(self._gathered) >= FEWEST_GATHERED and not self.wants_more_at_once:
            self.feed_sites(now)

    def hear(self, heartbeats: Iterable[Heartbeat]) -> None:
        """Take note of messages that gave no row. They make no site, but count for one that has rows."""
        self._heartbeats += heartbeats

    def see_paired_rows(self, rows: Batch) -> None:
        """Take note of the sightings of which a sorted log's reader has made the contacts."""
        site = self.sites.get(None) or self.sites.add(None)
        self._call(site, site.search.hear_rows, rows)
        self._call(site, site.search.see_rows, rows)
        self.monitor.see(rows, moves_time=True)

    def merge_partitions(self, behind: Collection[int], seconds: float) -> None:
        """`behind` are the partitions that have a backlog."""
        if self.merger:
            for batch in self.merger.release(behind, seconds):
                self._gathered.add(batch)

    def feed_sites(self, now: Now) -> None:
        slices = []
        for batch in joined_where_alike(self._gathered.pop(len(self._gathered))):
            self.monitor.see(batch)
            for name, rows in batch.by_site():
                if (site := self._site_for(name, rows)) is not None:
                    slices.append((site, rows if batch.sites is None else rows.whole_if_possible()))
        if self._heartbeats:  # first, as they can outvote a row's clock, and explain why a group has ended
            self._hand_out_heartbeats(now)
        for site, rows in slices:
            try:
                site.feed(rows, now)
            except Exception as error:
                self._recover(site, error, rows)
            self.sites.touch(site)

    def advance(self, now: Now) -> None:
        """Wake the sites whose deadline has come. One that has just had rows may have an earlier one."""
        if self.sites.has_some_to_wake:
            self.sites.wake(WOKEN_A_TURN)
        for site in self.sites.active:
            self._schedule(site)
        self.monitor.pass_time(now, self.sites.active)
        for site in self._deadlines.pop_due(now.seconds):
            before = site.watermark, site.newest
            self._call(site, site.advance, now)
            self.sites.touch(site, has_changed=before != (site.watermark, site.newest))

    def play(self, now: Now, clock: float, *, is_all_read: bool) -> float | None:
        """For --speed: release the rows that are due by a monotonic clock.

        Returns how many seconds to wait, or None if no row is left to play.
        """
        assert self._pacer is not None
        sites = self.sites.awake.values()
        if is_all_read:
            for site in sites:
                self._call(site, site.stop_waiting_for_clocks)
        elif self.wants_input:
            return 0.0
        if (moment := self._pacer.play(sites, clock)) is not None:
            for site in sites:
                self._call(site, site.play_until, moment, now, is_all_read)
                self.sites.touch(site)
            self.monitor.pass_time(now, self.sites.active)
        return self._pacer.seconds_to_wait(sites)

    def finish(self, now: Now) -> None:
        """The input has ended, and with it every group."""
        self.sites.wake()
        sites = self.sites.awake.values()
        for site in sites:
            self._call(site, site.flush, now)
        input_end = max((end for site in sites if (end := site.search.input_end) is not None), default=None)
        for site in sites:
            self._call(site, site.finish, input_end)
            self.sites.touch(site)
        self.monitor.pass_time(now, self.sites.active)

    def take(self) -> Outcome:
        """All that has come of the calls so far. While it `is_listing`, there is more."""
        sites = self.sites
        for site in list(sites.active):
            was_behind = site.search.is_behind
            outcome = self._ask(site, site.take)
            has_news = was_behind or bool(outcome.events or outcome.messages or outcome.rejections)
            self._outcome.extend(outcome)
            sites.touch(site, has_changed=has_news)
            if not site.search.is_behind:
                del sites.active[site]
            self._schedule(site)
        if self._outcome.events:
            self.monitor.rules.count(self._outcome.events)
        if self._labels.needs_sweep:
            of_sites = chain.from_iterable(site.nodes() for site in sites.awake.values())
            self._labels.keep_only(chain(of_sites, self.merger.nodes(), self._gathered.nodes()))
        return self._outcome.take()

    # Their parts

    def _site_for(self, name: str | None, rows: Batch) -> Site | None:
        if name in self.sites:
            return self.sites[name]
        if len(self.sites) < MAX_SITES:
            return self.sites.add(name)
        reason = f"a watch keeps at most {MAX_SITES:,} sites. Check --by."
        self._outcome.rejections += [
            Rejection("bad", r._replace(site=name), r.devices, reason) for r in rows.rows()
        ]
        return None

    def _hand_out_heartbeats(self, now: Now) -> None:
        heartbeats, self._heartbeats = self._heartbeats, []
        for heartbeat in heartbeats:
            self.monitor.hear(heartbeat, now)
            if (site := self.sites.get(heartbeat.site)) is not None:
                self._call(site, site.hear, heartbeat, now)
                self.sites.unsaved.add(site)

    def _schedule(self, site: Site) -> None:
        try:
            self._deadlines.set(site, site.next_deadline())
        except Exception as error:
            self._recover(site, error)

    def _call(self, site: Site, method: Callable[..., None], *arguments: object) -> None:
        try:
            method(*arguments)
        except Exception as error:
            self._recover(site, error)

    def _ask(self, site: Site, method: Callable[[], _Answer]) -> _Answer:
        try:
            return method()
        except Exception as error:
            self._recover(site, error)
        return method()  # of the site that has begun afresh

    def _recover(self, site: Site, error: Exception, rows: Batch | None = None) -> None:
        """Keep an unexpected error in one site from stopping the others.

        A site does no I/O, so a full disk or a damaged file is never taken for its fault.
        """
        lost = [] if rows is None else [row._replace(site=site.name) for row in rows.rows()]
        self.errors.append(SiteError(error, site.name, lost))
        site.begin_afresh()
        self.sites.touch(site)

    # What a driver needs to know

    @property
    def wants_more_at_once(self) -> bool:
        """Whether to read on in a backlog before `feed_sites`."""
        wanted = min(MOST_GATHERED, ROWS_A_SITE * (len(self.sites) or self._sites_in_sight))
        return len(self._gathered) < wanted and bool(self._gathered or self.merger) and self._pacer is None

    @property
    def wants_input(self) -> bool:
        return (
            self._pacer is None or self._pacer.has_room(self.sites.awake.values())
        ) and not self.is_held_up

    @property
    def is_held_up(self) -> bool:
        """Whether input must wait for the listing of cliques."""
        return bool(self.sites.active) and not all(each.wants_input for each in self._enumerators_behind())

    @property
    def is_listing(self) -> bool:
        """Whether more cliques are to come with no further input."""
        return bool(self.sites.active) and bool(self._enumerators_behind())

    @property
    def has_work_left(self) -> bool:
        """Whether a further turn would give something at once."""
        if self.sites.has_some_to_wake or self._gathered:
            return True
        for site in self.sites.active:
            if site.search.enumerator is None or not site.search.enumerator.is_searching:
                return True
        return False

    def _enumerators_behind(self) -> list[CliqueEnumerator]:
        return [each for site in self.sites.active if (each := site.search.enumerator) and each.is_behind]

    def next_deadline(self) -> float | None:
        """The reading of `Now.seconds` at which the stages are next worth calling."""
        release = self.merger.next_release()
        due = self._deadlines.first if release is None else min(release, self._deadlines.first)
        return None if due == math.inf else due

    def problems(self, *, is_over: bool, has_all_sites: bool = True) -> list[dict[str, Any]]:
        """Those that no single site can show."""
        names = {name for name in self.sites if name is not None} if self.monitor.rules.has_names else set()
        return self.monitor.problems(names if has_all_sites else None, self.display, is_over=is_over)

    @property
    def display(self) -> Display:
        """Fitted to the feed's times, once it has any. Another thread needs no lock for it."""
        return self.options.fitted_to(self.sites.some_time())

    def counts(self) -> Counter[str]:
        """What became of the rows that were not rejected. `received` counts the contacts made of them."""
        counts = self.sites.counts().copy()
        counts["waiting"] += len(self.merger) + len(self._gathered)
        return counts

    def reconfigure(self, options: PipelineOptions) -> None:
        """Only the rules, the roster, the assignments and the limits on alerts may differ."""
        self.options = options
        self.monitor.rules.use(options)
        self.sites.reconfigure(options)

    def cancel_searches(self) -> None:
        for site in self.sites.active:
            site.cancel_search()

    # Saving

    def changed_sites(self) -> dict[str | None, bytes]:
        """The checkpoint of each site in `sites.unsaved`."""
        return {site.name: self._ask(site, site.to_bytes) for site in list(self.sites.unsaved)}

    def state(self) -> dict[str, Any]:
        """Everything but the sites, which are saved one by one."""
        return {
            "monitor": self.monitor.state(),
            "partitions": self.merger.state(),
            "gathered": self._gathered.state(),
        }

    def restore(self, state: dict[str, Any], sites: dict[str | None, bytes]) -> None:
        self.monitor.restore(state["monitor"])
        self.merger.restore(state["partitions"], self._labels)
        self._gathered.restore(state["gathered"], self._labels)
        self.sites.restore(sites)
        self.sites.wake(WOKEN_A_TURN)
