"""Writes docs/options.md from the table in stream_cliques/options.py: `python -m tools.options_page`."""

import importlib
from pathlib import Path

from stream_cliques.cli import COMMANDS
from stream_cliques.cli.flags import flag_of
from stream_cliques.options import OPTIONS, SECTIONS, Option

PAGE = Path(__file__).parent.parent / "docs" / "options.md"
_INTRODUCTION = """\
<!-- Written by `python -m tools.options_page`. Change stream_cliques/options.py, and run that again. -->

# All options

This page is for looking an option up. To learn a command, start from its `--help`.

An option has one name: `--min-size 3` on the command line is `min-size = 3` in a
[`--config` file](gateways.md#keep-the-options-in-a-file), and `min_size=3` in [Python](api.md). A few mean
something narrower in one command, whose `--help-all` then says so.
"""


def page() -> str:
    options_of = {
        name: importlib.import_module(f"stream_cliques.cli.{name}").COMMAND.all_options for name in COMMANDS
    }
    lines = [_INTRODUCTION]
    for section in SECTIONS:
        lines += [f"## {section.capitalize()}", "", "| Option | Meaning | Commands |", "|---|---|---|"]
        for name, option in OPTIONS.items():
            commands = [command for command, options in options_of.items() if name in options]
            if option.section == section and commands:
                lines += _rows(name, option, _listed(commands))
        lines.append("")
    return "\n".join(lines)


def _rows(name: str, option: Option, commands: str) -> list[str]:
    value = "|".join(option.choices) if option.choices else option.metavar
    flags = [(" ".join(filter(None, [flag_of(name, option), value])), option.help)]
    flags += [option.opposite] if option.opposite else []
    return [f"| `{_in_cell(flag)}` | {_in_cell(meaning)} | {commands} |" for flag, meaning in flags]


def _in_cell(text: str) -> str:
    return text.replace("|", r"\|")


def _listed(commands: list[str]) -> str:
    others = [each for each in COMMANDS if each not in commands]
    if len(others) >= len(commands):
        return ", ".join(commands)
    return f"all but {', '.join(others)}" if others else "all"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
