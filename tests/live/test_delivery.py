import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from stream_cliques import ServiceError, SettingsError
from stream_cliques.alerts.rules import Rule
from stream_cliques.live import session
from stream_cliques.live.delivery import couriers as delivery
from stream_cliques.live.delivery.wording import title_and_body
from stream_cliques.live.watch import watch
from tests.live.helpers import PATIENCE, Tap, as_lines, in_process, on_thread, rows_of, together, until

LOG = together("abc", [0]) + together("xyz", [100])
KEYWORDS = {"delta": 5, "rules": Rule("trio", size=3), "events": "alert", "max_jump": "off"}


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.tries.append(self.headers)
        status = self.server.answer(body)
        if status == 200:
            self.server.taken.append(body)
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def do_GET(self):
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_arguments):
        pass


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_RETRY", 0.01)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.tries, server.taken, server.answer = [], [], lambda _: 200
        server.url = f"http://127.0.0.1:{server.server_port}/hook/secret-path"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("status", [500, 429, 404, 302])
def test_a_webhook_gets_every_alert_in_order_after_failures(receiver, status, caplog):
    receiver.answer = lambda _: status if len(receiver.tries) <= 3 else 200
    events = list(watch(LOG, notify=receiver.url.replace("//", "//me:secret@"), **KEYWORDS))
    assert (len(events), receiver.taken) == (4, events)
    assert receiver.tries[0]["Authorization"] == "Basic bWU6c2VjcmV0"
    assert f"status {status}" in caplog.text
    assert "secret" not in caplog.text


def test_a_function_is_retried_and_may_be_async(monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_RETRY", 0.01)
    calls, awaited = [], []

    def fails_once(event):
        calls.append(event)
        return 1 / (len(calls) - 1)

    async def remember(event):
        awaited.append(event)

    assert list(watch(LOG, notify=[fails_once, remember], **KEYWORDS)) == calls[1:] == awaited


def test_a_hanging_receiver_holds_up_neither_the_stream_nor_another_receiver(receiver):
    tap, released, others = Tap(), threading.Event(), []
    receiver.answer = lambda _: released.wait(PATIENCE) and 200
    with on_thread(tap, notify=[receiver.url, others.append], **KEYWORDS) as feed:
        tap.send(*LOG, ("p", "q", 200))
        until(lambda: len(feed.events) == len(others) == 4)
        assert receiver.taken == []
        released.set()
        until(lambda: receiver.taken == feed.events)


def test_a_dead_receiver_and_a_kill_lose_nothing_and_nothing_fires_again(receiver, tmp_path):
    state, path = tmp_path / "s.db", tmp_path / "feed"
    path.write_text(as_lines(together("abc", [0, 1])))
    receiver.answer = lambda _: 503
    options = f"{path} --follow --delta 5 --alert-size 3 --state {state} --notify {receiver.url}"
    with in_process(*options.split()):
        until(lambda: receiver.tries)
    assert b"secret-path" not in b"".join(file.read_bytes() for file in tmp_path.glob("s.db*"))
    receiver.answer = lambda _: 200
    with path.open("a") as file:
        file.write(as_lines(together("abc", [2, 3])))
    [resolved] = watch(path, 5, rules=Rule("group", size=3), events="alert", state=state, notify=receiver.url)
    assert [(each["state"], each["id"]) for each in receiver.taken] == [
        ("firing", resolved["id"]),
        ("resolved", resolved["id"]),
    ]
    assert rows_of(state, "SELECT * FROM outbox") == []


def test_a_message_that_is_refused_stays_in_the_outbox_and_blocks_no_other(receiver, tmp_path, caplog):
    receiver.answer = lambda body: 400 if body["at"] == 0 else 200
    events = list(watch(LOG, notify=receiver.url, state=tmp_path / "s.db", **KEYWORDS))
    assert receiver.taken == events[1:]
    assert [json.loads(each) for (each,) in rows_of(tmp_path / "s.db", "SELECT event FROM outbox")] == events[
        :1
    ]
    assert "1 alert(s) are not delivered" in caplog.text


def test_without_a_state_file_undelivered_alerts_are_an_error(receiver, monkeypatch):
    monkeypatch.setattr(session, "END_PATIENCE", 0.1)
    receiver.answer = lambda _: 500
    with pytest.raises(ServiceError, match="4 alert"):
        list(watch(LOG, notify=receiver.url, **KEYWORDS))


def test_apprise_is_retried_and_labels_stay_text(receiver):
    pytest.importorskip("apprise")
    receiver.answer = lambda _: 500 if len(receiver.tries) == 1 else 200
    labels = ["<!channel>", "@everyone", "[x](https://example.test)", "badge_7"]
    list(watch(together(labels, [0]), notify=receiver.url.replace("http", "json"), **KEYWORDS))
    firing, resolved = receiver.taken
    assert (firing["title"], resolved["title"]) == ("trio: firing", "trio: resolved")
    assert all(word in firing["message"] for word in ("channel", "everyone", "badge_7"))
    assert not any(mark in firing["message"] for mark in ("<", "@", "[", "://"))


def test_an_unknown_service_is_refused_without_showing_its_url():
    pytest.importorskip("apprise")
    with pytest.raises(SettingsError, match="nosuch://") as caught:
        watch([], notify="nosuch://secret", **KEYWORDS)
    assert "secret" not in str(caught.value)


def test_every_kind_of_message_has_words():
    common = {"id": "1", "rule": "r", "site": "a\nBcc: b", "at": 9, "since": 1}
    surge = {"event": "alert", "state": "firing", "members": list(map(str, range(40))), "kind": "surge"}
    title, body = title_and_body(common | surge | {"expected": 3.0, "observed": 40.0})
    assert "\n" not in title
    assert all(part in body for part in ("40 people", "3 are expected", "and 10 more"))
    assert "7 further" in title_and_body(common | {"event": "suppressed", "count": 7})[1]
