"""Every error and warning that the package raises on purpose. Each message names the cause and the remedy."""

import importlib
import sys
import warnings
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


class StreamCliquesWarning(UserWarning):
    """The result may not be the one that was meant, as when a step is forgotten or a label is mistyped."""


class Aside(str):
    """A remark that only says what was done. Python gets no warning for it, unlike for a doubt."""


def warn(text: str) -> None:
    """A warning that points to the caller's own line, however deep in the package it arises."""
    frame, level = sys._getframe(), 1  # noqa: SLF001 - documented, despite its name
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, StreamCliquesWarning, stacklevel=level)


def warn_of_doubt(remark: str) -> None:
    if not isinstance(remark, Aside):
        warn(remark)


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
