"""The engine's share of a replay's time."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator


class Stopwatch:
    """The time during which at least one thread is inside `running()`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._began = self.seconds = 0.0

    @contextlib.contextmanager
    def running(self, waited: Callable[[], float] = float) -> Iterator[None]:
        """`waited` gives the seconds in which the work stood still, because the reader held Python's lock."""
        with self._lock:
            if self._inside == 0:
                self._began = time.perf_counter()
            self._inside += 1
        try:
            yield
        finally:
            ended, idle = time.perf_counter(), waited()
            with self._lock:
                self._inside -= 1
                if self._inside == 0:
                    self.seconds += max(0.0, ended - self._began - idle)
