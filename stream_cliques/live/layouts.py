"""Delimited lines in a feed. Their layout is found as a log's is, from the first lines that come."""

import re
from collections.abc import Generator, Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import takewhile
from operator import itemgetter
from typing import Any

from stream_cliques.errors import ContactError, SettingsError, shown
from stream_cliques.live.checking import Columns
from stream_cliques.live.ledger import Ledger, log
from stream_cliques.live.options import WatchOptions
from stream_cliques.logs.cells import QuoteError, split_cells
from stream_cliques.logs.layout import Line, comment_marks, find_layout
from stream_cliques.records.options import WHITESPACE, ReadOptions
from stream_cliques.records.records import condition_key
from stream_cliques.records.role_guessing import looks_like_time, plausible_roles, sample_positions
from stream_cliques.records.roles import Key, Roles, find_name, infer_roles, pair_columns, unit_in
from stream_cliques.records.time_parts import time_parts, with_endings

TRUSTED_AFTER = 5  # good lines; until then a layout may have come from a stray line, and can be replaced
_ATTEMPTS = 10  # to find a layout, in one batch


@dataclass
class _Layout:
    delimiter: str
    comment: str
    header: list[str] | None
    width: int
    places: list[int]  # of u and v, of the conditions, and then of the site
    time: list[int]
    good_lines: int = 0


class LineReader:
    def __init__(self, options: WatchOptions, ledger: Ledger) -> None:
        self._options, self._reading, self._ledger = options, options.reading, ledger
        self._layout: _Layout | None = None
        self._header: str | None = None  # a line that came alone, before any row
        self._to_skip = self._reading.skip_lines
        self.saw_json = False

    @property
    def is_settled(self) -> bool:
        return self._layout is not None

    def columns(self, lines: list[str]) -> Iterator[Columns]:
        done, attempts = min(self._to_skip, len(lines)), _ATTEMPTS
        self._to_skip -= done
        while done < len(lines):
            if self._layout is None or (attempts and self._doubts(self._layout, lines[done])):
                attempts = max(0, attempts - 1)
                skipped, is_settled = self._settle(lines[done:], one_by_one=attempts > 0)
                done += skipped
                if not is_settled:
                    continue
            assert self._layout is not None
            done = yield from self._read(self._layout, lines, done, may_doubt=attempts > 0)

    def _doubts(self, layout: _Layout, line: str) -> bool:
        """Whether a line is a new header, or does not fit a layout that little speaks for."""
        cells = [cell.strip() for cell in _cells(line, layout.delimiter)]
        if cells == layout.header or re.match(layout.comment, line):
            return False
        if layout.good_lines < TRUSTED_AFTER and layout.header is None and len(cells) < 2:
            return True
        return not self._options.arrival_time and self._is_header(cells)

    def _is_header(self, cells: list[str]) -> bool:
        roles = self._reading.roles
        if len(set(cells)) < len(cells):
            return False
        if roles is not None and isinstance(roles.u, str) and isinstance(roles.v, str):
            return {roles.u.casefold(), roles.v.casefold()} <= {cell.casefold() for cell in cells}
        if self._options.arrival_time:  # with no time to tell them apart, a,b and badge1,badge2 are contacts
            is_label = re.compile(r"[ab]|.*\d.*", re.I).fullmatch
            return any(not is_label(cells[u]) and not is_label(cells[v]) for u, v in pair_columns(cells))
        if any(looks_like_time(cell, self._reading) for cell in cells):
            return False
        return bool(pair_columns(cells)) and infer_roles(cells) is not None

    def _read(
        self, layout: _Layout, lines: list[str], start: int, *, may_doubt: bool
    ) -> Generator[Columns, None, int]:
        """Yields the columns of the lines from `start` that fit, and returns where it stopped."""
        table, originals = [], []
        is_comment, needed = re.compile(layout.comment).match, max(layout.places + layout.time) + 1
        roles = self._reading.roles
        is_strict = layout.delimiter not in (WHITESPACE, "\t") and not (roles and roles.by_position)
        stop = len(lines)
        for place in range(start, stop):
            line = lines[place]
            if is_comment(line):
                continue
            try:
                cells = split_cells(line, layout.delimiter)
            except QuoteError as error:
                self._ledger.reject(line, str(error))
                continue
            fits = len(cells) >= needed and not (is_strict and "".join(cells[layout.width :]).strip())
            if not fits or not layout.time or not cells[layout.time[0]][:1].isdigit():
                if [cell.strip() for cell in cells] == layout.header or not line.strip(' \t,;|"'):
                    continue
                if may_doubt and place > start and self._doubts(layout, line):
                    stop = place
                    break
                if not fits:
                    reason = (
                        f"the line has {len(cells)} column(s), not {layout.width}. Check it, or --columns."
                    )
                    self._ledger.reject(line, reason)
                    continue
            table.append(cells)
            originals.append(line)
            layout.good_lines += 1
        us, vs, *rest = (list(map(itemgetter(place), table)) for place in layout.places)
        site = None if self._options.by is None else rest.pop()
        times = list(map(itemgetter(*layout.time), table)) if layout.time else []
        if len(layout.time) > 1:
            times = list(map(" ".join, times))
        unit = unit_in(" ".join(name for at, name in enumerate(layout.header or ()) if at in layout.time))
        yield Columns(us, vs, times, rest, site, originals.__getitem__, self._reading, unit)
        return stop

    def _settle(self, lines: list[str], *, one_by_one: bool) -> tuple[int, bool]:
        """Find a layout. Returns how many lines that dealt with, and whether the next can be read."""
        marks = tuple(f"{mark} " for mark in comment_marks(self._reading))
        try:
            if self._options.arrival_time:
                return self._settle_untimed(lines[0])
            return self._settle_timed(lines)
        except (ContactError, SettingsError) as error:
            failed = lines[:1] if one_by_one else lines
            for line in failed:
                if not line.startswith(marks):
                    self._ledger.reject(line, str(error))
            return len(failed), False

    def _settle_timed(self, lines: list[str]) -> tuple[int, bool]:
        before = [Line(-1, self._header)] if self._header is not None else []
        found = find_layout(before + [Line(i, lines[i]) for i in sample_positions(len(lines))], self._reading)
        if not found.sample:
            if found.header is not None and found.first_line > 0:
                self._header, self._layout = lines[found.first_line - 1], None
            return len(lines), False
        if found.delimiter == WHITESPACE and self.saw_json and self._reading.separator is None:
            raise ContactError("it is not JSON. For lines with spaces among JSON, give --delimiter space.")
        roles = self._reading.roles
        if roles is None and found.is_konect and found.names is None:
            roles = Roles(0, 1, 3)
        roles = roles or self._likely_roles(found.names, found.sample, found.width)
        time = [_place(key, found.names) for key in roles.keys[2:]]
        places = self._places(roles, found.names)
        if found.delimiter == WHITESPACE:  # the spaces inside a time are no delimiters
            whole = with_endings(tuple(time), None, found.sample)
            if len(time) == 1 and (parts := time_parts(time[0], None, found.sample))[:2] == (
                time[0],
                time[0] + 1,
            ):
                whole = parts
            time = list(takewhile(lambda place: place not in places[:2], whole)) or time
        if self._reading.roles is None and self._options.by is not None and places[-1] in places[:2]:
            raise ContactError("besides the site, there are not two columns of nodes. Check --columns.")
        if not any(max(places + time) < len(cells) for cells in found.sample):
            raise ContactError(f"the line has too few columns: {max(places + time) + 1} are needed.")
        self._layout = _Layout(found.delimiter, found.comment, found.header, found.width, places, time)
        self._header = None
        if self._reading.roles is None:
            spec = {**dict.fromkeys(time, "t"), places[0]: "u", places[1]: "v"}
            log.info(f"reading with --columns {','.join(spec.get(i, '_') for i in range(max(spec) + 1))}")
        return (max(0, found.first_line) if found.header else 0), True

    def _likely_roles(self, names: list[str] | None, sample: list[list[str]], width: int) -> Roles:
        readings = plausible_roles(names, sample, width, self._reading)
        if len(readings) == 1:
            return readings[0]
        if names is None and width >= 3 and Roles(0, 1, 2) in readings:
            return Roles(0, 1, 2)  # a feed cannot wait for more lines to decide
        raise ContactError(
            "cannot tell which columns hold the nodes and the time. Give --columns, as in u,v,_,t."
        )

    def _settle_untimed(self, line: str) -> tuple[int, bool]:
        delimiter = self._reading.separator or next((mark for mark in "\t;,|" if mark in line), WHITESPACE)
        marks = comment_marks(self._reading)
        comment = rf"[ \t]*[{re.escape(marks)}]" if marks else "(?!)"
        cells = [cell.strip() for cell in _cells(line, delimiter)]
        if re.match(comment, line):
            return 1, False
        if len(cells) < 2 or (delimiter == WHITESPACE and self.saw_json and self._reading.separator is None):
            raise ContactError("it is neither JSON nor a line with two nodes, such as a,b.")
        header = cells if self._is_header(cells) else None
        roles = self._reading.roles or Roles(*(pair_columns(cells)[0] if header else (0, 1)), len(cells))
        self._layout = _Layout(delimiter, comment, header, len(cells), self._places(roles, header), [])
        return 0, True

    def _places(self, roles: Roles, names: list[str] | None) -> list[int]:
        wanted = [condition.column for condition in self._reading.conditions]
        wanted += [] if self._options.by is None else [self._options.by]
        keys = [name if names and name in names else condition_key(name, roles) for name in wanted]
        return [_place(key, names) for key in (roles.u, roles.v, *keys)]

    def _given(self) -> str:
        """The options that a layout follows from."""
        reading = self._reading
        return repr(
            (
                reading.roles,
                reading.separator,
                [c.column for c in reading.conditions],
                self._options.arrival_time,
            )
        )

    def state(self) -> dict[str, Any]:
        layout = self._layout and asdict(self._layout)
        return {
            "given": self._given(),
            "layout": layout,
            "header": self._header,
            "to_skip": self._to_skip,
            "saw_json": self.saw_json,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._header, self._to_skip, self.saw_json = state["header"], state["to_skip"], state["saw_json"]
        if state["layout"] is not None:
            layout = _Layout(**state["layout"])
            if state["given"] == self._given():
                self._layout = layout
            elif layout.header is not None:  # the source resumes below it
                self._header = layout.delimiter.join(f'"{name}"' for name in layout.header)


def roles_from_content(names: list[str], rows: Sequence[Sequence[str]], options: ReadOptions) -> Roles | None:
    """The roles by name, if the values leave no doubt."""
    readings = plausible_roles(names, rows, len(names), options)
    if len(readings) != 1:
        return None
    u, v, *time = (names[int(key)] for key in readings[0].keys)
    return Roles.of(u, v, time)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return split_cells(line, delimiter)
    except QuoteError:
        return line.split(delimiter)


def _place(key: Key, names: list[str] | None) -> int:
    place = key if isinstance(key, int) else find_name(key, names or [])
    if place is None:
        raise ContactError(
            f"no header names the column {shown(key)}. Name the columns by position, "
            "as in --columns u,v,t,site."
        )
    return place
