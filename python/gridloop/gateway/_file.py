"""A gateway's file."""

import importlib
import ipaddress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from gridloop._config import Table
from gridloop._errors import extra
from gridloop.gateway import _points
from gridloop.gateway._adapter import Adapter, Peer, secret
from gridloop.gateway._device import Device
from gridloop.gateway._link import Link

# A scheme is also the name of its extra and of its module.
ADAPTERS = {"bacnet": "Bacnet", "dali": "Dali", "dlms": "Dlms", "iec61850": "Iec61850", "mqtt": "Mqtt"}


@dataclass(frozen=True)
class Gateway:
    address: str
    token: str | None
    devices: dict[str, Device]


def load(file: Path) -> Gateway:
    root = Table.load(file)
    token = secret(root, "token_env")
    address = _listen(root, token)
    links = {name: _link(name, table) for name, table in root.tables("link").items()}
    devices = {name: _device(name, table, links) for name, table in root.tables("device").items()}
    root.finish()
    if not devices:
        raise root.error("device", "is missing; expected: a [device.NAME] with a link and points")
    return Gateway(address, token, devices)


def _listen(root: Table, token: str | None) -> str:
    is_port = type(root.values.get("listen")) is int
    given = str(root.get("listen", int)) if is_port else root.get("listen", str, "5556").strip()
    host, _, port = given.rpartition(":")
    try:
        address = ipaddress.IPv4Address("127.0.0.1" if host in ("", "localhost") else host)
        if not 0 <= int(port) <= 65535:
            raise ValueError
    except ValueError:
        raise root.error("listen", "must be a port, or an IPv4 address and a port") from None
    if token is None and not address.is_loopback:
        raise root.error("listen", "can be reached from other computers, so it needs token_env")
    return f"{address}:{int(port)}"


def _link(name: str, table: Table) -> Link:
    try:
        url = urlsplit(table.get("url", str).strip())
        port = url.port
    except ValueError as error:
        raise table.error("url", f"is no URL: {error}") from None
    if url.username is not None:
        raise table.error("url's user", "belongs in the keys username and password_env")
    if url.scheme not in ADAPTERS or not url.hostname or url.path.strip("/") or url.query or port == 0:
        raise table.error("url", f"must be SCHEME://HOST[:PORT], with one of {', '.join(ADAPTERS)}")
    with extra(url.scheme):
        module = importlib.import_module(f"gridloop.gateway._{url.scheme}")
    kind: type[Adapter[Any]] = getattr(module, ADAPTERS[url.scheme])
    every_s, timeout_s = table.within("every_s", 0.01, 3600, 1.0), table.within("timeout_s", 0.01, 60, 2.0)
    stale_after_s = table.within("stale_after_s", every_s, 1e6, 3 * every_s + timeout_s)
    peer = Peer(url.hostname, port or kind.default_port, timeout_s, stale_after_s)
    return Link(name, kind(peer, table), every_s)


def _device(name: str, table: Table, links: dict[str, Link]) -> Device:
    link = links.get(table.get("link", str))
    if link is None:
        raise table.error("link", f"is no link; the file has: {', '.join(links) or 'none'}")
    readings = {key: _points.reading(point, link.adapter) for key, point in table.tables("read").items()}
    setpoints = {key: _points.setpoint(point, link.adapter) for key, point in table.tables("set").items()}
    return Device(name, link, readings, setpoints)
