"""One device: its latest readings with their quality, and the timer that makes it safe."""

import asyncio
import math
import time
from collections.abc import Mapping

from gridloop.gateway._adapter import PointError
from gridloop.gateway._link import LOG, Link
from gridloop.gateway._points import Reading, Setpoint

LOOK_EVERY_S = 0.05
RETRY_S = 0.5


class Device:
    def __init__(
        self,
        name: str,
        link: Link,
        readings: Mapping[str, Reading | float],
        setpoints: Mapping[str, Setpoint | None],
    ) -> None:
        self.name, self.link, self._setpoints = name, link, setpoints
        self._readings = {key: point for key, point in readings.items() if isinstance(point, Reading)}
        self._values = {key: point for key, point in readings.items() if isinstance(point, float)}
        self.points = f"reads {', '.join(readings) or 'nothing'}; sets {', '.join(setpoints) or 'nothing'}"
        self._faults = dict.fromkeys(self._readings, "it has not been read yet")
        self._read_at: dict[str, float] = {}
        # For each setpoint that may not be safe: when it runs out, and its safe value.
        self._timers: dict[str, tuple[float, float]] = {}
        self._writing = asyncio.Lock()
        self._is_stopping = False
        self.was_polled = asyncio.Event()
        link.first_jobs.append(self._revert)

    async def keep_polling(self) -> None:
        await self.link.was_tried.wait()
        while True:
            began = time.monotonic()
            for name, point in self._readings.items():
                await self._poll(name, point)
            self.was_polled.set()
            await asyncio.sleep(began + self.link.every_s - time.monotonic())

    async def _poll(self, name: str, point: Reading) -> None:
        try:
            async with self.link.exchange(point.place, is_poll=True) as adapter:
                value = point.scale * await adapter.read(point.place) + point.offset
            if not math.isfinite(value):
                raise PointError("it is no finite number")
        except PointError as error:
            if self.link.failure is None and self.link.takes_polls and self._faults.get(name) != str(error):
                LOG.warning("%s.%s: %s", self.name, name, error)
            self._faults[name] = str(error)
        else:
            self._values[name], self._read_at[name] = value, time.monotonic()
            self._faults.pop(name, None)

    def quality(self) -> dict[str, str]:
        """For each reading `good`, or why it is not."""

        def judge(name: str) -> str:
            if name in self._faults:
                return f"bad: {self._faults[name]}"
            age_s = time.monotonic() - self._read_at[name]
            return (
                f"stale: it is {age_s:.1f} s old" if age_s > self.link.adapter.peer.stale_after_s else "good"
            )

        return {name: judge(name) for name in self._readings}

    def measure(self) -> dict[str, float]:
        for name, quality in self.quality().items():
            if quality != "good":
                raise PointError(f"{self.name}.{name} is {quality}")
        return dict(self._values)

    async def control(
        self, values: Mapping[str, float], safe: Mapping[str, float], revert_s: float
    ) -> dict[str, float]:
        """Nothing is written unless every value, safe ones too, is one that the owner allows."""
        for name, value in (*values.items(), *safe.items()):
            if name not in self._setpoints:
                raise PointError(f"{self.name} has no set.{name:.80} in the gateway; it {self.points}")
            point = self._setpoints[name]
            if point is not None and not point.low <= value <= point.high:
                allowed = f"{point.low:g} to {point.high:g}"
                raise PointError(f"{self.name}.{name} = {value:g} is out of range; allowed: {allowed}")
        for name, value in safe.items():
            if (point := self._setpoints[name]) is not None and not point.is_on_a_step(value):
                raise PointError(f"the safe value of {self.name}.{name}, {value:g}, is none of its steps")
        if revert_s and (lacking := [name for name in values if name not in safe]):
            raise PointError(f"`revert_s` needs a value in `safe` for {lacking[0]}")
        asked_at, applied, failure = time.monotonic(), {}, None
        async with self._writing:
            # Its master has given up on it by now, and may want something else.
            if self._is_stopping or time.monotonic() - asked_at > self.link.adapter.peer.timeout_s:
                failure = PointError(f"{self.name} is {'stopping' if self._is_stopping else 'busy'}")
            for name, value in values.items():
                is_safe = value == safe.get(name)
                if failure is not None and not is_safe:
                    continue
                # A write that fails may still have arrived, so its timer comes first.
                if name in safe:
                    self._timers[name] = (asked_at + (0 if is_safe else revert_s or math.inf), safe[name])
                try:
                    applied[name] = await self._write(name, value)
                except PointError as error:
                    failure = failure or error
                else:
                    if name not in safe or (is_safe and applied[name] == value):
                        self._timers.pop(name, None)
        if failure is not None and len(applied) < len(values):
            raise failure
        return applied

    async def _write(self, name: str, value: float) -> float:
        if (point := self._setpoints[name]) is None:
            return value
        try:
            async with self.link.exchange(point.place) as adapter:
                shown = await adapter.write(point.place, point.to_device(value))
            if not math.isfinite(applied := point.applied(value, shown)):
                raise PointError("it reads back as no finite number")
        except PointError as error:
            raise PointError(f"{self.name}.{name}: {error}") from None
        return applied

    async def keep_timers(self) -> None:
        reported = None
        while True:
            failure = await self._revert()
            if failure is not None and failure != reported:
                LOG.warning("not safe yet: %s", failure)
            reported = failure
            await asyncio.sleep(LOOK_EVERY_S if failure is None else RETRY_S)

    async def stop(self) -> bool:
        """Whether each setpoint that was written has read back as safe."""
        self._is_stopping = True
        deadline = time.monotonic() + 2 * self.link.adapter.peer.timeout_s + 2 * RETRY_S
        while (failure := await self._revert()) is not None and time.monotonic() < deadline:
            await asyncio.sleep(RETRY_S)
        if failure is not None:
            LOG.error("NOT CONFIRMED SAFE: %s", failure)
        return failure is None

    async def _revert(self) -> str | None:
        """Makes safe whatever has run out, and returns why it could not."""
        failure = None
        async with self._writing:
            for name, (due, safe) in list(self._timers.items()):
                if due > time.monotonic() and not self._is_stopping:
                    continue
                try:
                    if (applied := await self._write(name, safe)) != safe:
                        raise PointError(f"{self.name}.{name} reads back as {applied:g}, not {safe:g}")
                except PointError as error:
                    failure = str(error)
                    self.link.hurry()
                else:
                    del self._timers[name]
                    LOG.info("%s.%s: back at its safe value, %g", self.name, name, safe)
        return failure
