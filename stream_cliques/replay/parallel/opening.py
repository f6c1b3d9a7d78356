"""A search begins on one thread, which shows how costly the log is, and so whether slices will pay."""

import itertools
import time
from collections.abc import Iterator

from stream_cliques.search.driver import Driver, Piece, Raw

LEAST_SLICE_ROWS = 2048
LEAST_SLICE_SECONDS = 0.02  # well above the cost of starting a thread and an engine
_TRIAL_SECONDS = 0.04
# Reading and scouting a contact take about this long, and stay on one thread.
_SERIAL_SECONDS_PER_CONTACT = 110e-9
_SERIAL_SECONDS_PER_SPAN = 700e-9  # with ends or weights, following the runs is most of the work
_RESUMING_OVERHEAD = 1.45
_WORTHWHILE_SHARE = 0.8  # of the serial time; a smaller gain is not worth the memory of more engines


class SerialOpening:
    """`search` covers the whole log, unless it stops early and leaves the remaining pieces in `rest`."""

    def __init__(self, driver: Driver, pieces: Iterator[Piece], jobs: int, must_pay: bool) -> None:
        self._driver, self._pieces, self._jobs, self._must_pay = driver, pieces, jobs, must_pay
        self.rows = 0
        self._seconds = 1e-9  # of this thread's processor time, which a busy machine does not stretch
        self.rest: Iterator[Piece] | None = None

    def search(self) -> Iterator[Raw]:
        for piece in self._pieces:
            while len(piece):
                if self._should_share(piece):
                    self.rest = itertools.chain([piece], self._pieces)
                    return
                # Small parts let the cost be judged early, and let a progress bar move.
                size = max(LEAST_SLICE_ROWS, self.rows // 4)
                part, piece = piece[:size], piece[size:]
                began = time.thread_time()
                yield from self._driver.feed(part)
                self._seconds += time.thread_time() - began
                self.rows += len(part)
        yield from self._driver.finish()

    def least_slice_rows(self) -> int:
        return max(LEAST_SLICE_ROWS, int(LEAST_SLICE_SECONDS * self.rows / self._seconds))

    def _should_share(self, piece: Piece) -> bool:
        if self._jobs == 1 or self.rows == 0:
            return False
        if not self._must_pay:
            return True
        each = _SERIAL_SECONDS_PER_SPAN if piece.scale.has_spans else _SERIAL_SECONDS_PER_CONTACT
        alone, serial_part = self._seconds, self.rows * each
        shared = max(serial_part, (alone * _RESUMING_OVERHEAD + serial_part) / self._jobs)
        return alone > _TRIAL_SECONDS and shared < _WORTHWHILE_SHARE * alone
