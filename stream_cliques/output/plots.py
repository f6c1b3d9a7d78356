"""What the pictures share. They use no pyplot, so they need no display and leave no global state."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from stream_cliques.errors import SettingsError, import_extra, shown, warn
from stream_cliques.files import replacing
from stream_cliques.model.times import UNITS_PER_SECOND
from stream_cliques.output.formats import picture_format

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Colour = tuple[float, float, float, float]

_CLOCK_UNITS = ("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1), ("milliseconds", 0.001)


def new_figure(width: float, height: float) -> "Figure":
    import_extra("matplotlib", "plot", "drawing")
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from stream_cliques.output.figure import NotebookFigure

    figure = NotebookFigure(figsize=(width, height), dpi=130, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def given_axes(ax: Any) -> "list[Axes]":
    """What a user has passed as `ax`: one, or a list or an array of them."""
    import numpy as np
    from matplotlib.axes import Axes

    listed = list(np.ravel(ax))
    if not listed or not all(isinstance(each, Axes) for each in listed):
        raise SettingsError(f"ax is {shown(ax)}, but must be matplotlib's Axes, as from pyplot.subplots().")
    return listed


def figure_of(axes: "Axes") -> "Figure":
    figure: Figure = axes.figure.figure  # past any subfigure
    return figure


def ordered_colours(count: int) -> Sequence[Colour]:
    """From light to dark. Viridis keeps its order for colour-blind readers and in grey."""
    from matplotlib import colormaps

    return [
        colormaps["viridis"](0.88 * (1 - place / (count - 1)) if count > 1 else 0.35)
        for place in range(count)
    ]


def readable_unit(largest: float, time_unit: str | None) -> tuple[str, float]:
    """The name of a unit in which `largest` is a handy number, and its size in the log's unit."""
    if time_unit is None:
        return "units of the log's time", 1
    per_second = UNITS_PER_SECOND[time_unit]
    name, seconds = next(
        (unit for unit in _CLOCK_UNITS if largest >= 3 * unit[1] * per_second), _CLOCK_UNITS[-1]
    )
    return name, seconds * per_second


def tidy(axes: "Axes", title: str, x_label: str, y_label: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)


def count_axis(axes: "Axes", largest: float) -> None:
    """A y axis for counts, logarithmic where they span orders of magnitude."""
    from matplotlib.ticker import MaxNLocator

    if largest > 100:
        axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    else:
        axes.yaxis.set_major_locator(MaxNLocator(nbins="auto", steps=[1, 2, 5, 10], integer=True))
    axes.set_ylim(0, max(1, largest) * (1.8 if largest > 100 else 1.08))
    axes.yaxis.set_major_formatter("{x:,.0f}")


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    with warnings.catch_warnings(record=True) as caught, replacing(path) as file:
        warnings.simplefilter("always")
        figure.savefig(file, format=picture_format(path))
    if any("missing from font" in str(warning.message) for warning in caught):
        warn("the font lacks some letters of the labels. Set another font.family in matplotlibrc.")
