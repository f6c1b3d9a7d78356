"""The live page as a duty officer uses it, on a phone."""

import csv
import os
import re
import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest

from stream_cliques import Rule
from stream_cliques.cli import main
from stream_cliques.model.roster import Person, Roster
from stream_cliques.publish.server import status
from tests.live.helpers import free_port, message, together, until
from tests.live.test_server import TOKEN, serving

expect = pytest.importorskip("playwright.sync_api").expect

START = 1_773_133_200  # 2026-03-10 09:00 UTC
WARD = [f"b{number:02d}" for number in range(16)]
ROSTER = Roster({label: Person(f"Alexandra Montgomery-Featherstone {label[1:]}", "nurse") for label in WARD})
CROWD = Rule("crowd", people=3, cooldown=500)


@pytest.fixture
def phone(page):
    page.set_viewport_size({"width": 390, "height": 700})
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def met(people, seconds, **more):
    return [message(u, v, START + t, **more) for u, v, t in together(people, seconds)]


def test_an_empty_ward_is_cooling_with_those_who_were_there_last(phone):
    with serving(rules=CROWD, roster=ROSTER, timezone="UTC") as feed:
        feed.send(*met(WARD, [0, 4]), *met(WARD[:5], range(8, 61, 4)), *met("xy", [200]))
        phone.goto(feed.url)
        expect(phone.locator("#incidents .pill")).to_have_text("cooling")
        expect(phone.locator("#incident-count")).to_have_text("0 firing, 1 cooling")
        expect(phone.locator("#incidents .detail")).to_contain_text(
            re.compile("the last 5 were until 09:01:.*16 in all")
        )
        expect(phone.locator("#incidents .chip")).to_have_text(list(map(ROSTER.name, WARD[:5])))


@pytest.mark.parametrize(
    ("last_gateway", "story"),
    [
        ("hall", "no longer together"),
        ("lab", "nothing has been heard from hall since 09:00:04.* may still be"),
    ],
)
def test_a_cooling_incident_says_whether_its_gateway_is_heard(phone, last_gateway, story):
    rows = [{"id": tag, "gw": "hall", "t": START + t} for t in (0, 4) for tag in "abc"]
    with serving(rules=CROWD, columns="node=id,place=gw,t=t", within=1, timezone="UTC") as feed:
        feed.send(*rows, {"id": "x", "gw": last_gateway, "t": START + 200})
        phone.goto(feed.url)
        expect(phone.locator("#incidents .pill")).to_have_text("cooling")
        expect(phone.locator("#incidents .detail")).to_contain_text(re.compile(story))


def test_a_crowd_leaves_room_for_another_site_and_opens_to_whole_names_and_its_gathering(phone):
    with serving(rules=CROWD, roster=ROSTER, by="site") as feed:
        feed.send(*met("xyz", [0, 1], site="lab"), *met(WARD, [0, 1], site="icu"))
        phone.goto(feed.url)
        expect(phone.locator("#incidents li")).to_have_count(2)
        for row in phone.locator("#incidents li").all():
            expect(row).to_be_in_viewport(ratio=1)
        phone.get_by_role("button", name="and 11 more").click()
        expect(phone.locator("#incidents a.chip")).to_have_count(19)
        phone.locator("#incidents li", has_text="icu").get_by_role("link", name="Its gathering").click()
        expect(phone.locator("#detail-title")).to_have_text("An open gathering of 16 people")
        is_cut = (
            "each => each.scrollWidth > each.clientWidth + 1 || each.scrollHeight > each.clientHeight + 3"
        )
        names = phone.locator(".chip bdi, .person bdi")
        assert names.evaluate_all(f"all => all.filter({is_cut}).map(each => each.textContent)") == []


def test_beside_many_incidents_the_open_gatherings_fill_their_panel(page):
    page.set_viewport_size({"width": 1300, "height": 1100})
    with serving(rules=CROWD, by="site") as feed:
        feed.send(*(each for number in range(12) for each in met("xyz", [0, 1], site=f"s{number}")))
        page.goto(feed.url)
        expect(page.locator("#incidents li")).to_have_count(12)
        assert (
            page.locator("#open").bounding_box()["height"]
            >= page.locator("#incidents").bounding_box()["height"] - 10
            > 500
        )


def test_a_stopped_watch_stays_in_view_and_nobody_is_there_now(phone, monkeypatch):
    with serving(rules=CROWD) as feed:
        feed.send(*met("abcde", [0, 1]))
        phone.goto(feed.url)
        phone.locator("#open a").click()
        expect(phone.locator("#detail .lead")).to_contain_text("5 there now")
        expect(phone.locator("#stopped")).to_be_hidden()
        monkeypatch.setattr(status.Status, "condition", "stuck")
        expect(phone.locator("#stopped")).to_contain_text("Check that its output is being read")
    expect(phone.locator("#stopped")).to_contain_text("does not answer")
    phone.evaluate("scrollTo(0, document.body.scrollHeight)")
    expect(phone.locator("#stopped")).to_be_in_viewport(ratio=1)
    expect(phone.locator("#incidents .pill")).to_have_text("unknown")
    assert not re.search(r"there now|Open now", phone.locator("main").inner_text())


def sixty_meetings():
    return [
        row for n in range(60) for row in met(["a", "b", f"guest{n}"], [100 * n], site=("icu", "lab")[n % 2])
    ]


def test_without_a_state_file_the_page_says_that_it_lists_only_some_resolutions(phone):
    with serving(rules=Rule("trio", size=3), by="site") as feed:
        feed.send(*sixty_meetings())
        phone.goto(feed.url)
        expect(phone.locator("#incidents")).to_contain_text("Only the latest 50 of 58 resolved")


def test_incidents_are_searched_and_downloaded_with_dates_and_a_person_keeps_the_site(phone, tmp_path):
    with serving(
        rules=Rule("trio", size=3), by="site", state=tmp_path / "s.db", timezone="Europe/Paris"
    ) as feed:
        feed.send(*sixty_meetings(), *met("ab", [5901], site="lab"))
        phone.goto(feed.url)
        expect(phone.locator("#incidents > .more")).to_contain_text("58 resolved")
        expect(phone.locator("#extent")).to_contain_text("leaves out those that are still open")
        phone.get_by_label("Find a person").fill("icu")
        expect(phone.locator("#incidents > .more")).to_contain_text("29 resolved")
        phone.get_by_label("Find a person").fill("guest0")
        expect(phone.locator("#filters a")).to_have_text(["guest0\u00d7", "icu\u00d7"])
        expect(phone.locator("#incidents > .more")).to_contain_text("1 resolved")
        for link, column in ("Download incidents", "since_date"), ("Download CSV", "start_date"):
            with phone.expect_download() as download:
                phone.get_by_role("link", name=link).click()
            (row,) = csv.DictReader(download.value.path().read_text().splitlines())
            assert (row[column], row[column[:-5]]) == ("2026-03-10 10:00:00+01:00", str(START))


def test_a_december_date_can_be_typed_after_a_search_and_a_reversed_range_is_explained(phone):
    with serving(timezone="UTC") as feed:
        feed.send(*met("abc", [0, 1]), *met("xy", [100]))
        phone.goto(feed.url)
        phone.get_by_label("Find a person").fill("a")
        expect(phone.locator("#filters a")).to_have_count(1)
        entries = phone.evaluate("history.length")
        phone.get_by_label("From").press_sequentially("12", delay=100)
        expect(phone.get_by_label("From")).to_be_focused()
        expect(phone.get_by_label("From")).to_have_value("2026-12-10T00:00")
        assert phone.evaluate("history.length") == entries + 1
        phone.get_by_label("To", exact=True).fill("2026-03-11T09:00")
        expect(phone.locator("#legend")).to_contain_text("From is later than To")


def test_mutes_places_and_silent_gateways_are_shown(phone, tmp_path):
    rules = [CROWD, Rule("night", people=9, mute="22:00-06:00")]
    reading = {"columns": "node=id,place=gw,t=t", "within": 3, "expect_every": 100}
    roster = Roster({"gw1": Person("Day room", None)})
    with serving(rules=rules, state=tmp_path / "s.db", roster=roster, timezone="UTC", **reading) as feed:
        assert main(["mute", "--state", str(tmp_path / "s.db"), "--rule", "crowd", "--for", "1h"]) == 0
        feed.send(*({"id": tag, "gw": "gw1", "t": START + t} for t in (0, 1) for tag in "abc"))
        phone.goto(feed.url)
        expect(phone.locator("#incidents li")).to_contain_text(
            re.compile("crowdDay room · 3 people.* · not sent: muted")
        )
        expect(phone.locator("#mutes li")).to_contain_text(
            ["crowd is muted until", "night is not muted now, but is on 22:00-06:00"]
        )
        feed.send({"id": "z", "gw": "gw2", "t": START + 900})
        expect(phone.locator("#problems li")).to_contain_text("Day room: silent for 15 min")
        expect(phone.locator("#incidents .detail")).to_contain_text(
            "nothing has been heard from Day room since 09:00:01"
        )


NGINX = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
  access_log off; client_body_temp_path a; proxy_temp_path b;
  fastcgi_temp_path c; uwsgi_temp_path d; scgi_temp_path e;
  server {{ listen 127.0.0.1:{port}; location /ward/ {{ proxy_pass {url}; }} }}
}}
"""


@contextmanager
def behind_nginx(url, folder):
    path = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip("needs nginx")
    (folder / "nginx.conf").write_text(NGINX.format(port=(port := free_port()), url=url))
    with subprocess.Popen([path, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            until(lambda: is_listening(port))
            yield f"http://127.0.0.1:{port}/ward/"
        finally:
            process.terminate()


def is_listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


def test_behind_a_proxy_a_bookmark_outlasts_the_browser_and_a_stop_is_seen(phone, tmp_path, monkeypatch):
    monkeypatch.setenv("STREAM_CLIQUES_TOKEN", TOKEN)
    with serving(rules=CROWD, state=tmp_path / "s.db") as feed, behind_nginx(feed.url, tmp_path) as url:
        feed.send(*met("abc", [0, 1]))
        phone.goto(f"{url}?token={TOKEN}")
        lasting = [cookie for cookie in phone.context.cookies() if cookie["expires"] > 0]
        phone.context.clear_cookies()
        phone.context.add_cookies(lasting)
        phone.goto(url)
        expect(phone.locator("#incidents .pill")).to_have_text("firing")
        expect(phone.locator("#extent")).to_contain_text("The whole state file was searched")
        feed.stop()
        expect(phone.locator("#stopped")).to_contain_text("does not answer")
