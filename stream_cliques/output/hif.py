"""Results as a hypergraph in HIF, the JSON format that XGI, HypergraphX and HyperNetX read.

Each clique or gathering is a hyperedge. Only the set of nodes is held in memory.
"""

import shutil
from collections.abc import Iterable, Sequence
from itertools import count
from typing import BinaryIO

from stream_cliques.model.roster import Roster
from stream_cliques.output.row_lines import Row, json_lines, write_whole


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


def write_hif(
    columns: Sequence[str], roster: Roster, batches: Iterable[Sequence[Row]], file: BinaryIO
) -> None:
    """Results without an id are numbered."""
    import tempfile

    nodes: set[str] = set()
    numbers, names = count(), [name for name in columns if name not in ("members", "id", "size")]
    with tempfile.TemporaryFile() as spool:
        incidences = _JsonArray(file, b'{"network-type": "undirected",\n"incidences": [\n')
        edges = _JsonArray(spool, b',\n"edges": [\n')
        for batch in batches:
            named = [(edge["id"] if "id" in edge else next(numbers), edge) for edge in batch]
            rows = [row for each in named for row in _incidences(*each)]
            nodes.update(row["node"] for row in rows)
            incidences.extend(rows)
            edges.extend(
                [{"edge": key, "attrs": {name: edge.get(name) for name in names}} for key, edge in named]
            )
        incidences.close()
        edges.close()
        spool.seek(0)
        shutil.copyfileobj(spool, file)
    listed = _JsonArray(file, b',\n"nodes": [\n')
    listed.extend([_node(label, roster) for label in sorted(nodes)])
    listed.close()
    write_whole(b"}\n", file)


def _incidences(key: str | int, edge: Row) -> list[Row]:
    if "attendance" not in edge:
        return [{"edge": key, "node": str(label)} for label in edge["members"]]
    return [
        {"edge": key, "node": str(label), "attrs": {"start": first, "end": last}}
        for label, (first, last) in edge["attendance"].items()
    ]


def _node(label: str, roster: Roster) -> Row:
    if label not in roster:
        return {"node": label}
    return {"node": label, "attrs": {"name": roster.name(label), "role": roster.role(label)}}
