"""A saved site without one person's label.

A stand-in takes the label's place in all that is still open. A site that finds one in its saved form counts
it for no rule and names it in no event, and it goes when its contacts expire.
"""

import base64
import re
from typing import Any

from stream_cliques.model.contacts import OPEN
from stream_cliques.model.events import without_labels
from stream_cliques.model.saved_rows import encoded
from stream_cliques.records.shapes.groups import group_device
from stream_cliques.site.alerting import saved_digests
from stream_cliques.site.saved import packed, unpacked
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


class Forgetter:
    def __init__(self, label: str, stand_in: str) -> None:
        self._label, self._stand_in = label, stand_in
        self._names = {label: stand_in, group_device(label): stand_in}

    def site(self, data: bytes, name: str | None) -> bytes:
        document, streams = unpacked(data, None)
        for rule in document.get("search", document)["rules"].values():
            rule["digests"] = saved_digests(rule)
            rule.pop("definition", None)
        if "outcome" in document:  # rejections and warnings are free text, and were taken before the commit
            document["outcome"][2:] = [], []
        document = self.document(document, name)
        if not streams:
            return encoded(document)
        return packed(document, {role: self._stream(each, name) for role, each in streams.items()})

    def _stream(self, data: bytes, site: str | None) -> bytes:
        return with_stand_in(data, self._label, self._stand_in, site)

    def document(self, value: Any, site: str | None = None) -> Any:
        """Labels are items of lists, but for those in events and the device of a row."""
        if isinstance(value, str) and value.startswith(_STREAM_AS_TEXT):
            return base64.b64encode(self._stream(base64.b64decode(value), site)).decode()
        if isinstance(value, list | tuple):
            items = [self._names.get(v) or v if isinstance(v, str) else self.document(v, site) for v in value]
            return self._ended(items)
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
        return {key: self.document(each, site) for key, each in value.items()}

    def _ended(self, items: list[Any]) -> list[Any]:
        """No departure would ever come for the stand-in, so its `up` or its visit ends at once."""
        if self._is_own_row(items) and items[3].get("end") == OPEN:
            items[3]["end"] = items[3]["moment"]
        elif len(items) == 3 and self._is_own_row(items[0]):
            items[1] = None
        return items

    def _is_own_row(self, items: Any) -> bool:
        return (
            isinstance(items, list)
            and len(items) == 4
            and isinstance(items[3], dict)
            and self._stand_in in items[:2]
        )
