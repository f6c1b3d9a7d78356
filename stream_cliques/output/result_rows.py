"""Gatherings as rows: one for each gathering, or one for each member's attendance."""

from collections.abc import Iterable, Sequence
from functools import partial

import pyarrow as pa

from stream_cliques.model.clique import Span
from stream_cliques.model.gathering import Gathering
from stream_cliques.output.display import Display
from stream_cliques.output.hif import Hyperedge, write_hif
from stream_cliques.output.row_lines import Row, seconds_or_number
from stream_cliques.output.row_tables import CellKind, Columns, arrow_table, row_writer
from stream_cliques.output.writers import Writer

_SPAN: Columns = {"start": CellKind.TIME, "end": CellKind.TIME}
# The first five are those of a clique.
GATHERING_COLUMNS: Columns = {
    "members": CellKind.LABELS,
    **_SPAN,
    "size": CellKind.COUNT,
    "duration": CellKind.DURATION,
    "peak": CellKind.COUNT,
    "id": CellKind.ID,
    "formed": CellKind.TIME,
    "ended": CellKind.TIME,
    "split_from": CellKind.ID,
    "merged_into": CellKind.ID,
}
ATTENDANCE_COLUMNS: Columns = {
    "id": CellKind.ID,
    "member": CellKind.LABEL,
    **_SPAN,
    "duration": CellKind.DURATION,
    "peak": CellKind.COUNT,
}


def gathering_rows(gatherings: Sequence[Gathering]) -> list[Row]:
    return [
        {
            "members": list(each.members),
            "start": each.start,
            "end": each.end,
            "size": each.size,
            "duration": seconds_or_number(each.duration),
            "peak": each.peak,
            "id": each.id,
            "formed": each.formed,
            "ended": each.ended,
            "split_from": each.split_from,
            "merged_into": each.merged_into,
            "attendance": each.attendance,
        }
        for each in gatherings
    ]


def attendance_rows(gatherings: Sequence[Gathering]) -> list[Row]:
    return [
        {
            "id": each.id,
            "member": member,
            "start": first,
            "end": last,
            "duration": seconds_or_number(Span((), first, last).duration),
            "peak": each.peak,
        }
        for each in gatherings
        for member, (first, last) in each.attendance.items()
    ]


def gathering_arrow(batches: Iterable[Sequence[Gathering]], *, attendance: bool) -> pa.Table:
    rows_of, columns = (
        (attendance_rows, ATTENDANCE_COLUMNS) if attendance else (gathering_rows, GATHERING_COLUMNS)
    )
    return arrow_table(map(rows_of, batches), columns)


def _hyperedges(gatherings: Sequence[Gathering]) -> list[Hyperedge]:
    return [
        Hyperedge(
            row["id"],
            {name: row[name] for name in GATHERING_COLUMNS if name not in ("members", "id", "size")},
            row["members"],
            [{"start": first, "end": last} for first, last in row["attendance"].values()],
        )
        for row in gathering_rows(gatherings)
    ]


def gathering_writer(format_name: str, display: Display, *, attendance: bool) -> Writer:
    if format_name == "hif":  # where each incidence has the member's attendance
        return Writer(_hyperedges, partial(write_hif, roster=display.roster))
    if attendance:
        for_people = "id", "start", "end", "duration", "member"
        return row_writer(format_name, attendance_rows, ATTENDANCE_COLUMNS, for_people, display)
    for_people = "start", "end", "duration", "peak", "members"
    return row_writer(format_name, gathering_rows, GATHERING_COLUMNS, for_people, display)
