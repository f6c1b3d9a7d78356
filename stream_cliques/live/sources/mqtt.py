"""MQTT at QoS 1 with a persistent session. The client runs on the watch's own thread.

A message is acknowledged only after its commit. One that was committed but not yet acknowledged when the
connection broke comes again with its DUP flag and its old packet number, and is recognised by both.
"""

import base64
import contextlib
import os
import re
import socket
import ssl
import struct
import time
import zlib
from collections import deque
from typing import Any

from stream_cliques import machine_clock
from stream_cliques.errors import ServiceError, SettingsError, import_extra, shown
from stream_cliques.live.sources.contract import BATCH_BYTES, FRESH_SECONDS, Outage, Poll, Source
from stream_cliques.live.sources.mqtt_properties import without_properties
from stream_cliques.logs.addresses import read_address
from stream_cliques.logs.mqtt_tls import (
    CLIENT_FILES,
    ENVIRONMENT,
    client_refusal,
    distrust,
    tls_context,
)
from stream_cliques.notices import log

WINDOW = 4096  # messages that the broker may send ahead of their acknowledgement (MQTT 5's Receive Maximum)
SMALL_WINDOW = 20  # what Mosquitto allows an MQTT 3.1.1 client, and others may allow any
STALL_SECONDS = 0.02  # a broker that falls silent with messages unacknowledged may be waiting for us
KEEPALIVE = 10  # seconds; a dead connection is noticed within twice this, before the default --idle
KEPT_SESSION, BRIEF_SESSION = 30 * 86_400, 3600  # seconds, with a state file and without
_LULL_SECONDS, _LONGEST_CATCHING_UP = 0.25, 5.0  # either ends a backlog, as a busy feed has no lull
_PORTS = {"mqtt": 1883, "mqtts": 8883, "mqtt+ws": 80, "mqtt+wss": 443}
_UNSUPPORTED_VERSION, _TAKEN_OVER = 132, 142
_LOGIN_REFUSED = (133, 134, 135, 138, 140)
_RECEIPT = struct.Struct("<HI")  # packet number and checksum


class MqttSource(Source):
    connected = False

    def __init__(self, url: str) -> None:
        super().__init__()
        scheme = url.partition("://")[0].lower()
        self._is_websocket = scheme.startswith("mqtt+ws")
        self._address = address = read_address(
            url,
            port=_PORTS[scheme],
            keys={"client_id": "NAME", "version": "3.1.1"}
            | ({"path": "/PATH"} if self._is_websocket else {}),
            example="mqtt://localhost:1883/badges/#",
            secret=f"{ENVIRONMENT}PASSWORD",
        )
        levels = address.topic.split("/")
        misplaced = "#" in levels[:-1] or any(len(level) > 1 and {"#", "+"} & set(level) for level in levels)
        if misplaced or len(address.hosts) > 1:
            raise SettingsError(
                "an MQTT source has one host, + only as a whole level and # only as the last."
            )
        version, self._path = address.query.get("version"), address.query.get("path", "/mqtt")
        if version not in (None, "5", "3.1.1"):
            raise SettingsError("an MQTT source's version is 5 or 3.1.1. Leave it out to try both.")
        if not re.fullmatch(r"/[!-~]*", self._path):
            raise SettingsError(
                "a WebSocket's path begins with / and has no space or accent, as in path=/mqtt."
            )
        self.name = str(address)
        self._paho = import_extra("paho.mqtt.client", "mqtt", "an MQTT source")
        self._client: Any = None
        self._outage = Outage(self.name)
        self._retry_at = self._last_message = 0.0
        self._is_v5, self._is_version_given = version != "3.1.1", version is not None
        self._is_answered = False  # this connection has had its CONNACK
        self._was_connected = False
        self._problem: str | None = None
        self._payloads: list[bytes] = []
        self._topics: list[str] = []
        self._seen = self._bytes = 0
        self._unacknowledged: list[int] = []
        self._receipts: deque[tuple[int, int]] = deque(maxlen=2 * WINDOW)
        self._redeliverable: set[tuple[int, int]] = set()
        self._listened_at = 0.0  # the last date at which it is known to have been connected
        self._is_catching_up = False  # with what the broker has kept over a long absence
        self._lull = self._caught_up_by = 0.0

    def _open(self, position: Any, durable_id: str | None) -> None:
        given = self._address.query.get("client_id")
        self._is_kept = bool(given or durable_id)
        self._client_id = given or f"cliques{durable_id or os.urandom(6).hex()}"
        self._tls = tls_context() if self._address.scheme in ("mqtts", "mqtt+wss") else None
        position, topic = position or {}, self._address.topic
        self._listened_at = position.get("listened_at", 0.0)
        self._receipts.extend(_RECEIPT.iter_unpack(base64.b64decode(position.get("receipts", ""))))
        # The broker keeps a subscription until it is ended. So a topic is saved before it is subscribed
        # to, and stays in the state file until the broker has confirmed its end.
        saved = [position["topic"], *position.get("old_topics", ())] if "receipts" in position else []
        self._old_topics = [each for each in saved if each != topic]
        self._is_topic_unsaved = durable_id is not None and topic not in saved

    def _new_client(self, *, keeps_session: bool = True) -> Any:
        paho = self._paho
        client = (without_properties(paho.Client) if self._is_v5 else paho.Client)(
            paho.CallbackAPIVersion.VERSION2,
            self._client_id,
            protocol=paho.MQTTv5 if self._is_v5 else paho.MQTTv311,
            clean_session=None if self._is_v5 else not keeps_session,
            transport="websockets" if self._is_websocket else "tcp",
            manual_ack=True,
            reconnect_on_failure=False,
        )
        client.ws_set_options(self._path)
        if user := os.environ.get(f"{ENVIRONMENT}USERNAME") or self._address.user:
            client.username_pw_set(user, os.environ.get(f"{ENVIRONMENT}PASSWORD"))
        if self._tls is not None:
            client.tls_set_context(self._tls)
        return client

    def _connect(self) -> None:
        client, self._is_answered = self._new_client(), False
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_unsubscribe = self._on_subscribe, self._on_unsubscribe
        client.on_message, client.on_socket_open = self._on_message, _send_without_delay
        if self._tls is not None:
            client.on_log, client.on_socket_close = self._on_log, self._on_socket_close
        session = {}
        if self._is_v5:
            expiry = KEPT_SESSION if self._is_kept else BRIEF_SESSION
            properties = self._properties("CONNECT", ReceiveMaximum=WINDOW, SessionExpiryInterval=expiry)
            session = {"clean_start": False, "properties": properties}
        try:
            client.connect(*self._address.hosts[0], KEEPALIVE, **session)
        except ssl.SSLCertVerificationError as error:
            self._refused(distrust(error))
        except (OSError, UnicodeError) as error:
            self._note_tls_alert(str(error))
            self._problem = self._problem or self._why_not_connected(error)
        else:
            self._client = client

    def _why_not_connected(self, error: Exception) -> str:
        reason = getattr(error, "strerror", None) or str(error)
        if isinstance(error, self._paho.WebsocketConnectionError):
            reason = "it opened no WebSocket. Check the port, and ?path= if that is not /mqtt"
        elif not isinstance(error, ssl.SSLError | BrokenPipeError | ConnectionResetError):
            return reason
        return reason + self._certificate_hint

    @property
    def _certificate_hint(self) -> str:
        """A broker's TLS alert can be lost with the connection, and before TLS 1.3 it names no cause."""
        return "" if self._tls is None else f". If it wants a client certificate, check {CLIENT_FILES}"

    def _note_tls_alert(self, error_text: str) -> None:
        if reason := client_refusal(error_text):
            self._refused(reason)

    def _on_log(self, _client: Any, _data: Any, level: int, text: str) -> None:
        if level == self._paho.MQTT_LOG_ERR:  # paho tells a socket's error to its log only
            self._note_tls_alert(text)

    def _on_socket_close(self, _client: Any, _data: Any, connection: Any) -> None:
        """If the first write failed, the broker's alert is still there to be read."""
        if not self._is_answered:
            try:
                connection.recv(1)
            except OSError as error:
                self._note_tls_alert(str(error))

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
        self._is_answered, client.on_log = True, None
        if reason.value == _UNSUPPORTED_VERSION and self._is_v5:
            if self._is_version_given:
                self._refused("it does not speak MQTT 5. Leave out version=5.")
            else:
                self._is_v5, self._problem = False, "it does not speak MQTT 5, so 3.1.1 is next"
        elif reason.value in _LOGIN_REFUSED:
            self._refused(
                f"it refused the login ({reason}). Check {ENVIRONMENT}USERNAME and {ENVIRONMENT}PASSWORD."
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
            was_long_away = machine_clock.wall_clock() > self._listened_at + FRESH_SECONDS
            self._is_catching_up = flags.session_present and was_long_away
            self._lull, self._caught_up_by = 0.0, time.monotonic() + _LONGEST_CATCHING_UP
            if self._old_topics:
                client.unsubscribe(self._old_topics)
            if self._is_v5:  # retainHandling=2 asks for no retained messages
                client.subscribe(
                    self._address.topic, options=self._paho.SubscribeOptions(qos=1, retainHandling=2)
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
            if not self._is_v5 and not self._is_version_given:
                log.info("MQTT 3.1.1 is in use, which is slower. If the broker has MQTT 5, add ?version=5")
            if reasons[0].value == 0:
                log.warning(
                    f"{self.name} grants only QoS 0, so messages are lost whenever the watch is away or "
                    "crashes. Allow QoS 1 on the broker."
                )

    def _on_unsubscribe(self, _client: Any, _data: Any, _number: int, reasons: Any, _properties: Any) -> None:
        # MQTT 3.1.1 gives no reasons, as it cannot refuse.
        answers = zip(self._old_topics, reasons, strict=False)
        self._old_topics = [topic for topic, reason in answers if reason.is_failure]
        for topic in self._old_topics:
            log.warning(
                f"{self.name} refuses to end the earlier subscription to {shown(topic)}, so its messages "
                "still count. Check this user's rights."
            )

    def _on_disconnect(self, _client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.value == _TAKEN_OVER:
            self._problem = self._problem or "another client has the same id"
        self._note_closed()

    def _note_closed(self) -> None:
        if self._problem is not None:
            return
        self._problem = "the connection closed"
        if not self._is_answered and not self._was_connected:
            self._problem = (
                f"it gave no answer to MQTT {'5' if self._is_v5 else '3.1.1'}{self._certificate_hint}"
            )
            if not self._is_version_given:  # some brokers meet a version that they do not know with silence
                self._is_v5 = not self._is_v5

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        self._seen += 1
        payload = message.payload
        if message.qos:
            self._unacknowledged.append(message.mid)
            receipt = message.mid, zlib.crc32(payload)
            if message.dup and receipt in self._redeliverable:
                return
            self._receipts.append(receipt)
        if message.retain:  # an old message, which MQTT 3.1.1 sends again at every subscription
            return
        self._payloads.append(payload)
        self._topics.append(message._topic.decode(errors="backslashreplace"))  # noqa: SLF001 - `topic` can fail
        self._bytes += len(payload)

    def read(self, timeout: float | None) -> list[Poll]:
        timeout = KEEPALIVE / 4 if timeout is None else min(timeout, KEEPALIVE / 4)
        self.behind = False
        if self._client is None and self._problem is None:
            if (wait := self._retry_at - time.monotonic()) > 0:
                self.sleep(min(timeout, wait))
                return []
            self._connect()
        if self._problem is None:
            began, was_connected = time.monotonic(), self.connected
            self._exchange(
                min(timeout, STALL_SECONDS) if self._may_be_stalled or self._is_catching_up else timeout
            )
            if was_connected:
                self._note_catching_up(time.monotonic() - began)
        if self._problem is not None and self.failure is None:
            self._drop_connection()
            self._retry_at = time.monotonic() + self._outage.failed(self._problem)
            self._problem = None
        batch = Poll(self._payloads, topics=self._topics, have_waited=self._is_catching_up)
        self._payloads, self._topics, self._bytes = [], [], 0
        return [batch] if batch.messages else []

    def _note_catching_up(self, seconds: float) -> None:
        """MQTT does not mark what a broker has kept. It comes first, and as fast as the window allows."""
        if self._is_catching_up:
            is_flooded = self.behind or len(self._unacknowledged) >= self._window // 2
            self._lull = 0.0 if is_flooded else self._lull + seconds
            self._is_catching_up = self._lull < _LULL_SECONDS and time.monotonic() < self._caught_up_by
        elif self.connected:
            self._listened_at = machine_clock.wall_clock()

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
            self._note_closed()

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
    def _window(self) -> int:
        return WINDOW if self._is_v5 else SMALL_WINDOW

    @property
    def _may_be_stalled(self) -> bool:
        return len(self._unacknowledged) >= SMALL_WINDOW // 2

    @property
    def wants_commit(self) -> bool:
        if self._is_topic_unsaved or len(self._unacknowledged) >= self._window // 2:
            return True
        return self._may_be_stalled and time.monotonic() - self._last_message >= STALL_SECONDS

    def position(self) -> Any:
        receipts = b"".join([_RECEIPT.pack(*receipt) for receipt in self._receipts])
        return {
            "listened_at": self._listened_at,
            "topic": self._address.topic,
            "old_topics": self._old_topics,
            "receipts": base64.b64encode(receipts).decode(),
        }

    def acknowledge(self) -> None:
        self._is_topic_unsaved = False
        numbers, self._unacknowledged = self._unacknowledged, []
        for number in numbers:
            if self._client.ack(number, 1):
                break

    def close(self) -> None:
        if self._client is not None:
            ends_session = self._is_answered and not self._is_kept
            at_once = self._properties("DISCONNECT", SessionExpiryInterval=0)
            self._client.disconnect(properties=at_once if ends_session and self._is_v5 else None)
            self._drop_connection()
            if ends_session and not self._is_v5:
                self._end_old_style_session()
        super().close()

    def _end_old_style_session(self) -> None:
        """In MQTT 3.1.1 a session never expires. Only a connection that asks for a clean one ends it."""
        client = self._new_client(keeps_session=False)
        with contextlib.suppress(OSError):
            client.connect(*self._address.hosts[0], KEEPALIVE)
            client.loop(1.0)
            client.disconnect()


def _send_without_delay(_client: Any, _data: Any, connection: Any) -> None:
    # Through a copy of the descriptor, as paho's WebSocket has no setsockopt.
    with contextlib.suppress(OSError), socket.socket(fileno=socket.dup(connection.fileno())) as copy:
        copy.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
