"""The time, as a driver tells it to a site."""

from typing import NamedTuple, Self

GRACE_PERIOD = 1.0  # seconds that a doubtful row waits for the rows of other devices


class Now(NamedTuple):
    """`seconds` and `listened` never go back, and a driver carries them on across a restart."""

    wall: float  # this machine's clock, in seconds since 1970
    seconds: float  # measures how long rows have waited. Deadlines are readings of it.
    listened: float  # the part of `seconds` in which hearing nothing meant that nothing happened
    stepped: float = 0.0  # the sum of the jumps of `wall` that a monotonic clock has revealed
    trusts_silence: bool = True  # not while a backlog may be about to come

    @classmethod
    def at(cls, wall: float) -> Self:
        """For a driver that has only one clock."""
        return cls(wall, wall, wall)
