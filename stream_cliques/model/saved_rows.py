"""Rows that wait, and documents that hold dates, as JSON."""

import json
from collections.abc import Iterable
from datetime import datetime, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

from stream_cliques.model.batch import LABEL_COLUMNS, Batch, Contact, as_points
from stream_cliques.model.saved_values import decode_style, encode_style
from stream_cliques.model.times import INT

_NUMBERS = {"ticks": np.int64, "ends": np.int64, "weights": np.int64, "signals": float, "arrivals": float}


def encoded(document: Any) -> bytes:
    return _ENCODER.encode(document).encode()


def decoded(data: bytes, zone: tzinfo | None) -> Any:
    return json.loads(data, object_hook=lambda fields: _restored_object(fields, zone))


def saved_batch(batch: Batch) -> dict[str, Any]:
    """Each column under its own name, with labels in place of nodes."""
    fields: dict[str, Any] = {"decimals": batch.decimals, "style": encode_style(batch.style, batch.moment(0))}
    for name, column in batch.columns.items():
        if name in LABEL_COLUMNS:
            fields[name] = batch.listed(column)
        elif name == "points":
            fields[name] = {axis: column[axis].tolist() for axis in column.dtype.names}
        else:
            fields[name] = column.tolist()
    return fields


def restored_batch(fields: dict[str, Any]) -> Batch:
    columns: dict[str, Any] = {name: fields[name] for name in LABEL_COLUMNS if name in fields}
    columns |= {name: np.array(fields[name], kind) for name, kind in _NUMBERS.items() if name in fields}
    if "points" in fields:
        columns["points"] = as_points(fields["points"])
    style = decode_style(fields["style"]) or INT
    return Batch(decimals=fields["decimals"], style=style, text_labels=False, **columns)


def saved_rows(rows: Iterable[Contact]) -> list[dict[str, Any]]:
    return list(map(saved_batch, Batch.from_rows(list(rows))))


def restored_rows(batches: Iterable[dict[str, Any]]) -> list[Contact]:
    return [row for fields in batches for row in restored_batch(fields).rows()]


def _saved_date(when: object) -> dict[str, str]:
    if isinstance(when, datetime):
        return {"$date": when.isoformat()}
    raise TypeError(f"{type(when).__name__} has no saved form")


def _restored_object(fields: dict[str, Any], zone: tzinfo | None) -> Any:
    if len(fields) == 1 and isinstance(fields.get("$date"), str):
        return _date(fields["$date"], zone)
    if len(fields) == 1 and isinstance(fields.get("$decimal"), str):
        return Decimal(fields["$decimal"])
    if fields.get("event") == "gathering" and "attendance" in fields:  # JSON has no tuples
        fields["attendance"] = {member: tuple(span) for member, span in fields["attendance"].items()}
    return fields


@lru_cache(maxsize=64)
def _date(text: str, zone: tzinfo | None) -> datetime:
    date = datetime.fromisoformat(text)
    return date.astimezone(zone) if zone and date.tzinfo else date


_ENCODER = json.JSONEncoder(default=_saved_date, separators=(",", ":"), check_circular=False)
