"""Runs for long, and shows the memory and every link fault: a week at full speed, then 20 minutes paced."""

import argparse
import collections
import json
import os
import random
import re
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import gridloop
from websockets.sync.client import ClientConnection, connect

SCENARIO, DEVICE = "hybrid-ac-dc", "dc_battery"
HOUR_S, FAULT_FROM_S, FAULT_FOR_S = 3600, 600, 1800
# The longest wait of a failing device for its next attempt, and then some.
RECOVERY_S = 300
FAULTS = {
    "loss": "loss_pct = 20",
    "corruption": "corrupt_pct = 20",
    "unplugged": "unplug = true",
    "restart": "restart = true",
    "delay": "delay = '100ms', jitter = '200ms'",
}
COUNTS = ("exchanges", "timeouts", "errors", "missed", "down_s")
MOST_CLIENTS = 8


def start(folder: Path, *options: str) -> "subprocess.Popen[str]":
    command = [os.environ.get("GRIDLOOP", "gridloop"), "run", SCENARIO, f"--out={folder / 'run'}", *options]
    with (folder / "log").open("w") as log:
        return subprocess.Popen(command, stdout=log, stderr=log, text=True)


def resident_mb(process: "subprocess.Popen[str]") -> float:
    found = re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) / 1000 if found else 0


def show_memory(samples: list[float], parts: int) -> None:
    """Leaves out the end, at which the report is written."""
    size = int(0.98 * len(samples)) // parts
    peaks = [max(samples[part * size : (part + 1) * size]) for part in range(parts)]
    print(f"most resident MB in each of {parts} parts:", " ".join(f"{peak:.1f}" for peak in peaks))


def summary(folder: Path) -> Any:
    result = json.loads((folder / "run/summary.json").read_text())
    print(f"{result['status']}: {result['simulated_s'] / HOUR_S:.0f} h in {result['wall_s']:.0f} s")
    return result


def week(folder: Path) -> bool:
    process, samples = start(folder, "--duration=168h"), []
    while process.poll() is None:
        samples.append(resident_mb(process))
        time.sleep(0.2)
    show_memory(samples, 7)
    return bool(summary(folder)["status"] == "passed")


def fault_of(hour: int) -> str:
    return list(FAULTS)[hour % len(FAULTS)]


def bench(hours: int) -> str:
    lines = ["format = 1", "link.serial = { emulate = 'modbus+rtu', every = '1min', timeout = '200ms' }"]
    lines.append(f"device.{DEVICE} = {{ link = 'serial', kw = 5 }}")
    for hour in range(hours):
        span = f"at = '{hour * HOUR_S + FAULT_FROM_S}s', for = '{FAULT_FOR_S}s'"
        lines.append(f"misbehaviour.h{hour} = {{ {span}, {FAULTS[fault_of(hour)]} }}")
    return "\n".join(lines)


def visit(url: str, clients: list[ClientConnection], chance: random.Random) -> None:
    """One more client comes and stops reading, and one leaves, half of the time without a word."""
    clients.append(connect(f"ws://{url}/ws", proxy=None, close_timeout=0.1).__enter__())
    clients[-1].recv(10)
    if len(clients) > MOST_CLIENTS:
        leaving = clients.pop(chance.randrange(len(clients)))
        if chance.random() < 0.5 and leaving.socket.fileno() >= 0:
            leaving.socket.shutdown(socket.SHUT_RDWR)
        leaving.close()


def paced(folder: Path, hours: int) -> bool:
    (folder / "bench.toml").write_text(bench(hours))
    options = [f"--duration={hours}h", "--pace=60x", f"--bench={folder / 'bench.toml'}", "--listen=0"]
    process = start(folder, *options, "--set=expect=")
    while not (found := re.search(r"http://([^/\s]+)", (folder / "log").read_text())):
        if process.poll() is not None:
            sys.exit((folder / "log").read_text())
        time.sleep(0.1)

    run, chance, samples = gridloop.Client(found[1]), random.Random(0), []
    clients: list[ClientConnection] = []
    before = dict.fromkeys(COUNTS, 0.0)
    by_cause: dict[str, dict[str, float]] = collections.defaultdict(lambda: dict.fromkeys(COUNTS, 0.0))
    # It stops looking a little before the run ends.
    while (status := run.status(DEVICE))["t_s"] < hours * HOUR_S - RECOVERY_S:
        hour, second = divmod(int(status["t_s"]), HOUR_S)
        is_faulty = FAULT_FROM_S <= second < FAULT_FROM_S + FAULT_FOR_S + RECOVERY_S
        counts = status["bindings"][0]["counts"]
        for key in COUNTS:
            by_cause[fault_of(hour) if is_faulty else "none"][key] += counts[key] - before[key]
        before = counts
        visit(found[1], clients, chance)
        run.history("*.soc_pct", points=50)
        samples.append(resident_mb(process))
        time.sleep(0.5)
    process.wait(120)
    for client in clients:
        client.close()

    print(f"{len(samples)} clients came and went")
    show_memory(samples, 10)
    result = summary(folder)
    print(f"{'cause':12}", *(f"{key:>10}" for key in COUNTS))
    for cause, own in [*by_cause.items(), ("summary", result["links"]["serial"])]:
        print(f"{cause:12}", *(f"{own[key]:10.0f}" for key in COUNTS))
    failures = {cause: own["timeouts"] + own["errors"] for cause, own in by_cause.items()}
    unexplained, total = failures.pop("none"), sum(result["links"]["serial"][key] for key in COUNTS[1:3])
    is_accounted = unexplained == 0 and all(failures.values()) and sum(failures.values()) == total
    return result["status"] == "passed" and is_accounted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=20, help="of the paced run, each a simulated hour")
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        sys.exit(not all([week(Path(one)), paced(Path(other), minutes)]))


if __name__ == "__main__":
    main()
