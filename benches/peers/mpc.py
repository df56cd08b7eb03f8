"""The MPC cycles of a closed-loop day of cigre-mv, against a script of HiGHS and IPOPT at each hour."""

import json
import statistics
import subprocess
import sys
from pathlib import Path

from peers.timing import run, scratch, shown

GAP = 5e-3


def _baseline_seconds(script: Path, hour: int) -> float:
    """Its solves alone, without building."""
    command = [sys.executable, str(script), f"{hour}:00", f"--gap={GAP}"]
    rounds = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["rounds"]
    return float(sum(stage["solve_s"] for stages in rounds for stage in stages.values()))


def measure(script: Path | None) -> None:
    if script is None:
        print("MPC cycle: skipped, without --mpc-baseline")
        return
    peer_s = [_baseline_seconds(script, hour) for hour in range(0, 24, 2)]
    with scratch() as folder:
        ems = run("cigre-mv", folder, set={"ems.gap": GAP}).summary["ems"]
    if ems["fallbacks"]:
        raise SystemExit("not every plan has proven its gap")
    peer_s += [_baseline_seconds(script, hour) for hour in range(1, 24, 2)]
    for name, key, other_s in [("median", "p50", statistics.median(peer_s)), ("slowest", "max", max(peer_s))]:
        own_s = ems["solve_s"][key]
        print(
            f"MPC cycle, {name}: {other_s / own_s:.1f}x; gridloop {shown(own_s)}, baseline {shown(other_s)}"
        )
