"""Quick passes over the bytes of a block of lines."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

_SLICE_BYTES = 1 << 16  # larger temporaries leave the cache, and the allocator maps fresh pages for each


def _slices(data: bytes, overlap: int = 0) -> Iterator[NDArray[np.uint8]]:
    octets = np.frombuffer(data, np.uint8)
    return (octets[start : start + _SLICE_BYTES + overlap] for start in range(0, len(data), _SLICE_BYTES))


def count_lines(data: bytes) -> int:
    return sum(int(np.count_nonzero(octets == ord("\n"))) for octets in _slices(data))


def spells_numbers_plainly(data: bytes, delimiter: str) -> bool:
    """Whether no cell is like 007, 0x7 or -0, which Arrow would read as a plain 7 or 0."""
    if delimiter > "/":  # so that every byte which can border a number sorts below the digits
        data = data.replace(delimiter.encode(), b",")
    if (data[:1] == b"0" and data[1:2] >= b"0") or (b"-" in data and b"-0" in data):
        return False
    for octets in _slices(data, overlap=2):
        in_word = octets >= ord("0")
        goes_on_from_start = in_word[2:] > in_word[:-2]
        goes_on_from_start &= octets[1:-1] == ord("0")
        if goes_on_from_start.any():
            return False
    return True


def has_tidy_quotes(data: bytes, delimiter: str) -> bool:
    """Whether quotes wrap whole cells within one line. Arrow accepts much else without a word."""
    octets = np.frombuffer(b"\n" + data, np.uint8)
    quotes = np.flatnonzero(octets == ord('"'))
    if len(quotes) % 2:
        return False
    outside = np.concatenate([octets[quotes[::2] - 1], octets[quotes[1::2] + 1]])
    if not ((outside == ord(delimiter)) | (outside == ord("\n")) | (outside == ord('"'))).all():
        return False
    return not (np.searchsorted(quotes, np.flatnonzero(octets == ord("\n"))) % 2).any()


def single_spaced(data: bytes) -> bytes:
    octets = np.frombuffer(data, np.uint8)
    is_space = octets == ord(" ")
    is_spare = is_space[:-1] & (is_space[1:] | (octets[1:] == ord("\n")))
    return bytes(octets[np.append(~is_spare, True)].data).replace(b"\n ", b"\n").lstrip(b" ")
