"""The live page's incidents: which are found, which lead, why they fired and whether they were sent."""

import re
import threading

import pytest

from stream_cliques import Rule
from stream_cliques.cli import main
from stream_cliques.model.roster import Person, Roster
from tests.conftest import NOW
from tests.live.helpers import PATIENCE, free_port, message, together, until
from tests.live.test_server import serving
from tests.output.test_duty_page import CROWD, START, met, phone  # noqa: F401 - a fixture
from tests.output.test_report import part

expect = pytest.importorskip("playwright.sync_api").expect

BRIEF = Rule("trio", people=3, cooldown=0)


def search(page, text):
    page.get_by_label("Find a person").fill(text)


def test_a_person_is_found_exactly_and_also_in_an_incident_that_they_have_left(page, tmp_path):
    with serving(rules=BRIEF, state=tmp_path / "s.db") as feed:
        feed.send(*met(["b2", "x", "y"], [0]), *met(["b21", "p", "q"], [100]), *met(["b24", "r", "s"], [200]))
        feed.send(*met(["b2", "k", "l", "m"], [300]), *met("klm", range(305, 400, 5)))
        page.goto(feed.url)
        expect(page.locator("#incidents li")).to_have_count(4)
        search(page, "b2")
        expect(page.locator("#incidents .members")).to_have_text(["klm", "b2xy"])
        expect(page.locator("#incidents .firing")).to_contain_text("b2 has left it.")


def test_a_name_that_two_people_share_offers_both(page, tmp_path):
    roster = Roster({"a": Person("Sam Lee", "nurse"), "b": Person("Sam Lee", "porter")})
    with serving(rules=BRIEF, roster=roster, state=tmp_path / "s.db") as feed:
        feed.send(*met("axy", [0]), *met("pq", [100]))
        page.goto(feed.url)
        expect(page.locator("#incidents li")).to_have_count(1)
        search(page, "Sam Lee")
        expect(page.locator("#extent")).to_contain_text("2 people in the roster are called")
        assert "Trying again" not in page.locator("main").inner_text()
        expect(page.locator("#detail .lead")).to_have_text("2 people have this name. Choose one.")
        page.locator("#detail").get_by_role("link", name="nurse").click()
        expect(page.locator("#detail .lead")).to_contain_text("in 1 gathering")


def test_a_hidden_incident_and_a_silent_gateway_stay_in_view(phone):  # noqa: F811
    reading = {"columns": "node=id,place=gw,t=t", "within": 3, "expect_every": 100, "by": "site"}
    with serving(rules=CROWD, **reading) as feed:
        feed.send({"id": "z", "gw": "door", "t": START - 900, "site": "icu"})
        feed.send(
            *(
                {"id": t, "gw": "gw", "t": START + s, "site": w}
                for w in ("icu", "lab")
                for s in (0, 1)
                for t in "abc"
            )
        )
        phone.goto(feed.url)
        expect(phone.locator("#incidents .firing")).to_have_count(2)
        assert phone.locator("#incidents .detail").first.inner_text().count("gw") == 1
        expect(phone.locator("#hidden")).to_be_hidden()
        search(phone, "lab")
        expect(phone.locator("#hidden")).to_contain_text("1 firing incident is hidden by the search")
        phone.evaluate("scrollTo(0, document.body.scrollHeight)")
        expect(phone.locator("#hidden")).to_be_in_viewport(ratio=1)
        expect(phone.locator("#problems li", has_text="door")).to_be_in_viewport()
        search(phone, "")
        expect(phone.locator("#incidents .firing")).to_have_count(2)
        expect(phone.locator("#hidden")).to_be_hidden()


def test_many_sites_lead_with_their_counts_and_the_newest_incident(page):
    sites = [f"s{number:02d}" for number in range(30)]
    with serving(rules=CROWD, by="site", timezone="UTC") as feed:
        for number, site in enumerate(sites):
            feed.send(*met("abc", [at := 7 * number % 30, at + 1], site=site))
        feed.send(*met("xyz", [9, 10], site="s01"))
        page.goto(feed.url)
        expect(page.locator("#incidents .detail").first).to_contain_text("s17")
        expect(page.locator("#incidents .why").first).to_contain_text("Fired at 09:00:29: 3 or more people")
        expect(page.locator("#hidden")).to_have_text("11 firing incidents are beyond the end of the list.")
        page.locator("#sites").get_by_role("button", name="Show more").click()
        expect(page.locator("#sites a")).to_have_count(30)
        page.locator("#sites").get_by_role("link", name="s01 (2)").click()
        expect(page.locator("#incidents .members")).to_have_text(["xyz", "abc"])


def test_sites_are_suggested_and_found_without_their_accents(page):
    with serving(rules=CROWD, by="site") as feed:
        feed.send(*met(["7", "b", "c"], [0, 1], site="Hôpital Nord"), *met("xyz", [0, 1], site="7"))
        page.goto(feed.url)
        expect(page.locator("#incidents li")).to_have_count(2)
        search(page, "7")
        offered = page.locator("#suggestions option").evaluate_all("all => all.map(each => each.value)")
        assert offered == ["7 (site)", "7"]
        search(page, offered[0])
        expect(page.locator("#incidents .members")).to_have_text(["xyz"])
        search(page, "hopital nord")
        expect(page.locator("#incidents .members")).to_have_text(["7bc"])


def test_an_incident_says_whether_it_was_sent(page, tmp_path):
    may_take = threading.Event()
    keywords = {
        "notify": lambda _: may_take.wait(PATIENCE),
        "alert_limit": "1/1h",
        "state": tmp_path / "s.db",
    }
    with serving(rules=Rule("trio", people=3, cooldown=0, exclude="cart"), **keywords) as feed:
        feed.send(*met("abc", [0]), *met("xyz", [2, 3]))
        page.goto(feed.url)
        first, second = (
            page.locator("#incidents li", has_text=who).locator(".why") for who in ("abc", "xyz")
        )
        expect(first).to_contain_text("3 or more people together, not counting cart · waiting for a receiver")
        expect(second).to_contain_text("not sent: held back by the alert limit")
        may_take.set()
        expect(first).to_contain_text(re.compile(" · sent$"))
        feed.send(*met("pq", [100]))
        expect(second).to_contain_text("never sent: held back by the alert limit")


def test_an_incident_of_an_earlier_run_is_not_explained_by_todays_settings(page, tmp_path):
    with serving(rules=BRIEF, state=tmp_path / "s.db") as feed:
        feed.send(*met("abc", [0]), *met("pq", [100]))
        page.goto(feed.url)
        expect(page.locator("#incidents .why")).to_contain_text(
            "Its rule: 3 or more people together · not sent"
        )
    with serving(rules=Rule("trio", people=9), state=tmp_path / "s.db", notify=print) as feed:
        page.goto(feed.url)
        expect(page.locator("#incidents li")).to_have_count(1)
        expect(page.locator("#incidents .why")).to_have_text("")


def test_the_clock_and_a_weekly_mute_go_by_the_site_that_is_furthest(page):
    with serving(rules=Rule("trio", people=3, mute="Tue 08:00-10:00"), by="site", timezone="UTC") as feed:
        feed.send(*met("abc", [0, 1], site="early"), *met("xyz", [7200, 7201], site="late"))
        page.goto(feed.url)
        expect(page.locator("#clock")).to_have_text("Tue 10 Mar 2026, 11:00:01")
        expect(page.locator("#mutes")).to_contain_text("not muted now")


def test_an_incident_around_someone_links_to_no_empty_search(page):
    with serving(rules=Rule("bedside", around="p", people=2, exclude="p")) as feed:
        feed.send(*(message("p", who, START + t) for t in (0, 1) for who in "ab"))
        page.goto(feed.url)
        expect(page.locator("#incidents .why")).to_contain_text("2 or more partners around p")
        expect(page.locator("#incidents .detail a")).to_have_count(0)
        search(page, "p")
        expect(page.locator("#filters a")).to_have_count(1)
        expect(page.locator("#incidents .firing")).to_have_count(1)


def test_the_clock_and_the_mutes_go_by_the_present_in_the_pages_zone(page, tmp_path):
    # NOW is Monday 21 September 2026, 23:13:20 in Tokyo. The last contact was two hours before.
    rules = [CROWD, Rule("night", people=9, mute="22:00-06:00"), Rule("rest", people=9, mute="Sat,Sun")]
    with serving(rules=rules, state=tmp_path / "s.db", timezone="Asia/Tokyo") as feed:
        assert main(["mute", "--state", str(tmp_path / "s.db"), "--rule", "crowd", "--for", "3d"]) == 0
        feed.send(*together("ab", [NOW - 7201, NOW - 7200]))
        page.goto(feed.url)
        expect(page.locator("#clock")).to_contain_text("Mon 21 Sep 2026, 23:13:20 · nothing new since 21:13")
        expect(page.locator("#mutes li")).to_have_text(
            [
                "crowd is muted until Thu 24 Sep 2026, 23:13.",
                "night is muted until Tue 22 Sep 2026, 06:00, as always on 22:00-06:00.",
                "rest is not muted now, but is on Sat,Sun.",
            ]
        )


def test_a_page_that_is_left_open_drops_a_forgotten_person(page, tmp_path):
    keywords = {"rules": BRIEF, "state": tmp_path / "s.db", "serve": free_port()}
    with serving(**keywords) as feed:
        feed.send(*met(["Zeynep", "x", "y", "z"], [0]), *met("pq", [100]))
        until(lambda: feed._session._publisher.store.stored["gatherings"])
    with serving(**keywords) as feed:
        page.goto(feed.url)
        expect(page.locator("#list")).to_contain_text("Zeynep")
    assert main(["forget", "Zeynep", "--state", str(tmp_path / "s.db")]) == 0
    with serving(**keywords):
        expect(page.locator("#list .members")).to_have_text(["xyz"])
        expect(page.locator("body")).not_to_contain_text("Zeynep")


def test_a_person_has_contact_minutes_from_the_record_and_groups_that_recur(page, tmp_path):
    keywords = {
        "delta": 60,
        "step": 20,
        "state": tmp_path / "s.db",
        "record": tmp_path / "record",
        "by": "site",
    }
    with serving(**keywords) as feed:
        feed.send(*met("abc", [0, 60, 1000, 1060], site="icu"), *met("ad", [2000], site="icu"))
        feed.send(
            *met("xy", [3000], site="icu"),
            *met("ab", [3000, 3020], site="lab"),
            *met("xy", [4000], site="lab"),
        )
        page.goto(f"{feed.url}#person=a&site=icu")
        expect(part(page, "Companions").locator("li")).to_have_text(
            ["b1.3 min2.0 min in 2 gatherings", "c1.3 min2.0 min in 2 gatherings", "d0.3 minin no gathering"]
        )
        expect(part(page, "Groups that recur").locator(".size")).to_have_text("2×")
        page.goto(f"{feed.url}#person=a&from={START + 1000}")
        expect(part(page, "Companions").locator("b")).to_have_text(["1.3 min", "0.7 min", "0.3 min"])


def test_without_a_record_the_page_says_what_contact_minutes_need(page):
    with serving() as feed:
        feed.send(*met("abc", [0, 5]), *met("xy", [100]))
        page.goto(f"{feed.url}#person=a")
        expect(part(page, "Companions")).to_contain_text("needs the --record")
