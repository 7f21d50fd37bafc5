"""`mqtt://HOST[:PORT]/TOPIC` and `mqtts://`: one JSON record a message."""

import os
import re
import secrets
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from runtime.engine.outputs import Output
from runtime.errors import InputError
from runtime.extras import import_extra
from runtime.io.addresses import split_options, whole_number
from runtime.io.devices.back_off import BackOff
from runtime.io.sink import Sink, SinkRequest
from runtime.io.sinks.json_lines import JsonFormat
from runtime.outages import OutageLog

_CONNECT = 5.0  # seconds for a broker to answer
_FLUSH = 3.0  # seconds that closing may take
_STALL = 1.0  # seconds that a full backlog waits for a connected broker
_KEEP_ALIVE = 10
_WINDOW = 20  # messages sent and not yet confirmed; paho's own default
_PLACE = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+))(?::([0-9]{1,5}))?/(.+)")


@dataclass(frozen=True)
class _Broker:
    name: str  # the address without its user and password
    host: str
    port: int
    topic: str
    tls: bool
    user: str = field(repr=False)
    password: str = field(repr=False)
    qos: int = 1
    backlog: int = 10_000
    ca: str | None = None
    # Some brokers refuse an empty id. All must take one of 23 letters and digits.
    client_id: str = field(default_factory=lambda: f"spikeline{secrets.token_hex(7)}")


def _parse(scheme: str, rest: str) -> _Broker:
    login, _, place = rest.removeprefix("//").rpartition("@")
    match = _PLACE.fullmatch(place.partition("?")[0])
    if not match or "/" in login or not 0 < int(match[3] or 1) < 65536:
        # A malformed address is not shown: any part of it might be the password.
        raise InputError(
            f"{scheme}: write the address as {scheme}://[USER:PASSWORD@]HOST[:PORT]/TOPIC, "
            "with %2F for a / in the password and %40 for an @ in the topic"
        )
    tls = scheme == "mqtts"
    readers: dict[str, Callable[[str], Any]] = {"ca": str} if tls else {}
    readers |= {"qos": whole_number(0, 2), "backlog": whole_number(1, 10**7), "client_id": str}
    target, options = split_options(scheme, f"//{place}", readers)
    name, topic = f"{scheme}:{target}", unquote(match[4])
    if re.search(r"[#+\x00-\x1f\ud800-\udfff]", topic) or len(topic.encode()) > 65535:
        raise InputError(f"{name}: a topic is UTF-8 under 64 kB, with no +, # or control character")
    user, _, password = map(unquote, login.partition(":"))
    user = user or os.environ.get("SPIKELINE_MQTT_USER", "")
    password = password or os.environ.get("SPIKELINE_MQTT_PASSWORD", "")
    if password and not user:
        raise InputError(f"{name}: a password needs a user, in the address or SPIKELINE_MQTT_USER")
    port = int(match[3] or (8883 if tls else 1883))
    return _Broker(name, match[1] or match[2], port, topic, tls, user, password, **options)


class MqttSink(Sink):
    """`write` fills a backlog, and a thread of its own connects and empties it."""

    def __init__(self, broker: _Broker, request: SinkRequest) -> None:
        self._library = import_extra("paho.mqtt.client", "mqtt", broker.name)
        self._broker = broker
        self._outages = OutageLog(broker.name)
        self._format = JsonFormat(request)
        self._changed = threading.Condition()  # guards everything below
        self._backlog: deque[bytes] = deque()
        self._sent: dict[int, bytes] = {}  # by message id, until confirmed
        self._confirmed: list[int] = []
        self._answer: Any = None  # the broker's, to the latest try to connect
        self.connected = self._stalled = self._closed = False
        try:
            client = self._connect()
        except (OSError, ValueError) as error:
            raise InputError(f"{broker.name}: cannot connect: {error}") from None
        self._thread = threading.Thread(target=self._run, args=[client], name="mqtt", daemon=True)
        self._thread.start()

    def _connect(self) -> Any:
        """A new client each time, so that no message waits in paho where it is not counted."""
        broker = self._broker
        version = self._library.CallbackAPIVersion.VERSION2
        client = self._library.Client(version, broker.client_id, reconnect_on_failure=False)
        client.connect_timeout = _CONNECT
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        if broker.user:
            client.username_pw_set(broker.user, broker.password or None)
        if broker.tls:
            try:
                client.tls_set(ca_certs=broker.ca)
            except OSError as error:
                raise OSError(f"ca={broker.ca}: {error.strerror}") from None
        self._answer = None
        client.connect(broker.host, broker.port, _KEEP_ALIVE)
        client.loop_start()
        with self._changed:
            self._changed.wait_for(lambda: self._answer is not None, _CONNECT)
            if self.connected:
                return client
            cause = self._answer or "no answer from an MQTT broker"
        self._hang_up(client)
        raise ConnectionError(cause)

    def _on_connect(self, client: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        with self._changed:
            self._answer, self.connected = str(reason), not reason.is_failure
            self._changed.notify_all()

    def _on_disconnect(self, *details: Any) -> None:
        with self._changed:
            self._answer, self.connected = self._answer or "the server hung up", False
            self._changed.notify_all()

    def _on_publish(self, client: Any, _: Any, message_id: int, *details: Any) -> None:
        with self._changed:
            self._confirmed.append(message_id)
            self._changed.notify_all()

    def _hang_up(self, client: Any) -> None:
        client.disconnect()
        client.loop_stop()
        self.connected = False

    def _run(self, client: Any) -> None:
        while client is not None:
            self._send(client)
            self._hang_up(client)
            with self._changed:
                if self._closed:
                    return
                self._forget_confirmed()
                self._backlog.extendleft(reversed(self._sent.values()))
                self._sent.clear()
                self._trim()
            client = self._reconnect()

    def _send(self, client: Any) -> None:
        """Until the connection ends or the sink closes."""
        while True:
            with self._changed:
                self._forget_confirmed()
                if self._closed or not self.connected:
                    return
                if not self._backlog or len(self._sent) >= _WINDOW:
                    self._changed.wait()
                    continue
                # Under an id that paho never gives, so that `close` still counts it.
                self._sent[0] = record = self._backlog.popleft()
            # paho holds its own lock while it calls us, so ours must be free here.
            message = client.publish(self._broker.topic, record, self._broker.qos)
            with self._changed:
                self._sent[message.mid] = self._sent.pop(0)

    def _forget_confirmed(self) -> None:
        if self._confirmed:
            for message_id in self._confirmed:
                self._sent.pop(message_id, None)
            self.written += len(self._confirmed)
            self._confirmed.clear()
            self._stalled = False
            self._changed.notify_all()

    def _reconnect(self) -> Any:
        back_off = BackOff()
        while True:
            self._outages.began("the broker is gone; waiting for it")
            back_off.failed()
            with self._changed:
                if self._changed.wait_for(lambda: self._closed, back_off.remaining()):
                    return None
            try:
                client = self._connect()
            except (OSError, ValueError):
                continue
            self.counters["broker_reconnects"] += 1
            self._outages.ended("the broker is back")
            return client

    def _trim(self) -> None:
        while len(self._backlog) > self._broker.backlog:
            self._backlog.popleft()
            self.counters["lost_messages"] += 1

    def _need_not_wait(self) -> bool:
        return len(self._backlog) < self._broker.backlog or self._is_hopeless()

    def _is_hopeless(self) -> bool:
        return self._stalled or self.given_up or not self.connected

    def write(self, outputs: Mapping[str, Output]) -> None:
        lines = self._format.lines(outputs)
        with self._changed:
            for line in lines:
                # A file is read faster than a broker takes it, and that is no reason to lose any.
                if not self._changed.wait_for(self._need_not_wait, _STALL):
                    self._stalled = True
                self._backlog.append(line[:-1])
                self._trim()
                self._changed.notify_all()

    @property
    def held(self) -> int:
        with self._changed:
            return len(self._backlog) + len(self._sent)

    def flush(self) -> None:
        with self._changed:
            while self.held and not self._is_hopeless():
                self._stalled = not self._changed.wait(_STALL)

    def close(self) -> None:
        with self._changed:
            if self._closed:
                return
            self._changed.wait_for(lambda: not self.held or self.given_up, _FLUSH)
            if unsent := self.held:
                self.counters["lost_messages"] += unsent
            self._closed = True
            self._changed.notify_all()
        self._thread.join(0.5)


def open_mqtt(rest: str, request: SinkRequest) -> Sink:
    return MqttSink(_parse("mqtt", rest), request)


def open_mqtts(rest: str, request: SinkRequest) -> Sink:
    return MqttSink(_parse("mqtts", rest), request)
