import http.client
import json
import socket
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import pytest

from stream_cliques import ServiceError, SettingsError
from stream_cliques.alerts.rules import Rule
from stream_cliques.live.watch import watch
from stream_cliques.publish.access import Access
from stream_cliques.publish.server import status
from tests.live.helpers import PATIENCE, Tap, on_thread, together, until

parser = pytest.importorskip("prometheus_client.parser")

TOKEN = "0123456789abcdef+/="
ROUTES = "/", "/page.js", "/api/status", "/metrics", "/healthz", "/api/roster"
ROUTES += "/api/gatherings", "/api/cliques", "/api/gatherings.csv", "/api/cliques.csv"


@contextmanager
def serving(**keywords):
    tap = Tap()
    with on_thread(tap, **{"delta": 10, "serve": 0, "max_jump": "off", **keywords}) as feed:
        until(lambda: feed.url)
        feed.send = tap.send
        yield feed


def get(feed, path, method="GET", **headers):
    with closing(http.client.HTTPConnection(urlsplit(feed.url).netloc, timeout=PATIENCE)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response


def status_after(feed, received):
    return until(
        lambda: (
            (now := json.loads(get(feed, "/api/status").text))["health"]["contacts"]["received"] == received
            and now
        )
    )


def test_the_status_and_the_metrics_tell_what_the_watch_knows_also_after_a_restart(tmp_path):
    keywords = {"rules": Rule("trio", size=3, cooldown=0), "state": tmp_path / "s.db"}
    with serving(**keywords) as feed:
        assert feed.url.startswith("http://127.0.0.1:")
        feed.send(*together("xyz", [0]), *together("abc", [50, 51]), ("a", "b", 7), "{")
        before = status_after(feed, 11)
        families = parser.text_string_to_metric_families(get(feed, "/metrics").text)
    metrics = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert metrics["stream_cliques_received_total",] == 11
    assert [metrics["stream_cliques_contacts_total", name] for name in ("used", "late", "rejected")] == [
        9,
        1,
        1,
    ]
    assert metrics["stream_cliques_open_incidents",] == metrics["stream_cliques_events_total", "closed"] == 1
    with serving(**keywords) as feed:
        after = status_after(feed, 11)
    for now in before, after:
        assert [(group["members"], group["formed"]) for group in now["groups"]] == [(["a", "b", "c"], 50)]
        assert [clique["members"] for clique in now["cliques"]] == [["x", "y", "z"]]
        assert [(each["state"], each["members"][0]) for each in now["incidents"]] == [
            ("firing", "a"),
            ("resolved", "x"),
        ]


def test_healthz_fails_while_the_source_is_disconnected_or_the_watch_is_stuck(monkeypatch):
    with serving() as feed:
        assert get(feed, "/healthz").status == 200
        feed._session.source.connected = False
        assert (get(feed, "/healthz").status, get(feed, "/healthz").text) == (
            503,
            '{"status":"disconnected"}',
        )
        monkeypatch.setattr(status, "STUCK_SECONDS", 0.05)
        with feed._session.lock:
            feed.send(("a", "b", 1))
            until(lambda: "stuck" in get(feed, "/healthz").text)


def test_only_known_host_names_are_served_and_nothing_can_be_changed(monkeypatch):
    monkeypatch.setenv("STREAM_CLIQUES_HOSTS", "ward.example")
    with serving() as feed:
        for host in "localhost:1", "127.0.0.1", "[::1]:80", "Ward.example":
            assert get(feed, "/", Host=host).status == 200
        for host in "other.example", "localhost.other.example", "127.0.0.1.other.example", "x@localhost", "":
            assert {get(feed, path, Host=host).status for path in ROUTES} == {403}
        assert get(feed, "/../access.py").status == 404
        assert get(feed, "/api/status", "POST").status == 501


@pytest.mark.parametrize("address", ["0.0.0.0:8080", "[::]:8080", "192.0.2.7:8080", "ward.example:8080"])
def test_any_other_address_needs_a_token(address, monkeypatch):
    monkeypatch.delenv("STREAM_CLIQUES_TOKEN", raising=False)
    with pytest.raises(SettingsError, match="STREAM_CLIQUES_TOKEN"):
        Access.read(address)
    monkeypatch.setenv("STREAM_CLIQUES_TOKEN", "short")
    with pytest.raises(SettingsError, match="16 or more"):
        Access.read(address)
    monkeypatch.setenv("STREAM_CLIQUES_TOKEN", TOKEN)
    access = Access.read(address)
    assert [access.allows_host(host) for host in ("192.0.2.7:8080", "other.example")] == [True, False]
    assert [access.allows_token(token) for token in (TOKEN, None, "", "é")] == [True, False, False, False]


def test_a_token_guards_every_route(monkeypatch, tmp_path):
    monkeypatch.setenv("STREAM_CLIQUES_TOKEN", TOKEN)
    with serving(state=tmp_path / "s.db") as feed:
        cookie = get(feed, f"/?token={TOKEN}").headers["Set-Cookie"].partition(";")[0]
        for path in ROUTES:
            assert get(feed, path).status == get(feed, path, Authorization="Bearer wrong").status == 401
            assert (
                get(feed, path, Authorization=f"Bearer {TOKEN}").status
                == get(feed, path, Cookie=cookie).status
                == 200
            )


def test_browsers_that_stall_hold_up_nothing():
    with serving() as feed:
        feed.send(*[(f"{'a' * 2000}{number}", f"b{number}", 0) for number in range(2000)])
        status_after(feed, 2000)
        stalled = [socket.create_connection(("127.0.0.1", urlsplit(feed.url).port)) for _ in range(10)]
        for connection in stalled[:5]:  # these never read their 4 MB; the others never ask
            connection.sendall(b"GET /api/status HTTP/1.0\r\nHost: localhost\r\n\r\n")
        feed.send(("x", "y", 50))
        until(lambda: len(feed.events) == 2000)
        assert status_after(feed, 2001)["group_count"] == 1
        for connection in stalled:
            connection.close()


def test_a_port_that_is_taken_is_a_clear_error():
    with serving() as feed, pytest.raises(ServiceError, match="Choose another"):
        list(watch([], 5, serve=urlsplit(feed.url).port))
