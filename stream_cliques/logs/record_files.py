"""The files of a watch's `--record`, which may grow or be deleted while they are read."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

from stream_cliques.errors import warn
from stream_cliques.files import size_of_whole_lines
from stream_cliques.patterns import Pattern
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.roles import parse_columns
from stream_cliques.read.shapes.options import RIVALS
from stream_cliques.read.shapes.table import PAIRS, Shape
from stream_cliques.read.text import MAX_LINE_BYTES

_NAME = Pattern(r"contacts-before-(-?\d+)-[0-9a-f]{12}\.jsonl")
PLAN_FILE = ".plan.toml"  # hidden, so that no reader of the folder takes it for a log
# What still matters once the rows have been checked, filtered and written in the record's own form.
_KEPT_OPTIONS = {"within", "radius", "until_next", "max_stay", "max_nodes", "ignore"}
_KEPT_OPTIONS |= {"fold_case", "fold_mac", "time_unit", "timezone", "origin"}


def plan_for_record(plan: ReadPlan) -> dict[str, Any]:
    """The options by which a record gives the contacts that a watch with this plan has had."""
    options = {name: value for name, value in plan.keywords().items() if name in _KEPT_OPTIONS}
    if plan.weight is not None:
        options["weight"] = "weight"
    if plan.roles is not None and plan.shape.has_place:  # the keys of pairs speak for themselves
        roles = ["node", *["place"] * plan.names_places, "t", *dict(plan.roles.coordinates)]
        options["columns"] = ",".join(f"{role}={role}" for role in roles)
        if plan.ending is not None:
            name = "up_down" if plan.up_down else "end"
            options[name] = name
    if plan.compares_places:
        options["strongest"] = "signal"  # a distance is recorded with a minus
    if plan.assignments is not None:
        options["assignments"] = ""  # which says that the tags have been replaced
        options.pop("fold_case", None)  # it would change the nodes
    return options


def recorded_plan(source: object) -> dict[str, Any] | None:
    """Of a record's folder, or of some of its files. None for any other source."""
    first = source[0] if isinstance(source, list | tuple) and source else source
    if not isinstance(first, str | os.PathLike):
        return None
    folder = Path(first) if recorded_before(first) is None else Path(first).parent
    if not os.path.isfile(folder / PLAN_FILE):  # noqa: PTH113 - Path raises for a name that is too long
        return None
    from stream_cliques.model.toml_files import options_in_toml, read_toml

    return options_in_toml(read_toml(folder / PLAN_FILE, "the record's options", "Delete the file."))


def with_recorded_plan(source: object, given: Mapping[str, Any]) -> dict[str, Any]:
    """Reading options, with those of a record wherever none is given."""
    plan = recorded_plan(source) or {}
    if plan.pop("assignments", None) is not None and given.get("assignments") is not None:
        warn("the record holds nodes and not tags already, so --assignments is not used.")
        given = {**given, "assignments": None}
    if plan and given.get("columns") and parse_columns(given["columns"]).shape is not _shape_of(plan):
        return dict(given)
    overruled = {name for rivals in RIVALS if any(map(given.get, rivals)) for name in rivals}
    plan = {name: value for name, value in plan.items() if name not in overruled}
    return {**given, **{name: value for name, value in plan.items() if _is_open(given.get(name))}}


def _is_open(value: object) -> bool:
    return value is None or value is False or value == ()


def _shape_of(plan: Mapping[str, Any]) -> Shape:
    return parse_columns(plan["columns"]).shape if "columns" in plan else PAIRS


def record_file_name(before: int, watch_id: str) -> str:
    return f"contacts-before-{before}-{watch_id}.jsonl"


def recorded_before(path: str | os.PathLike[str]) -> int | None:
    """The time at which a record file's period ends. None for any other file."""
    match = _NAME.fullmatch(Path(path).name)
    return None if match is None else int(match[1])


def whole_lines_reader(file: IO[bytes]) -> Callable[[int], bytes]:
    """Reads the file as it is now, without a last line that the watch has begun and not ended."""
    from stream_cliques.logs.json_logs import parse_json  # a log of another format need not load it

    size = file.seek(size_of_whole_lines(file))
    rest = file.read(MAX_LINE_BYTES).partition(b"\n")[0]
    if not rest.startswith(b"{") or b"\r" in rest or not parse_json(rest.decode(errors="replace"))[1]:
        size += len(rest)  # whole but for its line feed, or another program's work
    file.seek(0)
    return lambda most: file.read(min(most, size - file.tell()))
