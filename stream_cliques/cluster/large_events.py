"""An event that is too large for one Kafka message travels in parts, which the collector joins again.

A gathering has no bound: two receptionists and every phone that passes them can be a single one.
"""

from collections.abc import Iterator
from typing import Any

from stream_cliques.cluster.records import MOST_EVENT_BYTES, Stamp


def in_parts(stamp: Stamp, event: bytes) -> Iterator[tuple[Stamp, bytes]]:
    starts = range(0, len(event), MOST_EVENT_BYTES)
    for part, start in enumerate(starts):
        yield stamp._replace(part=part, parts=len(starts)), event[start : start + MOST_EVENT_BYTES]


class Joiner:
    """The parts of an event follow each other in their run, but other runs' messages can come in between."""

    def __init__(self, saved: list[dict[str, Any]] | None = None) -> None:
        self._begun: dict[tuple[str, int, str], tuple[int, list[bytes]]] = {}  # the offset, and the parts
        for each in saved or ():
            parts = [part.encode("latin-1") for part in each["parts"]]
            self._begun[each["group"], each["shard"], each["run"]] = each["offset"], parts

    def whole_event(self, stamp: Stamp, value: bytes) -> bytes | None:
        """The event that this message completes, if it does."""
        if self._begun:
            self._drop_abandoned(stamp)
        if stamp.parts == 1:
            return value
        run = stamp.group, stamp.shard, stamp.run
        _, parts = self._begun.pop(run, (None, []))
        if stamp.part == 0:
            parts = []
        elif stamp.part != len(parts):  # the topic no longer has its beginning
            return None
        parts.append(value)
        if len(parts) == stamp.parts:
            return b"".join(parts)
        self._begun[run] = stamp.offset, parts
        return None

    def _drop_abandoned(self, stamp: Stamp) -> None:
        """A worker died within an event. Once the shard has committed past it, another has sent it whole."""
        for run, (offset, _) in list(self._begun.items()):
            if run[:2] == (stamp.group, stamp.shard) and offset < stamp.committed:
                del self._begun[run]

    def state(self) -> list[dict[str, Any]]:
        """A part can end within a character, so its bytes are saved one by one."""
        return [
            {
                "group": group,
                "shard": shard,
                "run": run,
                "offset": offset,
                "parts": [part.decode("latin-1") for part in parts],
            }
            for (group, shard, run), (offset, parts) in self._begun.items()
        ]
