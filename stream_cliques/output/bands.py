"""Results laid out for a timeline: which nodes get a row, in what order, and what lies on each row."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stream_cliques.errors import SettingsError
from stream_cliques.model.arrays import offsets_of, to_numpy
from stream_cliques.model.batch import Floats
from stream_cliques.model.clique import Clique
from stream_cliques.model.gathering import Gathering
from stream_cliques.model.labels import Labels
from stream_cliques.model.times import FLOAT, UNIT, UNITS_PER_SECOND, TimeStyle, read_time
from stream_cliques.output.display import Display

MOST_ROWS = 300  # about two pixels each
_CLIQUES_FOR_ORDER = 20_000

Places = NDArray[np.int64]


@dataclass(frozen=True)
class Bands:
    """Clique `i` has the next `sizes[i]` of `members`, which are places in `labels`. Dates are in seconds."""

    labels: list[Any]
    members: Places
    sizes: Places
    starts: Floats
    ends: Floats
    has_dates: bool
    zone: tzinfo | None
    # Gatherings have these too. The times are those of each of `members`, which a table of them lacks.
    peaks: Places | None = None
    arrivals: Floats | None = None
    departures: Floats | None = None

    @classmethod
    def of(cls, cliques: Any) -> Self:
        if isinstance(cliques, pa.Table):
            return cls._of_table(cliques)
        if hasattr(cliques, "columns"):
            return cls._of_table(pa.table(cliques))
        listed = list(cliques)
        return (
            cls.of_gatherings(listed)
            if listed and isinstance(listed[0], Gathering)
            else cls._of_cliques(listed)
        )

    @classmethod
    def of_gatherings(cls, gatherings: Sequence[Gathering]) -> Self:
        bands = cls._of_cliques(gatherings)
        times = [
            read_time(time)[0] / UNIT
            for each in gatherings
            for stay in each.attendance.values()
            for time in stay
        ]
        peaks = np.array([each.peak for each in gatherings], np.int64)
        return replace(bands, peaks=peaks, arrivals=np.array(times[::2]), departures=np.array(times[1::2]))

    @classmethod
    def _of_cliques(cls, given: Iterable[Clique | Gathering]) -> Self:
        cliques, labels = list(given), Labels()
        if not all(isinstance(clique, Clique | Gathering) for clique in cliques):
            raise SettingsError(
                "plot_cliques draws cliques. Give what maximal_cliques or clique_table returned."
            )
        members = np.array([labels[label] for clique in cliques for label in clique.members], np.int64)
        sizes = np.array([clique.size for clique in cliques], np.int64)
        starts = np.array([read_time(clique.start)[0] / UNIT for clique in cliques])
        ends = np.array([read_time(clique.end)[0] / UNIT for clique in cliques])
        first = cliques[0].start if cliques else None
        return cls(
            list(labels),
            members,
            sizes,
            starts,
            ends,
            isinstance(first, datetime),
            getattr(first, "tzinfo", None),
        )

    @classmethod
    def _of_table(cls, table: pa.Table) -> Self:
        if missing := {"members", "start", "end"}.difference(table.column_names):
            raise SettingsError(f"the table has no column {min(missing)!r}. Give what clique_table returned.")
        lists = table["members"].combine_chunks()
        if not pa.types.is_nested(lists.type):
            raise SettingsError(
                "the members must be lists. Give what clique_table returned, or read a Parquet result."
            )
        encoded = lists.flatten().dictionary_encode()
        kind = table["start"].type
        has_dates = pa.types.is_timestamp(kind)
        per_unit = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit] if has_dates else 1
        starts, ends = (
            (table[name].cast(pa.int64()) if has_dates else table[name]).to_numpy() / per_unit
            for name in ("start", "end")
        )
        zone = pa.lib.string_to_tzinfo(kind.tz) if has_dates and kind.tz else None
        members, sizes = (
            to_numpy(array).astype(np.int64) for array in (encoded.indices, pc.list_value_length(lists))
        )
        if "meetings" in table.column_names:
            raise SettingsError(
                "a group that recurs has no one time to be drawn at. Give a table of gatherings."
            )
        peaks = table["peak"].to_numpy().astype(np.int64) if "peak" in table.column_names else None
        return cls(encoded.dictionary.to_pylist(), members, sizes, starts, ends, has_dates, zone, peaks)

    def as_shown(self, display: Display) -> tuple[Self, Display]:
        """With names for labels, and with dates where the display has them."""
        style = TimeStyle("datetime", self.zone) if self.has_dates else FLOAT
        display = display.fitted(int(self.ends[0]) * UNIT if len(self.ends) else 0, style)
        bands = replace(self, labels=list(map(display.roster.name_and_role, self.labels)))
        if display.style is None or self.has_dates or not display.has_dates:
            return bands, display
        zero, per_second = display.since_1970(0) / UNIT, UNITS_PER_SECOND[display.time_unit or "s"]
        columns = {name: getattr(self, name) for name in ("starts", "ends", "arrivals", "departures")}
        dates = {name: zero + times / per_second for name, times in columns.items() if times is not None}
        return replace(bands, has_dates=True, zone=display.style.zone, **dates), display

    @property
    def noun(self) -> str:
        return "clique" if self.peaks is None else "gathering"

    @property
    def levels(self) -> Places:
        """What the colours show: the most members at once."""
        return self.sizes if self.peaks is None else self.peaks

    @property
    def stays(self) -> tuple[Floats, Floats]:
        """When each of `members` came and left."""
        if self.arrivals is None or self.departures is None:
            return self.starts[self.clique_of_member], self.ends[self.clique_of_member]
        return self.arrivals, self.departures

    @property
    def clique_of_member(self) -> Places:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def shown_nodes(self) -> Places:
        """The nodes with most time in cliques, in an order that keeps companions together."""
        came, left = self.stays
        weights = left - came + 1e-9
        nodes = np.argsort(-np.bincount(self.members, weights), kind="stable")[:MOST_ROWS]
        row_of = self.rows_of(nodes)
        together = np.zeros((len(nodes), len(nodes)))
        offsets = offsets_of(self.sizes)
        for clique in range(0, len(self.sizes), 1 + len(self.sizes) // _CLIQUES_FOR_ORDER):
            rows = row_of[self.members[offsets[clique] : offsets[clique + 1]]]
            rows = rows[rows >= 0]
            together[np.ix_(rows, rows)] += self.ends[clique] - self.starts[clique] + 1e-9
        return nodes[_chain(together)]

    def rows_of(self, nodes: Places) -> Places:
        """Each node's place in `nodes`, or -1."""
        row_of = np.full(len(self.labels), -1)
        row_of[nodes] = np.arange(len(nodes))
        return row_of

    def largest_at(self, nodes: Places, first: float, last: float, columns: int) -> Places:
        """For each node and each stretch of time, the size of its largest clique there, or 0."""
        rows = self.rows_of(nodes)[self.members]
        is_shown = rows >= 0
        cliques, rows = self.clique_of_member[is_shown], rows[is_shown]
        begin, stop = (
            rows * (columns + 1)
            + np.minimum((times - first) / (last - first) * columns, columns - 1).astype(int)[is_shown]
            for times in self.stays
        )
        sizes, cells = self.levels[cliques], len(nodes) * (columns + 1)
        largest = np.zeros(cells, np.int64)
        for size in np.unique(sizes):
            opened, closed = (np.bincount(edge[sizes == size], minlength=cells) for edge in (begin, stop + 1))
            largest[np.cumsum(opened - closed) > 0] = size
        return largest.reshape(len(nodes), -1)[:, :columns]


def _chain(together: Floats) -> list[int]:
    """An order in which each node is the one most tied to the last few before it."""
    order, pull = [0], np.zeros(len(together))
    ties = together / np.maximum(together.diagonal(), 1e-9)  # as a share of each candidate's own time
    while len(order) < len(together):
        pull = 0.8 * pull + ties[order[-1]]
        pull[order[-1]] = -np.inf
        order.append(int(pull.argmax()))
    return order
