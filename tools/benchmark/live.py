"""Measure `watch`: speed against bare loops, delay, and memory. Ratios come from one run.

python -m tools.benchmark.live [--quick] [stdin] [sites] [mqtt] [listen] [delay] [memory]

Speeds are of whole processes, start-up included. The exit status is 1 if a target is missed.
"""

import argparse
import asyncio
import json
import os
import shutil
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import psutil  # type: ignore[import-untyped]

from tools.benchmark import workloads
from tools.loopback.services import COMMAND, command_of, free_port
from tools.simulate_feed import scans

WATCH = [*COMMAND, "watch"]
SEARCH = ["--delta", "2m", "--gamma", "2"]
START = 1_700_000_000
BARE_LOOP = "import json, sys\nfor line in sys.stdin: json.loads(line)"
BARE_SUBSCRIBER = """
import sys
import paho.mqtt.client as mqtt
port, left = int(sys.argv[1]), int(sys.argv[2])
def on_message(client, _data, _message):
    global left
    left -= 1
    if left == 0:
        client.disconnect()
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "bare", clean_session=False)
client.on_message = on_message
client.connect("127.0.0.1", port)
client.loop_forever()
"""


def lines(count: int, *, own_times: bool = False, dates: bool = False) -> Iterator[bytes]:
    """Scans of 200 people with ever-new labels. With `own_times`, each contact has its own millisecond."""
    feed = scans(START, people=200, renames=True)
    if own_times:
        feed = ([c | {"t": c["t"] + i / 1000} for i, c in enumerate(scan)] for scan in feed)
    if dates:
        feed = ([c | {"t": datetime.fromtimestamp(c["t"], UTC)} for c in scan] for scan in feed)
    return (orjson.dumps(contact) + b"\n" for contact in islice(chain.from_iterable(feed), count))


def seconds_of(command: list[str], feed: Path | None = None) -> float:
    with (feed or Path(os.devnull)).open("rb") as file:
        began = time.perf_counter()
        subprocess.run(command, stdin=file, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
        return time.perf_counter() - began


def report(name: str, count: int, bare: float, ours: float, target: float) -> bool:
    print(
        f"{name}: {count / ours:,.0f} contacts/s, bare {count / bare:,.0f}/s, ratio {bare / ours:.2f} "
        f"(target {target:.2f})"
    )
    return bare / ours >= target


def standard_input(folder: Path, scale: float) -> bool:
    count, feed, met = int(2_000_000 * scale), folder / "feed.jsonl", True
    for name, own_times, dates, lateness in (
        ("stdin, one time a scan", False, False, "0"),
        ("stdin, one time a contact", True, False, "0"),
        ("stdin, one time a contact, with lateness", True, False, "10s"),
        ("stdin, one ISO date a scan", False, True, "0"),
        ("stdin, one ISO date a contact", True, True, "0"),
    ):
        with feed.open("wb") as file:
            file.writelines(lines(count, own_times=own_times, dates=dates))
        bare, ours = [], []
        for turn in range(3):
            bare.append(seconds_of([sys.executable, "-c", BARE_LOOP], feed))
            options = ["--lateness", lateness, "--state", f"{folder}/{name} {turn}.db"]
            ours.append(seconds_of([*WATCH, "-", *SEARCH, *options], feed))
        met &= report(name, count, min(bare), min(ours), 1)
    return met


def many_sites(folder: Path, scale: float) -> bool:
    """The same contacts are spread over one site and over many, and then the watch is restarted."""
    feed, seconds = folder / "sites.jsonl", {}
    rows = np.vstack(list(workloads.sites(scale, np.random.default_rng(1)))).tolist()
    for count in 1, 1000, 10_000:
        with feed.open("w") as file:
            file.writelines(
                f'{{"t":{t},"u":"{u}","v":"{v}","site":"s{u // 4 % count}"}}\n' for t, u, v, _ in rows
            )
        turns = [
            [
                *WATCH,
                "-",
                "--delta",
                "300",
                "--gamma",
                "3",
                "--by",
                "site",
                "--state",
                f"{folder}/{count}-{turn}.db",
            ]
            for turn in range(2)
        ]
        seconds[count] = min(seconds_of(command, feed) for command in turns)
        rate, ratio = len(rows) / seconds[count], seconds[count] / seconds[1]
        print(f"sites, {count:,}: {rate:,.0f} contacts/s, {ratio:.2f} times the cost of one (target 3)")
    restart = min(map(seconds_of, turns))
    print(f"sites, restart with 10,000: {restart:.2f} s (target 3)")
    return max(seconds.values()) <= 3 * seconds[1] and restart <= 3


@contextmanager
def mosquitto(folder: Path) -> Iterator[int]:
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin") or sys.exit(
        "install mosquitto"
    )
    port, config = free_port(), folder / "mosquitto.conf"
    config.write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\nset_tcp_nodelay true\n"
    )
    with subprocess.Popen([program, "-c", config], stderr=subprocess.DEVNULL) as broker:
        try:
            time.sleep(0.5)
            yield port
        finally:
            broker.kill()


@contextmanager
def mqtt_client(port: int, name: str = "") -> Iterator[Any]:
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion

    client = Client(CallbackAPIVersion.VERSION2, name, clean_session=not name)
    client.max_inflight_messages_set(1000)
    client.connect("127.0.0.1", port)
    client.loop_start()
    yield client
    client.disconnect()
    client.loop_stop()


def mqtt(folder: Path, scale: float) -> bool:
    """Each subscriber drains the same backlog at QoS 1, so the publisher's speed plays no part."""
    count = int(200_000 * scale)
    last_pair = [
        {"u": "last", "v": "pair", "t": t} for t in (START + 10**6, START + 10**6 + 1, START + 10**7)
    ]
    messages = [*lines(count - 3), *map(orjson.dumps, last_pair)]
    with mosquitto(folder) as port:
        for name in ("bare", "ours"):
            with mqtt_client(port, name) as client:
                client.subscribe("badges", 1)
                time.sleep(0.2)
        with mqtt_client(port) as client:
            for start in range(0, count, 1000):
                [client.publish("badges", each, 1) for each in messages[start : start + 1000]][
                    -1
                ].wait_for_publish()
        bare = seconds_of([sys.executable, "-c", BARE_SUBSCRIBER, str(port), str(count)])
        url, began = f"mqtt://127.0.0.1:{port}/badges?client_id=ours", time.perf_counter()
        with watching(url, *SEARCH, "--max-jump", "off", "--state", f"{folder}/mqtt.db") as watch:
            next(line for line in watch.stdout if b'"last"' in line)
            ours = time.perf_counter() - began
    return report("mqtt", count, bare, ours, 1 / 2)


@contextmanager
def watching(
    *arguments: str, stdout: int = subprocess.PIPE, program: Sequence[str] = COMMAND
) -> Iterator[Any]:
    with subprocess.Popen(
        [*program, "watch", *arguments], stdin=subprocess.PIPE, stdout=stdout, stderr=subprocess.DEVNULL
    ) as watch:
        try:
            yield watch
        finally:
            watch.kill()


def listen(folder: Path, scale: float) -> bool:
    """Fifty gateways each keep a connection, and post their next sighting when the last is answered."""
    each_sends, port = int(1000 * scale), free_port()

    async def gateway(number: int) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for turn in range(each_sends):
            body = orjson.dumps({"id": f"tag{number}-{turn % 4}", "rssi": -60, "t": round(time.time(), 3)})
            writer.write(
                b"POST /room%d HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%b"
                % (number, len(body), body)
            )
            if not (await reader.readuntil(b"[]")).startswith(b"HTTP/1.1 200"):
                sys.exit("a post was refused")
        writer.close()

    async def gateways() -> None:
        await asyncio.gather(*map(gateway, range(50)))

    reading = "--columns", "node=id,place=@topic,t=t", "--within", "2s", "--strongest", "rssi"
    state = folder / "listen.db"
    with watching(
        f"listen://127.0.0.1:{port}", *SEARCH, *reading, "--state", str(state), stdout=subprocess.DEVNULL
    ):
        time.sleep(3)
        began = time.perf_counter()
        asyncio.run(gateways())
        answered = time.perf_counter() - began
        with closing(sqlite3.connect(state)) as db:
            while db.execute("SELECT 1 FROM inbox").fetchone():
                time.sleep(0.01)
        through = time.perf_counter() - began
    count = 50 * each_sends
    print(
        f"listen: {count / answered:,.0f} posts/s answered, {count / through:,.0f}/s committed (target 1,000)"
    )
    return count / through >= 1000


def delay(folder: Path, scale: float, release: Path | None) -> bool:
    """Each contact proves the clique of the one before it final, and with a rule fires its alert."""

    def measure(name: str, send: Any, watch: Any, awaited: bytes = b"closed") -> None:
        delays = []
        for turn in range(int(3000 * scale)):
            began = time.perf_counter()
            send(json.dumps({"u": f"a{turn}", "v": f"b{turn}", "t": 10 * turn}).encode() + b"\n")
            if turn:
                next(line for line in watch.stdout if awaited in line)
                delays.append(1000 * (time.perf_counter() - began))
            time.sleep(0.002)
        delays = delays[1:]  # the first waited for the watch to start
        high = statistics.quantiles(delays, n=100)[98]
        print(f"delay on {name}: median {statistics.median(delays):.2f} ms, 99th percentile {high:.2f} ms")

    with watching("-", "--delta", "5", "--state", f"{folder}/delay.db") as watch:
        measure("stdin", lambda line: os.write(watch.stdin.fileno(), line), watch)
    rule = "--alert-size", "2", "--cooldown", "0", "--events", "alert"
    with watching("-", "--delta", "5", *rule, "--state", f"{folder}/alerts.db") as watch:
        measure("stdin, to an alert", lambda line: os.write(watch.stdin.fileno(), line), watch, b"firing")
    if release is not None:
        with watching(
            "-", "--delta", "5", *rule, "--state", f"{folder}/old.db", program=command_of(release)
        ) as watch:
            send = partial(os.write, watch.stdin.fileno())
            measure("stdin, to an alert of the release", send, watch, b"firing")
    with mosquitto(folder) as port:
        with mqtt_client(port, "ours") as client:
            client.subscribe("badges", 1)
            time.sleep(0.2)
        url = f"mqtt://127.0.0.1:{port}/badges?client_id=ours"
        with (
            watching(url, "--delta", "5", "--state", f"{folder}/delay2.db") as watch,
            mqtt_client(port) as client,
        ):
            measure("mqtt", lambda line: client.publish("badges", line, 1), watch)
    return True


def memory(folder: Path, scale: float) -> bool:
    count, sizes = int(10_000_000 * scale), []
    feed = lines(count)
    options = [*SEARCH, "--alert-size", "6", "--state", f"{folder}/memory.db", "--retain", "1h"]
    with watching("-", *options, stdout=subprocess.DEVNULL) as watch:
        for _ in range(10):
            watch.stdin.writelines(islice(feed, count // 10))
            watch.stdin.flush()
            sizes.append(psutil.Process(watch.pid).memory_info().rss / 2**20)
    early, late = max(sizes[:2]), max(sizes)
    print(
        f"memory: {early:.0f} MiB after {count // 5:,} contacts, {late:.0f} MiB after {count:,} (target +20%)"
    )
    return bool(late <= 1.2 * early)


def main() -> None:
    parts: dict[str, Callable[[Path, float], bool]] = {
        "stdin": standard_input,
        "sites": many_sites,
        "mqtt": mqtt,
        "listen": listen,
        "delay": lambda folder, scale: delay(folder, scale, args.release),
        "memory": memory,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument(
        "--quick", action="store_true", help="a fifth of the size, in which start-up weighs more"
    )
    parser.add_argument(
        "--release", type=Path, help="a folder with an earlier release, to measure its delay too"
    )
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()}")
    with tempfile.TemporaryDirectory() as folder:
        met = [parts[name](Path(folder), 0.2 if args.quick else 1) for name in args.parts or parts]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
