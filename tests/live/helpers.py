"""Watches to test on a thread and in a process, and the logs to feed them."""

import inspect
import json
import queue
import random
import socket
import sqlite3
import subprocess
import threading
import time
from contextlib import closing, contextmanager
from itertools import combinations

from stream_cliques import watch
from tests.command import COMMAND
from tests.conftest import NOW as NOW
from tests.strategies import streamed

PATIENCE = 30  # seconds; only a failing test waits this long


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"never came true: {inspect.getsource(condition).strip()}"
        time.sleep(0.01)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def message(u, v, t, **more):
    return json.dumps({"u": u, "v": v, "t": t, **more})


def as_lines(contacts):
    return "".join(f"{message(*contact)}\n" for contact in contacts)


def together(people, times):
    return [(u, v, t) for t in times for u, v in combinations(people, 2)]


def random_log(size, seed=0, start=1_000_000):
    rng, t, contacts = random.Random(seed), start, []
    for _ in range(size):
        t += rng.choice([0, 0, 1, 2])
        contacts.append((*rng.sample("abcdefgh", 2), t))
    return contacts


def closed(events):
    """Sorted (members, start, end), in which a clique that came twice shows."""
    return sorted((tuple(e["members"]), e["start"], e["end"]) for e in events if e["event"] == "closed")


def cliques_of(contacts, **keywords):
    ordered = sorted(contacts, key=lambda contact: contact[2])
    return sorted((c.members, c.start, c.end) for c in streamed(ordered, **keywords))


def watched(source, **keywords):
    """The events and the counts of a finite source, after checking that the counts add up."""
    feed = watch(source, **keywords)
    events, counts = list(feed), feed.counts
    assert 2 * counts["received"] == sum(counts.values())
    return events, {name: count for name, count in counts.items() if count}


def rows_of(state, query="SELECT members, start, end FROM cliques"):
    with closing(sqlite3.connect(state)) as db:
        return db.execute(query).fetchall()


def stored(state):
    return sorted((tuple(json.loads(members)), start, end) for members, start, end in rows_of(state))


@contextmanager
def on_thread(source, **keywords):
    """A running Watch, with its `events` so far."""
    feed = watch(source, **keywords)
    feed.events, errors = [], []

    def run():
        try:
            for event in feed:
                feed.events.append(event)
        except BaseException as error:
            errors.append(error)

    feed.thread = threading.Thread(target=run, daemon=True)
    feed.thread.start()
    try:
        yield feed
    finally:
        feed.stop()
        feed.thread.join(PATIENCE)
        if errors:
            raise errors[0]
    assert not feed.thread.is_alive()


def after_turns(feed, count):
    """Wait until a watch on a thread has been through so many whole turns, waking it for each."""
    session, turns = feed._session, []
    turn = session.turn
    session.turn = lambda: (turn(), turns.append(1))[0]
    until(lambda: session.source.wake() or len(turns) >= count)
    session.turn = turn


class Tap:
    """An iterable source that the test fills."""

    def __init__(self):
        self._queue = queue.Queue()

    def send(self, *messages):
        for each in messages:
            self._queue.put(each)

    def end(self):
        self._queue.put(None)

    def __iter__(self):
        return iter(self._queue.get, None)


@contextmanager
def in_process(*arguments, command="watch", **keywords):
    """The running command, with its `events` and its `notes` on standard error so far."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [*COMMAND, command, *map(str, arguments)], text=True, **pipes, **keywords
    ) as process:
        process.events, process.notes = [], []

        def gather(stream, into, read):
            for line in stream:
                if line.endswith("\n"):
                    into.append(read(line))

        readers = [
            threading.Thread(target=gather, args=(process.stdout, process.events, json.loads)),
            threading.Thread(target=gather, args=(process.stderr, process.notes, str)),
        ]
        for reader in readers:
            reader.start()
        try:
            yield process
        finally:
            process.kill()
            for reader in readers:
                reader.join()
    assert not any("Traceback" in note or "internal error" in note for note in process.notes), process.notes
