"""The report as an analyst moves through it: zoom, history, dates, search and the keyboard."""

import re
import subprocess

import pytest

from tests.command import COMMAND
from tests.live.helpers import together
from tests.output.conftest import write_csv
from tests.output.test_report import part

expect = pytest.importorskip("playwright.sync_api").expect

DAY = 86_400
THREE_DAYS = [
    row
    for day, hour, who in [(0, 15, "abc"), (1, 8, "abc"), (1, 12, "abd"), (2, 9, "abc")]
    for row in together(who, range(day * DAY + hour * 3600, day * DAY + hour * 3600 + 601, 60))
]
DATED = "--delta 1m --origin 2026-03-09"


def entries(page):
    return page.evaluate("history.length")


def test_a_zoom_survives_back_and_narrows_the_figures(page, open_report):
    open_report(THREE_DAYS, DATED, "#person=a")
    expect(page.locator("#detail .lead")).to_have_text("40.0 min in 4 gatherings, with 3 others")
    expect(page.locator("#detail-period")).to_have_text("all times")
    before = entries(page)
    for key in "+", "+", *["ArrowLeft"] * 8:
        page.locator("#timeline canvas").press(key)
    expect(page.locator("#list-title")).to_contain_text("1 of 4 in view")
    expect(page.locator("#detail .lead")).to_contain_text("in 1 gathering, with 2 others")
    for panel in "list", "detail":
        expect(page.locator(f"#{panel}-period")).to_contain_text("Mon 9 Mar 2026")
    assert entries(page) == before
    page.locator("#list a").click()
    part(page, "Attendance").get_by_role("link", name="c", exact=True).click()
    page.go_back()
    page.go_back()
    page.reload()
    expect(page.locator("#list-title")).to_contain_text("1 of 4 in view")


def test_a_typed_date_is_one_entry_and_a_whole_day(page, open_report):
    open_report(THREE_DAYS, DATED)
    before = entries(page)
    for name in "From", "To":
        page.get_by_label(name, exact=True).focus()
        page.keyboard.type("03102026")
    expect(page.locator("#list .members")).to_have_text(["abc", "abd"])
    assert entries(page) == before + 2


def test_a_row_of_day_by_day_chooses_that_day(page, open_report):
    open_report(THREE_DAYS, DATED, "#person=a")
    part(page, "Day by day").get_by_role("link", name="Tue 10 Mar 2026", exact=True).click()
    expect(page.locator("#detail .lead")).to_have_text("20.0 min in 2 gatherings, with 3 others")
    expect(page.locator("#detail-period")).to_have_text("Tue 10 Mar 2026, 00:00:00 to 23:59:59")


def test_each_search_is_an_entry_and_a_mistyped_badge_is_told(page, open_report, tmp_path):
    write_csv(tmp_path / "roster.csv", [("id", "name"), ("a", "Inés García-Villanueva"), ("b", "Bo")])
    open_report([*THREE_DAYS, ("x", "x", 3 * DAY)], f"{DATED} --roster {tmp_path / 'roster.csv'}")
    before, box = entries(page), page.get_by_label("Find a person")
    for typed, said in ("x", "In no gathering"), ("q7", "Check the spelling"), ("garcia", "40.0 min"):
        box.fill(typed)
        box.press("Enter")
        expect(page.locator("#detail")).to_contain_text(said)
    assert entries(page) == before + 3
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    expect(part(page, "Companions").get_by_role("link").first).to_be_focused()
    page.keyboard.press("Enter")
    name = part(page, "Companions").get_by_text("Inés García-Villanueva")
    assert name.evaluate(
        "name => name.scrollWidth <= name.clientWidth && name.scrollHeight <= name.clientHeight"
    )


def test_a_group_tells_its_meetings_from_its_gatherings(page, open_report):
    # Three who lose one link for a moment fall apart into pairs, and gather again within Δ of their last
    # contact.
    first = [*together("abc", [0]), ("a", "b", 50), ("a", "c", 50), *together("abc", [100])]
    open_report([*first, *together("abc", [9000])], "--delta 1m")
    group = part(page, "Groups that recur").get_by_role("link")
    expect(group).to_contain_text("2 meetings, in 3 gatherings")
    group.click()
    page.get_by_role("button", name="Earliest").click()
    expect(page.locator("#list .detail b")).to_have_text(
        ["Meeting 1, part 1 of 2", "Meeting 1, part 2 of 2", "Meeting 2"]
    )


def test_the_list_is_one_stop_and_show_more_goes_on_at_the_first_new_row(page, open_report):
    open_report([row for hour in range(70) for row in together("abc", [3600 * hour])], "--delta 1m")
    rows = page.locator("#list a")
    rows.first.press("ArrowDown")
    expect(rows.nth(1)).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(rows).to_have_count(70)
    expect(rows.nth(50)).to_be_focused()


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ("", None),
        ("--top 1", "of 3 or more people at once, in the top 1"),
        ("--min-size 2 --member d", "with d"),
        ("--min-size 2 --top 1", "in the top 1"),
        ("--min-size 2 --min-duration 5m", "lasting 5m"),
        ("--min-size 2", None),
    ],
)
def test_minutes_that_may_be_too_low_have_a_warning(page, open_report, options, warning):
    for address in "", "#person=a":
        open_report(THREE_DAYS, f"{DATED} {options}", address)
        expect(page.locator("#detail .warning")).to_have_text(
            [re.compile(f"{warning}.*too low")] if warning else []
        )


def test_the_footer_names_the_option_that_dropped_rows(page, open_report):
    open_report(THREE_DAYS, f"{DATED} --ignore d")
    expect(page.locator("#left-out")).to_contain_text("22 row(s) that --ignore left out.")


@pytest.mark.slow
@pytest.mark.parametrize("option", ["--report out.html", "--plot out.svg"])
def test_a_file_is_written_although_the_reader_of_the_output_has_gone(tmp_path, option):
    write_csv(tmp_path / "log.csv", [("u", "v", "t"), *THREE_DAYS])
    call = [*COMMAND, "gatherings", "log.csv", "--delta", "1m", *option.split()]
    with subprocess.Popen(call, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert (tmp_path / option.split()[1]).stat().st_size > 5000
