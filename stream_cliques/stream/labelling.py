"""An engine's results with labels and times in place of nodes and ticks."""

import itertools
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from stream_cliques.engine import ordering_for
from stream_cliques.engine.contract import CHANGES, Change, Column, Found, rows_of, values
from stream_cliques.model.clique import Group, in_order, sorted_rows
from stream_cliques.model.ticks import Scale
from stream_cliques.model.times import UNIT, Time, TimeStyle

Members: TypeAlias = tuple[Any, ...]
CliqueRow: TypeAlias = tuple[Members, Time, Time, int | float]  # with start, end and duration
RuleChange: TypeAlias = tuple[int, int, int, Any]  # a row of CHANGES with moments and a label

_FEW_CLIQUES = 8


class Labelling(NamedTuple):
    names: Mapping[int, Any]
    scale: Scale
    style: TimeStyle
    engine: str

    def time(self, ticks: int) -> Time:
        return self.style.time(ticks * self.scale.tick)

    def cliques(self, found: Found) -> Iterable[CliqueRow]:
        members, starts, ends = self._in_order(found)
        spans = list(map(int.__sub__, ends, starts))
        if self.style.kind == "int" and self.scale.tick == UNIT:
            return zip(members, starts, ends, spans, strict=True)
        time = {ticks: self.time(ticks) for ticks in {*starts, *ends}}.__getitem__
        number = {ticks: self.style.number(ticks * self.scale.tick) for ticks in set(spans)}.__getitem__
        return zip(members, map(time, starts), map(time, ends), map(number, spans), strict=True)

    def groups(self, found: Found) -> list[Group]:
        delta = self.scale.settings.delta // self.scale.tick
        return [
            Group(members, self.time(start), self.time(end), self.time(min(end, start + delta)))
            for members, start, end in zip(*self._in_order(found), strict=True)
        ]

    def changes(self, table: Column) -> list[RuleChange]:
        tick, names = self.scale.tick, self.names
        nameless = Change.GROUP, Change.UNDECIDED
        return [
            (kind, at * tick, stay * tick, None if kind in nameless else names[node])
            for kind, at, stay, node in rows_of(table, CHANGES)
        ]

    def _in_order(self, found: Found) -> tuple[Sequence[Members], Sequence[int], Sequence[int]]:
        """Members, starts and ends, in an order that does not depend on how nodes were numbered."""
        if not len(found.starts):
            return (), (), ()
        starts, ends, sizes, nodes = map(values, found, "qqII")
        labels = list(map(self.names.__getitem__, nodes))
        if len(sizes) > _FEW_CLIQUES and set(map(type, labels)) in ({str}, {int}):
            # The engine sorts the labels' ranks faster than Python sorts the rows.
            distinct = sorted(set(labels))
            ranks = map(dict(zip(distinct, itertools.count())).__getitem__, labels)
            ordered = Found(array("q", starts), found.ends, array("I", sizes), array("I", ranks))
            ordering_for(self.engine)(ordered)
            ranked = tuple(map(distinct.__getitem__, ordered.members))
            return [ranked[first:stop] for first, stop in _bounds(ordered.sizes)], ordered.starts, ends
        members = [in_order(labels[first:stop]) for first, stop in _bounds(sizes)]
        rows = sorted_rows(list(zip(ends, starts, members, strict=True)))
        return [row[2] for row in rows], [row[1] for row in rows], ends


def _bounds(sizes: Iterable[int]) -> Iterator[tuple[int, int]]:
    return itertools.pairwise(itertools.accumulate(sizes, initial=0))
