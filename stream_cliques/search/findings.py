"""What a search is asked to find, and what it has found."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stream_cliques.engine.contract import RuleKind
from stream_cliques.model.clique import Group
from stream_cliques.model.gathering import Gathering
from stream_cliques.model.times import Time
from stream_cliques.search.labelling import CliqueRow, Members, RuleChange


class RuleSettings(NamedTuple):
    """`RuleParameters` with labels for nodes."""

    kind: RuleKind
    size: int
    held: int  # a moment
    needs: tuple[tuple[str, ...], ...] = ()
    excluded: tuple[str, ...] = ()
    centres: tuple[str, ...] = ()


class Findings(NamedTuple):
    """What a search is to find."""

    cliques: bool = True
    formed: bool = False
    rules: Mapping[str, RuleSettings] = {}  # by a name under which their state is saved
    min_peak: int = 0  # of gatherings; 0 for none
    rests_crowds: bool = False
    is_disposable: bool = False  # not used again once interrupted
    wants_stays: bool = False  # of the gatherings, in columns, in place of the objects
    site: str | None = None  # which is part of a gathering's id
    place_of: Callable[[Iterable[str], int, int], str | None] | None = None  # as `LastSeen.place`


class Stays(NamedTuple):
    """The attendance of some gatherings, a row for each member. `nodes` and the times are NumPy arrays."""

    gatherings: Any
    nodes: Any
    firsts: Any
    lasts: Any
    tick: int
    labels: dict[int, Any]  # of the nodes, but for those that spell their own


@dataclass
class Results:
    """What has been found and not yet taken."""

    cliques: list[CliqueRow] = field(default_factory=list)
    formed: deque[Group] = field(default_factory=deque)
    gatherings: list[Gathering] = field(default_factory=list)
    stays: list[Stays] = field(default_factory=list)
    overflows: list[tuple[Time, Members]] = field(default_factory=list)  # with those of a crowd that rests
    changes: dict[str, list[RuleChange]] = field(default_factory=dict)
