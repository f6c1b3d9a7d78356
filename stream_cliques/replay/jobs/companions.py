"""A log's companions: each pair's minutes in one gathering, beside the count of their direct contacts."""

from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
from contextlib import closing
from datetime import datetime
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stream_cliques.errors import SettingsError
from stream_cliques.logs.contact_log import ContactLog
from stream_cliques.model.clique import in_order
from stream_cliques.model.companions import Attendance
from stream_cliques.model.contacts import Contacts, Ints
from stream_cliques.model.labels import FIRST_NUMBERED, Labels, check_label
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import Time, read_duration, read_time, time_text
from stream_cliques.output.display import Display
from stream_cliques.output.row_lines import Row
from stream_cliques.output.row_tables import CellKind, Columns, row_writer
from stream_cliques.replay.jobs.direct_contacts import DirectContacts
from stream_cliques.replay.jobs.gatherings import GatheringSearchJob
from stream_cliques.replay.jobs.log_job import Output
from stream_cliques.replay.row_log import RowLog
from stream_cliques.stream.findings import Stays

if TYPE_CHECKING:
    from stream_cliques.output.writers import Writer

COLUMNS: Columns = {
    "member": CellKind.LABEL,
    "companion": CellKind.LABEL,
    "minutes": CellKind.FIGURE,
    "gatherings": CellKind.COUNT,
    "contacts": CellKind.COUNT,
}
_ROWS_A_BATCH = 20_000


class CompanionJob(GatheringSearchJob[list[Row]]):
    """For `members`, or else for everybody. `display` ties dates in `since` and `until` to the log."""

    _wants_stays = True

    def __init__(
        self,
        log: ContactLog | RowLog,
        settings: Settings,
        members: tuple[Hashable, ...],
        since: Time | None,
        until: Time | None,
        display: Display,
        engine: str | None = None,
    ) -> None:
        for member in members:
            check_label(member)
        self._members, self._given_range, self._display = members, (since, until), display
        super().__init__(log, settings, engine, collect=False)

    def _start_again(self) -> None:
        super()._start_again()
        self._direct = DirectContacts(self.settings, (), None, None)
        self._range: tuple[int | None, int | None] = None, None
        self._rows = 0
        self._minute = 60.0  # in the log's unit

    def _batches(self) -> Iterator[Contacts]:
        for number, batch in enumerate(super()._batches()):
            if number == 0:
                self._learn_from_first(batch)
                self._direct = DirectContacts(self.settings, self._members, *self._range)
            self._direct.add(batch)
            yield batch

    def _learn_from_first(self, batch: Contacts) -> None:
        display = self._display = self._display.fitted(batch.moment(0), batch.style)
        if batch.numbers or isinstance(batch.coded[0][0], str):  # as in any file, where 7 is "7"
            self._members = tuple(map(str, self._members))
        unit = self.settings.time_unit or batch.named_unit or display.time_unit
        self._minute = read_duration("", "1m")[0] / read_duration("", f"1{unit or 's'}")[0]
        if unit is None and not self.settings.assumes_seconds and isinstance(self.log, ContactLog):
            self.log.note("the minutes take times for seconds. If they are not, give --time-unit.")

        def moment(name: str, time: Time | None) -> int | None:
            if isinstance(time, datetime) and display.has_dates:
                return display.of_date(time)
            if time is not None and (isinstance(time, datetime) or batch.style.kind == "datetime"):
                raise SettingsError(
                    f"{name} is {time_text(time)}, but the log has times such as "
                    f"{time_text(batch.style.time(batch.moment(0)))}. Give it in the same form."
                )
            return None if time is None else read_time(time)[0]

        since, until = self._range = (
            moment("since", self._given_range[0]),
            moment("until", self._given_range[1]),
        )
        if since is not None and until is not None and until <= since:
            raise SettingsError(
                "until is not later than since, so no time is left. A date alone means its midnight."
            )

    def results(self, convert: Callable[[list[Row]], Output] | None) -> Generator[Output, None, None]:
        labels, attendance = Labels(), None
        labels.spell_numbers()
        with closing(self._gatherings()) as batches:
            for stays in chain.from_iterable(batches):
                attendance = attendance or Attendance(*self._range)  # by now the first contact has settled it
                self._attend(attendance, stays, labels)
        for rows in self._rows_of(attendance or Attendance(), labels):
            self._rows += len(rows)
            if convert is not None:
                yield convert(rows)

    def _attend(self, attendance: Attendance, stays: Stays, labels: Labels) -> None:
        people, kept = _renumbered(stays.nodes, stays.labels, labels), slice(None)
        if self._members:
            is_member = np.isin(people, [labels[member] for member in self._members])
            kept = np.isin(stays.gatherings, stays.gatherings[is_member])  # type: ignore[assignment]
        attendance.add(
            stays.gatherings[kept], people[kept], stays.firsts[kept], stays.lasts[kept], stays.tick
        )

    def _rows_of(self, attendance: Attendance, labels: Labels) -> Iterator[list[Row]]:
        """Each member's companions: the longest together first, then by contacts, then by label."""
        us, vs, contacts = self._direct.finish()
        us, vs = (_renumbered(nodes, self._direct.labels.names, labels) for nodes in (us, vs))
        chosen = np.array([labels[member] for member in dict.fromkeys(self._members)], np.int64)
        everybody = np.unique(np.concatenate([attendance.people, us, vs, chosen]))
        names = list(map(labels.names.__getitem__, everybody.tolist()))
        place_of = {name: place for place, name in enumerate(names)}
        by_label = np.array([place_of[name] for name in (in_order(names) if names else ())], np.int64)
        rank, count = np.argsort(by_label), len(names)
        members = np.searchsorted(everybody, chosen) if len(chosen) else by_label
        turn = np.full(count, len(members))
        turn[members] = np.arange(len(members))
        us, vs = np.searchsorted(everybody, us), np.searchsorted(everybody, vs)
        direct = np.concatenate([turn[us] * count + vs, turn[vs] * count + us])
        order, done = np.argsort(direct), 0
        direct, contacts = direct[order], np.tile(contacts, 2)[order]
        for stop, together in attendance.together(everybody, members):
            met, done = slice(done, until := int(np.searchsorted(direct, stop * count))), until
            gathered = together.members * count + together.companions
            pairs = np.union1d(gathered, direct[met])
            durations, gatherings = (_at(pairs, gathered, each) for each in together[2:])
            counts = _at(pairs, direct[met], contacts[met])
            rows = np.lexsort((rank[pairs % count], -counts, -durations, pairs // count))
            columns = members[pairs // count], pairs % count, durations / self._minute, gatherings, counts
            for first in range(0, len(rows), _ROWS_A_BATCH):
                cells = (column[rows[first : first + _ROWS_A_BATCH]].tolist() for column in columns)
                yield [
                    {
                        "member": names[a],
                        "companion": names[b],
                        "minutes": round(time, 4),
                        "gatherings": n,
                        "contacts": c,
                    }
                    for a, b, time, n, c in zip(*cells, strict=True)
                ]

    def _writer(self, format_name: str, display: Display) -> "Writer":
        return row_writer(format_name, list, COLUMNS, list(COLUMNS), display)

    def _found(self) -> dict[str, Any]:
        return {"companions": self._rows}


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
