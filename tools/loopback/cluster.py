"""A Kafka, workers and a collector on this machine, for the tools that measure and disturb them."""

import sys
import urllib.error
import urllib.request
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from tools.loopback.services import COMMAND, PATIENCE, Service, free_port, is_listening, wait_for


class LocalCluster(ExitStack):
    """Whatever it has started is killed when it is closed."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder, self._port = folder, free_port()
        self.config: dict[str, Any] = {"bootstrap.servers": f"127.0.0.1:{self._port}", "log_level": 0}
        tool = Path(__file__).parents[1] / "local_kafka.py"
        self.kafka = self._service("kafka", sys.executable, tool, self._port, "--folder", folder / "kafka")
        self._producer = Producer(self.config | {"enable.idempotence": True, "message.timeout.ms": 0})

    def __enter__(self) -> Self:
        self.start_kafka()
        return self

    def start_kafka(self) -> None:
        self.kafka.start()
        wait_for(lambda: is_listening(self._port))

    def _service(self, name: str, *command: object) -> Service:
        service = Service(command, self.folder / f"{name}.log")
        self.callback(service.end, gently=False)
        return service

    def command(self, name: str, *arguments: object, program: Sequence[str] = COMMAND) -> Service:
        """A call of stream-cliques, not yet started."""
        return self._service(name, *program, *arguments)

    def url(self, topic: str) -> str:
        return f"kafka://127.0.0.1:{self._port}/{topic}"

    def worker_call(self, topic: str, group: str, options: Sequence[object]) -> list[str]:
        call = "worker", self.url(topic), "--group", group, "--to", self.url(f"{group}-events"), *options
        return list(map(str, call))

    def create(self, topic: str, partitions: int) -> None:
        admin = AdminClient(self.config)
        admin.create_topics([NewTopic(topic, partitions, 1)])[topic].result(PATIENCE)

    def publish(self, topic: str, keys_and_values: Iterable[tuple[str | None, bytes]]) -> None:
        """It only queues them, so it goes on while Kafka is away."""
        for key, value in keys_and_values:
            while len(self._producer) > 90_000:
                self._producer.poll(0.05)
            self._producer.produce(topic, value, key)
        self._producer.poll(0)

    def flush(self) -> None:
        if self._producer.flush(PATIENCE):
            sys.exit("Kafka did not take the feed")


def metric(port: int, name: str) -> float | None:
    """None while nothing answers there."""
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=5) as answer:
            lines = answer.read().decode().splitlines()
    except OSError:
        return None
    return next(
        (float(line.split()[-1]) for line in lines if line.startswith(f"stream_cliques_{name} ")), None
    )
