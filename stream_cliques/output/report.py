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
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import UNIT, read_time
from stream_cliques.output.display import Display
from stream_cliques.output.page.documents import clock_document, roster_rows
from stream_cliques.output.page.files import markup, script, text_of

MOST_LINKS = 400_000  # about 4 MB
MOST_SPANS, MOST_OTHERS = 300_000, 50_000  # about 3 MB and 1 MB


class DirectSpans(NamedTuple):
    """What each pair's own contacts span, in order of pair and time.

    The times count from the moment `origin`.
    """

    origin: int
    names: Mapping[int, Any]
    us: Ints
    vs: Ints
    firsts: NDArray[np.float64]
    lasts: NDArray[np.float64]


@dataclass(frozen=True)
class Report:
    title: str
    settings: Settings
    display: Display  # fitted
    gatherings: Sequence[Gathering]
    links: Sequence[Ints]  # for each gathering, rows of two members' places and a count, strongest first
    summary: Mapping[str, Any]  # of the search, which may have found more gatherings
    selection: Sequence[str]  # in words, such as "with Amara"
    everybody: Sequence[str]  # in the log
    spans: DirectSpans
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
        if self._span_rows is None:
            cuts.append("Direct minutes, as the log is too large. The companions command gives them.")
        return cuts

    @cached_property
    def _people(self) -> Labels:
        return Labels(
            enumerate(dict.fromkeys(str(member) for each in self.gatherings for member in each.members))
        )

    @cached_property
    def _span_rows(self) -> list[list[float]] | None:
        """As report.js reads them, for the people of the report."""
        _, names, us, vs, firsts, lasts = self.spans
        nodes, places = np.unique(np.concatenate([us, vs]), return_inverse=True)
        numbers = np.array([self._people.get(str(names[node]), -1) for node in nodes.tolist()], np.int64)
        pairs = numbers[places].reshape(2, -1).T
        if (kept := (pairs >= 0).all(axis=1)).sum() > MOST_SPANS:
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
        cases = {
            f"Meetings of fewer than {least} people at once. With --min-size 2, pairs count too.": least > 2,
            f"All gatherings but those {', '.join(self.selection)}.": self.selection,
            "Contacts outside gatherings. The command stream-cliques companions counts those too.": True,
            "Breaks: a member attends from their first contact in a gathering to their last.": True,
            f"{summary['filtered']:,} row(s) that {self.filters} left out.": summary["filtered"],
            f"{summary['skipped']:,} bad row(s) of the log.": summary["skipped"],
            "Dates. The log has numbers for times, and --origin gives the date of 0.": not clock["has_dates"],
        }
        return [*self.cuts(), *(text for text, applies in cases.items() if applies)]

    def _document(self) -> dict[str, Any]:
        people, clock = self._people, clock_document(self.display, self.settings)
        rows = [self._row(*each, people) for each in zip(self.gatherings, self.links, strict=True)]
        others = [label for label in map(str, self.everybody) if label not in people]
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
            "selection": self.selection,
            "spans": self._span_rows,
            "spans_origin": _number(self.spans.origin),
            "roster": roster_rows(self.display.roster, [*map(str, people), *others[:MOST_OTHERS]]),
            "gatherings": rows,
        }

    def _row(self, gathering: Gathering, links: Ints, people: Labels) -> list[Any]:
        """As report.js reads it. People are numbered, and their times count from the gathering's start."""
        start, stays = read_time(gathering.start)[0], list[float]()
        for member in gathering.members:
            first, last = (_number(read_time(time)[0] - start) for time in gathering.attendance[member])
            stays += people[str(member)], first, last
        relatives, strongest = (gathering.split_from, gathering.merged_into), links[: self._most_links]
        return [
            gathering.id,
            _number(start),
            gathering.peak,
            *relatives,
            stays,
            strongest.ravel().tolist(),
            len(links),
            gathering.place,
        ]


def _number(moment: int) -> float:
    return moment / UNIT if moment % UNIT else moment // UNIT


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
