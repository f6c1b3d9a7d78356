"""The files of the views, put together for the report and for the live page."""

import re
from functools import cache
from importlib.resources import files
from string import Template

_IMPORT = re.compile(r'^import \{[^}]*\} from "\./(\w+\.js)";\n', re.M)


def text_of(name: str) -> str:
    return files("stream_cliques.output.page").joinpath(name).read_text(encoding="utf-8")


@cache
def script(entry: str) -> str:
    """A module behind all that it imports, as one. So their top-level names must differ."""
    modules: dict[str, str] = {}

    def add(name: str) -> None:
        if name not in modules:
            source = text_of(name)
            for imported in _IMPORT.findall(source):
                add(imported)
            modules[name] = re.sub(r"^export ", "", _IMPORT.sub("", source), flags=re.M)

    add(entry)
    return "\n".join(modules.values())


def markup(name: str, **parts: str) -> str:
    """An HTML file with the shared parts, and these, in place of its $names."""
    return Template(text_of(name)).substitute(
        parts, explorer=text_of("explorer.html"), icon=text_of("icon.svg")
    )
