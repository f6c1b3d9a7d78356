"""Rosters, as people keep them."""

import openpyxl
import pytest

from stream_cliques import Rule, SettingsError, watch
from stream_cliques.logs.roster import read_roster


def roster_of(tmp_path, content):
    (tmp_path / "roster").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_roster(tmp_path / "roster")


@pytest.mark.parametrize(
    "content",
    [
        "id,name,role\n007,Zoé Ng,nurse\n8,Bo Li,nurse\n",
        "Staff list\n\nJob title;Last name;First name;Badge ID\r\nnurse;Ng;Zoé;007\r\n".encode("cp1252"),
        '# id name role\n007 "Zoé Ng" nurse\n8  Bo  nurse\n',
        "007\tZoé Ng\tnurse\n8\tBo Li\tnurse\n".encode("utf-16"),
        "Nr|Klasse|Vorname\n007|nurse|Zoe\u0301 Ng\n8|nurse|Bo Li\n",
    ],
)
def test_spellings(tmp_path, content):
    roster = roster_of(tmp_path, content)
    assert (roster.name("007"), roster.role("007")) == ("Zoé Ng", "nurse")
    assert (roster.name(7), roster.role(7)) == ("7", None)


def test_a_workbook_and_namesakes(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Tag", "Name"], [1.0, "Ana"], [2, "Ana"], [3, "Bo"], [None, "Cy"]:
        book.active.append(row)
    book.save(tmp_path / "staff.xlsx")
    assert list(map(read_roster(tmp_path / "staff.xlsx").name, "123")) == ["Ana #1", "Ana #2", "Bo"]


def test_a_name_that_two_people_share_stands_for_neither(tmp_path):
    roster = roster_of(tmp_path, "id,name\nb,Bo\nc,Bo\nd,Di\n")
    assert list(map(roster.label_of, ["Di", "Bo #c", "b"])) == ["d", "c", "b"]
    with pytest.raises(SettingsError, match="Give the label of one: 'b', 'c'"):
        roster.label_of("Bo")


def test_the_primary_school_has_classes_and_no_names(shared):
    roster = read_roster(shared / "data" / "primaryschool_metadata.txt")
    assert (len(roster), len(roster.roles), roster.name_and_role(1426)) == (242, 11, "1426 (5B)")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row has both"),
        ("id,name\n", "lists nobody"),
        ("id,name\n1,Ana\n1,Bo\n", "lines 2 and 3 describe '1' differently"),
        ('id,name\n1,"Ana\n2,Bo\n', "line 2 opens a quote"),
        ('{"1": "Ana"}', "not a table"),
        (b"\x1f\x8b\x08\0\0\0", "neither text"),
    ],
)
def test_a_bad_roster_is_refused(tmp_path, content, message):
    with pytest.raises(SettingsError, match=message):
        roster_of(tmp_path, content)


def test_a_rule_includes_a_role(tmp_path):
    roster_of(tmp_path, "id,name,role\n1,@Ana,Nurse\n2,Bo,patient\n3,Cy,patient\n")
    contacts, rule = [(2, 3, 0), (1, 2, 50)], Rule("visit", include="nurse")
    firing, _ = watch(contacts, 5, rules=rule, roster=tmp_path / "roster", events="alert")
    assert firing["members"] == ["1", "2"]
