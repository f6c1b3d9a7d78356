"""Time slices that can be searched apart.

A scout follows the runs through the log but searches nothing, which is cheap. Its state at a cut holds the
true opening of every run that crosses it, so a slice that resumes there makes exactly the calls that one
engine would have made. A cut may fall between any two contacts.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from stream_cliques.search.driver import Driver, Piece, Raw, State

WINDOWS_PER_SLICE = 8  # resuming costs about as much as searching one window's contacts


class Slice(NamedTuple):
    state: State | None
    pieces: list[Piece]
    is_last: bool

    def search(self, driver: Driver) -> Iterator[Raw]:
        driver.resume(self.state)
        for piece in self.pieces:
            yield from driver.feed(piece)
        if self.is_last:
            yield from driver.finish()


def cut_slices(scout: Driver, pieces: Iterable[Piece], least_rows: int) -> Iterator[Slice]:
    """Slices from where the scout stands to the end of the log."""
    taken: list[Piece] = []
    state, rows = scout.state(), 0
    for piece in pieces:
        while len(piece):
            wanted = max(least_rows, WINDOWS_PER_SLICE * scout.window_size()) - rows
            if wanted <= rows // 10:  # near enough, as the window's size never stops changing
                yield Slice(state, taken, is_last=False)
                state, taken, rows = scout.state(), [], 0
                continue
            part, piece = piece[:wanted], piece[wanted:]
            scout.follow(part)
            taken.append(part)
            rows += len(part)
    yield Slice(state, taken, is_last=True)
