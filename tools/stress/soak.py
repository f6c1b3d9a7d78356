"""Run a watch with default options through every kind of trouble at once, in real time, and check it.

python -m tools.stress.soak --minutes 5

The feed is `simulate_feed.py --troubles`, through a Mosquitto of its own that is restarted now and then. The
watch is killed, once for long enough to leave a backlog, and the webhook is down for a while.
"""

import argparse
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from tools.loopback.services import COMMAND, Service, Webhook, alerts_in, free_port, is_listening, wait_for
from tools.simulate_feed import TroubledFeed, publisher

SEARCH = "--delta", "20s", "--gamma", "2"
RULE = "--alert-people", "4", "--alert-for", "10s"
LONG_OUTAGE, LAST_LIFE = 40, 50  # seconds


def faults_of(feed: TroubledFeed, record: Path, state: Path, late_file: Path) -> Iterator[str]:
    """What is wrong after a watch has read the whole feed."""
    sent = Counter(line.replace(" ", "") for _, line in feed.messages if line.endswith("}"))
    kept = Counter(line for file in record.iterdir() for line in file.read_text().splitlines())
    if kept != sent:
        yield f"the record lacks {(sent - kept).total()} contacts, and has {(kept - sent).total()} too many"
    alerts = alerts_in(state)
    fired = [alert for alert in alerts if alert["state"] == "firing"]
    counts = [
        sum(len(meeting.members & {*each["members"]}) > 1 for each in fired) for meeting in feed.meetings
    ]
    for meeting, count in zip(feed.meetings, counts, strict=True):
        # An upload can still be in time for a watch that is itself behind.
        if not meeting.is_in_time <= count <= 1:
            yield f"the meeting of {min(meeting.members)} has {count} incidents"
    if len(fired) != sum(counts):
        yield f"{len(fired)} incidents were reported, but {sum(counts)} belong to a meeting"
    punctual = {person for meeting in feed.meetings if meeting.is_in_time for person in meeting.members}
    late = [json.loads(line) for line in late_file.read_text().splitlines()]
    if wronged := [contact for contact in late if contact["u"] in punctual]:
        yield f"{len(wronged)} contacts of right clocks were late, the first of them {wronged[0]}"


def mosquitto(folder: Path, port: int) -> Service:
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin") or sys.exit("needs mosquitto")
    (folder / "mosquitto.conf").write_text(
        "user root\n" * (os.geteuid() == 0)  # or it could not use the folder
        + f"listener {port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 1000000\n"
        + f"persistence true\npersistence_location {folder}/\nlog_type error\n"
    )
    return Service([program, "-c", folder / "mosquitto.conf"], folder / "broker.log")


def disturb(feed: TroubledFeed, port: int, broker: Service, watch: Service, hook: Webhook, seed: int) -> None:
    """Publish the feed, and meanwhile break everything in turn."""
    rng, began, seconds = random.Random(seed), time.monotonic(), feed.messages[-1][0]
    next_kill, next_start, next_restart, has_been_away = rng.uniform(5, 30), 0.0, rng.uniform(20, 60), False
    connection, url = ExitStack(), f"mqtt://127.0.0.1:{port}/badges"
    publish = connection.enter_context(publisher(url))
    for lines in feed.in_real_time():
        now = time.monotonic() - began
        publish(lines)
        hook.is_down = 0.2 < now / seconds < 0.45
        if next_kill <= now < seconds - LAST_LIFE:
            watch.end(gently=False)
            is_long = not has_been_away and now > seconds / 2
            has_been_away |= is_long
            next_start = now + (LONG_OUTAGE if is_long else rng.uniform(0, 3))
            next_kill = next_start + rng.uniform(0.2, 30)
        if now >= next_start:
            watch.start()
        if now >= next_restart:
            connection.close()  # or the publisher could repeat a message, which would be recorded twice
            broker.end(gently=True)
            broker.start()
            wait_for(lambda: is_listening(port))
            publish = connection.enter_context(publisher(url))
            next_restart = now + rng.uniform(30, 90)
    connection.close()
    watch.start()


def replayed(source: Path, site: str) -> str:
    call = *COMMAND, "replay", source, *SEARCH, "--where", f"site={site}", "--bad-rows", "skip"
    return subprocess.run(call, capture_output=True, text=True, check=True).stdout


def soak(folder: Path, seconds: int, seed: int) -> list[str]:
    port = free_port()
    record, state, late, sent = (folder / name for name in ("record", "state.db", "late.jsonl", "sent.jsonl"))
    hook, broker = Webhook(), mosquitto(folder, port)
    files = "--state", state, "--record", record, "--late-file", late
    notify = "--notify", f"http://127.0.0.1:{hook.server_port}/", "--notify-health"
    source = f"mqtt://127.0.0.1:{port}/badges"
    watch = Service(
        [*COMMAND, "watch", source, *SEARCH, "--by", "site", *RULE, *files, *notify], folder / "log"
    )
    try:
        broker.start()
        wait_for(lambda: is_listening(port))
        stale = json.dumps({"u": "retained", "v": "message", "t": int(time.time()), "site": "right"})
        with publisher(source, retains=True) as publish:
            publish([stale])
        watch.start()
        wait_for(lambda: "connected to" in watch.log.read_text())
        feed = TroubledFeed(int(time.time()), seconds, seed)
        disturb(feed, port, broker, watch, hook, seed)
        wait_for(lambda: not any(faults_of(feed, record, state, late)))
        watch.end(gently=True)
    finally:
        try:
            watch.end(gently=False)
        finally:
            broker.end(gently=False)
    faults = list(faults_of(feed, record, state, late))
    sent.write_text("".join(f"{line}\n" for _, line in feed.messages))
    replays = {site: (replayed(sent, site), replayed(record, site)) for site, _ in feed.SITES}
    faults += [f"the replays of {site} differ" for site, (one, other) in replays.items() if one != other]
    fired = {alert["id"] for alert in alerts_in(state) if alert["state"] == "firing"}
    told = {event["id"] for event in hook.events if event.get("state") == "firing"}
    if not told <= fired or (
        told != fired and seconds <= 10 * feed.MEETING_GAP
    ):  # or else the rate limit holds
        faults.append(f"the webhook heard of {len(told)} incidents, and the state file has {len(fired)}")
    causes = {problem["cause"] for event in hook.events for problem in event.get("problems", ())}
    if not causes >= {"late", "rejected"}:
        faults.append(f"the webhook heard only of the causes {sorted(causes)}")
    cliques = sum(one.count("\n") for one, _ in replays.values())
    print(
        f"{len(feed.messages):,} messages, {watch.starts - 1} kills, {broker.starts - 1} broker restarts\n"
        f"{watch.log.read_text().splitlines()[-1]}\n"
        f"{sum(meeting.is_in_time for meeting in feed.meetings)} meetings in time, {len(fired)} incidents, "
        f"{len(told)} at the webhook; {cliques:,} cliques replayed\n"
        f"degraded by: {', '.join(sorted(causes))}"
    )
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--minutes", type=int, default=4, choices=range(2, 241), metavar="2..240")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="a new folder in which to leave the files"
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if args.keep:
            args.keep.mkdir()
        faults = soak((args.keep or Path(scratch)).resolve(), 60 * args.minutes, args.seed)
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
