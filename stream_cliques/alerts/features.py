"""A river transformer that describes each contact by the groups around it.

A CliqueStream cannot look ahead without moving, and `transform_one` must change nothing. So this keeps the
recent contacts itself, and searches only the neighbourhood of the contact that it is asked about.
"""

import math
from bisect import bisect_left, bisect_right, insort
from collections import deque
from collections.abc import Hashable, Iterator
from itertools import combinations
from operator import itemgetter
from typing import Any

from river import base

from stream_cliques.errors import ContactError, OutOfOrderError, shown
from stream_cliques.model.labels import check_label
from stream_cliques.model.settings import Settings, whole_number
from stream_cliques.model.ticks import check_first_time, merged_style
from stream_cliques.model.times import Duration, TimeStyle, read_duration, read_time, time_text
from stream_cliques.stream.clique_stream import CliqueStream

REMEMBERED_CONTACTS = 50_000  # for delayed labels, unless max_delay says how long they take
FEATURES = ("pair_contacts", "fewer_partners", "more_partners", "common_partners", "groups", "group_size")


class GroupFeatures(base.Transformer):
    """Turns a contact into counts that describe the groups around it at its time.

    Two nodes are *partners* while they have γ contacts in the last Δ. The contact itself is counted, learned
    or not, so a pipeline predicts and learns from the same features.

    Where labels are delayed, river comes back to a contact when its label is known. The features are then
    still those of the contact's own time. Use river's `compose.learn_during_predict()`, so that contacts
    whose labels are still awaited count too.

    | Feature | Meaning |
    |---|---|
    | `pair_contacts` | The pair's contacts in the last Δ |
    | `fewer_partners`, `more_partners` | How many partners each of the two has |
    | `common_partners` | How many partners they share |
    | `groups` | The maximal groups that hold both |
    | `group_size` | The size of the largest of those, or 0 |

    `transform_one` costs one search among the common partners.

    Parameters
    ----------
    delta, gamma, time_unit
        As for `CliqueStream`.
    u, v, t
        The keys of the two nodes and of the time. Other keys are ignored.
    max_delay
        How far behind the latest contact another may lie. Memory follows the contacts of this and Δ. Without
        it, the last 50,000 contacts are remembered, or those of the last Δ if they are more.

    Examples
    --------
    >>> features = GroupFeatures(delta=60)
    >>> features.learn_one({"u": "a", "v": "b", "t": 0})
    >>> features.learn_one({"u": "a", "v": "c", "t": 10})
    >>> features.transform_one({"u": "b", "v": "c", "t": 20})["group_size"]
    3
    """

    # For a pickle of an earlier release.
    max_delay: Duration | None = None
    _max_delay: int | None = None
    _forgotten: int | None = None

    def __init__(
        self,
        delta: Duration,
        gamma: int = 1,
        *,
        u: Hashable = "u",
        v: Hashable = "v",
        t: Hashable = "t",
        time_unit: str | None = None,
        max_delay: Duration | None = None,
    ) -> None:
        # river clones and prints an estimator through attributes that are named after its parameters.
        self.delta, self.gamma, self.time_unit = delta, gamma, time_unit
        self.u, self.v, self.t, self.max_delay = u, v, t, max_delay
        self._max_delay = None if max_delay is None else read_duration("max_delay", max_delay, time_unit)[0]
        self._settings = Settings.read(delta, whole_number("gamma", gamma, 1), time_unit=time_unit)
        self._times: dict[Hashable, dict[Hashable, list[int]]] = {}  # both directions share a list
        self._contacts: deque[tuple[int, Hashable, Hashable]] = deque()
        self._style: TimeStyle | None = None
        self._now: int | None = None

    def learn_one(self, x: dict[Hashable, Any]) -> None:
        """Remember a contact. A repeat or a contact with oneself only moves the time."""
        u, v, now, self._style = self._read(x)
        if u != v:
            times = self._times.setdefault(u, {}).setdefault(v, [])
            self._times.setdefault(v, {})[u] = times
            if not _count(times, now, now):
                insort(times, now)
                place = (
                    len(self._contacts)
                    if self._now is None or now >= self._now
                    else bisect_right(self._contacts, now, key=itemgetter(0))
                )
                self._contacts.insert(place, (now, u, v))
        self._now = now if self._now is None else max(self._now, now)
        self._forget_before(self._now - self._settings.delta - (self._max_delay or 0))

    def transform_one(self, x: dict[Hashable, Any]) -> dict[Hashable, Any]:
        """The features of a contact. Changes nothing."""
        u, v, now, _ = self._read(x)
        if u == v:
            return dict.fromkeys(FEATURES, 0)
        times = self._times.get(u, {}).get(v, [])
        contacts = _count(times, now - self._settings.delta, now - 1) + 1
        holds = contacts >= self._settings.gamma
        of_u, of_v = self._partners(u, now) - {v}, self._partners(v, now) - {u}
        fewer, more = sorted((len(of_u) + holds, len(of_v) + holds))
        common = of_u & of_v
        sizes = self._group_sizes(common, now) if holds else []
        values = contacts, fewer, more, len(common), len(sizes), max(sizes, default=0)
        return dict(zip(FEATURES, values, strict=True))

    def _read(self, x: dict[Hashable, Any]) -> tuple[Hashable, Hashable, int, TimeStyle]:
        for key in (self.u, self.v, self.t):
            if key not in x:
                raise ContactError(
                    f"the contact has no key {shown(key)}, only {shown(list(x))}. "
                    "Name its keys with GroupFeatures(u=..., v=..., t=...)."
                )
        check_label(x[self.u])
        check_label(x[self.v])
        now, style = read_time(x[self.t])
        if self._style is None:
            check_first_time(self._settings, now, style)
        style = merged_style(self._style, style, now)
        if self._now is not None and now < self._earliest(self._now):
            raise OutOfOrderError(
                f"time went backwards: {time_text(style.time(now))} came after "
                f"{time_text(style.time(self._now))}. Give contacts in time order, or give a max_delay as "
                "long as "
                "their labels take."
            )
        return x[self.u], x[self.v], now, style

    def _earliest(self, latest: int) -> float:
        """The first moment whose whole window is remembered."""
        if self._max_delay is not None:
            return latest - self._max_delay
        return -math.inf if self._forgotten is None else self._forgotten + self._settings.delta + 1

    def _forget_before(self, oldest: int) -> None:
        fewest = REMEMBERED_CONTACTS if self._max_delay is None else 0
        while len(self._contacts) > fewest and self._contacts[0][0] < oldest:
            self._forgotten, u, v = self._contacts.popleft()
            times = self._times[u][v]
            del times[0]
            if not times:
                for node, other in ((u, v), (v, u)):
                    del self._times[node][other]
                    if not self._times[node]:
                        del self._times[node]

    def _partners(self, node: Hashable, now: int) -> set[Hashable]:
        return {other for other, times in self._times.get(node, {}).items() if self._holds(times, now)}

    def _holds(self, times: list[int] | None, now: int) -> bool:
        oldest = now - self._settings.delta
        return (
            times is not None and times[-1] >= oldest and _count(times, oldest, now) >= self._settings.gamma
        )

    def _group_sizes(self, common: set[Hashable], now: int) -> list[int]:
        """The sizes of the maximal groups around a pair that holds, given its common partners."""
        if len(common) < 2:
            return [2 + len(common)]
        search, pair = CliqueStream(delta=0), -1  # one node stands for both of the pair
        for number in range(len(common)):
            search.push(pair, number, 0)
        for (first, a), (second, b) in combinations(enumerate(common), 2):
            if self._holds(self._times[a].get(b), now):
                search.push(first, second, 0)
        return [clique.size + 1 for clique in search.close()]

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        """How river's checks make one."""
        yield {"delta": 300}

    def _unit_test_skips(self) -> set[str]:
        """river gives these checks opinion polls, which have no nodes. Our tests run them on contacts.

        The three that drop features cannot hold even then, as a contact needs both nodes and its time.
        """
        on_contacts = (
            "learn_one pickling shuffle_features_no_impact predict_one_pure predict_one_before_any_learn "
            "no_state_aliasing_with_input clone_is_independent transform_one bounded_memory_growth"
        )
        dropping = "emerging_features disappearing_features radically_disappearing_features"
        return {f"check_{name}" for name in f"{on_contacts} {dropping}".split()}


def _count(times: list[int], first: int, last: int) -> int:
    return bisect_right(times, last) - bisect_left(times, first)
