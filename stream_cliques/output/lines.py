"""Batches of cliques as lines of text: JSON Lines, CSV and a table. Arrow builds the lines."""

import json
from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stream_cliques.batch.arrays import TEXT, joined_bytes, texts, to_arrow, to_numpy
from stream_cliques.batch.cliques import COLUMNS, CliqueBatch
from stream_cliques.output.text import duration_text, label_text
from stream_cliques.times import MICRO, NANO, UNIT, TimeStyle, decimal_text

CSV_HEADER = (",".join(COLUMNS) + "\n").encode()
_UNUSUAL = r"""[^ !#-+\-./0-9:<-\[\]-~]|^ | $|^$"""  # beyond ASCII, or with one of " , ; \ or an outer space


def json_lines(batch: CliqueBatch) -> memoryview:
    quote = '"' * (batch.style.kind == "datetime")
    return _lines(
        '{"members": ["',
        _members(batch, _json_text, '", "'),
        f'"], "start": {quote}',
        _times(batch, batch.starts),
        f'{quote}, "end": {quote}',
        _times(batch, batch.ends),
        f'{quote}, "size": ',
        _sizes(batch),
        ', "duration": ',
        _numbers(batch.ends - batch.starts, batch.tick),
        "}\n",
    )


def csv_lines(batch: CliqueBatch) -> memoryview:
    """Members are one cell with a JSON array. It begins with a bracket, so it is never a formula."""
    return _lines(
        '"[""',
        _members(batch, _csv_text, '"", ""'),
        '""]",',
        _times(batch, batch.starts),
        ",",
        _times(batch, batch.ends),
        ",",
        _sizes(batch),
        ",",
        _numbers(batch.ends - batch.starts, batch.tick),
        "\n",
    )


class Table:
    """Aligned columns for people. Rows are written as they arise, so a column can only grow wider."""

    def __init__(self) -> None:
        self._widths = {"start": 5, "end": 3, "duration": 8, "size": 4}

    def header(self) -> str:
        return "  ".join(name.rjust(width) for name, width in self._widths.items()) + "  members"

    def lines(self, batch: CliqueBatch) -> memoryview:
        durations = batch.ends - batch.starts
        cells = {
            "start": _times(batch, batch.starts),
            "end": _times(batch, batch.ends),
            "duration": _spelled(durations, lambda ticks: _duration(ticks * batch.tick, batch.style)),
            "size": _sizes(batch),
        }
        parts = []
        for name, column in cells.items():
            self._widths[name] = max(self._widths[name], int(to_numpy(pc.utf8_length(column)).max()))
            parts += [pc.utf8_lpad(column, self._widths[name]), "  "]
        return _lines(*parts, _members(batch, label_text, ", "), "\n")


def _lines(*parts: str | pa.Array) -> memoryview:
    columns = [texts([part])[0] if isinstance(part, str) else part for part in (*parts, "")]
    return joined_bytes(pc.binary_join_element_wise(*columns))


def _members(batch: CliqueBatch, escape: Callable[[str], str], between: str) -> pa.Array:
    labels = batch.labels.cast(TEXT)
    unusual = pc.match_substring_regex(labels, _UNUSUAL)
    if unusual.true_count:
        labels = pc.replace_with_mask(labels, unusual, texts(map(escape, labels.filter(unusual).to_pylist())))
    return pc.binary_join(batch.member_lists(labels), texts([between])[0])


def _json_text(label: str) -> str:
    return json.dumps(label, ensure_ascii=not label.isprintable())[1:-1]


def _csv_text(label: str) -> str:
    # A spreadsheet that splits at semicolons would start a new cell there, quoted or not.
    return _json_text(label).replace(";", "\\u003b").replace('"', '""')


def _sizes(batch: CliqueBatch) -> pa.Array:
    return to_arrow(batch.sizes).cast(TEXT)


def _numbers(ticks: NDArray[np.int64], tick: int) -> pa.Array:
    if tick == UNIT:
        return to_arrow(ticks).cast(TEXT)
    return _spelled(ticks, lambda count: decimal_text(count * tick))


def _times(batch: CliqueBatch, ticks: NDArray[np.int64]) -> pa.Array:
    if batch.style.kind != "datetime":
        return _numbers(ticks, batch.tick)
    return _spelled(ticks, lambda count: _iso_date(count * batch.tick, batch.style))


def _spelled(ticks: NDArray[np.int64], spell: Callable[[int], str]) -> pa.Array:
    encoded = to_arrow(ticks).dictionary_encode()
    return texts(map(spell, to_numpy(encoded.dictionary).tolist())).take(encoded.indices)


def _iso_date(moment: int, style: TimeStyle) -> str:
    date = style.time(moment - moment % MICRO)
    assert isinstance(date, datetime)
    if moment % MICRO == 0:
        return date.isoformat()
    text = date.isoformat(timespec="microseconds")
    return f"{text[:26]}{moment % MICRO // NANO:03d}{text[26:]}"


def _duration(moments: int, style: TimeStyle) -> str:
    if style.kind == "datetime":
        return duration_text(timedelta(microseconds=moments // MICRO))
    return decimal_text(moments)
