"""The groups that recur, and the sweep of gatherings."""

import csv
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import gatherings, plot_sweep, recurring_table, sweep, write_gatherings
from stream_cliques.model.recurring import Occasion, recurring_groups
from tests.command import command
from tests.conftest import ROOT
from tests.live.helpers import together
from tests.output.conftest import write_csv
from tests.strategies import logs

OFFICE = ROOT / "examples" / "office-day.csv"
WEEK = [
    row
    for day, who in enumerate(["abcd", "abcd", "abc", "xyz", "abx", "xyz"])
    for row in together(who, [1000 * day, 1000 * day + 7])
]


def meetings_in(occasions, delta):
    """The occasions that begin more than `delta` after the end of all earlier ones."""
    ordered = sorted(occasions)
    return sum(all(each.start - other.end > delta for other in ordered[:n]) for n, each in enumerate(ordered))


@given(
    st.lists(
        st.tuples(st.integers(0, 60), st.integers(0, 5), st.frozensets(st.sampled_from("abcde"), min_size=3))
    )
)
def test_groups_are_those_of_a_direct_reading(rows):
    free = sorted(
        Occasion(t, t + long, f"{n:03d}", tuple(sorted(who))) for n, (t, long, who) in enumerate(rows)
    )
    sets = [each.members for each in free]
    found = {each.first.members: (each.occasions, each.meetings) for each in recurring_groups(free, 3)}
    expected = {}
    for members in sorted(dict.fromkeys(sets), key=sets.count, reverse=True):
        alike = [
            each
            for each in free
            if len({*members} & {*each.members}) >= 0.75 * len({*members, *each.members})
        ]
        if any(each.members == members for each in alike) and meetings_in(alike, 3) > 1:
            expected[members] = alike, meetings_in(alike, 3)
            free = [each for each in free if each not in alike]
    assert found == expected


def test_the_command_and_the_table_list_the_same_groups_whoever_is_asked_for(tmp_path):
    write_csv(log := tmp_path / "log.csv", [("u", "v", "t"), *WEEK])
    rows = list(map(json.loads, command("gatherings", log, "--delta=10", "--recurring")[0].splitlines()))
    assert rows == recurring_table(log, 10, step=1).to_pylist()
    figures = [("".join(row["members"]), row["meetings"], row["exact"], row["duration"]) for row in rows]
    assert figures == [("abcd", 3, 2, 21), ("xyz", 2, 2, 14)]
    assert recurring_table(log, 10, step=1, member="d").to_pylist() == rows[:1]
    assert recurring_table(log, 10, step=1, top=1).to_pylist() == rows[:1]
    assert "Leave out" in command("gatherings", log, "--delta=10", "--recurring", "--attendance", status=2)[1]


@pytest.mark.filterwarnings("ignore::stream_cliques.StreamCliquesWarning")
@given(logs())
def test_each_row_of_a_sweep_of_gatherings_is_what_a_search_gives(contacts):
    for row in sweep(contacts, [1, 4], [1, 2], gatherings=True):
        found = list(gatherings(contacts, row.delta, row.gamma))
        assert (row.gatherings, row.peak) == (len(found), max((each.peak for each in found), default=0))


def test_the_command_sweeps_gatherings_until_none_is_left_and_they_can_be_drawn():
    call = "sweep", OFFICE, "--gatherings", "--delta=4m", "--step=20s", "--format=csv"
    rows = list(csv.DictReader(io.StringIO(command(*call, "--gamma=3..")[0])))
    assert [(row["gatherings"], row["peak"]) for row in (rows[0], rows[-1])] == [("5", "8"), ("0", "0")]
    (pairs,) = csv.DictReader(io.StringIO(command(*call, "--gamma=3", "--min-size=2")[0]))
    assert int(pairs["gatherings"]) == len(list(gatherings(OFFICE, "4m", 3, step=20, min_size=2))) > 5
    figure = plot_sweep(sweep(OFFICE, "4m", "3..5", step=20, gatherings=True))
    assert [axes.get_title("left") for axes in figure.axes] == [
        "Gatherings",
        "Longest gathering",
        "Highest peak",
    ]


def test_python_writes_gatherings_as_the_command_does(tmp_path):
    summary = write_gatherings(OFFICE, tmp_path / "python.hif", "4m", 3, step=20)
    command("gatherings", OFFICE, "--delta=4m", "--gamma=3", "--step=20", "-o", tmp_path / "command.hif")
    assert summary["gatherings"] == 5
    assert (tmp_path / "python.hif").read_bytes() == (tmp_path / "command.hif").read_bytes()
