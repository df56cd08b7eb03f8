"""A run folder."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridloop._errors import Aborted, InputError
from gridloop._process import AnyPath, call
from gridloop._state import joined

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """What a run has left in its `folder`. `summary` is its summary.json."""

    def __init__(self, folder: AnyPath) -> None:
        self.folder = Path(folder).absolute()
        try:
            self.summary: dict[str, Any] = json.loads((self.folder / "summary.json").read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(f"{folder} is not the folder of a finished run: {error}") from None

    @property
    def passed(self) -> bool:
        """Whether it ran to its end, and no expectation failed."""
        return bool(self.summary["status"] == "passed")

    @property
    def failures(self) -> list[str]:
        """Why it was aborted, and each expectation that failed, in words."""
        reasons = [self.summary["reason"]] if "reason" in self.summary else []
        failed = (one for one in self.summary["expectations"] if not one["passed"])
        return reasons + [f"{one['name']}: {one['message']}" for one in failed]

    def frame(self, *signals: str | Sequence[str]) -> pd.DataFrame:
        """The recording, indexed by `t_s`. In a name * stands for any text; without names it has them all."""
        from pyarrow.parquet import ParquetFile

        chosen = [f"--signals={names}"] if (names := joined(signals)) else []
        table = call("export", "--format=parquet", *chosen, "--", str(self.folder))
        # A thread of Arrow's that still holds Python's bytes when Python exits would abort the process.
        columns = ParquetFile(io.BytesIO(table), pre_buffer=False).read(use_threads=False)
        frame: pd.DataFrame = columns.to_pandas(use_threads=False)
        return frame.set_index("t_s")

    def __repr__(self) -> str:
        reasons = "".join(f"; {why}" for why in self.failures)
        return f"<Result {self.summary['status']} in {self.folder}{reasons}>"


def finished(folder: Path) -> Result:
    """The result of a run that has just ended, unless it was aborted."""
    result = Result(folder)
    if result.summary["status"] == "aborted":
        raise Aborted(result.summary["reason"], result)
    return result
