"""A log's companions: each pair's contact time, and their minutes in one gathering."""

from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
from contextlib import closing
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_cliques.errors import SettingsError, shown
from stream_cliques.logs.contact_log import ContactLog
from stream_cliques.logs.contact_time import MINUTES_ASSUME_SECONDS, unit_of
from stream_cliques.model.batch import Batch, Ints
from stream_cliques.model.clique import in_order
from stream_cliques.model.companions import Attendance, DirectTime, Together
from stream_cliques.model.labels import FIRST_NUMBERED, Labels, check_label
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import UNIT
from stream_cliques.output.display import Display
from stream_cliques.output.row_lines import Row
from stream_cliques.output.row_tables import CellKind, Columns, RowLayout
from stream_cliques.replay.jobs.direct_contacts import DirectContacts
from stream_cliques.replay.jobs.gatherings import GatheringSearchJob
from stream_cliques.replay.jobs.log_job import Output
from stream_cliques.replay.jobs.periods import GivenPeriod, Periods
from stream_cliques.replay.jobs.selection import spelled_as_in
from stream_cliques.replay.row_log import RowLog
from stream_cliques.search.findings import Stays

_COLUMNS: Columns = {
    "member": CellKind.LABEL,
    "companion": CellKind.LABEL,
    "minutes": CellKind.FIGURE,
    "gatherings": CellKind.COUNT,
    "contacts": CellKind.COUNT,
    "direct_minutes": CellKind.FIGURE,
    "contact_minutes": CellKind.FIGURE,
}
_FOR_PEOPLE = "member", "companion", "contact_minutes", "minutes", "direct_minutes", "gatherings", "contacts"
_ROWS_A_BATCH = 20_000


class CompanionJob(GatheringSearchJob[list[Row]]):
    """For `members`, or else for everybody. `display` ties the dates of the `period` to the log."""

    noun, _wants_stays = "gathering or contact", True

    def __init__(
        self,
        log: ContactLog | RowLog,
        settings: Settings,
        members: tuple[Hashable, ...],
        period: GivenPeriod,
        display: Display,
        engine: str | None = None,
        per: str | None = None,
    ) -> None:
        if per not in (None, "day"):
            raise SettingsError(f"per is {shown(per)}, but must be 'day'.")
        self._is_per_day = per is not None
        for member in members:
            check_label(member)
        self._members, self._given_period, self._display = members, period, display
        self._given_members = members
        super().__init__(log, settings, engine, collect=False)

    def _start_again(self) -> None:
        super()._start_again()
        self._periods = Periods()
        self._direct = DirectContacts(self.settings, (), self._periods)
        self._rows, self._listed = 0, set[str]()
        self._minute = 60.0  # in the log's unit

    def _batches(self) -> Iterator[Batch]:
        for number, batch in enumerate(super()._batches()):
            if number == 0:
                self._learn_from_first(batch)
                self._direct = DirectContacts(self.settings, self._members, self._periods)
            self._direct.add(batch)
            yield batch

    def _learn_from_first(self, batch: Batch) -> None:
        display = self._display = self._display.fitted(batch.moment(0), batch.style)
        self._members = spelled_as_in(batch, self._members)
        unit = unit_of(batch, self.settings, display)
        self._minute = 60 * UNIT / (unit or UNIT)
        if unit is None and isinstance(self.log, ContactLog):
            self.log.note(MINUTES_ASSUME_SECONDS)
        if self._is_per_day and not display.has_dates:
            raise SettingsError(
                "days need dates, but the log has numbers for times. Give --origin, the date of 0."
            )
        self._periods = Periods(
            self._given_period.in_log(batch, display), display if self._is_per_day else None
        )

    def results(self, convert: Callable[[list[Row]], Output] | None) -> Generator[Output, None, None]:
        labels, attendance = Labels(numbers=str), None
        with closing(self._gatherings()) as batches:
            for stays in chain.from_iterable(batches):
                attendance = attendance or Attendance(self._direct.origin)  # the first contact has settled it
                self._attend(attendance, stays, labels)
        self._direct.finish()
        for rows in self._rows_of(attendance or Attendance(self._direct.origin), labels):
            self._rows += len(rows)
            if self._members:
                self._listed.update(str(row["member"]) for row in rows)
            if convert is not None:
                yield convert(rows)

    def missing_members(self) -> list[tuple[Hashable, ...]]:
        return [(each,) for each in self._given_members if str(each) not in self._listed]

    def _attend(self, attendance: Attendance, stays: Stays, labels: Labels) -> None:
        people, kept = _renumbered(stays.nodes, stays.labels, labels), slice(None)
        if self._members:
            is_member = np.isin(people, [labels[member] for member in self._members])
            kept = np.isin(stays.gatherings, stays.gatherings[is_member])  # type: ignore[assignment]
        attendance.add(
            stays.gatherings[kept], people[kept], stays.firsts[kept], stays.lasts[kept], stays.tick
        )

    def _rows_of(self, attendance: Attendance, labels: Labels) -> Iterator[list[Row]]:
        def renumbered(us: Ints, vs: Ints, *more: NDArray[Any]) -> tuple[NDArray[Any], ...]:
            return *(_renumbered(nodes, self._direct.labels.names, labels) for nodes in (us, vs)), *more

        periods = sorted({*self._direct.periods, *self._periods.between(*attendance.extent)})
        counts = {period: renumbered(*self._direct.counts(period)) for period in periods}
        us, vs, firsts, lasts = renumbered(*self._direct.spans())
        chosen = np.array([labels[member] for member in dict.fromkeys(self._members)], np.int64)
        met = (nodes for each in counts.values() for nodes in each[:2])
        everybody = np.unique(np.concatenate([attendance.people, us, vs, chosen, *met]))
        us, vs = np.searchsorted(everybody, us), np.searchsorted(everybody, vs)
        direct = DirectTime(np.minimum(us, vs) * len(everybody) + np.maximum(us, vs), firsts, lasts)
        people = _People(everybody, chosen, labels)
        for period in periods:
            chunks = attendance.together(everybody, people.members, period.since, period.until, direct)
            for rows in people.rows(chunks, counts[period], self._minute, self._direct.step / UNIT):
                yield rows if period.day is None else [{"day": period.day, **row} for row in rows]

    def layout(self, format_name: str) -> RowLayout:
        if self._is_per_day:
            return RowLayout(list, {"day": CellKind.DAY, **_COLUMNS}, ("day", *_FOR_PEOPLE))
        return RowLayout(list, _COLUMNS, _FOR_PEOPLE)

    def _found(self) -> dict[str, Any]:
        return {"companions": self._rows}


class _People:
    """`members` are those whose companions are listed, as places in `everybody`."""

    def __init__(self, everybody: Ints, chosen: Ints, labels: Labels) -> None:
        self._everybody = everybody
        self._names = names = list(map(labels.names.__getitem__, everybody.tolist()))
        place_of = {name: place for place, name in enumerate(names)}
        by_label = np.array([place_of[name] for name in (in_order(names) if names else ())], np.int64)
        self._rank = np.argsort(by_label)
        self.members = np.searchsorted(everybody, chosen) if len(chosen) else by_label
        self._turn = np.full(len(names), len(self.members))
        self._turn[self.members] = np.arange(len(self.members))

    def rows(
        self, chunks: Iterator[tuple[int, Together]], counted: tuple[Ints, ...], minute: float, step: float
    ) -> Iterator[list[Row]]:
        """Each member's companions: the longest together first, then by contacts, then by label."""
        names, count = self._names, len(self._names)
        us, vs = (np.searchsorted(self._everybody, nodes) for nodes in counted[:2])
        in_contact = np.concatenate([self._turn[us] * count + vs, self._turn[vs] * count + us])
        order, done = np.argsort(in_contact), 0
        in_contact, (contacts, instants) = (
            in_contact[order],
            (np.tile(each, 2)[order] for each in counted[2:]),
        )
        for stop, together in chunks:
            met, done = slice(done, until := int(np.searchsorted(in_contact, stop * count))), until
            gathered = together.members * count + together.companions
            pairs = np.union1d(gathered, in_contact[met])
            durations, direct, gatherings = (_at(pairs, gathered, each) for each in together[2:])
            counts = _at(pairs, in_contact[met], contacts[met])
            rows = np.lexsort((self._rank[pairs % count], -counts, -durations, pairs // count))
            columns = (
                self.members[pairs // count],
                pairs % count,
                durations / minute,
                gatherings,
                counts,
                direct / minute,
                _at(pairs, in_contact[met], instants[met]) * step / minute,
            )
            for first in range(0, len(rows), _ROWS_A_BATCH):
                cells = (column[rows[first : first + _ROWS_A_BATCH]].tolist() for column in columns)
                yield [
                    {
                        "member": names[a],
                        "companion": names[b],
                        "minutes": round(time, 4),
                        "gatherings": n,
                        "contacts": c,
                        "direct_minutes": round(own, 4),
                        "contact_minutes": round(measured, 4) if step else None,
                    }
                    for a, b, time, n, c, own, measured in zip(*cells, strict=True)
                ]


def _renumbered(nodes: Ints, names: Mapping[int, Any], labels: Labels) -> Ints:
    """As `labels` numbers them. A label that is a plain number has the same node everywhere."""
    nodes, listed = nodes.copy(), np.flatnonzero(nodes < FIRST_NUMBERED)
    distinct, places = np.unique(nodes[listed], return_inverse=True)
    nodes[listed] = np.array([labels[names[node]] for node in distinct.tolist()], np.int64)[places]
    return nodes


def _at(keys: Ints, known: Ints, values: NDArray[Any]) -> NDArray[Any]:
    """For keys in order, the values of those that are known, and 0 for the others."""
    spread = np.zeros(len(keys), values.dtype)
    spread[np.searchsorted(keys, known)] = values
    return spread
