"""The paper's panels: each measure against gamma, with a line for each delta."""

import math
from dataclasses import fields
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from stream_cliques.errors import SettingsError
from stream_cliques.model.sweep_row import AnySweepRow, GatheringSweepRow, SweepRow
from stream_cliques.model.times import UNITS_PER_SECOND
from stream_cliques.output.plots import (
    count_axis,
    figure_of,
    given_axes,
    new_figure,
    ordered_colours,
    readable_unit,
    tidy,
)
from stream_cliques.output.text import duration_text
from stream_cliques.read.small_tables import records_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "osD^vP*X<>"  # so that colour alone never tells two lines apart
_MOST_LEGEND_ENTRIES = 16


def plot_sweep(rows: Any, *, title: str | None = None, ax: Any = None) -> "Figure":
    """A matplotlib figure of what `sweep` returned, or of a data frame of it.

    With `ax`, the number of cliques or gatherings goes into those axes. A second and a third get the longest
    and the largest.
    """
    ordered = _sweep_rows(rows)
    ordered.sort(key=lambda row: (row.delta, row.gamma))
    time_unit = ordered[0].time_unit
    unit_name, unit = readable_unit(max(row.max_duration or 0 for row in ordered), time_unit)
    of_cliques = isinstance(ordered[0], SweepRow)
    panels = [
        ("cliques", "Maximal cliques", "cliques", 1.0),
        ("max_duration", "Longest clique", unit_name, unit),
        ("max_size", "Largest clique", "members", 1.0),
    ]
    if not of_cliques:
        panels = [
            ("gatherings", "Gatherings", "gatherings", 1.0),
            ("max_duration", "Longest gathering", unit_name, unit),
            ("peak", "Highest peak", "members at once", 1.0),
        ]
    has_iterations = any(getattr(row, "iterations", None) is not None for row in ordered)
    if has_iterations:
        panels.append(("iterations", "Iterations of Algorithm 2", "iterations", 1.0))
    if ax is None:
        figure = new_figure(*((11, 8) if has_iterations else (14, 4.6)))
        grid = list(figure.subplots(*((2, 2) if has_iterations else (1, 3)), squeeze=False).flat)
    else:
        figure = figure_of((grid := given_axes(ax))[0])
    from matplotlib.ticker import MaxNLocator

    deltas = sorted({row.delta for row in ordered})
    for axes, (measure, name, y_label, divisor) in zip(grid, panels, strict=False):
        for place, (delta, colour) in enumerate(zip(deltas, ordered_colours(len(deltas)), strict=True)):
            line = [row for row in ordered if row.delta == delta]
            heights = [
                math.nan if getattr(row, measure) is None else getattr(row, measure) / divisor for row in line
            ]
            marker = _MARKERS[place % len(_MARKERS)]
            style = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.3, "clip_on": False}
            axes.plot([row.gamma for row in line], heights, label=_delta_text(delta, time_unit), **style)
        tidy(axes, name, "γ (contacts in every window)", y_label)
        axes.grid(color="0.9")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if measure == "max_duration":
            axes.set_ylim(bottom=0)
        else:
            count_axis(axes, max(getattr(row, measure) or 0 for row in ordered))

    every = math.ceil(len(deltas) / _MOST_LEGEND_ENTRIES)
    heading = "Δ" if every == 1 else f"Δ (1 in {every})"
    handles = list(grid[0].lines)[-len(deltas) :: every]
    if ax is not None:
        grid[0].legend(handles=handles, title=heading, frameon=False)
        grid[0].set_title(title or panels[0][1], loc="left", parse_math=False)
        return figure
    figure.legend(handles=handles, title=heading, loc="outside right center", frameon=False)
    figure.suptitle(
        title or f"{'Maximal (Δ, γ)-cliques' if of_cliques else 'Gatherings'} by Δ and γ",
        fontsize=13,
        parse_math=False,
    )
    if overflows := sum(isinstance(row, SweepRow) and row.overflow for row in ordered):
        figure.supxlabel(f"Left out: {overflows} setting(s) that passed max_cliques.", fontsize=9)
    return figure


def _sweep_rows(given: Any) -> list[AnySweepRow]:
    """A data frame may come from the command's CSV, and so lack columns, or have NaN for None."""
    records = records_in(given)
    if records and {"delta", "gamma", "max_size", "max_duration"} <= records[0].keys():
        return list(map(_sweep_row, records))
    rows = list(given)
    if not rows or not all(isinstance(row, AnySweepRow) for row in rows):
        raise SettingsError(
            "plot_sweep draws the rows of a sweep. Give the list that sweep() returned, or a data frame of "
            "it."
        )
    return rows


def _sweep_row(record: dict[str, Any]) -> AnySweepRow:
    kind = GatheringSweepRow if "gatherings" in record else SweepRow
    record = record | {"overflow": record.get("cliques") is None}
    known: dict[str, Any] = {field.name: record.get(field.name) for field in fields(kind)}
    return kind(**known)


def _delta_text(delta: float, time_unit: str | None) -> str:
    if time_unit is None or 0 < delta / UNITS_PER_SECOND[time_unit] < 0.001:
        return f"{delta:,}{time_unit or ''}"
    return duration_text(timedelta(seconds=delta / UNITS_PER_SECOND[time_unit]))
