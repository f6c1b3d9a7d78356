"""Sources of one message a line: a pipe, and a file that may grow, be cut short or be replaced."""

import codecs
import os
import re
import sys
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from stream_cliques.errors import ContactError, shown
from stream_cliques.files import is_reserved
from stream_cliques.live.sources.contract import BATCH_BYTES, Poll, Source
from stream_cliques.logs.messages import MAX_MESSAGE_BYTES, too_long
from stream_cliques.notices import log
from stream_cliques.read.json_records import unframed
from stream_cliques.read.text import Lines
from stream_cliques.transcoding import Transcoder

POLL_SECONDS = 0.1
_READ_BYTES = 1 << 16  # a larger buffer is mapped anew for each read, which delays a single message
MARK_BYTES = 256  # of a file's beginning, and from before the place reached: they tell it from another file
_PACKED = (
    b"\x1f\x8b",
    b"PK\x03\x04",
    b"PAR1\x15",
    b"\x28\xb5\x2f\xfd",
    b"\xfd7zXZ",
)
_SPREAD_JSON = re.compile(rb'\s*+(?:\[\s*+\[|(?:\[\s*+)?\{)[ \t\r]*\n\s*["\d]')
_ROTATION_MARK = r"[-._][0-9][-0-9_.:T]*"  # .1, or a date


class LineCutter:
    """Holds back a half-written line, and drops one that is too long without ever holding it whole."""

    def __init__(self, name: str, *, at_start: bool = True, is_dropping: bool = False) -> None:
        self._name, self._at_start = name, at_start
        self.rest = b""
        self.is_dropping = is_dropping

    def cut(self, data: bytes) -> list[Poll]:
        if self._at_start and data.startswith((*_PACKED, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise ContactError(
                f"{self._name} is compressed, binary or in UTF-16, which cannot be followed line by line. "
                "Convert it, or watch it as a file, without --follow."
            )
        if self._at_start and _SPREAD_JSON.match(data.removeprefix(codecs.BOM_UTF8)):
            raise ContactError(
                f"{self._name} is JSON with each contact spread over several lines, which cannot be followed "
                "line by line. Watch it as a file, or write one contact a line, as jq -c '.[]' does."
            )
        self._at_start = False
        end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        lines: Sequence[bytes] = []
        if end:
            whole = Lines(self.rest + memoryview(data)[:end])
            lines = whole[1:] if self.is_dropping else whole
            self.rest, self.is_dropping = b"", False
        if not self.is_dropping:
            self.rest += data[end:]
        faults = []
        if len(self.rest) > MAX_MESSAGE_BYTES:
            faults.append((self.rest[:200], too_long(MAX_MESSAGE_BYTES)))
            self.rest, self.is_dropping = b"", True
        return [Poll(lines, faults=faults, is_log=True)] if end or faults else []

    def last_line(self) -> list[Poll]:
        rest, self.rest = self.rest.rstrip(b"\x1a"), b""
        return [Poll([rest], is_log=True)] if rest else []


class PipeSource(Source):
    def __init__(self, path: str | None = None) -> None:
        super().__init__()
        self._path = path
        self.name = "standard input" if path is None else shown(path, 300)
        self._cutter = LineCutter(self.name)
        self._descriptor: int | None = None
        self._transcoder: Transcoder | None = None
        self._at_start = True

    def _open(self, position: Any, durable_id: str | None) -> None:
        if self._path is not None:
            self._descriptor = os.open(self._path, os.O_RDONLY | os.O_NONBLOCK)
        elif sys.stdin is None:
            raise ContactError("standard input is closed. Pipe the feed in, or name another source.")
        else:
            self._descriptor = os.dup(sys.stdin.fileno())
        if sys.platform == "linux":  # where a pipe holds only 64 KiB, and so would keep every backlog small
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(self._descriptor, fcntl.F_SETPIPE_SZ, BATCH_BYTES)

    def read(self, timeout: float | None) -> list[Poll]:
        assert self._descriptor is not None
        pieces: list[bytes] = []
        size = 0
        most = BATCH_BYTES // 4 if self._at_start else BATCH_BYTES  # the first is studied record by record
        self.behind = self.sleep(timeout, self._descriptor)
        while self.behind and size < most:
            pieces.append(os.read(self._descriptor, _READ_BYTES))
            size += len(pieces[-1])
            self.ended = not pieces[-1]
            self.behind = not self.ended and self.sleep(0, self._descriptor)
        batches = self._cutter.cut(self._as_utf8(b"".join(pieces))) if size else []
        return batches + self._cutter.last_line() if self.ended else batches

    def _as_utf8(self, data: bytes) -> bytes:
        """An encoding with NULs in it must be decoded before its lines can be cut. Any other can wait."""
        if self._at_start and b"\0" in unframed(data[:16])[:4] and not data.startswith(_PACKED):
            self._transcoder = Transcoder(self.name, None, log.info, "replace")
        self._at_start = False
        return data if self._transcoder is None else self._transcoder.to_utf8(data)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
        super().close()


class FileSource(Source):
    def __init__(self, path: str, *, follow: bool) -> None:
        super().__init__()
        self._path, self.name, self.is_live = Path(path), shown(path, 300), follow
        self._file: BinaryIO | None = None
        self._begin(None)

    def _begin(self, file: BinaryIO | None, offset: int = 0, is_dropping: bool = False) -> None:
        if self._file is not None and self._file is not file:
            self._file.close()
        self._file, self._offset = file, offset
        self._cutter = LineCutter(self.name, at_start=not offset, is_dropping=is_dropping)
        self._marks = self._marks_at(file, offset)
        self._saved: dict[str, Any] = {"offset": offset, "marks": self._marks, "dropping": is_dropping}

    @staticmethod
    def _marks_at(file: BinaryIO | None, offset: int) -> int:
        if file is None:
            return 0
        size = min(offset, MARK_BYTES)
        file.seek(0)
        head = file.read(size)
        file.seek(offset - size)
        return zlib.crc32(head + file.read(size))

    def _open(self, position: Any, durable_id: str | None) -> None:
        if position and position.get("offset"):
            for path in [self._path, *(self._namesakes() if self.is_live else [])]:
                if path.is_file() and os.access(path, os.R_OK):
                    file = path.open("rb", buffering=0)
                    if self._marks_at(file, position["offset"]) == position["marks"]:
                        self._begin(file, position["offset"], position["dropping"])
                        return
                    file.close()
            log.info(f"{self.name} is not the file that was read before, so it is read from its start")
        if self._path.exists() or not self.is_live:
            self._begin(self._path.open("rb", buffering=0))
        else:
            log.warning(f"{self.name} does not exist yet. Waiting for it.")

    def _namesakes(self) -> list[Path]:
        """The files to which rotation may have renamed the followed one."""
        alike = (path for path in self._path.parent.iterdir() if path.name.startswith(self._path.stem))
        return sorted(path for path in alike if not is_reserved(path))

    def read(self, timeout: float | None) -> list[Poll]:
        batches = self._next()
        if not batches and not self.behind and not self.ended:
            self.sleep(POLL_SECONDS if timeout is None else min(timeout, POLL_SECONDS))
            batches = self._next()
        return batches

    def _next(self) -> list[Poll]:
        file = self._file
        # Also true of a file that was emptied and has grown past the old place since the last look.
        if file is not None and self._marks_at(file, self._offset) != self._marks:
            log.info(f"{self.name} was cut short, so it is read from its start")
            return self._turn_to(file)
        data = b"" if file is None else file.read(BATCH_BYTES)
        self.behind = len(data) == BATCH_BYTES
        if data:
            self._offset += len(data)
            self._marks = self._marks_at(file, self._offset)
            return self._noted(self._cutter.cut(data))
        if not self.is_live:
            self.ended = True
            return self._noted(self._cutter.last_line())
        try:
            status = self._path.stat()
            self.connected = True
            # A writer keeps to the old file until it is told to reopen, so wait for it to use the new one.
            if file is None or (status.st_size and not os.path.samestat(status, os.fstat(file.fileno()))):
                if file is not None and os.fstat(file.fileno()).st_size > self._offset:
                    self.behind = True
                    return []
                return self._turn_to(self._successor(file).open("rb", buffering=0))
        except (FileNotFoundError, PermissionError):
            self.connected = False
        return []

    def _successor(self, file: BinaryIO | None) -> Path:
        """The followed path, unless rotation has put other files between it and the one just read."""
        if file is None:
            return self._path
        name, stem, suffix = map(re.escape, (self._path.name, self._path.stem, self._path.suffix))
        is_rotated = re.compile(rf"{name}{_ROTATION_MARK}|{stem}{_ROTATION_MARK}{suffix}").fullmatch
        written = os.fstat(file.fileno()).st_mtime_ns
        rotated = [(path.stat().st_mtime_ns, path) for path in self._namesakes() if is_rotated(path.name)]
        return min((entry for entry in rotated if entry[0] > written), default=(0, self._path))[1]

    def _turn_to(self, file: BinaryIO) -> list[Poll]:
        rest = self._cutter.rest
        self._begin(file)
        self.behind = True
        reason = "the file was replaced in the middle of this line. End every line with a line feed."
        return [Poll(faults=[(rest, reason)])] if rest.strip() else []

    def _noted(self, batches: list[Poll]) -> list[Poll]:
        offset = self._offset - len(self._cutter.rest)
        marks = self._marks_at(self._file, offset)
        self._saved = {"offset": offset, "marks": marks, "dropping": self._cutter.is_dropping}
        return batches

    def position(self) -> Any:
        return self._saved

    def close(self) -> None:
        self._begin(None)
        super().close()
