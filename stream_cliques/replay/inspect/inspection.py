"""A first look at a log: what is in it, what is doubtful, and which settings suit it."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from stream_cliques.errors import ContactError
from stream_cliques.logs.contact_log import ContactLog, reading_of, show_paired_rows
from stream_cliques.logs.sorting import joined
from stream_cliques.model.batch import WEIGHT_UNIT, Batch, is_time
from stream_cliques.model.intervals import lengths_of_lasting, pairs_and_times
from stream_cliques.model.times import INT, UNIT, UNITS_PER_SECOND, TimeStyle
from stream_cliques.output.display import Display
from stream_cliques.output.text import label_text
from stream_cliques.read.envelopes import ARRIVAL
from stream_cliques.replay.rhythm.proposal import (
    Proposal,
    for_rounds,
    for_sightings,
    for_stays,
    propose,
    rounded_up,
)
from stream_cliques.replay.rhythm.rows import Rhythm

SAMPLED_CONTACTS = 4_000_000  # the gaps come from the first so many, which take about 500 MB to study
_HUB_SHARE = 0.5  # of all contacts, for one node among more than _FEW_PEOPLE
_FEW_PEOPLE = 10
_FEW_GAPS = 30
_MIXED_SHARE = 0.05  # of the rows, from which bad ones are more than accidents
_FEW_MEETINGS = 0.1  # contacts for each sighting
_STRAY_SHARE = 0.01  # of the contacts, cut off by a silence that is _STRAY_SILENCE times the rest of the log
_STRAY_SILENCE = 10
_ENDLESS = 4  # times the longest contact that ends, after which one with no end has probably lost it


@dataclass(frozen=True)
class Inspection:
    """Times are moments. `display` is fitted to the log, and its `time_unit` is None if that is unknown."""

    shape: str
    columns: dict[str, str]
    unused_columns: list[str]
    contacts: int
    people: int
    first: int
    last: int
    style: TimeStyle
    display: Display
    doubts: list[str]  # about the log
    caveats: list[str]  # about the proposal
    proposal: Proposal
    gamma: int | float  # the proposal's, in weights if the log has them
    endless: int  # the contacts whose end seems to be lost
    max_stay: int | None  # that would end them
    alone: int  # nodes that were seen somewhere, and met nobody


class NoContact(ContactError):
    """The rows can be read, but no two nodes meet."""


def inspect_log(log: ContactLog, display: Display, rhythm: Rhythm | None = None) -> Inspection:
    """Reads the whole log once, in memory that grows only with the number of people."""
    contacts_of: Counter[object] = Counter()
    sample: list[Batch] = []
    contacts = self_contacts = last = 0
    sighted: set[str] = set()
    show_paired_rows(log, lambda rows: sighted.update(map(str, rows.coded_nodes[0])))
    for batch in log.batches():
        labels, us, vs = batch.coded
        counts = np.bincount(np.concatenate([us, vs]), minlength=len(labels)).tolist()
        contacts_of.update(dict(zip(labels, counts, strict=True)))
        self_contacts += int(np.count_nonzero(us == vs))
        lasts = batch.ticks if batch.ends is None else np.where(is_time(batch.ends), batch.ends, batch.ticks)
        last = max(last if contacts else batch.moment(0), int(lasts.max()) * batch.tick)
        if contacts < SAMPLED_CONTACTS:
            sample.append(batch[:])  # without the cached labels
        contacts += len(batch)
    if log.counts.skipped and log.counts.skipped + log.counts.filtered == log.counts.read:
        raise ContactError(
            f"all {log.counts.skipped:,} rows are bad. The first: {reading_of(log).first_skipped}"
        )
    if self_contacts == contacts:
        raise NoContact(
            "the log holds no contact between two nodes. "
            f"Check {'--radius, --within' if log.options.shape.has_points else 'the file'}, --columns and "
            "--where."
        )

    batch = joined(sample)
    if display.time_unit is None and batch.named_unit in UNITS_PER_SECOND:
        display = replace(display, time_unit=batch.named_unit)
    display = display.fitted(batch.moment(len(batch) // 2), batch.style)
    pairs, starts, ends = pairs_and_times(batch)
    per_second = UNITS_PER_SECOND.get(display.time_unit or "")
    proposal = propose(pairs, starts, ends, batch.tick, log.grid if ends is None else 0, per_second)
    if log.options.shape.has_place and ends is not None:
        proposal = for_stays(proposal, per_second)
    elif rhythm is not None and rhythm.round_length is not None:
        proposal = for_rounds(proposal, rhythm.usual_gap, per_second)
    elif log.options.shape.has_place and rhythm is not None and rhythm.is_steady and rhythm.long_gap:
        proposal = for_sightings(
            proposal, rhythm.usual_gap, rhythm.long_gap, log.options.within_moment, per_second
        )
    elif log.options.shape.has_place:
        delta = rounded_up(max(proposal.delta, 2 * log.options.within_moment), proposal.step, per_second)
        proposal = replace(proposal, delta=delta, gamma=1)

    doubts = _doubts_about_people(contacts_of, contacts, display)
    if log.options.roles is None or log.options.roles.t != ARRIVAL:
        doubts += _doubts_about_times(batch, display)
    if rhythm is not None and rhythm.short_lived:
        doubts.append(
            f"{rhythm.short_lived:,} of the labels are short-lived random addresses. A phone changes its "
            "own every "
            "few minutes, and so counts as many people. Use tags with fixed addresses, or a gateway that "
            "resolves them."
        )
    if log.counts.skipped > _MIXED_SHARE * log.counts.read:
        doubts.append(
            f"this reading cannot read {log.counts.skipped / log.counts.read:.0%} of the rows. If the source "
            "mixes several kinds of message, inspect each kind by itself."
        )
    if self_contacts:
        doubts.append(f"{self_contacts:,} contact(s) of a node with itself will be skipped.")
    caveats = []
    if contacts > len(batch):
        caveats.append(f"the proposal rests on the first {len(batch):,} contacts.")
    if 0 < proposal.gaps < _FEW_GAPS and not proposal.are_stays:
        caveats.append(f"the proposal rests on only {proposal.gaps} gap(s) within pairs.")
    choice = reading_of(log).choices[0]
    if choice.shape.has_place and ends is None and contacts < _FEW_MEETINGS * log.counts.read:
        caveats.append(
            "few sightings coincide, and only those give the span and the people. "
            f"Try a {'larger --radius or a ' * choice.shape.has_points}longer --within."
        )
    used = {part.partition(".*")[0] for each in choice.columns.values() for part in (each, *each.split("+"))}
    used |= {condition.column for condition in log.options.conditions}
    gamma: int | float = proposal.gamma
    if batch.weights is not None and (weights := batch.weights[batch.weights > 0]).size:
        gamma = INT.number(proposal.gamma * int(np.median(weights)) * UNIT // WEIGHT_UNIT)
    endless, max_stay = _endless(batch, per_second) if log.options.max_stay is None else (0, None)
    return Inspection(
        choice.shape.title(choice.columns, choice.has_list),
        choice.columns,
        [name for name in choice.names or () if name and name not in used],
        contacts,
        len(contacts_of),
        batch.moment(0),
        last,
        batch.style,
        display,
        doubts,
        caveats,
        proposal,
        gamma,
        endless,
        max_stay,
        len(sighted.difference(map(str, contacts_of))),
    )


def _endless(batch: Batch, per_second: int | None) -> tuple[int, int | None]:
    if batch.ends is None:
        return 0, None
    ended, still_up = lengths_of_lasting(batch)
    if not (longest := int(ended.max(initial=0))) or not (
        count := int((still_up > _ENDLESS * longest).sum())
    ):
        return 0, None
    return count, rounded_up(2 * longest * batch.tick, None, per_second)


def _doubts_about_people(contacts_of: Counter[object], contacts: int, display: Display) -> list[str]:
    doubts = []
    ((busiest, count),) = contacts_of.most_common(1)
    if len(contacts_of) > _FEW_PEOPLE and count > _HUB_SHARE * contacts:
        doubts.append(
            f"{label_text(busiest)} is in {min(1, count / contacts):.0%} of the contacts. "
            "If it is a fixed reader and no person, leave it out with --ignore."
        )
    if display.roster and (strangers := [label for label in contacts_of if label not in display.roster]):
        doubts.append(
            f"the roster lacks {len(strangers):,} of the {len(contacts_of):,} people, such as "
            f"{label_text(strangers[0])}. Labels are compared as text."
        )
    return doubts


def _doubts_about_times(batch: Batch, display: Display) -> list[str]:
    doubts = []
    if display.time_unit is None:
        doubts.append(
            "times are plain numbers, so durations are too. Give --time-unit, or --origin for dates."
        )
    times = batch.ticks.astype(np.float64)
    if len(times) > 1 and times[0] == times[-1]:
        return [*doubts, "all contacts have the same time. Check --columns."]
    strays = int(_STRAY_SHARE * len(times))
    earliest, latest = times[strays], times[-1 - strays]
    reach = _STRAY_SILENCE * (latest - earliest)
    for row, are_far in (0, times < earliest - reach), (-1, times > latest + reach):
        if reach and are_far.any():
            doubts.append(
                f"{np.count_nonzero(are_far):,} contact(s) lie far from all others, as at "
                f"{display.time(batch.moment(row))}. A clock may have been unset; --where can leave them out."
            )
    return doubts
