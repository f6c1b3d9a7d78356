"""How a receiver tells its notifier that an alert was not taken."""

from datetime import UTC

from stream_cliques import machine_clock
from stream_cliques.errors import ServiceError

TIMEOUT = 10.0  # seconds for a receiver to answer
LONGEST_RETRY_AFTER = 3600.0  # seconds; a mistaken header must not silence the alerts for days


class NotTakenError(ServiceError):
    """`is_refusal` says that later alerts may get through, so this one must not hold them up.

    `wait` is the pause that the receiver asked for.
    """

    def __init__(self, reason: str, *, is_refusal: bool, wait: float = 0.0) -> None:
        super().__init__(reason)
        self.is_refusal, self.wait = is_refusal, wait


def seconds_to_wait(retry_after: str | None) -> float:
    """A Retry-After header holds seconds or a date. Anything else asks for nothing."""
    if retry_after is None:
        return 0.0
    try:
        seconds = float(retry_after)
    except ValueError:
        from email.utils import parsedate_to_datetime

        try:
            date = parsedate_to_datetime(retry_after)
            seconds = date.replace(tzinfo=date.tzinfo or UTC).timestamp() - machine_clock.wall_clock()
        except (ValueError, OverflowError):
            return 0.0
    return min(seconds, LONGEST_RETRY_AFTER) if seconds > 0 else 0.0
