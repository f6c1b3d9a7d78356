"""The picture of cliques or gatherings: a timeline with a row for each node, sizes and durations."""

import math
from datetime import UTC
from typing import TYPE_CHECKING, Any

import numpy as np

from stream_cliques.errors import SettingsError, shown
from stream_cliques.model.times import UNITS_PER_SECOND
from stream_cliques.output.bands import Bands, Places
from stream_cliques.output.display import Display
from stream_cliques.output.plots import (
    count_axis,
    figure_of,
    given_axes,
    new_figure,
    ordered_colours,
    readable_unit,
    tidy,
)
from stream_cliques.output.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED_ROWS = 50
_MOST_LINKED_CLIQUES = 400  # past this, the lines between members would hide the bands
_LONGEST_LABEL = 32
_COLUMNS = 1300  # about one a pixel
_SECONDS_PER_DAY = 86400


def plot_cliques(
    cliques: Any, *, title: str | None = None, time_unit: str | None = None, ax: Any = None
) -> "Figure":
    """A matplotlib figure of cliques or gatherings, or of a table of either.

    `time_unit` ("s", "ms", "us" or "ns") says what numeric times count. Those that look like times since
    1970 are drawn as dates. With `ax`, the timeline goes into those axes. A second and a third get the sizes
    and the durations.
    """
    if time_unit not in (None, *UNITS_PER_SECOND):
        raise SettingsError(f"time_unit is {shown(time_unit)}, but must be s, ms, us or ns.")
    if ax is None:
        return draw(Bands.of(cliques), title, Display(time_unit=time_unit))
    axes = given_axes(ax)
    bands, display = Bands.of(cliques).as_shown(Display(time_unit=time_unit))
    if len(bands.sizes):
        _draw_panels(axes, bands, display)
    else:
        axes[0].text(0.5, 0.5, _nothing(bands), ha="center", transform=axes[0].transAxes)
    if title is not None:
        axes[0].set_title(title, loc="left", parse_math=False)
    return figure_of(axes[0])


def _nothing(bands: Bands) -> str:
    return f"No {bands.noun}s. Try a larger Δ or a smaller γ."


def _draw_panels(axes: "list[Axes]", bands: Bands, display: Display) -> Places:
    """As many as there are axes. Returns the nodes that the timeline shows."""
    nodes = bands.shown_nodes()
    _draw_timeline(figure_of(axes[0]), axes[0], bands, nodes, display)
    for each in axes[1:2]:
        _draw_sizes(each, bands)
    for each in axes[2:3]:
        _draw_durations(each, bands, "s" if bands.has_dates else display.time_unit)
    return nodes


def draw(bands: Bands, title: str | None, display: Display) -> "Figure":
    bands, display = bands.as_shown(display)
    height = min(7.0, 1.6 + 0.24 * len(bands.labels))
    figure = new_figure(12, height + 3.2)
    figure.suptitle(
        title or ("Maximal (Δ, γ)-cliques" if bands.peaks is None else "Gatherings"),
        fontsize=13,
        parse_math=False,
    )
    if len(bands.sizes) == 0:
        figure.text(0.5, 0.5, _nothing(bands), ha="center")
        return figure
    axes = figure.subplot_mosaic([["time", "time"], ["size", "duration"]], height_ratios=[height, 1.9])
    nodes = _draw_panels([axes[name] for name in ("time", "size", "duration")], bands, display)
    figure.supxlabel(_caption(bands, nodes), fontsize=9, color="0.25")
    return figure


def _draw_timeline(figure: "Figure", axes: "Axes", bands: Bands, nodes: Places, display: Display) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize
    from matplotlib.ticker import MaxNLocator

    first, last = float(bands.starts.min()), float(bands.ends.max())
    margin = (last - first) * 0.01 or 1
    first, last = first - margin, last + margin
    x_label, divisor = _time_axis(axes, bands, first, last, display)
    largest = int(bands.levels.max())
    norm, colours = Normalize(1.5, largest + 0.5), ListedColormap(ordered_colours(largest - 1))

    picture = np.ma.masked_equal(bands.largest_at(nodes, first, last, _COLUMNS), 0)
    extent = first / divisor, last / divisor, len(nodes) - 0.5, -0.5
    axes.imshow(picture, cmap=colours, norm=norm, aspect="auto", interpolation="nearest", extent=extent)
    if len(nodes) <= _MOST_NAMED_ROWS:
        gap = 0.42 * min(7.0 / len(nodes), 0.3) * 72  # white between the rows, in points
        axes.hlines(np.arange(-0.5, len(nodes)), *extent[:2], color="white", linewidth=gap)
        axes.hlines(np.arange(len(nodes)), *extent[:2], color="0.88", linewidth=0.6, zorder=-1)
    if _has_links(bands, nodes):
        _link_members(axes, bands, nodes, divisor)
    axes.set(xlim=extent[:2], ylim=extent[2:])

    every = math.ceil(len(nodes) / _MOST_NAMED_ROWS)
    names = [_label(bands.labels[node]) for node in nodes[::every]]
    axes.set_yticks(
        range(0, len(nodes), every), names, parse_math=False, fontsize=9 if len(names) < 35 else 7
    )
    tidy(axes, f"Who was in a {bands.noun}, and when", x_label, "node")
    bar = figure.colorbar(
        ScalarMappable(norm, colours),
        ax=axes,
        pad=0.01,
        aspect=25,
        label="members of the largest clique" if bands.peaks is None else "most members at once",
    )
    bar.locator = MaxNLocator(integer=True, min_n_ticks=1)


def _time_axis(axes: "Axes", bands: Bands, first: float, last: float, display: Display) -> tuple[str, float]:
    """The axis's label, and what to divide times by."""
    from matplotlib import dates

    if not bands.has_dates:
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")
        name, size = readable_unit(last - first, display.time_unit)
        return f"time ({name})", size
    zone = bands.zone or UTC
    locator = dates.AutoDateLocator(tz=zone)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
    return display.heading("time"), _SECONDS_PER_DAY


def _has_links(bands: Bands, nodes: Places) -> bool:
    return len(bands.sizes) <= _MOST_LINKED_CLIQUES and len(bands.labels) == len(nodes) <= _MOST_NAMED_ROWS


def _link_members(axes: "Axes", bands: Bands, nodes: Places, divisor: float) -> None:
    """A line through the members of each clique that no larger one overlaps on the same rows."""
    members = np.split(bands.rows_of(nodes)[bands.members], np.cumsum(bands.sizes)[:-1])
    linked: list[int] = []
    for clique in np.lexsort((bands.starts - bands.ends, -bands.sizes)).tolist():
        if not any(
            bands.starts[clique] <= bands.ends[other]
            and bands.starts[other] <= bands.ends[clique]
            and set(members[clique]) <= set(members[other])
            for other in linked
        ):
            linked.append(clique)
            middle = (bands.starts[clique] + bands.ends[clique]) / 2 / divisor
            rows = np.sort(members[clique])
            axes.plot(
                [middle] * len(rows),
                rows,
                "o-",
                color="0.15",
                markerfacecolor="white",
                markersize=3.5,
                linewidth=0.7,
            )


def _draw_sizes(axes: "Axes", bands: Bands) -> None:
    from matplotlib.ticker import MaxNLocator

    counts = np.bincount(bands.levels)[2:]
    axes.bar(np.arange(len(counts)) + 2, counts, color=ordered_colours(len(counts)))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    tidy(axes, "Sizes" if bands.peaks is None else "Peaks", "members", f"{bands.noun}s")
    count_axis(axes, counts.max())


def _draw_durations(axes: "Axes", bands: Bands, time_unit: str | None) -> None:
    durations = bands.ends - bands.starts
    name, size = readable_unit(durations.max(), time_unit)
    counts, edges = np.histogram(durations / size, bins=40, range=(0, durations.max() / size or 1))
    axes.stairs(counts, edges, fill=True, color="#31688e")
    tidy(axes, "Durations", f"duration ({name})", f"{bands.noun}s")
    count_axis(axes, counts.max())


def _caption(bands: Bands, nodes: Places) -> str:
    noun = bands.noun
    lines = [
        f"{len(bands.sizes):,} {noun}s among {len(bands.labels):,} nodes, all counted in the lower panels."
    ]
    if _has_links(bands, nodes):
        lines[0] += f" A line joins a {noun}'s members."
    omitted = [f"a {noun} that lies under a larger one"]
    if bands.peaks is not None and bands.arrivals is None:
        omitted.append("when each member came and left, which a table does not hold")
    if len(nodes) < len(bands.labels):
        omitted.append(f"the {len(bands.labels) - len(nodes):,} nodes with least time in {noun}s")
    if len(nodes) > _MOST_NAMED_ROWS:
        omitted.append(f"all but 1 in {math.ceil(len(nodes) / _MOST_NAMED_ROWS)} of the rows' labels")
    if not _has_links(bands, nodes):
        omitted.append("who was with whom, though companions get nearby rows")
    return f"{lines[0]}\nLeft out of the timeline: {'; '.join(omitted)}."


def _label(label: object) -> str:
    text = printable(str(label))
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 9]}…{text[-8:]}"
