"""DALI lamps behind a daliserver, through python-dali. A value is the light output in percent."""

import asyncio
import math
import socket
import statistics
import time
from typing import Any

from dali.address import GearShort
from dali.driver.daliserver import DaliServer
from dali.gear.general import DAPC, QueryActualLevel, QueryMinLevel

from gridloop._config import Table
from gridloop.gateway._adapter import SETTLING, Adapter, PointError

# IEC 62386-102: levels 1 to 254 span three decades, from 0.1 % to 100 %.
LEVELS_PER_DECADE = 253 / 3
UNKNOWN_LEVEL = 255
# A setpoint takes three exchanges of up to 50 ms with each lamp.
LAMP_S = 0.15


def _percent(level: int) -> float:
    return math.pow(10, (level - 1) / LEVELS_PER_DECADE - 1) if level else 0.0


class Dali(Adapter[list[int]]):
    default_port = 55825

    def place(self, point: Table, is_written: bool) -> list[int]:
        lamps = point.get("lamps", list)
        if not lamps or not all(type(lamp) is int and 0 <= lamp <= 63 for lamp in lamps):
            raise point.error("lamps", "must be a list of short addresses, 0 to 63")
        if "on_above" in point.values:
            raise point.error("on_above", "does not apply to lamps; use step = 100")
        return lamps

    def patience_s(self, place: list[int]) -> float:
        return self.peer.timeout_s + LAMP_S * len(place)

    async def connect(self) -> None:
        address = (self.peer.host, self.peer.port)
        self._socket = await asyncio.to_thread(socket.create_connection, address, self.peer.timeout_s)
        self._server = DaliServer(multiple_frames_per_connection=True)
        # The library's own socket would have no timeout.
        self._server._s = self._socket

    async def close(self) -> None:
        self._socket.close()

    async def _send(self, command: Any) -> Any:
        return await asyncio.to_thread(self._server.send, command)

    async def _level(self, query: Any, lamp: int) -> int:
        frame = (await self._send(query(GearShort(lamp)))).raw_value
        if frame is None:
            raise PointError(f"lamp {lamp} does not answer")
        if frame.error:
            raise PointError(f"several lamps answer at address {lamp}")
        if frame.as_integer == UNKNOWN_LEVEL:
            raise PointError(f"lamp {lamp} has failed, or is starting")
        return int(frame.as_integer)

    async def read(self, place: list[int]) -> float:
        return statistics.fmean([_percent(await self._level(QueryActualLevel, lamp)) for lamp in place])

    async def write(self, place: list[int], value: float) -> float:
        if not -1e-6 <= value <= 100 + 1e-6:
            raise PointError(f"it would be {value:g} % of full light; check its scale")
        wanted, failure = {}, None
        for lamp in place:
            # One dead lamp must not keep the others from their safe level.
            try:
                levels = (0, *range(await self._level(QueryMinLevel, lamp), UNKNOWN_LEVEL))
            except PointError as error:
                failure = error
                continue
            wanted[lamp] = min(levels, key=lambda level: abs(_percent(level) - value))
            await self._send(DAPC(GearShort(lamp), wanted[lamp]))
        if failure is not None:
            raise failure
        deadline = time.monotonic() + SETTLING * self.peer.timeout_s
        for lamp, level in wanted.items():
            # It may be fading.
            while (shown := await self._level(QueryActualLevel, lamp)) != level:
                if time.monotonic() > deadline:
                    return _percent(shown)
                await asyncio.sleep(0.05)
        return value
