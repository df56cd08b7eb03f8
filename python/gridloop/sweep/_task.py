"""One run, as a worker does it."""

import collections
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from gridloop._errors import ABORTED, BAD_INPUT, GridloopError, InputError
from gridloop._process import MOST_LOG_LINES, failure
from gridloop._result import Result
from gridloop.sweep._inputs import Inputs, version
from gridloop.sweep._scratch import scratch

# `status`, `reason`, and from a run that began also `seed`, `digest` and the figures.
Outcome = dict[str, Any]
# It says nothing about the inputs, so such a run is tried again on resuming.
LOST = "lost"
INVALID = "invalid"
# Its exit status is that of any aborted run, so only the summary's reason tells.
_INTERRUPTED = "the run was interrupted"

_own_version = functools.cache(version)


def perform(inputs: Inputs, seed: int | None, wanted_version: str) -> Outcome:
    """Raises only for what is wrong with the worker."""
    if _own_version() != wanted_version:
        raise GridloopError(f"it has {_own_version()}, and the sweep is one of {wanted_version}")
    with scratch() as place:
        inputs.unpack(place.folder)
        out, seeded = place.folder / "run", [] if seed is None else [f"--seed={seed}"]
        child = place.start("run", f"--out={out}", *seeded, "--", str(place.folder))
        assert child.stderr
        said = "".join(collections.deque(child.stderr, MOST_LOG_LINES))
        if (status := child.wait()) < 0:
            return {"status": LOST, "reason": f"gridloop was ended by signal {-status}"}
        reason = str(failure(status, said))
        try:
            result = Result(out)
        except InputError:
            # Half a run folder means a full disk, which is no verdict on the inputs.
            if status == ABORTED and any(out.glob("*")):
                raise GridloopError(reason) from None
            return {"status": INVALID if status == BAD_INPUT else "aborted", "reason": reason}
    summary = result.summary
    if summary.get("reason") == _INTERRUPTED:
        return {"status": LOST, "reason": _INTERRUPTED}
    figures = {name: value for name, value in _figures(summary) if name != "format"}
    reasons = "\n".join(result.failures) or None
    return {"status": summary["status"], "reason": reasons, "digest": summary["digest"], **figures}


def _figures(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _figures(value, f"{prefix}{name}.")
        elif type(value) in (int, float) and math.isfinite(value):
            yield prefix + name, value
