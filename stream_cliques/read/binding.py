"""Finds the columns that a plan names, among those of one file, table or feed."""

import re
from collections.abc import Sequence
from dataclasses import replace

from stream_cliques.errors import SettingsError, shown
from stream_cliques.read.column_names import find_name, listed_names
from stream_cliques.read.envelopes import ABSENT, ARRIVAL, is_outside
from stream_cliques.read.json_values import Key
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.presets import preset_named
from stream_cliques.read.reading import Reading
from stream_cliques.read.roles import Roles, parts_of, without_path
from stream_cliques.read.sample import DoubtfulLog, Sample
from stream_cliques.read.selection import Field, outside_value
from stream_cliques.read.where import Condition, parse_conditions

_NEEDS = {
    "@topic": "MQTT, HTTP or a capture by mosquitto_sub -v, with a topic of so many levels",
    "@key": "Kafka messages with keys",
    "@timestamp": "Kafka messages, or a field of that name",
    "@first": "messages that are JSON arrays",
    ARRIVAL: "a live feed with --arrival-time, or a capture by mosquitto_sub -F %J",
}


class Untimed(DoubtfulLog):
    """The log is a feed that was written down, and its messages have no time."""


def with_outside(sample: Sample, reading: Reading) -> Sample:
    """The sample with the columns such as @file, which have one value for all of a file or a message."""
    asked = [*reading.options.asked_names, *reading.extra.values()]
    names = [name for name in asked if is_outside(name) and name not in (sample.names or ())]
    outside = {
        name: outside_value(name, reading.envelope) for name in names if name != ARRIVAL or not reading.clock
    }
    if missing := next((name for name, value in outside.items() if not value), None):
        need = _NEEDS.get(missing.partition(".")[0], "a file")
        raise (Untimed if missing == ARRIVAL else DoubtfulLog)(
            f"{sample.source} has no {missing}, which needs {need}."
        )
    if any(is_absent(each, sample, reading.options) for each in reading.options.conditions):
        outside[ABSENT] = ""
    return replace(sample, outside=outside)


def is_absent(condition: Condition, sample: Sample, plan: ReadPlan) -> bool:
    """Whether a preset drops rows by a column that a maker's export may lack, and that this one does."""
    of_preset = [] if plan.preset is None else preset_named(plan.preset).options.get("where", [])
    if not condition.passes_missing or sample.is_json or sample.names is None or is_outside(condition.column):
        return False
    return (
        condition in parse_conditions(of_preset, plan) and find_name(condition.column, sample.names) is None
    )


def field_named(
    name: str, by_role: dict[str, Field], roles: Roles, sample: Sample, option: str, split: str | None
) -> Field:
    """What an option means by a name: a column of the header, a role, a position from 1 or an alias."""
    if name in by_role and name not in (sample.names or ()):
        return by_role[name]
    keys: list[Key] = []
    for part in [name] if name in (sample.names or ()) else parts_of(name):
        if part in (sample.names or ()):
            keys.append(part)
        else:
            keys.append(
                int(part) - 1 if part.isdecimal() and int(part) else dict(roles.aliases).get(part, part)
            )
    field = field_at(keys, sample, option)
    for main in by_role.values():
        if main[:2] == field[:2]:
            return main
    is_numbers = re.compile(rf"[-+.\d\s\[\]]+(?:{re.escape(split or ',')}[-+.\d\s\[\]]+)+").fullmatch
    has_one_for_each = split is not None and any(map(is_numbers, sample.cells(field.places[0])))
    return field._replace(is_list=True) if has_one_for_each or (split and sample.is_feed) else field


def field_at(keys: Sequence[Key], sample: Sample, option: str) -> Field:
    names = sample.names or ()
    if len(keys) > 1 and (whole := "+".join(map(str, keys))) in names:
        keys = [whole]
    if len(keys) == 1 and isinstance(key := keys[0], str) and key not in names and without_path(key) != key:
        parent = without_path(key)
        return Field((_position(parent, sample, option),), key[len(parent) + 1 :], is_list=True)
    if any(isinstance(key, str) and key not in names and without_path(key) != key for key in keys):
        raise SettingsError(f"{option} cannot join a name with * to another. Choose one of them.")
    places = tuple(_position(key, sample, option) for key in keys)
    return Field(places, is_list=len(places) == 1 and sample.holds_lists(places[0]))


def _position(key: Key, sample: Sample, option: str) -> int:
    if isinstance(key, int):
        if key >= 0 and (key < sample.width or (option == "--columns" and sample.delimiter)):
            return key  # in text, each short row is reported with its line
        raise SettingsError(f"{option} needs column {key + 1}, but {sample.source} has {sample.width}.")
    if key in sample.outside:
        return -1 - [*sample.outside].index(key)
    if sample.names is None and key.isdecimal() and int(key):
        return _position(int(key) - 1, sample, option)
    if sample.names is None:
        remedy = "u,v,_,t" if option == "--columns" else "t,u,v,rssi, which also names the further columns"
        raise SettingsError(
            f"{option} names the column {shown(key)}, but {sample.source} has no header with that name. "
            f"Give roles by position, as in --columns {remedy}."
        )
    if (place := find_name(key, sample.names)) is None:
        lists = [name for place, name in enumerate(sample.names) if sample.holds_lists(place)]
        hint = (
            f" For a key within each item of a list, write {shown(f'{lists[0]}.*.{key}')}." if lists else ""
        )
        raise SettingsError(
            f"{option} names the column {shown(key)}, but {sample.source} has only "
            f"{listed_names(sample.names)}.{hint}"
        )
    return place
