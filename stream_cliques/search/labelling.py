"""An engine's results with labels and times in place of nodes and ticks."""

import itertools
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

from stream_cliques.engine import ordering_for
from stream_cliques.engine.contract import CHANGES, Buffer, Change, Found, RuleKind, rows_of, values
from stream_cliques.model.clique import Group, in_order, sorted_rows
from stream_cliques.model.labels import FIRST_NUMBERED
from stream_cliques.model.ticks import Scale
from stream_cliques.model.times import UNIT, Time, TimeStyle

Members: TypeAlias = tuple[Any, ...]
CliqueRow: TypeAlias = tuple[Members, Time, Time, int | float]  # with start, end and duration
RuleChange: TypeAlias = tuple[int, int, Any, Any]  # a row of CHANGES with moments and a label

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

    def overflows(self, overflows: list[tuple[int, list[int]]]) -> list[tuple[Time, Members]]:
        rows = [
            (at, 0, in_order(map(self.names.__getitem__, nodes)) if nodes else ()) for at, nodes in overflows
        ]
        return [(self.time(at), members) for at, _, members in sorted_rows(rows)]

    def changes(self, table: Buffer, rule: RuleKind) -> list[RuleChange]:
        tick, names = self.scale.tick, self.names
        # A size rule names stays by a time, a people rule by a number, and an around rule by a node.
        stay_name: Any = {
            RuleKind.SIZE: tick.__mul__,
            RuleKind.PEOPLE: int,
            RuleKind.AROUND: names.__getitem__,
        }[rule]
        nameless = {int(Change.GROUP), int(Change.UNDECIDED)}
        return [
            (kind, at * tick, stay * tick, None)
            if kind in nameless
            else (kind, at * tick, stay_name(stay), names[node])
            for kind, at, stay, node in rows_of(table, CHANGES)
        ]

    def _in_order(self, found: Found) -> tuple[Sequence[Members], Sequence[int], Sequence[int]]:
        """Members, starts and ends, in an order that does not depend on how nodes were numbered."""
        if not len(found.starts):
            return (), (), ()
        starts, ends, sizes, nodes, lasts = map(values, found, "qqIIq")
        if len(sizes) == 1:
            return [in_order(map(self.names.__getitem__, nodes))], starts, lasts or ends
        labels = self._labels(nodes)
        if len(sizes) > _FEW_CLIQUES and (ranking := _ranking(labels)):
            # The engine sorts the labels' ranks faster than Python sorts the rows.
            ranks, by_rank = ranking
            ordered = Found(array("q", starts), found.ends, array("I", sizes), ranks, array("q", lasts))
            ordering_for(self.engine)(ordered)
            ranked = tuple(ranks) if by_rank is None else itemgetter(*ranks)(by_rank)
            return [ranked[a:b] for a, b in bounds(ordered.sizes)], ordered.starts, ordered.lasts or ends
        members = [in_order(labels[a:b]) for a, b in bounds(sizes)]
        rows = sorted_rows(list(zip(ends, starts, members, lasts or ends, strict=True)))
        return [row[2] for row in rows], [row[1] for row in rows], [row[3] for row in rows]

    def _labels(self, nodes: Sequence[int]) -> Members:
        """Of two nodes or more. One that is not in the table is spelled, which is done once for each."""
        are_listed = max(nodes) < FIRST_NUMBERED
        names = self.names if are_listed else {node: self.names[node] for node in set(nodes)}
        return tuple(itemgetter(*nodes)(names))


def _ranking(labels: Members) -> tuple["array[int]", list[Any] | None] | None:
    """Numbers in the labels' order, and the label of each number, unless it is that number itself."""
    types = set(map(type, labels))
    if types == {int}:
        with suppress(OverflowError):
            return array("I", labels), None
    elif types != {str}:
        return None
    by_rank = sorted(set(labels))
    return array("I", itemgetter(*labels)(dict(zip(by_rank, itertools.count())))), by_rank


def bounds(sizes: Iterable[int]) -> Iterator[tuple[int, int]]:
    return itertools.pairwise(itertools.accumulate(sizes, initial=0))
