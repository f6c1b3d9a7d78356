"""Which column plays which role: as the user says it, or as the names in a header say it."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from stream_cliques.errors import SettingsError, shown
from stream_cliques.read.column_names import (
    pair_columns,
    time_columns,
)
from stream_cliques.read.envelopes import NOWHERE
from stream_cliques.read.json_values import Key
from stream_cliques.read.shapes.options import AXES
from stream_cliques.read.shapes.table import PAIRS, POSITIONS, SHAPES, Shape

ColumnSpec: TypeAlias = str | Sequence[str] | Mapping[str, Key]
_NO_TIME = "(arrival)"  # stands for the time column that --arrival-time does without
_USAGE = (
    "Give roles by position, as in u,v,_,t, or by name, as in t=when,u=a,v=b. "
    "Groups take members in place of u and v, and sightings node and, if there is one, place. "
    "Positions add x and y, or lat and lon, to those of sightings."
)


@dataclass(frozen=True)
class Roles:
    """Where a record keeps its contact. `clock` is the time of day, where `t` holds only the date.

    `more` are further parts of the time, such as PM and an offset. All parts are joined with spaces.
    `more_u` and `more_v` are further parts of the labels. Of sightings, `u` is the node and `v` the place.
    Of groups, both are the members. `ending` is a guessed option, such as `end`, with its column.
    """

    u: Key
    v: Key
    t: Key
    clock: Key | None = None
    aliases: tuple[tuple[str, int], ...] = ()  # further columns named by position, for conditions
    more: tuple[Key, ...] = ()
    # State files hold the repr of the fields above.
    more_u: tuple[Key, ...] = field(default=(), repr=False)
    more_v: tuple[Key, ...] = field(default=(), repr=False)
    shape: Shape = field(default=PAIRS, repr=False)
    coordinates: tuple[tuple[str, Key], ...] = field(default=(), repr=False)  # each axis and its column
    takes_rest: bool = field(default=False, repr=False)  # the members are the rest of the row
    ending: tuple[str, str] | None = field(default=None, repr=False, compare=False)

    @property
    def u_keys(self) -> tuple[Key, ...]:
        return (self.u, *self.more_u)

    @property
    def v_keys(self) -> tuple[Key, ...]:
        return (self.v, *self.more_v)

    @property
    def time_keys(self) -> tuple[Key, ...]:
        return (self.t, *(() if self.clock is None else (self.clock,)), *self.more)

    @property
    def keys(self) -> tuple[Key, ...]:
        return (self.u, self.v, *self.time_keys, *self.more_u, *self.more_v, *dict(self.coordinates).values())

    @classmethod
    def of(cls, u: Key, v: Key, time: Sequence[Key], aliases: Iterable[tuple[str, int]] = ()) -> "Roles":
        return cls(u, v, time[0], time[1] if len(time) > 1 else None, tuple(aliases), tuple(time[2:]))

    @property
    def by_position(self) -> bool:
        return all(isinstance(key, int) or key == NOWHERE for key in self.keys)


def parse_columns(spec: ColumnSpec) -> Roles:
    """Read `u,v,_,t` or `t=when,u=a,v=b`. A role in several columns is `t,t,u,v` or `t=date+time,...`."""
    if isinstance(spec, Mapping):
        return _named_roles(list(spec.items()), spec)
    if not isinstance(spec, str | Sequence):
        raise SettingsError(f"columns is {shown(spec)}. {_USAGE}")
    parts = [str(part).strip() for part in (spec.split(",") if isinstance(spec, str) else spec)]
    if any("=" in part for part in parts):
        return _named_roles([part.partition("=")[::2] for part in parts], spec)
    words = [part.lower() for part in parts]
    if is_at_one_place := _lacks_only_place(words):
        words.append("place")
    if (shape := _shape_of(words)) is None or (shape.lists_members and words.count("members") > 1):
        raise SettingsError(f"columns is {shown(spec)}, but must hold each of u, v and t. {_USAGE}")
    used = (*shape.words, "t")
    u, v, t = ([place for place, word in enumerate(words) if word == role] for role in used)
    if is_at_one_place:
        v = [NOWHERE]  # type: ignore[list-item]
    if shape.has_place:
        aliases = _aliases(parts, used)
        roles = replace(_roles(shape, u, v, t), aliases=aliases)
        named = {name.lower(): place for name, place in aliases}
        return _with_coordinates(roles, named) if _axes_among(named) else roles
    if len(u) != len(v) and shape.has_two_nodes:
        raise SettingsError(f"columns is {shown(spec)}, but must hold u as often as v. {_USAGE}")
    takes_rest = shape.lists_members and words[-1] == "members"
    return replace(_roles(shape, u, v, t), aliases=_aliases(parts, used), takes_rest=takes_rest)


def _aliases(parts: Sequence[str], used: Sequence[str]) -> tuple[tuple[str, int], ...]:
    return tuple((part, place) for place, part in enumerate(parts) if part not in ("_", "", *used))


def _lacks_only_place(words: Collection[str]) -> bool:
    return _shape_of(words) is None and _shape_of([*words, "place"]) is not None


def _shape_of(words: Iterable[str]) -> Shape | None:
    return next((shape for shape in SHAPES if {*shape.words, "t"} <= {*words}), None)


def _roles(shape: Shape, u: Sequence[Key], v: Sequence[Key], time: Sequence[Key]) -> Roles:
    return replace(Roles.of(u[0], v[0], time), more_u=tuple(u[1:]), more_v=tuple(v[1:]), shape=shape)


def _axes_among(words: Collection[str]) -> tuple[str, ...]:
    return next((axes for axes in AXES if {*axes} <= {*words}), ())


def _with_coordinates(roles: Roles, keys: Mapping[str, Key]) -> Roles:
    return replace(
        roles, shape=POSITIONS, coordinates=tuple((axis, keys[axis]) for axis in _axes_among(keys))
    )


def _named_roles(pairs: Sequence[tuple[str, Key]], spec: object) -> Roles:
    if _lacks_only_place([str(role).strip().lower() for role, _ in pairs]):
        pairs = [*pairs, ("place", NOWHERE)]
    given = {str(role).strip().lower(): key.strip() if isinstance(key, str) else key for role, key in pairs}
    shape = _shape_of(given)
    axes = _axes_among(given) if shape is not None and shape.has_place else ()
    if (
        shape is None
        or "" in given.values()
        or not len(pairs) == len({*given.values()}) == len({*shape.words, "t", *axes})
    ):
        raise SettingsError(
            f"columns is {shown(spec)}, but must name a different column for each of u, v and t. {_USAGE}"
        )
    keys = (given[role] for role in (*shape.words, "t"))
    roles = _roles(shape, *(parts_of(key) if isinstance(key, str) else [key] for key in keys))
    return _with_coordinates(roles, given) if axes else roles


def parts_of(name: str) -> list[str]:
    """The names in `date+time`."""
    is_joined = re.fullmatch(r"[^+(]+(\+[^+]+)+", name)
    return [part.strip() for part in name.split("+")] if is_joined else [name]


def without_path(name: str) -> str:
    """The column `peers` that holds the list of `peers.*.id`."""
    return re.sub(r"\.\*(\..*)?$", "", name, count=1)


def infer_roles(names: Iterable[str]) -> Roles | None:
    """The roles, by name, if the names of a header or the keys of a record leave no doubt."""
    listed = list(names)
    times, pairs = time_columns(listed), pair_columns(listed)
    if len(times) == 1 and not pairs and len(listed) == 3:
        u, v = (place for place in range(3) if place != times[0])
        pairs = [(u, v)]
    if len(times) != 1 or len(pairs) != 1 or times[0] in pairs[0]:
        return None
    return Roles(listed[pairs[0][0]], listed[pairs[0][1]], listed[times[0]])


def with_arrival(columns: ColumnSpec) -> ColumnSpec:
    if isinstance(columns, Mapping):
        return {"t": _NO_TIME, **columns}
    parts = [part.strip() for part in (columns.split(",") if isinstance(columns, str) else columns)]
    if any(part.partition("=")[0].strip().lower() == "t" for part in parts):
        return parts
    return [*parts, f"t={_NO_TIME}" if "=" in parts[0] else "t"]
