import base64
import gzip
import random
import re
import socket
import threading
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest

from stream_cliques import ServiceError, SettingsError, watch
from stream_cliques.live import checkpointer
from stream_cliques.live.sources import listen
from stream_cliques.logs.messages import MAX_MESSAGE_BYTES
from stream_cliques.publish.storage.store import Store
from tests.conftest import NOW
from tests.gateways.helpers import post
from tests.live.helpers import (
    cliques_of,
    closed,
    in_process,
    message,
    on_thread,
    random_log,
    rows_of,
    stored,
    until,
)

pytest.importorskip("aiohttp")

ANY_PORT, TOKEN, CONTACT = "listen://127.0.0.1:0", "a+gateway/token=0123456789", message("a", "b", 1)


@contextmanager
def listening(**keywords):
    with on_thread(ANY_PORT, **{"delta": 5} | keywords) as feed:
        feed.port = until(lambda: feed._session.source.port)
        yield feed


@contextmanager
def unread_source():
    with closing(listen.ListenSource(ANY_PORT)) as source:
        source.open(None, None)
        yield source


def test_a_body_is_a_message_and_its_path_is_the_topic():
    with listening(columns="node=id,place=@topic.2,t=t", within=5) as feed:
        for tag, room, t in ("a", "lab", 1), ("b", "hall", 2), ("c", "lab", 3), ("d", "lab", 99):
            body = f'{{"id": "{tag}", "t": {t}}}'.encode()
            packed = (
                {"body": gzip.compress(body), "Content_Encoding": "gzip"} if tag == "c" else {"body": body}
            )
            assert post(feed.port, path=f"/rooms/{room}?x=1", **packed).status == 200
        until(lambda: feed.events)
    assert closed(feed.events) == [(("a", "c"), -2, 8)]


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        (b" " * MAX_MESSAGE_BYTES + b"x", {}, 413),
        (iter([b" " * MAX_MESSAGE_BYTES, b"xx"]), {}, 413),
        (gzip.compress(bytes(100 << 20), 1, mtime=0), {"Content_Encoding": "gzip"}, 413),
        (gzip.compress(CONTACT.encode(), mtime=0)[:-9], {"Content_Encoding": "gzip"}, 400),
        (CONTACT, {"Content_Encoding": "gzip"}, 400),
        (CONTACT, {"Content_Encoding": "br"}, 415),
    ],
    ids=["long", "long in chunks", "long once unpacked", "cut short", "not packed", "another packing"],
)
def test_a_body_that_cannot_be_read_is_refused_and_counted(body, headers, status):
    with listening() as feed:
        assert post(feed.port, body, **headers).status == status
        assert post(feed.port, CONTACT).status == 200
        until(lambda: feed.counts["received"] == 2)
    assert feed.counts["rejected"] == 1


def test_a_watch_that_is_far_behind_asks_gateways_to_come_back(monkeypatch):
    monkeypatch.setattr(listen, "MOST_WAITING_BYTES", 1000)
    with unread_source() as source:
        answers = [post(source.port, CONTACT) for _ in range(3)]
        assert [(each.status, each.getheader("Retry-After")) for each in answers] == [(200, None)] * 2 + [
            (503, "5")
        ]
        assert len(source.read(0)[0].messages) == 2
        assert post(source.port, CONTACT).status == 200


def test_a_post_that_has_been_read_leaves_nothing_in_the_state_file(tmp_path):
    with listening(state=tmp_path / "s.db") as feed:
        assert post(feed.port, message("a", "b", 1, unused="zq-Distinctive " * 20_000)).status == 200
        until(lambda: feed.counts["received"])
    assert [path.name for path in tmp_path.iterdir() if b"zq-Distinctive" in path.read_bytes()] == []


def stalled_upload(stack, port, size):
    client = stack.enter_context(socket.create_connection(("127.0.0.1", port), 30))
    client.sendall(b"POST / HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % (size + 1) + b"x" * size)
    return client


@pytest.mark.parametrize("stalled_seconds", [0, 1e9], ids=["the oldest go", "the newest go"])
def test_uploads_that_stall_share_a_bounded_room_and_block_no_whole_post(monkeypatch, stalled_seconds):
    monkeypatch.setattr("stream_cliques.live.sources.uploads.MOST_ARRIVING_BYTES", 2500)
    monkeypatch.setattr("stream_cliques.live.sources.uploads.FEWEST_ARRIVING", 0)
    monkeypatch.setattr("stream_cliques.live.sources.uploads.STALLED_SECONDS", stalled_seconds)
    with unread_source() as source, ExitStack() as stack:
        clients = []
        for _ in range(5):
            clients.append(stalled_upload(stack, source.port, 1000))
            assert post(source.port, CONTACT.ljust(900)).status == 200
        kept = clients[:2] if stalled_seconds else clients[-2:]
        for client in kept:
            client.sendall(b"x")
        answers = [client.recv(12) for client in clients]
    assert answers == [b"HTTP/1.1 200" if client in kept else b"HTTP/1.1 503" for client in clients]


def test_idle_and_slow_clients_block_no_other(monkeypatch):
    monkeypatch.setattr("stream_cliques.live.sources.post_server.most_connections", lambda: 5)
    with unread_source() as source, ExitStack() as stack:
        clients = [
            stack.enter_context(socket.create_connection(("127.0.0.1", source.port), 30)) for _ in range(4)
        ]
        clients[2].sendall(b"POST / HTTP/1.1\r\nHo")
        clients[3].sendall(b"POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 50\r\n\r\n{")
        assert post(source.port, CONTACT).status == 200
        for _ in range(5):
            stack.enter_context(socket.create_connection(("127.0.0.1", source.port), 30))
        assert clients[0].recv(1) == b""  # the oldest has had to make room
        assert post(source.port, CONTACT).status == 200


def test_the_token_comes_in_any_of_four_ways_and_is_never_logged(monkeypatch, caplog):
    monkeypatch.setenv(listen.TOKEN_VARIABLE, TOKEN)
    caplog.set_level(1)
    basic = base64.b64encode(f"gateway:{TOKEN}".encode()).decode()
    with listening() as feed:
        assert post(feed.port, CONTACT, Authorization=f"Bearer {TOKEN}").status == 200
        assert post(feed.port, CONTACT, Authorization=f"Basic {basic}").status == 200
        assert post(feed.port, CONTACT, Authorization=f"Token {TOKEN}").status == 200
        assert post(feed.port, "junk", f"/lab?token={TOKEN}").status == 200
        for wrong in (
            {},
            {"Authorization": f"Bearer {TOKEN}x"},
            {"Authorization": "Basic é"},
            {"path": "/?token="},
        ):
            assert post(feed.port, CONTACT, **wrong).status == 401
        with socket.create_connection(("127.0.0.1", feed.port), 30) as client:
            client.sendall(f"POST /?token={TOKEN} HTTP/9\r\n\r\n".encode())
            assert b" 400 " in client.recv(100)
        until(lambda: feed.counts["received"] == 4)
    assert "lacks the token" in caplog.text
    assert "0123456789" not in caplog.text


def test_wrong_settings_are_refused_before_anything_listens(monkeypatch):
    with pytest.raises(SettingsError, match=f"others can reach .* Set {listen.TOKEN_VARIABLE}"):
        watch("listen://0.0.0.0:8090", 5)
    with pytest.raises(SettingsError, match="a host and a port and nothing else") as caught:
        watch(f"listen://127.0.0.1:8090/?token={TOKEN}", 5)
    assert TOKEN not in str(caught.value)
    for variable in listen.TOKEN_VARIABLE, "STREAM_CLIQUES_TOKEN":
        monkeypatch.setenv(variable, TOKEN)
    with pytest.raises(SettingsError, match="is the page's token"):
        watch(ANY_PORT, 5)


def test_a_port_that_is_taken_is_named():
    with unread_source() as source, pytest.raises(ServiceError, match=f"port {source.port} .* in use"):
        next(iter(watch(f"listen://127.0.0.1:{source.port}", 5)))


def test_a_web_page_cannot_post_and_a_get_only_validates(monkeypatch):
    with unread_source() as source:
        assert post(source.port, CONTACT, Origin="https://example.org").status == 403
        assert post(source.port, None, method="GET").status == 405
        monkeypatch.setenv("STREAM_CLIQUES_LISTEN_VALIDATOR", "abc")
        assert post(source.port, None, method="GET").text == "abc"
        assert source.read(0) == []


def test_a_secret_in_a_rejected_message_is_left_out(caplog, tmp_path):
    with listening(bad_rows_file=tmp_path / "bad") as feed:
        post(feed.port, '{"secret": "hunter2", "data": {}}')
        until(lambda: feed.counts["rejected"])
    assert "secret" in (kept := (tmp_path / "bad").read_text())
    assert "hunter2" not in kept + caplog.text


def test_an_answer_waits_for_the_disk_and_one_commit_serves_all_who_wait(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpointer, "COMMIT_SECONDS", 1000)
    groups, may_write, add, answered = [], threading.Event(), Store.add_to_inbox, []
    monkeypatch.setattr(
        Store, "add_to_inbox", lambda *each: (groups.append(len(each[1])), may_write.wait(), add(*each))[-1]
    )
    with listening(state=tmp_path / "s.db", lateness=100) as feed:
        posts = [
            threading.Thread(target=lambda: answered.append(post(feed.port, CONTACT).status))
            for _ in range(9)
        ]
        for each in posts:
            each.start()
        until(lambda: groups and groups[0] + len(feed._session.source._unstored) == 9)
        assert answered == []
        may_write.set()
        until(lambda: answered == [200] * 9)
        assert len(groups) <= 2
        assert rows_of(tmp_path / "s.db", "SELECT count(*) FROM inbox") == [(9,)]
        until(lambda: feed.counts["received"] == 9)
    assert rows_of(tmp_path / "s.db", "SELECT count(*) FROM inbox") == [(0,)]


def test_a_message_from_the_inbox_keeps_its_time_of_arrival(tmp_path):
    state, keywords = tmp_path / "s.db", {"columns": "u=a,v=b", "arrival_time": True, "idle": 0}
    with closing(Store(state, watch(ANY_PORT, 5, **keywords)._session._options.identity)) as store:
        store.upgrade()
        store.add_to_inbox(
            [(NOW - 600, "", b'{"a": "x", "b": "y"}'), (NOW - 300, "", b'{"a": "p", "b": "q"}')]
        )
    with listening(state=state, **keywords) as feed:
        until(lambda: feed.events)
    assert feed.events[0]["end"].timestamp() == NOW - 595


@pytest.mark.slow
def test_no_answered_message_is_lost_to_a_kill(tmp_path):
    """Each kill comes while a gateway posts. The gateway sends again only what was not answered."""
    log, state, rng, answered = random_log(900), tmp_path / "s.db", random.Random(5), []
    unsent = [*log, ("last", "pair", 2_000_000), ("very", "last", 3_000_000)]

    def gateway(port):
        with suppress(OSError):
            while unsent and post(port, message(*unsent[0])).status == 200:
                answered.append(unsent.pop(0))

    options = "--delta", 9, "--gamma", 2, "--lateness", 50, "--max-jump", "off", "--state", state
    for kill_at in (*sorted(rng.sample(range(900), 4)), None):
        with in_process(ANY_PORT, *options) as process:
            port = until(lambda: re.search(r"127\.0\.0\.1:(\d+)", "".join(process.notes)))[1]
            (sender := threading.Thread(target=gateway, args=[int(port)])).start()
            if kill_at is None:
                until(lambda: not unsent and not rows_of(state, "SELECT 1 FROM inbox"))
            else:
                until(lambda: len(answered) >= kill_at)  # noqa: B023
        sender.join()
    assert [each for each in stored(state) if "last" not in each[0]] == cliques_of(log, delta=9, gamma=2)


def test_the_limit_on_a_post_can_be_raised():
    with listening(max_post=3) as feed:
        assert post(feed.port, message("a", "b", 1, unused="x" * (2 << 20))).status == 200
        refusal = post(feed.port, message("a", "b", 2, unused="x" * (3 << 20)))
        until(lambda: feed.counts["used"] == 1)
    assert (refusal.status, "--max-post" in refusal.text) == (413, True)
