"""The page in headless Chromium."""

import re
import signal

import pytest

from stream_cliques.alerts.rules import Rule
from tests.conftest import ROOT
from tests.live.helpers import PATIENCE, in_process, message, together, until
from tests.live.test_server import TOKEN, serving

expect = pytest.importorskip("playwright.sync_api").expect


def test_the_page_updates_by_itself_and_shows_labels_as_text(page, monkeypatch):
    monkeypatch.setenv("STREAM_CLIQUES_TOKEN", TOKEN)
    labels = ["<img src=x onerror=alert(1)>", "<script>alert(1)</script>", "a&amp;b"]
    with serving(by="site", rules=Rule("<i>trio</i>", size=3, cooldown=0)) as feed:
        page.goto(f"{feed.url}?token={TOKEN}")
        assert page.url == feed.url
        expect(page.locator("#groups-note")).to_have_text("No group is open.")
        feed.send(*[message(*contact, site="<u>icu</u>") for contact in together(labels, [0, 1])], "{")
        expect(page.locator("#groups .members bdi")).to_have_text(labels)
        expect(page.locator("#incidents li")).to_contain_text("firing<i>trio</i><u>icu</u>")
        expect(page.locator("#rejected")).to_have_text("1")
        feed.send(message("x", "y", 99, site="<u>icu</u>"))
        feed._session.source.connected = False
        expect(page.locator("#incidents .pill")).to_have_text("resolved")
        expect(page.locator("#timeline .bar")).to_contain_text(labels[1])
        expect(page.locator("#status")).to_have_text("disconnected")
        assert page.locator("main img, main script, main u, li i").count() == 0
    expect(page.locator("#status")).to_have_text("disconnected from the watch")


def test_a_degraded_watch_shows_the_cause_and_the_device_as_text(page):
    with serving() as feed:
        page.goto(feed.url)
        expect(page.locator("#status")).to_have_text("live")
        expect(page.locator("#problems")).to_be_hidden()
        feed.send(("a", "b", 100), *[("<b>slow</b>", peer, 5) for peer in "abcde"])
        expect(page.locator("#status")).to_have_text("degraded")
        expect(page.locator("#problems")).to_contain_text(re.compile("5 of the 6 .* late.*: <b>slow</b>$"))


def test_a_thousand_open_groups_are_counted_paged_and_searchable(page):
    with serving() as feed:
        feed.send(*[(f"left{number}", f"right{number}", 0) for number in range(999)], *together("abcde", [0]))
        page.goto(feed.url)
        expect(page.locator("#group-count")).to_have_text("1,000")
        expect(page.locator("#groups li")).to_have_count(100)
        expect(page.locator("#groups .size").first).to_have_text("5")
        page.get_by_role("button", name="Show more").click()
        expect(page.locator("#groups li")).to_have_count(200)
        page.get_by_role("searchbox").fill("RIGHT987")
        expect(page.locator("#groups .members bdi")).to_have_text(["left987", "right987"])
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
        assert page.locator("#timeline .bar.large").count() > 0
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0
