"""Starts a HELICS broker on loopback, an OpenDSS feeder and two gridloop microgrids.

It needs: pip install 'gridloop[helics]' opendssdirect.py
"""

import argparse
import importlib.util
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
RUN_LIMIT_S = 600
# For the survivors of a failure to abort their runs, and then again for each signal.
GRACE_S = 15

Federates = dict[str, subprocess.Popen[bytes]]


def start(port: int, out: Path) -> Federates:
    commands = {"feeder": [str(HERE / "feeder.py"), str(port), str(out / "feeder.csv")]}
    for name in ("north", "south"):
        file = str(HERE / f"{name}.toml")
        commands[name] = ["-m", "gridloop.federate", file, f"--broker={port}", f"--out={out / name}"]
    return {name: subprocess.Popen([sys.executable, *command]) for name, command in commands.items()}


def watch(federates: Federates) -> tuple[int, str | None]:
    """The exit status, and the cause if the federation has to be ended. A failed expectation is none."""
    deadline = time.monotonic() + RUN_LIMIT_S
    while time.monotonic() < deadline:
        statuses = {name: process.poll() for name, process in federates.items()}
        ended = sorted((status, name) for name, status in statuses.items() if status is not None)
        for status, name in ended:
            if status < 0:
                return 3, f"the federate {name} was killed by {signal.Signals(-status).name}"
            if status > 1 or (status and name == "feeder"):
                return 2 if status == 2 else 3, f"the federate {name} ended with status {status}"
        if len(ended) == len(federates):
            return ended[-1][0], None
        time.sleep(0.05)
    return 3, f"the federation has not ended within {RUN_LIMIT_S} s"


def clear_up(federates: Federates) -> None:
    for stop in (subprocess.Popen.terminate, subprocess.Popen.kill):
        deadline = time.monotonic() + GRACE_S
        for process in federates.values():
            try:
                process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                stop(process)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(time.strftime("runs/federation-%Y%m%dT%H%M%S")))
    out = parser.parse_args().out
    if not all(map(importlib.util.find_spec, ("gridloop", "helics", "opendssdirect"))):
        parser.error("this needs: pip install 'gridloop[helics]' opendssdirect.py")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        parser.error(f"--out {out} is not an empty folder")
    out.mkdir(parents=True, exist_ok=True)

    import helics as h

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = f"--federates=3 --local_interface=127.0.0.1 --port={port} --timeout=10s --tick=1s"
    broker = h.helicsCreateBroker("zmq_ss", "", f"{options} --terminate_on_error")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    federates = start(port, out)
    try:
        status, cause = watch(federates)
    except KeyboardInterrupt:
        status, cause = 3, "the federation was interrupted"
    if cause and h.helicsBrokerIsConnected(broker):
        # The survivors would find out by themselves, but only after their timeout.
        try:
            h.helicsBrokerGlobalError(broker, 3, cause)
        except TypeError:
            # The binding of HELICS 3.6 hands this text to C without encoding it.
            h.helicsBrokerGlobalError(broker, 3, cause.encode())
    clear_up(federates)
    h.helicsBrokerDisconnect(broker)
    if cause:
        print(f"error: {cause}", file=sys.stderr)
    else:
        print(f"the feeder's voltages are in {out / 'feeder.csv'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
