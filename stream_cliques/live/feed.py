"""A feed's messages into the pipeline, and an account of each. A watch and a cluster's shard both use it."""

from collections import Counter
from typing import Any

from stream_cliques.errors import SettingsError
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.decoder import Decoder
from stream_cliques.live.options import WatchOptions
from stream_cliques.live.sources.contract import Poll
from stream_cliques.model.batch import Batch
from stream_cliques.model.events import Event
from stream_cliques.model.grid import Grid
from stream_cliques.notices import log
from stream_cliques.pipeline.now import Now
from stream_cliques.pipeline.outcome import Outcome, Rejection
from stream_cliques.pipeline.pipeline import Pipeline
from stream_cliques.publish.health.problems import Problem
from stream_cliques.publish.storage.recorder import Recorder

COUNTS = ("received", "used", "repeats", "self_contacts", "filtered", "late", "rejected", "waiting")
_TIMES_FOR_A_HINT = 30  # on a live feed; a grid that holds this many is no coincidence


class Feed:
    def __init__(
        self, options: WatchOptions, dead_letters: DeadLetters, recorder: Recorder | None = None
    ) -> None:
        self.options, self.dead_letters, self._recorder = options, dead_letters, recorder
        self._decoder = Decoder(options, dead_letters)
        self.pipeline = Pipeline(options)
        self._grid: Grid | None = Grid()  # until its hint has been given
        self.unit_complaint: str | None = None  # why some site's times could not be used

    def decode(self, poll: Poll, now: Now) -> None:
        """Add a poll's good rows to the pipeline, and the others to the dead letters."""
        pipeline = self.pipeline
        if poll.have_waited and self.options.arrival_time:
            poll = self._of_unknown_age(poll)
        partition = None if self.options.arrival_time else poll.partition
        if partition is not None:
            pipeline.merger.hear(partition, now.seconds)
        for rows in poll.sighted:
            pipeline.see_paired_rows(rows)
        for batch in self._decoder.decode(poll, poll.arrived or now.wall):
            if poll.heartbeats:
                self._hand_on_heartbeats(poll)
            if self._recorder is not None:
                self._recorder.add(batch)
            if len(batch):
                self._look_for_grid(batch)
                pipeline.add(batch, now, partition)
        if poll.heartbeats:
            self._hand_on_heartbeats(poll)

    def _of_unknown_age(self, poll: Poll) -> Poll:
        """With one time for them all, tags that were in a room hours apart would meet."""
        remedy = "Use a time that the messages carry, or on Kafka t=@timestamp."
        if self.options.reading.shape.has_place:
            reason = f"it has waited at the broker, so --arrival-time cannot tell when it was sent. {remedy}"
            return Poll(faults=[(message, reason) for message in poll.messages])
        self.dead_letters.notices.warn(
            "backlogs under --arrival-time",
            f"{len(poll.messages):,} message(s) have waited at the broker, and all get the present time, so "
            f"they may make groups that never met. {remedy}",
        )
        return poll

    def _hand_on_heartbeats(self, poll: Poll) -> None:
        self.pipeline.hear(poll.heartbeats)
        poll.heartbeats.clear()

    def _look_for_grid(self, batch: Batch) -> None:
        if self._grid is not None:
            self._grid.add(batch)
            if self.options.is_live and self._grid.times_seen >= _TIMES_FOR_A_HINT:
                self._mention_step()

    def _mention_step(self) -> None:
        if self._grid is not None and (hint := self.options.settings.step_hint(self._grid.size)):
            log.info(hint)
        self._grid = None

    def finish(self, now: Now) -> None:
        self._mention_step()
        self.pipeline.finish(now)

    def take(self) -> Outcome:
        """The pipeline's outcome, once its rejections, warnings and errors have been dealt with."""
        outcome = self.pipeline.take()
        self._report_errors()
        if outcome.rejections:
            self._check_options(outcome.rejections)
            self.dead_letters.note(outcome.rejections)
        if outcome.warnings:
            self.dead_letters.warn(outcome.warnings)
        return outcome

    def take_all(self) -> Outcome:
        """Like `take`, but it waits for the listing of cliques."""
        outcome = self.take()
        while self.pipeline.is_listing:
            while outcome.searches:
                outcome.searches.pop()()
            outcome.extend(self.take())
        return outcome

    def _report_errors(self) -> None:
        while self.pipeline.errors:
            self.dead_letters.note_site_error(self.pipeline.errors.pop(0))

    def _check_options(self, rejections: list[Rejection]) -> None:
        """Options that suit no row stop the watch, unless each restart would meet the same message again.

        With several sites, a wrong unit may be just one site's.
        """
        options = self.options
        for rejection in rejections:
            if rejection.cause == "unit":
                self.unit_complaint = rejection.reason
            is_about_all = rejection.cause == "settings" or (rejection.cause == "unit" and options.by is None)
            may_stop = is_about_all and not (options.is_live and options.has_state_file)
            if may_stop and all(site.newest is None for site in self.pipeline.sites.values()):
                raise SettingsError(rejection.reason)

    def problems(self, *, is_over: bool, has_all_sites: bool = True) -> list[Problem]:
        """Those that no single site can show. A doubt about a rule is also given as a warning, once."""
        problems = self.pipeline.problems(is_over=is_over, has_all_sites=has_all_sites)
        while warnings := self.pipeline.monitor.rules.warnings:
            log.warning(warnings.pop(0), extra={"is_about_options": True})
        return problems

    def sent_incidents(self) -> list[Event]:
        """The open ones of which the receivers have been told. No site that has one is asleep."""
        return [each for site in self.pipeline.sites.awake.values() for each in site.search.sent_incidents()]

    def reconfigure(self, options: WatchOptions) -> None:
        """Only what `with_alerts` sets may differ."""
        self.options = options
        self._decoder.reconfigure(options)
        self.pipeline.reconfigure(options)

    @property
    def received(self) -> int:
        """Rows that were read ahead for --speed have not arrived yet."""
        read_ahead = 0 if self.options.speed is None else self.pipeline.counts()["waiting"]
        return self.dead_letters.counts["received"] - read_ahead

    def counts(self) -> dict[str, int]:
        """What became of each contact. Received is the sum of the others."""
        counts = Counter(self.dead_letters.counts)
        counts.update(self.pipeline.counts())
        if self.options.speed is not None:
            counts["received"] -= counts.pop("waiting")
        names = [*COUNTS]
        if self.pipeline.sites and (own_count := self.options.reading.shape.counted_as):
            names.append(own_count)
        if counts["stray_downs"]:
            names.append("stray_downs")
        return {name: counts[name] for name in names}

    def changed_sites(self) -> dict[str | None, bytes]:
        """Their checkpoints. Ask before saving the health, which an error in one of them changes."""
        sites = self.pipeline.changed_sites()
        self._report_errors()
        return sites

    def state(self) -> dict[str, Any]:
        """Everything but the sites, which are saved one by one."""
        return {
            "counts": dict(self.dead_letters.counts),
            "decoder": self._decoder.reader.state(),
            **self.pipeline.state(),
        }

    def restore(self, state: dict[str, Any], sites: dict[str | None, bytes], *, same_source: bool) -> None:
        self.dead_letters.counts.update(state["counts"])
        if same_source:
            self._decoder.reader.restore(state["decoder"])
        self.pipeline.restore(state, sites)
