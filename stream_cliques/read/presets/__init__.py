"""Presets: the reading options for one maker's layout. Each is a TOML file in this folder.

Beside its options a preset has `about`, a sentence on what it reads, and `recognise`: the `keys` that all
occur in such data, and a pattern for the `topic` if the options need one. It may also have a
`remark` that is made whenever it is used, and the `lateness` that a watch needs for its maker's gateways.
"""

import re
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from stream_cliques.errors import SettingsError, shown
from stream_cliques.patterns import Pattern

JUDGED_CHARACTERS = 1 << 15
_FOLDER = Path(__file__).parent
_TOPICS = Pattern(r'"topic": ?"([^"]*)"|^([^\s{\["][^{\["\n]*?) [{\[]', re.M)  # of a capture


class Preset(NamedTuple):
    name: str
    about: str
    keys: list[str]
    topic: str | None
    remark: str | None
    lateness: str | None
    options: dict[str, Any]

    @property
    def hint(self) -> str:
        return f"This looks like {self.about} Give --preset {self.name}."


def preset_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


@cache
def preset_named(name: str) -> Preset:
    from stream_cliques.model.toml_files import nearest, options_in_toml, read_toml

    if name not in preset_names():
        close = nearest(str(name), preset_names())
        advice = f"Did you mean {close!r}? " * bool(close)
        raise SettingsError(
            f"there is no preset {shown(name)}. {advice}They are {', '.join(preset_names())}."
        )
    table = read_toml(_FOLDER / f"{name}.toml", "the preset's options", "")
    about, signs = table.pop("about"), table.pop("recognise")
    remark, lateness = table.pop("remark", None), table.pop("lateness", None)
    return Preset(name, about, signs["keys"], signs.get("topic"), remark, lateness, options_in_toml(table))


def recognised(text: str, topics: list[str]) -> Preset | None:
    """The preset that fits the beginning of a log, or some messages and their topics.

    The most telling wins.
    """
    text = text[:JUDGED_CHARACTERS]
    topics = [*topics, *(quoted or bare for quoted, bare in _TOPICS.findall(text))]
    words = {word.strip().casefold() for word in re.split(r'[",;\t\r\n\ufeff]', text)}
    fitting = [
        preset
        for preset in map(preset_named, preset_names())
        if words.issuperset(key.casefold() for key in preset.keys)
        and (preset.topic is None or any(fnmatchcase(topic, preset.topic) for topic in topics))
    ]
    return max(fitting, key=lambda preset: len(preset.keys) + bool(preset.topic), default=None)
