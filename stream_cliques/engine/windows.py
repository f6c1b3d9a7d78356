"""Contacts to runs.

A pair holds while its window has gamma contacts. Every contact expires exactly delta after it came, so a
queue is the only timer. A run that has ended waits in `ended` for one step, since it may yet go on.

Whether a pair holds follows from its last gamma contacts. Dropping an older one from the middle of the queue
would cost every contact a second lookup, so they are dropped together, from time to time.
"""

from collections import Counter, deque
from collections.abc import Iterator

from stream_cliques.engine.contract import NEVER, Parameters


class Pair:
    __slots__ = ("count", "latest", "since", "times", "u", "v")

    def __init__(self, u: int, v: int) -> None:
        self.u, self.v = u, v
        self.count = 0
        self.latest = NEVER
        self.since = NEVER  # when its run opened, if it has one
        self.times: list[int] = []  # of the contacts in its window, where `oldest` is needed


class Windows:
    def __init__(self, parameters: Parameters) -> None:
        self._delta = parameters.delta
        self._gamma = parameters.gamma
        self._count_repeats = parameters.count_repeats
        self._earliest_since = parameters.earliest_since
        self._keeps_times = parameters.keeps_times
        self._queue: deque[tuple[int, list[Pair]]] = deque()
        self.pairs: dict[tuple[int, int], Pair] = {}
        self.ended: list[Pair] = []
        self.ended_at = 0
        self._fewest_to_thin, self._thinning_factor, _ = parameters.thresholds
        self._thin_at = self._fewest_to_thin
        self.size = self.used = self.repeats = 0

    def add(self, u: int, v: int, time: int) -> Pair | None:
        """Count a contact. Returns its pair if that opens a run."""
        pair = self.pair(u, v)
        if pair.latest == time and not self._count_repeats:
            self.repeats += 1
            return None
        self.used += 1
        if self.size >= self._thin_at:
            self.thin_out()
        self.enqueue(pair, time)
        if pair.count < self._gamma or pair.since != NEVER:
            return None
        pair.since = max(time, self._earliest_since)
        return pair

    def pair(self, u: int, v: int) -> Pair:
        key = (u, v) if u < v else (v, u)
        return self.pairs.get(key) or self.pairs.setdefault(key, Pair(*key))

    def enqueue(self, pair: Pair, time: int) -> None:
        pair.count += 1
        pair.latest = time
        self.size += 1
        if self._keeps_times:
            pair.times.append(time)
        if not self._queue or self._queue[-1][0] != time:
            self._queue.append((time, []))
        self._queue[-1][1].append(pair)

    def thin_out(self) -> None:
        """Keep only each pair's last gamma contacts, unless some consumer asks for the others."""
        if not self._keeps_times:
            queue, self._queue = self._queue, deque()
            for time, pairs in queue:
                kept = []
                for pair in pairs:
                    if pair.count > self._gamma:
                        pair.count, self.size = pair.count - 1, self.size - 1
                    else:
                        kept.append(pair)
                self._queue += [(time, kept)] * bool(kept)
        self._thin_at = max(self._fewest_to_thin, self._thinning_factor * self.size)

    @property
    def newest(self) -> int:
        return self._queue[-1][0] if self._queue else -NEVER

    def met_at(self, instant: int) -> list[Pair]:
        """The pairs with a contact at an instant that no contact is later than."""
        return self._queue[-1][1] if self.newest == instant else []

    def oldest(self, pair: Pair) -> int:
        """The time of the first contact in a pair's window."""
        return pair.times[0]

    def next_expiry(self) -> int:
        """The last instant at which the oldest contacts count."""
        return self._queue[0][0] + self._delta if self._queue else NEVER

    def expire(self) -> None:
        """Drop the oldest instant's contacts. Runs that end with them go to `ended`."""
        self.ended_at = self.next_expiry()
        _, pairs = self._queue.popleft()
        self.size -= len(pairs)
        for pair in pairs:
            pair.count -= 1
            del pair.times[:1]
            if pair.count == self._gamma - 1:
                self.ended.append(pair)
            elif pair.count == 0 and pair.since == NEVER:
                del self.pairs[pair.u, pair.v]

    def end_all(self, time: int) -> None:
        self.ended, self.ended_at = self.runs(), time
        self.pairs = {(pair.u, pair.v): pair for pair in self.ended}
        for pair in self.ended:
            pair.count = 0
        self._queue.clear()
        self.size = 0

    def closing(self) -> list[Pair]:
        """The ended runs that no contact has continued."""
        return [pair for pair in self.ended if pair.count < self._gamma]

    def close(self, closing: list[Pair]) -> None:
        self.ended = []
        for pair in closing:
            pair.since = NEVER
            if pair.count == 0:
                del self.pairs[pair.u, pair.v]

    def runs(self) -> list[Pair]:
        return [pair for pair in self.pairs.values() if pair.since != NEVER]

    def last_instants(self) -> dict[Pair, int]:
        """For each open run, the instant at which it will end if no contact comes."""
        ends = dict.fromkeys(self.closing(), self.ended_at)
        expired: Counter[Pair] = Counter()
        for pair, time in self.contacts():
            if pair.count - expired[pair] == self._gamma:
                ends[pair] = time + self._delta
            expired[pair] += 1
        return ends

    def contacts(self) -> Iterator[tuple[Pair, int]]:
        return ((pair, time) for time, pairs in self._queue for pair in pairs)
