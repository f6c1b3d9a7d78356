"""Brokers on free loopback ports: Mosquitto, Apache Kafka, and librdkafka's mock cluster."""

import atexit
import ctypes
import os
import runpy
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from functools import cache
from itertools import count, repeat
from pathlib import Path

import pytest

from stream_cliques import ServiceError
from tests.conftest import ROOT
from tests.live.helpers import PATIENCE, free_port, on_thread, until


class Broker:
    def __init__(self):
        self.port, self._process = free_port(), None

    def start(self):
        self._process = subprocess.Popen(self.command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        until(lambda: self._is_listening())

    def _is_listening(self):
        assert self._process.poll() is None, f"the broker did not start: {self.command}"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        self._process.terminate()
        self._process.wait(PATIENCE)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_error):
        self._process.kill()
        self._process.wait()


def failure_of(url, **keywords):
    """The message with which a watch of this broker ends by itself."""
    with pytest.raises(ServiceError) as caught, on_thread(url, delta=5, **keywords) as feed:
        until(lambda: not feed.thread.is_alive())
    return str(caught.value)


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip(f"needs {name}")


def self_signed(folder, name="certificate", signed_by=None):
    """As the usual recipe makes it, without the key usage extension. `signed_by` is an earlier result."""
    key, certificate = folder / f"{name}.key", folder / f"{name}.pem"
    request = (
        f"req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
    )
    signer = ["-CAkey", signed_by[0], "-CA", signed_by[1]] if signed_by else []
    subprocess.run(
        [program("openssl"), *request.split(), *signer, "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    return key, certificate


class Mosquitto(Broker):
    """Its limits are the defaults. It keeps sessions over a restart."""

    def __init__(self, folder, settings="allow_anonymous true"):
        super().__init__()
        pytest.importorskip("paho.mqtt.client")
        config = folder / "mosquitto.conf"
        stays_root = "user root\n" * (os.geteuid() == 0)  # or it could not use the test's folder
        config.write_text(
            f"{stays_root}persistence true\npersistence_location {folder}/\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.command = [program("mosquitto"), "-c", config]
        self.url = f"mqtt://127.0.0.1:{self.port}/badges/#"

    def publish(self, messages, topic="badges/1", retain=False):
        from paho.mqtt.publish import multiple

        for start in range(0, len(messages), 200):  # paho sends each from the callback of the one before
            batch = [(topic, each, 1, retain) for each in messages[start : start + 200]]
            multiple(batch, hostname="127.0.0.1", port=self.port)


class KafkaClients:
    """What a test does to its `topic`."""

    topic = "contacts"

    def point_at(self, servers, **settings):
        self.config = {"bootstrap.servers": servers, "log_level": 0, **settings}
        self.url = f"kafka://{servers}/{self.topic}"

    def publish(self, messages, partition=0, keys=None):
        from confluent_kafka import Producer

        producer = Producer(self.config | {"enable.idempotence": True})
        for each, key in zip(messages, keys or repeat(None), strict=False):
            producer.produce(self.topic, each, key, partition)
        assert producer.flush(PATIENCE) == 0

    def committed(self, group):
        from confluent_kafka import Consumer, TopicPartition

        with closing(Consumer({**self.config, "group.id": group})) as consumer:
            return consumer.committed([TopicPartition(self.topic, 0)], PATIENCE)[0].offset


class ApacheKafka(Broker):
    """One node, with a second listener at `secure_port` for TLS and the SCRAM account ward:sesame."""

    def __init__(self, folder):
        super().__init__()
        pytest.importorskip("confluent_kafka")
        tool = ROOT / "tools" / "local_kafka.py"
        if shutil.which("java") is None or not runpy.run_path(str(tool))["JARS"].is_dir():
            pytest.skip("needs Java 17, and Kafka's jars from: python tools/local_kafka.py --fetch")
        key, certificate = self_signed(folder)
        (folder / "store.pem").write_text(key.read_text() + certificate.read_text())
        self.secure_port = free_port()
        secure = {
            "SECURITY_PROTOCOL": "SASL_SSL",
            "SASL_MECHANISM": "SCRAM-SHA-256",
            "SASL_PASSWORD": "sesame",
        }
        self.secure_environment = {
            f"STREAM_CLIQUES_KAFKA_{name}": str(value)
            for name, value in (secure | {"SSL_CA_LOCATION": certificate}).items()
        }
        self.command = [sys.executable, tool, str(self.port), "--folder", folder, "--user", "ward:sesame"]
        self.command += ["--secure", str(self.secure_port), folder / "store.pem"]
        authorizer = "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer"
        rights = authorizer, "super.users=User:ANONYMOUS;User:ward"  # any other user starts with none
        for setting in "log.retention.check.interval.ms=500", "log.initial.task.delay.ms=500", *rights:
            self.command += ["--set", setting]

    @staticmethod
    @cache
    def shared():
        """It takes seconds to start, so the tests of one process share it."""
        folder = tempfile.TemporaryDirectory(prefix="kafka-")
        atexit.register(folder.cleanup)
        broker = ApacheKafka(Path(folder.name))
        atexit.register(broker.__exit__)
        return broker.__enter__()


class KafkaTopic(KafkaClients):
    """A new topic of the shared Apache Kafka."""

    _numbers = count()

    def __init__(self, partitions=1, **settings):
        self.broker, self.topic = ApacheKafka.shared(), f"contacts{next(self._numbers)}"
        from confluent_kafka.admin import AdminClient

        self.point_at(f"127.0.0.1:{self.broker.port}")
        self.admin = AdminClient(self.config)
        self.create(partitions, **settings)

    def create(self, partitions, **settings):
        from confluent_kafka.admin import NewTopic

        config = {name.replace("_", "."): str(value) for name, value in settings.items()}
        self.admin.create_topics([NewTopic(self.topic, partitions, 1, config=config)])[self.topic].result(
            PATIENCE
        )

    def delete(self):
        self.admin.delete_topics([self.topic])[self.topic].result(PATIENCE)

    def oldest_offset(self):
        from confluent_kafka import TopicPartition
        from confluent_kafka.admin import OffsetSpec

        [answer] = self.admin.list_offsets({TopicPartition(self.topic, 0): OffsetSpec.earliest()}).values()
        return answer.result(PATIENCE).offset


class MockKafka(KafkaClients):
    """librdkafka's own test broker, which keeps 5 MB a partition and gives any error on demand.

    Broker 1 leads the topic's one partition, and broker 2 coordinates the group `ward`.
    """

    FETCH, OFFSET_COMMIT, OFFSET_FETCH, FIND_COORDINATOR = 1, 8, 9, 10
    COORDINATOR_FAULTS = "down", "NOT_COORDINATOR", "COORDINATOR_NOT_AVAILABLE"

    def __enter__(self):
        self._library = library = ctypes.CDLL(pytest.importorskip("confluent_kafka.cimpl").__file__)
        library.rd_kafka_new.restype = library.rd_kafka_mock_cluster_new.restype = ctypes.c_void_p
        library.rd_kafka_mock_cluster_bootstraps.restype = ctypes.c_char_p
        self._owner = ctypes.c_void_p(library.rd_kafka_new(0, None, None, ctypes.c_size_t(0)))
        self._cluster = ctypes.c_void_p(library.rd_kafka_mock_cluster_new(self._owner, 2))
        self.call("topic_create", b"contacts", 1, 1)
        self.call("partition_set_leader", b"contacts", 0, 1)
        self.call("coordinator_set", b"group", b"ward", 2)
        self.point_at(self.call("cluster_bootstraps").decode().split(",")[0])
        return self

    def __exit__(self, *_error):
        self.call("cluster_destroy")
        self._library.rd_kafka_destroy(self._owner)

    def call(self, name, *arguments):
        return getattr(self._library, f"rd_kafka_mock_{name}")(self._cluster, *arguments)

    def refuse(self, request, error_name, times=5000):
        from confluent_kafka import KafkaError

        errors = (ctypes.c_int * times)(*[getattr(KafkaError, error_name)] * times)
        self.call("push_request_errors_array", request, ctypes.c_size_t(times), errors)

    def allow(self, request):
        self.call("clear_request_errors", request)

    @contextmanager
    def without_coordinator(self, fault):
        """What a restart does to the group `ward`: one of COORDINATOR_FAULTS, until the block ends."""
        request = self.OFFSET_FETCH if fault == "NOT_COORDINATOR" else self.FIND_COORDINATOR
        if fault == "down":
            self.call("broker_set_down", 2)
        else:
            self.refuse(request, fault)
        yield
        self.call("broker_set_up", 2)
        self.allow(request)
