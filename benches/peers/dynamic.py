"""A dynamic step of 1 ms: cigre-mv under its EMS, against DPsim on 15 buses with only resistors."""

import functools
import math
from pathlib import Path

import dpsimpy
import numpy as np

from peers.timing import race, run, scratch, seconds_of, step_seconds

STEP_S = 1e-3
VOLTS = 12_470
BUSES = 15
AT_NOON: dict[str, object] = {
    "start": "12h",
    "plant": {"mode": "dynamic", "step": "1ms"},
    "record.every": "1s",
    "expect": None,
}
SWINGS: dict[str, object] = {
    "load.swing": {"bus": "n5", "kw": 200, "profile": "square"},
    "profile.square": {"values": [0, 1], "step": "250ms", "repeat": "500ms"},
}


def _dpsim_seconds(steps: int) -> float:
    """Three-phase dynamic phasors, solved by KLU."""
    domain, quiet, phases = dpsimpy.dp, dpsimpy.LogLevel.off, np.eye(3)
    nodes = [domain.SimNode(f"n{bus}", dpsimpy.PhaseType.ABC) for bus in range(BUSES)]
    source = domain.ph3.VoltageSource("source", quiet)
    source.set_parameters(dpsimpy.Math.single_phase_variable_to_three_phase(complex(VOLTS)), 0)
    source.connect([domain.SimNode.gnd, nodes[0]])
    parts = [source]
    for bus in range(1, BUSES):
        line, load = domain.ph3.PiLine(f"line{bus}", quiet), domain.ph3.Resistor(f"load{bus}", quiet)
        line.set_parameters(0.06 * phases, 0.14 / (math.tau * 60) * phases, 1e-8 * phases, 1e-9 * phases)
        line.connect([nodes[(bus - 1) // 2], nodes[bus]])
        load.set_parameters(VOLTS**2 / 200e3 * phases)
        load.connect([nodes[bus], domain.SimNode.gnd])
        parts += [line, load]
    for node in nodes:
        node.set_initial_voltage(complex(VOLTS))
    simulation = dpsimpy.Simulation("peer", quiet)
    simulation.set_system(dpsimpy.SystemTopology(60, nodes, parts))
    simulation.set_domain(dpsimpy.Domain.DP)
    simulation.set_direct_solver_implementation(dpsimpy.DirectLinearSolverImpl.KLU)
    simulation.set_time_step(STEP_S)
    simulation.set_final_time(steps * STEP_S)
    seconds = seconds_of(simulation.run)
    last_pu = np.linalg.norm(nodes[-1].attr("v").get()) / math.sqrt(2) / VOLTS
    if not 0.98 < last_pu < 1:
        raise SystemExit(f"DPsim ends with {last_pu} pu at its last bus")
    return seconds


def _dpsim() -> float:
    """The difference of two runs leaves out its setting up."""
    return (_dpsim_seconds(21_000) - _dpsim_seconds(1000)) / 20_000


def _gridloop(folder: Path, keys: dict[str, object]) -> float:
    return step_seconds(run("cigre-mv", folder, duration="2min", set=keys))


def measure() -> None:
    with scratch() as folder:
        dpsimpy.Logger.set_log_dir(str(folder))
        for name, keys in [("as planned", AT_NOON), ("in swings of 200 kW", AT_NOON | SWINGS)]:
            step_s = race(
                f"dynamic step, {name}", functools.partial(_gridloop, folder, keys), {"DPsim": _dpsim}
            )
            print(f"  that is {STEP_S / step_s:.0f} times real time")
