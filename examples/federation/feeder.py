"""An OpenDSS feeder as a HELICS federate. It takes each microgrid's power, and gives back its voltage.

python feeder.py PORT FILE.csv
"""

import csv
import math
import os
import signal
import sys
from pathlib import Path
from typing import Any

import helics as h
import opendssdirect as dss

MICROGRIDS = ("north", "south")
PERIOD_S, DURATION_S = 60, 2400
# The feeder's own loads spend ten minutes at each of these levels.
LEVELS, LEVEL_S = (0.3, 0.7, 1.1, 0.5), 600
RATED_KVA = {"town": 1400 + 460j, "farms": 600 + 290j}
WAIT_LIMIT_S = 120


def solve(t_s: int, drawn_kva: dict[str, complex]) -> None:
    # As in gridloop, a row shows the end of the step before it.
    level = LEVELS[max(t_s - 1, 0) // LEVEL_S % len(LEVELS)]
    for name, kva in ({name: level * kva for name, kva in RATED_KVA.items()} | drawn_kva).items():
        dss.Text.Command(f"edit load.{name} kw={kva.real} kvar={kva.imag}")
    dss.Solution.Solve()
    if not dss.Solution.Converged():
        raise RuntimeError(f"the power flow has no solution at t = {t_s} s")


def voltage(bus: str) -> tuple[float, float]:
    """In volts between lines, and per unit."""
    dss.Circuit.SetActiveBus(bus)
    return math.sqrt(3) * dss.Bus.VMagAngle()[0], dss.Bus.puVmagAngle()[0]


def join(port: str) -> Any:
    info = h.helicsCreateFederateInfo()
    h.helicsFederateInfoSetCoreTypeFromString(info, "zmq_ss")
    network = f"--broker_address=127.0.0.1 --brokerport={port} --local_interface=127.0.0.1"
    h.helicsFederateInfoSetCoreInitString(info, f"--federates=1 {network} --timeout=10s --tick=1s")
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
    # It goes last at each time, and so solves with the microgrids' power of that very time.
    h.helicsFederateInfoSetFlagOption(info, h.HELICS_FLAG_WAIT_FOR_CURRENT_TIME_UPDATE, True)
    return h.helicsCreateValueFederate("feeder", info)


def run(federate: Any, out: Path) -> None:
    dss.Text.Commands(Path(__file__).with_name("feeder.dss").read_text())
    powers, voltages = {}, {}
    for name in MICROGRIDS:
        powers[name] = [
            h.helicsFederateRegisterSubscription(federate, f"{name}/{part}", "")
            for part in ("p_kw", "q_kvar")
        ]
        voltages[name] = h.helicsFederateRegisterGlobalPublication(
            federate, f"feeder/{name}_v", h.HELICS_DATA_TYPE_DOUBLE, "V"
        )
    h.helicsFederateEnterExecutingMode(federate)
    buses = dss.Circuit.AllBusNames()
    with out.open("w", newline="", buffering=1) as file:
        table = csv.writer(file)
        table.writerow(["t_s", *(f"{bus}.v_pu" for bus in buses)])
        for t_s in range(0, DURATION_S + 1, PERIOD_S):
            signal.alarm(WAIT_LIMIT_S)
            if t_s and h.helicsFederateRequestTime(federate, t_s) > t_s:
                raise RuntimeError("the broker has closed the federation")
            solve(t_s, {name: complex(*map(h.helicsInputGetDouble, pair)) for name, pair in powers.items()})
            for name, publication in voltages.items():
                h.helicsPublicationPublishDouble(publication, voltage(name)[0])
            table.writerow([t_s, *(voltage(bus)[1] for bus in buses)])


def main(port: str, out: str) -> int:
    # Left to their default actions, these end the process even inside a call to HELICS.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.alarm(WAIT_LIMIT_S)
    federate = None
    try:
        federate = join(port)
        run(federate, Path(out))
        h.helicsFederateDisconnect(federate)
    except Exception as error:
        os.write(2, f"error: feeder: {error}\n".encode())
        if federate is not None and not isinstance(error, h.HelicsException):
            # To leave quietly would look like a normal end to the others.
            h.helicsFederateGlobalError(federate, 3, f"the federate feeder failed: {error}")
        return 3
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
