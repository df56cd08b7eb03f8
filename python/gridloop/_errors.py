"""How things fail."""

from __future__ import annotations

import contextlib
import difflib
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gridloop._result import Result

# The exit statuses of the program, and of the package's own commands.
FAILED, BAD_INPUT, ABORTED = 1, 2, 3


class GridloopError(Exception):
    """Any failure that gridloop reports."""


class InputError(GridloopError):
    """A scenario, a bench or an option is wrong."""


class Aborted(GridloopError):
    """A run could not be finished. `result` has what it recorded, unless it never began."""

    def __init__(self, reason: str, result: Result | None = None) -> None:
        super().__init__(reason)
        self.result = result


class Refused(GridloopError):
    """A running gridloop did not take a request. `status` is that of HTTP, where there is one."""

    def __init__(self, reason: str, status: int | None = None) -> None:
        super().__init__(reason)
        self.status = status


def exit_status(error: Exception) -> int:
    return BAD_INPUT if isinstance(error, InputError) else ABORTED


@contextlib.contextmanager
def extra(name: str) -> Iterator[None]:
    """Around the imports that an extra brings."""
    try:
        yield
    except ImportError as error:
        raise InputError(f"{error}; this needs: pip install 'gridloop[{name}]'") from None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """The end of a message, or nothing if none is near."""
    return "".join(f"; did you mean {near}?" for near in difflib.get_close_matches(name, list(known), 1))
