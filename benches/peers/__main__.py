"""Times gridloop and its peers by turns on the same work. Only ratios from one run can be compared."""

import argparse
import os
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

ROWS = ["series", "dynamic", "lockstep", "lateness", "mpc", "sizes", "durations"]


def main() -> None:
    # The variables above have to be set before numpy is imported.
    from peers import dynamic, lateness, lockstep, mpc, scaling, series

    parser = argparse.ArgumentParser(prog="just bench-peers", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; by default all")
    parser.add_argument("--ieee123", type=Path, metavar="FILE", help="the IEEE123Master.dss of OpenDSS")
    parser.add_argument("--mpc-baseline", type=Path, metavar="SCRIPT", help="see docs/performance.md")
    given = parser.parse_args()
    for row in set(given.rows) - set(ROWS):
        parser.error(f"there is no row {row}; there are {', '.join(ROWS)}")
    for file in (given.ieee123, given.mpc_baseline):
        if file and not file.is_file():
            parser.error(f"there is no file {file}")
    rows = {
        "series": lambda: series.measure(given.ieee123),
        "dynamic": dynamic.measure,
        "lockstep": lockstep.measure,
        "lateness": lateness.measure,
        "mpc": lambda: mpc.measure(given.mpc_baseline),
        "sizes": scaling.measure_sizes,
        "durations": scaling.measure_durations,
    }
    for row in given.rows or ROWS:
        rows[row]()


if __name__ == "__main__":
    main()
