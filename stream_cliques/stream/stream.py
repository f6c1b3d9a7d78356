"""The way of one pushed contact into a search: the checks, the wait for lateness, and the engine.

Input is first checked, which changes nothing if it fails, and then queued. `work` takes the queue through the
engine. So a call that is cut short, by Ctrl-C or an overflow, has still taken its contact.
"""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from stream_cliques.engine.contract import DOWN, NEVER, OPEN, WEIGHT_UNIT
from stream_cliques.errors import ContactError
from stream_cliques.model.labels import Labels
from stream_cliques.model.ticks import Extras, Scale
from stream_cliques.model.times import INT, UNIT, TimeStyle
from stream_cliques.search.driver import Totals
from stream_cliques.search.findings import Findings
from stream_cliques.search.search import Search
from stream_cliques.stream.gate import Gate
from stream_cliques.stream.reorder import Pairs, ReorderBuffer


@dataclass(frozen=True, slots=True)
class Counts:
    """What became of the contacts that a stream took. `waiting` ones are held back for `lateness`.

    `stray_downs` are down events of a pair that was not up.
    """

    used: int
    repeats: int
    self_contacts: int
    late: int
    waiting: int
    stray_downs: int = field(default=0, repr=False)


class Stream:
    def __init__(self, gate: Gate, engine: str, findings: Findings) -> None:
        self.gate, self.labels = gate, Labels()
        self.search = Search(gate.settings, engine, findings, self.labels)
        self.search.style = gate.style or INT
        self.buffer = ReorderBuffer()
        self.queue: deque[tuple[int, Pairs]] = deque()
        # Each pair's latest `up`, which tells a `down` that was delayed from one that was sent again.
        self.ups: dict[frozenset[Hashable], int] = {}
        self.self_contacts = self.late = 0
        self.is_closed = False
        self._next_sweep, self._labels_to_sweep = -NEVER * UNIT, 0

    @property
    def counts(self) -> Counts:
        totals = self.search.driver.totals()
        waiting = sum(len(pairs) for _, pairs in (*self.queue, *self.buffer))
        self_contacts = self.self_contacts + totals.self_contacts
        return Counts(totals.used, totals.repeats, self_contacts, self.late, waiting, totals.stray_downs)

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
        gate, pair = self.gate, frozenset((u, v))
        is_late = gate.lateness is not None and gate.watermark is not None and moment < gate.watermark
        if end == DOWN and is_late and moment >= self.ups.get(pair, moment):
            # To drop it would leave the pair up for good.
            moment = (watermark := gate.watermark or 0) + -watermark % gate.tick
        if not gate.admit_span(moment, style, end, extras):
            self.late += 1
            return None
        if end == OPEN and gate.lateness is not None:
            self.ups[pair] = max(moment, self.ups.get(pair, moment))
        span = moment if end is None else end, WEIGHT_UNIT if weight is None else weight
        return self._enqueue(moment, (u, v, *span))

    def _enqueue(self, moment: int, row: tuple[Any, ...]) -> Pairs:
        if self.gate.lateness:
            pairs = self.buffer.pairs_at(moment)
        elif self.queue and self.queue[-1][0] == moment:
            pairs = self.queue[-1][1]
        else:
            self.queue.append((moment, pairs := []))
        pairs.append(row)
        return pairs

    def advance(self, moment: int, style: TimeStyle) -> None:
        """Promise that no contact before a moment will come."""
        self._check_is_open()
        self.gate.admit(moment, style, is_contact=False, lateness=None)

    def _check_is_open(self) -> None:
        if self.is_closed:
            raise ContactError("the stream is closed. Make a new stream for further contacts.")

    def close(self) -> None:
        self.is_closed = True
        self.gate.pass_last_end()
        self.buffer.release(self.gate.latest, self.queue.append)

    def work(self) -> None:
        """Bring the engine up to the watermark."""
        if (watermark := self.gate.watermark) is None:
            return
        self.search.style = self.gate.style or INT
        if self.buffer.latest is not None:
            self.buffer.release(watermark, self.queue.append)
        while self.queue:
            if self.gate.extras:
                self._add_spans(*self.queue[0])
            else:
                self._add_pairs(*self.queue[0])
            self.queue.popleft()
        if self.is_closed:
            self.search.finish()
            self.ups.clear()
        else:
            self.search.advance(watermark)
        if self.search.driver.has_started and self.search.driver.now > self._next_sweep:
            self._forget_old_labels()

    def _scale_for(self, moment: int) -> Scale:
        driver = self.search.driver
        scale = driver.scale if driver.has_started else Scale.starting_at(self.gate.settings, moment)
        return scale.refined(scale.rounded(moment))

    def _add_pairs(self, moment: int, pairs: Pairs) -> None:
        scale = self._scale_for(moment)
        self.search.driver.use_scale(scale)
        self.search.move(scale.rounded(moment), to_contact=True)
        add, node_of = self.search.driver.engine.add, self.labels.__getitem__
        while pairs:
            u, v = pairs.pop()
            add(node_of(u), node_of(v))

    def _add_spans(self, moment: int, rows: Pairs) -> None:
        """In their order, which matters to ups and downs."""
        driver, done, has_arrived = self.search.driver, 0, False
        try:
            for u, v, end, weight in (row if len(row) > 2 else (*row, moment, WEIGHT_UNIT) for row in rows):
                if end == DOWN and not driver.has_started:  # it must not set the grid
                    driver.earlier_totals = driver.earlier_totals.plus(Totals(stray_downs=1))
                else:
                    is_time = end not in (OPEN, DOWN)
                    scale = self._scale_for(moment).for_row(moment, end if is_time else None)
                    scale = scale.for_extras(self.gate.extras)
                    if not has_arrived or scale is not driver.scale:
                        driver.use_scale(scale)
                        self.search.move(scale.rounded(moment), to_contact=end != DOWN)
                        has_arrived = end != DOWN
                    end_tick = scale.rounded(end) // scale.tick if is_time else end
                    driver.engine.add_span(self.labels[u], self.labels[v], end_tick, weight)
                done += 1
        finally:
            del rows[:done]

    def quick_times(self) -> range:
        """The whole times whose contacts need no check and no rounding, and so can go straight to the engine.

        Call it after `work` has taken a contact, and `note_quick` before anything else.
        """
        gate, scale = self.gate, self.search.driver.scale
        is_plain = gate.style is INT and not (gate.extras or gate.lateness or self.is_closed)
        if not is_plain or scale.tick != UNIT or scale.step > UNIT or gate.watermark != gate.latest:
            return range(0)
        return range(gate.latest // UNIT + 1, min(gate.limit, self._next_sweep) // UNIT + 1)

    def note_quick(self, time: int) -> None:
        """The last contact that went straight to the engine had this time."""
        gate, driver = self.gate, self.search.driver
        gate.latest = gate.watermark = driver.now = driver.last_contact = time * UNIT

    def _forget_old_labels(self) -> None:
        """Once a window, which costs no more than that window's contacts.

        Lasting contacts stay for many windows, so with them it also waits for as many new labels.
        """
        driver, delta = self.search.driver, self.gate.settings.delta
        if len(self.labels) + len(self.ups) <= self._labels_to_sweep:
            return
        self.labels.keep_only(self.search.needed_nodes())
        if self.ups:
            names = self.labels.names
            holding = {frozenset((names[u], names[v])) for u, v, *_ in driver.runs()}
            self.ups = {
                pair: up for pair, up in self.ups.items() if pair in holding or up >= driver.now - delta
            }
        if self.gate.extras & Extras.LASTING:
            self._labels_to_sweep = len(self.labels) + len(self.ups) + driver.window_size()
        self._next_sweep = driver.now + delta + driver.scale.step
