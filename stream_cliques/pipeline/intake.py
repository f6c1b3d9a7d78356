"""The way of rows into a site's streams: straight, or in time order through the pairer of their shape."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import Any

import numpy as np

from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.model.batch import Batch, Contact, is_time, rows_before
from stream_cliques.model.saved_rows import restored_contact, saved_contact
from stream_cliques.model.ticks import ExtrasError
from stream_cliques.model.times import UNIT, TimeStyle
from stream_cliques.pipeline.finder import Finder
from stream_cliques.pipeline.idle import coming_moments, ripening_moments
from stream_cliques.pipeline.options import SiteOptions
from stream_cliques.pipeline.outcome import Notice, Outcome, Rejection
from stream_cliques.records.arrays import Mask
from stream_cliques.records.shapes.pairer import Pairer
from stream_cliques.stream.reorder import ReorderBuffer

MAX_WAITING = 1_000_000  # rows held for lateness; past it, time moves on to the newest


def intake_for(finder: Finder, options: SiteOptions, outcome: Outcome) -> "Intake":
    has_pairer = options.reading.shape.pairer(options.reading, lambda *_: None) is not None
    # A log that is sorted first has been paired by its reader.
    return (PairingIntake if has_pairer and not options.reading.sort else Intake)(finder, options, outcome)


class Intake:
    """For rows that are contacts already, and wait for lateness in the streams. It is a `Timeline`."""

    def __init__(self, finder: Finder, options: SiteOptions, outcome: Outcome) -> None:
        self._finder, self._options, self._outcome = finder, options, outcome
        self._last_seen = finder.alerting.last_seen if finder.alerting.needs_last_seen else None
        self._unchecked = 0
        self._counts: Counter[str] = Counter()  # beyond those of the streams
        self.set_lateness(options.lateness)

    def set_lateness(self, lateness: int) -> None:
        self.lateness = lateness
        self._finder.set_lateness(lateness)

    @property
    def reached(self) -> int | None:
        """The moment before which a row is late."""
        return self._finder.stream.reached

    @property
    def newest(self) -> int | None:
        return self._finder.stream.newest

    @property
    def _buffer(self) -> ReorderBuffer:
        return self._finder.stream.buffer

    @property
    def has_waiting_rows(self) -> bool:
        return self._buffer.latest is not None

    @property
    def is_empty(self) -> bool:
        return not self.has_waiting_rows

    def counts(self) -> Counter[str]:
        own = self._finder.stream.counts
        counts = Counter({name: getattr(own, name) for name in own.__slots__})
        counts.update(self._counts)
        return counts

    def begin_at(self, moment: int, style: TimeStyle) -> None:
        self._finder.move_to(moment, style)

    def feed(self, rows: Batch) -> bool:
        """Returns whether any of them came in time."""
        has_some_in_time = self._take(rows)
        self._unchecked += len(rows)
        if self.lateness and self._unchecked > MAX_WAITING // 10:
            self._bound_waiting()
        return has_some_in_time

    def _take(self, rows: Batch) -> bool:
        if self._last_seen is not None:
            before = self.reached
            may_be_late = len(rows) > 1 or (before is not None and rows.moment(0) < before)
            late = self._are_late(rows, before) if may_be_late else None
            in_time = rows if late is None or not late.any() else rows[np.flatnonzero(~late)]
            self._last_seen.hear_rows(in_time := self._options.with_real_devices(in_time))
            self._last_seen.see(in_time)
        return self._search(rows)

    def _are_late(self, rows: Batch, before: int | None) -> Mask:
        is_late: Mask = np.maximum.accumulate(rows.ticks) - rows.ticks > self.lateness // rows.tick
        return is_late if before is None else is_late | (rows.ticks < -(-before // rows.tick))

    def _search(self, contacts: Batch) -> bool:
        late, refused = self._finder.feed(contacts)
        for row, reached in late:
            self._outcome.rejections.append(Rejection("late", row, row.devices, reached=reached))
        for row, error in refused:
            self._refuse([row], error)
        return len(late) + len(refused) < len(contacts)

    def _refuse(self, rows: Iterable[Contact], error: Exception) -> None:
        is_about_options = isinstance(error, SettingsError)
        cause: Any = "settings" if isinstance(error, ExtrasError) else "unit" if is_about_options else "bad"
        self._outcome.rejections += [Rejection(cause, row, row.devices, str(error)) for row in rows]

    def _bound_waiting(self) -> None:
        self._unchecked = 0
        if sum(len(rows) for _, rows in self._buffer) > MAX_WAITING:
            text = (
                f"over {MAX_WAITING:,} contacts wait for --lateness, so they go on now and earlier ones will "
                "be late. Lower --lateness, or look for a clock that stands still."
            )
            self._outcome.warnings.append(Notice("full buffers", text))
            self.move_to(self.newest or 0)

    def move_to(self, moment: int) -> bool:
        had_waiting_rows = self.has_waiting_rows
        if self.reached is not None:
            self._finder.move_to(moment)
        return had_waiting_rows

    def coming_moments(self) -> set[int]:
        return set().union(*map(coming_moments, self._finder.streams.values()))

    def deadlines(self) -> Iterable[int | None]:
        return [*ripening_moments(self._finder.stream), *self._finder.alerting.deadlines()]

    def finish(self) -> None:
        self._finder.finish()

    def state(self) -> dict[str, Any]:
        return {"counts": self._counts, "unchecked": self._unchecked}

    def restore(self, state: dict[str, Any], site: str | None) -> list[Contact]:
        """Returns the rows that waited in an intake of another kind."""
        self._unchecked, self._counts = state["unchecked"], Counter(state["counts"])
        self.set_lateness(self.lateness)
        if not self.lateness and (latest := self._buffer.latest) is not None:
            self.move_to(latest)  # or else nothing would release those that waited under an earlier lateness
        return [restored_contact(fields, site) for fields in state.get("waiting", ())]


class PairingIntake(Intake):
    """Rows wait for lateness here, so that the pairer gets them in order."""

    def __init__(self, finder: Finder, options: SiteOptions, outcome: Outcome) -> None:
        super().__init__(finder, options, outcome)
        self._waiting = ReorderBuffer()
        self._pairer = self._new_pairer()
        self._watermark: int | None = None
        self._newest: int | None = None

    def _new_pairer(self) -> Pairer:
        pairer = self._options.reading.shape.pairer(self._options.reading, self._set_aside)
        assert pairer is not None
        self._sees_all = self._last_seen is not None and not pairer.leaves_out(self._last_seen.see)
        return pairer

    def set_lateness(self, lateness: int) -> None:
        self.lateness = lateness
        # A state file of format 2 has paired its waiting rows already, and their contacts wait in the
        # streams.
        stream = self._finder.stream
        self._finder.set_lateness(
            0 if stream.buffer.latest is None else max(lateness, stream.gate.lateness or 1)
        )

    @property
    def reached(self) -> int | None:
        searched = self._finder.stream.reached
        return searched if self._watermark is None or searched is None else max(self._watermark, searched)

    @property
    def newest(self) -> int | None:
        return self._finder.stream.newest if self._newest is None else self._newest

    @property
    def _buffer(self) -> ReorderBuffer:
        return self._waiting

    @property
    def is_empty(self) -> bool:
        return super().is_empty and self._pairer.is_empty

    @property
    def _delay(self) -> int:
        """The pairer's, rounded up to what the feed's times can spell."""
        return -self._finder.stream.rounded_down(-self._pairer.delay)

    def begin_at(self, moment: int, style: TimeStyle) -> None:
        self._watermark = moment
        super().begin_at(moment - self._pairer.delay - -self._pairer.delay % UNIT, style)

    def coming_moments(self) -> set[int]:
        return {moment + self._delay for moment in super().coming_moments()}

    def counts(self) -> Counter[str]:
        counts = super().counts()
        counts["waiting"] += sum(len(rows) for _, rows in self._waiting)
        return counts

    def _take(self, rows: Batch) -> bool:
        try:
            self._finder.check_style(rows.moment(0), rows.style)
        except (ContactError, SettingsError) as error:
            self._refuse(rows.rows(), error)
            return False
        if (before := self.reached) is None:
            self.begin_at(before := rows.moment(0) - self.lateness, rows.style)
        is_late = self._are_late(rows, before)
        if rows.ends is None or len(rows) == 1 or not (is_late & ~is_time(rows.ends)).any():
            return self._take_ordered(self._in_time(rows, is_late), before)
        # Whether a late `down` still counts depends on the rows before it.
        alone = np.flatnonzero(is_late & ~is_time(rows.ends))
        cuts = sorted({0, *alone.tolist(), *(alone + 1).tolist(), len(rows)})
        return any([self._take(rows[first:stop]) for first, stop in pairwise(cuts)])  # noqa: C419 - all of them

    def _take_ordered(self, rows: Batch, before: int) -> bool:
        if not len(rows):
            return False
        newest = rows.newest_tick * rows.tick
        self._newest = newest if self._newest is None else max(self._newest, newest)
        watermark = max(before, newest - self.lateness)
        # Those that lie among the waiting rows, or whose turn has not come, go through the buffer.
        first = (
            0
            if self._waiting.latest is None
            else rows_before(rows.ticks, rows.tick, self._waiting.latest + 1)
        )
        stop = max(first, rows_before(rows.ticks, rows.tick, watermark + 1))
        self._hold(rows, 0, first)
        self._release(watermark)
        if first < stop:
            self._pair(rows if stop - first == len(rows) else rows[first:stop])
        self._hold(rows, stop, len(rows))
        self._pass_time(watermark)
        return True

    def _in_time(self, rows: Batch, is_late: Mask) -> Batch:
        """In time order. A late row is rejected, unless its loss would leave someone up for good."""
        if len(late := np.flatnonzero(is_late)):
            newest = np.maximum.accumulate(rows.ticks)[late].tolist()
            for row, tick in zip(rows[late].rows(), newest, strict=True):
                reached = max(self.reached or 0, tick * rows.tick - self.lateness)
                if len(rows) == 1 and self._pairer.takes_late(row):
                    return next(Batch.from_rows([row._replace(moment=reached + -reached % rows.tick)]))
                self._counts["late"] += 1
                self._outcome.rejections.append(Rejection("late", row, row.devices, reached=reached))
            rows = rows[np.flatnonzero(~is_late)]
        is_ordered = len(rows) < 2 or (rows.ticks[1:] >= rows.ticks[:-1]).all()
        return rows if is_ordered else rows[np.argsort(rows.ticks, kind="stable")]

    def _hold(self, rows: Batch, first: int, stop: int) -> None:
        if first < stop:
            for row in (rows if stop - first == len(rows) else rows[first:stop]).rows():
                self._waiting.pairs_at(row.moment).append(row)

    def _release(self, through: int) -> bool:
        due: list[tuple[int, list[Any]]] = []
        self._waiting.release(through, due.append)
        for rows in Batch.from_rows([row for _, alike in due for row in alike]):
            self._pair(rows)
        return bool(due)

    def _pair(self, rows: Batch) -> None:
        self._count_rows(len(rows))
        if self._last_seen is not None:
            self._last_seen.hear_rows(reports := self._options.with_real_devices(rows))
            if self._sees_all:
                self._last_seen.see(reports)
        try:
            self._search_all(self._pairer.contacts(rows))
        except ContactError as error:  # a time that does not fit beside the others
            self._set_aside(rows.rows(), str(error))

    def _count_rows(self, count: int) -> None:
        """Rows that have no count of their own come out of the pairer again, and are counted then."""
        if name := self._options.reading.shape.counted_as:
            self._counts[name] += count
        else:
            self._counts["received"] -= count

    def _set_aside(self, rows: list[Contact], reason: str) -> None:
        self._count_rows(-len(rows))
        self._refuse(rows, ContactError(reason))

    def _search_all(self, batches: Iterator[Batch]) -> bool:
        has_any = False
        for contacts in batches:
            self._counts["received"] += len(contacts)
            self._search(contacts)
            has_any = True
        return has_any

    def _pass_time(self, moment: int) -> bool:
        self._watermark = moment
        has_contacts = self._search_all(self._pairer.pass_time(moment))
        self._finder.move_to(moment - self._delay)
        return has_contacts

    def move_to(self, moment: int) -> bool:
        if self.reached is None or moment <= self.reached:
            return False
        had_contacts_waiting = self._finder.stream.buffer.latest is not None
        return self._release(moment) | self._pass_time(moment) | had_contacts_waiting

    def deadlines(self) -> Iterable[int | None]:
        due = self._pairer.next_due()
        of_rules = (moment + self._delay for moment in super().deadlines() if moment is not None)
        return chain(of_rules, [] if due is None else [self._finder.stream.just_after(due)])

    def finish(self) -> None:
        if (newest := self._newest) is not None:
            self._release(newest)
            searched = self._finder.stream.reached or 0
            self._search_all(each for each in self._pairer.finish() if each.moment(0) >= searched)
            self._watermark, self._newest, self._pairer = newest, None, self._new_pairer()
        super().finish()

    def state(self) -> dict[str, Any]:
        return super().state() | {
            "times": [self._watermark, self._newest],
            "waiting": [saved_contact(row) for _, rows in self._waiting for row in rows],  # type: ignore[arg-type]
            "pairer": self._pairer.state(),
        }

    def restore(self, state: dict[str, Any], site: str | None) -> list[Contact]:
        self._watermark, self._newest = state.get("times", (None, self._finder.stream.newest))
        self._pairer.restore(state.get("pairer", {}))
        for fields in state.get("waiting", ()):
            row = restored_contact(fields, site)
            self._waiting.pairs_at(row.moment).append(row)
        super().restore(state | {"waiting": []}, site)
        if not self._pairer.delay:  # sightings that still waited for a --strongest which is no longer given
            undecided = [
                restored_contact(fields, site) for fields in state.get("pairer", {}).get("undecided", ())
            ]
            for rows in Batch.from_rows(undecided):
                self._search_all(self._pairer.contacts(rows))
        return []
