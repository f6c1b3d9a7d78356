"""From a source and the options so far to the options that `inspect` proposes, with its doubts."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace

from stream_cliques.logs.contact_log import ContactLog, first_fixes_of, reading_of
from stream_cliques.model.gathering import DEFAULT_MIN_PEAK, RANKS
from stream_cliques.model.times import UNIT, UNITS_PER_SECOND
from stream_cliques.output.display import Display
from stream_cliques.read.envelopes import ARRIVAL
from stream_cliques.read.labels.remarks import Advice
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.presets import preset_named
from stream_cliques.read.settings import settings_for
from stream_cliques.replay.inspect.inspection import Inspection, inspect_log
from stream_cliques.replay.inspect.trials import Trials
from stream_cliques.replay.jobs.gatherings import GatheringJob
from stream_cliques.replay.jobs.selection import GatheringSelection
from stream_cliques.replay.rhythm.fixes import better_align
from stream_cliques.replay.rhythm.proposal import duration_option, rounded_up
from stream_cliques.replay.rhythm.rows import Rhythm

_MOST_PASSES = 3
_USUAL_LATENESS = 15  # seconds, as a watch waits by default


@dataclass(frozen=True)
class Advised:
    """`options` are those to add to the user's own."""

    log: ContactLog
    found: Inspection
    options: Advice
    doubts: list[str]


@dataclass(frozen=True)
class Adviser:
    display_for: Callable[[Callable[[str], None], ReadPlan], Display]  # which is given a place for remarks
    showing_progress: Callable[[ContactLog], AbstractContextManager[object]]
    is_live: bool

    def advise(self, trials: Trials) -> Advised:
        """Reads the log again as long as the remarks of a pass propose further options."""
        rhythm = trials.choose_within() if self.is_live or trials.options.shape.has_place else None
        remarks: list[str] = []
        for passes_left in reversed(range(_MOST_PASSES)):
            log = trials.open_log(trials.options)
            log.on_note = remarks.append
            with self.showing_progress(log):
                found = inspect_log(log, self.display_for(remarks.append, log.options), rhythm)
            if passes_left == _MOST_PASSES - 1:  # the doubts are about the log as it is, before any advice
                remarks += found.doubts
            if not passes_left or not trials.take_advice(reading_of(log)):
                break
            rhythm = rhythm and trials.choose_within()
        notes = [note for note in dict.fromkeys(remarks) if ": reading with --" not in note]
        doubts = [*notes, *dict.fromkeys(trials.reasons), *found.caveats]
        options = trials.added | _proposed(log, found, doubts)
        if self.is_live and rhythm is not None:
            options |= _for_watch(log, found, rhythm)
            doubts.append(
                "the call reports each gathering when it ends. To hear of one sooner, add --alert-people 3."
            )
        return Advised(log, found, options, doubts)


def has_gatherings(advised: Advised, trials: Trials) -> bool:
    """Whether the proposed call prints anything. The search ends at its first result."""
    options = advised.options
    plan = replace(
        trials.options, **{name: options[name] for name in ("time_unit", "max_stay") if name in options}
    )
    settings = settings_for({**options, "time_unit": plan.time_unit, "min_size": DEFAULT_MIN_PEAK}, plan)
    job = GatheringJob(trials.open_log(plan), settings, GatheringSelection((), None, RANKS[0]))
    with closing(job.results(list)) as batches:
        return any(batches)


def _proposed(log: ContactLog, found: Inspection, doubts: list[str]) -> Advice:
    proposal, unit = found.proposal, found.display.time_unit
    options: Advice = {"delta": duration(proposal.delta, found), "gamma": found.gamma}
    if proposal.step:
        options["step"] = duration(proposal.step, found)
    if found.max_stay is not None:
        options["max_stay"] = duration(found.max_stay, found)
        doubts.append(
            f"{found.endless:,} contact(s) have no end or down, and so last until the log ends, far longer "
            f"than any other. --max-stay {options['max_stay']} ends each after twice the longest."
        )
    if log.options.time_unit is None and unit not in (None, "s"):
        options["time_unit"] = unit
    if log.counts.skipped:
        options["bad_rows"] = "skip"
    if align := better_align(first_fixes_of(log), proposal.step):
        options["align"] = align
        doubts.append(
            "the default grid would cut the rounds of fixes in two, so --align moves it before them."
        )
    return options


def _for_watch(log: ContactLog, found: Inspection, rhythm: Rhythm) -> Advice:
    options: Advice = {"events": "gathering,alert"}
    if log.options.roles is not None and log.options.roles.t == ARRIVAL:
        return options | {"arrival_time": True}
    per_second = UNITS_PER_SECOND.get(found.display.time_unit or "")
    least = 0 if per_second is None else _USUAL_LATENESS * per_second * UNIT
    lateness = rounded_up(max(2 * rhythm.disorder, least, 1), None, per_second)
    has_own = log.options.preset is not None and preset_named(log.options.preset).lateness is not None
    return options | {"lateness": duration(lateness, found)} if rhythm.disorder and not has_own else options


def duration(moments: int, found: Inspection) -> str:
    return duration_option(moments, found.display.time_unit)


def reason_for(found: Inspection) -> str:
    proposal = found.proposal
    if proposal.are_stays:
        return "Stays say how long people were together, so Δ bridges only a brief absence, and γ is 1."
    if proposal.are_rounds:
        return (
            "The step is one round of fixes, and a pair must be near each other in two rounds of every three."
        )
    if proposal.tag_gap is not None:
        return (
            f"A tag is usually seen again within {duration(proposal.tag_gap, found)}, so Δ holds γ "
            "contacts of a "
            "pair that stays together, even if half of the sightings are missed."
        )
    if not proposal.gaps:
        return "No pair meets twice, so γ is 1, and Δ is only a guess: the usual wait between two contacts."
    cut = duration(proposal.cut, found)
    gaps = f"A pair is never out of contact for more than {cut}"
    if proposal.short_share < 1:
        gaps = (
            f"Of the gaps within pairs, {min(proposal.short_share, 0.99):.0%} are up to {cut}, "
            "and the rest lie between encounters"
        )
    if proposal.gamma == 1:
        return f"{gaps}, so Δ bridges the usual gap in an encounter, and γ = 1 keeps every contact."
    lost = f"at most {math.ceil(100 * proposal.lost_share)}%" if proposal.lost_share else "none"
    return (
        f"{gaps}, so Δ holds {proposal.gamma} contacts of a pair that stays together, and γ leaves out "
        f"passers-by, who have {lost} of the contacts."
    )
