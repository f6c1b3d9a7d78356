"""Whether a cell has the shape of a time, by which a row is told from a header or a comment."""

import re

from stream_cliques.patterns import Pattern
from stream_cliques.read.times.spellings import (
    LONGEST_TIME,
    TimeOptions,
    by_pattern,
    date_parts,
    is_time_of_day,
)

_NUMERIC = Pattern(r"[-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?", re.A)


def looks_like_time(cell: str, options: TimeOptions) -> bool:
    """Whether a cell has the shape of a time. It may still be a bad one, such as the 31st of February."""
    if not cell or len(cell) > LONGEST_TIME:
        return False
    return _NUMERIC.fullmatch(cell) is not None or looks_like_date(cell, options)


def looks_like_date(cell: str, options: TimeOptions) -> bool:
    if options.time_format is not None and by_pattern(cell, options.time_format):
        return True
    if len(cell) < 4 or cell.isdigit() or cell.isalpha():
        return False
    return is_time_of_day(cell) or date_parts(" ".join(cell.split())) is not None
