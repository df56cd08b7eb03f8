"""Starting runs."""

import contextlib
import subprocess
from collections.abc import Callable, Mapping, Sequence
from typing import Self, Unpack

from gridloop._client import Client
from gridloop._errors import GridloopError
from gridloop._lockstep import Lockstep
from gridloop._process import CONTROL_ROOM, AnyPath, Options, Process
from gridloop._result import Result, finished
from gridloop._state import State, listed

Controller = Callable[[State], Mapping[str, float] | None]
# A run writes its report before it ends.
LONGEST_END_S = 600


def run(
    scenario: AnyPath,
    controller: Controller | None = None,
    *,
    cycle: str | None = None,
    signals: str | Sequence[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """Runs a scenario to its end. An aborted run raises `Aborted`; a failed expectation does not.

    A `controller` takes the place of the EMS. Once in each `cycle` it gets the `signals`, or all of them, and
    returns the commands to write. If it raises, the run gets an emergency stop.
    """
    if controller is None:
        if cycle or signals:
            raise TypeError("`cycle` and `signals` are for a controller, and there is none")
        process = Process(scenario, options)
        try:
            return finished(process.wait())
        finally:
            process.stop()
    with contextlib.closing(
        Lockstep(scenario, options, cycle, listed(signals) if signals else None)
    ) as plant:
        while not plant.is_done:
            commands = controller(plant.state)
            if not isinstance(commands, Mapping | None):
                raise TypeError(f"a controller returns commands by name, or None, and not {commands!r}")
            plant.step(commands or {})
        return plant.result()


class Live(Client):
    """A run that `start` has begun. Leaving a `with` block ends it, and an exception there aborts it."""

    def __init__(self, process: Process) -> None:
        super().__init__(process.address(CONTROL_ROOM), token="")
        self._process = process

    def wait(self, timeout_s: float | None = None) -> Result:
        """Waits until the run has ended."""
        try:
            return finished(self._process.wait(timeout_s))
        except subprocess.TimeoutExpired:
            raise TimeoutError(f"the run has not ended within {timeout_s} s") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None:
                # It may have ended by itself, and `wait` tells how.
                with contextlib.suppress(GridloopError):
                    self.end()
                with contextlib.suppress(GridloopError, subprocess.TimeoutExpired):
                    self._process.wait(LONGEST_END_S)
        finally:
            self._process.stop()


def start(scenario: AnyPath, *, paused: bool = False, **options: Unpack[Options]) -> Live:
    """Starts a run with its control room on a free loopback port, by default in real time."""
    options.setdefault("pace", "realtime")
    return Live(Process(scenario, options, "--listen=127.0.0.1:0", *(["--paused"] if paused else [])))
