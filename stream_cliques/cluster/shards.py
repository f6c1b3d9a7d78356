"""The shards that one worker has. They stay in memory, and are saved at each of Quix Streams' checkpoints."""

import os
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from stream_cliques.cluster.group import WorkerGroup
from stream_cliques.cluster.large_events import in_parts
from stream_cliques.cluster.pieces import KeyValues
from stream_cliques.cluster.records import Stamp, read_record
from stream_cliques.cluster.reports import Reporter
from stream_cliques.cluster.shard import Shard, saved_position
from stream_cliques.cluster.topic_writer import Interrupted, TopicWriter
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.options import WatchOptions
from stream_cliques.model.events import Event, to_json

GONE_SECONDS = 10.0  # without even a tick, after which a shard must have gone to another worker


class WorkDone(NamedTuple):
    """What one worker has done since it started. Unlike a shard's totals, it stays when a shard leaves."""

    contacts: Counter[str]
    events: Counter[str]


@dataclass
class _Run:
    """A shard, from when it is opened here until it is lost."""

    id: str
    shard: Shard
    reporter: Reporter
    tallied: Counter[str]  # the shard's totals, as far as they are in the tally or are another's work
    committed: int = 0
    touched: float = 0.0
    state: KeyValues | None = None  # of the checkpoint that is under way


class Shards:
    def __init__(
        self,
        group: WorkerGroup,
        options: WatchOptions,
        writer: TopicWriter,
        new_dead_letters: Callable[[], DeadLetters],
        tally: WorkDone,
    ) -> None:
        self._group, self._options, self._writer, self._new_ledger = group, options, writer, new_dead_letters
        self.runs: dict[int, _Run] = {}
        self._tally = tally

    def take(self, number: int, offset: int, timestamp: float, data: bytes, state: KeyValues) -> None:
        run = self.runs.get(number)
        if run is None or run.state is None:
            # Quix Streams does not say when a partition leaves, so it may have been elsewhere in between.
            if run is None or run.shard.position != saved_position(state):
                run = self._open(number, state)
            run.state, run.committed = state, offset
        elif offset != run.shard.position:
            raise Interrupted(f"shard {number} has been with another worker")
        events, messages = run.shard.take(read_record(data), offset, timestamp)
        run.touched = time.monotonic()

        def send(value: bytes, *, is_result: bool, is_message: bool) -> None:
            stamp = Stamp(self._group.id, number, run.id, offset, run.committed, is_result, is_message)
            for own_stamp, part in in_parts(stamp, value):
                self._writer.send(number % self._group.event_partitions, own_stamp.to_bytes(), part)

        if (report := run.reporter.report()) is not None:
            send(report, is_result=False, is_message=False)
            totals = Counter(run.reporter.latest["totals"]["contacts"])
            del totals["waiting"]
            self._tally.contacts.update(totals - run.tallied)
            run.tallied |= totals
        for event, is_result, is_message in _in_one_order(events, messages):
            self._tally.events[event["event"]] += is_result
            send(to_json(event), is_result=is_result, is_message=is_message)

    def _open(self, number: int, state: KeyValues) -> _Run:
        self._drop(number)
        (dead_letters := self._new_ledger()).open()
        shard = Shard(self._options, dead_letters, self._group.source.topic, state)
        run = self.runs[number] = _Run(
            os.urandom(4).hex(), shard, Reporter(shard, self._group.shards), Counter(shard.feed.counts())
        )
        return run

    def _drop(self, number: int) -> None:
        if (run := self.runs.pop(number, None)) is not None:
            run.shard.dead_letters.close()

    def flush(self) -> None:
        """The events must be safe before the state that has given them is."""
        self._writer.flush()
        latest = max((run.touched for run in self.runs.values()), default=0.0)
        for number, run in list(self.runs.items()):
            if run.state is not None:
                run.shard.save(run.state)
                run.state = None
            elif run.touched < latest - GONE_SECONDS:
                self._drop(number)

    def reconfigure(self, options: WatchOptions) -> None:
        self._options = options
        for run in self.runs.values():
            run.shard.feed.reconfigure(options)

    def reopen_files(self) -> None:
        for run in self.runs.values():
            run.shard.dead_letters.open()

    def close(self) -> None:
        for number in list(self.runs):
            self._drop(number)


def _in_one_order(events: list[Event], messages: list[Event]) -> list[tuple[Event, bool, bool]]:
    """An alert that is sent as it happens is one entry.

    Messages keep their own order, which a limit can change.
    """
    results, sent = set(map(id, events)), set(map(id, messages))
    unsent = [(event, True, False) for event in events if id(event) not in sent]
    return unsent + [(message, id(message) in results, True) for message in messages]
