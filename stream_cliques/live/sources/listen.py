"""`listen://HOST:PORT`: the messages that gateways post over HTTP.

A gateway forgets a message once it is answered. So with a state file the answer waits until the message is in
the file's inbox, from which the commit that holds its contacts removes it. A restart reads the inbox first.
"""

import asyncio
import os
import threading
from collections import deque
from itertools import groupby
from typing import Any

from stream_cliques import machine_clock
from stream_cliques.errors import SettingsError, StateError, import_extra
from stream_cliques.live.sources.contract import BATCH_BYTES, Poll, Source
from stream_cliques.logs.messages import MAX_MESSAGE_BYTES
from stream_cliques.notices import log
from stream_cliques.publish.access import TOKEN_VARIABLE as PAGE_TOKEN_VARIABLE
from stream_cliques.publish.access import host_and_port, read_token
from stream_cliques.publish.origin import Posted

TOKEN_VARIABLE = "STREAM_CLIQUES_LISTEN_TOKEN"
MOST_WAITING_BYTES = 24 << 20  # beyond which gateways are asked to come back later; uploads have 8 MiB more
_BYTES_BESIDE_A_BODY = 500


class ListenSource(Source):
    def __init__(self, url: str, most_bytes: int = MAX_MESSAGE_BYTES) -> None:
        super().__init__()
        self._most_bytes = most_bytes
        if (address := host_and_port(url.partition("://")[2].removesuffix("/"))) is None:
            raise SettingsError(
                "to listen, give a host and a port and nothing else, as in listen://127.0.0.1:8090. "
                f"A token goes in {TOKEN_VARIABLE}."
            )
        self._host, self.port = address
        self.name = f"listen://{self._authority}"
        self._token = read_token(TOKEN_VARIABLE, self._host, "anyone could post contacts")
        if self._token is not None and self._token == os.environ.get(PAGE_TOKEN_VARIABLE):
            raise SettingsError(
                f"{TOKEN_VARIABLE} is the page's token, so each gateway could see who met whom. Make another."
            )
        import_extra("aiohttp", "listen", "an HTTP source")
        self._server: Any = None
        self._lock = threading.Lock()
        self._waiting: deque[tuple[int, Posted]] = deque()  # each with its number in the inbox
        self._waiting_bytes = 0  # with those that are being stored
        self._left_over = 0  # the number of the last message that an earlier run had answered
        self._faults: deque[tuple[object, str]] = deque(maxlen=1000)
        self._unstored: list[tuple[Posted, asyncio.Future[bool]]] = []
        self._storing: asyncio.Task[None] | None = None

    @property
    def _authority(self) -> str:
        return f"[{self._host}]:{self.port}" if ":" in self._host else f"{self._host}:{self.port}"

    def _open(self, position: Any, durable_id: str | None) -> None:
        from stream_cliques.live.sources.post_server import PostServer

        # The saved streams had reached the time of the last commit, so nothing can arrive before it.
        saved_at = (position or {}).get("saved_at", 0.0)
        for number, message in [] if self.inbox is None else self.inbox.inbox():
            self._waiting.append((number, message._replace(arrived=max(message.arrived, saved_at))))
            self._waiting_bytes += _size(message)
            self._left_over = number
        self._server = PostServer(
            self._host, self.port, self._token, self._most_bytes, self._accept, self._refuse
        )
        self.port = self._server.port
        log.info(f"listening for posts at http://{self._authority}/")

    def _refuse(self, what: str, reason: str) -> None:
        self._faults.append((what, reason))
        self.wake()

    async def _accept(self, topic: str, body: bytes) -> bool:
        """Returns whether the gateway may forget the message. It runs on the server's thread."""
        message = Posted(machine_clock.wall_clock(), topic, body)
        with self._lock:
            if self._waiting_bytes >= MOST_WAITING_BYTES or self.failure is not None:
                return False
            self._waiting_bytes += _size(message)
        if self.inbox is None:
            self._queue([message], 0)
            return True
        stored: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._unstored.append((message, stored))
        self._storing = self._storing or asyncio.create_task(self._store_all())
        return await asyncio.shield(stored)

    async def _store_all(self) -> None:
        """One commit serves all the requests that came during the one before."""
        assert self.inbox is not None
        while self._unstored:
            group, self._unstored = self._unstored, []
            messages = [message for message, _ in group]
            try:
                self._queue(messages, await asyncio.to_thread(self.inbox.add_to_inbox, messages))
            except StateError as error:
                self.failure = error
                self.wake()
            for _, stored in group:
                stored.set_result(self.failure is None)
        self._storing = None

    def _queue(self, messages: list[Posted], last_number: int) -> None:
        self._waiting.extend(enumerate(messages, last_number - len(messages) + 1))
        self.wake()

    def read(self, timeout: float | None) -> list[Poll]:
        if not self._waiting and not self._faults:
            self.sleep(timeout)
        taken, size = [], 0
        while self._waiting and size < BATCH_BYTES:
            self.read_from_inbox, message = self._waiting.popleft()
            taken.append((message.arrived if 0 < self.read_from_inbox <= self._left_over else None, message))
            size += _size(message)
        with self._lock:
            self._waiting_bytes -= size
        self.behind = bool(self._waiting)
        batches = []
        for arrived, run in groupby(taken, lambda each: each[0]):
            _, topics, bodies = zip(*(message for _, message in run), strict=True)
            batches.append(Poll(bodies, topics=topics, arrived=arrived))
        faults = [self._faults.popleft() for _ in range(len(self._faults))]
        return [*batches, Poll(faults=faults)] if faults else batches

    def position(self) -> Any:
        return {"saved_at": machine_clock.wall_clock()}

    def close(self) -> None:
        if self._server is not None:
            self._server.close()
            self._server = None
        super().close()


def _size(message: Posted) -> int:
    return len(message.body) + len(message.topic) + _BYTES_BESIDE_A_BODY
