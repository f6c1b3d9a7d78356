import sqlite3
import subprocess
from contextlib import closing

from tests.conftest import ROOT
from tests.live.brokers import program
from tests.live.helpers import Tap, on_thread, stored, until, watched


def test_a_slow_reader_of_a_restored_copy_holds_up_no_commit(tmp_path):
    state, copy, tap = tmp_path / "s.db", tmp_path / "copy.db", Tap()
    watched([("a", "b", 0)], delta=5, state=state)
    with closing(sqlite3.connect(state)) as db:
        db.execute("VACUUM INTO ?", [str(copy)])  # which writes a file that is not in WAL mode
    with on_thread(tap, delta=5, state=copy, max_jump="off") as feed:
        tap.send(("c", "d", 100))
        until(lambda: feed.counts["used"] == 2)
        with closing(sqlite3.connect(copy)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM cliques").fetchall()
            tap.send(("e", "f", 200))
            until(lambda: len(stored(copy)) == 2)


def test_the_documented_backup_is_whole_and_for_the_owner_only(tmp_path):
    program("sqlite3")
    [command] = [line for line in (ROOT / "docs/operations.md").read_text().splitlines() if ".backup" in line]
    watched([("a", "b", 0)], delta=5, state=tmp_path / "ward.db")
    subprocess.run(["sh", "-c", command], cwd=tmp_path, umask=0o022, check=True)
    assert (tmp_path / "copy.db").stat().st_mode & 0o077 == 0
    assert stored(tmp_path / "copy.db") == [(("a", "b"), -5, 5)]
