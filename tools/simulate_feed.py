"""Publish a believable feed of badge contacts: people move between rooms, and badges scan for each other.

python tools/simulate_feed.py | stream-cliques watch - --delta 1m --by site
python tools/simulate_feed.py --to mqtt://localhost/badges --speed 10 --faults
python tools/simulate_feed.py --troubles --minutes 5 | stream-cliques watch - --delta 20s --by site
"""

import argparse
import json
import random
import sys
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import combinations, count, permutations
from typing import Any, NamedTuple
from urllib.parse import urlsplit

Contact = dict[str, Any]

PEOPLE_A_ROOM = 4
STAY_SECONDS, MEETING_GAP_SECONDS = 900, 1800
HEARD = 0.85  # the share of scans in which two badges in one room see each other


class Building:
    def __init__(self, name: str, people: int, scan: int, renames: bool, rng: random.Random) -> None:
        self._name, self._scan, self._renames, self._rng = name, scan, renames, rng
        self._rooms = max(2, people // PEOPLE_A_ROOM)
        self._numbers = count()
        self._room_of = {self._new_label(): rng.randrange(self._rooms) for _ in range(people)}

    def _new_label(self) -> str:
        return f"{self._name}-{next(self._numbers):03d}"

    def scan(self, now: int) -> Iterator[Contact]:
        rng, room_of = self._rng, self._room_of
        for person in [person for person in room_of if rng.random() < self._scan / STAY_SECONDS]:
            del room_of[person]
            room_of[self._new_label() if self._renames else person] = rng.randrange(self._rooms)
        if rng.random() < self._scan / MEETING_GAP_SECONDS:
            room_of.update(
                dict.fromkeys(rng.sample(list(room_of), min(6, len(room_of))), rng.randrange(self._rooms))
            )
        rooms: dict[int, list[str]] = {}
        for person, room in room_of.items():
            rooms.setdefault(room, []).append(person)
        for people in rooms.values():
            for u, v in combinations(people, 2):
                if rng.random() < HEARD:
                    yield {"u": u, "v": v, "t": now, "rssi": int(rng.gauss(-66, 7)), "site": self._name}


def scans(
    start: int, *, people: int = 40, sites: int = 1, scan: int = 10, renames: bool = False, seed: int = 0
) -> Iterator[list[Contact]]:
    """The contacts of each scan, for ever. With `renames`, a badge takes a new label at every move."""
    rng = random.Random(seed)
    buildings = [Building(f"ward{number + 1}", people, scan, renames, rng) for number in range(sites)]
    for now in count(start, scan):
        yield [contact for building in buildings for contact in building.scan(now)]


def with_faults(contacts: list[Contact], rng: random.Random) -> Iterator[str]:
    """Repeats, stragglers, cut messages, and one badge whose clock is a day ahead."""
    for contact in contacts:
        line, luck = json.dumps(contact), rng.random()
        yield line
        if luck < 0.01:
            yield line
        elif luck < 0.012:
            yield line[: len(line) // 2]
        elif luck < 0.014:
            yield json.dumps({**contact, "t": contact["t"] - 300})
        elif luck < 0.02:
            yield json.dumps({**contact, "u": "wrong-clock", "t": contact["t"] + 86_400})


class Meeting(NamedTuple):
    site: str
    members: frozenset[str]
    is_in_time: bool


class TroubledFeed:
    """Planted meetings, reported by phones whose clocks are up to 5 s off, at three sites of which two are an
    hour off. Each site also has badges that are five minutes ahead, a day ahead and ten minutes behind, a
    gateway that uploads a meeting ten minutes late, and repeated and cut messages.
    """

    SITES = (("right", 0), ("ahead", 3600), ("behind", -3600))
    WRONG_CLOCKS = (("fast", 300), ("far", 86_400), ("slow", -600))
    SCAN_SECONDS, MEETING_SECONDS, MEETING_GAP, PEOPLE = 4, 40, 25, 5

    def __init__(self, start: int, seconds: int, seed: int) -> None:
        self._start, self._rng = start, random.Random(seed)
        self.meetings: list[Meeting] = []
        self.messages: list[tuple[float, str]] = []  # each with the seconds after which it arrives
        for site, off in self.SITES:
            for begin in range(0, seconds - self.MEETING_SECONDS, self.MEETING_GAP):
                people = self._meet(site, off, begin, uploaded=None)
                for badge, error in self.WRONG_CLOCKS:
                    for peer in people[:3]:
                        at = begin + self._rng.uniform(10, self.MEETING_SECONDS)
                        self._send(at, site, f"{site}-{badge}", peer, at + off + error)
            self._meet(site, off, seconds // 2 - 600, uploaded=seconds / 2)
        self.messages.sort()

    def _meet(self, site: str, off: int, begin: int, uploaded: float | None) -> list[str]:
        rng, number = self._rng, len(self.meetings)
        people = [f"{site}-{number}{letter}" for letter in "abcdefghij"[: self.PEOPLE]]
        self.meetings.append(Meeting(site, frozenset(people), uploaded is None))
        clocks = dict(zip(people, [-5, 5, *(rng.uniform(-5, 5) for _ in people[2:])], strict=True))
        phases = {person: rng.uniform(0, self.SCAN_SECONDS) for person in people}
        for scan in range(begin, begin + self.MEETING_SECONDS - self.SCAN_SECONDS, self.SCAN_SECONDS):
            for u, v in permutations(people, 2):
                if rng.random() < HEARD:
                    at = scan + phases[u]
                    self._send(uploaded or at + rng.uniform(0, 1), site, u, v, at + off + clocks[u])
        return people

    def _send(self, at: float, site: str, u: str, v: str, clock: float) -> None:
        line = json.dumps({"u": u, "v": v, "t": self._start + int(clock // 1), "site": site})
        luck = self._rng.random()
        again = [line] if luck < 0.01 else [line[: len(line) // 2]] if luck < 0.015 else []
        self.messages += [(at, each) for each in (line, *again)]

    def in_real_time(self) -> Iterator[list[str]]:
        """The messages that are due, a few times a second."""
        done = 0
        while done < len(self.messages):
            time.sleep(0.2)
            due = bisect_left(self.messages, (time.time() - self._start, ""))
            yield [line for _, line in self.messages[done:due]]
            done = max(done, due)


@contextmanager
def publisher(target: str, *, retains: bool = False) -> Iterator[Callable[[list[str]], None]]:
    url = urlsplit(target)
    topic = url.path[1:]
    if target == "-":
        yield lambda lines: print("".join(f"{line}\n" for line in lines), end="", flush=True)
    elif url.scheme == "mqtt" and topic:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        client = Client(CallbackAPIVersion.VERSION2)
        client.connect(url.hostname or "localhost", url.port or 1883)
        client.loop_start()

        def publish(lines: list[str]) -> None:
            for sent in [client.publish(topic, line, qos=1, retain=retains) for line in lines][-1:]:
                with suppress(RuntimeError):  # the broker is away; paho sends them when it is back
                    sent.wait_for_publish(10)

        yield publish
        client.disconnect()
    elif url.scheme == "kafka" and topic:
        from confluent_kafka import Producer

        producer = Producer({"bootstrap.servers": url.netloc, "enable.idempotence": True})  # keeps the order

        def produce(lines: list[str]) -> None:
            for line in lines:
                producer.produce(topic, line.encode())
            producer.flush(10)

        yield produce
    else:
        sys.exit("--to takes -, mqtt://HOST[:PORT]/TOPIC or kafka://HOST[:PORT]/TOPIC")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--to", default="-", help="-, mqtt://HOST/TOPIC or kafka://HOST/TOPIC (default: -)")
    parser.add_argument("--people", type=int, default=40, help="at each site")
    parser.add_argument("--sites", type=int, default=1)
    parser.add_argument("--scan", type=int, default=10, help="seconds between scans")
    parser.add_argument("--speed", type=float, default=1, help="times real time; 0 never waits")
    parser.add_argument("--minutes", type=float, default=float("inf"), help="of simulated time")
    parser.add_argument("--start", type=int, default=int(time.time()), help="epoch seconds (default: now)")
    parser.add_argument("--faults", action="store_true", help=with_faults.__doc__)
    parser.add_argument(
        "--troubles", action="store_true", help=f"instead, in real time: {TroubledFeed.__doc__}"
    )
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.troubles:
        with publisher(args.to) as publish:
            for lines in TroubledFeed(args.start, int(60 * min(args.minutes, 60)), args.seed).in_real_time():
                publish(lines)
        return
    rng, began = random.Random(args.seed), time.monotonic()
    feed = scans(args.start, people=args.people, sites=args.sites, scan=args.scan, seed=args.seed)
    with publisher(args.to) as publish:
        for elapsed, contacts in zip(count(0, args.scan), feed):
            if elapsed >= 60 * args.minutes:
                break
            if args.speed:
                time.sleep(max(0, began + elapsed / args.speed - time.monotonic()))
            publish(list(with_faults(contacts, rng) if args.faults else map(json.dumps, contacts)))


if __name__ == "__main__":
    with suppress(KeyboardInterrupt, BrokenPipeError):
        main()
