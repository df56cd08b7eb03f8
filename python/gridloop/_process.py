"""The gridloop program, as a child process."""

import collections
import importlib.metadata
import json
import os
import shutil
import subprocess
import threading
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TypedDict

from gridloop._errors import BAD_INPUT, Aborted, GridloopError, InputError

MOST_LOG_LINES = 200
# The safe states of real devices can take a few timeouts.
LONGEST_STOP_S = 120
# Only the program's output tells which free port it took, and which folder.
CONTROL_ROOM, CONTROLLER, _RESULTS = "control room", "listening for a controller", "results    "

AnyPath = str | os.PathLike[str]


class Options(TypedDict, total=False):
    """The options of `gridloop run`. `set` maps dotted keys to their values, and None removes a key."""

    duration: str
    pace: str
    seed: int
    set: Mapping[str, object]
    bench: AnyPath
    arm: bool
    out: AnyPath


def program() -> str:
    """The one that GRIDLOOP names, or else the one that came with this package, or else that on the PATH."""
    try:
        files = importlib.metadata.files("gridloop") or []
    except importlib.metadata.PackageNotFoundError:
        files = []
    own = (str(file.locate()) for file in files if file.name == "gridloop")
    found = os.environ.get("GRIDLOOP") or next(own, None) or shutil.which("gridloop")
    if not found:
        raise GridloopError("the gridloop program is not installed; set GRIDLOOP to its path")
    return found


def as_text(value: object) -> str:
    """As `--set` takes it."""
    if isinstance(value, bool | list | tuple | Mapping):
        return json.dumps(value, ensure_ascii=False, default=str)
    return "" if value is None else str(value)


def set_flags(keys: Mapping[str, object], prefix: str = "") -> Iterator[str]:
    for key, value in keys.items():
        if isinstance(value, Mapping):
            yield from set_flags(value, f"{prefix}{key}.")
        else:
            yield f"--set={prefix}{key}={as_text(value)}"


def _flags(options: Options) -> Iterator[str]:
    for name, value in options.items():
        if name not in Options.__annotations__:
            raise TypeError(f"`{name}` is no option of a run; there are {', '.join(Options.__annotations__)}")
        if name not in ("set", "arm") and value is not None:
            yield f"--{name}={value}"
    keys = options.get("set") or {}
    if not isinstance(keys, Mapping):
        raise TypeError('`set` maps keys to their values, as in {"battery.b8.soc_pct": 25}')
    yield from set_flags(keys)
    if options.get("arm"):
        yield "--arm"


def _stop(child: "subprocess.Popen[str]") -> None:
    child.terminate()
    try:
        child.wait(LONGEST_STOP_S)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


class _Output:
    """Reads what a child says as it comes, so that the child never waits for that."""

    def __init__(self, child: "subprocess.Popen[str]") -> None:
        self.lines: collections.deque[str] = collections.deque(maxlen=MOST_LOG_LINES)
        self.news = threading.Condition()
        self.is_over = False
        self.addresses: dict[str, str] = {}
        threading.Thread(target=self._read, args=(child,), daemon=True).start()

    def _read(self, child: "subprocess.Popen[str]") -> None:
        assert child.stdout
        with child.stdout:
            for line in child.stdout:
                with self.news:
                    self.lines.append(line.rstrip("\n"))
                    words, _, address = line.strip().rpartition(" on ")
                    if words in (CONTROL_ROOM, CONTROLLER):
                        self.addresses.setdefault(words, address)
                        self.news.notify_all()
        with self.news:
            self.is_over = True
            self.news.notify_all()


class Process:
    """A `gridloop run`. It is stopped, with its devices made safe, when nothing refers to it any more."""

    def __init__(self, scenario: AnyPath, options: Options, *flags: str) -> None:
        command = [program(), "run", *flags, *_flags(options), "--", os.fspath(scenario)]
        self._cwd = Path.cwd()
        self._child = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
        self._output = _Output(self._child)
        self.stop = weakref.finalize(self, _stop, self._child)

    def is_running(self) -> bool:
        return self._child.poll() is None

    def address(self, words: str) -> str:
        """Where it says that it listens, after these `words`."""
        output = self._output
        with output.news:
            output.news.wait_for(lambda: words in output.addresses or output.is_over)
        if words not in output.addresses:
            self.wait()
            raise Aborted("the run ended before it listened")
        return output.addresses[words]

    def wait(self, timeout_s: float | None = None) -> Path:
        """Its run folder, once it has ended with one."""
        status, output = self._child.wait(timeout_s), self._output
        with output.news:
            output.news.wait_for(lambda: output.is_over)
        folders = [line.removeprefix(_RESULTS) for line in output.lines if line.startswith(_RESULTS)]
        if folders:
            return self._cwd / folders[-1]
        raise failure(status, "\n".join(output.lines))


def failure(status: int, said: str) -> GridloopError:
    errors = [line.removeprefix("error: ") for line in said.splitlines() if line.startswith("error: ")]
    reason = "\n".join(errors) or f"gridloop ended with status {status}\n{said}".strip()
    return InputError(reason) if status == BAD_INPUT else Aborted(reason)


def call(*arguments: str) -> bytes:
    """The output of a command that ends by itself."""
    done = subprocess.run([program(), *arguments], stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if done.returncode != 0:
        raise failure(done.returncode, done.stderr.decode(errors="replace"))
    return done.stdout
