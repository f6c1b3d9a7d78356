"""Contacts as the JSON Lines of a record, made by whole columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from stream_cliques.model.batch import DOWN, NO_SIGNAL, OPEN, WEIGHT_UNIT, Batch, Ints
from stream_cliques.model.times import UNIT, decimal_text, time_text

_EXACT_DIGITS = 15  # a JSON number with more is rounded by those who read it, so it is written as text


def record_lines(contacts: Batch) -> bytes:
    labels, us, vs = contacts.coded
    quoted = np.array([orjson.dumps(str(label)) for label in labels], object)
    columns = {"u": quoted[us], "v": quoted[vs]} if contacts.places is None else {"node": quoted[us]}
    columns["t"] = _times(contacts, contacts.ticks)
    if contacts.ends is not None:
        columns["end"] = _each_distinct(contacts.ends, lambda end: _end(contacts, end))
    if contacts.weights is not None:
        columns["weight"] = _each_distinct(contacts.weights, lambda each: _number(each * UNIT // WEIGHT_UNIT))
    if contacts.signals is not None:
        columns["signal"] = _each_distinct(
            contacts.signals, lambda each: orjson.dumps(None if each == NO_SIGNAL else each)
        )
    if contacts.points is not None:
        for axis in contacts.points.dtype.names or ():
            columns[axis] = orjson.dumps(contacts.points[axis].tolist())[1:-1].split(b",")
    for key, column in ("place", contacts.places), ("site", contacts.sites):
        if column is not None:
            names = column if isinstance(column, list) else column.to_pylist()
            columns[key] = list(
                map({name: orjson.dumps(str(name)) for name in set(names)}.__getitem__, names)
            )
    line = ("{" + ",".join(f'"{key}":%b' for key in columns) + "}\n").encode()
    cells = np.empty((len(contacts), len(columns)), object)
    for place, column in enumerate(columns.values()):
        cells[:, place] = column
    return (line * len(contacts)) % tuple(cells.ravel().tolist())


def _times(contacts: Batch, ticks: Ints) -> Any:
    if contacts.style.kind != "datetime" and not contacts.decimals:
        return orjson.dumps(ticks.tolist())[1:-1].split(b",")
    return _each_distinct(ticks, lambda each: _time(contacts, each))


def _each_distinct(values: NDArray[Any], spelled: Callable[[Any], bytes]) -> Any:
    distinct, places = np.unique(values, return_inverse=True)
    return np.array(list(map(spelled, distinct.tolist())), object)[places]


def _time(contacts: Batch, ticks: int) -> bytes:
    moment, style = ticks * contacts.tick, contacts.style
    return orjson.dumps(time_text(style.time(moment))) if style.kind == "datetime" else _number(moment)


def _end(contacts: Batch, end: int) -> bytes:
    if end in (OPEN, DOWN):
        return b'null,"up_down":"up"' if end == OPEN else b'null,"up_down":"down"'
    return _time(contacts, end)


def _number(moment: int) -> bytes:
    text = decimal_text(moment)
    return (f'"{text}"' if "." in text and len(text) > _EXACT_DIGITS + 1 else text).encode()
