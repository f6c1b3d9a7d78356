"""Replaces the tags in checked rows by the nodes that wore them, a whole column at a time."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from stream_cliques.errors import SettingsError
from stream_cliques.model.arrays import taken
from stream_cliques.model.batch import Batch, Ints, LabelColumn
from stream_cliques.model.dates import Dates
from stream_cliques.model.times import UNITS_PER_SECOND, read_time, time_text
from stream_cliques.read.arrays import LARGEST_TICK, Mask, from_texts
from stream_cliques.read.assignments import Assignments
from stream_cliques.read.plan import ReadPlan


class Assigner:
    """The times in the file cut all time into *slots*. A tag and a slot make one key, in which a period is a
    range. So only the cuts depend on how the log writes its times.
    """

    def __init__(self, assignments: Assignments, plan: ReadPlan) -> None:
        self._plan, worn = plan, assignments.worn
        self._tags = {
            tag: number for number, tag in enumerate(dict.fromkeys(each.tag for each in assignments.periods))
        }
        times = {
            read_time(time)[0]: time for each in worn for time in (each.since, each.until) if time is not None
        }
        slot_from: dict[float, int] = {moment: slot for slot, moment in enumerate(sorted(times), 1)}
        self._times, self._slots = [times[moment] for moment in sorted(times)], len(times) + 1
        # A first range that holds no key spares the search a special case.
        ranges, self._nodes = [(-1, -1)], ["", *(str(each.node) for each in worn)]
        for each in worn:
            base, (since, until) = self._tags[each.tag] * self._slots, each.moments
            ranges.append((base + slot_from.get(since, 0), base + slot_from.get(until, self._slots)))
        self._starts, self._stops = np.array(ranges, np.int64).T
        self._cuts: dict[tuple[Dates, bool, int], Ints] = {}

    def assigned(self, batch: Batch) -> tuple[Batch, Mask]:
        """The batch with nodes for its tags, and which of its rows have a tag that nobody wore then."""
        slots, shape = np.searchsorted(self._cuts_for(batch), batch.ticks, "right"), self._plan.shape
        u, is_unworn = self._column(batch, batch.u, slots)
        if shape.has_two_nodes:
            v, is_other_unworn = self._column(batch, batch.v, slots)
            return replace(batch, u=u, v=v), is_unworn | is_other_unworn
        if not shape.has_place:
            return replace(batch, u=u, v=u), is_unworn
        places, is_nowhere = self._column(batch, batch.places, slots)
        return replace(batch, u=u, v=u, places=places), is_unworn | is_nowhere

    def _column(self, batch: Batch, column: LabelColumn, slots: Ints) -> tuple[LabelColumn, Mask]:
        labels, codes = batch.distinct([column])
        tags = np.array([self._tags.get(label, -1) for label in labels], np.int64)[codes]
        keys = np.where(tags < 0, -1, tags * self._slots + slots)
        periods = np.searchsorted(self._starts, keys, "right") - 1
        is_worn = keys < self._stops[periods]
        used, places = np.unique(periods[is_worn], return_inverse=True)
        codes = codes.copy()
        codes[is_worn] = len(labels) + places
        labels = [*labels, *(self._nodes[each] for each in used.tolist())]
        if isinstance(column, list):
            return [labels[code] for code in codes.tolist()], (tags >= 0) & ~is_worn
        return taken(from_texts(labels), codes), (tags >= 0) & ~is_worn

    def _cuts_for(self, batch: Batch) -> Ints:
        """The file's times as the batch's ticks."""
        plan, has_dates = self._plan, batch.style.kind == "datetime"
        unit = plan.time_unit or (batch.named_unit if batch.named_unit in UNITS_PER_SECOND else None)
        dates = Dates(plan.origin_date, unit, plan.zone, plan.origin != "none").fitted(
            batch.moment(0), batch.style
        )
        if (key := (dates, has_dates, batch.tick)) not in self._cuts:
            are_dates = bool(self._times) and isinstance(self._times[0], datetime)
            if self._times and (not dates.has_dates if are_dates else has_dates):
                raise SettingsError(
                    f"the assignments have times such as {time_text(self._times[0])}, but the rows have "
                    f"{time_text(batch.style.time(batch.moment(0)))}. Write them in one form"
                    f"{', or give --origin, the date of time 0' if are_dates else ''}."
                )
            moments = (dates.of_date(time) if are_dates else read_time(time)[0] for time in self._times)
            ticks = [max(-LARGEST_TICK, min(LARGEST_TICK, -(-each // batch.tick))) for each in moments]
            self._cuts[key] = np.maximum.accumulate(np.array(ticks, np.int64))
        return self._cuts[key]
