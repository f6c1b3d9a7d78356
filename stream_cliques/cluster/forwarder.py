"""Sends each message of the contacts topic on to its site's shard, in batches."""

from stream_cliques.cluster.records import Forwarded
from stream_cliques.cluster.sharding import Sharding
from stream_cliques.cluster.topic_writer import TopicWriter
from stream_cliques.logs.messages import MAX_MESSAGE_BYTES

RECORD_BYTES = 1 << 20


class Forwarder:
    """A shard drops whatever is not past the last offset that it has had from a partition.

    That is exact, as each forwarder goes on without a gap from an offset before which all has arrived.
    """

    def __init__(self, sharding: Sharding, writer: TopicWriter, topic_id: str | None) -> None:
        self._sharding, self._writer, self._topic_id = sharding, writer, topic_id
        self._records: list[tuple[int, Forwarded]] = []  # with their shards
        self._newest: dict[tuple[int, int], Forwarded] = {}  # by shard and partition
        self._sizes: dict[tuple[int, int], int] = {}

    @property
    def has_messages(self) -> bool:
        return bool(self._records)

    def add(
        self, message: bytes, key: bytes | None, partition: int, offset: int, timestamp: int = -1
    ) -> None:
        """Nothing is sent before `flush`, so the caller can first check that the topic is still the same."""
        key_text = key and key[:1000].decode(errors="backslashreplace")
        # One that is too long keeps just enough to be rejected as such.
        for shard, is_keyed, piece in self._sharding.pieces(message[: MAX_MESSAGE_BYTES + 1], key):
            record = self._newest.get(way := (shard, partition))
            if record is None or record.are_keyed != is_keyed or self._sizes[way] > RECORD_BYTES:
                timestamps: list[int] | None = [] if self._sharding.needs_timestamps else None
                record = self._newest[way] = Forwarded(
                    partition, [], [], [], is_keyed, self._topic_id, timestamps
                )
                self._records.append((shard, record))
                self._sizes[way] = 0
            record.offsets.append(offset)
            record.messages.append(piece)
            if record.timestamps is not None:
                record.timestamps.append(timestamp)
            record.keys.append(key_text or None)
            self._sizes[way] += len(piece) + len(key_text or "") + 20

    def flush(self) -> None:
        records, self._records, self._newest = self._records, [], {}
        for shard, record in records:
            self._writer.send(shard, b"%d" % shard, record.to_bytes())
        self._writer.flush()
