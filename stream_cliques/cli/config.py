"""`--config FILE.toml`: long options, a watch's source and its rules, kept in a file."""

import argparse
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from stream_cliques.cli.messages import say
from stream_cliques.errors import SettingsError, shown

_EXAMPLE = 'Write one option a line, as in delta = "5m".'
_NO_OPTIONS = {"source", "rule", "about", "recognise", "remark"}  # the last three let a preset's file serve
# With a `source`, a file is a service's, and these are the service's own files.
_OF_THE_SERVICE = {"output", "format", "bad-rows-file"}
_LEFT_ALONE_IN_A_DRY_RUN = {
    *(
        "output",
        "format",
        "bad_rows_file",
        "late_file",
        "state",
        "record",
        "retain",
        "serve",
        "follow",
        "new_search",
    )
}


def long_options(parser: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    actions = parser._actions  # noqa: SLF001 - argparse has no public list of them
    flags = {
        flag[2:]: action for action in actions for flag in action.option_strings if flag.startswith("--")
    }
    return {name: action for name, action in flags.items() if name not in ("help", "help-all", "config")}


def configured(command: argparse.ArgumentParser, given: list[str]) -> list[str]:
    """The arguments that the file adds to those `given`.

    One file serves every command, so it may hold the options of any of them.
    """
    flags = given[: given.index("--")] if "--" in given else given
    paths = [each.removeprefix("--config=") for each in flags if each.startswith("--config=")]
    paths += [path for flag, path in pairwise(flags) if flag == "--config"]
    if not paths:
        return []
    if len(paths) > 1:
        raise SettingsError("--config is given twice. Put all the options in one file.")
    from stream_cliques.model.toml_files import read_toml

    try:
        return list(_arguments(read_toml(paths[0], "the options", _EXAMPLE), command, flags))
    except SettingsError as error:
        raise SettingsError(f"{shown(paths[0], 300)}: {error}") from None


def _arguments(
    table: dict[str, Any],
    command: argparse.ArgumentParser,
    flags: list[str],
) -> Iterator[str]:
    from stream_cliques.cli.flags import flag_of
    from stream_cliques.model.toml_files import nearest
    from stream_cliques.options import OPTIONS
    from stream_cliques.read.shapes.options import RIVALS

    options, named = long_options(command), {flag.partition("=")[0] for flag in flags}
    overruled = {action.dest for name, action in options.items() if f"--{name}" in named}
    overruled = overruled.union(*(rivals for rivals in RIVALS if rivals & overruled))
    overruled |= command.get_default("never_configured") or set()
    if "source" in table and "lateness" not in options and "notify" not in options:  # a command on logs
        overruled |= {options[name].dest for name in _OF_THE_SERVICE & options.keys()}
    if "--dry-run" in named or table.get("dry-run") or table.get("dry_run"):
        overruled |= _LEFT_ALONE_IN_A_DRY_RUN
    known = {flag_of(name, option)[2:] for name, option in OPTIONS.items() if name != "config"} | {
        "month-first"
    }
    if isinstance(table.get("rules"), list) and any(isinstance(each, dict) for each in table["rules"]):
        raise SettingsError(
            "rules names a file of rules. To keep them here, write [[rule]] and not [[rules]]."
        )
    for key, value in table.items():
        name = key.replace("_", "-")
        if name not in options and name not in _NO_OPTIONS and name not in known:
            close = nearest(name, known | {"source", "rule"}, cutoff=0)
            raise SettingsError(f"the key {shown(key)} is unknown. The nearest known one is {close!r}.")
        if (
            name in options
            and name not in _NO_OPTIONS
            and (spelled := _spelled(name, value, options[name]))
            and options[name].dest not in overruled
        ):
            yield from spelled
    if not isinstance(table.get("source", ""), str):
        raise SettingsError('source must be text, such as "mqtt://localhost/badges/#".')
    if "rule" in table and "rules" in table:
        raise SettingsError("it has both [[rule]] tables and a file of rules. Keep the rules in one place.")
    command.set_defaults(configured_source=table.get("source"), configured_to=table.get("to"))
    if "record" in table and "record" not in options and options.keys() & {"group", "notify"}:
        say(
            "warning: workers and collectors keep no record. The topic of contacts is the cluster's "
            "record, and every command reads it as a log."
        )
    if "rule" in table:
        from stream_cliques.alerts.rules import rules_in

        command.set_defaults(configured_rules=rules_in({"rule": table["rule"]}))


def _spelled(name: str, value: object, action: argparse.Action) -> list[str]:
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise SettingsError(f"{name} is {shown(value)}, but must be true or false, without quotes.")
        return [f"--{name}"] * value
    values = value if isinstance(value, list) else [value]
    if any(isinstance(each, bool | list | dict) for each in values):
        raise SettingsError(f"{name} is {shown(value)}, but must be text or a number. {_EXAMPLE}")
    if isinstance(action, argparse._AppendAction):  # noqa: SLF001
        return [f"--{name}={each}" for each in values]
    return [f"--{name}={','.join(map(str, values))}"]
