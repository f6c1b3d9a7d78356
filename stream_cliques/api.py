"""The functions that search a whole log. docs/api.md describes their keywords."""

import os
import warnings
from collections.abc import Callable, Generator, Hashable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

from stream_cliques.errors import SettingsError
from stream_cliques.model.clique import Clique
from stream_cliques.model.gathering import DEFAULT_MIN_PEAK, RANKS, Gathering
from stream_cliques.model.labels import spellings
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import Duration
from stream_cliques.model.triples import unpacked
from stream_cliques.options import (
    OPTIONS,
    ChainsKeywords,
    CliquesKeywords,
    CliqueTableKeywords,
    CompanionKeywords,
    GatheringKeywords,
    GatheringTableKeywords,
    GridKeywords,
    LastingKeywords,
    ReadingKeywords,
    ReplayKeywords,
    SnapshotKeywords,
    SweepKeywords,
    TraceKeywords,
    check_names,
    options_in,
    with_keywords,
)
from stream_cliques.stream.clique_stream import CliqueStream
from stream_cliques.stream.gathering_stream import GatheringStream
from stream_cliques.stream.push_stream import PushStream, Result

if TYPE_CHECKING:
    import pyarrow as pa

    from stream_cliques.logs.contact_log import ContactLog
    from stream_cliques.model.sweep_row import SweepRow
    from stream_cliques.output.display import Display
    from stream_cliques.read.plan import ReadPlan
    from stream_cliques.replay.jobs.cliques import CliqueJob
    from stream_cliques.replay.jobs.gatherings import GatheringJob
    from stream_cliques.replay.jobs.log_job import LogJob
    from stream_cliques.replay.jobs.periods import GivenPeriod
    from stream_cliques.replay.jobs.selection import GatheringSelection
    from stream_cliques.replay.jobs.sites import JobFor
    from stream_cliques.replay.row_log import RowLog

    Log = ContactLog | RowLog


_FOR_STREAMS = {*options_in(GridKeywords, LastingKeywords, CliquesKeywords, ChainsKeywords), "time_unit"}
_FOR_READING = options_in(ReadingKeywords).keys() - _FOR_STREAMS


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
    given = {name for name, value in options.items() if value is not None and name not in _FOR_READING}
    given |= _reading_options(options).keys()
    if options.get("engine") != "reference" and given <= _FOR_STREAMS and _is_plain_rows(contacts):
        keywords: dict[str, Any] = {name: value for name, value in options.items() if name in _FOR_STREAMS}
        return _streamed(CliqueStream(delta, gamma, **keywords), unpacked(contacts))
    return _cliques_of(
        _clique_job(*_log_and_settings(contacts, delta, gamma, options), options, plain_labels=False)
    )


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
    job, display = _table_job(contacts, delta, gamma, options, _clique_job)
    return job.table(display)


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
    from stream_cliques.output.display import PLAIN
    from stream_cliques.output.formats import check_is_no_input, format_for

    check_names(options, CliqueTableKeywords)
    job, display = _table_job(contacts, delta, gamma, options, _clique_job)
    check_is_no_input(path, getattr(job.log, "paths", ()))
    job.save(path, format_for(path, format), display if display.is_readable else PLAIN)
    return job.summary()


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
    if _is_plain_rows(contacts) and not _reading_options(given) and not has_period:
        keywords = {name: value for name, value in given.items() if name in _FOR_STREAMS}
        found = _streamed(GatheringStream(delta, gamma, **keywords), unpacked(contacts))
        if not _members(given) and given.get("top") is None:
            return found  # without loading NumPy and Arrow
        batches = _selection_of_gatherings(given).apply([each] for each in found)
    else:
        batches = _gathering_job(*_log_and_settings(contacts, delta, gamma, given), given).results(list)
    return (each for batch in batches for each in batch)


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
    job, display = _table_job(contacts, delta, gamma, given, _gathering_job)
    return job.table(display)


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
    job, display = _table_job(contacts, delta, gamma, {**options, "every": every}, job_for)
    return job.table(display)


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
        display, period = _display(log, settings, {**given, "roster": None}), _period(log, given)
        return CompanionJob(
            log, settings, _members(given), period, display, given.get("engine"), given.get("per")
        )

    check_names(options, CompanionKeywords)
    job, display = _table_job(contacts, delta, gamma, options, job_for)
    return job.table(display)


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
    log, settings = _log_and_settings(contacts, 0, 1, options)
    display, period = _display(log, settings, options), _period(log, options)
    cases = Cases(_members({"member": case}), display.roster, _reading_of(log).fold)
    job = _for_each_site(log, options, lambda each: TraceJob(each, settings, cases, period, options, display))
    table = job.table(replace(display, guesses_dates=False))
    cases.check()  # an empty log has no site, and so no job that could
    return table


@with_keywords()
def sweep(contacts: Any, delta: Any, gamma: Any = 1, **options: Unpack[SweepKeywords]) -> "list[SweepRow]":
    """Count the maximal cliques for each delta and gamma. Reads the log once, and holds it in memory.

    `delta` and `gamma` are each a value, a list, or text as the command takes it: "1m,5m", "1m..10m",
    "5..20:5". A gamma of "2.." goes on until no clique is left. The rest is as in `maximal_cliques`.

    >>> [row.cliques for row in sweep([("a", "b", 1), ("a", "b", 3)], delta=2, gamma="1..")]
    [1, 1, 0]
    """
    from stream_cliques.replay.sweep.runs import Sweep

    check_names(options, SweepKeywords)
    log, base = log_from(contacts, {**options, "delta": 0})
    return list(Sweep(log, delta, gamma, base, options.get("engine"), options.get("jobs")).rows())


def log_from(contacts: Any, options: Any) -> "tuple[Log, Settings]":
    from stream_cliques.logs.contact_log import ContactLog, as_log
    from stream_cliques.logs.record_files import with_recorded_plan
    from stream_cliques.read.plan import ReadPlan
    from stream_cliques.read.settings import settings_for
    from stream_cliques.replay.row_log import RowLog

    options = with_unit_of_log(contacts, options)
    options = {**options, **with_recorded_plan(contacts, _reading_options(options) | _unit_in(options))}
    given = _reading_options(options)
    reading = ReadPlan(time_unit=options.get("time_unit"), engine=options.get("engine"), **given)
    log = as_log(contacts, reading)
    if given.keys() - {"origin"} and (log is None or isinstance(contacts, ContactLog)):
        name = min(given.keys() - {"origin"})
        raise SettingsError(f"{name} is for a path or a table. Give it where the log is read.")
    settings = settings_for(options, reading if log is None else _with_origin(log.options, options))
    return RowLog(contacts, settings) if log is None else log, settings


def _unit_in(options: Any) -> dict[str, str]:
    return {} if options.get("time_unit") is None else {"time_unit": options["time_unit"]}


def _reading_of(log: "Log") -> "ReadPlan":
    from stream_cliques.read.plan import ReadPlan

    return getattr(log, "options", None) or ReadPlan()


def _with_origin(reading: "ReadPlan", options: Any) -> "ReadPlan":
    return reading if options.get("origin") is None else replace(reading, origin=options["origin"])


def _display(log: "Log", settings: Settings, options: Any) -> "Display":
    """Times become dates only where an origin is given."""
    from stream_cliques.logs.roster import read_roster
    from stream_cliques.output.display import Display

    reading = _with_origin(_reading_of(log), options)
    roster = read_roster(options.get("roster")).folded(reading.fold)
    is_readable = bool(roster) or reading.origin_date is not None
    return Display(
        reading.origin_date, settings.time_unit, reading.zone, roster=roster, is_readable=is_readable
    )


def _table_job(
    contacts: Any,
    delta: Duration,
    gamma: float,
    options: Any,
    job_for: "Callable[[Log, Settings, Any], LogJob[Any]]",
) -> "tuple[LogJob[Any], Display]":
    log, settings = _log_and_settings(contacts, delta, gamma, options, stacklevel=4)
    display = replace(_display(log, settings, options), guesses_dates=False)
    if display.roster and options.get("member") is not None:
        members = [
            display.roster.label_of(each) if isinstance(each, str) else each for each in _members(options)
        ]
        options = {**options, "member": members}
    return _for_each_site(log, options, lambda each: job_for(each, settings, options)), display


def _for_each_site(log: "Log", options: Any, job_for: "JobFor") -> "LogJob[Any]":
    from stream_cliques.replay.jobs.sites import SitesJob

    return job_for(log) if options.get("by") is None else SitesJob(log, options["by"], job_for)


def _period(log: "Log", options: Any) -> "GivenPeriod":
    from stream_cliques.replay.jobs.periods import GivenPeriod

    return GivenPeriod.read(options, _reading_of(log))


def _reading_options(options: Any) -> dict[str, Any]:
    """Those that were given, with another value than their default."""
    return {name: options[name] for name in _FOR_READING if _is_set(name, options.get(name))}


def _is_set(name: str, value: object) -> bool:
    if not isinstance(value, str | int | float | tuple | list):  # a data frame, which cannot be compared
        return value is not None
    return value not in ((), [], OPTIONS[name].default) and (value != "" or name == "comment")


def with_unit_of_log(contacts: Any, options: Any) -> Any:
    """The options, with the `time_unit` that `read_contacts` was given, or that the preset has."""
    unit = getattr(getattr(contacts, "options", None), "time_unit", None)
    if options.get("preset") is not None:
        from stream_cliques.read.presets import preset_named

        unit = preset_named(options["preset"]).options.get("time_unit")
    return {**options, "time_unit": options.get("time_unit") or unit} if isinstance(unit, str) else options


def _is_plain_rows(contacts: Any) -> bool:
    """Told without loading Arrow where that is possible."""
    if isinstance(contacts, Generator | zip | map) or (
        isinstance(contacts, list) and (not contacts or type(contacts[0]) is tuple)
    ):
        return True
    from stream_cliques.logs.contact_log import as_log

    return not hasattr(contacts, "__arrow_c_stream__") and as_log(contacts) is None


def _streamed(stream: PushStream[Result], contacts: Iterator[tuple[Any, Any, Any]]) -> Iterator[Result]:
    for u, v, t in contacts:
        if results := stream.push(u, v, t):
            yield from results
    yield from stream.close()


def _log_and_settings(
    contacts: Any, delta: Duration, gamma: float, options: Any, stacklevel: int = 3
) -> "tuple[Log, Settings]":
    log, settings = log_from(contacts, {**options, "delta": delta, "gamma": gamma})
    if reason := settings.why_impossible(bool(getattr(getattr(log, "options", None), "weight", None))):
        warnings.warn(reason, stacklevel=stacklevel)
    return log, settings


def _members(options: Any) -> tuple[Hashable, ...]:
    """A tuple may be one label, so only a list is several."""
    member = options.get("member")
    return tuple(member) if isinstance(member, list) else () if member is None else (member,)


def _selection_of_gatherings(options: Any) -> "GatheringSelection":
    from stream_cliques.replay.jobs.selection import GatheringSelection

    return GatheringSelection(_members(options), options.get("top"), options.get("rank", RANKS[0]))


def _gathering_job(log: "Log", settings: Settings, options: Any) -> "GatheringJob":
    from stream_cliques.replay.jobs.gatherings import GatheringJob

    selection, attendance = _selection_of_gatherings(options), options.get("attendance", False)
    display, period = _display(log, settings, {**options, "roster": None}), _period(log, options)
    return GatheringJob(
        log,
        settings,
        selection,
        engine=options.get("engine"),
        attendance=attendance,
        period=period,
        display=display,
    )


def _clique_job(log: "Log", settings: Settings, options: Any, plain_labels: bool = True) -> "CliqueJob":
    from stream_cliques.replay.jobs.cliques import CliqueJob
    from stream_cliques.replay.jobs.selection import CliqueSelection, NumberedMember
    from stream_cliques.replay.row_log import RowLog

    members = _members(options)
    if isinstance(log, RowLog):
        log.plain_labels = plain_labels
        if not plain_labels:
            members = tuple(
                NumberedMember(log.labels[label] for label in spellings(each)) for each in members
            )
    selection = CliqueSelection(members, options.get("top"), options.get("rank", "size"))
    return CliqueJob(
        log, settings, selection, **{name: options.get(name) for name in ("engine", "jobs", "client")}
    )


def _cliques_of(job: "CliqueJob") -> Iterator[Clique]:
    from stream_cliques.replay.jobs.cliques import unchanged
    from stream_cliques.replay.row_log import RowLog

    with closing(job.results(unchanged)) as batches:
        for batch in batches:
            cliques = batch.cliques()
            yield from job.log.relabelled(cliques, job.ranked_by) if isinstance(job.log, RowLog) else cliques
