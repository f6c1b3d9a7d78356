"""Makes a command's flags, and its two pages of help, from the table of options."""

import argparse
from collections.abc import Mapping
from typing import Any, NamedTuple

from stream_cliques.options import OPTIONS, SECTIONS, Option


class Command(NamedTuple):
    """A command has the `options` that are named, and those of a class of `keywords`.

    `usual` names those that the short help shows, and `changes` says how some differ in this command.
    """

    example: str
    options: str
    keywords: Any
    usual: str
    changes: Mapping[str, Mapping[str, Any]] = {}

    @property
    def all_options(self) -> dict[str, Option]:
        names = {"config", *self.options.split(), *getattr(self.keywords, "__annotations__", ())} - {"client"}
        return {
            name: each._replace(**self.changes.get(name, {}))
            for name, each in OPTIONS.items()
            if name in names
        }


def flag_of(name: str, option: Option) -> str:
    return f"--{'no-' if option.default is True else ''}{name.replace('_', '-')}"


def add_flags(parser: argparse.ArgumentParser, command: Command) -> None:
    options = command.all_options
    for section in SECTIONS:
        group = parser.add_argument_group(section)
        for name, option in options.items():
            if option.section == section:
                _add_flag(group, name, option)
    parser.set_defaults(usual={"help_all", *command.usual.split()})


def _add_flag(group: "argparse._ArgumentGroup", name: str, option: Option) -> None:
    flags = [*filter(None, [option.short]), flag_of(name, option)]
    how: dict[str, Any] = {"dest": name, "help": option.help.replace("%", "%%")}
    if option.opposite is not None:
        either = group.add_mutually_exclusive_group()
        either.add_argument(*flags, action="store_const", const=True, **how)
        either.add_argument(
            option.opposite[0], action="store_const", const=False, dest=name, help=option.opposite[1]
        )
    elif option.metavar is None:
        group.add_argument(*flags, action="store_false" if option.default else "store_true", **how)
    else:
        if option.is_passed_on:
            how["default"] = [] if option.repeats else option.default
        metavar = "|".join(option.choices) if option.choices and name != "decimal" else option.metavar
        group.add_argument(
            *flags,
            action="append" if option.repeats else "store",
            type=option.parse,
            choices=option.choices,
            required=option.is_required,
            metavar=metavar,
            **how,
        )


class ShortHelp(argparse.Action):
    """Shows only a command's usual options, in one list. A command that names none shows all."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        if (usual := parser.get_default("usual")) is not None:
            whole, parser = (
                parser,
                argparse.ArgumentParser(
                    usage=parser.usage,
                    prog=parser.prog,
                    description=parser.description,
                    formatter_class=parser.formatter_class,
                    add_help=False,
                ),
            )
            actions = whole._actions  # noqa: SLF001 - argparse has no public list of them
            for action in sorted(actions, key=lambda each: each.dest == "help_all"):
                if action.dest in usual or not action.option_strings:
                    parser._add_action(action)  # noqa: SLF001
        parser.print_help()
        parser.exit()
