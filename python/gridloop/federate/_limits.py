"""Limits on waiting, for the main thread of a federate."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TypeVar

from gridloop._errors import GridloopError

T = TypeVar("T")


class Interrupted(GridloopError):
    """A wait has reached its limit, or a signal has come."""


@contextlib.contextmanager
def limit(seconds: float, reason: str) -> Iterator[None]:
    """Interrupts its block after that much wall time. Limits do not nest."""

    def expire(*_: object) -> None:
        raise Interrupted(reason)

    signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def aside(call: Callable[[], T]) -> Future[T]:
    """Makes a blocking C call in a thread, because Python handles no signal during one."""
    outcome: Future[T] = Future()

    def work() -> None:
        # A signal that landed on this thread would not wake the main one.
        signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGALRM, signal.SIGINT, signal.SIGTERM))
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return outcome


def interrupt_on_signals() -> None:
    """The first SIGINT or SIGTERM interrupts, and later ones leave the clearing up alone."""

    def interrupt(number: int, _: object) -> None:
        ignore_signals()
        raise Interrupted(f"stopped by {signal.Signals(number).name}")

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)


def ignore_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
