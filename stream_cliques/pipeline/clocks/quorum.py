"""The vote on one jump in time, among the devices whose rows are held behind it.

A device that goes on at the earlier time objects to the jump, and one that goes on at the later supports it.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from stream_cliques.model.batch import Contact, Devices
from stream_cliques.model.buffer import RowBuffer
from stream_cliques.model.clock import wall_number
from stream_cliques.pipeline.clocks.devices import count_devices
from stream_cliques.pipeline.clocks.skew import DeviceClocks
from stream_cliques.read.arrays import Mask

SAMPLE_SIZE = 5000  # the most rows that one verdict waits for, beyond those of the jump's own instant
_STAYS_BACK = 3  # new times after which a device has gone back for good, and has not just sent a straggler


class Quorum:
    """Times are numbers in the feed's unit. Rows before `floor` have no say."""

    def __init__(self, held: RowBuffer, clock: DeviceClocks, floor: float, *, is_first: bool) -> None:
        self._held, self._clock = held, clock
        self.first = held.batches[0][:1].rows()[0]  # the row that jumps, or the site's very first
        unit = clock.options.unit_shown_by(self.first.number) if is_first else clock.options.per_second
        self.changes_unit = unit != clock.options.per_second
        self.jump = clock.options.in_unit(unit).jump
        self.wall = wall_number(clock.now.wall, self.first.style, unit)
        times = held.times()
        stop = int(np.append(times != times[0], True).argmax()) + SAMPLE_SIZE
        self.is_full, self.numbers = len(held) >= stop, times[:stop]
        self._has_say = self.numbers >= floor
        self._is_earlier = self._has_say & (self.numbers < self.first.number - self.jump)
        if is_first:
            self._vote_on_form()
        self.has_objection = bool(self._is_earlier.any())

    def _vote_on_form(self) -> None:
        """Of dates and numbers, the form of most rows becomes the site's."""
        batches = self._held.batches
        if not any(differ := [batch.style.family != self.first.style.family for batch in batches]):
            return
        differs = np.repeat(differ, list(map(len, batches)))[: len(self.numbers)]
        if 2 * differs.sum() > len(differs):
            self._is_earlier |= differs
        else:
            self._has_say, self._is_earlier = self._has_say & ~differs, self._is_earlier & ~differs

    @cached_property
    def rows(self) -> list[Contact]:
        return self._held.rows(np.ones(len(self.numbers), np.bool_))

    @cached_property
    def devices(self) -> int:
        """How many have a row at the jump's time, or later."""
        return count_devices(row.devices for row in self._held.rows(self._has_say & ~self._is_earlier))

    @property
    def speaks_for_site(self) -> bool:
        """One gateway can be a whole site, but the pairs of one badge make no group."""
        return len(self.first.devices) == 1 or self.devices > 1

    @property
    def is_plainly_right(self) -> bool:
        return self.agrees(self.first.number) and not (self.has_objection or self.changes_unit)

    def agrees(self, number: float) -> bool:
        """With this machine's clock."""
        return abs(number - self.wall) <= self.jump

    @cached_property
    def _contested(self) -> int:
        """The rows up to the last objection. After those, the objectors may simply have caught up."""
        return int(self._is_earlier.nonzero()[0][-1]) + 1

    def is_won(self) -> bool:
        times: dict[Devices, list[tuple[float, bool]]] = defaultdict(list)
        for row, is_earlier, has_say in zip(
            self.rows[: self._contested], self._is_earlier.tolist(), self._has_say.tolist(), strict=False
        ):
            if has_say:
                times[row.devices].append((row.number, is_earlier))
        objectors = {device for device, own in times.items() if _objects(own)}
        supporters, against = set(times) - objectors, count_devices(objectors)
        if against == 1:  # a clock that is behind may have fallen silent before the others have spoken
            near = (
                row
                for row in self.rows[self._contested :]
                if abs(row.number - self.first.number) <= self.jump
            )
            supporters |= {row.devices for row in near} - objectors
        if (support := count_devices(supporters)) != against:
            return support > against
        return self._wins_tie()

    def _wins_tie(self) -> bool:
        """This machine's clock decides. If it cannot, the jump needs a sign that the objectors are wrong."""
        earlier = float(self.numbers[self._is_earlier].max())
        if abs(earlier - self._clock.wall * self._clock.options.per_second) <= self._clock.options.jump:
            return False
        was_never_set = earlier < self.wall / 10 < self.first.number <= self.wall
        return self.agrees(self.first.number) or was_never_set or self._objector_has_jumped(earlier)

    def _objector_has_jumped(self, earlier: float) -> bool:
        """Back from the jump's time, or on to it, while another device has kept that time throughout."""
        rows, first_objection = self.rows, int(self._is_earlier.argmax())
        objectors = {rows[place].devices for place in self._is_earlier.nonzero()[0].tolist()}
        reached = self.numbers[: self._contested].max()
        before = (row for row in rows[:first_objection] if abs(row.number - self.first.number) <= self.jump)
        after = [row for row in rows[self._contested :] if row.devices in objectors][:1]
        has_joined = any(earlier + self.jump < row.number <= reached + self.jump for row in after)
        return has_joined or (count_devices(row.devices for row in before) > 1)

    def losers(self) -> Mask:
        return (self._has_say & ~self._is_earlier)[: self._contested]


def _objects(times: list[tuple[float, bool]]) -> bool:
    """Whether a device goes on at the earlier time. It may also repeat old times beside its new ones."""
    last = max((place for place, (_, is_earlier) in enumerate(times) if is_earlier), default=-1)
    sides = [is_earlier for _, is_earlier in dict.fromkeys(times[: last + 1])]
    return bool(sides) and (
        2 * sum(sides) >= len(sides) or (last == len(times) - 1 and all(sides[-_STAYS_BACK:]))
    )
