"""How a command that runs as a service answers signals: SIGINT and SIGTERM stop it, and SIGHUP reloads it."""

import contextlib
import select
import signal
from collections.abc import Callable, Iterator
from typing import Any

from stream_cliques.files import discard_writes_to

GRACE_SECONDS = 1.0  # after a signal, for the work that is under way
_STANDARD_ERROR = 2


@contextlib.contextmanager
def obeying_signals(
    stop: Callable[[], None], reload: Callable[[], None], hurry: Callable[[], None]
) -> Iterator[None]:
    """Once a stop has taken too long, `hurry` is called again and again. It may raise to interrupt work."""
    asked, has_timer = False, hasattr(signal, "setitimer")

    def on_stop(number: int, _frame: Any) -> None:
        nonlocal asked
        if asked and number == signal.SIGINT:  # a second Ctrl-C waits for nothing; the last commit stands
            raise KeyboardInterrupt
        if has_timer and not asked:
            signal.setitimer(signal.ITIMER_REAL, GRACE_SECONDS, GRACE_SECONDS / 10)
        asked = True
        stop()

    def on_timer(*_: Any) -> None:
        if not select.select([], [_STANDARD_ERROR], [], 0)[1]:  # a full pipe, on which a warning would hang
            discard_writes_to(_STANDARD_ERROR)
        hurry()

    before = {number: signal.signal(number, on_stop) for number in (signal.SIGINT, signal.SIGTERM)}
    if hasattr(signal, "SIGHUP"):
        before[signal.SIGHUP] = signal.signal(signal.SIGHUP, lambda *_: reload())
    if has_timer:
        before[signal.SIGALRM] = signal.signal(signal.SIGALRM, on_timer)
    try:
        yield
    finally:
        if has_timer:
            signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in before.items():
            signal.signal(number, handler)
