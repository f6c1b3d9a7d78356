"""Measure `watch` and the workers on Apache Kafka. Ratios come from one run.

python -m tools.benchmark.kafka [watch] [workers] [real-time] [--release FOLDER]

A backlog is the workload `sites`, with one JSON contact in each message, and its times include start-up. The
broker and the collector share this machine's cores. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from random import Random

import numpy as np
import orjson
import psutil  # type: ignore[import-untyped]

from stream_cliques.cluster.group import FEWEST_SHARDS
from tools.benchmark import workloads
from tools.benchmark.harness import row, run
from tools.loopback.cluster import LocalCluster, metric
from tools.loopback.services import COMMAND, Service, command_of, free_port, wait_for

OPTIONS = "--by", "site", "--delta", "300", "--gamma", "3", "--alert-people", "4"
SITES, PARTITIONS = 1000, 8
SCAN, CONTACTS_A_SCAN = 10, 27
WARM_UP, MEASURED = 60, 40  # seconds
BARE_CONSUMER = """
import sys, orjson
from confluent_kafka import Consumer, TopicPartition
servers, topic, partitions, left = sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4])
consumer = Consumer({"bootstrap.servers": servers, "group.id": "bare", "fetch.queue.backoff.ms": 10})
consumer.assign([TopicPartition(topic, number, 0) for number in range(partitions)])
while left:
    for message in consumer.consume(min(left, 2000), 1):
        orjson.loads(message.value())
        left -= 1
"""


def backlog() -> Iterator[tuple[str, bytes]]:
    """The keys and the messages. At the end, a pair that is called last has a clique at every site."""
    rows = np.vstack(list(workloads.sites(1, np.random.default_rng(1)))).tolist()
    latest = rows[-1][0]
    for later, u in (1, "last"), (2, "last"), (3, "last"), (400, "after"):
        rows += [(latest + later, u, "pair", site) for site in range(SITES)]
    for t, u, v, site in rows:
        yield f"s{site}", orjson.dumps({"t": t, "u": str(u), "v": str(v), "site": f"s{site}"})


def processor_seconds(service: Service) -> float:
    return float(sum(psutil.Process(service.pid).cpu_times()[:2]))


def memory(service: Service) -> str:
    return f"{psutil.Process(service.pid).memory_info().rss >> 20} MiB"


class Backlog:
    """A topic that holds the whole workload, and the time that a bare consumer takes to parse it."""

    def __init__(self, cluster: LocalCluster) -> None:
        self.cluster, messages = cluster, list(backlog())
        self.count = len(messages)
        cluster.create("contacts", PARTITIONS)
        cluster.publish("contacts", messages)
        cluster.flush()
        bare = "-c", BARE_CONSUMER, cluster.config["bootstrap.servers"], "contacts", PARTITIONS, self.count
        self.bare_seconds = min(run([sys.executable, *bare]).seconds for _ in range(3))

    def files(self, name: str) -> tuple[object, ...]:
        return "--state", self.cluster.folder / f"{name}.db", "-o", self.cluster.folder / f"{name}.jsonl"

    def measure(self, title: str, services: list[Service], name: str, target: float | None) -> bool:
        """Run the services until every site's last clique is written. Returns whether that met the target."""
        (output := self.cluster.folder / f"{name}.jsonl").touch()
        began, ended = time.perf_counter(), 0
        for service in services:
            service.start()
        with output.open("rb") as events:
            while ended < SITES:
                time.sleep(0.05)
                ended += events.read().count(b'"last"')
                if time.perf_counter() - began > 600:
                    sys.exit(f"it never finished:\n{services[0].log.read_text()[-2000:]}")
        seconds = time.perf_counter() - began
        title = (
            f"{title} against a bare consumer: {self.count / seconds:,.0f} contacts/s, {memory(services[0])}"
        )
        return row(title, seconds, self.bare_seconds, "s", target, at_most=True) <= (target or np.inf)


def one_watch(topic: Backlog, name: str, program: Sequence[str], target: float | None) -> bool:
    call = "watch", topic.cluster.url("contacts"), *OPTIONS, *topic.files(name)
    watch = topic.cluster.command(name, *call, program=program)
    is_met = topic.measure(f"`watch` ({name})", [watch], name, target)
    watch.end(gently=True)
    return is_met


def some_workers(topic: Backlog, count: int, target: float | None) -> bool:
    cluster, group, ports = topic.cluster, f"of-{count}", [free_port() for _ in range(count)]
    call = cluster.worker_call("contacts", group, OPTIONS)
    workers = [cluster.command(f"{group}-{port}", *call, "--serve", port) for port in ports]
    collector = cluster.command(group, "collect", cluster.url(f"{group}-events"), *topic.files(group))
    is_met = topic.measure(f"{count} worker(s)", [*workers, collector], group, target)
    if count > 1:
        wait_for(lambda: 0 < (metric(ports[0], "shards") or 0) < FEWEST_SHARDS)
        workers[1].end(gently=False)
        began = time.perf_counter()
        wait_for(lambda: metric(ports[0], "shards") == FEWEST_SHARDS)
        print(f"| Taking over from a killed worker | {time.perf_counter() - began:.1f} s | | | |")
    for service in *workers, collector:
        service.end(gently=True)
    return is_met


def scan(site: int, now: int, chance: Random) -> Iterator[tuple[str, bytes]]:
    """Contacts of twenty people at five tables of four."""
    pairs = [pair for table in range(5) for pair in combinations(range(4 * table, 4 * table + 4), 2)]
    for u, v in chance.sample(pairs, CONTACTS_A_SCAN):
        yield f"s{site}", orjson.dumps({"t": now, "u": f"p{u}", "v": f"p{v}", "site": f"s{site}"})


def in_real_time(cluster: LocalCluster, release: Path | None) -> bool:
    """A site costs more when its contacts come a few at a time, and it is saved after each few."""
    cluster.create("live", PARTITIONS)

    def keeping(name: str, *call: object, program: Sequence[str] = COMMAND) -> Service:
        state = "--state", cluster.folder / f"live-{name}.db"
        return cluster.command(f"live-{name}", *call, *state, program=program)

    watching = "watch", cluster.url("live"), *OPTIONS
    services = {
        "watch": keeping("watch", *watching),
        "worker": cluster.command("live-worker", *cluster.worker_call("live", "live", OPTIONS)),
        "collector": keeping("collector", "collect", cluster.url("live-events")),
    }
    if release is not None:
        services["release"] = keeping("release", *watching, program=command_of(release))
    for service in services.values():
        service.start()

    def changelog_bytes() -> int:
        return sum(log.stat().st_size for log in cluster.folder.glob("kafka/data/changelog__live*/*.log"))

    began, chance, spent, logged = time.monotonic(), Random(1), {}, 0
    for turn in range((WARM_UP + MEASURED) * SITES // SCAN):
        if turn == WARM_UP * SITES // SCAN:
            spent = {name: processor_seconds(service) for name, service in services.items()}
            logged = changelog_bytes()
        cluster.publish("live", scan(turn % SITES, int(time.time()), chance))
        time.sleep(max(0.0, began + turn * SCAN / SITES - time.monotonic()))
    cores = {
        name: (processor_seconds(service) - spent[name]) / MEASURED for name, service in services.items()
    }
    for name, service in services.items():
        print(
            f"| {SITES:,} sites in real time: the {name}, {memory(service)} | {cores[name]:.3f} cores | | | |"
        )
    growth = (changelog_bytes() - logged) / MEASURED / 1000
    print(f"| The workers' changelog grows by | {growth:,.0f} KB/s | | | |")
    if release is None:
        return True
    return (
        row("That watch against the release's", cores["watch"], cores["release"], "cores", 0.4, True) <= 0.4
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["watch", "workers", "real-time"])
    parser.add_argument(
        "--release", type=Path, help="a folder with an earlier release, to measure its watch too"
    )
    args = parser.parse_args()
    print("| Measure | Ours | Other | Ratio | Target |\n|---|--:|--:|--:|---|")
    met = []
    with tempfile.TemporaryDirectory() as folder, LocalCluster(Path(folder)) as cluster:
        if {"watch", "workers"} & set(args.parts):
            topic = Backlog(cluster)
        if "watch" in args.parts:
            met.append(one_watch(topic, "ours", COMMAND, 7))
            if args.release is not None:
                one_watch(topic, "release", command_of(args.release), None)
        if "workers" in args.parts:
            met += [some_workers(topic, 1, 20), some_workers(topic, 2, None)]
        if "real-time" in args.parts:
            met.append(in_real_time(cluster, args.release))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
