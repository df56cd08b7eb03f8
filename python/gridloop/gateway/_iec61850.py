"""IEC 61850 MMS. Each link's client is a process, since libiec61850's binding blocks all threads."""

import asyncio
import json
import re
import sys
import time
from pathlib import Path
from typing import Any

import pyiec61850.pyiec61850  # noqa: F401  (a missing extra is to show when the file is read)

from gridloop._config import Table
from gridloop.gateway._adapter import ROUNDING, SETTLING, Adapter, PointError

CLIENT = Path(__file__).with_name("_iec61850_client.py")


class Iec61850(Adapter[str]):
    default_port = 102

    def place(self, point: Table, is_written: bool) -> str:
        reference = point.get("object", str).strip()
        if len(reference) > 110 or not re.fullmatch(r"\w{1,64}/\w+(\.\w+)+", reference, re.ASCII):
            raise point.error("object", "must name a data object, such as DERBattery/MMXU1.TotW")
        return reference

    async def prepare(self) -> None:
        # In a session of its own it outlives a Ctrl-C, and can still write the safe values.
        pipe = asyncio.subprocess.PIPE
        self._client = await asyncio.create_subprocess_exec(
            sys.executable, "-P", CLIENT, stdin=pipe, stdout=pipe, start_new_session=True
        )
        await self._answer()

    async def connect(self) -> None:
        await self._call("connect", self.peer.host, self.peer.port, self.peer.timeout_s)

    async def close(self) -> None:
        self._client.kill()
        await self._client.wait()

    async def _call(self, *request: object) -> Any:
        assert self._client.stdin
        self._client.stdin.write(f"{json.dumps(request)}\n".encode())
        return await self._answer()

    async def _answer(self) -> Any:
        assert self._client.stdout
        outcome, content = json.loads(
            await self._client.stdout.readline() or '["failed", "its client ended"]'
        )
        if outcome != "done":
            raise PointError(content) if outcome == "refused" else ConnectionError(content)
        return content

    async def read(self, place: str) -> float:
        return float(await self._call("read", place))

    async def write(self, place: str, value: float) -> float:
        deadline = time.monotonic() + SETTLING * self.peer.timeout_s
        sent = await self._call("write", place, value)
        while abs((shown := await self.read(place)) - sent) > ROUNDING * abs(sent):
            if time.monotonic() > deadline:
                return shown
            await asyncio.sleep(0.02)
        return value
