"""What every search of a whole log shares: reading it in order, showing progress, and writing the results."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Hashable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Generic, TypeVar

from stream_cliques.files import replacing
from stream_cliques.logs.contact_log import ContactLog, NeedsSorting
from stream_cliques.model.settings import Settings
from stream_cliques.output.display import PLAIN, Display
from stream_cliques.read.reading import ReadCounts
from stream_cliques.replay.jobs.doubts import about_grid, in_no_result
from stream_cliques.replay.row_log import RowLog

if TYPE_CHECKING:
    import pyarrow as pa

    from stream_cliques.output.row_tables import RowLayout
    from stream_cliques.output.writers import Writer

Portion = TypeVar("Portion")
Output = TypeVar("Output")


class LogJob(ABC, Generic[Portion]):
    """With `collect`, the batches of results are also kept in `collected`."""

    noun = "result"

    def __init__(self, log: ContactLog | RowLog, settings: Settings, collect: bool) -> None:
        self.log, self.settings = log, settings
        self.collected: list[Portion] | None = [] if collect else None
        self._optimistic = False
        self._read_before_search = 0.0

    @abstractmethod
    def results(self, convert: Callable[[Portion], Output] | None) -> Generator[Output, None, None]:
        """What `convert` makes of each batch of the selected results. None only counts them."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """After the results: what was read and found."""

    @abstractmethod
    def layout(self, format_name: str) -> "RowLayout":
        """Its results as rows."""

    def missing_members(self) -> list[tuple[Hashable, ...]]:
        """After the results: each set of members that was asked for, and that no result has."""
        return []

    def doubts(self, *, is_aligned: bool) -> list[str]:
        """After the results: why they may not be the ones that the user meant."""
        missing = (in_no_result(members, self.noun) for members in self.missing_members())
        return [*self._about_repeats(), *missing, *self._about_grid(is_aligned)]

    def _about_grid(self, is_aligned: bool) -> list[str]:
        return list(about_grid(self.log, self.settings, is_aligned))

    def _about_repeats(self) -> list[str]:
        # Two who see each other, or are near each other, make one contact both ways.
        is_paired = isinstance(self.log, ContactLog) and self.log.options.needs_pairing
        if self.settings.gamma <= 1 or is_paired or not (count := self.summary().get("repeats")):
            return []
        return [f"merged {count:,} repeat(s) of a pair at one time; --count-repeats counts each."]

    @property
    def has_places(self) -> bool:
        return isinstance(self.log, ContactLog) and self.log.options.names_places

    def _writer(self, format_name: str, display: Display) -> "Writer":
        from stream_cliques.output.row_writers import row_writer

        return row_writer(format_name, self.layout(format_name), display)

    def table(self, display: Display) -> "pa.Table":
        from stream_cliques.output.readable import readable
        from stream_cliques.output.row_tables import arrow_table

        layout = readable(self.layout("parquet"), display)
        return self.at_once(lambda: arrow_table(self.results(layout.rows_of), layout.columns))

    @abstractmethod
    def _start_again(self) -> None: ...

    @abstractmethod
    def _contacts_searched_and_read(self) -> tuple[int | None, int]:
        """So far. The first is None where the search does not tell."""

    def at_once(self, consume: Callable[[], Output]) -> Output:
        """Run a consumer of `results` that can start again. That saves checking a file's order first."""
        self._optimistic = True
        try:
            return consume()
        except NeedsSorting:
            self._optimistic = False
            self._start_again()
            self.collected = None if self.collected is None else []
            return consume()

    def fraction_done(self) -> float | None:
        """From another thread. Reading runs ahead of the search, so it counts only once searched."""
        read = self.log.fraction_read() if isinstance(self.log, ContactLog) else None
        searched, handed_on = self._contacts_searched_and_read()
        if read is None or searched is None:
            return None
        if not handed_on:
            self._read_before_search = min(read, 0.5)  # the pass that checks the order, or sorts
            return self._read_before_search
        before = min(read, self._read_before_search)
        return before + (read - before) * searched / handed_on

    def count(self) -> None:
        self.at_once(lambda: list(self.results(None)))

    def write(self, file: BinaryIO, format_name: str, display: Display = PLAIN) -> None:
        writer = self._writer(format_name, display)
        with closing(self.results(writer.encode)) as chunks:
            writer.write(chunks, file)

    def save(self, path: str | os.PathLike[str], format_name: str, display: Display = PLAIN) -> None:
        def write_file() -> None:
            with replacing(path) as file:
                self.write(file, format_name, display)

        if Path(path).exists() and not Path(path).is_file():
            write_file()  # a pipe cannot start again
        else:
            self.at_once(write_file)

    def _row_counts(
        self,
        contacts: int,
        repeats: int,
        self_contacts: int,
        stray_downs: int,
        counts: ReadCounts | None = None,
    ) -> dict[str, int]:
        counts = counts or (
            self.log.counts if isinstance(self.log, ContactLog) else ReadCounts(read=contacts)
        )
        return {
            "rows_read": counts.read,
            "used": contacts - self_contacts - repeats - stray_downs,
            "repeats": repeats,
            "self_contacts": self_contacts,
            "filtered": counts.filtered,
            "skipped": counts.skipped,
            **({"stray_downs": stray_downs} if stray_downs else {}),
        }
