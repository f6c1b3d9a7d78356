"""Kill a watch at random moments, and compare its state file and its record with an undisturbed run's.

python -m tools.stress.crash_test --kills 100
"""

import argparse
import random
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from tools.simulate_feed import scans, with_faults

OPTIONS = (
    "--delta 1m --gamma 2 --by site --lateness 20s --count-repeats --idle off "
    "--alert-size 6 --alert-people 6 --alert-for 1m --events closed,gathering,alert"
)
TABLES = {
    "cliques": "cliques",
    "gatherings": "gatherings",
    "alerts of the size rule": "alerts WHERE rule = 'group'",
    "alerts of the people rule": "alerts WHERE rule = 'people'",
}
SCANS_A_KILL = 60
LONGEST_LIFE = 1.2  # seconds from its first output: past two timed commits


def command(feed: Path, state: Path, *more: str) -> list[str]:
    return [
        sys.executable,
        "-m",
        "stream_cliques",
        "watch",
        str(feed),
        "--state",
        str(state),
        f"--record={state}.record",
        *OPTIONS.split(),
        *more,
    ]


def run_to_end(feed: Path, state: Path) -> str:
    """Returns the last line of standard error, which counts every contact."""
    done = subprocess.run(command(feed, state), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stderr.splitlines()[-1]


def tables(state: Path) -> dict[str, Counter[Any]]:
    with closing(sqlite3.connect(state)) as db:
        found = {name: Counter(db.execute(f"SELECT * FROM {table}")) for name, table in TABLES.items()}
    files = Path(f"{state}.record").iterdir()
    return {**found, "record": Counter(line for file in files for line in file.read_text().splitlines())}


def append_slowly(feed: Path, data: bytes, rng: random.Random) -> None:
    """In pieces that end in the middle of a line."""
    cuts = sorted(rng.randrange(len(data)) for _ in range(100))
    with feed.open("ab", buffering=0) as file:
        for start, stop in zip([0, *cuts], [*cuts, len(data)], strict=True):
            file.write(data[start:stop])
            time.sleep(LONGEST_LIFE / 100)


def crash_once(feed: Path, state: Path, data: bytes, rng: random.Random) -> None:
    writer = threading.Thread(target=append_slowly, args=(feed, data, random.Random(rng.random())))
    with subprocess.Popen(
        command(feed, state, "--follow"), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as watch:
        assert watch.stdout is not None
        writer.start()
        if rng.random() < 0.85:  # the other kills land while it starts
            watch.stdout.readline()
            life = rng.uniform(0, LONGEST_LIFE)
        else:
            life = rng.uniform(0, 0.5)
        reader = threading.Thread(target=watch.stdout.read)
        reader.start()
        time.sleep(life)
        if watch.poll() is not None:
            sys.exit(f"the watch ended by itself, with status {watch.returncode}")
        watch.kill()
        reader.join()
    writer.join()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    rng = random.Random(args.seed)
    source = scans(1_700_000_000, people=40, sites=2, renames=True, seed=args.seed)
    with tempfile.TemporaryDirectory() as folder:
        feed, crashed, calm = (Path(folder, name) for name in ("feed.jsonl", "crashed.db", "calm.db"))
        feed.touch()
        for _ in range(args.kills):
            lines = [line for scan in islice(source, SCANS_A_KILL) for line in with_faults(scan, rng)]
            crash_once(feed, crashed, "".join(f"{line}\n" for line in lines).encode(), rng)
        kept = tables(crashed)["cliques"].total()
        counts = run_to_end(feed, crashed), run_to_end(feed, calm)
        found, expected = tables(crashed), tables(calm)
    print(f"{args.kills} kills; {kept:,} cliques were committed between them\n{counts[0]}")
    for name, rows in expected.items():
        lost, extra = (rows - found[name]).total(), (found[name] - rows).total()
        print(f"{name}: {rows.total():,} expected, {lost} lost, {extra} extra")
    if found != expected or counts[0] != counts[1]:
        sys.exit(f"the runs differ. Undisturbed: {counts[1]}")
    if not all(expected.values()):
        sys.exit("the feed was too short to give results of every kind. Give more --kills.")


if __name__ == "__main__":
    main()
