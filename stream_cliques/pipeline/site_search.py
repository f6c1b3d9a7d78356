"""A site's engines and rules: contacts in time order in, events out.

Each contact is scaled once, and then feeds up to two searches. The rules and the gatherings read the runs of
the rule search. Cliques are listed by the enumerator's, since they alone are cut short by --clip and can be
too many to keep up with. A site has only those that it needs. Rules that name places have a search of their
own for each set of places.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from operator import itemgetter
from typing import Any

from stream_cliques.alerts.monitors import ThresholdMonitor
from stream_cliques.model.batch import Batch, rows_before
from stream_cliques.model.events import Event, closed_events, event_order, formed_event, new_event, stable_id
from stream_cliques.model.gathering import DEFAULT_MIN_PEAK
from stream_cliques.model.labels import Labels
from stream_cliques.model.last_seen import LastSeen
from stream_cliques.model.saved_rows import restored_batch, saved_batch
from stream_cliques.model.saved_values import decode_style, encode_style
from stream_cliques.model.ticks import Extras
from stream_cliques.model.times import FLOAT, INT, Time, TimeStyle, decimals_of, time_text
from stream_cliques.output.result_rows import gathering_rows
from stream_cliques.pipeline.alerting import Alerting, monitors_for
from stream_cliques.pipeline.enumerator import CliqueEnumerator
from stream_cliques.pipeline.forgetting import without_stand_ins
from stream_cliques.pipeline.options import PipelineOptions
from stream_cliques.pipeline.outcome import Notice, Outcome
from stream_cliques.pipeline.place_search import PlaceSearch
from stream_cliques.read.shapes.pairer import Pairer
from stream_cliques.search import foresight
from stream_cliques.search.driver import Piece
from stream_cliques.search.findings import Findings, Results
from stream_cliques.search.labelling import Members
from stream_cliques.search.saved import SavedSearch
from stream_cliques.search.scaler import Scaler
from stream_cliques.search.search import Search


class SiteSearch:
    """The `stand_ins` of those who were forgotten count for no rule, and appear in no event."""

    def __init__(
        self,
        name: str | None,
        options: PipelineOptions,
        labels: Labels,
        outcome: Outcome,
        stand_ins: frozenset[str],
    ) -> None:
        self.name, self._options, self._labels, self._outcome = name, options, labels, outcome
        self._stand_ins = stand_ins
        self.scaler = Scaler(options.settings)
        self.watermark: int | None = None
        self.is_closed = False  # the input has ended, and not all of its results have been reported
        self.last_seen = LastSeen(options.reading.meeting_reach)
        monitors = monitors_for(name, options, self.last_seen, stand_ins)
        self._notes_rows = bool(monitors) or (options.reports_gatherings and options.reading.names_places)
        self.searches: dict[str, Search] = {}
        self._rule_search: Search | None = None
        self.enumerator: CliqueEnumerator | None = None
        by_places: defaultdict[tuple[Any, ...], list[ThresholdMonitor]] = defaultdict(list)
        for monitor in monitors:
            if isinstance(monitor, ThresholdMonitor):
                by_places[tuple(monitor.rule.place)].append(monitor)
        if monitors or options.reports_gatherings or not options.lists_cliques:
            everywhere = self._new_rule_search(by_places.pop((), []), options.reports_gatherings)
            self._rule_search = self.searches["rules"] = everywhere
        if options.lists_cliques:
            findings = Findings(formed="formed" in options.events, rests_crowds=True, is_disposable=True)
            self.searches["cliques"] = Search(options.settings, options.engine, findings, labels)
            self.enumerator = CliqueEnumerator(self.searches["cliques"])
        self.main = next(iter(self.searches.values()))  # which speaks for the site's counts and open groups
        self._at_places: dict[str, PlaceSearch] = {}  # by role
        search_of = dict.fromkeys((each.rule.name for each in monitors), self.main)
        for places, own in by_places.items():
            role = f"at {stable_id(places)}"
            self.searches[role] = self._new_rule_search(own, reports_gatherings=False)
            self._at_places[role] = PlaceSearch(places, self.searches[role], options.reading)
            search_of |= {each.rule.name: self.searches[role] for each in own}
        self.alerting = Alerting(name, options, monitors, self.main, search_of, self.last_seen)
        # Events that have left the searches, and have not been reported.
        self._closed: list[Event] = []
        self._others: list[Event] = []

    def _new_rule_search(self, monitors: list[ThresholdMonitor], reports_gatherings: bool) -> Search:
        options, settings = self._options, self._options.settings
        findings = Findings(
            cliques=False,
            rules={monitor.key: monitor.for_engine for monitor in monitors},
            min_peak=max(DEFAULT_MIN_PEAK, settings.min_size) if reports_gatherings else 0,
            site=self.name,
            place_of=self.last_seen.place if options.reading.names_places else None,
            is_disposable=True,
        )
        settings = replace(settings, clip=False) if settings.clip else settings
        return Search(settings, options.engine, findings, self._labels)

    # Input

    def use_style(self, style: TimeStyle, moment: int) -> None:
        """Note how a time was written, since results are written in the same way."""
        if style is not self.scaler.style:
            self.scaler.style = self.scaler.style_with(style, moment)
            self._tell_searches()

    def _tell_searches(self) -> None:
        for search in self.searches.values():
            search.style, search.extras = self.scaler.style or INT, self.scaler.extras

    def hear_rows(self, rows: Batch) -> None:
        """Note that their devices have spoken."""
        if self._notes_rows:
            self.last_seen.hear_rows(self._options.with_real_devices(rows))

    def see_rows(self, rows: Batch) -> None:
        """Note where their nodes were. They come before their contacts."""
        if self._notes_rows and rows.device_column is not None:
            self.last_seen.see(self._options.with_real_devices(rows))
        if rows.places is not None:
            for place in self._at_places.values():
                place.see(rows)

    def tell_new_places(self, pairer: Pairer) -> None:
        """After a change of rules: who is at the places that no rule had named."""
        new = [place for place in self._at_places.values() if place.is_new]
        if new and self.watermark is not None:
            stays = pairer.stays(self.main.just_after(self.watermark - 1))
            for place in new:
                for rows in Batch.from_rows([each for each in stays if each.place in place.places]):
                    self.last_seen.see(rows)
                    place.see(rows)

    def feed(self, contacts: Batch) -> None:
        contacts = self.scaler.without_strays(contacts)
        while self.alerting.has_timers and len(contacts):
            count = rows_before(contacts.ticks, contacts.tick, self._run_timers(contacts.moment(0)))
            self._feed_searches(contacts[:count])
            contacts = contacts[count:]
        self._feed_searches(contacts)

    def _feed_searches(self, contacts: Batch) -> None:
        pieces = self.scaler.pieces(contacts)
        self._tell_searches()
        if self._rule_search is not None:
            for piece in pieces:
                self._rule_search.feed(piece)
        if self.enumerator is not None:
            self.enumerator.queue += pieces

    def advance(self, watermark: int) -> None:
        """Promise that no earlier contact will come."""
        self.watermark = watermark = watermark if self.watermark is None else max(watermark, self.watermark)
        self._advance_rules(watermark)
        if self.enumerator is not None:
            self.enumerator.advance(watermark)

    def _advance_rules(self, watermark: int) -> None:
        if self._rule_search is not None:
            if self.alerting.has_timers and self._rule_search.driver.has_started:
                self._run_timers(watermark)
            self._rule_search.advance(watermark)
            self._advance_places(watermark)

    def _advance_places(self, watermark: int) -> None:
        for place in self._at_places.values():
            place.advance(watermark, self.scaler.scale)

    def _run_timers(self, moment: int) -> int:
        """Do what is due up to a moment before which all contacts are in. Returns when more is due."""
        for instant in self.alerting.due_expiries(moment):
            self._advance_places(instant)
            self.alerting.drop_long_gone(instant)
        return self.alerting.read_until(moment)

    @property
    def input_end(self) -> int | None:
        """The latest moment of which the site has heard."""
        times = self.last_seen.last_heard(None, math.inf), self.watermark, self.scaler.latest
        return max((each for each in times if each is not None), default=None)

    def finish(self, input_end: int | None) -> None:
        """End all that is open. An incident that lasted until `input_end` ends for that reason."""
        self.is_closed = True
        if self._rule_search is not None:
            if (last := self._last_in_contact) is not None:
                self._advance_rules(max(last, self.watermark or last))
            self._rule_search.finish()
            for place in self._at_places.values():
                place.finish(self.scaler.scale)
            self.alerting.collect(input_end)
        if self.enumerator is not None:
            self.enumerator.finish()

    @property
    def _last_in_contact(self) -> int | None:
        """At the end of the input, time runs on while contacts last."""
        scaler = self.scaler
        if scaler.latest is None or not scaler.extras & Extras.LASTING:
            return scaler.latest
        return max(each for each in (scaler.latest, scaler.last_end, self.watermark) if each is not None)

    def _start_again(self) -> None:
        """Let a further input go on, from a time at which it can change no result."""
        settings, old = self._options.settings, self.scaler
        if (last := self._last_in_contact) is not None:
            safe = self.main.just_after(last + settings.delta + settings.first_step)
            self.watermark = max(safe, self.watermark or safe)
        self.scaler, self.is_closed = Scaler(settings), False
        self.scaler.style = INT if old.style == FLOAT else old.style
        self.scaler.self_contacts, self.scaler.stray_downs = old.self_contacts, old.stray_downs
        self._tell_searches()
        for search in self.searches.values():
            search.start_again(self.watermark)
        for place in self._at_places.values():
            place.start_again()
        if self.enumerator is not None:
            self.enumerator = CliqueEnumerator(self.enumerator.search)

    # Output

    def _collect(self, listed: Results | None) -> None:
        """Make events of what the searches have found."""
        if listed is not None:
            if listed.cliques:
                self._closed += closed_events(self.name, listed.cliques)
            for group in listed.formed:
                self._others.append(formed_event(self.name, group))
            for time, members in listed.overflows:
                self._others.append(self._overflow_event(time, members))
        if self._rule_search is not None:
            self.alerting.collect()
            if gatherings := self._rule_search.results.gatherings:
                self._others += [
                    new_event("gathering", self.name, **row) for row in gathering_rows(gatherings)
                ]
                gatherings.clear()

    def report(self) -> None:
        """Add the new events to the outcome. The enumerator gives one slice at a time."""
        self._collect(None if self.enumerator is None else self.enumerator.take())
        events, others, (alerts, messages) = self._closed, self._others, self.alerting.take()
        self._closed, self._others = [], []
        if others or alerts:
            others.sort(key=itemgetter("event"))
            events = sorted(events + others + alerts, key=event_order)
        if events or messages:
            self._outcome.events += without_stand_ins(events, self._stand_ins)
            self._outcome.messages += without_stand_ins(messages, self._stand_ins)
        if self.is_closed and not self.is_behind:
            self._start_again()

    def report_all(self) -> None:
        """Like `report`, but with every slice, however long the listing takes."""
        if self.enumerator is not None:
            self.enumerator.cancel()
        self.report()
        while self.enumerator is not None and self.is_behind:
            if long_search := self.enumerator.take_long_search():
                long_search.run()
            self.report()

    def _overflow_event(self, time: Time, members: Members) -> Event:
        text = (
            f"a crowd of {len(members):,} has more than {self._options.settings.max_cliques:,} cliques at "
            f"{time_text(time)}, so their listing rests until it has thinned. Alerts and other groups go on. "
            "See crowds with --events gathering, and give --no-cliques or raise --max-cliques."
        )
        self._outcome.warnings.append(Notice("overflows", text))
        return new_event(
            "overflow", self.name, at=time, listing="rests", members=list(members), size=len(members)
        )

    # What is open

    @property
    def is_behind(self) -> bool:
        return self.enumerator is not None and self.enumerator.is_behind

    @property
    def has_news(self) -> bool:
        return self.is_behind or bool(self._closed or self._others) or self.alerting.has_news

    @property
    def is_idle(self) -> bool:
        """Whether nothing more can come of it until it gets a contact."""
        is_empty = all(search.is_empty for search in self.searches.values())
        return is_empty and not self.is_closed and self.alerting.is_idle

    def coming_moments(self) -> set[int]:
        return set().union(*map(foresight.coming_moments, self.searches.values()))

    def deadlines(self) -> list[int]:
        searches = self.main, *(place.search for place in self._at_places.values())
        return [*chain.from_iterable(map(foresight.next_rule_moments, searches)), *self.alerting.deadlines()]

    def open_incidents(self) -> list[Event]:
        return without_stand_ins(self.alerting.open_incidents(), self._stand_ins)

    def sent_incidents(self) -> list[Event]:
        return without_stand_ins(self.alerting.sent_incidents(), self._stand_ins)

    def open_groups(self, most: int) -> list[Event]:
        groups = [formed_event(self.name, group) for group in self.main.groups(most)]
        return without_stand_ins(groups, self._stand_ins)

    def open_gatherings(self) -> list[Event]:
        found = self.main.open_gatherings()
        events = [
            new_event("gathering", self.name, **row, present=list(each.present))
            for each, row in zip(found, gathering_rows(found), strict=True)
        ]
        return without_stand_ins(events, self._stand_ins)

    def counts(self) -> Counter[str]:
        totals, scaler = self.main.driver.totals(), self.scaler
        return Counter(
            used=totals.used,
            repeats=totals.repeats,
            self_contacts=totals.self_contacts + scaler.self_contacts,
            stray_downs=totals.stray_downs + scaler.stray_downs,
            waiting=self.enumerator.waiting if self.enumerator and self._rule_search is None else 0,
        )

    # Saving

    def nodes(self) -> Iterator[int]:
        for search in self.searches.values():
            yield from search.needed_nodes()
        for place in self._at_places.values():
            yield from place.nodes()
        for piece in self.enumerator.queue if self.enumerator else ():
            yield from self._as_batch(piece).nodes()

    def _as_batch(self, piece: Piece) -> Batch:
        decimals = decimals_of(piece.scale.tick)
        columns = {"ends": piece.ends, "weights": piece.weights, "labels": self._labels}
        return Batch(piece.us, piece.vs, piece.ticks, decimals, piece.style, text_labels=True, **columns)

    def state(self) -> tuple[dict[str, Any], dict[str, bytes]]:
        """A document, and by role the bytes of each search's tables."""
        enumerator, scaler = self.enumerator, self.scaler
        self._collect(None if enumerator is None else enumerator.search.take_results())
        searches, tables = {}, {}
        for role, search in self.searches.items():
            searches[role], tables[role] = SavedSearch.of(search).packed()
            queue = enumerator.queue if enumerator and role == "cliques" else ()
            searches[role]["queue"] = [saved_batch(self._as_batch(piece)) for piece in queue]
        document = {
            "watermark": self.watermark,
            "is_closed": self.is_closed,
            "style": encode_style(scaler.style, self.watermark or 0),
            "extras": scaler.extras,
            "latest": scaler.latest,
            "last_end": scaler.last_end,
            "self_contacts": scaler.self_contacts,
            "stray_downs": scaler.stray_downs,
            "searches": searches,
            "at_places": {role: place.state() for role, place in self._at_places.items()},
            "long_search": enumerator and enumerator.state(),
            "closed_events": self._closed,
            "other_events": self._others,
            **self.alerting.state(),
            "last_seen": self.last_seen.state(),
        }
        return document, tables

    def restore(self, state: dict[str, Any], tables: dict[str, bytes]) -> None:
        scaler = self.scaler
        scaler.style, scaler.extras = decode_style(state["style"]), Extras(state["extras"])
        scaler.latest, scaler.last_end = state["latest"], state["last_end"]
        scaler.self_contacts, scaler.stray_downs = state["self_contacts"], state["stray_downs"]
        self._tell_searches()
        self.watermark, self.is_closed = state["watermark"], state["is_closed"]
        self._closed, self._others = state["closed_events"], state["other_events"]
        if self._notes_rows:
            self.last_seen.restore(state["last_seen"])
        kept_rules = self.alerting.restore(state)
        for role, search in self.searches.items():
            if (place := self._at_places.get(role)) is not None:
                if role not in tables:
                    continue
                place.restore(state["at_places"][role])
            # The rule search and the enumerator's have seen the same contacts, so either can stand in.
            saved_role = role if role in tables else next(iter(tables))
            saved = SavedSearch.unpacked(state["searches"][saved_role], tables[saved_role])
            saved.rename_rules({key: monitor.key for key, monitor in kept_rules.items()})
            saved.restore(search, {monitor.key: monitor.stays() for monitor in kept_rules.values()})
            own = place.scaler if place else scaler if search is self.main else Scaler(self._options.settings)
            self._restore_queue(search, own, state["searches"][saved_role]["queue"])
        for search in filter(None, [self._rule_search, *(each.search for each in self._at_places.values())]):
            if self.watermark is not None:
                search.advance(self.watermark)
            if self.is_closed:
                search.finish()
        if self.enumerator is not None:
            self.enumerator.restore(state["long_search"], self.watermark, is_closed=self.is_closed)
        self._outcome.warnings += self.alerting.retire_changed_rules(state)

    def _restore_queue(self, search: Search, scaler: Scaler, queue: list[dict[str, Any]]) -> None:
        """The contacts that a search had not taken yet. After them it has the site's scale."""
        scaler.extras = self.scaler.extras
        if search.driver.has_started:
            scaler.scale = search.driver.scale._replace(settings=self._options.settings)
        for saved in queue:
            for piece in scaler.pieces(scaler.without_strays(restored_batch(saved).numbered(self._labels))):
                if self.enumerator is not None and search is self.enumerator.search:
                    self.enumerator.queue.append(piece)
                else:
                    search.feed(piece)
