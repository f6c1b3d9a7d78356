"""--dry-run tries a service's options on a log, and --new-search changes them for good."""

import json
import random
from collections import Counter

import pytest

from stream_cliques import Rule, StateError, watch
from stream_cliques.cli import _parsed
from stream_cliques.cli.event_output import EventOutput
from stream_cliques.cli.watch import _reloaded
from stream_cliques.output.display import PLAIN
from tests.command import command
from tests.live.by_hand import ByHand
from tests.live.helpers import (
    NOW,
    Tap,
    as_lines,
    closed,
    message,
    on_thread,
    rows_of,
    stored,
    together,
    until,
)

START = int(NOW) - 20
# The third pair is reported ten seconds late, which a live feed waits for.
ROWS = [("a", "b", START), ("a", "c", START), ("y", "z", START + 10), ("b", "c", START)]


@pytest.fixture
def service(tmp_path, receiver, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(as_lines(ROWS))
    (tmp_path / "ward.toml").write_text(
        f'delta = "1m"\nalert-people = 3\nevents = "alert"\n'
        f'notify = ["{receiver.url}"]\nnotify-health = true\n'
    )
    return tmp_path / "ward.toml"


def test_a_dry_run_gives_a_live_runs_alerts_and_touches_nothing(service, receiver):
    own = 'source = "mqtt://127.0.0.1:1/x"\nstate = "s.db"\nrecord = "r"\noutput = "o.jsonl"\nretain = "1d"\n'
    rule = '[[rule]]\nname = "night"\npeople = 9\nnotify = ["not-set"]\n'
    service.write_text(f'{service.read_text()}{own}serve = 1\nlate-file = "late"\n{rule}')
    out, said = command("watch", "log.csv", "--config", service, "--dry-run")
    live = ByHand(delta="1m", rules=[Rule("people", people=3)], events="alert")
    for row in ROWS:
        live.send(message(*row))
    live.run_for(120)
    firing = [each for each in map(json.loads, out.splitlines()) if each["state"] == "firing"]
    assert firing == [each for each in live.events if each.get("state") == "firing"] != []
    assert (receiver.tries, "warning" in said) == ([], False)
    assert sorted(path.name for path in service.parent.iterdir()) == ["log.csv", "ward.toml"]
    assert "Name one" in command("watch", "--config", service, "--dry-run", status=2)[1]


def test_old_alerts_for_receivers_that_were_not_typed_are_warned_of(service, receiver, monkeypatch):
    assert "give --dry-run" in command("watch", "log.csv", "--config", service)[1]
    typed = "watch", "log.csv", "--delta", 60, "--alert-people", 3, "--notify", receiver.url
    assert "--dry-run" not in command(*typed)[1]
    monkeypatch.setenv("STREAM_CLIQUES_NOTIFY", f"{receiver.url}/other")
    assert "give --dry-run" in command(*typed)[1]


def test_a_new_search_ends_what_is_open_and_keeps_the_rest(tmp_path, receiver):
    state = tmp_path / "s.db"
    keywords = {"rules": Rule("trio", size=3), "notify": receiver.url, "state": state, "max_jump": "off"}
    with on_thread(tap := Tap(), delta=5, idle="off", **keywords) as feed:
        tap.send(("p", "q", 0), *together("abc", [20, 21]))
        until(lambda: receiver.taken and feed.counts["used"] == 7)
    tap.end()
    with pytest.raises(StateError, match=r"--delta 5, not --delta 9.*add --new-search"):
        list(watch([], 9, **keywords))
    with pytest.raises(StateError, match=r"--by site. Give the same, or name"):
        list(watch([], 9, by="site", new_search=True, **keywords))
    events = list(feed := watch([("x", "y", 50)], 9, new_search=True, **keywords))
    assert closed(events) == [(("a", "b", "c"), 15, 26), (("x", "y"), 41, 59)]
    assert stored(state) == [(("a", "b", "c"), 15, 26), (("p", "q"), -5, 5), (("x", "y"), 41, 59)]
    assert rows_of(state, "SELECT members FROM gatherings") == [('["a","b","c"]',)]
    assert [(each["state"], each.get("reason")) for each in receiver.taken] == [
        ("firing", None),
        ("resolved", "rule changed"),
    ]
    assert +Counter(feed.counts) == {"received": 8, "used": 8}


def test_with_the_same_settings_a_new_search_does_nothing(tmp_path):
    keywords = {"state": tmp_path / "s.db", "new_search": True, "max_jump": "off"}
    with on_thread(tap := Tap(), delta=5, idle="off", **keywords) as feed:
        tap.send(("a", "b", 1))
        until(lambda: feed.counts["used"])
    tap.end()
    assert closed(watch([("a", "b", 4)], 5, **keywords)) == [(("a", "b"), -4, 9)]


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ('delta = "2m"', "restart with --new-search."),
        ('delta = "1m"\nidle = "1m"', "restart."),
        ('delta = "2m"\ntime-unit = "ms"', "restart with a new state file."),
    ],
)
def test_a_reload_says_what_kind_of_restart_a_change_needs(service, capsys, change, advice):
    service.write_text('delta = "1m"\nstate = "s.db"\n')
    args = _parsed(["watch", "log.csv", "--config", str(service)])
    service.write_text(f'{change}\nstate = "s.db"\n')
    _reloaded(args, EventOutput(args, PLAIN))
    assert capsys.readouterr().err.endswith(f"only at a {advice}\n")


@pytest.mark.parametrize("seed", range(3))
def test_within_the_lateness_a_dry_run_gives_every_alert_of_the_live_run(tmp_path, seed):
    chance, rules = random.Random(seed), [Rule("people", people=3, held_for=10), Rule("four", size=4)]
    keywords = {"delta": 20, "gamma": 2, "rules": rules, "events": "alert"}
    live, rows = ByHand(**keywords), []
    for second in range(900):
        pairs = [chance.sample("abcde", 2) for _ in range(second // 90 % 2)] + [("y", "z")]
        sent = [(u, v, int(NOW) + second - chance.randrange(16)) for u, v in pairs]
        live.send(*(message(*row) for row in sent))
        live.wait(1)
        rows += sent
    (tmp_path / "log.csv").write_text(as_lines(rows))
    assert list(watch(tmp_path / "log.csv", dry_run=True, **keywords)) == live.finish()
    assert {each["state"] for each in live.events} >= {"firing", "resolved"}
    assert list(watch(tmp_path / "log.csv", **keywords)) != live.events
