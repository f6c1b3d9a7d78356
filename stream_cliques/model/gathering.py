"""A gathering: one meeting, however many cliques it is made of. docs/gatherings.md defines it."""

from dataclasses import dataclass, field
from typing import Any

from stream_cliques.model.clique import Span

DEFAULT_MIN_PEAK = 3
RANKS = ("peak", "size", "duration")  # what the best gatherings can be chosen by


@dataclass(frozen=True, slots=True, repr=False)
class Gathering(Span):
    """Groups that share two members or more, followed from one instant to the next.

    `members` are all who were ever in it, and `peak` is the most at once. `start` and `end` are its first and
    last contact, and `attendance` has each member's own. It held from `formed` to `ended`. `split_from` and
    `merged_into` are the `id`s of other gatherings, which may have been too small to report. Where rows have
    places, `place` is where most of its last members were last seen.
    """

    peak: int
    id: str
    formed: Any = field(repr=False)
    ended: Any = field(repr=False)
    attendance: dict[Any, tuple[Any, Any]] = field(repr=False, hash=False)
    split_from: str | None = field(repr=False, default=None)
    merged_into: str | None = field(repr=False, default=None)
    place: str | None = field(repr=False, default=None)


@dataclass(frozen=True, slots=True, repr=False)
class OpenGathering(Gathering):
    """One that goes on. `ended` is the latest instant that has been looked at."""

    present: tuple[Any, ...] = ()
