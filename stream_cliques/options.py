"""Every option, declared once.

Each is a keyword in one of the classes below, with its type and its `Option`. A function takes some of those
classes as `**options`, so type checkers see each keyword, and `with_keywords` shows them to `help()`. The
command makes a flag and a key of --config from each, and tools/options_page.py makes docs/options.md.
"""

from argparse import ArgumentTypeError
from collections.abc import Callable, Hashable, Iterable, Sequence
from datetime import datetime, timedelta, tzinfo
from inspect import Parameter, signature
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TypeAlias, TypedDict, TypeVar

from stream_cliques.files import PathName
from stream_cliques.model.events import DEFAULT_KINDS, Event
from stream_cliques.model.settings import DEFAULT_MAX_CLIQUES
from stream_cliques.model.times import UNITS_PER_SECOND, Duration, Time
from stream_cliques.read.roles import ColumnSpec
from stream_cliques.read.shapes.options import MAX_NODES

if TYPE_CHECKING:
    from stream_cliques.alerts.rules import Rule

Target: TypeAlias = str | Callable[[Event], object]
_Function = TypeVar("_Function", bound=Callable[..., Any])

DEFAULT_ALERT_LIMIT = "10/5m"
SECTIONS = GENERAL, FIND, SHOW, FEED, ALERT, KEEP, READ, SHAPE, TIME, FILE, CORES = (
    "general",
    "what to find",
    "results",
    "the feed",
    "alerts",
    "running a service",
    "reading rows",
    "what a row says",
    "times",
    "files",
    "more cores",
)


class Option(NamedTuple):
    section: str
    metavar: str | None  # what stands for its value in the help; None for a switch
    help: str
    default: Any = None
    parse: Callable[[str], Any] = str
    choices: Sequence[str] | None = None
    repeats: bool = False
    is_required: bool = False
    is_passed_on: bool = False  # the default is; for other flags that are not given, a command gets None
    short: str | None = None
    opposite: tuple[str, str] | None = None  # the flag that sets a switch to False, and its help


def number(text: str) -> int | float:
    try:
        return int(text) if text.removeprefix("-").isdecimal() else float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number, such as 3") from None


def count(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a whole number, such as 3") from None


class WindowKeywords(TypedDict, total=False):
    delta: Annotated[
        Duration,
        Option(
            FIND,
            "DURATION",
            "The length of the window, such as 90s, 5m or 1h30m. `inspect` proposes one.",
            is_required=True,
        ),
    ]
    gamma: Annotated[
        float,
        Option(
            FIND,
            "N",
            "How many contacts each pair needs in every window. The default is 1.",
            default=1,
            parse=number,
            is_passed_on=True,
        ),
    ]


class StepKeywords(TypedDict, total=False):
    step: Annotated[
        Duration | None,
        Option(
            FIND,
            "DURATION",
            "The sensors' scan interval. Times are rounded down to it, and 0 checks every instant. The "
            "default is 1 for whole times, and else 0.",
        ),
    ]
    align: Annotated[
        Time | str | None,
        Option(
            FIND,
            "TIME",
            "A time that lies on the step's grid. The default is the first contact, or 0 for positions.",
        ),
    ]


class GridKeywords(StepKeywords, total=False):
    count_repeats: Annotated[
        bool,
        Option(
            FIND, None, "Count every contact of a pair at one time, and not only the first.", default=False
        ),
    ]
    min_size: Annotated[
        int,
        Option(
            FIND,
            "N",
            "Keep only results with at least this many members.",
            default=2,
            parse=count,
            is_passed_on=True,
        ),
    ]
    engine: Annotated[
        str | None,
        Option(
            FIND, "NAME", "The implementation to run. The default is native.", choices=("native", "python")
        ),
    ]


class LastingKeywords(TypedDict, total=False):
    min_duration: Annotated[
        Duration | None,
        Option(
            FIND, "DURATION", "Keep only results that last at least this long.", default=0, is_passed_on=True
        ),
    ]


class ChainsKeywords(TypedDict, total=False):
    chain: Annotated[
        bool,
        Option(
            FIND,
            None,
            "Link two pairs into one gathering by a shared member, and not only by a triangle.",
            default=False,
        ),
    ]


class CliquesKeywords(TypedDict, total=False):
    clip: Annotated[
        bool, Option(FIND, None, "Keep each clique between the log's first and last contact.", default=False)
    ]
    tight: Annotated[
        bool,
        Option(
            FIND,
            None,
            "Shrink each clique to its first and last contact, and drop it if a larger one covers that.",
            default=False,
        ),
    ]
    max_cliques: Annotated[
        int | None,
        Option(
            FIND,
            "N",
            "The most cliques that may end at one instant. The default is 2,000,000.",
            default=DEFAULT_MAX_CLIQUES,
            parse=count,
            is_passed_on=True,
        ),
    ]


class ReadingKeywords(TypedDict, total=False):
    preset: Annotated[
        str | None,
        Option(
            READ,
            "NAME",
            "Read one maker's layout, such as espresense or movebank. `inspect` names the one that fits.",
        ),
    ]
    columns: Annotated[
        ColumnSpec | None,
        Option(
            READ,
            "ROLES",
            "Which column is which, as in u,v,_,t or node=tag,place=room,t=at. Without it, they are guessed.",
        ),
    ]
    where: Annotated[
        str | Sequence[str],
        Option(
            READ,
            "CONDITION",
            "Keep only rows such as 'rssi>-75'. Repeat it for several conditions.",
            default=(),
            repeats=True,
        ),
    ]
    ignore: Annotated[
        str | Sequence[str],
        Option(
            READ,
            "LABEL",
            "Leave out a node or a place. It takes * and ?, and can be repeated.",
            default=(),
            repeats=True,
        ),
    ]
    assignments: Annotated[
        Any,
        Option(
            READ, "FILE", "A table of who wore which tag when, with the columns tag, node, from and until."
        ),
    ]
    fold_case: Annotated[
        bool, Option(READ, None, "Take labels that differ only in case for one node.", default=False)
    ]
    fold_mac: Annotated[
        bool,
        Option(READ, None, "Take MAC addresses that differ only in spelling for one node.", default=False),
    ]
    device: Annotated[
        str | None,
        Option(
            READ,
            "COLUMN",
            "The column that says whose clock stamped the row. The default is the place or the scanner.",
        ),
    ]
    bad_rows: Annotated[
        str,
        Option(
            READ,
            "ACTION",
            "Whether a bad row stops the run, which is the default, or is skipped. A live feed always skips"
            " it.",
            default="stop",
            choices=("stop", "skip"),
        ),
    ]
    bad_rows_file: Annotated[
        PathName | None, Option(READ, "FILE", "Skip bad rows, and write them to this file.")
    ]
    sort: Annotated[
        bool,
        Option(
            READ,
            None,
            "Sort the log first. Only a long pipe, or a file that is watched, needs to be told.",
            default=False,
        ),
    ]
    end: Annotated[str | None, Option(SHAPE, "COLUMN", "Each row lasts until the time in this column.")]
    duration: Annotated[str | None, Option(SHAPE, "COLUMN", "Each row lasts as long as this column says.")]
    up_down: Annotated[
        str | None,
        Option(
            SHAPE,
            "COLUMN",
            "This column says whether a contact or a stay begins or ends, as with up and down, in and out, "
            "or 1 and 0.",
        ),
    ]
    up_down_values: Annotated[
        str | None,
        Option(
            SHAPE,
            "UP,DOWN",
            "The values that mean up and down in that column, such as 0,1. Put a bar between several of one"
            " kind.",
        ),
    ]
    until_next: Annotated[
        bool,
        Option(SHAPE, None, "Each sighting is a stay that lasts until that node's next row.", default=False),
    ]
    max_stay: Annotated[
        Duration | None,
        Option(SHAPE, "DURATION", "End a stay or an up after this long, if nothing else has ended it."),
    ]
    weight: Annotated[
        str | None,
        Option(SHAPE, "COLUMN", "Add up this column towards gamma, in place of counting contacts."),
    ]
    split: Annotated[
        str | None, Option(SHAPE, "MARK", "The mark between the peers or members that share one cell.")
    ]
    within: Annotated[
        Duration | None,
        Option(
            SHAPE,
            "DURATION",
            "Two sightings at one place, or two near fixes, are a contact if they are at most this far "
            "apart in time.",
        ),
    ]
    radius: Annotated[
        float | None,
        Option(
            SHAPE,
            "DISTANCE",
            "How near two fixes must be, in metres or in the unit of x and y.",
            parse=number,
        ),
    ]
    strongest: Annotated[
        str | None,
        Option(SHAPE, "COLUMN", "A tag that is heard at several places is where this column is highest."),
    ]
    nearest: Annotated[
        str | None,
        Option(SHAPE, "COLUMN", "A tag that is heard at several places is where this column is lowest."),
    ]
    max_nodes: Annotated[
        int,
        Option(
            SHAPE,
            "N",
            "The most nodes in one row, at one place or near one fix. The default, and the most, is 5,000.",
            default=MAX_NODES,
            parse=count,
        ),
    ]
    time_unit: Annotated[
        str | None,
        Option(
            TIME,
            "UNIT",
            "What times that are numbers count: s, ms, us or ns.",
            choices=tuple(UNITS_PER_SECOND),
        ),
    ]
    time_format: Annotated[
        str | None,
        Option(TIME, "PATTERN", "How times are spelled, as a strptime pattern such as '%d/%m/%Y %H:%M'."),
    ]
    timezone: Annotated[
        str | tzinfo | None,
        Option(
            TIME,
            "ZONE",
            "The zone of dates that have none, and in which dates are shown, such as Europe/Paris.",
        ),
    ]
    day_first: Annotated[
        bool | None,
        Option(
            TIME,
            None,
            "Read 01/02/2024 as 1 February.",
            default=None,
            opposite=("--month-first", "Read 01/02/2024 as 2 January."),
        ),
    ]
    origin: Annotated[
        str | datetime | None,
        Option(
            TIME,
            "DATE",
            "The date of time 0, such as '2026-03-10 09:00'. With none, times are shown as numbers.",
        ),
    ]
    delimiter: Annotated[
        str | None, Option(FILE, "MARK", "The mark between columns: one character, tab or space.")
    ]
    decimal: Annotated[
        str | None, Option(FILE, "MARK", "The decimal mark, which is a point or a comma.", choices=(".", ","))
    ]
    encoding: Annotated[
        str | None, Option(FILE, "NAME", "The encoding of text that is not UTF-8, such as cp1252.")
    ]
    comment: Annotated[
        str | None,
        Option(FILE, "MARKS", "The marks that begin a comment. The default is '#%', and '' means none."),
    ]
    skip_lines: Annotated[
        int, Option(FILE, "N", "Pass over the first N lines of each file.", default=0, parse=count)
    ]
    header: Annotated[
        str | None,
        Option(FILE, "TEXT", "Of several tables in one file, read the one whose header has this text."),
    ]
    sheet: Annotated[str | None, Option(FILE, "NAME", "The sheet of a workbook to read.")]
    files: Annotated[
        str | None, Option(FILE, "PATTERN", "Which files of a folder or an archive to read, such as '*.csv'.")
    ]


class MembersKeywords(TypedDict, total=False):
    member: Annotated[
        Hashable | list[Hashable],
        Option(
            SHOW,
            "LABEL",
            "Keep only results with this node. Repeat it for those that have all of several.",
            repeats=True,
            is_passed_on=True,
        ),
    ]


class RankingKeywords(TypedDict, total=False):
    top: Annotated[
        int | None, Option(SHOW, "N", "Keep only the N best results and their ties, best first.", parse=count)
    ]
    rank: Annotated[
        str,
        Option(
            SHOW,
            "WHAT",
            "What --top compares. The default is size.",
            default="size",
            choices=("size", "duration"),
        ),
    ]


class PeriodKeywords(TypedDict, total=False):
    since: Annotated[
        Time | timedelta | str | None,
        Option(SHOW, "TIME", "Count only from this date or number on, or from so long ago, such as 3d."),
    ]
    until: Annotated[
        Time | timedelta | str | None,
        Option(SHOW, "TIME", "Count only what comes before this time, which is given like --since."),
    ]


class ExposureKeywords(TypedDict, total=False):
    at_least: Annotated[
        Duration,
        Option(FIND, "DURATION", "The contact time that is an exposure. The default is 15m.", default="15m"),
    ]
    window: Annotated[
        Duration,
        Option(
            FIND,
            "DURATION",
            "The longest time over which those contacts may be spread. The default is 1d, and off adds up "
            "the whole period.",
            default="1d",
        ),
    ]
    generations: Annotated[
        int,
        Option(FIND, "N", "How many steps from a case to follow. The default is 1.", default=1, parse=count),
    ]
    latent: Annotated[
        Duration,
        Option(
            FIND,
            "DURATION",
            "How long after their own exposure someone starts to expose others. The default is 0.",
            default=0,
        ),
    ]


class DaysKeywords(PeriodKeywords, total=False):
    per: Annotated[
        Literal["day"] | None,
        Option(
            SHOW, "PERIOD", "With day, count each day apart, from midnight in --timezone.", choices=("day",)
        ),
    ]


class TableKeywords(TypedDict, total=False):
    by: Annotated[
        str | None, Option(FIND, "COLUMN", "Search each site by itself. This column names the site.")
    ]
    roster: Annotated[Any, Option(SHOW, "FILE", "A table that gives each label a name and a role.")]


class JobsKeywords(TypedDict, total=False):
    jobs: Annotated[
        int | None,
        Option(
            CORES,
            "N",
            "How many threads to search on. The default is one for each core, where that pays.",
            parse=count,
        ),
    ]


class ClusterKeywords(TypedDict, total=False):
    client: Annotated[Any, Option(CORES, "CLIENT", "A client of the Dask cluster to search on.")]


class FeedKeywords(TypedDict, total=False):
    arrival_time: Annotated[bool, Option(FEED, None, "Time each contact by its arrival.", default=False)]
    lateness: Annotated[
        Duration,
        Option(
            FEED,
            "DURATION",
            "How far out of order a contact may arrive. The default is 15s on a feed of current times, and "
            "else 0.",
            default=0,
        ),
    ]
    late_file: Annotated[
        PathName | None, Option(FEED, "FILE", "Append the contacts that come later still to this file.")
    ]
    idle: Annotated[
        Duration | None,
        Option(
            FEED,
            "DURATION",
            "After this much silence, time follows the clock. The default is 30s, and off turns that off.",
        ),
    ]
    max_jump: Annotated[
        Duration | None,
        Option(
            FEED,
            "DURATION",
            "A longer jump in time needs most devices to agree. The default is 10m, and off believes every "
            "time.",
        ),
    ]
    cliques: Annotated[bool, Option(SHOW, None, "List no cliques, not even for --state.", default=True)]


class RulesKeywords(TypedDict, total=False):
    rules: Annotated[
        "PathName | Rule | Iterable[Rule]", Option(ALERT, "FILE", "A TOML file of named rules.", default=())
    ]
    cooldown: Annotated[
        Duration | None,
        Option(ALERT, "DURATION", "The longest lapse within one incident. The default is delta."),
    ]
    expect_every: Annotated[
        Duration | None,
        Option(
            ALERT,
            "DURATION",
            "Each gateway speaks at least this often, so a longer silence degrades the watch.",
        ),
    ]
    alert_limit: Annotated[
        str,
        Option(
            ALERT,
            "N/DURATION",
            "Send so many incidents of a rule and site, and then a count of the rest. The default is 10/5m,"
            " and off sends all.",
            default=DEFAULT_ALERT_LIMIT,
        ),
    ]


class PublishingKeywords(TypedDict, total=False):
    events: Annotated[
        str | Iterable[str],
        Option(
            SHOW,
            "KINDS",
            "Which events to write: closed, formed, gathering, alert, overflow, all or none. The default is"
            " closed,alert,overflow.",
            default=DEFAULT_KINDS,
        ),
    ]
    notify: Annotated[
        Target | Iterable[Target],
        Option(
            ALERT,
            "URL",
            "Send alerts to this webhook, Alertmanager, broker or chat. Repeat it for several, or set "
            "STREAM_CLIQUES_NOTIFY.",
            default=(),
            repeats=True,
            is_passed_on=True,
        ),
    ]
    notify_health: Annotated[
        bool,
        Option(
            ALERT,
            None,
            "Also tell the receivers when the watch is degraded, and when it is well again.",
            default=False,
        ),
    ]
    state: Annotated[
        PathName | None,
        Option(KEEP, "FILE", "Keep the progress and the results in this SQLite file, and resume from it."),
    ]
    retain: Annotated[
        Duration | None,
        Option(KEEP, "DURATION", "Delete what has been kept for this long. The default is to keep all."),
    ]
    serve: Annotated[
        int | str | None,
        Option(
            KEEP, "[HOST:]PORT", "Serve the live page, /metrics and /healthz. The default host is 127.0.0.1."
        ),
    ]


class WatchingKeywords(TypedDict, total=False):
    follow: Annotated[
        bool, Option(FEED, None, "Keep reading the file as it grows or is replaced.", default=False)
    ]
    speed: Annotated[
        float | None, Option(FEED, "N", "Play a file N times as fast as it happened.", parse=float)
    ]
    max_post: Annotated[
        float,
        Option(
            FEED,
            "MIB",
            "The most MiB that one post to listen:// may have. The default is 1.",
            default=1,
            parse=number,
        ),
    ]
    dry_run: Annotated[
        bool,
        Option(
            ALERT,
            None,
            "Try the rules on a log as if it were live. Nothing is sent, and the source, files and port of "
            "--config are left alone.",
            default=False,
        ),
    ]
    new_search: Annotated[
        bool,
        Option(
            KEEP,
            None,
            "Let the state file go on with another delta, gamma or step. What is open ends, and the "
            "history stays.",
            default=False,
        ),
    ]
    record: Annotated[
        PathName | None,
        Option(
            KEEP, "FOLDER", "Keep every contact in this folder, so that the commands on logs can search it."
        ),
    ]


class CommandOnlyKeywords(TypedDict, total=False):
    config: Annotated[
        str, Option(GENERAL, "FILE.toml", "Take options from this file. Those on the command line win.")
    ]
    case: Annotated[
        str,
        Option(
            FIND,
            "LABEL",
            "The person to start from, by label or by a name from --roster. Repeat it for several.",
            repeats=True,
            is_required=True,
        ),
    ]
    every: Annotated[str, Option(FIND, "DURATION", "The time between two snapshots.", is_required=True)]
    output: Annotated[
        str, Option(SHOW, "FILE", "Write to this file, in the format that its ending names.", short="-o")
    ]
    format: Annotated[
        str,
        Option(
            SHOW, "FORMAT", "The format to write. The default is a table on a terminal, and else JSON Lines."
        ),
    ]
    summary: Annotated[
        bool, Option(SHOW, None, "Print one JSON object of counts in place of the results.", default=False)
    ]
    readable: Annotated[
        bool,
        Option(
            SHOW,
            None,
            "Put dates, and the roster's names and roles, into the data formats too.",
            default=False,
        ),
    ]
    attendance: Annotated[
        bool, Option(SHOW, None, "Write a row for each member of each gathering.", default=False)
    ]
    recurring: Annotated[
        bool,
        Option(
            SHOW,
            None,
            "List the groups that meet again and again, in place of each gathering.",
            default=False,
        ),
    ]
    gatherings: Annotated[
        bool,
        Option(
            FIND,
            None,
            "Count gatherings in place of cliques, by default those of three or more.",
            default=False,
        ),
    ]
    plot: Annotated[str, Option(SHOW, "FILE", "Also draw a picture, as .png, .svg or .pdf.")]
    report: Annotated[
        str, Option(SHOW, "FILE.html", "Also write a page on which to explore the gatherings offline.")
    ]
    save: Annotated[str, Option(SHOW, "FILE.toml", "Write the proposed options to this file, for --config.")]
    listen_for: Annotated[
        str,
        Option(
            FEED,
            "DURATION",
            "How long to listen to a live source. The default is 30s.",
            default="30s",
            is_passed_on=True,
        ),
    ]
    scheduler: Annotated[
        str, Option(CORES, "ADDRESS", "Search on the Dask cluster whose scheduler has this address.")
    ]
    alert_people: Annotated[
        int, Option(ALERT, "N", "Alert when at least N people are seen together.", parse=count)
    ]
    alert_size: Annotated[int, Option(ALERT, "N", "Alert on a clique of at least N people.", parse=count)]
    alert_for: Annotated[str, Option(ALERT, "DURATION", "How long they must have been together.")]
    alert_unusual: Annotated[
        bool, Option(ALERT, None, "Learn each site's rhythm, and alert on surges and shifts.", default=False)
    ]
    group: Annotated[
        str, Option(FEED, "NAME", "Workers with the same group name share the sites.", is_required=True)
    ]
    to: Annotated[
        str, Option(FEED, "URL", "The Kafka topic for the events, which `collect` reads.", is_required=True)
    ]


# What each function takes


class SearchKeywords(GridKeywords, LastingKeywords, CliquesKeywords, ReadingKeywords, total=False): ...


class SweepKeywords(SearchKeywords, JobsKeywords, ChainsKeywords, total=False): ...


class ReplayKeywords(
    SearchKeywords, JobsKeywords, MembersKeywords, RankingKeywords, ClusterKeywords, total=False
): ...


class CliqueTableKeywords(ReplayKeywords, TableKeywords, total=False): ...


class SnapshotKeywords(GridKeywords, ChainsKeywords, ReadingKeywords, TableKeywords, total=False): ...


class GatheringKeywords(
    GridKeywords,
    LastingKeywords,
    ChainsKeywords,
    ReadingKeywords,
    MembersKeywords,
    RankingKeywords,
    PeriodKeywords,
    total=False,
): ...


class GatheringTableKeywords(GatheringKeywords, TableKeywords, total=False): ...


class CompanionKeywords(SnapshotKeywords, LastingKeywords, MembersKeywords, DaysKeywords, total=False): ...


class TraceKeywords(
    StepKeywords, ExposureKeywords, PeriodKeywords, ReadingKeywords, TableKeywords, total=False
): ...


class WorkerKeywords(
    SearchKeywords, ChainsKeywords, TableKeywords, FeedKeywords, RulesKeywords, total=False
): ...


class WatchKeywords(WorkerKeywords, PublishingKeywords, WatchingKeywords, total=False): ...


def options_in(*classes: Any) -> dict[str, Option]:
    return {name: hint.__metadata__[0] for each in classes for name, hint in each.__annotations__.items()}


OPTIONS = options_in(
    WindowKeywords, CliqueTableKeywords, CompanionKeywords, TraceKeywords, WatchKeywords, CommandOnlyKeywords
)


def with_keywords(**defaults: Any) -> Callable[[_Function], _Function]:
    """List each of a function's `**options` in its signature. `defaults` are those that are its own."""

    def listing(function: _Function) -> _Function:
        *own, rest = (known := signature(function)).parameters.values()
        for name, hint in rest.annotation.__args__[0].__annotations__.items():
            default = defaults.get(name, OPTIONS[name].default)
            own.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=hint.__origin__))
        function.__signature__ = known.replace(parameters=own)  # type: ignore[attr-defined]
        return function

    return listing


def check_names(given: Iterable[str], keywords: Any) -> None:
    """Python checks no name among `**options`."""
    if unknown := sorted(set(given) - keywords.__optional_keys__):
        from stream_cliques.model.toml_files import nearest

        close = nearest(unknown[0], keywords.__optional_keys__)
        raise TypeError(
            f"unexpected keyword {unknown[0]!r}." + (f" Did you mean {close!r}?" if close else "")
        )
