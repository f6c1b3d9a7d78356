"""An engine as a stream sees it: labels and moments in, cliques and groups out.

The driver trusts its caller to give checked contacts in time order.
"""

import itertools
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from stream_cliques.engine import engine_class, ordering_for
from stream_cliques.engine.contract import NEVER, Column, Found, Parameters, Snapshot, Tally, values
from stream_cliques.model.clique import Clique, Group, in_order, sorted_rows
from stream_cliques.model.labels import Labels
from stream_cliques.model.ticks import Scale
from stream_cliques.model.times import UNIT, Time, TimeStyle

Members = tuple[Any, ...]

_FEW_CLIQUES = 8


class Driver:
    def __init__(self, engine_name: str, scale: Scale, style: TimeStyle, report_formed: bool) -> None:
        self._new_engine = engine_class(engine_name)
        self._put_in_order = ordering_for(engine_name)
        self._report_formed = report_formed
        self.style = style
        self.labels = Labels()
        self.last_contact = self.now = scale.origin
        self.earlier_counts = 0, 0, 0  # of the engines that this one replaced
        self.cliques: list[Clique] = []
        self.formed: deque[Group] = deque()
        self.overflows: list[Time] = []
        self._next_sweep = scale.origin
        self.start_engine(scale, None)

    def start_engine(self, scale: Scale, snapshot: Snapshot | None) -> None:
        engine = self._new_engine(scale.parameters()._replace(report_formed=self._report_formed))
        if snapshot is not None:
            engine.restore(snapshot)
        self.scale, self.engine = scale, engine

    def counts(self) -> tuple[int, int, int]:
        """Contacts used, repeats and self-contacts."""
        tally, (used, repeats, self_contacts) = Tally(*self.engine.tally()), self.earlier_counts
        return used + tally.used, repeats + tally.repeats, self_contacts + tally.self_contacts

    def prepare_for_contact(self, moment: int) -> None:
        """Move to a contact's time, after which `engine.add` takes it."""
        moment = self.scale.rounded(moment)
        if moment % self.scale.tick:
            finer, counts = self.scale.refined(moment), self.counts()
            self.start_engine(finer, finer.rescaled(Snapshot(*self.engine.snapshot()), self.scale))
            self.earlier_counts = counts
        self.last_contact = moment
        self._move(moment, NEVER)

    def advance(self, moment: int) -> None:
        # With clip, a run that outlasts the last contact so far may yet be cut short at it.
        ceiling = self.last_contact // self.scale.tick if self.scale.settings.clip else NEVER
        self._move(self.scale.rounded(moment), ceiling)

    def _move(self, moment: int, ceiling: int) -> None:
        engine, ticks = self.engine, min(NEVER, -(-moment // self.scale.tick))
        while not engine.advance(ticks, ceiling):
            self.collect()
        if engine.has_results():
            self.collect()
        self.now = moment
        if moment > self._next_sweep:  # once a window, which costs no more than that window's contacts
            self.labels.keep_only(values(engine.nodes(), "I"))
            self._next_sweep = moment + self.scale.settings.delta + self.scale.step

    def finish(self) -> None:
        if self.scale.settings.clip:
            while not self.engine.finish(self.last_contact // self.scale.tick):
                self.collect()
            self.collect()
        else:
            self._move(NEVER * self.scale.tick, NEVER)
        self.labels.keep_only(())

    def collect(self) -> None:
        members, starts, ends = self._columns(self.engine.take_cliques())
        if self.style.kind == "int" and self.scale.tick == UNIT:
            self.cliques += map(Clique, members, starts, ends)
        else:
            times = {ticks: self._time(ticks) for ticks in {*starts, *ends}}
            self.cliques += map(Clique, members, map(times.get, starts), map(times.get, ends))
        if self._report_formed:
            self.formed += map(self._group, *self._columns(self.engine.take_formed()))
        self.overflows += map(self._time, self.engine.take_overflows())

    def _time(self, ticks: int) -> Time:
        return self.style.time(ticks * self.scale.tick)

    def _group(self, members: Members, start: int, end: int) -> Group:
        formed = min(end, start + self.scale.settings.delta // self.scale.tick)
        return Group(members, self._time(start), self._time(end), self._time(formed))

    def _columns(self, found: tuple[Column, ...]) -> tuple[Sequence[Members], Sequence[int], Sequence[int]]:
        """Members, starts and ends, in an order that does not depend on how nodes were numbered."""
        if not len(found[0]):
            return (), (), ()
        starts, ends, sizes, nodes = map(values, found, "qqII")
        labels = list(map(self.labels.names.__getitem__, nodes))
        if len(sizes) > _FEW_CLIQUES and set(map(type, labels)) in ({str}, {int}):
            # The engine sorts the labels' ranks faster than Python sorts the rows.
            distinct = sorted(set(labels))
            ranks = map(dict(zip(distinct, itertools.count())).__getitem__, labels)
            ordered = Found(array("q", starts), found[1], array("I", sizes), array("I", ranks))
            self._put_in_order(ordered)
            ranked = tuple(map(distinct.__getitem__, ordered.members))
            return [ranked[first:stop] for first, stop in _bounds(ordered.sizes)], ordered.starts, ends
        members = [in_order(labels[first:stop]) for first, stop in _bounds(sizes)]
        rows = sorted_rows(list(zip(ends, starts, members, strict=True)))
        return [row[2] for row in rows], [row[1] for row in rows], ends

    def open_groups(self) -> list[Group]:
        """The maximal cliques of the runs that hold now, found by a second engine with no windows."""
        parameters = self.scale.parameters()
        now = min(NEVER, self.now // self.scale.tick)
        since = {
            pair: opened
            for pair, opened in self._holding_runs(parameters)
            if min(opened, now) + parameters.min_held <= now
        }
        engine = self._new_engine(
            Parameters(delta=0, min_size=parameters.min_size, max_cliques=parameters.max_cliques)
        )
        us, vs = (array("I", [pair[side] for pair in since]) for side in (0, 1))
        engine.feed(us, vs, array("q", bytes(8 * len(since))), 0)
        engine.finish(0)
        if engine.take_overflows():
            raise self.scale.settings.too_many_cliques([self.style.time(self.now)])
        rows = []
        for members in self._columns(engine.take_cliques())[0]:
            pairs = itertools.combinations(sorted(self.labels[label] for label in members), 2)
            rows.append((now, max(map(since.__getitem__, pairs)) - parameters.delta, members))
        return [self._group(members, start, end) for end, start, members in sorted_rows(rows)]

    def _holding_runs(self, parameters: Parameters) -> Iterator[tuple[tuple[int, int], int]]:
        snapshot = Snapshot(*self.engine.snapshot())
        oldest = -(-self.now // self.scale.tick) - parameters.delta
        counts: dict[tuple[int, int], int] = {}
        for u, v, time in zip(*map(values, snapshot[:3], "IIq"), strict=True):
            counts[u, v] = counts.get((u, v), 0) + (time >= oldest)
        for u, v, opened in zip(*map(values, snapshot[3:6], "IIq"), strict=True):
            if counts.get((u, v), 0) >= parameters.gamma:
                yield (u, v), opened


def _bounds(sizes: Iterable[int]) -> Iterator[tuple[int, int]]:
    return itertools.pairwise(itertools.accumulate(sizes, initial=0))
