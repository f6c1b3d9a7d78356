"""The report, in headless Chromium, and the links that go into it."""

import re
from collections import Counter
from contextlib import closing

import pytest

from stream_cliques import Gathering, companion_table, gatherings
from stream_cliques.cli import main
from stream_cliques.model.batch import DOWN, OPEN, Batch, Contact
from stream_cliques.model.times import INT, UNIT
from stream_cliques.output import report
from stream_cliques.replay.jobs import gathering_links
from stream_cliques.replay.jobs import report as report_job
from tests.conftest import ROOT
from tests.live.helpers import random_log, together
from tests.output.conftest import write_csv

expect = pytest.importorskip("playwright.sync_api").expect

HOSTILE = ["</script><img src=x onerror=alert(1)>", "__proto__", "$data &amp; <!--#=", "\u202e" + "W" * 300]


def part(page, title):
    return page.locator(".part", has=page.get_by_role("heading", name=title))


# Of each name that is drawn: how many lines it takes, and how much of its text's width its box lacks.
DRAWN_NAMES = """all => all.map(name => {
  const text = document.createRange();
  text.selectNodeContents(name);
  const lacking = text.getBoundingClientRect().width - name.getBoundingClientRect().width;
  return [name.textContent, text.getClientRects().length, Math.max(0, Math.round(lacking))];
})"""


@pytest.mark.parametrize("width", [390, 1200])
@pytest.mark.parametrize("has_roles", [False, True])
def test_short_names_are_drawn_whole_and_on_one_line(page, open_report, tmp_path, has_roles, width):
    names = ["Amara", "Elif", "i"]
    write_csv(roster := tmp_path / "roster.csv", [("id", "role"), *((name, "nurse") for name in names)])
    page.set_viewport_size({"width": width, "height": 800})
    open_report(together(names, [0, 5]), "--delta 10" + (f" --roster {roster}" if has_roles else ""))
    page.locator("#list a").click()
    drawn = part(page, "Attendance").locator(".person bdi:not(.quiet)")
    expect(drawn).to_have_count(3)
    assert sorted(drawn.evaluate_all(DRAWN_NAMES)) == [[name, 1, 0] for name in names]


def test_the_example_day_can_be_explored_by_keyboard(page, open_report):
    open_report(ROOT / "examples" / "office-day.csv", "--delta 5m --gamma 3 --step 20")
    expect(page.locator("#list .size")).to_have_text(["8", "6", "4", "3", "3"])
    page.keyboard.press("Tab")
    page.keyboard.type("ines\n")
    expect(page.locator("#list .detail")).to_have_text("Tue 10 Mar 2026, 10:30:40 to 11:04:40 · 34 min")
    companions = part(page, "Companions").locator(".who")
    expect(companions).to_have_count(5)  # with three whom she met in passing
    assert set(companions.all_text_contents()[:2]) == {"Greta", "Hiro"}
    page.locator("#list a").press("Enter")
    expect(page.locator("#detail-title")).to_be_focused()
    expect(part(page, "Attendance").locator(".who")).to_have_count(3)
    expect(page.locator(".ring line")).to_have_count(3)
    page.go_back()
    page.get_by_title("Remove this filter").press("Enter")
    expect(page.get_by_label("Find a person")).to_have_value("")
    for key in "+", "+", *["ArrowRight"] * 7:
        page.locator("#timeline canvas").press(key)
    expect(page.locator("#list-title")).to_contain_text("3 of 5 in view")
    page.get_by_role("button", name="Show all times").press("Enter")
    box = page.locator("#timeline canvas").bounding_box()
    page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 5)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 5)
    page.mouse.up()
    expect(page.locator("#list .members")).to_have_text(["GretaHiroInes"])
    page.get_by_label("To", exact=True).fill("2026-03-10T10:00")
    expect(page.locator("#list .size")).to_have_text(["6"])


def test_labels_names_and_roles_stay_text_also_on_a_phone(page, open_report, tmp_path):
    write_csv(tmp_path / "roster.csv", [("id", "name", "role"), (HOSTILE[1], "<u>Ann</u>", "<u>nurse" * 30)])
    page.set_viewport_size({"width": 360, "height": 700})
    open_report(together(HOSTILE, [0, 60, 9000, 9060]), f"--delta 1m --roster {tmp_path / 'roster.csv'}")
    names = {"<u>Ann</u>", *HOSTILE} - {HOSTILE[1]}
    assert set(page.locator("#list .chip").all_text_contents()) == names
    for name in sorted(names):
        page.locator("#list a").first.click()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        part(page, "Attendance").get_by_text(name).click()
        expect(page.locator("#detail-title bdi").first).to_have_text(name)
        expect(page.locator("#detail .lead")).to_have_text("2.0 min in 2 gatherings, with 3 others")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator("img, u, h1 b").count() == 0


def test_companions_have_the_minutes_that_python_finds(page, open_report):
    contacts = [(u, v, 60 * t) for u, v, t in random_log(600, start=0)]
    since, until = 3030, 20030
    open_report(contacts, "--delta 10m", f"#person=a&from={since}&to={until}")
    rows = companion_table(contacts, 600, member="a", since=since, until=until).to_pylist()
    assert len(rows) == 7
    assert any(row["direct_minutes"] < row["minutes"] for row in rows)
    assert set(part(page, "Companions").locator("li").all_text_contents()) == {
        "{companion}{minutes:.1f} min{direct_minutes:.1f} min directin {gatherings}".format(**row)
        for row in rows
    }


def test_nights_are_skipped_and_groups_that_recur_are_found(page, open_report):
    days = ["abc", "abc", "abcd", "abx", "xyz"]
    contacts = [
        row for day, who in enumerate(days) for row in together(who, [day * 86400, day * 86400 + 600])
    ]
    open_report(contacts, "--delta 10m --origin 2026-03-09T23:55")
    canvas = page.locator("#timeline canvas")
    box = canvas.bounding_box()
    canvas.click(position={"x": 0.62 * box["width"], "y": box["height"] - 50})  # a night, were it drawn
    expect(page.locator("#detail .lead")).to_contain_text(
        "Thu 12 Mar 2026, 23:55:00 to Fri 13 Mar 2026, 00:05"
    )
    page.get_by_role("link", name="Close").click()
    expect(part(page, "Groups that recur").locator("li")).to_have_text(
        re.compile("^3×abc3 meetings · 30.0 min")
    )
    part(page, "Groups that recur").get_by_role("link").click()
    expect(page.locator("#list .members")).to_have_text(["abcd", "abc", "abc"])
    page.get_by_label("Find a person").fill("d")
    expect(part(page, "Day by day").locator("li")).to_have_text(
        ["Wed 11 Mar 20265.0 min", "Thu 12 Mar 20265.0 min"]
    )


def test_a_report_says_what_it_leaves_out(page, open_report, monkeypatch, capsys):
    monkeypatch.setattr(report_job, "MOST_GATHERINGS", 2)
    monkeypatch.setattr(report, "MOST_LINKS", 106)
    crowd = together([f"p{number}" for number in range(30)], [0])
    open_report([*crowd, *together("abc", [100, 200, 300, 400]), *together("abcd", [500])], "--delta 5")
    expect(page.locator("#list .size")).to_have_text(["30", "4"])
    expect(page.locator("#left-out")).to_contain_text(
        re.compile("The 4 smallest of 6.*the 100 strongest links")
    )
    assert capsys.readouterr().err.count("left out of the report") == 2
    page.locator("#list a").first.click()
    expect(page.locator(".matrix")).to_be_visible()
    expect(part(page, "Who was linked")).to_contain_text("100 of 435 pairs. The log links 435")


def test_a_log_without_gatherings_has_a_report_too(page, open_report):
    open_report([("a", "b", 1)], "--delta 5")
    expect(page.locator("#legend")).to_have_text(re.compile("^No gatherings found.* --min-size 2"))


@pytest.mark.parametrize(("name", "remedy"), [("x.csv", ".html"), ("no/x.html", "no folder")])
def test_a_report_that_cannot_be_written_is_refused_at_once(name, remedy, tmp_path, capsys):
    assert main(["gatherings", "missing.csv", "--delta", "5", "--report", str(tmp_path / name)]) != 0
    assert remedy in capsys.readouterr().err


def links_of(rows, found, count_repeats=False):
    with closing(gathering_links.GatheringLinks(count_repeats, 0)) as links:
        for batch in Batch.from_rows(rows):
            links.add(batch[:7])
            links.add(batch[7:])
        return [
            {frozenset((each.members[a], each.members[b])): count for a, b, count in table.tolist()}
            for each, table in zip(found, links.of(found), strict=True)
        ]


@pytest.mark.parametrize("count_repeats", [False, True])
def test_links_are_the_contacts_among_the_members_in_their_time(count_repeats, monkeypatch):
    monkeypatch.setattr(gathering_links, "CHUNK_ROWS", 37)
    contacts = random_log(2000)
    found = list(gatherings(contacts, 8))
    assert len(found) > 20
    counted = (list if count_repeats else set)((frozenset((u, v)), t) for u, v, t in contacts)
    assert links_of([Contact(u, v, t * UNIT, INT) for u, v, t in contacts], found, count_repeats) == [
        Counter(pair for pair, t in counted if pair <= {*each.members} and each.start <= t <= each.end)
        for each in found
    ]


def test_a_lasting_contact_links_for_as_long_as_it_lasts():
    rows = [("a", "b", 0, OPEN), ("a", "c", 1, OPEN), ("b", "c", 2, 10 * UNIT), ("a", "d", 3, 9 * UNIT)]
    rows += [("c", "a", t, DOWN) for t in (4, 5, 6, 11)]
    meeting = Gathering(tuple("abcd"), 10, 20, 4, "id", 10, 20, {})
    assert links_of([Contact(u, v, t * UNIT, INT, end=end) for u, v, t, end in rows], [meeting]) == [
        {frozenset("ab"): 1, frozenset("bc"): 1}
    ]
