"""Taking turns, and saying what came of it."""

import contextlib
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Unpack

import gridloop

ROUNDS = 5


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="gridloop-bench-") as folder:
        yield Path(folder)


def seconds_of(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def run(scenario: Path | str, within: Path, **options: Unpack[gridloop.Options]) -> gridloop.Result:
    options["out"] = tempfile.mkdtemp(dir=within)
    return gridloop.run(scenario, **options)


def step_seconds(result: gridloop.Result) -> float:
    """The whole loop's wall time for one step, without the EMS's solves."""
    summary, ems = result.summary, result.summary["ems"]
    solving_s = ems["cycles"] * ems["solve_s"]["mean"] if ems["cycles"] else 0
    return float((summary["wall_s"] - solving_s) / summary["plant"]["steps"])


def shown(seconds: float) -> str:
    scale, unit = (1e6, "us") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{scale * seconds:.3g} {unit}"


def race(work: str, own: Callable[[], float], peers: Mapping[str, Callable[[], float]]) -> float:
    """Each gives its seconds for the work. Prints the ratio to the fastest peer, and returns its own."""
    rounds = [[own(), *(peer() for peer in peers.values())] for _ in range(ROUNDS)]
    ratios = sorted(min(times[1:]) / times[0] for times in rounds)
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    times = ", ".join(f"{name} {shown(s)}" for name, s in zip(["gridloop", *peers], medians, strict=True))
    print(
        f"{work}: {statistics.median(ratios):.1f}x ({ratios[0]:.1f} to {ratios[-1]:.1f}); {times}", flush=True
    )
    return float(medians[0])
