"""Workers and a collector as processes, on Apache Kafka. tools/stress breaks them at random."""

import json
import random
import re
import signal
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.command import command, run
from tests.live.brokers import KafkaTopic
from tests.live.helpers import (
    cliques_of,
    free_port,
    in_process,
    message,
    random_log,
    rows_of,
    stored,
    together,
    until,
)
from tests.live.test_server import get
from tests.release.conftest import installed_release

pytestmark = pytest.mark.slow


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        pytest.importorskip("quixstreams")
        self.topic, self.state = KafkaTopic(3), folder / "collected.db"
        self.events_url = f"{self.topic.url}-events"

    def call(self, *options):
        return (
            self.topic.url,
            "--by",
            "site",
            "--group",
            f"{self.topic.topic}-g",
            "--to",
            self.events_url,
            *options,
        )

    def start(self, name, *arguments):
        port = free_port()
        process = self.enter_context(in_process(*arguments, "--serve", port, command=name))
        process.url = f"http://127.0.0.1:{port}/"
        until(lambda: any(process.url in note for note in process.notes) or process.poll() is not None)
        assert process.poll() is None, process.notes
        return process

    def worker(self, *options):
        return self.start("worker", *self.call(*options))

    def collector(self, *options):
        return self.start("collect", self.events_url, "--state", self.state, *options)

    def send(self, contacts, site="ward", partition=0):
        self.topic.publish(
            [message(*each, site=site) for each in contacts], partition, [site] * len(contacts)
        )


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as cluster:
        yield cluster


def metric(process, name):
    found = re.search(rf"^stream_cliques_{re.escape(name)} (.*)", get(process, "/metrics").text, re.M)
    return found and float(found[1])


def stop(process):
    process.terminate()
    assert process.wait(30) == 0, process.notes


def test_unkeyed_sites_are_repartitioned_and_a_bad_message_is_set_aside(cluster, tmp_path):
    logs = {f"s{n}": [*random_log(150, seed=n), *[("y", "z", 1_000_400)]] for n in range(12)}
    rows = sorted(((*row, site) for site, log in logs.items() for row in log), key=lambda row: row[2])
    for partition in range(3):
        cluster.topic.publish(
            [message(u, v, t, site=site) for u, v, t, site in rows[partition::3]], partition
        )
    cluster.topic.publish([b"{broken"])
    worker = cluster.worker("--delta", 9, "--gamma", 2, "--bad-rows-file", tmp_path / "bad.jsonl")
    collector = cluster.collector()
    expected = sorted(clique for log in logs.values() for clique in cliques_of(log, delta=9, gamma=2))
    until(lambda: len(stored(cluster.state)) >= len(expected) and metric(worker, "lag_messages") == 0)
    until(lambda: metric(collector, "received_total") == len(rows) + 1)
    assert stored(cluster.state) == expected
    assert json.loads(get(collector, "/api/status").text)["sites"] == sorted(logs)
    assert metric(worker, 'contacts_total{outcome="rejected"}') == 1
    assert (get(worker, "/healthz").status, get(worker, "/api/status").status) == (200, 404)
    assert sum("reading with" in note for note in worker.notes) == 1
    (tmp_path / "bad.jsonl").rename(tmp_path / "rotated.jsonl")
    worker.send_signal(signal.SIGHUP)
    until(lambda: (tmp_path / "bad.jsonl").exists())
    stop(worker)
    assert json.loads((tmp_path / "rotated.jsonl").read_text())["message"] == "{broken"


def test_a_site_larger_than_a_kafka_message_passes_to_the_next_worker(cluster):
    chance = random.Random(1)
    pairs = [
        (chance.randbytes(60).hex(), chance.randbytes(60).hex()) for _ in range(12_000)
    ]  # 1.4 MB at best
    cluster.send([(u, v, 1) for u, v in pairs])
    first = cluster.worker("--delta", 5)
    until(lambda: metric(first, "received_total") == len(pairs))
    stop(first)
    cluster.send([(*pairs[0], 3), ("y", "z", 99)])
    cluster.worker("--delta", 5)
    cluster.collector()
    until(lambda: len(stored(cluster.state)) >= len(pairs))
    assert stored(cluster.state) == sorted(
        (tuple(sorted(pair)), -4, 8 if pair == pairs[0] else 6) for pair in pairs
    )


def test_a_worker_with_other_settings_is_refused_by_their_name(cluster):
    cluster.worker("--delta", 5, "--gamma", 2)
    assert "gamma" in (said := run("worker", *cluster.call("--delta", 5, "--gamma", 3), status=2).stderr)
    assert "delta" not in said


def test_a_new_group_is_refused_a_used_events_topic_and_may_then_name_another(cluster):
    cluster.topic.publish([b"an event"])
    other = KafkaTopic()
    call = other.url, "--by", "site", "--group", f"{other.topic}-g", "--delta", 5
    assert "new topic in --to" in command("worker", *call, "--to", cluster.topic.url, status=2)[1]
    cluster.start("worker", *call, "--to", f"{other.url}-events")


def test_one_config_starts_both_commands_and_misspelt_roles_show_once(cluster, tmp_path):
    (tmp_path / "roster.csv").write_text("id,role\na,patient\nb,nurse\n")
    (config := tmp_path / "wards.toml").write_text(
        f'source = "{cluster.topic.url}"\nto = "{cluster.events_url}"\ngroup = "{cluster.topic.topic}-g"\n'
        f'by = "site"\ndelta = 5\nroster = "{tmp_path / "roster.csv"}"\n'
        'rule = [{name = "visit", people = 2, require = ["patiant", "nurce"]}]\n'
    )
    worker, collector = (cluster.start(name, "--config", config) for name in ("worker", "collect"))
    until(lambda: metric(worker, "shards") == 8)
    problems = until(lambda: json.loads(get(collector, "/healthz").text).get("problems"))
    assert [each["message"].rpartition("mean ")[2] for each in problems] == ["'nurse'?", "'patient'?"]
    stop(worker)
    assert sum("patiant" in note for note in worker.notes) == 1


def test_the_collector_sends_alerts_obeys_mutes_and_forgets(cluster, receiver):
    def told():
        return [(each["site"], each["state"]) for each in receiver.taken]

    cluster.worker("--delta", 5, "--alert-people", 3, "--cooldown", 0)
    collector = cluster.collector("--notify", receiver.url)
    cluster.send(together(["ann", "bob", "Zebedee"], [1, 2]))
    until(lambda: told() == [("ward", "firing")])
    run("mute", "--state", cluster.state, "--rule", "people", "--for", "1h")
    cluster.send(together(["dee", "eve", "Zebedee"], [1, 2]), "lab")
    until(lambda: len(rows_of(cluster.state, "SELECT 1 FROM alerts")) == 2)
    incidents = until(
        lambda: len(found := json.loads(get(collector, "/api/status").text)["incidents"]) == 2 and found
    )
    assert {each["site"]: "muted" in each for each in incidents} == {"ward": False, "lab": True}
    stop(collector)
    command("forget", "Zebedee", "--state", cluster.state)
    assert not any(b"Zebedee" in path.read_bytes() for path in cluster.state.parent.glob("collected.db*"))
    cluster.collector("--notify", receiver.url)
    assert told() == [("ward", "firing")]
    run("mute", "--state", cluster.state, "--lift")
    until(lambda: len(told()) == 2)
    cluster.send([("y", "z", 99)], "lab")
    until(lambda: len(told()) == 3)
    assert told()[1:] == [("lab", "firing"), ("lab", "resolved")]


def test_workers_and_the_collector_use_tls_and_scram(cluster, monkeypatch):
    cluster.send([("a", "b", 1), ("y", "z", 99)])
    broker = cluster.topic.broker
    for name, value in broker.secure_environment.items():
        monkeypatch.setenv(name, value)
    cluster.topic.url = f"kafka://ward@127.0.0.1:{broker.secure_port}/{cluster.topic.topic}"
    cluster.events_url = f"{cluster.topic.url}-events"
    cluster.worker("--delta", 5)
    cluster.collector()
    assert until(lambda: stored(cluster.state)) == [(("a", "b"), -4, 6)]


def test_a_topic_that_is_made_anew_is_read_from_its_start(cluster):
    cluster.send([("a", "b", 1)] * 5)
    cluster.worker("--delta", 5)
    collector = cluster.collector()
    until(lambda: metric(collector, "received_total") == 5)
    cluster.topic.delete()
    cluster.topic.create(3)
    cluster.send([("a", "b", 3), *[("y", "z", 99)] * 9])
    assert until(lambda: stored(cluster.state)) == [(("a", "b"), -4, 8)]


def test_quix_streams_flushes_a_sink_before_it_writes_the_state(tmp_path):
    """Workers save their shards in that flush. Sinks are a beta feature, so this may change."""
    quix, (topic, seen) = pytest.importorskip("quixstreams"), (KafkaTopic(), SimpleNamespace(saved=[]))

    class Sink(quix.sinks.BaseSink):
        def add(self, *_arguments, **_keywords):
            pass

        def flush(self):
            seen.state.set_bytes("key", b"set in the flush")

    def note(_value, state):
        seen.state = state
        seen.saved.append(state.get_bytes("key"))

    for folder in "first", "second":
        topic.publish([b"x"], keys=[b"k"])
        app = quix.Application(
            topic.config["bootstrap.servers"],
            consumer_group=topic.topic,
            auto_offset_reset="earliest",
            processing_guarantee="exactly-once",
            state_dir=tmp_path / folder,
            loglevel=None,
        )
        app._setup_signal_handlers = lambda: None
        app.dataframe(app.topic(topic.topic, "bytes")).update(note, stateful=True).sink(Sink())
        app.run(count=1, collect=False)
    assert seen.saved == [None, b"set in the flush"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"--by": None}, "Give --by"),
        ({"--group": "a b"}, "only letters"),
        ({"--to": "events"}, "URL of a Kafka topic"),
        ({"--to": "kafka://127.0.0.1:1/in"}, "a topic of their own"),
        ({"--bad-rows": "stop"}, "Leave out --bad-rows"),
    ],
)
def test_a_wrong_call_is_explained(change, words):
    pytest.importorskip("quixstreams")
    options = {"--by": "site", "--group": "g", "--to": "kafka://127.0.0.1:1/out", "--delta": 5} | change
    call = [word for pair in options.items() if pair[1] for word in pair]
    assert words in command("worker", "kafka://127.0.0.1:1/in", *call, status=2)[1]


def test_a_missing_topic_is_named(cluster):
    cluster.topic.delete()
    assert "Create the topic" in command("worker", *cluster.call("--delta", 5), status=1)[1]


def test_a_worker_names_each_right_that_it_lacks_and_works_with_those_of_the_manual(cluster, monkeypatch):
    from confluent_kafka import admin

    topic, broker, user = cluster.topic, cluster.topic.broker, f"{cluster.topic.topic}-user"
    scram = admin.ScramCredentialInfo(admin.ScramMechanism.SCRAM_SHA_256, 4096)
    topic.admin.alter_user_scram_credentials([admin.UserScramCredentialUpsertion(user, scram, b"sesame")])[
        user
    ].result()
    cluster.send([("a", "b", 1), ("y", "z", 99)])
    for name, value in broker.secure_environment.items():
        monkeypatch.setenv(name, value)
    topic.url = f"kafka://{user}@127.0.0.1:{broker.secure_port}/{topic.topic}"
    cluster.events_url, group = f"{topic.url}-events", f"{topic.topic}-g"

    def grant(kind, name, *operations, pattern="LITERAL"):
        bindings = [
            admin.AclBinding(kind, name, pattern, f"User:{user}", "*", each, "ALLOW") for each in operations
        ]
        for answer in topic.admin.create_acls(bindings).values():
            answer.result()

    def lacks(words):
        until(lambda: words in command("worker", *cluster.call("--delta", 5), status=1)[1])

    lacks(f"right Read on the topic {topic.topic}.")
    grant("TOPIC", topic.topic, "READ")
    lacks(f"right DescribeConfigs on the topic {topic.topic}.")
    grant("TOPIC", topic.topic, "DESCRIBE_CONFIGS")
    lacks(f"right Read on the group {group}.")
    grant("GROUP", group, "DESCRIBE")
    lacks(f"right Write on the transactional ids that begin {group}-.")
    grant("TRANSACTIONAL_ID", f"{group}-", "WRITE", pattern="PREFIXED")
    lacks(f"on the topic {group}-settings.")
    for prefix in f"{group}-", f"changelog__{group}--":
        grant("TOPIC", prefix, "CREATE", "READ", "WRITE", "DESCRIBE_CONFIGS", pattern="PREFIXED")
    lacks(f"on the topic {topic.topic}-events.")
    grant("TOPIC", f"{topic.topic}-events", "CREATE", "WRITE", "READ")
    lacks(f"right Read on the group {group}.")
    grant("GROUP", group, "READ")
    cluster.worker("--delta", 5)
    cluster.collector()
    assert until(lambda: stored(cluster.state)) == [(("a", "b"), -4, 6)]


def test_a_group_whose_offsets_were_dropped_goes_on_from_its_saved_state(cluster, receiver, monkeypatch):
    monkeypatch.setenv("STREAM_CLIQUES_KAFKA_MAX_POLL_INTERVAL_MS", "200000")
    options, group = ("--delta", 5, "--alert-people", 3, "--cooldown", 0), f"{cluster.topic.topic}-g"
    worker = cluster.worker(*options)
    cluster.collector("--notify", receiver.url)
    cluster.send(together("abc", [1]) + together("pqr", [50, 51]))
    until(lambda: len(receiver.taken) == 3)
    stop(worker)
    until(lambda: not cluster.topic.admin.delete_consumer_groups([group])[group].exception())
    worker = cluster.worker(*options)
    cluster.send([("y", "z", 99)])
    until(lambda: len(receiver.taken) == 4 and metric(worker, "received_total"))
    assert [each["state"] for each in receiver.taken] == ["firing", "resolved"] * 2
    assert metric(worker, "received_total") == 1
    assert any("goes on from its saved state" in note for note in worker.notes)
    assert segment_ms(cluster) == "600000"


def segment_ms(cluster):
    from confluent_kafka.admin import ConfigResource

    group = f"{cluster.topic.topic}-g"
    changelog = ConfigResource("topic", f"changelog__{group}--{group}-shards--default")
    config = cluster.topic.admin.describe_configs([changelog])[changelog].result()
    assert config["cleanup.policy"].value == "compact"
    return config["segment.ms"].value


def test_a_new_partition_a_transactional_producer_and_a_reload(cluster, receiver, tmp_path):
    from confluent_kafka import Producer, admin

    (rules := tmp_path / "rules.toml").write_text('[[rule]]\nname = "crowd"\npeople = 9\n')
    (config := tmp_path / "c.toml").write_text('record = "kept"\n')
    worker = cluster.worker("--delta", 5, "--rules", rules, "--config", config)
    collector, topic = cluster.collector("--config", config), cluster.topic
    assert all(any("keep no record" in note for note in each.notes) for each in (worker, collector))
    until(lambda: metric(worker, "shards") == 8)
    rules.write_text('[[rule]]\nname = "trio"\npeople = 3\n')
    config.write_text(f'notify = ["{receiver.url}"]\n')
    for process in worker, collector:
        process.send_signal(signal.SIGHUP)
        until(lambda: any("reloaded" in note for note in process.notes))  # noqa: B023
    topic.admin.create_partitions([admin.NewPartitions(topic.topic, 4)])[topic.topic].result()
    (producer := Producer(topic.config | {"transactional.id": topic.topic})).init_transactions()
    producer.begin_transaction()
    for contact in together("abc", [1, 2]):
        producer.produce(topic.topic, message(*contact, site="ward"), "ward", 3)
    producer.commit_transaction()
    assert until(lambda: receiver.taken)[0]["rule"] == "trio"
    until(lambda: metric(worker, "lag_messages") == 0)


def test_a_group_that_the_last_release_left_in_mid_incident_goes_on(cluster, receiver, tmp_path, monkeypatch):
    release = installed_release("20fee4f", tmp_path)
    options = "--delta", 5, "--alert-people", 3, "--cooldown", 0
    with monkeypatch.context() as earlier:
        earlier.setattr("tests.live.helpers.COMMAND", [sys.executable, "-S", "-P", "-m", "stream_cliques"])
        earlier.setenv("PYTHONPATH", release._environment["PYTHONPATH"])
        worker, collector = cluster.worker(*options), cluster.collector("--notify", receiver.url)
        cluster.send(together("abc", [1, 2]))
        until(lambda: receiver.taken)
    assert rows_of(cluster.state, "PRAGMA user_version") == [(3,)]
    stop(collector)
    cluster.collector("--notify", receiver.url)
    stop(worker)
    cluster.worker(*options)
    cluster.send([*together("abc", [4]), ("y", "z", 99)])
    assert until(lambda: stored(cluster.state)) == [(("a", "b", "c"), -4, 9)]
    until(lambda: len(receiver.taken) == 2)
    assert [(each["id"], each["state"]) for each in receiver.taken] == [
        (receiver.taken[0]["id"], state) for state in ("firing", "resolved")
    ]
    assert segment_ms(cluster) == "600000"
