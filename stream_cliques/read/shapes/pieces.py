"""The pairs of n nodes number n²/2, so they are made a bounded piece at a time, with no Python loop."""

import numpy as np

from stream_cliques.model.batch import Ints

PIECE_PAIRS = 1 << 17


def pieces(counts: Ints) -> list[Ints]:
    """Consecutive places whose counts add up to about PIECE_PAIRS."""
    return np.split(np.arange(len(counts)), np.flatnonzero(np.diff(np.cumsum(counts) // PIECE_PAIRS)) + 1)
