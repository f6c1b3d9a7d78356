"""Messages from the caller's own iterable or async iterable."""

import threading
from collections import deque
from collections.abc import AsyncIterable, Iterable, Sized
from itertools import islice
from typing import TYPE_CHECKING, Any

from stream_cliques.errors import SettingsError
from stream_cliques.live.sources.contract import Poll, Source

if TYPE_CHECKING:
    import asyncio

MAX_QUEUED = 5000


class CollectionSource(Source):
    """A list has no silences, and is read like a log."""

    name, is_live = "a collection", False

    def __init__(self, messages: Iterable[Any]) -> None:
        super().__init__()
        self._messages = iter(messages)

    def _open(self, position: Any, durable_id: str | None) -> None:
        """Like a pipe, it has no position: the caller says where it starts."""

    def read(self, timeout: float | None) -> list[Poll]:
        messages = list(islice(self._messages, MAX_QUEUED))
        self.ended = not messages
        self.behind = not self.ended
        return [Poll(messages)] if messages else []


class IterableSource(Source):
    """A thread or a task draws the messages, so that time can move while the iterable blocks."""

    name = "an iterable"

    def __init__(self, messages: Iterable[Any] | AsyncIterable[Any]) -> None:
        super().__init__()
        self._messages = messages
        self._queue: deque[Any] = deque()
        self._room = threading.Event()
        self._is_drained = self._is_closed = False
        self._error: BaseException | None = None
        self.loop: asyncio.AbstractEventLoop | None = None
        self._task: Any = None

    def _open(self, position: Any, durable_id: str | None) -> None:
        if isinstance(self._messages, Iterable):
            threading.Thread(
                target=self._draw, args=[self._messages], name="stream-cliques source", daemon=True
            ).start()
        elif self.loop is None:
            raise SettingsError("the source is an async iterable, so read the watch with `async for`.")
        else:
            import asyncio

            self._task = asyncio.run_coroutine_threadsafe(self._draw_async(self._messages), self.loop)

    def _draw(self, messages: Iterable[Any]) -> None:
        try:
            for message in messages:
                if not self._put(message):
                    self._wait_for_room()
                if self._is_closed:
                    return
        except BaseException as error:
            self._error = error
        self._is_drained = True
        self.wake()

    async def _draw_async(self, messages: AsyncIterable[Any]) -> None:
        import asyncio

        try:
            async for message in messages:
                if not self._put(message):
                    await asyncio.to_thread(self._wait_for_room)
        except Exception as error:
            self._error = error
        self._is_drained = True
        self.wake()

    def _put(self, message: Any) -> bool:
        """Returns whether there is room for more."""
        self._queue.append(message)
        if len(self._queue) == 1:
            self.wake()
        return len(self._queue) < MAX_QUEUED

    def _wait_for_room(self) -> None:
        while len(self._queue) >= MAX_QUEUED and not self._is_closed:
            self._room.wait()
            self._room.clear()

    def read(self, timeout: float | None) -> list[Poll]:
        if not self._queue and not self._is_drained:
            self.sleep(timeout)
        is_drained = self._is_drained
        messages = [self._queue.popleft() for _ in range(len(self._queue))]
        self._room.set()
        self.behind = bool(self._queue)
        if is_drained and not messages:
            self.failure, self.ended = self._error, self._error is None
        return [Poll(messages)] if messages else []

    def close(self) -> None:
        self._is_closed = True
        self._room.set()
        if self._task is not None and self.loop is not None and not self.loop.is_closed():
            self._task.cancel()
        super().close()


def from_iterable(messages: Iterable[Any] | AsyncIterable[Any]) -> Source:
    is_collection = isinstance(messages, Sized) and isinstance(messages, Iterable)
    return CollectionSource(messages) if is_collection else IterableSource(messages)  # type: ignore[arg-type]
