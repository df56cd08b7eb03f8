"""How time and memory grow with the buses and with the duration, and how large a feeder keeps real time."""

import contextlib
import json
import os
import re
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from peers.feeder import Feeder
from peers.timing import scratch, shown


class Cost(NamedTuple):
    whole_s: float
    step_s: float
    p99_s: float
    megabytes: float


def _peak_megabytes(child: "subprocess.Popen[bytes]") -> float:
    """Waits for it. The system's own figure would include this process, from which it was forked."""
    peak_kb = 0
    while child.poll() is None:
        with contextlib.suppress(OSError):
            found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{child.pid}/status").read_text())
            peak_kb = int(found[1]) if found else peak_kb
        time.sleep(0.005)
    return peak_kb / 1000


def _cost(scenario: Path | str, folder: Path, *arguments: str) -> Cost:
    """The medians of three runs. The whole is that of the process, with its reading and its report."""
    costs = []
    for _ in range(3):
        out, began = Path(tempfile.mkdtemp(dir=folder)), time.perf_counter()
        command = [os.environ["GRIDLOOP"], "run", str(scenario), f"--out={out}", *arguments]
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        megabytes, whole_s = _peak_megabytes(child), time.perf_counter() - began
        summary = json.loads((out / "summary.json").read_text())
        step_s, p99_us = summary["wall_s"] / summary["plant"]["steps"], summary["plant"]["step_us"]["p99"]
        costs.append((whole_s, step_s, p99_us / 1e6, megabytes))
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def measure_sizes() -> None:
    with scratch() as folder:
        by_size = {}
        for buses in (100, 1000, 2000, 10_000, 20_000):
            file = Feeder(buses).write(folder)
            cost = by_size[buses] = _cost(file, folder, "--duration=2000s", "--set=record.every=1000s")
            steps = f"a step {shown(cost.step_s)}, the plant's 99th percentile {shown(cost.p99_s)}"
            print(f"{buses} buses: {steps}; 2,000 with reading and report {shown(cost.whole_s)}", flush=True)
        for buses in (100, 1000, 2000):
            small, large = by_size[buses], by_size[10 * buses]
            ratios = (
                f"a step {large.step_s / small.step_s:.1f}, the whole {large.whole_s / small.whole_s:.1f}"
            )
            print(f"ten times {buses} buses, in times as long: {ratios}")


def measure_durations() -> None:
    """Whole periods of the profiles, so that the work repeats: one is mostly plans, the other steps."""
    for name, hours, step in [("online-dispatch", 96, "5min"), ("campus-testbed", 120, "1s")]:
        with scratch() as folder:
            short, long = (
                _cost(name, folder, f"--duration={span}h", f"--set=plant.step={step}")
                for span in (hours, 10 * hours)
            )
        memory = f"{long.megabytes:.0f} MB against {short.megabytes:.0f} MB"
        print(f"ten times {hours} h of {name}: {long.whole_s / short.whole_s:.1f} times as long, {memory}")
