"""Times as plain numbers that can be compared with a wall clock. Nothing here reads one."""

from datetime import UTC, datetime
from typing import Any

from stream_cliques.model.times import TimeStyle

FIRST_DATE = 1e8  # seconds; a smaller number counts from the start of a study
CURRENT_SECONDS = 86_400  # a feed this near the machine's clock is current, whatever its zone
WRONG_UNIT = 100  # no gap multiplies an epoch time like this
_EPOCH_SECONDS = 1e9, 5e9  # the years 2001 to 2128


def time_number(when: Any) -> float:
    """A time as a number in the feed's own unit. It is for judging and pacing; results never use it."""
    if isinstance(when, datetime):
        return (when if when.tzinfo else when.replace(tzinfo=UTC)).timestamp()
    return float(when) if not isinstance(when, int) else when


def wall_number(wall: float, style: TimeStyle, per_second: int = 1) -> float:
    """Seconds since 1970, as a feed with times of this style would spell them."""
    if style.kind == "datetime" and style.zone is None:
        return time_number(datetime.fromtimestamp(wall))
    return wall * per_second


def fine_epoch_unit(number: float) -> int | None:
    """The units in a second, if a number looks like milliseconds since 1970, or finer."""
    first, last = _EPOCH_SECONDS
    return next((unit for unit in (10**3, 10**6, 10**9) if first * unit < number < last * unit), None)
