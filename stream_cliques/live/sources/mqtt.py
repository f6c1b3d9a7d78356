"""MQTT at QoS 1 with a persistent session. The client runs on the watch's own thread.

A message is acknowledged only after its commit. One that was committed but not yet acknowledged when the
connection broke comes again with its DUP flag and its old packet number, and is recognised by both.
"""

import base64
import os
import socket
import ssl
import struct
import time
import zlib
from collections import deque
from typing import Any

from stream_cliques.errors import ServiceError, SettingsError, import_extra
from stream_cliques.live.ledger import log
from stream_cliques.live.sources.addresses import read_address
from stream_cliques.live.sources.contract import BATCH_BYTES, Batch, Outage, Source

WINDOW = 4096  # messages that the broker may send ahead of their acknowledgement (MQTT 5's Receive Maximum)
SMALL_WINDOW = 20  # what Mosquitto allows an MQTT 3.1.1 client, and others may allow any
STALL_SECONDS = 0.02  # a broker that falls silent with messages unacknowledged may be waiting for us
KEEPALIVE = 10  # seconds; a dead connection is noticed within twice this, before the default --idle
KEPT_SESSION, BRIEF_SESSION = 30 * 86_400, 3600  # seconds, with a state file and without
_ENVIRONMENT = "STREAM_CLIQUES_MQTT_"
_UNSUPPORTED_VERSION, _TAKEN_OVER = 132, 142
_LOGIN_REFUSED = (133, 134, 135, 138, 140)
_RECEIPT = struct.Struct("<HI")  # packet number and checksum


class MqttSource(Source):
    connected = False

    def __init__(self, url: str) -> None:
        super().__init__()
        self._address = address = read_address(
            url,
            port=8883 if url.lower().startswith("mqtts") else 1883,
            keys=("client_id",),
            example="mqtt://localhost:1883/badges/#",
            secret=f"{_ENVIRONMENT}PASSWORD",
        )
        levels = address.topic.split("/")
        misplaced = "#" in levels[:-1] or any(len(level) > 1 and {"#", "+"} & set(level) for level in levels)
        if misplaced or len(address.hosts) > 1:
            raise SettingsError(
                "an MQTT source has one host, + only as a whole level and # only as the last."
            )
        self.name = str(address)
        self._paho = import_extra("paho.mqtt.client", "mqtt", "an MQTT source")
        self._client: Any = None
        self._outage = Outage(self.name)
        self._retry_at = self._last_message = 0.0
        self._is_v5, self._was_connected = True, False
        self._problem: str | None = None
        self._inbox: list[bytes] = []
        self._seen = self._bytes = 0
        self._unacknowledged: list[int] = []
        self._receipts: deque[tuple[int, int]] = deque(maxlen=2 * WINDOW)
        self._redeliverable: set[tuple[int, int]] = set()

    def _open(self, position: Any, durable_id: str | None) -> None:
        given = self._address.query.get("client_id")
        self._is_kept = bool(given or durable_id)
        self._client_id = given or f"cliques{durable_id or os.urandom(6).hex()}"
        self._tls = _tls_context() if self._address.scheme == "mqtts" else None
        self._old_topic = None
        if position and "receipts" in position:
            self._receipts.extend(_RECEIPT.iter_unpack(base64.b64decode(position["receipts"])))
            if position["topic"] != self._address.topic:
                self._old_topic = position["topic"]

    def _connect(self) -> None:
        paho, (host, port) = self._paho, self._address.hosts[0]
        version = (
            {"protocol": paho.MQTTv5} if self._is_v5 else {"protocol": paho.MQTTv311, "clean_session": False}
        )
        client = paho.Client(
            paho.CallbackAPIVersion.VERSION2,
            self._client_id,
            manual_ack=True,
            reconnect_on_failure=False,
            **version,
        )
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect
        if user := os.environ.get(f"{_ENVIRONMENT}USERNAME") or self._address.user:
            client.username_pw_set(user, os.environ.get(f"{_ENVIRONMENT}PASSWORD"))
        if self._tls is not None:
            client.tls_set_context(self._tls)
        session = {}
        if self._is_v5:
            expiry = KEPT_SESSION if self._is_kept else BRIEF_SESSION
            properties = self._properties("CONNECT", ReceiveMaximum=WINDOW, SessionExpiryInterval=expiry)
            session = {"clean_start": False, "properties": properties}
        try:
            client.connect(host, port, KEEPALIVE, **session)
        except ssl.SSLCertVerificationError as error:
            self._refused(
                f"its certificate is not trusted ({error.verify_message}). "
                f"Use the name on the certificate, and name its authority in {_ENVIRONMENT}CA_FILE."
            )
        except (OSError, UnicodeError) as error:
            self._problem = getattr(error, "strerror", None) or str(error)
        else:
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._client = client

    def _properties(self, packet: str, **values: int) -> Any:
        properties = self._paho.Properties(getattr(self._paho.PacketTypes, packet))
        for name, value in values.items():
            setattr(properties, name, value)
        return properties

    def _refused(self, reason: str) -> None:
        """At the start this is a wrong setting. Later it may be a broker that is being set up again."""
        self._problem = reason
        if not self._was_connected:
            self.failure = ServiceError(f"cannot use {self.name}: {reason}")

    def _on_connect(self, client: Any, _data: Any, flags: Any, reason: Any, _properties: Any) -> None:
        if reason.value == _UNSUPPORTED_VERSION and self._is_v5:
            self._is_v5, self._problem = False, "it does not speak MQTT 5, so 3.1.1 is next"
        elif reason.value in _LOGIN_REFUSED:
            self._refused(
                f"it refused the login ({reason}). Check {_ENVIRONMENT}USERNAME and {_ENVIRONMENT}PASSWORD."
            )
        elif reason.is_failure:
            self._problem = str(reason)
        else:
            if not flags.session_present:
                if self._receipts:
                    log.warning(
                        f"{self.name} has lost this watch's session, and with it what was sent meanwhile. "
                        "Turn on the broker's persistence."
                    )
                self._receipts.clear()
            self._redeliverable = set(self._receipts)
            if self._old_topic is not None:
                client.unsubscribe(self._old_topic)
            if self._is_v5:  # a retained message would otherwise come again at every reconnection
                client.subscribe(
                    self._address.topic, options=self._paho.SubscribeOptions(qos=1, retainHandling=1)
                )
            else:
                client.subscribe(self._address.topic, 1)

    def _on_subscribe(self, _client: Any, _data: Any, _number: int, reasons: Any, _properties: Any) -> None:
        if reasons[0].is_failure:
            self._refused(
                f"it refused the subscription ({reasons[0]}). Check the topic and this user's rights."
            )
        else:
            self.connected = self._was_connected = True
            self._outage.over()

    def _on_disconnect(self, _client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        is_taken = reason.value == _TAKEN_OVER
        self._problem = self._problem or (
            "another client has the same id" if is_taken else "the connection closed"
        )

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        self._seen += 1
        payload = message.payload
        if message.qos:
            self._unacknowledged.append(message.mid)
            receipt = message.mid, zlib.crc32(payload)
            if message.dup and receipt in self._redeliverable:
                return
            self._receipts.append(receipt)
        self._inbox.append(payload)
        self._bytes += len(payload)

    def read(self, timeout: float | None) -> list[Batch]:
        timeout = KEEPALIVE / 4 if timeout is None else min(timeout, KEEPALIVE / 4)
        self.behind = False
        if self._client is None and self._problem is None:
            if (wait := self._retry_at - time.monotonic()) > 0:
                self.sleep(min(timeout, wait))
                return []
            self._connect()
        if self._problem is None:
            self._exchange(min(timeout, STALL_SECONDS) if self._may_be_stalled else timeout)
        if self._problem is not None and self.failure is None:
            self._drop_connection()
            self._retry_at = time.monotonic() + self._outage.failed(self._problem)
            self._problem = None
        messages, self._inbox, self._bytes = self._inbox, [], 0
        return [Batch(messages)] if messages else []

    def _exchange(self, timeout: float) -> None:
        client, first = self._client, self._seen
        failed = client.want_write() and client.loop_write()
        if not failed and self._is_readable(0.01 if client.want_write() else timeout):
            self.behind = True
            while (
                not failed and self.behind and self._bytes < BATCH_BYTES and self._seen - first < WINDOW // 4
            ):
                seen = self._seen
                failed = client.loop_read()
                self.behind = self._seen > seen or (not failed and self._is_readable(0))
        if self._seen > first:
            self._last_message = time.monotonic()
        if failed or client.loop_misc():
            self._problem = self._problem or "the connection closed"

    def _is_readable(self, timeout: float) -> bool:
        connection = self._client.socket()
        if connection is None:
            return False
        return bool(self._tls and connection.pending()) or self.sleep(timeout, connection)

    def _drop_connection(self) -> None:
        if self._client is not None and (connection := self._client.socket()) is not None:
            connection.close()
        self._client, self.connected, self.behind = None, False, False
        self._unacknowledged.clear()  # they will come again

    @property
    def _may_be_stalled(self) -> bool:
        return len(self._unacknowledged) >= SMALL_WINDOW // 2

    @property
    def wants_commit(self) -> bool:
        if len(self._unacknowledged) >= (WINDOW if self._is_v5 else SMALL_WINDOW) // 2:
            return True
        return self._may_be_stalled and time.monotonic() - self._last_message >= STALL_SECONDS

    def position(self) -> Any:
        receipts = b"".join([_RECEIPT.pack(*receipt) for receipt in self._receipts])
        return {"topic": self._address.topic, "receipts": base64.b64encode(receipts).decode()}

    def acknowledge(self) -> None:
        numbers, self._unacknowledged = self._unacknowledged, []
        for number in numbers:
            if self._client.ack(number, 1):
                break

    def close(self) -> None:
        if self._client is not None:
            ends_session = self._is_v5 and not self._is_kept
            self._client.disconnect(
                properties=self._properties("DISCONNECT", SessionExpiryInterval=0) if ends_session else None
            )
            self._drop_connection()
        super().close()


def _tls_context() -> ssl.SSLContext:
    authority, certificate, key = (
        os.environ.get(f"{_ENVIRONMENT}{name}_FILE") or None for name in ("CA", "CERT", "KEY")
    )
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise SettingsError(
            f"cannot load the TLS files: {error.strerror}. Check {_ENVIRONMENT}CA_FILE, "
            "_CERT_FILE and _KEY_FILE."
        ) from None
    return context
