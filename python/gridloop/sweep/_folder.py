"""A sweep's folder, and the journal in it from which the sweep resumes."""

import contextlib
import fcntl
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO, NamedTuple

from gridloop._errors import InputError
from gridloop.sweep._grid import Values
from gridloop.sweep._inputs import Inputs
from gridloop.sweep._task import Outcome

JOURNAL, TABLE, PLOT = "sweep.jsonl", "results.parquet", "plot.png"
_HEADER = b'{"gridloop_sweep": 1}\n'


class Run(NamedTuple):
    values: Values
    seed: int | None


class Journal:
    """A line for each finished run, with what it was a run of. `done` has their outcomes."""

    def __init__(
        self, file: BinaryIO, keys: tuple[str, ...], runs: Mapping[Run, Inputs], version: str
    ) -> None:
        self._file, self._keys, self._runs, self._version = file, keys, runs, version
        self.done: dict[Run, Outcome] = {}
        file.seek(0)
        header = file.read(len(_HEADER))
        if not _HEADER.startswith(header):
            raise InputError(f"{file.name} is not the journal of a sweep that this version reads")
        whole = len(header)
        # A kill can leave the last line without its end.
        for number, line in enumerate((line for line in file if line.endswith(b"\n")), 2):
            try:
                self._recall(line)
            except (ValueError, KeyError, TypeError):
                raise InputError(f"{file.name}:{number}: this line is damaged; remove it") from None
            whole += len(line)
        file.truncate(whole)
        self._append(_HEADER.removeprefix(header))

    def add(self, run: Run, outcome: Outcome) -> None:
        entry = {
            "values": dict(zip(self._keys, run.values, strict=True)),
            "seed": run.seed,
            "inputs": self._runs[run].digest,
            "version": self._version,
            "outcome": outcome,
        }
        self._append(json.dumps(entry).encode() + b"\n")
        self.done[run] = outcome

    def _append(self, line: bytes) -> None:
        self._file.write(line)
        self._file.flush()
        os.fsync(self._file.fileno())

    def _recall(self, line: bytes) -> None:
        entry = json.loads(line)
        values = dict(entry["values"])
        if entry["version"] != self._version:
            raise self._other(f"they are from {entry['version']}, and this is {self._version}")
        if set(values) != set(self._keys):
            raise self._other(f"they vary {', '.join(values) or 'no key'}")
        run = Run(tuple(values[key] for key in self._keys), entry["seed"])
        seed = "the scenario's seed" if run.seed is None else f"seed {run.seed}"
        words = ", ".join([*(f"{key}={value}" for key, value in values.items()), seed])
        if run not in self._runs:
            raise self._other(f"the run with {words} is now left out, or invalid")
        if entry["inputs"] != self._runs[run].digest:
            raise self._other(
                f"the scenario, a file of it or a set key has changed since the run with {words}"
            )
        self.done[run] = dict(entry["outcome"])

    def _other(self, reason: str) -> InputError:
        folder = Path(self._file.name).parent
        return InputError(f"{folder} has the results of other inputs: {reason}; name another folder")


@contextlib.contextmanager
def claim(folder: Path) -> Iterator[BinaryIO]:
    """Its journal's file, for this process alone."""
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / JOURNAL).is_file() and any(folder.iterdir()):
                raise InputError(f"{folder} is neither empty nor a sweep's, and a sweep overwrites nothing")
            file = stack.enter_context((folder / JOURNAL).open("a+b"))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder} is in use by another sweep") from None
        except OSError as error:
            raise InputError(f"cannot use the folder {folder}: {error.strerror}") from None
        yield file


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """No reader sees half of this file."""
    partial = path.with_name(f".{path.name}.partial")
    partial.unlink(missing_ok=True)
    with partial.open("xb") as file:
        yield file
    partial.replace(path)
