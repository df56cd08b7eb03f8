"""The command line."""

import argparse
import re
import signal
import sys
from pathlib import Path
from typing import TypeVar

from gridloop._errors import ABORTED, FAILED, GridloopError, InputError, exit_status
from gridloop.sweep._folder import PLOT, TABLE
from gridloop.sweep._grid import MOST_RUNS
from gridloop.sweep._sweep import USUAL_FIGURES, run

T = TypeVar("T")
_PIECE = re.compile(r"""(?<!\w)"(?:\\.|[^"\\])*"|(?<!\w)'[^']*'|.""", re.DOTALL)


def _setting(text: str) -> tuple[str, str]:
    key, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"{text!r} has no =")
    return key.strip(), value.strip()


def _axis(text: str) -> tuple[str, list[str]]:
    """A comma within brackets or quotes belongs to its value."""
    key, listed = _setting(text)
    values, depth = [""], 0
    for piece in _PIECE.findall(listed):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and depth == 0:
            values.append("")
        else:
            values[-1] += piece
    if depth:
        raise argparse.ArgumentTypeError(f"the brackets of {text!r} do not pair up")
    return key, [value.strip() for value in values]


def _seeds(text: str) -> list[int]:
    seeds: list[int] = []
    for part in text.split(","):
        ends = re.fullmatch(r"([0-9]{1,20})(?:-([0-9]{1,20}))?", part.strip())
        if not ends or (last := int(ends[2] or ends[1])) < (first := int(ends[1])):
            raise argparse.ArgumentTypeError(f"{part!r} is no seed or rising range, as in 0-99 or 1,5,10-12")
        if len(seeds) + last - first >= MOST_RUNS:
            raise argparse.ArgumentTypeError(f"a sweep has at most {MOST_RUNS} runs")
        seeds.extend(range(first, last + 1))
    return seeds


def _by_key(flag: str, pairs: list[tuple[str, T]]) -> dict[str, T]:
    keys = [key for key, _ in pairs]
    for key in (key for key in keys if keys.count(key) > 1):
        raise InputError(f"{flag} {key} is given twice")
    return dict(pairs)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m gridloop.sweep",
        description="Run a scenario for each combination of values and seeds. Give it again to resume.",
        epilog="Exit status: 0 every run passed, 1 some did not, 2 bad input, 3 the sweep is unfinished.",
    )
    add = parser.add_argument
    add("scenario", help="a bundled name, a folder, a scenario.toml or a feeder")
    add("--out", required=True, type=Path, metavar="FOLDER", help="a new or empty folder, or one to resume")
    add("--vary", action="append", default=[], type=_axis, metavar="KEY=A,B", help="a key and its values")
    add("--seeds", type=_seeds, metavar="LIST", help="as in 0-99 or 1,5,10-12 (default: the scenario's)")
    add("--set", action="append", default=[], type=_setting, metavar="KEY=VALUE", help="for every run")
    add("--workers", type=int, metavar="N", help="processes of the local cluster (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, in the place of the local cluster")
    add("--plot", action="append", metavar="FIGURE", help=f"a panel (default: {', '.join(USUAL_FIGURES)})")
    return parser


def main() -> int:
    given = _parser().parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        table = run(
            given.scenario,
            out=given.out,
            vary=_by_key("--vary", given.vary),
            seeds=given.seeds,
            set=_by_key("--set", given.set),
            workers=given.workers,
            scheduler=given.scheduler,
            plot=given.plot or USUAL_FIGURES,
        )
    except KeyboardInterrupt:
        print("error: the sweep was interrupted; the same command resumes it", file=sys.stderr)
        return ABORTED
    except (GridloopError, OSError) as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr)
        return exit_status(error)
    counts = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())
    print(f"runs       {counts}\ntable      {given.out / TABLE}\nplot       {given.out / PLOT}")
    return 0 if (table["status"] == "passed").all() else FAILED
