"""An engine as the batch path sees it: pieces in, raw results out."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

from stream_cliques.engine import engine_class
from stream_cliques.engine.contract import NEVER, Engine, Found, Report, Snapshot, Tally
from stream_cliques.model.clique_batch import CliqueBatch, labelled
from stream_cliques.model.numbering import Names
from stream_cliques.model.ticks import Scale
from stream_cliques.model.times import TimeStyle
from stream_cliques.replay.pieces import Piece


@dataclass(frozen=True)
class Totals:
    """A tally that can span engines and scales. `max_duration` is a moment."""

    repeats: int = 0
    cliques: int = 0
    max_size: int = 0
    max_duration: int = 0

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            self.repeats + other.repeats,
            self.cliques + other.cliques,
            max(self.max_size, other.max_size),
            max(self.max_duration, other.max_duration),
        )


class Stopwatch:
    """The time during which at least one thread is inside `running()`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._began = self.seconds = 0.0

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        with self._lock:
            if self._inside == 0:
                self._began = time.perf_counter()
            self._inside += 1
        try:
            yield
        finally:
            with self._lock:
                self._inside -= 1
                if self._inside == 0:
                    self.seconds += time.perf_counter() - self._began


class Raw(NamedTuple):
    """Results as an engine gave them. Labelling them is left to a thread with time to spare."""

    found: Found
    names: Names
    tick: int
    style: TimeStyle
    engine: str

    def labelled(self) -> CliqueBatch:
        return labelled(*self)


class State(NamedTuple):
    """A runner between two contacts. `latest` is a piece that ends with the earlier one."""

    snapshot: Snapshot
    latest: Piece


class Runner:
    def __init__(self, engine_name: str, report: Report, stopwatch: Stopwatch) -> None:
        self._engine_name = engine_name
        self._report = report
        self._stopwatch = stopwatch
        self._engine: Engine | None = None
        self._latest: Piece | None = None
        self._earlier_totals = Totals()
        self._cancelled = False

    def state(self) -> State | None:
        if self._engine is None or self._latest is None:
            return None
        with self._stopwatch.running():
            return State(Snapshot(*self._engine.snapshot()), self._latest[-1:])

    def resume(self, state: State | None) -> Self:
        if state is not None:
            self._start_engine(state.latest.scale, state.snapshot)
            self._latest = state.latest
        return self

    def _start_engine(self, scale: Scale, snapshot: Snapshot | None) -> Engine:
        self._earlier_totals = self.totals()
        self._engine = engine_class(self._engine_name)(scale.parameters()._replace(report=self._report))
        if self._cancelled:
            raise KeyboardInterrupt
        if snapshot is not None:
            with self._stopwatch.running():
                self._engine.restore(snapshot)
        return self._engine

    def feed(self, piece: Piece) -> Iterator[Raw]:
        if self._engine is None or self._latest is None:
            engine = self._start_engine(piece.scale, None)
        elif piece.scale != self._latest.scale:
            snapshot = piece.scale.rescaled(Snapshot(*self._engine.snapshot()), self._latest.scale)
            engine = self._start_engine(piece.scale, snapshot)
        else:
            engine = self._engine
        self._latest = piece
        position = 0

        def go_on() -> bool:
            nonlocal position
            position = engine.feed(piece.us, piece.vs, piece.ticks, position)
            return position == len(piece)

        yield from self._results_of(go_on, engine, piece)

    def follow(self, piece: Piece) -> None:
        """`feed`, for a runner that reports nothing."""
        for _ in self.feed(piece):
            pass

    def finish(self) -> Iterator[Raw]:
        engine, latest = self._engine, self._latest
        if engine is None or latest is None:
            return
        if latest.scale.settings.clip:
            yield from self._results_of(lambda: engine.finish(int(latest.ticks[-1])), engine, latest)
        else:
            yield from self._results_of(lambda: engine.advance(NEVER, NEVER), engine, latest)

    def _results_of(self, go_on: Callable[[], bool], engine: Engine, piece: Piece) -> Iterator[Raw]:
        tick, done = piece.scale.tick, False
        while not done:
            with self._stopwatch.running():
                done = go_on()
            found = Found(*engine.take_cliques())
            if len(found.sizes):
                yield Raw(found, piece.names, tick, piece.style, self._engine_name)
            if overflows := engine.take_overflows():
                raise piece.scale.settings.too_many_cliques(
                    [piece.style.time(end * tick) for end in overflows]
                )

    def window_size(self) -> int:
        return 0 if self._engine is None else self._engine.window_size()

    def totals(self) -> Totals:
        if self._engine is None or self._latest is None:
            return self._earlier_totals
        tally = Tally(*self._engine.tally())
        longest = tally.max_duration * self._latest.scale.tick
        return self._earlier_totals + Totals(tally.repeats, tally.cliques, tally.max_size, longest)

    def cancel(self) -> None:
        """From another thread: make the search raise."""
        self._cancelled = True
        if self._engine is not None:
            self._engine.cancel()
