"""What the public streams share: contacts in one at a time, and results out as soon as they are final."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Generic, Self, TypeVar

from stream_cliques.engine import choose_engine
from stream_cliques.engine.contract import NEVER, Engine
from stream_cliques.errors import warn
from stream_cliques.model.labels import check_label
from stream_cliques.model.settings import Settings, read_weight
from stream_cliques.model.times import Duration, Time, decimal_text, read_duration, read_time, time_text
from stream_cliques.model.triples import End, read_end
from stream_cliques.search.findings import Findings
from stream_cliques.stream.gate import Gate
from stream_cliques.stream.reorder import Pairs
from stream_cliques.stream.stream import Counts, Stream

OnLate = Callable[[Any, Any, Any], object]
Result = TypeVar("Result")

_NO_TIME = object()


class PushStream(ABC, Generic[Result]):
    def _begin(
        self,
        settings: Settings,
        findings: Findings,
        lateness: Duration | None,
        engine: str | None,
        on_late: OnLate | None,
    ) -> None:
        wait = None if lateness is None else read_duration("lateness", lateness, settings.time_unit)[0]
        self._start(
            Stream(Gate(settings.with_durations(lateness), wait), choose_engine(engine), findings), on_late
        )
        if reason := settings.why_impossible():
            warn(reason)

    @classmethod
    def _of(cls, stream: Stream, on_late: OnLate | None) -> Self:
        made = cls.__new__(cls)
        PushStream._start(made, stream, on_late)
        return made

    def _start(self, stream: Stream, on_late: OnLate | None) -> None:
        self._own_stream, self._on_late = stream, on_late
        # A contact at the same time as the one before makes nothing final, so it takes a short way.
        self._same_time: object = _NO_TIME
        self._same_type: type | None = None
        self._same_pairs: Pairs | None = None
        self._node_of = stream.labels.__getitem__
        self._add: Callable[[int, int], None]
        # So does one at a later whole time, of which the stream is told only when it is next needed.
        self._engine: Engine
        self._quick_from = self._quick_stop = 0
        self._has_quick = False

    @property
    def _stream(self) -> Stream:
        if self._has_quick:
            self._has_quick = False
            self._own_stream.note_quick(self._quick_from - 1)
        return self._own_stream

    def push(
        self, u: Hashable, v: Hashable, t: Time, end: End | None = None, weight: float | None = None
    ) -> list[Result]:
        """Take a contact between `u` and `v` at time `t`. Returns the results that it proved final.

        With `end` it lasts until then. An end of "up" lasts until the pair's next "down", or until `close`.
        """
        if end is not None or weight is not None:
            return self._push_span(u, v, t, end, weight)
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
        elif type(t) is int and self._quick_from <= t < self._quick_stop:
            return self._push_quickly(u, v, t)
        return self._push(u, v, t)

    def _push_quickly(self, u: Hashable, v: Hashable, t: int) -> list[Result]:
        engine, node_of = self._engine, self._node_of
        try:
            one, other = node_of(u), node_of(v)
        except TypeError:
            one = other = 0
        try:
            has_arrived = one != other and engine.advance(t, NEVER)
        except BaseException:  # a search was cut short, and the contact must be taken all the same
            self._leave_short_ways().push(u, v, *read_time(t))
            raise
        if not has_arrived:
            return self._push(u, v, t)
        self._add(one, other)
        self._same_time, self._quick_from, self._has_quick = t, t + 1, True
        if not engine.has_results():
            return []
        self._leave_short_ways().search.collect()
        results = self._take()
        self._take_short_ways(t, [])
        return results

    def _take_short_ways(self, t: Time, waiting: Pairs) -> None:
        """`waiting` holds the contact that has just come, unless the engine has taken it."""
        # Equal datetimes can be an hour apart when the clocks go back, so only the same object counts.
        self._same_type = type(t) if isinstance(t, int | float) else None
        self._same_time, self._same_pairs = t, waiting or None
        if not waiting:
            self._engine, quick = self._stream.search.driver.engine, self._stream.quick_times()
            self._add, self._quick_from, self._quick_stop = self._engine.add, quick.start, quick.stop

    def _leave_short_ways(self) -> Stream:
        self._same_time, self._same_type, self._quick_stop = _NO_TIME, None, -NEVER
        return self._stream

    def _push(self, u: Hashable, v: Hashable, t: Time) -> list[Result]:
        check_label(u)
        check_label(v)
        stream = self._stream
        moment, style = read_time(t)
        pairs = stream.push(u, v, moment, style)
        is_contact = bool(pairs)
        if pairs is None and self._on_late is not None:
            self._on_late(u, v, t)
        results = self._work()
        if is_contact and pairs is not None:
            self._take_short_ways(t, pairs)
        return results

    def _push_span(
        self, u: Hashable, v: Hashable, t: Time, end: End | None, weight: float | None
    ) -> list[Result]:
        check_label(u)
        check_label(v)
        moment, style = read_time(t)
        span = read_end(end, moment, style), None if weight is None else read_weight(weight)
        if self._stream.push_span(u, v, moment, style, *span) is None and self._on_late is not None:
            self._on_late(u, v, t)
        return self._work()

    def advance(self, t: Time) -> list[Result]:
        """Promise that no contact before `t` will come. Returns the results that this made final."""
        self._stream.advance(*read_time(t))
        return self._work()

    def close(self) -> list[Result]:
        """End the input. Returns all remaining results."""
        self._stream.close()
        return self._work()

    @property
    def counts(self) -> Counts:
        """What became of the contacts so far."""
        return self._stream.counts

    @property
    def engine(self) -> str:
        """The name of the engine in use."""
        return self._stream.search.engine

    def __repr__(self) -> str:
        stream, counts, gate = self._stream, self.counts, self._stream.gate
        time = "" if gate.watermark is None else f", at {time_text(stream.search.time(gate.watermark))}"
        settings = f"delta={decimal_text(gate.settings.delta)} gamma={gate.settings.gamma}"
        state = f"{counts.used:,} contact(s) used{', closed' if stream.is_closed else time}"
        return f"<{type(self).__name__} {settings}: {state}>"

    def _work(self) -> list[Result]:
        """If this is cut short, the next call returns the results that it had found."""
        self._leave_short_ways().work()
        return self._take()

    @abstractmethod
    def _take(self) -> list[Result]: ...

    def to_bytes(self) -> bytes:
        """The stream's whole state, in the versioned format of docs/formats.md."""
        from stream_cliques.stream import saved

        return saved.encode(self._stream)

    def __reduce__(self) -> tuple[Any, ...]:
        """So that `pickle` and `copy` work. A callback is pickled as any function is."""
        return _unpickled, (type(self), self.to_bytes(), self._loading_keywords())

    def _loading_keywords(self) -> dict[str, Any]:
        """What `from_bytes` needs beside the bytes, to make an equal stream."""
        return {"engine": self.engine, "on_late": self._on_late}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_bytes()` to a file, which is replaced whole or not at all."""
        from stream_cliques.stream import saved

        saved.write_file(path, self.to_bytes())


def _unpickled(kind: Any, data: bytes, keywords: dict[str, Any]) -> Any:
    """Pickles name this function, so it must stay here. Another machine may lack the native engine."""
    if keywords["engine"] == "native":
        keywords = keywords | {"engine": None}
    return kind.from_bytes(data, **keywords)
