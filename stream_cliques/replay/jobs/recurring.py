"""The groups that recur among a log's gatherings, as rows."""

from collections.abc import Callable, Generator, Hashable
from dataclasses import replace
from typing import Any

from stream_cliques.logs.contact_log import ContactLog
from stream_cliques.model.recurring import RecurringGroup, occasions_of, recurring_groups
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import INT
from stream_cliques.output.result_rows import RECURRING
from stream_cliques.output.row_lines import Row
from stream_cliques.output.row_tables import RowLayout
from stream_cliques.replay.jobs.gatherings import GatheringJob
from stream_cliques.replay.jobs.log_job import Output
from stream_cliques.replay.jobs.selection import GatheringSelection
from stream_cliques.replay.row_log import RowLog


class RecurringJob(GatheringJob):
    """The selection applies to the groups, so that a group has the same count whoever is asked for."""

    noun = "group that recurs"

    def __init__(
        self, log: ContactLog | RowLog, settings: Settings, selection: GatheringSelection, **how: Any
    ) -> None:
        super().__init__(log, settings, replace(selection, members=(), top=None), **how)
        self._of_groups, self._groups = selection, 0

    def results(self, convert: Callable[[Any], Output] | None) -> Generator[Output, None, None]:
        occasions = [each for batch in super().results(occasions_of) for each in batch]
        groups = recurring_groups(occasions, self.settings.delta)
        groups = [each for each in groups if self._of_groups.has_members(each.first.members)]
        if (top := self._of_groups.top) is not None and len(groups) > top:
            groups = [each for each in groups if each.meetings >= groups[top - 1].meetings]
        self._groups = len(groups)
        if groups and convert is not None:
            yield convert(list(map(self._row, groups)))

    def _row(self, group: RecurringGroup) -> Row:
        style = self._search.search.style
        return {
            "members": list(group.first.members),
            "start": style.time(group.occasions[0].start),
            "end": style.time(max(each.end for each in group.occasions)),
            "size": len(group.first.members),
            "duration": INT.number(group.time),
            "meetings": group.meetings,
            "gatherings": len(group.occasions),
            "exact": group.exact,
        }

    def missing_members(self) -> list[tuple[Hashable, ...]]:
        members = self._of_groups.members
        return [members] if members and not self._groups else []

    def layout(self, format_name: str) -> RowLayout:
        return RECURRING

    def _found(self) -> dict[str, Any]:
        return {"groups": self._groups, **super()._found()}
