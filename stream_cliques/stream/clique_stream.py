"""CliqueStream: contacts in one at a time, cliques out as soon as they are final."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

from stream_cliques.engine import choose_engine
from stream_cliques.model.clique import Clique, Group, cliques_from
from stream_cliques.model.settings import DEFAULT_MAX_CLIQUES, Settings, whole_number
from stream_cliques.model.times import Duration, Time
from stream_cliques.search.findings import Findings
from stream_cliques.stream.push_stream import OnLate, PushStream

OnFormed = Callable[[Group], object]


class CliqueStream(PushStream[Clique]):
    """Finds every maximal (Δ, γ)-clique of a stream of contacts (Banerjee and Pal, 2018).

    Memory follows the pairs of the last Δ, and γ. Time follows the contacts and the cliques, whose number can
    be exponential in the size of a crowd. docs/api.md describes the keywords. Not thread-safe.

    >>> stream = CliqueStream(delta=10, gamma=2)
    >>> stream.push("a", "b", 1) + stream.push("a", "b", 5)
    []
    >>> stream.advance(60)
    [Clique(members=('a', 'b'), start=-5, end=11)]
    """

    def __init__(
        self,
        delta: Duration,
        gamma: float = 1,
        *,
        step: Duration | None = None,
        align: Time | None = None,
        min_size: int = 2,
        min_duration: Duration | None = 0,
        clip: bool = False,
        count_repeats: bool = False,
        tight: bool = False,
        max_cliques: int | None = DEFAULT_MAX_CLIQUES,
        time_unit: str | None = None,
        lateness: Duration | None = None,
        engine: str | None = None,
        on_formed: OnFormed | None = None,
        on_late: OnLate | None = None,
    ) -> None:
        self._on_formed = on_formed
        self._begin(
            Settings.among(locals()), Findings(formed=on_formed is not None), lateness, engine, on_late
        )

    def groups(self) -> list[Group]:
        """The maximal groups that hold now and meet `min_size` and `min_duration`, oldest first."""
        return self._stream.search.groups()

    def _loading_keywords(self) -> dict[str, Any]:
        return super()._loading_keywords() | {"on_formed": self._on_formed}

    def _take(self) -> list[Clique]:
        results = self._stream.search.results
        while results.formed and self._on_formed is not None:
            self._on_formed(results.formed.popleft())
        if results.overflows:
            times, results.overflows = [time for time, _ in results.overflows], []
            raise self._stream.search.settings.too_many_cliques(list(dict.fromkeys(times)))
        if not results.cliques:
            return []
        rows, results.cliques = results.cliques, []
        return cliques_from(rows)

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        *,
        engine: str | None = None,
        max_cliques: int | None = None,
        on_formed: OnFormed | None = None,
        on_late: OnLate | None = None,
    ) -> Self:
        """A stream that goes on where `to_bytes()` left off, on either engine."""
        from stream_cliques.stream import saved

        document = saved.SavedStream(data)
        if max_cliques is not None:
            limit = whole_number("max_cliques", max_cliques, 1, 2**62)
            document.gate.settings = replace(document.gate.settings, max_cliques=limit)
        stream = cls._of(
            document.opened(choose_engine(engine), Findings(formed=on_formed is not None)), on_late
        )
        stream._on_formed = on_formed  # noqa: SLF001 - of this very class
        return stream

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        engine: str | None = None,
        max_cliques: int | None = None,
        on_formed: OnFormed | None = None,
        on_late: OnLate | None = None,
    ) -> Self:
        """`from_bytes` on a file that `save` wrote."""
        from stream_cliques.stream import saved

        return cls.from_bytes(
            saved.read_file(path),
            engine=engine,
            max_cliques=max_cliques,
            on_formed=on_formed,
            on_late=on_late,
        )
