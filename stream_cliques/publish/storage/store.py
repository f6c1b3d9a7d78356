"""The state file: one SQLite database. docs/formats.md describes its schema.

The checkpoint, the source's position, the results and the outbox change in one transaction.
"""

import contextlib
import json
import os
import sqlite3
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any

import orjson

from stream_cliques.alerts.mutes import Mute
from stream_cliques.errors import StateError, shown
from stream_cliques.files import reserved_for_sqlite
from stream_cliques.model.clock import time_number
from stream_cliques.model.events import Event, to_json
from stream_cliques.model.settings import differences
from stream_cliques.publish.origin import Posted

APPLICATION_ID = 0x53436C71  # "SClq"
VERSION = 4
COLLECTOR = {"collect": True}  # in place of the settings of a watch
WATCH = "watch"  # the checkpoint of all that belongs to no site
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE checkpoint (name TEXT PRIMARY KEY, data BLOB NOT NULL, crc32 INTEGER NOT NULL);
CREATE TABLE cliques (
    id TEXT NOT NULL, site TEXT, members TEXT NOT NULL, size INTEGER NOT NULL,
    start NOT NULL, "end" NOT NULL, duration NOT NULL, end_number NUMERIC NOT NULL
);
CREATE INDEX cliques_by_end ON cliques (site, end_number);
CREATE TABLE alerts (
    id TEXT NOT NULL, site TEXT, rule TEXT NOT NULL, state TEXT NOT NULL,
    at_number NUMERIC NOT NULL, event TEXT NOT NULL
);
CREATE INDEX alerts_by_time ON alerts (site, at_number);
CREATE TABLE outbox (number INTEGER PRIMARY KEY AUTOINCREMENT, receiver TEXT NOT NULL, event TEXT NOT NULL);
CREATE INDEX outbox_by_receiver ON outbox (receiver, number);
"""
_ADDED_SINCE_FORMAT_1 = (
    """CREATE TABLE IF NOT EXISTS gatherings (
    id TEXT NOT NULL, site TEXT, members TEXT NOT NULL, size INTEGER NOT NULL, peak INTEGER NOT NULL,
    start NOT NULL, "end" NOT NULL, duration NOT NULL, start_number NUMERIC NOT NULL,
    end_number NUMERIC NOT NULL, event TEXT NOT NULL
)""",
    "CREATE INDEX IF NOT EXISTS gatherings_by_end ON gatherings (site, end_number)",
    """CREATE TABLE IF NOT EXISTS inbox (
    number INTEGER PRIMARY KEY AUTOINCREMENT, arrived REAL NOT NULL, topic TEXT NOT NULL, body BLOB NOT NULL
)""",
    """CREATE TABLE IF NOT EXISTS mutes (
    id INTEGER PRIMARY KEY AUTOINCREMENT, rule TEXT, site TEXT, until REAL NOT NULL
)""",
)
_ROWS_IN_A_STATEMENT = 32  # few enough that the connection keeps the statement of each length
_DAMAGED = "is damaged. Restore it from a backup, or move it away to start afresh."


def fixed_part(identity: Mapping[str, Any]) -> dict[str, Any]:
    """The settings by which the stored history is read, so that not even a new search can change them."""
    return {name: value for name, value in identity.items() if name in ("by", "time-unit")}


def checkpoint_name(site: str | None) -> str:
    return "site" if site is None else f"site {site}"


def site_name(checkpoint: str) -> str | None:
    return checkpoint.partition(" ")[2] or None


class Store:
    """With no path it is a scratch database, which only holds the outbox. Any thread may call it.

    With no `identity`, the file must be there already. One that `is_shared` may be held by a watch meanwhile.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        identity: Mapping[str, Any] | None,
        *,
        is_shared: bool = False,
    ) -> None:
        self._name = "the outbox" if path is None else f"the state file {shown(os.fspath(path), 300)}"
        self._lock = threading.RLock()
        self._cleanup = contextlib.ExitStack()
        self.stored = {"gatherings": 0, "cliques": 0, "incidents": 0}  # since it was opened
        try:
            with self._faults():
                if identity is None and not (path and Path(path).is_file() and Path(path).stat().st_size):
                    raise StateError(f"{self._name} does not exist. Give the --state of the watch.")
                self._db = self._connect("" if path is None else self._claim(Path(path), is_shared))
                self.id = "" if is_shared else self._prepare(identity or {})
        except BaseException:
            self._cleanup.close()
            raise

    def _connect(self, path: str, timeout: float = 10) -> sqlite3.Connection:
        db = sqlite3.connect(path, timeout=timeout, isolation_level=None, check_same_thread=False)
        self._cleanup.callback(db.close)
        return db

    def _claim(self, path: Path, is_shared: bool) -> str:
        """Lock the file for this process, without keeping out those who only read it."""
        path = path.resolve()
        try:
            if not path.exists():  # who met whom is for the owner's eyes
                os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
            if not path.is_file():
                raise OSError(0, "it is not a file")
        except OSError as error:
            raise StateError(
                f"cannot use {self._name}: {error.strerror}. Name a file in a writable folder."
            ) from None
        self._cleanup.enter_context(reserved_for_sqlite(path))
        self._check_format(self._connect(f"{path}"), is_shared)
        if is_shared:
            return f"{path}"
        try:
            lock = self._connect(f"{path}.lock", timeout=0)
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                raise
            raise StateError(
                f"{self._name} is in use by another watch or collector. Stop that one first."
            ) from None
        return f"{path}"

    def _check_format(self, db: sqlite3.Connection, is_shared: bool) -> None:
        with contextlib.closing(db):
            kind, version = (
                db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
            )
            if kind != APPLICATION_ID and (kind or db.execute("SELECT 1 FROM sqlite_master").fetchone()):
                raise StateError(f"{self._name} is another program's database. Name another file.")
            if is_shared and version < VERSION:
                raise StateError(
                    f"{self._name} is of an earlier release. Restart its watch with this one first."
                )
            if version > VERSION:
                raise StateError(
                    f"{self._name} has format {version}, but this release reads up to format {VERSION}. "
                    "Upgrade stream-cliques."
                )

    def _prepare(self, identity: Mapping[str, Any]) -> str:
        db = self._db
        if db.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            raise StateError(f"{self._name} {_DAMAGED}")
        if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            db.execute("PRAGMA journal_mode = WAL")
            db.executescript(_SCHEMA)
            _write_settings(db, {**identity, "id": os.urandom(6).hex()})
            db.execute("COMMIT")
        db.execute("PRAGMA synchronous = FULL")  # a broker is told to forget what has been committed
        db.execute("PRAGMA secure_delete = ON")  # FAST would leave the bodies of posts in the free pages
        db.execute("PRAGMA journal_size_limit = 16777216")
        try:
            saved = {
                name: json.loads(value) for name, value in db.execute("SELECT name, value FROM settings")
            }
            self.settings, difference = saved, differences(saved, identity)
            name = str(saved["id"])
        except (KeyError, ValueError):
            raise StateError(f"{self._name} {_DAMAGED}") from None
        is_collected = self.is_collected = COLLECTOR.keys() <= saved.keys()
        if identity and is_collected != (identity == COLLECTOR):  # `forget` has none, and takes either file
            owner = "collect" if is_collected else "watch"
            raise StateError(f"{self._name} belongs to `stream-cliques {owner}`. Name a new file.")
        if difference:
            way_on = "" if differences(saved, fixed_part(identity)) else " add --new-search,"
            raise StateError(
                f"{self._name} was made with {difference}. Give the same,{way_on} or name a new file."
            )
        return name

    @contextlib.contextmanager
    def _faults(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except sqlite3.Error as error:
                code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
                if code == sqlite3.SQLITE_NOTADB:
                    raise StateError(f"{self._name} is not a state file, or {_DAMAGED}") from None
                if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR):
                    raise StateError(f"{self._name} ({error}) {_DAMAGED}") from None
                remedy = "Check the free space and the permissions"
                if code == sqlite3.SQLITE_BUSY:
                    remedy = "End the other program that has it locked"
                raise StateError(
                    f"cannot write {self._name}: {error}. Its last commit is intact. {remedy}, "
                    "and start again."
                ) from None
            except UnicodeDecodeError:  # SQLite's complaint quoted damaged bytes
                raise StateError(f"{self._name} {_DAMAGED}") from None

    def upgrade(self) -> None:
        """Call it once the checkpoint has been read, so that a file that is refused stays as it was."""
        with self._faults():
            # A restored copy may have lost WAL mode, without which a slow reader blocks every commit.
            self._db.execute("PRAGMA journal_mode = WAL")
            with self.transaction():
                for statement in _ADDED_SINCE_FORMAT_1:
                    self._db.execute(statement)
                if self._db.execute("PRAGMA user_version").fetchone()[0] < VERSION:
                    self._db.execute(f"PRAGMA user_version = {VERSION}")

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._faults():
            self._db.execute("BEGIN IMMEDIATE")
            with self._db:
                yield self._db

    def damaged(self) -> StateError:
        return StateError(f"{self._name} {_DAMAGED}")

    def checkpoint(self) -> dict[str, bytes]:
        with self._faults():
            rows = self._db.execute("SELECT name, data, crc32 FROM checkpoint ORDER BY name").fetchall()
        if not all(isinstance(data, bytes) and _crc(str(name), data) == crc for name, data, crc in rows):
            raise self.damaged()
        return {name: data for name, data, _ in rows}

    def commit(
        self,
        checkpoint: Mapping[str, bytes],
        events: Sequence[Event],
        messages: Sequence[tuple[str, Event]],
        forget_before: Mapping[str | None, float],
        read_from_inbox: int = 0,
        new_identity: Mapping[str, Any] | None = None,
    ) -> None:
        """With `new_identity`, a new search begins, and the checkpoints of the old one are dropped."""
        cliques = _clique_rows([event for event in events if event["event"] == "closed"])
        alerts = [_alert_row(event) for event in events if event["event"] == "alert"]
        gatherings = [_gathering_row(event) for event in events if event["event"] == "gathering"]
        with self.transaction() as db:
            if new_identity is not None:
                db.execute("DELETE FROM checkpoint")
                _write_settings(db, new_identity)
            write_checkpoint(db, checkpoint)
            for table, rows in ("cliques", cliques), ("gatherings", gatherings), ("alerts", alerts):
                _insert(db, table, rows)
            db.executemany(
                "INSERT INTO outbox (receiver, event) VALUES (?, ?)",
                [(receiver, to_json(event).decode()) for receiver, event in messages],
            )
            for table, time in ("cliques", "end"), ("gatherings", "end"), ("alerts", "at"):
                query = f"DELETE FROM {table} WHERE site IS ? AND {time}_number < ?"
                db.executemany(query, forget_before.items())
            if read_from_inbox:
                db.execute("DELETE FROM inbox WHERE number <= ?", (read_from_inbox,))
        self.stored["incidents"] += sum(event.get("state") == "resolved" for event in events) if alerts else 0
        self.stored["gatherings"] += len(gatherings)
        self.stored["cliques"] += len(cliques)

    def add_to_inbox(self, messages: Sequence[Posted]) -> int:
        with self.transaction() as db:
            db.executemany("INSERT INTO inbox (arrived, topic, body) VALUES (?, ?, ?)", messages)
            return int(db.execute("SELECT max(number) FROM inbox").fetchone()[0])

    def note_names(self, kind: str, names: Sequence[str]) -> None:
        """Of the rules or the sites, so that the mute command can tell a misspelt one."""
        with self.transaction() as db:
            _write_settings(db, {kind: names})

    def readdress(self, receiver: str, heirs: Sequence[str]) -> None:
        """Hand a receiver's messages on to others, in their order."""
        with self.transaction() as db:
            query = "INSERT INTO outbox (receiver, event) SELECT ?, event FROM outbox WHERE receiver = ?"
            db.executemany(f"{query} ORDER BY number", [(heir, receiver) for heir in heirs])
            db.execute("DELETE FROM outbox WHERE receiver = ?", (receiver,))

    def mutes(self, now: float) -> list[Mute]:
        with self._faults():
            rows = self._db.execute(
                "SELECT id, rule, site, until FROM mutes WHERE until > ? ORDER BY id", (now,)
            )
            return list(map(Mute._make, rows))

    def wipe_free_space(self) -> None:
        """Afterwards neither the file nor its log holds anything that was deleted."""
        with self._faults():
            self._db.execute("VACUUM")
            if self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                raise StateError(
                    f"another program is reading {self._name}, so old copies stay in its log. "
                    "End that program, and run this again."
                )

    def inbox(self) -> list[tuple[int, Posted]]:
        """The posted messages that were answered, and are not in the checkpoint yet."""
        with self._faults():
            rows = self._db.execute("SELECT number, arrived, topic, body FROM inbox ORDER BY number")
            return [(number, Posted(*message)) for number, *message in rows]

    def latest(self, count: int) -> list[Event]:
        """The last cliques and alerts, oldest first, with their times as JSON spells them."""
        with self._faults():
            last = f"ORDER BY rowid DESC LIMIT {count}"
            cliques = self._db.execute(f"SELECT * FROM cliques {last}").fetchall()
            alerts = self._db.execute(f"SELECT event FROM alerts {last}").fetchall()
        try:
            events = [*(orjson.loads(event) for (event,) in alerts), *map(stored_clique, cliques)]
        except ValueError:
            raise self.damaged() from None
        return events[::-1]

    def next_message(self, receiver: str, after: int) -> tuple[int, bytes] | None:
        with self._faults():
            query = (
                "SELECT number, event FROM outbox WHERE receiver = ? AND number > ? ORDER BY number LIMIT 1"
            )
            row = self._db.execute(query, (receiver, after)).fetchone()
        return None if row is None else (row[0], row[1].encode())

    def remove_message(self, number: int) -> None:
        with self._faults():
            self._db.execute("DELETE FROM outbox WHERE number = ?", (number,))

    def undelivered(self) -> dict[str, int]:
        with self._faults():
            return dict(self._db.execute("SELECT receiver, count(*) FROM outbox GROUP BY receiver"))

    def undelivered_ids(self, most: int) -> list[str]:
        """Of the newest messages in the outbox."""
        with self._faults():
            query = "SELECT json_extract(event, '$.id') FROM outbox ORDER BY number DESC LIMIT ?"
            return sorted({name for (name,) in self._db.execute(query, (most,)) if name is not None})

    def close(self) -> None:
        with self._lock:
            self._cleanup.close()


def write_checkpoint(db: sqlite3.Connection, checkpoint: Mapping[str, bytes]) -> None:
    rows = [(name, data, _crc(name, data)) for name, data in checkpoint.items()]
    db.executemany("INSERT OR REPLACE INTO checkpoint VALUES (?, ?, ?)", rows)


def _write_settings(db: sqlite3.Connection, values: Mapping[str, Any]) -> None:
    rows = [(name, json.dumps(value)) for name, value in values.items()]
    db.executemany("INSERT OR REPLACE INTO settings VALUES (?, ?)", rows)


def _insert(db: sqlite3.Connection, table: str, rows: Sequence[tuple[Any, ...]]) -> None:
    """Many rows to a statement take half the time of `executemany`."""
    for first in range(0, len(rows), _ROWS_IN_A_STATEMENT):
        some = rows[first : first + _ROWS_IN_A_STATEMENT]
        marks = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
        db.execute(f"INSERT INTO {table} VALUES {marks}", list(chain.from_iterable(some)))


def _crc(name: str, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(name.encode()))


def _clique_rows(events: Sequence[Event]) -> list[tuple[Any, ...]]:
    ids, members, sizes, starts, ends, durations = (
        list(map(itemgetter(key), events)) for key in ("id", "members", "size", "start", "end", "duration")
    )
    numbers = ends
    if any(issubclass(kind, datetime) for kind in set(map(type, ends))):
        numbers = list(map(time_number, ends))
        starts, ends = orjson.loads(to_json([starts, ends]))  # several times as fast as isoformat
    sites, texts = [event.get("site") for event in events], map(bytes.decode, map(orjson.dumps, members))
    return list(zip(ids, sites, texts, sizes, starts, ends, durations, numbers, strict=True))


def stored_clique(row: Sequence[Any]) -> Event:
    """The event of a row of `cliques`, with its times as JSON spells them."""
    name, site, members, size, start, end, duration, _ = row
    event = {"event": "closed", "id": name, "members": orjson.loads(members), "size": size}
    event |= {"start": start, "end": end, "duration": duration}
    return event if site is None else event | {"site": site}


def _gathering_row(event: Event) -> tuple[Any, ...]:
    name, site, members, size, *times, end_number = _clique_rows([event])[0]
    numbers = time_number(event["start"]), end_number
    return name, site, members, size, event["peak"], *times, *numbers, to_json(event).decode()


def _alert_row(event: Event) -> tuple[Any, ...]:
    at = time_number(event["at"])
    return event["id"], event.get("site"), event["rule"], event["state"], at, to_json(event).decode()
