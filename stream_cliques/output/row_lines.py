"""Rows as JSON Lines and CSV, for results, events and sweeps alike. `lines` is quicker for cliques."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import timedelta
from functools import partial
from itertools import islice
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import orjson

from stream_cliques.model.times import time_text
from stream_cliques.output.text import csv_text

Row: TypeAlias = Mapping[str, Any]

_LINES_AT_A_TIME = 32


class LineFormat(NamedTuple):
    """A format that can be written as the rows come: a header, and then the lines of any rows."""

    header: bytes
    lines: Callable[[Sequence[Any]], bytes]


def line_format(name: str, columns: Sequence[str]) -> LineFormat:
    """For csv, which has only these columns, or for jsonl."""
    if name == "csv":
        return LineFormat((",".join(columns) + "\n").encode(), partial(_csv_lines, columns=columns))
    return LineFormat(b"", json_lines)


def write_whole(data: bytes | memoryview, file: BinaryIO) -> None:
    rest = memoryview(data)
    while rest:  # a signal can cut a write short, and an unbuffered file may take only a part
        rest = rest[file.write(rest) :]
    file.flush()


def seconds_or_number(duration: Any) -> Any:
    """A duration as JSON and CSV hold it."""
    if not isinstance(duration, timedelta):
        return duration
    return duration.total_seconds() if duration.microseconds else duration // timedelta(seconds=1)


def json_lines(rows: Iterable[Row]) -> bytes:
    # orjson leaves kilobytes of room behind each line, so only a few are held at a time.
    lines = (orjson.dumps(row, default=time_text) for row in rows)
    data = b"\n".join(iter(lambda: b"\n".join(islice(lines, _LINES_AT_A_TIME)), b""))
    if not data.isascii() and not (text := data.decode()).replace("\n", "").isprintable():
        # JSON may carry control codes and direction marks raw, and they would act in a terminal.
        data = "".join(c if c.isprintable() or c == "\n" else json.dumps(c)[1:-1] for c in text).encode()
    return data + b"\n"


def _csv_lines(rows: Iterable[Row], columns: Sequence[str]) -> bytes:
    return "".join(",".join([_csv_cell(row.get(key)) for key in columns]) + "\n" for row in rows).encode()


def _csv_cell(value: Any) -> str:
    """Members are a JSON array, and so is any text that a spreadsheet could take for a formula."""
    if isinstance(value, str):
        if not (value[:1].isalnum() and value.isprintable() and ";" not in value):
            return _csv_cell([value])
        return '"{}"'.format(value.replace('"', '""')) if "," in value or '"' in value else value
    if isinstance(value, list):
        return '"[""{}""]"'.format('"", ""'.join(map(csv_text, value))) if value else "[]"
    return "" if value is None else json.dumps(value) if isinstance(value, bool) else time_text(value)
