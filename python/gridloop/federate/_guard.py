"""A process that aborts a federate's run if the federate is killed. The paused run would wait for ever."""

import contextlib
import subprocess
import sys
from collections.abc import Callable, Iterator

from gridloop._client import Client
from gridloop._errors import GridloopError


@contextlib.contextmanager
def guard() -> Iterator[Callable[[str], object]]:
    """Gives the function that tells it the run's URL."""
    # In a session of its own, it outlives a signal to the federate's whole group.
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True) as child:
        pipe = child.stdin
        assert pipe
        try:
            yield lambda url: pipe.write(url.encode())
        finally:
            child.kill()


if __name__ == "__main__":
    # The pipe closes however the federate dies.
    if url := sys.stdin.read():
        with contextlib.suppress(GridloopError):
            Client(url, token="").estop()
