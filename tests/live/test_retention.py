"""Data is deleted only when two clocks agree that it is old, and then it is deleted."""

from contextlib import contextmanager

import pytest

from stream_cliques import Rule, gatherings, machine_clock, read_contacts, watch
from tests.live.by_hand import ByHand
from tests.live.helpers import (
    NOW,
    Tap,
    after_turns,
    closed,
    message,
    on_thread,
    rows_of,
    stored,
    together,
    until,
    watched,
)

HOUR, DAY, YEAR = 3600, 86_400, 365 * 86_400


class Machine:
    """This machine's two clocks."""

    wall, uptime = NOW, 0.0

    def wait(self, seconds):
        self.wall, self.uptime = self.wall + seconds, self.uptime + seconds


@pytest.fixture
def machine(monkeypatch):
    machine = Machine()
    monkeypatch.setattr(machine_clock, "wall_clock", lambda: machine.wall)
    monkeypatch.setattr(machine_clock, "uptime", lambda: machine.uptime)
    return machine


@contextmanager
def running(**keywords):
    """A watch with `meet`, which returns once its contacts have been committed, and `settle`."""
    tap = Tap()
    with on_thread(tap, **keywords) as feed:

        def settle():
            until(lambda: feed._session.source._is_waking_open)
            after_turns(feed, 3)
            until(lambda: feed._session._checkpointer._due is None)

        def meet(*messages):
            settle()
            before = feed.counts["received"]
            tap.send(*messages)
            until(lambda: feed.counts["received"] >= before + len(messages))
            settle()

        feed.meet, feed.settle = meet, settle
        yield feed


def meetings(site, days, start=NOW - 100 * DAY):
    return [message(*row, site=site) for row in together("abc", [start + day * DAY for day in days])]


def sites_in(state):
    return sorted(site for (site,) in rows_of(state, "SELECT site FROM gatherings"))


def test_a_quiet_sites_data_expires_by_the_other_sites_time(tmp_path):
    log = meetings("A", [0, 1]) + meetings("B", range(60))
    watched(log, delta=60, by="site", retain="7d", state=tmp_path / "s.db")
    assert sites_in(tmp_path / "s.db") == ["B"] * 7


@pytest.mark.parametrize("is_asleep", [False, True])
@pytest.mark.parametrize(
    "shape", [{"columns": "node=u,place=v,t=t", "within": 5}, {"columns": "u=u,v=v,t=t"}]
)
def test_a_quiet_site_forgets_whom_it_last_saw(tmp_path, shape, is_asleep):
    keywords = {"delta": 60, "by": "site", "retain": "7d", "state": tmp_path / "s.db", **shape}
    quiet = [message("zq-Distinctive", "lab", NOW - 100 * DAY, site="A")]
    watched(quiet + meetings("B", [0, 1]), rules=Rule("r", people=3), **keywords)
    assert b"zq-Distinctive" in keywords["state"].read_bytes()
    late = [] if is_asleep else [message("late", "lab", NOW - 101 * DAY, site="A")]
    watched(late + meetings("B", range(2, 20)), rules=Rule("r", people=3), **keywords)
    assert b"zq-Distinctive" not in keywords["state"].read_bytes()


@pytest.mark.parametrize("ahead", [2 * DAY, 20 * YEAR])
def test_a_site_in_the_future_prunes_nothing(tmp_path, ahead):
    log = meetings("A", range(3)) + meetings("B", [0, 90], NOW + ahead) + meetings("A", [3, 4])
    watched(log, delta=60, by="site", retain="30d", state=tmp_path / "s.db", record=tmp_path / "record")
    assert sites_in(tmp_path / "s.db") == ["A"] * 5 + ["B"] * 2
    assert len(list(read_contacts(tmp_path / "record", where="site=A"))) == 15


def test_data_expires_when_all_is_quiet_but_not_by_one_clock_alone(tmp_path, machine):
    keywords = {"delta": 5, "retain": "30d", "state": tmp_path / "s.db", "record": tmp_path / "record"}
    with running(**keywords, lateness=0) as feed:
        feed.meet(("a", "b", NOW - 20), ("c", "d", NOW))
        for wall, uptime, kept in (YEAR, 100, 1), (0, 40 * DAY, 1), (40 * DAY, 41 * DAY, 0):
            machine.wall, machine.uptime = NOW + wall, uptime
            feed.settle()
            assert (len(stored(keywords["state"])), any(keywords["record"].glob("*.jsonl"))) == (kept, kept)


@pytest.mark.slow
@pytest.mark.parametrize("step", [-YEAR, -HOUR, YEAR])
@pytest.mark.parametrize("when", ["running", "stopped", "stopped, with no state"])
def test_a_step_under_arrival_time_neither_stalls_nor_deletes(tmp_path, machine, caplog, step, when):
    keywords = {"delta": 5, "arrival_time": True, "retain": "30d", "record": tmp_path / "record"}
    keywords |= {} if "no state" in when else {"state": tmp_path / "s.db"}
    with running(**keywords) as feed:
        feed.meet("a,b")
        machine.wall += step * (when == "running")
        feed.settle()
    assert ("has jumped" in caplog.text) == (when == "running")
    machine.wall += step * (when != "running")
    with running(**keywords) as feed:
        for pair in "c,d", "e,f":
            feed.meet(pair)
            machine.wait(700)
        feed.settle()
        assert ("c", "d") in [members for members, _, _ in closed(feed.events)]
        assert ("a", "b", NOW) in [(u, v, t.timestamp()) for u, v, t in read_contacts(keywords["record"])]
        machine.wait(40 * DAY + max(0, -step))
        feed.settle()
        assert [path.name for path in keywords["record"].iterdir()] == [".plan.toml"]


def test_arrival_times_ignore_a_step_until_it_has_stood_for_ten_minutes(machine):
    with running(delta=5, arrival_time=True) as feed:
        feed.meet("a,b")
        machine.wall -= HOUR
        for pair, seconds in ("c,d", 60), ("e,f", 601), ("g,h", 60):
            machine.wait(seconds)
            feed.meet(pair)
    starts = {members[0]: start.timestamp() + 5 - NOW for members, start, _ in closed(feed.events)}
    assert starts == {"a": 0, "c": 60, "e": 661 - HOUR}


@pytest.mark.parametrize("runs", [1, 3])
@pytest.mark.parametrize("max_stay", [None, "1h"])
def test_a_contact_that_is_still_up_stays_in_the_record(tmp_path, runs, max_stay):
    start, folder = NOW - 9 * DAY, tmp_path / "record"
    log = [message(*row, state="up") for row in together("abc", [start]) + together("xyz", [start])]
    log += [message(*row, state="down") for row in together("xyz", [start + HOUR])]
    log += [message("d", "e", start + n * HOUR, state="up" if n % 2 else "down") for n in range(3, 75)]
    for part in range(runs):
        lines = log[part * 27 :][: 81 // runs]
        watched(
            lines, delta=60, up_down="state", record=folder, retain="1d", max_stay=max_stay, max_jump="off"
        )
    found = [(each.members, each.start) for each in gatherings(folder, 60, min_size=2)]
    assert [each for each in found if len(each[0]) > 2] == [(tuple("abc"), start)] * (max_stay is None)
    assert 12 <= len(found) <= 15


def test_a_contact_that_lasts_beyond_the_horizon_stays_in_the_record(tmp_path):
    log = [message("a", "b", NOW - 9 * DAY, end=NOW), message("a", "c", NOW - 9 * DAY, end=NOW - 8 * DAY)]
    watched(log, delta=60, end="end", record=tmp_path, retain="1d")
    assert list(read_contacts(tmp_path)) == [("a", "b", NOW - 9 * DAY)]


def desk(hours):
    """Two stay at a desk, and each hour another visitor joins them."""
    start = NOW - 90 * DAY
    return [
        row
        for at in range(0, hours * HOUR, 600)
        for row in together(["x", "y", f"guest{at // HOUR:03}"], [start + at])
    ]


def test_a_gathering_that_never_ends_drops_its_long_gone_members_and_goes_on(engine, tmp_path):
    keywords = {"delta": 1200, "events": "gathering,alert", "engine": engine, "rules": Rule("r", people=3)}
    keywords |= {"max_jump": "off", "idle": "off"}
    feed, events, sizes = ByHand(**keywords, retain="8h", state="never-opened.db"), [], []
    log = desk(90)
    for first in range(0, len(log), 180):
        feed.send(*log[first : first + 180])
        sizes.append(len(saved := feed.checkpoint()))
        events, feed = events + feed.events, feed.restarted()
    assert max(sizes) < 1.2 * sizes[1]
    assert (b"guest000" in saved, b"guest070" in saved, b"guest085" in saved) == (False, False, True)
    [kept] = (each for each in events + feed.finish() if each["event"] == "gathering")
    [whole] = (each for each in watch(log, **keywords) if each["event"] == "gathering")
    assert (kept["id"], kept["start"], kept["end"]) == (whole["id"], whole["start"], whole["end"])
    assert kept["members"] == whole["members"][-11:]
    assert kept in watch(log, **keywords, retain="8h", state=tmp_path / "s.db")
