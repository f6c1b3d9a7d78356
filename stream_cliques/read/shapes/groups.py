"""A row that lists the members of a group becomes a contact for each two of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stream_cliques.model.arrays import taken
from stream_cliques.model.batch import Batch, Ints
from stream_cliques.model.intervals import ranges
from stream_cliques.read.arrays import from_texts
from stream_cliques.read.shapes.pieces import pieces


def group_device(first_member: object) -> str:
    return f"group {first_member}, …"


def member_pairs(members: Batch, names_devices: bool) -> Iterator[tuple[Batch, Ints]]:
    """A contact for each two members of a row, which `places` numbers, and the place of the later member."""
    labels, nodes, _ = members.coded
    rows = members.coded_places[1].astype(np.int64)
    once = np.sort(np.unique(rows * len(labels) + nodes, return_index=True)[1])
    is_first = np.append(True, rows[once][1:] != rows[once][:-1])
    firsts = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
    counts = np.arange(len(once)) - firsts
    if names_devices:  # a row is one device, however many pairs it stands for
        names = from_texts(list(map(group_device, labels)))
        row_starts = np.flatnonzero(np.append(True, rows[1:] != rows[:-1]))
        sizes = np.diff(row_starts, append=len(rows))
        members = replace(members, devices=taken(names, np.repeat(nodes[row_starts], sizes)))
    for piece in pieces(counts):
        later, earlier = ranges(firsts[piece], counts[piece])
        if len(later):
            later = once[piece[later]]
            plain = replace(members, places=None)
            yield replace(plain[later], u=plain[once[earlier]].u), later
