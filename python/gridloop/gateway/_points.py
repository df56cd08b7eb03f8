"""A point between gridloop's units and the device's: quantity = scale x device value + offset."""

import math
from dataclasses import dataclass
from typing import Any

from gridloop._config import Table
from gridloop.gateway._adapter import ROUNDING, Adapter


@dataclass(frozen=True)
class Reading:
    place: Any
    scale: float
    offset: float


@dataclass(frozen=True)
class Setpoint(Reading):
    low: float
    high: float
    step: float | None
    on_above: float | None

    def to_device(self, value: float) -> float:
        if self.on_above is not None:
            return value > self.on_above
        raw = (value - self.offset) / self.scale
        if self.step is None:
            return raw
        low, high = sorted((end - self.offset) / self.scale / self.step for end in (self.low, self.high))
        steps = min(max(round(raw / self.step), math.ceil(low - ROUNDING)), math.floor(high + ROUNDING))
        return steps * self.step

    def is_on_a_step(self, value: float) -> bool:
        error = abs(self.scale * self.to_device(value) + self.offset - value)
        return self.step is None or error <= ROUNDING * (self.high - self.low)

    def applied(self, value: float, shown: float) -> float:
        """`value` if the device shows what that stands for, since a master knows nothing of its steps."""
        if math.isclose(shown, self.to_device(value), rel_tol=ROUNDING, abs_tol=ROUNDING):
            return value
        if self.on_above is not None:
            return self.high if shown else self.low
        return self.scale * shown + self.offset


def _line(point: Table) -> tuple[float, float]:
    scale = point.get("scale", float, 1.0)
    if not 1e-12 <= abs(scale) <= 1e12:
        raise point.error("scale", "is out of range; allowed: 1e-12 to 1e12, with either sign")
    return scale, point.get("offset", float, 0.0)


def reading(point: Table, adapter: Adapter[Any]) -> Reading | float:
    constant = point.optional("constant", float)
    return Reading(adapter.place(point, False), *_line(point)) if constant is None else constant


def setpoint(point: Table, adapter: Adapter[Any]) -> Setpoint | None:
    """None for one that is taken and dropped."""
    if point.get("ignore", bool, False):
        return None
    low = point.within("min", -1e12, 1e12)
    high, on_above = point.within("max", low, 1e12), point.optional("on_above", float)
    if on_above is not None:
        if not low <= on_above < high:
            raise point.error("on_above", "must be at least min, and below max")
        return Setpoint(adapter.place(point, True), 1.0, 0.0, low, high, None, on_above)
    scale, offset = _line(point)
    step = point.optional("step", float)
    if step is not None:
        step = point.within("step", 1e-9, (high - low) / abs(scale))
    return Setpoint(adapter.place(point, True), scale, offset, low, high, step, None)
