"""Columns of raw values become rows, by the rules that logs share. Each distinct value is read once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.live.ledger import Ledger
from stream_cliques.records.labels import read_label
from stream_cliques.records.options import ReadOptions
from stream_cliques.records.time_spellings import read_time_value

MEMO_SIZE = 50_000
LONGEST_MEMO_KEY = 100  # characters
_SAFE_KEYS = {str, int, type(None)}  # True and 1.0 would be taken for 1
_LARGEST_TIME = 2**63


@dataclass
class Columns:
    u: Sequence[Any]
    v: Sequence[Any]
    t: Sequence[Any]
    tested: Sequence[Sequence[Any]]  # one for each condition
    site: Sequence[Any] | None
    original: Callable[[int], object]  # the row as it came, for a complaint
    options: ReadOptions
    named_unit: str | None = None  # of time, as in a column `time_ms`


class _Memo(dict[Any, Any]):
    def __init__(self, read: Callable[[Any], Any]) -> None:
        self._read = read

    def __missing__(self, value: Any) -> Any:
        result = self._read(value)
        if len(self) >= MEMO_SIZE:
            self.clear()
        if type(value) is not str or len(value) <= LONGEST_MEMO_KEY:
            self[value] = result
        return result

    def of(self, values: Sequence[Any]) -> list[Any]:
        return list(map(self.__getitem__ if set(map(type, values)) <= _SAFE_KEYS else self._read, values))


class Checker:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._options: ReadOptions | None = None
        self._labels, self._sites = _Memo(read_label), _Memo(_read_site)

    def _use(self, options: ReadOptions) -> None:
        self._options = options
        self._times = _Memo(lambda value: _read_time(value, options))
        self._tests = [
            _Memo(lambda value, condition=condition: condition.holds(value, options))  # type: ignore[misc]
            for condition in options.conditions
        ]

    def check(self, columns: Columns, sites: list[str | None], rows: list[tuple[str, str, Any]]) -> None:
        """Add the good rows and their sites, and account for the others."""
        if columns.options is not self._options:
            self._use(columns.options)
        spans = [(0, len(columns.u))]
        while spans:
            start, stop = spans.pop()
            try:
                new_sites, new_rows = self._read(columns, slice(start, stop))
            except (ContactError, SettingsError) as error:
                if stop - start == 1:
                    self._ledger.reject(columns.original(start), str(error))
                else:  # halving finds a few bad rows at little cost to the good ones
                    middle = (start + stop) // 2
                    spans += [(middle, stop), (start, middle)]
                continue
            self._ledger.counts["received"] += stop - start
            self._ledger.counts["filtered"] += stop - start - len(new_rows)
            sites += new_sites
            rows += new_rows

    def _read(self, columns: Columns, span: slice) -> tuple[list[str], list[tuple[str, str, Any]]]:
        picked = [
            column[span] for column in (columns.u, columns.v, columns.t, columns.site or (), *columns.tested)
        ]
        for place, test in enumerate(self._tests, 4):
            keep = test.of(picked[place])
            picked = [list(compress(column, keep)) for column in picked]
        us, vs, times, sites = picked[:4]
        us, vs = self._labels.of(us), self._labels.of(vs)
        if times and not (columns.options.time_format is None and _are_plain_numbers(times)):
            times = self._times.of(times)
        return self._sites.of(sites), list(zip(us, vs, times, strict=True))


def _are_plain_numbers(times: Sequence[Any]) -> bool:
    # The sum is not finite if any one is NaN, which min and max can miss.
    return set(map(type, times)) <= {int, float} and sum(map(abs, times)) < _LARGEST_TIME


def _read_time(value: object, options: ReadOptions) -> Any:
    time = read_time_value(value, options)
    if isinstance(time, int | float) and abs(time) >= _LARGEST_TIME:
        raise ContactError("the time does not fit in 64 bits. Use a coarser unit of time.")
    return time


def _read_site(value: object) -> str:
    if value is None or value == "":
        raise ContactError("the site is missing. With --by, every contact needs one.")
    return read_label(value)
