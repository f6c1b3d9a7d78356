import json
import logging
import socketserver
import ssl
import sys
import threading
import time
import uuid
from email.utils import formatdate
from http.server import ThreadingHTTPServer

import pytest

from stream_cliques import ServiceError, SettingsError
from stream_cliques.alerts.rules import Rule
from stream_cliques.cli import main
from stream_cliques.live.watch import watch
from stream_cliques.publish import publisher
from stream_cliques.publish.delivery import notifiers as delivery
from stream_cliques.publish.delivery.failures import NotTakenError, seconds_to_wait
from stream_cliques.publish.delivery.receivers import open_receivers
from stream_cliques.publish.delivery.wording import title_and_body
from tests.live.brokers import self_signed
from tests.live.conftest import Handler
from tests.live.helpers import (
    NOW,
    PATIENCE,
    Tap,
    after_turns,
    as_lines,
    free_port,
    in_process,
    on_thread,
    rows_of,
    together,
    until,
)

LOG = together("abc", [0]) + together("xyz", [100])
KEYWORDS = {"delta": 5, "rules": Rule("trio", size=3), "events": "alert", "max_jump": "off"}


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


@pytest.mark.slow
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
    monkeypatch.setattr(publisher, "END_PATIENCE", 0.1)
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


def test_a_text_names_people_and_a_webhook_keeps_their_labels(receiver, tmp_path):
    (tmp_path / "roster").write_text("id,name,role\na,@Ana,nurse\n")
    urls = [receiver.url, receiver.url.replace("http", "json")]
    list(watch(together("abc", [0]), notify=urls, roster=tmp_path / "roster", **KEYWORDS))
    assert sum("\uff20Ana (nurse), b, c" in each.get("message", "") for each in receiver.taken) == 2
    assert sum(each.get("members") == ["a", "b", "c"] for each in receiver.taken) == 2


def test_retry_after_is_honoured_also_at_the_end_of_a_file(receiver):
    times, receiver.retry_after = [], "0.4"
    receiver.answer = lambda _: times.append(time.monotonic()) or (429 if len(times) == 1 else 200)
    list(watch(LOG, notify=receiver.url, **KEYWORDS))
    assert len(receiver.taken) == 4
    assert times[1] - times[0] >= 0.4


def test_retry_after_may_be_a_date_and_is_bounded():
    headers = "7", formatdate(NOW + 90, usegmt=True), formatdate(NOW - 90), "1e9", "-1", "nan", "", None
    assert [seconds_to_wait(header) for header in headers] == [7, 90, 0, 3600, 0, 0, 0, 0]


def test_an_alert_that_a_service_never_accepts_blocks_no_other(receiver, tmp_path):
    pytest.importorskip("apprise")
    receiver.answer = lambda body: 400 if "together at 0" in body["message"] else 200
    list(watch(LOG, notify=receiver.url.replace("http", "json"), state=tmp_path / "s.db", **KEYWORDS))
    assert [each["title"] for each in receiver.taken] == [
        "trio: no longer heard",
        "trio: firing",
        "trio: resolved",
    ]


def test_a_bad_url_costs_a_good_one_no_delay_and_no_repeat_even_over_a_restart(
    receiver, tmp_path, monkeypatch
):
    url = "ntfy://{0}/good?mode=private,ntfy://{0}/bad?mode=private"
    monkeypatch.setattr(pytest.importorskip("apprise.plugins.ntfy").NotifyNtfy, "request_rate_per_sec", 0)
    keywords = {"notify": url.format(f"127.0.0.1:{receiver.server_port}"), "state": tmp_path / "s.db"}
    receiver.answer = lambda body: 403 if body["topic"] == "bad" else 200
    list(watch(LOG, **keywords, **KEYWORDS))
    good = [each["message"] for each in receiver.taken]
    assert len(good) == len(set(good)) == 4
    receiver.answer = lambda _: 200
    list(watch([], **keywords, **KEYWORDS))
    assert [(each["topic"], each["message"]) for each in receiver.taken[4:]] == [("bad", m) for m in good]


@pytest.mark.parametrize("status", [503, 400])
def test_stuck_alerts_are_counted_until_they_go_out(receiver, monkeypatch, caplog, status):
    monkeypatch.setattr(delivery, "POSTPONED_PAUSE", 0.01)
    tap, receiver.answer = Tap(), lambda _: status
    with on_thread(tap, notify=receiver.url, **KEYWORDS) as feed:
        tap.send(*LOG, ("p", "q", 200))
        until(lambda: len(feed.events) == 4)
        until(
            lambda: (
                "alert(s) wait" in caplog.text
                and sum(feed._session._publisher.store.undelivered().values()) == 4
            )
        )
        receiver.answer = lambda _: 200
        until(lambda: len(receiver.taken) == 4 and not feed._session._publisher.store.undelivered())


def test_the_list_of_members_is_cut_to_what_the_service_takes(receiver, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("apprise.plugins.custom_json").NotifyJSON, "body_maxlen", 1024)
    badges = [str(uuid.UUID(int=number)) for number in range(28)]
    list(watch(together(badges, [0]), notify=receiver.url.replace("http", "json"), **KEYWORDS))
    for text in (receiver.taken[0]["message"], receiver.taken[-1]["message"]):
        named = sum(badge in text for badge in badges)
        assert 900 < len(text) <= 1024
        assert f"and {28 - named} more\nIncident" in text


TRIGGER = "workflows/0a1b/triggers/{}/paths/invoke?api-version=2016-06-01&sig=abc"


@pytest.mark.parametrize(
    ("url", "is_webhook"),
    [
        (f"prod-1.westus.logic.azure.com/{TRIGGER.format('manual')}", False),
        (f"prod-1.usgovtexas.logic.azure.us/{TRIGGER.format('manual')}", False),
        (f"prod-1.westus.logic.azure.com/{TRIGGER.format('When_a_request_comes')}", True),
        ("hooks.slack-gov.com/services/T1/B2/c3", False),
        ("ntfy.sh/ward", False),
        ("example.test/hooks/a,b", True),
    ],
)
def test_apprise_judges_which_https_addresses_are_its_own(url, is_webhook):
    pytest.importorskip("apprise")
    [chosen] = open_receivers([f"https://{url}"])  # which connects to nothing
    assert ("webhook" in chosen.label) == is_webhook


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


@pytest.mark.parametrize(
    ("time", "keywords", "shown"),
    [
        (1_773_133_200, {}, "2026-03-10 09:00:00 (UTC)"),
        (
            1_773_133_200_250,
            {"timezone": "Europe/Paris", "time_unit": "ms"},
            "2026-03-10 10:00:00 (Europe/Paris)",
        ),
        ("2026-03-10T09:00:00Z", {"timezone": "Asia/Tokyo"}, "2026-03-10 18:00:00 (Asia/Tokyo)"),
        (90, {"origin": "2026-03-10 09:00"}, "2026-03-10 09:01:30"),
        (90, {}, "90"),
    ],
)
def test_a_text_gives_the_local_date_and_time(receiver, time, keywords, shown):
    list(watch(together("abc", [time]), notify=receiver.url.replace("http", "json"), **KEYWORDS, **keywords))
    assert receiver.taken[0]["message"].startswith(f"3 together at {shown}, since {shown}.")


@pytest.mark.parametrize("between", [",", ", ", " , ", " ", ";"])
def test_the_variable_may_hold_several_urls(receiver, tmp_path, monkeypatch, between):
    (tmp_path / "log").write_text(as_lines(together("abc", [0])))
    monkeypatch.setenv("STREAM_CLIQUES_NOTIFY", f"{receiver.url}?to=a,b{between}{receiver.url}")
    assert main(["watch", str(tmp_path / "log"), "--delta", "5", "--alert-size", "3"]) == 0
    assert sorted(each["state"] for each in receiver.taken) == ["firing"] * 2 + ["resolved"] * 2


def test_an_interim_status_is_not_the_answer(receiver, monkeypatch):
    answer = Handler.do_POST
    hint = b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n"
    monkeypatch.setattr(Handler, "do_POST", lambda self: (self.wfile.write(hint), answer(self)))
    assert list(watch(LOG, notify=receiver.url, **KEYWORDS)) == receiver.taken


def test_a_webhook_may_have_a_private_authority(tmp_path, monkeypatch):
    authority = self_signed(tmp_path, "authority")
    key, certificate = self_signed(tmp_path, "hook", signed_by=authority)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.tries, server.taken, server.answer = [], [], lambda _: 200
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        url = f"https://127.0.0.1:{server.server_port}/"
        with pytest.raises(ServiceError, match="certificate verify failed"):
            open_receivers([url])[0].send(b"1")
        monkeypatch.setenv("SSL_CERT_FILE", str(authority[1]))
        open_receivers([url])[0].send(b"2")
        server.shutdown()
    assert server.taken == [2]


def test_a_rule_sends_to_the_receivers_that_it_names(receiver, monkeypatch):
    monkeypatch.setenv("STREAM_CLIQUES_NOTIFY_NIGHT_SHIFT", receiver.url)
    rules, own = [Rule("trio", size=3, notify="night-shift"), Rule("pair", size=2)], []
    events = list(watch(LOG, notify=own.append, **KEYWORDS | {"rules": rules}))
    assert receiver.taken == [each for each in events if each["rule"] == "trio"] != []
    assert own == [each for each in events if each["rule"] == "pair"] != []
    with pytest.raises(SettingsError, match=r"Set \w+_NIGHTSHIFT\. There is a \w+_NIGHT_SHIFT"):
        watch(LOG, 5, rules=Rule("trio", size=3, notify="nightshift"))
    with pytest.raises(SettingsError, match="no URLs") as caught:
        Rule("trio", size=3, notify=receiver.url)
    assert "secret" not in str(caught.value)


def test_a_receiver_with_a_new_url_is_sent_the_open_incidents_first(receiver, tmp_path):
    keywords, known = KEYWORDS | {"state": tmp_path / "s.db", "idle": "off", "alert_limit": "1/1000"}, []
    for rows, urls in (
        (together("abc", [0]) + together("pqr", [1]), []),
        ([], [receiver.url]),
        ([], [receiver.url]),
    ):
        tap = Tap()
        with on_thread(tap, notify=[known.append, *urls], **keywords) as feed:
            tap.send(*rows, ("a", "b", 2))
            until(lambda: known and len(receiver.taken) == len(urls))  # noqa: B023
            after_turns(feed, 2)
        tap.end()
    list(watch([("y", "z", 100)], notify=[known.append, receiver.url], **keywords))
    for messages in known, receiver.taken:
        assert [(each.get("state"), each.get("members")) for each in messages] == [
            *(("firing", ["a", "b", "c"]), ("resolved", ["a", "b", "c"]), (None, None))
        ]


ALERT = b'{"event":"alert","state":"firing","id":"1","rule":"r","members":["a","b"],"at":1,"since":0}'


def failure_of(url):
    pytest.importorskip("apprise")
    with pytest.raises(NotTakenError) as raised:
        open_receivers([url])[0].send(ALERT)
    return raised.value


@pytest.mark.parametrize("status", [301, 302, 303])
def test_a_redirect_that_drops_the_message_is_no_delivery(receiver, status):
    receiver.answer = lambda _: status
    assert "did not take" in str(failure_of(receiver.url.replace("http", "json")))
    assert len(receiver.tries) == 1


@pytest.mark.parametrize("reply", [None, b"", b"451 later", b"550 no"])
def test_a_mail_that_is_not_taken_is_kept_and_holds_up_no_later_one(reply):
    class Mail(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 hello\r\n")
            for line in self.rfile:
                if not (answer := reply if line.lower().startswith(b"rcpt") else b"250 ok"):
                    return
                self.wfile.write(answer + b"\r\n")

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Mail) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        port = free_port() if reply is None else server.server_address[1]
        error = failure_of(f"mailto://127.0.0.1:{port}?from=a@example.org&to=b@example.org")
        server.shutdown()
    assert error.is_refusal


def test_sending_changes_nothing_for_the_rest_of_the_program_and_logs_no_url(receiver, caplog):
    adapter = pytest.importorskip("requests.adapters").HTTPAdapter
    receiver.answer = lambda _: 500
    caplog.set_level("DEBUG", "apprise")
    failure_of(receiver.url.replace("http", "json"))
    logging.getLogger("apprise").warning("the program's own")
    assert [record.message for record in caplog.records] == ["the program's own"]
    assert (adapter.send.__code__.co_filename.endswith("adapters.py"), sys.getprofile()) == (True, None)


def test_a_webhooks_url_is_in_no_log(receiver, caplog):
    caplog.set_level("DEBUG")
    open_receivers([receiver.url])[0].send(b"1")
    assert (receiver.taken, "secret-path" in caplog.text) == ([1], False)
