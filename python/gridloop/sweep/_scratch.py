"""A scratch folder and its processes, none of which outlives its owner, however that ends."""

import contextlib
import secrets
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gridloop._process import program

# A killed process cannot tidy up, but its pipes do close. A shell waits for that, ends the rest of its
# process group with a signal that gridloop does not catch, and removes the folder. A last write can get in
# the way of the first try.
_KEEPER = """
trap '' ALRM HUP INT TERM
read -r _
kill -s ALRM 0
kill -s CONT 0
rm -rf -- "$1" || { sleep 1; rm -rf -- "$1"; }
"""


@dataclass(frozen=True)
class Scratch:
    folder: Path
    _group: int
    _stack: contextlib.ExitStack

    def start(self, *arguments: str) -> "subprocess.Popen[str]":
        """Starts gridloop, with its standard error as a pipe."""
        child = subprocess.Popen(
            [program(), *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            process_group=self._group,
        )
        self._stack.enter_context(child)
        self._stack.callback(child.kill)
        return child


@contextlib.contextmanager
def scratch() -> Iterator[Scratch]:
    # The keeper comes first, so that the folder is never without one.
    folder = Path(tempfile.gettempdir(), f"gridloop-sweep-{secrets.token_hex(12)}")
    command = ["/bin/sh", "-c", _KEEPER, "keeper", str(folder)]
    quiet = subprocess.DEVNULL
    with (
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, process_group=0
        ) as keeper,
        contextlib.ExitStack() as stack,
    ):
        folder.mkdir(mode=0o700)
        yield Scratch(folder, keeper.pid, stack)
