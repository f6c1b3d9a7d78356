"""The bodies of posts that are still arriving, which together may take only so much memory."""

import time
from typing import NamedTuple

from aiohttp import StreamReader

from stream_cliques.live.sources.contract import MAX_MESSAGE_BYTES

MOST_ARRIVING_BYTES = 8 << 20
STALLED_SECONDS = 1.0  # without a byte, after which an upload gives way to one that is moving


class NoRoom(Exception):
    """This upload has been dropped. Its gateway is to post again later."""


class _Upload(NamedTuple):
    body: bytearray
    grown_at: float


class Uploads:
    def __init__(self) -> None:
        self._uploads: dict[StreamReader, _Upload] = {}  # the one that has been still for longest is first
        self._size = 0

    async def read(self, stream: StreamReader) -> bytes:
        """A whole body, or enough of it to show that it is too long."""
        body = bytearray()
        try:
            while len(body) <= MAX_MESSAGE_BYTES and (piece := await stream.readany()):
                self._release(stream)
                body += piece
                del piece  # or each stalled upload would keep a copy of its last one
                self._uploads[stream] = _Upload(body, time.monotonic())
                self._size += len(body)
                if not stream.is_eof():  # a body that is complete goes on at once
                    self._make_room()
            return bytes(body)
        finally:
            self._release(stream)
            body.clear()  # a traceback keeps this frame for as long as the connection lingers

    def _make_room(self) -> None:
        """Drop stalled uploads, and failing that the present one, so that the others can finish."""
        while self._size > MOST_ARRIVING_BYTES:
            stream, upload = next(iter(self._uploads.items()))
            if time.monotonic() < upload.grown_at + STALLED_SECONDS:
                raise NoRoom
            self._release(stream)
            stream.set_exception(NoRoom())

    def _release(self, stream: StreamReader) -> None:
        if (upload := self._uploads.pop(stream, None)) is not None:
            self._size -= len(upload.body)
