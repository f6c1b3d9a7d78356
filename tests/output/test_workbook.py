"""-o FILE.xlsx."""

from datetime import date, datetime, timedelta

import openpyxl
import pytest

from stream_cliques import SettingsError, write_cliques
from stream_cliques.output import workbook
from tests.command import command
from tests.conftest import ROOT
from tests.live.helpers import together

DAY = ROOT / "examples" / "office-day.csv", "--step", "20s"
SEARCH = *DAY, "--delta", "4m", "--gamma", 3
ROSTER = "--roster", ROOT / "examples" / "office-roster.csv"


def cells(path):
    sheets = openpyxl.load_workbook(path).worksheets
    names = [cell.value for cell in sheets[0][1]]
    return [dict(zip(names, row, strict=True)) for sheet in sheets for row in sheet.iter_rows(min_row=2)]


def values(path):
    return [{name: cell.value for name, cell in row.items()} for row in cells(path)]


@pytest.mark.parametrize(
    ("call", "first"),
    [
        (
            ("gatherings", *SEARCH, *ROSTER),
            {"start": datetime(2026, 3, 10, 9, 15, 20), "duration": timedelta(minutes=11, seconds=20)},
        ),
        (("replay", *SEARCH, "--top", 1), {"size": 8}),
        (
            ("companions", *SEARCH, "--per", "day"),
            {"day": datetime.combine(date(2026, 3, 10), datetime.min.time())},
        ),
        (("snapshots", *SEARCH, "--every", "1h"), {"time": datetime(2026, 3, 10, 9, 15, 20)}),
        (("sweep", *SEARCH), {"delta": timedelta(minutes=4), "overflow": False}),
        (("trace", *DAY, *ROSTER, "--case", "Amara"), {"member": "Jonas", "member_role": "manager"}),
    ],
    ids=lambda each: each[0] if isinstance(each, tuple) else "",
)
def test_every_table_can_be_a_workbook(tmp_path, call, first):
    command(*call, "-o", tmp_path / "out.xlsx")
    rows = values(tmp_path / "out.xlsx")
    assert len(rows) == command(*call)[0].count("\n")
    assert {name: rows[0][name] for name in first} == first


def test_labels_stay_text_and_contact_minutes_lead(tmp_path):
    labels = ["007", "=1+1", "#N/A", "1e5", "2026-03-10", "TRUE", "a\x01b"]
    (log := tmp_path / "log.csv").write_text("u,v,t\n" + "".join(f"x,{each},1773133200\n" for each in labels))
    command("companions", log, "--delta", "1m", "--step", "1m", "--member", "x", "-o", tmp_path / "o.xlsx")
    rows = cells(tmp_path / "o.xlsx")
    assert list(rows[0])[:4] == ["member", "companion", "contact_minutes", "minutes"]
    assert {(row["companion"].value, row["companion"].data_type) for row in rows} == {
        (each.replace("\x01", "\\x01"), "s") for each in labels
    }


def test_a_date_is_local_and_its_format_names_the_zone(tmp_path):
    (log := tmp_path / "log.csv").write_text("u,v,t\na,b,1773133200\n")
    command("replay", log, "--delta", 0, "--timezone", "Europe/Paris", "-o", tmp_path / "o.xlsx")
    start = cells(tmp_path / "o.xlsx")[0]["start"]
    assert (start.value, start.number_format) == (datetime(2026, 3, 10, 10), 'yyyy-mm-dd hh:mm:ss "CET"')


def test_nothing_is_cut_off_at_the_limits_of_a_workbook(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 3)
    write_cliques([("a", "b", t) for t in range(0, 50, 10)], path := tmp_path / "o.xlsx", 1)
    assert [(row["start"], row["duration"]) for row in values(path)] == [(t - 1, 2) for t in range(0, 50, 10)]
    with pytest.raises(SettingsError, match="--attendance"):
        write_cliques(together([letter * 4000 for letter in "abcdefghi"], [0]), path, 1)
    assert len(values(path)) == 5
