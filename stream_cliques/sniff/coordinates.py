"""Which columns are the coordinates of a fix, by their names and values."""

import re
from collections.abc import Iterable, Sequence

from stream_cliques.patterns import Pattern
from stream_cliques.read.column_names import spelled
from stream_cliques.read.shapes.options import AXES
from stream_cliques.sniff.column_scores import JudgedColumn

_BEFORE = r"((location|loc|pos|position|gps|utm|coord|coordinate|coordinates|point|decimal) ?)?"
_AFTER = r"( ?(in )?(m|cm|mm|px|deg|dd|utm|pos|coord|wgs ?84))?"
_NAMES = {
    axis: Pattern(f"{_BEFORE}({words}){_AFTER}")
    for axis, words in {
        "x": "x|easting|east",
        "y": "y|northing|north",
        "z": "z",
        "lat": "lat|latitude",
        "lon": "lon|long|lng|longitude",
    }.items()
}
FLOOR = Pattern(r"(floor|storey|deck)( ?(id|no|number|name))?")


def _axis_of(name: str) -> str | None:
    words = re.sub(r"\W+", " ", spelled(name.rpartition(".")[2])).strip()
    return next((axis for axis, pattern in _NAMES.items() if pattern.fullmatch(words)), None)


def may_name_coordinates(names: Iterable[str]) -> bool:
    found = set(map(_axis_of, names))
    return any(found.issuperset(axes) for axes in AXES)


def coordinate_columns(columns: Sequence[JudgedColumn]) -> dict[str, JudgedColumn]:
    """By axis. Degrees come first, as their unit is known."""
    found = {_axis_of(each.name): each for each in reversed(columns) if each.numbers}
    axes = next(
        (axes for axes in sorted(AXES, key=lambda axes: "lat" not in axes) if found.keys() >= {*axes}), ()
    )
    return {axis: found[axis] for axis in axes}
