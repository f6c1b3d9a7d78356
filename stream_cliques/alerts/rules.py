"""Alert rules, and the TOML file that holds them."""

import os
import re
from collections.abc import Collection, Iterable
from dataclasses import KW_ONLY, dataclass
from datetime import timedelta
from typing import Any

from stream_cliques.alerts.timetable import Timetable
from stream_cliques.engine.contract import MOST_NEEDS
from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.model.settings import Settings, whole_number
from stream_cliques.model.times import Duration, read_duration
from stream_cliques.model.toml_files import nearest, read_toml
from stream_cliques.read.labels.rule import read_label

NODE_KEYS = "around", "include", "require", "exclude"  # whose values are nodes or roles
_KEYS = "name", "people", "size", *NODE_KEYS, "site", "place", "cooldown", "unusual", "mute", "notify"
_KEYWORD_OF = {key: key for key in _KEYS} | {"for": "held_for"}
_MOST_NAMED = 3  # of a list, in a rule's words
_EXAMPLE = 'Write each rule like this:\n  [[rule]]\n  name = "crowd"\n  people = 5\n  for = "2m"'


@dataclass(frozen=True)
class Rule:
    """When to alert: `people` or more of a gathering have each been seen in it over a span of `held_for`.

    With `size` in its place, a group of so many has held for `held_for` since it formed, seen or not.
    With `around`, one of these has `people` partners, who need not meet each other.
    A group needs one of `include` and each of `require`, and those in `exclude` neither count nor are named.
    These four take nodes and roles. `site` limits the rule to these sites, and `place` to the
    contacts that were made at these places.
    `mute` holds times at which nothing is sent, such as "Mon-Fri 08:00-09:00".
    `cooldown` is the longest lapse within one incident. An `unusual` rule learns its own threshold.
    `notify` names the receivers, whose URLs are in STREAM_CLIQUES_NOTIFY_NAME, in place of the watch's own.
    """

    name: str
    _: KW_ONLY
    people: int | None = None
    size: int | None = None
    held_for: Duration = 0
    include: Collection[str | int] | str = ()
    site: Collection[str | int] | str = ()
    cooldown: Duration | None = None
    unusual: bool = False
    notify: Collection[str] | str = ()
    around: Collection[str | int] | str = ()
    require: Collection[str | int] | str = ()
    exclude: Collection[str | int] | str = ()
    mute: Collection[str] | str = ()
    place: Collection[str | int] | str = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise SettingsError(f"a rule's name is {shown(self.name)}, but must be text, such as 'crowd'.")
        try:
            self._check()
        except (SettingsError, ContactError) as error:
            raise SettingsError(f"in the rule {shown(self.name)}, {error}") from None

    def _check(self) -> None:
        object.__setattr__(self, "name", read_label(self.name))
        if not isinstance(self.unusual, bool):
            raise SettingsError(f"unusual is {shown(self.unusual)}, but must be true or false.")
        for name in (*NODE_KEYS, "site", "place", "notify", "mute"):
            object.__setattr__(self, name, _labels(name, getattr(self, name)))
        if not all(
            re.fullmatch(r"[A-Za-z0-9][\w-]*", name, re.A) for name in self.notify
        ):  # it may be a secret
            raise SettingsError(
                'notify takes names of receivers, such as "ward", and no URLs. '
                "Put those in STREAM_CLIQUES_NOTIFY_WARD."
            )
        is_held = read_duration("for", self.held_for)[0] > 0
        if self.cooldown is not None:
            read_duration("cooldown", self.cooldown)
        for name, least in ("people", 1 if self.around else 2), ("size", 2):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        Timetable(self.mute)
        self._check_kind(is_held)

    def _check_kind(self, is_held: bool) -> None:
        if self.people and self.size:
            raise SettingsError("people and size are two kinds of rule. Give one, or make two rules.")
        has_threshold = self.people or self.size or is_held or self.include or self.require or self.around
        if self.unusual and (has_threshold or self.exclude or self.place or self.cooldown is not None):
            raise SettingsError(
                "unusual learns its own threshold. Give it only a name, a site, mute and notify."
            )
        if not (self.unusual or has_threshold):
            raise SettingsError("nothing says when to alert. Give people, size, for, include or unusual.")
        if self.around and not self.people:
            raise SettingsError("around counts partners. Say how many with people, as in people = 3.")
        if len(self.require) >= MOST_NEEDS:
            raise SettingsError(
                f"require lists {len(self.require):,}, and the limit is {MOST_NEEDS - 1}. "
                "For any one of many, use include."
            )

    def doubt(self, settings: Settings) -> str | None:
        """Why the rule may not mean what it seems to."""
        held = read_duration("for", self.held_for, settings.time_unit)[0]
        if self.people or not 0 < held <= settings.delta:
            return None
        return (
            f"the size rule {shown(self.name)} can fire after everyone has left: a pair holds for delta "
            "after its contacts, and `for` is no longer than that. A people rule (--alert-people, or "
            "people = in TOML) goes by when people were seen."
        )

    def in_words(self) -> str:
        """Why its incidents fire, for the page."""
        if self.unusual:
            return "unusual activity"
        if self.around:
            what = f"{self.people} or more partners around {' or '.join(map(str, self.around))}"
        elif self.people:
            what = f"{self.people} or more people together"
        else:
            what = f"a clique of {self.size or 2} or more"
        held = (
            f"{self.held_for.total_seconds():g}s" if isinstance(self.held_for, timedelta) else self.held_for
        )
        parts = [f"{what} for {held}" if read_duration("for", self.held_for)[0] else what]
        for lead, labels, joint in [
            ("with", self.include, " or "),
            ("with", self.require, " and "),
            ("not counting", self.exclude, " and "),
            ("in", self.place, " or "),
        ]:
            names = list(map(str, labels))
            if len(names) > _MOST_NAMED + 1:
                names[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED:,} more"]
            parts += [f"{lead} {joint.join(names)}"] if names else []
        return ", ".join(parts)

    def covers(self, site: str | None) -> bool:
        return not self.site or (site is not None and site in self.site)


def _labels(name: str, given: Any) -> tuple[str, ...]:
    listed = given if isinstance(given, Collection) and not isinstance(given, str | bytes | dict) else [given]
    if any(isinstance(label, float) for label in listed):  # 1.10 would become the label 1.1
        raise SettingsError(f"{name} holds a decimal number. Put labels in quotes.")
    return tuple(sorted({read_label(label) for label in listed}))


def checked_rules(rules: Iterable[Rule]) -> tuple[Rule, ...]:
    listed = tuple(rules)
    names: set[str] = set()
    for rule in listed:
        if not isinstance(rule, Rule):
            raise SettingsError(f"{shown(rule)} is not a Rule. Give rules, or the path of a rules file.")
        if rule.name in names:
            raise SettingsError(f"two rules are named {shown(rule.name)}. Give each its own name.")
        names.add(rule.name)
    return listed


def read_rules(path: str | os.PathLike[str]) -> tuple[Rule, ...]:
    try:
        return rules_in(read_toml(path, "the rules", _EXAMPLE))
    except SettingsError as error:
        raise SettingsError(f"{shown(os.fspath(path), 300)}: {error}") from None


def rules_in(document: dict[str, Any]) -> tuple[Rule, ...]:
    return checked_rules(map(_rule, _tables(document)))


def _tables(document: dict[str, Any]) -> list[dict[str, Any]]:
    tables = []
    for key, value in document.items():
        if key not in ("rule", "rules") or not isinstance(value, list | dict):
            raise SettingsError(f"{shown(key)} stands outside any rule. {_EXAMPLE}")
        if isinstance(value, dict) and all(isinstance(table, dict) for table in value.values()):
            tables += [{"name": name, **table} for name, table in value.items()]  # [rule.crowd]
        else:
            tables += value if isinstance(value, list) else [value]
    if not tables or not all(isinstance(table, dict) for table in tables):
        raise SettingsError(f"the file holds no rules. {_EXAMPLE}")
    return tables


def _rule(table: dict[str, Any]) -> Rule:
    if "name" not in table:
        raise SettingsError(f"a rule has no name. {_EXAMPLE}")
    for key in table.keys() - _KEYWORD_OF.keys():
        close = nearest(key, _KEYWORD_OF)
        advice = f"Did you mean {close!r}?" if close else f"The keys are {', '.join(_KEYWORD_OF)}."
        raise SettingsError(f"the rule {shown(table['name'])} has the unknown key {shown(key)}. {advice}")
    return Rule(**{_KEYWORD_OF[key]: value for key, value in table.items()})
