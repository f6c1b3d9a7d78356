"""Values of any size in a store whose values must each fit one Kafka message."""

import struct
from typing import Protocol

import pyarrow as pa

PIECE_BYTES = 512 << 10
_HEAD = struct.Struct("<IQ")  # the number of pieces, and the size before compression


class KeyValues(Protocol):
    """The part of Quix Streams' `State` that is used."""

    def get_bytes(self, key: str) -> bytes | None: ...

    def set_bytes(self, key: str, value: bytes) -> None: ...

    def delete(self, key: str) -> None: ...


def save(state: KeyValues, name: str, data: bytes) -> None:
    packed = pa.Codec("zstd", 1).compress(data, asbytes=True)
    pieces = [packed[first : first + PIECE_BYTES] for first in range(0, len(packed), PIECE_BYTES)]
    pieces[0] = _HEAD.pack(len(pieces), len(data)) + pieces[0]
    before = state.get_bytes(f"0 {name}")
    for number, piece in enumerate(pieces):
        state.set_bytes(f"{number} {name}", piece)
    for number in range(len(pieces), 0 if before is None else _HEAD.unpack_from(before)[0]):
        state.delete(f"{number} {name}")


def load(state: KeyValues, name: str) -> bytes | None:
    if (first := state.get_bytes(f"0 {name}")) is None:
        return None
    count, size = _HEAD.unpack_from(first)
    pieces = [
        first[_HEAD.size :],
        *(state.get_bytes(f"{number} {name}") or b"" for number in range(1, count)),
    ]
    data: bytes = pa.Codec("zstd").decompress(b"".join(pieces), size, asbytes=True)
    return data
