"""CliqueStream: contacts in one at a time, cliques out as soon as they are final."""

import os
import warnings
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, Self

from stream_cliques.engine import choose_engine
from stream_cliques.model.clique import Clique, Group
from stream_cliques.model.labels import check_label
from stream_cliques.model.settings import DEFAULT_MAX_CLIQUES, Settings, whole_number
from stream_cliques.model.times import Duration, Time, read_duration, read_time
from stream_cliques.stream.gate import Gate
from stream_cliques.stream.reorder import Pairs
from stream_cliques.stream.stream import Counts, Findings, Stream

OnFormed = Callable[[Group], object]
OnLate = Callable[[Any, Any, Any], object]

_NO_TIME = object()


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
        settings = Settings.among(locals())
        wait = None if lateness is None else read_duration("lateness", lateness, time_unit)[0]
        gate, findings = Gate(settings.with_durations(lateness), wait), Findings(formed=on_formed is not None)
        self._start(Stream(gate, choose_engine(engine), findings), on_formed, on_late)
        if reason := settings.why_impossible():
            warnings.warn(reason, stacklevel=2)

    def _start(self, stream: Stream, on_formed: OnFormed | None, on_late: OnLate | None) -> None:
        self._stream, self._on_formed, self._on_late = stream, on_formed, on_late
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
        stream = self._stream
        moment, style = read_time(t)
        pairs = stream.push(u, v, moment, style)
        is_contact = bool(pairs)
        if pairs is None and self._on_late is not None:
            self._on_late(u, v, t)
        cliques = self._work()
        if is_contact:
            # Equal datetimes can be an hour apart when the clocks go back, so only the same object counts.
            self._same_type = type(t) if isinstance(t, int | float) else None
            self._same_time, self._same_pairs = t, pairs or None  # working them off has emptied them
            if not pairs:
                self._add, self._node_of = stream.driver.engine.add, stream.labels.__getitem__
        return cliques

    def advance(self, t: Time) -> list[Clique]:
        """Promise that no contact before `t` will come. Returns the cliques that this made final."""
        self._stream.advance(*read_time(t))
        return self._work()

    def close(self) -> list[Clique]:
        """End the input. Returns all remaining cliques."""
        self._stream.close()
        return self._work()

    def groups(self) -> list[Group]:
        """The maximal groups that hold now and meet `min_size` and `min_duration`, oldest first."""
        return self._stream.groups()

    @property
    def counts(self) -> Counts:
        """What became of the contacts so far."""
        return self._stream.counts

    @property
    def engine(self) -> str:
        """The name of the engine in use."""
        return self._stream.engine

    def _work(self) -> list[Clique]:
        """If this is cut short, the next call returns the cliques that it had found."""
        self._same_time, self._same_type = _NO_TIME, None
        self._stream.work()
        results = self._stream.results
        while results.formed and self._on_formed is not None:
            self._on_formed(results.formed.popleft())
        if results.overflows:
            times, results.overflows = results.overflows, []
            raise self._stream.settings.too_many_cliques(list(dict.fromkeys(times)))
        if not results.cliques:
            return []
        rows, results.cliques = results.cliques, []
        return [Clique(members, start, end) for members, start, end, _ in rows]

    def to_bytes(self) -> bytes:
        """The stream's whole state, in the versioned format of docs/formats.md."""
        from stream_cliques.stream import saved

        return saved.encode(self._stream)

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

        document = saved.SavedStream(data)
        if max_cliques is not None:
            limit = whole_number("max_cliques", max_cliques, 1, 2**62)
            document.gate.settings = replace(document.gate.settings, max_cliques=limit)
        stream = cls.__new__(cls)
        opened = document.opened(choose_engine(engine), Findings(formed=on_formed is not None))
        CliqueStream._start(stream, opened, on_formed, on_late)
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
