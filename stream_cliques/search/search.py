"""One engine, with labels and times in its results.

A search takes checked contacts in time order, as the pieces of a `Scaler`, and is told how far time has come.
Its results gather in `results`. Several searches can share one table of labels, and so one set of pieces.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from stream_cliques.engine.contract import NEVER, Found, Reporting, RuleParameters, values
from stream_cliques.model.clique import Group
from stream_cliques.model.gathering import OpenGathering
from stream_cliques.model.labels import Labels
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import Extras
from stream_cliques.model.times import INT, MICRO, UNIT, Time
from stream_cliques.search import gathering_tables
from stream_cliques.search.driver import Driver, OutOfAllowance, Piece, Raw, Totals, Wanted
from stream_cliques.search.findings import Findings, Results, RuleSettings
from stream_cliques.search.labelling import Labelling

MOST_WORK = 100_000_000  # of a size rule in one window, beyond what each question gets free


class Search:
    def __init__(self, settings: Settings, engine: str, findings: Findings, labels: Labels) -> None:
        self.settings, self.engine, self.findings, self.labels = settings, engine, findings, labels
        self._named_nodes: list[int] = []  # those that rules name, which keep their numbers
        self._wanted = Wanted(
            Reporting.CLIQUES if findings.cliques else Reporting.NOTHING,
            findings.formed,
            tuple(map(self._numbered, findings.rules.values())),
            survives_overflow=True,
            min_peak=findings.min_peak,
            rests_crowds=findings.rests_crowds,
            is_disposable=findings.is_disposable,
        )
        self.driver = Driver(engine, self._wanted)
        self.results = Results()
        self.style = INT  # of the times in the results
        self.extras = Extras.PLAIN  # what the contacts so far have had
        self.watermark: int | None = None  # no contact before this moment is still to come
        self.is_finished = False

    def _numbered(self, rule: RuleSettings) -> RuleParameters:
        named = [
            [self.labels[label] for label in each] for each in (*rule.needs, rule.excluded, rule.centres)
        ]
        self._named_nodes += chain.from_iterable(named)
        *needs, excluded, centres = named
        return RuleParameters(rule.kind, rule.size, rule.held, MOST_WORK, needs, excluded, centres)

    # Input. A driver with an allowance may raise `OutOfAllowance` in any of these.

    def feed(self, piece: Piece) -> None:
        """If it is cut short, `driver.position` tells how many of the piece's contacts are in."""
        if piece.scale.settings.clip != self.settings.clip:
            piece = replace(piece, scale=piece.scale._replace(settings=self.settings))
        self.driver.position = 0
        for raw in self.driver.feed(piece):
            self._collect(raw)

    def advance(self, watermark: int) -> None:
        """Promise that no contact before a moment will come, which makes the results before it final."""
        if self.watermark is None or watermark > self.watermark:
            self.watermark = watermark
        if self.driver.has_started and watermark > self.driver.now:
            self.move(self.driver.scale.rounded(watermark), to_contact=False)

    def move(self, moment: int, *, to_contact: bool) -> None:
        """Bring the engine to a moment on its grid."""
        is_done = False
        while not is_done:
            is_done = self.driver.move(moment, to_contact=to_contact)
            self.collect()
            if not is_done and self.driver.stall:
                raise OutOfAllowance

    def finish(self) -> None:
        """No more contacts will come, so all that is open ends."""
        for raw in self.driver.finish():
            self._collect(raw)
        self.is_finished = True

    def start_again(self, watermark: int | None) -> None:
        """After `finish`, take a further input with a new engine. The counts of contacts go on."""
        totals = self.driver.totals()
        self.driver, self.watermark, self.is_finished = Driver(self.engine, self._wanted), watermark, False
        self.driver.earlier_totals = Totals(*totals[:4])

    # Results

    def take_results(self) -> Results:
        results, self.results = self.results, Results()
        return results

    def collect(self) -> None:
        """Move whatever the engine has found into `results`."""
        if raw := self.driver.take():
            self._collect(raw)

    def _collect(self, raw: Raw) -> None:
        results, labelling = self.results, self.labelling
        if len(raw.cliques.sizes):
            results.cliques += labelling.cliques(raw.cliques)
        if len(raw.formed.sizes):
            results.formed += labelling.groups(raw.formed)
        if raw.overflows:
            results.overflows += labelling.overflows(raw.overflows)
        if raw.gatherings and self.findings.wants_stays:
            results.stays.append(gathering_tables.stays_in(raw.gatherings, labelling))
        elif raw.gatherings:
            results.gatherings += gathering_tables.ended_gatherings(raw.gatherings, labelling, self.findings)
        for (name, rule), table in zip(self.findings.rules.items(), raw.changes, strict=True):
            if len(table):
                results.changes.setdefault(name, []).extend(labelling.changes(table, rule.kind))

    @property
    def labelling(self) -> Labelling:
        return Labelling(self.labels.names, self.driver.scale, self.style, self.engine)

    # Times

    def time(self, moment: int) -> Time:
        return self.style.time(moment)

    def rounded_down(self, moment: int) -> int:
        """A moment that the feed's type of time can spell."""
        return moment - moment % self._grain

    def just_after(self, moment: int) -> int:
        return self.rounded_down(moment) + self._grain

    @property
    def _grain(self) -> int:
        return UNIT if self.style == INT else 1000 * MICRO

    # What is open

    @property
    def is_empty(self) -> bool:
        """Whether nothing more can come of its contacts."""
        return not (self.driver.window_size() or self.driver.runs())

    def nodes(self) -> set[int]:
        """Those that the engine remembers."""
        return set(values(self.driver.engine.nodes(), "I")) if self.driver.has_started else set()

    def needed_nodes(self) -> set[int]:
        """Those whose labels the table must keep."""
        return self.nodes().union(self._named_nodes)

    def open_gatherings(self) -> list[OpenGathering]:
        if not self.driver.has_started:
            return []
        return gathering_tables.open_gatherings(
            self.driver.engine.open_gatherings(), self.labelling, self.findings
        )

    def drop_absent_members(self, last_seen_before: int) -> None:
        """Open gatherings go on without those who were last in them before a moment."""
        driver = self.driver
        if not driver.has_started or not driver.parameters.follows_gatherings:
            return
        state, tick = driver.state(), driver.scale.tick
        assert state is not None
        consumers, place = list(state.snapshot.consumers), len(self.findings.rules)
        tables = gathering_tables.without_members(
            consumers[place],
            lambda _, last: last * tick < last_seen_before,
            self.labels,
            tick,
            self.findings.site,
        )
        if list(map(bytes, tables)) != list(map(bytes, consumers[place])):
            consumers[place] = tables
            driver.resume(state._replace(snapshot=state.snapshot._replace(consumers=consumers)))

    def groups(self, most: int = NEVER) -> list[Group]:
        """The maximal groups that hold now and meet `min_size` and `min_duration`, oldest first."""
        driver = self.driver
        if not driver.has_started:
            return []
        now, held = min(NEVER, driver.now // driver.scale.tick), driver.parameters.min_held
        formed_by = max(-NEVER, now - held) if held > 0 else NEVER
        found = driver.engine.groups(self._holding_at, formed_by, now, most)
        if found is None:
            raise self.settings.too_many_cliques([self.time(driver.now)])
        return self.labelling.groups(Found(*found))

    @property
    def _holding_at(self) -> int:
        return min(NEVER, -(-self.driver.now // self.driver.scale.tick))

    def open_pairs(self, before: int) -> Iterator[tuple[Any, Any]]:
        """After `advance(before)`: the pairs that hold now, by their contacts before that moment."""
        if (driver := self.driver).has_started:
            names, now = self.labels.names, self._holding_at
            # Without a window or without a grid, a lasting contact has only the instant itself to show.
            is_early = now * driver.scale.tick >= before and driver.scale.step and self.settings.delta
            runs = driver.runs(now if is_early else NEVER)
            yield from ((names[u], names[v]) for u, v, since, end in runs if since <= now <= end)
