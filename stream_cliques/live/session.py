"""The loop of a watch, one turn at a time: read, work, hand the events on, commit, acknowledge.

Events are handed on before their commit, so a crash can repeat some but lose none.
"""

import contextlib
import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa

from stream_cliques.errors import ContactError, SettingsError, StreamCliquesError
from stream_cliques.live.checkpointer import Checkpointer
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.feed import Feed
from stream_cliques.live.new_search import end_old_search
from stream_cliques.live.options import AlertChoices, WatchOptions, with_alerts
from stream_cliques.live.overview import FeedOverview
from stream_cliques.live.sources.contract import Poll, Source
from stream_cliques.machine_clock import MachineClock
from stream_cliques.model.events import Event
from stream_cliques.notices import log
from stream_cliques.options import Target
from stream_cliques.pipeline.now import Now
from stream_cliques.publish.access import Access
from stream_cliques.publish.delivery.routing import Routing
from stream_cliques.publish.publisher import Publisher
from stream_cliques.publish.review import REVIEW_SECONDS
from stream_cliques.publish.server.status import Status
from stream_cliques.publish.storage.recorder import Recorder

LONGEST_WAIT = 60.0  # so that counts of unlisted warnings are given in a silence too
_SEARCH_PATIENCE = 0.5  # seconds for a search that has been cancelled
_SHORTEST_WAIT, _WAIT_WHILE_BEHIND = 0.002, 0.05
_LONGEST_GATHERING = 2.0  # seconds of reading on in a backlog, before the sites get its rows
_LONGEST_WORK = 1.0  # seconds of a turn that can count as silence; for longer, no one was listening


Reload = Callable[[], tuple[AlertChoices, Iterable[Target]]]  # reads the alert options anew, or raises


class TurnGivenUp(BaseException):
    """Raised by a signal handler while a session that is stopping `is_working`."""


class Session:
    def __init__(
        self,
        source: Source,
        options: WatchOptions,
        dead_letters: DeadLetters,
        state: str | os.PathLike[str] | None,
        routing: Routing,
        access: Access | None,
        recorder: Recorder | None,
    ) -> None:
        options = replace(
            options, has_state_file=state is not None, has_page=access is not None, is_live=source.is_live
        )
        self.source, self._options, self._dead_letters = source, options, dead_letters
        self._state, self._first_routing, self._access = state, routing, access
        source.notes_senders = options.notes_senders
        self._recorder = recorder
        self.feed = Feed(options, dead_letters, recorder)
        self._clock = MachineClock(
            options.arrival_time, partial(dead_letters.notices.warn, "jumps of this machine's clock")
        )
        self._reload: Reload | None = None
        self._searches: list[threading.Thread] = []
        self.lock = threading.Lock()  # held while the feed changes
        self.engine: str = options.engine
        self.url: str | None = None
        self.is_stopping = self.is_finished = self._has_input_ended = self.is_working = False
        self._cleanup = contextlib.ExitStack()
        self._status: Status | None = None
        self._last_read = time.monotonic()
        self._wait: float = 0.0
        self._next_review = 0.0
        self._next_play: float | None = None  # seconds, while --speed has rows left to play
        self._paused: set[int] = set()  # partitions
        self._was_given_up = self._was_listing = False
        self._is_whole = False  # not in the middle of a turn, so fit to be saved

    def open(self) -> list[Event]:
        """Returns the events that an earlier watch saved but never handed on."""
        cleanup, is_durable = self._cleanup, self._state is not None
        try:
            health, options = self._dead_letters.health, self._options
            if self._state is not None and options.allows_new_search:
                end_old_search(self._state, options, self._first_routing)
            publisher = self._publisher = Publisher(
                self._state, options.identity, self.source, health, self._first_routing
            )
            cleanup.callback(publisher.close)
            self._checkpointer = Checkpointer(
                publisher, self.feed, self.source, options, self._recorder, self._clock
            )
            # Arrow would take SIGTERM for itself, and fail the block that it is parsing.
            pa.enable_signal_handlers(False)
            cleanup.callback(pa.enable_signal_handlers, True)
            cleanup.callback(self._end_searches)
            cleanup.callback(self._dead_letters.close)
            self._dead_letters.open()
            position, unwritten = self._checkpointer.restore()
            # What earlier runs made of the same file counts for it, and what they made of others does not.
            self._earlier = Counter({} if self._checkpointer.resumes_source else self.feed.counts())
            self._warn_of_the_inbox()
            self._look_at_mutes(self._clock.now())
            publisher.start()
            if self._access is not None:
                record = self._recorder.folder if self._recorder else None
                self.url = publisher.serve(self._access, FeedOverview(self.feed), self.lock, record)
                self._status = publisher.status
            cleanup.callback(self.source.close)
            self.source.inbox = publisher.store if is_durable else None
            self.source.open(position, publisher.store.id if is_durable else None)
            if self.feed.pipeline.sites:
                self._clock.doubt_silence_for(self._options.idle or 0.0)
                # Incidents of rules that have gone are resolved now, in case no turn follows.
                with self.lock:
                    unwritten += self._noted(*self._take(), has_read=False)
        except BaseException:
            cleanup.close()
            raise
        self._is_whole = True
        return unwritten

    def _run_on_thread(self, search: Callable[[], None]) -> None:
        def run() -> None:
            search()
            self.source.wake()

        thread = threading.Thread(target=run, name="stream-cliques search", daemon=True)
        self._searches = [*filter(threading.Thread.is_alive, self._searches), thread]
        thread.start()

    def _end_searches(self) -> None:
        self.feed.pipeline.cancel_searches()
        for thread in self._searches:
            thread.join(_SEARCH_PATIENCE)

    def _warn_of_the_inbox(self) -> None:
        if not self.source.name.startswith("listen:") and (count := len(self._publisher.store.inbox())):
            log.warning(f"{count:,} posted message(s) wait in the inbox until the source is listen:// again.")

    def turn(self) -> list[Event]:
        """Call it once the events of the turn before have been dealt with."""
        with self._giving_up():
            return self._turn()
        return []

    @contextlib.contextmanager
    def _giving_up(self) -> Iterator[None]:
        try:
            yield
        except TurnGivenUp:
            self._was_given_up = True
            log.warning("stopped in the middle of long work. With --state, the last commit stands.")

    def _turn(self) -> list[Event]:
        if self.source.failure is not None:
            raise self.source.failure
        if self._checkpointer.is_due:
            self._commit()
        self._is_whole = False
        if (reload := self._reload) is not None:
            self._reload = None
            self._apply(reload)
        polls = self._read()
        with self.lock:
            self.is_working = True
            now = self._clock.now(is_listening=self._is_listening)
            events, messages = self._work(polls, now)
            self.is_working = False
            wanted = self._noted(events, messages, has_read=bool(polls))
            self._review_health(now)
        self._is_whole = True
        if self.is_finished and self._options.rules:
            log.info(f"incidents by rule: {self.feed.pipeline.monitor.rules.incidents_by_rule()}")
        self._dead_letters.notices.sum_up()
        self._dead_letters.flush()
        return wanted

    def reload(self, read: Reload) -> None:
        """Takes effect at the next turn. Safe from a signal handler."""
        self._reload = read
        self.source.wake()

    def _apply(self, reload: Reload) -> None:
        self._wait = self._next_review = 0.0
        try:
            self._dead_letters.open()
            choices, targets = reload()
            options = with_alerts(self._options, choices)
            routing = Routing(targets, options)
            if self._recorder is not None:
                self._recorder.write_plan(options.reading)
        except (StreamCliquesError, OSError) as error:
            self._publisher.refuse_reload(error)
            return
        self._options, self.source.notes_senders = options, options.notes_senders
        with self.lock:
            self.feed.reconfigure(options)
            self._publisher.use(routing, self.feed.sent_incidents())
        self._checkpointer.commit_soon()
        log.info(
            f"reloaded {len(options.rules):,} rule(s), {len(routing.receivers):,} receiver(s) "
            f"and a roster of {len(options.roster):,}"
        )

    def _look_at_mutes(self, now: Now) -> None:
        if self._options.rules and (mutes := self._publisher.new_mutes(now.wall)) is not None:
            self.feed.pipeline.sites.set_mutes(mutes)

    def _noted(self, events: list[Event], messages: list[Event], *, has_read: bool) -> list[Event]:
        """Those of the events that the user has asked for."""
        self._publisher.note(events, messages)
        self._checkpointer.note_turn(has_read=has_read)
        kinds = self._options.events
        return [event for event in events if event["event"] in kinds]

    def counts(self) -> dict[str, int]:
        with self.lock:
            counts = self.feed.counts()
        if self._was_given_up:  # some rows were on their way from one part to the next
            counts["waiting"] += 2 * counts["received"] - sum(counts.values())
        return counts

    def _commit(self, unwritten: Sequence[Event] = (), *, is_last: bool = False) -> None:
        self._is_whole = False
        with self.lock:
            # A commit may be given up only if the source can send its input again.
            self.is_working = self._state is not None and self.source.position() is not None
            self._checkpointer.commit(unwritten, is_last=is_last)
            self.is_working = False
        self._is_whole = True

    def _read(self) -> list[Poll]:
        source, began = self.source, time.monotonic()
        wait = 0.0 if self.feed.pipeline.has_work_left else min(self._wait, self._checkpointer.wait)
        was_connected, was_listening = source.connected, self._is_listening
        if self._status is not None:
            self._status.busy_since = None
        polls = []
        if source.ended or not self.feed.pipeline.wants_input:
            source.sleep(wait)
        else:
            polls = source.read(wait)
        now = time.monotonic()
        if self._status is not None:
            self._status.busy_since = now
        if was_listening and source.connected:
            self._clock.listened_for(
                min(began - self._last_read, _LONGEST_WORK) + min(now - began, wait + _LONGEST_WORK)
            )
        elif not was_connected:
            self._clock.doubt_silence_for(max(self._options.idle or 0.0, _LONGEST_WORK))
        self._last_read = now
        return polls

    @property
    def _is_listening(self) -> bool:
        """Whether hearing nothing means that nothing has happened."""
        source = self.source
        return source.is_live and source.connected and not source.behind and not self.feed.pipeline.is_held_up

    @property
    def _has_backlog(self) -> bool:
        source = self.source
        return source.behind and not (source.ended or source.wants_commit or self.is_stopping)

    def _work(self, polls: list[Poll], now: Now) -> tuple[list[Event], list[Event]]:
        """The stages of a turn. Returns the events, and the messages for the receivers."""
        self._decode(polls, now)
        self.feed.pipeline.feed_sites(now)
        self._pass_time(now)
        self._look_at_mutes(now)
        results = self._take()
        self._plan_next_turn(now)
        return results

    def _decode(self, polls: list[Poll], now: Now) -> None:
        """Decode the polls and merge their partitions. In a backlog, read on while that saves work."""
        feed, pipeline, source = self.feed, self.feed.pipeline, self.source
        received, deadline = self._dead_letters.counts["received"], time.monotonic() + _LONGEST_GATHERING
        while True:
            pipeline.merger.expect(source.partitions, now.seconds)
            for poll in polls:
                feed.decode(poll, now)
            if source.partitions:
                behind = source.partitions_behind if source.connected else source.partitions
                pipeline.merge_partitions(behind, now.seconds)
                self._paused = pipeline.merger.full()
                source.pause(self._paused)
            has_more = bool(polls) and self._has_backlog
            if not (has_more and pipeline.wants_more_at_once and time.monotonic() < deadline):
                break
            polls = source.read(_WAIT_WHILE_BEHIND if source.partitions else 0.0)
        if not self._is_listening:
            self._clock.read_backlog(self._dead_letters.counts["received"] - received)

    def _pass_time(self, now: Now) -> None:
        """Tell the sites the time, and at the end of the input that no more rows will come."""
        pipeline, ended = self.feed.pipeline, self.source.ended
        if self._has_input_ended:
            return
        pipeline.advance(now._replace(trusts_silence=False) if self._paused or ended else now)
        if self._options.speed is not None:
            self._next_play = pipeline.play(now, time.monotonic(), is_all_read=ended)
        if ended and self._next_play is None:
            self.feed.finish(now)
            self._has_input_ended = True

    def _take(self) -> tuple[list[Event], list[Event]]:
        outcome = self.feed.take()
        for search in outcome.searches:
            self._run_on_thread(search)
        return outcome.events, outcome.messages

    def _plan_next_turn(self, now: Now) -> None:
        pipeline, source = self.feed.pipeline, self.source
        if self._options.speed is not None:
            self._wait = self._next_play or 0.0
        elif source.connected and source.behind:
            self._wait = _WAIT_WHILE_BEHIND
        elif self._is_listening and not source.ended and (due := pipeline.next_deadline()) is not None:
            self._wait = min(LONGEST_WAIT, max(_SHORTEST_WAIT, due - now.seconds))
        else:
            self._wait = LONGEST_WAIT
        if self._was_listing and not pipeline.is_listing:
            self._wait = 0.0
        self._was_listing = pipeline.is_listing
        if source.is_live and pipeline.is_held_up:
            self._dead_letters.notices.warn(
                "waits for the listing",
                "the listing of cliques is so far behind that input waits for it. Give --no-cliques, or a "
                "lower --max-cliques; alerts and --events gathering need no cliques.",
            )
        self.is_finished = self._has_input_ended and not self._was_listing

    def _review_health(self, told: Now) -> None:
        publisher, feed, now = self._publisher, self.feed, time.monotonic()
        if now < self._next_review and not self.is_finished:
            self._wait = min(self._wait, self._next_review - now)
            return
        self._next_review = now + REVIEW_SECONDS
        publisher.review(told.wall, feed.received, feed.problems(is_over=self.is_finished), self._options)
        publisher.remind(feed.sent_incidents, told.wall, of_health=self._options.notify_health)
        quiet = 0 if publisher.needs_reviews else feed.pipeline.monitor.seconds_left()
        self._wait = min(self._wait, max(REVIEW_SECONDS, quiet))

    def stop(self) -> None:
        self.is_stopping = True
        self.source.wake()

    def save(self, unwritten: Sequence[Event] = ()) -> None:
        """The last commit, unless a fault has cut a turn short: then the one before stands."""
        if self._is_whole:
            with self._giving_up():
                self._commit(unwritten, is_last=True)
                if self._checkpointer.holds_lines:
                    self._commit(unwritten)
        if self._status is not None:
            self._status.busy_since, self._status.has_ended = None, self.is_finished

    def drain(self) -> None:
        """Give the receivers time to take what is left."""
        self._publisher.drain(lambda: self.is_stopping, has_input_ended=self.is_finished)

    def check_was_of_use(self) -> None:
        counts = Counter(self.feed.counts()) - self._earlier
        used = counts["used"] + counts["repeats"] + counts["sightings"] + counts["fixes"]
        if self.is_finished and not used and self.feed.unit_complaint is not None:
            raise SettingsError(self.feed.unit_complaint)
        if self.is_finished and counts["late"] + counts["rejected"] and not used:
            raise ContactError(
                f"nothing in {self.source.name} could be used: {counts['late']:,} late, "
                f"{counts['rejected']:,} rejected. The warnings above give the reasons."
            )

    def linger(self) -> None:
        """Keep the page of a recorded file up until the watch is stopped."""
        if self.url is not None and not self.source.is_live and not self.is_stopping:
            log.info(f"the file has ended. The page stays at {self.url} until Ctrl-C.")
            while not self.is_stopping:
                self.source.sleep(None)

    def close(self) -> None:
        self._cleanup.close()
