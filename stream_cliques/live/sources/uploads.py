"""The bodies of posts that are still arriving, which together may take only so much memory."""

import time
from typing import NamedTuple

from aiohttp import StreamReader

MOST_ARRIVING_BYTES = 8 << 20
FEWEST_ARRIVING = 2  # bodies of the largest size for which there is room, whatever --max-post is
STALLED_SECONDS = 1.0  # without a byte, after which an upload gives way to one that is moving


class NoRoom(Exception):
    """This upload has been dropped. Its gateway is to post again later."""


class _Upload(NamedTuple):
    body: bytearray
    grown_at: float


class Uploads:
    def __init__(self, most_bytes: int) -> None:
        self.most_bytes = most_bytes  # of one body
        self._uploads: dict[StreamReader, _Upload] = {}  # the one that has been still for longest is first
        self._size = 0

    async def read(self, stream: StreamReader) -> bytes:
        """A whole body, or enough of it to show that it is too long."""
        body = bytearray()
        try:
            while len(body) <= self.most_bytes and (piece := await stream.readany()):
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
        while self._size > max(MOST_ARRIVING_BYTES, FEWEST_ARRIVING * self.most_bytes):
            stream, upload = next(iter(self._uploads.items()))
            if time.monotonic() < upload.grown_at + STALLED_SECONDS:
                raise NoRoom
            self._release(stream)
            stream.set_exception(NoRoom())

    def _release(self, stream: StreamReader) -> None:
        if (upload := self._uploads.pop(stream, None)) is not None:
            self._size -= len(upload.body)
