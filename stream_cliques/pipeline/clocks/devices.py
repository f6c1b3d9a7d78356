"""Counting and naming devices, where a plain pair leaves open which of its nodes stamped the row."""

from collections import Counter
from collections.abc import Collection, Iterable
from itertools import chain

from stream_cliques.errors import shown
from stream_cliques.model.batch import Devices

_MOST_EXPLAINED = 20  # beyond so many nodes, each remaining pair counts as a device of its own


def devices_behind(stamps: Iterable[Devices], suspects: Collection[str] = ()) -> dict[Devices, Devices]:
    """For each row's devices, the device to blame: the node that most of the rows have in common.

    A pair that shares neither node with another keeps both, unless one is among the `suspects`.
    """
    blamed = {each: each for each in stamps}
    pairs = [each for each in blamed if len(each) > 1]
    for _ in range(_MOST_EXPLAINED):
        counts = Counter(chain.from_iterable(pairs))
        node = max(counts, key=lambda each: (counts[each], each in suspects), default=None)
        if node is None or (counts[node] == 1 and node not in suspects):
            break
        blamed |= {pair: (node,) for pair in pairs if node in pair}
        pairs = [pair for pair in pairs if node not in pair]
    return blamed


def count_devices(stamps: Iterable[Devices]) -> int:
    return len(set(devices_behind(stamps).values()))


def device_text(device: Devices) -> str:
    return " or ".join(shown(each, 40) for each in device)
