"""Why a rule may never fire, and at the end of a back-test, how often each did."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from stream_cliques.alerts.rules import NODE_KEYS, Rule
from stream_cliques.errors import shown
from stream_cliques.model.batch import Batch
from stream_cliques.model.events import Event
from stream_cliques.model.toml_files import nearest
from stream_cliques.output.display import Display
from stream_cliques.pipeline.options import PipelineOptions

FAIR_SECONDS = (
    300.0  # of the feed's time, in which a site, place or node that a rule names should have been seen
)
MOST_LABELS = 5000  # that are remembered, to propose one in place of a misspelt name
MOST_PLACES = 500  # likewise. Each report of a worker holds them.
_VERBS = {"around": "is around", "include": "includes", "require": "requires", "exclude": "excludes"}


class _Doubt(NamedTuple):
    rule: str
    text: str


class RuleChecks:
    def __init__(self, options: PipelineOptions) -> None:
        self._fired: Counter[str] = Counter()
        self._labels: set[str] = set()
        self._seen: set[str] = set()  # of the nodes that rules name
        self.places: set[str] = set()  # those that rules name, and some others to propose
        self._warned: set[_Doubt] = set()
        self.warnings: list[str] = []  # which the driver gives and removes
        self.use(options)

    def use(self, options: PipelineOptions) -> None:
        self._options = options
        self._roles = {role.casefold() for role in options.roster.roles}
        named = {name for rule in options.rules for key in NODE_KEYS for name in self._nodes(rule, key)}
        self._seen |= named & self._labels
        self._awaited = named - self._seen
        self._names_sites = any(rule.site for rule in options.rules)
        self._named_places = {str(place) for rule in options.rules for place in rule.place}

    def _nodes(self, rule: Rule, key: str) -> list[str]:
        return [name for name in getattr(rule, key) if name.casefold() not in self._roles]

    def see(self, rows: Batch) -> None:
        if self._awaited:
            labels = list(map(str, rows.coded[0]))
            self._seen |= self._awaited.intersection(labels)
            self._awaited -= self._seen
            self._labels.update(islice(labels, max(0, MOST_LABELS - len(self._labels))))
        if self._named_places and rows.places is not None and not self._named_places <= self.places:
            self.see_places(rows.coded_places[0])

    def see_places(self, places: Collection[str]) -> None:
        self.places |= self._named_places.intersection(places)
        self.places.update(islice(places, max(0, MOST_PLACES - len(self.places))))

    def count(self, events: Iterable[Event]) -> None:
        if self._options.rules:
            self._fired.update(event["rule"] for event in events if event.get("state") == "firing")

    @property
    def has_names(self) -> bool:
        """Whether time alone can bring a doubt."""
        return bool(self._awaited or self._named_places) or self._names_sites

    def problems(
        self, sites: Collection[str] | None, seconds: float, display: Display, *, is_over: bool
    ) -> list[dict[str, Any]]:
        """Each is also given as a warning, once. The feed has run for so many `seconds`.

        `sites` is None in a worker, which cannot tell that a site or a node is never seen elsewhere.
        """
        doubts: list[_Doubt] = []
        for rule in self._options.rules:
            texts = [*self._of_roster(rule), *self._of_mutes(rule, display)]
            if sites is not None and (is_over or seconds >= FAIR_SECONDS):
                texts += self._of_unseen(rule, sites, is_over)
            doubts += (_Doubt(rule.name, f"the rule {shown(rule.name)} {text}") for text in texts)
        for doubt in doubts:
            self._warn(doubt)
        return [
            {"cause": "rule", "rule": rule, "message": f"T{text[1:]}", "devices": []} for rule, text in doubts
        ]

    def _warn(self, doubt: _Doubt) -> None:
        if doubt not in self._warned:
            self._warned.add(doubt)
            self.warnings.append(doubt.text)

    def _of_roster(self, rule: Rule) -> Iterator[str]:
        roster = self._options.roster
        for key in NODE_KEYS if roster else ():
            for name in self._nodes(rule, key):
                if name not in roster and name in self._awaited:
                    advice = _advice(name, {*roster, *roster.roles}, 0.7)
                    fault = "is neither a label nor a role in the roster"
                    yield f"{_VERBS[key]} {shown(name)}, which {fault}.{advice}"

    def _of_mutes(self, rule: Rule, display: Display) -> Iterator[str]:
        if not rule.mute or display.style is None:
            return
        if not display.has_dates:
            yield "is never muted, as the feed's times are no dates. Give --origin."
        elif display.zone is None and display.origin is None and display.zone_name == "UTC":
            self._warn(
                _Doubt(
                    rule.name,
                    f"the rule {shown(rule.name)} is muted by UTC. Give --timezone for local hours.",
                )
            )

    def _of_unseen(self, rule: Rule, sites: Collection[str], is_over: bool) -> Iterator[str]:
        """One name of several that would each do may yet come, unless it looks misspelt."""
        roster, when = self._options.roster, "was never seen" if is_over else "has not been seen"
        for key, known in ("site", sites), ("place", self.places):
            unseen = [name for name in getattr(rule, key) if name not in known]
            for name in unseen:
                if is_over or len(unseen) == len(getattr(rule, key)) or _looks_misspelt(name, known):
                    yield f"names the {key} {shown(name)}, which {when}.{_advice(name, known, 0.6)}"
        for key in NODE_KEYS if not roster else ("around", "include", "require"):
            unseen = [name for name in self._nodes(rule, key) if name in self._awaited]
            is_stuck = key == "require" or len(unseen) == len(getattr(rule, key))
            for name in (each for each in unseen if not roster or each in roster):
                if is_over or is_stuck or _looks_misspelt(name, self._labels):
                    advice = _advice(name, self._labels, 0.7) or " If it is a role, give --roster." * (
                        not roster
                    )
                    yield f"{_VERBS[key]} {shown(name)}, which {when}.{advice}"

    def incidents_by_rule(self) -> str:
        return ", ".join(f"{shown(rule.name)} {self._fired[rule.name]:,}" for rule in self._options.rules)

    def state(self) -> list[str]:
        return sorted(self._seen)

    def restore(self, state: list[str]) -> None:
        self._seen.update(state)
        self._awaited -= self._seen


def _advice(name: str, known: Collection[str], cutoff: float) -> str:
    return f" Did you mean {shown(close)}?" if (close := _closest(name, frozenset(known), cutoff)) else ""


_closest = lru_cache(maxsize=64)(nearest)  # the same doubts come up at every review


def _looks_misspelt(name: str, known: Iterable[str]) -> bool:
    return _bare(name) in map(_bare, known)


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
