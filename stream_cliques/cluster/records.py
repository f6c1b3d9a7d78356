"""What travels in the shards topic, and how a message in the events topic is marked."""

import re
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import orjson

from stream_cliques.errors import StateError

FORMAT = 2
MOST_EVENT_BYTES = 900_000  # in one message; under the size that a topic allows by default
_GROUP_ID = re.compile("[0-9a-f]{12}")  # which follows the format's number in every release


class Forwarded(NamedTuple):
    """Some messages of one partition of the contacts topic, in order, for one shard."""

    partition: int
    offsets: list[int]
    messages: list[bytes]
    keys: list[str | None]
    are_keyed: bool  # by their site, which therefore has no messages in other partitions
    topic_id: str | None  # a topic that is made anew counts its offsets afresh
    timestamps: list[int] | None = None  # only for @timestamp and --arrival-time

    def to_bytes(self) -> bytes:
        header = self._replace(messages=list(map(len, self.messages)))._asdict()  # type: ignore[arg-type]
        return b"".join([orjson.dumps(header), b"\n", *self.messages])

    def after(self, offset: int) -> Self:
        done = sum(each <= offset for each in self.offsets) if self.offsets[0] <= offset else 0
        return self._replace(
            offsets=self.offsets[done:],
            messages=self.messages[done:],
            keys=self.keys[done:],
            timestamps=self.timestamps and self.timestamps[done:],
        )


class Tick(NamedTuple):
    """Lets time pass. `behind` are the partitions that still hold messages from before the previous tick."""

    partitions: list[int]
    behind: list[int]

    def to_bytes(self) -> bytes:
        return orjson.dumps(self._asdict())


def read_record(data: bytes) -> Forwarded | Tick:
    line, _, body = data.partition(b"\n")
    if "messages" not in (header := orjson.loads(line)):
        return Tick(**header)
    bounds = pairwise(accumulate(header["messages"], initial=0))
    return Forwarded(**header | {"messages": [body[first:stop] for first, stop in bounds]})


class Stamp(NamedTuple):
    """The key of a message in the events topic. The message itself is the event, as a watch writes it."""

    group: str  # the random id of the group of workers
    shard: int
    run: str  # changes whenever the shard is opened
    offset: int  # of the record in the shards topic that gave the event
    committed: int  # no record before this offset will be read again
    is_result: bool  # to be stored and shown
    is_message: bool  # for the receivers
    part: int = 0  # of an event that is too large for one message
    parts: int = 1

    def to_bytes(self) -> bytes:
        return orjson.dumps([FORMAT, *self])

    @classmethod
    def read(cls, key: bytes | None) -> Self:
        """ValueError or TypeError if no worker has written it."""
        version, *fields = orjson.loads(key or b"")
        if type(version) is int and version > FORMAT and fields and _GROUP_ID.fullmatch(str(fields[0])):
            raise StateError("the workers are of a newer release. Upgrade this collector; no event is lost.")
        if version == 1:  # it had no parts
            fields += cls._field_defaults.values()
        if version not in (1, FORMAT) or list(map(type, fields)) != list(cls.__annotations__.values()):
            raise ValueError(version)
        return cls(*fields)
