"""Who is in a federation, and who has stopped answering.

A broker pings its cores only when it hears nothing at all, so two survivors' pings hide a third's death.
"""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any

from gridloop.federate._limits import aside

ROOT = "root"
# A question is lost if its core leaves in order at that moment, and the broker answers the next.
TRIES = 4


@dataclass(frozen=True)
class Core:
    id: int
    name: str
    federates: str


def cores(broker: Mapping[str, Any]) -> Iterator[Core]:
    """From the answer to the query `federate_map`."""
    for core in broker.get("cores", []):
        federates = ", ".join(federate["attributes"]["name"] for federate in core.get("federates", []))
        yield Core(core["attributes"]["id"], core["attributes"]["name"], federates)
    for child in broker.get("brokers", []):
        yield from cores(child)


class Roll:
    """A core answers from a thread of its own, however busy its federate is."""

    def __init__(self, query: Callable[[str, str], Any], timeout_s: float) -> None:
        self._query, self._timeout_s = query, timeout_s
        self.cores: list[Core] = []

    def _ask(self, target: str) -> None:
        while True:
            answer = self._query(target, "federates")
            # The broker's own limit on queries may be shorter than ours.
            if not isinstance(answer, dict) or answer["error"]["code"] != HTTPStatus.GATEWAY_TIMEOUT:
                return

    def _answers(self, target: str, awaited: Future[Any]) -> bool:
        signs = [awaited]
        for _ in range(TRIES):
            signs.append(aside(lambda: self._ask(target)))
            if wait(signs, self._timeout_s / TRIES, FIRST_COMPLETED).done:
                return True
        return False

    def absentee(self, awaited: Future[Any]) -> str | None:
        """The federates of a silent core, or ROOT for the broker. It gives up once `awaited` is done."""
        if not self._answers(ROOT, awaited):
            return ROOT
        for core in self.cores:
            if not self._answers(core.name, awaited):
                return core.federates if self._answers(ROOT, awaited) else ROOT
        return None
