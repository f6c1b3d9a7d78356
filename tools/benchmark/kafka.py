"""Measure workers beside one `watch` on Apache Kafka: their rate, their takeover, and their load.

python -m tools.benchmark.kafka [--contacts 3000000] [--sites 1000]

Each reads the same backlog into a state file, start-up included. The broker and the collector share this
machine's cores with them. The exit status is 1 if the target is missed.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import orjson
import psutil  # type: ignore[import-untyped]

from stream_cliques.cluster.group import FEWEST_SHARDS
from tools.loopback.cluster import LocalCluster, metric
from tools.loopback.services import Service, free_port, wait_for
from tools.simulate_feed import scans

OPTIONS = "--by", "site", "--delta", "2m", "--gamma", "2", "--alert-people", "5"
START, PARTITIONS, TARGET = 1_700_000_000, 8, 0.5
SCAN, WARM_UP, MEASURED = 10, 150, 60  # seconds


def backlog(contacts: int, sites: int) -> Iterator[tuple[str, bytes]]:
    """Sites of 20 people each. At the end, a pair that is called last has a clique at every site."""
    feeds = {f"s{number}": scans(START, people=20, seed=number) for number in range(sites)}
    rounds = ((site, next(feed)) for _ in range(contacts) for site, feed in feeds.items())
    latest = START
    for site, contact in islice(((site, each) for site, scan in rounds for each in scan), contacts):
        latest = max(latest, int(contact["t"]))
        yield site, orjson.dumps(contact | {"site": site})
    for later, u in (1, "last"), (2, "last"), (300, "after"):
        yield from (
            (site, orjson.dumps({"u": u, "v": "pair", "t": latest + later, "site": site})) for site in feeds
        )


def seconds_to_the_end(services: list[Service], output: Path, sites: int) -> float:
    output.touch()
    began, ended = time.perf_counter(), 0
    for service in services:
        service.start()
    with output.open("rb") as events:
        while ended < sites:
            time.sleep(0.1)
            ended += events.read().count(b'"last"')
            if time.perf_counter() - began > 1200:
                sys.exit(f"it never finished:\n{services[0].log.read_text()[-2000:]}")
    return time.perf_counter() - began


def cost(service: Service) -> str:
    process = psutil.Process(service.pid)
    return f"{sum(process.cpu_times()[:2]):.0f} s of processor and {process.memory_info().rss >> 20} MiB"


def topic_bytes(cluster: LocalCluster, pattern: str) -> int:
    return sum(log.stat().st_size for log in cluster.folder.glob(f"kafka/data/{pattern}/*.log"))


def take_over(dying: Service, port: int) -> float:
    """Until the other worker, which serves at `port`, has opened every shard."""
    wait_for(lambda: 0 < (metric(port, "shards") or 0) < FEWEST_SHARDS)
    dying.end(gently=False)
    began = time.perf_counter()
    wait_for(lambda: metric(port, "shards") == FEWEST_SHARDS)
    return time.perf_counter() - began


def in_real_time(cluster: LocalCluster, sites: int) -> None:
    """A site costs more when its contacts come a few at a time, and it is saved after each few."""
    cluster.create("live", PARTITIONS)
    worker = cluster.command("live", *cluster.worker_call("live", "live", OPTIONS))
    state = "--state", cluster.folder / "live.db"
    collector = cluster.command("live-collector", "collect", cluster.url("live-events"), *state)
    feeds = [scans(START, people=20, seed=number) for number in range(sites)]
    for service in worker, collector:
        service.start()
    began, sent, before = time.monotonic(), 0, [0.0, 0.0, 0.0]

    def spent() -> list[float]:
        seconds = (sum(psutil.Process(each.pid).cpu_times()[:2]) for each in (worker, collector))
        return [*seconds, topic_bytes(cluster, "changelog__live*")]

    for second in range(WARM_UP + MEASURED):
        if second == WARM_UP:
            sent, before = 0, spent()
        for number in range(second % SCAN, sites, SCAN):
            scan = [each | {"site": f"s{number}", "t": int(time.time())} for each in next(feeds[number])]
            cluster.publish("live", ((f"s{number}", orjson.dumps(each)) for each in scan))
            sent += len(scan)
        time.sleep(max(0.0, began + second + 1 - time.monotonic()))
    working, collecting, logged = ((now - then) / MEASURED for now, then in zip(spent(), before, strict=True))
    memory = psutil.Process(worker.pid).memory_info().rss >> 20
    print(f"{sites:,} sites in real time, {sent / MEASURED:,.0f} contacts/s:")
    print(f"  the worker takes {working:.2f} cores and {memory} MiB, the collector {collecting:.3f} cores")
    print(f"  the changelog grows by {logged / 1000:,.0f} KB/s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--contacts", type=int, default=3_000_000)
    parser.add_argument("--sites", type=int, default=1000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, LocalCluster(folder := Path(name)) as cluster:
        cluster.create("contacts", PARTITIONS)
        cluster.publish("contacts", backlog(args.contacts, args.sites))
        cluster.flush()

        def keeping(name: str) -> tuple[object, ...]:
            return "--state", folder / f"{name}.db", "-o", folder / f"{name}.jsonl"

        watch = cluster.command("watch", "watch", cluster.url("contacts"), *OPTIONS, *keeping("watch"))
        alone = seconds_to_the_end([watch], folder / "watch.jsonl", args.sites)
        print(f"one watch: {args.contacts / alone:,.0f} contacts/s, with {cost(watch)}")
        watch.end(gently=True)
        ratios = []
        for count, group in (1, "one"), (2, "two"):
            ports, call = [free_port() for _ in range(count)], cluster.worker_call("contacts", group, OPTIONS)
            workers = [cluster.command(f"{group}{port}", *call, "--serve", port) for port in ports]
            collector = cluster.command(group, "collect", cluster.url(f"{group}-events"), *keeping(group))
            seconds = seconds_to_the_end([*workers, collector], folder / f"{group}.jsonl", args.sites)
            ratios.append(alone / seconds)
            rate, target = args.contacts / seconds, f" (target {TARGET})" * (count == 1)
            print(f"{count} worker(s): {rate:,.0f} contacts/s, {ratios[-1]:.2f} of the watch's rate{target}")
            print(f"  a worker took {cost(workers[0])}, and the collector {cost(collector)}")
            if count == 2:
                print(f"taking over from a killed worker: {take_over(workers[1], ports[0]):.1f} s")
            for service in *workers, collector:
                service.end(gently=True)
        in_real_time(cluster, args.sites)
    sys.exit(ratios[0] < TARGET)


if __name__ == "__main__":
    main()
