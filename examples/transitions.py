"""An external controller that passes the bundled controller tests, by rules alone.

gridloop run reconnection --controller 5555 &
python examples/transitions.py tcp://127.0.0.1:5555
"""

import sys
from collections.abc import Callable

from controller import ask, connect

LOADS = ["clinic", "office", "workshop"]
IMPORT_KW = 25.0
STEADY_FOR_S = 20.0
SLIP_HZ = 0.05
# The battery's droop: 2 % of 50 Hz for its 87.5 kVA.
BATTERY_KW_PER_HZ = 87.5

Values = dict[str, float]


class Controller:
    def __init__(self) -> None:
        self.troubled_at_s = -STEADY_FOR_S

    def decide(self, t_s: float, now: Values) -> Values:
        if now["tie.island_request"] or not now["grid.online"]:
            self.troubled_at_s = t_s
        wants_grid = t_s - self.troubled_at_s >= STEADY_FOR_S
        is_on_grid = now["tie.closed"] and now["grid.online"]
        commands = {"genset.run": float(not now["battery.available"])}

        # The breaker opens at once on a dead grid, and on a live one when nothing flows.
        is_flowing = abs(complex(now["tie.p_kw"], now["tie.q_kvar"])) > 1.5
        commands["tie.close"] = float(wants_grid or bool(is_on_grid and is_flowing))

        shed = [load for load in LOADS if now[f"{load}.shed_pct"] > 0]
        if now["site.v_pu"] < 0.5:
            commands |= {f"{load}.shed_pct": 100.0 for load in LOADS} | {"pv.p_set_kw": 0.0}
        elif shed:
            commands[f"{shed[0]}.shed_pct"] = 0.0
        else:
            commands["pv.p_set_kw"] = 10.0

        # Setpoints follow from the load, not from their own effect, so a late one does no harm.
        own_kw = sum(now[f"{load}.demand_kw"] for load in LOADS) - now["pv.p_kw"]
        if wants_grid and is_on_grid:
            own_kw -= IMPORT_KW
        elif wants_grid:
            own_kw += (now["utility.f_hz"] + SLIP_HZ - 50) * BATTERY_KW_PER_HZ
        unit = "battery" if now["battery.available"] else "genset"
        commands |= {"battery.p_set_kw": 0.0, "genset.p_set_kw": 0.0, f"{unit}.p_set_kw": max(own_kw, 0.0)}
        commands[f"{unit}.q_set_kvar"] = sum(now[f"{load}.demand_kvar"] for load in LOADS)
        return commands


def run(address: str, decide: Callable[[float, Values], Values]) -> None:
    socket = connect(address)
    state = ask(socket, op="hello", protocol=1, name="transitions")
    while not state["done"]:
        state = ask(socket, op="step", step=state["step"], set=decide(state["t_s"], state["values"]))


if __name__ == "__main__":
    run(sys.argv[1] if sys.argv[1:] else "tcp://127.0.0.1:5555", Controller().decide)
