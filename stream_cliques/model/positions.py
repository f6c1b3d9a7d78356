"""A contact on its way from a source to a stream, and its form in a checkpoint."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from functools import lru_cache
from operator import itemgetter
from typing import Any, TypeAlias

Row: TypeAlias = tuple[str, str, Any]

_PLAIN_NUMBERS = {int, float}

wall_clock = time.time  # the one place where a watch asks for the date, so that tests can set it


def position_of(when: Any) -> float:
    """A time as a number in the feed's own unit. It is for judging and pacing; results never use it."""
    if isinstance(when, datetime):
        return (when if when.tzinfo else when.replace(tzinfo=UTC)).timestamp()
    return float(when) if isinstance(when, Decimal) else when


def positions_of(rows: Sequence[Row]) -> list[float]:
    times = list(map(itemgetter(2), rows))
    if set(map(type, times)) <= _PLAIN_NUMBERS:
        return times
    positions, previous, position = [], None, 0.0
    for when in times:
        if when is not previous:
            previous, position = when, position_of(when)
        positions.append(position)
    return positions


def wall_position(like: Any, per_second: int) -> float:
    """This machine's clock, as a feed with times such as `like` would spell it."""
    now = wall_clock()
    if isinstance(like, datetime) and like.tzinfo is None:
        return position_of(datetime.fromtimestamp(now))
    return now * per_second


def saved_time(when: object) -> dict[str, str]:
    """For `json.dumps(default=...)`."""
    if isinstance(when, datetime):
        return {"$date": when.isoformat()}
    if isinstance(when, Decimal):
        return {"$decimal": str(when)}
    raise TypeError(f"{type(when).__name__} has no saved form")


def restored_time(saved: dict[str, Any], zone: tzinfo | None) -> Any:
    """For `json.loads(object_hook=...)`."""
    if len(saved) == 1 and isinstance(saved.get("$date"), str):
        return _date(saved["$date"], zone)
    if len(saved) == 1 and isinstance(saved.get("$decimal"), str):
        return Decimal(saved["$decimal"])
    return saved


@lru_cache(maxsize=64)
def _date(text: str, zone: tzinfo | None) -> datetime:
    date = datetime.fromisoformat(text)
    return date.astimezone(zone) if zone and date.tzinfo else date
