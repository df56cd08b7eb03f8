"""Runs the program that the environment variable GRIDLOOP names, in a scratch folder."""

import contextlib
import csv
import io
import json
import os
import re
import socket
import subprocess
import time
from pathlib import Path

import pytest

GRIDLOOP = os.environ.get("GRIDLOOP", "gridloop")
PATIENCE_S = 60
# A 600 kW battery on a stiff bus, asked for 300 kW.
SCENARIO = """
format = 1
duration = "1h"
plant.step = "100ms"
record.every = "100ms"
bus.b1.kv = 0.4
source.grid.bus = "b1"
battery.store = { bus = "b1", kw = 600, capacity_kwh = 600, p_kw = 300 }
"""


def wait_until(is_met):
    deadline = time.monotonic() + PATIENCE_S
    while not is_met():
        assert time.monotonic() < deadline, "this never came about"
        time.sleep(0.01)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def resident_kb(process):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])


class Lab:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.write("scenario.toml", SCENARIO)

    def write(self, name, text):
        (self.folder / name).write_text(text)

    def bench(self, url, device="", link=""):
        """The battery as a 5 kW device, which is therefore sent 2.5 kW."""
        link = f"[link.wire]\nurl = '{url}'\n{link}\n"
        self.write("bench.toml", f"format = 1\n{link}[device.store]\nlink = 'wire'\nkw = 5\n{device}")

    def start(self, arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = subprocess.Popen([GRIDLOOP, *arguments.split()], cwd=self.folder, **pipes)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def finish(self, process, status=0):
        """Its standard output and error, together."""
        out, error = process.communicate(timeout=PATIENCE_S)
        assert process.returncode == status, out + error
        return out + error

    def call(self, arguments, status=0):
        return self.finish(self.start(arguments), status)

    def summary(self, run="run"):
        return json.loads((self.folder / run / "summary.json").read_text())

    def trace(self, run="run"):
        rows = list(csv.DictReader(io.StringIO(self.call(f"export {run} --format csv"))))
        return {name: [float(row[name]) for row in rows] for name in rows[0]}

    def emulate(self, arguments):
        """The process, and the place that it serves."""
        process = self.start(f"emulate {arguments}")
        return process, process.stdout.readline().split("://")[1].strip()

    def await_controller(self, arguments):
        """The process, and the address that it listens on."""
        process = self.start(f"run {arguments} --controller 127.0.0.1:0")
        line = next(line for line in process.stderr if "listening for a controller" in line)
        return process, line.split()[-1]


@pytest.fixture
def lab(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Lab(tmp_path, stack)
