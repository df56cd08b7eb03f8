"""A gateway's process, and a master for it."""

import os
import subprocess
import sys
from pathlib import Path

import gridloop
import zmq
from conftest import PATIENCE_S, wait_until

NO_REACTIVE = "read.q_kvar.constant = 0\nset.demand_kvar.ignore = true\n"


def start(lab, text, *options, **variables):
    lab.write("gateway.toml", f"format = 1\n{text}")
    environment = os.environ | {"PYTHONPATH": str(Path(gridloop.__file__).parents[1])} | variables
    arguments = [sys.executable, "-m", "gridloop.gateway", "gateway.toml", *options]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = lab.stack.enter_context(subprocess.Popen(arguments, cwd=lab.folder, env=environment, **pipes))
    lab.stack.callback(process.kill)
    return process


class Gateway:
    """With one link, and a device `store` on it."""

    def __init__(self, lab, url, points, link="", top="", **variables):
        link = f"[link.field]\nurl = '{url}'\nevery_s = 0.05\n{link}\n"
        self.lab = lab
        self.process = start(
            lab, f"listen = 0\n{top}\n{link}[device.store]\nlink = 'field'\n{points}", **variables
        )
        line = self.process.stdout.readline()
        assert line.startswith("serving "), self.process.stderr.read()
        self.url = line.split()[-1]
        self.socket = lab.stack.enter_context(zmq.Context.instance().socket(zmq.REQ))
        self.socket.rcvtimeo, self.socket.linger = 1000 * PATIENCE_S, 0
        self.socket.connect(self.url.removeprefix("zmq+"))

    def ask(self, op, **keys):
        self.socket.send_json({"protocol": 1, "seq": 5, "op": op, "device": "store"} | keys)
        reply = self.socket.recv_json()
        assert reply.pop("seq") == 5
        return reply

    def control(self, **values):
        return self.ask("control", set=values)

    def await_error(self, reason):
        wait_until(lambda: reason in self.ask("measure").get("error", ""))

    def await_value(self, name, value):
        wait_until(lambda: self.ask("measure").get("values", {}).get(name) == value)

    def stop(self, status=0):
        self.process.terminate()
        said = self.lab.finish(self.process, status)
        assert "Traceback" not in said
        return said
