"""The files of a watch's `--record`, which may grow or be deleted while they are read."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO

_NAME = re.compile(r"contacts-before-(-?\d+)-[0-9a-f]{12}\.jsonl")
_LOOK_BACK = 1 << 12


def record_file_name(before: int, watch_id: str) -> str:
    return f"contacts-before-{before}-{watch_id}.jsonl"


def recorded_before(path: str | os.PathLike[str]) -> int | None:
    """The time at which a record file's period ends. None for any other file."""
    match = _NAME.fullmatch(Path(path).name)
    return None if match is None else int(match[1])


def size_of_whole_lines(file: IO[bytes]) -> int:
    """The last line may be half written, by a watch that runs or by one that was killed."""
    end = file.seek(0, os.SEEK_END)
    while end:
        start = file.seek(max(0, end - _LOOK_BACK))
        if found := file.read(end - start).rfind(b"\n") + 1:
            return start + found
        end = start
    return 0


def whole_lines_reader(file: IO[bytes]) -> Callable[[int], bytes]:
    size = size_of_whole_lines(file)
    file.seek(0)
    return lambda most: file.read(min(most, size - file.tell()))
