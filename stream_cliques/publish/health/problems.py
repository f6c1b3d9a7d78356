"""Whether a running watch does its job, and if not, why. It is told the time, and does no I/O.

A watch is degraded while a notable share of its recent input is late, rejected, lost or ahead of the
clock, while any one device keeps being so, while something that it waits for has not moved for a minute,
and for a while after an internal error. Silent devices, rules that cannot match and a refused reload are
found elsewhere, and only listed here.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, TypeAlias

from stream_cliques.errors import shown
from stream_cliques.model.batch import Devices
from stream_cliques.model.events import Event, new_event, stable_id
from stream_cliques.model.roster import NO_ROSTER, Roster
from stream_cliques.publish.health.faulty_devices import FaultyDevices

Problem: TypeAlias = dict[str, Any]

RECENT_SECONDS, PERIOD_SECONDS = 300, 30
NOTABLE_SHARE, FEWEST_NOTABLE = 0.01, 5  # a problem ends under half of these, so the status does not flap
STUCK_SECONDS = 60
MOST_DEVICES, DEVICES_IN_A_TEXT = 200, 10

_OF_INPUT = {
    "late": "came too late to be used. Check the clocks and the gateways, or raise --lateness.",
    "rejected": "were rejected. The warnings and --bad-rows-file give the reasons.",
    "lost": "were deleted by the broker before they were read. Raise its retention.",
    "ahead": "were ahead of the clock, and had to wait. Correct the clocks.",
}
_OF_WAITS = {
    "delivery": "An alert has waited for a receiver for over a minute. The warnings give the reason.",
    "source": "The source has been disconnected for over a minute.",
}
_OF_ERRORS = (
    f"In the last {RECENT_SECONDS // 60} minutes, an internal error has set a message aside or made a site "
    "begin afresh. Please report the traceback in the log."
)
CAUSES = (*_OF_INPUT, *_OF_WAITS, "error", "silent", "rule", "reload", "worker")
_OF_CLOCKS = "late", "ahead"


@dataclass
class _Period:
    start: float
    received: int = 0
    faults: Counter[str] = field(default_factory=Counter)


class Health:
    def __init__(self) -> None:
        self.problems: list[Problem] = []
        self.faults: Counter[str] = Counter()  # by cause, since the last review
        self._faulty = FaultyDevices()
        self._periods: deque[_Period] = deque()
        self._received = 0
        self._waits: dict[tuple[str, str], float] = {}  # since when, by cause and by what is awaited
        self._errors: dict[str | None, float | None] = {}  # by site: when its last was first reviewed

    def add_error(self, site: str | None) -> None:
        self._errors[site] = None

    def add_fault(self, cause: str, site: str | None, device: Devices, clock_error: float | None) -> None:
        self.faults[cause] += 1
        self._faulty.add(cause, site, device, clock_error)

    @property
    def may_change(self) -> bool:
        """Whether time alone can bring or end a problem."""
        return bool(
            self.problems or self._waits or self._errors or any(period.faults for period in self._periods)
        )

    def review(
        self,
        now: float,
        received: int,
        awaited: Mapping[str, list[str]],
        others: Sequence[Problem] = (),
        roster: Roster = NO_ROSTER,
    ) -> Event | None:
        """Returns an event if there is news. `awaited` names what is waited for, by cause."""
        self._take_in(now, received)
        keys = [(cause, name) for cause, names in awaited.items() for name in names]
        self._waits = {key: self._waits.get(key, now) for key in keys}
        stuck = {cause for (cause, _), since in self._waits.items() if now - since >= STUCK_SECONDS}
        before, faulty = self._news, self._faulty.review(now)
        problems = [
            problem for cause in _OF_INPUT if (problem := self._of_input(cause, faulty.get(cause, [])))
        ]
        problems += [
            {"cause": c, "message": text, "devices": []} for c, text in _OF_WAITS.items() if c in stuck
        ]
        if self._errors:
            sites = [{"site": site} for site in self._errors if site is not None]
            problems.append({"cause": "error", "message": _OF_ERRORS, "devices": sites})
        self.problems = [_with_names(problem, roster) for problem in (*problems, *others)]
        return None if self._news == before else self.event(now)

    def event(self, now: float) -> Event:
        return new_event(
            "health",
            None,
            id=stable_id("health", now, self._news),
            status="degraded" if self.problems else "ok",
            problems=self.problems,
            at=datetime.fromtimestamp(int(now), UTC),
        )

    def _take_in(self, now: float, received: int) -> None:
        self._periods = periods = deque(p for p in self._periods if now - RECENT_SECONDS < p.start <= now)
        if not periods or now >= periods[-1].start + PERIOD_SECONDS:
            periods.append(_Period(now))
        periods[-1].received += received - self._received
        periods[-1].faults += self.faults
        self._received, self.faults = received, Counter()
        errors = {site: now if when is None else when for site, when in self._errors.items()}
        self._errors = {site: when for site, when in errors.items() if now - RECENT_SECONDS < when <= now}

    @property
    def _causes(self) -> list[str]:
        return [problem["cause"] for problem in self.problems]

    @property
    def _news(self) -> list[Any]:
        """What receivers are told of when it changes. Counts and faulty clocks change too often for that."""
        return [
            [p["cause"], None if "count" in p else p["message"]]
            + [[each.get("site"), each.get("device")] for each in p["devices"] if p["cause"] == "silent"]
            for p in self.problems
        ]

    def _of_input(self, cause: str, devices: list[Problem]) -> Problem | None:
        was_blamed = any(each["cause"] == cause and each["devices"] for each in self.problems)
        if cause in _OF_CLOCKS and was_blamed and not self._faulty.has_any(cause):
            for period in self._periods:  # the clocks have been mended, so the past no longer counts
                del period.faults[cause]
        count = sum(period.faults[cause] for period in self._periods)
        received = max(count, sum(period.received for period in self._periods))
        is_notable = count * (2 if cause in self._causes else 1) >= max(
            FEWEST_NOTABLE, NOTABLE_SHARE * received
        )
        return _input_problem(cause, devices, count, received) if is_notable or (count and devices) else None

    def state(self) -> dict[str, Any]:
        """Enough that a restart neither repeats a problem's event nor takes it back."""
        return {
            "problems": self.problems,
            "periods": list(map(vars, self._periods)),
            "waits": [
                {"cause": cause, "awaited": awaited, "since": since}
                for (cause, awaited), since in self._waits.items()
                if cause in self._causes
            ],
            "received": self._received,
            "faulty": self._faulty.state(),
            "errors": [{"site": site, "at": at} for site, at in self._errors.items()],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.problems, self._received = state["problems"], state["received"]
        self._waits = {(each["cause"], each["awaited"]): each["since"] for each in state["waits"]}
        self._periods += (
            _Period(each["start"], each["received"], Counter(each["faults"])) for each in state["periods"]
        )
        self._faulty.restore(state["faulty"])
        self._errors = {each["site"]: each["at"] for each in state["errors"]}


def _with_names(problem: Problem, roster: Roster) -> Problem:
    devices = [
        each | {"name": roster.name(each["device"])}
        if "device" in each and each["device"] in roster
        else each
        for each in problem["devices"][:MOST_DEVICES]
    ]
    return problem | {"devices": devices}


def merged_problems(problems: Iterable[Problem]) -> list[Problem]:
    """Those of several shards, as one for each cause, or for each doubt about a rule."""
    merged: dict[str, Problem] = {}
    for problem in problems:
        cause = problem["cause"]
        if (known := merged.get(key := problem["message"] if cause == "rule" else cause)) is not None:
            problem = problem | {"devices": (known["devices"] + problem["devices"])[:MOST_DEVICES]}
            if "count" in known and "count" in problem:
                totals = (known[name] + problem[name] for name in ("count", "received"))
                problem = _input_problem(cause, problem["devices"], *totals)
        merged[key] = problem
    return list(merged.values())


def _input_problem(cause: str, devices: list[Problem], count: int, received: int) -> Problem:
    share = f"{count:,} of the {received:,} contacts of the last {RECENT_SECONDS // 60} minutes"
    message = f"{share} {_OF_INPUT[cause]}"
    return {"cause": cause, "message": message, "devices": devices, "count": count, "received": received}


def problem_text(problem: Problem, quoted: Callable[[str], str] = shown) -> str:
    """A problem for people to read. `quoted` makes a user's label safe for where it is going."""
    named = [_device_text(each, quoted) for each in problem["devices"][:DEVICES_IN_A_TEXT]]
    more = f" and {rest:,} more" if (rest := len(problem["devices"]) - len(named)) else ""
    return f"{problem['message']} Devices: {', '.join(named)}{more}." if named else str(problem["message"])


def _device_text(device: Problem, quoted: Callable[[str], str]) -> str:
    names = [quoted(each) for each in (device.get("name", device.get("device")), device.get("site")) if each]
    text = " in ".join(names) or "the whole feed"
    if (error := device.get("clock_error")) is not None:
        return f"{text} ({_rough(abs(error))} {'ahead' if error > 0 else 'behind'})"
    return f"{text} (silent for {_rough(device['silent_for'])})" if "silent_for" in device else text


def _rough(seconds: float) -> str:
    for unit, length in ("days", 86_400), ("h", 3600), ("min", 60):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"
