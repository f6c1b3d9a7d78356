"""The report's figures are those of the commands, and it says where and when."""

import csv
import io
import json
import re
from collections import Counter

import pytest

from stream_cliques import companion_table
from tests.command import command
from tests.conftest import ROOT
from tests.live.helpers import together
from tests.output.conftest import write_csv
from tests.output.test_report import part
from tests.output.test_report_navigation import DATED, DAY, THREE_DAYS

expect = pytest.importorskip("playwright.sync_api").expect

BADGES = "--delta 300 --gamma 3 --step 20"
MESSAGES = "--delta 86400 --gamma 2"
WALKERS = "--columns t=1,node=2,x=3,y=5 --radius 1.35 --within 0 --delta 140 --gamma 12 --step 10 --chain"
PUBLIC_LOGS = {
    "figure1.txt": "--columns t,u,v --delta 3 --gamma 2 --step 1",
    "out.sociopatterns-infectious": f"--columns u,v,_,t {BADGES}",
    "CollegeMsg.txt.gz": f"--columns u,v,t {MESSAGES}",
    "ht2009_contact_list.dat.gz": "--columns t,u,v --delta 0 --step 20",
    "hospital_lyon_contacts.dat.gz": "--columns t,u,v --delta 600 --gamma 2 --step 20",
    "highschool_2012.csv.gz": f"--columns t,u,v {BADGES}",
    "primaryschool.csv.gz": f"--columns t,u,v {BADGES}",
    "sciencegallery_infectious_contacts.tgz": f"--columns t,u,v {BADGES}",
    "workplace_InVS_tij.dat.zip": f"--columns t,u,v {BADGES}",
    "SFHH_tij.dat.gz": f"--columns t,u,v {BADGES}",
    "tnet_malawi_pilot.csv.gz": f"--columns _,t,_,u,v {BADGES}",
    "baboons_proximity_data.txt.gz": f"--columns t,u,v {BADGES}",
    "sms.csv": f"--columns t,u,v {MESSAGES}",
    "email-Eu-core-temporal.txt.gz": f"--columns u,v,t {MESSAGES}",
    "soc-sign-bitcoinotc.csv.gz": "--columns u,v,_,t --delta 604800",
    "rfid_badges.csv": "--end End --delta 75",
    "rfid_video.csv": "--end End --delta 60 --gamma 30 --step 5",
    "cls33_10_16_96_edges.tsv": "--columns u,v,t --end end_minute --delta 1",
    "finches.csv": "--columns node=animal_id,place=logger_id,t=time --within 10m --delta 10m --step 1m",
    "wytham_triggers.csv": "--columns node=RodentID,place=LoggerPosition,t=Time --within 1h --delta 1d",
    "spatsoc_DT.csv": "--columns node=ID,x=X,y=Y,t=datetime --radius 50 --within 10m "
    "--delta 4h --gamma 2 --step 2h",
    "calves.csv": "--columns node=calftag,x=x,y=y,t=date+time --month-first --radius 20.005 --within 10s "
    "--delta 2m --gamma 6 --step 10s",
    "zara01_obsmat.txt.gz": WALKERS,
    "zara02_obsmat.txt.gz": WALKERS,
}
# Of each row: the name, and then its figures.
FIGURES = """rows => rows.map(row => [row.querySelector("bdi").textContent,
  ...[...row.querySelectorAll(":scope > b, :scope > .quiet")].map(each => each.textContent)].join("|"))"""


def rows_of(name, log, options):
    return list(csv.DictReader(io.StringIO(command(name, log, *options.split(), "--format", "csv")[0])))


def all_shown(page, title):
    expect(panel := part(page, title)).to_be_visible()
    while (more := panel.get_by_role("button", name="Show more")).count():
        more.click()
    return panel.locator("li")


def companions_shown(page):
    """Each one's contact minutes if they are known, minutes, gatherings and direct minutes."""
    shown = {}
    for text in all_shown(page, "Companions").evaluate_all(FIGURES):
        name, _, figures = text.partition("|")
        numbers = [float(each.replace(",", "")) for each in re.findall(r"\d[\d,.]*\d|\d", figures)]
        if "in no gathering" in figures:
            numbers += [0, 0, 0]
        shown[name] = numbers if len(numbers) == 4 else [numbers[0], numbers[2], numbers[1]]
    return shown


def as_on_the_page(rows):
    keys = "contact_minutes", "minutes", "gatherings", "direct_minutes"
    return {
        row["companion"]: pytest.approx(
            [float(row[key]) for key in keys if row[key] not in ("", None)], abs=0.0501
        )
        for row in rows
    }


@pytest.mark.parametrize("name", PUBLIC_LOGS)
def test_companions_and_groups_are_those_of_the_commands(page, open_report, shared, name):
    log, options = shared / "data" / name, PUBLIC_LOGS[name]
    rows = rows_of("companions", log, options)
    open_report(log, options)
    if groups := rows_of("gatherings", log, f"{options} --recurring"):
        expect(part(page, "Groups that recur").locator(".size").first).to_have_text(
            f"{groups[0]['meetings']}×"
        )
    ranked = Counter(row["member"] for row in rows).most_common()
    for member, _ in ranked[0], ranked[len(ranked) // 2]:
        page.evaluate("member => { location.hash = `#${new URLSearchParams({ person: member })}` }", member)
        expect(page.locator("#detail-title bdi").first).to_have_text(member)
        assert companions_shown(page) == as_on_the_page(row for row in rows if row["member"] == member)


@pytest.mark.parametrize("lasts", [False, True])
def test_a_period_has_the_contact_minutes_of_since_and_until(page, open_report, tmp_path, lasts):
    rows = [("a", "bcd"[t % 3], t, t + 50 * (t % 7)) for t in range(0, 4000, 20) if t % 700 < 400]
    write_csv(log := tmp_path / "log.csv", [("u", "v", "t", "stop"), *rows])
    ending = {"end": "stop"} if lasts else {}
    open_report(log, f"--delta 2m --gamma 2 --step 20 {'--end stop' * lasts}", "#person=a&from=200&to=3000")
    table = companion_table(log, 120, 2, step=20, member="a", since=200, until=3000, **ending)
    assert len(table) == 3
    assert companions_shown(page) == as_on_the_page(table.to_pylist())


@pytest.mark.parametrize("options", ["--since 1500 --until 3000", "--member a"])
def test_a_report_of_a_period_or_a_member_has_the_figures_of_the_command(
    page, open_report, tmp_path, options
):
    rows = [("a", "bcd"[t % 3], t) for t in range(0, 4000, 20) if t % 700 < 400] + [
        ("a", "z", 2000),
        ("a", "y", 9),
    ]
    write_csv(log := tmp_path / "log.csv", [("u", "v", "t"), *rows])
    open_report(log, options := f"--delta 2m --gamma 2 --step 20 {options}", "#person=a")
    expected = [row for row in rows_of("companions", log, options) if row["member"] == "a"]
    assert companions_shown(page) == as_on_the_page(expected)


def test_a_mean_position_leaves_out_the_way_there(page, open_report, tmp_path):
    rows = [(tag, 1000 * n * (t < 600), 0, t) for t in range(0, 730, 10) for n, tag in enumerate("abc", 1)]
    write_csv(log := tmp_path / "log.csv", [("id", "x", "y", "t"), *rows])
    open_report(log, "--columns node=id,x=x,y=y,t=t --radius 5 --within 60 --delta 30 --step 10")
    expect(part(page, "Where")).to_contain_text("x 0, y 0.")


def test_a_column_of_minutes_gives_the_unit(page, open_report, tmp_path):
    write_csv(log := tmp_path / "log.csv", [("u", "v", "start_minute"), *together("abc", [0, 4.2, 8.4])])
    open_report(log, "--delta 5", "#person=a")
    expect(page.locator("#detail .lead")).to_have_text("8.4 min in 1 gathering, with 2 others")


def test_a_day_on_which_the_clocks_go_forward_has_its_true_minutes(page, open_report):
    one = 1_774_742_400  # 2026-03-29 01:00 in Paris, where 02:00 became 03:00
    open_report(
        together("abc", range(one, one + 7201, 60)), "--delta 5m --timezone Europe/Paris", "#person=a"
    )
    expect(part(page, "Day by day").locator("li")).to_have_text("Sun 29 Mar 2026120.0 min")


def test_a_long_time_is_in_minutes_like_the_rest(page, open_report):
    open_report(
        [*together("abc", range(0, 6 * DAY + 1, DAY)), ("a", "d", 6 * DAY)], "--delta 1d", "#person=a"
    )
    expect(part(page, "Companions").locator("b")).to_have_text(["8,640.0 min", "8,640.0 min", "0.0 min"])


def test_a_group_has_one_count_on_every_page_and_in_a_zoom(page, open_report):
    days = ["abcd"] * 3 + ["abc"] * 2 + ["bcd"]
    open_report(
        [row for day, who in enumerate(days) for row in together(who, [day * DAY, day * DAY + 60])], DATED
    )
    group = part(page, "Groups that recur").get_by_role("link")
    for person in "", "a", "d":
        page.get_by_label("Find a person").fill(person)
        expect(page.locator("#detail-title")).to_contain_text(person or "People")
        expect(group.locator(".size")).to_have_text("6×")
    group.click()
    expect(page.locator("#list li")).to_have_count(6)
    page.get_by_role("link", name="One group").click()
    page.get_by_label("Find a person").fill("")
    expect(page.locator("#detail-title")).to_contain_text("People")
    page.locator("#timeline canvas").press("+")
    expect(group.locator(".size")).to_have_text("4×")
    group.click()
    expect(page.locator("#list .detail b")).to_have_text([re.compile("Meeting [1-4]")] * 4)


def test_the_fields_follow_a_zoom_and_a_search_keeps_it(page, open_report):
    open_report(THREE_DAYS, DATED)
    page.locator("#list a", has_text="08:00:00").click()
    page.get_by_role("button", name="Zoom to it").click()
    expect(page.locator("#list-period")).to_have_text("Tue 10 Mar 2026, 07:57:30 to 08:12:30")
    expect(page.get_by_label("From")).to_have_value("2026-03-10T07:57")
    expect(page.get_by_label("To", exact=True)).to_have_value("2026-03-10T08:12")
    page.get_by_label("Find a person").fill("a")
    expect(page.locator("#detail .lead")).to_have_text("10.0 min in 1 gathering, with 2 others")
    page.get_by_label("To", exact=True).fill("2026-03-10T13:00")
    expect(page.locator("#list-period")).to_have_text("Tue 10 Mar 2026, 07:57:30 to 13:00:00")


def test_a_date_and_time_can_be_typed_straight_through(page, open_report):
    open_report(THREE_DAYS, DATED)
    page.get_by_label("From").focus()
    page.keyboard.type("031020261130A")
    expect(page.locator("#list-period")).to_have_text("from Tue 10 Mar 2026, 11:30:00")


def fixes_log(path, columns, points):
    """Three who stand around each point for three rounds, which come some seconds after the full minute."""
    rows = [
        (tag, *(each + spread for each in point), 3600 * hour + 60 * minute + late)
        for hour, point in enumerate(points)
        for minute in range(3)
        for tag, spread, late in (("a", -1e-5, 0), ("b", 0, 3), ("c", 1e-5, 5))
    ]
    write_csv(path, [("id", *columns, "t"), *rows])
    roles = ",".join(f"{each}={each}" for each in columns)
    return f"--columns node=id,{roles},t=t --radius 10 --within 10 --delta 60 --step 60"


@pytest.mark.parametrize(
    ("columns", "points", "position"),
    [
        (("x", "y"), [(100, 900), (500, 100)], "x 100, y 900"),
        (("lat", "lon"), [(-16.5, 179.99998), (-16.6, -179.9)], "-16.50000, 179.99998"),
    ],
)
def test_a_report_of_fixes_says_where_and_links_by_every_round(
    page, open_report, tmp_path, columns, points, position
):
    open_report(log := tmp_path / "fixes.csv", fixes_log(log, columns, points))
    discs = page.locator(".plan circle")
    expect(discs).to_have_count(2)
    north_west, south_east = (each.bounding_box() for each in discs.all())
    if north_west["y"] > south_east["y"]:
        north_west, south_east = south_east, north_west
    assert north_west["x"] < south_east["x"]
    page.locator("#list a", has_text=re.compile(r"^3abc0 to")).click()
    expect(part(page, "Where")).to_contain_text(f"Its mean position is {position}.")
    expect(part(page, "Who was linked").locator("li b")).to_have_text(["3 contacts"] * 3)


def test_a_place_can_be_searched_by_its_name(page, open_report, tmp_path):
    rows = [(tag, room, t) for room, t in (("gw1", 0), ("gw2", 900), ("gw1", 1800)) for tag in "abc"]
    rows += [(tag, "gw3", t) for t in (3000, 3060) for tag in "az"]
    write_csv(log := tmp_path / "log.csv", [("id", "gw", "t"), *rows])
    write_csv(roster := tmp_path / "roster.csv", [("id", "name"), ("gw1", "Day room")])
    open_report(log, f"--columns node=id,place=gw,t=t --within 5 --delta 60 --roster {roster}")
    page.get_by_label("Find a person or place").fill("gw2")
    expect(page.locator("#list .detail")).to_have_text([re.compile("^gw2 · 900")])
    page.get_by_label("Find a person or place").fill("day room")
    expect(page.locator("#list .detail")).to_contain_text(["Day room"] * 2)
    page.get_by_label("Find a person or place").fill("gw3")  # where only two have met
    expect(part(page, "Time in gatherings").locator("li")).to_have_text(["a1.0 minin 1", "z1.0 minin 1"])


def test_a_report_about_one_member_holds_nobody_elses_pairs(tmp_path):
    log, report = ROOT / "examples" / "office-day.csv", tmp_path / "report.html"
    command("gatherings", log, "--delta=4m", "--gamma=3", "--step=20s", "--member=Ines", "--report", report)
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', report.read_text())[1])
    assert all(data["labels"].index("Ines") in row[2::3] for row in data["smaller"])
    assert "Dmitri" not in data["labels"]
