"""One result of a sweep."""

from dataclasses import dataclass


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
