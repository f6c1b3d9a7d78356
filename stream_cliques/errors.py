"""Every error that the package raises on purpose. Each message names the cause and the remedy."""

import importlib
from types import ModuleType
from typing import Any


class StreamCliquesError(Exception):
    """The base of all the package's errors."""


class SettingsError(StreamCliquesError, ValueError):
    """An argument or option is wrong. The command exits with status 2."""


class ContactError(StreamCliquesError, ValueError):
    """A contact or a log cannot be used."""


class OutOfOrderError(ContactError):
    """A time lies before one that has already passed."""


class UnclearDayOrder(ContactError):
    """A date may have the day or the month first."""


class NeedsFileChoice(ContactError):
    """The message says already that --files chooses among the files."""


class TooManyCliquesError(StreamCliquesError, RuntimeError):
    """More than `max_cliques` cliques share an instant. `times` holds each instant that was given up."""

    def __init__(self, message: str, times: tuple[Any, ...] = ()) -> None:
        super().__init__(message)
        self.times = times


class StateError(StreamCliquesError, ValueError):
    """Saved state cannot be written or opened."""


class ServiceError(StreamCliquesError, RuntimeError):
    """A broker, receiver, server or cluster failed."""


class MissingExtraError(StreamCliquesError, ImportError):
    """A feature needs a package that is not installed."""


def import_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{feature} needs {module}, which is not installed. "
            f"Install it with: pip install 'stream-cliques[{extra}]'"
        ) from error


def shown(value: object, limit: int = 80) -> str:
    """A user's value as it appears in a message: quoted, short and free of control codes."""
    try:
        text = repr(value)
    except RecursionError:
        text = f"a {type(value).__name__} that is nested too deeply to show"
    if not text.isprintable():
        text = ascii(text)
    return text if len(text) <= limit else text[: limit - 1] + "…"
