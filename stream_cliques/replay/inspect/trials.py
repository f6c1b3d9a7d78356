"""Finds the options under which a log is read well, by trying them on it."""

import re
import shlex
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from stream_cliques.errors import ContactError, SettingsError
from stream_cliques.logs.contact_log import ContactLog, reading_of, rows_as_they_come
from stream_cliques.model.batch import Batch
from stream_cliques.model.times import UNITS_PER_SECOND, read_duration
from stream_cliques.read.binding import Untimed
from stream_cliques.read.column_names import names_node
from stream_cliques.read.envelopes import ARRIVAL
from stream_cliques.read.labels.remarks import Advice
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.presets import preset_named
from stream_cliques.read.reading import Reading
from stream_cliques.read.roles import parse_columns
from stream_cliques.read.sample import Sample
from stream_cliques.read.shapes.options import ENDINGS, SIGNALS
from stream_cliques.replay.rhythm.fixes import spacing_of
from stream_cliques.replay.rhythm.proposal import duration_option, rounded_up
from stream_cliques.replay.rhythm.rows import Rhythm, first_rows, rhythm_of
from stream_cliques.sniff.candidates import Judgement, judge
from stream_cliques.sniff.misreadings import are_apart, could_be_pair
from stream_cliques.sniff.pairs import is_implausible, plausible_roles
from stream_cliques.sniff.sightings import USUAL_WITHIN, Suggestion, as_arguments, suggest

_FOR_SIGHTINGS = {"within", "radius", "until_next", *SIGNALS}
_ONE_CHOICE = {"until_next", *ENDINGS, *SIGNALS}  # no two of these go together


@dataclass
class Trials:
    """`added` are the options that have been found, and `reasons` tell the user why."""

    open_log: Callable[[ReadPlan], ContactLog]
    given: Advice
    added: Advice = field(default_factory=dict)
    reasons: list[str] = field(default_factory=list)
    guessed: Advice = field(default_factory=dict)  # columns that the searches find by themselves

    @property
    def options(self) -> ReadPlan:
        """Until `--within` and `--radius` are known, 0 stands in for them."""
        chosen = self.given | self.added
        chosen |= {
            name: [*self.given.get(name, ()), *self.added.get(name, ())] for name in ("where", "ignore")
        }
        if "=" in (columns := chosen.get("columns", "")) and not re.search(r"(^|,)\s*t\s*=", columns, re.I):
            chosen["columns"] = f"{columns},t={ARRIVAL}"
        if "preset" not in chosen and "columns" not in chosen:
            chosen = {name: value for name, value in chosen.items() if name not in _FOR_SIGHTINGS}
        else:
            preset = preset_named(chosen["preset"]).options if "preset" in chosen else {}
            shape = parse_columns(chosen.get("columns") or preset["columns"]).shape
            needed = {"within": shape.has_points if preset else shape.has_place, "radius": shape.has_points}
            chosen = {name: 0 for name in needed if needed[name] and name not in preset} | chosen
        return ReadPlan(**chosen)

    def choose_columns(self) -> Judgement | None:
        """A preset comes first, then a plausible reading as pairs, and then one of another shape.

        Returns the doubts and the candidates if no reading clearly leads.
        """
        if "preset" in self.given:
            self._check_is_timed()
            return None
        reading, first = self._first_look()
        sample, is_open = reading.first_sample, "columns" not in self.given
        if is_open and (preset := reading.fitting_preset()) is not None:
            self.added["preset"] = preset.name
            self.reasons.append(f"this looks like {preset.about} The call reads it with that preset.")
            self._check_is_timed()
            return None
        suggestion = None if sample is None else self._suggestion(sample, reading, first, is_open)
        if is_open and sample is not None:
            guess = suggestion.options if suggestion else _as_guessed(reading, sample)
            if (judgement := judge(guess, sample, self.options)).leader is None:
                if judgement.candidates or judgement.doubts:
                    return self._with_complaint(judgement, first)
            elif suggestion is None and len({str(each.columns) for each in reading.choices}) == 1:
                self.guessed = judgement.leader
        if suggestion is not None:
            self.take(suggestion.options)
        if "columns" in self.added:
            what = "be positions" if self.options.shape.has_points else "say who was seen where"
            self.reasons.append(f"the rows seem to {what}, and are read so. Check the columns.")
        elif is_open and not isinstance(first, Exception):
            ReadPlan(**self.given)  # refuses an option that is only for sightings
        if (unit := reading.merged_files.named_unit) in UNITS_PER_SECOND and self.options.shape.has_place:
            self.take({"time_unit": unit})
        self._check_is_timed()
        return None

    def _suggestion(
        self, sample: Sample, reading: Reading, first: Batch | Exception | None, is_open: bool
    ) -> Suggestion | None:
        """A reading of another shape than pairs, if one is asked for or is better."""
        is_asked_for = not is_open or any(self.given.get(name) for name in _FOR_SIGHTINGS)
        is_listed = any(choice.has_list for choice in reading.choices)
        if not is_asked_for and isinstance(first, Batch) and not is_listed and not _makes_no_group(first):
            return None
        suggestion = suggest(sample, self.options)
        return suggestion if suggestion and (is_asked_for or _is_better(suggestion, reading, first)) else None

    def _with_complaint(self, judgement: Judgement, first: Batch | Exception | None) -> Judgement:
        if judgement.doubts:
            return judgement
        complaint = str(first) if isinstance(first, Exception) else "no row can be read as a contact."
        return judgement._replace(doubts=[complaint])

    def _first_look(self) -> tuple[Reading, Batch | Exception | None]:
        """With the first rows, or with the reason why there are none."""
        log = self.open_log(self.options)
        try:
            with closing(rows_as_they_come(log)) as rows:
                first = next(rows, None)
        except (ContactError, SettingsError) as error:
            return reading_of(log), error
        return reading_of(log), first

    def _check_is_timed(self) -> None:
        if (roles := self.options.roles) is not None and roles.t == ARRIVAL:
            _, first = self._first_look()
            if isinstance(first, Untimed):
                raise first

    def take(self, advice: Advice) -> bool:
        """What the user has given stands. Returns whether anything is new."""
        before, chosen = (
            dict(self.added),
            {name for name, value in (self.given | self.added).items() if value},
        )
        for name, value in advice.items():
            if isinstance(value, list):
                self.added[name] = list(dict.fromkeys([*self.added.get(name, ()), *value]))
            elif name not in chosen and not (name in _ONE_CHOICE and chosen & _ONE_CHOICE):
                self.added[name] = value
        return self.added != before

    def take_advice(self, reading: Reading) -> bool:
        """Follow the remarks of a whole pass. Returns whether the log must be read again."""
        taken = [advice for advice in reading.advice.values() if self.take(advice)]
        self.reasons += [f"the call has {shlex.join(as_arguments(advice))}, as advised." for advice in taken]
        return bool(taken)

    def choose_within(self) -> Rhythm:
        """About one and a half gaps let any two tags coincide, however their rhythms are offset."""
        options = self.options
        rhythm = rhythm_of(sample := first_rows(self.open_log(options)))
        if options.shape.has_points and sample is not None:
            self._choose_nearness(sample, rhythm)
        elif options.shape.has_place and not options.lasts and "within" not in self.given:
            unit = options.time_unit or "s"
            usual = options.within_moment or read_duration("within", USUAL_WITHIN, unit)[0]
            needed = rounded_up(max(1, rhythm.usual_gap * 7 // 5), None, UNITS_PER_SECOND[unit])
            is_measured = rhythm.usual_gap and rhythm.is_steady and options.preset is None
            within = needed if is_measured else max(needed if rhythm.is_steady else 0, usual)
            if within != options.within_moment:
                self.added["within"] = duration_option(within, unit)
            if not (rhythm.usual_gap and rhythm.is_steady):
                self.reasons.append(
                    f"tags are not seen at a steady rate, so --within {duration_option(within, unit)} is a "
                    "guess."
                )
        return rhythm

    def _choose_nearness(self, fixes: Batch, rhythm: Rhythm) -> None:
        unit = self.options.time_unit or "s"
        per_second = UNITS_PER_SECOND[unit]
        gap = duration_option(rounded_up(max(1, rhythm.usual_gap * 19 // 20), None, per_second), unit)
        if "within" not in self.given and rhythm.round_length is not None:
            needed = min(2 * rhythm.round_length, rhythm.usual_gap // 4)
            within = self.added["within"] = duration_option(
                needed and rounded_up(needed, None, per_second), unit
            )
            self.reasons.append(
                f"the nodes take their fixes together, about every {gap}. --within {within} covers one "
                "round of "
                "fixes, and lets no fix of an earlier round count."
            )
        elif "within" not in self.given and rhythm.usual_gap:
            self.added["within"] = gap
            self.reasons.append(
                f"each node takes its fixes at its own times, about every {gap}. With --within {gap}, a fix "
                "meets "
                "the latest fix of each other node."
            )
        if "radius" not in self.given and not self.options.radius:  # a preset may know it
            radius, has_two_kinds = spacing_of(fixes, self.options.within_moment)
            self.added["radius"] = radius
            measure = "metres" if "lat" in self.options.named_columns else "in the unit of x and y"
            reason = (
                "takes in nearly all the distances within groups, which are far shorter than those between "
                "them"
                if has_two_kinds
                else "is the usual distance to the nearest neighbour, and only a guess, as the "
                "distances show no clear groups"
            )
            self.reasons.append(
                f"--radius {radius} ({measure}) {reason}. Choose the distance that matters to you."
            )


def _makes_no_group(rows: Batch) -> bool:
    """Whether no node that sees another is itself seen."""
    _, us, vs = rows.coded
    return not np.isin(us[us != vs], vs[us != vs]).any()


def _is_better(suggestion: Suggestion, reading: Reading, first: Batch | Exception | None) -> bool:
    if isinstance(first, Exception):
        # Where the columns were found and only their values are in doubt, another shape is no remedy.
        return suggestion.is_sure or (reading.roles is None and not _could_be_pairs(reading))
    sample, roles = reading.first_sample, reading.roles
    if sample is None or roles is None or first is None:  # no row could be read as a pair
        return True
    if any(choice.has_list for choice in reading.choices):  # two counters may share values by chance
        is_named = names_node(sample.name(int(roles.u)))
        return _makes_no_group(first) or (suggestion.is_sure and not is_named)
    return are_apart(sample, roles) or (suggestion.is_sure and not could_be_pair(sample, roles))


def _could_be_pairs(reading: Reading) -> bool:
    sample, plan = reading.first_sample, reading.options
    assert sample is not None
    return sample.width >= 3 and any(
        not is_implausible(each, sample.names, sample.rows, plan)
        for each in plausible_roles(sample.names, sample.rows, sample.width, plan)
    )


def _as_guessed(reading: Reading, sample: Sample) -> Advice | None:
    """The options that spell out what a search has guessed. Its complaint about the values may follow."""
    if (roles := reading.roles) is None:
        return None
    return {"columns": sample.spec(roles), **dict([roles.ending] if roles.ending else [])}
