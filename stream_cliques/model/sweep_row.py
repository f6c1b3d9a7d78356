"""One result of a sweep, of cliques or of gatherings."""

from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class SweepRow:
    """The paper's measures for one setting. They are None where `overflow` is set.

    `delta` and `max_duration` are numbers in `time_unit`, which is None if the log's unit is not known.
    `iterations` comes from the reference engine only.
    """

    delta: int | float
    gamma: int | float
    cliques: int | None
    max_size: int | None
    max_duration: int | float | None
    iterations: int | None
    overflow: bool
    time_unit: str | None


@dataclass(frozen=True)
class GatheringSweepRow:
    """The gatherings of one setting: how many, and the highest `peak`. The rest is as in `SweepRow`."""

    delta: int | float
    gamma: int | float
    gatherings: int
    peak: int
    max_size: int
    max_duration: int | float
    time_unit: str | None


AnySweepRow: TypeAlias = SweepRow | GatheringSweepRow
