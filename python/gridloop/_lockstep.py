"""The controller's end of the ZeroMQ protocol, for a run that this process has started."""

import contextlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import zmq

from gridloop._errors import Aborted, GridloopError, InputError, Refused
from gridloop._process import CONTROLLER, AnyPath, Options, Process
from gridloop._result import Result, finished
from gridloop._state import State

PROTOCOL = 1
LOOK_EVERY_MS = 200


class Lockstep:
    """A run that goes one cycle further with each `step`."""

    def __init__(
        self,
        scenario: AnyPath,
        options: Options,
        cycle: str | None,
        signals: Sequence[str] | None,
        *flags: str,
    ) -> None:
        cycles = [f"--set=ems.cycle={cycle}"] if cycle else []
        self._process = Process(scenario, options, "--controller=127.0.0.1:0", *cycles, *flags)
        address = self._process.address(CONTROLLER)
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REQ)
        # A relaxed socket can send the emergency stop even if an interrupt left a reply unread.
        self._socket.set(zmq.REQ_RELAXED, 1)
        self._socket.set(zmq.REQ_CORRELATE, 1)
        self._socket.set(zmq.LINGER, 0)
        self._socket.set(zmq.RCVTIMEO, LOOK_EVERY_MS)
        self._socket.connect(address)
        self.is_done = False
        self.reason: str | None = None
        try:
            hello = self._ask(op="hello", protocol=PROTOCOL, name="python", signals=signals)
        except Refused as error:
            self.close()
            raise InputError(str(error)) from None
        # A paced run may be over by now, and then says only that.
        self.table: dict[str, dict[str, Any]] = {row["name"]: row for row in hello.get("signals", [])}

    def _receive(self) -> bytes | None:
        try:
            return self._socket.recv()
        except zmq.Again:
            return None

    def _ask(self, **request: object) -> dict[str, Any]:
        self._socket.send(json.dumps(request).encode())
        answer, is_running = self._receive(), True
        while answer is None and is_running:
            # Its last answer may still be on the way when it has ended.
            is_running, answer = self._process.is_running(), self._receive()
        if answer is None:
            self.is_done = True
            self.reason = Result(self._process.wait()).summary.get("reason")
            return {}
        reply: dict[str, Any] = json.loads(answer.decode())
        if "error" in reply:
            raise Refused(reply["error"])
        self._step, self.is_done, self.reason = reply["step"], reply["done"], reply.get("reason")
        self.state = State(reply["t_s"], reply["values"])
        return reply

    def step(self, commands: Mapping[str, float]) -> None:
        try:
            numbers = {name: float(value) for name, value in commands.items()}
        except (TypeError, ValueError):
            raise Refused(f"every command needs a number, and these are {commands}") from None
        for name, value in numbers.items():
            if not math.isfinite(value):
                raise Refused(f"{name} = {value} is not a finite number")
        self._ask(op="step", step=self._step, set=numbers)

    def result(self) -> Result:
        return finished(self._process.wait())

    def close(self) -> None:
        """A run that is not over gets an emergency stop."""
        if not self.is_done and not self._socket.closed:
            with contextlib.suppress(GridloopError):
                self._ask(op="estop")
        self._socket.close()
        if self.is_done:
            with contextlib.suppress(Aborted):
                self._process.wait()
        self._process.stop()
