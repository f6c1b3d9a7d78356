"""Contacts as callers hand them in."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, TypeAlias

from stream_cliques.engine.contract import DOWN, OPEN
from stream_cliques.errors import ContactError, shown
from stream_cliques.model.times import Time, TimeStyle, read_time, time_text

End: TypeAlias = Time | Literal["up", "down"]


def read_end(end: Any, start: int, style: TimeStyle) -> int | None:
    """The moment at which a contact ends, OPEN, DOWN, or None if it does not last."""
    if end is None:
        return None
    if isinstance(end, str):
        if end not in ("up", "down"):
            raise ContactError(f"{shown(end)} is not an end. Give a time, 'up' or 'down'.")
        return OPEN if end == "up" else DOWN
    if isinstance(end, float) and end == math.inf:
        return OPEN
    moment, end_style = read_time(end)
    if end_style.family != style.family or moment < start:
        problem = "is before" if end_style.family == style.family else f"is {end_style.family}, unlike"
        raise ContactError(
            f"the end {shown(end)} {problem} the start {time_text(style.time(start))}. "
            "Give the time at which the contact ends, not its duration."
        )
    return moment


def unpacked(contacts: Iterable[Any]) -> Iterator[tuple[Any, Any, Any]]:
    """Each contact as (u, v, t). Fails at once, and not at the first `next`, on what is no iterable."""
    try:
        rows = iter(contacts)
    except TypeError:
        raise ContactError(
            f"the contacts are {shown(contacts)}. Give an iterable of (u, v, t), a path or a table."
        ) from None
    return map(_three_values, rows)


def _three_values(contact: Any) -> tuple[Any, Any, Any]:
    if type(contact) is tuple or not isinstance(contact, str | bytes | Mapping | set):
        try:
            u, v, t = contact
            return u, v, t
        except (TypeError, ValueError):
            pass
    raise ContactError(f"{shown(contact)} is not a contact. Give three values: (u, v, t).")
