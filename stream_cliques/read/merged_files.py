"""Files that are merged must all be logs, and must count time in one unit."""

from collections.abc import Sequence
from typing import NamedTuple

from stream_cliques.errors import NeedsFileChoice
from stream_cliques.read.column_names import listed_names, pair_columns, time_columns, unit_in
from stream_cliques.read.times.units import epoch_unit


class _Header(NamedTuple):
    source: str
    names: Sequence[str]


class MergedFiles:
    """What the files of one pass have shown so far. `named_unit` is as in `Batch`."""

    def __init__(self) -> None:
        self.named_unit: str | None = None
        self._units: dict[str, tuple[str, str]] = {}  # a unit and its file, for each kind of evidence
        self._first: dict[str, _Header] = {}  # of each kind of file

    def add_guess(self, source: str, names: Sequence[str] | None, us: set[str], vs: set[str]) -> None:
        """Refuse a table such as `name,class,age` beside a log: its columns would pass for contacts."""
        if not names:
            kinds = ["log"]
        elif pair_columns(names) or (time_columns(names) and us & vs):
            kinds = ["log", "named"]
        else:
            kinds = ["guessed"] * (not time_columns(names)) + ["apart"] * us.isdisjoint(vs)
        for kind in kinds:
            self._first.setdefault(kind, _Header(source, names or ()))
        for sure, doubtful in (("named", "guessed"), ("log", "apart")):
            log, other = self._first.get(sure), self._first.get(doubtful)
            if log and other and log.names != other.names:
                raise NeedsFileChoice(
                    f"{log.source} is a log, but {other.source} may be none: its header, "
                    f"{listed_names(other.names)}, does not name two nodes and a time. "
                    "Choose the logs with --files, or give --columns if it is one."
                )

    def add_times(self, source: str, name: str, numbers: Sequence[float]) -> None:
        if not numbers:
            return
        by_size, by_name = epoch_unit(numbers), unit_in(name)
        if by_size and by_name in ("min", "h", "d"):
            by_name = None  # a column `day` of epoch times
        if by_name not in (None, "s"):
            self.named_unit = by_name
        for evidence, unit in (("size", by_size), ("column's name", by_name)):
            if unit is not None and (known := self._units.setdefault(evidence, (unit, source)))[0] != unit:
                raise NeedsFileChoice(
                    f"by their {evidence}, the times of {known[1]} count {known[0]} and those of {source} "
                    f"count {unit}. Convert them to one unit, or read the files apart (--files)."
                )
