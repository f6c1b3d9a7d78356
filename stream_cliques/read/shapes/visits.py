"""Stays whose ends are not known when they begin become `up` and `down` rows of pairs.

A pair is up while both nodes are at some place. A stay includes the instant at which it ends, so a node
leaves only once time has passed that instant, and the order of the rows within an instant does not matter.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from sortedcontainers import SortedDict

from stream_cliques.model.batch import DOWN, OPEN, Batch, Contact
from stream_cliques.model.labels import Labels
from stream_cliques.model.saved_rows import restored_rows, saved_rows
from stream_cliques.read.shapes.options import ShapeOptions
from stream_cliques.read.shapes.pairer import Excess, Pairer, too_crowded
from stream_cliques.read.shapes.pieces import PIECE_PAIRS


class _Visit(NamedTuple):
    """One node's unbroken presence at one place, which may be made of several rows."""

    row: Contact  # the latest
    arrived: int | None  # the latest arrival that no departure has answered
    at_least_until: int
    ticket: tuple[int, int] | None = None  # its key among those who are due to leave


class Visits(Pairer):
    def __init__(self, labels: Labels, options: ShapeOptions) -> None:
        super().__init__(labels)
        self._longest, self._most_nodes = options.max_stay_moment, options.max_nodes
        self._until_next = options.until_next
        self._at: dict[str | None, dict[Any, _Visit]] = {}  # by place and node
        self._places_of: dict[Any, set[str | None]] = {}
        self._leaving: SortedDict[tuple[int, int], Contact] = SortedDict()
        self._serials = count()
        self._last: int | None = None  # the log's last time
        self._made: list[Contact] = []

    def contacts(self, rows: Batch) -> Iterator[Batch]:
        self.sighted.append(rows)
        for row in rows.rows():
            yield from self._leave_before(row.moment)
            self._take(row)
            if len(self._made) >= PIECE_PAIRS:
                yield from self._hand_on()
        yield from self._hand_on()

    def _take(self, row: Contact) -> None:
        until = row.moment if row.end is None or row.end in (OPEN, DOWN) else row.end
        self._last = until if self._last is None else max(self._last, until)
        for other in self._visits_ended_by(row) if self._until_next else ():
            if other.row.place != row.place:
                self._keep(other._replace(arrived=None, at_least_until=row.moment))
        if (visit := self._at.get(row.place, {}).get(row.u)) is None:
            if row.end == DOWN:
                return
            if len(self._at.get(row.place, ())) >= self._most_nodes:
                self.excess.append(Excess([row], too_crowded(row, self._most_nodes)))
                return
            self._pair_with_those_present(row, row.moment, OPEN)
            visit = _Visit(row, None, until)
        arrived = row.moment if row.end == OPEN else None if row.end == DOWN else visit.arrived
        self._keep(_Visit(row, arrived, max(until, visit.at_least_until), visit.ticket))

    def _keep(self, visit: _Visit) -> None:
        if visit.ticket is not None:
            del self._leaving[visit.ticket]
        row, ticket = visit.row, None
        if visit.arrived is None:
            ticket = visit.at_least_until, next(self._serials)
        elif self._longest is not None:
            ticket = max(visit.at_least_until, visit.arrived + self._longest), next(self._serials)
        if ticket is not None:
            self._leaving[ticket] = row
        self._at.setdefault(row.place, {})[row.u] = visit._replace(ticket=ticket)
        self._places_of.setdefault(row.u, set()).add(row.place)

    def _pair_with_those_present(self, row: Contact, moment: int, end: int) -> None:
        """Except with those whom the node is with at another place, since that pair stays up."""
        elsewhere = self._places_of.get(row.u)
        self._made += [
            Contact(row.u, other, moment, row.style, None, end)
            for other in self._at.get(row.place, ())
            if not elsewhere or elsewhere.isdisjoint(self._places_of[other])
        ]

    def _leave_before(self, moment: int) -> Iterator[Batch]:
        while self._leaving and self._leaving.peekitem(0)[0][0] < moment:
            (due, _), row = self._leaving.popitem(0)
            yield from self._leave(row, due)

    def _leave(self, row: Contact, moment: int) -> Iterator[Batch]:
        del self._at[row.place][row.u]
        self._places_of[row.u].remove(row.place)
        self._pair_with_those_present(row, moment, DOWN)
        if not self._at[row.place]:
            del self._at[row.place]
        if not self._places_of[row.u]:
            del self._places_of[row.u]
        if len(self._made) >= PIECE_PAIRS:
            yield from self._hand_on()

    def _hand_on(self) -> Iterator[Batch]:
        made, self._made = self._made, []
        return self._batches(made)

    def pass_time(self, moment: int) -> Iterator[Batch]:
        self._last = None if self._last is None else max(self._last, moment)
        yield from self._leave_before(moment)
        yield from self._hand_on()

    def finish(self) -> Iterator[Batch]:
        if (last := self._last) is not None:
            yield from self._leave_before(last)
            self._leaving.clear()
            for visit in self._visits():
                yield from self._leave(visit.row, last)
            yield from self._hand_on()

    def _visits(self) -> list[_Visit]:
        return [visit for present in self._at.values() for visit in present.values()]

    @property
    def is_empty(self) -> bool:
        return not self._at

    def next_due(self) -> int | None:
        return self._leaving.peekitem(0)[0][0] if self._leaving else None

    def _visits_ended_by(self, row: Contact) -> list[_Visit]:
        places = [each for each in self._places_of.get(row.u, ()) if self._until_next or each == row.place]
        visits = (self._at[place][row.u] for place in sorted(places, key=str))
        return [visit for visit in visits if visit.arrived is not None and visit.arrived <= row.moment]

    def takes_late(self, row: Contact) -> bool:
        return (self._until_next or row.end == DOWN) and bool(self._visits_ended_by(row))

    def rows_for_places(self, rows: Batch) -> Batch:
        if not self._until_next or rows.ends is None:
            return super().rows_for_places(rows)
        return replace(
            rows, ends=np.where(self._is_at_places(rows), rows.ends, DOWN)
        )  # which ends a stay here

    def stays(self, moment: int) -> list[Contact]:
        return [
            each.row._replace(moment=moment, end=each.at_least_until if each.arrived is None else OPEN)
            for each in self._visits()
            if each.arrived is not None or each.at_least_until >= moment
        ]

    def state(self) -> dict[str, Any]:
        visits = self._visits()
        return {
            "visits": saved_rows(each.row for each in visits),
            "arrived": [each.arrived for each in visits],
            "at_least_until": [each.at_least_until for each in visits],
            "last": self._last,
        }

    def restore(self, state: dict[str, Any]) -> None:
        if "visits" in state:
            for visit in map(
                _Visit, restored_rows(state["visits"]), state["arrived"], state["at_least_until"]
            ):
                self._keep(visit)
        self._last = state.get("last")
        # Stays that were paired before --max-stay was given. Their pairs are up already.
        for row in restored_rows(state.get("seen", ())):
            is_open = row.end in (None, OPEN)
            self._keep(_Visit(row, row.moment if is_open else None, row.moment if is_open else row.end or 0))
            self._last = max(row.moment, self._last or row.moment)
