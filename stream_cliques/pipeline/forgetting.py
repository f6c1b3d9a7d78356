"""A saved site without one person's label.

A stand-in takes the label's place in all that is still open. A site that finds one in its saved form counts
it for no rule and names it in no event, and it goes when its contacts expire.
"""

import base64
import re
from typing import Any

from stream_cliques.model.batch import OPEN
from stream_cliques.model.events import without_labels
from stream_cliques.model.saved_rows import encoded, is_saved_contact
from stream_cliques.pipeline.alerting import saved_digests
from stream_cliques.pipeline.checkpoint import packed, unpacked
from stream_cliques.records.shapes.groups import group_device
from stream_cliques.stream.forgetting import with_stand_in

_MARK = "\0forgotten "  # no label has a NUL
_SAVED_STAND_IN = re.compile(rb'"\\u0000forgotten ([0-9a-f]+)"')
_STREAM_AS_TEXT = base64.b64encode(b"stream-cliques state ").decode()  # as formats 1 and 2 hold one


def stand_in_for(serial: str) -> str:
    return _MARK + serial


def stand_ins_in(*saved: bytes) -> frozenset[str]:
    return frozenset(
        stand_in_for(serial.decode()) for data in saved for serial in _SAVED_STAND_IN.findall(data)
    )


class _PlaceName(str):
    """The name of a place, which stays even if the person's label is the same."""


def names_place(data: bytes, label: str) -> bool:
    """Whether a saved site knows of a place with this name."""
    last_seen = unpacked(data, None)[0].get("search", {}).get("whereabouts", {"seen": []})
    return b'"place":' + encoded(label) in data or any(place == label for _, _, place, _ in last_seen["seen"])


class Forgetter:
    """`is_place_too` says that a place has the same name as the person, as room 12 and badge 12 may."""

    def __init__(self, label: str, stand_in: str, *, is_place_too: bool) -> None:
        self._label, self._stand_in, self._is_place_too = label, stand_in, is_place_too
        self._names = {label: stand_in, group_device(label): stand_in}

    def site(self, data: bytes, name: str | None) -> bytes:
        document, streams = unpacked(data, None)
        for rule in document.get("search", document)["rules"].values():
            rule["digests"] = saved_digests(rule)
            rule.pop("definition", None)
        if "outcome" in document:  # rejections and warnings are free text, and were taken before the commit
            document["outcome"][2:] = [], []
        if self._is_place_too and "clock" in document:
            _mark_places(document)
        document = self._renamed(document, name)
        self._end_stays(
            document["intake"].get("pairer") if "intake" in document else document.get("sightings")
        )
        if not streams:
            return encoded(document)
        return packed(document, {role: self._stream(each, name) for role, each in streams.items()})

    def _stream(self, data: bytes, site: str | None) -> bytes:
        return with_stand_in(data, self._label, self._stand_in, site)

    def _renamed(self, value: Any, site: str | None) -> Any:
        """Labels are items of lists, but for those in events and the device of a row."""
        if isinstance(value, str) and value.startswith(_STREAM_AS_TEXT):
            return base64.b64encode(self._stream(base64.b64decode(value), site)).decode()
        if isinstance(value, list | tuple):
            items: list[Any] = [
                self._names.get(v, v) if type(v) is str else self._renamed(v, site) for v in value
            ]
            if is_saved_contact(items) and self._stand_in in items[:2] and items[3].get("end") == OPEN:
                items[3]["end"] = items[3]["moment"]  # no `down` would ever come for the stand-in
            return items
        if not isinstance(value, dict):
            return value
        if value.get("event") == "alert":
            return without_labels([value], frozenset(self._names))[0]
        if "attendance" in value:
            value["attendance"] = {
                self._names.get(key, key): span for key, span in value["attendance"].items()
            }
        if value.get("device") in self._names:
            value["device"] = self._stand_in
        return {key: self._renamed(each, site) for key, each in value.items()}

    def _end_stays(self, pairer: dict[str, Any] | None) -> None:
        """The stand-in leaves at once, as no departure would ever come for it."""
        if pairer and "visits" in pairer:
            pairer["visits"] = [
                [row, None if row[0] == self._stand_in else arrived, until]
                for row, arrived, until in pairer["visits"]
            ]
        if pairer and "ups" in pairer:  # the saved streams end its pairs themselves
            pairer["ups"] = [
                row for row in pairer["ups"] if row is not None and self._stand_in not in row[:2]
            ]


def _mark_places(document: dict[str, Any]) -> None:
    """Mark the items of lists that name a place, or the gateway that stands for one."""

    def mark(items: list[Any], *positions: int) -> None:
        for position in positions:
            if items[position] is not None:
                items[position] = _PlaceName(items[position])

    search = document["search"]
    for sighting in search["whereabouts"]["seen"]:  # a node, its device, its place and the moments
        mark(sighting, 1, 2)
    for device_and_moments in search["whereabouts"]["spoke"]:
        mark(device_and_moments, 0)
    for vote in document["clock"]["votes"]:  # it ends in the device
        mark(vote, -1)
    for device_and_time in (document["leaps"] or {}).get("suspects", ()):
        mark(device_and_time, 0)
    for rule in search["rules"].values():
        for incident in rule["monitor"].get("incidents", ()):  # it ends in its centre, place and device
            mark(incident[-1], 1, 2)
