"""What a federate's TOML file says."""

import re
from dataclasses import dataclass
from pathlib import Path

from gridloop._config import Table
from gridloop._errors import InputError
from gridloop._process import Options

# Not tcp_ss, whose broker in HELICS 3.6 sometimes loses a core that is registering.
CORES = ("zmq", "zmq_ss", "tcp")
YEAR_S = 365 * 86400


@dataclass(frozen=True)
class Publication:
    name: str
    signal: str
    scale: float
    table: Table


@dataclass(frozen=True)
class Subscription:
    command: str
    source: str
    scale: float
    max_age_s: float | None
    table: Table


@dataclass(frozen=True)
class Settings:
    name: str
    scenario: str
    options: Options
    period_s: float
    core: str
    broker_port: int
    timeout_s: float
    wait_limit_s: float
    publications: list[Publication]
    subscriptions: list[Subscription]
    table: Table


def _port(address: str) -> int | None:
    found = re.fullmatch(r"(?:(?:tcp://)?(?:127\.0\.0\.1|localhost):)?([0-9]{1,5})", address.strip())
    return int(found[1]) if found and 0 < int(found[1]) < 65536 else None


def _broker_port(root: Table, given: str | None) -> int:
    written = root.optional("broker", str) if given else root.get("broker", str)
    if port := _port(given or written or ""):
        return port
    reason = "is not a port on loopback; expected as in 127.0.0.1:23404"
    raise InputError(f"--broker {given} {reason}") if given else root.error("broker", reason)


def _options(root: Table, out: str | None, changes: list[str]) -> Options:
    options = Options(pace="max")
    keys = dict(root.get("set", dict, {}))
    for change in changes:
        key, equals, value = change.partition("=")
        if not equals:
            raise InputError(f"--set {change} is not KEY=VALUE")
        # The later of two settings wins.
        keys.pop(key, None)
        keys[key] = value
    options["set"] = keys
    if (duration := root.optional("duration", str)) is not None:
        options["duration"] = duration
    if (folder := root.optional("out", str)) is not None:
        options["out"] = root.file.parent / folder
    if out:
        options["out"] = out
    return options


def _publication(name: str, table: Table) -> Publication:
    return Publication(name, table.get("signal", str), table.get("scale", float, 1.0), table)


def _subscription(command: str, table: Table) -> Subscription:
    source, scale = table.get("from", str), table.get("scale", float, 1.0)
    max_age_s = table.optional("max_age_s", float)
    if max_age_s is not None and max_age_s < 0:
        raise table.error("max_age_s", "is out of range; allowed: 0 or more")
    return Subscription(command, source, scale, max_age_s, table)


def read(file: Path, broker: str | None, out: str | None, changes: list[str]) -> Settings:
    """The other arguments are from the command line, and win over the file."""
    root = Table.load(file)
    name = root.get("name", str, file.stem)
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise root.error("name", "must be a word of letters, digits and _.-")
    scenario = root.get("scenario", str)
    beside = file.parent / scenario
    settings = Settings(
        name=name,
        scenario=str(beside) if beside.exists() else scenario,
        options=_options(root, out, changes),
        period_s=root.within("period_s", 0.001, YEAR_S),
        core=root.choice("core", {core: core for core in CORES}, "zmq"),
        broker_port=_broker_port(root, broker),
        timeout_s=root.within("timeout_s", 1, 3600, 30),
        wait_limit_s=root.within("wait_limit_s", 1, YEAR_S, 600),
        publications=[_publication(*entry) for entry in root.tables("publish").items()],
        subscriptions=[_subscription(*entry) for entry in root.tables("subscribe").items()],
        table=root,
    )
    root.finish()
    if not settings.publications and not settings.subscriptions:
        raise root.error("publish", "and subscribe are both missing; expected at least one entry")
    return settings
