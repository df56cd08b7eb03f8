"""How late the plant wakes at 1 ms, against a loop that only sleeps to absolute deadlines."""

import ctypes
import tempfile
import time
from pathlib import Path

import gridloop
import numpy as np

from peers.dynamic import AT_NOON
from peers.timing import ROUNDS, scratch

STEPS = 10_000
PERIOD_NS = 1_000_000
TIMER_ABSTIME = 1


def _bare() -> list[float]:
    """The median and the 99th percentile, in microseconds."""
    sleep, deadline, late_ns = ctypes.CDLL(None).clock_nanosleep, (ctypes.c_long * 2)(), []
    began_ns = time.monotonic_ns()
    for due_ns in range(began_ns + PERIOD_NS, began_ns + STEPS * PERIOD_NS, PERIOD_NS):
        deadline[0], deadline[1] = divmod(due_ns, 10**9)
        sleep(time.CLOCK_MONOTONIC, TIMER_ABSTIME, deadline, None)
        late_ns.append(time.monotonic_ns() - due_ns)
    return list(np.percentile(late_ns, [50, 99]) / 1000)


def _gridloop(folder: Path) -> list[float]:
    """With a plan every two seconds, a row recorded every 10 ms, and a client of every signal."""
    keys = AT_NOON | {"ems.cycle": "2s", "record.every": "10ms"}
    with gridloop.start(
        "cigre-mv", duration=f"{STEPS}ms", set=keys, out=tempfile.mkdtemp(dir=folder)
    ) as live:
        for _ in live.subscribe(rate_hz=10):
            pass
    lateness_us = live.wait().summary["pacing"]["lateness_us"]
    return [lateness_us["p50"], lateness_us["p99"]]


def measure() -> None:
    with scratch() as folder:
        own, bare = np.median([[_gridloop(folder), _bare()] for _ in range(ROUNDS)], axis=0)
    for name, own_us, bare_us in zip(["median", "99th percentile"], own, bare, strict=True):
        times = f"gridloop {own_us:.0f} us, bare loop {bare_us:.0f} us"
        print(f"wake-up lateness, {name}: {own_us - bare_us:+.0f} us; {times}", flush=True)
