"""Keeping some of the results: those of some members, and the largest or longest."""

from collections.abc import Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from stream_cliques.errors import SettingsError, shown
from stream_cliques.model.arrays import TEXT, offsets_of, texts, to_numpy
from stream_cliques.model.batch import Batch
from stream_cliques.model.clique_batch import CliqueBatch
from stream_cliques.model.gathering import RANKS, Gathering
from stream_cliques.model.labels import check_label, spellings
from stream_cliques.model.settings import whole_number


@dataclass(frozen=True)
class NumberedMember:
    """A member with the nodes of its spellings, where the search knows no labels."""

    label: Hashable
    nodes: tuple[int, ...]


@dataclass(frozen=True)
class _Choice:
    ranks: ClassVar[tuple[str, ...]]

    members: tuple[Hashable, ...] = ()  # all of whom must be in it
    top: int | None = None
    rank: str = "size"

    def __post_init__(self) -> None:
        for member in self.members:
            check_label(member)
        if self.top is not None:
            object.__setattr__(self, "top", whole_number("top", self.top, 1))
        if self.rank not in self.ranks:
            raise SettingsError(f"rank is {shown(self.rank)}, but must be {' or '.join(self.ranks)}.")


class GatheringSelection(_Choice):
    ranks = RANKS

    def apply(self, batches: Iterable[list[Gathering]]) -> Iterator[list[Gathering]]:
        if self.members:
            batches = filter(
                None, ([each for each in batch if self.has_members(each.attendance)] for batch in batches)
            )
        if self.top is None:
            yield from batches
            return
        best: list[Gathering] = []
        score = attrgetter(self.rank)
        for batch in batches:
            best = sorted(best + batch, key=score, reverse=True)
            bar = score(best[: self.top][-1])
            best = [each for each in best if score(each) >= bar]
        if best:
            yield best

    def has_members(self, labels: Collection[Hashable]) -> bool:
        are_text = isinstance(next(iter(labels)), str)  # as in any file, where 7 is "7"
        return all(
            any(label in labels for label in spellings(each)) or (are_text and str(each) in labels)
            for each in self.members
        )


class CliqueSelection(_Choice):
    """Of cliques."""

    ranks = "size", "duration"

    @property
    def keeps_all(self) -> bool:
        return not self.members and self.top is None

    def apply(self, batches: Iterable[CliqueBatch]) -> Iterator[CliqueBatch]:
        for member in self.members:
            batches = filter(len, map(partial(self._of_member, member), batches))
        yield from batches if self.top is None else self._best(batches, self.top)

    def _of_member(self, member: Hashable, batch: CliqueBatch) -> CliqueBatch:
        if batch.labels.type == TEXT:
            import pyarrow.compute as pc

            spelled = str(member).encode(errors="replace").decode()
            is_member = to_numpy(pc.equal(batch.labels, texts([spelled])[0]))
        else:
            meant = member.nodes if isinstance(member, NumberedMember) else spellings(member)
            is_member = np.array([label in meant for label in batch.labels.to_pylist()], bool)
        return batch.where(np.logical_or.reduceat(is_member[batch.members], offsets_of(batch.sizes)[:-1]))

    def _scores(self, batch: CliqueBatch) -> NDArray[np.int64]:
        return batch.sizes.astype(np.int64) if self.rank == "size" else batch.ends - batch.starts

    def _best(self, batches: Iterable[CliqueBatch], count: int) -> Iterator[CliqueBatch]:
        """The `count` best and all that tie with the last of them, best first."""
        kept: list[CliqueBatch] = []
        best_scores = np.empty(0, np.int64)
        for batch in batches:
            if kept and batch.tick < kept[0].tick:
                if self.rank == "duration":
                    best_scores *= kept[0].tick // batch.tick
                kept = [earlier.on_tick(batch.tick) for earlier in kept]
            bar = best_scores[0] if len(best_scores) == count else 0
            best_scores = np.sort(np.concatenate([best_scores, self._scores(batch)]))[-count:]
            if best_scores[0] > bar:
                kept = [self._at_least(earlier, best_scores[0]) for earlier in kept]
            kept = list(filter(len, [*kept, self._at_least(batch, best_scores[0])]))
        if kept:
            everything = CliqueBatch.joined(kept)
            yield everything.in_rows(np.argsort(-self._scores(everything), kind="stable"))

    def _at_least(self, batch: CliqueBatch, score: int) -> CliqueBatch:
        keep = self._scores(batch) >= score
        return batch if keep.all() else batch.where(keep)


def spelled_as_in(batch: Batch, members: Iterable[Hashable]) -> tuple[Hashable, ...]:
    """Labels that a user gave, in the type that the log's own labels have."""
    if batch.text_labels or isinstance(batch.coded[0][0], str):  # as in any file, where 7 is "7"
        return tuple(map(str, members))
    return tuple(spellings(member)[-1] for member in members)
