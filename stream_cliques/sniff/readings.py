"""A sample's columns, and one way to give them roles, in the form in which `inspect` compares those ways."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

from stream_cliques.read.envelopes import NOWHERE
from stream_cliques.read.labels.remarks import Advice
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.roles import parse_columns
from stream_cliques.read.sample import Sample
from stream_cliques.sniff.column_scores import JudgedColumn
from stream_cliques.sniff.sightings import unit_option, whole_time
from stream_cliques.sniff.views import View


class Interpretation(NamedTuple):
    """Two `nodes` are a pair. One is seen at its `places`, or at the point that its `axes` give."""

    nodes: tuple[JudgedColumn, ...]
    time: JudgedColumn
    parts: str  # the time's columns, as in date+clock
    places: tuple[JudgedColumn, ...] = ()
    axes: Mapping[str, JudgedColumn] = {}
    more: Mapping[str, object] = {}  # further options

    @property
    def columns(self) -> tuple[JudgedColumn, ...]:
        return *self.nodes, self.time, *self.places, *self.axes.values()

    @property
    def shape(self) -> str:
        return "pairs" if len(self.nodes) == 2 else "positions" if self.axes else "sightings"

    @property
    def options(self) -> Advice:
        roles = dict(
            zip(
                ("u", "v") if len(self.nodes) == 2 else ["node"],
                (each.name for each in self.nodes),
                strict=True,
            )
        )
        roles |= {axis: column.name for axis, column in self.axes.items()}
        if self.places:
            roles["place"] = "+".join(each.name for each in self.places)
        spec = ",".join(f"{role}={name}" for role, name in (roles | {"t": self.parts}).items())
        unit = unit_option(self.time) if self.time.numbers else {}
        return {"columns": spec, **unit, **self.more}


class Table:
    """One flat view of a sample."""

    def __init__(self, view: View, sample: Sample, plan: ReadPlan) -> None:
        self.sample, self.plan = sample, plan
        self.columns = [column for name in view if (column := JudgedColumn(name, view, plan)).cells]
        self.by_name = {column.name: column for column in self.columns}

    @cached_property
    def labels(self) -> list[JudgedColumn]:
        return [each for each in self.columns if each.is_label and not each.looks_like_coordinates]

    @cached_property
    def clocks(self) -> list[JudgedColumn]:
        """Those that plainly hold times, the likeliest first. A date beside its clock is one time."""
        clocks = [each for each in self.columns if each.is_filled and each.is_clock]
        whole = [each for each in clocks if "+" not in self.parts_of(each)]
        return sorted(whole or clocks[:1], key=lambda each: -each.score_as_time)

    def parts_of(self, time: JudgedColumn) -> str:
        return whole_time(time, self.sample)

    def reading_of(self, options: Advice) -> Interpretation | None:
        """None if the options name a column that this view lacks, or a list."""
        roles = parse_columns(options["columns"])
        if roles.shape.lists_members or roles.more_u or (roles.more_v and roles.shape.has_two_nodes):
            return None
        names = [self.sample.name_or_number(key) if isinstance(key, int) else key for key in roles.keys]
        if any(name not in self.by_name for name in names if name != NOWHERE):
            return None
        column = {
            key: self.by_name[name] for key, name in zip(roles.keys, names, strict=True) if name != NOWHERE
        }
        seconds = tuple(column[key] for key in roles.v_keys if key != NOWHERE)
        is_pair = roles.shape.has_two_nodes
        return Interpretation(
            (column[roles.u], *seconds) if is_pair else (column[roles.u],),
            column[roles.t],
            "+".join(column[key].name for key in roles.time_keys),
            () if is_pair else seconds,
            {axis: column[key] for axis, key in roles.coordinates},
            {name: value for name, value in options.items() if name not in ("columns", "time_unit")},
        )
