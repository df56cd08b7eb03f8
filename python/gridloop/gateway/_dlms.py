"""DLMS/COSEM meters over the TCP wrapper, through dlms-cosem. A register's value includes its scaler."""

import asyncio
import logging
import re
import struct
from dataclasses import dataclass
from typing import Any

import structlog
from dlms_cosem import cosem, security
from dlms_cosem.client import ActionError, DataResultError, DlmsClient
from dlms_cosem.enumerations import CosemInterface
from dlms_cosem.io import BlockingTcpIO, TcpTransport
from dlms_cosem.utils import parse_as_dlms_data

from gridloop._config import Table
from gridloop.gateway._adapter import Adapter, Peer, PointError, secret

CLASSES = {
    "register": CosemInterface.REGISTER,
    "extended-register": CosemInterface.EXTENDED_REGISTER,
    "data": CosemInterface.DATA,
    "disconnect-control": CosemInterface.DISCONNECT_CONTROL,
}
VALUE, SCALER_AND_UNIT = 2, 3
DISCONNECT, RECONNECT = 1, 2
INTEGER_ZERO = b"\x0f\x00"
# The library does not decode these tags.
FLOATS = {b"\x17": ">f", b"\x18": ">d"}

# By default it prints every message, with the password in it.
structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))


@dataclass(frozen=True)
class Register:
    kind: CosemInterface
    code: cosem.Obis
    minus: cosem.Obis | None


class _Socket(BlockingTcpIO):  # type: ignore[misc]
    def recv(self, amount: int = 1) -> bytes:
        """The library's never returns once the meter has hung up."""
        data = b""
        while len(data) < amount:
            if not (more := self.tcp_socket.recv(amount - len(data))):
                raise ConnectionError("the meter has closed the connection")
            data += more
        return data


def _obis(point: Table, key: str) -> cosem.Obis:
    groups = re.split(r"[-:.*]", point.get(key, str).strip())
    groups += ["255"] * (len(groups) == 5)
    if len(groups) != 6 or not all(re.fullmatch("[0-9]{1,3}", text) and int(text) < 256 for text in groups):
        raise point.error(key, "is no OBIS code, such as 1-0:1.7.0.255")
    return cosem.Obis(*map(int, groups))


class Dlms(Adapter[Register]):
    default_port = 4059

    def __init__(self, peer: Peer, link: Table) -> None:
        super().__init__(peer, link)
        self._addresses = link.count("client", 0, 65535, 16), link.count("server", 0, 65535, 1)
        self._password = secret(link, "password_env")

    def place(self, point: Table, is_written: bool) -> Register:
        if is_written:
            if "on_above" not in point.values:
                raise point.error(
                    "on_above", "is missing; all that can be set on a meter is its disconnector"
                )
            return Register(CosemInterface.DISCONNECT_CONTROL, _obis(point, "obis"), None)
        minus = None if point.optional("minus", str) is None else _obis(point, "minus")
        return Register(point.choice("class", CLASSES, "register"), _obis(point, "obis"), minus)

    async def connect(self) -> None:
        login = (
            security.NoSecurityAuthentication()
            if self._password is None
            else security.LowLevelSecurityAuthentication(self._password.encode())
        )
        wire = _Socket(self.peer.host, self.peer.port, self.peer.timeout_s)
        self._client = DlmsClient(TcpTransport(*self._addresses, wire), login)
        await asyncio.to_thread(self._client.connect)
        await asyncio.to_thread(self._client.associate)

    async def close(self) -> None:
        self._client.disconnect()

    async def _get(self, kind: CosemInterface, code: cosem.Obis, attribute: int) -> Any:
        try:
            data = await asyncio.to_thread(self._client.get, cosem.CosemAttribute(kind, code, attribute))
        except DataResultError as error:
            raise PointError(f"the meter refuses: {error}") from None
        return (
            struct.unpack(FLOATS[data[:1]], data[1:])[0] if data[:1] in FLOATS else parse_as_dlms_data(data)
        )

    async def _value(self, kind: CosemInterface, code: cosem.Obis) -> float:
        value, exponent = await self._get(kind, code, VALUE), 0
        if not isinstance(value, int | float):
            raise PointError(f"{code.to_string()} is no number")
        if kind in (CosemInterface.REGISTER, CosemInterface.EXTENDED_REGISTER):
            exponent, _unit = await self._get(kind, code, SCALER_AND_UNIT)
        return value * 10.0**exponent

    async def read(self, place: Register) -> float:
        value = await self._value(place.kind, place.code)
        return value if place.minus is None else value - await self._value(place.kind, place.minus)

    async def write(self, place: Register, value: float) -> float:
        # Meters log each operation, and some refuse one that would change nothing.
        if await self.read(place) == value:
            return value
        method = cosem.CosemMethod(place.kind, place.code, RECONNECT if value else DISCONNECT)
        try:
            await asyncio.to_thread(self._client.action, method, INTEGER_ZERO)
        except ActionError as error:
            raise PointError(f"the meter refuses: {error}") from None
        return await self.read(place)
