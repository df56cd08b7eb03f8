"""What the gateway asks of each protocol."""

import abc
import os
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from gridloop._config import Table

Place = TypeVar("Place")
# The share of a link's timeout that a device gets to show a new setpoint; the rest is for the last exchange.
SETTLING = 0.7
# What a 32-bit float loses.
ROUNDING = 1e-6


class PointError(Exception):
    """One point is bad or refused, on a connection that still works. Any other error ends that."""


@dataclass(frozen=True)
class Peer:
    host: str
    port: int
    timeout_s: float
    stale_after_s: float


class Adapter(abc.ABC, Generic[Place]):
    """One link. Values are in the device's own units, and a switch is written as a bool."""

    default_port: ClassVar[int]
    # Whether one exchange must end before the next begins.
    takes_turns: ClassVar[bool] = True

    def __init__(self, peer: Peer, link: Table) -> None:
        self.peer = peer

    @abc.abstractmethod
    def place(self, point: Table, is_written: bool) -> Place:
        """Reads the keys that say where a point is."""

    def patience_s(self, place: Place) -> float:
        """The longest that one read or write may take."""
        return self.peer.timeout_s

    async def prepare(self) -> None:  # noqa: B027
        """What comes before each `connect`, and is not the device's time."""

    @abc.abstractmethod
    async def connect(self) -> None: ...

    @abc.abstractmethod
    async def close(self) -> None:
        """Also called after a `connect` that failed."""

    @abc.abstractmethod
    async def read(self, place: Place) -> float: ...

    @abc.abstractmethod
    async def write(self, place: Place, value: float) -> float:
        """Returns the read-back, or `value` itself if the device shows its nearest step."""


def secret(table: Table, key: str) -> str | None:
    """The content of the environment variable that `key` names."""
    name = table.optional(key, str)
    if name is not None and not os.environ.get(name):
        raise table.error(key, "names an environment variable that is not set")
    return None if name is None else os.environ[name]
