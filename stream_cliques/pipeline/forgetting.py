"""A saved site without one person's label.

A stand-in takes the label's place in all that is still open. A site that finds one in its saved form counts
it for no rule and names it in no event, and it goes when its contacts expire.
"""

import re
from typing import Any

import numpy as np

from stream_cliques.model.batch import DOWN, OPEN, Contact
from stream_cliques.model.events import Event, without_labels
from stream_cliques.model.saved_rows import restored_batch, saved_batch, saved_rows
from stream_cliques.model.saved_values import decode_style
from stream_cliques.model.times import INT
from stream_cliques.pipeline import checkpoint
from stream_cliques.pipeline.checkpoint import DEVICE_FIELDS, NODE_FIELDS, PLACE_FIELDS, labels_in
from stream_cliques.read.shapes.groups import group_device
from stream_cliques.search.forgetting import replace_label
from stream_cliques.search.saved import SavedSearch

_MARK = "\0forgotten "  # no label has a NUL
_SAVED_STAND_IN = re.compile(rb'"\\u0000forgotten ([0-9a-f]+)"')


def stand_in_for(serial: str) -> str:
    return _MARK + serial


def stand_ins_in(saved: bytes) -> frozenset[str]:
    return frozenset(stand_in_for(serial.decode()) for serial in _SAVED_STAND_IN.findall(saved))


def without_stand_ins(events: list[Event], stand_ins: frozenset[str]) -> list[Event]:
    if not stand_ins:
        return events
    for event in events:
        # An incident around someone who was forgotten ends for that reason, and not because anyone has left.
        if "reason" in event and event.get("around") in stand_ins:
            event["reason"] = "rule changed"
        for key in "place", "device":
            if event.get(key) in stand_ins:
                del event[key]
    return without_labels(events, stand_ins)


def names_place(data: bytes, label: str) -> bool:
    """Whether a saved site knows of a place with this name."""
    return label in labels_in(checkpoint.unpacked(data, None)[1], PLACE_FIELDS)


class Forgetter:
    """`is_place_too` says that a place has the same name as the person, as room 12 and badge 12 may."""

    def __init__(self, label: str, stand_in: str, *, is_place_too: bool) -> None:
        self._label, self._stand_in = label, stand_in
        # A device with the name of a place is its gateway. A group row has a device named after its first.
        devices = frozenset([group_device(label)] if is_place_too else [group_device(label), label])
        self._doomed = dict.fromkeys(NODE_FIELDS, frozenset([label])) | dict.fromkeys(DEVICE_FIELDS, devices)

    def site(self, data: bytes, name: str | None) -> bytes:
        summary, document, tables = checkpoint.unpacked(data, None)
        document["outcome"] |= {"rejections": [], "warnings": []}  # free text, which was written long ago
        for role, fields in document["search"]["searches"].items():
            tables[role] = self._from_search(fields, tables[role], document["search"], name)
        document = self._replaced(document, frozenset())
        for each in document["timeline"], *document["search"].get("at_places", {}).values():
            self._end_stays(each["pairer"])
        return checkpoint.packed(summary, document, tables)

    def _from_search(
        self, fields: dict[str, Any], tables: bytes, search: dict[str, Any], site: str | None
    ) -> bytes:
        """No `down` would ever come for the stand-in, so each pair in which it is up gets one now."""
        saved = SavedSearch.unpacked(fields, tables)
        if partners := replace_label(saved, self._label, self._stand_in, site):
            now, style = search["watermark"], decode_style(search["style"]) or INT
            now += -now % fields["driver"]["tick"]
            fields["queue"] += saved_rows(
                Contact(self._stand_in, each, now, style, end=DOWN) for each in partners
            )
            saved.counts[0] -= len(partners)  # these rows were never received, so they must not count as used
        header, tables = saved.packed()
        fields |= header
        return tables

    def _replaced(self, value: Any, doomed: frozenset[str]) -> Any:
        """`doomed` are the labels to replace in the field that holds this value."""
        if isinstance(value, str):
            return self._stand_in if value in doomed else value
        if isinstance(value, list):
            replaced = [self._replaced(each, doomed) for each in value]
            return [
                each for each, old in zip(replaced, value, strict=True) if each is not None or old is None
            ]
        if not isinstance(value, dict):
            return value
        if isinstance(value.get("event"), str):  # of which a group with one member left goes
            return next(iter(without_labels([value], self._doomed["members"] | self._doomed["device"])), None)
        fields = {
            key: self._replaced(each, self._doomed.get(key, frozenset())) for key, each in value.items()
        }
        if isinstance(fields.get("ticks"), list) and "ends" in fields:
            self._end_open_rows(fields)
        return fields

    def _end_open_rows(self, batch: dict[str, Any]) -> None:
        for row, pair in enumerate(zip(batch["u"], batch["v"], strict=True)):
            if self._stand_in in pair and batch["ends"][row] == OPEN:
                batch["ends"][row] = batch["ticks"][row]

    def _end_stays(self, pairer: dict[str, Any]) -> None:
        """The stand-in leaves at once, as no departure would ever come for it."""
        nodes = (node for batch in pairer.get("visits", ()) for node in batch["u"])
        for visit, node in enumerate(nodes):
            if node == self._stand_in:
                pairer["arrived"][visit] = None
        if "ups" in pairer:  # its pairs have been ended in the searches
            pairer["ups"] = without_rows_of(self._stand_in, pairer["ups"])


def without_rows_of(label: str, batches: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Saved batches without the rows that have this node."""
    kept = []
    for batch in map(restored_batch, batches):
        if rows := [row for row, pair in enumerate(zip(batch.u, batch.v, strict=True)) if label not in pair]:
            kept.append(saved_batch(batch[np.array(rows)]))
    return kept
