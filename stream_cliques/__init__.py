"""Find maximal (Δ, γ)-cliques in streams of time-stamped contacts.

The names in `__all__` are the public interface. Every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from stream_cliques.clique import Clique, Group
from stream_cliques.errors import (
    ContactError,
    MissingExtraError,
    OutOfOrderError,
    ServiceError,
    SettingsError,
    StateError,
    StreamCliquesError,
    TooManyCliquesError,
)
from stream_cliques.stream import CliqueStream

if TYPE_CHECKING:
    from stream_cliques.logs.log import read_contacts

__version__ = "0.1.0"
__all__ = [
    "Clique",
    "CliqueStream",
    "ContactError",
    "Group",
    "MissingExtraError",
    "OutOfOrderError",
    "ServiceError",
    "SettingsError",
    "StateError",
    "StreamCliquesError",
    "TooManyCliquesError",
    "read_contacts",
]

# These bring in large libraries, so they load on first use.
_MODULE_OF = {
    "read_contacts": "logs.log",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
