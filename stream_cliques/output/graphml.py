"""Companions as a network in GraphML, which NetworkX, igraph and Gephi read."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import BinaryIO

from stream_cliques.model.roster import Roster
from stream_cliques.output.row_lines import Row, write_whole
from stream_cliques.output.row_tables import CellKind, Columns
from stream_cliques.output.text import printable

_TYPES = {CellKind.FIGURE: "double", CellKind.COUNT: "long", CellKind.TEXT: "string", CellKind.DAY: "string"}
_OPENING = '<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'


def write_graphml(columns: Columns, roster: Roster, batches: Iterable[Sequence[Row]], file: BinaryIO) -> None:
    """One edge for each pair, or with sites or days one for each of those. Its `weight` is its minutes."""
    edge_keys = {name: _TYPES[kind] for name, kind in columns.items() if kind in _TYPES} | {
        "weight": "double"
    }
    keys = [_key("node", name, "string") for name in ("name", "role")]
    keys += [_key("edge", name, kind) for name, kind in edge_keys.items()]
    opening, nodes = f'{_OPENING}{"".join(keys)}<graph edgedefault="undirected">\n', set[object]()
    part, done = None, set[object]()  # a member's rows come together, and repeat those of earlier members
    for rows in batches:
        lines, opening = [opening], ""
        for row in rows:
            if part != (part := (row.get("site"), row.get("day"))):
                done.clear()
            done.add(member := row["member"])
            if (companion := row["companion"]) in done:
                continue
            for label in (each for each in (member, companion) if each not in nodes):
                nodes.add(label)
                about = _data({"name": roster.name(label), "role": roster.role(label)})
                lines.append(f'<node id="{_text(label)}">{about}</node>\n')
            about = _data({name: row["minutes" if name == "weight" else name] for name in edge_keys})
            lines.append(f'<edge source="{_text(member)}" target="{_text(companion)}">{about}</edge>\n')
        write_whole("".join(lines).encode(), file)
    write_whole(f"{opening}</graph>\n</graphml>\n".encode(), file)


def _key(owner: str, name: str, kind: str) -> str:
    return f'<key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>\n'


def _data(values: Row) -> str:
    return "".join(
        f'<data key="{key}">{_text(value)}</data>' for key, value in values.items() if value is not None
    )


def _text(value: object) -> str:
    """XML cannot hold a control code, even escaped."""
    return escape(printable(str(value)))
