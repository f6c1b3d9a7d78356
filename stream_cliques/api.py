"""The functions that search a whole log. docs/api.md describes their keywords."""

import math
import os
from collections.abc import Generator, Hashable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from stream_cliques.errors import warn
from stream_cliques.model.clique import Clique
from stream_cliques.model.gathering import DEFAULT_MIN_PEAK, Gathering
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import UNIT, Duration, read_time
from stream_cliques.model.triples import unpacked
from stream_cliques.options import (
    CliqueTableKeywords,
    CompanionKeywords,
    GatheringKeywords,
    GatheringTableKeywords,
    ReplayKeywords,
    SnapshotKeywords,
    SweepKeywords,
    TraceKeywords,
    check_names,
    with_keywords,
)
from stream_cliques.replay.arguments import (
    FOR_READING,
    FOR_STREAMS,
    clique_job,
    display_for,
    for_each_site,
    gathering_job,
    log_and_settings,
    log_from,
    members_in,
    period_for,
    reading_of,
    reading_options,
    selection_of_gatherings,
    table_job,
    with_unit_of_log,
)
from stream_cliques.stream.clique_stream import CliqueStream
from stream_cliques.stream.gathering_stream import GatheringStream
from stream_cliques.stream.push_stream import PushStream, Result

if TYPE_CHECKING:
    import pyarrow as pa

    from stream_cliques.logs.contact_log import ContactLog
    from stream_cliques.output.display import Display
    from stream_cliques.replay.jobs.cliques import CliqueJob
    from stream_cliques.replay.jobs.log_job import LogJob
    from stream_cliques.replay.jobs.selection import GatheringSelection
    from stream_cliques.replay.row_log import RowLog

    Log = ContactLog | RowLog


@with_keywords()
def maximal_cliques(
    contacts: Any, delta: Duration, gamma: float = 1, **options: Unpack[ReplayKeywords]
) -> Iterator[Clique]:
    """Every maximal (Δ, γ)-clique of a log, lazily and in order of end.

    `contacts` is an iterable of (u, v, t) in time order, or, in any order, a path, `read_contacts(...)`,
    a pandas, Polars or Arrow table, or NumPy columns. The options are CliqueStream's `step`, `min_size`,
    `min_duration`, `clip`, `count_repeats`, `tight`, `max_cliques`, `time_unit` and `engine`; those of
    `read_contacts`; `member`, `top` and `rank` to select; and `jobs` and `client` to use more cores.

    >>> list(maximal_cliques([("a", "b", 1), ("a", "b", 3)], delta=1))
    [Clique(members=('a', 'b'), start=0, end=4)]
    """
    check_names(options, ReplayKeywords)
    given = {name for name, value in options.items() if value is not None and name not in FOR_READING}
    given |= reading_options(options).keys()
    if options.get("engine") != "reference" and given <= FOR_STREAMS and _is_plain_rows(contacts):
        keywords: dict[str, Any] = {name: value for name, value in options.items() if name in FOR_STREAMS}
        return _streamed(
            CliqueStream(delta, gamma, **keywords), unpacked(contacts), keywords | {"delta": delta}
        )
    job = clique_job(*log_and_settings(contacts, delta, gamma, options), options, plain_labels=False)
    return _then_doubts(_cliques_of(job), job, options)


@with_keywords()
def clique_table(
    contacts: Any, delta: Duration, gamma: float = 1, **options: Unpack[CliqueTableKeywords]
) -> "pa.Table":
    """`maximal_cliques` as an Arrow table of members, start, end, size and duration.

    `.to_pandas()` or `polars.from_arrow(...)` makes a data frame of it. Every function that makes a table
    takes `by`, a column whose values are searched apart; `roster`, a file of names and roles to add; and
    `origin`, the date of time 0, which turns times into dates.
    """
    check_names(options, CliqueTableKeywords)
    job, display = table_job(contacts, delta, gamma, options, clique_job)
    return _table_of(job, display, options)


@with_keywords()
def write_cliques(
    contacts: Any,
    path: str | os.PathLike[str],
    delta: Duration,
    gamma: float = 1,
    *,
    format: str | None = None,
    **options: Unpack[CliqueTableKeywords],
) -> dict[str, Any]:
    """`maximal_cliques` into a file, as `replay -o` writes it. Returns what `--summary` prints."""
    check_names(options, CliqueTableKeywords)
    return _saved(*table_job(contacts, delta, gamma, options, clique_job), path, format, options)


@with_keywords(min_size=DEFAULT_MIN_PEAK)
def gatherings(
    contacts: Any, delta: Duration, gamma: float = 1, **options: Unpack[GatheringKeywords]
) -> Iterator[Gathering]:
    """Every gathering of a log, lazily and in order of `ended`. No clique is listed, so any crowd will do.

    `contacts` is as in `maximal_cliques`. The options are GatheringStream's `step`, `min_size`,
    `min_duration`, `count_repeats`, `time_unit` and `engine`; those of `read_contacts`; and
    `member`, `since`, `until`, `top` and `rank` to select.

    >>> [each.members for each in gatherings([("a", "b", 1), ("b", "c", 2), ("a", "c", 3)], delta=5)]
    [('a', 'b', 'c')]
    """
    check_names(options, GatheringKeywords)
    given = {"min_size": DEFAULT_MIN_PEAK, **with_unit_of_log(contacts, options)}
    has_period = given.get("since") is not None or given.get("until") is not None
    if _is_plain_rows(contacts) and not reading_options(given) and not has_period:
        keywords = {name: value for name, value in given.items() if name in FOR_STREAMS}
        found = _streamed(
            GatheringStream(delta, gamma, **keywords), unpacked(contacts), keywords | {"delta": delta}
        )
        if not members_in(given) and given.get("top") is None:
            return found  # without loading NumPy and Arrow
        return _selected(found, selection_of_gatherings(given))
    job = gathering_job(*log_and_settings(contacts, delta, gamma, given), given)
    return _then_doubts((each for batch in job.results(list) for each in batch), job, given)


@with_keywords(min_size=DEFAULT_MIN_PEAK)
def gathering_table(
    contacts: Any,
    delta: Duration,
    gamma: float = 1,
    *,
    attendance: bool = False,
    **options: Unpack[GatheringTableKeywords],
) -> "pa.Table":
    """`gatherings` as an Arrow table. With `attendance`, it has a row for each member of each gathering.

    >>> trio = [("a", "b", 1), ("b", "c", 2), ("a", "c", 3)]
    >>> gathering_table(trio, delta=5, attendance=True).select(["member", "start", "end"]).to_pydict()
    {'member': ['a', 'b', 'c'], 'start': [1, 1, 2], 'end': [3, 2, 3]}
    """
    check_names(options, GatheringTableKeywords)
    given = {"min_size": DEFAULT_MIN_PEAK, **options, "attendance": attendance}
    job, display = table_job(contacts, delta, gamma, given, gathering_job)
    return _table_of(job, display, options)


@with_keywords(min_size=DEFAULT_MIN_PEAK)
def write_gatherings(
    contacts: Any,
    path: str | os.PathLike[str],
    delta: Duration,
    gamma: float = 1,
    *,
    format: str | None = None,
    attendance: bool = False,
    **options: Unpack[GatheringTableKeywords],
) -> dict[str, Any]:
    """`gatherings` into a file, as `gatherings -o` writes it. Returns what `--summary` prints."""
    check_names(options, GatheringTableKeywords)
    given = {"min_size": DEFAULT_MIN_PEAK, **options, "attendance": attendance}
    return _saved(*table_job(contacts, delta, gamma, given, gathering_job), path, format, options)


@with_keywords(min_size=DEFAULT_MIN_PEAK)
def recurring_table(
    contacts: Any, delta: Duration, gamma: float = 1, **options: Unpack[GatheringTableKeywords]
) -> "pa.Table":
    """The groups that meet again and again: an Arrow table of their members and meetings, the most first.

    Gatherings count as one group if they have 75% of their members in common with the group's own.

    >>> days = [(u, v, t) for t in (0, 1, 100) for u, v in ("ab", "bc", "ac")]
    >>> recurring_table(days, delta=5).select(["members", "meetings"]).to_pylist()
    [{'members': ['a', 'b', 'c'], 'meetings': 2}]
    """
    from stream_cliques.replay.jobs.recurring import RecurringJob

    check_names(options, GatheringTableKeywords)
    given = {"min_size": DEFAULT_MIN_PEAK, **options}
    job, display = table_job(contacts, delta, gamma, given, partial(gathering_job, kind=RecurringJob))
    return _table_of(job, display, options)


@with_keywords(min_size=1)
def snapshot_table(
    contacts: Any, delta: Duration, gamma: float = 1, *, every: Duration, **options: Unpack[SnapshotKeywords]
) -> "pa.Table":
    """Who was with whom at regular times: an Arrow table of time, members, size and, if rows have one, place.

    A node that has a row in the last Δ and is with nobody is a group of one. With `chain`, two who are each
    near a third are in one group.

    >>> snapshot_table([("a", "b", 0), ("b", "c", 0)], delta=0, every=10, chain=True).to_pylist()
    [{'time': 0, 'members': ['a', 'b', 'c'], 'size': 3}]
    """
    from stream_cliques.replay.jobs.snapshots import SnapshotJob

    def job_for(log: "Log", settings: Settings, given: Any) -> SnapshotJob:
        return SnapshotJob(log, settings, every, given.get("min_size", 1), given.get("engine"))

    check_names(options, SnapshotKeywords)
    job, display = table_job(contacts, delta, gamma, {**options, "every": every}, job_for)
    return _table_of(job, display, options)


@with_keywords()
def companion_table(
    contacts: Any, delta: Duration, gamma: float = 1, **options: Unpack[CompanionKeywords]
) -> "pa.Table":
    """Who was with whom: an Arrow table with a row for each member and companion.

    `contact_minutes` are what the sensors measured, and need a `step`. `minutes` are spent in the same
    gathering, with breaks and links through others. `direct_minutes` are those of them that the pair's own
    `contacts` span. `member` is one label or a list, or else everybody. Only the time from `since` and before
    `until` counts, and with `per="day"` each day counts apart. The rest is as in `gatherings`, except that
    `min_size` is 2.

    >>> companion_table([("a", "b", 0), ("a", "b", 90)], delta="2m", member="a")["minutes"].to_pylist()
    [1.5]
    """
    from stream_cliques.replay.jobs.companions import CompanionJob

    def job_for(log: "Log", settings: Settings, given: Any) -> CompanionJob:
        display, period = display_for(log, settings, {**given, "roster": None}), period_for(log, given)
        return CompanionJob(
            log, settings, members_in(given), period, display, given.get("engine"), given.get("per")
        )

    check_names(options, CompanionKeywords)
    job, display = table_job(contacts, delta, gamma, options, job_for)
    return _table_of(job, display, options)


@with_keywords()
def trace_table(
    contacts: Any, case: Hashable | list[Hashable], **options: Unpack[TraceKeywords]
) -> "pa.Table":
    """Who was exposed to a case, or to a list of cases: an Arrow table with a row for each exposed person.

    An exposure is `at_least` so much contact time within a `window`. Each contact stands for one `step`,
    which is the sensors' scan interval. With more `generations`, the exposed go on to expose others.

    >>> scans = [("ann", "bob", 0), ("ann", "bob", 20), ("bob", "cy", 40), ("bob", "cy", 60)]
    >>> table = trace_table(scans, "ann", step="20s", at_least="40s", generations=2)
    >>> table.select(["member", "source", "exposed_at"]).to_pydict()
    {'member': ['bob', 'cy'], 'source': ['ann', 'bob'], 'exposed_at': [20, 60]}
    """
    from stream_cliques.replay.jobs.cases import Cases
    from stream_cliques.replay.jobs.trace import TraceJob

    check_names(options, TraceKeywords)
    log, settings = log_and_settings(contacts, 0, 1, options)
    display, period = display_for(log, settings, options), period_for(log, options)
    cases = Cases(members_in({"member": case}), display.roster, reading_of(log).fold)
    job = for_each_site(log, options, lambda each: TraceJob(each, settings, cases, period, options, display))
    table = _table_of(job, replace(display, guesses_dates=False), options)
    cases.check()  # an empty log has no site, and so no job that could
    return table


@with_keywords()
def sweep(
    contacts: Any, delta: Any, gamma: Any = 1, *, gatherings: bool = False, **options: Unpack[SweepKeywords]
) -> list[Any]:
    """Count the maximal cliques for each delta and gamma. Reads the log once, and holds it in memory.

    With `gatherings`, it counts those instead, by default of three or more, and gives their highest peak.
    `delta` and `gamma` are each a value, a list, or text as the command takes it: "1m,5m", "1m..10m",
    "5..20:5". A gamma of "2.." goes on until no clique is left. The rest is as in `maximal_cliques`.

    >>> [row.cliques for row in sweep([("a", "b", 1), ("a", "b", 3)], delta=2, gamma="1..")]
    [1, 1, 0]
    """
    from stream_cliques.replay.jobs.doubts import about_grid
    from stream_cliques.replay.sweep.runs import Sweep

    check_names(options, SweepKeywords)
    log, base = log_from(contacts, {"min_size": DEFAULT_MIN_PEAK if gatherings else 2, **options, "delta": 0})
    rows = list(Sweep(log, delta, gamma, base, options.get("engine"), options.get("jobs"), gatherings).rows())
    for doubt in about_grid(log, base, options.get("align") is not None):
        warn(doubt)
    return rows


def _is_plain_rows(contacts: Any) -> bool:
    """Told without loading Arrow where that is possible."""
    if isinstance(contacts, Generator | zip | map) or (
        isinstance(contacts, list) and (not contacts or type(contacts[0]) is tuple)
    ):
        return True
    from stream_cliques.logs.contact_log import as_log

    return not hasattr(contacts, "__arrow_c_stream__") and as_log(contacts) is None


def _streamed(
    stream: PushStream[Result], contacts: Iterator[tuple[Any, Any, Any]], keywords: Any
) -> Iterator[Result]:
    grid = 0
    if keywords.get("step") is None:  # until the times have shown that they lie on no coarse grid
        first = last = None
        for u, v, t in contacts:
            if results := stream.push(u, v, t):
                yield from results
            if t != last:
                last, moment = t, read_time(t)[0]
                first = moment if first is None else first
                if 0 < (grid := math.gcd(grid, moment - first)) <= UNIT:
                    break
    for u, v, t in contacts:
        if results := stream.push(u, v, t):
            yield from results
    yield from stream.close()
    if hint := Settings.among(keywords).step_hint(grid):
        warn(hint)


def _selected(found: Iterator[Gathering], selection: "GatheringSelection") -> Iterator[Gathering]:
    from stream_cliques.replay.jobs.doubts import in_no_result

    batch = None
    for batch in selection.apply([each] for each in found):
        yield from batch
    if selection.members and batch is None:
        warn(in_no_result(selection.members, "gathering"))


def _warn_of_doubts(job: "LogJob[Any]", options: Any) -> None:
    for doubt in job.doubts(is_aligned=options.get("align") is not None):
        warn(doubt)


def _then_doubts(results: Iterator[Result], job: "LogJob[Any]", options: Any) -> Iterator[Result]:
    yield from results
    _warn_of_doubts(job, options)


def _table_of(job: "LogJob[Any]", display: "Display", options: Any) -> "pa.Table":
    table = job.table(display)
    _warn_of_doubts(job, options)
    return table


def _saved(
    job: "LogJob[Any]", display: "Display", path: str | os.PathLike[str], format: str | None, options: Any
) -> dict[str, Any]:
    from stream_cliques.output.display import PLAIN
    from stream_cliques.output.formats import check_is_no_input, format_for

    check_is_no_input(path, getattr(job.log, "paths", ()))
    job.save(
        path, format_for(path, format), display if display.is_readable else replace(PLAIN, zone=display.zone)
    )
    _warn_of_doubts(job, options)
    return job.summary()


def _cliques_of(job: "CliqueJob") -> Iterator[Clique]:
    from stream_cliques.replay.jobs.cliques import unchanged
    from stream_cliques.replay.row_log import RowLog

    with closing(job.results(unchanged)) as batches:
        for batch in batches:
            cliques = batch.cliques()
            yield from job.log.relabelled(cliques, job.ranked_by) if isinstance(job.log, RowLog) else cliques
