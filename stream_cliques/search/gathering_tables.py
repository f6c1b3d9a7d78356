"""An engine's tables of gatherings as `Gathering` objects."""

from collections.abc import Callable, Sequence
from itertools import chain, compress, starmap
from typing import Any

from stream_cliques.engine.contract import GATHERINGS, Buffer, rows_of, table_of, values
from stream_cliques.model.clique import in_order, sorted_rows
from stream_cliques.model.events import stable_id
from stream_cliques.model.gathering import Gathering, OpenGathering
from stream_cliques.model.labels import FIRST_NUMBERED, Labels, PinnedId
from stream_cliques.search.findings import Findings, Stays
from stream_cliques.search.labelling import Labelling, bounds

_SIZE = 5  # the place of the number of members, in a gathering's row


def ended_gatherings(tables: list[Buffer], labelling: Labelling, findings: Findings) -> list[Gathering]:
    return list(starmap(Gathering, _fields(tables, labelling, findings, are_open=False)))


def open_gatherings(tables: list[Buffer], labelling: Labelling, findings: Findings) -> list[OpenGathering]:
    return list(starmap(OpenGathering, _fields(tables, labelling, findings, are_open=True)))


def stays_in(tables: list[Buffer], labelling: Labelling) -> Stays:
    """Who attended the gatherings, in columns. Those shorter than `min_duration` are left out."""
    import numpy as np  # a program that only pushes contacts never loads it

    sizes = np.frombuffer(tables[0], np.int64)[_SIZE :: len(GATHERINGS[0])]
    nodes, firsts, lasts, _ = np.frombuffer(tables[1], np.int64).reshape(-1, len(GATHERINGS[1])).T
    starts, scale = np.cumsum(sizes) - sizes, labelling.scale
    lengths = np.maximum.reduceat(lasts, starts) - np.minimum.reduceat(firsts, starts)
    kept = np.repeat(lengths >= -(-scale.settings.min_duration // scale.tick), sizes)
    nodes, gatherings = nodes[kept], np.repeat(np.arange(len(sizes)), sizes)[kept]
    labels = {node: labelling.names[node] for node in np.unique(nodes[nodes < FIRST_NUMBERED]).tolist()}
    return Stays(gatherings, nodes, firsts[kept], lasts[kept], scale.tick, labels)


def _fields(
    tables: list[Buffer], labelling: Labelling, findings: Findings, *, are_open: bool
) -> list[tuple[Any, ...]]:
    """The fields of each, in order of ended, start and members."""
    rows, cells = rows_of(tables[0], GATHERINGS[0]), values(tables[1], "q")
    nodes, firsts, lasts, edges = (cells[place::4] for place in range(4))
    names, distinct = (
        labelling.names,
        {*firsts, *lasts, *(row[3] for row in rows), *values(tables[2], "q")[::3]},
    )
    label_of = {node: names[node] for node in {*nodes, *values(tables[3], "q")}}.__getitem__
    time = {ticks: labelling.time(ticks) for ticks in distinct}.__getitem__
    labels = list(map(label_of, nodes))
    spans = list(zip(map(time, firsts), map(time, lasts), strict=True))
    ids, formed = _names(tables, label_of, labelling.scale.tick, findings.site)
    shortest, found = -(-labelling.scale.settings.min_duration // labelling.scale.tick), []
    for (name, parent, taker, ended, peak, *_), (a, b) in zip(
        rows, bounds(row[_SIZE] for row in rows), strict=True
    ):
        start, end = min(firsts[a:b]), max(lasts[a:b])
        if end - start < shortest:
            continue
        span_of = dict(zip(labels[a:b], spans[a:b], strict=True))
        members = in_order(span_of)
        attendance = {member: span_of[member] for member in members}
        place = None
        if findings.place_of is not None:
            last_members = map(str, compress(labels[a:b], edges[a:b]))
            moment = end * labelling.scale.tick
            place = findings.place_of(last_members, labelling.scale.last_of_instant(moment), moment)
        fields = (
            members,
            time(start),
            time(end),
            peak,
            ids[name],
            time(formed[name]),
            time(ended),
            attendance,
            ids[parent],
            ids[taker],
            place,
        )
        present = [in_order(compress(labels[a:b], edges[a:b]))] if are_open else []
        found.append((ended, start, members, ids[name], (*fields, *present)))
    return [row[-1] for row in sorted_rows(found)]


def _names(
    tables: list[Buffer], label_of: Callable[[int], Any], tick: int, site: str | None
) -> tuple[list[str | None], list[int]]:
    """Each name's id, with None in the place NO_ROW, and when it formed."""
    names = rows_of(tables[2], GATHERINGS[2])
    founders = list(map(label_of, values(tables[3], "q")))
    pinned = {place: label.id for place, label in enumerate(founders) if type(label) is PinnedId}
    if set(map(type, founders)) != {str} or not "".join(founders).isascii():  # else they spell themselves
        founders = [str(label).encode(errors="backslashreplace").decode() for label in founders]
    ids = [
        pinned.get(a) or stable_id(site, str(formed * tick), is_between, sorted(founders[a:b]))
        for (formed, is_between, _), (a, b) in zip(names, bounds(count for _, _, count in names), strict=True)
    ]
    return [*ids, None], [formed for formed, _, _ in names]


def without_members(
    tables: Sequence[Buffer],
    goes: Callable[[int, int], bool],
    labels: Labels,
    tick: int,
    site: str | None,
) -> list[Buffer]:
    """The tables of GATHERINGS_STATE without the absent members for whose node and last tick `goes` holds."""
    rows, members = (rows_of(*each) for each in zip(tables[:2], GATHERINGS, strict=False))
    stay = [bool(edges) or not goes(node, last) for node, _, last, edges in members]
    rows = [
        (*row[:_SIZE], sum(stay[a:b]), *row[_SIZE + 1 :])
        for row, (a, b) in zip(rows, bounds(r[_SIZE] for r in rows), strict=True)
    ]
    members = list(compress(members, stay))
    remaining = {member[0] for member in members}
    return without_founders(
        [table_of(rows), table_of(members), *tables[2:]],
        lambda node, formed: node not in remaining and goes(node, formed),
        labels,
        tick,
        site,
    )


def without_founders(
    tables: list[Buffer], goes: Callable[[int, int], bool], labels: Labels, tick: int, site: str | None
) -> list[Buffer]:
    """An id follows from the founders' labels, so where `goes` holds for one, the id takes their place.

    It is given the founder's node, and the tick at which the gathering formed.
    """
    names, founders = rows_of(tables[2], GATHERINGS[2]), rows_of(tables[3], GATHERINGS[3])
    ids = _names(tables, labels.names.__getitem__, tick, site)[0]
    kept = [founders[a:b] for a, b in bounds(count for _, _, count in names)]
    for place, (formed, _, _) in enumerate(names):
        if any(goes(node, formed) for (node,) in kept[place]):
            kept[place] = [(labels[PinnedId(str(ids[place]))],)]
    names = [(*name[:2], len(each)) for name, each in zip(names, kept, strict=True)]
    return [*tables[:2], table_of(names), table_of(chain.from_iterable(kept)), *tables[len(GATHERINGS) :]]
