"""Where each node was last seen, and when each device last spoke, as of any moment that is not settled.

Rows are noted before their results are known. Asking by moment makes an answer the same however far the
reading has run ahead, so a back-test agrees with a live run.
"""

import math
from bisect import bisect_right, insort
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stream_cliques.model.batch import DOWN, ONE_PLACE, Batch, Ints, is_time, moments_by
from stream_cliques.model.settings import Settings

Device: TypeAlias = str | None  # None is the site as a whole
_Spot: TypeAlias = tuple[Device, str | None]  # a device and a place

_ROWS_BETWEEN_TIDYINGS = 5000


class Heartbeat(NamedTuple):
    """Messages of one device, of which some gave no row. There are no `moments` if they told no time."""

    site: str | None
    device: Device
    moments: list[int]
    is_unusable: bool = (
        False  # they told of nodes and were rejected, so they do not show that anyone has left
    )


class LastSeen:
    """Two sightings meet if they are at most `within` apart. With None, each begins a stay."""

    def __init__(self, within: int | None) -> None:
        self._within = within
        self._spoke: defaultdict[Device, list[int]] = defaultdict(list)
        self._seen: defaultdict[str, dict[_Spot, list[int]]] = defaultdict(dict)
        self._covered: list[list[int]] = []  # by contacts that last: each first and last moment, in order
        self._untidy = 0

    def __len__(self) -> int:
        """How many nodes and devices it knows of."""
        return len(self._seen) + len(self._spoke)

    @property
    def has_sightings(self) -> bool:
        return bool(self._seen)

    def hear(self, device: Device, moments: list[int]) -> None:
        """The moments are in order."""
        for each in {device, None}:
            self._add(self._spoke[each], moments)

    def hear_rows(self, rows: Batch) -> None:
        for (device,), moments in moments_by(rows, rows.device_column):
            self.hear(device, moments)
        if rows.ends is not None and len(lasting := np.flatnonzero(is_time(rows.ends))):
            self._cover(rows.ticks[lasting], rows.ends[lasting], rows.tick)

    def _cover(self, starts: Ints, ends: Ints, tick: int) -> None:
        """The site is heard throughout a contact whose end is known, as if it had a row at every instant."""
        order = np.argsort(starts, kind="stable")
        starts, reach = starts[order], np.maximum.accumulate(ends[order])
        is_first = np.append(True, starts[1:] > reach[:-1])
        spans = zip(starts[is_first].tolist(), reach[np.roll(is_first, -1)].tolist(), strict=True)
        covered, place = self._covered, max(0, bisect_right(self._covered, [int(starts[0]) * tick]) - 1)
        later, covered[place:] = covered[place:], []
        for first, last in sorted([*later, *([a * tick, b * tick] for a, b in spans)]):
            if covered and first <= covered[-1][1]:
                covered[-1][1] = max(covered[-1][1], last)
            else:
                covered.append([first, last])

    def see(self, rows: Batch) -> None:
        """Each row shows its first node at its place, if it has one, and to its device."""
        if rows.device_column is None:
            return
        if rows.ends is not None and rows.places is not None:
            rows = rows[np.flatnonzero(rows.ends != DOWN)]
        for (node, device, place), moments in moments_by(rows, rows.u, rows.device_column, rows.places):
            self._add(self._seen[str(node)].setdefault((device, place), []), moments)

    def _add(self, known: list[int], moments: list[int]) -> None:
        self._untidy += len(moments)
        if not known or known[-1] < moments[0]:
            known += moments
        elif len(moments) > 1:
            first = bisect_right(known, moments[0] - 1)
            known[first:] = sorted({*known[first:], *moments})
        elif _latest(known, moments[0]) != moments[0]:
            insort(known, moments[0])

    def _last_at_each_spot(self, node: str, moment: int) -> Iterator[tuple[int, _Spot]]:
        for spot, moments in self._seen.get(node, {}).items():
            if (latest := _latest(moments, moment)) is not None:
                yield latest, spot

    def last_seen(self, node: str, moment: int) -> int | None:
        return max((last for last, _ in self._last_at_each_spot(node, moment)), default=None)

    def counts_by_place(
        self, members: Iterable[str], moment: int, among: Collection[str] = ()
    ) -> Counter[str]:
        """How many of them were last seen at each place. With `among`, only those places exist."""
        counts: Counter[str] = Counter()
        for member in members if self._seen else ():
            seen = [
                (-last, place)
                for last, (_, place) in self._last_at_each_spot(member, moment)
                if place and (not among or place in among)
            ]
            counts.update(place for _, place in sorted(seen)[:1])
        counts.pop(ONE_PLACE, None)
        return counts

    def place(
        self, members: Iterable[str], moment: int, since: int, among: Collection[str] = ()
    ) -> str | None:
        """Where most of them were last seen. A tie goes to where they have met `since` a moment."""
        counts = self.counts_by_place(members := list(members), moment, among)
        most = max(counts.values(), default=0)
        leading = sorted(place for place, count in counts.items() if count == most)
        if len(leading) < 2:
            return next(iter(leading), None)
        met = self.meeting_places(members, moment, since, among)
        return [*(place for place in met if place in leading), *met, *leading][0]

    def meeting_places(
        self, members: Iterable[str], moment: int, since: int, among: Collection[str] = ()
    ) -> list[str]:
        """Where they had contacts with each other between two moments: the most first, then the latest."""
        times: defaultdict[str, list[int]] = defaultdict(list)
        present: defaultdict[str, dict[str, int]] = defaultdict(dict)  # in the order of their last sightings
        staying_at: dict[str, str] = {}
        for seen, member, place in sorted(row for each in members for row in self._rows(each, moment, since)):
            there = present[place]
            there.pop(member, None)
            if self._within is None:
                present[staying_at.get(member, place)].pop(member, None)
                staying_at[member], have_met = place, bool(there)
            else:
                have_met = (
                    bool(there) and seen >= since and seen - next(reversed(there.values())) <= self._within
                )
            if have_met and place != ONE_PLACE and (not among or place in among):
                times[place].append(seen)
            there[member] = seen
        return sorted(times, key=lambda place: (-len(times[place]), -times[place][-1], place))

    def _rows(self, node: str, moment: int, since: int) -> list[tuple[int, str, str]]:
        """Its sightings between two moments, and the earlier ones that can still meet those."""
        earlier = sorted(
            (last, node, place) for last, (_, place) in self._last_at_each_spot(node, since - 1) if place
        )
        return (earlier[-1:] if self._within is None else earlier) + [
            (seen, node, place)
            for (_, place), moments in self._seen.get(node, {}).items()
            for seen in moments[bisect_right(moments, since - 1) : bisect_right(moments, moment)]
            if place
        ]

    def reporter(self, members: Iterable[str], moment: int) -> tuple[Device, int | None]:
        """The device that last reported two of them, or failing that one, and its last report of any."""
        reports: defaultdict[Device, dict[str, int]] = defaultdict(dict)
        for member in members:
            for last, (device, _) in sorted(
                self._last_at_each_spot(member, moment), key=lambda each: each[0]
            ):
                reports[device][member] = last
        if not reports:
            return None, None
        last_two = {device: sorted(times.values())[-2:] for device, times in reports.items()}
        device = max(sorted(last_two, key=str), key=lambda each: (len(last_two[each]), last_two[each]))
        return device, last_two[device][-1]

    def last_heard(self, device: Device, moment: float) -> int | None:
        heard = _latest(self._spoke.get(device, []), moment)
        if (
            device is None
            and heard is not None
            and (place := bisect_right(self._covered, [moment, math.inf]))
        ):
            return max(heard, int(min(moment, self._covered[place - 1][1])))
        return heard

    @property
    def is_untidy(self) -> bool:
        return self._untidy > _ROWS_BETWEEN_TIDYINGS + 4 * len(self._seen)

    def settle(self, moment: int, forget_before: int, needed: Callable[[], Container[str]]) -> None:
        """Nothing before a moment will be asked again. `needed` gives the nodes that stay without rows."""
        self._untidy, kept = 0, None
        for node, spots in list(self._seen.items()):
            for spot, moments in list(spots.items()):
                del moments[: max(0, bisect_right(moments, moment) - 1)]
                if moments[-1] < forget_before:
                    kept = needed() if kept is None else kept
                    if node not in kept or moments[-1] != self.last_seen(node, moment):
                        del spots[spot]
            if not spots:
                del self._seen[node]
        del self._covered[: max(0, bisect_right(self._covered, [moment]) - 1)]
        for moments in self._spoke.values():
            del moments[: max(0, bisect_right(moments, moment) - 1)]

    def forget_devices(self, silent_since: int, but: Container[Device]) -> None:
        for device in [each for each, moments in self._spoke.items() if moments[-1] < silent_since]:
            if device is not None and device not in but:
                del self._spoke[device]

    def state(self) -> dict[str, Any]:
        return {
            "heard": [{"device": device, "moments": moments} for device, moments in self._spoke.items()],
            "seen": [
                {"node": node, "device": device, "place": place, "moments": moments}
                for node, spots in self._seen.items()
                for (device, place), moments in spots.items()
            ],
            "covered": self._covered,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._spoke.update((each["device"], each["moments"]) for each in state["heard"])
        self._covered = state["covered"]
        for each in state["seen"]:
            self._seen[each["node"]][each["device"], each["place"]] = each["moments"]


def horizons(watermark: int, settings: Settings, within: int) -> tuple[int, int]:
    """For a search that has reached a watermark: the two that `LastSeen.settle` takes.

    A run is known to have ended two steps later, and a gathering's last contact may be Δ before that.
    """
    settled = watermark - 3 * settings.first_step - 1 - settings.delta
    return settled, settled - settings.delta - within


def _latest(moments: list[int], until: float) -> int | None:
    return moments[place - 1] if (place := bisect_right(moments, until)) else None
