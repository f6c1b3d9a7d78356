"""Which column plays which role: as the user says it, or as the names in a header say it."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import Any, Literal, TypeAlias

from stream_cliques.errors import SettingsError, shown

Key: TypeAlias = int | str  # a position from 0, or a name
ColumnSpec: TypeAlias = str | Sequence[str] | Mapping[str, Key]
Shape: TypeAlias = Literal["pairs", "groups", "sightings"]

ROLE_WORDS: dict[Shape, tuple[str, str]] = {
    "pairs": ("u", "v"),
    "groups": ("members", "members"),
    "sightings": ("node", "place"),
}
_USAGE = (
    "Give roles by position, as in u,v,_,t, or by name, as in t=when,u=a,v=b. "
    "Groups take members in place of u and v, and sightings node and place."
)
_PAIR_WORDS = {
    (first, second)
    for firsts, seconds in (
        ("u", "v"),
        ("i", "j"),
        ("a", "b"),
        ("1", "2"),
        ("0", "1"),
        ("source src from origin orig", "target tgt dst dest destination to resp"),
        ("sender from", "recipient receiver to"),
        ("caller", "callee receiver recipient called"),
        ("tx transmitter", "rx receiver"),
        ("ego", "alter"),
        ("head", "tail"),
        ("left", "right"),
        ("first", "second"),
        ("observer scanner reporter", "observed scanned seen"),
        ("actor initiator", "recipient receiver partner target"),
        ("self own", "other peer"),
    )
    for first in firsts.split()
    for second in seconds.split()
}
_NODE_WORDS = re.compile(
    "(id|node|vertex|user|person|participant|individual|ind|badge|tag|device|phone|mac|ip|addr|address|"
    "host|account|agent|animal|name|uid|uuid|p|n|v|)+"
)
_TRAIT_WORDS = re.compile(
    "class|type|status|role|group|gender|sex|age|port|rssi|lat|lon|lng|x|y|z|c|s|room|dept|department|"
    "date|time|timestamp|t|valid|weight"
)
# Earlier lines win: a log with both `t` and `DateTime` keeps its exact time in `t`.
_TIME_NAMES = (
    re.compile("t|ts|time|timestamp|time stamp|epoch|unix ?(time|ts|timestamp)"),
    re.compile("date ?time|when|(t|ts|time|timestamp|epoch) (s|sec|secs|seconds|ms|us|ns|utc|local)"),
    re.compile(r".*\b(time|times|timestamp|timestep|datetime|ts|epoch|at)\b.*"),
    re.compile(r".*\bdate\b.*|zeit|zeitstempel|datum|fecha|temps|horodatage|tick|step|frame|seconds|sec"),
)
_OF_TIME = (
    r"(?:\b(?:t|ts|time|timestamp|date|datetime|at|seen|utc|s|sec|seconds?|ms|min|minutes?|frame|step) ?)*"
)
_START = re.compile(
    rf"(contact )?{_OF_TIME}(start|started|begin|onset|first|arrival|entry|enter) ?{_OF_TIME}"
)
_END = re.compile(rf"(contact )?{_OF_TIME}(end|ended|stop|terminus|finish|until) ?{_OF_TIME}")
_END_BESIDE_START = re.compile(rf"{_OF_TIME}(last|offset|departure|exit) ?{_OF_TIME}")
_NOT_TIME = re.compile(r"\b(zone|duration|offset|unit|format)\b")
_UNIT_WORDS = {
    word: unit
    for unit, words in (
        ("s", "s sec second"),
        ("ms", "ms msec milli millisec millisecond"),
        ("us", "us μs usec μsec micro microsec microsecond"),
        ("ns", "ns nsec nano nanosec nanosecond"),
        ("min", "min minute"),
        ("h", "h hr hour"),
        ("d", "d day"),
    )
    for singular in words.split()
    for word in (singular, singular + "s" * (len(singular) > 2 or singular == "hr"))
}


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
    shape: Shape = field(default="pairs", repr=False)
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
        return (self.u, self.v, *self.time_keys, *self.more_u, *self.more_v)

    @classmethod
    def of(cls, u: Key, v: Key, time: Sequence[Key], aliases: Iterable[tuple[str, int]] = ()) -> "Roles":
        return cls(u, v, time[0], time[1] if len(time) > 1 else None, tuple(aliases), tuple(time[2:]))

    @property
    def by_position(self) -> bool:
        return all(isinstance(key, int) for key in self.keys)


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
    if (shape := _shape_of(words)) is None or (shape == "groups" and words.count("members") > 1):
        raise SettingsError(f"columns is {shown(spec)}, but must hold each of u, v and t. {_USAGE}")
    used = (*ROLE_WORDS[shape], "t")
    u, v, t = ([place for place, word in enumerate(words) if word == role] for role in used)
    if len(u) != len(v) and shape == "pairs":
        raise SettingsError(f"columns is {shown(spec)}, but must hold u as often as v. {_USAGE}")
    aliases = [(part, place) for place, part in enumerate(parts) if part not in ("_", "", *used)]
    takes_rest = shape == "groups" and words[-1] == "members"
    return replace(_roles(shape, u, v, t), aliases=tuple(aliases), takes_rest=takes_rest)


def _shape_of(words: Iterable[str]) -> Shape | None:
    return next((shape for shape, roles in ROLE_WORDS.items() if {*roles, "t"} <= {*words}), None)


def _roles(shape: Shape, u: Sequence[Key], v: Sequence[Key], time: Sequence[Key]) -> Roles:
    return replace(Roles.of(u[0], v[0], time), more_u=tuple(u[1:]), more_v=tuple(v[1:]), shape=shape)


def _named_roles(pairs: Sequence[tuple[str, Key]], spec: object) -> Roles:
    given = {str(role).strip().lower(): key.strip() if isinstance(key, str) else key for role, key in pairs}
    shape = _shape_of(given)
    if (
        shape is None
        or "" in given.values()
        or not len(pairs) == len({*given.values()}) == len({*ROLE_WORDS[shape], "t"})
    ):
        raise SettingsError(
            f"columns is {shown(spec)}, but must name a different column for each of u, v and t. {_USAGE}"
        )
    keys = (given[role] for role in (*ROLE_WORDS[shape], "t"))
    return _roles(shape, *(parts_of(key) if isinstance(key, str) else [key] for key in keys))


def parts_of(name: str) -> list[str]:
    """The names in `date+time`."""
    is_joined = re.fullmatch(r"[^+(]+(\+[^+]+)+", name)
    return [part.strip() for part in name.split("+")] if is_joined else [name]


def without_path(name: str) -> str:
    """The column `peers` that holds the list of `peers.*.id`."""
    return re.sub(r"\.\*(\..*)?$", "", name, count=1)


def spelled(name: str) -> str:
    return " ".join(words_of(name[:200]))


def _unglued(name: str) -> str:
    return re.sub(
        r"^(start|begin|end|stop)(?=time|date)|^(t|time|date)(?=start|begin|end|stop)",
        r"\g<0> ",
        spelled(name),
    )


def names_start(name: str) -> bool:
    return _START.fullmatch(_unglued(name)) is not None


def names_end(name: str, *, beside_start: bool = False) -> bool:
    words = _unglued(name)
    return bool(_END.fullmatch(words) or (beside_start and _END_BESIDE_START.fullmatch(words)))


def names_node(name: str) -> bool:
    words = words_of(name[:200])
    return bool(words) and len(words[-1]) < 25 and _NODE_WORDS.fullmatch(words[-1]) is not None


def words_of(name: str) -> tuple[str, ...]:
    """A name without its letter case and punctuation: `FromNodeId` and ` from_node_id` are the same."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return tuple(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def find_name(wanted: str, names: Sequence[str]) -> int | None:
    """The position of a name. Letter case, spaces and punctuation count only where they tell names apart."""
    found = [place for place, name in enumerate(names) if name == wanted]
    if not found and (loose := "".join(words_of(wanted))):
        found = [place for place, name in enumerate(names) if "".join(words_of(name)) == loose]
    if len(found) > 1:
        raise SettingsError(
            f"{len(found)} columns are named {shown(wanted)}. Give roles by position: --columns u,v,_,t."
        )
    return found[0] if found else None


def time_columns(names: Sequence[str]) -> list[int]:
    """The positions whose names say "time" most plainly."""
    starts = [place for place, name in enumerate(names) if names_start(name)]
    words = ["" if starts and names_end(name, beside_start=True) else spelled(name) for name in names]
    for pattern in _TIME_NAMES:
        if found := [
            i for i, name in enumerate(words) if pattern.fullmatch(name) and not _NOT_TIME.search(name)
        ]:
            return found
    # Of only three columns, `start` and `end` are the nodes.
    return [place for place in starts if words[place] != "first"] if len(names) > 3 else []


def says_only_time(name: str) -> bool:
    """Whether a name is as plain as `time` or `time_ms`. `talk_time` may well be a duration."""
    return any(pattern.fullmatch(spelled(name)) for pattern in _TIME_NAMES[:2])


def unit_in(name: str) -> str | None:
    """The unit of time that a name states, as `time_ms` and `Time (min)` do."""
    words = words_of(name[:200])
    for word in words[: words.index("of")] if "of" in words else words:  # `time_of_day` counts no days
        ending = word.removeprefix("timestamp").removeprefix("time").removeprefix("epoch")
        if unit := _UNIT_WORDS.get(word) or (len(ending) > 1 and _UNIT_WORDS.get(ending)):
            return unit
    return None


def pair_columns(names: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of positions whose names say "the two nodes" most plainly, such as `id1` and `id2`."""
    ends = {"3", *(word for pair in _PAIR_WORDS for word in pair)}
    splits: dict[str, list[tuple[int, str]]] = {}  # `user_a` is the end "a" of the stem "user"
    for place, name in enumerate(names):
        words = words_of(name[:200])
        for i, word in enumerate(words):
            if word in ends and words[-1] not in ("rssi", "signal", "distance"):
                splits.setdefault("".join(words[:i] + words[i + 1 :]), []).append((place, word))
        if len(words) == 1 and (
            joined := re.fullmatch("(node|user|id|person|badge|tag)([abijuv])", words[0])
        ):
            splits.setdefault(joined[1], []).append((place, joined[2]))
    ranked: dict[int, set[tuple[int, int]]] = {}
    for stem, columns in splits.items():
        is_numbering = sum(word.isdigit() for _, word in columns) > 2  # V1, V2, V3 say nothing
        if not is_numbering and not _TRAIT_WORDS.fullmatch(stem):
            rank = 0 if not stem else 1 if len(stem) < 25 and _NODE_WORDS.fullmatch(stem) else 2
            for (u, first), (v, second) in permutations(columns[:20], 2):
                if (first, second) in _PAIR_WORDS and u != v:
                    ranked.setdefault(rank, set()).add((u, v))
    return sorted(ranked[min(ranked)]) if ranked else []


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


def flatten(record: Mapping[str, Any], depth: int = 8) -> dict[str, Any]:
    """A JSON object with dotted names for its nested keys: `{"a": {"id": 1}}` becomes `{"a.id": 1}`."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            flat.update((f"{key}.{inner}", leaf) for inner, leaf in flatten(value, depth - 1).items())
        else:
            flat[key] = value
    return flat


def value_at(record: Any, key: Key) -> Any:
    """A record's value at a position, a name or a dotted name such as `peers.0.id`. None if it has none."""
    if isinstance(key, int):
        values = list(record.values()) if isinstance(record, dict) else record
        return values[key] if isinstance(values, list | tuple) and key < len(values) else None
    if not isinstance(record, dict):
        return None
    if key in record:
        return record[key]
    for step in key.split("."):
        if isinstance(record, list) and step.isdecimal():
            record = value_at(record, int(step))
        elif isinstance(record, dict):
            record = record.get(step) if step in record else _loose_value(record, step)
        else:
            return None
    return record


def _loose_value(record: dict[str, Any], wanted: str) -> Any:
    wanted = wanted.strip().casefold()
    return next((value for key, value in record.items() if str(key).strip().casefold() == wanted), None)


def listed_names(names: Sequence[str]) -> str:
    """Names for a message."""
    return ", ".join(shown(name, 40) for name in names[:20]) + (", …" if len(names) > 20 else "")
