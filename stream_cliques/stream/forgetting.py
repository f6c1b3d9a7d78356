"""A saved stream with one label replaced by a stand-in, whose contacts then expire like any others.

Taking the node out would mean mending every gathering and rule that it held together.
"""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

from stream_cliques.engine.contract import DOWN, NEVER, OPEN, SPANS_STATE, WEIGHT_UNIT, rows_of
from stream_cliques.model.labels import Labels
from stream_cliques.model.saved_values import decode_labels, encode_labels
from stream_cliques.search.gathering_tables import without_founders
from stream_cliques.stream.saved import GATHERINGS, SavedStream


def with_stand_in(data: bytes, label: str, stand_in: str, site: str | None) -> bytes:
    saved = SavedStream(data)
    header, fields = saved.header, saved.header["driver"]
    if fields:
        _end_ups(saved, _replace_node(saved, label, stand_in, site), stand_in)
        for key in "cliques", "formed", "gatherings":
            fields[key] = renamed(fields.get(key, []), {label: stand_in})
    for moment, labels, *spans in header["ready"] + header["waiting"]:
        labels[:] = [stand_in if each == label else each for each in labels]
        for place, span in enumerate(spans[0] if spans else ()):
            if span and span[0] == OPEN and stand_in in labels[2 * place : 2 * place + 2]:
                span[0] = moment
    header["ups"] = [each for each in header.get("ups", ()) if label not in each[0]]
    return saved.encoded()


def renamed(value: Any, names: dict[str, str]) -> Any:
    """A document in which these texts are replaced wherever they are items of a list."""
    if isinstance(value, list):
        return [names.get(each, each) if isinstance(each, str) else renamed(each, names) for each in value]
    return {key: renamed(each, names) for key, each in value.items()} if isinstance(value, dict) else value


def _replace_node(saved: SavedStream, label: str, stand_in: str, site: str | None) -> int | None:
    """Returns the stand-in's node, if it has one."""
    fields = saved.header["driver"]
    labels = Labels(zip(fields["nodes"], decode_labels(fields["labels"]), strict=True))
    labels.spell_numbers()
    old = labels[label]
    places = [place for place, layout in enumerate(saved.layouts) if "n" in layout]
    is_in_use = any(old in _nodes(saved, place) for place in places)
    if is_in_use and (tables := saved.places_of(GATHERINGS)):
        columns = [saved.cells(place) for place in tables]
        for place, table in zip(
            tables,
            without_founders(columns, lambda node, _: node == old, labels, fields["tick"], site),
            strict=True,
        ):
            saved.set_cells(place, table)
    new = labels[stand_in] if is_in_use else None
    if new is not None:
        for place in places:
            cells = zip(saved.cells(place), cycle(saved.layouts[place]))
            saved.set_cells(place, [new if cell == old and kind == "n" else cell for cell, kind in cells])
    labels.keep_only(labels.names.keys() - {old})
    fields["nodes"], fields["labels"] = list(labels.names), encode_labels(labels.names.values())
    return new


def _nodes(saved: SavedStream, place: int) -> Iterable[int]:
    return (cell for cell, kind in zip(saved.cells(place), cycle(saved.layouts[place])) if kind == "n")


def _end_ups(saved: SavedStream, node: int | None, stand_in: str) -> None:
    """No `down` would ever come for the stand-in."""
    fields = saved.header["driver"]
    if node is None or not fields.get("has_spans"):
        return
    names = Labels(zip(fields["nodes"], decode_labels(fields["labels"]), strict=True)).names
    tracks = rows_of(saved.cells(len(saved.layouts) - 2), SPANS_STATE[1])
    if others := [names[u if v == node else v] for u, v, up, *_ in tracks if node in (u, v) and up != NEVER]:
        labels = [each for other in others for each in (stand_in, other)]
        now = saved.gate.watermark or 0
        saved.header["ready"].append(
            [now + -now % saved.gate.tick, labels, [[DOWN, WEIGHT_UNIT]] * len(others)]
        )
        saved.header["counts"][0] -= len(others)  # these rows were never received
