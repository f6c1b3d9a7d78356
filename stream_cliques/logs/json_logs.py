"""JSON Lines, and JSON that is one long array, both read a piece at a time."""

import codecs
import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from operator import itemgetter
from typing import Any

import orjson

from stream_cliques.errors import ContactError, shown
from stream_cliques.patterns import Pattern
from stream_cliques.read import json_columns, text
from stream_cliques.read.column_names import find_name, time_columns
from stream_cliques.read.envelopes import (
    ARRIVAL,
    FILE,
    NOWHERE,
    Envelope,
    Enveloped,
    captured_line,
    is_captured,
    is_outside,
)
from stream_cliques.read.json_records import records_of, status_record
from stream_cliques.read.json_values import Key, flatten, value_at
from stream_cliques.read.reading import Reading, Rows
from stream_cliques.read.roles import Roles, parts_of, without_path
from stream_cliques.read.sample import Sample, sample_positions
from stream_cliques.read.selection import cell_text
from stream_cliques.sniff.resolver import select_columns

COMMENT_STARTS = ("#", "%", "//")
MAX_NESTING = 1024  # arrays and objects within each other; the limit is orjson's
_MOST_KEYS = 200  # whose values are sampled
_BETWEEN = Pattern(r"(?:[ \t\r\n,]++|(?:[#%]|//)[^\n]*+\n)*+")


@dataclass
class _Records:
    values: list[Any] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)

    def add(self, values: list[Any], line: int, fault: str | None = None) -> None:
        if fault is not None:
            self.faults[len(self.values)] = fault
        self.values += values
        self.lines += [line] * len(values)

    def add_message(self, payload: str, envelope: Envelope, line: int, reading: Reading) -> None:
        if envelope.topic is not None and not payload.lstrip().startswith(("{", "[")):
            self.add([status_record(envelope)], line)
        elif payload.strip():
            value, fault = parse_json(payload)
            self.add([payload] if fault else records_of(value, envelope, reading.options), line, fault)


def json_reader(start: bytes) -> Callable[[str, Iterator[bytes], Reading], Iterator[Rows]] | None:
    """How to read text that begins with a bracket, or None if it is not JSON after all."""
    if re.match(rb"\[\s*(?:[\[{\]]|\Z)|\{\s*\n", start):
        return lambda name, pieces, reading: _rows(name, _array_records(name, pieces, reading), reading)
    if re.match(rb"\{\s*[\"'}]|\[[^\n\]]*,[^\n]*\]\s*(?:\n|\Z)", start):
        return lambda name, pieces, reading: _rows(name, _line_blocks(name, pieces, reading), reading)
    return None


def capture_rows(name: str, pieces: Iterator[bytes], reading: Reading) -> Iterator[Rows]:
    """Lines of a topic and a payload."""
    return _rows(name, (_captured(block, reading) for block in _line_blocks(name, pieces, reading)), reading)


def _captured(block: text.TextBlock, reading: Reading) -> _Records:
    lines = (
        (number, line)
        for number, line in enumerate(block.lines(), block.first_line)
        if not line.startswith("#")
    )
    records = _Records()
    for number, line in lines:
        topic, payload = captured_line(line, any_payload=True) or (None, line)
        records.add_message(payload, reading.envelope._replace(topic=topic), number, reading)
    return records


def message_rows(name: str, messages: Sequence[tuple[str, Envelope]], reading: Reading) -> Iterator[Rows]:
    """Messages of JSON that were collected from a feed."""
    records = _Records()
    for number, (payload, envelope) in enumerate(messages, 1):
        whole = not parse_json(payload)[1]
        for line in [payload] if whole else payload.splitlines():
            records.add_message(line, envelope, number, reading)
    reading.beginning = "\n".join(payload for payload, _ in messages[:100])
    reading.topics = [envelope.topic for _, envelope in messages[:100] if envelope.topic]
    return _rows(name, iter([records]), reading)


def _opened(records: _Records, reading: Reading) -> _Records:
    """With a record for each item of a message that is an array, and for the payload of a captured one."""
    if set(map(type, records.values)) <= {dict, Enveloped} and not any(map(is_captured, records.values[:5])):
        return records
    opened = _Records()
    for row, (value, line) in enumerate(zip(records.values, records.lines, strict=True)):
        is_open = row in records.faults or isinstance(value, Enveloped)
        opened.add(
            [value] if is_open else records_of(value, Envelope(), reading.options),
            line,
            records.faults.get(row),
        )
    return opened


def _line_blocks(name: str, pieces: Iterator[bytes], reading: Reading) -> Iterator[text.TextBlock]:
    return (block.from_line(reading.options.skip_lines + 1) for block in text.line_blocks(name, pieces))


def _parsed(lines: Sequence[bytes], first_line: int) -> _Records:
    with suppress(orjson.JSONDecodeError):
        return _Records(list(map(orjson.loads, lines)), list(range(first_line, first_line + len(lines))))
    records = _Records()
    for number, data in enumerate(lines, first_line):
        line = data.decode(errors="surrogateescape").strip(" \t\ufeff")
        if line and not line.startswith(COMMENT_STARTS):
            value, fault = parse_json(line)
            records.add([value], number, fault)
    return records


def parse_json(line: str) -> tuple[Any, str | None]:
    """The value and None, or the line and what is wrong with it."""
    try:
        return orjson.loads(line), None
    except orjson.JSONDecodeError as error:
        if "depth" in error.msg:
            return (
                line,
                f"the JSON is nested over {MAX_NESTING:,} deep, which is the limit. Send flat records.",
            )
        if fault := text.not_utf8(line):
            return line, fault
    try:
        return json.loads(
            line.removesuffix(",")
        ), None  # unlike orjson, this takes the NaN that Python writes
    except (ValueError, RecursionError) as error:
        reason = getattr(error, "msg", "too deep or long")
        return line, f"the line is not JSON ({reason}). Write one object a line."


def not_a_contact(value: object) -> str:
    return (
        f'{shown(value)} is not a contact. Write one object for each, as in {{"u": "a", "v": "b", "t": 1}}.'
    )


def _array_records(name: str, pieces: Iterator[bytes], reading: Reading) -> Iterator[_Records]:
    """The elements of an array, or objects that are each spread over several lines."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    decode = json.JSONDecoder().raw_decode
    rest, line = "", 1
    in_array: bool | None = None
    first: Envelope | None = None  # of the array that is open
    for piece in chain(filter(None, pieces), [b"\n", b""]):
        rest += decoder.decode(piece, final=not piece)
        records = _Records()
        position = counted = 0
        while (position := _skip(rest, position)) < len(rest):
            line += rest.count("\n", counted, position)
            counted = position
            if rest[position] == ("]" if in_array else "["):
                in_array, position, first = not in_array, position + 1, None
                continue
            try:
                value, end = decode(rest, position)
            except (ValueError, RecursionError) as error:
                if piece and len(rest) - position <= text.MAX_LINE_BYTES:
                    break  # perhaps only cut in two
                raise _broken_json(name, line, rest, position, error) from None
            fault = None if rest.isascii() else text.not_utf8(rest[position:end])
            is_first, first = first is None, first or Envelope(first=value)
            if in_array and isinstance(value, dict) and not is_captured(value):
                value = Enveloped(value, first)
            if not (isinstance(value, Enveloped) and is_first and reading.options.first_is_place):
                records.add([value], line, fault)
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


def _rows(name: str, batches: Iterator[_Records | text.TextBlock], reading: Reading) -> Iterator[Rows]:
    picker: KeyPicker | None = None
    for records in batches:
        if isinstance(records, text.TextBlock):
            unparsed = text.Lines(records.data)
            if picker is not None and (rows := picker.quick_rows(unparsed, records.first_line)):
                yield rows
                continue
            records = _parsed(unparsed, records.first_line)
        records = _opened(records, reading)
        values, lines, faults = records.values, records.lines, records.faults
        if not set(map(type, values)) <= {dict, list, Enveloped}:
            for row, value in enumerate(values):
                if not isinstance(value, dict | list):
                    faults.setdefault(row, not_a_contact(value))
        if len(faults) == len(values):
            yield Rows.unreadable(name, "line", lines, values, faults, reading.options)
            continue
        if picker is None:
            good = [row for row in range(len(values)) if row not in faults]
            sample = [values[row] for row in good]
            if isinstance(sample[0], dict) and reading.options.roles is None:
                _refuse_wrapper(name, sample)
            shown_rows = [f"line {lines[row]}: {shown(values[row], 120)}" for row in good[:5]]
            picker = KeyPicker(name, sample, reading, shown_rows)
        yield picker.rows(values, lines, faults)


class KeyPicker:
    """Takes the chosen columns out of JSON objects or lists, after showing some records to the resolver."""

    def __init__(
        self,
        name: str,
        records: list[Any],
        reading: Reading,
        shown_rows: Sequence[str],
        usual: Roles | None = None,
        *,
        is_feed: bool = False,
    ) -> None:
        values = [records[row] for row in sample_positions(len(records))]
        names = _names(values, reading, usual, is_feed) if isinstance(values[0], dict) else None
        width = max(map(len, values)) if is_feed else len(values[0])
        self.name, self._reading = name, reading
        self.keys: list[Key] = [*range(width)] if names is None else [*names]
        blanks = [""] * (len(self.keys) - _MOST_KEYS)
        cells = [
            [cell_text(value_at(value, key)) for key in self.keys[:_MOST_KEYS]] + blanks for value in values
        ]
        sample = Sample(name, names, cells, len(self.keys), shown_rows, usual, None, is_feed, True, values)
        self.selection = select_columns(sample, reading)
        self._wanted = [(place, self.keys[place]) for place in self.selection.positions]

    def rows(self, records: list[Any], lines: Sequence[int], faults: dict[int, str]) -> Rows:
        columns = {place: _values(records, key) for place, key in self._wanted}
        if (rest := self.selection.rest_from) is not None:
            columns[rest] = [
                [*(each.values() if isinstance(each, dict) else each)][rest:] for each in records
            ]
        return self.selection.rows(
            self._reading, self.name, "line", columns, numbers=lines, originals=records, faults=faults
        )

    def quick_rows(self, lines: Sequence[bytes], first_line: int) -> Rows | None:
        """`rows` for many lines that are not parsed yet, unless one of them needs a closer look."""
        if not self.selection.is_flat or text.rough_count(lines) < json_columns.FEWEST_LINES:
            return None
        places, keys = zip(*self._wanted, strict=True)
        if (columns := json_columns.read_columns(lines, keys)) is None:
            return None

        def reread() -> Rows:
            records = _parsed(lines, first_line)
            return self.rows(records.values, records.lines, records.faults)

        return self.selection.rows(
            self._reading, self.name, "line", dict(zip(places, columns, strict=True)), reread=reread
        )


def _names(values: list[Any], reading: Reading, usual: Roles | None, is_feed: bool) -> list[str]:
    """The flat keys, and those that options ask for: `peers.0.id`, or one that a feed may send later."""
    names = list(
        dict.fromkeys(str(key) for each in values if isinstance(each, dict) for key in flatten(each))
    )
    roles = reading.options.roles or usual
    asked = [condition.column for condition in reading.options.conditions] + [*reading.extra.values()]
    special = ("u", "v", "t", *reading.options.shape.words, *dict(roles.aliases if roles else ()))
    keys = [*roles.keys, *(roles.ending or ())[1:]] if roles else []
    keys += [
        part
        for name in asked
        if name not in (*special, *names)
        for part in parts_of(name)
        if not part.isdecimal()
    ]
    for key in (without_path(key) if isinstance(key, str) and key not in names else key for key in keys):
        if isinstance(key, str) and key not in names:
            found = [value_at(value, key) for value in values]
            is_found = any(each is not None for each in found)
            is_nested = any(isinstance(each, dict) for each in found) or (re.search("[.|]", key) and is_found)
            if is_outside(key):
                names += [key] * (is_found or (is_feed and key not in (FILE, NOWHERE, ARRIVAL)))
                continue
            # A preset also names keys that only some messages have.
            may_come = is_feed or reading.options.preset is not None
            if is_nested or ((is_found or may_come) and find_name(key, names) is None):
                names.append(key)
    return names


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
        if (
            len(values) == 1
            and isinstance(first, dict | list)
            and len(first) >= 3
            and not _is_scan(values[0], first)
        ):
            raise ContactError(
                f"{name} is one JSON object, with its records under the key {shown(key)}. "
                f"Give that array alone, for example through jq. {for_pandas}"
            )


def _is_scan(record: dict[str, Any], item: Any) -> bool:
    """Whether a record has the time, and its list only the peers."""
    return isinstance(item, dict) and bool(time_columns(list(record))) and not time_columns(list(item))


def _values(records: list[Any], key: Key) -> list[Any]:
    try:
        return list(map(itemgetter(key), records))
    except (LookupError, TypeError):
        if isinstance(key, int):  # an object among lists has no positions
            return [value_at(record, key) if not isinstance(record, dict) else None for record in records]
        return [value_at(record, key) for record in records]
