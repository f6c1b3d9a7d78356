"""Dates in the first and the last year of the calendar, which stand for a time that was never set.

Go and .NET write 0001-01-01 for such a time, and databases 9999-12-31. A clique reaches Δ beyond its
contacts, so its start or its end would be no date. Where bad rows are skipped, as in a watch, so are these.
"""

from datetime import datetime

import numpy as np

from stream_cliques.errors import ContactError
from stream_cliques.model.batch import Batch, Contact, is_time
from stream_cliques.model.times import UNIT, read_time
from stream_cliques.read.arrays import Faults

_EARLIEST, _LATEST = (read_time(datetime(year, 1, 1))[0] for year in (2, 9999))
_COMPLAINT = "a date is in the year 1 or 9999, which means that it was never set. Set the sender's clock."


def check_is_set(row: Contact) -> None:
    if row.style.kind != "datetime":
        return
    last = row.end if row.end is not None and is_time(row.end) else row.moment
    if row.moment < _EARLIEST or last >= _LATEST:
        raise ContactError(_COMPLAINT)


def find_unset(rows: Batch, faults: Faults) -> None:
    """`check_is_set` for whole columns. The rows that fail are added to `faults`."""
    if rows.style.kind != "datetime":
        return
    lasts = rows.ticks if rows.ends is None else np.where(is_time(rows.ends), rows.ends, rows.ticks)
    per_second = UNIT // rows.tick
    is_unset = (rows.ticks // per_second < _EARLIEST // UNIT) | (lasts // per_second >= _LATEST // UNIT)
    for row in np.flatnonzero(is_unset).tolist():
        faults.setdefault(row, _COMPLAINT)
