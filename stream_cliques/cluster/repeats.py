"""Drops the events that come a second time, as they do after a worker has failed between two commits.

An event from before a shard's last commit is always a repeat. Later ones are known by their content, and not
by their place in the order, which can differ when the shard is opened afresh.
"""

from hashlib import blake2b
from typing import Any

from stream_cliques.cluster.records import Stamp

LONGEST_KEPT = 100_000  # records of a shard, for an event of a failed run that has not come again


class Repeats:
    def __init__(self, saved: dict[str, Any] | None = None) -> None:
        # By shard: the offset of its last commit, and by digest the run and the offset of each later event.
        self._shards: dict[str, list[Any]] = saved or {}

    def is_new(self, stamp: Stamp, event: bytes) -> bool:
        shard = self._shards.setdefault(f"{stamp.group} {stamp.shard}", [0, {}])
        if stamp.offset < shard[0]:
            return False
        if stamp.committed > shard[0]:
            shard[0] = stamp.committed
            shard[1] = {
                digest: (run, offset)
                for digest, (run, offset) in shard[1].items()
                if offset >= stamp.committed - LONGEST_KEPT * (run != stamp.run)
            }
        if not (stamp.is_result or stamp.is_message):
            return True
        digest = blake2b(event, digest_size=10, salt=bytes([stamp.is_result, stamp.is_message])).hexdigest()
        earlier, shard[1][digest] = shard[1].get(digest), (stamp.run, stamp.offset)
        return earlier is None or earlier[0] == stamp.run

    def state(self) -> dict[str, Any]:
        return self._shards
