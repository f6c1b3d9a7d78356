"""Alerts as JSON on a topic of an MQTT broker or of Kafka. A send ends when the broker has the message."""

import time
from collections.abc import Callable
from functools import cache
from typing import Any
from urllib.parse import unquote, urlsplit

import orjson

from stream_cliques.errors import ServiceError, SettingsError, import_extra
from stream_cliques.logs.kafka_topic import kafka_address, new_client
from stream_cliques.logs.mqtt_tls import tls_context
from stream_cliques.model.roster import Roster
from stream_cliques.publish.delivery.failures import TIMEOUT, NotTakenError

_MQTT_PORTS = {"mqtt+json": 1883, "mqtts+json": 8883}


def _with_names(body: bytes, roster: Roster) -> bytes:
    if not roster or "members" not in (event := orjson.loads(body)):
        return body
    return orjson.dumps(event | {"names": list(map(roster.name, event["members"]))})


def kafka_sender(url: str, roster: Roster) -> Callable[[bytes], None]:
    kafka = import_extra("confluent_kafka", "kafka", "--notify kafka://")
    address = kafka_address(url, {})

    @cache
    def producer() -> Any:
        return new_client(kafka.Producer, address, {"acks": "all", "message.timeout.ms": int(1000 * TIMEOUT)})

    def send(body: bytes) -> None:
        errors: list[Any] = []
        try:
            producer().produce(
                address.topic,
                _with_names(body, roster),
                orjson.loads(body)["id"],  # as the key, which keeps an incident's alerts in order
                on_delivery=lambda error, _: errors.append(error),
            )
            producer().flush()
        except kafka.KafkaException as raised:
            errors.append(raised.args[0])
        if (error := errors[0]) is not None:
            raise NotTakenError(error.str(), is_refusal=error.code() == kafka.KafkaError.MSG_SIZE_TOO_LARGE)

    return send


def mqtt_sender(url: str, roster: Roster) -> Callable[[bytes], None]:
    """The login is in the URL, since the source's may be for another broker."""
    paho = import_extra("paho.mqtt.client", "mqtt", "--notify mqtt+json://")
    try:
        parts = urlsplit(url, allow_fragments=False)
        port, topic = parts.port or _MQTT_PORTS[parts.scheme], unquote(parts.path[1:])
        is_old = {"": False, "version=5": False, "version=3.1.1": True}[parts.query]
        if not (parts.hostname and topic) or {"#", "+"} & set(topic):
            raise ValueError
    except (KeyError, ValueError):
        raise SettingsError(
            "--notify mqtt+json:// needs a host and a topic without wildcards, as in mqtt+json://localhost/alerts."
            " After ? it takes only version=3.1.1."
        ) from None
    tls = tls_context() if parts.scheme == "mqtts+json" else None

    def send(body: bytes) -> None:
        client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv311 if is_old else paho.MQTTv5
        )
        if parts.username is not None:
            client.username_pw_set(unquote(parts.username), parts.password and unquote(parts.password))
        if tls is not None:
            client.tls_set_context(tls)
        try:
            client.connect(parts.hostname, port)
            _publish(client, topic, _with_names(body, roster))
        except OSError as error:
            raise ServiceError(error.strerror or str(error)) from None
        finally:
            client.disconnect()

    return send


def _publish(client: Any, topic: str, payload: bytes) -> None:
    """paho's own helper for one message would wait for ever, and pass over a refusal."""
    answers: list[Any] = []
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(reason)
    client.on_publish = lambda _client, _data, _number, reason, _properties: answers.append(reason)

    def await_answer(to_what: str) -> None:
        deadline = time.monotonic() + TIMEOUT
        while not answers and not client.loop(0.2) and time.monotonic() < deadline:
            pass
        if not answers:
            raise ServiceError(f"the broker did not answer {to_what}")
        if (reason := answers.pop()).is_failure:
            raise NotTakenError(f"the broker refused {to_what} ({reason})", is_refusal=False)

    await_answer("the connection")
    client.publish(topic, payload, qos=1)
    await_answer("the message")
