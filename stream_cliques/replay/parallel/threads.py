"""Iterators that run ahead of their consumer on a thread."""

import atexit
import os
import threading
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from typing import Any, Generic, TypeVar

from stream_cliques.waiting import in_turns

Item = TypeVar("Item")

PATIENCE_SECONDS = 0.5  # for a thread that is told to stop; one that waits on a silent pipe never will


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Ahead(Generic[Item]):
    """Runs an iterable on a new thread, at most `depth` items ahead. Close it when done.

    The thread is a daemon, which an executor's are not, so that Ctrl-C never waits for a silent pipe.
    `cancel` is called on closing, to cut short an item in the making.
    """

    def __init__(self, items: Iterable[Item], depth: int, cancel: Callable[[], None] | None = None) -> None:
        self._depth, self._cancel = depth, cancel
        self._made: deque[Item] = deque()
        self._changed = threading.Condition()
        self._error: BaseException | None = None
        self._ended = self._closed = False
        self._thread = threading.Thread(target=self._produce, args=(items,), daemon=True)
        _running.add(self)
        self._thread.start()

    def _produce(self, items: Iterable[Item]) -> None:
        try:
            for item in items:
                with self._changed:
                    self._made.append(item)
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: len(self._made) < self._depth or self._closed)
                if self._closed:
                    break
            if isinstance(items, Generator):
                items.close()
        except BaseException as error:
            self._error = error
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def __iter__(self) -> Iterator[Item]:
        while True:
            with self._changed:
                in_turns(partial(self._changed.wait_for, lambda: self._made or self._ended))
                if not self._made:
                    break
                item = self._made.popleft()
                self._changed.notify_all()
            yield item
        if self._error is not None:
            raise self._error

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        if self._cancel is not None:
            self._cancel()
        if self._thread.is_alive():  # Ctrl-C can come before it has started
            self._thread.join(PATIENCE_SECONDS)
        _running.discard(self)


_running: "weakref.WeakSet[Ahead[Any]]" = weakref.WeakSet()


@atexit.register
def _stop_all() -> None:
    """A thread that is in compiled code when Python shuts down can abort the process."""
    for ahead in list(_running):
        ahead.close()
