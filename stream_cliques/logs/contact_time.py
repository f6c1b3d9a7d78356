"""Contact time: the instants of the step's grid at which a pair has a contact, times the step.

It is what the sensors measured, so no gap is bridged. A contact that lasts has the instants at both its ends.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_cliques.errors import Aside
from stream_cliques.model.batch import DOWN, OPEN, Batch, Ints, is_time, rows_before
from stream_cliques.model.dates import Dates
from stream_cliques.model.intervals import strides
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import UNIT, read_duration

MINUTES_ASSUME_SECONDS = Aside("the minutes take times for seconds. If they are not, give --time-unit.")
_ENDLESS = 2**62  # instants


class Contacts(NamedTuple):
    """The nodes `u` and `v` are in contact at each instant from `first` to `last`. Rows may overlap."""

    u: Ints
    v: Ints
    first: Ints
    last: Ints

    def where(self, rows: NDArray[Any]) -> "Contacts":
        return Contacts(*(column[rows] for column in self))


NO_CONTACTS = Contacts(*[np.empty(0, np.int64)] * 4)


def contact_step(settings: Settings, batch: Batch) -> int:
    """The time for which one contact of a batch stands, or 0 if that is not known."""
    if settings.step is not None or batch.ends is None:
        return settings.step or 0
    times = np.append(batch.ticks, batch.ends[is_time(batch.ends)])
    return 0 if (times % 10**batch.decimals).any() else settings.first_step


def unit_of(first: Batch, settings: Settings, dates: Dates) -> int | None:
    """The seconds in one unit of a log's times, as a moment, if that is known. `dates` must be fitted."""
    return known_unit(settings, dates, first.named_unit)


def known_unit(settings: Settings, dates: Dates, named_by_column: str | None = None) -> int | None:
    name = settings.time_unit or named_by_column or dates.time_unit
    if name is None:
        return UNIT if settings.assumes_seconds else None
    return read_duration("", f"1{name}")[0]


class ContactInstants:
    """Puts a log's contacts on the grid. Instants are counted in steps from the `origin`.

    Only the contacts from the moment `since` and before `until` come out, but all set the grid.
    """

    def __init__(
        self, settings: Settings, step: int, since: int | None = None, until: int | None = None
    ) -> None:
        self._settings, self.step, self._period = settings, step, (since, until)
        self.origin: int | None = None  # a moment, from the first contact on
        self._ahead = NO_CONTACTS  # what reaches the instant of the latest row, or beyond
        self._up: dict[tuple[int, int], int] = {}  # the pairs that await a `down`, and their next instant
        self._latest = -_ENDLESS  # of all rows and their ends

    def add(self, batch: Batch) -> Contacts:
        """Take the next numbered batch. Returns all that is new before the instant of its last row.

        So no instant is ever divided between two answers.
        """
        is_contact = batch.u != batch.v
        if self.origin is None:
            sets_grid = is_contact if batch.ends is None else is_contact & (batch.ends != DOWN)
            if not sets_grid.any():
                return NO_CONTACTS
            self.origin = self._settings.grid_start(batch.moment(int(sets_grid.argmax())))
        instants = strides(batch.ticks, batch.tick, self.origin, self.step)
        new = Contacts(batch.u.astype(np.int64), batch.v.astype(np.int64), instants, instants)
        if batch.ends is None:
            new = self._in_period(new, batch, is_contact)
        else:
            new = self._clipped(self._lasting(new, batch.ends, batch.tick, is_contact))
        self._latest = max(self._latest, now := int(instants[-1]))
        return self._before(now, new)

    def finish(self) -> Contacts:
        """The rest. A contact that has no end lasts until the log's last time."""
        return self._before(self._latest + 1, NO_CONTACTS)

    def nodes(self) -> set[int]:
        """Those that are yet to come out."""
        return {
            *self._ahead.u.tolist(),
            *self._ahead.v.tolist(),
            *(each for pair in self._up for each in pair),
        }

    def _in_period(self, new: Contacts, batch: Batch, is_contact: NDArray[Any]) -> Contacts:
        """A contact that does not last is judged by its own time, and not by its instant."""
        first, stop = (
            None if moment is None else rows_before(batch.ticks, batch.tick, moment)
            for moment in self._period
        )
        if first or stop is not None or not is_contact.all():
            return new.where(np.flatnonzero(is_contact[first:stop]) + (first or 0))
        return new

    def _lasting(self, new: Contacts, ends: Ints, tick: int, is_contact: NDArray[Any]) -> Contacts:
        """The rows that have an end, and the pairs that go down."""
        assert self.origin is not None
        has_end = is_time(ends)
        lasts = strides(ends[has_end], tick, self.origin, self.step)
        self._latest = int(lasts.max(initial=self._latest))
        with_ends, ended = new.where(has_end)._replace(last=lasts).where(is_contact[has_end]), []
        rows = np.flatnonzero(is_contact & ~has_end)
        for u, v, instant, end in zip(*(each[rows].tolist() for each in (*new[:3], ends)), strict=True):
            pair = min(u, v), max(u, v)
            if end == OPEN:
                self._up.setdefault(pair, instant)
            elif pair in self._up:
                ended.append((*pair, self._up.pop(pair), instant))
        return _joined(with_ends, _from_rows(ended))

    def _clipped(self, lasting: Contacts) -> Contacts:
        """To the period."""
        first, stop = (
            unbounded if moment is None else max(-_ENDLESS, min(_ENDLESS, self._instant_from(moment)))
            for moment, unbounded in zip(self._period, (-_ENDLESS, _ENDLESS), strict=True)
        )
        lasting = lasting._replace(
            first=np.maximum(lasting.first, first), last=np.minimum(lasting.last, stop - 1)
        )
        return lasting.where(lasting.first <= lasting.last)

    def _instant_from(self, moment: int) -> int:
        return -(((self.origin or 0) - moment) // self.step)

    def _before(self, now: int, new: Contacts) -> Contacts:
        if self._up:
            still_up = _from_rows([(*pair, first, now - 1) for pair, first in self._up.items()])
            new, self._up = _joined(new, self._clipped(still_up)), dict.fromkeys(self._up, now)
        whole = _joined(self._ahead, new)
        ahead = whole.where(np.flatnonzero(whole.last >= now))
        self._ahead = ahead._replace(first=np.maximum(ahead.first, now))
        past = whole.where(np.flatnonzero(whole.first < now))
        return past._replace(last=np.minimum(past.last, now - 1))


def _from_rows(rows: list[tuple[int, int, int, int]]) -> Contacts:
    return Contacts(*np.array(rows, np.int64).reshape(-1, 4).T)


def _joined(*parts: Contacts) -> Contacts:
    return Contacts(*map(np.concatenate, zip(*parts, strict=True)))
