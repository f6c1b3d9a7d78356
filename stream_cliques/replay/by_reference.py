"""The reference algorithm behind the batch path's interface."""

from array import array
from collections import Counter

from stream_cliques.engine.contract import Found
from stream_cliques.engine.reference import Reference
from stream_cliques.errors import SettingsError
from stream_cliques.replay.stopwatch import Stopwatch
from stream_cliques.search.driver import Piece, Raw, Totals


def search_by_reference(pieces: list[Piece], stopwatch: Stopwatch) -> tuple[list[Raw], Totals, int]:
    """The cliques of a whole log, their totals, and the iterations of Algorithm 2."""
    if not pieces:
        return [], Totals(), 0
    last = pieces[-1]
    if last.scale.has_spans:
        raise SettingsError(
            "the reference engine is the paper's algorithm, which has no lasting contacts, weights or tight "
            "cliques. Choose the native or the python engine."
        )
    settings, tick = last.scale.settings, last.scale.tick
    contacts = [
        (u, v, time * (piece.scale.tick // tick))
        for piece in pieces
        for u, v, time in zip(piece.us.tolist(), piece.vs.tolist(), piece.ticks.tolist(), strict=True)
    ]
    exact = (int(piece.ticks[0]) * piece.scale.tick // tick for piece in pieces if piece.scale.step == 0)
    with stopwatch.running():
        reference = Reference(
            contacts,
            settings.delta // tick,
            int(settings.gamma),
            pieces[0].scale.step // tick,
            exact_from=next(exact, None),
            clip=settings.clip,
            count_repeats=settings.count_repeats,
        )
        cliques = sorted(
            (end, start, sorted(members))
            for members, start, end in reference.maximal_cliques()
            if len(members) >= settings.min_size and (end - start) * tick >= settings.min_duration
        )
    per_end = Counter(end for end, _, _ in cliques)
    if crowded := [
        last.style.time(end * tick) for end, count in per_end.items() if count > settings.max_cliques
    ]:
        raise settings.too_many_cliques(crowded)
    found = Found(
        array("q", [start for _, start, _ in cliques]),
        array("q", [end for end, _, _ in cliques]),
        array("I", [len(members) for _, _, members in cliques]),
        array("I", [node for _, _, members in cliques for node in members]),
    )
    longest = max((end - start for end, start, _ in cliques), default=0)
    totals = Totals(0, reference.repeats, 0, 0, len(cliques), max(found.sizes, default=0), longest * tick)
    raw = Raw(found, Found(b"", b"", b"", b""), [], [], [], last.names, tick, last.style, "python")
    return [raw] if cliques else [], totals, reference.iterations
