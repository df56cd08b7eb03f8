"""A time-series step with every load changing, against OpenDSS and power-grid-model."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect as dss
from power_grid_model import PowerGridModel, initialize_array

from peers import feeder
from peers.feeder import PERIOD_STEPS, Feeder
from peers.timing import race, run, scratch, seconds_of, step_seconds

# Every program has to end at the same voltage, or they have not done the same work.
AGREEMENT_PU = 1e-6


class Turns:
    """Each method times whole periods of the loads, and notes the voltage of phase a at `bus` after them."""

    def __init__(self, file: Path, bus: str, periods: int) -> None:
        self.file, self.bus, self.periods = file, bus, periods
        self.voltages_pu: list[float] = []
        dss.Text.Command(f'redirect "{file}"')

    def gridloop(self) -> float:
        span = f"{10 * self.periods * PERIOD_STEPS}s"
        result = run(self.file, self.file.parent, duration=span, set={"record.every": span})
        self.voltages_pu.append(result.frame(f"{self.bus}.va_pu").iloc[-1].item())
        return step_seconds(result)

    def opendss(self) -> float:
        dss.Solution.Number(self.periods * PERIOD_STEPS)
        seconds = seconds_of(dss.Solution.Solve)
        dss.Circuit.SetActiveBus(self.bus)
        self.voltages_pu.append(dss.Bus.puVmagAngle()[0])
        return seconds / (self.periods * PERIOD_STEPS)

    def power_grid_model(self, grid: Feeder) -> Callable[[], float]:
        """Its iterative-current method, which is its fastest that converges."""
        count, scenarios = grid.buses, self.periods * PERIOD_STEPS
        line = {key: value * grid.km * (1e-9 if key[0] == "c" else 1) for key, value in feeder.LINE.items()}
        line_ids, load_ids, watts = count + grid.ends, 2 * count + grid.ends, 1000 * grid.kw
        ends = {"from_node": grid.parents, "to_node": grid.ends, "from_status": 1, "to_status": 1}
        tables = [
            _table("input", "node", id=np.arange(count), u_rated=feeder.VOLTS),
            _table("input", "line", id=line_ids, tan1=0, tan0=0, **ends, **line),
            _table("input", "asym_load", id=load_ids, node=grid.ends, status=1, type=0, **_powers(watts)),
            _table(
                "input",
                "source",
                id=[3 * count],
                node=0,
                status=1,
                u_ref=1,
                sk=1e6 * feeder.SHORT_CIRCUIT_MVA,
            ),
        ]
        model = PowerGridModel(dict(tables), system_frequency=60)
        levels = np.tile(grid.levels.T.reshape(PERIOD_STEPS, -1, 3), (self.periods, 1, 1))
        update = _table(
            "update", "asym_load", id=np.tile(load_ids, (scenarios, 1)), **_powers(watts * levels)
        )

        def solve() -> None:
            nodes = model.calculate_power_flow(
                symmetric=False,
                calculation_method="iterative_current",
                error_tolerance=1e-8,
                update_data=dict([update]),
                output_component_types={"node": ["u_pu"]},
            )["node"]
            self.voltages_pu.append(nodes["u_pu"][-1, -1, 0])

        return lambda: seconds_of(solve) / scenarios

    def check(self) -> None:
        if np.ptp(self.voltages_pu) > AGREEMENT_PU:
            raise SystemExit(f"the programs do not agree on {self.bus}: {self.voltages_pu}")


def _powers(watts: Any) -> dict[str, Any]:
    return {"p_specified": watts, "q_specified": feeder.KVAR_PER_KW * watts}


def _table(use: str, kind: str, **columns: Any) -> tuple[str, Any]:
    table = initialize_array(use, kind, np.shape(columns["id"]))
    for name, values in columns.items():
        table[name] = values
    return kind, table


def measure(ieee123: Path | None) -> None:
    dss.Basic.AllowChangeDir(False)
    with scratch() as folder:
        if ieee123:
            commands = [f'redirect "{ieee123.absolute()}"']
            dss.Text.Commands([*commands, "solve"])
            # The taps stay where they are at full load.
            for own in dss.RegControls:
                dss.Transformers.Name(own.Transformer())
                dss.Transformers.Wdg(own.TapWinding())
                tap = f"wdg={own.TapWinding()} tap={dss.Transformers.Tap()}"
                commands.append(f"edit transformer.{own.Transformer()} {tap}")
                commands.append(f"disable regcontrol.{own.Name()}")
            loads = dss.Loads.AllNames()
            file = folder / "ieee123.dss"
            file.write_text("\n".join(commands + feeder.series_commands(loads, feeder.levels(len(loads)))))
            turns = Turns(file, "114", 100)
            race("time-series step, IEEE 123", turns.gridloop, {"OpenDSS": turns.opendss})
            turns.check()
        else:
            print("time-series step, IEEE 123: skipped, without --ieee123")
        for buses, periods in [(1000, 10), (10_000, 1)]:
            grid = Feeder(buses)
            turns = Turns(grid.write(folder), f"n{buses - 1}", periods)
            peers = {"OpenDSS": turns.opendss, "power-grid-model": turns.power_grid_model(grid)}
            race(f"time-series step, {buses} buses", turns.gridloop, peers)
            turns.check()
