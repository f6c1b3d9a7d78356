"""Results as rows: one for each clique or gathering, or one for each member's attendance."""

from collections.abc import Sequence

from stream_cliques.model.clique import Span
from stream_cliques.model.clique_batch import CliqueBatch
from stream_cliques.model.gathering import Gathering
from stream_cliques.output.row_lines import Row, seconds_or_number
from stream_cliques.output.row_tables import CellKind, Columns, RowLayout

_SPAN: Columns = {"start": CellKind.TIME, "end": CellKind.TIME}
_CLIQUE_COLUMNS: Columns = {
    "members": CellKind.LABELS,
    **_SPAN,
    "size": CellKind.COUNT,
    "duration": CellKind.DURATION,
}
_GATHERING_COLUMNS: Columns = {
    **_CLIQUE_COLUMNS,
    "peak": CellKind.COUNT,
    "id": CellKind.ID,
    "formed": CellKind.TIME,
    "ended": CellKind.TIME,
    "split_from": CellKind.ID,
    "merged_into": CellKind.ID,
}
_ATTENDANCE_COLUMNS: Columns = {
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
            **_place(each),
        }
        for each in gatherings
    ]


def _attendance_rows(gatherings: Sequence[Gathering]) -> list[Row]:
    return [
        {
            "id": each.id,
            "member": member,
            "start": first,
            "end": last,
            "duration": seconds_or_number(Span((), first, last).duration),
            "peak": each.peak,
            **_place(each),
        }
        for each in gatherings
        for member, (first, last) in each.attendance.items()
    ]


def _place(gathering: Gathering) -> Row:
    return {} if gathering.place is None else {"place": gathering.place}


def _clique_rows(batch: CliqueBatch) -> list[Row]:
    return [
        {
            "members": list(each.members),
            "start": each.start,
            "end": each.end,
            "size": each.size,
            "duration": seconds_or_number(each.duration),
        }
        for each in batch.cliques()
    ]


CLIQUES = RowLayout(_clique_rows, _CLIQUE_COLUMNS, ("start", "end", "duration", "size", "members"))
GATHERINGS = RowLayout(gathering_rows, _GATHERING_COLUMNS, ("start", "end", "duration", "peak", "members"))
ATTENDANCE = RowLayout(_attendance_rows, _ATTENDANCE_COLUMNS, ("id", "start", "end", "duration", "member"))
SNAPSHOTS = RowLayout(
    list,
    {"time": CellKind.TIME, "members": CellKind.LABELS, "size": CellKind.COUNT},
    ("time", "size", "members"),
)
RECURRING = RowLayout(
    list,
    {**_CLIQUE_COLUMNS, **dict.fromkeys(("meetings", "gatherings", "exact"), CellKind.COUNT)},
    ("meetings", "duration", "start", "end", "members"),
)
