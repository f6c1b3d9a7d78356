"""An engine's results with labels and times in place of nodes and ticks."""

import itertools
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeAlias

from stream_cliques.engine import ordering_for
from stream_cliques.engine.contract import CHANGES, GATHERINGS, Change, Column, Found, Rows, rows_of, values
from stream_cliques.model.clique import Group, in_order, sorted_rows
from stream_cliques.model.events import stable_id
from stream_cliques.model.gathering import Gathering, OpenGathering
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

    def overflows(self, overflows: list[tuple[int, list[int]]]) -> list[tuple[Time, Members]]:
        rows = [
            (at, 0, in_order(map(self.names.__getitem__, nodes)) if nodes else ()) for at, nodes in overflows
        ]
        return [(self.time(at), members) for at, _, members in sorted_rows(rows)]

    def changes(self, table: Column, counts_people: bool) -> list[RuleChange]:
        tick, names = self.scale.tick, self.names
        stay_unit = (
            1 if counts_people else tick
        )  # a people rule names stays by a number, a size rule by a time
        return [
            (kind, at * tick, stay * tick, None)
            if kind in (Change.GROUP, Change.UNDECIDED)
            else (kind, at * tick, stay * stay_unit, names[node])
            for kind, at, stay, node in rows_of(table, CHANGES)
        ]

    def gatherings(self, tables: list[Column], site: str | None) -> list[Gathering]:
        return list(
            itertools.starmap(Gathering, (row[:-1] for row in self._gathering_rows(tables, site, False)))
        )

    def open_gatherings(self, tables: list[Column], site: str | None) -> list[OpenGathering]:
        return list(itertools.starmap(OpenGathering, self._gathering_rows(tables, site, True)))

    def _gathering_rows(
        self, tables: list[Column], site: str | None, are_open: bool
    ) -> list[tuple[Any, ...]]:
        """The fields of each, in order of ended, start and members."""
        rows, cells = rows_of(tables[0], GATHERINGS[0]), values(tables[1], "q")
        labels, firsts, lasts, edges = (
            list(map(self.names.__getitem__, cells[::4])),
            cells[1::4],
            cells[2::4],
            cells[3::4],
        )
        name_rows = rows_of(tables[2], GATHERINGS[2])
        ids = self._ids(name_rows, values(tables[3], "q"), site)
        time = cache(self.time)
        spans = list(zip(map(time, firsts), map(time, lasts), strict=True))
        shortest, found = -(-self.scale.settings.min_duration // self.scale.tick), []
        for (name, parent, taker, ended, peak, _, _), (a, b) in zip(
            rows, _bounds(row[5] for row in rows), strict=True
        ):
            start, end = min(firsts[a:b]), max(lasts[a:b])
            if end - start >= shortest:
                span_of = dict(zip(labels[a:b], spans[a:b], strict=True))
                members = in_order(span_of)
                present = in_order(itertools.compress(labels[a:b], edges[a:b])) if are_open else ()
                times = time(start), time(end), peak, ids[name], time(name_rows[name][0]), time(ended)
                rest = {member: span_of[member] for member in members}, ids[parent], ids[taker], present
                found.append((ended, start, members, ids[name], (members, *times, *rest)))
        return [row[-1] for row in sorted_rows(found)]

    def _ids(self, name_rows: Rows, founders: list[int], site: str | None) -> list[str | None]:
        """One for each name, and None in the place NO_ROW."""
        texts = list(
            map(
                cache(lambda node: str(self.names[node]).encode(errors="backslashreplace").decode()), founders
            )
        )
        bounds = _bounds(count for _, _, count in name_rows)
        ids = [
            stable_id(site, str(formed * self.scale.tick), is_between, sorted(texts[a:b]))
            for (formed, is_between, _), (a, b) in zip(name_rows, bounds, strict=True)
        ]
        return [*ids, None]

    def _in_order(self, found: Found) -> tuple[Sequence[Members], Sequence[int], Sequence[int]]:
        """Members, starts and ends, in an order that does not depend on how nodes were numbered."""
        if not len(found.starts):
            return (), (), ()
        starts, ends, sizes, nodes, lasts = map(values, found, "qqIIq")
        labels = list(map(self.names.__getitem__, nodes))
        if len(sizes) > _FEW_CLIQUES and set(map(type, labels)) in ({str}, {int}):
            # The engine sorts the labels' ranks faster than Python sorts the rows.
            distinct = sorted(set(labels))
            ranks = map(dict(zip(distinct, itertools.count())).__getitem__, labels)
            ordered = Found(
                array("q", starts), found.ends, array("I", sizes), array("I", ranks), array("q", lasts)
            )
            ordering_for(self.engine)(ordered)
            ranked = tuple(map(distinct.__getitem__, ordered.members))
            return (
                [ranked[first:stop] for first, stop in _bounds(ordered.sizes)],
                ordered.starts,
                ordered.lasts or ends,
            )
        members = [in_order(labels[first:stop]) for first, stop in _bounds(sizes)]
        rows = sorted_rows(list(zip(ends, starts, members, lasts or ends, strict=True)))
        return [row[2] for row in rows], [row[1] for row in rows], [row[3] for row in rows]


def _bounds(sizes: Iterable[int]) -> Iterator[tuple[int, int]]:
    return itertools.pairwise(itertools.accumulate(sizes, initial=0))
