"""JSON Lines, and JSON that is one long array, both read a piece at a time."""

import codecs
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import orjson
import pyarrow as pa

from stream_cliques.errors import ContactError, shown
from stream_cliques.logs import text
from stream_cliques.model.arrays import to_arrow
from stream_cliques.records.arrays import from_texts
from stream_cliques.records.labels import read_label
from stream_cliques.records.reading import Reading, Rows
from stream_cliques.records.resolver import Sample, Selection, select_columns
from stream_cliques.records.role_guessing import sample_positions
from stream_cliques.records.roles import Key, flatten, value_at

_BETWEEN = re.compile(r"(?:[ \t\r\n,]++|(?:[#%]|//)[^\n]*+\n)*+")


@dataclass
class _Records:
    values: list[Any] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)


def json_reader(start: bytes) -> Callable[[str, Iterator[bytes], Reading], Iterator[Rows]] | None:
    """How to read text that begins with a bracket, or None if it is not JSON after all."""
    if re.match(rb"\[\s*(?:[\[{\]]|\Z)|\{\s*\n", start):
        return lambda name, pieces, reading: _rows(name, _array_records(name, pieces), reading)
    if re.match(rb"\{\s*[\"'}]|\[[^\n\]]*,[^\n]*\]\s*(?:\n|\Z)", start):
        return lambda name, pieces, reading: _rows(name, _line_records(name, pieces, reading), reading)
    return None


def _line_records(name: str, pieces: Iterator[bytes], reading: Reading) -> Iterator[_Records]:
    for whole in text.line_blocks(name, pieces):
        block = whole.from_line(reading.options.skip_lines + 1)
        lines = block.data.split(b"\n")[:-1]
        try:
            numbers = list(range(block.first_line, block.first_line + len(lines)))
            records = _Records(list(map(orjson.loads, lines)), numbers)
        except orjson.JSONDecodeError:
            records = _Records()
            for number, line in enumerate(block.lines(), block.first_line):
                if (line := line.strip(" \t\ufeff")) and not line.startswith(("#", "%", "//")):
                    _add_line(records, number, line)
        yield records


def _add_line(records: _Records, number: int, line: str) -> None:
    value: object = line
    fault = text.not_utf8(line)
    if fault is None:
        try:
            value = json.loads(line.removesuffix(","))  # unlike orjson, this takes the NaN that Python writes
        except (ValueError, RecursionError) as error:
            reason = getattr(error, "msg", "too deep or long")
            fault = f"the line is not JSON ({reason}). Write one object a line."
    if fault is not None:
        records.faults[len(records.values)] = fault
    records.values.append(value)
    records.lines.append(number)


def _array_records(name: str, pieces: Iterator[bytes]) -> Iterator[_Records]:
    """The elements of an array, or objects that are each spread over several lines."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    decode = json.JSONDecoder().raw_decode
    rest, line = "", 1
    in_array: bool | None = None
    for piece in chain(filter(None, pieces), [b"\n", b""]):
        rest += decoder.decode(piece, final=not piece)
        records = _Records()
        position = counted = 0
        while (position := _skip(rest, position)) < len(rest):
            line += rest.count("\n", counted, position)
            counted = position
            if rest[position] == ("]" if in_array else "["):
                in_array, position = not in_array, position + 1
                continue
            try:
                value, end = decode(rest, position)
            except (ValueError, RecursionError) as error:
                if piece and len(rest) - position <= text.MAX_LINE_BYTES:
                    break  # perhaps only cut in two
                raise _broken_json(name, line, rest, position, error) from None
            if not rest.isascii() and (fault := text.not_utf8(rest[position:end])):
                records.faults[len(records.values)] = fault
            records.values.append(value)
            records.lines.append(line)
            position = end
        line += rest.count("\n", counted, position)
        rest = rest[position:]
        yield records
    if in_array:
        raise ContactError(
            f"{name}, line {line - 1}: the JSON array never closes. Copy or export the file again."
        )


def _skip(buffer: str, position: int) -> int:
    match = _BETWEEN.match(buffer, position)
    assert match is not None
    return match.end()


def _broken_json(name: str, line: int, buffer: str, position: int, error: Exception) -> ContactError:
    return ContactError(
        f"{name}, line {line}: the record that begins {shown(buffer[position : position + 60])} is not valid "
        f"JSON ({getattr(error, 'msg', 'too deep or long')}), or is longer than the limit of "
        f"{text.MAX_LINE_BYTES:,} bytes. Give an array of contacts, or one contact a line."
    )


def _rows(name: str, batches: Iterator[_Records], reading: Reading) -> Iterator[Rows]:
    chosen: tuple[Selection, list[Key]] | None = None
    for records in batches:
        for row, value in enumerate(records.values):
            if type(value) is not dict and type(value) is not list:
                records.faults.setdefault(row, f"{shown(value)} is not a contact. Write one object for each.")
        if len(records.faults) == len(records.values):
            blank = from_texts([""] * len(records.values))
            picked = (blank, blank, blank, [blank] * len(reading.options.conditions))
            yield Rows(name, "line", *picked, reading.options, records.lines, records.values, records.faults)
            continue
        selection, keys = chosen = chosen or _select(name, records, reading)
        columns = {}
        for place in selection.positions:
            values = _values(records.values, keys[place])
            is_label = place in (selection.u, selection.v)
            columns[place] = _label_column(values, records.faults) if is_label else _column(values)
        picked = selection.pick(columns)
        yield Rows(name, "line", *picked, selection.options, records.lines, records.values, records.faults)


def _select(name: str, records: _Records, reading: Reading) -> tuple[Selection, list[Key]]:
    rows = [row for row in sample_positions(len(records.values)) if row not in records.faults]
    rows = rows or [row for row in range(len(records.values)) if row not in records.faults]
    values = [records.values[row] for row in rows]
    names: list[str] | None = None
    if isinstance(values[0], dict):
        _refuse_wrapper(name, values)
        names = list(
            dict.fromkeys(key for value in values if isinstance(value, dict) for key in flatten(value))
        )
        roles = reading.options.roles
        # A key may be absent from the sample's flat names, as `peers.0.id` is, and still be there.
        asked = [
            *(roles.keys if roles else ()),
            *(condition.column for condition in reading.options.conditions),
        ]
        for key in asked:
            if isinstance(key, str) and "." in key and key not in names:
                names += [key] if any(value_at(value, key) is not None for value in values) else []
    keys: list[Key] = [*names] if names is not None else [*range(len(values[0]))]
    cells = [
        [_text(value_at(value, key)) for key in keys[:200]] + [""] * (len(keys) - 200) for value in values
    ]
    shown_rows = [f"line {records.lines[row]}: {shown(records.values[row], 120)}" for row in rows[:5]]
    return select_columns(Sample(name, names, cells, len(keys), shown_rows), reading), keys


def _refuse_wrapper(name: str, values: list[Any]) -> None:
    for_pandas = 'In pandas, write it with to_json(orient="records").'
    keys = [list(inner) if isinstance(inner, dict) else [] for inner in values[0].values()]
    is_by_column = len(keys) >= 3 and keys[0] and all(each == keys[0] for each in keys)
    if len(values) == 1 and is_by_column and (len(keys[0]) > 1 or keys[0][0].isdigit()):
        raise ContactError(
            f"{name} is one JSON object that holds a whole table, not a record each. {for_pandas}"
        )
    for key, inner in values[0].items():
        first = inner[0] if isinstance(inner, list) and inner else None
        if len(values) == 1 and isinstance(first, dict | list) and len(first) >= 3:
            raise ContactError(
                f"{name} is one JSON object, with its records under the key {shown(key)}. "
                f"Give that array alone, for example through jq. {for_pandas}"
            )


def _values(records: list[Any], key: Key) -> list[Any]:
    try:
        return [record[key] if type(record) is not str else None for record in records]
    except (LookupError, TypeError):
        if isinstance(key, int):  # an object among lists has no positions
            return [value_at(record, key) if isinstance(record, list) else None for record in records]
        return [value_at(record, key) for record in records]


def _text(value: object) -> str:
    if isinstance(value, str):
        return value
    return "" if value is None else json.dumps(value)


def _column(values: list[Any]) -> pa.Array:
    kinds = set(map(type, values))
    if kinds == {int} and -(2**63) < min(values) <= max(values) < 2**63:
        return to_arrow(np.array(values, np.int64))
    return from_texts(
        values if kinds == {str} else list(map(repr if kinds <= {int, float} else _text, values))
    )


def _label_column(values: list[Any], faults: dict[int, str]) -> pa.Array:
    kinds = set(map(type, values))
    if kinds == {int} or (kinds == {str} and "".join(values).isascii()):
        return _column(values)
    labels = []
    for row, value in enumerate(values):
        try:
            labels.append("" if value is None else read_label(value))
        except ContactError as error:
            labels.append("")
            faults.setdefault(row, str(error))
    return from_texts(labels)
