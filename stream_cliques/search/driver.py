"""The one driver of an engine. It starts it, keeps it on the scale of the times, and takes its results.

It trusts its caller to give checked contacts in time order, and knows nodes only by number.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from stream_cliques.engine import engine_class
from stream_cliques.engine.contract import (
    NEVER,
    RUNS,
    Buffer,
    Engine,
    Found,
    Parameters,
    Reporting,
    RuleKind,
    RuleParameters,
    Snapshot,
    Stall,
    Tally,
    Tuples,
    rows_of,
)
from stream_cliques.model.ticks import Scale, latest_that_fits
from stream_cliques.model.times import INT, TimeStyle


@dataclass(frozen=True)
class Piece:
    """Contacts as an engine takes them: nodes and ticks on one scale. `names` gives the nodes' labels."""

    us: Buffer
    vs: Buffer
    ticks: Buffer
    scale: Scale
    style: TimeStyle
    names: Any
    ends: Buffer = None
    weights: Buffer = None

    def __len__(self) -> int:
        return len(self.ticks)

    def __getitem__(self, rows: slice) -> Self:
        ends, weights = (None if column is None else column[rows] for column in (self.ends, self.weights))
        return replace(
            self, us=self.us[rows], vs=self.vs[rows], ticks=self.ticks[rows], ends=ends, weights=weights
        )


class Wanted(NamedTuple):
    """What an engine is to find. The rules' delays are moments here."""

    report: Reporting = Reporting.CLIQUES
    formed: bool = False
    rules: tuple[RuleParameters, ...] = ()
    survives_overflow: bool = False  # or else it raises
    min_peak: int = 0
    rests_crowds: bool = False
    is_disposable: bool = False


class Raw(NamedTuple):
    """Results as an engine gave them, with what it takes to label them, on any thread."""

    cliques: Found
    formed: Found
    overflows: list[tuple[int, list[int]]]
    changes: list[Buffer]
    gatherings: list[Buffer]
    names: Any
    tick: int
    style: TimeStyle
    engine: str


class Totals(NamedTuple):
    """A tally that can span engines and scales. `max_duration` is a moment."""

    used: int = 0
    repeats: int = 0
    self_contacts: int = 0
    stray_downs: int = 0
    cliques: int = 0
    max_size: int = 0
    max_duration: int = 0

    def plus(self, other: "Totals") -> "Totals":
        return Totals(*map(int.__add__, self[:5], other[:5]), *map(max, self[5:], other[5:]))


class State(NamedTuple):
    """A driver between two contacts. `last_contact` and `now` are moments."""

    snapshot: Snapshot
    scale: Scale
    style: TimeStyle
    names: Any
    last_contact: int
    now: int


Timing = Callable[[Callable[[], float]], AbstractContextManager[None]]  # is told how to learn of waits

_NOTHING = Found(b"", b"", b"", b"", b"")


class OutOfAllowance(Exception):
    """The engine has stalled. All that it found before has been handed on."""


class Driver:
    """It has an `engine` and a `scale` once it `has_started`, which is from the first contact on."""

    engine: Engine
    scale: Scale

    def __init__(
        self,
        engine_name: str,
        wanted: Wanted,
        stopwatch: Timing = lambda _: nullcontext(),
    ) -> None:
        self._engine_name, self._wanted, self._stopwatch = engine_name, wanted, stopwatch
        self.has_started = self._is_cancelled = False
        self.style = INT
        self._allowance = NEVER
        self.names: Any = None
        self.last_contact = self.now = self.position = 0
        self.earlier_totals = Totals()  # of the engines that this one replaced

    def _timed(self, engine: Engine | None = None) -> AbstractContextManager[None]:
        return self._stopwatch((engine or self.engine).take_wait)

    def state(self) -> State | None:
        if not self.has_started:
            return None
        with self._timed():
            snapshot = Snapshot(*self.engine.snapshot())
        return State(snapshot, self.scale, self.style, self.names, self.last_contact, self.now)

    def resume(self, state: State | None) -> Self:
        if state is not None:
            self._start_engine(state.scale, state.snapshot)
            self.style, self.names, self.last_contact, self.now = state[2:]
        return self

    def use_scale(self, scale: Scale) -> None:
        if not self.has_started:
            self._start_engine(scale, None)
        elif scale is not self.scale and scale != self.scale:
            snapshot = Snapshot(*self.engine.snapshot())
            self._start_engine(scale, scale.rescaled(snapshot, self.scale, self.parameters.state_layouts))

    def parameters_on(self, scale: Scale) -> Parameters:
        plain, wanted = scale.parameters(), self._wanted
        rules = [rule._replace(delay=plain.on_grid(-(-rule.delay // scale.tick))) for rule in wanted.rules]
        return plain._replace(
            report=wanted.report,
            report_formed=wanted.formed,
            rules=rules,
            min_peak=wanted.min_peak,
            rests_crowds=wanted.rests_crowds,
            is_disposable=wanted.is_disposable,
        )

    def _start_engine(self, scale: Scale, snapshot: Snapshot | None) -> None:
        parameters = self.parameters_on(scale)
        engine = engine_class(self._engine_name)(parameters)
        if snapshot is not None:
            with self._timed(engine):
                engine.restore(snapshot)
        engine.allow(self._allowance)
        self.earlier_totals = self.totals()
        self.engine, self.scale, self.parameters, self.has_started = engine, scale, parameters, True
        if self._is_cancelled:
            raise KeyboardInterrupt

    def feed(self, piece: Piece) -> Iterator[Raw]:
        """Between two results, `position` tells how many of the piece's contacts are in."""
        self.use_scale(piece.scale)
        self.style, self.names, self.position = piece.style, piece.names, 0

        def go_on() -> bool:
            self.position = self.engine.feed(
                piece.us, piece.vs, piece.ticks, self.position, piece.ends, piece.weights
            )
            if self.position:
                self.now = self.last_contact = int(piece.ticks[self.position - 1]) * piece.scale.tick
            return self.position == len(piece)

        yield from self._results_of(go_on)

    def follow(self, piece: Piece) -> None:
        """`feed`, for a driver that reports nothing."""
        for _ in self.feed(piece):
            pass

    def move(self, moment: int, *, to_contact: bool) -> bool:
        """Move to a moment on the grid. False means paused: `take`, and call again."""
        tick, ceiling = self.scale.tick, NEVER
        if self.scale.settings.clip and not to_contact:
            ceiling = self.last_contact // tick  # a run that outlasts it may yet be cut short there
        if not self.engine.advance(min(NEVER, -(-moment // tick)), ceiling):
            return False
        self.now = moment
        if to_contact:
            self.last_contact = moment
        return True

    def end_spans(self) -> None:
        """No more contacts come, so those that have no end last until the log's last time."""
        if self.has_started and self.scale.has_spans:
            settings, origin, tick, *_ = self.scale
            now = self.scale.rounded(min(self.now, latest_that_fits(settings, tick, origin) - tick))
            self.last_contact = self.engine.end_spans(-(-now // tick)) * tick

    def finish(self) -> Iterator[Raw]:
        self.end_spans()
        if self.has_started and self.scale.settings.clip:
            yield from self._results_of(lambda: self.engine.finish(self.last_contact // self.scale.tick))
        elif self.has_started:
            yield from self._results_of(lambda: self.move(NEVER * self.scale.tick, to_contact=False))

    def _results_of(self, go_on: Callable[[], bool]) -> Iterator[Raw]:
        is_done = False
        while not is_done:
            with self._timed():
                is_done = go_on()
            if raw := self.take():
                yield raw
                if raw.overflows and not self._wanted.survives_overflow:
                    times = [self.style.time(end * raw.tick) for end, _ in raw.overflows]
                    raise self.scale.settings.too_many_cliques(times)
            if not is_done and self.stall:
                raise OutOfAllowance

    def allow(self, cliques: int) -> None:
        self._allowance = cliques
        if self.has_started:
            self.engine.allow(cliques)

    @property
    def stall(self) -> Stall | None:
        stall = self.engine.stall() if self.has_started else None
        return None if stall is None else Stall(*stall)

    def twin(self) -> "Driver":
        """One with no allowance, to be resumed from this one's state."""
        return Driver(self._engine_name, self._wanted)

    def take(self) -> Raw | None:
        engine = self.engine
        if not engine.has_results():
            return None
        formed = Found(*engine.take_formed()) if self._wanted.formed else _NOTHING
        found = Found(*engine.take_cliques()), formed, engine.take_overflows()
        tables = engine.take_changes(), engine.take_gatherings()
        return Raw(*found, *tables, self.names, self.scale.tick, self.style, self._engine_name)

    def runs(self, ignoring: int = NEVER) -> Tuples:
        return rows_of(self.engine.runs(ignoring), RUNS) if self.has_started else []

    def interests(self) -> list[tuple[int, int, bool]]:
        """For each kind of result: its least size, how long it must hold, and if that alone is news."""
        parameters = self.parameters
        interests = [(rule.size, rule.delay, True) for rule in parameters.rules if rule.kind == RuleKind.SIZE]
        if parameters.keeps_times:
            # Even a pair can be the last of a gathering. With spans, one can also open in a silence.
            interests.append((2, 0, parameters.has_spans))
        if parameters.report != Reporting.NOTHING or parameters.report_formed:
            interests.append((parameters.min_size, parameters.formed_delay, parameters.report_formed))
        return interests

    def window_size(self) -> int:
        return self.engine.window_size() if self.has_started else 0

    def totals(self) -> Totals:
        if not self.has_started:
            return self.earlier_totals
        tally = Tally(*self.engine.tally())
        return self.earlier_totals.plus(Totals(*tally[:6], tally.max_duration * self.scale.tick))

    def cancel(self) -> None:
        """From another thread: make the search raise."""
        self._is_cancelled = True
        if self.has_started:
            self.engine.cancel()
