"""Intervals in groups, such as those of each pair, a whole column at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def running_maxima(values: NDArray[Any], is_first: NDArray[np.bool_]) -> NDArray[Any]:
    """The largest value so far, starting afresh at each row that `is_first` of its group."""
    distinct, ranks = np.unique(values, return_inverse=True)
    lift = np.cumsum(is_first) * len(distinct)  # puts each group's ranks above all earlier ones
    maxima: NDArray[Any] = distinct[np.maximum.accumulate(ranks + lift) - lift]
    return maxima
