"""Public logs as minute-by-minute readings, and trials of a detector with changes planted in them.

A planted gathering is made of newcomers, who share no group with the log's people. So its readings are
taken once, by the same stream, and added to the log's. Each trial runs on its own copy of the detector.
"""

import random
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

from stream_cliques import CliqueStream, read_contacts
from stream_cliques.alerts.unusual import PeopleAt, UnusualActivity
from stream_cliques.alerts.unusual_base import DAY
from stream_cliques.alerts.unusual_surge import CALM_READINGS, Tuning
from stream_cliques.model.times import UNIT, read_time

DELTA, GAMMA = 300, 3
MINUTES_A_DAY = DAY // 60
SIZES = (6, 12, 24)
GATHERING_MINUTES = 20
SCAN_SECONDS, CHANCE_A_SCAN = 20, 0.5  # badges scan this often, and two in a gathering see each other so
TRIALS = 60  # for each log and size, in busy time and again in idle time
IDLE_MINUTES = 30  # with no contact, after which a site counts as idle
SHIFT_DAYS = 7  # within which a planted shift must be found

People = tuple[Any, ...]


class Trial(NamedTuple):
    minute: int
    size: int
    is_busy: bool
    readings: list[People]


class Outcome(NamedTuple):
    """`delays` has the minutes until each trial's alarm, or None. `alarms` came with nothing planted."""

    delays: list[int | None]
    alarms: int


@dataclass
class Log:
    """`readings[m]` is who was in a group at minute `m`. Alarms count from minute `warm` on."""

    name: str
    readings: list[People]
    warm: int
    trials: list[Trial]

    @property
    def days(self) -> float:
        return (len(self.readings) - self.warm) / MINUTES_A_DAY


def take_readings(contacts: Iterable[tuple[Any, Any, int]]) -> list[People]:
    stream, readings = CliqueStream(DELTA, GAMMA, min_size=3), list[People]()
    latest = -DAY
    for u, v, t in contacts:
        while (due := len(readings) * 60) <= t:
            stream.advance(due)
            readings.append(
                tuple({m for group in stream.groups() if group.size >= 3 for m in group.members})
                if due <= latest + DELTA
                else ()
            )
        stream.push(u, v, latest := t)
    return readings


def gathering(size: int, chance: random.Random) -> list[People]:
    pairs = list(combinations([("planted", number) for number in range(size)], 2))
    scans = range(0, GATHERING_MINUTES * 60 + 1, SCAN_SECONDS)
    return take_readings((u, v, t) for t in scans for u, v in pairs if chance.random() < CHANCE_A_SCAN)


def load(path: Path, columns: str) -> Log:
    rows = [(u, v, read_time(t)[0] // UNIT) for u, v, t in read_contacts(path, columns=columns, sort=True)]
    midnight = rows[0][2] // DAY * DAY
    readings = take_readings((u, v, t - midnight) for u, v, t in rows)
    warm = next(minute for minute, people in enumerate(readings) if people) + MINUTES_A_DAY
    active = {(t - midnight) // 60 for _, _, t in rows}
    busy = {minute + later for minute in active for later in range(IDLE_MINUTES)}
    chance, trials = random.Random(path.name), []
    for size in SIZES:
        variants = [gathering(size, chance) for _ in range(5)]
        for is_busy in (True, False):
            minutes = [m for m in range(warm, len(readings) - GATHERING_MINUTES) if (m in busy) == is_busy]
            for minute in chance.sample(minutes, min(TRIALS, len(minutes))):
                trials.append(Trial(minute, size, is_busy, chance.choice(variants)))
    return Log(path.name, readings, warm, sorted(trials, key=lambda trial: trial.minute))


def by_seconds(people_at: Callable[[int], People]) -> PeopleAt:
    return lambda seconds: tuple(set(people_at(seconds // 60)))


def onsets(detector: UnusualActivity, minutes: range, kind: str) -> Iterator[int]:
    for minute in minutes:
        for finding in detector.advance(minute * 60):
            if (finding.kind, finding.state) == (kind, "began"):
                yield minute


def planted(log: Log, trial: Trial) -> Callable[[int], People]:
    return lambda minute: log.readings[minute] + trial.readings[minute - trial.minute]


def first_new(alarms: Iterable[int], anyway: set[int], start: int) -> int | None:
    """The delay of the first alarm that the log would not have raised by itself."""
    return next((minute - start for minute in alarms if minute not in anyway), None)


def unchanged(log: Log, tuning: Tuning) -> UnusualActivity:
    return UnusualActivity(by_seconds(log.readings.__getitem__), DELTA, tuning=tuning)


def try_learned(log: Log, tuning: Tuning) -> Outcome:
    detector, position, anyway, states = unchanged(log, tuning), 0, set[int](), []
    for trial in log.trials:
        anyway.update(onsets(detector, range(position, trial.minute), "surge"))
        position = trial.minute
        states.append(detector.state())
    anyway.update(onsets(detector, range(position, len(log.readings)), "surge"))
    delays = []
    for trial, state in zip(log.trials, states, strict=True):
        copy = UnusualActivity.from_state(state, by_seconds(planted(log, trial)))
        minutes = range(trial.minute, trial.minute + len(trial.readings))
        delays.append(first_new(onsets(copy, minutes, "surge"), anyway, trial.minute))
    return Outcome(delays, len(anyway))


def try_fixed(log: Log, limit: int) -> Outcome:
    """A fixed limit on the same count, with the same rules for holding and for calming down."""
    held = Tuning().held_readings

    def alarms(people_at: Callable[[int], People], minutes: range, run: int, calm: int) -> Iterator[int]:
        for minute in minutes:
            run = run + 1 if len(people_at(minute)) > limit else 0
            if run >= held and calm >= CALM_READINGS:
                yield minute
            calm = 0 if run >= held else calm + 1

    everything = range(len(log.readings))
    anyway = {m for m in alarms(log.readings.__getitem__, everything, 0, CALM_READINGS) if m >= log.warm}
    delays = []
    for trial in log.trials:

        def people_at(minute: int, trial: Trial = trial) -> People:
            return log.readings[minute] if minute < trial.minute else planted(log, trial)(minute)

        # The lead-in is long enough to tell whether an alarm is already open.
        minutes = range(trial.minute - held - CALM_READINGS, trial.minute + len(trial.readings))
        during = (m for m in alarms(people_at, minutes, 0, CALM_READINGS) if m >= trial.minute)
        delays.append(first_new(during, anyway, trial.minute))
    return Outcome(delays, len(anyway))


def tripled(people: People, minute: int) -> People:
    return tuple((copy, person) for copy in range(3) for person in people)


def thinned(people: People, minute: int) -> People:
    return () if minute % 3 else people


def try_shifts(log: Log, change: Callable[[People, int], People]) -> Outcome:
    """Change all readings for good, from each day that has four days before it and a week after."""
    anyway = set(onsets(unchanged(log, Tuning()), range(len(log.readings)), "shift"))
    detector, position, delays = unchanged(log, Tuning()), 0, []
    length = SHIFT_DAYS * MINUTES_A_DAY
    for start in range(log.warm + 3 * MINUTES_A_DAY, len(log.readings) - length, MINUTES_A_DAY):
        list(onsets(detector, range(position, start), "shift"))
        position = start
        copy = UnusualActivity.from_state(detector.state(), by_seconds(lambda m: change(log.readings[m], m)))
        delays.append(first_new(onsets(copy, range(start, start + length), "shift"), anyway, start))
    return Outcome(delays, len(anyway))
