"""Contacts in columns: what readers hand to the search."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stream_cliques.times import TimeStyle


@dataclass(frozen=True)
class ContactBatch:
    """Some consecutive contacts of a log, in time order. Repeats and self-contacts are still in.

    `u` and `v` are Arrow arrays of one type, without nulls. With `text_labels`, an integer stands for its
    plain decimal spelling, so one batch may hold 7 and the next "7" for the same node.
    A time is `ticks / 10**decimals`, in the log's own unit for numbers and in seconds since 1970 for dates.
    `decimals` may differ from batch to batch, and may be more than the times need.
    `named_unit` is a unit other than seconds that the time column's name states, as in `time_ms`.
    """

    u: pa.Array
    v: pa.Array
    ticks: NDArray[np.int64]
    decimals: int
    style: TimeStyle
    text_labels: bool
    named_unit: str | None = None

    def __len__(self) -> int:
        return len(self.ticks)

    def __getitem__(self, rows: slice) -> Self:
        return replace(self, u=self.u[rows], v=self.v[rows], ticks=self.ticks[rows])
