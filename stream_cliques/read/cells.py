"""Cuts one line of delimited text into cells."""

import re
from functools import cache

from stream_cliques.read.plan import WHITESPACE

_QUOTED = r'"((?:[^"]|"")*+)"'


class QuoteError(ValueError):
    """The quotes of a line do not pair up. `is_open` if the next line might close them."""

    def __init__(self, is_open: bool) -> None:
        fault = "a quote opens and never closes" if is_open else "text follows a closing quote"
        super().__init__(f'{fault}. Put quotes around a whole cell, and double any quote ("") inside it.')
        self.is_open = is_open


def split_cells(line: str, delimiter: str) -> list[str]:
    """As RFC 4180, but spaces may stand around quotes, and `WHITESPACE` splits on any run of blanks."""
    if delimiter == WHITESPACE:
        line = line.strip(" \t")
        if '"' not in line:
            return line.split() if line.isascii() else re.split("[ \t]+", line)
    elif '"' not in line:
        return line.split(delimiter)
    cell_pattern = _cell_pattern(delimiter)
    cells = []
    position = 0
    while True:
        match = cell_pattern.match(line, position)
        if match is None:
            raise QuoteError(is_open=re.match(rf" *{_QUOTED}", line[position:]) is None)
        quoted, bare, separator = match.groups()
        cells.append(bare if quoted is None else quoted.replace('""', '"'))
        if not separator:
            return cells
        position = match.end()


@cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    if delimiter == WHITESPACE:
        return re.compile(rf'(?:{_QUOTED}|(?!")([^ \t]*))([ \t]+|\Z)')
    mark = re.escape(delimiter)
    return re.compile(rf'(?: *+{_QUOTED} *+|(?! *+")([^{mark}]*))({mark}|\Z)')
