"""A connection that is made again whenever it fails."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

from gridloop.gateway._adapter import Adapter, PointError

LOG = logging.getLogger("gridloop.gateway")
LONGEST_RETRY_S = 5.0


class Link:
    def __init__(self, name: str, adapter: Adapter[Any], every_s: float) -> None:
        self.name, self.adapter, self.every_s = name, adapter, every_s
        self.failure: str | None = "it is not connected yet"
        self.was_tried = asyncio.Event()
        # What comes before any poll on a new connection, since a poll that hangs would end it.
        self.first_jobs: list[Callable[[], Awaitable[object]]] = []
        self.takes_polls = False
        # What the log last had, and whether connecting again would be no news, as with a silent server.
        self._logged, self._fails_in_use = "", False
        self._lost, self._hurry, self._turn = asyncio.Event(), asyncio.Event(), asyncio.Lock()

    def hurry(self) -> None:
        """Ends the pause before the next attempt to connect."""
        self._hurry.set()

    async def keep_connected(self) -> None:
        pause_s = 0.1
        try:
            while True:
                try:
                    async with self._turn:
                        await self.adapter.prepare()
                        # Not wait_for, which in Python 3.11 can swallow a cancellation.
                        async with asyncio.timeout(self.adapter.peer.timeout_s):
                            await self.adapter.connect()
                except Exception as error:
                    self._fail(error, is_in_use=False)
                else:
                    self.failure, self.takes_polls = None, False
                    self._lost.clear()
                    if not self._fails_in_use:
                        self._log("connected")
                    await asyncio.gather(*(job() for job in self.first_jobs))
                    self.takes_polls = True
                    # One of these may hang too.
                    self.first_jobs = self.first_jobs[1:] + self.first_jobs[:1]
                self.was_tried.set()
                began = asyncio.get_running_loop().time()
                await self._lost.wait()
                await self._close()
                has_lasted = asyncio.get_running_loop().time() - began > LONGEST_RETRY_S
                pause_s = 0.1 if has_lasted else min(2 * pause_s, LONGEST_RETRY_S)
                self._hurry.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(pause_s):
                        await self._hurry.wait()
        finally:
            await self._close()

    @contextlib.asynccontextmanager
    async def exchange(self, place: Any, *, is_poll: bool = False) -> AsyncIterator[Adapter[Any]]:
        """Whatever goes wrong inside comes out as a `PointError`."""
        self._require_connection()
        if is_poll and not self.takes_polls:
            raise PointError(f"link {self.name} has only just connected")
        async with self._turn if self.adapter.takes_turns else contextlib.nullcontext():
            self._require_connection()
            try:
                async with asyncio.timeout(self.adapter.patience_s(place)):
                    yield self.adapter
            except PointError:
                raise
            except Exception as error:
                self._fail(error, is_in_use=True)
                self._require_connection()
            if self.failure is None:
                self._log("connected")

    def _require_connection(self) -> None:
        if self.failure is not None:
            raise PointError(f"link {self.name} is down: {self.failure}")

    def _fail(self, error: Exception, is_in_use: bool) -> None:
        peer = self.adapter.peer
        cause = "no answer in time" if isinstance(error, TimeoutError) else str(error)
        self.failure = f"{peer.host}:{peer.port}: {cause or type(error).__name__}"
        self._fails_in_use = is_in_use
        self._log(self.failure)
        self._lost.set()

    def _log(self, news: str) -> None:
        if news != self._logged:
            LOG.info("link %s: %s", self.name, news)
        self._logged = news

    async def _close(self) -> None:
        with contextlib.suppress(Exception):
            async with asyncio.timeout(self.adapter.peer.timeout_s):
                await self.adapter.close()
