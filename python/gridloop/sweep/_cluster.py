"""Hands runs to Dask."""

import contextlib
import itertools
import logging
import secrets
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import dask.config
import distributed
from tqdm import tqdm

from gridloop._errors import Aborted, InputError
from gridloop.sweep._folder import Run
from gridloop.sweep._inputs import Inputs
from gridloop.sweep._scratch import scratch
from gridloop.sweep._task import LOST, Outcome, perform

# Dask has no annotations on most of what is called here.
_dask: Any = distributed
_CONNECT_S = 10
# The scheduler holds the inputs of each run that it has been given, so it is not given all at once.
_MOST_PENDING_RUNS = 4096
_MOST_PENDING_BYTES = 512 << 20
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # These would take time from the runs, to watch threads that only wait.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
}
# Ctrl-C reaches every process of a terminal, and it is for the sweep to close its workers.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


@contextlib.contextmanager
def local(workers: int) -> Iterator[Any]:
    with (
        scratch() as place,
        dask.config.set({**_LOCAL_SETTINGS, "temporary-directory": str(place.folder)}),
        _dask.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            # Without an address, the scheduler's HTTP port would be opened all the same, at a fixed number.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            # Even closing with runs under way is critical to Dask, and what matters is raised here anyway.
            silence_logs=logging.CRITICAL + 1,
            preload=[_IGNORE_CTRL_C],
        ) as cluster,
        _dask.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def check_address(address: str) -> None:
    """A client that fails on its address cannot be closed, and holds up Python's exit."""
    try:
        _dask.comm.get_address_host_port(address, strict=False)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"{address!r} is no scheduler's address, such as tcp://HOST:8786: {error}") from None


@contextlib.contextmanager
def remote(address: str) -> Iterator[Any]:
    try:
        client = _dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot use the scheduler {address!r}: {error}") from None
    with client:
        if not client.nthreads():
            tqdm.write(f"waiting for a worker to join {address}", file=sys.stderr)
        yield client


def outcomes(client: Any, runs: Mapping[Run, Inputs], version: str) -> Iterator[tuple[Run, Outcome]]:
    """In the order in which the runs end."""
    largest = max(sum(map(len, inputs.files.values())) for inputs in runs.values())
    room = max(min(_MOST_PENDING_RUNS, _MOST_PENDING_BYTES // largest), 2 * sum(client.nthreads().values()))
    waiting, pending = iter(runs), {}
    ended = _dask.as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for run in itertools.islice(waiting, count):
            key = f"gridloop-{secrets.token_hex(16)}"
            pending[key] = run
            ended.add(client.submit(perform, runs[run], run.seed, version, key=key))

    try:
        submit(max(room, 1))
        for future in ended:
            try:
                outcome = future.result()
            except _dask.KilledWorker:
                outcome = {"status": LOST, "reason": "each worker that took this run died"}
            yield pending.pop(future.key), outcome
            future.release()
            submit(1)
    except Exception as error:
        # A task can raise anything: a worker may lack the package, the program or room on its disk.
        reason = f"{type(error).__name__}: {error}"
        raise Aborted(f"a worker or the scheduler failed: {reason}\nthe sweep can be resumed") from error
