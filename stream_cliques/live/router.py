"""From a source's batches to events, over all sites. It is told the time, and does no I/O.

A site costs nothing while it has no rows and no deadline.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from typing import Any, TypeVar

from sortedcontainers import SortedList

from stream_cliques.alerts.mutes import Mute
from stream_cliques.errors import SettingsError
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.decoding.decoder import Decoder
from stream_cliques.live.health.problems import Problem
from stream_cliques.live.notices import log
from stream_cliques.live.options import WatchOptions
from stream_cliques.live.sources.contract import Poll
from stream_cliques.logs.sorting import joined_where_alike
from stream_cliques.model.batch import Batch, last_of_each
from stream_cliques.model.events import Event
from stream_cliques.model.grid import Grid
from stream_cliques.model.last_seen import Heartbeat
from stream_cliques.model.saved_rows import restored_contact
from stream_cliques.output.display import Display
from stream_cliques.pipeline.enumerator import Beside, CliqueEnumerator
from stream_cliques.pipeline.monitor.feed_monitor import FeedMonitor
from stream_cliques.pipeline.now import Now
from stream_cliques.pipeline.outcome import Outcome, Rejection
from stream_cliques.pipeline.pacing import Pacer
from stream_cliques.pipeline.partitions import PartitionMerger
from stream_cliques.pipeline.site import Site
from stream_cliques.pipeline.sites import Sites

MAX_SITES = 10_000  # more means that --by names the wrong column
WOKEN_A_TURN = 100  # saved sites with open groups, so that a restart holds up no input
ROWS_A_SITE, MOST_COLLECTED = 1000, 1_000_000
PARTITION_PATIENCE = 5.0  # seconds, where --idle is not given
COUNTS = ("received", "used", "repeats", "self_contacts", "filtered", "late", "rejected", "waiting")
_TIMES_FOR_A_HINT = 30  # on a live feed; a grid that holds this many is no coincidence
_Answer = TypeVar("_Answer")


class Router:
    def __init__(
        self,
        options: WatchOptions,
        dead_letters: DeadLetters,
        record: Callable[[Batch], None] | None,
        beside: Beside | None,
    ) -> None:
        self.options, self._dead_letters, self._record, self._beside = options, dead_letters, record, beside
        self._decoder = Decoder(options, dead_letters)
        patience = PARTITION_PATIENCE if options.idle is None or options.idle_is_default else options.idle
        self.merger = PartitionMerger(patience, options)
        self.pacer = None if options.speed is None else Pacer(options, options.speed)
        self._site_options = options if self.pacer is None else replace(options, max_jump=None)
        self.lookout = FeedMonitor(options)
        self._collected: list[Batch] = []
        self._sites_in_sight = 0  # in the first rows
        self._unplaced: list[Heartbeat] = []  # of sites that may be among the collected rows
        self._mutes: Collection[Mute] = ()
        self.sites = Sites(self._opened)
        self.unsaved: set[Site] = set()
        self._active: dict[Site, None] = {}  # may have events to take, or a new deadline
        self._deadlines: SortedList[tuple[float, int, Site]] = SortedList()
        self._deadline_of: dict[Site, tuple[float, int, Site]] = {}
        self._serials = count()
        self._grid: Grid | None = Grid()  # until its hint is due
        self.unit_complaint: str | None = None  # why some site's times could not be used
        self.has_closed_a_site = False  # after an error, and its last events have not been taken

    @property
    def wants_input(self) -> bool:
        return (self.pacer is None or self.pacer.has_room) and not self.is_held_up

    @property
    def is_held_up(self) -> bool:
        return not all(lister.wants_input for lister in self._listers_behind())

    @property
    def is_listing(self) -> bool:
        """Whether more cliques are to come with no further input."""
        return bool(self._listers_behind())

    @property
    def has_cliques_ready(self) -> bool:
        return not all(lister.is_searching for lister in self._listers_behind())

    def _listers_behind(self) -> list[CliqueEnumerator]:
        return [lister for site in self._active if (lister := site.finder.lister) and lister.is_behind]

    def close(self) -> None:
        for lister in self._listers_behind():
            lister.cancel()

    @property
    def received(self) -> int:
        """Rows that were read ahead for pacing have not arrived yet."""
        return self._dead_letters.counts["received"] - len(self.pacer or ())

    def take(self, batch: Poll, now: Now, *, may_collect: bool = False) -> None:
        """If it `may_collect`, call `share_collected` before anything else but `take`."""
        partition = None if self.options.arrival_time else batch.partition
        if partition is not None:
            self.merger.add(partition, [], now.seconds)  # even a bad message shows that it is not quiet
        for rows in batch.sighted:
            site = self.sites.get(None) or self.sites.add(None)
            with self._guarding(site):
                site.sighted(rows)
                self.lookout.see(None, rows)
        for rows in self._decoder.decode(batch, batch.arrived or now.wall):
            if batch.heard:
                self._hear(batch.heard, now, may_wait=True)
            if self._record is not None:
                self._record(rows)
            if partition is None and may_collect and self.options.by is not None:
                self._collect(rows)
            elif partition is None:
                self._share_out([rows], now)
            else:
                self.merger.add(partition, rows.rows(), now.seconds)
        self._unplaced += batch.heard
        if not may_collect:
            self.share_collected(now)

    def _collect(self, rows: Batch) -> None:
        if not self.sites and not self._collected:
            self._sites_in_sight = len(last_of_each(rows.sites))
        self._collected.append(rows)

    @property
    def wants_more_at_once(self) -> bool:
        """Each feeding of a site costs as much as 100 rows, so their backlog is taken in large bites."""
        wanted = min(MOST_COLLECTED, ROWS_A_SITE * max(len(self.sites), self._sites_in_sight))
        return 0 < sum(map(len, self._collected)) < wanted and self.pacer is None

    def share_collected(self, now: Now) -> None:
        collected, self._collected = self._collected, []
        self._share_out(joined_where_alike(collected), now)
        if self._unplaced:
            self._hear(self._unplaced, now, may_wait=False)

    def _hear(self, senders: list[Heartbeat], now: Now, *, may_wait: bool) -> None:
        """Messages that gave no row make no site, but may wait for the rows of their batch to make it."""
        waiting = [each for each in senders if may_wait and each.site not in self.sites]
        for heard in (each for each in senders if not may_wait or each.site in self.sites):
            self.lookout.hear(heard, now)
            if (site := self.sites.get(heard.site)) is not None:
                with self._guarding(site):
                    site.heard(heard, now)
                self.unsaved.add(site)
        senders[:] = waiting

    def _share_out(self, batches: Iterable[Batch], now: Now) -> None:
        for batch in filter(len, batches):
            self._look_for_grid(batch)
            for name, rows in batch.by_site():
                if (site := self.sites.get(name)) is None and len(self.sites) >= MAX_SITES:
                    reason = f"a watch keeps at most {MAX_SITES:,} sites. Check --by."
                    self._dead_letters.note(
                        [Rejection("bad", row, row.devices, reason) for row in rows.rows()]
                    )
                    continue
                site = site or self.sites.add(name)
                with self._guarding(site, rows):
                    site.feed(rows, now) if self.pacer is None else self.pacer.add(site, rows, now)
                    self.lookout.see(name, rows)
                self._touch(site)

    @contextmanager
    def _guarding(self, site: Site, rows: Batch | None = None) -> Iterator[None]:
        """Keep an unexpected error in a site, which is taking these `rows`, from stopping the others.

        A site does no I/O, so a full disk or a damaged file is never taken for its fault.
        """
        try:
            yield
        except Exception as error:
            self._dead_letters.note_site_error(error, site.name, rows)
            site.begin_afresh()
            self._touch(site)
            self.has_closed_a_site = True

    def _opened(self, name: str | None, data: bytes | None) -> Site:
        options, beside = self._site_options, self._beside
        site = Site(name, options, beside) if data is None else Site.from_bytes(data, name, options, beside)
        self._mute(site)
        self._touch(site)
        return site

    def set_mutes(self, mutes: Collection[Mute]) -> None:
        self._mutes = mutes
        for site in self.sites.awake.values():
            self._mute(site)
            self._touch(site)

    def _mute(self, site: Site) -> None:
        site.mute(lambda rule: any(mute.covers(rule, site.name) for mute in self._mutes))

    def reconfigure(self, options: WatchOptions) -> None:
        """Only what `with_alerts` sets may differ."""
        self.options, self._decoder.notes_senders = options, options.notes_senders
        self._site_options = options if self.pacer is None else replace(options, max_jump=None)
        self.lookout.rules.use(options)
        for site in self.sites.awake.values():
            site.reconfigure(self._site_options)
        self.set_mutes(self._mutes)

    def _look_for_grid(self, rows: Batch) -> None:
        if self._grid is not None:
            self._grid.add(rows)
            if self.options.is_live and self._grid.times_seen >= _TIMES_FOR_A_HINT:
                self._mention_step()

    def _mention_step(self) -> None:
        if self._grid is not None and (hint := self.options.settings.step_hint(self._grid.size)):
            log.info(hint)
        self._grid = None

    def _touch(self, site: Site) -> None:
        self._active[site] = None
        self.unsaved.add(site)
        self.sites.note_change(site)

    def release_partitions(self, now: Now, behind: Collection[int], *, gives_up: bool = False) -> None:
        if self.merger:
            released = self.merger.release(behind, float("inf") if gives_up else now.seconds)
            self._share_out(Batch.from_rows(released), now)

    def advance(self, now: Now) -> None:
        """Wake the sites whose deadline has come. One that has just had rows may have an earlier one."""
        self.sites.wake(WOKEN_A_TURN)
        for site in self._active:
            self._schedule(site)
        self.lookout.pass_time(now, self._active)
        for _ in range(self._deadlines.bisect_left((now.seconds, float("inf"))) if self._deadlines else 0):  # type: ignore[arg-type]
            site = self._deadlines.pop(0)[2]
            del self._deadline_of[site]
            before = site.reached, site.newest
            with self._guarding(site):
                site.advance(now)
            if before != (site.reached, site.newest):
                self.unsaved.add(site)
            self._active[site] = None
            self.sites.note_change(site)

    def _schedule(self, site: Site) -> None:
        """Waking a site too soon does no harm, so a deadline that only moves later is left as it is."""
        known, due = self._deadline_of.get(site), None
        with self._guarding(site):
            due = site.next_deadline()
        if due is not None and (known is None or due < known[0]):
            if known is not None:
                self._deadlines.remove(known)
            self._deadline_of[site] = entry = due, next(self._serials), site
            self._deadlines.add(entry)

    def next_deadline(self) -> float | None:
        dues = self._deadlines[0][0] if self._deadlines else None, self.merger.next_release()
        return min((due for due in dues if due is not None), default=None)

    def pace(self, now: Now, clock: float, *, ended: bool) -> float:
        """Feed the sites the rows that are due by a monotonic clock. Returns how long to wait."""
        assert self.pacer is not None
        self.pacer.judge(now, is_over=ended)
        self._tell(None, self.pacer.outcome.take())
        if ended or not self.wants_input:
            for site, rows, moment in self.pacer.release(clock, ended):
                for batch in Batch.from_rows(rows):
                    with self._guarding(site, batch):
                        site.feed(batch, now)
                if moment is not None:
                    with self._guarding(site):
                        site.move_to(moment)
                self._touch(site)
            self.lookout.pass_time(now, self._active)
        return self.pacer.wait(clock)

    def finish(self, now: Now) -> None:
        self._mention_step()
        self.sites.wake()
        for site in self.sites.awake.values():
            with self._guarding(site):
                site.finish(now)
            self._touch(site)
        last = max(
            (site.input_end for site in self.sites.awake.values() if site.input_end is not None), default=None
        )
        for site in self.sites.awake.values():
            site.input_end = last
        self.lookout.pass_time(now, self._active)

    def take_events(self) -> tuple[list[Event], list[Event]]:
        """The new events, and those that are to be delivered."""
        events: list[Event] = []
        messages: list[Event] = []
        active, self._active, self.has_closed_a_site = self._active, {}, False
        for site in active:
            was_behind, outcome = site.finder.is_behind, self._from_site(site, site.take)
            events += outcome.events
            messages += outcome.messages
            self.sites.note_change(site)
            if outcome.rejections or outcome.warnings:
                self._tell(site, outcome)
            if was_behind or outcome.events or outcome.messages or outcome.rejections:
                self.unsaved.add(site)
            if site.finder.is_behind:
                self._touch(site)
            self._schedule(site)
        self.lookout.rules.count(events)
        return events, messages

    def _from_site(self, site: Site, ask: Callable[[], _Answer]) -> _Answer:
        with self._guarding(site):
            return ask()
        return ask()  # of the site that has begun afresh

    def changed_sites(self) -> dict[str | None, bytes]:
        """The saved form of each site in `unsaved`."""
        return {site.name: self._from_site(site, site.to_bytes) for site in list(self.unsaved)}

    def problems(self, *, is_over: bool, has_all_sites: bool = True) -> list[Problem]:
        """Those that no single site can show."""
        sites = self.sites.keys() if has_all_sites else None
        return self.lookout.problems(sites, self.display, is_over=is_over)  # type: ignore[arg-type]

    @property
    def display(self) -> Display:
        """Fitted to the feed's times, once it has any. Another thread needs no lock for it."""
        return self.options.fitted_to(self.sites.some_time())

    def _tell(self, site: Site | None, outcome: Outcome) -> None:
        """Options that suit no row stop the watch, unless each restart would meet the same message again.

        With several sites, a wrong unit may be just one site's.
        """
        may_stop = not (self.options.is_live and self.options.has_state_file)
        for cause, _, _, reason, _ in outcome.rejections:
            if cause == "unit":
                self.unit_complaint = reason
            is_about_all = cause == "settings" or (cause == "unit" and self.options.by is None)
            if (
                may_stop
                and is_about_all
                and all(each.finder.stream.newest is None for each in self.sites.values())
            ):
                raise SettingsError(reason)
        self._dead_letters.note(outcome.rejections, site)
        self._dead_letters.warn(None if site is None else site.name, outcome.warnings)

    def counts(self) -> dict[str, int]:
        """Received is the sum of the others."""
        counts = Counter(self._dead_letters.counts)
        counts["received"], counts["waiting"] = self.received, len(self.merger)
        counts.update(self.sites.counts())
        own_count = self.options.reading.shape.counted_as if self.sites else None
        rare = [own_count] * bool(own_count) + ["stray_downs"] * bool(counts["stray_downs"])
        return {name: counts[name] for name in (*COUNTS, *filter(None, rare))}

    def state(self) -> dict[str, Any]:
        """Everything but the sites, which are saved one by one."""
        return {
            "counts": dict(self._dead_letters.counts),
            "decoder": self._decoder.state(),
            "lookout": self.lookout.state(),
            "partitions": self.merger.state(),
            "paced": [] if self.pacer is None else self.pacer.state(),
        }

    def restore(
        self, state: dict[str, Any], sites: dict[str | None, bytes], now: Now, *, same_source: bool
    ) -> None:
        self._dead_letters.counts.update(state["counts"])
        if same_source:
            self._decoder.restore(state["decoder"])
        if "lookout" in state:
            self.lookout.restore(state["lookout"])
        self.sites.restore(sites)
        self.sites.wake(WOKEN_A_TURN)
        for name, rows in state["paced"]:
            self._share_out(Batch.from_rows([restored_contact(fields, name) for fields in rows]), now)
        self.merger.restore(state["partitions"], now.seconds)
