"""Results in their public order."""

from array import array
from collections.abc import Callable
from itertools import islice

from stream_cliques.engine.contract import Found, values


def put_in_order(found: Found, check: Callable[[], None] | None = None) -> None:
    """In place: sort each clique's members, and cliques that share an end by start and then by members.

    The native twin calls `check` now and then, which may raise. A thread in this one can simply be left.
    """
    members = iter(values(found.members, "I"))
    cliques = [sorted(islice(members, size)) for size in values(found.sizes, "I")]
    ends, starts, lasts = map(values, (found.ends, found.starts, found.public_ends), "qqq")
    rows = sorted(zip(ends, starts, cliques, lasts, strict=True))
    found.starts[:] = array("q", [start for _, start, _, _ in rows])
    found.sizes[:] = array("I", [len(clique) for _, _, clique, _ in rows])
    found.members[:] = array("I", [node for _, _, clique, _ in rows for node in clique])
    if len(found.lasts):
        found.lasts[:] = array("q", [last for *_, last in rows])
