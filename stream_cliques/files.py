"""Files that are read or written whole, and files that only SQLite may open."""

import contextlib
import errno
import io
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO, BinaryIO, TypeAlias

from stream_cliques.errors import SettingsError

_databases: list[Path] = []  # that this process has open


def database_files(path: str | os.PathLike[str]) -> list[Path]:
    """A state file, and the files that SQLite and the watch's lock keep beside it."""
    return [Path(f"{Path(path).resolve()}{ending}") for ending in ("", "-wal", "-shm", "-journal", ".lock")]


@contextlib.contextmanager
def reserved_for_sqlite(path: str | os.PathLike[str]) -> Iterator[None]:
    """Closing any descriptor of a file cancels all of the process's POSIX locks on it, SQLite's included.

    So whatever opens files that the user did not name must first ask `is_reserved`.
    """
    files = database_files(path)
    _databases.extend(files)
    try:
        yield
    finally:
        for file in files:
            _databases.remove(file)


def is_reserved(path: Path) -> bool:
    return any(is_same_file(path, file) for file in list(_databases))


def read_small_file(path: str | os.PathLike[str], what: str, most_bytes: int) -> bytes:
    """`what` names the file in errors."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise SettingsError(f"cannot read {what}: {error.strerror}. Check the path.") from None
    if len(data) > most_bytes:
        raise SettingsError(f"{what} may take at most {most_bytes >> 20} MB. Check the path.")
    return data


def is_same_file(one: Path, other: Path) -> bool:
    """Also through links of either kind, and for a file that does not exist yet."""
    try:
        return one.samefile(other)
    except OSError:
        return one.resolve() == other.resolve()


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], *, durable: bool = False) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only if the block ends well.

    A device or a pipe is written directly. `durable` also waits for the disk.
    """
    given = Path(path)
    if given.exists() and not given.is_file():
        with given.open("wb") as file:
            yield file
        return
    target = given.resolve()
    partial = _beside(target)
    try:
        file = partial.open("xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    try:
        with file:
            if target.exists():
                partial.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing_folder(path: str | os.PathLike[str], contents: str) -> Iterator[Path]:
    """`replacing` for a folder. It replaces only a file, or a folder whose files all match `contents`."""
    target = Path(path).resolve()
    if target.is_dir() and not all(entry.match(contents) for entry in target.iterdir()):
        raise FileExistsError(errno.EEXIST, "it is a folder with other files in it", os.fspath(path))
    partial, replaced = _beside(target), _beside(target)
    partial.mkdir()
    try:
        yield partial
        if target.exists():
            replaced.mkdir()
            target.rename(replaced / "old")
        partial.rename(target)
        shutil.rmtree(replaced, ignore_errors=True)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.part")


PathName: TypeAlias = str | os.PathLike[str]


class LineFile:
    """A file to which whole lines are appended.

    A write that fails, as on a full disk, leaves no part of one.
    """

    def __init__(self, path: PathName) -> None:
        self._path = Path(path)
        self._use(self._path.open("ab", buffering=0))

    def reopen(self) -> bool:
        """If that fails, the file that is open stays in use.

        False for a pipe or a device, which stays too.
        """
        if self.is_plain:
            fresh = self._path.open("ab", buffering=0)
            self.file.close()
            self._use(fresh)
        return self.is_plain

    def _use(self, file: io.FileIO) -> None:
        self.file = file
        self.is_plain = stat.S_ISREG(os.fstat(self.file.fileno()).st_mode)
        if self.is_plain:
            self._mend_last_line()
        self.was_empty = not self._size

    @property
    def _size(self) -> int:
        return os.fstat(self.file.fileno()).st_size if self.is_plain else 0

    def _mend_last_line(self) -> None:
        """After a crash. Half a JSON object is cut off, and any other line is ended."""
        with self._path.open("rb") as earlier:
            earlier.seek(whole := size_of_whole_lines(earlier))
            rest = earlier.read()
        if rest.startswith(b"{") and not _is_json(rest):
            self.file.truncate(whole)
        elif rest:
            self.write(b"\n")

    def write(self, lines: bytes) -> None:
        before, rest = self._size, memoryview(lines)
        try:
            while rest:
                rest = rest[self.file.write(rest) or 0 :]
        except OSError as error:
            if self.is_plain:
                with contextlib.suppress(OSError):
                    self.file.truncate(before)
            error.filename = os.fspath(self._path)
            raise

    def sync(self) -> None:
        if self._size:
            os.fsync(self.file.fileno())

    def close(self) -> None:
        self.file.close()


def _is_json(text: bytes) -> bool:
    import json

    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


_LOOK_BACK = 1 << 12


def size_of_whole_lines(file: IO[bytes]) -> int:
    """The last line may be half written, by a watch that runs or by one that was killed."""
    end = file.seek(0, os.SEEK_END)
    while end:
        start = file.seek(max(0, end - _LOOK_BACK))
        if found := file.read(end - start).rfind(b"\n") + 1:
            return start + found
        end = start
    return 0


def discard_writes_to(descriptor: int) -> None:
    """Point it at the null device, so that no later write or flush can fail or hang."""
    null = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, descriptor)
    os.close(null)
