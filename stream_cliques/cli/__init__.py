"""The `stream-cliques` command: it parses the call, runs one command and turns errors into messages.

A command is a module with a `COMMAND` that names its options, `add_arguments(parser)` for whatever else it
takes, and `run(args) -> int`. It imports large libraries only inside `run`, so that `--help` stays quick.
"""

import argparse
import atexit
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import NoReturn

from stream_cliques import __version__
from stream_cliques.cli.config import configured
from stream_cliques.cli.messages import say
from stream_cliques.errors import SettingsError, StreamCliquesError, shown

COMMANDS = {
    "inspect": "say what a log holds, and propose delta and gamma",
    "gatherings": "find the meetings of recorded logs, in a crowd of any size",
    "companions": "list who was with whom, and for how many minutes",
    "trace": "list who was exposed to a case, and whom they exposed in turn",
    "snapshots": "list who was with whom at regular times",
    "replay": "find the cliques of recorded logs",
    "watch": "follow a live feed, with alerts and a live page",
    "worker": "share the sites of a Kafka topic among many machines",
    "collect": "store, show and send the events of such workers",
    "sweep": "try many values of delta and gamma on one log",
    "mute": "silence a rule or a site of a running watch for a while",
    "forget": "remove a person from a watch's state file and record",
}
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if argv is None:  # the process is ours, and NumPy's idle algebra threads would spin on its cores
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        gc.set_threshold(100_000)  # results and imports make many objects and hardly a cycle
        atexit.register(gc.freeze)  # spares the search for cycles among all modules at the exit
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_args, **_keywords: say(f"warning: {message}")
            args = _parsed(arguments)
            status: int = args.run(args)
            sys.stdout.flush()
            return status
    except BrokenPipeError:
        _drop_unwritten_output()
        return 0
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    except StreamCliquesError as error:
        say(f"error: {error}")
        return 2 if isinstance(error, SettingsError) else 1
    except OSError as error:
        _drop_unwritten_output()
        where = f" {shown(error.filename, 300)}" if error.filename else ""
        say(f"error: cannot read or write{where}: {error.strerror or error}. Check the path and the disk.")
        return 1
    except MemoryError:
        say("error: out of memory. Lower --delta, --max-cliques or --jobs.")
        return 1
    except Exception as error:
        if os.environ.get("STREAM_CLIQUES_DEBUG"):
            raise
        say(f"internal error: {shown(error, 300)}. Please report it; STREAM_CLIQUES_DEBUG=1 shows where.")
        return 1


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """The usage of a command is a screenful, in which the mistake would be lost."""
        hint = " `stream-cliques inspect FILE` proposes one." * message.endswith("required: --delta")
        self.exit(2, f"{self.prog}: error: {message}.{hint} See {self.prog} --help.\n")


class _RaisingParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SettingsError(f"{message}.")


def _parsed_again(arguments: list[str]) -> argparse.Namespace:
    """For a running watch, which a mistake in its --config file must not end."""
    return _parsed(arguments, _RaisingParser)


def _parsed(arguments: list[str], kind: type[argparse.ArgumentParser] = _Parser) -> argparse.Namespace:
    # No abbreviations: a later flag could make a working one ambiguous.
    parser = kind(
        prog="stream-cliques",
        description="Find groups in time-stamped contacts: people of whom every pair met at least "
        "gamma times in every window of length delta.",
        epilog="example: stream-cliques inspect contacts.csv",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    added: list[str] = []
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, allow_abbrev=False, add_help=False)
        if name in arguments[:1]:
            add_arguments(command, name)
            command.set_defaults(arguments=arguments, parse_again=partial(_parsed_again, arguments))
            added = configured(command, arguments[1:])
    args = parser.parse_args([*arguments[:1], *added, *arguments[1:]])
    if sum(each.partition("=")[0] == "--preset" for each in arguments) > 1:
        say(f"warning: --preset is given twice, and only the last counts: {shown(args.preset)}.")
    if hasattr(args, "columns"):
        from stream_cliques.cli.log_options import follow_record

        follow_record(
            args, {each[2:].partition("=")[0].replace("-", "_").replace("month_", "day_") for each in added}
        )
    if (
        getattr(args, "preset", None) is not None
        and getattr(args, "time_unit", "") is None
        and not getattr(args, "arrival_time", False)
    ):
        from stream_cliques.read.presets import preset_named

        args.time_unit = preset_named(args.preset).options.get("time_unit")
    return args


def add_arguments(command: argparse.ArgumentParser, name: str) -> None:
    from stream_cliques.cli.flags import ShortHelp, add_flags

    module = importlib.import_module(f"{__name__}.{name}")
    command.formatter_class = argparse.RawDescriptionHelpFormatter
    command.description = f"example: {module.COMMAND.example}\n\n{COMMANDS[name].capitalize()}."
    command.usage = argparse.SUPPRESS
    command.add_argument("-h", "--help", action=ShortHelp, nargs=0, help="Show the usual options.")
    command.add_argument("--help-all", action="help", help="Show all the options.")
    module.add_arguments(command)
    add_flags(command, module.COMMAND)
    command.set_defaults(run=module.run, configured_source=None, configured_to=None, configured_rules=())


def _drop_unwritten_output() -> None:
    """Keep Python's last flush of a dead standard output from printing a traceback."""
    try:
        sys.stdout.flush()
    except OSError:
        from stream_cliques.files import discard_writes_to

        discard_writes_to(sys.stdout.fileno())
