"""Notices that the whole process has stood still, as a paused container does."""

import threading
import time


class Pulse:
    def __init__(self, longest: float) -> None:
        self._longest, self._last, self._was_frozen = longest, time.monotonic(), False
        self._stopped = threading.Event()
        threading.Thread(target=self._run, name="stream-cliques pulse", daemon=True).start()

    def _run(self) -> None:
        while not self._stopped.wait(self._longest / 10) and not self.was_frozen:
            self._last = time.monotonic()

    @property
    def was_frozen(self) -> bool:
        self._was_frozen = self._was_frozen or time.monotonic() - self._last > self._longest
        return self._was_frozen

    def close(self) -> None:
        self._stopped.set()
