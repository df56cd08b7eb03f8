"""Exchanges of ten values each way between two processes, against HELICS. gridloop also steps a plant."""

import contextlib
import functools
import multiprocessing
import socket
import tempfile
import time
from pathlib import Path

import gridloop
import helics

from peers.timing import race, scratch

EXCHANGES = 5000
WARM_UP = 100
UNITS = [f"b{number}" for number in range(10)]
SCENARIO = "format = 1\nbus.n.kv = 0.4\nsource.grid.bus = 'n'\n" + "".join(
    f"battery.{unit} = {{ bus = 'n', kw = 10, capacity_kwh = 1000 }}\n" for unit in UNITS
)


def _mean_period(stamps: list[float]) -> float:
    return (stamps[-1] - stamps[WARM_UP]) / (len(stamps) - 1 - WARM_UP)


def _gridloop(folder: Path) -> float:
    stamps, commands = [], [f"{unit}.p_set_kw" for unit in UNITS]

    def controller(state: gridloop.State) -> dict[str, float]:
        stamps.append(time.perf_counter())
        if abs(state["b9.p_kw"] - max(state.t_s - 1, 0) % 7) > 1e-6:
            raise SystemExit("the plant has not followed its setpoint")
        return dict.fromkeys(commands, state.t_s % 7)

    out = tempfile.mkdtemp(dir=folder)
    gridloop.run(folder, controller, signals="b*.p_kw", duration=f"{EXCHANGES}s", out=out)
    return _mean_period(stamps)


def _federate(side: int, port: int) -> float:
    info = helics.helicsCreateFederateInfo()
    info.core_type = "zmq"
    info.core_init = (
        f"--federates=1 --broker_address=tcp://127.0.0.1 --brokerport={port} "
        f"--local_interface=tcp://127.0.0.1 --localport={port + 2 + 2 * side}"
    )
    helics.helicsFederateInfoSetTimeProperty(info, helics.HELICS_PROPERTY_TIME_PERIOD, 1.0)
    helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
    federate = helics.helicsCreateValueFederate(f"side{side}", info)
    given = helics.helicsFederateRegisterGlobalPublication(
        federate, f"from{side}", helics.HELICS_DATA_TYPE_VECTOR
    )
    taken = helics.helicsFederateRegisterSubscription(federate, f"from{1 - side}")
    helics.helicsFederateEnterExecutingMode(federate)
    stamps = []
    for step in range(EXCHANGES):
        stamps.append(time.perf_counter())
        helics.helicsPublicationPublishVector(given, [float(step)] * len(UNITS))
        helics.helicsFederateRequestTime(federate, step + 1.0)
        if helics.helicsInputGetVector(taken)[-1] != step:
            raise SystemExit("HELICS has not delivered its values")
    helics.helicsFederateDisconnect(federate)
    helics.helicsFederateFree(federate)
    return _mean_period(stamps)


def _free_ports(count: int) -> int:
    """The first of so many in a row, below those that the system hands out by itself."""
    for first in range(24_000, 32_000, count):
        with contextlib.suppress(OSError), contextlib.ExitStack() as held:
            for port in range(first, first + count):
                held.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first
    raise SystemExit("there are no free ports")


def _helics() -> float:
    port = _free_ports(6)
    broker = helics.helicsCreateBroker(
        "zmq", "", f"--federates=2 --local_interface=tcp://127.0.0.1 --port={port}"
    )
    other = multiprocessing.get_context("spawn").Process(target=_federate, args=(1, port), daemon=True)
    other.start()
    period_s = _federate(0, port)
    other.join(60)
    helics.helicsBrokerWaitForDisconnect(broker, 5000)
    return period_s


def measure() -> None:
    with scratch() as folder:
        (folder / "scenario.toml").write_text(SCENARIO)
        race("lockstep exchange", functools.partial(_gridloop, folder), {"HELICS": _helics})
