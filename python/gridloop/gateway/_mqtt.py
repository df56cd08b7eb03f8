"""MQTT through paho-mqtt. A reading is the last message of its topic, or a JSON path in that."""

import asyncio
import contextlib
import json
import math
import time
from dataclasses import dataclass
from typing import Any

import jsonpath_ng
from jsonpath_ng.exceptions import JSONPathError
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from gridloop._config import Table
from gridloop.gateway._adapter import ROUNDING, SETTLING, Adapter, Peer, PointError, secret

MOST_BYTES = 1 << 20
LOOK_EVERY_S = 0.005


@dataclass(eq=False)
class Field:
    topic: str
    path: Any
    off_on: tuple[str, str]
    command_topic: str
    # What to publish for a new message: a topic and a payload.
    ask: tuple[str, str] | None
    # When it last came, and its number or why it was none. The client's thread replaces it whole.
    last: tuple[float, float | str] | None = None
    # When the device itself last sent it, and not the broker from its store.
    reported_at: float = -math.inf
    was_read: bool = False
    confirmed: float | None = None

    def take(self, payload: bytes | bytearray, is_retained: bool) -> None:
        text = payload[:MOST_BYTES].decode(errors="replace")
        try:
            found = [match.value for match in self.path.find(json.loads(text))] if self.path else [text]
        except Exception:
            self.last = (time.monotonic(), f"{self.topic} has no JSON of this shape: {text[:40]!r}")
            return
        # Some devices send only the fields that have changed.
        if found:
            self.last = (time.monotonic(), self._number(found[0] if len(found) == 1 else found))
            self.reported_at = self.reported_at if is_retained else self.last[0]

    def _number(self, value: object) -> float | str:
        words = {"false": 0.0, "true": 1.0, self.off_on[0].lower(): 0.0, self.off_on[1].lower(): 1.0}
        word = str(value).strip().lower()
        try:
            return words[word] if word in words else float(word)
        except ValueError:
            return f"{self.topic} has {word[:40]!r}, which is no number"

    def payload(self, value: float) -> str:
        sent = self.off_on[value] if isinstance(value, bool) else int(value) if value.is_integer() else value
        if not self.path:
            return str(sent)
        return json.dumps(self.path.update_or_create({}, {"true": True, "false": False}.get(str(sent), sent)))


def _topic(table: Table, key: str, default: str | None = None) -> str:
    topic = table.get(key, str, default)
    if not 0 < len(topic) < 10_000 or any(letter in topic for letter in "+#\0"):
        raise table.error(key, "must be one topic, without + or #")
    return topic


class Mqtt(Adapter[Field]):
    default_port = 1883
    takes_turns = False

    def __init__(self, peer: Peer, link: Table) -> None:
        super().__init__(peer, link)
        self._username, self._password = link.optional("username", str), secret(link, "password_env")
        self._fields: dict[str, list[Field]] = {}
        self._client = Client(CallbackAPIVersion.VERSION2)

    def place(self, point: Table, is_written: bool) -> Field:
        topic, text = _topic(point, "topic"), point.optional("path", str)
        try:
            path = None if text is None else jsonpath_ng.parse(text)
            if path and is_written and len(path.find(path.update_or_create({}, 1))) != 1:
                raise JSONPathError("a setpoint's names one field")
        except Exception as error:
            raise point.error("path", f"is no JSON path: {error}") from None
        off_on = point.get("off", str, "OFF"), point.get("on", str, "ON")
        command_topic = _topic(point, "command_topic", f"{topic}/set") if is_written else ""
        if command_topic == topic:
            raise point.error("command_topic", "is also its topic, so each command would confirm itself")
        if off_on[0].strip().lower() == off_on[1].strip().lower():
            raise point.error("on", "is the same as off")
        ask = point.optional("ask", str)
        asking = None if ask is None else (_topic(point, "ask_topic", f"{topic}/get"), ask)
        field = Field(topic, path, off_on, command_topic, asking)
        self._fields.setdefault(topic, []).append(field)
        return field

    async def connect(self) -> None:
        # A new client, so that no command of a lost connection is sent again later.
        client = self._client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        answers: list[ReasonCode] = []
        client.connect_timeout = self.peer.timeout_s
        client.username_pw_set(self._username, self._password)
        client.on_connect = lambda _client, _data, _flags, code, _properties: answers.append(code)
        client.on_message = self._take
        await asyncio.to_thread(client.connect, self.peer.host, self.peer.port, 10)
        client.loop_start()
        while not answers:
            await asyncio.sleep(LOOK_EVERY_S)
        if answers[0].is_failure:
            raise ConnectionError(f"the broker refuses: {answers[0]}")
        for topic in self._fields:
            client.subscribe(topic, qos=1)

    def _take(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        for field in self._fields.get(message.topic, []):
            field.take(message.payload, message.retain)

    async def close(self) -> None:
        self._client.disconnect()
        await asyncio.to_thread(self._client.loop_stop)

    async def read(self, place: Field) -> float:
        if place.ask is not None:
            self._client.publish(*place.ask)
        # The first poll gives the device time to answer, so that a run can begin at once.
        deadline = time.monotonic() + (0 if place.was_read else SETTLING * self.peer.timeout_s)
        place.was_read = True
        while place.last is None and time.monotonic() < deadline:
            await asyncio.sleep(LOOK_EVERY_S)
        return self._latest(place)

    def _latest(self, place: Field) -> float:
        if not self._client.is_connected():
            raise ConnectionError("the broker is gone")
        came_at, value = place.last or (0.0, f"nothing has come for it on {place.topic}")
        if isinstance(value, str):
            raise PointError(value)
        if time.monotonic() - came_at > self.peer.stale_after_s:
            raise PointError(f"nothing has come for it on {place.topic} in {self.peer.stale_after_s:g} s")
        return value

    async def write(self, place: Field, value: float) -> float:
        # A report from before proves nothing, unless this value was also the last one sent, and was taken.
        since = -math.inf if place.confirmed == value else time.monotonic()
        place.confirmed = None
        self._client.publish(place.command_topic, place.payload(value), qos=1)
        if place.ask is not None:
            self._client.publish(*place.ask, qos=1)
        deadline = time.monotonic() + SETTLING * self.peer.timeout_s
        while time.monotonic() < deadline:
            with contextlib.suppress(PointError):
                if place.reported_at > since and abs(self._latest(place) - value) <= ROUNDING * abs(value):
                    place.confirmed = value
                    return value
            await asyncio.sleep(LOOK_EVERY_S)
        if place.reported_at <= since:
            raise PointError(f"the device has not reported on {place.topic} since the command")
        return self._latest(place)
