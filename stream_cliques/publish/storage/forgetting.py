"""Removes one person from a state file and a record.

The database changes in one transaction, and each file of the record is replaced whole. So a crash leaves a
state that a watch can open, and running it again finishes the work.
"""

import os
import re
import sqlite3
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import orjson

from stream_cliques.errors import StateError, shown
from stream_cliques.files import PathName, replacing
from stream_cliques.logs.record_files import recorded_before
from stream_cliques.model.events import Event, without_labels
from stream_cliques.model.saved_rows import decoded, encoded
from stream_cliques.pipeline.forgetting import Forgetter, names_place, stand_in_for, without_rows_of
from stream_cliques.pipeline.migrations import upgraded_site
from stream_cliques.publish.storage.migrations import upgraded_collector, upgraded_watch
from stream_cliques.publish.storage.recorder import sync_folder, write_additions
from stream_cliques.publish.storage.store import WATCH, Store, site_name, stored_clique, write_checkpoint
from stream_cliques.read.shapes.groups import group_device


def forget(label: str, state: PathName, record: PathName | None) -> tuple[Counter[str], bool]:
    """Returns how many things of each kind were changed or deleted, and whether it was a collector's."""
    if record is not None and not Path(record).is_dir():
        raise StateError(f"{shown(os.fspath(record), 300)} is not a folder. Give the --record of the watch.")
    with closing(Store(state, None)) as store:
        saved = store.checkpoint()
        store.upgrade()
        _check_inbox(store, label)
        try:
            saved = {name: data if name == WATCH else upgraded_site(data) for name, data in saved.items()}
            removal = _Removal(label, store.is_collected, _is_place(label, store, saved))
            checkpoint = removal.from_checkpoint(saved, None if record is None else Path(record))
        except StateError:  # a kind of ValueError
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise store.damaged() from error
        with store.transaction() as db:
            write_checkpoint(db, checkpoint)
            removal.from_results(db)
            removal.from_outbox(db)
        if record is not None:
            removal.from_record(Path(record))
        store.wipe_free_space()
    return +removal.counts, store.is_collected


def _is_place(label: str, store: Store, saved: dict[str, bytes]) -> bool:
    """Whether the sites or the results know of a place with the same name as the person."""
    if any(names_place(data, label) for name, data in saved.items() if name != WATCH):
        return True
    events = "SELECT event FROM gatherings UNION ALL SELECT event FROM alerts"
    query = f"SELECT 1 FROM ({events}) WHERE instr(event, ?)"
    with store.transaction() as db:
        return db.execute(query, (f'"place":{orjson.dumps(label).decode()}',)).fetchone() is not None


def _check_inbox(store: Store, label: str) -> None:
    """Only a watch knows how to read those messages, and they hold other people too."""

    def bare(text: str) -> str:
        return re.sub(r"[:.-]", "", text).casefold()

    spellings = bare(label), bare(encoded(label).decode()[1:-1])
    texts = (bare(each.topic + each.body.decode(errors="replace")) for _, each in store.inbox())
    if count := sum(any(each in text for each in spellings) for text in texts):
        raise StateError(
            f"{count:,} posted message(s) that the watch has not read yet may name {shown(label)}. "
            "Start the watch so that it reads them, stop it, and run this again."
        )


class _Removal:
    def __init__(self, label: str, is_collected: bool, is_place_too: bool) -> None:
        self._is_collected, self._is_place_too = is_collected, is_place_too
        # A device with the name of a place is its gateway. A group row has a device named after its first.
        self._devices = {group_device(label)} if is_place_too else {group_device(label), label}
        self._label, self._labels, self._spelled = label, frozenset([label]), orjson.dumps(label)
        self._stand_in = stand_in_for(os.urandom(6).hex())
        self.counts: Counter[str] = Counter()

    def from_checkpoint(self, saved: dict[str, bytes], record: Path | None) -> dict[str, bytes]:
        forgetter = Forgetter(self._label, self._stand_in, is_place_too=self._is_place_too)
        mark, spelled = encoded(self._stand_in), encoded(self._label)
        cleaned = {
            name: forgetter.site(data, site_name(name)) for name, data in saved.items() if name != WATCH
        }
        self.counts["checkpoints of sites"] = sum(
            mark in data or data.count(spelled) < saved[name].count(spelled) for name, data in cleaned.items()
        )
        if WATCH in saved:
            if self._is_collected:
                self._from_collector(whole := upgraded_collector(decoded(saved[WATCH], None)))
            else:
                self._from_watch(whole := upgraded_watch(decoded(saved[WATCH], None)), record)
            if whole["health"]:  # it is worked out again within a second
                whole["health"] |= {"problems": [], "faulty": []}
            cleaned[WATCH] = encoded(whole)
        return cleaned

    def _from_collector(self, whole: dict[str, Any]) -> None:
        if whole.get("partial_events"):
            raise StateError(
                "the collector stopped within a large event, which may name this person. "
                "Start it so that it reads the rest, stop it, and run this again."
            )
        whole["unrouted"] = without_labels(whole["unrouted"], self._labels)
        for alerts in (
            whole["dispatch"]["sent"],
            *(mutes["waiting"] for mutes in whole["dispatch"]["held"]),
        ):
            alerts.update(zip(alerts, without_labels(alerts.values(), self._labels), strict=True))

    def _from_watch(self, whole: dict[str, Any], record: Path | None) -> None:
        feed, additions = whole["feed"], whole["record"]
        whole["unwritten"] = without_labels(whole["unwritten"], self._labels)
        if record is not None:  # a crash may have kept the last commit's lines from the record
            write_additions(record, additions, durable=True)
        kept = [(name, place, self._other_lines(text.encode()).decode()) for name, place, text in additions]
        whole["record"] = kept if record is None else []
        for partition in feed["partitions"]:
            partition |= {"rows": self._other_rows(partition["rows"]), "positions": []}
        feed["gathered"] = self._other_rows(feed["gathered"])
        feed["counts"]["received"] = feed["counts"].get("received", 0) - self.counts["waiting rows"]
        monitor = feed["monitor"]
        monitor["heartbeats"] = [
            each for each in monitor["heartbeats"] if each["device"] not in self._devices
        ]
        monitor["members"] = [each for each in monitor["members"] if each != self._label]

    def _other_rows(self, batches: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Rows that have not reached their site are dropped, since it would not know the stand-in."""
        kept = without_rows_of(self._label, batches)
        self.counts["waiting rows"] += sum(len(each["u"]) for each in batches) - sum(
            len(each["u"]) for each in kept
        )
        return kept

    def from_results(self, db: sqlite3.Connection) -> None:
        for number, *row in self._naming(db, "cliques", "*", "members"):
            self._update(db, "cliques", number, stored_clique(row), _members_and_size)
        for number, text in self._naming(db, "gatherings", "event", "event"):
            self._update(db, "gatherings", number, orjson.loads(text), _of_gathering)
        for number, text in self._naming(db, "alerts", "event", "event"):
            self._update(db, "alerts", number, orjson.loads(text), _whole)

    def _naming(self, db: sqlite3.Connection, table: str, columns: str, text: str) -> list[Any]:
        query = f"SELECT rowid, {columns} FROM {table} WHERE instr({text}, ?) ORDER BY rowid"
        return db.execute(query, (self._spelled.decode(),)).fetchall()

    def _update(
        self,
        db: sqlite3.Connection,
        table: str,
        number: int,
        event: Event,
        columns: Callable[[Event], dict[str, Any]],
        *,
        is_owed: bool = False,
    ) -> bool:
        """Returns whether the row was deleted."""
        if (left := without_labels([event], self._labels)) == [event]:
            return False
        self.counts[table] += 1
        if not left or (left[0]["size"] < 2 and not is_owed):
            self.counts[f"{table} deleted"] += 1
            db.execute(f"DELETE FROM {table} WHERE rowid = ?", (number,))
            return True
        changes = columns(left[0])
        settings = ", ".join(f"{name} = ?" for name in changes)
        db.execute(f"UPDATE {table} SET {settings} WHERE rowid = ?", (*changes.values(), number))
        return False

    def from_outbox(self, db: sqlite3.Connection) -> None:
        """A receiver that has heard of an incident still gets its resolution."""
        unheard: set[tuple[str, str]] = set()
        for number, receiver, text in db.execute(
            "SELECT rowid, receiver, event FROM outbox ORDER BY rowid"
        ).fetchall():
            event = orjson.loads(text)
            if event["event"] == "health":
                self._from_health(db, number, event)
            elif event["event"] == "alert":
                is_owed = event["state"] == "resolved" and (receiver, event["id"]) not in unheard
                if (
                    self._update(db, "outbox", number, event, _whole, is_owed=is_owed)
                    and event["state"] == "firing"
                ):
                    unheard.add((receiver, event["id"]))

    def _from_health(self, db: sqlite3.Connection, number: int, event: Event) -> None:
        problems = [
            each | {"devices": [one for one in each["devices"] if one.get("device") not in self._devices]}
            for each in event["problems"]
            if shown(self._label) not in each["message"]
        ]
        if problems != event["problems"]:
            self.counts["outbox"] += 1
            text = orjson.dumps(event | {"problems": problems}).decode()
            db.execute("UPDATE outbox SET event = ? WHERE rowid = ?", (text, number))

    def from_record(self, folder: Path) -> None:
        for leftover in folder.glob(".contacts-before-*.part"):  # of a crash, and a copy of other files
            leftover.unlink()
        for path in sorted(each for each in folder.iterdir() if recorded_before(each) is not None):
            with path.open("rb") as lines:
                count = sum(map(self._is_own, lines))
                if count:
                    lines.seek(0)
                    with replacing(path, durable=True) as fresh:
                        os.fchmod(fresh.fileno(), 0o600)
                        fresh.writelines(line for line in lines if not self._is_own(line))
            self.counts["recorded contacts"] += count
        sync_folder(folder)

    def _other_lines(self, lines: bytes) -> bytes:
        return b"".join(line for line in lines.splitlines(keepends=True) if not self._is_own(line))

    def _is_own(self, line: bytes) -> bool:
        if self._spelled not in line:
            return False
        with suppress(orjson.JSONDecodeError, AttributeError):
            return self._label in map(orjson.loads(line).get, ("u", "v", "node"))
        return True  # half written


def _members_and_size(event: Event) -> dict[str, Any]:
    return {"members": orjson.dumps(event["members"]).decode(), "size": event["size"]}


def _whole(event: Event) -> dict[str, Any]:
    return {"event": orjson.dumps(event).decode()}


def _of_gathering(event: Event) -> dict[str, Any]:
    return _members_and_size(event) | _whole(event) | {"peak": event["peak"]}
