"""BACnet/IP through bacpypes3. It asks one address, and never broadcasts."""

import asyncio
import contextlib
import socket
from collections.abc import Iterator
from dataclasses import dataclass

from bacpypes3.apdu import AbortPDU, ErrorRejectAbortNack
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address
from bacpypes3.primitivedata import ObjectIdentifier

from gridloop._config import Table
from gridloop.gateway._adapter import Adapter, Peer, PointError

KINDS = [f"{a}-{b}" for a in ("analog", "binary", "multi-state") for b in ("input", "output", "value")]
LAST_INSTANCE = 4_194_302
# The places of these bits in an object's status flags.
FLAGS = {1: "a fault", 3: "that it is out of service"}


@dataclass(frozen=True)
class Object:
    identifier: ObjectIdentifier
    is_analog: bool
    priority: int | None


@contextlib.contextmanager
def _refusals() -> Iterator[None]:
    """The library's errors are no `Exception`s."""
    try:
        yield
    except AbortPDU as error:
        raise ConnectionError(str(error)) from None
    except ErrorRejectAbortNack as error:
        raise PointError(f"the device refuses: {error}") from None


class Bacnet(Adapter[Object]):
    default_port = 47808

    def __init__(self, peer: Peer, link: Table) -> None:
        super().__init__(peer, link)
        self._local_port = link.count("local_port", 0, 65535, 0)

    def place(self, point: Table, is_written: bool) -> Object:
        kind = point.choice("object", {kind: kind for kind in KINDS if not is_written or "input" not in kind})
        if is_written and kind.startswith("binary") != ("on_above" in point.values):
            raise point.error("on_above", "is needed for a binary object, and for no other")
        if is_written and kind.startswith("multi") and point.values.get("step") != 1:
            raise point.error("step", "must be 1 for a multi-state object")
        identifier = ObjectIdentifier((kind, point.count("instance", 0, LAST_INSTANCE)))
        priority = point.count("priority", 1, 16, 16) if is_written else None
        return Object(identifier, kind.startswith("analog"), priority)

    async def connect(self) -> None:
        host = await asyncio.to_thread(socket.gethostbyname, self.peer.host)
        # This sends nothing. It finds the interface that leads to the device, and that the port is free.
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            try:
                probe.bind(("", self._local_port))
            except OSError as error:
                raise ConnectionError(f"local_port = {self._local_port}: {error.strerror}") from None
            probe.connect((host, self.peer.port))
            own = IPv4Address(f"{probe.getsockname()[0]}/32:{probe.getsockname()[1]}")
        # A repeated write could land after a newer one.
        identity = DeviceObject(
            objectIdentifier=("device", LAST_INSTANCE), objectName="gridloop", numberOfApduRetries=0
        )
        identity.apduTimeout = round(1000 * self.peer.timeout_s)
        self._app, self._address = NormalApplication(identity, own), IPv4Address(f"{host}:{self.peer.port}")
        # Any answer shows that a device is there. This instance means whichever is asked.
        with contextlib.suppress(PointError), _refusals():
            await self._app.read_property(self._address, f"device,{LAST_INSTANCE + 1}", "object-name")

    async def close(self) -> None:
        self._app.close()

    async def read(self, place: Object) -> float:
        with _refusals():
            flags = await self._app.read_property(self._address, place.identifier, "status-flags")
            value = await self._app.read_property(self._address, place.identifier, "present-value")
        for bit, meaning in FLAGS.items():
            if flags[bit]:
                raise PointError(f"the object reports {meaning}")
        return float(value)

    async def write(self, place: Object, value: float) -> float:
        sent = value if place.is_analog else round(value)
        with _refusals():
            await self._app.write_property(
                self._address, place.identifier, "present-value", sent, priority=place.priority
            )
        return await self.read(place)
