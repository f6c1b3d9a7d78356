"""The files of a watch's `--record`, which may grow or be deleted while they are read."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import IO

from stream_cliques.files import size_of_whole_lines
from stream_cliques.patterns import Pattern
from stream_cliques.read.text import MAX_LINE_BYTES

_NAME = Pattern(r"contacts-before-(-?\d+)-[0-9a-f]{12}\.jsonl")


def record_file_name(before: int, watch_id: str) -> str:
    return f"contacts-before-{before}-{watch_id}.jsonl"


def recorded_before(path: str | os.PathLike[str]) -> int | None:
    """The time at which a record file's period ends. None for any other file."""
    match = _NAME.fullmatch(Path(path).name)
    return None if match is None else int(match[1])


def whole_lines_reader(file: IO[bytes]) -> Callable[[int], bytes]:
    """Reads the file as it is now, without a last line that the watch has begun and not ended."""
    from stream_cliques.logs.json_logs import parse_json  # a log of another format need not load it

    size = file.seek(size_of_whole_lines(file))
    rest = file.read(MAX_LINE_BYTES).partition(b"\n")[0]
    if not rest.startswith(b"{") or b"\r" in rest or not parse_json(rest.decode(errors="replace"))[1]:
        size += len(rest)  # whole but for its line feed, or another program's work
    file.seek(0)
    return lambda most: file.read(min(most, size - file.tell()))
