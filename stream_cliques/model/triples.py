"""Contacts as callers hand them in."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from stream_cliques.errors import ContactError, shown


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
