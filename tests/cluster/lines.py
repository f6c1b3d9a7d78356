"""A group of workers with one shard, and with lists in place of Kafka's topics."""

import json
from collections import Counter

from stream_cliques.cli import _parsed
from stream_cliques.cli.worker import options_of
from stream_cliques.cluster.forwarder import Forwarder
from stream_cliques.cluster.group import WorkerGroup
from stream_cliques.cluster.records import Stamp, Tick
from stream_cliques.cluster.repeats import Repeats
from stream_cliques.cluster.sharding import Sharding
from stream_cliques.cluster.shards import Shards, WorkDone
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.logs.kafka_topic import kafka_address
from tests.live.helpers import NOW, message, together


class State(dict):
    get_bytes, set_bytes, delete = dict.get, dict.__setitem__, dict.__delitem__


class Topic(list):
    def send(self, partition, key, value):
        self.append((partition, key, value))

    def flush(self):
        pass


def options(*more):
    call = "worker", "--group", "g", "--to", "x", "--by", "site", "--delta", "4s", "--alert-people", "3"
    return options_of(_parsed([*call, "--cooldown", "2s", *map(str, more)]))


class Line:
    """The shards topic of a group with one shard. Each record has the time at which it was added."""

    def __init__(self, *more):
        self.options, self.records, self.now = options(*more), [], NOW
        address = kafka_address("kafka://127.0.0.1/contacts", {})
        self.group = WorkerGroup("g", "0123456789ab", address, address, 1, 1)
        self.tally = WorkDone(Counter(), Counter())
        self._offsets, self._topic = Counter(), Topic()
        self._forwarder = Forwarder(Sharding(self.options, "contacts", 1), self._topic, "id")

    def send(self, contacts, site="ward", partition=0, is_keyed=True, times=1, age=0):
        first = self._offsets[partition]
        self._offsets[partition] += len(contacts)
        for _ in range(times):
            for offset, each in enumerate(contacts, first):
                value = each if isinstance(each, bytes) else message(*each, site=site).encode()
                key, stamp = site.encode() if is_keyed else None, int(1000 * (self.now - age))
                self._forwarder.add(value, key, partition, offset, stamp)
            self._forwarder.flush()
        self.records += [(self.now, value) for _, _, value in self._topic]
        self._topic.clear()

    def tick(self, count=1, behind=(), every=1):
        for _ in range(count):
            self.now += every
            self.records.append((self.now, Tick([0, 1], list(behind)).to_bytes()))

    def worker(self, written):
        return Shards(self.group, self.options, written, DeadLetters, self.tally)

    def written(self, commits=(), crashes=()):
        """The events topic, if workers commit after some records and die after others."""
        written, saved, crashes = Topic(), State(), set(crashes)
        offset = committed = 0
        shards, state = self.worker(written), State()
        while offset < len(self.records):
            shards.take(0, offset, *self.records[offset], state)
            offset += 1
            if offset in crashes:
                crashes.remove(offset)
                shards, state, offset = self.worker(written), State(saved), committed
            elif offset in commits:
                shards.flush()
                saved, committed = State(state), offset
        self.counts = shards.runs[0].shard.feed.counts()
        return [(key, value) for _, key, value in written]

    def collected(self, commits=(), crashes=()):
        repeats = Repeats()
        stamped = [(Stamp.read(key), value) for key, value in self.written(commits, crashes)]
        return [
            json.loads(value) for stamp, value in stamped if repeats.is_new(stamp, value) and stamp.is_result
        ]


def meeting(line):
    line.tick(2)
    for _ in range(3):
        line.send(together("abc", [line.now]))
        line.tick()
    return line
