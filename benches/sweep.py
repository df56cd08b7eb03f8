"""Times a sweep on two workers against the same runs in a plain loop, by turns."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gridloop
import pandas as pd

# Four cycles of three-phase MPC on forecasts that the seed spoils, so that some runs take much longer.
SCENARIO, DURATION = "cigre-mv", "20min"
KEY, VALUES = "ems.reserve_pct", (10, 15)


def serial(seeds: int, folder: Path) -> list[str]:
    """It pays for no cluster, table or plot."""
    return [
        gridloop.run(
            SCENARIO, duration=DURATION, seed=seed, set={KEY: value}, out=folder / f"{value}-{seed}"
        ).summary["digest"]
        for value in VALUES
        for seed in range(seeds)
    ]


def swept(seeds: int, folder: Path) -> list[str]:
    """The whole command, from the start of Python to the plot."""
    command = [sys.executable, "-m", "gridloop.sweep", SCENARIO, f"--set=duration={DURATION}", "--workers=2"]
    command += [f"--vary={KEY}={','.join(map(str, VALUES))}", f"--seeds=0-{seeds - 1}", f"--out={folder}"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode not in (0, 1):
        sys.exit(done.stderr)
    return list(pd.read_parquet(folder / "results.parquet")["digest"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="in each sweep (default: 100)")
    parser.add_argument("--rounds", type=int, default=3, help="turns that each side takes (default: 3)")
    given = parser.parse_args()
    seeds, rest = divmod(given.runs, len(VALUES))
    if seeds < 1 or rest or given.rounds < 1:
        parser.error(f"--runs is a positive multiple of {len(VALUES)}, and --rounds is at least 1")

    ratios = []
    for turn in range(given.rounds):
        wall_s, digests = {}, {}
        for side in (swept, serial) if turn % 2 else (serial, swept):
            with tempfile.TemporaryDirectory() as folder:
                start = time.perf_counter()
                digests[side] = side(seeds, Path(folder))
                wall_s[side] = time.perf_counter() - start
        if digests[serial] != digests[swept]:
            sys.exit("the sweep's digests are not those of the serial runs")
        ratios.append(wall_s[serial] / wall_s[swept])
        print(
            f"serial {wall_s[serial]:.1f} s, two workers {wall_s[swept]:.1f} s: {ratios[-1]:.2f}", flush=True
        )
    print(f"{given.runs} runs, same digests: two workers are {statistics.median(ratios):.2f} times as fast")


if __name__ == "__main__":
    main()
