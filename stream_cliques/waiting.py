"""Waiting that Ctrl-C and other signals always end.

A signal that arrives just before a wait begins, or on another thread, does not interrupt that wait. Python
runs its handler only afterwards, so the main thread must never wait long in one piece.
"""

import math
from collections.abc import Callable
from typing import TypeVar

Outcome = TypeVar("Outcome")

TURN_SECONDS = 1.0


def in_turns(wait: Callable[[float], Outcome], timeout: float | None = None) -> Outcome:
    """Calls `wait(seconds)` until it gives something true, or the turns add up to `timeout`."""
    left = math.inf if timeout is None else max(0.0, timeout)
    while not (outcome := wait(min(left, TURN_SECONDS))) and left > TURN_SECONDS:
        left -= TURN_SECONDS
    return outcome
