"""Disturb a group of workers on Apache Kafka, and check that no result is lost or doubled.

python -m tools.stress.disturb_workers [--rounds 5] [--sites 300] [--seed 1] [--keep FOLDER]

In each round a worker is killed, one is added, one is frozen past its session's timeout and thawed, and the
broker and the collector are killed and restarted. Most sites have times from the past, so their results do
not depend on the clock, and must equal those of one `watch` of the topic. The other sites have current times
and fall silent. Their results must equal those of drivers that get the same records and ticks, and never
restart.
"""

import argparse
import os
import random
import signal
import sqlite3
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from itertools import combinations, count
from pathlib import Path
from typing import Any
from urllib.request import urlopen

import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from stream_cliques.cli import _parsed
from stream_cliques.cli.worker import options_of
from stream_cliques.cluster.group import FEWEST_SHARDS, SESSION_SECONDS
from stream_cliques.cluster.records import read_record
from stream_cliques.cluster.shard import Shard
from stream_cliques.live.dead_letters import DeadLetters
from stream_cliques.notices import log
from stream_cliques.pipeline import partitions
from stream_cliques.publish.storage.store import Store
from tools.loopback.cluster import LocalCluster, metric
from tools.loopback.services import Service, Webhook, alerts_in, free_port, wait_for

OPTIONS = "--by", "site", "--delta", "4s", "--gamma", "2", "--alert-people", "4", "--cooldown", "3s"
NO_LIMIT = "--alert-limit", "off"
PAST = 1_700_000_000
LIVE_SITES = 24
Results = Counter[tuple[str, str, str]]  # a table, a site and the rest of the row


class Feed(threading.Thread):
    """One scan a second at each site, where groups come and go."""

    def __init__(self, cluster: LocalCluster, sites: int, seed: int) -> None:
        super().__init__(daemon=True)
        self._cluster, self._chance = cluster, random.Random(seed)
        self._sites = [*(f"past{n}" for n in range(sites)), *(f"live{n}" for n in range(LIVE_SITES))]
        self._present: dict[str, list[str]] = {}
        self.is_over, self.sent = threading.Event(), 0

    def run(self) -> None:
        for second in count():
            self._send([(site, *row) for site in self._sites for row in self._scan(site, second)])
            if self.is_over.wait(1):
                break
        self._send([(site, "last", "pair", PAST + second + 60) for site in self._sites[:-LIVE_SITES]])
        self._cluster.flush()

    def _scan(self, site: str, second: int) -> Iterator[tuple[str, str, int]]:
        is_live = site.startswith("live")
        if is_live and (second + 7 * int(site[4:])) % 100 > 35:
            return
        if site not in self._present or self._chance.random() < 0.1:
            self._present[site] = self._chance.sample("abcdefghij", self._chance.randint(2, 5))
        for u, v in combinations(self._present[site], 2):
            if self._chance.random() < 0.9:
                yield u, v, int(time.time()) if is_live else PAST + second

    def _send(self, rows: list[tuple[str, str, str, int]]) -> None:
        messages = [(site, orjson.dumps({"site": site, "u": u, "v": v, "t": t})) for site, u, v, t in rows]
        self._cluster.publish("contacts", messages)
        self.sent += len(rows)


def disturb(cluster: LocalCluster, workers: list[Service], collector: Service, chance: random.Random) -> None:
    def kill_a_worker() -> None:
        (victim := chance.choice(workers[:2])).end(gently=False)
        time.sleep(chance.uniform(1, SESSION_SECONDS + 4))
        victim.start()

    def add_a_worker() -> None:
        workers[2].start()
        time.sleep(chance.uniform(6, 9))
        workers[2].end(gently=True)

    def freeze_a_worker() -> None:
        os.kill(victim := chance.choice(workers[:2]).pid, signal.SIGSTOP)
        time.sleep(SESSION_SECONDS + chance.uniform(3, 8))
        os.kill(victim, signal.SIGCONT)

    def restart_the_broker() -> None:
        cluster.kafka.end(gently=False)
        cluster.start_kafka()
        time.sleep(10)

    def restart_the_collector() -> None:
        collector.end(gently=False)
        collector.start()

    troubles: list[Callable[[], None]]
    troubles = [kill_a_worker, add_a_worker, freeze_a_worker, restart_the_broker, restart_the_collector]
    for trouble in chance.sample(troubles, len(troubles)):
        time.sleep(chance.uniform(4, 7))
        print(trouble.__name__.replace("_", " "), flush=True)
        trouble()


def has_settled(port: int) -> bool:
    """Until then, a tick that the workers no longer read could give the unbroken drivers one more result."""
    with urlopen(f"http://127.0.0.1:{port}/api/status") as answer:
        status = orjson.loads(answer.read())
    is_open = any(each["site"].startswith("live") for each in status["groups"] + status["gatherings"])
    return not (is_open or status["health"]["contacts"]["waiting"] or status["health"]["open_incidents"])


def results_in(state: Path, prefix: str) -> Results:
    queries = {
        "cliques": 'site, id, members, start, "end"',
        "gatherings": "site, event",
        "alerts": "site, event",
    }
    with closing(sqlite3.connect(state)) as db:
        return Counter(
            (table, site, repr(rest))
            for table, columns in queries.items()
            for site, *rest in db.execute(f"SELECT {columns} FROM {table} WHERE site LIKE ?", (f"{prefix}%",))
        )


def of_one_watch(cluster: LocalCluster, sent: int) -> Results:
    port, state = free_port(), cluster.folder / "watch.db"
    watch = cluster.command(
        "watch", "watch", cluster.url("contacts"), *OPTIONS, "--state", state, "--serve", port
    )
    watch.start()
    wait_for(lambda: metric(port, "received_total") == sent)
    time.sleep(partitions.DEFAULT_TIMEOUT + 2)  # for which the last rows wait for the other partitions
    watch.end(gently=True)
    return results_in(state, "past")


class _NothingSaved(dict[str, bytes]):
    get_bytes, set_bytes, delete = dict.get, dict.__setitem__, dict.__delitem__


def of_unbroken_drivers(cluster: LocalCluster, call: list[str]) -> Results:
    log.disabled = True
    options, events = options_of(_parsed(call)), []
    shards = [Shard(options, DeadLetters(), "contacts", _NothingSaved()) for _ in range(FEWEST_SHARDS)]
    with closing(Consumer(cluster.config | {"group.id": "check", "enable.auto.commit": False})) as consumer:
        consumer.assign([TopicPartition("ward-shards", n, OFFSET_BEGINNING) for n in range(FEWEST_SHARDS)])
        record: Any
        while (record := consumer.poll(3)) is not None:
            taken = read_record(record.value()), record.offset(), record.timestamp()[1] / 1000
            events += shards[record.partition()].take(*taken)[0]
    states = Counter(event.get("state") for event in events)
    if states["firing"] != states["resolved"]:
        sys.exit("the workers were stopped before every incident had ended, so nothing can be compared")
    with closing(Store(cluster.folder / "drivers.db", {})) as store:
        store.upgrade()
        store.commit({}, events, [], {})
    return results_in(cluster.folder / "drivers.db", "live")


def differs(name: str, collected: Results, expected: Results) -> bool:
    lost, extra = expected - collected, collected - expected
    tables = Counter(table for table, _, _ in expected.elements())
    counts = ", ".join(f"{tables[table]:,} {table}" for table in ("cliques", "gatherings", "alerts"))
    print(f"against {name}, with {counts}: {lost.total()} lost, {extra.total()} doubled or false")
    for kind, rows in ("lost", lost), ("extra", extra):
        for row in sorted(rows)[:4]:
            print(f"  {kind}: {row}")
    return bool(lost or extra or len(tables) < 3)


def run(folder: Path, rounds: int, sites: int, seed: int) -> bool:
    """Returns whether anything is wrong."""
    with LocalCluster(folder) as cluster:
        cluster.create("contacts", 6)
        hook, state, port = Webhook(), folder / "collected.db", free_port()
        call = cluster.worker_call("contacts", "ward", OPTIONS + NO_LIMIT)
        workers = [cluster.command(f"worker{number}", *call) for number in range(3)]
        keeping = "--state", state, "--serve", port, "--notify", f"http://127.0.0.1:{hook.server_port}/"
        collector = cluster.command("collector", "collect", cluster.url("ward-events"), *keeping)
        for service in *workers[:2], collector:
            service.start()
        (feed := Feed(cluster, sites, seed)).start()
        wait_for(lambda: metric(port, "received_total"))
        chance = random.Random(seed)
        for _ in range(rounds):
            disturb(cluster, workers, collector, chance)
        feed.is_over.set()
        feed.join()
        wait_for(lambda: metric(port, "received_total") == feed.sent, 180)
        wait_for(lambda: has_settled(port), 180)
        print(f"{feed.sent:,} contacts were sent, and {metric(port, 'received_total'):,.0f} received")
        is_wrong = metric(port, "received_total") != feed.sent
        for worker in workers:
            worker.end(gently=True)
        expected = {"past": of_one_watch(cluster, feed.sent), "live": of_unbroken_drivers(cluster, call)}
        alerts = {(alert["id"], alert["state"]) for alert in alerts_in(state) if alert["state"] != "updated"}
        wait_for(lambda: alerts <= {(each["id"], each["state"]) for each in list(hook.events)})
        collector.end(gently=True)
    told = Counter((each["id"], each["state"]) for each in hook.events if each["state"] != "updated")
    print(f"the webhook missed {len(alerts - told.keys())} alerts, and got {told.total() - len(told)} again")
    is_wrong |= differs("one watch", results_in(state, "past"), expected["past"])
    is_wrong |= differs("unbroken drivers", results_in(state, "live"), expected["live"])
    return is_wrong or alerts != told.keys()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5, help="each takes a little over a minute")
    parser.add_argument("--sites", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the logs and the state files here")
    args = parser.parse_args()
    with ExitStack() as stack:
        folder = args.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(exist_ok=True)
        sys.exit(run(folder, args.rounds, args.sites, args.seed))


if __name__ == "__main__":
    main()
