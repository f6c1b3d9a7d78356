"""What the command remarks on, Python warns of."""

import warnings

import pandas as pd
import pytest

import stream_cliques as sc
from tests.command import command
from tests.conftest import ROOT
from tests.live.helpers import together

OFFICE = ROOT / "examples" / "office-day.csv"
SCANS = together("abc", [0, 20, 60])
SEARCHES = [sc.maximal_cliques, sc.clique_table, sc.gatherings, sc.gathering_table, sc.companion_table]


def doubts(search, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        list(search(*arguments, **keywords))
    assert all(each.category is sc.StreamCliquesWarning and each.filename == __file__ for each in caught)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("search", [*SEARCHES, sc.recurring_table, sc.sweep])
@pytest.mark.parametrize("contacts", [OFFICE, SCANS], ids=["file", "rows"])
def test_a_forgotten_step(search, contacts):
    assert "a grid of 20" in doubts(search, contacts, 60)
    assert doubts(search, contacts, 60, step=20) == ""


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(("contacts", "known"), [(OFFICE, "Bo"), (SCANS, "a")], ids=["file", "rows"])
def test_a_mistyped_member(search, contacts, known):
    assert "'Boo' is in no" in doubts(search, contacts, 60, step=20, member="Boo")
    assert doubts(search, contacts, 60, step=20, member=known) == ""


def test_a_grid_that_cuts_rounds_of_fixes():
    rows = [(tag, 0, 0, 600 * turn + late - 2) for turn in range(1, 30) for late, tag in enumerate("abcde")]
    fixes = pd.DataFrame(rows, columns=["id", "x", "y", "t"])
    reading = {"columns": "node=id,x=x,y=y,t=t", "radius": 5, "within": 60, "step": 600, "every": 600}
    assert "--align" in doubts(sc.snapshot_table, fixes, 0, **reading)
    assert doubts(sc.snapshot_table, fixes, 0, align=300, **reading) == ""


def test_a_log_that_only_had_to_be_sorted_is_no_doubt():
    assert doubts(sc.gatherings, pd.DataFrame(SCANS[::-1], columns=["u", "v", "t"]), 60, step=20) == ""


def test_merged_repeats_skipped_rows_and_the_grid_of_sites(tmp_path):
    assert "merged 9 repeat(s)" in doubts(
        sc.clique_table, sorted(SCANS * 2, key=lambda row: row[2]), 60, 3, step=20
    )
    frame = pd.DataFrame(SCANS, columns=["u", "v", "t"]).assign(site="icu")
    assert "a grid of 20" in doubts(sc.gathering_table, frame, 60, by="site")
    assert "--gatherings" in doubts(sc.sweep, SCANS, 60, step=20, chain=True)
    (log := tmp_path / "log.csv").write_text("u,v,t\na,b,1\na,b,soon\n")
    with pytest.warns(sc.StreamCliquesWarning, match="skipped 1 bad row"):
        sc.clique_table(log, 60, bad_rows="skip")


def test_groups_that_recur_are_not_drawn_as_cliques():
    with pytest.raises(sc.SettingsError, match="Give a table of gatherings"):
        sc.plot_cliques(sc.recurring_table(together("abc", [0, 1, 500]), 60))


def test_a_table_of_results_that_is_taken_for_contacts(tmp_path):
    attendance = sc.gathering_table(OFFICE, "4m", 3, step=20, attendance=True)
    with pytest.warns(sc.StreamCliquesWarning) as caught:
        sc.write_cliques(attendance, tmp_path / "out.hif", 60)
    assert "table of results" in str(caught[0].message)
    table = sc.gathering_table(SCANS, 60, step=20)
    with pytest.warns(sc.StreamCliquesWarning, match="table of results"), pytest.raises(sc.ContactError):
        sc.write_cliques(table, tmp_path / "out.hif", 60)


def test_a_watch_that_would_write_nothing_says_which_events_to_give():
    call = "watch", OFFICE, "--delta=4m", "--gamma=3", "--step=20s", "--no-cliques"
    assert "--events gathering" in command(*call)[1]
    out, err = command(*call, "--events", "gathering")
    assert out.count('"event":"gathering"') == 5
    assert "--events" not in err
