"""Proposes delta, gamma and step from the gaps between each pair's contacts.

Gaps are of two kinds: scans that were missed while two people stayed together, and the time between their
encounters. On a logarithmic scale Otsu's method finds the cut between the two. Gamma is then as high as it
can be while few contacts are lost, and delta is long enough to hold gamma contacts all through an encounter.
"""

import math
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from stream_cliques.model.batch import Ints
from stream_cliques.model.intervals import running_maxima
from stream_cliques.model.times import UNIT, UNITS_PER_SECOND, decimal_text
from stream_cliques.output.text import duration_text

MOST_GAMMA = 3  # enough to drop a passer-by; more would only delay the forming of a group
_LOST_CONTACTS = 0.2  # the share that may lie in encounters too short for gamma
# One pair that lapses can end a small meeting, so delta is twice what nine windows in ten need. With scans
# missed at random, that leaves about one lapse in a thousand, and a few long absences do not stretch it.
_USUAL_WINDOWS, _MARGIN = 0.9, 2
# Scans that are missed at random stay below both of these, and so are gaps of one kind.
_LEAST_CONTRAST = 8  # between the typical gaps on the two sides of the cut
_LEAST_TAIL = 10  # the longest gap in a thousand, as a multiple of the mean
_LEAST_CUT_SCANS = 10  # a poor radio can miss this many in a row
_BRIEF_ABSENCE = 60  # seconds, as of a call that drops and is joined again
_YEAR = 366 * 86400
_SCAN_TOLERANCE = 0.1
_LEAST_SCAN_SHARE = 0.25  # of the gaps, which must be one scan long
_ROUND_SECONDS = [
    *(1, 2, 3, 5, 10, 15, 20, 30, 45),
    *(60 * minutes for minutes in (1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20, 30, 45)),
    *(3600 * hours for hours in (1, 1.5, 2, 3, 4, 6, 8, 12, 24, 48, 72, 168)),
]
_ROUND_TENTHS = 10, 15, 20, 30, 40, 50, 60, 80, 100


@dataclass(frozen=True)
class Proposal:
    """Durations are moments. `step` is None where the default will do."""

    delta: int
    gamma: int
    step: int | None
    scan: int | None  # the interval at which pairs are seen, if there is one
    gaps: int
    cut: int  # the longest gap within an encounter
    short_share: float  # of the gaps, up to the cut
    lost_share: float  # of the contacts, in encounters with fewer than gamma
    tag_gap: int | None = None  # of sightings: nine in ten of a tag's gaps are no longer
    are_stays: bool = False
    are_rounds: bool = False  # of positions: all nodes take their fixes together, once a step


def propose(
    pairs: Ints, starts: Ints, ends: Ints | None, tick: int, grid: int, per_second: int | None
) -> Proposal:
    """For contacts in time order, with times in multiples of `tick` that all lie on `grid`.

    `pairs` numbers each contact's pair. `per_second` is None where the unit of the times is unknown.
    """
    gaps = _gaps(pairs, starts, ends)
    if per_second is not None:  # as after a clock that was never set
        gaps[gaps > _YEAR * per_second * UNIT / tick] = np.inf
    within_pairs = gaps[np.isfinite(gaps)]
    scan = _scan_interval(within_pairs) if ends is None else None
    step = grid if grid > UNIT or (scan and scan * tick == grid) else None
    if step is None and scan:
        step = two_digits(scan * tick)
    if not len(within_pairs):  # no pair meets twice, so bridge the usual wait from one contact to the next
        waits = np.diff(np.unique(starts)).astype(np.float64)
        delta = rounded_up(
            int(np.quantile(waits, 0.5, method="lower")) * tick if len(waits) else UNIT, step, per_second
        )
        return Proposal(delta, 1, step, None, 0, 0, 0.0, 0.0)

    cut, has_two_kinds = _cut(within_pairs, scan)
    is_break = gaps > cut
    encounters = np.cumsum(is_break)
    sizes = np.bincount(encounters)

    def lost(gamma: int) -> float:
        return float(sizes[sizes < gamma].sum() / len(gaps))

    # For lasting contacts gamma counts steps, about which the gaps say nothing.
    gamma = max(n for n in range(1, 1 + (MOST_GAMMA if ends is None else 1)) if lost(n) <= _LOST_CONTACTS)
    elapsed = np.cumsum(np.where(is_break, 0, gaps))
    spans = (elapsed[gamma:] - elapsed[:-gamma])[encounters[gamma:] == encounters[:-gamma]]
    needed = _MARGIN * float(np.quantile(spans, _USUAL_WINDOWS)) if len(spans) else gamma * cut
    if has_two_kinds:  # a longer window would join encounters
        needed = min(needed, cut)
    delta = rounded_up(math.ceil(needed) * tick, step, per_second)
    longest = int(within_pairs[within_pairs <= cut].max())
    short_share = float(np.mean(within_pairs <= cut))
    return Proposal(
        delta, gamma, step, scan and scan * tick, len(within_pairs), longest * tick, short_share, lost(gamma)
    )


def _gaps(pairs: Ints, starts: Ints, ends: Ints | None) -> NDArray[np.float64]:
    """Pair by pair, the gap before each contact: infinite before the first. Repeats and overlaps drop out."""
    order = np.argsort(pairs, kind="stable")
    is_first = np.diff(pairs[order], prepend=-1) != 0
    reached = starts[order] if ends is None else running_maxima(ends[order], is_first)
    gaps = (starts[order] - np.roll(reached, 1)).astype(np.float64)
    gaps[is_first] = np.inf
    return gaps[gaps > 0]


def _scan_interval(gaps: NDArray[np.float64]) -> int | None:
    """The length around which many gaps cluster, with few below it."""
    if not len(gaps):
        return None
    typical = float(np.quantile(gaps, _LEAST_SCAN_SHARE / 2, method="lower"))
    cluster = gaps[np.abs(gaps - typical) <= 2 * _SCAN_TOLERANCE * typical]
    return int(np.median(cluster)) if len(cluster) >= max(3, _LEAST_SCAN_SHARE * len(gaps)) else None


def _cut(gaps: NDArray[np.float64], scan: int | None) -> tuple[float, bool]:
    """The longest gap within an encounter, and whether there are gaps between encounters at all."""
    lengths, counts = np.unique(gaps[gaps > 1.5 * scan] if scan else gaps, return_counts=True)
    if scan and len(lengths):  # most gaps are one scan, and in their full number they would drag the cut down
        lengths, counts = np.insert(lengths, 0, scan), np.insert(counts, 0, counts.max())
    if len(lengths) < 2:
        return float(gaps.max()), False
    best, contrast = best_cut(lengths, counts)
    if contrast < math.log(_LEAST_CONTRAST) and np.quantile(gaps, 0.999) < _LEAST_TAIL * gaps.mean():
        return float(gaps.max()), False
    return max(math.sqrt(lengths[best] * lengths[best + 1]), _LEAST_CUT_SCANS * (scan or 0)), True


def best_cut(lengths: NDArray[np.float64], counts: Ints) -> tuple[int, float]:
    """Otsu's method on a log scale: the last place of the shorter kind, and how far apart the kinds are."""
    below, log_sums = np.cumsum(counts), np.cumsum(counts * np.log(lengths))
    above = below[-1] - below[:-1]
    contrast = (log_sums[-1] - log_sums[:-1]) / above - log_sums[:-1] / below[:-1]
    best = int(np.argmax(contrast**2 * below[:-1] * above))
    return best, float(contrast[best])


def two_digits(moments: int) -> int:
    return round(moments, 2 - len(str(moments)))


def rounded_up(moments: int, step: int | None, per_second: int | None) -> int:
    """To a duration that a person would type, and a multiple of the step."""
    power: int = 10 ** (len(str(moments)) - 1)
    choices = [tenths * power // 10 for tenths in _ROUND_TENTHS]
    if per_second is not None and 1 <= moments / per_second / UNIT <= _ROUND_SECONDS[-1]:
        choices = [int(seconds) * per_second * UNIT for seconds in _ROUND_SECONDS]
    rounded = next(choice for choice in choices if choice >= moments)
    return rounded + -rounded % (step or (1 if moments % UNIT else UNIT))


def duration_option(moments: int, unit: str | None) -> str:
    """As the options take it."""
    if unit is None or moments % (UNITS_PER_SECOND[unit] * UNIT // 1000):
        return decimal_text(moments)
    return duration_text(timedelta(milliseconds=moments * 1000 // UNITS_PER_SECOND[unit] // UNIT))


def for_sightings(
    proposal: Proposal, usual_gap: int, long_gap: int, within: int, per_second: int | None
) -> Proposal:
    """A pair's contacts come in twos, a moment apart, so their gaps say little. The tags' own gaps decide."""
    gamma, step = min(2, proposal.gamma), _step_near(usual_gap, per_second)
    delta = rounded_up(max(_MARGIN * gamma * long_gap, _MARGIN * within), step, per_second)
    return replace(proposal, delta=delta, gamma=gamma, step=step, tag_gap=long_gap)


def _step_near(gap: int, per_second: int | None) -> int:
    step = rounded_up(gap * 19 // 20, None, per_second)
    return step if 20 * abs(step - gap) <= gap else two_digits(gap)


def for_stays(proposal: Proposal, per_second: int | None) -> Proposal:
    """The gaps between stays are absences, which Δ must not bridge."""
    longest = None if per_second is None else _BRIEF_ABSENCE * per_second * UNIT
    return replace(proposal, delta=min(proposal.delta, longest or proposal.delta), step=None, are_stays=True)


def for_rounds(proposal: Proposal, gap: int, per_second: int | None) -> Proposal:
    """A pair is judged once in each round of fixes, and must be near in two rounds of three."""
    step = _step_near(gap, per_second)
    return replace(proposal, delta=2 * step, gamma=2, step=step, scan=step, are_rounds=True)
