"""The page in headless Chromium."""

import random
import re
import signal

import pytest

from stream_cliques.alerts.rules import Rule
from stream_cliques.model.roster import Person, Roster
from tests.conftest import ROOT
from tests.live.helpers import PATIENCE, in_process, message, together, until
from tests.live.test_history import serving_history
from tests.live.test_server import TOKEN, serving

expect = pytest.importorskip("playwright.sync_api").expect

# The top left corners of the areas that have the colour of a small bar.
BAR_CORNERS = """(canvas) => {
  const { width, height } = canvas;
  const pixels = new Uint32Array(canvas.getContext("2d").getImageData(0, 0, width, height).data.buffer);
  const corners = [];
  const isBar = (x, y) => x >= 0 && y >= 0 && pixels[y * width + x] === 0xfff4cdb5;
  for (let y = 0; y < height; y++) for (let x = 0; x < width; x++) {
    if (isBar(x, y) && !isBar(x - 1, y) && !isBar(x, y - 1)) corners.push(x / width);
  }
  return corners;
}"""


def test_the_page_updates_by_itself_and_shows_labels_as_text(page, monkeypatch):
    monkeypatch.setenv("STREAM_CLIQUES_TOKEN", TOKEN)
    labels = ["<img src=x onerror=alert(1)>", "<script>alert(1)</script>", "a&amp;b"]
    with serving(by="site", rules=Rule("<em>trio</em>", size=3, cooldown=0)) as feed:
        page.goto(f"{feed.url}?token={TOKEN}")
        assert page.url == feed.url
        expect(page.locator("#open")).to_have_text("No gathering is open.")
        feed.send(*[message(*contact, site="<u>icu</u>") for contact in together(labels, [0, 1])], "{")
        expect(page.locator("#open .members bdi")).to_have_text(labels)
        expect(page.locator("#incidents li")).to_contain_text("firing<em>trio</em><u>icu</u>")
        expect(page.locator("#rejected")).to_have_text("1")
        feed.send(message("x", "y", 99, site="<u>icu</u>"))
        feed._session.source.connected = False
        expect(page.locator("#incidents .pill")).to_have_text("silent")
        expect(page.locator("#list .members bdi")).to_have_text(labels)
        page.locator("#list a").press("Enter")
        expect(page.locator(".ring text")).to_have_count(3)
        expect(page.locator(".ring line")).to_have_count(3)
        page.locator("#timeline canvas").hover(position={"x": 50, "y": 55})
        expect(page.locator(".tip")).to_contain_text(labels[1])
        expect(page.locator("#status")).to_have_text("disconnected")
        assert page.locator("main img, main script, main u, main em").count() == 0
    expect(page.locator("#status")).to_have_text("disconnected from the watch")


def test_a_degraded_watch_shows_the_cause_and_the_device_as_text(page):
    with serving() as feed:
        page.goto(feed.url)
        expect(page.locator("#status")).to_have_text("live")
        expect(page.locator("#problems")).to_be_hidden()
        feed.send(("a", "b", 100), *[("<b>slow</b>", peer, 5) for peer in "abcde"])
        expect(page.locator("#status")).to_have_text("degraded")
        expect(page.locator("#problems")).to_contain_text(
            re.compile("5 of the 6 .* late.*<b>slow</b>: 95 s behind$")
        )


def test_a_thousand_open_groups_are_counted_paged_and_searchable(page):
    with serving() as feed:
        feed.send(*[(f"left{number}", f"right{number}", 0) for number in range(999)], *together("abcde", [0]))
        page.goto(feed.url)
        page.get_by_role("button", name="Groups 1,000").click()
        expect(page.locator("#open li")).to_have_count(50)
        expect(page.locator("#open .size").first).to_have_text("5")
        page.get_by_role("button", name="Show more").click()
        expect(page.locator("#open li")).to_have_count(100)
        page.get_by_label("Find a person").fill("RIGHT987")
        expect(page.locator("#open .members bdi")).to_have_text(["left987", "right987"])
        page.set_viewport_size({"width": 380, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_the_example_log_plays_into_the_page_which_stays_until_ctrl_c(page):
    options = "--delta 2m --gamma 2 --alert-size 5 --alert-for 2m --speed 30000 --serve 0"
    with in_process(ROOT / "examples" / "office-day.csv", *options.split()) as process:
        page.goto(until(lambda: re.search(r"http://\S+", "".join(process.notes)))[0])
        expect(page.locator("#status")).to_have_text("ended")
        expect(page.locator("#incidents .detail")).to_contain_text(
            ["15:31:40 to 15:45:40", "09:16:40 to 09:28:00"]
        )
        expect(page.locator("#list .size").first).to_have_text("8")
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0


def test_a_search_finds_all_that_is_stored_and_offers_it_as_csv(page, tmp_path):
    contacts = [row for t in range(0, 2900, 100) for row in together(["a", "b", "7"], [t, t + 6])]
    contacts += [(f"x{number}", "y", 3000 + 20 * number) for number in range(2100)]
    roster = Roster({"7": Person("Ann", "nurse")})
    with serving_history(tmp_path, contacts, roster=roster, time_unit="s") as feed:
        page.goto(feed.url)
        page.get_by_role("button", name="Cliques 2,000+").press("Enter")
        page.get_by_role("button", name="Load earlier ones").press("Enter")
        expect(page.locator("#list-title")).to_have_text("Cliques 2,129")
        page.get_by_label("Find a person").fill("ann")
        expect(page.locator("#kinds button")).to_have_text(["Gatherings 29", "Cliques 29"])
        expect(page.locator("#detail .lead")).to_have_text("2.9 min in 29 gatherings, with 2 others")
        page.get_by_label("From").fill("2000")
        page.get_by_label("From").press("Enter")
        expect(page.locator("#list li")).to_have_count(9)
        with page.expect_download() as download:
            page.get_by_role("link", name="Download CSV").press("Enter")
        assert download.value.path().read_text().count("Ann (nurse)") == 9


def test_the_timeline_draws_every_recent_clique_and_uses_its_width(page):
    with serving() as feed:
        feed.send(
            ("a", "b", 0), *[(f"u{n}", f"v{n}", 9000 + n // 30 * 30) for n in range(299)], ("a", "b", 9900)
        )
        page.goto(feed.url)
        expect(page.locator("#list-title")).to_have_text("Cliques 300")
        corners = page.locator("#timeline canvas").evaluate(BAR_CORNERS)
    assert len({int(10 * x) for x in corners}) >= 9
    assert len(corners) == 300


def test_a_phone_leads_with_a_crowds_incident_and_gathering(page):
    rng = random.Random(0)
    page.set_viewport_size({"width": 360, "height": 700})
    with serving(rules=Rule("crowd", people=50), cliques=False) as feed:
        feed.send(*[row for row in together(range(120), [0]) if rng.random() < 0.9], ("x", "y", 2))
        page.goto(feed.url)
        expect(page.locator("#incidents .firing")).to_be_in_viewport(ratio=1)
        expect(page.locator("#open .size")).to_be_in_viewport(ratio=1)
        expect(page.locator("#open-kinds button")).to_have_text(["Gatherings 1", "Groups too many"])
        page.locator("#open a").press("Enter")
        expect(page.locator("#detail-title")).to_be_in_viewport()
        expect(page.locator("#detail")).to_contain_text("Its links are not known")
        member = page.locator("#detail .person").first
        member.focus()
        feed.send(*together("pqr", [3]), ("x", "y", 4))
        expect(page.locator("#open li")).to_have_count(2)
        expect(member).to_be_focused()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
