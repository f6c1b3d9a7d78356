"""Which lines of a record's expired files must stay, because their contact or stay has not ended."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import orjson

from stream_cliques.model.clock import time_number


def still_lasting(paths: Sequence[Path], horizon: float, max_stay: float, until_next: bool) -> bytes:
    """The lines that end at the horizon or later, and each `up` that no `down` in these files has ended."""
    kept: dict[bytes, None] = {}
    ups: dict[object, list[tuple[float, bytes]]] = {}
    for time, row, line in sorted(
        (each for path in paths for each in _lasting_rows(path)), key=lambda each: each[0]
    ):
        nodes = frozenset(row.get(key) for key in ("u", "v", "node"))
        who = row.get("site"), None if until_next else row.get("place"), nodes
        if row.get("up_down") == "up":
            earlier = [] if until_next else ups.get(who, [])
            # The first shows since when it is up, and the latest is the one from which --max-stay counts.
            ups[who] = [*earlier[: bool(earlier) and time <= earlier[-1][0] + max_stay], (time, line)]
        elif row.get("up_down") == "down":
            ups.pop(who, None)
        elif _number(row["end"]) >= horizon:
            kept[line] = None
    kept |= {line: None for each in ups.values() if each[-1][0] + max_stay >= horizon for _, line in each}
    return b"".join(kept)


def _lasting_rows(path: Path) -> Iterator[tuple[float, dict[str, Any], bytes]]:
    with suppress(FileNotFoundError), path.open("rb") as file:
        for line in file:
            if b'"end":' in line:
                with suppress(ValueError, KeyError, TypeError):  # half written, or another program's
                    row = orjson.loads(line)
                    _number(row["end"] or 0)
                    yield _number(row["t"]), row, line.rstrip() + b"\n"


def _number(time: Any) -> float:
    try:
        return float(time)
    except ValueError:
        return time_number(datetime.fromisoformat(time))
