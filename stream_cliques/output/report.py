"""The report: the views of page/ and a log's gatherings, as one HTML file that loads nothing."""

import base64
import hashlib
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from stream_cliques.model.batch import Ints
from stream_cliques.model.gathering import Gathering
from stream_cliques.model.labels import Labels
from stream_cliques.model.recurring import occasions_of, recurring_groups
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import UNIT, read_time
from stream_cliques.output.display import Display
from stream_cliques.output.page.documents import clock_document, recurring_rows, roster_rows
from stream_cliques.output.page.files import markup, script, text_of

MOST_LINKS = 400_000  # about 4 MB
MOST_RUNS, MOST_OTHERS = 500_000, 50_000  # about 4 MB and 1 MB
PLAN_SIDE = 1000  # the longer one, in the units of the picture


class ContactRuns(NamedTuple):
    """Each pair's runs of contacts, in order of pair and time. The times count from the moment `origin`.

    With a `step`, the pair has a contact at each instant of a run. With 0, a run bridges gaps of up to Δ.
    """

    origin: int
    step: int
    names: Mapping[int, Any]
    us: Ints
    vs: Ints
    firsts: NDArray[np.float64]
    lasts: NDArray[np.float64]


class Plan(NamedTuple):
    """Rows of x and y, in the `unit`, or else in the log's own. A mean is NaN if it has no fix."""

    some_fixes: NDArray[np.float64]
    means: NDArray[np.float64]  # of each gathering
    texts: list[str]  # the means, in the log's own coordinates
    unit: str | None


@dataclass(frozen=True)
class Report:
    title: str
    settings: Settings
    display: Display  # fitted
    unit: int | None  # the seconds in one unit of the log's times, as a moment
    gatherings: Sequence[Gathering]
    smaller: Sequence[Gathering] | None  # those under min_size, which count for people's minutes
    links: Sequence[Ints]  # for each gathering, rows of two members' places and a count, strongest first
    plan: Plan | None
    summary: Mapping[str, Any]  # of the search, which may have found more gatherings
    selection: Sequence[str]  # in words, such as "with Amara"
    members: Sequence[str]  # whom the selection asks for
    period: tuple[int | None, int | None]  # the figures count from the one moment, and before the other
    is_for_everybody: bool  # and not only for those in the selected gatherings
    everybody: Sequence[str]  # in the log
    runs: ContactRuns
    filters: str  # the options that can have dropped rows

    def html(self) -> str:
        code, style = script("report.js"), text_of("views.css")
        policy = (
            f"default-src 'none'; script-src {_digest(code)}; style-src {_digest(style)}; base-uri 'none'"
        )
        # With no < in it, no label can end the element that holds the data.
        data = orjson.dumps(self._document()).decode().replace("<", "\\u003c")
        return markup("report.html", policy=policy, style=style, script=code, data=data)

    def cuts(self) -> list[str]:
        """What was left out for the sake of the file's size."""
        cuts, most = [], self._most_links
        if missing := self.summary["gatherings"] - len(self.gatherings):
            cuts.append(
                f"The {missing:,} smallest of {self.summary['gatherings']:,} gatherings, also from people's "
                "minutes. Choose fewer with --member, --min-size or --min-duration."
            )
        if thinned := sum(len(rows) > most for rows in self.links):
            cuts.append(f"All but the {most:,} strongest links of each of {thinned:,} large gathering(s).")
        if self.smaller is None and self.is_for_everybody:
            cuts.append("Pairs and other small gatherings from people's minutes, as they are too many.")
        if self._run_rows is None:
            cuts.append(
                "Contact and direct minutes, as the log is too large. The companions command gives them."
            )
        return cuts

    @cached_property
    def _people(self) -> Labels:
        members = [
            str(member) for each in (*self.gatherings, *(self.smaller or ())) for member in each.members
        ]
        if self.is_for_everybody and len(self.everybody) <= MOST_OTHERS:
            members += self.everybody
        names, us, vs = self.runs.names, self.runs.us, self.runs.vs
        if self.members:  # with all whom they have met
            nodes = [node for node in np.union1d(us, vs).tolist() if str(names[node]) in self.members]
            met = (np.isin(us, nodes) | np.isin(vs, nodes)) & self._are_near_the_period
            members += [str(names[node]) for node in np.union1d(us[met], vs[met]).tolist()]
        return Labels(enumerate(dict.fromkeys(members)))

    @cached_property
    def _are_near_the_period(self) -> NDArray[np.bool_]:
        """Of the runs. Direct time reaches into the period from a contact that is up to Δ outside it."""
        (since, until), runs, delta = self.period, self.runs, self.settings.delta
        first = -np.inf if since is None else (since - delta - runs.origin) / UNIT
        last = np.inf if until is None else (until + delta - runs.origin) / UNIT
        return (runs.lasts >= first) & (runs.firsts <= last)

    @cached_property
    def _run_rows(self) -> list[list[float]] | None:
        """As report.js reads them, for the people of the report."""
        _, _, names, us, vs, firsts, lasts = self.runs
        nodes, places = np.unique(np.concatenate([us, vs]), return_inverse=True)
        numbers = np.array([self._people.get(str(names[node]), -1) for node in nodes.tolist()], np.int64)
        pairs = numbers[places].reshape(2, -1).T
        if (kept := (pairs >= 0).all(axis=1) & self._are_near_the_period).sum() > MOST_RUNS:
            return None
        pairs, firsts, lasts = pairs[kept], firsts[kept], lasts[kept]
        is_first = (np.diff(pairs, axis=0, prepend=-1) != 0).any(axis=1)
        gaps = firsts - np.where(is_first, 0, np.roll(lasts, 1))
        lengths = [
            int(each) if each.is_integer() else each
            for each in np.column_stack([gaps, lasts - firsts]).round(9).ravel().tolist()
        ]
        bounds = pairwise([*np.flatnonzero(is_first).tolist(), len(pairs)])
        return [[*pairs[first].tolist(), *lengths[2 * first : 2 * stop]] for first, stop in bounds]

    @cached_property
    def _most_links(self) -> int:
        """Of one gathering: as many as keep the sum within the limit."""
        counts = [len(rows) for rows in self.links]
        limits = range(1, max(counts, default=0) + 1)
        return bisect_right(limits, MOST_LINKS, key=lambda most: sum(min(most, count) for count in counts))

    def _left_out(self, clock: Mapping[str, Any]) -> list[str]:
        least, summary = self.settings.min_size, self.summary
        small = f"From the lists, meetings of fewer than {least} people at once. --min-size 2 lists pairs."
        cases = {
            small: least > 2,
            f"All gatherings but those {', '.join(self.selection)}.": self.selection,
            "Breaks: a member attends from their first contact in a gathering to their last.": True,
            f"{summary['filtered']:,} row(s) that {self.filters} left out.": summary["filtered"],
            f"{summary['skipped']:,} bad row(s) of the log.": summary["skipped"],
            "Dates. The log has numbers for times, and --origin gives the date of 0.": not clock["has_dates"],
        }
        return [*self.cuts(), *(text for text, applies in cases.items() if applies)]

    def _document(self) -> dict[str, Any]:
        people, clock = self._people, clock_document(self.display, self.unit)
        rows = [self._row(*each, people) for each in zip(self.gatherings, self.links, strict=True)]
        others = [label for label in map(str, self.everybody) if label not in people]
        places = sorted(
            {each.place for each in (*self.gatherings, *(self.smaller or ())) if each.place is not None}
        )
        return {
            "title": self.title,
            "delta": _number(self.settings.delta),
            "gamma": self.settings.gamma,
            "min_peak": self.settings.min_size,
            "contacts": self.summary["contacts"],
            "found": self.summary["gatherings"],
            "left_out": self._left_out(clock),
            "clock": clock,
            "labels": list(people),
            "others": others if len(others) <= MOST_OTHERS else None,
            "selection": [each for each in self.selection if not each.startswith(("since ", "until "))],
            "period": [None if each is None else _number(each) for each in self.period],
            "runs": self._run_rows,
            "runs_origin": _number(self.runs.origin),
            "step": _number(self.runs.step),
            "roster": roster_rows(self.display.roster, [*map(str, people), *others[:MOST_OTHERS], *places]),
            "gatherings": rows,
            "smaller": None
            if self.smaller is None
            else [[each.place, *self._attendance(each, people)] for each in self.smaller],
            "recurring": recurring_rows(recurring_groups(occasions_of(self.gatherings), self.settings.delta)),
            "plan": self.plan and _plan_document(self.plan),
        }

    def _attendance(self, gathering: Gathering, people: Labels) -> list[float]:
        """Its start, and then each member's number with their first and last time, counted from the start."""
        start = read_time(gathering.start)[0]
        numbers = [_number(start)]
        for member in gathering.members:
            first, last = (_number(read_time(time)[0] - start) for time in gathering.attendance[member])
            numbers += people[str(member)], first, last
        return numbers

    def _row(self, gathering: Gathering, links: Ints, people: Labels) -> list[Any]:
        """As report.js reads it."""
        return [
            gathering.id,
            gathering.peak,
            gathering.split_from,
            gathering.merged_into,
            self._attendance(gathering, people),
            links[: self._most_links].ravel().tolist(),
            len(links),
            gathering.place,
        ]


def _plan_document(plan: Plan) -> dict[str, Any]:
    """As plan.js takes it. One wild fix must not shrink the picture, so the outermost are cut off."""
    means = plan.means[np.isfinite(plan.means).all(axis=1)]
    shown = np.vstack([np.quantile(plan.some_fixes, [0.005, 0.995], axis=0, method="nearest"), means])
    low, high = shown.min(axis=0), shown.max(axis=0)
    scale = float((high - low).max()) / PLAN_SIDE or 1.0

    def drawn(points: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.column_stack([(points[:, 0] - low[0]) / scale, (high[1] - points[:, 1]) / scale])

    fixes = plan.some_fixes[((plan.some_fixes >= low) & (plan.some_fixes <= high)).all(axis=1)]
    width, height = ((high - low) / scale).tolist()
    return {
        "width": width,
        "height": height,
        "scale": scale,
        "unit": plan.unit,
        "fixes": np.unique(drawn(fixes).round().astype(np.int64), axis=0).ravel().tolist(),
        "points": drawn(plan.means).round(1).tolist(),
        "texts": plan.texts,
    }


def _number(moment: int) -> float:
    return moment / UNIT if moment % UNIT else moment // UNIT


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
