"""The pytest fixture `gridloop_lab`, which is there once the package is installed."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Unpack

import pytest

from gridloop._process import AnyPath, Options
from gridloop._result import Result
from gridloop._runs import Controller, Live, run, start

__all__ = ["Lab", "gridloop_lab"]


class Lab:
    """`gridloop.run` and `gridloop.start`, with run folders under the test's `tmp_path`."""

    def __init__(self, folder: Path, ending: contextlib.ExitStack) -> None:
        self._folders = (folder / f"run-{number}" for number in itertools.count(1))
        self._ending = ending

    def run(
        self,
        scenario: AnyPath,
        controller: Controller | None = None,
        *,
        cycle: str | None = None,
        signals: str | Sequence[str] | None = None,
        **options: Unpack[Options],
    ) -> Result:
        options.setdefault("out", next(self._folders))
        return run(scenario, controller, cycle=cycle, signals=signals, **options)

    def start(self, scenario: AnyPath, *, paused: bool = False, **options: Unpack[Options]) -> Live:
        """The run is ended with the test."""
        options.setdefault("out", next(self._folders))
        return self._ending.enter_context(start(scenario, paused=paused, **options))


@pytest.fixture
def gridloop_lab(tmp_path: Path) -> Iterator[Lab]:
    """Runs scenarios into the test's own folder, and leaves no process behind."""
    with contextlib.ExitStack() as ending:
        yield Lab(tmp_path, ending)
