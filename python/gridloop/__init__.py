"""Runs gridloop, reads its results as pandas frames, and operates a run while it goes on."""

from gridloop._client import Client
from gridloop._errors import Aborted, GridloopError, InputError, Refused
from gridloop._process import Options
from gridloop._result import Result
from gridloop._runs import Live, run, start
from gridloop._state import State

__all__ = [
    "Aborted",
    "Client",
    "GridloopError",
    "InputError",
    "Live",
    "Options",
    "Refused",
    "Result",
    "State",
    "run",
    "start",
]
