"""Find maximal (Δ, γ)-cliques in streams of time-stamped contacts.

The names in `__all__` are the public interface. Every submodule is private.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from stream_cliques.errors import (
    ContactError,
    MissingExtraError,
    OutOfOrderError,
    ServiceError,
    SettingsError,
    StateError,
    StreamCliquesError,
    StreamCliquesWarning,
    TooManyCliquesError,
)

if TYPE_CHECKING:
    from stream_cliques.alerts.features import GroupFeatures
    from stream_cliques.alerts.rules import Rule
    from stream_cliques.api import (
        clique_table,
        companion_table,
        gathering_table,
        gatherings,
        maximal_cliques,
        recurring_table,
        snapshot_table,
        sweep,
        trace_table,
        write_cliques,
        write_gatherings,
    )
    from stream_cliques.live.watch import Watch, watch
    from stream_cliques.logs.contact_log import read_contacts
    from stream_cliques.model.clique import Clique, Group
    from stream_cliques.model.gathering import Gathering
    from stream_cliques.output.panels import plot_sweep
    from stream_cliques.output.timeline import plot_cliques
    from stream_cliques.stream.clique_stream import CliqueStream
    from stream_cliques.stream.gathering_stream import GatheringStream

__version__ = "0.1.0"
__all__ = [
    "Clique",
    "CliqueStream",
    "ContactError",
    "Gathering",
    "GatheringStream",
    "Group",
    "GroupFeatures",
    "MissingExtraError",
    "OutOfOrderError",
    "Rule",
    "ServiceError",
    "SettingsError",
    "StateError",
    "StreamCliquesError",
    "StreamCliquesWarning",
    "TooManyCliquesError",
    "Watch",
    "clique_table",
    "companion_table",
    "gathering_table",
    "gatherings",
    "maximal_cliques",
    "plot_cliques",
    "plot_sweep",
    "read_contacts",
    "recurring_table",
    "snapshot_table",
    "sweep",
    "trace_table",
    "watch",
    "write_cliques",
    "write_gatherings",
]

# These load on first use, so that a command starts without those that it does not need.
_MODULE_OF = {
    **dict.fromkeys(("clique_table", "companion_table", "gathering_table", "gatherings"), "api"),
    **dict.fromkeys(("maximal_cliques", "snapshot_table", "sweep", "trace_table", "write_cliques"), "api"),
    **dict.fromkeys(("recurring_table", "write_gatherings"), "api"),
    "Clique": "model.clique",
    "CliqueStream": "stream.clique_stream",
    "Gathering": "model.gathering",
    "GatheringStream": "stream.gathering_stream",
    "Group": "model.clique",
    "GroupFeatures": "alerts.features",
    "Rule": "alerts.rules",
    "Watch": "live.watch",
    "watch": "live.watch",
    "plot_cliques": "output.timeline",
    "plot_sweep": "output.panels",
    "read_contacts": "logs.contact_log",
}

# Cliques and groups that the first release pickled look for their classes in a module of this name.
sys.modules[f"{__name__}.clique"] = sys.modules[__name__]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
