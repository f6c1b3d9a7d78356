"""A CliqueStream that never stops a watch: it gathers results, overflows and refusals for its caller."""

import base64
import warnings
from collections.abc import Callable
from dataclasses import astuple, dataclass, field
from typing import Any

from stream_cliques.errors import ContactError, SettingsError, TooManyCliquesError
from stream_cliques.model.clique import Clique, Group
from stream_cliques.model.positions import Row
from stream_cliques.model.times import MICRO, UNIT, read_time
from stream_cliques.stream.bulk import feed_all_but_last
from stream_cliques.stream.clique_stream import CliqueStream, Counts

_MILLI = 1000 * MICRO


@dataclass
class Found:
    cliques: list[Clique] = field(default_factory=list)
    formed: list[Group] = field(default_factory=list)
    overflows: list[Any] = field(default_factory=list)


class Finder:
    """Times that are called moments here are those of `stream_cliques.model.times`."""

    def __init__(
        self,
        keywords: dict[str, Any],
        *,
        with_formed: bool,
        on_late: Callable[[Row], None] | None = None,
        on_refused: Callable[[Row, str], None] | None = None,
        unit_is_known: Callable[[], bool] = lambda: False,
        saved: bytes | None = None,
    ) -> None:
        self._unit_is_known = unit_is_known
        self._keywords, self._on_refused = keywords, on_refused
        self._found = Found()
        self._callbacks: dict[str, Any] = {
            "on_formed": (lambda group: self._found.formed.append(group)) if with_formed else None,
            "on_late": (lambda *row: on_late(row)) if on_late else None,
        }
        self._earlier_counts = [0, 0, 0, 0]  # of the streams that an end of input closed
        self.stream = self._new_stream() if saved is None else self._opened(saved)

    def _new_stream(self) -> CliqueStream:
        with warnings.catch_warnings():  # the watch has warned once about its settings
            warnings.simplefilter("ignore")
            return CliqueStream(**self._keywords, **self._callbacks)

    @property
    def reached(self) -> int | None:
        """The moment before which no contact is taken."""
        return self.stream._gate.watermark

    @property
    def newest(self) -> int | None:
        """The moment of the latest contact."""
        gate = self.stream._gate
        return None if gate.earliest is None else gate.latest

    @property
    def step(self) -> int:
        return self.stream._gate.settings.first_step

    @property
    def counts(self) -> Counts:
        counts = astuple(self.stream.counts)
        return Counts(
            *(now + earlier for now, earlier in zip(counts, [*self._earlier_counts, 0], strict=True))
        )

    def time(self, moment: int) -> Any:
        style = self.stream._gate.style
        assert style is not None
        return style.time(moment)

    def rounded_down(self, moment: int) -> int:
        """A moment that the feed's type of time can spell."""
        return moment - moment % self._grain

    def just_after(self, moment: int) -> int:
        return self.rounded_down(moment) + self._grain

    @property
    def _grain(self) -> int:
        style = self.stream._gate.style
        return UNIT if style is not None and style.kind == "int" else _MILLI

    def push(self, rows: list[Row]) -> None:
        if feed_all_but_last(self.stream, rows):
            rows = rows[-1:]
        push, cliques, rest = self.stream.push, self._found.cliques, iter(rows)
        while True:
            try:
                for u, v, t in rest:
                    if final := push(u, v, t):
                        cliques += final
                return
            except TooManyCliquesError as error:
                self._overflowed(error)
            except SettingsError:
                if self._on_refused is None or not self._unit_is_known():
                    raise
                self._on_refused((u, v, t), "its time is not in the other sites' unit. Correct that device.")
            except ContactError as error:
                if self._on_refused is not None:
                    self._on_refused((u, v, t), str(error))

    def advance(self, time: Any) -> None:
        if self.reached is None or read_time(time)[0] > self.reached:
            self._call(lambda: self.stream.advance(time))

    def close(self) -> None:
        if self.newest is not None:
            self._call(self.stream.close)

    def reopen(self) -> None:
        """After `close`: let input go on, from a time at which it can change no closed clique."""
        if (newest := self.newest) is not None:
            safe = self.just_after(newest + self.stream._gate.settings.delta + self.step)
            resume_at = self.time(max(safe, self.reached or safe))
            self._earlier_counts = list(astuple(self.counts)[:4])
            self.stream = self._new_stream()
            self.stream.advance(resume_at)

    def _call(self, method: Callable[[], list[Clique]]) -> None:
        try:
            self._found.cliques += method()
        except TooManyCliquesError as error:
            self._overflowed(error)

    def _overflowed(self, error: TooManyCliquesError) -> None:
        # Forming and closing can both overflow at one instant.
        self._found.overflows = list(dict.fromkeys([*self._found.overflows, *error.times]))
        self._found.cliques += self.stream._deliver()

    def take(self) -> Found:
        found, self._found = self._found, Found()
        return found

    def rest(self, *, with_formed: bool = False) -> Found:
        """What would still be reported if no contact came, found on a copy."""
        twin = Finder(self._keywords, with_formed=with_formed, saved=self.stream.to_bytes())
        twin.close()
        return twin.take()

    def foresee(self) -> set[int]:
        """The moments at which the `rest` would be reported."""
        found = self.rest(with_formed=self._callbacks["on_formed"] is not None)
        times = {*(c.end for c in found.cliques), *(g.end for g in found.formed), *found.overflows}
        # The default step is 0 from the first fractional time on, and a given step rounds the clock down.
        delays = (self.step - 1, 2 * self.step - 1) if self.stream._gate.settings.step else (0, self.step)
        return {self.just_after(read_time(time)[0] + delay) for time in times for delay in delays}

    def _opened(self, data: bytes) -> CliqueStream:
        given = {name: self._keywords[name] for name in ("engine", "max_cliques")}
        return CliqueStream.from_bytes(data, **given, **self._callbacks)

    def state(self) -> dict[str, Any]:
        stream = base64.b64encode(self.stream.to_bytes()).decode()
        return {"stream": stream, "earlier_counts": self._earlier_counts}

    def restore(self, state: dict[str, Any]) -> None:
        self.stream = self._opened(base64.b64decode(state["stream"]))
        self._earlier_counts = state["earlier_counts"]
        # A restart may have another lateness. With none, a stream would never release what still waits.
        lateness = self._new_stream()._gate.lateness
        if not lateness and self.newest is not None and self.stream.counts.waiting:
            self.advance(self.time(self.newest))
        self.stream._gate.lateness = lateness
