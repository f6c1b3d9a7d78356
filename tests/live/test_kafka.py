import json
import time
from contextlib import ExitStack, closing, contextmanager

import pytest

from stream_cliques import ContactError, SettingsError, maximal_cliques, read_contacts
from stream_cliques.live.sources import kafka
from stream_cliques.live.watch import watch
from stream_cliques.pipeline import partitions
from tests.conftest import NOW
from tests.live.brokers import KafkaTopic, MockKafka, failure_of
from tests.live.helpers import (
    PATIENCE,
    cliques_of,
    closed,
    free_port,
    in_process,
    message,
    on_thread,
    random_log,
    stored,
    until,
)

pytestmark = pytest.mark.slow

KEYWORDS = {"delta": 9, "gamma": 2, "count_repeats": True, "max_jump": "off"}


def publish(broker, contacts, count):
    for number in range(count):
        broker.publish([message(*contact) for contact in contacts[number::count]], number)


def expected(log):
    return cliques_of(log, delta=9, gamma=2, count_repeats=True)


def test_partitions_are_merged_an_empty_one_stalls_nothing_and_a_kill_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "PAUSE_AT", 100)
    log, state = random_log(3000), tmp_path / "s.db"
    publish(topic := KafkaTopic(4), log[:1500], 3)
    options = "--delta", 9, "--gamma", 2, "--count-repeats", "--max-jump", "off", "--state", state
    with in_process(topic.url, *options, "--idle", 1) as process:
        until(lambda: process.events and stored(state))
    publish(topic, [*log[1500:], ("last", "pair", 2_000_000)], 3)
    with on_thread(f"{topic.url}?group=ward", state=state, idle=1, **KEYWORDS) as feed:
        until(lambda: feed.counts["used"] + feed.counts["late"] >= 3001)
        until(lambda: topic.committed("ward") == 1001)
    assert (stored(state), feed.counts["received"]) == (expected(log), 3001)


def test_a_restart_of_the_broker_is_noticed_and_loses_nothing(quick_probes, caplog):
    log, topic = random_log(200), KafkaTopic()
    publish(topic, log[:100], 1)
    with on_thread(topic.url, **KEYWORDS) as feed:
        until(lambda: feed.counts["used"] == 100)
        topic.broker.stop()
        try:
            until(lambda: "no connection" in caplog.text)
            assert not feed._session.source.connected
        finally:
            topic.broker.start()
        publish(topic, [*log[100:], ("last", "pair", 2_000_000)], 1)
        until(lambda: feed.counts["used"] == 201)
    assert closed(feed.events) == expected(log)


@pytest.fixture
def secured(monkeypatch):
    """A topic's URL for TLS and SCRAM, with the right settings in the environment."""
    (topic := KafkaTopic()).publish([message("a", "b", 1)])
    for name, value in topic.broker.secure_environment.items():
        monkeypatch.setenv(name, value)
    return f"kafka://ward@127.0.0.1:{topic.broker.secure_port}/{topic.topic}"


def test_a_topic_is_read_over_tls_with_scram(secured):
    with on_thread(secured, delta=5) as feed:
        until(lambda: feed.counts["used"])
    assert feed.counts["received"] == 1


def test_a_certificate_that_is_not_trusted_is_refused(secured, monkeypatch):
    monkeypatch.delenv("STREAM_CLIQUES_KAFKA_SSL_CA_LOCATION")
    assert "certificate" in failure_of(secured)


def test_a_wrong_password_is_refused_and_not_shown(secured, monkeypatch):
    monkeypatch.setenv("STREAM_CLIQUES_KAFKA_SASL_PASSWORD", "barley")
    assert "invalid credentials" in (failure := failure_of(secured))
    assert "barley" not in failure


def test_a_wrong_setting_is_named_but_its_value_is_not_shown(monkeypatch):
    pytest.importorskip("confluent_kafka")
    monkeypatch.setenv("STREAM_CLIQUES_KAFKA_SECURITY_PROTOCOL", "my-secret")
    with pytest.raises(SettingsError, match=r"security\.protocol") as caught:
        list(watch(f"kafka://127.0.0.1:{free_port()}/contacts", 5))
    assert "my-secret" not in str(caught.value)


@pytest.fixture
def quick_probes(monkeypatch):
    monkeypatch.setattr(kafka, "PROBE_SECONDS", 0.2)
    monkeypatch.setattr(kafka, "SOONEST_PROBE", 0.05)


@contextmanager
def reading(url, position=None):
    """A source, whose `read_until` gathers its `messages`."""
    source = kafka.KafkaSource(url)
    source.messages = []

    def turn(condition):
        source.messages += [each for batch in source.read(0.02) for each in batch.messages]
        source.acknowledge()
        assert source.failure is None
        return condition()

    source.read_until = lambda condition: until(lambda: turn(condition))
    with closing(source):
        source.open(position, "1")
        yield source


def states_over(source, seconds):
    states, end = set(), time.monotonic() + seconds
    source.read_until(lambda: states.add(source.connected) or time.monotonic() > end)
    return states


def stop_fetching(source):
    source.pause(source.partitions)
    states_over(source, 1)  # in which the fetch that was under way ends


@pytest.mark.parametrize("is_restarted", [False, True])
def test_messages_that_retention_took_are_counted(quick_probes, caplog, is_restarted):
    (topic := KafkaTopic(retention_ms=1000)).publish([b"first"])
    with ExitStack() as stack:
        source = stack.enter_context(reading(topic.url, {"topic": topic.topic, "offsets": [[0, 1]]}))
        source.read_until(lambda: source.connected)
        stop_fetching(source)
        topic.publish([b"unread"] * 7)
        until(lambda: topic.oldest_offset() == 8)
        if is_restarted:
            source = stack.enter_context(reading(topic.url, source.position()))
        source.pause(())
        source.read_until(lambda: source.lost)
    assert (source.lost, source.messages) == (7, [])
    assert "7 message(s) were deleted" in caplog.text


@pytest.mark.parametrize(
    ("partitions", "count", "is_restarted"), [(2, 3, False), (1, 30, False), (2, 30, True), (1, 30, True)]
)
def test_a_topic_that_is_made_anew_is_read_from_its_start(
    quick_probes, caplog, partitions, count, is_restarted
):
    new = [b"new %d" % number for number in range(count)]
    topic = KafkaTopic(2)
    for number in (0, 1):
        topic.publish([b"old"] * 10, number)
    with ExitStack() as stack:
        source = stack.enter_context(reading(topic.url))
        source.read_until(lambda: len(source.messages) == 20)
        topic.delete()
        topic.create(partitions)
        topic.publish(new)
        if is_restarted:
            source = stack.enter_context(reading(topic.url, source.position()))
        source.messages = []
        source.read_until(lambda: len(source.messages) >= count and source.connected and not source.behind)
    assert (source.messages, source.partitions) == (new, set(range(partitions)))
    assert "made anew" in caplog.text


def test_without_topic_ids_an_offset_past_the_end_shows_a_new_topic(caplog):
    with MockKafka() as broker:
        broker.publish([b"new"])
        with reading(broker.url, {"topic": "contacts", "offsets": [[0, 50]], "ends": [[0, 57]]}) as source:
            source.read_until(lambda: source.messages == [b"new"])
    assert source.lost == 7
    assert "Lost are 7 unread" in caplog.text


@pytest.mark.parametrize(
    ("request_kind", "denied"),
    [(MockKafka.FETCH, "topic"), (MockKafka.OFFSET_FETCH, "group"), (MockKafka.FIND_COORDINATOR, "group")],
)
def test_a_denial_at_the_start_ends_the_watch(monkeypatch, request_kind, denied):
    monkeypatch.setattr(kafka, "REQUEST_TIMEOUT", 1)
    with MockKafka() as broker:
        broker.refuse(request_kind, f"{denied.upper()}_AUTHORIZATION_FAILED")
        assert f"refuses this user the {denied}" in failure_of(f"{broker.url}?group=ward")


def test_a_later_denial_is_an_outage_until_a_fetch_succeeds(quick_probes, caplog):
    with MockKafka() as broker, reading(broker.url) as source:
        source.read_until(lambda: source.connected)
        broker.refuse(broker.FETCH, "TOPIC_AUTHORIZATION_FAILED")
        source.read_until(lambda: not source.connected)
        assert states_over(source, 1) == {False}
        broker.allow(broker.FETCH)
        source.read_until(lambda: source.connected)
    assert "authorization failed" in caplog.text


@pytest.mark.parametrize("fault", ["down", "COORDINATOR_NOT_AVAILABLE", "GROUP_AUTHORIZATION_FAILED"])
def test_reading_needs_no_group_coordinator(quick_probes, monkeypatch, fault):
    monkeypatch.setattr(kafka, "REQUEST_TIMEOUT", 0.1)  # for which closing waits
    with MockKafka() as broker:
        if fault == "down":
            broker.call("broker_set_host_port", 2, b"127.0.0.1", free_port())
        else:
            broker.refuse(broker.FIND_COORDINATOR, fault)
        with reading(f"{broker.url}?group=ward", {"topic": "contacts", "offsets": [[0, 0]]}) as source:
            broker.publish([b"first"])
            source.read_until(lambda: source.messages)
            assert states_over(source, 1.5) == {True}


@pytest.mark.parametrize("fault", MockKafka.COORDINATOR_FAULTS)
def test_a_watch_outlives_a_restart_of_the_group_coordinator(quick_probes, fault):
    position = {"topic": "contacts", "offsets": [[0, 0]]}
    with MockKafka() as broker, reading(f"{broker.url}?group=ward", position) as source:
        with broker.without_coordinator(fault):
            broker.publish([b"first"])
            source.read_until(lambda: source.messages)
            assert states_over(source, kafka.REQUEST_TIMEOUT + 1) == {True}
        broker.publish([b"second"])
        assert states_over(source, 3) == {True}
        source.read_until(lambda: source.messages == [b"first", b"second"])


def test_a_first_run_starts_at_the_groups_offsets():
    topic = KafkaTopic()
    for offset, text in enumerate((b"first", b"second"), 1):
        topic.publish([text])
        with reading(f"{topic.url}?group=ward") as source:
            source.read_until(lambda offset=offset: topic.committed("ward") == offset)
        assert source.messages == [text]


@pytest.mark.parametrize("is_beside", [False, True], ids=["after it", "beside it"])
def test_a_second_watch_in_the_group_is_noticed(quick_probes, caplog, is_beside):
    topic = KafkaTopic()
    with ExitStack() as stack:
        first = stack.enter_context(reading(f"{topic.url}?group=ward"))
        topic.publish([b"first"])
        first.read_until(lambda: topic.committed("ward") == 1)
        second = stack.enter_context(reading(f"{topic.url}?group=ward"))
        for offset in range(2, 6):
            topic.publish([b"next"])
            for source in [second, first][: 1 + is_beside]:
                source.read_until(
                    lambda source=source, offset=offset: source.position()["offsets"] == [(0, offset)]
                )
                states_over(source, 0.3)
    assert ("run `stream-cliques worker`" in caplog.text) == is_beside


def test_the_markers_and_the_aborted_messages_of_transactions_are_no_loss(quick_probes):
    topic = KafkaTopic()
    producer = pytest.importorskip("confluent_kafka").Producer(
        topic.config | {"transactional.id": topic.topic}
    )
    producer.init_transactions(PATIENCE)
    for text in b"kept", b"aborted", b"kept too":
        producer.begin_transaction()
        producer.produce(topic.topic, text)
        producer.flush(PATIENCE)
        (producer.abort_transaction if text == b"aborted" else producer.commit_transaction)(PATIENCE)
    with reading(topic.url) as source:
        source.read_until(lambda: len(source.messages) == 2 and not source.behind)
        assert states_over(source, 0.5) == {True}
    assert (source.messages, source.lost) == ([b"kept", b"kept too"], 0)


def test_a_partition_that_is_cut_short_is_read_again_with_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(kafka.KafkaSource, "_notice_new_topic", lambda *_: None)  # as if its id had stayed
    with MockKafka() as broker:
        broker.publish([b"kept"])
        with reading(broker.url, {"topic": "contacts", "offsets": [[0, 50]]}) as source:
            source.read_until(lambda: source.messages == [b"kept"])
    assert "went back from offset 50 to 0" in caplog.text


def test_a_topic_is_a_log_up_to_its_present_end():
    log = random_log(3000)
    publish(topic := KafkaTopic(4), log, 3)
    topic.publish([b"{"], 1)
    with pytest.raises(ContactError, match="not JSON"):
        list(read_contacts(topic.url))
    contacts = read_contacts(topic.url, bad_rows="skip")
    found = maximal_cliques(contacts, delta=9, gamma=2, count_repeats=True)
    assert sorted((each.members, each.start, each.end) for each in found) == expected(log)
    assert contacts.counts.skipped == 1


def test_the_time_of_a_record_can_be_the_time_of_its_contact():
    topic, start = KafkaTopic(retention_ms=-1), int(NOW) - 100  # or Kafka would delete such old records
    producer = pytest.importorskip("confluent_kafka").Producer(topic.config)
    for second, whom in enumerate("bcd"):
        body = json.dumps({"who": "a", "whom": whom})
        producer.produce(topic.topic, body, timestamp=1000 * (start + 10 * second))
    producer.flush(PATIENCE)
    columns = "u=who,v=whom,t=@timestamp"
    seconds = [t.timestamp() - start for _, _, t in read_contacts(topic.url, columns=columns)]
    assert seconds == [0, 10, 20]
    with on_thread(topic.url, delta=1, columns=columns, max_jump="off", lateness=0) as feed:
        until(lambda: len(feed.events) >= 2)
    assert [each["end"].timestamp() - start for each in feed.events[:2]] == [1, 11]


def test_sightings_of_a_backlog_do_not_meet_at_their_arrival():
    from confluent_kafka import Producer

    topic, keywords = KafkaTopic(), {"columns": "node=tag,place=room", "within": 30, "arrival_time": True}
    producer = Producer(topic.config)

    def send(tags):  # long ago by any clock, so that only their place in the topic tells the two lots apart
        for tag in tags:
            producer.produce(topic.topic, json.dumps({"tag": tag, "room": "r"}), timestamp=10**12)
        producer.flush(PATIENCE)

    send("abc")
    with on_thread(topic.url, delta=60, **keywords) as feed:
        until(lambda: feed.counts["rejected"] == 3)
        send("xy")
        until(lambda: feed.counts["used"])
        assert (feed.counts["sightings"], feed.counts["rejected"]) == (2, 3)
