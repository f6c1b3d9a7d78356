"""What workers do between Kafka's topics."""

import json
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_cliques import ServiceError
from stream_cliques.cluster import pieces
from stream_cliques.cluster.forwarder import Forwarder
from stream_cliques.cluster.records import read_record
from stream_cliques.cluster.sharding import Sharding
from stream_cliques.cluster.topic_writer import Interrupted
from tests.cluster.lines import Line, State, Topic, meeting, options
from tests.live.helpers import NOW, cliques_of, closed, message, together


def in_any_order(events):
    return sorted(map(json.dumps, events))


STEPS = st.one_of(
    st.tuples(
        st.just("scan"), st.sampled_from(["ward", "lab"]), st.sets(st.sampled_from("abcde"), min_size=2)
    ),
    st.tuples(st.just("ticks"), st.sampled_from([1, 1, 2, 9]), st.sampled_from([(), (), (1,)])),
)
PLACES = st.sets(st.integers(1, 80), max_size=12)


@given(st.lists(STEPS, max_size=25), PLACES, PLACES, st.booleans())
def test_crashes_between_commits_change_no_event(steps, commits, crashes, is_keyed):
    line = Line("--idle", "5s", "--lateness", "1s")
    for kind, first, second in [*steps, ("ticks", 25, ())]:
        if kind == "scan":
            line.send(together(sorted(second), [line.now]), first, len(second) % 2 * (not is_keyed), is_keyed)
        else:
            line.tick(first, second)
    assert in_any_order(line.collected(commits, crashes)) == in_any_order(line.collected())


def states(events):
    return [event["state"] for event in events if event["event"] == "alert"]


def test_a_silence_closes_groups_and_resolves_incidents_with_default_options():
    (line := meeting(Line())).tick(20)
    assert closed(line.collected()) == []
    line.tick(40)
    assert closed(events := line.collected()) == [(("a", "b", "c"), NOW - 2, NOW + 8)]
    assert states(events) == ["firing", "resolved"]


@pytest.mark.parametrize("trouble", [{"behind": [0]}, {"every": 60}], ids=["a backlog", "no worker at all"])
def test_time_in_which_nobody_read_the_topic_is_no_silence(trouble):
    (line := meeting(Line())).tick(100, **trouble)
    line.send(together("abc", [NOW + 6]))
    line.tick(60)
    assert closed(line.collected()) == [(("a", "b", "c"), NOW - 2, NOW + 10)]
    assert line.counts["late"] == 0


def test_messages_that_are_forwarded_twice_count_once():
    (line := Line("--count-repeats")).send(together("abc", [1, 2]), times=2)
    line.collected()
    assert line.counts["received"] == 6


def test_a_site_in_two_partitions_is_merged_by_time():
    log, line = [*together("abc", range(40)), ("y", "z", 99), ("x", "z", 99)], Line()
    line.tick(behind=[0, 1])
    for partition in 0, 1:
        line.send(log[partition::2], partition=partition, is_keyed=False)
        line.tick(behind=[1] * (1 - partition))
    line.tick(7)
    assert closed(line.collected()) == [each for each in cliques_of(log, delta=4) if "a" in each[0]] != []


def test_a_bad_message_is_counted_and_stops_nothing():
    bad = [b"", b"\xff\x00", b"[1", b"null", b'{"site": {}}', b'{"site": "ward", "u": "a"}', b"x" * (3 << 20)]
    (line := Line()).send([("a", "b", 1), *bad, ("a", "b", 2), ("y", "z", 99)])
    line.tick(2)
    assert closed(line.collected()) == [(("a", "b"), -3, 6)]
    assert (line.counts["used"], line.counts["rejected"]) == (3, len(bad) - 1)  # an empty one is no row


def test_a_shard_that_has_been_elsewhere_is_opened_afresh():
    line, written, state = Line(), Topic(), State()
    for contacts in [("a", "b", 1)], [("a", "b", 4)], [("y", "z", 99)]:
        line.send(contacts)
    line.tick(2)
    here, there = line.worker(written), line.worker(written)
    for offset, worker in enumerate([here, there, here, here, here]):
        worker.take(0, offset, *line.records[offset], state)
        worker.flush()
    assert closed(json.loads(value) for _, _, value in written) == [(("a", "b"), -3, 8)]


def test_a_gap_within_one_checkpoint_is_not_passed_over():
    (line := Line()).tick(3)
    (worker := line.worker(Topic())).take(0, 0, *line.records[0], state := State())
    with pytest.raises(Interrupted):
        worker.take(0, 2, *line.records[2], state)


@pytest.mark.parametrize(
    "form", [json.dumps, lambda rows: "\n".join(map(json.dumps, rows))], ids=["array", "lines"]
)
def test_each_site_of_one_message_goes_to_its_own_shard(form):
    sharding = Sharding(options(), "contacts", 8)
    rows = [{"u": "a", "v": "b", "t": 1, "site": f"s{number}"} for number in range(20)]
    parts = {shard: part for shard, _, part in sharding.pieces(form(rows).encode(), None)}
    assert sum(part.count(b'"site"') for part in parts.values()) == 20
    for row in rows:
        [(shard, _, _)] = sharding.pieces(json.dumps(row).encode(), None)
        assert f'"{row["site"]}"'.encode() in parts[shard]


def test_a_site_has_one_shard_however_it_is_written():
    sharding = Sharding(options(), "contacts", 64)
    spellings = 7, "7", " 7 ", 7.0
    assert (
        len({sharding.pieces(message("a", "b", 1, site=each).encode(), None)[0][0] for each in spellings})
        == 1
    )


@given(st.lists(st.binary(min_size=1, max_size=200), min_size=1, max_size=4))
def test_a_value_of_any_size_is_saved_in_small_pieces_and_leaves_none_behind(values):
    state, fresh = State(), State()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pieces, "PIECE_BYTES", 16)
        for value in values:
            pieces.save(state, "site", value)
        pieces.save(fresh, "site", values[-1])
    assert (pieces.load(state, "site"), state) == (values[-1], fresh)
    assert max(map(len, state.values())) <= 16 + 12


def test_a_forwarder_sends_nothing_before_the_worker_has_checked_the_topic():
    forwarder = Forwarder(Sharding(options(), "contacts", 1), sent := Topic(), "id")
    for offset, key in enumerate([b"ward", None, b"ward"]):  # each change of keying begins a record
        forwarder.add(message("a", "b", 1, site="ward").encode(), key, 0, offset)
    assert (forwarder.has_messages, sent) == (True, [])
    forwarder.flush()
    assert [read_record(value).offsets for _, _, value in sent] == [[0], [1], [2]]
    assert not forwarder.has_messages


def test_a_shard_does_not_doubt_a_site_that_another_may_have(tmp_path, caplog):
    (tmp_path / "rules.toml").write_text('rule = [{name = "icu", people = 2, site = "icu"}]')
    (line := meeting(Line("--rules", tmp_path / "rules.toml"))).tick(400)
    worker, state = line.worker(Topic()), State()
    for offset, record in enumerate(line.records):
        worker.take(0, offset, *record, state)
    shard = worker.runs[0].shard
    assert (shard.problems(), "has not been seen" in caplog.text) == ([], False)
    assert "has not been seen" in shard.feed.problems(is_over=False)[0]["message"]  # as a watch would


@pytest.mark.parametrize("depth", [300, 1000])
def test_no_message_stops_a_worker(depth):
    deep = "[" * depth + "]" * depth
    good = message("a", "b", "2026-03-10T09:00:00Z", site="ward")
    poison = [
        message("x", "y", "0001-01-01T00:00:00Z", site="new"),
        f'{{"u": {deep}, "v": "b", "t": 1, "site": "ward"}}',
        f'{{"u": "a", "v": "b", "t": 1, "site": {deep}}}',
        f'[{good}, {message("a", "b", 1, site="lab")}, {{"u": {deep}, "v": "b", "t": 1, "site": "icu"}}]',
    ]
    (line := Line()).send([each.encode() for each in (good, *poison)], is_keyed=False)
    line.tick(60)
    line.collected(commits=[1], crashes=[2])
    assert (line.counts["received"], line.counts["rejected"]) == (7, 4)


def test_each_shard_gets_the_header_of_a_message_with_several_sites():
    rows = [f"ward{number},{NOW:.0f},a{number},b".encode() for number in range(6)]
    pieces = Sharding(options(), "contacts", 8).pieces(b"\n".join([b"site,t,u,v", *rows]), None)
    assert len(pieces) > 1
    assert sorted(row for _, _, piece in pieces for row in piece.splitlines()[1:]) == rows
    for _, _, piece in pieces:
        (line := Line("--lateness", "0")).send([piece])
        line.tick(10)
        line.written()
        assert (line.counts["used"], line.counts["rejected"]) == (piece.count(b"\n"), 0)


def test_a_workers_counters_hold_its_own_work_and_stay_when_a_shard_leaves(monkeypatch):
    monkeypatch.setattr("stream_cliques.cluster.reports.LONGEST_PAUSE", 0)
    line = meeting(Line("--lateness", "0"))
    line.written(commits=[4], crashes=[4 + 1])
    assert (line.counts["received"], line.tally.contacts["received"]) == (
        9,
        9 + 3,
    )  # one record was read twice


@pytest.mark.parametrize(("age", "behind", "do_meet"), [(3600, [0], False), (0, [0], True), (3600, [], True)])
def test_sightings_of_a_backlog_do_not_meet_at_their_arrival(age, behind, do_meet):
    line = Line("--columns", "node=tag,place=room", "--within", "2s", "--arrival-time")
    line.tick(2, behind)
    line.send([json.dumps({"tag": tag, "room": "r", "site": "ward"}).encode() for tag in "abc"], age=age)
    line.tick(20)
    assert ("firing" in states(line.collected()), line.counts["rejected"]) == (do_meet, 0 if do_meet else 3)


@pytest.mark.slow
@pytest.mark.parametrize("is_wrapped", [False, True], ids=["from the client", "from Quix Streams"])
@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("GROUP_AUTHORIZATION_FAILED", "lacks the right Read on the group g."),
        ("TOPIC_AUTHORIZATION_FAILED", "Topic authorization failed. docs/workers.md lists the rights."),
        ("MSG_SIZE_TOO_LARGE", "Message size too large."),
    ],
)
def test_an_error_that_no_new_start_mends_ends_the_worker(monkeypatch, name, words, is_wrapped):
    from confluent_kafka import KafkaError, KafkaException
    from quixstreams.kafka.exceptions import KafkaConsumerException

    from stream_cliques.cluster import worker as module

    line = Line()
    worker = module.Worker(line.group, line.options, None)

    def fail(_ticker):
        worker.stop()  # so that an error that is passed over fails the test, and does not hang it
        raise (KafkaConsumerException if is_wrapped else KafkaException)(
            KafkaError(getattr(KafkaError, name))
        )

    monkeypatch.setattr(module, "Ticker", lambda _: SimpleNamespace(close=lambda: None))
    monkeypatch.setattr(module.log, "filters", [])
    monkeypatch.setattr(worker, "_run_application", fail)
    with pytest.raises(ServiceError) as caught:
        worker.run()
    assert words in str(caught.value)


@pytest.mark.slow
def test_a_worker_that_fails_to_start_twice_is_not_healthy(monkeypatch):
    from confluent_kafka import KafkaError, KafkaException

    from stream_cliques.cluster import worker as module

    line, conditions = Line(), []
    worker = module.Worker(line.group, line.options, None)

    def fail(_ticker):
        conditions.append(worker.condition)
        if len(conditions) == 3:
            worker.stop()
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

    monkeypatch.setattr(module, "Ticker", lambda _: SimpleNamespace(is_connected=True, close=lambda: None))
    monkeypatch.setattr(module, "LONGEST_RETRY", 0)
    monkeypatch.setattr(module.log, "filters", [])
    monkeypatch.setattr(worker, "_run_application", fail)
    worker.run()
    assert conditions == ["ok", "ok", "disconnected"]
