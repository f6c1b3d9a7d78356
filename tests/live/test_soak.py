"""tools/stress/soak.py on a clock that the test turns: every kind of trouble at once, and crashes."""

import random

import pytest

from stream_cliques import Rule
from tests.live.by_hand import ByHand
from tests.live.helpers import NOW
from tools.stress import soak


class Crashing:
    """A watch that commits when told, and after a crash is sent again what it had not committed."""

    def __init__(self, **keywords):
        self._keywords, self._uncommitted = keywords, []
        self._start(0)

    def _start(self, now):
        self._feed = ByHand(**self._keywords)
        self._feed.away = now
        self._feed.open_files()

    def send(self, now, lines):
        feed = self._feed
        feed.wait(max(0, now - feed.away - feed.seconds))
        self._uncommitted += lines
        feed.send(*lines)

    def commit(self):
        self._feed.commit()
        self._uncommitted = []

    def crash(self, back_at):
        self.close()
        self._start(back_at)
        self._feed.send(*self._uncommitted)

    def close(self):
        self._feed.close()


@pytest.mark.slow
def test_all_faults_at_once_lose_nothing_and_each_meeting_in_time_has_one_incident(tmp_path):
    feed, rng = soak.TroubledFeed(NOW, 200, seed=1), random.Random(1)
    files = {"record": tmp_path / "record", "state": tmp_path / "s.db", "late_file": tmp_path / "late.jsonl"}
    watch = Crashing(delta="20s", gamma=2, by="site", rules=Rule("crowd", people=4, held_for="10s"), **files)
    back_at = 0
    for second in range(260):
        lines = [line for at, line in feed.messages if second - 1 < at <= second]
        watch.send(max(second, back_at), lines)
        if back_at <= second < 190 and (second == 110 or rng.random() < 0.04):
            watch.crash(back_at := second + (40 if second == 110 else 2))
        elif rng.random() < 0.3:
            watch.commit()
    watch.commit()
    watch.close()
    assert list(soak.faults_of(feed, **files)) == []
