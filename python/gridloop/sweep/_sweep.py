"""A sweep from its arguments to its results."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

from gridloop._errors import InputError, extra
from gridloop._process import AnyPath
from gridloop._state import listed
from gridloop.sweep._folder import PLOT, TABLE, Journal, Run, claim, replacing
from gridloop.sweep._grid import Grid, Values, grid
from gridloop.sweep._inputs import Inputs, Resolver, version
from gridloop.sweep._task import INVALID, LOST, Outcome

if TYPE_CHECKING:
    import pandas as pd

USUAL_FIGURES = ("totals.cost", "totals.peak_kw", "totals.unserved_kwh")
# Those that do not depend on a scenario's names, so that a slip is found before the runs and not after.
_FIGURES = (
    *USUAL_FIGURES,
    *(f"totals.{name}_kwh" for name in ("generated", "served", "losses", "stored")),
    *("totals.emissions_t", "plant.v_min_pu", "plant.v_max_pu", "plant.f_min_hz", "plant.f_max_hz"),
    *("ems.fallbacks", "ems.deadline_misses", "ems.mean_objective", "ems.solve_s.mean", "ems.solve_s.max"),
    "wall_s",
)
_MOST_WORKERS = 1024


def run(
    scenario: AnyPath,
    *,
    out: AnyPath,
    vary: Mapping[str, Iterable[object]] | None = None,
    seeds: Iterable[int] | None = None,
    set: Mapping[str, object] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    plot: str | Sequence[str] = USUAL_FIGURES,
) -> pd.DataFrame:
    """Runs each combination of the values in `vary` with each seed, and returns a row for each run.

    The table and a plot are also written to `out`. Runs that an earlier call left there are not done again.
    The runs go to the Dask `scheduler` at this address, or else to a local cluster of `workers` processes.
    """
    plan, figures = grid(vary or {}, seeds, set or {}), list(dict.fromkeys(listed(plot)))
    _check(figures, workers, scheduler)
    # Workers import this module too, and have no need of these.
    with extra("sweep"):
        from tqdm import tqdm

        from gridloop.sweep import _cluster, _plot, _table

    if scheduler is not None:
        _cluster.check_address(scheduler)
    own_version, resolved = version(), _resolve(os.fspath(scenario), plan)
    order = [Run(values, seed) for values in plan.flags for seed in plan.seeds]
    valid = {one: inputs for one in order if isinstance(inputs := resolved[one.values], Inputs)}
    outcomes: dict[Run, Outcome] = {
        one: {"status": INVALID, "reason": str(resolved[one.values])} for one in order if one not in valid
    }
    with claim(Path(out)) as file:
        journal = Journal(file, plan.keys, valid, own_version)
        outcomes |= journal.done
        if left := {one: inputs for one, inputs in valid.items() if one not in outcomes}:
            count = min(workers or _cores(), len(left))
            with (
                _cluster.local(count) if scheduler is None else _cluster.remote(scheduler) as client,
                tqdm(desc="runs", unit="run", total=len(order), initial=len(outcomes)) as progress,
            ):
                for one, outcome in _cluster.outcomes(client, left, own_version):
                    if outcome["status"] != LOST:
                        journal.add(one, outcome)
                    outcomes[one] = outcome
                    progress.update()
        table = _table.table(plan.keys, {one: outcomes[one] for one in order})
        with replacing(Path(out, TABLE)) as target:
            table.to_parquet(target, index=False)
        with replacing(Path(out, PLOT)) as target:
            _plot.draw(table, os.fspath(scenario), plan.keys, figures, target)
    return table


def _check(figures: list[str], workers: int | None, scheduler: str | None) -> None:
    for figure in (figure for figure in figures or [""] if figure not in _FIGURES):
        raise InputError(f"{figure!r} is no figure to plot; allowed: {', '.join(_FIGURES)}")
    if workers is not None and scheduler is not None:
        raise InputError(
            "workers are those of a local cluster, and a scheduler has its own; give one of them"
        )
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= _MOST_WORKERS):
        raise InputError(f"workers = {workers!r} is out of range; allowed: 1 to {_MOST_WORKERS}")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _resolve(scenario: str, plan: Grid) -> dict[Values, Inputs | InputError]:
    """Each combination by itself, since any key may name a file."""
    from tqdm import tqdm

    pool = ThreadPoolExecutor(_cores())
    with contextlib.ExitStack() as stack:
        stack.callback(pool.shutdown, cancel_futures=True)
        each = pool.map(Resolver(scenario).resolve, plan.flags.values())
        resolved = list(tqdm(each, desc="inputs", total=len(plan.flags), delay=1, leave=False))
    if isinstance(first := resolved[0], InputError) and not any(isinstance(one, Inputs) for one in resolved):
        raise InputError(f"no combination is valid; of the first:\n{first}") if resolved[1:] else first
    return dict(zip(plan.flags, resolved, strict=True))
