"""A river transformer that describes each contact by the groups around it.

A CliqueStream cannot look ahead without moving, and `transform_one` must change nothing. So this keeps the
contacts of the last Δ itself, and searches only the neighbourhood of the contact that it is asked about.
"""

from bisect import bisect_left
from collections import deque
from collections.abc import Hashable, Iterator
from itertools import combinations
from typing import Any

from river import base

from stream_cliques.errors import ContactError, OutOfOrderError, shown
from stream_cliques.model.labels import check_label
from stream_cliques.model.settings import Settings, whole_number
from stream_cliques.model.ticks import check_first_time, merged_style
from stream_cliques.model.times import Duration, TimeStyle, read_time, time_text
from stream_cliques.stream.clique_stream import CliqueStream

FEATURES = ("pair_contacts", "fewer_partners", "more_partners", "common_partners", "groups", "group_size")


class GroupFeatures(base.Transformer):
    """Turns a contact into counts that describe the groups around it at its time.

    Two nodes are *partners* while they have γ contacts in the last Δ. The contact itself is counted, learned
    or not, so a pipeline predicts and learns from the same features. Contacts must come in time order.

    | Feature | Meaning |
    |---|---|
    | `pair_contacts` | The pair's contacts in the last Δ |
    | `fewer_partners`, `more_partners` | How many partners each of the two has |
    | `common_partners` | How many partners they share |
    | `groups` | The maximal groups that hold both |
    | `group_size` | The size of the largest of those, or 0 |

    Memory follows the contacts of the last Δ. `transform_one` costs one search among the common partners.

    Parameters
    ----------
    delta, gamma, time_unit
        As for `CliqueStream`.
    u, v, t
        The keys of the two nodes and of the time. Other keys are ignored.

    Examples
    --------
    >>> features = GroupFeatures(delta=60)
    >>> features.learn_one({"u": "a", "v": "b", "t": 0})
    >>> features.learn_one({"u": "a", "v": "c", "t": 10})
    >>> features.transform_one({"u": "b", "v": "c", "t": 20})["group_size"]
    3
    """

    def __init__(
        self,
        delta: Duration,
        gamma: int = 1,
        *,
        u: Hashable = "u",
        v: Hashable = "v",
        t: Hashable = "t",
        time_unit: str | None = None,
    ) -> None:
        # river clones and prints an estimator through attributes that are named after its parameters.
        self.delta, self.gamma, self.time_unit = delta, gamma, time_unit
        self.u, self.v, self.t = u, v, t
        self._settings = Settings.read(delta, whole_number("gamma", gamma, 1), time_unit=time_unit)
        self._times: dict[Hashable, dict[Hashable, deque[int]]] = {}  # both directions share a deque
        self._contacts: deque[tuple[int, Hashable, Hashable]] = deque()
        self._style: TimeStyle | None = None
        self._now: int | None = None

    def learn_one(self, x: dict[Hashable, Any]) -> None:
        """Remember a contact. A repeat or a contact with oneself only moves the time."""
        u, v, now, self._style = self._read(x)
        self._now = now
        self._forget_before(now - self._settings.delta)
        if u == v:
            return
        times = self._times.setdefault(u, {}).setdefault(v, deque())
        self._times.setdefault(v, {})[u] = times
        if not times or times[-1] != now:
            times.append(now)
            self._contacts.append((now, u, v))

    def transform_one(self, x: dict[Hashable, Any]) -> dict[Hashable, Any]:
        """The features of a contact. Changes nothing."""
        u, v, now, _ = self._read(x)
        if u == v:
            return dict.fromkeys(FEATURES, 0)
        oldest = now - self._settings.delta
        times = self._times.get(u, {}).get(v, deque())
        contacts = len(times) - bisect_left(times, oldest) + (not times or times[-1] != now)
        holds = contacts >= self._settings.gamma
        of_u, of_v = self._partners(u, oldest) - {v}, self._partners(v, oldest) - {u}
        fewer, more = sorted((len(of_u) + holds, len(of_v) + holds))
        common = of_u & of_v
        sizes = self._group_sizes(common, oldest) if holds else []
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
        if self._now is not None and now < self._now:
            raise OutOfOrderError(
                f"time went backwards: {time_text(style.time(now))} came after "
                f"{time_text(style.time(self._now))}. Give contacts in time order."
            )
        return x[self.u], x[self.v], now, style

    def _forget_before(self, oldest: int) -> None:
        while self._contacts and self._contacts[0][0] < oldest:
            _, u, v = self._contacts.popleft()
            times = self._times[u][v]
            times.popleft()
            if not times:
                for node, other in ((u, v), (v, u)):
                    del self._times[node][other]
                    if not self._times[node]:
                        del self._times[node]

    def _partners(self, node: Hashable, oldest: int) -> set[Hashable]:
        return {other for other, times in self._times.get(node, {}).items() if self._holds(times, oldest)}

    def _holds(self, times: deque[int] | None, oldest: int) -> bool:
        gamma = int(self._settings.gamma)
        return times is not None and len(times) >= gamma and times[-gamma] >= oldest

    def _group_sizes(self, common: set[Hashable], oldest: int) -> list[int]:
        """The sizes of the maximal groups around a pair that holds, given its common partners."""
        if len(common) < 2:
            return [2 + len(common)]
        search, pair = CliqueStream(delta=0), -1  # one node stands for both of the pair
        for number in range(len(common)):
            search.push(pair, number, 0)
        for (first, a), (second, b) in combinations(enumerate(common), 2):
            if self._holds(self._times[a].get(b), oldest):
                search.push(first, second, 0)
        return [clique.size + 1 for clique in search.close()]

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        """How river's checks make one."""
        yield {"delta": 300}
