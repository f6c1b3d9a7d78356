"""From the arguments of the Python functions to a log, its settings and a job.

Most imports wait for their use, so that a search of plain tuples loads neither NumPy nor Arrow.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from stream_cliques.errors import SettingsError, warn, warn_of_doubt
from stream_cliques.model.gathering import RANKS
from stream_cliques.model.labels import spellings
from stream_cliques.model.settings import Settings
from stream_cliques.model.times import Duration
from stream_cliques.options import (
    OPTIONS,
    ChainsKeywords,
    CliquesKeywords,
    GridKeywords,
    LastingKeywords,
    ReadingKeywords,
    options_in,
)

if TYPE_CHECKING:
    from stream_cliques.logs.contact_log import ContactLog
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


FOR_STREAMS = {*options_in(GridKeywords, LastingKeywords, CliquesKeywords, ChainsKeywords), "time_unit"}
FOR_READING = options_in(ReadingKeywords).keys() - FOR_STREAMS


def log_from(contacts: Any, options: Any) -> "tuple[Log, Settings]":
    from stream_cliques.logs.contact_log import ContactLog, as_log
    from stream_cliques.logs.record_files import with_recorded_plan
    from stream_cliques.read.plan import ReadPlan
    from stream_cliques.read.settings import settings_for
    from stream_cliques.replay.row_log import RowLog

    options = with_unit_of_log(contacts, options)
    options = {**options, **with_recorded_plan(contacts, reading_options(options) | _unit_in(options))}
    given = reading_options(options)
    reading = ReadPlan(time_unit=options.get("time_unit"), engine=options.get("engine"), **given)
    log = as_log(contacts, reading)
    if given.keys() - {"origin"} and (log is None or isinstance(contacts, ContactLog)):
        name = min(given.keys() - {"origin"})
        raise SettingsError(f"{name} is for a path or a table. Give it where the log is read.")
    if log is not None and not isinstance(contacts, ContactLog):
        log.on_note = warn_of_doubt
    if "columns" not in given and _is_table_of_results(contacts):
        warn(
            "this looks like a table of results, but it is read as contacts and searched again. Give the "
            "contacts. To save a table as it is, use its own methods."
        )
    settings = settings_for(options, reading if log is None else _with_origin(log.options, options))
    return RowLog(contacts, settings) if log is None else log, settings


def _is_table_of_results(contacts: Any) -> bool:
    if hasattr(contacts, "collect_schema"):  # Polars warns of any other way to ask a lazy frame
        names = contacts.collect_schema().names()
    else:
        names = getattr(contacts, "column_names", None) or getattr(contacts, "columns", ())
    layouts = ("members", "start", "end", "size"), ("id", "member", "start", "end")
    return any(all(name in names for name in layout) for layout in layouts)


def _unit_in(options: Any) -> dict[str, str]:
    return {} if options.get("time_unit") is None else {"time_unit": options["time_unit"]}


def reading_of(log: "Log") -> "ReadPlan":
    from stream_cliques.read.plan import ReadPlan

    return getattr(log, "options", None) or ReadPlan()


def _with_origin(reading: "ReadPlan", options: Any) -> "ReadPlan":
    return reading if options.get("origin") is None else replace(reading, origin=options["origin"])


def display_for(log: "Log", settings: Settings, options: Any) -> "Display":
    """Times become dates only where an origin is given."""
    from stream_cliques.logs.roster import read_roster
    from stream_cliques.output.display import Display

    reading = _with_origin(reading_of(log), options)
    roster = read_roster(options.get("roster")).folded(reading.fold)
    is_readable = bool(roster) or reading.origin_date is not None
    return Display(
        reading.origin_date, settings.time_unit, reading.zone, roster=roster, is_readable=is_readable
    )


def table_job(
    contacts: Any,
    delta: Duration,
    gamma: float,
    options: Any,
    job_for: "Callable[[Log, Settings, Any], LogJob[Any]]",
) -> "tuple[LogJob[Any], Display]":
    log, settings = log_and_settings(contacts, delta, gamma, options)
    display = replace(display_for(log, settings, options), guesses_dates=False)
    if display.roster and options.get("member") is not None:
        members = [
            display.roster.label_of(each) if isinstance(each, str) else each for each in members_in(options)
        ]
        options = {**options, "member": members}
    return for_each_site(log, options, lambda each: job_for(each, settings, options)), display


def for_each_site(log: "Log", options: Any, job_for: "JobFor") -> "LogJob[Any]":
    from stream_cliques.replay.jobs.sites import SitesJob

    return job_for(log) if options.get("by") is None else SitesJob(log, options["by"], job_for)


def period_for(log: "Log", options: Any) -> "GivenPeriod":
    from stream_cliques.replay.jobs.periods import GivenPeriod

    return GivenPeriod.read(options, reading_of(log))


def reading_options(options: Any) -> dict[str, Any]:
    """Those that were given, with another value than their default."""
    return {name: options[name] for name in FOR_READING if _is_set(name, options.get(name))}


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


def log_and_settings(contacts: Any, delta: Duration, gamma: float, options: Any) -> "tuple[Log, Settings]":
    log, settings = log_from(contacts, {**options, "delta": delta, "gamma": gamma})
    if reason := settings.why_impossible(bool(getattr(getattr(log, "options", None), "weight", None))):
        warn(reason)
    return log, settings


def members_in(options: Any) -> tuple[Hashable, ...]:
    """A tuple may be one label, so only a list is several."""
    member = options.get("member")
    return tuple(member) if isinstance(member, list) else () if member is None else (member,)


def selection_of_gatherings(options: Any) -> "GatheringSelection":
    from stream_cliques.replay.jobs.selection import GatheringSelection

    return GatheringSelection(members_in(options), options.get("top"), options.get("rank", RANKS[0]))


def gathering_job(
    log: "Log", settings: Settings, options: Any, kind: "type[GatheringJob] | None" = None
) -> "GatheringJob":
    from stream_cliques.replay.jobs.gatherings import GatheringJob

    selection, attendance = selection_of_gatherings(options), options.get("attendance", False)
    display, period = display_for(log, settings, {**options, "roster": None}), period_for(log, options)
    return (kind or GatheringJob)(
        log,
        settings,
        selection,
        engine=options.get("engine"),
        attendance=attendance,
        period=period,
        display=display,
    )


def clique_job(log: "Log", settings: Settings, options: Any, plain_labels: bool = True) -> "CliqueJob":
    from stream_cliques.replay.jobs.cliques import CliqueJob
    from stream_cliques.replay.jobs.selection import CliqueSelection, NumberedMember
    from stream_cliques.replay.row_log import RowLog

    members = members_in(options)
    if isinstance(log, RowLog):
        log.plain_labels = plain_labels
        if not plain_labels:
            members = tuple(
                NumberedMember(each, tuple(log.labels[label] for label in spellings(each)))
                for each in members
            )
    selection = CliqueSelection(members, options.get("top"), options.get("rank", "size"))
    return CliqueJob(
        log, settings, selection, **{name: options.get(name) for name in ("engine", "jobs", "client")}
    )
