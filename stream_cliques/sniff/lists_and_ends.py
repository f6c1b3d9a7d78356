"""What a sample shows beyond two nodes and a time: lists of peers, ends, durations, ups and downs."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from stream_cliques.errors import ContactError, shown
from stream_cliques.patterns import Pattern
from stream_cliques.read.column_names import (
    names_end,
    names_node,
    names_start,
    pair_columns,
    spelled,
    time_columns,
)
from stream_cliques.read.json_values import flatten
from stream_cliques.read.plan import ReadPlan
from stream_cliques.read.roles import Roles
from stream_cliques.read.sample import Sample
from stream_cliques.read.times.ends import is_open
from stream_cliques.read.times.spellings import is_time_of_day, read_moment
from stream_cliques.sniff.time_parts import time_parts

_JUDGED_ROWS = 100
_DURATION = Pattern(r"(contact |call |time )?(duration|dur)( in)?( \w+)?")
LIKE_A_LENGTH = Pattern(
    r"(.* )?(duration|dur|elapsed|dwell|lasted)( .*)?|"
    r"((encounter|contact|visit|stay|call|event|session|bout|interaction|meeting) )?"
    r"(length|len|seconds|secs|minutes|mins)( (in )?(s|sec|secs|seconds|ms|min|minutes))?"
)
_LIKE_AN_END = Pattern(r"\b(end|ended|stop|until|finish|leave|left|out|exit|departure|last|off|to)\b")
_PEERS = Pattern(r".*\b(peers?|neighbou?rs|nearby|nearest|seen|contacts|recipients|to|devices|scans?)\b.*")


def peer_columns(sample: Sample) -> tuple[int, int, str] | None:
    """The column of a node, that of the list of its peers, and the name that reaches the peers' labels."""
    names = sample.names or ()
    listed = [place for place in range(len(names)) if sample.holds_lists(place)]
    if not listed or any(u not in listed and v not in listed for u, v in pair_columns(names)):
        return None
    for place in listed if not pair_columns(names) else ():
        if set(sample.cells(place)) == {"[]"} and _PEERS.fullmatch(spelled(names[place])):
            raise ContactError(
                f"{sample.source}: the lists under {shown(names[place])} are empty so far, and do not "
                "show how to read them. Give --columns, as in u=id,v=peers.*.id,t=time."
            )
    own = [
        i for i in range(len(names)) if i not in listed and i not in time_columns(names) and sample.cells(i)
    ]
    scores = {}
    for place in listed:
        for key, peers in _peer_values(sample.cells(place)).items():
            for u in own:
                shared = len(peers & {*sample.cells(u)})
                is_alike = bool(key) and key == names[u].rpartition(".")[2]
                is_named = bool(_PEERS.fullmatch(spelled(names[place]))) or (u, place) in pair_columns(names)
                if shared or is_alike or is_named:
                    score = (not key or names_node(key)) + names_node(names[u]) + is_alike + 2 * bool(shared)
                    scores[u, place, f"{names[place]}.*.{key}" if key else names[place]] = score, shared
    best = [columns for columns, score in scores.items() if score == max(scores.values())]
    return best[0] if len(best) == 1 else None


def _peer_values(cells: Sequence[str]) -> dict[str, set[str]]:
    """The values in some JSON lists that could be labels, by their key within an item."""
    values: dict[str, list[Any]] = {}
    for cell in cells[:_JUDGED_ROWS]:
        with suppress(ValueError, TypeError, RecursionError):
            for item in json.loads(cell):
                for key, value in (flatten(item) if isinstance(item, dict) else {"": item}).items():
                    values.setdefault(key, []).append(value)
    return {
        key: set(map(str, found))
        for key, found in values.items()
        if not time_columns([key])
        and any(isinstance(each, str) or (type(each) is int and each >= 0) for each in found)
    }


def plain_ending(
    sample: Sample, time: Sequence[int], taken: set[int], options: ReadPlan
) -> tuple[str, str] | None:
    """The option, and its column, by which the contacts plainly last."""
    return next(_plain_endings(sample, time, taken, options), None)


def _plain_endings(
    sample: Sample, time: Sequence[int], taken: set[int], options: ReadPlan
) -> Iterator[tuple[str, str]]:
    free = [place for place in range(min(sample.width, 200)) if place not in taken and place not in time]
    starts = any(names_start(sample.name(place)) for place in time)
    has_other_start = not starts and any(names_start(sample.name(place)) for place in free)
    events = [place for place in free if _holds_ups_and_downs(sample.cells(place))]
    # A watch's record has both columns, and only ups and downs fill one in every row.
    are_all_events = any(len(sample.cells(place)) == len(sample.rows) for place in events)
    for place in free if time and not has_other_start else ():
        if names_end(sample.name(place), beside_start=starts) and (sample.cells(place) or not are_all_events):
            parts = _end_parts(sample, time, place)
            gaps = gaps_between(sample, time, parts, options)
            # Beside a start, an early end is a bad row. So may a feed's first message be.
            if _mostly(gaps, lambda gap: gap is not None and (gap >= 0 or starts or sample.is_feed)):
                yield "end", "+".join(map(sample.name_or_number, parts))
    for place in free if not has_other_start else ():
        name = spelled(sample.name(place))
        is_named = _DURATION.fullmatch(name) or (starts and re.fullmatch(r"length( \w+)?", name))
        if is_named and _mostly(
            sample.cells(place), lambda cell: is_open(cell) or cell.lstrip("-+.")[:1].isdigit()
        ):
            yield "duration", sample.name(place)
    yield from (("up_down", sample.name_or_number(place)) for place in events)


def likely_ending(
    sample: Sample, time: Sequence[int], taken: set[int], options: ReadPlan
) -> tuple[str, str] | None:
    """The same for a column that only looks like a length or an end, and so is used only on request."""
    for place in range(min(len(sample.names or ()), 200)):
        name, cells = spelled(sample.name(place)), sample.cells(place)[:_JUDGED_ROWS]
        if place in taken or not cells or sample.name(place) in options.asked_names:
            continue
        if LIKE_A_LENGTH.fullmatch(name) and _mostly(
            cells, lambda cell: bool(re.fullmatch(r"[\d.,:]+ ?[a-z]{0,3}", cell))
        ):
            return "duration", sample.name(place)
        if _LIKE_AN_END.search(name) and time:
            parts = _end_parts(sample, time, place)
            gaps = gaps_between(sample, time, parts, options)
            if any(gaps) and all(gap is not None and gap >= 0 for gap in gaps):
                return "end", "+".join(map(sample.name_or_number, parts))
    return None


def _holds_ups_and_downs(cells: Sequence[str]) -> bool:
    return bool(cells) and all(cell.lower() in ("up", "down") for cell in cells[:_JUDGED_ROWS])


def _end_parts(sample: Sample, time: Sequence[int], place: int) -> tuple[int, ...]:
    """An end that is a time of day has a date of its own beside it, or else the start's."""
    parts = time_parts(place, None, sample.rows)
    if len(time) > 1 and any(map(is_time_of_day, sample.cells(place)[:3])):
        return parts if len(parts) > 1 and parts[1] == place else (time[0], place)
    return parts if parts[0] == place and not {*parts} & {*time} else (place,)


def gaps_between(
    sample: Sample, start: Sequence[int], end: Sequence[int], options: ReadPlan
) -> list[int | None]:
    """How much later one time is than another in each row that has an end. None for what is no time."""
    rows = zip(sample.joined(start)[:_JUDGED_ROWS], sample.joined(end), strict=False)
    return [_gap(one, other, options) for one, other in rows if not is_open(other)]


def _gap(start: str, end: str, options: ReadPlan) -> int | None:
    if is_time_of_day(start) and options.time_format is None:
        start, end = f"2000-01-01 {start}", f"2000-01-01 {end}"
    for each in (options, replace(options, day_first=True)):
        with suppress(ContactError):
            (one, style), (other, own) = read_moment(start, each), read_moment(end, each)
            return other - one if style.family == own.family else None
    return None


def _mostly(values: Sequence[Any], fits: Callable[[Any], bool]) -> bool:
    judged = values[:_JUDGED_ROWS]
    return 2 * sum(map(fits, judged)) >= len(judged)


def as_lasting(sample: Sample, roles: Roles, options: ReadPlan) -> Roles | None:
    """The same nodes with a start and an end, if another column keeps to one side of the time and near it."""
    if roles.clock is not None or len(sample.rows) < 3:
        return None
    time = int(roles.t)
    for place in range(min(sample.width, 16)):
        for start, end in ((time, place), (place, time)) if place not in roles.keys else ():
            gaps = gaps_between(sample, [start], [end], options) or [None]
            keeps_side = all(gap is not None and gap >= 0 for gap in gaps) and any(gaps)
            if keeps_side and _span_alike(sample, start, end, options):
                return replace(roles, t=start, ending=("end", sample.name_or_number(end)))
    return None


def _span_alike(sample: Sample, start: int, end: int, options: ReadPlan) -> bool:
    """A weight lies below each time too, but covers no such stretch as the times do."""
    starts = sample.cells(start)[:_JUDGED_ROWS]
    if any(starts == [str(first + row) for row in range(len(starts))] for first in (0, 1)):
        return False  # the numbers of the rows
    bounds = []
    for place in (start, end):
        cells = sample.cells(place)[:_JUDGED_ROWS]
        moments = [gap for cell in cells if (gap := _gap(starts[0], cell, options)) is not None]
        if not moments:
            return False
        bounds.append((min(moments), max(moments)))
    (first, last), (first_end, last_end) = bounds
    shorter, longer = sorted((last - first, last_end - first_end))
    return 0 < longer <= 3 * shorter and first_end - last <= longer
