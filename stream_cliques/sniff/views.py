"""A sample as flat tables. JSON gives several: one for the messages, and one for each list or map in them."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, TypeAlias

from stream_cliques.patterns import Pattern
from stream_cliques.read.envelopes import ARRIVAL, Enveloped
from stream_cliques.read.json_values import flatten
from stream_cliques.read.sample import Sample
from stream_cliques.read.selection import cell_text

View: TypeAlias = dict[str, list[str]]  # each column's cells, under the name that --columns would give it

_MOST_COLUMNS, _MOST_ROWS, _MOST_LISTS = 80, 1000, 8
_IDENTIFIER = Pattern(r".*\d.*")


def views(sample: Sample) -> Iterator[View]:
    records = [record for record in sample.records if isinstance(record, dict)]
    if not records:
        places = range(min(sample.width, _MOST_COLUMNS))
        yield {sample.name_or_number(place): sample.joined([place]) for place in places}
        return
    payloads = [_payload(record) for record in records]
    maps = _maps_of_labels(payloads)
    rows = [
        _flat(payload, maps) | _outside(record) for payload, record in zip(payloads, records, strict=True)
    ]
    yield _view(rows)
    listed = dict.fromkeys(
        name for row in rows for name, value in row.items() if isinstance(value, list | dict) and value
    )
    for name in islice(listed, _MOST_LISTS):
        yield _view(
            list(islice((row | item for row in rows for item in _items(name, row.get(name))), _MOST_ROWS))
        )


def _payload(record: dict[str, Any]) -> dict[str, Any]:
    """Of a capture's line, with the keys under the names that do not clash with the line's own."""
    payload = record.envelope.payload if isinstance(record, Enveloped) else None
    if not isinstance(payload, dict):
        return record if payload is None else {}
    return {f"payload.{key}" if key in record else key: value for key, value in payload.items()}


def _maps_of_labels(records: Sequence[dict[str, Any]]) -> set[str]:
    """The objects whose keys are values, as in {"tags": {"C4:7C:…": {…}}}."""
    children: dict[str, set[str]] = {}
    for path in {tuple(str(name).split(".")) for record in records for name in flatten(record)}:
        for depth in range(1, len(path)):
            children.setdefault(".".join(path[:depth]), set()).add(path[depth])
    return {
        name for name, keys in children.items() if len(keys) > 1 and all(map(_IDENTIFIER.fullmatch, keys))
    }


def _flat(record: dict[str, Any], maps: set[str], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        name = f"{prefix}{key}"
        is_nested = isinstance(value, dict) and name not in maps and name.count(".") < 8
        flat |= _flat(value, maps, f"{name}.") if is_nested else {name: value}
    return flat


def _outside(record: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(record, Enveloped):
        return {}
    envelope = record.envelope
    levels = envelope.topic.split("/") if envelope.topic else []
    found: dict[str, Any] = {f"@topic.{number}": level for number, level in enumerate(levels, 1)}
    if isinstance(first := envelope.first, dict):
        if first == record:  # it is judged as the head of the others, where it differs from them
            found["@is first"] = True
        elif first.keys() - record.keys() or record.keys() - first.keys():
            found |= {f"@first.{key}": value for key, value in first.items()}
    return found | {"@key": envelope.key, ARRIVAL: envelope.arrival}


def _items(name: str, listed: object) -> list[dict[str, Any]]:
    def fields(item: object, plain_name: str) -> dict[str, Any]:
        if not isinstance(item, dict):
            return {plain_name: item}
        return {f"{name}.*.{key}": value for key, value in flatten(item).items()}

    if isinstance(listed, dict):
        return [
            {f"{name}.*": key} | (fields(item, "") if isinstance(item, dict) else {})
            for key, item in listed.items()
        ]
    return [fields(item, name) for item in listed] if isinstance(listed, list) else []


def _view(rows: list[dict[str, Any]]) -> View:
    if any(name.startswith("@first.") for row in rows for name in row):
        rows = [row for row in rows if "@is first" not in row]
    names = dict.fromkeys(name for row in rows for name, value in row.items() if _is_plain(value))
    return {
        name: [cell_text(value) if _is_plain(value := row.get(name)) else "" for row in rows]
        for name in islice(names, 2 * _MOST_COLUMNS)
    }


def _is_plain(value: object) -> bool:
    return value is not None and not isinstance(value, bool | list | dict)
