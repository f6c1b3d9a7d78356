"""CliqueStream: contacts in one at a time, cliques out as soon as they are final.

A call first checks its input, which changes nothing if it fails. It then queues the contact and works the
queue off. So a call that is cut short later, by Ctrl-C or an overflow, has still taken its contact, and
the next call returns the cliques that it had found.
"""

import os
import warnings
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

from stream_cliques.engine import choose_engine
from stream_cliques.errors import ContactError
from stream_cliques.model.clique import Clique, Group
from stream_cliques.model.labels import check_label
from stream_cliques.model.settings import DEFAULT_MAX_CLIQUES, Settings, whole_number
from stream_cliques.model.ticks import Scale
from stream_cliques.model.times import Duration, Time, read_duration
from stream_cliques.stream.driver import Driver
from stream_cliques.stream.gate import Gate
from stream_cliques.stream.reorder import Pairs, ReorderBuffer

OnFormed = Callable[[Group], object]
OnLate = Callable[[Any, Any, Any], object]

_NO_TIME = object()


@dataclass(frozen=True, slots=True)
class Counts:
    """What became of the contacts that a stream took. `waiting` ones are held back for `lateness`."""

    used: int
    repeats: int
    self_contacts: int
    late: int
    waiting: int


class CliqueStream:
    """Finds every maximal (Δ, γ)-clique of a stream of contacts (Banerjee and Pal, 2018).

    Memory follows the contacts of the last Δ. Time follows the contacts and the cliques, whose number can
    be exponential in the size of a crowd. docs/api.md describes the keywords. Not thread-safe.

    >>> stream = CliqueStream(delta=10, gamma=2)
    >>> stream.push("a", "b", 1) + stream.push("a", "b", 5)
    []
    >>> stream.advance(60)
    [Clique(members=('a', 'b'), start=-5, end=11)]
    """

    def __init__(
        self,
        delta: Duration,
        gamma: int = 1,
        *,
        step: Duration | None = None,
        min_size: int = 2,
        min_duration: Duration | None = 0,
        clip: bool = False,
        count_repeats: bool = False,
        max_cliques: int | None = DEFAULT_MAX_CLIQUES,
        time_unit: str | None = None,
        lateness: Duration | None = None,
        engine: str | None = None,
        on_formed: OnFormed | None = None,
        on_late: OnLate | None = None,
    ) -> None:
        settings = Settings.read(
            delta,
            gamma,
            step=step,
            min_size=min_size,
            min_duration=min_duration,
            clip=clip,
            count_repeats=count_repeats,
            max_cliques=max_cliques,
            time_unit=time_unit,
        )
        moments = None
        if lateness is not None:
            moments, is_clocked = read_duration("lateness", lateness, time_unit)
            if is_clocked and time_unit is None:
                settings = replace(settings, assumes_seconds=True)
        self._start(Gate(settings, moments), engine, on_formed, on_late)
        if reason := settings.why_impossible():
            warnings.warn(reason, stacklevel=2)

    def _start(
        self, gate: Gate, engine: str | None, on_formed: OnFormed | None, on_late: OnLate | None
    ) -> None:
        self._gate = gate
        self._engine_name = choose_engine(engine)
        self._on_formed, self._on_late = on_formed, on_late
        self._driver: Driver | None = None  # until the first contact gives the scale
        self._buffer = ReorderBuffer()
        self._ready: deque[tuple[int, Pairs]] = deque()
        self._self_contacts = self._late = 0
        self._closed = False
        # A contact at the same time as the one before makes nothing final, so it takes a short way.
        self._same_time: object = _NO_TIME
        self._same_type: type | None = None
        self._same_pairs: Pairs | None = None
        self._node_of: Callable[[Hashable], int]
        self._add: Callable[[int, int], None]

    def push(self, u: Hashable, v: Hashable, t: Time) -> list[Clique]:
        """Take a contact between `u` and `v` at time `t`. Returns the cliques that it proved final."""
        if t is self._same_time or (type(t) is self._same_type and t == self._same_time):
            if self._same_pairs is None:
                try:
                    add, node_of = self._add, self._node_of
                    add(node_of(u), node_of(v))
                    return []
                except TypeError:
                    pass
            elif type(u) is type(v) in (str, int) and u != v:
                self._same_pairs.append((u, v))
                return []
        return self._push(u, v, t)

    def _push(self, u: Hashable, v: Hashable, t: Time) -> list[Clique]:
        check_label(u)
        check_label(v)
        is_contact = not u == v  # noqa: SIM201 - the labels' own ==, as a dict would use
        gate = self._gate
        moment = self._admit(t, is_contact, gate.lateness)
        pairs = None
        if moment is None:
            self._late += 1
            if self._on_late is not None:
                self._on_late(u, v, t)
        elif not is_contact:
            self._self_contacts += 1
        elif gate.lateness:
            pairs = self._buffer.pairs_at(moment)
            pairs.append((u, v))
        else:
            self._ready.append((moment, [(u, v)]))
        cliques = self._work()
        if is_contact and moment is not None and (moment == gate.watermark) == (pairs is None):
            # Equal datetimes can be an hour apart when the clocks go back, so only the same object counts.
            self._same_type = type(t) if isinstance(t, int | float) else None
            self._same_time, self._same_pairs = t, pairs
        return cliques

    def advance(self, t: Time) -> list[Clique]:
        """Promise that no contact before `t` will come. Returns the cliques that this made final."""
        self._admit(t, False, None)
        return self._work()

    def close(self) -> list[Clique]:
        """End the input. Returns all remaining cliques."""
        self._closed = True
        self._same_time, self._same_type = _NO_TIME, None
        self._buffer.release(self._gate.latest, self._ready)
        self._feed()
        if self._driver is not None:
            self._driver.finish()
        return self._deliver()

    def groups(self) -> list[Group]:
        """The maximal groups that hold now and meet `min_size` and `min_duration`, oldest first."""
        return [] if self._driver is None else self._driver.open_groups()

    @property
    def counts(self) -> Counts:
        """What became of the contacts so far."""
        used, repeats, self_contacts = (0, 0, 0) if self._driver is None else self._driver.counts()
        waiting = sum(len(pairs) for _, pairs in (*self._ready, *self._buffer))
        return Counts(used, repeats, self._self_contacts + self_contacts, self._late, waiting)

    @property
    def engine(self) -> str:
        """The name of the engine in use."""
        return self._engine_name

    def _admit(self, t: Time, is_contact: bool, lateness: int | None) -> int | None:
        if self._closed:
            raise ContactError("the stream is closed. Make a new CliqueStream for further contacts.")
        moment = self._gate.admit(t, is_contact=is_contact, lateness=lateness)
        self._same_time, self._same_type = _NO_TIME, None
        return moment

    def _work(self) -> list[Clique]:
        watermark = self._gate.watermark
        assert watermark is not None
        if self._gate.lateness:
            self._buffer.release(watermark, self._ready)
        self._feed()
        if self._driver is not None and watermark > self._driver.now:
            self._driver.advance(watermark)
        return self._deliver()

    def _feed(self) -> None:
        style = self._gate.style
        while self._ready:
            assert style is not None
            moment, pairs = self._ready[0]
            if self._driver is None:
                scale = Scale.starting_at(self._gate.settings, moment)
                self._driver = Driver(self._engine_name, scale, style, self._on_formed is not None)
            driver = self._driver
            driver.style = style
            driver.prepare_for_contact(moment)
            self._add = add = driver.engine.add
            self._node_of = node_of = driver.labels.__getitem__
            while pairs:
                u, v = pairs.pop()
                add(node_of(u), node_of(v))
            self._ready.popleft()

    def _deliver(self) -> list[Clique]:
        driver = self._driver
        if driver is None:
            return []
        while driver.formed and self._on_formed is not None:
            self._on_formed(driver.formed.popleft())
        if driver.overflows:
            times, driver.overflows = driver.overflows, []
            raise self._gate.settings.too_many_cliques(list(dict.fromkeys(times)))
        cliques, driver.cliques = driver.cliques, []
        return cliques

    def to_bytes(self) -> bytes:
        """The stream's whole state, in the versioned format of docs/formats.md."""
        from stream_cliques.stream import saved

        return saved.encode(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_bytes()` to a file, which is replaced whole or not at all."""
        from stream_cliques.stream import saved

        saved.write_file(path, self.to_bytes())

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        *,
        engine: str | None = None,
        max_cliques: int | None = None,
        on_formed: OnFormed | None = None,
        on_late: OnLate | None = None,
    ) -> Self:
        """A stream that goes on where `to_bytes()` left off, on either engine."""
        from stream_cliques.stream import saved

        document = saved.Document.decode(data)
        gate = document.gate()
        if max_cliques is not None:
            limit = whole_number("max_cliques", max_cliques, 1, 2**62)
            gate.settings = replace(gate.settings, max_cliques=limit)
        stream = cls.__new__(cls)
        stream._start(gate, engine, on_formed, on_late)
        document.fill(stream)
        return stream

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        engine: str | None = None,
        max_cliques: int | None = None,
        on_formed: OnFormed | None = None,
        on_late: OnLate | None = None,
    ) -> Self:
        """`from_bytes` on a file that `save` wrote."""
        from stream_cliques.stream import saved

        return cls.from_bytes(
            saved.read_file(path),
            engine=engine,
            max_cliques=max_cliques,
            on_formed=on_formed,
            on_late=on_late,
        )
