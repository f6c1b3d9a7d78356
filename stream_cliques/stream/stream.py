"""Contacts with labels and times in, results out: the part that `CliqueStream` and a watch's sites share.

Input is first checked, which changes nothing if it fails, and then queued. `work` takes the queue through the
driver. So a call that is cut short, by Ctrl-C or an overflow, has still taken its contact.
"""

from collections import deque
from collections.abc import Hashable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

from stream_cliques.engine.contract import (
    DOWN,
    NEVER,
    OPEN,
    WEIGHT_UNIT,
    Found,
    Reporting,
    RuleParameters,
    values,
)
from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.model.clique import Group
from stream_cliques.model.gathering import OpenGathering
from stream_cliques.model.labels import Labels
from stream_cliques.model.settings import Settings
from stream_cliques.model.ticks import Extras, Scale
from stream_cliques.model.times import FLOAT, INT, MICRO, UNIT, Time, TimeStyle
from stream_cliques.search.driver import Driver, OutOfAllowance, Piece, Raw, Totals, Wanted
from stream_cliques.search.findings import Counts, Findings, Results, RuleSettings
from stream_cliques.search.labelling import Labelling
from stream_cliques.stream.gate import Gate
from stream_cliques.stream.reorder import Pairs, ReorderBuffer
from stream_cliques.stream.ups import LatestUps

if TYPE_CHECKING:
    from stream_cliques.model.batch import Batch, Contact
    from stream_cliques.stream.blocks import Block

MOST_WORK = 100_000_000  # of a size rule in one window, beyond what each question gets free
FEWEST_IN_A_BLOCK = 24  # for fewer contacts, NumPy's calls cost more than they save


class LeftOut(NamedTuple):
    late: list[tuple["Contact", int]]  # each with the moment that time had reached
    refused: list[tuple["Contact", Exception]]


class Stream:
    def __init__(self, gate: Gate, engine: str, findings: Findings, labels: Labels | None = None) -> None:
        self.gate, self.engine, self.findings = gate, engine, findings
        self.labels = labels or Labels()
        if findings.has_text_labels:
            self.labels.spell_numbers()
        self._included: list[int] = []  # the nodes that rules name, which keep their numbers
        rules = tuple(map(self._numbered, findings.rules.values()))
        self._wanted = Wanted(
            Reporting.CLIQUES if findings.cliques else Reporting.NOTHING,
            findings.formed,
            rules,
            True,
            findings.min_peak,
            findings.rests_crowds,
            findings.is_disposable,
        )
        self.driver = Driver(engine, self._wanted)
        self.buffer = ReorderBuffer()
        self.queue: deque[tuple[int, Pairs] | Block] = deque()
        self.results = Results()
        self.ups = LatestUps()  # only where contacts may be late
        self.self_contacts = self.late = 0
        self.is_closed = False
        self._next_sweep, self._labels_to_sweep = -NEVER * UNIT, 0

    def _numbered(self, rule: RuleSettings) -> RuleParameters:
        named = [
            [self.labels[label] for label in each] for each in (*rule.needs, rule.excluded, rule.centres)
        ]
        self._included += chain.from_iterable(named)
        *needs, excluded, centres = named
        return RuleParameters(rule.kind, rule.size, rule.held, MOST_WORK, needs, excluded, centres)

    @property
    def settings(self) -> Settings:
        return self.gate.settings

    @property
    def reached(self) -> int | None:
        """The moment before which no contact is taken."""
        return self.gate.watermark

    @property
    def newest(self) -> int | None:
        """The moment of the latest contact."""
        return None if self.gate.earliest is None else self.gate.latest

    @property
    def next_queued(self) -> int | None:
        if not self.queue:
            return None
        return self.queue[0][0] if isinstance(self.queue[0], tuple) else self.queue[0].moment(0)

    @property
    def counts(self) -> Counts:
        totals = self.driver.totals()
        waiting = sum(
            len(each[1] if isinstance(each, tuple) else each) for each in (*self.queue, *self.buffer)
        )
        return Counts(
            totals.used,
            totals.repeats,
            self.self_contacts + totals.self_contacts,
            self.late,
            waiting,
            totals.stray_downs,
        )

    @property
    def is_empty(self) -> bool:
        """Whether nothing more can come of its contacts."""
        is_waiting = self.queue or self.buffer.latest is not None or self.is_closed
        return not (is_waiting or self.driver.window_size() or self.driver.runs())

    def time(self, moment: int) -> Time:
        return (self.gate.style or INT).time(moment)

    def rounded_down(self, moment: int) -> int:
        """A moment that the feed's type of time can spell."""
        return moment - moment % self._grain

    def just_after(self, moment: int) -> int:
        return self.rounded_down(moment) + self._grain

    @property
    def _grain(self) -> int:
        return UNIT if self.gate.style == INT else 1000 * MICRO

    def push(self, u: Hashable, v: Hashable, moment: int, style: TimeStyle) -> Pairs | None:
        """Queue a contact. Returns the list that holds it: empty for a self-contact, None if late."""
        self._check_is_open()
        is_contact = not u == v  # noqa: SIM201 - the labels' own ==, as a dict would use
        if not self.gate.admit(moment, style, is_contact=is_contact, lateness=self.gate.lateness):
            self.late += 1
            return None
        if not is_contact:
            self.self_contacts += 1
            return []
        return self._enqueue(moment, (u, v))

    def push_span(
        self, u: Hashable, v: Hashable, moment: int, style: TimeStyle, end: int | None, weight: int | None
    ) -> Pairs | None:
        """`push` for a contact that may have an end or a weight."""
        if not (extras := Extras.of(end, weight)) or u == v:
            return self.push(u, v, moment, style)
        self._check_is_open()
        gate = self.gate
        is_late = gate.lateness is not None and gate.watermark is not None and moment < gate.watermark
        if end == DOWN and is_late and not self.ups.is_outdated(u, v, moment):
            # To drop it would leave the pair up for good.
            moment = (reached := gate.watermark or 0) + -reached % gate.tick
        if not gate.admit_span(moment, style, end, extras):
            self.late += 1
            return None
        if end == OPEN and gate.lateness is not None:
            self.ups.note([(u, v, moment)])
        return self._enqueue(
            moment, (u, v, moment if end is None else end, WEIGHT_UNIT if weight is None else weight)
        )

    def _enqueue(self, moment: int, row: tuple[Any, ...]) -> Pairs:
        if self.gate.lateness:
            pairs = self.buffer.pairs_at(moment)
        elif self.queue and type(last := self.queue[-1]) is tuple and last[0] == moment:
            pairs = last[1]
        else:
            self.queue.append((moment, pairs := []))
        pairs.append(row)
        return pairs

    def feed(self, contacts: "Batch") -> LeftOut:
        """`push` for each of a backlog, by whole columns where nothing in them needs a closer look."""
        from stream_cliques.stream.blocks import admitted  # NumPy stays unloaded for those who only push

        left_out, parts = LeftOut([], []), [contacts]
        while parts:
            part = parts.pop()
            if len(part) < FEWEST_IN_A_BLOCK:
                self._push_each(part, left_out)
            elif not self.is_closed and (outcome := admitted(self.gate, part, self.labels.numbers_are_nodes)):
                block, late = outcome
                self.late += len(late)
                self.self_contacts += len(part) - len(block) - len(late)
                left_out.late.extend((part[row : row + 1].rows()[0], reached) for row, reached in late)
                self.ups.note(block.ups())
                self._queue_block(block)
            else:
                cut = 1 if self.gate.earliest is None and part is contacts else len(part) // 2
                parts += [part[cut:], part[:cut]]
        return left_out

    def _push_each(self, contacts: "Batch", left_out: LeftOut) -> None:
        for contact in contacts.rows():
            try:
                if self.push_span(*contact[:4], contact.end, contact.weight) is None:
                    left_out.late.append((contact, self.reached or 0))
            except (ContactError, SettingsError) as error:
                left_out.refused.append((contact, error))

    def _queue_block(self, block: "Block") -> None:
        """Those that lie among the waiting contacts, or whose turn has not come, go through the buffer."""
        assert self.reached is not None
        first = 0 if self.buffer.latest is None else block.rows_before(self.buffer.latest + 1)
        stop = max(first, block.rows_before(self.reached + 1))
        for moment, pairs in block[:first].by_moment():
            self.buffer.pairs_at(moment).extend(pairs)
        self.release()
        if first < stop:
            self.queue.append(block[first:stop])
        for moment, pairs in block[stop:].by_moment():
            self.buffer.pairs_at(moment).extend(pairs)

    def advance(self, moment: int, style: TimeStyle | None = None) -> None:
        """Promise that no contact before a moment will come."""
        self._check_is_open()
        self.gate.admit(moment, style or self.gate.style or INT, is_contact=False, lateness=None)

    def _check_is_open(self) -> None:
        if self.is_closed:
            raise ContactError("the stream is closed. Make a new stream for further contacts.")

    def close(self) -> None:
        self.is_closed = True
        self.gate.pass_last_end()
        self.buffer.release(self.gate.latest, self.queue.append)

    def reopen(self) -> None:
        """Once closed and worked off: let input go on, from a time at which it can change no result."""
        self.is_closed, gate, totals = False, self.gate, self.driver.totals()
        if gate.earliest is not None:
            safe = self.just_after(gate.latest + gate.settings.delta + gate.settings.first_step)
            style = INT if gate.style is FLOAT else gate.style
            self.gate = Gate(gate.settings, gate.lateness, style, max(safe, self.reached or safe))
            self.driver = Driver(self.engine, self._wanted)
            self.driver.earlier_totals = Totals(*totals[:4])

    def release(self) -> None:
        """Queue the waiting contacts whose turn has come."""
        if self.buffer.latest is not None and self.gate.watermark is not None:
            self.buffer.release(self.gate.watermark, self.queue.append)

    def take_results(self) -> Results:
        results, self.results = self.results, Results()
        return results

    def work(self, until: int | None = None) -> None:
        """Bring the engine up to the time that has been reached, or only up to just before `until`.

        After `OutOfAllowance`, a further call goes on where this one stopped.
        """
        if (reached := self.gate.watermark) is None:
            return
        queue, driver = self.queue, self.driver
        self.release()
        while queue and (until is None or (self.next_queued or 0) < until):
            if type(head := queue[0]) is tuple:
                self._add_spans(*head) if self.gate.extras else self._add_pairs(*head)
            else:
                self._add_block(head, until)  # type: ignore[arg-type]
        if self.is_closed and until is None:
            for raw in driver.finish():
                self._collect(raw)
            self.labels.keep_only(self._included)
            self.ups.clear()
            return
        reached = max(reached, self.gate.latest) if self.is_closed else reached
        if driver.has_started and (goal := reached if until is None else min(until, reached)) > driver.now:
            self._move(driver.scale.rounded(goal), to_contact=False)

    def _scale_for(self, moment: int) -> Scale:
        scale = self.driver.scale if self.driver.has_started else Scale.starting_at(self.settings, moment)
        return scale.refined(scale.rounded(moment))

    def _span_scale_for(self, moment: int, end: int | None) -> Scale:
        return self._scale_for(moment).for_row(moment, end).for_extras(self.gate.extras)

    def _count_early_downs(self, count: int) -> None:
        """Those before the first contact are kept from the driver, as they must not set the grid."""
        self.driver.earlier_totals = self.driver.earlier_totals.plus(Totals(stray_downs=count))

    def _add_spans(self, moment: int, rows: Pairs) -> None:
        """In their order, which matters to ups and downs."""
        driver, done, has_arrived = self.driver, 0, False
        try:
            for u, v, end, weight in (row if len(row) > 2 else (*row, moment, WEIGHT_UNIT) for row in rows):
                if end == DOWN and not driver.has_started:
                    self._count_early_downs(1)
                else:
                    is_time = end not in (OPEN, DOWN)
                    scale = self._span_scale_for(moment, end if is_time else None)
                    if not has_arrived or scale is not driver.scale:
                        driver.use_scale(scale)
                        self._move(scale.rounded(moment), to_contact=end != DOWN)
                        has_arrived = end != DOWN
                    end_tick = scale.rounded(end) // scale.tick if is_time else end
                    driver.engine.add_span(self.labels[u], self.labels[v], end_tick, weight)
                done += 1
        finally:
            del rows[:done]
        self.queue.popleft()

    def _add_pairs(self, moment: int, pairs: Pairs) -> None:
        scale = self._scale_for(moment)
        self.driver.use_scale(scale)
        self._move(scale.rounded(moment), to_contact=True)
        add, node_of = self.driver.engine.add, self.labels.__getitem__
        while pairs:
            u, v = pairs.pop()
            add(node_of(u), node_of(v))
        self.queue.popleft()

    def quick_times(self) -> range:
        """The whole times whose contacts need no check and no rounding, and so can go straight to the engine.

        Call it after `work` has taken a contact, and `note_quick` before anything else.
        """
        gate, scale = self.gate, self.driver.scale
        is_plain = gate.style is INT and not (gate.extras or gate.lateness or self.is_closed)
        if not is_plain or scale.tick != UNIT or scale.step > UNIT or gate.watermark != gate.latest:
            return range(0)
        return range(gate.latest // UNIT + 1, min(gate.limit, self._next_sweep) // UNIT + 1)

    def note_quick(self, time: int) -> None:
        """The last contact that went straight to the engine had this time."""
        gate, driver = self.gate, self.driver
        gate.latest = gate.watermark = driver.now = driver.last_contact = time * UNIT

    def _add_block(self, block: "Block", until: int | None) -> None:
        if not self.driver.has_started and (downs := block.leading_downs()):
            self._count_early_downs(downs)
            self.queue.popleft()
            self.queue.extendleft(filter(len, [block[downs:]]))
            return
        if block.nodes is None and self.driver.has_started:
            self._forget_old_labels()
        scale = self._span_scale_for(block.moment(0), block.first_end())
        ticks, ends, weights = block.columns_on(
            scale, len(block) if until is None else block.rows_before(until)
        )
        piece = Piece(*block.numbered(self.labels, len(ticks)), ticks, scale, INT, None, ends, weights)
        self.driver.position = 0
        try:
            for raw in self.driver.feed(piece):
                self._collect(raw)
        finally:
            self.queue.popleft()
            if self.driver.position < len(block):
                self.queue.appendleft(block[self.driver.position :])

    def _move(self, moment: int, *, to_contact: bool) -> None:
        driver, is_done = self.driver, False
        while not is_done:
            is_done = driver.move(moment, to_contact=to_contact)
            self.collect()
            if not is_done and driver.stall:
                raise OutOfAllowance
        if moment > self._next_sweep and (not self.queue or type(self.queue[0]) is tuple):
            self._forget_old_labels()

    def _forget_old_labels(self) -> None:
        """Once a window, which costs no more than that window's contacts.

        Lasting contacts stay for many windows, so with them it also waits for as many new labels.
        """
        driver = self.driver
        if driver.now > self._next_sweep and len(self.labels) + len(self.ups) > self._labels_to_sweep:
            self.labels.keep_only([*self.nodes(), *self._included])
            if self.ups:
                names = self.labels.names
                self.ups.keep_only(
                    ((names[u], names[v]) for u, v, *_ in driver.runs()), driver.now - self.settings.delta
                )
            self._labels_to_sweep = (
                len(self.labels) + len(self.ups) + driver.window_size()
                if self.gate.extras & Extras.LASTING
                else 0
            )
            self._next_sweep = driver.now + self.settings.delta + driver.scale.step

    def nodes(self) -> set[int]:
        """Those that the engine remembers."""
        return set(values(self.driver.engine.nodes(), "I")) if self.driver.has_started else set()

    @property
    def labelling(self) -> Labelling:
        return Labelling(self.labels.names, self.driver.scale, self.gate.style or INT, self.engine)

    def collect(self) -> None:
        if raw := self.driver.take():
            self._collect(raw)

    def _collect(self, raw: Raw) -> None:
        results, labelling = self.results, self.labelling
        results.cliques += labelling.cliques(raw.cliques)
        if len(raw.formed.sizes):
            results.formed += labelling.groups(raw.formed)
        if raw.overflows:
            results.overflows += labelling.overflows(raw.overflows)
        if raw.gatherings and self.findings.wants_stays:
            from stream_cliques.stream.blocks import stays_in

            results.stays.append(stays_in(raw.gatherings, labelling))
        elif raw.gatherings:
            from stream_cliques.search.gathering_tables import ended_gatherings

            results.gatherings += ended_gatherings(raw.gatherings, labelling, self.findings)
        for (name, rule), table in zip(self.findings.rules.items(), raw.changes, strict=True):
            results.changes.setdefault(name, []).extend(labelling.changes(table, rule.kind))

    def open_gatherings(self) -> list[OpenGathering]:
        from stream_cliques.search.gathering_tables import open_gatherings

        if not self.driver.has_started:
            return []
        return open_gatherings(self.driver.engine.open_gatherings(), self.labelling, self.findings)

    def drop_absent_members(self, last_seen_before: int) -> None:
        """Open gatherings go on without them. Call it once the stream has been worked off so far."""
        from stream_cliques.search.gathering_tables import without_members

        driver = self.driver
        if not driver.has_started or not driver.parameters.follows_gatherings:
            return
        state, tick = driver.state(), driver.scale.tick
        assert state is not None
        consumers, place = list(state.snapshot.consumers), len(self.findings.rules)
        tables = without_members(
            consumers[place],
            lambda _, last: last * tick < last_seen_before,
            self.labels,
            tick,
            self.findings.site,
        )
        if list(map(bytes, tables)) != list(map(bytes, consumers[place])):
            consumers[place] = tables
            driver.resume(state._replace(snapshot=state.snapshot._replace(consumers=consumers)))
            if not self.queue or type(self.queue[0]) is tuple or self.queue[0].nodes is None:  # type: ignore[union-attr]
                self.labels.keep_only([*self.nodes(), *self._included])

    def groups(self, most: int = NEVER) -> list[Group]:
        """The maximal groups that hold now and meet `min_size` and `min_duration`, oldest first."""
        driver = self.driver
        if not driver.has_started:
            return []
        now, held = min(NEVER, driver.now // driver.scale.tick), driver.parameters.min_held
        found = driver.engine.groups(
            self._holding_at, max(-NEVER, now - held) if held > 0 else NEVER, now, most
        )
        if found is None:
            raise self.settings.too_many_cliques([self.time(driver.now)])
        return self.labelling.groups(Found(*found))

    @property
    def _holding_at(self) -> int:
        return min(NEVER, -(-self.driver.now // self.driver.scale.tick))

    def open_pairs(self, before: int) -> Iterator[tuple[Any, Any]]:
        """After `work(until=before)`: the pairs that hold now, by their contacts before that moment."""
        if (driver := self.driver).has_started:
            names, now = self.labels.names, self._holding_at
            # Without a window or without a grid, a lasting contact has only the instant itself to show.
            is_early = now * driver.scale.tick >= before and driver.scale.step and self.settings.delta
            runs = driver.runs(now if is_early else NEVER)
            yield from ((names[u], names[v]) for u, v, since, end in runs if since <= now <= end)

    def queued_pairs(self) -> Iterator[tuple[int, Pairs]]:
        for each in self.queue:
            yield from [each] if isinstance(each, tuple) else each.by_moment()
