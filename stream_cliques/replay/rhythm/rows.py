"""How often tags are seen, and how late rows come. `--within`, Δ and `--lateness` follow from that."""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from stream_cliques.logs.contact_log import ContactLog, rows_as_they_come
from stream_cliques.logs.sorting import joined
from stream_cliques.model.batch import Batch, Ints
from stream_cliques.model.grid import Grid
from stream_cliques.model.intervals import pairs_and_times
from stream_cliques.read.labels.rule import is_mac
from stream_cliques.replay.rhythm.fixes import round_length
from stream_cliques.replay.rhythm.proposal import propose, two_digits

_SAMPLED_ROWS = 500_000
_ABSENCE = 10  # times the median gap, after which a tag has been away and not merely missed
_STEADY_RUN = 8  # sightings in a row, as of a beacon. A reader at a feeder or a door has fewer.
_MANY_ADDRESSES = 20


class Rhythm(NamedTuple):
    """Durations are moments."""

    usual_gap: int  # between two sightings of a tag at a place; 0 if none is seen twice
    long_gap: int  # which nine gaps in ten stay within
    is_steady: bool
    disorder: int  # how far a row lies behind an earlier one, at most
    short_lived: int  # addresses, if they are most of the labels and look random
    round_length: int | None = None  # of positions, if the nodes take their fixes together


def first_rows(log: ContactLog) -> Batch | None:
    batches: list[Batch] = []
    with closing(rows_as_they_come(log)) as rows:
        for batch in rows:
            batches.append(batch)
            if sum(map(len, batches)) >= _SAMPLED_ROWS:
                break
    return joined(batches) if batches else None


def rhythm_of(sample: Batch | None) -> Rhythm:
    if sample is None:
        return Rhythm(0, 0, False, 0, 0)
    labels, nodes, _ = sample.coded
    disorder = (
        int(np.quantile(np.maximum.accumulate(sample.ticks) - sample.ticks, 0.99, method="higher"))
        * sample.tick
    )
    if sample.places is None:
        return Rhythm(0, 0, False, disorder, 0)
    visits = sample.coded_places[1].astype(np.int64) * len(labels) + nodes
    order = np.lexsort((sample.ticks, visits))
    gaps = np.diff(sample.ticks[order])[np.diff(visits[order]) == 0]
    short_lived = _short_lived([str(label) for label in labels], nodes.astype(np.int64), sample.ticks)
    if not len(gaps := gaps[gaps > 0]):
        return Rhythm(0, 0, False, disorder, short_lived)
    present = gaps[gaps <= _ABSENCE * np.median(gaps)]
    usual, long = (int(each) * sample.tick for each in np.quantile(present, [0.5, 0.9], method="higher"))
    absences = len(gaps) - len(present)
    length = None if sample.points is None else round_length(sample.ticks, usual // sample.tick)
    is_steady = len(present) >= _STEADY_RUN * absences
    return Rhythm(usual, long, is_steady, disorder, short_lived, length and length * sample.tick)


def scan_interval(rows: Batch) -> int:
    """How often the sensors seem to scan, as a moment. It is 0 if these rows do not show it."""
    if rows.places is not None:
        return two_digits(rhythm_of(rows).usual_gap)
    rows, grid = rows.in_time_order(), Grid()
    grid.add(rows)
    pairs, starts, _ = pairs_and_times(rows)
    proposal = propose(pairs, starts, None, rows.tick, grid.size, None)
    return proposal.scan or proposal.step or 0


def _short_lived(labels: list[str], nodes: Ints, ticks: Ints) -> int:
    """Addresses that a maker has handed out begin alike, and random ones do not."""
    first, last = np.full(len(labels), ticks.max()), np.full(len(labels), ticks.min())
    np.minimum.at(first, nodes, ticks)
    np.maximum.at(last, nodes, ticks)
    is_brief = last - first <= (int(ticks.max()) - int(ticks.min())) // 4
    brief = [label for label, is_so in zip(labels, is_brief, strict=True) if is_so and is_mac(label)]
    makers = {"".join(filter(str.isalnum, label.lower()))[:6] for label in brief}
    return len(brief) if 2 * len(makers) > len(labels) >= _MANY_ADDRESSES else 0
