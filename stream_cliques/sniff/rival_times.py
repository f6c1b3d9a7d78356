"""Whether a column of numbers that is named as a time really is one, given the dates or days beside it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from stream_cliques.errors import ContactError
from stream_cliques.read.column_names import says_only_time, spelled, unit_in, words_of
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.times.spellings import read_moment, read_number
from stream_cliques.read.times.units import epoch_unit
from stream_cliques.sniff.time_parts import is_bare_clock

_TELLING_ROWS = 10  # fewer durations may rise by chance
_SHORTEST_MONTH = 28


def names_day(name: str) -> bool:
    words = [word for word in words_of(name[:200]) if word not in ("no", "nr", "number", "index")]
    return 0 < len(words) <= 2 and words[-1] in ("day", "date", "jour", "datum")


def is_rival(
    name: str, cells: Sequence[str], other_name: str, others: Sequence[str], options: ReadPlan
) -> bool:
    """Whether the dates or day numbers in `others` tell of a time that the numbers in `cells` do not."""
    if re.search(r"\b(birth|dob|born)", spelled(other_name)):
        return False
    read = ((read_number(cell, options.decimal), other) for cell, other in zip(cells, others, strict=True))
    rows = [(float(n), other) for n, other in read if n is not None and other and -1e30 < n < 1e30]
    if not rows or epoch_unit(times := [time for time, _ in rows]):
        return False
    is_rising = times == sorted(times) and times[0] < times[-1]
    if all(other.isdecimal() and len(other) < 8 for _, other in rows):
        return not is_rising and not _keeps_step([(time, int(day)) for time, day in rows], _SHORTEST_MONTH)
    is_count = spelled(name) == "t" or unit_in(name) is not None
    if not is_count and is_bare_clock(cells) and len({other for _, other in rows}) < max(3, len(rows) / 2):
        return True
    if is_rising and len(rows) >= _TELLING_ROWS:
        return False
    if not says_only_time(name) and (len(rows) < _TELLING_ROWS or len({other for _, other in rows}) == 1):
        return True
    return not any(_keeps_step(_dated(rows, replace(options, day_first=first))) for first in (True, False))


def _dated(rows: Sequence[tuple[float, str]], options: ReadPlan) -> list[tuple[float, int]]:
    moments = {}
    for date in {date for _, date in rows}:
        try:
            moments[date] = read_moment(date, options)[0]
        except ContactError:
            continue
    dated = [(time, moments[date]) for time, date in rows if date in moments]
    return dated if 10 * len(dated) >= 9 * len(rows) else []


def _keeps_step(rows: Sequence[tuple[float, int]], wraps_from: int | None = None) -> bool:
    """Whether a later day always has a later time."""
    return bool(rows) and all(
        day == next_day
        or (time < next_time and (day < next_day or next_day < (wraps_from or next_day) <= day))
        for (time, day), (next_time, next_day) in pairwise(sorted(rows))
    )
