"""A whole replay: a log, a search of it, a selection of its cliques, and where they go."""

import os
from collections.abc import Generator, Hashable, Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stream_cliques.errors import ContactError
from stream_cliques.files import replacing_folder
from stream_cliques.logs.contact_log import ContactLog
from stream_cliques.model.clique_batch import CliqueBatch, table_of
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import INT
from stream_cliques.output.display import PLAIN, Display
from stream_cliques.read.reading import ReadCounts
from stream_cliques.replay.jobs.clique_search import CliqueSearch, Convert, report_for
from stream_cliques.replay.jobs.log_job import LogJob, Output
from stream_cliques.replay.jobs.selection import CliqueSelection, NumberedMember
from stream_cliques.replay.row_log import RowLog
from stream_cliques.search.driver import Totals

if TYPE_CHECKING:
    import pyarrow as pa

    from stream_cliques.output.row_tables import RowLayout
    from stream_cliques.output.writers import Writer
    from stream_cliques.replay.parallel.dask_parts import RowGroup


def unchanged(batch: CliqueBatch) -> CliqueBatch:
    return batch


class CliqueJob(LogJob[CliqueBatch]):
    noun = "clique"

    def __init__(
        self,
        log: ContactLog | RowLog,
        settings: Settings,
        selection: CliqueSelection,
        *,
        engine: str | None = None,
        jobs: int | None = None,
        client: Any = None,
        collect: bool = False,
    ) -> None:
        super().__init__(log, settings, collect)
        self.search = CliqueSearch(settings, engine, jobs, client)
        self.ranked_by = None if selection.top is None else selection.rank
        self._selection = selection
        self._kept: Totals | None = None
        self._counts_of_parts: ReadCounts | None = None

    def results(self, convert: Convert[Output] | None) -> Generator[Output, None, None]:
        if self._selection.keeps_all and self.collected is None:
            yield from self._found(convert)
            return
        self._kept = Totals()
        with closing(self._found(unchanged)) as found:
            for batch in self._selection.apply(found):
                longest = int((batch.ends - batch.starts).max()) * batch.tick
                self._kept = self._kept.plus(
                    Totals(cliques=len(batch), max_size=int(batch.sizes.max()), max_duration=longest)
                )
                if self.collected is not None:
                    self.collected.append(batch)
                if convert is not None:
                    yield convert(batch)

    def missing_members(self) -> list[tuple[Hashable, ...]]:
        members = tuple(
            each.label if isinstance(each, NumberedMember) else each for each in self._selection.members
        )
        return [members] if members and not self.summary()["cliques"] else []

    def _start_again(self) -> None:
        self.search = CliqueSearch(self.settings, self.search.engine, self.search.jobs, self.search.client)

    def _contacts_searched_and_read(self) -> tuple[int | None, int]:
        return self.search.contacts_searched(), self.search.cutter.contacts

    def layout(self, format_name: str) -> "RowLayout":
        from stream_cliques.output.result_rows import CLIQUES

        return CLIQUES

    def _writer(self, format_name: str, display: Display) -> "Writer":
        """Plain cliques are written by whole columns, which is many times quicker than by rows."""
        from stream_cliques.output.writers import clique_writer

        if format_name in ("hif", "xlsx") or (display.is_readable and format_name != "table"):
            return super()._writer(format_name, display)
        return clique_writer(format_name, display)

    def table(self, display: Display) -> "pa.Table":
        if display.is_readable:
            return super().table(display)
        return table_of(self.at_once(lambda: list(self.results(CliqueBatch.to_arrow))))

    def save(self, path: str | os.PathLike[str], format_name: str, display: Display = PLAIN) -> None:
        """Write a file. From Parquet to Parquet on a cluster, the workers write a folder of parts."""
        wants_all = self._selection.keeps_all and self.collected is None and not display.is_readable
        if format_name == "parquet" and wants_all and (parts := self._parts_for_workers()):
            with replacing_folder(path, "part-*.parquet") as folder:
                list(self._from_parts(parts, unchanged, folder))
        else:
            super().save(path, format_name, display)

    def _found(self, convert: Convert[Output] | None) -> Generator[Output, None, None]:
        if parts := self._parts_for_workers():
            yield from self._from_parts(parts, convert, None)
        else:
            yield from self.search.results(self.log.batches(self._optimistic), convert)

    def _parts_for_workers(self) -> "list[RowGroup]":
        if self.search.client is None or not isinstance(self.log, ContactLog):
            return []
        from stream_cliques.replay.parallel.dask_parts import can_be_searched_apart, parquet_parts
        from stream_cliques.replay.parallel.dask_tasks import result_of, submit

        options = self.log.options
        # Where a row meets those of earlier parts, this machine pairs them and hands out the contacts.
        is_read_here = bool(options.bad_rows_file or options.files or options.needs_pairing)
        is_read_here = is_read_here or self.search.settings.tight  # which looks back to where a run opened
        parts = [] if is_read_here else parquet_parts(self.log.paths)
        is_apart = parts and result_of(submit(self.search.client, can_be_searched_apart, parts, options))
        return parts if is_apart else []

    def _from_parts(
        self, parts: "list[RowGroup]", convert: Convert[Output] | None, folder: Path | None
    ) -> Iterator[Output]:
        from stream_cliques.replay.parallel.dask_dataset import DatasetSearch

        search, log = self.search, self.log
        assert isinstance(log, ContactLog)
        dataset = DatasetSearch(search.client, parts, log.options, search.settings, search.engine)
        filled = [found for found in dataset.surveys if found.contacts]
        if any(found.columns != filled[0].columns for found in filled):
            raise ContactError(
                "the parts of the data set were read differently. Name the columns with --columns."
            )
        for note in filled[0].notes if filled else ():
            log.note(note)
        counts = [found.counts for found in dataset.surveys]
        self._counts_of_parts = ReadCounts(
            **{name: sum(getattr(one, name) for one in counts) for name in ("read", "filtered", "skipped")}
        )
        search.cutter.contacts = sum(found.contacts for found in dataset.surveys)
        search.cutter.self_contacts = sum(found.self_contacts for found in dataset.surveys)
        search.jobs_used = dataset.threads
        yield from search.gathered(dataset.results(report_for(convert), folder), convert)

    def summary(self) -> dict[str, Any]:
        """After the results: what was read and found."""
        search, cutter = self.search, self.search.cutter
        totals = search.totals if self._kept is None else self._kept._replace(repeats=search.totals.repeats)
        stray_downs = cutter.stray_downs + search.totals.stray_downs
        summary = {
            "contacts": cutter.contacts,
            "cliques": totals.cliques,
            "max_size": totals.max_size,
            "max_duration": INT.number(totals.max_duration),
            **self._row_counts(
                cutter.contacts, totals.repeats, cutter.self_contacts, stray_downs, self._counts_of_parts
            ),
            "engine": search.engine,
            "jobs": search.jobs_used,
            "engine_seconds": round(search.stopwatch.seconds, 6),
        }
        return summary if search.iterations is None else {**summary, "iterations": search.iterations}
