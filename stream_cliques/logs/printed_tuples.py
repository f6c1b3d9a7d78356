"""Lines such as `('a', 'b', 10)`, as Python prints contacts, turned into plain rows with commas."""

import re
from collections.abc import Iterator

from stream_cliques.read.delimited import Line
from stream_cliques.read.text import TextBlock

_QUOTED = r"""\"[^"\n]*"|'([^'"\n]*)'"""
_TUPLE = rf"(?m)^[ \t\[]*\(((?:{_QUOTED}|[^()'\"\n])++)\)[ \t,\]]*$"


def are_tuples(lines: list[Line]) -> bool:
    rows = [text for _, text in lines[:20] if not text.startswith(("#", "%"))]
    return 2 * sum("(" in text[:8] and re.match(_TUPLE, text) is not None for text in rows) >= max(
        1, len(rows)
    )


def without_brackets(
    lines: list[Line], blocks: Iterator[TextBlock]
) -> tuple[list[Line], Iterator[TextBlock]]:
    plain_blocks = (
        TextBlock(
            block.first_line, block.line_count, plain_rows(block.data.decode("latin-1")).encode("latin-1")
        )
        for block in blocks
    )
    return [Line(number, plain_rows(text)) for number, text in lines], plain_blocks


def plain_rows(text: str) -> str:
    return re.sub(_QUOTED, lambda m: m[0] if m[1] is None else f'"{m[1]}"', re.sub(_TUPLE, r"\1", text))
