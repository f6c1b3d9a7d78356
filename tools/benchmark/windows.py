"""The benchmark's part on long windows: what they cost to save, and weights that keep falling."""

import sqlite3
import threading
from contextlib import closing
from pathlib import Path

from stream_cliques import CliqueStream, watch
from tools.benchmark.harness import Bench, Log, row


def windows(bench: Bench) -> None:
    steady, state = bench.stream("steady"), bench.work / "steady.db"
    stream = CliqueStream(steady.delta, steady.gamma)
    with steady.file.open() as lines:
        for time, u, v in map(str.split, lines):
            stream.push(u, v, int(time))
    row("A saved stream on steady against 100 KB", len(stream.to_bytes()) / 1e3, 100, "KB", 1, at_most=True)

    _watch_until_read(steady, state)
    with closing(sqlite3.connect(state)) as db:
        (size,) = db.execute("SELECT sum(length(data)) FROM checkpoint").fetchone()
    row("A watch's checkpoint on steady against 2 MB", size / 1e6, 2, "MB", 1, at_most=True)

    options = "--end", "end", "--weight", "w"
    usual, long = bench.best(*(bench.replay(_falling(bench, count), *options) for count in (20_000, 200_000)))
    row("Ten times falling weights: engine", long.search_seconds, usual.search_seconds, "s", 20, at_most=True)


def _watch_until_read(log: Log, state: Path) -> None:
    """The end of the input would close the window, so the file is followed, and the watch is stopped."""
    state.unlink(missing_ok=True)
    feed, rows = watch(log.file, log.delta, log.gamma, columns="t,u,v", follow=True, state=state), log.rows
    reader = threading.Thread(target=list, args=[feed])
    reader.start()
    while reader.is_alive() and feed.counts["received"] < rows:
        reader.join(0.1)
    feed.stop()
    reader.join()


def _falling(bench: Bench, count: int) -> Log:
    """One pair, each of whose contacts is lighter than the last, and ends later."""
    file = bench.work / f"falling-{count}.csv"
    file.write_text("t,u,v,end,w\n" + "".join(f"{t},a,b,{count + t},{count - t}\n" for t in range(count)))
    return Log("falling", file, 300, 3)
