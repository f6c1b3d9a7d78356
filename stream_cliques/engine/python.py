"""The engine to read: it orders the events of the windows, and offers the runs to their consumers."""

from array import array
from itertools import chain

from stream_cliques.engine.around_rule import AroundRule
from stream_cliques.engine.consumer import RunConsumer, Saveable
from stream_cliques.engine.contract import (
    DOWN,
    NEVER,
    SPANS_STATE,
    WEIGHT_UNIT,
    Buffer,
    Found,
    Parameters,
    RuleKind,
    RuleParameters,
    Snapshot,
    Stall,
    Tally,
    Tuples,
    rows_of,
    table_of,
    values,
)
from stream_cliques.engine.gathering import GatheringTables
from stream_cliques.engine.gatherings import Gatherings
from stream_cliques.engine.lasting_gatherings import LastingGatherings
from stream_cliques.engine.listing import Listing
from stream_cliques.engine.people_rule import PeopleRule
from stream_cliques.engine.size_rule import SizeRule
from stream_cliques.engine.spans import Spans
from stream_cliques.engine.tight import Tightener
from stream_cliques.engine.windows import Pair, Windows


class PythonEngine:
    """Implements `contract.Engine`."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._spans = Spans(parameters) if parameters.has_spans else None
        self._windows = windows = self._spans or Windows(parameters)
        self._tightener = Tightener(parameters, self._spans) if self._spans and parameters.tight else None
        self._listing = Listing(parameters, windows, self._tightener)
        self._changes: list[Tuples] = [[] for _ in parameters.rules]
        self._saved = list(map(self._rule, parameters.rules, self._changes))
        people_rules = [rule for rule in self._saved if isinstance(rule, PeopleRule)]
        self._lasting = self._spans and LastingGatherings(parameters, self._spans, people_rules)
        self._gatherings = self._lasting or Gatherings(parameters, windows, people_rules)
        self._saved += [self._gatherings] * parameters.follows_gatherings
        self._saved += [self._listing.crowds] * parameters.rests_crowds
        self._saved += filter(None, [self._tightener])
        self._consumers = [each for each in self._saved if isinstance(each, RunConsumer)]
        self._everyone: list[Listing | RunConsumer] = [self._listing, *self._consumers]
        self._now = -NEVER
        self._self_contacts = 0

    def _rule(self, rule: RuleParameters, changes: Tuples) -> Saveable:
        if rule.kind == RuleKind.PEOPLE:
            return PeopleRule(rule, changes)
        kind = SizeRule if rule.kind == RuleKind.SIZE else AroundRule
        return kind(self._parameters, rule, self._windows, changes)

    def add(self, u: int, v: int, /) -> None:
        if u == v:
            self._self_contacts += 1
        elif (pair := self._windows.add(u, v, self._now)) is not None:
            for consumer in self._everyone:
                consumer.opened(pair)

    def add_span(self, u: int, v: int, end: int, weight: int, /) -> None:
        assert self._spans is not None
        if u == v:
            self._self_contacts += 1
        else:
            self._opened(self._spans.add(u, v, self._now, end, weight))

    def _opened(self, pair: Pair | None) -> None:
        if pair is not None:
            for consumer in self._everyone:
                consumer.opened(pair)

    def advance(self, time: int, ceiling: int) -> bool:
        windows, spans = self._windows, self._spans
        if spans and ceiling != NEVER:
            ceiling = spans.last_contact(time)
        while not self._must_pause():
            expiry, due, first = windows.next_expiry(), self._listing.due(), self._everyone[0]
            for consumer in self._consumers:
                if consumer.due() < due:
                    due, first = consumer.due(), consumer
            if spans and spans.opens_by(min(time, expiry, due)):
                self._opened(spans.open_next())
            elif windows.ended and windows.ended_at + self._parameters.step < time:
                self._close_ended_runs()
            elif due < time and due <= min(expiry, ceiling):
                first.act(due)
            elif expiry < time and expiry < ceiling:
                windows.expire()
            else:
                self._now = time
                return True
        return False

    def feed(
        self, us: Buffer, vs: Buffer, times: Buffer, position: int, ends: Buffer, weights: Buffer
    ) -> int:
        us, vs, times = memoryview(us), memoryview(vs), memoryview(times)
        if self._spans:
            ends = times if ends is None else memoryview(ends)
            weights = [WEIGHT_UNIT] * len(times) if weights is None else memoryview(weights)
            is_clipped = self._parameters.earliest_since != -NEVER
            for place in range(position, len(times)):
                if not self.advance(times[place], 0 if is_clipped and ends[place] == DOWN else NEVER):
                    return place
                self.add_span(us[place], vs[place], ends[place], weights[place])
            return len(times)
        for place in range(position, len(times)):
            if times[place] != self._now and not self.advance(times[place], NEVER):
                return place
            self.add(us[place], vs[place])
        return len(times)

    def end_spans(self, time: int) -> int:
        assert self._spans is not None
        return self._spans.end_ups(time)

    def finish(self, time: int) -> bool:
        if not self.advance(NEVER, time):
            return False
        self._listing.announce_the_rest(time)
        if not self.stall():
            self._windows.end_all(time)
            self._close_ended_runs()
        return not self.stall()

    def allow(self, cliques: int) -> None:
        self._listing.allowance, self._listing.stall = cliques, None

    def stall(self) -> Stall | None:
        return self._listing.stall

    def search(self, is_closing: bool, instant: int, /) -> None:
        self._close_ended_runs() if is_closing else self._listing.act(instant)

    def _must_pause(self) -> bool:
        listing = self._listing
        held = len(listing.cliques.found.members) + len(listing.formed.found.members)
        return bool(listing.overflows or listing.stall) or held >= self._parameters.pause_at_members

    def _close_ended_runs(self) -> None:
        closing = self._windows.closing()
        try:
            for consumer in reversed(self._everyone) if closing else ():  # the listing last, as it may raise
                consumer.closed(closing, self._windows.ended_at)
        finally:
            if not self.stall():
                self._windows.close(closing)

    def has_results(self) -> bool:
        listing, gatherings = self._listing, self._gatherings.reported.tables[0]
        found = listing.cliques.found.starts, listing.formed.found.starts, listing.overflows, gatherings
        return any(found) or any(self._changes)

    def take_cliques(self) -> Found:
        return self._listing.cliques.take()

    def take_formed(self) -> Found:
        return self._listing.formed.take()

    def take_overflows(self) -> list[tuple[int, list[int]]]:
        overflows, self._listing.overflows = self._listing.overflows, []
        return overflows

    def take_changes(self) -> list[Buffer]:
        tables = list(map(table_of, self._changes))
        for changes in self._changes:
            changes.clear()
        return tables

    def take_gatherings(self) -> list[Buffer]:
        if not (tables := self._gatherings.reported.tables)[0]:
            return []
        self._gatherings.reported = GatheringTables()
        return list(map(table_of, tables))

    def open_gatherings(self) -> list[Buffer]:
        if self._lasting:
            self._lasting.catch_up(self._now)
        return list(map(table_of, self._gatherings.open_ones()))

    def next_ripening(self) -> int:
        return min((each.next_ripening() for each in self._consumers), default=NEVER)

    def runs(self, ignoring: int = NEVER, /) -> Buffer:
        if self._spans:
            return table_of((pair.u, pair.v, *span) for pair, *span in self._spans.foreseen_runs(ignoring))
        return table_of(
            (pair.u, pair.v, pair.since, end) for pair, end in self._windows.last_instants().items()
        )

    def groups(self, holding_at: int, youngest: int, now: int, most: int) -> Found | None:
        ends = self._windows.last_instants()
        return self._listing.groups(
            [p for p, end in ends.items() if end >= holding_at and p.since <= youngest], now, most
        )

    def tally(self) -> Tally:
        windows, cliques = self._windows, self._listing.cliques
        counts = (
            windows.used,
            windows.repeats,
            self._self_contacts,
            self._spans.stray_downs if self._spans else 0,
        )
        return Tally(*counts, cliques.count, cliques.max_size, cliques.max_duration)

    def window_size(self) -> int:
        return len(self._spans.pairs) if self._spans else self._windows.size

    def nodes(self) -> Buffer:
        keepers = filter(None, [*self._consumers, self._tightener])
        return array("I", chain(*self._windows.pairs, *(keeper.nodes() for keeper in keepers)))

    def snapshot(self) -> Snapshot:
        if self._lasting:
            self._lasting.catch_up(self._now)
        self._windows.thin_out()
        contacts, runs = list(self._windows.contacts()), self._windows.runs()
        return Snapshot(
            array("I", [pair.u for pair, _ in contacts]),
            array("I", [pair.v for pair, _ in contacts]),
            array("q", [time for _, time in contacts]),
            array("I", [pair.u for pair in runs]),
            array("I", [pair.v for pair in runs]),
            array("q", [pair.since for pair in runs]),
            self._windows.ended_at if self._windows.closing() else 0,
            self._listing.unannounced_since,
            [list(map(table_of, each.state())) for each in self._saved],
            list(map(table_of, self._spans.state())) if self._spans else [],
        )

    def restore(self, snapshot: Snapshot) -> None:
        windows, runs = self._windows, []
        for u, v, time in zip(*map(values, snapshot[:3], "IIq"), strict=True):
            windows.enqueue(windows.pair(u, v), time)
        if self._spans:
            self._spans.restore(list(map(rows_of, snapshot.spans, SPANS_STATE)))
        windows.ended_at = snapshot.ended_at
        for u, v, since in sorted(
            zip(*map(values, snapshot[3:6], "IIq"), strict=True), key=lambda run: run[2]
        ):
            runs.append(pair := windows.pair(u, v))
            pair.since = since
            self._listing.opened(pair, snapshot.unannounced_since)
            if pair.count < self._parameters.gamma:
                windows.ended.append(pair)
        layouts = self._parameters.state_layouts
        for each, tables, layout in zip(self._saved, snapshot.consumers, layouts, strict=True):
            each.restore(runs, list(map(rows_of, tables, layout)))

    def take_wait(self) -> float:
        return 0.0

    def cancel(self) -> None:
        self._listing.is_cancelled = True
