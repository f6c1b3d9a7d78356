"""Some of the sites, driven by the records of one partition of the shards topic.

It is told the time by each record's own timestamp, so reading the records again gives the same events.
"""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from stream_cliques.cluster import pieces
from stream_cliques.cluster.pieces import KeyValues
from stream_cliques.cluster.records import FORMAT, Forwarded, Tick
from stream_cliques.errors import StateError
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.live.feed import Feed
from stream_cliques.live.options import WatchOptions
from stream_cliques.live.sources.contract import FRESH_SECONDS, Poll
from stream_cliques.machine_clock import ROWS_A_SECOND
from stream_cliques.model.events import Event
from stream_cliques.model.saved_rows import decoded, encoded
from stream_cliques.pipeline.now import Now
from stream_cliques.publish.health.problems import Problem
from stream_cliques.publish.storage.migrations import upgraded_feed, upgraded_health

LONGEST_TICK = 5.0  # seconds; in a longer gap between two ticks, nobody was listening
MOST_MERGED = 200_000  # rows that wait for a partition which is behind, and may have none for this shard
_POSITION, _HEAD, _NAMES = "position", "head", "sites"


@dataclass
class _Clock:
    """Seconds of silence pass only between two ticks at which no partition was behind."""

    wall: float = 0.0
    seconds: float = 0.0
    listened: float = 0.0
    ticked_at: float = 0.0
    partitions: list[int] = field(default_factory=list)
    behind: list[int] = field(default_factory=list)

    def tick(self, tick: Tick) -> None:
        if not (tick.behind or self.is_behind):
            self.seconds += self.wall - self.ticked_at
            self.listened += self.wall - self.ticked_at
        self.ticked_at, self.partitions, self.behind = self.wall, tick.partitions, tick.behind

    @property
    def has_lost_track(self) -> bool:
        return self.wall - self.ticked_at > LONGEST_TICK

    @property
    def is_behind(self) -> bool:
        return bool(self.behind) or self.has_lost_track

    @property
    def now(self) -> Now:
        return Now(self.wall, self.seconds, self.listened, trusts_silence=not self.is_behind)


def saved_position(state: KeyValues) -> int | None:
    """The offset of the first record that the saved shard has not had."""
    return None if (saved := state.get_bytes(_POSITION)) is None else int(saved)


class Shard:
    def __init__(
        self, options: WatchOptions, dead_letters: DeadLetters, topic: str, state: KeyValues
    ) -> None:
        self.dead_letters, self._topic = dead_letters, topic
        self.feed = Feed(options, dead_letters)
        self.clock, self.position = _Clock(), saved_position(state)
        self._forwarded: dict[str, int] = {}  # the last offset, by the topic's id and the partition
        self._saved_sites = 0
        if (head := pieces.load(state, _HEAD)) is not None:
            self._restore(decoded(head, options.reading.zone), state)

    def _restore(self, head: dict[str, Any], state: KeyValues) -> None:
        if head["format"] > FORMAT:
            raise StateError("the group's state was saved by a newer release. Upgrade this worker.")
        self.clock, self._forwarded = _Clock(**head["clock"]), head["forwarded"]
        names = decoded(pieces.load(state, _NAMES) or b"[]", None)
        sites = {name: pieces.load(state, f"site {name}") or b"" for name in names}
        if "router" in head:  # format 1
            head |= {
                "feed": upgraded_feed(head["router"], self.clock.seconds),
                "health": upgraded_health(head["health"]),
            }
        self.feed.restore(head["feed"], sites, same_source=True)
        self.feed.pipeline.sites.wake()  # all at once, or their events would depend on when it was opened
        self.dead_letters.health.restore(head["health"])
        self._saved_sites = len(sites)

    def take(
        self, record: Forwarded | Tick, offset: int, timestamp: float
    ) -> tuple[list[Event], list[Event]]:
        """Returns the events, and the messages for the receivers."""
        clock, pipeline = self.clock, self.feed.pipeline
        clock.wall, self.position = max(clock.wall, timestamp), offset + 1
        if isinstance(record, Tick):
            clock.tick(record)
            pipeline.merger.expect(record.partitions, clock.seconds)
        else:
            self._take_messages(record)
        if len(pipeline.merger) > MOST_MERGED:
            self.dead_letters.notices.warn("full merges", _TOO_MANY_MERGED)
            pipeline.merge_partitions((), math.inf)
        elif clock.partitions:
            pipeline.merge_partitions(
                clock.partitions if clock.has_lost_track else clock.behind, clock.seconds
            )
        pipeline.feed_sites(clock.now)
        pipeline.advance(clock.now)
        outcome = self.feed.take_all()
        return outcome.events, outcome.messages

    def _take_messages(self, record: Forwarded) -> None:
        way = f"{record.topic_id} {record.partition}"
        if not (record := record.after(self._forwarded.get(way, -1))).messages:
            return
        self._forwarded[way], received = record.offsets[-1], self.feed.received
        keys = [None if key is None else key.encode() for key in record.keys]
        partition = None if record.are_keyed else record.partition
        poll = Poll(
            record.messages,
            partition,
            topics=[self._topic] * len(keys),
            keys=keys,
            timestamps=record.timestamps or (),
            have_waited=self._have_waited(record),
        )
        self.feed.decode(poll, self.clock.now)
        if self.clock.is_behind:
            self.clock.seconds += (self.feed.received - received) / ROWS_A_SECOND

    def _have_waited(self, record: Forwarded) -> bool:
        """An old date alone proves nothing, as the producer's clock may be wrong."""
        clock = self.clock
        is_old = bool(record.timestamps and record.timestamps[0] / 1000 < clock.wall - FRESH_SECONDS)
        return is_old and (clock.has_lost_track or record.partition in clock.behind)

    def problems(self) -> list[Problem]:
        feed, health = self.feed, self.dead_letters.health
        others = feed.problems(is_over=False, has_all_sites=False)
        health.review(self.clock.wall, feed.received, {}, others, feed.options.roster)
        return health.problems

    def save(self, state: KeyValues) -> None:
        sites = self.feed.pipeline.sites
        for name, data in self.feed.changed_sites().items():
            pieces.save(state, f"site {name}", data)
        sites.unsaved.clear()
        if self._saved_sites != len(sites):
            pieces.save(state, _NAMES, encoded(list(sites)))
            self._saved_sites = len(sites)
        head = {
            "format": FORMAT,
            "clock": asdict(self.clock),
            "forwarded": self._forwarded,
            "feed": self.feed.state(),
            "health": self.dead_letters.health.state(),
        }
        pieces.save(state, _HEAD, encoded(head))
        state.set_bytes(_POSITION, str(self.position).encode())
        self.dead_letters.notices.sum_up()
        self.dead_letters.flush()


_TOO_MANY_MERGED = (
    f"over {MOST_MERGED:,} rows wait for a partition that is behind, so they go on now, and some of its rows "
    "may be late. Give each message its site as its key."
)
