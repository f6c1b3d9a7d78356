"""`stream-cliques inspect`, and its proposal."""

import json
import random
import shlex
from itertools import combinations

import pytest

from tests.cli.test_gatherings import write_log
from tests.cli.test_replay import OFFICE, parsed
from tests.command import on_terminal
from tools.examples.make_office_day import MEETINGS


def inspected(command, *arguments):
    """The facts, and what the proposed call finds."""
    facts = json.loads(command("inspect", *arguments).out)
    return facts, parsed(command(*shlex.split(facts["command"])[1:]).out)


def test_the_proposal_finds_the_meetings_of_the_example_day(command):
    facts, found = inspected(command, OFFICE)
    assert (facts["people"], facts["scan_interval"], facts["step"], facts["doubts"]) == (12, 20, 20, [])
    assert facts["columns"] == {"u": "person_a", "v": "person_b", "t": "time"}
    assert [each["members"] for each in found] == [people for _, _, people, _ in MEETINGS if len(people) > 2]


def test_a_terminal_gets_sentences_and_ends_with_the_call():
    screen = on_terminal("inspect", OFFICE)
    assert "2,055 rows of contacts among 12 people" in screen
    assert screen.splitlines()[-1].startswith(f"stream-cliques gatherings {OFFICE} --delta ")


@pytest.mark.parametrize(("scan", "jitter", "zero"), [(20, 0, 0), (30_000, 900, 1773130520000), (0.5, 0, 0)])
def test_the_proposal_parts_two_meetings_at_any_scale(command, tmp_path, scan, jitter, zero):
    rng = random.Random(1)
    rows = [
        (u, v, zero + number * scan + rng.randint(0, jitter))
        for number in (*range(100), *range(300, 400))
        for u, v in combinations("abcde", 2)
        if rng.random() < 0.6
    ]
    facts, found = inspected(command, write_log(tmp_path / "a log's name", rows))
    assert facts["scan_interval"] == pytest.approx(scan, rel=0.02)
    assert [each["size"] for each in found] == [5, 5]


def test_doubts_are_listed_and_the_call_goes_past_bad_rows(command, tmp_path):
    rows = [("door", f"p{n % 20}", 1773130520 + n) for n in range(200)] + [("a", "a", 0), ("a", "b", "soon")]
    (tmp_path / "roster").write_text("id,name\np1,Ana\n")
    facts, _ = inspected(command, write_log(tmp_path / "log", rows), "--roster", tmp_path / "roster")
    for words in (
        "1 bad row",
        "door is in",
        "roster lacks 21",
        "1 contact(s) lie far",
        "with itself",
        "sorted",
    ):
        assert words in " ".join(facts["doubts"])


def test_sightings_are_seen_for_what_they_are(command, tmp_path):
    rows = "".join(f"{t + n},bird{n},feeder{n // 3}\n" for t in range(0, 600, 10) for n in range(6))
    (tmp_path / "log").write_text("time,animal,logger\n" + rows)
    facts, found = inspected(command, tmp_path / "log")
    assert (facts["shape"], facts["people"]) == ("sightings", 6)
    assert sorted(each["members"] for each in found) == [
        ["bird0", "bird1", "bird2"],
        ["bird3", "bird4", "bird5"],
    ]


def test_logs_with_next_to_nothing_in_them(command, tmp_path):
    facts, _ = inspected(command, write_log(tmp_path / "log", [("a", "b", 5)]))
    assert "only a guess" in facts["reason"]
    assert "no contact" in command("inspect", write_log(tmp_path / "log", []), status=1).err
