"""A site's rows in time order: late ones are rejected, the others wait, and those that are due are paired.

The watermark trails the newest row by the allowed lateness. A row before it is late. All others wait in the
buffer until the watermark has passed them, and so come out in time order. Their contacts then go to the
site's search, which is also told how far time has come.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import chain, pairwise
from typing import Any

import numpy as np

from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.model.batch import Batch, Contact, is_time
from stream_cliques.model.buffer import RowBuffer
from stream_cliques.model.labels import Labels
from stream_cliques.model.saved_rows import restored_batch
from stream_cliques.model.ticks import ExtrasError
from stream_cliques.model.times import TimeStyle
from stream_cliques.pipeline.options import PipelineOptions
from stream_cliques.pipeline.outcome import Notice, Outcome, Rejection
from stream_cliques.pipeline.site_search import SiteSearch
from stream_cliques.read.shapes.pairer import Pairer
from stream_cliques.read.shapes.ups import Pairs

MOST_WAITING = 1_000_000  # rows; past it, time moves on to the newest


class Timeline:
    def __init__(
        self, search: SiteSearch, options: PipelineOptions, labels: Labels, outcome: Outcome
    ) -> None:
        self._search, self._options, self._labels, self._outcome = search, options, labels, outcome
        self.lateness = options.lateness
        self.newest: int | None = None  # the latest moment of a row that was in time, and due
        self.watermark: int | None = None
        self.buffer = RowBuffer()
        # The moment up to which rows have left the buffer. It is the watermark, unless --speed holds it back.
        self.position: int | None = None
        self._played: int | None = None
        self._pairer = self._new_pairer()
        self.counts: Counter[str] = Counter()

    def _new_pairer(self) -> Pairer:
        reading = self._options.reading
        if reading.sort:  # a log that is sorted first has been paired by its reader
            return Pairs(self._labels, None)
        return reading.shape.pairer(reading, self._labels)

    def begin_at(self, moment: int, style: TimeStyle) -> None:
        self._search.use_style(style, moment)
        self.move_to(moment)

    def _note_row(self, moment: int) -> None:
        if self.newest is None or moment > self.newest:
            self.newest = moment
        self._raise_watermark(moment - self.lateness)

    def _raise_watermark(self, moment: int) -> None:
        if self.watermark is None or moment > self.watermark:
            self.watermark = moment

    # The lateness filter

    def admit(self, batch: Batch, due_until: int) -> bool:
        """Take rows in any order. Returns whether any was in time, and not after `due_until`."""
        has_any = False
        for part in self._fitting(batch):
            has_any |= self._admit_in_time(part, due_until)
        return has_any

    def _fitting(self, batch: Batch) -> list[Batch]:
        """The batch without the rows that no engine could take, which halving it finds."""
        try:
            self._search.scaler.check(batch)
        except (ContactError, SettingsError) as error:
            if len(batch) > 1:
                return self._fitting(batch[: len(batch) // 2]) + self._fitting(batch[len(batch) // 2 :])
            self._refuse(batch.rows(), error)
            return []
        return [batch]

    def _refuse(self, rows: Iterable[Contact], error: Exception) -> None:
        cause: Any = "bad"
        if isinstance(error, SettingsError):
            cause = "settings" if isinstance(error, ExtrasError) else "unit"
        self._outcome.rejections += [Rejection(cause, row, row.devices, str(error)) for row in rows]

    def _admit_in_time(self, batch: Batch, due_until: int) -> bool:
        if late := self._late_rows(batch, due_until):
            ups_and_downs = (
                [] if batch.ends is None else [row for row in late if not is_time(batch.ends[row])]
            )
            if ups_and_downs and len(batch) > 1:  # whether one still counts depends on the rows before it
                cuts = sorted({0, *ups_and_downs, *(row + 1 for row in ups_and_downs), len(batch)})
                admitted = [
                    self._admit_in_time(batch[first:stop], due_until) for first, stop in pairwise(cuts)
                ]
                return any(admitted)
            if ups_and_downs and (moved := self._moved_to_watermark(batch)) is not None:
                batch, due_until = moved, moved.moment(0)
            elif not len(batch := self._without_late(batch, late)):
                return False
        earliest, latest, _ = batch.span
        self._search.use_style(batch.style, earliest)
        self.buffer.add(batch)
        if earliest > due_until:
            return False
        if latest > due_until:
            latest = int(batch.ticks[batch.ticks <= due_until // batch.tick].max()) * batch.tick
        self._note_row(latest)
        return True

    def _late_rows(self, batch: Batch, due_until: int) -> dict[int, int]:
        """The place of each late row, and the watermark that it would have met if it had come alone."""
        earliest, latest, is_ordered = batch.span
        watermark = earliest if self.watermark is None else self.watermark
        if earliest >= watermark and (is_ordered or latest - earliest <= self.lateness):
            return {}
        ticks, tick = batch.ticks, batch.tick
        due = ticks if latest <= due_until else np.where(ticks <= due_until // tick, ticks, earliest // tick)
        newest = np.maximum.accumulate(due)
        late = np.flatnonzero((ticks < -(-watermark // tick)) | (newest - ticks > self.lateness // tick))
        watermarks = (max(watermark, each * tick - self.lateness) for each in newest[late].tolist())
        return dict(zip(late.tolist(), watermarks, strict=True))

    def _moved_to_watermark(self, late: Batch) -> Batch | None:
        """A late row that ends something counts from the watermark, or someone would stay up for good."""
        self.release()
        (row,), watermark = late.rows(), self.watermark or 0
        if not self._pairer.takes_late(row):
            return None
        tick = late.tick if (scale := self._search.scaler.scale) is None else min(late.tick, scale.tick)
        return next(Batch.from_rows([row._replace(moment=watermark + -watermark % tick)])).numbered(
            self._labels
        )

    def _without_late(self, batch: Batch, late: dict[int, int]) -> Batch:
        places = np.array(list(late))
        self.counts["late"] += len(late)
        for row, watermark in zip(batch[places].rows(), late.values(), strict=True):
            self._outcome.rejections.append(Rejection("late", row, row.devices, watermark=watermark))
        return batch[np.delete(np.arange(len(batch)), places)]

    # Early rows, which wait for their own time and so do not count as the newest yet

    @property
    def has_early_rows(self) -> bool:
        latest = self.buffer.latest
        return latest is not None and (self.newest is None or latest > self.newest)

    @property
    def _last_due(self) -> int:
        if self.newest is not None:
            return self.newest
        return min((batch.span.earliest for batch in self.buffer.batches), default=0) - 1

    def early_rows(self) -> list[Contact]:
        return self.buffer.rows_after(self._last_due)

    def count_early_rows(self) -> int:
        return len(self.buffer) - self.buffer.count_until(self._last_due)

    def first_early_moment(self) -> int | None:
        return self.buffer.around(self._last_due)[1] if self.has_early_rows else None

    def make_due(self, until: int) -> bool:
        """The early rows up to a moment count from now on. Returns whether there were any."""
        latest = self.buffer.around(until)[0]
        if latest is None or latest <= self._last_due:
            return False
        self._note_row(latest)
        return True

    # Out of the buffer

    def release(self) -> bool:
        """Pair and search the rows that the watermark has passed. Returns whether anything went on."""
        if len(self.buffer) > MOST_WAITING:
            self._stop_waiting()
        if (through := self.watermark) is None:
            return False
        if self._options.speed is not None:
            if self._played is None:
                return False
            through = min(through, self._played)
        self.position = through = through if self.position is None else max(through, self.position)
        has_any = self._pair(self.buffer.release(through))
        has_any |= self._search_all(self._pairer.pass_time(through))
        self._search.advance(through - self._delay)
        return has_any

    def _stop_waiting(self) -> None:
        newest, watermark = self.newest or 0, self.watermark or 0
        if len(self.buffer) - self.buffer.count_until(watermark) > MOST_WAITING and newest > watermark:
            text = (
                f"over {MOST_WAITING:,} contacts wait for --lateness, so they go on now and earlier ones "
                "will be late. Lower --lateness, or look for a clock that stands still."
            )
            self._outcome.warnings.append(Notice("full buffers", text))
            self._raise_watermark(newest)

    def move_to(self, watermark: int) -> bool:
        """Let time pass without a row. Returns whether anything went on."""
        self._raise_watermark(watermark)
        return self.release()

    def play_until(self, moment: int, *, is_all_read: bool) -> None:
        """For --speed: release the rows as if they had come up to this moment, and no further."""
        self._played = self._search.main.rounded_down(moment - self.lateness)
        if is_all_read and self.watermark is not None:
            self._raise_watermark(self._played)
        self.release()

    def flush(self) -> None:
        """The input has ended, so every row is paired and searched."""
        if (latest := self.buffer.latest) is not None:
            self._note_row(latest)
            self._pair(self.buffer.release(latest))
        if self.newest is not None:
            searched = self._search.watermark
            self._search_all(
                each for each in self._pairer.finish() if searched is None or each.moment(0) >= searched
            )
            self._raise_watermark(self.newest)
            self.position, self._pairer = self.watermark, self._new_pairer()

    def start_again(self) -> None:
        """Once the search has, after the end of an input."""
        self.newest = None
        if (watermark := self._search.watermark) is not None:
            self._raise_watermark(watermark)
            self.position = self.watermark

    @property
    def _delay(self) -> int:
        """The pairer's, rounded up to what the feed's times can spell."""
        return self._pairer.delay and -self._search.main.rounded_down(-self._pairer.delay)

    def _pair(self, batches: list[Batch]) -> bool:
        for rows in batches:
            self._count_rows(len(rows))
            self._search.hear_rows(rows)
            try:
                contacts = self._pairer.contacts(rows)
                first = next(contacts, None)
            except ContactError as error:  # a time that does not fit beside those that the pairer holds
                self._set_aside(rows.rows(), error)
            else:
                self._search_all(contacts if first is None else chain([first], contacts))
        return bool(batches)

    def _count_rows(self, count: int) -> None:
        """Rows that have no count of their own come out of the pairer again, and are counted then."""
        if (name := self._options.reading.shape.counted_as) and not self._options.reading.sort:
            self.counts[name] += count
        else:
            self.counts["received"] -= count

    def _set_aside(self, rows: list[Contact], error: ContactError) -> None:
        self._count_rows(-len(rows))
        self._refuse(rows, error)

    def _search_all(self, batches: Iterable[Batch]) -> bool:
        has_any = False
        for contacts in batches:
            self._take_notes_of_pairer()
            self.counts["received"] += len(contacts)
            contacts = contacts.not_before(self._search.watermark)  # downs, if --max-stay was lowered
            for part in self._fitting(contacts):
                self._search.feed(part)
            has_any = True
        self._take_notes_of_pairer()
        return has_any

    def _take_notes_of_pairer(self) -> None:
        pairer = self._pairer
        while pairer.sighted:
            self._search.see_rows(pairer.sighted.pop(0))
        while pairer.excess:
            rows, reason = pairer.excess.pop(0)
            self._set_aside(rows, ContactError(reason))

    # What is to come

    @property
    def is_empty(self) -> bool:
        return not self.buffer and self._pairer.is_empty

    def coming_moments(self) -> set[int]:
        """The watermarks at which results could be reported if no row came."""
        return {moment + self._delay for moment in self._search.coming_moments()}

    def deadlines(self) -> list[int]:
        """Further watermarks that matter, which may change as time moves."""
        moments = [moment + self._delay for moment in self._search.deadlines()]
        if (due := self._pairer.next_due()) is not None:
            moments.append(self._search.main.just_after(due))
        return moments

    # Saving

    def nodes(self) -> list[int]:
        return [*self.buffer.nodes(), *self._pairer.nodes()]

    def state(self) -> dict[str, Any]:
        return {
            "watermark": self.watermark,
            "newest": self.newest,
            "position": self.position,
            "waiting": self.buffer.state(),
            "pairer": self._pairer.state(),
            "counts": self.counts,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """The options may have changed, so that what waited under the earlier ones can go on now."""
        self.watermark, self.position = state["watermark"], state["position"]
        if state["newest"] is not None:
            self._note_row(state["newest"])
        self.counts = Counter(state["counts"])
        self.buffer.restore(state["waiting"], self._labels)
        self._pairer.restore(state["pairer"])
        self._search.tell_new_places(self._pairer)
        if not self._pairer.delay:  # sightings that waited for a --strongest which is no longer given
            for saved in state["pairer"].get("undecided", ()):
                self._search_all(self._pairer.contacts(restored_batch(saved).numbered(self._labels)))
