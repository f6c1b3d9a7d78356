"""What an engine is: integers in, integers out, with no labels, dates, files or clock.

Nodes are unsigned 32-bit numbers and times are signed 64-bit ticks. The caller keeps times in order, on
the grid of `step`, and far enough from the ends of the range that `time ± (delta + step)` fits.
"""

from array import array
from collections.abc import Iterable, Sequence
from enum import IntEnum
from itertools import chain
from typing import Any, NamedTuple, Protocol, TypeAlias

NEVER = 2**63 - 1

# Two ends of a contact that are no times. They are the same in ticks and in moments.
OPEN = NEVER  # lasts until the pair's next DOWN or the log's last time: an empty end, or an `up`
DOWN = -(2**63)  # no contact, but the end of the pair's OPEN one
WEIGHT_UNIT = 10**9  # weights are whole billionths, so that their sums are exact

# A buffer of 64-bit times or of 32-bit nodes and sizes, in the machine's byte order.
Buffer: TypeAlias = Any
# A table crosses the interface as a column of 64-bit numbers, row after row. Its layout has one letter for
# each cell of a row: t for a time, n for a node, and i for any other number.
Tuples: TypeAlias = list[tuple[int, ...]]

RUNS = "nntt"  # u, v, when it opened, and when it will end if no contact comes
SPANS_STATE = (
    "nntti",  # each stretch in which a pair is in contact: its first and last instant, and its weight
    "nntitii",  # each pair: when it came up and its weight; an instant and if it held then; if under way
    "tt",  # the time of the last row, and the latest end
)
CHANGES = "itin"  # a Change, its instant, the name of the stay, and the node
SIZE_RULE_STATE = (
    "tt",  # when the rule began to watch, and the opening of the oldest run that has not yet aged
    "nti",  # each stay's node, level and circle
)
PEOPLE_RULE_STATE = ("i",)  # the serial of each gathering that has fired
AROUND_RULE_STATE = (
    "nntii",
)  # a centre and a partner: their first contact, if ripe, and if the centre fires
GATHERINGS = (
    "iiitiii",  # the rows of its own name, split_from and merged_into; ended, peak, size and serial
    "ntti",  # its members in turn: the first and last contact that counts, and the number of edges now,
    # which for a gathering that has ended is 1 for those of its last look
    "tii",  # names: when it formed, whether just after that instant, and the number of founders
    "n",  # the founders of each name in turn
)
GATHERINGS_STATE = (
    *GATHERINGS,
    "nni",  # each edge and the row of its gathering; a run that is not here waits for the next look
    "tti",  # the instant of that look, the instant of the last one, and the next serial
)
CROWDS_STATE = ("nni",)  # an edge of each part that rests, and the number of edges at which it wakes
TIGHT_STATE = (RUNS,)  # those that closed lately
NO_ROW = -1

# A crowd's cliques are listed again once it has this many times fewer edges than when it overflowed.
THINNED = 3

# A size rule's work is counted in operations on words, of which the native engine does some 300 million a
# second. Each question gets FREE_WORK, and all together draw on `most_work` more in each window.
FREE_WORK = 20_000

# Where only each pair's last gamma contacts matter, the others are dropped once the window has so many
# contacts, and then whenever it has grown by this factor.
FEWEST_TO_THIN, THINNING_FACTOR = 65_536, 4
# Up to so many nodes with a run, the native engine keeps its graph as a matrix of bits.
MOST_DENSE_NODES = 512


class Reporting(IntEnum):
    NOTHING = 0  # follow the runs, but search nothing
    TALLY = 1
    CLIQUES = 2


class Change(IntEnum):
    """What a rule reports. The members of a GROUP follow it, each as JOINS or REMAINS."""

    GROUP = 0  # has just met the rule; in place of a stay it has the time at which it formed
    JOINS = 1  # begins a stay
    REMAINS = 2  # in a stay that it has already
    LEAVES = 3
    UNDECIDED = 4  # the bound on work was hit


class RuleKind(IntEnum):
    SIZE = 0  # asks for a clique
    PEOPLE = 1  # counts a gathering's members
    AROUND = 2  # counts the partners of one node, its centre, by which it names their stays


RULE_STATES = {
    RuleKind.SIZE: SIZE_RULE_STATE,
    RuleKind.PEOPLE: PEOPLE_RULE_STATE,
    RuleKind.AROUND: AROUND_RULE_STATE,
}
MOST_NEEDS = 60  # of one rule; the native engine has a bit for each


class RuleParameters(NamedTuple):
    kind: RuleKind
    size: int
    delay: int  # a multiple of the step
    most_work: int
    needs: Sequence[Sequence[int]] = ()  # a group must have one node of each
    excluded: Sequence[int] = ()  # these do not count towards the size
    centres: Sequence[int] = ()


class Parameters(NamedTuple):
    delta: int
    gamma: int = 1
    step: int = 0
    min_size: int = 2
    min_held: int = 0  # min_duration less delta: how long before its end a clique must have formed
    earliest_since: int = -NEVER  # with clip, no run counts as having opened before this
    count_repeats: bool = False
    max_cliques: int = NEVER
    report: int = Reporting.CLIQUES
    report_formed: bool = False
    pause_at_members: int = 1 << 18  # keeps each batch of results small
    max_held_members: int = 1 << 24  # past this in one instant, count first, so that a refusal is cheap
    rules: Sequence[RuleParameters] = ()
    min_peak: int = 0  # of the gatherings that are reported; 0 reports none
    chain: bool = False  # a gathering's parts are the connected components
    rests_crowds: bool = False  # an overflow then costs only the part that overflows
    is_disposable: bool = False  # not used again once interrupted, so it may be interrupted anywhere
    has_spans: bool = False  # contacts may have ends and weights
    least_weight: int = WEIGHT_UNIT  # gamma as a weight, for spans
    origin: int = 0  # no contact is earlier, for spans
    tight: bool = False  # needs spans

    @property
    def follows_gatherings(self) -> bool:
        return self.min_peak > 0 or any(rule.kind == RuleKind.PEOPLE for rule in self.rules)

    @property
    def keeps_times(self) -> bool:
        """Whether some consumer asks when a pair's contacts were."""
        return self.min_peak > 0 or any(rule.kind != RuleKind.SIZE for rule in self.rules)

    @property
    def thresholds(self) -> tuple[int, int, int]:
        """They change no result, and tests shrink them."""
        return FEWEST_TO_THIN, THINNING_FACTOR, MOST_DENSE_NODES

    @property
    def formed_delay(self) -> int:
        """How long after it forms a group is reported."""
        return self.on_grid(max(0, self.min_held))

    def on_grid(self, duration: int) -> int:
        return min(NEVER, duration + -duration % self.step if self.step else duration)

    @property
    def state_layouts(self) -> list[tuple[str, ...]]:
        """The layouts of `Snapshot.consumers`."""
        of_rules = [RULE_STATES[rule.kind] for rule in self.rules]
        others = [*[CROWDS_STATE] * self.rests_crowds, *[TIGHT_STATE] * self.tight]
        return [*of_rules, *[GATHERINGS_STATE] * self.follows_gatherings, *others]


class Found(NamedTuple):
    """Cliques or groups in order of `ends`. Each takes the next `sizes[i]` of `members`, in no order.

    Tight cliques end at their `lasts`. Their `ends` tell when they closed, and only give the order.
    """

    starts: Buffer
    ends: Buffer
    sizes: Buffer
    members: Buffer
    lasts: Buffer = b""

    @property
    def public_ends(self) -> Buffer:
        return self.lasts if len(self.lasts) else self.ends


class Stall(NamedTuple):
    """A search that was put off."""

    is_closing: bool  # or else it is for groups that formed
    instant: int


class Tally(NamedTuple):
    used: int = 0
    repeats: int = 0
    self_contacts: int = 0
    stray_downs: int = 0
    cliques: int = 0
    max_size: int = 0
    max_duration: int = 0


class Snapshot(NamedTuple):
    """All that an engine remembers. A run whose pair has under gamma contacts ended at `ended_at`.

    Unless the engine `keeps_times`, only each pair's last gamma contacts are here.
    """

    contact_u: Buffer
    contact_v: Buffer
    contact_times: Buffer
    run_u: Buffer
    run_v: Buffer
    run_since: Buffer
    ended_at: int
    unannounced_since: int  # groups that formed from here on are still to be reported
    consumers: Sequence[Sequence[Buffer]] = ()  # the tables of each
    spans: Sequence[Buffer] = ()  # the tables of SPANS_STATE, in place of the contacts


class Engine(Protocol):
    """`advance`, `feed` and `finish` pause when there is much to take, or an overflow: take it, call again.

    A search that overflows or is interrupted loses that instant's results and nothing else.
    """

    def advance(self, time: int, ceiling: int) -> bool:
        """Move to `time`, but end no run at or after `ceiling`. False means paused.

        With spans, any ceiling but NEVER stands for the last contact, which only the engine knows.
        """

    def add(self, u: int, v: int, /) -> None:
        """Take a contact at the time last advanced to."""

    def add_span(self, u: int, v: int, end: int, weight: int, /) -> None:
        """`add` for an engine that has spans. At step 0, a contact that lasts must weigh gamma."""

    def feed(
        self, us: Buffer, vs: Buffer, times: Buffer, position: int, ends: Buffer, weights: Buffer
    ) -> int:
        """Advance to and add each contact from `position` on. Returns the position reached.

        `ends` and `weights` are 64-bit numbers, or None.
        """

    def end_spans(self, time: int) -> int:
        """No more rows come after `time`. Ends the OPEN contacts, and returns the time of the last one."""

    def finish(self, time: int) -> bool:
        """End every run at `time`, the time of the last contact. False means paused."""

    def has_results(self) -> bool: ...

    def take_cliques(self) -> tuple[Buffer, ...]:
        """The fields of `Found`."""

    def take_formed(self) -> tuple[Buffer, ...]:
        """The fields of `Found`, where an end is the instant at which the group was seen to hold."""

    def take_overflows(self) -> list[tuple[int, list[int]]]:
        """The instants that had more than `max_cliques` results, with the nodes of a crowd that rests."""

    def allow(self, cliques: int) -> None:
        """From now on, stall at the search that takes more than so many results, or their worth of work.

        Only for an engine that has no rules and follows no gatherings, since only the listing can wait.
        """

    def stall(self) -> tuple[bool, int] | None:
        """The fields of `Stall`, if the engine has stalled. It is then paused until `allow` is called."""

    def search(self, is_closing: bool, instant: int, /) -> None:
        """Do the search at which this engine, or the one whose snapshot it has, stalled."""

    def take_changes(self) -> list[Buffer]:
        """For each rule, a table of CHANGES in order of time."""

    def take_gatherings(self) -> list[Buffer]:
        """The tables of GATHERINGS that have ended, or no tables if none has."""

    def open_gatherings(self) -> list[Buffer]:
        """The tables of GATHERINGS that would be reported if they ended at the last look."""

    def next_ripening(self) -> int:
        """The next instant at which a contact that lasts may meet a rule, or NEVER."""

    def runs(self, ignoring: int = NEVER, /) -> Buffer:
        """The table of RUNS. With spans, also those that will open, and an end may be NEVER.

        `ignoring` then keeps only the pairs that hold at that time without their contact at that time.
        """

    def groups(self, holding_at: int, youngest: int, now: int, most: int) -> tuple[Buffer, ...] | None:
        """As `Found`, the maximal sets of the runs that opened by `youngest`. None if there are too many.

        That is more than `max_cliques`, or `most` as for `allow`.
        """

    def tally(self) -> tuple[int, ...]:
        """The fields of `Tally`."""

    def window_size(self) -> int:
        """How many contacts are held. With spans, how many pairs."""

    def nodes(self) -> Buffer:
        """Every node that is still remembered, some more than once."""

    def snapshot(self) -> tuple[Any, ...]:
        """The fields of `Snapshot`."""

    def restore(self, snapshot: Snapshot) -> None:
        """Fill a new engine. Advance it before adding to it."""

    def take_wait(self) -> float:
        """The seconds that its calls have waited for Python's lock since this was last asked."""

    def cancel(self) -> None:
        """From another thread: make the search that is running, and all later ones, raise."""


def values(column: Buffer, code: str) -> list[int]:
    """A column as a list. `code` is "q" for times, "I" for nodes and sizes, and "d" for floats."""
    view = memoryview(column)
    return view.cast("B").cast(code).tolist() if view.nbytes else []  # type: ignore[call-overload]


def table_of(rows: Iterable[Iterable[int]]) -> Buffer:
    return array("q", chain.from_iterable(rows))


def rows_of(table: Buffer, layout: str) -> Tuples:
    return list(zip(*[iter(values(table, "q"))] * len(layout), strict=True))
