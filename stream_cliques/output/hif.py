"""Results as a hypergraph in HIF, the JSON format that XGI, HypergraphX and HyperNetX read.

Each clique or gathering is a hyperedge. Only the set of nodes is held in memory.
"""

import shutil
from collections.abc import Iterable, Sequence
from typing import Any, BinaryIO, NamedTuple

from stream_cliques.model.roster import Roster
from stream_cliques.output.row_lines import Row, json_lines, write_whole


class Hyperedge(NamedTuple):
    id: str | int
    attrs: Row
    members: Sequence[Any]
    member_attrs: Sequence[Row] | None = None


class _JsonArray:
    """The items of an array, written as they come."""

    def __init__(self, file: BinaryIO, opening: bytes) -> None:
        self._file, self._opening = file, opening

    def extend(self, rows: Sequence[Row]) -> None:
        if rows:
            items = json_lines(rows)[:-1].replace(b"\n", b",\n")
            write_whole((self._opening or b",\n") + items, self._file)
            self._opening = b""

    def close(self) -> None:
        write_whole(self._opening + b"\n]", self._file)


def write_hif(batches: Iterable[Sequence[Hyperedge]], file: BinaryIO, roster: Roster) -> None:
    import tempfile

    nodes: set[str] = set()
    with tempfile.TemporaryFile() as spool:
        incidences = _JsonArray(file, b'{"network-type": "undirected",\n"incidences": [\n')
        edges = _JsonArray(spool, b',\n"edges": [\n')
        for batch in batches:
            rows = [row for edge in batch for row in _incidences(edge)]
            nodes.update(row["node"] for row in rows)
            incidences.extend(rows)
            edges.extend([{"edge": edge.id, "attrs": edge.attrs} for edge in batch])
        incidences.close()
        edges.close()
        spool.seek(0)
        shutil.copyfileobj(spool, file)
    listed = _JsonArray(file, b',\n"nodes": [\n')
    listed.extend([_node(label, roster) for label in sorted(nodes)])
    listed.close()
    write_whole(b"}\n", file)


def _incidences(edge: Hyperedge) -> list[Row]:
    if edge.member_attrs is None:
        return [{"edge": edge.id, "node": str(label)} for label in edge.members]
    pairs = zip(edge.members, edge.member_attrs, strict=True)
    return [{"edge": edge.id, "node": str(label), "attrs": attrs} for label, attrs in pairs]


def _node(label: str, roster: Roster) -> Row:
    if label not in roster:
        return {"node": label}
    return {"node": label, "attrs": {"name": roster.name(label), "role": roster.role(label)}}
