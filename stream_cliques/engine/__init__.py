"""The two streaming engines, and the choice between them. Integers go in, and integers come out.

The Python engine is the one to read. Each of its files has a twin of the same name in native/, and one suite
of tests holds both to the same results. Read them in this order:

    contract.py     the interface, and the layout of every table that crosses it
    windows.py      contacts become runs; spans.py and profile.py do that for contacts that last or weigh
    graph.py        the runs that are open, as a graph
    python.py       the loop that moves time, and offers each run to the consumers of consumer.py
    listing.py      the consumer that lists cliques, by the enumeration in search.py
    gatherings.py   the consumer that follows gatherings, by the connected parts in parts.py
    *_rule.py       the consumers that test alert rules

reference.py is the batch algorithm of the paper: Banerjee and Pal, "On the Enumeration of Maximal
(Δ, γ)-Cliques of a Temporal Network". docs/cliques.md argues why the engines find the same cliques.

    The paper's term                        Ours
    temporal network                        log, or feed
    vertex                                  node; its name outside the engine is a label
    link (u, v, t)                          contact
    edge of the static graph                pair
    Δ, γ, dt                                delta, gamma, step
    clique (X, [ta, tb])                    members, start, end
    cardinality, duration                   size, duration
    maximal clique of two vertices          run: a stretch of time in which a pair has γ contacts a window
    clique that can still be extended       group; it becomes a clique when one of its runs ends
"""

import functools
import warnings
from collections.abc import Callable

from stream_cliques.engine.contract import Buffer, Engine, Parameters
from stream_cliques.errors import SettingsError, shown

_HOW_TO_BUILD = "Install a C++17 compiler, then reinstall stream-cliques with pip's --no-cache-dir."


def choose_engine(name: str | None) -> str:
    """Check an engine's name. None picks the fastest one that is installed."""
    if name is None:
        return _default_engine()
    if name == "reference":
        raise SettingsError(
            "the reference engine needs the whole log. Use it with maximal_cliques, replay or sweep, "
            "or choose native or python."
        )
    if name not in ("native", "python"):
        raise SettingsError(f"engine is {shown(name)}, but must be native, python or reference.")
    if name == "native" and not _native_is_built():
        raise SettingsError(f"the native engine is not built. {_HOW_TO_BUILD} Or choose the python engine.")
    return name


@functools.cache
def engine_class(name: str) -> Callable[[Parameters], Engine]:
    if name == "native":
        from stream_cliques.engine._native import NativeEngine

        return NativeEngine
    from stream_cliques.engine.python import PythonEngine

    return PythonEngine


def ordering_for(name: str) -> Callable[..., None]:
    if name == "native":
        from stream_cliques.engine._native import put_in_order
    else:
        from stream_cliques.engine.ordering import put_in_order
    return put_in_order


def pairing_for(name: str) -> Callable[..., tuple[Buffer, Buffer, Buffer, int]]:
    if name == "native":
        from stream_cliques.engine._native import near_pairs
    else:
        from stream_cliques.engine.near_fixes import near_pairs
    return near_pairs


def _native_is_built() -> bool:
    try:
        engine_class("native")
    except ImportError:
        return False
    return True


@functools.cache
def _default_engine() -> str:
    if _native_is_built():
        return "native"
    warnings.warn(
        f"the native engine is not built, so the slower python engine runs. {_HOW_TO_BUILD}",
        RuntimeWarning,
        stacklevel=4,
    )
    return "python"
