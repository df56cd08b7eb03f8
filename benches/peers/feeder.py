"""A random radial feeder at 12.47 kV, with a load of constant power on each phase of each bus."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

VOLTS = 12_470
TOTAL_KW = 4000
KVAR_PER_KW = 0.4
SHORT_CIRCUIT_MVA = 1000
# Ohms and nanofarads for a kilometre, in the positive and the zero sequence.
LINE = {"r1": 0.3, "x1": 0.6, "c1": 10, "r0": 0.7, "x0": 1.9, "c0": 5}
PERIOD_STEPS = 50


def levels(loads: int) -> NDArray[np.float64]:
    """By load and step: a wave between 0.8 and 1 with a phase of its own, and 1 % of noise."""
    chance = np.random.default_rng(1)
    angles = math.tau * (chance.random((loads, 1)) + np.arange(PERIOD_STEPS) / PERIOD_STEPS)
    return np.round(0.9 + 0.1 * np.sin(angles) + chance.uniform(-0.01, 0.01, angles.shape), 4)


def series_commands(loads: Iterable[str], by_load: NDArray[np.float64]) -> list[str]:
    """Gives each load its levels, one each second, and holds the taps."""
    commands = []
    for name, own in zip(loads, by_load, strict=True):
        commands.append(
            f"new loadshape.of_{name} npts={len(own)} sinterval=1 mult=({' '.join(map(str, own))})"
        )
        commands.append(f"edit load.{name} daily=of_{name}")
    return [*commands, "set mode=daily controlmode=off stepsize=1 number=1 tolerance=1e-8 maxiterations=100"]


class Feeder:
    def __init__(self, buses: int) -> None:
        chance = np.random.default_rng(buses)
        self.buses = buses
        self.ends = np.arange(1, buses)
        self.parents = chance.integers(self.ends // 2, self.ends)
        self.km = 2 / math.log2(buses)
        self.kw = chance.uniform(0.3, 1.7, (buses - 1, 3)) * TOTAL_KW / (3 * (buses - 1))
        self.levels = levels(self.kw.size)

    def write(self, folder: Path) -> Path:
        """As an OpenDSS file, which gridloop reads too."""
        ohm = (VOLTS / 1000) ** 2 / SHORT_CIRCUIT_MVA / math.hypot(1, 0.1)
        source = f"r1={0.1 * ohm} x1={ohm} r0={0.1 * ohm} x0={ohm}"
        line = " ".join(f"{key}={value}" for key, value in LINE.items())
        commands = ["clear", f"new circuit.feeder bus1=n0 basekv={VOLTS / 1000} pu=1 {source}"]
        loads = []
        for bus, parent, own_kw in zip(self.ends, self.parents, self.kw, strict=True):
            commands.append(f"new line.l{bus} bus1=n{parent} bus2=n{bus} {line} length={self.km} units=km")
            for phase, kw in enumerate(own_kw, 1):
                loads.append(f"d{bus}_{phase}")
                place = f"bus1=n{bus}.{phase} phases=1 kv={VOLTS / 1000 / math.sqrt(3)}"
                commands.append(f"new load.{loads[-1]} {place} kw={kw} kvar={KVAR_PER_KW * kw} vminpu=0.8")
        commands += [
            f"set voltagebases=[{VOLTS / 1000}]",
            "calcvoltagebases",
            *series_commands(loads, self.levels),
        ]
        file = folder / f"feeder-{self.buses}.dss"
        file.write_text("\n".join(commands))
        return file
