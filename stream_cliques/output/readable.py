"""`--readable`: names and roles beside the labels of a data format, and dates in place of counted times."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from stream_cliques.errors import SettingsError
from stream_cliques.model.times import INT, UNITS_PER_SECOND, read_time, time_text
from stream_cliques.output.display import Display
from stream_cliques.output.row_lines import Row
from stream_cliques.output.row_tables import CellKind, RowLayout


def readable(layout: RowLayout, display: Display) -> RowLayout:
    if not display.is_readable:
        return layout
    columns = dict(layout.columns)
    for name, kind in layout.columns.items() if display.roster else ():
        if kind is CellKind.LABEL:
            columns |= dict.fromkeys((f"{name}_name", f"{name}_role"), CellKind.TEXT)
        elif kind is CellKind.LABELS:
            columns |= dict.fromkeys(("names", "roles"), CellKind.TEXTS)
    return layout._replace(rows_of=_ReadableRows(layout, display).of, columns=columns)


class _ReadableRows:
    def __init__(self, layout: RowLayout, display: Display) -> None:
        self._layout, self._display = layout, display
        self._of_kind = {
            kind: [name for name, its in layout.columns.items() if its is kind] for kind in CellKind
        }

    def of(self, batch: Any) -> Sequence[Row]:
        rows = [dict(row) for row in self._layout.rows_of(batch)]
        if self._display.roster:
            self._add_names(rows)
        for name in self._of_kind[CellKind.TIME][:1] if rows else ():
            self._display = self._display.fitted(*read_time(rows[0][name]))
            if self._display.has_dates:
                self._put_dates(rows)
        return rows

    def _add_names(self, rows: list[dict[str, Any]]) -> None:
        roster = self._display.roster
        for row in rows:
            for name in self._of_kind[CellKind.LABEL]:
                row[f"{name}_name"], row[f"{name}_role"] = roster.name(row[name]), roster.role(row[name])
            for name in self._of_kind[CellKind.LABELS]:
                row["names"] = list(map(roster.name, row[name]))
                row["roles"] = [roster.role(label) or "" for label in row[name]]

    def _put_dates(self, rows: list[dict[str, Any]]) -> None:
        """Durations then count seconds, as they do for any log of dates."""
        date, per_second = cache(self._date), UNITS_PER_SECOND[self._display.time_unit or "s"]
        for row in rows:
            for name in self._of_kind[CellKind.TIME]:
                row[name] = date(row[name], getattr(row[name], "fold", 0))
            for name in self._of_kind[CellKind.DURATION]:
                row[name] = INT.number(read_time(row[name])[0] // per_second)
            if "attendance" in row:
                row["attendance"] = {
                    member: tuple(date(time, getattr(time, "fold", 0)) for time in span)
                    for member, span in row["attendance"].items()
                }

    def _date(self, time: Any, _fold: int) -> Any:
        """The two dates of a repeated hour are equal, so the cache needs their `fold`."""
        if (date := self._display.date(read_time(time)[0])) is None:
            raise SettingsError(f"the time {time_text(time)} is no date. Check --origin and --time-unit.")
        return date
