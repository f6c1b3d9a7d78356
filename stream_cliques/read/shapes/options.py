"""The options that say how the rows of a log become contacts."""

from dataclasses import dataclass
from functools import cached_property

from stream_cliques.model.times import Duration, read_duration
from stream_cliques.read.times.spellings import TimeOptions

ENDINGS = ("end", "duration", "up_down")  # the options by which contacts last
SIGNALS = ("strongest", "nearest")  # the options by which a sighting at one place beats one at another
RIVALS = frozenset([*ENDINGS, "until_next"]), frozenset(SIGNALS)  # a plan has at most one of each set
AXES = ("x", "y", "z"), ("x", "y"), ("lat", "lon")  # the roles that can give a position
COORDINATES = frozenset(axis for axes in AXES for axis in axes)
MAX_NODES = 5000  # in one row or at one place. Their pairs number 12.5 million, and grow as the square.


@dataclass(frozen=True)
class ShapeOptions(TimeOptions):
    end: str | None = None
    duration: str | None = None
    up_down: str | None = None
    weight: str | None = None
    split: str | None = None
    within: Duration | None = None
    radius: float | None = None
    strongest: str | None = None
    nearest: str | None = None
    until_next: bool = False
    max_stay: Duration | None = None
    max_nodes: int = MAX_NODES
    engine: str | None = None  # which pairs positions

    @property
    def ending(self) -> str | None:
        return next((name for name in ENDINGS if getattr(self, name) is not None), None)

    @property
    def lasts(self) -> bool:
        return self.until_next or self.ending is not None

    @property
    def compares_places(self) -> bool:
        return self.strongest is not None or self.nearest is not None

    @cached_property
    def within_moment(self) -> int:
        return read_duration("within", self.within or 0, self.time_unit)[0]

    @property
    def meeting_reach(self) -> int | None:
        """How far apart two sightings may be, and still meet. None if they begin stays."""
        return None if self.lasts else self.within_moment

    @cached_property
    def max_stay_moment(self) -> int | None:
        return None if self.max_stay is None else read_duration("max_stay", self.max_stay, self.time_unit)[0]

    @property
    def durations(self) -> dict[str, Duration]:
        """Those that were given, by option."""
        return {name: value for name in ("within", "max_stay") if (value := getattr(self, name)) is not None}
